"""The layout of a feedback diagram: its longest loop as a ring, the other nodes by random search,
and then the loops' signs and labels.
"""

import itertools
from collections.abc import Collection
from typing import Any

import networkx as nx
import numpy as np

from kaimodels.graphs.feedback.loops import edges_of, marked_loops
from kaimodels.graphs.layout.geometry import (
    NOTE_SIZE,
    GraphLayout,
    TextBox,
    bezier,
    left_normal,
    node_size,
    resample,
    route,
    text_size,
    trim_end,
    unit_vector,
)
from simulators.arrays import Floats

_GAP = np.array([0.6, 0.5])
"""Between two boxes, for an arrow."""
_SHAPES = ((1.2, 0), (2.6, 0), (1.2, 0.5), (2.2, 0.25), (0.9, 0.9), (3, 0.25))
"""Rings to try: the room between boxes, and how much an arc grows for each node beside it."""
_PLACEMENTS, _ROUNDS = 280, 3
"""The search places about this many nodes in all, in tries of this many rounds each."""
_RING_WEIGHT, _EXTENT_WEIGHT = 6.0, 2.0
_GRID = np.linspace(-1.3, 1.3, 53)
_BADGE = np.full(2, 0.34)


def ring_layout(graph: nx.MultiDiGraph) -> GraphLayout:
    sizes = {node: node_size(graph, node) for node in graph}
    ring = max((each["nodes"] for each in marked_loops(graph)), key=len, default=list(graph)[:1])
    arcs = [(a, b) for a, b in edges_of(ring) if a != b]
    simple, off_ring = _weighted(graph, arcs), graph.nodes - ring
    beside = np.array([len(off_ring & {*simple[a]} & {*simple[b]}) for a, b in arcs])
    generator, tries = np.random.default_rng(0), []
    count = min(5 * len(off_ring), _PLACEMENTS // (_ROUNDS * len(off_ring))) if off_ring else 0
    for spacing, stretch in itertools.islice(itertools.cycle(_SHAPES), max(1, count)):
        angles = 2 * np.pi * (1 + stretch * beside) / (1 + stretch * beside).sum()
        fixed = _ring(ring, angles, sizes, spacing)
        bends = dict(zip(arcs, np.minimum(0.42, 0.9 * np.tan(angles / 4)), strict=True))
        ring_points = np.zeros((0, 2))
        for (a, b), bend in bends.items():
            control = (fixed[a] + fixed[b]) / 2 + bend * left_normal(fixed[b] - fixed[a])
            ring_points = np.vstack([ring_points, bezier([fixed[a], control, fixed[b]], 9)])
        cost, positions = _place_off_ring(simple, sizes, fixed, ring_points, generator)
        tries.append((cost, positions, bends))
    _, positions, bends = min(tries, key=lambda each: each[0])
    layout = GraphLayout(positions, sizes=sizes)
    route(graph, layout, bends)
    return layout


def _weighted(graph: nx.MultiDiGraph, arcs: Collection[tuple[str, str]]) -> nx.Graph:
    """The undirected graph, weighted by how much it matters that an edge is short and uncrossed."""
    looped = {pair for loop in marked_loops(graph) for pair in edges_of(loop["nodes"])}
    simple = nx.empty_graph(graph.nodes)
    for a, b, sign in graph.edges(data="sign"):
        if a != b:
            weight = 1.2 if (a, b) in looped else 0.7 if sign else 0.3
            weight = _RING_WEIGHT if (a, b) in arcs else weight
            simple.add_edge(a, b, weight=weight + simple.get_edge_data(a, b, {}).get("weight", 0))
    return simple


def _ring(
    ring: list[str], arcs: Floats, sizes: dict[str, Floats], spacing: float
) -> dict[str, Floats]:
    """Clockwise from the top, on an ellipse, with these angles between the nodes."""
    if len(ring) < 2:
        return {node: np.zeros(2) for node in ring}
    angles = (np.pi if len(ring) == 2 else np.pi / 2) - np.cumsum(arcs) + arcs
    points = np.column_stack([1.35 * np.cos(angles), np.sin(angles)])
    scale = max(
        (((sizes[a] + sizes[b]) / 2 + spacing * _GAP) / (abs(p - q) + 1e-9)).min()
        for (a, p), (b, q) in itertools.combinations(zip(ring, points, strict=True), 2)
    )
    return dict(zip(ring, max(scale, 0.6) * points, strict=True))


def _place_off_ring(
    simple: nx.Graph,
    sizes: dict[str, Floats],
    fixed: dict[str, Floats],
    ring_points: Floats,
    generator: np.random.Generator,
) -> tuple[float, dict[str, Floats]]:
    """Move each node that is not on the ring to its best position in turn; with the total cost."""
    positions, off_ring = dict(fixed), [node for node in simple if node not in fixed]
    costs: dict[str, float] = {}
    starts_within = generator.random() < 0.6
    for turn in range(_ROUNDS):
        waiting = [off_ring[index] for index in generator.permutation(len(off_ring))]
        while waiting:
            node = max(waiting, key=lambda n: any(m in positions for m in simple[n]))
            waiting.remove(node)
            old = positions.pop(node, None)
            corners = np.array(list(positions.values()))
            reach = sizes[node] + np.max(list(sizes.values()), axis=0) / 2 + 2 * _GAP
            if turn == 0 and starts_within and len(fixed) >= 3:
                reach = np.zeros(2)
            candidates = generator.uniform(corners.min(0) - reach, corners.max(0) + reach, (150, 2))
            if old is not None:
                candidates = np.vstack([candidates, old, old + generator.normal(0, 0.2, (40, 2))])
            is_near: Any = abs(candidates[:, None] - ring_points) < sizes[node] / 2 + 0.25
            cost = _cost(simple, sizes, positions, node, candidates)
            cost += 100 * is_near.all(axis=2).any(axis=1)
            positions[node], costs[node] = candidates[cost.argmin()], float(cost.min())
    extent = np.ptp(list(positions.values()), axis=0).sum() if positions else 0
    return sum(costs.values()) + _EXTENT_WEIGHT * extent, {node: positions[node] for node in simple}


def _cost(
    simple: nx.Graph, sizes: dict[str, Floats], positions: dict[str, Floats], node: str, at: Floats
) -> Floats:
    """Overlaps are worst; then edges through boxes; then crossings, and long edges."""
    names = list(positions)
    centres, extents = np.array(list(positions.values())), np.array([sizes[n] for n in names])
    needed = (extents + sizes[node]) / 2 + _GAP
    cost = 200 * np.clip(1 - (abs(at[:, None] - centres) / needed).max(axis=2), 0, 1).sum(axis=1)
    cost += 0.15 * ((at - centres.mean(axis=0)) ** 2).sum(axis=1)
    edges = [(a, b) for a, b in simple.edges if a in positions and b in positions]
    weights = np.array([simple.edges[each]["weight"] for each in edges])
    starts, ends = (np.array([positions[e[i]] for e in edges]).reshape(-1, 2) for i in (0, 1))
    cost += 8 * _crosses_box(starts, ends, at[:, None], sizes[node] + 0.3).sum(axis=1)
    for other in (each for each in simple[node] if each in positions):
        far, rest = positions[other], [name != other for name in names]
        weight = simple[node][other]["weight"]
        cost += 0.7 * weight * np.hypot(*(at - far).T)
        cost += 8 * _crosses_box(at[:, None], far, centres[rest], extents[rest] + 0.2).sum(axis=1)
        apart = np.array([other not in edge for edge in edges], bool)
        cost += 2 * weight * _crosses(at[:, None], far, starts[apart], ends[apart]) @ weights[apart]
    return np.asarray(cost)


def _side(start: Floats, end: Floats, point: Floats) -> Floats:
    along, to = end - start, point - start
    return np.asarray(along[..., 0] * to[..., 1] - along[..., 1] * to[..., 0])


def _crosses(a: Floats, b: Floats, c: Floats, d: Floats) -> Any:
    return (_side(a, b, c) * _side(a, b, d) < 0) & (_side(c, d, a) * _side(c, d, b) < 0)


def _crosses_box(start: Floats, end: Floats, centre: Floats, size: Floats) -> Any:
    """Whether a straight line cuts a diagonal of a box."""
    rising, falling = size * [0.5, 0.5], size * [0.5, -0.5]
    return np.any([_crosses(start, end, centre - d, centre + d) for d in (rising, falling)], axis=0)


def place_loop_labels(graph: nx.MultiDiGraph, layout: GraphLayout) -> None:
    if not (loops := marked_loops(graph)):
        return
    lines = {edge: resample(each, 60) for edge, each in layout.routes.items()}
    boxes = [(layout.positions[node], layout.sizes[node]) for node in layout.positions]
    for index, loop in enumerate(loops):
        own = {edge: line for edge, line in lines.items() if edge[:2] in edges_of(loop["nodes"])}
        middle = np.vstack(list(own.values())).mean(axis=0)
        earlier = {pair for each in loops[:index] for pair in edges_of(each["nodes"])}
        if 0 < len(new := [line for e, line in own.items() if e[:2] not in earlier]) < len(own):
            beside = np.vstack(new).mean(axis=0)  # the edges that set it apart
            middle = beside + min(0.35, np.hypot(*(middle - beside))) * unit_vector(middle - beside)
        candidates = _grid_around(middle)
        clearance = _clearance(candidates, _BADGE, list(lines.values()), boxes)
        cost = np.hypot(*(candidates - middle).T) - 12 * np.minimum(clearance, 0.08)
        layout.badges.append(candidates[cost.argmin()])
        boxes.append((layout.badges[-1], _BADGE))
    looped = {pair for loop in loops for pair in edges_of(loop["nodes"])}
    for edge, line in lines.items():
        if edge[:2] in looped and (text := graph.edges[edge].get("label")):
            size, middle = text_size(text, NOTE_SIZE), trim_end(line, np.inf)[-1]
            candidates = _grid_around(middle)
            clearance = _clearance(candidates, size, list(lines.values()), boxes)
            gap = _clearance(candidates, size, [line[15:-15]], [])
            other_lines = [each for e, each in lines.items() if e[:2] in looped and e != edge]
            is_nearest = gap < _clearance(candidates, size, other_lines, [])
            cost = np.where((clearance > 0.08) & is_nearest & (gap < 0.22), gap, np.inf)
            if np.isfinite(cost.min()):  # otherwise it could be taken for another edge's label
                best = candidates[(cost + 0.2 * np.hypot(*(candidates - middle).T)).argmin()]
                layout.edge_labels[edge] = TextBox(text, best, size)
                boxes.append((best, size))


def _grid_around(middle: Floats) -> Floats:
    return middle + np.stack(np.meshgrid(_GRID, _GRID), axis=-1).reshape(-1, 2)


def _clearance(
    candidates: Floats, size: Floats, lines: list[Floats], boxes: list[tuple[Floats, Floats]]
) -> Floats:
    """The distance from a box at each candidate position to the nearest line or box."""
    points = np.vstack([np.zeros((0, 2)), *lines])
    reach = _GRID[-1] + size / 2 + 0.3
    points = points[(abs(points - candidates.mean(axis=0)) < reach).all(axis=1)]
    centres = np.vstack([points, *(centre for centre, _ in boxes)])
    halves = (np.vstack([0 * points, *(extent for _, extent in boxes)]) + size) / 2
    x, y = (abs(candidates[:, None, axis] - centres[:, axis]) - halves[:, axis] for axis in (0, 1))
    return np.asarray(np.maximum(x, y).min(axis=1, initial=np.inf))
