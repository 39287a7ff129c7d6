"""The counters that stand for a complex, and the conversion between them and molecules."""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from kaimodels.compiler.contacts import BeyondCounters, Contacts
from kaimodels.compiler.mixture import Agent, AgentSite, connected, linked
from kaimodels.compiler.rewriting import Edge, bonds_in, check_concrete
from kaimodels.errors import InputError
from kaimodels.model.components import Monomer
from kaimodels.model.patterns import Complex, Molecule, Site
from simulators.program import SiteGroup, Species, not_zero

CORE_SITE = (-1, 0)
"""The address of a condition's own site, among those of its ligands."""
MAX_LIGAND_STATES, MAX_HELD_LIGANDS = 512, 20_000


@dataclass(frozen=True)
class Condition:
    """A site's state, with the tree of ligands that is bound to it."""

    site: str
    state: str | None = None
    ligands: tuple[Molecule, ...] = ()
    """A tree in a standard order. Its first molecule is on the site, by the bond number 1."""

    def __str__(self) -> str:
        site = str(Site(self.site, self.state))
        return f"{site}!{Complex(self.ligands)}" if self.ligands else site

    @cached_property
    def as_complex(self) -> Complex:
        """A nameless molecule with just this site, and then the ligands."""
        site = Site(self.site, self.state, 1 if self.ligands else None)
        return Complex((Molecule("", (site,)), *self.ligands))

    @cached_property
    def bonds(self) -> frozenset[Edge]:
        return frozenset(bonds_in(self.as_complex, CORE_SITE[0]))


@dataclass(frozen=True)
class Core:
    index: int
    monomer: Monomer
    conditions: tuple[Condition, ...]

    @cached_property
    def counter_of(self) -> dict[Condition, int]:
        return {condition: index for index, condition in enumerate(self.conditions)}

    @cached_property
    def groups(self) -> dict[str, SiteGroup]:
        groups = {}
        for site, copies in self.monomer.copies.items():
            counters = self._by_feature[site, None, None]
            groups[site] = SiteGroup(copies, range(counters[0], counters[-1] + 1))
        return groups

    def candidates(self, site: Site | None, ligands: Iterable[str]) -> list[int]:
        """A short list with all counters that fit a pattern's site, and hold these monomers."""
        features: list[object] = list(ligands)
        if site:
            features.append(_asked(site))
        return min((self._by_feature.get(each, []) for each in features), key=len)

    @cached_property
    def _by_feature(self) -> dict[object, list[int]]:
        """By a ligand's name, and by what the site offers."""
        found = defaultdict[object, list[int]](list)
        for counter, each in enumerate(self.conditions):
            sites = _offered(each.site, each.state, not each.ligands)
            for feature in {*sites, *(ligand.name for ligand in each.ligands)}:
                found[feature].append(counter)
        return found

    @cached_property
    def homodimers(self) -> list[int]:
        """The counters of conditions that hold a molecule like the core."""
        name = self.monomer.name
        return [i for i, c in enumerate(self.conditions) if c.ligands and c.ligands[0].name == name]

    def copies(self, counter: int) -> int:
        return self.groups[self.conditions[counter].site].copies

    def counts(self, conditions: Iterable[Condition]) -> tuple[int, ...]:
        return self.change((), conditions)

    def change(self, before: Iterable[Condition], after: Iterable[Condition]) -> tuple[int, ...]:
        change = [0] * len(self.conditions)
        for sign, conditions in ((-1, before), (1, after)):
            for condition in conditions:
                change[self.counter_of[condition]] += sign
        return tuple(change)

    def conditions_of(self, counts: Sequence[int]) -> list[Condition]:
        return [self.conditions[i] for i in not_zero(counts) for _ in range(counts[i])]


class CounterLayout:
    """Every monomer is the core of its own kind of complex, if only of the bare molecule."""

    def __init__(self, contacts: Contacts) -> None:
        self.contacts, self.level = contacts, levels(contacts)
        self._trees: dict[tuple[str, str], list[tuple[Molecule, ...]]] = {}
        self._held = 0
        conditions = {}
        # From the leaves inward, so that each finds the trees of its ligands made.
        for name, level in self.level.items():
            sites = contacts.monomers[name].copies
            conditions[name] = tuple(c for s in sites for c in self._conditions(name, s, level))
        self.cores = [
            Core(index, monomer, conditions[name])
            for index, (name, monomer) in enumerate(contacts.monomers.items())
        ]
        self.core_named = {core.monomer.name: core for core in self.cores}

    def cores_holding(self, pattern: Complex) -> list[Core]:
        """Those whose complexes can have each molecule and site of the pattern."""
        features: list[object] = [each.name for each in pattern.molecules]
        features += [(m.name, _asked(site)) for m in pattern.molecules for site in m.sites]
        indices = sorted((self._holding.get(each, set()) for each in features), key=len)
        return [self.cores[index] for index in sorted(set.intersection(*indices))]

    @cached_property
    def _holding(self) -> dict[object, set[int]]:
        found = defaultdict[object, set[int]](set)
        for core in self.cores:
            own = (
                Molecule(core.monomer.name, each.as_complex.molecules[0].sites)
                for each in core.conditions
            )
            found[core.monomer.name].add(core.index)
            for molecule in {*own, *(held for each in core.conditions for held in each.ligands)}:
                found[molecule.name].add(core.index)
                for site in molecule.sites:
                    for feature in _offered(site.name, site.state, site.bond is None):
                        found[molecule.name, feature].add(core.index)
        return found

    @cached_property
    def ligand_names(self) -> set[str]:
        return {name for name, _ in self._trees}

    @cached_property
    def is_nested(self) -> bool:
        """Whether some ligand holds another."""
        return any(len(tree) > 1 for trees in self._trees.values() for tree in trees)

    def condition(self, site: AgentSite) -> Condition:
        """The condition of a site that leads away from the core."""
        if (entry := site.partner) is None:
            return Condition(site.name, site.state)
        others = [self.condition(each) for each in entry.owner.sites if each is not entry]
        tree = self._tree(entry.owner.name, Condition(entry.name, entry.state), others)
        return Condition(site.name, site.state, tree)

    def species(self, pattern: Complex) -> Species:
        """The counters of a fully specified complex."""
        check_concrete(pattern, self.contacts.monomers)
        agents = linked(pattern)
        bonds = [n for each in pattern.molecules for s in each.sites if (n := len(s.bond_numbers))]
        is_tree = bonds == [1] * 2 * (len(agents) - 1) and len(connected(agents[0])) == len(agents)
        centre = max(agents, key=lambda agent: self.level[agent.name])
        if not (is_tree and (species := self._species_around(centre))):
            raise InputError(f"{pattern} is not a connected complex that this model can form.")
        return self.canonical(species)

    def complex(self, species: Species) -> Complex:
        core = self.cores[species.kind]
        return Complex(_molecules(core.monomer.name, core.conditions_of(species.counts)))

    def canonical(self, species: Species) -> Species:
        """Either half of a homodimer can be its core; this picks one."""
        if not any(species.counts[i] for i in self.cores[species.kind].homodimers):
            return species
        first, *others = linked(self.complex(species))
        swapped = self._species_around(next(each for each in others if each.name == first.name))
        return max(species, swapped or species)

    def _species_around(self, centre: Agent) -> Species | None:
        core, conditions = self.core_named[centre.name], list(map(self.condition, centre.sites))
        is_known = core.counter_of.keys() >= set(conditions)
        return Species(core.index, core.counts(conditions)) if is_known else None

    def _conditions(self, name: str, site: str, highest: int) -> Iterator[Condition]:
        """Every condition of a site, with ligands up to the level `highest`."""
        partners = self.contacts.partners.get((name, site), ())
        lower = (end for end in partners if self.level[end[0]] <= highest)
        trees = [tree for end in lower for tree in self._ligand_trees(*end)]
        for tree in ((), *trees):
            for state in self.contacts.monomers[name].states_of(site) or (None,):
                yield Condition(site, state, tree)

    def _ligand_trees(self, name: str, entry: str) -> list[tuple[Molecule, ...]]:
        """Every tree that a ligand can carry while it is bound by its site `entry`."""
        if (name, entry) not in self._trees:
            monomer = self.contacts.monomers[name]
            highest = self.level[name] - 1 if name in self.contacts.hubs else -1
            groups: list[tuple[list[Condition], int]] = []
            for site, copies in Counter(monomer.sites).items():
                if site == entry:
                    held_at = sum(n for _, n in groups)
                    groups.append((list(self._conditions(name, site, -1)), 1))
                if free := copies - (site == entry):
                    groups.append((list(self._conditions(name, site, highest)), free))
            if math.prod(math.comb(len(c) + n - 1, n) for c, n in groups) > MAX_LIGAND_STATES:
                raise BeyondCounters(
                    f"the ligand {name}, with what it holds, has over {MAX_LIGAND_STATES} states"
                )
            choices = (itertools.combinations_with_replacement(*each) for each in groups)
            states = (list(itertools.chain(*each)) for each in itertools.product(*choices))
            self._trees[name, entry] = [
                self._tree(name, each.pop(held_at), each) for each in states
            ]
            self._held += sum(len(tree) - 1 for tree in self._trees[name, entry])
            if self._held > MAX_HELD_LIGANDS:
                raise BeyondCounters(
                    f"its ligands, such as {name}, can hold others in too many ways"
                )
        return self._trees[name, entry]

    def _tree(
        self, name: str, entry: Condition, others: Iterable[Condition]
    ) -> tuple[Molecule, ...]:
        order = self.contacts.monomers[name].sites.index
        standard = sorted(
            (entry, *others), key=lambda c: (order(c.site), c.state or "", c is entry, str(c))
        )
        return _molecules(name, standard, entry)


def _asked(site: Site) -> tuple[object, ...]:
    """A pattern's site, its state and whether it is free, with None for any."""
    return site.name, site.state, None if site.bond == "?" else site.bond is None


def _offered(site: str, state: str | None, is_free: bool) -> Iterator[tuple[object, ...]]:
    """All that a pattern can ask of such a site, and find."""
    return itertools.product([site], {state, None}, (is_free, None))


def _molecules(
    name: str, conditions: Iterable[Condition], entry: Condition | None = None
) -> tuple[Molecule, ...]:
    """A molecule and all that it holds, with their bonds numbered in turn."""
    sites, held = [], list[Molecule]()
    for each in conditions:
        used = len(held) + (entry is not None)
        bond = 1 if each is entry else used + 1 if each.ligands else None
        sites.append(Site(each.site, each.state, bond))
        for ligand in each.ligands:
            shifted = (
                replace(s, bond=s.bond + used) if isinstance(s.bond, int) else s
                for s in ligand.sites
            )
            held.append(Molecule(ligand.name, tuple(shifted)))
    return Molecule(name, tuple(sites)), *held


def levels(contacts: Contacts) -> dict[str, int]:
    """A level for each monomer, such that every complex is a tree round its highest molecule.

    If no molecule can have two bonds to its own level or higher, a complex has no ring, and one
    core (or either half of a homodimer). Levels go from the leaves inward, the simplest monomer
    first, so that the most intricate is the core.
    """
    for molecule, _ in contacts.binders:
        if any(isinstance(site.bond, tuple) for site in molecule.sites):
            raise BeyondCounters(f"{molecule} has two bonds on one site")
    sizes: dict[str, int] = {}
    rest, ranks = set(contacts.monomers), dict[str, tuple[bool, bool, int, str]]()
    leaves: list[tuple[bool, bool, int, str]] = []
    changed: Iterable[str] = contacts.monomers
    while rest:
        for name in (each for each in changed if not contacts.joins(each, rest)):
            states = _ligand_states(contacts, name, sizes)
            ranks[name] = states > MAX_LIGAND_STATES, name in contacts.hubs, states, name
            heapq.heappush(leaves, ranks[name])
        while leaves and ranks.get(leaves[0][-1]) != leaves[0]:
            heapq.heappop(leaves)
        if not leaves:
            raise _not_a_tree(contacts, rest)
        *_, states, name = ranks.pop(leaves[0][-1])
        sizes[name] = states
        rest.remove(name)
        changed = contacts.neighbours(name) & rest
    return {name: level for level, name in enumerate(sizes)}


def _ligand_states(contacts: Contacts, name: str, lower: dict[str, int]) -> int:
    """Roughly how many states a monomer has as a ligand."""
    monomer, held = contacts.monomers[name], lower if name in contacts.hubs else {}
    return math.prod(
        (len(monomer.states_of(site)) or 1)
        * (1 + sum(held.get(other, 0) for other, _ in contacts.partners.get((name, site), ())))
        for site in monomer.sites
    )


def _not_a_tree(contacts: Contacts, names: Collection[str]) -> BeyondCounters:
    left, right, maker = next(
        (left, right, makers[0])
        for ((left, _), (right, _)), makers in contacts.bonds.items()
        if left in names and right in names
    )
    return BeyondCounters(
        f"{maker.place} bonds {left} to {right}, and both can hold further bonds of the kind that "
        "make chains or rings, so complexes may not be trees round one core"
    )
