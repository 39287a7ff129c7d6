"""Model reduction: enzymes without their complexes, ladders as one level, and lumped states.

A ladder is a row of states that turn only into their neighbours, such as phosphorylation levels.
"""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import networkx as nx

from kaimodels.compiler.contacts import End
from kaimodels.graphs.feedback.amounts import (
    Amounts,
    Reachability,
    Variable,
    agent_patterns,
    free_name,
    total_name,
)
from kaimodels.graphs.feedback.preprocessing import Rates, live_parts, needs_any
from kaimodels.graphs.feedback.steps import (
    Factor,
    PatternAmount,
    ReactionStep,
    pattern_amount,
    steps_of,
)
from kaimodels.model.plain import PlainModel

TARGET_NODES = 12
"""About as many nodes as a diagram should have."""


@dataclass(frozen=True, eq=False)
class Node:
    name: str
    kind: str
    """One of total, state, level, bond, free and formula."""
    weights: dict[str, int]
    """Its value is this sum of amounts."""
    moves: tuple[dict[str, int], ...]
    """The changes of amounts that each raise it by one."""

    def change_by(self, step: ReactionStep) -> int:
        return sum(n * self.weights.get(amount, 0) for amount, n in step.changes.items())

    @property
    def amounts(self) -> set[str]:
        return set(self.weights).union(*self.moves)


class Scheme:
    """The reduced model: a few nodes, and the steps between them."""

    def __init__(self, model: PlainModel, rates: Rates, unfolded: Collection[str] = ()) -> None:
        """`unfolded` names the levels to show state by state, and the free sites to show."""
        self.model = model
        self.live = live_parts(model, rates.disabled)
        _, rewrites, absent = self.live
        read = [each for name in rates.observables for each in model.observables[name].patterns]
        self.amounts = amounts = Amounts(Reachability(model, self.live, read))
        self._fixed = self._fixed_amounts()
        steps = [self._unfixed(step) for each in rewrites for step in steps_of(amounts, each)]
        observed = {
            name: [
                match
                for p in observable.patterns
                if not needs_any(p, absent) and (match := pattern_amount(amounts, p))
            ]
            for name, observable in model.observables.items()
        }
        found = (_ladder_of(amounts, each, steps) for each in amounts.variables)
        self.ladders = [each for each in found if each and _level_name(each) not in unfolded]
        steps = [replace(each, factors=self._filled(each.factors)) for each in steps]
        in_rates = [f for name in rates.observables for m in observed[name] for f in m.factors]
        named = {amount for each in in_rates if not each.free for amount in each.amounts}
        self.hidden = _enzyme_complexes(amounts, steps, named, rates.varying)
        self.steps = list(_as_catalysts(amounts, steps, self.hidden))
        self.conserved = {
            m for m in model.monomers if _is_conserved(amounts.parts_of_total(m), self.steps)
        }
        self.observed = {
            name: [
                PatternAmount(root, _without_bonds(self._filled(factors), self.hidden))
                for root, factors in observed[name]
            ]
            for name in rates.observables
        }
        self.pools = self._shared_sites(unfolded)
        self.lumps: list[list[str]] = []
        self.nodes = list(self._nodes())
        readers = [
            {a for m in each for f in m.factors for a in f.amounts} for each in observed.values()
        ]
        for variable in sorted(amounts.variables, key=lambda each: -len(each.states)):
            is_ladder = any(each[0] in variable.states for each in self.ladders)
            is_large = len(variable.states) > TARGET_NODES / 2
            if len(self.nodes) >= TARGET_NODES and is_large and not is_ladder:
                self.lumps += _lumps_of(variable, self.steps, readers)
                self.nodes = list(self._nodes())

    def is_pool(self, factor: Factor) -> bool:
        """Whether the factor is a free site that has a node of its own."""
        return factor.free is not None and factor.amounts == self.pools.get(factor.free)

    def read_by(self, factor: Factor) -> Collection[str]:
        if factor.free and self.is_pool(factor):
            return [free_name(factor.free)]
        return factor.amounts or self.amounts.parts_of_total(factor.monomer)

    def _filled(self, factors: Iterable[Factor]) -> tuple[Factor, ...]:
        return tuple(_fill_impossible(each, self.ladders) for each in factors)

    def _fixed_amounts(self) -> set[str]:
        fixed = set()
        for initial in self.model.initials:
            if initial.fixed and len(initial.pattern.molecules) == 1:
                (agent,) = agent_patterns(initial.pattern)
                view, own = agent.view, self.amounts.variables_of(agent.monomer)
                fixed |= {total_name(agent.monomer)} | {free_name(slot.end) for slot in view}
                fixed |= {own[0].name(view)} if len(own) == 1 else set()
        return fixed

    def _unfixed(self, step: ReactionStep) -> ReactionStep:
        """Nothing changes a fixed species, and no bond depletes it."""
        factors = (f for f in step.factors if not (f.free and free_name(f.free) in self._fixed))
        changes = {name: n for name, n in step.changes.items() if name not in self._fixed}
        return replace(step, factors=tuple(factors), changes=changes)

    def _shared_sites(self, unfolded: Collection[str]) -> dict[End, tuple[str, ...]]:
        """The sites for which several bonds compete, with those bonds."""
        matches = [each for own in self.observed.values() for each in own]
        return {
            factor.free: factor.amounts
            for factors in (*(s.factors for s in self.steps), *(m.factors for m in matches))
            for factor in factors
            if factor.free and (len(set(factor.amounts)) > 1 or free_name(factor.free) in unfolded)
            if set(factor.amounts) == set(self.amounts.bonds_at(factor.free)) - self.hidden
        }

    def _nodes(self) -> Iterator[Node]:
        """Amounts that every step changes alike are one node."""
        alike: dict[object, Node] = {}
        for node in self._candidates():
            if any(changes := tuple(map(node.change_by, self.steps))):
                key = changes if len(node.moves) == 1 else node.name
                twin = alike.get(key)
                alike[key] = replace(twin, moves=(twin.moves[0] | node.moves[0],)) if twin else node
        yield from alike.values()
        for end in self.pools:
            yield Node(free_name(end), "free", {}, ({free_name(end): 1},))

    def _acting(self) -> set[str]:
        """The amounts that are read by a rate, or by a step that leaves them as they are."""
        factors = [f for step in self.steps for f in step.factors if not f.is_consumed]
        factors += [f for own in self.observed.values() for match in own for f in match.factors]
        return {amount for each in factors for amount in self.read_by(each)}

    def _candidates(self) -> Iterator[Node]:
        def plain(name: str, kind: str) -> Node:
            return Node(name, kind, {name: 1}, ({name: 1},))

        totals = [total_name(monomer) for monomer in self.model.monomers]
        other_form = dict(_interconverting(totals, self.steps, self._acting()))
        for name in totals:
            if name in other_form:
                yield Node(name, "total", {name: 1}, ({name: 1, other_form[name]: -1},))
            elif name not in other_form.values():
                yield plain(name, "total")
        yield from (plain(bond, "bond") for bond in self.amounts.bonds)
        for ladder in self.ladders:
            rungs = tuple({low: -1, high: 1} for low, high in itertools.pairwise(ladder))
            weights = {state: height for height, state in enumerate(ladder)}
            yield Node(_level_name(ladder), "level" if len(rungs) > 1 else "state", weights, rungs)
        for lump in self.lumps:
            yield Node(" + ".join(lump), "state", dict.fromkeys(lump, 1), ({lump[0]: 1},))
        grouped = {state for group in (*self.ladders, *self.lumps) for state in group}
        yield from (plain(s, "state") for s in self.amounts.variable_of if s not in grouped)


def _level_name(ladder: list[str]) -> str:
    return ladder[1] if len(ladder) == 2 else f"{ladder[0]} … {ladder[-1]}"


def _conversions(variable: Variable, steps: Iterable[ReactionStep]) -> nx.Graph:
    """The variable's states, joined where a step turns one into the other."""
    graph = nx.empty_graph(variable.states)
    for step in steps:
        moved = [state for state in step.changes if state in variable.states]
        graph.add_edges_from(
            (a, b) for a in moved for b in moved if step.changes[a] < 0 < step.changes[b]
        )
    return graph


def _is_conserved(states: Collection[str], steps: Iterable[ReactionStep]) -> bool:
    return not any(sum(n for name, n in each.changes.items() if name in states) for each in steps)


def _ladder_of(
    amounts: Amounts, variable: Variable, steps: Sequence[ReactionStep]
) -> list[str] | None:
    """The states of a conserved variable if they lie in a row, from the end where it starts.

    Of two states, the one that acts on others comes last, so that it names the node.
    """
    graph = _conversions(variable, steps)
    ends = [state for state, degree in graph.degree if degree == 1]
    if not _is_conserved(variable.states, steps) or len(ends) != 2 or not nx.is_tree(graph):
        return None
    foreign = (each for each in steps if not each.changes.keys() <= variable.states.keys())
    acting = {name for step in foreign for f in step.factors for name in f.amounts if name in ends}
    if len(graph) == 2 and len(acting) == 1:
        return sorted(ends, key=acting.__contains__)
    parts = (each for seed in amounts.reach.initial_agents for each in amounts.reach.parts(seed))
    start = next((variable.name(p.needs) for p in parts if p.block == variable.block), None)
    return list(nx.shortest_path(graph, *(ends[::-1] if start == ends[1] else ends)))


def _interconverting(
    totals: Collection[str], steps: Sequence[ReactionStep], acting: Collection[str]
) -> Iterator[list[str]]:
    """Pairs of monomers that only turn into each other. One that acts on others comes first."""
    for name in totals:
        own = [each.changes for each in steps if name in each.changes]
        forms = [each for each in totals if own and each in own[0]]
        if forms[1:] == [name]:
            changes = [each.changes for each in steps if each.changes.keys() & forms]
            if all(e.keys() == set(forms) and not sum(e.values()) for e in changes):
                yield forms if forms[0] in acting and name not in acting else forms[::-1]


def _fill_impossible(factor: Factor, ladders: Iterable[list[str]]) -> Factor:
    """Let each state of a ladder that the factor rules out count as the nearest possible one.

    A molecule cannot step onto those, so stepping must not seem to take it out of the rule's reach.
    """
    for ladder in ladders:
        if factor.impossible and factor.impossible[0] in ladder:
            possible = [i for i, state in enumerate(ladder) if state not in factor.impossible]
            nearest = (min(possible, key=lambda j: abs(i - j)) for i in range(len(ladder)))
            states = (ladder[i] for i, j in enumerate(nearest) if ladder[j] in factor.amounts)
            return factor._replace(amounts=tuple(states), impossible=())
    return factor


def _lumps_of(
    variable: Variable, steps: Sequence[ReactionStep], observed: Iterable[Collection[str]]
) -> Iterator[list[str]]:
    """States that turn into each other, and that no observable and no other site tells apart."""
    foreign = (each for each in steps if not each.changes.keys() <= variable.states.keys())
    modifiers = (f.amounts for step in foreign for f in step.factors if not f.is_consumed)
    readers = [*observed, *modifiers]
    seen_by = {state: [state in each for each in readers] for state in variable.states}
    graph = _conversions(variable, steps)
    graph.remove_edges_from([(a, b) for a, b in graph.edges if seen_by[a] != seen_by[b]])
    for group in nx.connected_components(graph):
        if len(group) > 1:
            yield [state for state in variable.states if state in group]


def _enzyme_complexes(
    amounts: Amounts, steps: Sequence[ReactionStep], read: Collection[str], varying: Collection[str]
) -> set[str]:
    """Bonds that only lead to a change in one partner, and leave the other as it was.

    In a small model one stays if something else binds its enzyme, as competition may matter.

    Args:
        read: the amounts that rate formulas read.
        varying: the directions whose rates are no constants.
    """
    enzymes = {}
    for bond, ends in amounts.bonds.items():
        own = [s for s in steps if bond in s.changes or any(_needs(f, bond) for f in s.factors)]
        others = [(s, name) for s in own for name in s.changes if name != bond]
        changed = {monomer for _, name in others for monomer in amounts.monomers_in(name)}
        unchanged = [end for end in ends if end[0] not in changed]
        if (
            len(unchanged) == 1
            and bond not in read
            and all(bond in each.changes and each.direction.name not in varying for each in own)
            and all(s.changes[bond] == -1 and name not in amounts.bonds for s, name in others)
        ):
            enzymes[bond] = unchanged[0]
    changing = {name for each in steps for name in each.changes if name not in amounts.variable_of}
    if len(changing) > TARGET_NODES:
        return set(enzymes)
    return {bond for bond, end in enzymes.items() if set(amounts.bonds_at(end)) <= enzymes.keys()}


def _needs(factor: Factor, bond: str) -> bool:
    return bond in factor.amounts and not factor.free


def _without_bonds(factors: Iterable[Factor], bonds: Collection[str]) -> tuple[Factor, ...]:
    left = ((each, tuple(a for a in each.amounts if a not in bonds)) for each in factors)
    return tuple(each._replace(amounts=own) for each, own in left if own or not each.amounts)


def _as_catalysts(
    amounts: Amounts, steps: Sequence[ReactionStep], bonds: set[str]
) -> Iterator[ReactionStep]:
    """Binding and the change that follows become one step."""
    for step in steps:
        if not (own := bonds & step.changes.keys()):
            yield replace(step, factors=_without_bonds(step.factors, bonds))
            continue
        bond = own.pop()
        if not (changes := {name: n for name, n in step.changes.items() if name != bond}):
            continue
        for binding in (each for each in steps if each.changes.get(bond, 0) > 0):
            joint = _intersected(amounts, _without_bonds([*binding.factors, *step.factors], bonds))
            if joint is not None:
                used = tuple(f._replace(is_consumed=_is_used(amounts, f, changes)) for f in joint)
                yield replace(binding, factors=used, changes=changes, later=(step.direction,))


def _is_used(amounts: Amounts, factor: Factor, changes: dict[str, int]) -> bool:
    if factor.amounts and not factor.free:
        return any(changes.get(each, 0) < 0 for each in factor.amounts)
    return sum(changes.get(each, 0) for each in amounts.parts_of_total(factor.monomer)) < 0


def _intersected(amounts: Amounts, factors: Sequence[Factor]) -> tuple[Factor, ...] | None:
    """One factor for each variable; None if they contradict each other."""
    joint: dict[object, Factor] = {}
    for each in factors:
        key = amounts.variable_of.get(each.amounts[0], each) if each.amounts else each.monomer
        common = Counter(joint.get(key, each).amounts) & Counter(each.amounts)
        if each.amounts and not common:
            return None
        joint[key] = each._replace(amounts=tuple(common.elements()))
    return tuple(joint.values())
