"""Whether every rate is finite and not negative in the initial state. No engine is compiled."""

import math
import random
from collections.abc import Iterator, Sequence

import numpy as np
import sympy

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.mixture import Agent, LinkedComplex, find, linked, matches
from kaimodels.loading.model import Model
from kaimodels.model.components import Compartment, Direction, Observable
from kaimodels.model.formulas import local_calls
from kaimodels.model.patterns import COMPARISONS
from kaimodels.model.plain import located
from kaimodels.simulation.amounts import expected, initial_mixtures
from kaimodels.support.deadline import check_time
from simulators import symbols
from simulators.engine import bad_rate
from simulators.printing import vectorised

_ANY_ORDER = random.Random(0)


def invalid_rates(model: Model) -> Iterator[str]:
    """An error for each. A rate that varies is checked only if its rule has reactants."""
    forms, parameters = compiled(model), model.value_array
    amounts = expected(initial_mixtures(forms, parameters))
    start = [(linked(forms.complex(key)), amount) for key, amount in amounts.items() if amount]
    observables, totals = list(model.observables.values()), dict[int, float]()
    for direction in (each for each in model.directions.values() if not each.rule.energy):
        check_time()
        rate = model.expand(direction.rate)
        calls = local_calls(rate)
        local = {call: symbols.reading(index) for index, call in enumerate(calls)}
        numbered = forms.numbering.numbered(rate, direction.rule, local)
        needed = symbols.indices("o", numbered)
        # Matching here knows nothing of compartments.
        if (calls or needed) and (
            model.all_of(Compartment) or not _has_reactants(direction, start)
        ):
            continue
        for index in set(needed) - totals.keys():
            totals[index] = sum(amount * _count(observables[index], each) for each, amount in start)
        for counts in _local_cases(model, direction, calls, [species for species, _ in start]):
            value = float(vectorised([numbered])(p=parameters, o=totals, r=counts, t=0.0)[0])
            if not 0 <= value < math.inf:
                yield f"{model.label}: {located(model, bad_rate(direction.name, value, 0))}"
                break


def _has_reactants(direction: Direction, start: list[tuple[LinkedComplex, float]]) -> bool:
    return all(
        any(find(each, species, _ANY_ORDER) for species, _ in start) for each in direction.reactants
    )


def _local_cases(
    model: Model, direction: Direction, calls: Sequence[sympy.Expr], present: list[LinkedComplex]
) -> Iterator[list[np.float64]]:
    """The local observables' values, with each tagged reactant in turn as each complex."""
    found = [
        [(species, match) for species in present if (match := find(pattern, species, _ANY_ORDER))]
        if calls
        else []
        for pattern in direction.reactants
    ]
    for turn in range(max([1, *map(len, found)])):
        scopes: dict[str | None, tuple[LinkedComplex, Agent | None]] = {}
        for pattern, own in zip(direction.reactants, found, strict=True):
            if own:
                species, match = own[turn % len(own)]
                scopes |= {
                    m.tag: (species, agent)
                    for m, (agent, _) in zip(pattern.molecules, match, strict=True)
                }
                scopes[pattern.tag] = (species, None)
        if all(call.args[0].name in scopes for call in calls):
            yield [_count(model.observables[c.name], *scopes[c.args[0].name]) for c in calls]


def _count(
    observable: Observable, species: LinkedComplex, through: Agent | None = None
) -> np.float64:
    total = 0
    for pattern in observable.patterns:
        count = 0
        for match in matches(pattern, species, _ANY_ORDER):
            check_time()
            count += through is None or any(agent is through for agent, _ in match)
        count = min(count, 1) if pattern.match_once else count
        if pattern.quantifier:
            count = COMPARISONS[pattern.quantifier[0]](count, pattern.quantifier[1])
        total += min(count, 1) if observable.once_per_complex else count
    return np.float64(total)
