"""The counters that stand for a complex, and the way between them and molecules."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from kaimodels.compiler.contacts import BeyondCoreAndLigand, Contacts
from kaimodels.compiler.rewriting import bonds_in, is_concrete
from kaimodels.errors import InputError
from kaimodels.model.components import Monomer
from kaimodels.model.patterns import Complex, Molecule, Site
from simulators.program import SiteGroup, Species

MAX_LIGAND_STATES = 512


@dataclass(frozen=True)
class Condition:
    """What one site of a core can be like. A ligand's own bond has the number 1."""

    site: str
    state: str | None = None
    ligand: Molecule | None = None

    def __str__(self) -> str:
        site = str(Site(self.site, self.state))
        return f"{site}!{self.ligand}" if self.ligand else site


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
        for site, copies in Counter(self.monomer.sites).items():
            counters = [i for i, each in enumerate(self.conditions) if each.site == site]
            groups[site] = SiteGroup(copies, range(counters[0], counters[-1] + 1))
        return groups

    def copies(self, counter: int) -> int:
        return self.groups[self.conditions[counter].site].copies

    def counts(self, conditions: Iterable[Condition]) -> tuple[int, ...]:
        counts = [0] * len(self.conditions)
        for condition in conditions:
            counts[self.counter_of[condition]] += 1
        return tuple(counts)

    def listed(self, counts: Iterable[int]) -> list[Condition]:
        return [each for each, n in zip(self.conditions, counts, strict=True) for _ in range(n)]

    def states(self) -> Iterator[tuple[int, ...]]:
        choices = [
            itertools.combinations_with_replacement(group.counters, group.copies)
            for group in self.groups.values()
        ]
        for choice in itertools.product(*choices):
            yield self.counts(self.conditions[counter] for group in choice for counter in group)


class Layout:
    """Every monomer is the core of its own kind of complex, if only of the bare molecule."""

    def __init__(self, contacts: Contacts) -> None:
        contacts.require_core_and_ligand()
        self.contacts = contacts
        self.cores = [
            Core(index, monomer, tuple(self._conditions(monomer)))
            for index, monomer in enumerate(contacts.monomers.values())
        ]
        self.core_named = {core.monomer.name: core for core in self.cores}

    def ligand(self, name: str, sites: Iterable[Site]) -> Molecule:
        """A ligand with its sites in a standard order."""
        order = self.contacts.monomers[name].sites.index
        standard = sorted(sites, key=lambda s: (order(s.name), s.state or "", s.bond is not None))
        return Molecule(name, tuple(standard))

    def species(self, pattern: Complex) -> Species:
        """The counters of a fully specified complex."""
        molecules = pattern.molecules
        if not all(is_concrete(each, self.contacts.monomers[each.name]) for each in molecules):
            raise InputError(f"{pattern} is not one species: give the state of every site.")
        middle = max(range(len(molecules)), key=lambda i: self.contacts.rank(molecules[i].name))
        partner = {a: b for edge in bonds_in(pattern) for a, b in itertools.permutations(edge)}
        conditions = []
        for position, site in enumerate(molecules[middle].sites):
            ligand = None
            if (middle, position) in partner:
                other = molecules[partner[middle, position][0]]
                sites = (s if s.bond is None else replace(s, bond=1) for s in other.sites)
                ligand = self.ligand(other.name, sites)
            conditions.append(Condition(site.name, site.state, ligand))
        core = self.core_named[molecules[middle].name]
        bound = sum(each.ligand is not None for each in conditions)
        if bound != len(molecules) - 1 or not core.counter_of.keys() >= set(conditions):
            raise InputError(f"{pattern} is not a connected complex that this model can form.")
        return self.canonical(Species(core.index, core.counts(conditions)))

    def complex(self, species: Species) -> Complex:
        core = self.cores[species.kind]
        sites, ligands = [], list[Molecule]()
        for each in core.listed(species.counts):
            bond = len(ligands) + 1 if each.ligand else None
            sites.append(Site(each.site, each.state, bond))
            if each.ligand:
                renumbered = (replace(s, bond=bond) if s.bond else s for s in each.ligand.sites)
                ligands.append(Molecule(each.ligand.name, tuple(renumbered)))
        return Complex((Molecule(core.monomer.name, tuple(sites)), *ligands))

    def canonical(self, species: Species) -> Species:
        """Either half of a homodimer can be its core; this picks one."""
        if species.kind not in self.homodimer_kinds:
            return species
        core = self.cores[species.kind]
        conditions = core.listed(species.counts)
        other = next((each.ligand for each in conditions if each.ligand), None)
        if other is None or other.name != core.monomer.name:
            return species
        own = self.ligand(
            other.name, (Site(c.site, c.state, 1 if c.ligand else None) for c in conditions)
        )
        turned = core.counts(
            Condition(s.name, s.state, own if s.bond else None) for s in other.sites
        )
        return Species(species.kind, max(species.counts, turned))

    @cached_property
    def homodimer_kinds(self) -> set[int]:
        bonds = self.contacts.bonds
        return {self.core_named[left].index for (left, _), (right, _) in bonds if left == right}

    def _conditions(self, monomer: Monomer) -> Iterator[Condition]:
        rank = self.contacts.rank
        for site in dict.fromkeys(monomer.sites):
            partners = {
                there: None
                for bond in self.contacts.bonds
                for here, there in (bond, bond[::-1])
                if here == (monomer.name, site) and rank(there[0]) <= rank(monomer.name)
            }
            ligands = [ligand for partner in partners for ligand in self._ligands(*partner)]
            for ligand in (None, *ligands):
                for state in monomer.states_of(site) or (None,):
                    yield Condition(site, state, ligand)

    def _ligands(self, name: str, bonded_site: str) -> Iterable[Molecule]:
        monomer = self.contacts.monomers[name]
        if self.contacts.rank(name)[1] > MAX_LIGAND_STATES:
            raise BeyondCoreAndLigand(f"the ligand {name} has over {MAX_LIGAND_STATES} states")
        bonded = monomer.sites.index(bonded_site)
        options = [
            [Site(site, s, 1 if i == bonded else None) for s in monomer.states_of(site) or (None,)]
            for i, site in enumerate(monomer.sites)
        ]
        return dict.fromkeys(self.ligand(name, sites) for sites in itertools.product(*options))
