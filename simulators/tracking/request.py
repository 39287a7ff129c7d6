"""What to follow in single agents, and the code that reads it off a state."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy

from simulators import symbols
from simulators.agents.plan import Plan
from simulators.agents.source import for_kind, function, read_state
from simulators.engine import EngineError
from simulators.native.memory import Floats
from simulators.printing import local_names, source, vectorised
from simulators.program import Kind

MAX_ENUMERATED_STATES = 500_000


@dataclass(frozen=True)
class Request:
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


def logged_channels(plan: Plan, request: Request) -> list[bool]:
    """Whether each channel can change anything that is followed."""
    counters = symbols.indices("n", *request.formulas)
    rules = set(request.switches).union(*(rules for rules, _ in request.marks))
    return [
        channel.rule in rules
        or any(each.kind == request.kind for each in channel.created)
        or any(
            each.change is None or any(each.change[counter] for counter in counters)
            for each in channel.reactants
            if each.kind == request.kind
        )
        for channel in plan.program.channels
    ]


def tracking_source(plan: Plan, request: Request) -> str:
    constants = {
        "WORDS": plan.packing.words,
        "QUANTITIES": len(request.quantities),
        "MARKS": len(request.marks),
        "SWITCHES": len(request.switches),
        "RULELESS_MARKS": sum(1 << i for i, (rules, _) in enumerate(request.marks) if not rules),
    }
    lines = [
        f"out[{index}] = int({local_names(source(formula, integers=True))})  # {name!r}"
        for index, (name, formula) in enumerate(request.quantities)
    ]
    conditions = [local_names(source(condition)) for _, condition in request.marks]
    lines += ["return " + (" | ".join(f"int({c}) << {i}" for i, c in enumerate(conditions)) or "0")]
    body = read_state(plan) + [f"p{i} = p[{i}]" for i in symbols.indices("p", *request.formulas)]
    body += [*for_kind(plan, request.kind, request.formulas, lines), "return -1"]
    head = "".join(f"{name} = {value}\n" for name, value in constants.items())
    return head + "\n\n" + function("describe(state, p, out)", body)


def value_range(name: str, formula: sympy.Expr, kind: Kind) -> range:
    """The values of a quantity, over all conditions of the sites that it looks at."""
    if symbols.indices("p", formula):
        raise EngineError(f"The tracked quantity '{name}' must not depend on parameters.")
    used = set(symbols.indices("n", formula))
    # Counters that the formula does not use are one condition as far as it can tell.
    groups = [
        (g.copies, [*sorted(used & set(g.counters)), *[c for c in g.counters if c not in used][:1]])
        for g in kind.sites
        if used & set(g.counters)
    ]
    if math.prod(math.comb(n + len(c) - 1, n) for n, c in groups) > MAX_ENUMERATED_STATES:
        raise EngineError(f"The tracked quantity '{name}' looks at too many sites; split it up.")
    choices = [itertools.combinations_with_replacement(counters, n) for n, counters in groups]
    size = len(kind.counter_names)
    states = [np.bincount(sum(each, (size,)))[:size] for each in itertools.product(*choices)]
    values: Floats = np.asarray(vectorised([formula])(n=np.array(states, dtype=float).T)[0], float)
    if not np.all(np.isfinite(values) & (values == np.round(values))):
        raise EngineError(f"The tracked quantity '{name}' must always be a whole number.")
    return range(int(values.min()), int(values.max()) + 1)
