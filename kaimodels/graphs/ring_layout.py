"""A signed graph, with its first loop as a ring and all else placed round and within it."""

import itertools
from typing import Any

import networkx as nx
import numpy as np

from kaimodels.graphs.geometry import Layout, size_of
from kaimodels.graphs.routing import route
from simulators.native.memory import Floats

_ROOM = np.array([0.5, 0.45])
"""Between two boxes, for an arrow."""
_TRIES, _ROUNDS = 6, 4


def marked_loops(graph: nx.MultiDiGraph) -> list[dict[str, Any]]:
    """Those that are still whole, should nodes or edges have been taken out."""
    loops = (each for each in graph.graph.get("loops", ()) if each["marked"])
    return [
        each for each in loops if all(graph.has_edge(*pair) for pair in pairs_of(each["nodes"]))
    ]


def pairs_of(loop: list[str]) -> list[tuple[str, str]]:
    return list(itertools.pairwise([*loop, *loop[:1]]))


def ring_layout(graph: nx.MultiDiGraph) -> Layout:
    sizes = {node: size_of(graph, node) for node in graph}
    ring = max((each["nodes"] for each in marked_loops(graph)), key=len, default=list(graph)[:1])
    simple = nx.Graph(graph.to_undirected(as_view=True))
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))
    fixed = _ring(ring, sizes, 1 + 0.5 * (simple.size() > 1.7 * len(simple)))
    generator = np.random.default_rng(0)
    tries = [_settled(simple, sizes, fixed, generator) for _ in range(_TRIES)]
    layout = Layout(min(tries, key=lambda each: each[0])[1], sizes=sizes)
    if len(ring) == 2:
        route(graph, layout, {})
    else:
        arc = np.tan(np.pi / max(2, len(ring)) / 2) * 0.9
        route(graph, layout, {(a, b): arc for a, b in pairs_of(ring) if a != b})
    layout.badges = badge_places(graph, layout)
    return layout


def badge_places(graph: nx.MultiDiGraph, layout: Layout) -> list[Floats]:
    places: list[Floats] = []
    for loop in marked_loops(graph):
        places.append(_badge_place(layout, loop["nodes"], places))
    return places


def _ring(ring: list[str], sizes: dict[str, Floats], roominess: float) -> dict[str, Floats]:
    """Clockwise from the top, on an ellipse."""
    if len(ring) < 2:
        return {node: np.zeros(2) for node in ring}
    angles = (np.pi if len(ring) == 2 else np.pi / 2) - np.arange(len(ring)) * 2 * np.pi / len(ring)
    points = np.column_stack([1.35 * np.cos(angles), np.sin(angles)])
    scale = max(
        (((sizes[a] + sizes[b]) / 2 + roominess * _ROOM) / (abs(p - q) + 1e-9)).min()
        for (a, p), (b, q) in itertools.combinations(zip(ring, points, strict=True), 2)
    )
    return dict(zip(ring, max(scale, 0.75) * points, strict=True))


def _settled(
    simple: nx.Graph, sizes: dict[str, Floats], fixed: dict[str, Floats], generator: Any
) -> tuple[float, dict[str, Floats]]:
    """Each loose node in turn moves to its best place. Returns the cost too."""
    places, loose = dict(fixed), [node for node in simple if node not in fixed]
    costs: dict[str, float] = {}
    for _ in range(_ROUNDS):
        waiting = [loose[index] for index in generator.permutation(len(loose))]
        while waiting:
            waiting.remove(node := max(waiting, key=lambda n: any(m in places for m in simple[n])))
            old = places.pop(node, None)
            corners = np.array(list(places.values()))
            reach = sizes[node] + np.max(list(sizes.values()), axis=0) / 2 + 2 * _ROOM
            options = generator.uniform(corners.min(0) - reach, corners.max(0) + reach, (250, 2))
            if old is not None:
                options = np.vstack([options, old, old + generator.normal(0, 0.2, (60, 2))])
            cost = _cost(simple, sizes, places, node, options)
            places[node], costs[node] = options[cost.argmin()], float(cost.min())
    return sum(costs.values()), {node: places[node] for node in simple}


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
    starts, ends = (np.array([places[e[i]] for e in edges]).reshape(-1, 2) for i in (0, 1))
    cost += 5 * _passes(starts, ends, at[:, None], sizes[node] + 0.3).sum(axis=1)
    for other in (each for each in simple[node] if each in places):
        far, rest = places[other], [name != other for name in names]
        cost += 0.7 * np.hypot(*(at - far).T)
        cost += 4 * _passes(at[:, None], far, centres[rest], extents[rest] + 0.2).sum(axis=1)
        apart = np.array([other not in edge for edge in edges], bool)
        cost += 1.2 * _crosses(at[:, None], far, starts[apart], ends[apart]).sum(axis=1)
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


def _badge_place(layout: Layout, loop: list[str], taken: list[Floats]) -> Floats:
    """The free spot nearest to the loop's middle."""
    own = np.vstack([r for (a, b, _), r in layout.routes.items() if (a, b) in pairs_of(loop)])
    middle = (own.min(axis=0) + own.max(axis=0)) / 2
    steps = np.linspace(-1.2, 1.2, 49)
    options = middle + np.array(list(itertools.product(steps, steps)))
    lines = [np.linspace(r[0], r[1], 48) if len(r) == 2 else r for r in layout.routes.values()]
    room = np.min([np.hypot(*(options[:, None] - each).T).min(axis=0) for each in lines], axis=0)
    boxes = [(layout.places[node], layout.sizes[node]) for node in layout.places]
    for centre, size in [*boxes, *((each, np.full(2, 0.4)) for each in taken)]:
        room = np.minimum(room, (abs(options - centre) - size / 2).max(axis=1))
    return np.asarray(
        options[(np.hypot(*(options - middle).T) - 12 * np.minimum(room, 0.23)).argmin()]
    )
