"""Fewer nodes: enzymes without their complexes, ladders as one level, and like states as one."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import networkx as nx

from kaimodels.graphs.feedback.amounts import Amounts, Variable
from kaimodels.graphs.feedback.steps import Factor, Step

A_DOZEN = 12
"""About as many nodes as a diagram should have."""


def conversions(variable: Variable, steps: Iterable[Step]) -> nx.Graph:
    """The variable's states, joined where a step turns one into the other."""
    graph = nx.empty_graph(variable.states)
    for step in steps:
        moved = [state for state in step.changes if state in variable.states]
        graph.add_edges_from(
            (a, b) for a in moved for b in moved if step.changes[a] < 0 < step.changes[b]
        )
    return graph


def is_conserved(states: Collection[str], steps: Iterable[Step]) -> bool:
    return not any(sum(n for name, n in each.changes.items() if name in states) for each in steps)


def ladder_of(amounts: Amounts, variable: Variable, steps: Sequence[Step]) -> list[str] | None:
    """The states of a conserved variable if they lie in a row, from the end where it starts.

    Of two states, the one that acts on others comes last, so that it names the node.
    """
    graph = conversions(variable, steps)
    ends = [state for state, degree in graph.degree if degree == 1]
    if not is_conserved(variable.states, steps) or len(ends) != 2 or not nx.is_tree(graph):
        return None
    foreign = (each for each in steps if not each.changes.keys() <= variable.states.keys())
    acting = {name for step in foreign for f in step.factors for name in f.amounts if name in ends}
    if len(graph) == 2 and len(acting) == 1:
        return sorted(ends, key=acting.__contains__)
    parts = (each for seed in amounts.reach.has_started for each in amounts.reach.parts(seed))
    start = next((variable.name(p.needs) for p in parts if p.block == variable.block), None)
    return list(nx.shortest_path(graph, *(ends[::-1] if start == ends[1] else ends)))


def two_forms(
    totals: Collection[str], steps: Sequence[Step], acting: Collection[str]
) -> Iterator[list[str]]:
    """Pairs of monomers that only turn into each other. One that acts on others comes first."""
    for name in totals:
        own = [each.changes for each in steps if name in each.changes]
        forms = [each for each in totals if own and each in own[0]]
        if forms[1:] == [name]:
            changes = [each.changes for each in steps if each.changes.keys() & forms]
            if all(e.keys() == set(forms) and not sum(e.values()) for e in changes):
                yield forms if forms[0] in acting and name not in acting else forms[::-1]


def widened(factor: Factor, ladders: Iterable[list[str]]) -> Factor:
    """Rungs that a molecule cannot be on count as the nearest that it can.

    It cannot climb onto them, so climbing must not seem to take it out of the rule's reach.
    """
    for ladder in ladders:
        if factor.impossible and factor.impossible[0] in ladder:
            possible = [i for i, state in enumerate(ladder) if state not in factor.impossible]
            nearest = (min(possible, key=lambda j: abs(i - j)) for i in range(len(ladder)))
            states = (
                s for s, j in zip(ladder, nearest, strict=True) if ladder[j] in factor.amounts
            )
            return factor._replace(amounts=tuple(states), impossible=())
    return factor


def lumps_of(
    variable: Variable, steps: Sequence[Step], observed: Iterable[Collection[str]]
) -> Iterator[list[str]]:
    """States that turn into each other, and that no observable and no other site tells apart."""
    foreign = (each for each in steps if not each.changes.keys() <= variable.states.keys())
    readers = [*observed, *(f.amounts for step in foreign for f in step.factors if not f.is_spent)]
    seen_by = {state: [state in each for each in readers] for state in variable.states}
    graph = conversions(variable, steps)
    graph.remove_edges_from([(a, b) for a, b in graph.edges if seen_by[a] != seen_by[b]])
    for group in nx.connected_components(graph):
        if len(group) > 1:
            yield [state for state in variable.states if state in group]


def enzyme_complexes(
    amounts: Amounts, steps: Sequence[Step], read: Collection[str], varying: Collection[str]
) -> set[str]:
    """Bonds that only lead to a change in one partner, and leave the other as it was.

    In a small model one stays if something else can hold its enzyme, as that may be the point.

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
    if (
        len({name for each in steps for name in each.changes if name not in amounts.variable_of})
        > A_DOZEN
    ):
        return set(enzymes)
    return {bond for bond, end in enzymes.items() if set(amounts.bonds_at(end)) <= enzymes.keys()}


def _needs(factor: Factor, bond: str) -> bool:
    return bond in factor.amounts and not factor.free


def without_bonds(factors: Iterable[Factor], bonds: Collection[str]) -> tuple[Factor, ...]:
    fewer = (
        (each, each._replace(amounts=tuple(a for a in each.amounts if a not in bonds)))
        for each in factors
    )
    return tuple(new for old, new in fewer if new.amounts or not old.amounts)


def as_catalysts(amounts: Amounts, steps: Sequence[Step], bonds: set[str]) -> Iterator[Step]:
    """Binding and the change that follows become one step."""
    for step in steps:
        if not (own := bonds & step.changes.keys()):
            yield replace(step, factors=without_bonds(step.factors, bonds))
            continue
        bond = own.pop()
        if not (changes := {name: n for name, n in step.changes.items() if name != bond}):
            continue
        for binding in (each for each in steps if each.changes.get(bond, 0) > 0):
            factors = _intersected(amounts, without_bonds([*binding.factors, *step.factors], bonds))
            if factors is not None:
                factors = tuple(f._replace(is_spent=_is_used(amounts, f, changes)) for f in factors)
                yield Step(binding.direction, binding.roots, factors, changes, (step.direction,))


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
