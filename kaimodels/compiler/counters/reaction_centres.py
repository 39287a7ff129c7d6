"""Where a rule can act on one kind of complex. Matches that agree on what changes are one."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy

from kaimodels.compiler.contacts import BeyondCoreAndLigand
from kaimodels.compiler.counters.embeddings import (
    Fit,
    Placement,
    Slot,
    at_most_one,
    embeddings,
    placements,
)
from kaimodels.compiler.layout import Condition, Core
from kaimodels.compiler.rewriting import Address, Rewrite

MAX_OUTCOMES = 4000


class Touch(NamedTuple):
    """A site of the core on which, or among whose ligands, the rule changes something."""

    counter: int
    sites: frozenset[tuple[Address, Address]]
    """Each site of the rule that changes, with its address in the condition."""
    deleted: frozenset[tuple[int, int]]
    """Each molecule of the rule that is deleted, with its number among the ligands."""


class Place(NamedTuple):
    site: Touch | int
    """Sites that are left alone are just numbered."""
    ligand: int = 0


Whereabouts = Mapping[int, Place | None]
"""Of each molecule of a reactant; None for the core."""


@dataclass(frozen=True)
class Match:
    """The complexes of one kind in which a reactant pattern finds the same centre."""

    core: Core
    centre: tuple[Touch, ...]
    count: sympy.Expr
    whereabouts: tuple[Whereabouts, ...]
    """There are several where the rest of the pattern can lie round the centre in several ways."""
    rest: tuple[Condition, ...] | None = None
    """The core's other sites, where the outcome depends on them."""


def check_size(rewrite: Rewrite, size: int) -> None:
    if size > MAX_OUTCOMES:
        place = rewrite.direction.rule.place
        raise BeyondCoreAndLigand(f"{place} has over {MAX_OUTCOMES:,} distinct outcomes")


def matches_in(rewrite: Rewrite, reactant: int, core: Core) -> list[Match]:
    """A catalyst, or a complex that vanishes whole, has no centre, and so counts once."""
    pattern, first = rewrite.direction.reactants[reactant], rewrite.first_molecule(reactant)
    by_centre: dict[frozenset[Touch], list[Match]] = {}
    found = (m for each in placements(pattern, core) for m in _contexts(rewrite, first, core, each))
    for tried, match in enumerate(found):
        check_size(rewrite, tried)
        if match.count != 0:
            by_centre.setdefault(frozenset(match.centre), []).append(match)
    matches = [_merged(alike) for alike in by_centre.values()]
    if not pattern.match_once:
        return matches
    if len(matches) > 1:
        place = rewrite.direction.rule.place
        raise BeyondCoreAndLigand(f"MatchOnce in {place} leaves open which of its matches reacts")
    return [replace(match, count=at_most_one(match.count, core)) for match in matches]


def _contexts(rewrite: Rewrite, first: int, core: Core, placement: Placement) -> Iterator[Match]:
    """For each centre, a match that counts only the ways in which the rest can lie round it."""
    context: list[Slot] = []
    choices = []
    around: dict[int, Place | None] = {}
    if placement.core_molecule is not None:
        around[first + placement.core_molecule] = None
    for slot in placement.slots:
        molecules = [first + index for index in slot.molecules]
        touches = dict.fromkeys((_touch(rewrite, first, slot, f), f.ligands) for f in slot.fits)
        if any(touch.sites or touch.deleted for touch, _ in touches):
            choices.append(
                [(touch, dict(zip(molecules, at, strict=True))) for touch, at in touches]
            )
        else:
            around |= dict.fromkeys(molecules, Place(len(context)))
            context.append(slot)
    check_size(rewrite, math.prod(map(len, choices)))
    for choice in itertools.product(*choices):
        centre = tuple(touch for touch, _ in choice)
        per_site = Counter(core.conditions[touch.counter].site for touch in centre)
        if all(used <= core.groups[site].copies for site, used in per_site.items()):
            count = embeddings(context, core, Counter(touch.counter for touch in centre))
            places = {i: Place(touch, n) for touch, at in choice for i, n in at.items()}
            yield Match(core, centre, count, (around | places,))


def _touch(rewrite: Rewrite, first: int, slot: Slot, fit: Fit) -> Touch:
    sites = (((first + index, position), at) for (index, position), at in fit.sites.items())
    ligands = zip((first + index for index in slot.molecules), fit.ligands, strict=True)
    return Touch(
        fit.counter,
        frozenset(each for each in sites if each[0] in rewrite.centre),
        frozenset(each for each in ligands if each[0] in rewrite.deleted),
    )


def _merged(alike: list[Match]) -> Match:
    core, centre = alike[0].core, alike[0].centre
    ways = embeddings([Slot(None, (), (Fit(touch.counter, (), {}),)) for touch in centre], core)
    guard = at_most_one(sympy.Add(*dict.fromkeys(each.count for each in alike)), core)
    distinct = {frozenset(w.items()): w for each in alike for w in each.whereabouts}
    return Match(core, centre, ways * guard, tuple(distinct.values()))
