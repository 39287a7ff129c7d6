"""Patterns as plain graphs: counting their embeddings, and planning the kernel's search for one."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

import sympy

from kaimodels.compiler.rewriting import other_ends
from kaimodels.compiler.sitegraph.signatures import Signatures
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Monomer
from kaimodels.model.patterns import Complex
from simulators.sitegraph.program import NONE, SearchStep

MAX_OVERLAPS = 2000
_REMEMBERED = 1 << 14
FREE, BOUND, EITHER = -1, -2, -3


class PatternSite(NamedTuple):
    """What a pattern asks of one site."""

    node: int
    site: str
    state: str | None
    bond: int
    """The index of the site at the other end of its bond; or FREE, BOUND or EITHER."""
    layer: int = 0
    """Sites in different layers are matched independently, and so may be the same site."""


class PatternGraph(NamedTuple):
    monomers: tuple[str, ...]
    ends: tuple[PatternSite, ...]

    @property
    def parts(self) -> list[list[int]]:
        """The nodes of each connected part."""
        return _parts(self)

    @property
    def is_tree(self) -> bool:
        bonded = sum(each.bond >= 0 for each in self.ends)
        return bonded == 2 * len(self.monomers) - 2 and len(self.parts) == 1

    def reached_from(self, root: int) -> dict[int, int]:
        """Each node of the root's part, with the one before it on a shortest path from the root."""
        neighbours: list[list[int]] = [[] for _ in self.monomers]
        for index, each in enumerate(self.ends):
            if each.bond > index:
                neighbours[each.node].append(self.ends[each.bond].node)
                neighbours[self.ends[each.bond].node].append(each.node)
        before, queue = {root: root}, [root]
        for node in queue:  # grows while it is walked
            for other in neighbours[node]:
                if other not in before:
                    before[other] = node
                    queue.append(other)
        return before

    def subgraph(self, nodes: Collection[int]) -> "PatternGraph":
        """The graph on these nodes, which must be whole parts."""
        if list(nodes) == list(range(len(self.monomers))):
            return self
        node_number = {old: new for new, old in enumerate(nodes)}
        kept = [index for index, each in enumerate(self.ends) if each.node in node_number]
        end_number = {old: new for new, old in enumerate(kept)}
        ends = (
            each._replace(node=node_number[each.node], bond=end_number.get(each.bond, each.bond))
            for each in (self.ends[index] for index in kept)
        )
        return PatternGraph(tuple(self.monomers[node] for node in nodes), tuple(ends))


@lru_cache(maxsize=_REMEMBERED)
def _parts(graph: PatternGraph) -> list[list[int]]:
    parts, seen = [], set[int]()
    for node in range(len(graph.monomers)):
        if node not in seen:
            parts.append(sorted(graph.reached_from(node)))
            seen.update(parts[-1])
    return parts


@lru_cache(maxsize=_REMEMBERED)
def graph_of(pattern: Complex) -> PatternGraph:
    """The graph's `ends` are in the order of the molecules' sites."""
    addresses = [(i, j) for i, each in enumerate(pattern.molecules) for j in range(len(each.sites))]
    partner, index_of = other_ends(pattern), {each: i for i, each in enumerate(addresses)}
    open_bonds: dict[object, int] = {None: FREE, "+": BOUND, "?": EITHER}
    ends = []
    for address in addresses:
        site = pattern.molecules[address[0]].sites[address[1]]
        if isinstance(site.bond, tuple):
            raise UnsupportedError(f"{pattern} has two bonds on one site")
        bond = index_of[partner[address]] if address in partner else open_bonds[site.bond]
        ends.append(PatternSite(address[0], site.name, site.state, bond))
    return PatternGraph(tuple(each.name for each in pattern.molecules), tuple(ends))


def embeddings(
    graph: PatternGraph,
    monomers: Mapping[str, Monomer],
    connected: Callable[[PatternGraph], sympy.Expr],
) -> sympy.Expr:
    """A pattern's matches within one complex, from those of `connected` patterns.

    Its parts must take different molecules. So from all pairs of matches of one part and of the
    rest, those that share molecules are taken away: they are matches of the two glued together.
    """
    tried = itertools.count()

    @cache
    def count(whole: PatternGraph) -> sympy.Expr:
        first, *others = whole.parts
        if not others:
            return connected(whole)
        one = whole.subgraph(first)
        rest = whole.subgraph([node for each in others for node in each])
        overlaps: Counter[PatternGraph] = Counter()
        for same in _overlaps(one, rest):
            if next(tried) > MAX_OVERLAPS:
                raise UnsupportedError(
                    f"a pattern's parts can overlap in over {MAX_OVERLAPS:,} ways; state the bonds "
                    "between them, or count its molecules with a quantifier"
                )
            if glued := _glued(one, rest, same, monomers):
                overlaps[glued] += 1
        shared = sympy.Add(*(times * count(each) for each, times in overlaps.items()))
        return sympy.expand(count(one) * count(rest) - shared)

    return count(graph)


def _overlaps(one: PatternGraph, rest: PatternGraph) -> Iterator[dict[int, int]]:
    """Every way in which some nodes of `one` can be nodes of `rest`."""
    options = [
        [None, *(node for node, other in enumerate(rest.monomers) if other == name)]
        for name in one.monomers
    ]
    for choice in itertools.product(*options):
        same = {node: other for node, other in enumerate(choice) if other is not None}
        if same and len(set(same.values())) == len(same):
            yield same


def _glued(
    one: PatternGraph, rest: PatternGraph, same: dict[int, int], monomers: Mapping[str, Monomer]
) -> PatternGraph | None:
    """The two graphs with the nodes in `same` merged; None if no complex could match that."""
    apart = [node for node in range(len(one.monomers)) if node not in same]
    number = same | {node: len(rest.monomers) + i for i, node in enumerate(apart)}
    names = (*rest.monomers, *(one.monomers[node] for node in apart))
    layers = 1 + max((each.layer for each in rest.ends), default=-1)
    ends = list(rest.ends)
    for each in one.ends:
        bond = each.bond + len(rest.ends) if each.bond >= 0 else each.bond
        ends.append(each._replace(node=number[each.node], bond=bond, layer=each.layer + layers))
    single = [each for each in ends if monomers[names[each.node]].sites.count(each.site) == 1]
    for a, b in itertools.combinations(single, 2):
        if a[:2] == b[:2] and _conflict(a, b, ends):
            return None
    return PatternGraph(names, tuple(ends))


def _conflict(a: PatternSite, b: PatternSite, ends: list[PatternSite]) -> bool:
    if a.state and b.state and a.state != b.state:
        return True
    if a.bond >= 0 and b.bond >= 0:
        return ends[a.bond][:2] != ends[b.bond][:2]
    return EITHER not in (a.bond, b.bond) and (a.bond == FREE) != (b.bond == FREE)


@dataclass
class SearchPlan:
    """The steps by which the kernel finds a connected pattern from its root."""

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

    @cache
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
    before, links = graph.reached_from(root), set()
    for node in {*nodes, *(graph.ends[index].node for index in centre)}:
        while node != root:
            links.add((before[node], node))
            node = before[node]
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
