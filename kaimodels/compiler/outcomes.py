"""Every distinct thing that a rule can do to counters.

The rule is applied to a sketch of each reactant that holds only the sites it changes.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import sympy

from kaimodels.compiler.contacts import BeyondCoreAndLigand
from kaimodels.compiler.layout import Condition, Core, Layout
from kaimodels.compiler.matching import Fit, Placement, Slot, at_most_one, embeddings, placements
from kaimodels.compiler.rewriting import Address, Rewrite
from kaimodels.model.patterns import Molecule, Site
from simulators import symbols
from simulators.printing import scalar_function
from simulators.program import Species

MAX_OUTCOMES = 4000


@dataclass(frozen=True)
class Match:
    """The complexes of one kind in which a reactant pattern finds the same centre."""

    core: Core
    core_molecule: int | None
    """The core's number in the rule; None if the rule does not mention it."""
    centre: tuple[tuple[Slot, Fit], ...]
    count: sympy.Expr
    rest: tuple[Condition, ...] | None = None
    """The core's other sites, where the outcome depends on them."""


@dataclass(frozen=True)
class Outcome:
    matches: tuple[Match, ...]
    changes: tuple[tuple[int, ...] | None, ...]
    created: tuple[Species, ...]


def outcomes(rewrite: Rewrite, layout: Layout) -> Iterator[Outcome]:
    options = [
        [match for core in layout.cores for match in _matches(rewrite, index, core)]
        for index in range(len(rewrite.direction.reactants))
    ]
    _check_size(rewrite, math.prod(map(len, options)))
    for matches in itertools.product(*options):
        yield from _apply(rewrite, layout, matches)


def _check_size(rewrite: Rewrite, size: int) -> None:
    if size > MAX_OUTCOMES:
        place = rewrite.direction.rule.place
        raise BeyondCoreAndLigand(f"{place} has over {MAX_OUTCOMES:,} distinct outcomes")


def _matches(rewrite: Rewrite, reactant: int, core: Core) -> list[Match]:
    pattern, first = rewrite.direction.reactants[reactant], rewrite.first_molecule(reactant)
    found = list(placements(pattern, core))
    active = {index for index, _ in rewrite.centre} | rewrite.deleted
    if not any(rewrite.reactant_of[index] == reactant for index in active):
        # A catalyst, or a complex that vanishes whole, counts once however often it matches.
        count = at_most_one(sympy.Add(*(embeddings(each.slots, core) for each in found)), core)
        middles = {each.core_molecule for each in found}
        middle = middles.pop() if len(middles) == 1 else None
        matches = [Match(core, None if middle is None else first + middle, (), count)]
    else:
        matches = [m for each in found for m in _centres(rewrite, first, core, each)]
    matches = [match for match in matches if match.count != 0]
    if not pattern.match_once:
        return matches
    if len(matches) > 1:
        place = rewrite.direction.rule.place
        raise BeyondCoreAndLigand(f"MatchOnce in {place} leaves open which of its matches reacts")
    return [replace(match, count=at_most_one(match.count, core)) for match in matches]


def _centres(rewrite: Rewrite, first: int, core: Core, placement: Placement) -> Iterator[Match]:
    middle = None if placement.core_molecule is None else first + placement.core_molecule
    context, choices = [], []
    for slot in placement.slots:
        ligand = None if slot.ligand is None else first + slot.ligand
        changing = sorted(site for index, site in rewrite.centre if index == ligand)
        if changing or ligand in rewrite.deleted or (middle, slot.core_site) in rewrite.centre:
            distinct = {(f.counter, *(f.ligand_sites[i] for i in changing)): f for f in slot.fits}
            choices.append([(replace(slot, ligand=ligand), fit) for fit in distinct.values()])
        else:
            context.append(slot)
    _check_size(rewrite, math.prod(map(len, choices)))
    for centre in itertools.product(*choices):
        taken = Counter(fit.counter for _, fit in centre)
        per_site = Counter(core.conditions[fit.counter].site for _, fit in centre)
        if all(used <= core.groups[site].copies for site, used in per_site.items()):
            ways = embeddings([replace(slot, fits=(fit,)) for slot, fit in centre], core)
            guard = at_most_one(embeddings(context, core, taken), core)
            yield Match(core, middle, centre, ways * guard)


@dataclass(eq=False)
class _Site:
    owner: _Node
    name: str
    state: str | None
    partner: _Site | None = None


@dataclass(eq=False)
class _Node:
    name: str
    reactant: int | None = None
    """Set on the core of a reactant, of which only some sites may be known."""
    sites: list[_Site] = field(default_factory=list)

    def add(self, name: str, state: str | None) -> _Site:
        self.sites.append(_Site(self, name, state))
        return self.sites[-1]

    @property
    def neighbours(self) -> list[_Node]:
        return [site.partner.owner for site in self.sites if site.partner]


class _Sketch:
    """The known molecules of the reactants, as a graph that the rule then edits."""

    def __init__(self, rewrite: Rewrite, matches: tuple[Match, ...]) -> None:
        self.nodes: list[_Node] = []
        self.numbered: dict[int, _Node] = {}
        self.site_at: dict[Address, _Site] = {}
        self.cores: dict[int, _Node] = {}
        for reactant, match in enumerate(matches):
            if reactant not in rewrite.consumed_reactants:
                self._add_reactant(reactant, match)
        for index in rewrite.created:
            self.numbered[index] = node = self._add_molecule(rewrite.after[index])
            self.site_at |= {(index, position): site for position, site in enumerate(node.sites)}

    def edit(self, rewrite: Rewrite) -> None:
        for address, state in rewrite.new_states.items():
            self.site_at[address].state = state
        for address in itertools.chain(*rewrite.broken):
            self.site_at[address].partner = None
        for node in (self.numbered[index] for index in rewrite.deleted):
            self.nodes.remove(node)
            for site in node.sites:
                if site.partner:
                    site.partner.partner = None
        for left, right in rewrite.formed:
            _bond(self.site_at[left], self.site_at[right])

    def _add_reactant(self, reactant: int, match: Match) -> None:
        self.cores[reactant] = core = _Node(match.core.monomer.name, reactant)
        self.nodes.append(core)
        if match.core_molecule is not None:
            self.numbered[match.core_molecule] = core
        for slot, fit in match.centre:
            site = self._add_condition(core, match.core.conditions[fit.counter])
            if slot.core_site is not None and match.core_molecule is not None:
                self.site_at[match.core_molecule, slot.core_site] = site
            if slot.ligand is not None and site.partner:
                self.numbered[slot.ligand] = ligand = site.partner.owner
                for position, landing in enumerate(fit.ligand_sites):
                    self.site_at[slot.ligand, position] = ligand.sites[landing]
        for condition in match.rest or ():
            self._add_condition(core, condition)

    def _add_condition(self, core: _Node, condition: Condition) -> _Site:
        site = core.add(condition.site, condition.state)
        if condition.ligand:
            bonded = next(i for i, each in enumerate(condition.ligand.sites) if each.bond)
            _bond(site, self._add_molecule(condition.ligand).sites[bonded])
        return site

    def _add_molecule(self, molecule: Molecule) -> _Node:
        self.nodes.append(node := _Node(molecule.name))
        for site in molecule.sites:
            node.add(site.name, site.state)
        return node


def _bond(left: _Site, right: _Site) -> None:
    left.partner, right.partner = right, left


def _apply(rewrite: Rewrite, layout: Layout, matches: tuple[Match, ...]) -> Iterator[Outcome]:
    sketch = _Sketch(rewrite, matches)
    sketch.edit(rewrite)

    def rank(node: _Node) -> tuple[object, ...]:
        return layout.contacts.rank(node.name), node.reactant is not None, -sketch.nodes.index(node)

    core_of = {node: max([node, *node.neighbours], key=rank) for node in sketch.nodes}
    lost = [index for index, node in sketch.cores.items() if core_of.get(node) is not node]
    if vague := [index for index in lost if matches[index].rest is None]:
        for exact in _whole_states(rewrite, matches[vague[0]]):
            refined = tuple(exact if i == vague[0] else each for i, each in enumerate(matches))
            yield from _apply(rewrite, layout, refined)
    elif _gives_the_products(rewrite, sketch, core_of):
        changes: list[tuple[int, ...] | None] = [None] * len(matches)
        created = []
        for node in dict.fromkeys(core_of.values()):
            core = layout.core_named[node.name]
            counts = core.counts(_condition(layout, site) for site in node.sites)
            if node.reactant is None:
                created.append(layout.canonical(Species(core.index, counts)))
            else:
                before = _known_counts(matches[node.reactant])
                changes[node.reactant] = tuple(a - b for a, b in zip(counts, before, strict=True))
        yield Outcome(matches, tuple(changes), tuple(created))


def _known_counts(match: Match) -> tuple[int, ...]:
    centre = [match.core.conditions[fit.counter] for _, fit in match.centre]
    return match.core.counts([*centre, *(match.rest or ())])


def _condition(layout: Layout, site: _Site) -> Condition:
    if site.partner is None:
        return Condition(site.name, site.state)
    other = site.partner.owner
    sites = (Site(each.name, each.state, 1 if each.partner else None) for each in other.sites)
    return Condition(site.name, site.state, layout.ligand(other.name, sites))


def _whole_states(rewrite: Rewrite, match: Match) -> Iterator[Match]:
    """Split a match into single species, for a core that is deleted or becomes a ligand."""
    core, centre = match.core, _known_counts(match)
    count_in = scalar_function([match.count], "n")
    for tried, counts in enumerate(core.states()):
        _check_size(rewrite, tried)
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


def _gives_the_products(rewrite: Rewrite, sketch: _Sketch, core_of: dict[_Node, _Node]) -> bool:
    """A rule fires only where the molecules end up in just the complexes that it shows."""
    pairs = set()
    for index, product in rewrite.product_of.items():
        node = sketch.numbered.get(index) or sketch.cores[rewrite.reactant_of[index]]
        # An unchanged ligand of a deleted core is now a complex of its own.
        pairs.add((product, core_of.get(node, index)))
    shown, actual = len(rewrite.direction.products), len(set(core_of.values()))
    if not len(pairs) == shown == len({complex_ for _, complex_ in pairs}):
        return False
    return actual == shown or (actual > shown and rewrite.direction.rule.delete_molecules)
