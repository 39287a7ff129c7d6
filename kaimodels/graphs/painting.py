"""A laid-out graph on axes whose units are inches.

In an SVG, the i-th edge is `edge-i` and the i-th node `node-i`; further parts add a word to that.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, Polygon

from kaimodels.graphs import colours
from kaimodels.graphs.feedback.loops import edges_of, marked_loops
from kaimodels.graphs.layout.geometry import (
    CAPTION_SIZE,
    NOTE_SIZE,
    POINT,
    GraphLayout,
    TextBox,
    font_size,
    left_normal,
    offset_curve,
    text_size,
    trim_end,
    unit_vector,
)
from simulators.arrays import Floats

_FILLS = {"reaction": colours.PLAIN, "monomer": "#dfe6ee", "nothing": "white", "site": "white"}
_STATE_FILL = "#fdf0c8"
_SMALL = {"size": NOTE_SIZE, "color": "#444444", "style": "italic"}
ALGEBRAIC_KINDS = ("formula", "free")
"""Kinds of node that are functions of the others, and have a dashed border."""
_HEADS = {"bond": "", "depletes": "bar", "inhibits": "bar", "varies": "diamond"}
"""By kind of edge; any other has an arrowhead."""
_DASHED = ("modulates", "varies")
# Outlines, as lengths back from the tip and across, and how far back the line stops.
_OUTLINES: dict[str, tuple[list[tuple[float, float]], float]] = {
    "arrow": ([(0, 0), (1, 0.42), (1, -0.42)], 0.9),
    "bar": ([(0, 0.8), (0.24, 0.8), (0.24, -0.8), (0, -0.8)], 0.1),
    "diamond": ([(0, 0), (0.65, 0.42), (1.3, 0), (0.65, -0.42)], 1.3),
}


def paint(graph: nx.MultiDiGraph, layout: GraphLayout, axes: Axes) -> None:
    axes.set_axis_off()
    colour_of, tags = colours.colour_function(graph), mechanism_tags(graph)
    for index, node in enumerate(graph):
        _paint_node(axes, layout, node, graph.nodes[node], colour_of, f"node-{index}")
    for x, y, caption, alignment in layout.captions:
        axes.text(x, y, caption, ha=alignment, va="center", size=CAPTION_SIZE, color="#444444")
    looped = _paint_loops(graph, layout, axes)
    largest = colours.largest_flux(graph)
    for index, (source, target, key, edge) in enumerate(graph.edges(keys=True, data=True)):
        width, alpha = 2.4 if "value" in edge else 1.5, 1.0
        if largest:
            width = colours.flux_width(edge.get("flux", 0), largest)
            alpha = 1.0 if edge.get("flux") else 0.35
        elif looped:
            width, alpha = (2.0, 1.0) if (source, target) in looped else (1.0, 0.6)
        tag = tags.get(edge.get("mechanism", ""), "")
        if (route := layout.routes.get((source, target, key))) is not None:
            stroke = Stroke(colour_of(edge), width, edge.get("kind", ""), alpha, tag)
            paint_stroke(axes, route, stroke, f"edge-{index}")
        if looped and (label := layout.edge_labels.get((source, target, key))):
            _paint_text(axes, label.centre, label.text, _SMALL, f"edge-{index}-label")


@contextmanager
def svg_ids(axes: Axes, name: str) -> Iterator[None]:
    """Give each artist that is added meanwhile an id that starts with `name`, if that is given."""
    before = set(axes.get_children()) if name else set()
    yield
    for number, artist in enumerate(e for e in axes.get_children() if name and e not in before):
        artist.set_gid(f"{name}{number}")


def mechanism_tags(graph: nx.MultiDiGraph) -> dict[str, str]:
    """Numbers for the mechanisms, if their colours alone would not do."""
    names = list(colours.mechanism_colours(graph))
    used = {mechanism for *_, mechanism in graph.edges(data="mechanism")}
    needs_tags = colours.is_by_mechanism(graph) and graph.graph.get("view") != "mechanisms"
    if not needs_tags or used.isdisjoint(names[colours.MOST_DISTINCT_COLOURS :]):
        return {}
    return {name: str(number) for number, name in enumerate(names, 1)}


def shown_loops(graph: nx.MultiDiGraph) -> list[tuple[dict[str, Any], str]]:
    """The loops to highlight, each with a number if another has the same sign."""
    if colours.is_by_change_or_value(graph):
        return []
    signs = [loop["sign"] for loop in marked_loops(graph)]
    return [
        (loop, str(signs[: i + 1].count(signs[i])) if signs.count(signs[i]) > 1 else "")
        for i, loop in enumerate(marked_loops(graph))
    ]


def _paint_loops(graph: nx.MultiDiGraph, layout: GraphLayout, axes: Axes) -> set[tuple[str, str]]:
    """Paint a band under each loop's edges, side by side if shared. Returns those edges."""
    loops = shown_loops(graph)
    sharers: dict[tuple[str, str], list[int]] = {}
    for index, (loop, tag) in enumerate(loops):
        with svg_ids(axes, f"loop-{index}-badge"):
            paint_badge(axes, layout.badges[index], loop["sign"], 0.145, tag)
        for pair in edges_of(loop["nodes"]):
            sharers.setdefault(pair, []).append(index)
    for number, (edge, route) in enumerate(layout.routes.items()):
        own = sharers.get(edge[:2], [])
        for lane, index in enumerate(own):
            width = (7 + 3 * len(own)) / len(own)
            band = offset_curve(route, width * POINT * ((len(own) - 1) / 2 - lane))
            colour, gid = colours.LOOP_COLOURS[loops[index][0]["sign"]][1], f"loop-{index}-{number}"
            props = {"solid_capstyle": "round", "zorder": 1, "clip_on": False}
            axes.add_artist(Line2D(*band.T, color=colour, lw=width, gid=gid, **props))
    return set(sharers)


def _paint_node(
    axes: Axes,
    layout: GraphLayout,
    node: str,
    attrs: dict[str, Any],
    colour_of: Callable[[colours.Attributes], str],
    name: str,
) -> None:
    kind, centre, size = attrs.get("kind", ""), layout.positions[node], layout.sizes[node]
    is_marked = attrs.get("change", "same") != "same" or (kind == "rule" and "change" not in attrs)
    border = colour_of(attrs) if is_marked else "white" if kind == "nothing" else "#666666"
    depth = 1 if kind == "monomer" else 5
    props = {"fc": _FILLS.get(kind, "#f6f7f9"), "ec": border, "lw": 1.8 if is_marked else 0.8}
    if kind in ALGEBRAIC_KINDS:
        props |= {"fc": "white", "ls": (0, (4, 1.5))}
    _paint_box(axes, centre, size, 0.11 if kind == "monomer" else 0.06, props, name, depth)
    words = {"size": font_size(attrs), "weight": "bold" if kind == "monomer" else "normal"}
    label, lift = str(attrs.get("label", node)), np.zeros(2)
    if note := attrs.get("note"):
        lift[1], drop = text_size(note, NOTE_SIZE)[1] / 2, text_size(label, font_size(attrs))[1] / 2
        _paint_text(axes, centre - [0, drop], note, _SMALL, f"{name}-note")
    for index, box in enumerate(layout.texts.get(node, [TextBox(label, lift)])):
        if box.size is not None:
            props, words = {"fc": _STATE_FILL, "ec": "#b9a25e", "lw": 0.6}, {"size": NOTE_SIZE}
            _paint_box(axes, centre + box.centre, box.size, 0.095, props, f"{name}-state{index}", 6)
        if box.text and kind != "reaction":
            _paint_text(axes, centre + box.centre, box.text, words, f"{name}-text{index or ''}")


def _paint_box(
    axes: Axes, centre: Floats, size: Floats, radius: float, props: Any, name: str, depth: int
) -> None:
    shape = f"round,pad=0,rounding_size={min(radius, *size / 2)}"
    corner = centre - size / 2
    box = FancyBboxPatch(corner, *size, shape, gid=name, zorder=depth, clip_on=False, **props)
    axes.add_artist(box)


def _paint_text(axes: Axes, centre: Floats, text: str, props: Any, name: str) -> None:
    align = "center" if "\n" in text else "center_baseline"
    axes.text(*centre, text, ha="center", va=align, gid=name, zorder=7, **props)


class Stroke(NamedTuple):
    colour: str
    width: float = 1.5
    kind: str = ""
    alpha: float = 1.0
    tag: str = ""
    """A mechanism's number, written on the line."""


def paint_stroke(
    axes: Axes, points: Floats, stroke: Stroke, name: str | None = None, size: float = 4.6
) -> None:
    head = _HEADS.get(stroke.kind, "arrow")
    props: dict[str, Any] = {"alpha": stroke.alpha, "clip_on": False, "zorder": 2 + stroke.alpha}
    if head:
        outline, stop = _OUTLINES[head]
        length = (size + 1.3 * stroke.width) * POINT
        back = unit_vector(trim_end(points, length)[-1] - points[-1]) * length
        corners = [points[-1] + x * back + y * left_normal(back) for x, y in outline]
        fill, edge = ("white", min(1.2, stroke.width)) if head == "diamond" else (stroke.colour, 0)
        shape = Polygon(corners, fc=fill, ec=stroke.colour, lw=edge, **props)
        axes.add_artist(shape).set_gid(name and f"{name}-head")
        points = trim_end(points, stop * length)
    dashes = (0, (3, 2)) if stroke.kind in _DASHED else "solid"
    line = Line2D(*points.T, color=stroke.colour, lw=stroke.width, ls=dashes, gid=name, **props)
    line.set_solid_capstyle("butt")
    axes.add_artist(line)
    if stroke.tag:
        disc = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": stroke.colour, "lw": 0.7}
        middle, gid = trim_end(points, np.inf)[-1], name and f"{name}-tag"
        axes.text(
            *middle, stroke.tag, size=6, ha="center", va="center", bbox=disc, gid=gid, zorder=4
        )


def paint_badge(axes: Axes, centre: Floats, sign: int, radius: float, tag: str = "") -> None:
    """A sign in a circular arrow."""
    colour, band = colours.LOOP_COLOURS[sign]
    angles = np.radians(np.linspace(60, -262, 48))
    circle = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    axes.add_artist(Polygon(circle, fc=band, lw=0, clip_on=False, zorder=2))
    paint_stroke(axes, circle, Stroke(colour, 8 * radius), size=4.2 * radius / 0.145)
    props = {"color": colour, "weight": "bold", "va": "center_baseline", "zorder": 4}
    axes.text(*centre, "−±+"[sign + 1], size=85 * radius, ha="center", **props)
    axes.text(*centre + radius * np.array([0.95, -0.95]), tag, size=7, **props)
