"""A signed graph, with its first loop as a ring and all else placed round and within it."""

import itertools
from collections.abc import Collection
from typing import Any

import networkx as nx
import numpy as np

from kaimodels.graphs.annotations import marked_loops, pairs_of
from kaimodels.graphs.geometry import Layout, bezier, left_of, size_of
from kaimodels.graphs.routing import route
from simulators.arrays import Floats

_ROOM = np.array([0.6, 0.5])
"""Between two boxes, for an arrow."""
_SHAPES = ((1.2, 0), (2.6, 0), (1.2, 0.5), (2.2, 0.25), (0.9, 0.9), (3, 0.25))
"""Rings to try: the room between boxes, and how much an arc grows for each node beside it."""
_PLACINGS, _ROUNDS = 280, 3
"""All tries together place a node about so many times."""
_ON_THE_RING, _SIZE = 6.0, 2.0


def ring_layout(graph: nx.MultiDiGraph) -> Layout:
    sizes = {node: size_of(graph, node) for node in graph}
    ring = max((each["nodes"] for each in marked_loops(graph)), key=len, default=list(graph)[:1])
    arcs = [(a, b) for a, b in pairs_of(ring) if a != b]
    simple, loose = _weighted(graph, arcs), graph.nodes - ring
    beside = np.array([len(loose & {*simple[a]} & {*simple[b]}) for a, b in arcs])
    generator, tries = np.random.default_rng(0), []
    count = min(5 * len(loose), _PLACINGS // (_ROUNDS * len(loose))) if loose else 0
    for roominess, stretch in itertools.islice(itertools.cycle(_SHAPES), max(1, count)):
        angles = 2 * np.pi * (1 + stretch * beside) / (1 + stretch * beside).sum()
        fixed = _ring(ring, angles, sizes, roominess)
        bends = dict(zip(arcs, np.minimum(0.42, 0.9 * np.tan(angles / 4)), strict=True))
        rim = [
            bezier(
                [fixed[a], (fixed[a] + fixed[b]) / 2 + by * left_of(fixed[b] - fixed[a]), fixed[b]],
                9,
            )
            for (a, b), by in bends.items()
        ]
        tries.append((*_settled(simple, sizes, fixed, np.reshape(rim, (-1, 2)), generator), bends))
    _, places, bends = min(tries, key=lambda each: each[0])
    layout = Layout(places, sizes=sizes)
    route(graph, layout, bends)
    return layout


def _weighted(graph: nx.MultiDiGraph, arcs: Collection[tuple[str, str]]) -> nx.Graph:
    """Linked nodes, by how much it matters that their link is short and uncrossed."""
    looped = {pair for loop in marked_loops(graph) for pair in pairs_of(loop["nodes"])}
    simple = nx.empty_graph(graph.nodes)
    for a, b, sign in graph.edges(data="sign"):
        if a != b:
            weight = (
                _ON_THE_RING
                if (a, b) in arcs
                else 1.2
                if (a, b) in looped
                else 0.7
                if sign
                else 0.3
            )
            simple.add_edge(a, b, weight=weight + simple.get_edge_data(a, b, {}).get("weight", 0))
    return simple


def _ring(
    ring: list[str], arcs: Floats, sizes: dict[str, Floats], roominess: float
) -> dict[str, Floats]:
    """Clockwise from the top, on an ellipse, with these angles between the nodes."""
    if len(ring) < 2:
        return {node: np.zeros(2) for node in ring}
    angles = (np.pi if len(ring) == 2 else np.pi / 2) - np.cumsum(arcs) + arcs
    points = np.column_stack([1.35 * np.cos(angles), np.sin(angles)])
    scale = max(
        (((sizes[a] + sizes[b]) / 2 + roominess * _ROOM) / (abs(p - q) + 1e-9)).min()
        for (a, p), (b, q) in itertools.combinations(zip(ring, points, strict=True), 2)
    )
    return dict(zip(ring, max(scale, 0.6) * points, strict=True))


def _settled(
    simple: nx.Graph,
    sizes: dict[str, Floats],
    fixed: dict[str, Floats],
    rim: Floats,
    generator: Any,
) -> tuple[float, dict[str, Floats]]:
    """Each loose node in turn moves to its best place, clear of the rim. Returns the cost too."""
    places, loose = dict(fixed), [node for node in simple if node not in fixed]
    costs: dict[str, float] = {}
    starts_within = generator.random() < 0.6
    for turn in range(_ROUNDS):
        waiting = [loose[index] for index in generator.permutation(len(loose))]
        while waiting:
            waiting.remove(node := max(waiting, key=lambda n: any(m in places for m in simple[n])))
            old = places.pop(node, None)
            corners = np.array(list(places.values()))
            reach = sizes[node] + np.max(list(sizes.values()), axis=0) / 2 + 2 * _ROOM
            reach *= turn > 0 or not starts_within or len(fixed) < 3
            options = generator.uniform(corners.min(0) - reach, corners.max(0) + reach, (150, 2))
            if old is not None:
                options = np.vstack([options, old, old + generator.normal(0, 0.2, (40, 2))])
            cost = _cost(simple, sizes, places, node, options)
            cost += 100 * (abs(options[:, None] - rim) < sizes[node] / 2 + 0.25).all(axis=2).any(
                axis=1
            )
            places[node], costs[node] = options[cost.argmin()], float(cost.min())
    extent = np.ptp(list(places.values()), axis=0).sum() if places else 0
    return sum(costs.values()) + _SIZE * extent, {node: places[node] for node in simple}


def _cost(
    simple: nx.Graph, sizes: dict[str, Floats], places: dict[str, Floats], node: str, at: Floats
) -> Floats:
    """Overlaps are worst; then edges through boxes; then crossings, and long edges."""
    names = list(places)
    centres, extents = np.array(list(places.values())), np.array([sizes[n] for n in names])
    needed = (extents + sizes[node]) / 2 + _ROOM
    cost = 200 * np.clip(1 - (abs(at[:, None] - centres) / needed).max(axis=2), 0, 1).sum(axis=1)
    cost += 0.15 * ((at - centres.mean(axis=0)) ** 2).sum(axis=1)
    edges = [(a, b) for a, b in simple.edges if a in places and b in places]
    weights = np.array([simple.edges[each]["weight"] for each in edges])
    starts, ends = (np.array([places[e[i]] for e in edges]).reshape(-1, 2) for i in (0, 1))
    cost += 8 * _passes(starts, ends, at[:, None], sizes[node] + 0.3).sum(axis=1)
    for other in (each for each in simple[node] if each in places):
        far, rest = places[other], [name != other for name in names]
        weight = simple[node][other]["weight"]
        cost += 0.7 * weight * np.hypot(*(at - far).T)
        cost += 8 * _passes(at[:, None], far, centres[rest], extents[rest] + 0.2).sum(axis=1)
        apart = np.array([other not in edge for edge in edges], bool)
        cost += 2 * weight * _crosses(at[:, None], far, starts[apart], ends[apart]) @ weights[apart]
    return np.asarray(cost)


def _side(start: Floats, end: Floats, point: Floats) -> Floats:
    along, to = end - start, point - start
    return np.asarray(along[..., 0] * to[..., 1] - along[..., 1] * to[..., 0])


def _crosses(a: Floats, b: Floats, c: Floats, d: Floats) -> Any:
    return (_side(a, b, c) * _side(a, b, d) < 0) & (_side(c, d, a) * _side(c, d, b) < 0)


def _passes(start: Floats, end: Floats, centre: Floats, size: Floats) -> Any:
    """Whether a straight line cuts a diagonal of a box."""
    diagonals = (size * [0.5, 0.5], size * [0.5, -0.5])
    return np.any(
        [_crosses(start, end, centre - each, centre + each) for each in diagonals], axis=0
    )
