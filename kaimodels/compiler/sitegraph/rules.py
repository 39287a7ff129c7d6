"""How the kernel chooses each reactant of a rule, and the actions that then apply the rule.

As in BioNetGen, matches count once if they agree on what the rule changes; and so a complex in
which it changes nothing, or which it deletes whole, counts once.
"""

import itertools
import operator
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, reduce

import sympy

from kaimodels.compiler.rewriting import Address, Rewrite
from kaimodels.compiler.sitegraph.pattern_graphs import (
    BOUND,
    EITHER,
    PatternGraph,
    SearchPlan,
    graph_of,
    plan_search,
)
from kaimodels.compiler.sitegraph.probes import (
    Probes,
    best_root,
    compared,
    count_in_complex,
    count_through_molecule,
    in_molecule,
    offsets,
)
from kaimodels.compiler.sitegraph.signatures import Signatures
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Observable
from kaimodels.model.formulas import local_calls
from kaimodels.model.patterns import Complex
from simulators.sitegraph import program as opcodes
from simulators.sitegraph.program import Action, Load


@dataclass
class ReactantPlan:
    graph: PatternGraph
    probes: list[int] = field(default_factory=list)
    """One for each connected part in which the rule changes something."""
    searches: list[SearchPlan] = field(default_factory=list)
    """The plans of those parts, and then of the context that must be found beside them."""
    nodes: dict[int, int] = field(default_factory=dict)
    """The node of a match that holds each of the rule's molecules."""
    steps: dict[Address, int] = field(default_factory=dict)
    active: set[int] = field(default_factory=set)
    """The rule's molecules in the parts that it changes."""
    weight: tuple[sympy.Expr, sympy.Expr] | None = None
    """Matches and local rate; None if it is chosen from its probe's list."""
    is_complex: bool = False
    breaks_bond: bool = False


def plan_reactant(
    rewrite: Rewrite,
    reactant: int,
    local: Mapping[str, sympy.Expr],
    observables: Mapping[str, Observable],
    probes: Probes,
    *,
    is_clamp: bool = False,
) -> ReactantPlan:
    pattern, first = rewrite.direction.reactants[reactant], rewrite.first_molecule(reactant)
    graph = graph_of(pattern)
    addresses = [
        (first + i, j) for i, each in enumerate(pattern.molecules) for j in range(len(each.sites))
    ]
    centre = {end for end, address in enumerate(addresses) if address in rewrite.centre}
    deleted = {node for node in range(len(graph.monomers)) if first + node in rewrite.deleted}
    tagged = [node for node, each in enumerate(pattern.molecules) if each.tag in local]
    changed = {*deleted, *tagged, *(graph.ends[end].node for end in centre)}
    if not changed and pattern.tag not in local and is_closed(graph, probes.signatures):
        # Such a complex is known by one of its molecules, if it has no second of that type.
        once = [node for node, name in enumerate(graph.monomers) if graph.monomers.count(name) == 1]
        changed = {0} if is_clamp else set(once[:1])
    active = [part for part in graph.parts if changed & set(part)]
    context = [part for part in graph.parts if part not in active]
    types = [{graph.monomers[node] for node in part} for part in graph.parts]
    may_overlap = sum(map(len, types)) > len(set(graph.monomers))
    tag_count = len(tagged) + (pattern.tag in local)
    if tagged and (tag_count > 1 or len(active) > 1 or pattern.match_once):
        raise UnsupportedError(
            "its rate depends on a tagged molecule and on more of the same complex; tag the whole "
            "complex alone"
        )
    if pattern.match_once and active and may_overlap:
        raise UnsupportedError("MatchOnce leaves open which of its overlapping parts reacts")

    plan = ReactantPlan(graph, active={first + node for part in active for node in part})
    cut = {rewrite.reactant_of[index] for edge in rewrite.broken for index, _ in edge}
    plan.breaks_bond = bool(deleted) or reactant in cut
    needs_context = active and (may_overlap or plan.breaks_bond or tagged)
    searched = active + context if needs_context else active
    for part in searched:
        own = graph.subgraph(part)
        ends = [i for i, each in enumerate(graph.ends) if each.node in part]
        among = [i for i, node in enumerate(part) if node in (tagged or changed)]
        own_centre = [i for i, end in enumerate(ends) if end in centre]
        own_deleted = [i for i, node in enumerate(part) if node in deleted]
        search = plan_search(own, best_root(own, among), probes.signatures, own_centre, own_deleted)
        plan.searches.append(search)
        *_, (node, step) = offsets(plan.searches)
        if len(searched) == 1:  # a lone part has no step that finds its root
            step -= 1
        plan.nodes |= {first + part[own]: node + i for i, own in enumerate(search.nodes)}
        plan.steps |= {addresses[ends[own]]: step + i for own, i in search.step_of.items()}
    plan.probes = [probes.number(each) for each in plan.searches[: len(active)]]

    if tagged:
        molecule = pattern.molecules[tagged[0]]
        rate = local[str(molecule.tag)]
        counts = {
            call: count_through_molecule(observables[call.name], molecule.name, probes)
            for call in local_calls(rate)
        }
        probes.entries[plan.probes[0]].is_watched = True
        plan.weight = in_molecule(plan.probes[0]), rate.xreplace(counts)
        return plan
    for probe in plan.probes:
        probes.entries[probe].is_listed = True
    if context or len(active) > 1 or pattern.match_once or pattern.tag in local:
        rate = local.get(str(pattern.tag), sympy.S.One)
        counts = {c: count_in_complex(observables[c.name], probes) for c in local_calls(rate)}
        ways = sympy.Mul(*map(probes.column, plan.probes))
        if pattern.match_once or context or may_overlap:
            fits = compared(probes.in_complex(graph), ">", 0)
            ways = fits if pattern.match_once else ways * fits
        plan.weight, plan.is_complex = (ways, rate.xreplace(counts)), True
    return plan


def is_closed(graph: PatternGraph, signatures: Signatures) -> bool:
    """Whether a complex that matches can hold no molecule beyond the pattern's."""
    settled = Counter(each[:2] for each in graph.ends if each.bond not in (BOUND, EITHER))
    return len(graph.parts) == 1 and all(
        settled[node, site] == len(signatures.copies(name, site))
        for node, name in enumerate(graph.monomers)
        for site in signatures.bindable[name]
    )


class RuleActions:
    """`attempt` may fail and be undone; `commit` follows if it does not. Needs all probes known."""

    def __init__(
        self, rewrite: Rewrite, plans: list[ReactantPlan], probes: Probes, *, is_forest: bool
    ) -> None:
        self.rewrite, self.plans = rewrite, plans
        self.probes, self.signatures = probes, probes.signatures
        self.loads: list[list[Load]] = [[] for _ in plans]
        self.registers: dict[Hashable, int] = {("reactant", i): i for i in range(len(plans))}
        self.needs_complexes = self.searches_complexes = False
        self.recounted: list[range] = []
        """Rows of the dependencies."""
        self.attempt = [*self._check_reactants_apart(), *self._filters("reactants"), *self._edits()]
        self.attempt += [*self._check_products(is_forest), *self._filters("products")]
        self.commit = list(self._commit())

    def credit(self, monomer: str) -> None:
        """Add actions that credit the event to the molecules of this type that take part."""
        rewrite = self.rewrite
        for reactant, plan in enumerate(self.plans):
            own = [i for i in sorted(plan.active) if rewrite.before[i].name == monomer]
            self.commit += [Action(opcodes.CREDIT, self._molecule(i)) for i in own]
            if not own:
                self.commit.append(Action(opcodes.CREDIT, reactant, True))
        made = (i for i in rewrite.created if rewrite.after[i].name == monomer)
        self.commit += [Action(opcodes.CREDIT, self._molecule(i)) for i in made]

    def _molecule(self, index: int) -> int:
        return self._register(index, index, None)

    def _site(self, address: Address) -> int:
        return self._register(address, address[0], address)

    def _register(self, key: Hashable, molecule: int, address: Address | None) -> int:
        if key not in self.registers:
            self.registers[key] = len(self.registers)
            if (reactant := self.rewrite.reactant_of.get(molecule)) is not None:
                plan = self.plans[reactant]
                step = plan.steps[address] if address else 0
                self.loads[reactant].append(Load(self.registers[key], plan.nodes[molecule], step))
        return self.registers[key]

    def _check_reactants_apart(self) -> Iterator[Action]:
        family = self.signatures.family
        for pair in itertools.combinations(range(len(self.plans)), 2):
            one, other = (self.plans[each].graph for each in pair)
            if any(len(s.monomers) == 1 and is_closed(s, self.signatures) for s in (one, other)):
                may_meet = one.monomers == other.monomers
            else:
                may_meet = family[one.monomers[0]] == family[other.monomers[0]]
                self.needs_complexes |= may_meet
            if may_meet:
                yield Action(opcodes.APART, *pair)

    def _edits(self) -> Iterator[Action]:
        rewrite, signatures = self.rewrite, self.signatures
        for edge in sorted(rewrite.broken, key=sorted):
            yield Action(opcodes.UNBIND, self._site(min(edge)))
        for index in sorted(rewrite.deleted):
            yield Action(opcodes.ISOLATE, self._molecule(index))
        states = dict(rewrite.new_states)
        for index in rewrite.created:
            molecule, used = rewrite.after[index], Counter[str]()
            yield Action(opcodes.CREATE, self._molecule(index), signatures.type_of[molecule.name])
            for position, site in enumerate(molecule.sites):
                place = signatures.copies(molecule.name, site.name)[used[site.name]]
                used[site.name] += 1
                register = self._site((index, position))
                yield Action(opcodes.POINT, register, self._molecule(index), place)
                states[index, position] = site.state
        for (index, position), state in states.items():
            molecule = rewrite.after[index]
            if state:
                number = signatures.state(molecule.name, molecule.sites[position].name, state)
                yield Action(opcodes.SET_STATE, self._site((index, position)), number)
        for edge in sorted(rewrite.formed, key=sorted):
            yield Action(opcodes.BIND, *map(self._site, sorted(edge)))

    def _check_products(self, is_forest: bool) -> Iterator[Action]:
        """A rule fires only where its molecules end up in just the complexes that it shows."""
        rewrite, direction = self.rewrite, self.rewrite.direction
        patterns = (*direction.reactants, *direction.products)
        are_whole = all(len(graph_of(each).parts) == 1 for each in patterns)
        if not are_whole or ((rewrite.broken or rewrite.deleted) and not is_forest):
            firsts = []
            for product in range(len(direction.products)):
                (first, *others), is_complete = self._part_registers(product)
                yield from (Action(opcodes.TOGETHER, first, each) for each in others)
                if not is_complete:
                    yield self._require(first, [direction.products[product]], True)
                firsts.append(first)
                self.needs_complexes |= bool(others) or len(firsts) > 1
            yield from (Action(opcodes.APART, *each) for each in itertools.combinations(firsts, 2))
        may_shed = any(
            not is_closed(self.plans[rewrite.reactant_of[index]].graph, self.signatures)
            for index in rewrite.deleted
        )
        if may_shed and not direction.rule.delete_molecules:
            self.needs_complexes = True
            gone = len(rewrite.deleted) + len(rewrite.consumed_reactants)
            gained = len(direction.products) + gone - len(direction.reactants)
            yield Action(opcodes.GAINED, 0, gained)

    def _part_registers(self, product: int) -> tuple[list[int], bool]:
        """A register for each part of a product, and whether every part has one.

        Context beside a broken bond may be on either side of it, so the match found says nothing.
        """
        rewrite = self.rewrite
        molecules = [index for index, own in rewrite.product_of.items() if own == product]
        registers, unsure = [], []
        for part in graph_of(rewrite.direction.products[product]).parts:
            index = molecules[part[0]]
            reactant = rewrite.reactant_of.get(index)
            if reactant is None or index in self.plans[reactant].active:
                registers.append(self._molecule(index))
            elif self.plans[reactant].breaks_bond:
                unsure.append(index)
            else:
                registers.append(reactant)
        return list(dict.fromkeys(registers)) or [self._molecule(unsure[0])], not unsure

    def _filters(self, side: str) -> Iterator[Action]:
        for each in self.rewrite.direction.filters:
            if each.side == side:
                index = each.index
                register = index if side == "reactants" else self._part_registers(index)[0][0]
                yield self._require(register, each.patterns, each.includes)

    def _require(self, register: int, patterns: Sequence[Complex], matches: bool) -> Action:
        self.searches_complexes = True
        numbers = []
        for graph in map(graph_of, patterns):
            parts = [graph.subgraph(each) for each in graph.parts]
            searches = [plan_search(each, best_root(each), self.signatures, ()) for each in parts]
            numbers.append(self.probes.add_whole(searches))
        return Action(opcodes.REQUIRE, register, numbers[0], numbers[-1] + 1, matches)

    def _commit(self) -> Iterator[Action]:
        rewrite = self.rewrite
        yield from (Action(opcodes.REMOVE, each) for each in sorted(rewrite.consumed_reactants))
        yield from (Action(opcodes.REMOVE, self._molecule(i)) for i in sorted(rewrite.deleted))
        for index in sorted({index for index, _ in rewrite.centre}):
            rows = self._dependencies(index)
            self.recounted.append(rows)
            if rows:
                yield Action(opcodes.RECOUNT, self._molecule(index), rows.start, rows.stop)
        if rewrite.created or rewrite.deleted:
            yield Action(opcodes.RECOUNT_REST)

    def _dependencies(self, index: int) -> range:
        rewrite = self.rewrite
        before, after = rewrite.before[index], rewrite.after[index]
        rebound = set[Address]().union(*rewrite.broken, *rewrite.formed)
        states, bonds = (
            {site.name for position, site in enumerate(before.sites) if (index, position) in each}
            for each in (rewrite.new_states, rebound)
        )
        return self.probes.dependencies.of_change(before, after, states, bonds)


def disturbed(channels: Sequence[RuleActions], probes: Probes) -> list[int]:
    """Per channel, a bit for each in which its firing can change which matches can react."""
    always, users = 0, [0] * len(probes.entries)
    for number, channel in enumerate(channels):
        if channel.searches_complexes or any(len(plan.searches) > 1 for plan in channel.plans):
            always |= 1 << number
        for probe in (probe for plan in channel.plans for probe in plan.probes):
            users[probe] |= 1 << number

    @cache
    def users_of(rows: range) -> int:
        return reduce(operator.or_, (users[probes.dependencies.rows[i].probe] for i in rows), 0)

    def after(fired: RuleActions) -> int:
        rewrite = fired.rewrite
        same_molecules = rewrite.before.keys() == rewrite.after.keys()
        if rewrite.bonds_before != rewrite.bonds_after or not same_molecules:
            return (1 << len(channels)) - 1
        return reduce(operator.or_, map(users_of, fired.recounted), always)

    return list(map(after, channels))
