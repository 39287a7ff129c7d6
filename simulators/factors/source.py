"""Generating the factors of a network's rates, for `ssa`."""

from functools import lru_cache

import numpy as np

from simulators import symbols
from simulators.arrays import Ints
from simulators.factors.memory import Memory
from simulators.native.cache import load_kernel
from simulators.native.generated_source import function_source
from simulators.native.memory import address_table
from simulators.network import Network
from simulators.printing import local_names, source


class Factors:
    def __init__(self, network: Network) -> None:
        self.observables = symbols.indices("o", *network.factors)
        self._network = network

    def source(self) -> str:
        factors, names = self._network.factors, self._network.rule_names
        users: dict[int, dict[str, None]] = {}
        for reaction in self._network.reactions:
            users.setdefault(reaction.factor, {})[names[reaction.rule]] = None
        lines = [f"p{i} = p[{i}]" for i in symbols.indices("p", *factors)]
        lines += [f"o{i} = inputs[{place}]" for place, i in enumerate(self.observables)]
        lines += [f"t = inputs[{len(self.observables)}]"]
        for index, factor in enumerate(factors[1:], 1):
            lines += [f"# {', '.join(map(repr, users.get(index, ())))}"]
            lines += [f"values[{index}] = {local_names(source(factor))}"]
        return function_source("evaluate(p, inputs, values)", lines)

    @lru_cache(maxsize=64)  # noqa: B019 - bounded, like the cache that holds the instances
    def address(self) -> int:
        """The address of the compiled function; 0 for pure mass action, which needs none."""
        if len(self._network.factors) == 1:
            return 0
        return load_kernel("factors", self.source()).address

    def new_memory(self, parameter_count: int) -> tuple[Memory, Ints]:
        values = np.ones(len(self._network.factors))
        memory = Memory(np.zeros(parameter_count), np.zeros(len(self.observables) + 1), values)
        return memory, address_table(memory)


@lru_cache(maxsize=32)
def factors_of(network: Network) -> Factors:
    return Factors(network)
