"""Curves for the edges, which go round the boxes in their way."""

from collections.abc import Mapping

import networkx as nx
import numpy as np
from scipy.spatial.distance import cdist

from kaimodels.graphs.layout.geometry import (
    EdgeKey,
    GraphLayout,
    bezier,
    clip_at_box,
    left_normal,
    resample,
    unit_vector,
)
from simulators.arrays import Floats

_GAP, _CLEARANCE = 0.06, 0.09
_BENDS = np.array([0, *(sign * size for size in np.arange(0.1, 1.01, 0.1) for sign in (1, -1))])
_MOST_BUNDLES_BENT = 150

Pair = tuple[str, str]


def route(
    graph: nx.MultiDiGraph, layout: GraphLayout, bends: Mapping[Pair, float] | None = None
) -> None:
    """Set the layout's routes. Edges between the same two nodes run side by side.

    `bends` fixes the leftward curvature of some pairs, and the other edges then keep clear of them.
    """
    bundles: dict[Pair, list[EdgeKey]] = {pair: [] for pair in bends or ()}
    for source, target, key in graph.edges(keys=True):
        is_reverse = (source, target) not in bundles and (target, source) in bundles
        pair = (target, source) if is_reverse else (source, target)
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
            layout.routes[edge] = _self_loop(layout, node)


def _lanes(graph: nx.MultiDiGraph, pair: Pair, count: int, spacing: float) -> Floats:
    """How far each edge of a bundle runs to the left of its middle."""
    if any(graph.nodes[node].get("kind") == "reaction" for node in pair):
        spacing /= 2
    return np.asarray(spacing * min(1, 2.6 / count) * ((count - 1) / 2 - np.arange(count)))


def _curves(layout: GraphLayout, pair: Pair, bend: float, lanes: Floats) -> list[Floats]:
    return [_curve(layout, pair, bend, each) for each in lanes]


def _curve(layout: GraphLayout, pair: Pair, bend: float, offset: float) -> Floats:
    start, end = (layout.positions[node] for node in pair)
    controls = np.array([start, (start + end) / 2 + bend * left_normal(end - start), end])
    points = bezier(controls + offset * left_normal(unit_vector(end - start)))
    for node in pair:
        points = clip_at_box(points, layout.positions[node], layout.sizes[node] + _GAP)[::-1]
    return points if bend else points[[0, -1]]


def _box_overlap(layout: GraphLayout, points: Floats, own: Pair) -> float:
    """The length of curve, roughly, that lies in or near the boxes of other nodes."""
    others = [node for node in layout.positions if node not in own]
    if not others:
        return 0.0
    centres, sizes = (np.array([of[n] for n in others]) for of in (layout.positions, layout.sizes))
    depth = _CLEARANCE - (abs(points[:, None] - centres) - sizes / 2).max(axis=2)
    return float(np.clip(depth / _CLEARANCE, 0, 3).sum() * np.hypot(*(points[1] - points[0])))


def _crowding(points: Floats, others: Floats) -> float:
    """The length of curve that runs close to others, with its ends counted heavily."""
    near = np.clip(1 - cdist(points, others).min(axis=1) / 0.17, 0, 1)
    return float(near.sum() * np.hypot(*(points[1] - points[0])) + near[0] + near[-1])


def _best_curves(
    layout: GraphLayout, pair: Pair, lanes: Floats, taken: list[Floats]
) -> list[Floats]:
    others = np.vstack([resample(each, 40) for each in taken]) if taken else None
    length = float(np.hypot(*(layout.positions[pair[0]] - layout.positions[pair[1]])))
    best: list[Floats] = []
    least = np.inf
    for bend in _BENDS:
        if (cost := 0.6 * length * abs(bend)) >= least:
            break
        curves = _curves(layout, pair, bend, lanes)
        for points in (resample(each, 40) for each in curves):
            cost += 12 * _box_overlap(layout, points, pair) / len(curves)
            cost += 0 if others is None else 1.5 * _crowding(points, others)
        if cost < least:
            best, least = curves, cost
    return best


def _self_loop(layout: GraphLayout, node: str) -> Floats:
    """An edge from a node to itself, on the side with the most room."""
    centre, size = layout.positions[node], layout.sizes[node]
    options = []
    for out in np.array([[0.0, 1], [0, -1], [1, 0], [-1, 0]]):
        foot, along = centre + out * (size + _GAP) / 2, -left_normal(out)
        far = foot + 0.5 * out
        controls = [foot - 0.1 * along, far - 0.38 * along, far + 0.38 * along, foot + 0.1 * along]
        options.append(bezier(controls))
    taken = np.vstack([np.full(2, np.inf), *(resample(c, 60) for c in layout.routes.values())])
    costs = [12 * _box_overlap(layout, p, (node, node)) + _crowding(p, taken) for p in options]
    return options[costs.index(min(costs))]
