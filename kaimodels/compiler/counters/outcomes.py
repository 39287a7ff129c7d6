"""Every distinct thing that a rule can do to counters.

The rule is applied to a sketch of each reactant that holds only the sites it changes.
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import sympy

from kaimodels.compiler.contacts import BeyondCoreAndLigand
from kaimodels.compiler.counters.reaction_centres import (
    Match,
    Touch,
    Whereabouts,
    check_size,
    matches_in,
)
from kaimodels.compiler.layout import Condition, Layout
from kaimodels.compiler.mixture import (
    Agent,
    AgentSite,
    LinkedComplex,
    agent_of,
    bond,
    connected,
    linked,
)
from kaimodels.compiler.rewriting import Address, Rewrite
from kaimodels.support.deadline import check_time
from simulators import symbols
from simulators.printing import scalar_function
from simulators.program import Species, every_state


@dataclass(frozen=True)
class Outcome:
    matches: tuple[Match, ...]
    changes: tuple[tuple[int, ...] | None, ...]
    created: tuple[Species, ...]


def outcomes(rewrite: Rewrite, layout: Layout) -> Iterator[Outcome]:
    options = [
        [match for core in layout.cores for match in matches_in(rewrite, index, core)]
        for index in range(len(rewrite.direction.reactants))
    ]
    check_size(rewrite, math.prod(map(len, options)))
    for matches in itertools.product(*options):
        yield from _apply(rewrite, layout, matches)


class _Sketch:
    """The known molecules of the reactants, as a graph that the rule then edits."""

    def __init__(self, rewrite: Rewrite, matches: tuple[Match, ...]) -> None:
        self.units: LinkedComplex = []
        self.cores: dict[int, Agent] = {}
        """By reactant. Only some of their sites may be known."""
        self._ligands: dict[Touch, LinkedComplex] = {}
        self._created = {index: agent_of(rewrite.after[index]) for index in rewrite.created}
        self._spots: dict[Address, AgentSite] = {}
        self._rewrite, self._matches = rewrite, matches
        for reactant, match in enumerate(matches):
            if reactant not in rewrite.consumed_reactants:
                self._add_reactant(reactant, match)
        for index, unit in self._created.items():
            self.units.append(unit)
            self._spots |= {(index, position): spot for position, spot in enumerate(unit.spots)}

    def edit(self) -> None:
        rewrite = self._rewrite
        for address, state in rewrite.new_states.items():
            self._spots[address].state = state
        for address in itertools.chain(*rewrite.broken):
            self._spots[address].partner = None
        for index in rewrite.deleted:
            unit = self.unit(index, self._matches[rewrite.reactant_of[index]].whereabouts[0])
            self.units.remove(unit)
            for spot in unit.spots:
                if spot.partner:
                    spot.partner.partner = None
        for left, right in rewrite.formed:
            bond(self._spots[left], self._spots[right])

    def unit(self, index: int, whereabouts: Whereabouts) -> Agent:
        """A molecule of the rule; or its core, if it is on a site that the rule leaves alone."""
        if index in self._created:
            return self._created[index]
        place = whereabouts[index]
        if place and isinstance(place.site, Touch):
            return self._ligands[place.site][place.ligand]
        return self.cores[self._rewrite.reactant_of[index]]

    def _add_reactant(self, reactant: int, match: Match) -> None:
        self.cores[reactant] = core = Agent(match.core.monomer.name)
        self.units.append(core)
        for touch in match.centre:
            self._ligands[touch] = ligands = self._add(core, match.core.conditions[touch.counter])
            for address, (ligand, position) in touch.sites:
                self._spots[address] = (
                    core.spots[-1] if ligand < 0 else ligands[ligand].spots[position]
                )
        for condition in match.rest or ():
            self._add(core, condition)

    def _add(self, core: Agent, condition: Condition) -> LinkedComplex:
        stub, *ligands = linked(condition.as_complex)
        stub.spots[0].owner = core
        core.spots += stub.spots
        self.units += ligands
        return ligands


def _apply(rewrite: Rewrite, layout: Layout, matches: tuple[Match, ...]) -> Iterator[Outcome]:
    check_time()
    sketch = _Sketch(rewrite, matches)
    sketch.edit()
    reactant_of = {unit: reactant for reactant, unit in sketch.cores.items()}
    rank = {u: (layout.level[u.name], u in reactant_of, -i) for i, u in enumerate(sketch.units)}
    core_of = {unit: max(connected(unit), key=rank.__getitem__) for unit in sketch.units}
    lost = [index for index, unit in sketch.cores.items() if core_of.get(unit) is not unit]
    if vague := [index for index in lost if matches[index].rest is None]:
        for exact in _whole_states(rewrite, matches[vague[0]]):
            refined = tuple(exact if i == vague[0] else each for i, each in enumerate(matches))
            yield from _apply(rewrite, layout, refined)
    elif _fires(rewrite, matches, sketch, core_of):
        changes: list[tuple[int, ...] | None] = [None] * len(matches)
        created = []
        for unit in dict.fromkeys(core_of.values()):
            core = layout.core_named[unit.name]
            counts = core.counts(map(layout.condition, unit.spots))
            if (role := reactant_of.get(unit)) is None:
                created.append(layout.canonical(Species(core.index, counts)))
            else:
                before = _known_counts(matches[role])
                changes[role] = tuple(a - b for a, b in zip(counts, before, strict=True))
        yield Outcome(matches, tuple(changes), tuple(created))


def _known_counts(match: Match) -> tuple[int, ...]:
    centre = [match.core.conditions[touch.counter] for touch in match.centre]
    return match.core.counts([*centre, *(match.rest or ())])


def _whole_states(rewrite: Rewrite, match: Match) -> Iterator[Match]:
    """Split a match into single species, for a core that is deleted or becomes a ligand."""
    core, centre = match.core, _known_counts(match)
    count_in = scalar_function([match.count], "n")
    for tried, counts in enumerate(every_state(core.groups.values())):
        check_size(rewrite, tried)
        if ways := round(count_in(counts)[0]):
            is_this_state = [
                symbols.counter(counter)
                if core.copies(counter) == 1
                else sympy.Piecewise((1, sympy.Eq(symbols.counter(counter), n)), (0, True))
                for counter, n in enumerate(counts)
                if n
            ]
            rest = core.listed(a - b for a, b in zip(counts, centre, strict=True))
            yield replace(match, count=sympy.Mul(ways, *is_this_state), rest=tuple(rest))


def _fires(
    rewrite: Rewrite, matches: tuple[Match, ...], sketch: _Sketch, core_of: dict[Agent, Agent]
) -> bool:
    """A rule fires only where the molecules end up in just the complexes that it shows."""
    shown, actual = len(rewrite.direction.products), len(set(core_of.values()))
    if actual != shown and not (actual > shown and rewrite.direction.rule.delete_molecules):
        return False
    check_size(rewrite, math.prod(len(match.whereabouts) for match in matches))
    verdicts = set()
    for choice in itertools.product(*(match.whereabouts for match in matches)):
        whereabouts = {index: place for each in choice for index, place in each.items()}
        pairs: set[tuple[int, Hashable]] = set()
        for index, product in rewrite.product_of.items():
            complex_: Hashable = core_of.get(sketch.unit(index, whereabouts))
            if complex_ is None and (place := whereabouts[index]):
                # What was on one site of a deleted core is a complex of its own.
                complex_ = rewrite.reactant_of[index], place.site
            pairs.add((product, complex_))
        verdicts.add(len(pairs) == shown == len({complex_ for _, complex_ in pairs}))
    if len(verdicts) > 1:
        raise BeyondCoreAndLigand(
            f"whether {rewrite.direction.rule.place} fires depends on where in the complex a "
            "molecule sits that it joins without a bond"
        )
    return verdicts.pop()
