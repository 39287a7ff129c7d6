"""The operations by which the kernel applies one rule to the reactants that it has chosen."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

import networkx as nx

from kaimodels.compiler.rewriting import Address, Rewrite
from kaimodels.compiler.sitegraph.pattern_graphs import EITHER, FREE, End, shape_of
from kaimodels.compiler.sitegraph.probes import Concern, Probes, best_root
from kaimodels.compiler.sitegraph.reactants import Choice, is_closed
from kaimodels.compiler.sitegraph.search_plans import plan_search
from kaimodels.model.patterns import Complex, Molecule
from simulators.sitegraph import program as codes
from simulators.sitegraph.program import Operation, Take


class Script:
    """Made once all probes are known."""

    def __init__(
        self, rewrite: Rewrite, choices: list[Choice], probes: Probes, *, is_forest: bool
    ) -> None:
        self.rewrite, self.choices, self.probes, self.ports = rewrite, choices, probes, probes.ports
        self.takes: list[list[Take]] = [[] for _ in choices]
        self.hands: dict[Hashable, int] = {("reactant", i): i for i in range(len(choices))}
        self.needs_complexes = self.searches_complexes = False
        self.watched: set[int] = set()
        self.attempt = [*self._reactants_apart(), *self._filters("reactants"), *self._edits()]
        self.attempt += [*self._products_as_shown(is_forest), *self._filters("products")]
        self.commit = list(self._commit())

    @property
    def rewires(self) -> bool:
        return self.rewrite.bonds_before != self.rewrite.bonds_after or (
            self.rewrite.before.keys() != self.rewrite.after.keys()
        )

    def credit(self, monomer: str) -> None:
        """Have the molecules of this type that take part logged as such."""
        rewrite = self.rewrite
        for reactant, choice in enumerate(self.choices):
            own = [i for i in sorted(choice.active) if rewrite.before[i].name == monomer]
            self.commit += [Operation(codes.CREDIT, self._molecule(i)) for i in own]
            self.commit += [Operation(codes.CREDIT, reactant, True)] * (not own)
        made = (i for i in rewrite.created if rewrite.after[i].name == monomer)
        self.commit += [Operation(codes.CREDIT, self._molecule(i)) for i in made]

    def _molecule(self, index: int) -> int:
        return self._hand(index, index, None)

    def _site(self, address: Address) -> int:
        return self._hand(address, address[0], address)

    def _hand(self, key: Hashable, molecule: int, address: Address | None) -> int:
        if key not in self.hands:
            self.hands[key] = len(self.hands)
            if (reactant := self.rewrite.reactant_of.get(molecule)) is not None:
                choice = self.choices[reactant]
                step = choice.steps[address] if address else 0
                self.takes[reactant].append(Take(self.hands[key], choice.nodes[molecule], step))
        return self.hands[key]

    def _reactants_apart(self) -> Iterator[Operation]:
        can_bond = nx.empty_graph(self.ports.monomers)
        can_bond.add_edges_from(
            (end[0], other[0]) for end, others in self.ports.partners.items() for other in others
        )
        for pair in itertools.combinations(range(len(self.choices)), 2):
            one, other = (self.choices[each].shape for each in pair)
            lone = [s for s in (one, other) if len(s.monomers) == 1 and is_closed(s, self.ports)]
            if lone:
                may_meet = one.monomers == other.monomers
            else:
                may_meet = nx.has_path(can_bond, one.monomers[0], other.monomers[0])
                self.needs_complexes |= may_meet
            if may_meet:
                yield Operation(codes.APART, *pair)

    def _edits(self) -> Iterator[Operation]:
        rewrite, ports = self.rewrite, self.ports
        for edge in sorted(rewrite.broken, key=sorted):
            yield Operation(codes.UNBIND, self._site(min(edge)))
        for index in sorted(rewrite.deleted):
            yield Operation(codes.ISOLATE, self._molecule(index))
        states = dict(rewrite.new_states)
        for index in rewrite.created:
            molecule, used = rewrite.after[index], Counter[str]()
            yield Operation(codes.CREATE, self._molecule(index), ports.type_of[molecule.name])
            for position, site in enumerate(molecule.sites):
                place = ports.copies(molecule.name, site.name)[used[site.name]]
                used[site.name] += 1
                yield Operation(
                    codes.POINT, self._site((index, position)), self._molecule(index), place
                )
                states[index, position] = site.state
        for (index, position), state in states.items():
            molecule = rewrite.after[index]
            if state:
                number = ports.state(molecule.name, molecule.sites[position].name, state)
                yield Operation(codes.SET_STATE, self._site((index, position)), number)
        for edge in sorted(rewrite.formed, key=sorted):
            yield Operation(codes.BIND, *map(self._site, sorted(edge)))

    def _products_as_shown(self, is_forest: bool) -> Iterator[Operation]:
        """A rule fires only where its molecules end up in just the complexes that it shows."""
        rewrite, direction = self.rewrite, self.rewrite.direction
        are_whole = all(
            len(shape_of(p).parts) == 1 for p in (*direction.reactants, *direction.products)
        )
        if not are_whole or ((rewrite.broken or rewrite.deleted) and not is_forest):
            firsts = []
            for product in range(len(direction.products)):
                (first, *others), is_complete = self._witnesses(product)
                yield from (Operation(codes.TOGETHER, first, each) for each in others)
                if not is_complete:
                    yield self._require(first, [direction.products[product]], True)
                firsts.append(first)
                self.needs_complexes |= bool(others) or len(firsts) > 1
            yield from (Operation(codes.APART, *each) for each in itertools.combinations(firsts, 2))
        may_shed = any(
            not is_closed(self.choices[rewrite.reactant_of[index]].shape, self.ports)
            for index in rewrite.deleted
        )
        if may_shed and not direction.rule.delete_molecules:
            self.needs_complexes = True
            gained = (
                len(direction.products) + len(rewrite.deleted) + len(rewrite.consumed_reactants)
            )
            yield Operation(codes.GAINED, 0, gained - len(direction.reactants))

    def _witnesses(self, product: int) -> tuple[list[int], bool]:
        """A hand in each part of a product, and whether no part had to be left out.

        Context beside a cut may be on either side of it, so which match was found says nothing.
        """
        rewrite = self.rewrite
        molecules = [index for index, own in rewrite.product_of.items() if own == product]
        hands, unsure = [], []
        for part in shape_of(rewrite.direction.products[product]).parts:
            index = molecules[part[0]]
            reactant = rewrite.reactant_of.get(index)
            if reactant is None or index in self.choices[reactant].active:
                hands.append(self._molecule(index))
            elif self.choices[reactant].is_cut:
                unsure.append(index)
            else:
                hands.append(reactant)
        return list(dict.fromkeys(hands)) or [self._molecule(unsure[0])], not unsure

    def _filters(self, side: str) -> Iterator[Operation]:
        for each in self.rewrite.direction.filters:
            if each.side == side:
                hand = each.index if side == "reactants" else self._witnesses(each.index)[0][0]
                yield self._require(hand, each.patterns, each.includes)

    def _require(self, hand: int, patterns: Sequence[Complex], matches: bool) -> Operation:
        self.searches_complexes = True
        numbers = []
        for shape in map(shape_of, patterns):
            parts = [shape.only(each) for each in shape.parts]
            searches = [plan_search(each, best_root(each), self.ports, ()) for each in parts]
            numbers.append(self.probes.whole(searches))
        return Operation(codes.REQUIRE, hand, numbers[0], numbers[-1] + 1, matches)

    def _commit(self) -> Iterator[Operation]:
        rewrite = self.rewrite
        yield from (Operation(codes.REMOVE, each) for each in sorted(rewrite.consumed_reactants))
        yield from (Operation(codes.REMOVE, self._molecule(i)) for i in sorted(rewrite.deleted))
        for index in sorted({index for index, _ in rewrite.centre}):
            rows = self.probes.watch(rewrite.before[index].name, self._concern(index))
            self.watched |= {self.probes.watches[row].probe for row in rows}
            if rows:
                yield Operation(codes.WATCH, self._molecule(index), rows.start, rows.stop)
        if rewrite.created or rewrite.deleted:
            yield Operation(codes.WATCH_REST)

    def _concern(self, index: int) -> Concern:
        rewrite = self.rewrite
        before, after = rewrite.before[index], rewrite.after[index]
        rebound = set[Address]().union(*rewrite.broken, *rewrite.formed)
        states, bonds = (
            {site.name for position, site in enumerate(before.sites) if (index, position) in each}
            for each in (rewrite.new_states, rebound)
        )

        def concerns(ends: list[End]) -> bool:
            looks = any(
                (end.state and end.site in states) or (end.bond != EITHER and end.site in bonds)
                for end in ends
            )
            return looks and (self._may_fit(before, ends) or self._may_fit(after, ends))

        return concerns

    def _may_fit(self, molecule: Molecule, ends: list[End]) -> bool:
        """Repeated sites are not judged: the copy that a pattern wants may be another."""
        for site, end in itertools.product(molecule.sites, ends):
            if site.name == end.site and len(self.ports.copies(molecule.name, site.name)) == 1:
                is_open = site.bond == "?" or end.bond == EITHER
                if not is_open and (site.bond is None) != (end.bond == FREE):
                    return False
                if site.state and end.state and site.state != end.state:
                    return False
        return True
