"""Boxes and curves on the page, in inches."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from simulators.arrays import Floats

POINT = 1 / 72
LINE_HEIGHT = 1.22
"""As a multiple of the font size."""
CAPTION_SIZE, NOTE_SIZE = 9.5, 7.5
_PADDING = np.array([0.15, 0.125])

EdgeKey = tuple[str, str, Any]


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
    return float(text_to_path.get_text_width_height_descent(line, font, False)[0] / 10)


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
