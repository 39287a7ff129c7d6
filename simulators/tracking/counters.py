"""Reading the log of the counter kernel."""

import itertools
import math

import numpy as np
import sympy

from simulators import symbols
from simulators.agents.plan import plan_of
from simulators.agents.source import read_state
from simulators.arrays import Floats
from simulators.engine import EngineError
from simulators.printing import vectorised
from simulators.program import AgentProgram, Kind, SiteGroup
from simulators.tracking.memory import ROUNDING
from simulators.tracking.request import LogFormat, TrackingRequest

MAX_ENUMERATED_STATES = 500_000


def counter_log_format(program: AgentProgram, request: TrackingRequest) -> LogFormat:
    plan, kind = plan_of(program), program.kinds[request.kind]
    if refusal := request.precision_problem(lambda what, formula: _values(what, formula, kind)):
        raise EngineError(refusal)
    counters = symbols.indices("n", *request.formulas)
    unpacking = [*read_state(plan), f"if kind != {request.kind}:", "    return -1"]
    unpacking += [f"n{i} = {plan.packing.counter_source(request.kind, i)}" for i in counters]
    rules = request.rules
    logged = [
        channel.rule in rules
        or any(each.kind == request.kind for each in channel.created)
        or any(
            each.change is None or any(each.change[counter] for counter in counters)
            for each in channel.reactants
            if each.kind == request.kind
        )
        for channel in plan.program.channels
    ]
    return LogFormat(
        plan.packing.words,
        tuple(unpacking),
        tuple(_value_range(*each, kind) for each in request.quantities),
        tuple(channel.rule for channel in plan.program.channels),
        tuple(logged),
    )


def _value_range(name: str, formula: sympy.Expr, kind: Kind) -> range:
    if symbols.indices("p", formula):
        raise EngineError(f"The tracked quantity '{name}' must not depend on parameters.")
    values = _values(f"tracked quantity '{name}'", formula, kind)
    if not np.all(np.isfinite(values)) or np.any(abs(values - np.round(values)) > ROUNDING):
        raise EngineError(f"The tracked quantity '{name}' must always be a whole number.")
    return range(round(float(values.min())), round(float(values.max())) + 1)


def _values(what: str, formula: sympy.Expr, kind: Kind) -> Floats:
    """A formula's values over all conditions of the sites that it depends on."""
    groups = [(group.copies, _distinct_counters(formula, group)) for group in kind.sites]
    if math.prod(math.comb(n + len(c) - 1, n) for n, c in groups) > MAX_ENUMERATED_STATES:
        raise EngineError(f"The {what} looks at too many sites; split it up.")
    choices = [itertools.combinations_with_replacement(counters, n) for n, counters in groups]
    size = len(kind.counter_names)
    states = [np.bincount(sum(each, (size,)))[:size] for each in itertools.product(*choices)]
    return np.asarray(vectorised([formula])(n=np.array(states, dtype=float).T)[0], float)


def _distinct_counters(formula: sympy.Expr, group: SiteGroup) -> list[int]:
    """One counter of each set that the formula only adds up, or does not use."""
    used = set(symbols.indices("n", formula))
    distinct: list[int] = []
    for counter in sorted(used.intersection(group.counters)):
        own, others = symbols.counter(counter), map(symbols.counter, distinct)
        if all(formula.xreplace({own: 0, other: own + other}) != formula for other in others):
            distinct.append(counter)
    return distinct + [counter for counter in group.counters if counter not in used][:1]
