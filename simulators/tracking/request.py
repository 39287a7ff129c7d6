"""What to track in single agents, and the code that reads it from a logged state."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy

from simulators import symbols
from simulators.agents.plan import plan_of
from simulators.agents.source import float_source, read_state
from simulators.arrays import Floats
from simulators.engine import EngineError
from simulators.printing import function_source, module_source, vectorised
from simulators.program import AgentProgram, Kind, SiteGroup
from simulators.tracking.memory import ROUNDING
from simulators.unevaluated import parts_of

MAX_ENUMERATED_STATES = 500_000


@dataclass(frozen=True)
class TrackingRequest:
    """Formulas are of the kind's counters and of parameters."""

    kind: int
    quantities: tuple[tuple[str, sympy.Expr], ...] = ()
    plane: tuple[int, ...] = ()
    marks: tuple[tuple[frozenset[int], sympy.Basic], ...] = ()
    """For each, the rules that pass it, and its condition."""
    switches: tuple[int, ...] = ()

    @property
    def formulas(self) -> list[sympy.Basic]:
        return [formula for _, formula in (*self.quantities, *self.marks)]

    @property
    def rules(self) -> set[int]:
        """Those that are a switch or pass a mark."""
        return set(self.switches).union(*(rules for rules, _ in self.marks))

    def precision_problem(self, values_of: Callable[[str, sympy.Expr], Floats]) -> str | None:
        """A refusal, if a formula needs the last digits of a number that a double cannot hold."""
        named = [(f"tracked quantity '{name}'", formula) for name, formula in self.quantities]
        for what, formula in (*named, *(("condition of a mark", each) for _, each in self.marks)):
            for part in parts_of([formula]):
                is_cut = isinstance(part, sympy.Mod | sympy.floor | sympy.ceiling)
                if is_cut and not symbols.indices("p", part.args[0]):
                    values = abs(values_of(what, part.args[0]))
                    if (most := np.max(values, where=np.isfinite(values), initial=0)) > 2**53:
                        return (
                            f"The {what} takes {type(part).__name__} of a number that can reach "
                            f"{most:.3g}, and digits are lost beyond 2^53. Keep it smaller."
                        )
        return None


@dataclass(frozen=True)
class LogFormat:
    """All that a tracker must know of a kernel's log, for one request."""

    words: int
    """The length of a state in the log."""
    unpacking: tuple[str, ...]
    """Lines that set each counter `n<i>` of the request from `state`, or return -1 for a state
    that is not tracked."""
    ranges: tuple[range, ...]
    """The values that each quantity may take. Any other stops the run."""
    rules: tuple[int, ...]
    """The rule of each channel; -1 if it has none."""
    logged: tuple[bool, ...]
    """Whether each channel can change anything that is tracked."""


def tracking_source(log_format: LogFormat, request: TrackingRequest) -> str:
    constants = {
        "WORDS": log_format.words,
        "QUANTITIES": len(request.quantities),
        "MARKS": len(request.marks),
        "SWITCHES": len(request.switches),
        "RULELESS_MARKS": sum(1 << i for i, (rules, _) in enumerate(request.marks) if not rules),
    }
    held = (
        f"int({float_source(condition)}) << {i}" for i, (_, condition) in enumerate(request.marks)
    )
    body = [
        *log_format.unpacking,
        *(f"p{i} = p[{i}]" for i in symbols.indices("p", *request.formulas)),
        *(
            f"out[{i}] = {float_source(each)}  # {name!r}"
            for i, (name, each) in enumerate(request.quantities)
        ),
        "return " + (" | ".join(held) or "0"),
    ]
    return module_source(constants, function_source("describe(state, p, out)", body))


def counter_log_format(program: AgentProgram, request: TrackingRequest) -> LogFormat:
    """That of the counter kernel."""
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
