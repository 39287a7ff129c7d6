"""Patterns as plain graphs, and counting the embeddings of one that is not connected."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from typing import NamedTuple

import networkx as nx
import sympy

from kaimodels.compiler.rewriting import bonds_in
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Monomer
from kaimodels.model.patterns import Complex

MAX_OVERLAPS = 2000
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
    def multigraph(self) -> nx.MultiGraph:
        graph = nx.empty_graph(len(self.monomers), nx.MultiGraph)
        bonded = (each for index, each in enumerate(self.ends) if each.bond > index)
        graph.add_edges_from((each.node, self.ends[each.bond].node) for each in bonded)
        return graph

    @property
    def parts(self) -> list[list[int]]:
        """The nodes of each connected part."""
        return sorted(sorted(each) for each in nx.connected_components(self.multigraph))

    @property
    def is_tree(self) -> bool:
        return bool(nx.is_tree(self.multigraph))

    def subgraph(self, nodes: Collection[int]) -> "PatternGraph":
        """The graph on these nodes, which must be whole parts."""
        node_number = {old: new for new, old in enumerate(nodes)}
        kept = [index for index, each in enumerate(self.ends) if each.node in node_number]
        end_number = {old: new for new, old in enumerate(kept)}
        ends = (
            each._replace(node=node_number[each.node], bond=end_number.get(each.bond, each.bond))
            for each in (self.ends[index] for index in kept)
        )
        return PatternGraph(tuple(self.monomers[node] for node in nodes), tuple(ends))


def graph_of(pattern: Complex) -> PatternGraph:
    """The graph's `ends` are in the order of the molecules' sites."""
    addresses = [(i, j) for i, each in enumerate(pattern.molecules) for j in range(len(each.sites))]
    partner = {a: b for edge in bonds_in(pattern) for a, b in itertools.permutations(edge)}
    open_bonds: dict[object, int] = {None: FREE, "+": BOUND, "?": EITHER}
    ends = []
    for address in addresses:
        site = pattern.molecules[address[0]].sites[address[1]]
        if isinstance(site.bond, tuple):
            raise UnsupportedError(f"{pattern} has two bonds on one site")
        bond = addresses.index(partner[address]) if address in partner else open_bonds[site.bond]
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
        ends.append(
            PatternSite(number[each.node], each.site, each.state, bond, each.layer + layers)
        )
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
