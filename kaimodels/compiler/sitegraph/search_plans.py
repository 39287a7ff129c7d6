"""Search plans: the steps by which the kernel finds a connected pattern from its root."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import networkx as nx

from kaimodels.compiler.sitegraph.pattern_graphs import (
    BOUND,
    EITHER,
    FREE,
    PatternGraph,
    PatternSite,
)
from kaimodels.compiler.sitegraph.signatures import Signatures
from simulators.sitegraph.program import NONE, SearchStep


@dataclass
class SearchPlan:
    graph: PatternGraph
    nodes: list[int]
    """The pattern's nodes in the order in which they are reached, the root first."""
    steps: list[SearchStep] = field(default_factory=list)
    step_of: dict[int, int] = field(default_factory=dict)
    """The step of each end. The far end of a bond has one only if more is asked of it."""
    entered_by: dict[int, int] = field(default_factory=dict)
    """For each node but the root, its end of the bond that leads to it."""
    deciding: int = 0
    may_repeat: bool = False
    orders: int = 1
    """How many matches each one found stands for, as equal sites are tried in one order only."""

    @property
    def root(self) -> str:
        return self.graph.monomers[self.nodes[0]]

    @property
    def max_matches(self) -> int:
        """An upper bound on the number of matches at one molecule."""
        choices = filter(is_choice, self.steps[: self.deciding])
        return math.prod(each.last_site - each.first_site for each in choices)


def is_choice(step: SearchStep) -> bool:
    return step.led_by == NONE and step.last_site - step.first_site > 1


def plan_search(
    graph: PatternGraph,
    root: int,
    signatures: Signatures,
    centre: Collection[int] | None = None,
    deleted: Collection[int] = (),
) -> SearchPlan:
    """Matches count once if they agree on the ends in `centre` and the nodes `deleted`.

    With no centre, every one counts.
    """
    search, ends = SearchPlan(graph, [root]), graph.ends
    needed = set(range(len(ends))) if centre is None else _needed(graph, root, centre, deleted)
    waiting, run = list(range(len(ends))), 1

    def copies(end: PatternSite) -> range:
        return signatures.copies(graph.monomers[end.node], end.site)

    def priority(index: int) -> tuple[object, ...]:
        # A site with one copy comes first, as it can only fail sooner. Equal ends stay adjacent.
        end = ends[index]
        rank = 0 if len(copies(end)) == 1 else 1 if index in needed else 2
        return rank, end.bond >= 0, end.node, end.layer, end.site, not end.state, repr(end[2:4])

    def add(index: int, led_by: int = NONE) -> None:
        nonlocal run
        end, monomer = ends[index], graph.monomers[ends[index].node]
        competitors = [i for i in search.step_of if _compete(ends[i], end)]
        competitor = search.step_of[competitors[-1]] if competitors else NONE
        is_centre = index in (centre or ())
        is_symmetric = (
            bool(competitors)
            and ends[competitors[-1]] == end
            and not (is_centre or competitors[-1] in (centre or ()))
        )
        run = run + 1 if is_symmetric else 1
        search.orders *= run
        partners, target, opens = _partners(graph, end, signatures), NONE, False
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
        is_deleted = opens and search.nodes[target] in deleted
        if index in needed or is_centre or is_deleted:
            search.deciding = len(search.steps) + 1
            search.may_repeat |= centre is not None and len(copies(end)) > 1 and not is_settling
        search.step_of[index] = len(search.steps)
        search.steps.append(
            SearchStep(
                search.nodes.index(end.node),
                copies(end).start,
                copies(end).stop,
                signatures.state(monomer, end.site, end.state) if end.state else NONE,
                partners.start,
                partners.stop,
                target,
                opens,
                led_by,
                competitor,
                is_symmetric,
                is_centre + 2 * is_deleted,
            )
        )

    while waiting:
        index = min((each for each in waiting if ends[each].node in search.nodes), key=priority)
        waiting.remove(index)
        add(index)
        if (far := ends[index].bond) >= 0:
            waiting.remove(far)
            has_competitor = sum(_compete(each, ends[far]) for each in ends) > 1
            if ends[far].state or has_competitor or far in (centre or ()):
                add(far, search.step_of[index])
    if centre is not None:
        search.orders = 1
    return search


def _needed(
    graph: PatternGraph, root: int, centre: Collection[int], nodes: Collection[int]
) -> set[int]:
    """The centre's ends, and those of the bonds on a path to each of its molecules."""
    paths = nx.shortest_path(graph.multigraph, root)
    goals = {*nodes, *(graph.ends[index].node for index in centre)}
    links = {pair for goal in goals for pair in nx.utils.pairwise(paths[goal])}
    bonds = {
        (each.node, graph.ends[each.bond].node): index
        for index, each in enumerate(graph.ends)
        if each.bond >= 0
    }
    found = {*centre, *(bonds[link] for link in links)}
    return found | {graph.ends[index].bond for index in found if graph.ends[index].bond >= 0}


def _compete(a: PatternSite, b: PatternSite) -> bool:
    return (a.node, a.site, a.layer) == (b.node, b.site, b.layer)


def _partners(graph: PatternGraph, end: PatternSite, signatures: Signatures) -> range:
    if end.bond >= 0:
        other = graph.ends[end.bond]
        return signatures.ports(graph.monomers[other.node], other.site)
    every = len(signatures.ends)
    return {FREE: range(1), BOUND: range(1, every), EITHER: range(every)}[end.bond]
