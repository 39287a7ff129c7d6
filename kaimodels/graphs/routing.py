"""Curves for the edges, which go round the boxes in their way."""

from collections.abc import Mapping

import networkx as nx
import numpy as np
from scipy.spatial.distance import cdist

from kaimodels.graphs.geometry import EdgeKey, Layout, bezier, evenly, left_of, outside, unit
from simulators.arrays import Floats

_GAP, _CLEARANCE = 0.06, 0.09
_BENDS = np.array([0, *(sign * size for size in np.arange(0.1, 1.01, 0.1) for sign in (1, -1))])
_MOST_BUNDLES_BENT = 150

Pair = tuple[str, str]


def route(
    graph: nx.MultiDiGraph, layout: Layout, bends: Mapping[Pair, float] | None = None
) -> None:
    """Edges between the same two nodes run side by side.

    With `bends`, those pairs are bent so far to their left, and the others keep clear of them.
    """
    bundles: dict[Pair, list[EdgeKey]] = {pair: [] for pair in bends or ()}
    for source, target, key in graph.edges(keys=True):
        pair = next(
            (p for p in ((source, target), (target, source)) if p in bundles), (source, target)
        )
        bundles.setdefault(pair, []).append((source, target, key))
    pairs = [(a, b) for a, b in bundles if a != b]
    spacing = 0.12 if bends is None else 0.15
    lanes = {pair: _lanes(graph, pair, len(bundles[pair]), spacing) for pair in pairs}
    curves = {p: _curves(layout, p, (bends or {}).get(p, 0), lanes[p]) for p in pairs}
    for _ in range(0 if len(pairs) > _MOST_BUNDLES_BENT else 1 if bends is None else 2):
        for pair in (each for each in pairs if each not in (bends or ())):
            others = [] if bends is None else [c for p in pairs if p != pair for c in curves[p]]
            curves[pair] = _best_curves(layout, pair, lanes[pair], others)
    for pair in pairs:
        edges = sorted(bundles[pair], key=lambda edge: edge[0] != pair[0])
        for edge, curve in zip(edges, curves[pair], strict=True):
            layout.routes[edge] = curve if edge[0] == pair[0] else curve[::-1]
    for (node, other), edges in bundles.items():
        for edge in edges if node == other else ():
            layout.routes[edge] = _round_trip(layout, node)


def _lanes(graph: nx.MultiDiGraph, pair: Pair, count: int, spacing: float) -> Floats:
    """How far each edge of a bundle runs to the left of its middle."""
    if any(graph.nodes[node].get("kind") == "reaction" for node in pair):
        spacing /= 2
    return np.asarray(spacing * min(1, 2.6 / count) * ((count - 1) / 2 - np.arange(count)))


def _curves(layout: Layout, pair: Pair, bend: float, lanes: Floats) -> list[Floats]:
    return [_curve(layout, pair, bend, each) for each in lanes]


def _curve(layout: Layout, pair: Pair, bend: float, aside: float) -> Floats:
    start, end = (layout.places[node] for node in pair)
    controls = np.array([start, (start + end) / 2 + bend * left_of(end - start), end])
    points = bezier(controls + aside * left_of(unit(end - start)))
    for node in pair:
        points = outside(points, layout.places[node], layout.sizes[node] + _GAP)[::-1]
    return points if bend else points[[0, -1]]


def _in_the_way(layout: Layout, points: Floats, own: Pair) -> float:
    """The length of curve, roughly, that lies in or near the boxes of other nodes."""
    others = [node for node in layout.places if node not in own]
    if not others:
        return 0.0
    centres, sizes = (np.array([of[n] for n in others]) for of in (layout.places, layout.sizes))
    depth = _CLEARANCE - (abs(points[:, None] - centres) - sizes / 2).max(axis=2)
    return float(np.clip(depth / _CLEARANCE, 0, 3).sum() * np.hypot(*(points[1] - points[0])))


def _crowding(points: Floats, others: Floats) -> float:
    """The length of curve that runs close to others, with its ends counted heavily."""
    near = np.clip(1 - cdist(points, others).min(axis=1) / 0.17, 0, 1)
    return float(near.sum() * np.hypot(*(points[1] - points[0])) + near[0] + near[-1])


def _best_curves(layout: Layout, pair: Pair, lanes: Floats, taken: list[Floats]) -> list[Floats]:
    others = np.vstack([evenly(each, 40) for each in taken]) if taken else None
    length = float(np.hypot(*(layout.places[pair[0]] - layout.places[pair[1]])))
    best: list[Floats] = []
    least = np.inf
    for bend in _BENDS:
        if (cost := 0.6 * length * abs(bend)) >= least:
            break
        curves = _curves(layout, pair, bend, lanes)
        for points in (evenly(each, 40) for each in curves):
            cost += 12 * _in_the_way(layout, points, pair) / len(curves)
            cost += 0 if others is None else 1.5 * _crowding(points, others)
        if cost < least:
            best, least = curves, cost
    return best


def _round_trip(layout: Layout, node: str) -> Floats:
    """From a node to itself, on the side with the most room."""
    centre, size = layout.places[node], layout.sizes[node]
    options = []
    for out in np.array([[0.0, 1], [0, -1], [1, 0], [-1, 0]]):
        rim, along = centre + out * (size + _GAP) / 2, -left_of(out)
        far = rim + 0.5 * out
        options.append(
            bezier([rim - 0.1 * along, far - 0.38 * along, far + 0.38 * along, rim + 0.1 * along])
        )
    others = np.vstack([np.full(2, np.inf), *(evenly(each, 60) for each in layout.routes.values())])
    return min(
        options, key=lambda p: 12 * _in_the_way(layout, p, (node, node)) + _crowding(p, others)
    )
