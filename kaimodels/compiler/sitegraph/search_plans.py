"""Ordering the steps by which the kernel finds a connected pattern from its root."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import networkx as nx

from kaimodels.compiler.sitegraph.pattern_graphs import BOUND, EITHER, FREE, End, Shape
from kaimodels.compiler.sitegraph.signatures import Ports
from simulators.sitegraph.program import NONE, Step


@dataclass
class Search:
    shape: Shape
    nodes: list[int]
    """The shape's nodes in the order in which they are met, the root first."""
    steps: list[Step] = field(default_factory=list)
    step_of: dict[int, int] = field(default_factory=dict)
    """By end. The far end of a bond needs none unless something more is asked of it."""
    entered_by: dict[int, int] = field(default_factory=dict)
    """For each node but the root, its end of the bond that leads to it."""
    deciding: int = 0
    may_repeat: bool = False
    orders: int = 1
    """How many matches each one found stands for, as equal sites are tried in one order only."""

    @property
    def root(self) -> str:
        return self.shape.monomers[self.nodes[0]]

    @property
    def most(self) -> int:
        """No molecule has more matches."""
        choices = filter(is_choice, self.steps[: self.deciding])
        return math.prod(each.last_site - each.first_site for each in choices)


def is_choice(step: Step) -> bool:
    return step.led_by == NONE and step.last_site - step.first_site > 1


def plan_search(
    shape: Shape,
    root: int,
    ports: Ports,
    centre: Collection[int] | None = None,
    singled_out: Collection[int] = (),
) -> Search:
    """Matches count once if they agree on the ends in `centre` and the nodes `singled_out`.

    With no centre, every one counts.
    """
    search, ends = Search(shape, [root]), shape.ends
    needed = set(range(len(ends))) if centre is None else _needed(shape, root, centre, singled_out)
    waiting, run = list(range(len(ends))), 1

    def copies(end: End) -> range:
        return ports.copies(shape.monomers[end.node], end.site)

    def urgency(index: int) -> tuple[object, ...]:
        # What leaves no choice can only end a search sooner. Equal ends come one after the other.
        end = ends[index]
        rank = 0 if len(copies(end)) == 1 else 1 if index in needed else 2
        return rank, end.bond >= 0, end.node, end.layer, end.site, not end.state, repr(end[2:4])

    def add(index: int, led_by: int = NONE) -> None:
        nonlocal run
        end, monomer = ends[index], shape.monomers[ends[index].node]
        rivals = [i for i in search.step_of if _are_rivals(ends[i], end)]
        rival = search.step_of[rivals[-1]] if rivals else NONE
        is_centre = index in (centre or ())
        follows = (
            bool(rivals)
            and ends[rivals[-1]] == end
            and not (is_centre or rivals[-1] in (centre or ()))
        )
        run = run + 1 if follows else 1
        search.orders *= run
        partners, target, opens = _partners(shape, end, ports), NONE, False
        if end.bond >= 0 and led_by == NONE:
            other = ends[end.bond].node
            if opens := other not in search.nodes:
                search.nodes.append(other)
                search.entered_by[other] = end.bond
            target = search.nodes.index(other)
            # One end of a bond settles the other.
            is_settling = is_centre or end.bond in (centre or ())
        else:
            is_settling = is_centre or led_by != NONE
        is_singled_out = opens and search.nodes[target] in singled_out
        if index in needed or is_centre or is_singled_out:
            search.deciding = len(search.steps) + 1
            search.may_repeat |= centre is not None and len(copies(end)) > 1 and not is_settling
        search.step_of[index] = len(search.steps)
        search.steps.append(
            Step(
                search.nodes.index(end.node),
                copies(end).start,
                copies(end).stop,
                ports.state(monomer, end.site, end.state) if end.state else NONE,
                partners.start,
                partners.stop,
                target,
                opens,
                led_by,
                rival,
                follows,
                is_centre + 2 * is_singled_out,
            )
        )

    while waiting:
        index = min((each for each in waiting if ends[each].node in search.nodes), key=urgency)
        waiting.remove(index)
        add(index)
        if (far := ends[index].bond) >= 0:
            waiting.remove(far)
            has_rival = sum(_are_rivals(each, ends[far]) for each in ends) > 1
            if ends[far].state or has_rival or far in (centre or ()):
                add(far, search.step_of[index])
    if centre is not None:
        search.orders = 1
    return search


def _needed(shape: Shape, root: int, centre: Collection[int], nodes: Collection[int]) -> set[int]:
    """The centre's ends, and those of the bonds on a way to each of its molecules."""
    ways = nx.shortest_path(shape.graph, root)
    goals = {*nodes, *(shape.ends[index].node for index in centre)}
    links = {pair for goal in goals for pair in nx.utils.pairwise(ways[goal])}
    bonds = {
        (each.node, shape.ends[each.bond].node): index
        for index, each in enumerate(shape.ends)
        if each.bond >= 0
    }
    found = {*centre, *(bonds[link] for link in links)}
    return found | {shape.ends[index].bond for index in found if shape.ends[index].bond >= 0}


def _are_rivals(a: End, b: End) -> bool:
    return (a.node, a.site, a.layer) == (b.node, b.site, b.layer)


def _partners(shape: Shape, end: End, ports: Ports) -> range:
    if end.bond >= 0:
        other = shape.ends[end.bond]
        return ports.ports(shape.monomers[other.node], other.site)
    every = len(ports.ends)
    return {FREE: range(1), BOUND: range(1, every), EITHER: range(every)}[end.bond]
