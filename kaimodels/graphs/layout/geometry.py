"""Boxes and curves on the page, in inches, and routing edges round the boxes in their way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from scipy.spatial.distance import cdist

from kaimodels.support.writing import printable
from simulators.arrays import Floats

POINT = 1 / 72
LINE_HEIGHT = 1.22
"""As a multiple of the font size."""
CAPTION_SIZE, NOTE_SIZE = 9.5, 7.5
_PADDING = np.array([0.15, 0.125])

EdgeKey = tuple[str, str, Any]
_GAP, _CLEARANCE = 0.06, 0.09
_BENDS = np.array([0, *(sign * size for size in np.arange(0.1, 1.01, 0.1) for sign in (1, -1))])
_MOST_BUNDLES_BENT = 150

Pair = tuple[str, str]


class TextBox(NamedTuple):
    """Text with its position; if it has a `size`, that of its own box."""

    text: str
    centre: Floats
    size: Floats | None = None


@dataclass
class GraphLayout:
    positions: dict[str, Floats]
    captions: list[tuple[float, float, str, str]] = field(default_factory=list)
    """x, y, text and horizontal alignment."""
    sizes: dict[str, Floats] = field(default_factory=dict)
    routes: dict[EdgeKey, Floats] = field(default_factory=dict)
    """Each edge's points, from border to border. An edge that has none is not drawn."""
    texts: dict[str, list[TextBox]] = field(default_factory=dict)
    """What a node shows in place of its label, such as a site's name and states."""
    badges: list[Floats] = field(default_factory=list)
    """Where each marked loop has its sign."""
    edge_labels: dict[EdgeKey, TextBox] = field(default_factory=dict)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        boxes = [(centre, self.sizes[node]) for node, centre in self.positions.items()]
        boxes += [(centre, np.full(2, 0.3)) for centre in self.badges]
        boxes += [(each.centre, np.asarray(each.size)) for each in self.edge_labels.values()]
        corners = [centre + sign * size / 2 for centre, size in boxes for sign in (-1, 1)]
        for x, y, text, alignment in self.captions:
            width = text_size(text, CAPTION_SIZE)[0]
            left = x - width * {"left": 0, "center": 0.5, "right": 1}[alignment]
            corners += [np.array([left, y - 0.1]), np.array([left + width, y + 0.1])]
        points = np.vstack([*(corners or [np.zeros(2)]), *self.routes.values()])
        return points.min(axis=0), points.max(axis=0)


def text_size(text: str, points: float) -> Floats:
    lines = text.split("\n")
    return POINT * points * np.array([max(map(_width, lines)), LINE_HEIGHT * len(lines)])


@lru_cache(maxsize=4096)
def _width(line: str) -> float:
    """At a font size of 1."""
    font = FontProperties(size=10)
    return float(text_to_path.get_text_width_height_descent(printable(line), font, False)[0] / 10)


def font_size(attrs: dict[str, Any]) -> float:
    return 8.5 if attrs.get("kind") in ("site", "point") else 10


def node_size(graph: nx.MultiDiGraph, node: str) -> Floats:
    attrs = graph.nodes[node]
    if attrs.get("kind") == "reaction":
        return np.full(2, 0.07)
    size = text_size(str(attrs.get("label", node)), font_size(attrs))
    if attrs.get("note"):
        note = text_size(attrs["note"], NOTE_SIZE)
        size = np.array([max(size[0], note[0]), size[1] + note[1]])
    return size + _PADDING


def bezier(controls: Any, count: int = 48) -> Floats:
    points = np.asarray(controls, float)[:, None] + np.zeros((count, 1))
    share = np.linspace(0, 1, count)[:, None]
    while len(points) > 1:
        points = points[:-1] * (1 - share) + points[1:] * share
    return np.asarray(points[0])


def resample(points: Floats, count: int) -> Floats:
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    wanted = np.linspace(0, along[-1], count)
    return np.column_stack([np.interp(wanted, along, points[:, axis]) for axis in (0, 1)])


def clip_at_box(points: Floats, centre: Floats, size: Floats) -> Floats:
    """A curve without the part inside the box in which it starts."""
    depth = (abs(points - centre) - size / 2).max(axis=1)
    first = int(np.argmax(depth > 0))
    if not first:
        return points
    border = np.linspace(points[first - 1], points[first], 16)
    border = border[(abs(border - centre) - size / 2).max(axis=1) > 0][:1]
    return np.vstack([border, points[first + 1 :]]) if first < len(points) - 1 else points[-2:]


def trim_end(points: Floats, by: float) -> Floats:
    """A curve with this length cut from its end, but at most half of it."""
    left = np.append(np.hypot(*np.diff(points, axis=0).T)[::-1].cumsum()[::-1], 0)
    by = min(by, left[0] / 2)
    end = [np.interp(by, left[::-1], points[::-1, axis]) for axis in (0, 1)]
    return np.vstack([points[: max(1, (left > by).sum())], end])


def offset_curve(points: Floats, by: float) -> Floats:
    """A parallel curve, at this distance to the left."""
    tangents: Any = np.gradient(points, axis=0)
    return points + by * np.array([left_normal(unit_vector(each)) for each in tangents])


def unit_vector(vector: Floats) -> Floats:
    return np.asarray(vector / (np.hypot(*vector) or 1))


def left_normal(vector: Floats) -> Floats:
    return np.array([-vector[1], vector[0]])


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
