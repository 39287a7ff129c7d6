"""The contact map: which sites can bond, and which molecules can hold several bonds at once."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from kaimodels.compiler.rewriting import Rewrite, bonds_in
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Component, Monomer
from kaimodels.model.patterns import Complex, Molecule, Site
from kaimodels.model.plain import PlainModel

End = tuple[str, str]
"""A monomer and one of its sites."""


class BeyondCounters(UnsupportedError):
    """Complexes are not rows of counters, so BioNetGen and the site-graph kernel take the model."""


@dataclass(frozen=True)
class Contacts:
    monomers: dict[str, Monomer]
    bonds: dict[tuple[End, End], list[Component]]
    """Each type of bond, with the rules and initials that make it."""
    binders: list[tuple[Molecule, str]]
    """Every molecule as it is just after gaining a bond, and the name of its new partner."""

    @cached_property
    def partners(self) -> dict[End, list[End]]:
        found: dict[End, list[End]] = {}
        for bond in self.bonds:
            for here, there in dict.fromkeys((bond, bond[::-1])):
                found.setdefault(here, []).append(there)
        return found

    @cached_property
    def hubs(self) -> set[str]:
        """Monomers that may hold two bonds at once."""
        return {name for name in self.monomers if self.joins(name, self.monomers)}

    def joins(self, name: str, others: Container[str]) -> bool:
        """Whether a monomer may have two bonds at once to molecules with these names."""
        sites = self.monomers[name].sites
        ends = {s for s in sites if any(n in others for n, _ in self.partners.get((name, s), ()))}
        bindable = sum(site in ends for site in sites)
        return bindable > 1 and any(
            partner in others and bindable - sum(site in ends for site in free) > 1
            for free, partner in self._bindings[name]
        )

    def neighbours(self, name: str) -> set[str]:
        return {partner for _, partner in self._bindings[name]}

    @cached_property
    def _bindings(self) -> dict[str, set[tuple[tuple[str, ...], str]]]:
        """By monomer, the sites that are shown free as it gains a bond, and its new partner."""
        found: dict[str, set[tuple[tuple[str, ...], str]]] = {name: set() for name in self.monomers}
        for molecule, partner in self.binders:
            free = tuple(site.name for site in molecule.sites if site.bond is None)
            found[molecule.name].add((free, partner))
        return found

    def reached(self, ends: Iterable[End]) -> set[str]:
        """Monomers that may hang from these sites, directly or by way of others."""
        return {name for name, _ in self.entered(ends)}

    def entered(self, ends: Iterable[End]) -> set[End]:
        """The same, each with the site by which it hangs."""
        exits, found = list(ends), set()
        for end in exits:  # grows while it is walked
            for name, entry in self.partners.get(end, ()):
                found.add((name, entry))
                others = list(self.monomers[name].sites)
                others.remove(entry)
                if name in self.hubs:
                    exits += {(name, site) for site in others}.difference(exits)
        return found

    def can_form_chains(self) -> bool:
        """Whether bonds could repeat without end, unless the rules' context forbids it."""
        successors = nx.DiGraph()
        arcs = [arc for bond in self.bonds for arc in (bond, bond[::-1])]
        leaving = defaultdict[str, list[tuple[End, End]]](list)
        for arc in arcs:
            leaving[arc[0][0]].append(arc)
        for first in arcs:
            monomer, entry = first[1]
            repeated = self.monomers[monomer].copies[entry] > 1
            for second in leaving[monomer] if monomer in self.hubs else ():
                if second[0][1] != entry or repeated:
                    successors.add_edge(first, second)
        return not nx.is_directed_acyclic_graph(successors)


def find_contacts(model: PlainModel, rewrites: Iterable[Rewrite]) -> Contacts:
    made = [(each.direction.rule, each.after, each.formed) for each in rewrites]
    given = [
        (each, dict(enumerate(each.pattern.molecules)), frozenset(bonds_in(each.pattern)))
        for each in model.initials
    ]
    contacts = Contacts(model.monomers, {}, [])
    for maker, molecules, edges in [*made, *given]:
        for edge in sorted(edges, key=sorted):
            first, second = sorted((molecules[i].name, molecules[i].sites[j].name) for i, j in edge)
            contacts.bonds.setdefault((first, second), []).append(maker)
            one, other = (molecules[index] for index, _ in sorted(edge))
            contacts.binders.extend([(one, other.name), (other, one.name)])
    return contacts


def open_sites(molecule: Molecule, monomer: Monomer) -> Iterable[str]:
    """The sites that may be bound to something that the pattern does not show."""
    shown = Counter(site.name for site in molecule.sites if site.bond not in ("+", "?"))
    return Counter(monomer.sites) - shown


def may_meet(one: Complex, other: Complex, contacts: Contacts) -> bool:
    """Whether bonds that neither pattern shows may join the two."""
    return not contacts.entered(_open_ends(one, contacts)).isdisjoint(_open_ends(other, contacts))


def may_repeat(pattern: Complex, index: int, contacts: Contacts) -> bool:
    """Whether a complex that the pattern matches may have a second molecule that fits this one."""
    molecule = pattern.molecules[index]
    names = contacts.monomers[molecule.name].sites
    single = [each for each in molecule.sites if names.count(each.name) == 1]
    for other in (each for i, each in enumerate(pattern.molecules) if i != index):
        clashes = (_clash(a, b) for a in single for b in other.sites)
        if other.name == molecule.name and not any(clashes):
            return True
    bindable = Counter(names) - Counter(each.name for each in molecule.sites if each.bond is None)
    entered = contacts.entered(_open_ends(pattern, contacts))
    return any((molecule.name, site) in entered for site in bindable)


def _clash(a: Site, b: Site) -> bool:
    bonds_differ = "?" not in (a.bond, b.bond) and (a.bond is None) != (b.bond is None)
    return a.name == b.name and (bonds_differ or len({a.state, b.state} - {None}) > 1)


def _open_ends(pattern: Complex, contacts: Contacts) -> list[End]:
    molecules = pattern.molecules
    return [(m.name, site) for m in molecules for site in open_sites(m, contacts.monomers[m.name])]


def freed_sites(rewrite: Rewrite, contacts: Contacts) -> Iterator[tuple[End, str]]:
    """Each site that may lose its partner to the rule's deletions, with that partner's name."""
    for molecule in (rewrite.before[index] for index in sorted(rewrite.deleted)):
        for site in open_sites(molecule, contacts.monomers[molecule.name]):
            for end in contacts.partners.get((molecule.name, site), ()):
                yield end, molecule.name
