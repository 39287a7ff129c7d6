"""Which components are in force, given the choice made for each mechanism."""

import graphlib
from collections.abc import Sequence

from kaimodels.errors import InputError
from kaimodels.model import components as parts

MEASUREMENTS = parts.Flux | parts.Mark | parts.Tracking


def active_components(
    declared: Sequence[parts.Component], mechanisms: Sequence[parts.Mechanism]
) -> dict[str, parts.Component]:
    """Apply the swaps, and refuse a result that uses something it does not define.

    An alternative replaces all of its mechanism, and any other component whose name it reuses.
    It may restate further mechanisms, but each of those can still be swapped or left out.
    """
    swapped = {each.name for each in mechanisms if each.chosen != "default"}
    offered = {
        part.name: part
        for mechanism in mechanisms
        for alternative in mechanism.alternatives
        if alternative.name == mechanism.chosen
        for part in alternative.components
        if part.mechanism == mechanism.name or part.mechanism not in swapped
    }
    replaced = swapped | {part.mechanism for part in offered.values() if part.mechanism}
    active = {
        part.name: part
        for part in declared
        if part.mechanism not in replaced or part.name in offered or _is_passive(part)
    } | offered
    _drop_orphaned_measurements(active)
    needs = {name: part.needs() for name, part in active.items()}
    needed = set(offered).union(*needs.values())
    for part in declared:
        if part.mechanism in replaced and part.name not in needed:
            active.pop(part.name, None)
    _check_references(
        active, {name: needs[name] for name in active}, {part.name: part for part in declared}
    )
    return active


def _is_passive(part: parts.Component) -> bool:
    """Such a component outlives its mechanism for as long as something else uses it."""
    return isinstance(part, parts.Parameter | parts.Monomer | parts.Tag | parts.Observable)


def _drop_orphaned_measurements(active: dict[str, parts.Component]) -> None:
    """A measurement of something that is gone must not stop the variant from running."""
    while orphans := [
        part
        for part in active.values()
        if isinstance(part, MEASUREMENTS) and not part.needs() <= active.keys()
    ]:
        # The remaining marks would describe a different cycle.
        if any(isinstance(part, parts.Mark) for part in orphans):
            orphans += [part for part in active.values() if isinstance(part, parts.Mark)]
        for part in orphans:
            active.pop(part.name, None)


def _check_references(
    active: dict[str, parts.Component],
    needs: dict[str, set[str]],
    declared: dict[str, parts.Component],
) -> None:
    for own, part in active.items():
        if name := min((each for each in needs[own] if each not in active), default=None):
            message = f"'{name}' is undefined, but {part.place} needs it."
            if name in declared and (owner := declared[name].mechanism):
                message += (
                    f" The mechanism '{owner}' defines it: keep that, or swap in an alternative "
                    f"that defines '{name}'."
                )
            raise InputError(message)
    used = set[str]().union(*needs.values())
    try:
        graphlib.TopologicalSorter(
            {name: own for name, own in needs.items() if name in used}
        ).prepare()
    except graphlib.CycleError as error:
        circle = " → ".join(error.args[1])
        raise InputError(f"These are defined in terms of each other: {circle}.") from None
