"""Which states and bonds can occur together on one molecule, and so which amounts are counted.

Those are molecules by the state of a site, bonds, and free sites. Each amount is named by the
pattern that matches it, in BioNetGen's notation.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.contacts import End, freed_sites
from kaimodels.compiler.rewriting import Rewrite, other_ends
from kaimodels.graphs.feedback.preprocessing import LiveParts
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel

COMPARTMENT = "@"
"""A molecule's compartment is the state of a site of this name."""
ANY_PARTNER = ("", "")
_MOST_VIEWS = 2000
MOST_JOINT_STATES = 8


class SiteSlot(NamedTuple):
    """A site's state, or its bond. The value of a bond is the far end, or None."""

    monomer: str
    site: str
    is_bond: bool

    @property
    def end(self) -> End:
        return self.monomer, self.site


Block = tuple[SiteSlot, ...]
"""Slots that rules mention together. A repeated site is a block of its own: one copy's."""
LocalView = dict[SiteSlot, Any]
"""The values of some slots of one molecule."""


class AgentPattern(NamedTuple):
    """What a pattern says of one molecule."""

    monomer: str
    sites: list[LocalView]
    partners: list[int | None]
    """For each of `sites`, the number of the molecule that it is bonded to."""

    @property
    def view(self) -> LocalView:
        return {slot: value for site in self.sites for slot, value in site.items()}


def agent_patterns(pattern: Complex, first: int = 0) -> list[AgentPattern]:
    molecules, far, found = pattern.molecules, other_ends(pattern), []
    for index, molecule in enumerate(molecules):
        agent = AgentPattern(molecule.name, [], [])
        for position, site in enumerate(molecule.sites):
            state, bond = (SiteSlot(molecule.name, site.name, is_bond) for is_bond in (False, True))
            view: LocalView = {state: site.state} if site.state else {}
            other = far.get((index, position))
            if other:
                view[bond] = molecules[other[0]].name, molecules[other[0]].sites[other[1]].name
            elif site.bond != "?":
                view[bond] = ANY_PARTNER if site.bond else None
            agent.sites.append(view)
            agent.partners.append(other[0] + first if other else None)
        place = molecule.compartment or (pattern.compartment if len(molecules) == 1 else None)
        agent.sites.append({SiteSlot(molecule.name, COMPARTMENT, False): place} if place else {})
        agent.partners.append(None)
        found.append(agent)
    return found


def sides(rewrite: Rewrite) -> tuple[dict[int, AgentPattern], dict[int, AgentPattern]]:
    """The molecules before and after, by the rewrite's numbers."""
    direction = rewrite.direction
    before = [
        each
        for index, pattern in enumerate(direction.reactants)
        for each in agent_patterns(pattern, rewrite.first_molecule(index))
    ]
    after = [each for pattern in direction.products for each in agent_patterns(pattern)]
    return dict(enumerate(before)), dict(zip(rewrite.after, after, strict=True))


def half_bound_dimers(
    before: dict[int, AgentPattern], after: dict[int, AgentPattern]
) -> Iterator[tuple[int, int, SiteSlot]]:
    """The two molecules of each homodimer, with a site that only the first has or gets bound."""
    for index, agent in before.items():
        twins = (i for i in agent.partners if i is not None and i != index)
        for twin in (i for i in twins if before[i].monomer == agent.monomer):
            own, other = ([before[i].view, after.get(i, before[i]).view] for i in (index, twin))
            for slot in (each for each in own[0] if each.is_bond):
                if any(e.get(slot) for e in own) and all(e.get(slot, 0) is None for e in other):
                    yield index, twin, slot


def _one_per_pair(rewrites: Iterable[Rewrite]) -> set[End]:
    guarded: dict[End, bool] = {}
    for rewrite in rewrites:
        beside = {(index, slot.site) for index, _, slot in half_bound_dimers(*sides(rewrite))}
        for index, position in (each for edge in rewrite.formed for each in edge):
            molecule = rewrite.after[index]
            end = molecule.name, molecule.sites[position].name
            guarded[end] = guarded.get(end, True) and (index, end[1]) in beside
    return {end for end, is_guarded in guarded.items() if is_guarded}


def satisfies(view: LocalView, needs: LocalView) -> bool:
    return all(
        view[slot] is not None if value == ANY_PARTNER else view[slot] == value
        for slot, value in needs.items()
    )


@dataclass
class RulePart:
    """What a rule needs of one block of a molecule, and what it changes there."""

    block: Block
    needs: LocalView
    sets: LocalView
    partners: dict[SiteSlot, int | None]


class Reachability:
    """An over-approximation, as each rule is assumed to find its other reactants."""

    def __init__(self, model: PlainModel, live: LiveParts, read: Iterable[Complex]):
        self.monomers, contacts = model.monomers, compiled(model).contacts
        self._moves: list[tuple[AgentPattern, AgentPattern]] = []
        self.seeds, rewrites = list(_seeds(live)), live.rewrites
        self.initial_agents = list(self.seeds)
        tested = [each for pattern in read for each in agent_patterns(pattern)]
        for before, after in map(sides, rewrites):
            self.seeds += [each for index, each in after.items() if index not in before]
            self._moves += [(before[index], after[index]) for index in before if index in after]
            tested += before.values()
        self.one_per_pair = _one_per_pair(rewrites)
        """Sites at which only one molecule of a homodimer can be bound at a time."""
        self._losses = {pair for each in rewrites for pair in freed_sites(each, contacts)}
        self.views: dict[Block, list[LocalView]] = {}
        self._block_of: dict[SiteSlot, Block] = {}
        for block in self._blocks(tested):
            if not self._explore(block):
                for site in dict.fromkeys(slot.site for slot in block):
                    self._explore(tuple(slot for slot in block if slot.site == site))

    def copies(self, end: End) -> int:
        return self.monomers[end[0]].sites.count(end[1]) or 1

    def parts(self, before: AgentPattern, after: AgentPattern | None = None) -> list[RulePart]:
        found: dict[object, RulePart] = {}
        for position, needs in enumerate(before.sites):
            gets = after.sites[position] if after else {}
            for slot in (each for each in {**needs, **gets} if each in self._block_of):
                block = self._block_of[slot]
                key = position if self.copies(slot.end) > 1 else block
                part = found.setdefault(key, RulePart(block, {}, {}, {}))
                if slot in needs:
                    part.needs[slot], part.partners[slot] = needs[slot], before.partners[position]
                if slot in gets and gets[slot] != needs.get(slot, object()):
                    part.sets[slot] = gets[slot]
        return list(found.values())

    def matching(self, block: Block, needs: LocalView) -> list[LocalView]:
        return [view for view in self.views[block] if satisfies(view, needs)]

    def _blocks(self, tested: list[AgentPattern]) -> Iterator[Block]:
        for name, monomer in self.monomers.items():
            together = nx.empty_graph(dict.fromkeys(monomer.sites))
            for agent in (each for each in tested if each.monomer == name):
                sites = [slot.site for view in agent.sites for slot in view]
                nx.add_path(together, [each for each in sites if monomer.sites.count(each) == 1])
            for group in nx.connected_components(together):
                yield tuple(
                    SiteSlot(name, site, is_bond)
                    for site in dict.fromkeys(monomer.sites)
                    for is_bond in (False, True)
                    if site in group and (is_bond or monomer.states_of(site))
                )
            yield (SiteSlot(name, COMPARTMENT, False),)

    def _explore(self, block: Block) -> bool:
        """List the block's reachable views. Returns False if they are too many."""
        self._block_of |= dict.fromkeys(block, block)
        moves = [p for pair in self._moves for p in self.parts(*pair) if p.block == block]
        moves = [each for each in moves if each.sets]
        starts = (p.needs for seed in self.seeds for p in self.parts(seed) if p.block == block)
        views: list[LocalView] = [dict.fromkeys(block) | each for each in starts]
        seen: dict[tuple[Any, ...], LocalView] = {}
        for view in views:  # grows while it is walked
            if (key := tuple(view.values())) in seen:
                continue
            seen[key] = view
            views += [view | each.sets for each in moves if satisfies(view, each.needs)]
            views += [
                view | {slot: None}
                for slot in block
                if slot.is_bond and view[slot] and (slot.end, view[slot][0]) in self._losses
            ]
            if len(seen) > _MOST_VIEWS and len({slot.site for slot in block}) > 1:
                return False
        self.views[block] = list(seen.values())
        if block[0].site == COMPARTMENT and len(seen) < 2:
            del self.views[block], self._block_of[block[0]]
        return True


def _seeds(live: LiveParts) -> Iterator[AgentPattern]:
    for initial, _ in live.initials:
        first, *others = agent_patterns(initial.pattern)
        yield from others if initial.draws else [first, *others]
        for site, chances in initial.draws:
            slot = SiteSlot(first.monomer, site, False)
            for state, _ in chances:
                drawn = [view | {slot: state} if slot in view else view for view in first.sites]
                yield first._replace(sites=drawn)


@dataclass(frozen=True)
class Variable:
    """A site's state, or the joint state of sites that limit one another."""

    block: Block
    slots: tuple[SiteSlot, ...]
    values: tuple[tuple[str, ...], ...]
    copies: int

    @property
    def monomer(self) -> str:
        return self.slots[0].monomer

    @cached_property
    def states(self) -> dict[str, LocalView]:
        views = (dict(zip(self.slots, each, strict=True)) for each in self.values)
        return {self.name(view): view for view in views}

    def name(self, view: LocalView) -> str:
        if self.slots[0].site == COMPARTMENT:
            return f"{self.monomer}()@{view[self.slots[0]]}"
        return f"{self.monomer}({','.join(f'{s.site}~{view[s]}!?' for s in self.slots)})"


def total_name(monomer: str) -> str:
    return f"{monomer}()"


def free_name(end: End) -> str:
    return f"{end[0]}({end[1]})"


def bond_name(one: End, other: End) -> str:
    return ".".join(f"{monomer}({site}!1)" for monomer, site in sorted((one, other)))


class Amounts:
    def __init__(self, reach: Reachability) -> None:
        self.reach = reach
        self.variables = [each for block in reach.views for each in self._variables(block)]
        self.variable_of = {state: each for each in self.variables for state in each.states}
        self.bonds: dict[str, tuple[End, End]] = {
            bond_name(slot.end, view[slot]): (slot.end, view[slot])
            for block, views in reach.views.items()
            for view in views
            for slot in block
            if slot.is_bond and view[slot]
        }

    def variables_of(self, monomer: str) -> list[Variable]:
        return [each for each in self.variables if each.monomer == monomer]

    def parts_of_total(self, monomer: str) -> tuple[str, ...]:
        """The amounts whose sum is the monomer's total, times the copies of their site."""
        own = self.variables_of(monomer)
        return tuple(own[0].states) if own else (total_name(monomer),)

    def bonds_at(self, end: End) -> tuple[str, ...]:
        """A bond between two such sites is listed twice."""
        return tuple(name for name, ends in self.bonds.items() for each in ends if each == end)

    def monomers_in(self, amount: str) -> set[str]:
        if amount in self.bonds:
            return {monomer for monomer, _ in self.bonds[amount]}
        return {amount.partition("(")[0]} if "(" in amount else set()

    def _variables(self, block: Block) -> Iterator[Variable]:
        views, monomer = self.reach.views[block], self.reach.monomers[block[0].monomer]

        def variable_over(*slots: SiteSlot) -> Variable:
            def order(value: tuple[str, ...]) -> list[int]:
                options = (monomer.states_of(slot.site) for slot in slots)
                return [o.index(v) if o else 0 for o, v in zip(options, value, strict=True)][::-1]

            found = dict.fromkeys(tuple(view[slot] for slot in slots) for view in views)
            values = tuple(sorted(found, key=order))
            return Variable(block, slots, values, self.reach.copies(slots[0].end))

        single = [variable_over(slot) for slot in block if not slot.is_bond]
        single = [each for each in single if len(each.values) > 1]
        if len(single) > 1:
            joint = variable_over(*(each.slots[0] for each in single))
            combinations = math.prod(len(each.values) for each in single)
            if len(joint.values) < combinations and len(joint.values) <= MOST_JOINT_STATES:
                single = [joint]
        yield from single
