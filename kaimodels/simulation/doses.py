"""What is put into a run, and taken out of it, at the start of each of its segments."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from kaimodels.compiler.compiled import Compiled
from kaimodels.simulation import amounts
from kaimodels.simulation.amounts import Mixture
from kaimodels.simulation.protocol import Add, Dilute
from kaimodels.simulation.rounding import Rounder
from kaimodels.simulation.segments import Segment
from kaimodels.simulation.state import State
from kaimodels.support.cautions import caution
from simulators.arrays import Floats


class Dose(NamedTuple):
    """A dilution, then all of some species taken out, then amounts put in, in engine's units."""

    cleared: tuple[Hashable, ...]
    given: dict[Hashable, float]
    fold: float = 1.0


class Doses(NamedTuple):
    by_segment: list[list[Dose]]
    clamps: list[Mapping[str, float]]
    """Those in force in each segment."""

    @property
    def given(self) -> list[dict[Hashable, float]]:
        return [dose.given for own in self.by_segment for dose in own]


@dataclass
class _Order:
    """A dose before it is counted out."""

    cleared: tuple[Hashable, ...] = ()
    mixtures: list[Mixture] = field(default_factory=list)
    fold: float = 1.0


def doses_of(
    forms: Compiled,
    values: Floats,
    start: State | None,
    segments: Sequence[tuple[Segment, Floats]],
    rounder: Rounder | None = None,
) -> Doses:
    """`values` are the model's parameters. With a `rounder`, amounts are whole molecules."""
    clamps = amounts.start_amounts(forms, values, fixed=True)
    if start and start.clamps is not None:
        clamps = dict(start.clamps)
    by_segment, in_force = list[list[Dose]](), list[Mapping[str, float]]()
    for segment, parameters in segments:
        before, clamps = clamps, amounts.start_amounts(forms, parameters, fixed=True)
        moved = [name for name, amount in clamps.items() if before.get(name) != amount]
        orders = _orders(forms, segment, parameters, moved, rounder)
        if not (by_segment or start):
            if rounder:
                amounts.check_countable(forms, values)
            orders[0].mixtures += amounts.initial_mixtures(forms, values)
        count = rounder.drawn if rounder else amounts.expected
        doses = [Dose(order.cleared, count(order.mixtures), order.fold) for order in orders]
        if start and not by_segment:
            saved = start.amounts
            if rounder:
                saved = rounder.state(saved, amounts.fixed_keys(forms))
            for key, amount in saved.items():
                doses[0].given[key] = doses[0].given.get(key, 0) + amount
        by_segment.append(doses)
        in_force.append(clamps)
    if rounder:
        caution(dict(rounder.cautions()))
    return Doses(by_segment, in_force)


def _orders(
    forms: Compiled, segment: Segment, parameters: Floats, moved: list[str], rounder: Rounder | None
) -> list[_Order]:
    """Clamps that have moved come first, and then the actions. The first order clears nothing."""
    orders = [_Order()]

    def put_at(species: str, mixture: Mixture) -> None:
        if rounder and mixture[0] < 0:
            amounts.check_countable(forms, parameters)
        orders.append(_Order(tuple(mixture[1]), [mixture] if mixture[0] else []))
        if rounder:
            rounder.note_level(species, mixture[0])

    if moved:
        mixtures = amounts.initial_mixtures(forms, parameters)
        for each, mixture in zip(forms.starts, mixtures, strict=True):
            if each.initial.name in moved:
                put_at(each.initial.name, mixture)
    for action in segment.amount_changes:
        if isinstance(action, Dilute):
            orders.append(_Order(fold=action.fold))
            continue
        mixture = amounts.added_mixture(forms, action, parameters)
        if isinstance(action, Add):
            orders[-1].mixtures.append(rounder.to_add(mixture) if rounder else mixture)
        else:
            put_at(action.species, mixture)
    return orders
