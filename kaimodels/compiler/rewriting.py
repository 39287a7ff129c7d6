"""What a rule does to the molecules that it matches, read as BioNetGen reads it."""

import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from kaimodels.errors import InputError
from kaimodels.model.components import Direction, Monomer
from kaimodels.model.patterns import Complex, Molecule
from kaimodels.support.deadline import check_time

Address = tuple[int, int]
"""A molecule's number, and the position of a site among those that it mentions."""
Edge = frozenset[Address]
_SAME_LABEL = nx.isomorphism.categorical_node_match("label", None)


def bonds_in(pattern: Complex, first: int = 0) -> Iterator[Edge]:
    """The numbered bonds of a pattern whose molecules are numbered from `first`."""
    ends: dict[int, list[Address]] = {}
    for index, molecule in enumerate(pattern.molecules, first):
        for position, site in enumerate(molecule.sites):
            for number in site.bond_numbers:
                ends.setdefault(number, []).append((index, position))
    for number, addresses in ends.items():
        if len(addresses) != 2:
            raise InputError(f"Bond {number} of {pattern} must have two ends.")
        yield frozenset(addresses)


def other_ends(pattern: Complex) -> dict[Address, Address]:
    return {a: b for edge in map(sorted, bonds_in(pattern)) for a, b in (edge, edge[::-1])}


@dataclass(frozen=True)
class Rewrite:
    """Molecules are numbered through the reactants, and on through those that the rule makes."""

    direction: Direction
    before: dict[int, Molecule]
    after: dict[int, Molecule]
    reactant_of: dict[int, int]
    product_of: dict[int, int]
    bonds_before: frozenset[Edge]
    bonds_after: frozenset[Edge]

    @property
    def created(self) -> list[int]:
        return [index for index in self.after if index not in self.before]

    @cached_property
    def consumed_reactants(self) -> set[int]:
        """Reactants that vanish whole, with whatever else is bound in their complex."""
        if self.direction.rule.delete_molecules:
            return set()
        return set(self.reactant_of.values()) - {self.reactant_of.get(i) for i in self.after}

    @cached_property
    def deleted(self) -> set[int]:
        """Single molecules that vanish from their complex."""
        gone = self.before.keys() - self.after.keys()
        return {index for index in gone if self.reactant_of[index] not in self.consumed_reactants}

    @cached_property
    def new_states(self) -> dict[Address, str | None]:
        return {
            (index, position): site.state
            for index in self.before
            if index in self.after
            for position, site in enumerate(self.after[index].sites)
            if site.state != self.before[index].sites[position].state
        }

    @cached_property
    def broken(self) -> set[Edge]:
        """Bonds between molecules that both remain."""
        lost = self.bonds_before - self.bonds_after
        return {edge for edge in lost if all(index in self.after for index, _ in edge)}

    @property
    def formed(self) -> frozenset[Edge]:
        return self.bonds_after - self.bonds_before

    @cached_property
    def centre(self) -> set[Address]:
        """The reaction centre: the sites that change. Matches that agree on these are one match."""
        ends = set(self.new_states).union(*self.broken, *self.formed)
        return {address for address in ends if address[0] in self.before}

    @cached_property
    def changed(self) -> set[int]:
        """The molecules with a site in the centre, and those deleted singly."""
        return {index for index, _ in self.centre} | self.deleted

    @property
    def net_change(self) -> dict[str, int]:
        """For each monomer of which the two sides show different numbers, how many are gained."""
        change = Counter(each.name for each in self.after.values())
        change.subtract(each.name for each in self.before.values())
        return {name: n for name, n in change.items() if n}

    def first_molecule(self, reactant: int) -> int:
        return sum(len(each.molecules) for each in self.direction.reactants[:reactant])


def read_rewrite(direction: Direction, monomers: dict[str, Monomer]) -> Rewrite:
    reactants = [(i, m) for i, each in enumerate(direction.reactants) for m in each.molecules]
    products = [(i, m) for i, each in enumerate(direction.products) for m in each.molecules]
    shared_tags = {m.tag for _, m in reactants} & {m.tag for _, m in products} - {None}
    number_of = {label: i for i, label in enumerate(_labels(reactants, shared_tags))}
    numbers = [
        number_of.setdefault(each, len(number_of)) for each in _labels(products, shared_tags)
    ]
    rewrite = Rewrite(
        direction,
        before={number: molecule for number, (_, molecule) in enumerate(reactants)},
        after={number: molecule for number, (_, molecule) in zip(numbers, products, strict=True)},
        reactant_of={number: index for number, (index, _) in enumerate(reactants)},
        product_of={number: index for number, (index, _) in zip(numbers, products, strict=True)},
        bonds_before=frozenset(_side_bonds(direction.reactants)),
        bonds_after=frozenset(
            frozenset((numbers[index], position) for index, position in edge)
            for edge in _side_bonds(direction.products)
        ),
    )
    _check(rewrite, monomers)
    return rewrite


def check_concrete(species: Complex, monomers: Mapping[str, Monomer]) -> None:
    if not all(_is_concrete(each, monomers[each.name]) for each in species.molecules):
        raise InputError(f"{species} is not one species: give the state of every site.")


def _is_concrete(molecule: Molecule, monomer: Monomer) -> bool:
    return len(molecule.sites) == len(monomer.sites) and all(
        site.bond not in ("+", "?") and (site.state or not monomer.states_of(site.name))
        for site in molecule.sites
    )


def _labels(side: list[tuple[int, Molecule]], tags: set[str | None]) -> Iterator[Hashable]:
    """A product is the reactant with the same tag, or else the next with the same sites."""
    seen: Counter[Hashable] = Counter()
    for _, molecule in side:
        tag = molecule.tag if molecule.tag in tags else None
        label = (tag, molecule.name, tuple(site.name for site in molecule.sites))
        seen[label] += 1
        yield label, seen[label]


def _side_bonds(side: tuple[Complex, ...]) -> Iterator[Edge]:
    first = 0
    for pattern in side:
        yield from bonds_in(pattern, first)
        first += len(pattern.molecules)


def _check(rewrite: Rewrite, monomers: dict[str, Monomer]) -> None:
    place = rewrite.direction.rule.place
    for index, new in rewrite.after.items():
        if index not in rewrite.before:
            if not _is_concrete(new, monomers[new.name]):
                raise InputError(
                    f"In {place}, {new} matches no reactant and is not fully specified. "
                    "Mention the same sites on both sides, or give every site of a new molecule."
                )
            continue
        for was, now in zip(rewrite.before[index].sites, new.sites, strict=True):
            wildcard_changes = was.bond != now.bond and {was.bond, now.bond} & {"+", "?"}
            if wildcard_changes or (was.state and not now.state):
                raise InputError(
                    f"In {place}, {was} cannot become {now}: give the site's new state, and name "
                    "the partner of a bond that forms or breaks."
                )


def symmetry_factor(rewrite: Rewrite) -> float:
    """BioNetGen's factor, which makes ``A + A → A₂`` at k run at ``k·A²/2``.

    It is one over the rule's symmetries that move its centre, and over the orders of equal
    catalysts.
    """
    kinds = Counter(molecule.name for molecule in rewrite.before.values())
    repeats_site = any(
        len({site.name for site in molecule.sites}) < len(molecule.sites)
        for molecule in rewrite.before.values()
    )
    if max(kinds.values(), default=0) < 2 and not repeats_site:
        return 1.0
    touched = {rewrite.reactant_of[index] for index in rewrite.changed} | rewrite.consumed_reactants
    symmetries = _automorphisms(_rule_graph(rewrite, pinned=False))
    keeping_centre = _automorphisms(_rule_graph(rewrite, pinned=True))
    catalysts = set(rewrite.reactant_of.values()) - touched
    return keeping_centre / symmetries / _permutations_of_equals(rewrite, catalysts)


def _rule_graph(rewrite: Rewrite, *, pinned: bool) -> nx.Graph:
    """Both sides in one graph. With `pinned`, no symmetry can move an element of the centre."""
    graph = nx.Graph()
    bonded = set().union(*rewrite.bonds_before, *rewrite.bonds_after)
    for index in rewrite.before.keys() | rewrite.after.keys():
        sides = [side.get(index) for side in (rewrite.before, rewrite.after)]
        molecule = next(each for each in sides if each)
        # Unbonded context is folded into the label: its own permutations cancel in the ratio.
        context = []
        for position, site in enumerate(molecule.sites):
            label = (
                site.name,
                *(each and each.sites[position].state for each in sides),
                site.bond if isinstance(site.bond, str) else None,
            )
            address = (index, position)
            if address in bonded or address in rewrite.centre:
                pin = address if pinned and address in rewrite.centre else None
                graph.add_node(address, label=(label, pin))
                graph.add_edge(index, address, label=None)
            else:
                context.append(repr(label))
        graph.add_node(index, label=(molecule.name, sorted(context), _pin(rewrite, index, pinned)))
    for edge in rewrite.bonds_before | rewrite.bonds_after:
        graph.add_edge(*edge, label=(edge in rewrite.bonds_before, edge in rewrite.bonds_after))
    return graph


def _pin(rewrite: Rewrite, index: int, pinned: bool) -> Hashable:
    if index not in rewrite.before:
        return "created", index
    if index in rewrite.after:
        return None
    if index in rewrite.deleted:
        return "gone", index if pinned else None
    return "gone", ("with", rewrite.reactant_of[index]) if pinned else None


def _automorphisms(graph: nx.Graph) -> int:
    matcher = nx.isomorphism.GraphMatcher(graph, graph, _SAME_LABEL, _SAME_LABEL)
    count = 0
    for _ in matcher.isomorphisms_iter():
        check_time()
        count += 1
    return count


def _permutations_of_equals(rewrite: Rewrite, reactants: Collection[int]) -> int:
    whole = _rule_graph(rewrite, pinned=False)
    classes: list[list[nx.Graph]] = []
    for reactant in reactants:
        owner = {node: node[0] if isinstance(node, tuple) else node for node in whole}
        graph = whole.subgraph(n for n in whole if rewrite.reactant_of.get(owner[n]) == reactant)
        for members in classes:
            if nx.is_isomorphic(members[0], graph, _SAME_LABEL, _SAME_LABEL):
                members.append(graph)
                break
        else:
            classes.append([graph])
    return math.prod(math.factorial(len(members)) for members in classes)
