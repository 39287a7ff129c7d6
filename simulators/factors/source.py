"""Generating the factors of a network's rates, for `ssa`."""

from functools import lru_cache

from simulators import symbols
from simulators.native.formulas import load_formulas
from simulators.network import Network
from simulators.printing import function_source, local_names, source


def factor_source(network: Network) -> str:
    users: dict[int, dict[str, None]] = {}
    for reaction in network.reactions:
        users.setdefault(reaction.factor, {})[network.rule_names[reaction.rule]] = None
    lines = [f"p{i} = p[{i}]" for i in symbols.indices("p", *network.factors)]
    lines += [f"o{i} = inputs[{place}]" for place, i in enumerate(network.inputs)]
    lines += [f"t = inputs[{len(network.inputs)}]"]
    for index, factor in enumerate(network.factors[1:], 1):
        lines += [f"# {', '.join(map(repr, users.get(index, ())))}"]
        lines += [f"values[{index}] = {local_names(source(factor))}"]
    return function_source("evaluate(p, inputs, values)", lines)


@lru_cache(maxsize=32)
def factor_address(network: Network) -> int:
    """The address of the compiled function; 0 for pure mass action, which needs none."""
    return load_formulas(factor_source(network)).address if network.factors[1:] else 0
