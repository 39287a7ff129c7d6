"""The part of the `agents` kernel that is generated from the rules, as `interface` declares it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import sympy

from simulators import symbols
from simulators.agents.memory import GROUP_WORDS, STEP_STATE
from simulators.agents.plan import KernelPlan
from simulators.printing import function_source, local_names, module_source, source

_MAX_WEIGHT = 1 << 16
_RATE_CACHE_BYTES = 16 << 20


def row_words(plan: KernelPlan) -> int:
    """A row of the rate cache: a state, its weight in each group, and a short for each entry."""
    return _padded(plan.packing.words + len(plan.groups) + (len(plan.entries) + 3) // 4, 4)


def row_count(plan: KernelPlan) -> int:
    """The rate cache has room to spare for a small model, and a fixed size for a large one."""
    states = sum(plan.program.kinds[kind].state_count for kind in plan.agent_kinds)
    rows = min(64 * states, _RATE_CACHE_BYTES // (8 * row_words(plan)))
    return max(64, rows - rows % 2)


def record_words(plan: KernelPlan) -> int:
    """A state, its next private event and first step, and its place and weight in each group."""
    return _padded(plan.packing.words + GROUP_WORDS + 2 * len(plan.groups), 8)


def step_words(plan: KernelPlan) -> int:
    return STEP_STATE + plan.packing.words + max(0, len(plan.groups) - 1)


def _padded(words: int, unit: int) -> int:
    """Rounded up to whole or half cache lines, of 8 words."""
    return words if words <= 4 else words + -words % unit


@lru_cache(maxsize=32)
def model_source(plan: KernelPlan) -> str:
    channels = plan.program.channels
    constants = {
        "WORDS": plan.packing.words,
        "ROW": row_words(plan),
        "ROWS": row_count(plan),
        "RECORD": record_words(plan),
        "POOLS": len(plan.pools),
        "INPUTS": len(plan.inputs),
        "STREAMS": len(plan.streams),
        "GROUPS": len(plan.groups),
        "CHANNELS": len(channels),
        "OBSERVABLES": plan.program.observable_count,
        "PRIVATE_ENTRIES": len(plan.groups[0]) if plan.has_private_stream else 0,
        "HAS_PRIVATE_STREAM": plan.has_private_stream,
        "ONE_AGENT_PER_EVENT": all(len(stream.groups) == 1 for stream in plan.streams),
        "AGENTS_MEET": any(len(stream.groups) > 1 for stream in plan.streams),
        "AGENTS_COME_AND_GO": any(entry.reactant.change is None for entry in plan.entries)
        or any(each not in plan.pools for channel in channels for each in channel.created),
    }
    functions = [_weights(plan), _propensities(plan), _count_inputs(plan), _observe(plan)]
    return module_source(constants, *functions)


def read_state(plan: KernelPlan, start: str = "") -> list[str]:
    words = [f"w{word} = state[{start}{word}]" for word in range(plan.packing.words)]
    return [*words, f"kind = {plan.packing.kind_field.source} - 1"]


def _branch(
    plan: KernelPlan, kind: int, used: Sequence[sympy.Expr], body: list[str]
) -> Iterator[str]:
    """A branch for one kind of agent, which first unpacks what the formulas `used` need."""
    if not body:
        return
    described = plan.program.kinds[kind]
    readings = {index: described.readings[index] for index in symbols.indices("r", *used)}
    yield f"if kind == {kind}:  # {described.name!r}"
    for index in symbols.indices("n", *used, *readings.values()):
        text = plan.packing.counter_source(kind, index)
        yield f"    n{index} = {text}  # {described.counter_names[index]!r}"
    yield from (f"    r{index} = float({_int_source(each)})" for index, each in readings.items())
    yield from (f"    {line}" for line in body)


def float_source(formula: sympy.Basic) -> str:
    """Counters are made floats, since integers would overflow, or truncate a negative power."""
    return local_names(re.sub(r"\bn\[\d+\]", r"float(\g<0>)", source(formula)))


def _int_source(formula: sympy.Expr) -> str:
    """A count. Only a sum of counters with small weights is safe to take in integers."""
    terms = formula.as_coefficients_dict().items()
    if all((of == 1 or of.is_Symbol) and n.is_Integer and abs(n) < _MAX_WEIGHT for of, n in terms):
        return local_names(source(formula, integers=True))
    return float_source(formula)


def _read_parameters(formulas: Iterable[sympy.Expr]) -> list[str]:
    return [f"p{index} = p[{index}]" for index in symbols.indices("p", *formulas)]


def _pooled_terms(plan: KernelPlan, observable: int) -> str:
    shares = enumerate(plan.pooled_shares(observable))
    return "".join(f" + {float(n)} * pools[{pool}]" for pool, n in shares if n != 0)


def _weights(plan: KernelPlan) -> str:
    program = plan.program
    body = [*read_state(plan), *_read_parameters(each.reactant.rate for each in plan.entries)]
    body += [f"for entry in range({len(plan.entries)}):", "    out[entry] = 0.0"]
    for kind in plan.agent_kinds:
        lines, used = [], []
        for index, entry in enumerate(plan.entries):
            matches, rate = entry.reactant.matches, entry.reactant.rate
            if entry.reactant.kind == kind:
                used += [matches, rate]
                lines += [f"# {program.rule_names[program.channels[entry.channel].rule]!r}"]
                value = _int_source(matches)
                if rate != 1:
                    value = f"weigh({value}, {float_source(rate)})"
                lines += [f"out[{index}] = {value}"]
        body += _branch(plan, kind, used, lines)
    return function_source("weights(state, p, out)", body)


def _propensities(plan: KernelPlan) -> str:
    program = plan.program
    body = _read_parameters(stream.factor for stream in plan.streams)
    for place, index in enumerate(plan.inputs):
        pooled = _pooled_terms(plan, index)
        body += [f"o{index} = (inputs[{place}]{pooled}) * amount_per_molecule"]
    group = 0
    for index, stream in enumerate(plan.streams):
        terms = [f"totals[{group + role}]" for role in range(len(stream.groups))]
        terms = terms or [f"constants[{stream.channels[0]}]"]
        group += len(stream.groups)
        for place, pool in enumerate(stream.pools):
            count, taken = f"pools[{plan.pools.index(pool)}]", stream.pools[:place].count(pool)
            terms += [f"max({count} - {taken}.0, 0.0)" if taken else count]
        value = " * ".join(terms)
        rules = dict.fromkeys(program.rule_names[program.channels[i].rule] for i in stream.channels)
        body += [f"# {', '.join(map(repr, rules))}"]
        if stream.factor != 1:
            body += [f"factors[{index}] = {float_source(stream.factor)}"]
            value = f"weigh({value}, factors[{index}])"
        body += [f"out[{index}] = {value}"]
    total = " + ".join(f"out[{index}]" for index in range(len(plan.streams))) or "0.0"
    signs = [f"(out[{i}] < 0.0)" for i, each in enumerate(plan.streams) if each.factor != 1]
    body += [f"return nan if {' | '.join(signs)} else {total}" if signs else f"return {total}"]
    signature = (
        "propensities(p, constants, inputs, amount_per_molecule, pools, totals, factors, out)"
    )
    return function_source(signature, body)


def _count_inputs(plan: KernelPlan) -> str:
    body = read_state(plan)
    for kind in plan.agent_kinds:
        shares = [plan.program.kinds[kind].readings[index] for index in plan.inputs]
        lines = [
            f"inputs[{i}] += sign * ({_int_source(n)})" for i, n in enumerate(shares) if n != 0
        ]
        body += _branch(plan, kind, shares, lines)
    return function_source("count_inputs(state, sign, inputs)", body)


def _observe(plan: KernelPlan) -> str:
    program = plan.program
    observables = range(program.observable_count)
    each_agent = read_state(plan, "agent * RECORD + ")
    for kind in plan.agent_kinds:
        shares = program.kinds[kind].readings[: len(observables)]
        lines = [f"o{index} += {_int_source(n)}" for index, n in enumerate(shares) if n != 0]
        each_agent += _branch(plan, kind, shares, lines)
    body = [f"o{index} = 0" for index in observables]
    body += ["for agent in range(agents):", *(f"    {line}" for line in each_agent)]
    for index in observables:
        body += [f"out[{index}] = o{index}{_pooled_terms(plan, index)}"]
    return function_source("observe(state, agents, pools, out)", body)
