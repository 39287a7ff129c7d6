"""A laid-out graph on axes whose units are inches.

In an SVG, the i-th edge is `edge-i` and the i-th node `node-i`; further parts add a word to that.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch

from kaimodels.graphs import colours
from kaimodels.graphs.annotations import marked_loops, pairs_of
from kaimodels.graphs.geometry import (
    CAPTION_SIZE,
    NOTE_SIZE,
    POINT,
    Chip,
    Layout,
    aside,
    text_size,
    type_size,
)
from kaimodels.graphs.strokes import Stroke, paint_badge, paint_band, paint_stroke
from simulators.arrays import Floats

_FILLS = {"reaction": colours.PLAIN, "monomer": "#dfe6ee", "nothing": "white", "site": "white"}
_STATE_FILL = "#fdf0c8"
_SMALL = {"size": NOTE_SIZE, "color": "#444444", "style": "italic"}
FOLLOWERS = ("formula", "free")
"""Kinds of node that follow others at once, and have a dashed rim."""


def paint(graph: nx.MultiDiGraph, layout: Layout, axes: Axes) -> None:
    axes.set_axis_off()
    colour_of, tags = colours.colouring(graph), mechanism_tags(graph)
    for index, node in enumerate(graph):
        _paint_node(axes, layout, node, graph.nodes[node], colour_of, f"node-{index}")
    for x, y, caption, alignment in layout.captions:
        axes.text(x, y, caption, ha=alignment, va="center", size=CAPTION_SIZE, color="#444444")
    looped = _paint_loops(graph, layout, axes)
    largest = largest_flux(graph)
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
def named(axes: Axes, name: str) -> Iterator[None]:
    """Numbers all that is painted meanwhile under this name, if there is one."""
    before = set(axes.get_children()) if name else set()
    yield
    for number, artist in enumerate(e for e in axes.get_children() if name and e not in before):
        artist.set_gid(f"{name}{number}")


def largest_flux(graph: nx.MultiDiGraph) -> float:
    return float(max((flux for *_, flux in graph.edges(data="flux", default=0)), default=0))


def is_by_mechanism(graph: nx.MultiDiGraph) -> bool:
    """Whether colours stand for mechanisms."""
    is_diff = any(change for _, change in graph.nodes(data="change"))
    return not (is_diff or "value_label" in graph.graph or "loops" in graph.graph)


def mechanism_tags(graph: nx.MultiDiGraph) -> dict[str, str]:
    """Numbers for the mechanisms, if their colours alone would not do."""
    names = list(colours.mechanism_colours(graph))
    used = {mechanism for *_, mechanism in graph.edges(data="mechanism")}
    is_named = graph.graph.get("view") == "mechanisms"
    if (
        is_named
        or not is_by_mechanism(graph)
        or used.isdisjoint(names[colours.MOST_TOLD_BY_COLOUR :])
    ):
        return {}
    return {name: str(number) for number, name in enumerate(names, 1)}


def shown_loops(graph: nx.MultiDiGraph) -> list[tuple[dict[str, Any], str]]:
    """Each with a number, if another has its sign. Where colours say something else, none."""
    if "value_label" in graph.graph or any(change for _, change in graph.nodes(data="change")):
        return []
    signs = [loop["sign"] for loop in marked_loops(graph)]
    return [
        (loop, str(signs[: i + 1].count(signs[i])) if signs.count(signs[i]) > 1 else "")
        for i, loop in enumerate(marked_loops(graph))
    ]


def _paint_loops(graph: nx.MultiDiGraph, layout: Layout, axes: Axes) -> set[tuple[str, str]]:
    """A band under each loop's edges, side by side where they share one. Returns their ends."""
    loops = shown_loops(graph)
    sharers: dict[tuple[str, str], list[int]] = {}
    for index, (loop, tag) in enumerate(loops):
        with named(axes, f"loop-{index}-badge"):
            paint_badge(axes, layout.badges[index], loop["sign"], 0.145, tag)
        for pair in pairs_of(loop["nodes"]):
            sharers[pair] = [*sharers.get(pair, []), index]
    for number, (edge, route) in enumerate(layout.routes.items()):
        own = sharers.get(edge[:2], [])
        for lane, index in enumerate(own):
            width = (7 + 3 * len(own)) / len(own)
            band = aside(route, width * POINT * ((len(own) - 1) / 2 - lane))
            paint_band(axes, band, loops[index][0]["sign"], width, f"loop-{index}-{number}")
    return set(sharers)


def _paint_node(
    axes: Axes,
    layout: Layout,
    node: str,
    about: dict[str, Any],
    colour_of: Callable[[colours.About], str],
    name: str,
) -> None:
    kind, centre, size = about.get("kind", ""), layout.places[node], layout.sizes[node]
    is_marked = about.get("change", "same") != "same" or (kind == "rule" and "change" not in about)
    rim = colour_of(about) if is_marked else "white" if kind == "nothing" else "#666666"
    depth = 1 if kind == "monomer" else 5
    look = {"fc": _FILLS.get(kind, "#f6f7f9"), "ec": rim, "lw": 1.8 if is_marked else 0.8}
    if kind in FOLLOWERS:
        look |= {"fc": "white", "ls": (0, (4, 1.5))}
    _paint_box(axes, centre, size, 0.11 if kind == "monomer" else 0.06, look, name, depth)
    words = {"size": type_size(about), "weight": "bold" if kind == "monomer" else "normal"}
    label, lift = str(about.get("label", node)), np.zeros(2)
    if note := about.get("note"):
        lift[1], drop = text_size(note, NOTE_SIZE)[1] / 2, text_size(label, type_size(about))[1] / 2
        _paint_text(axes, centre - [0, drop], note, _SMALL, f"{name}-note")
    for index, chip in enumerate(layout.chips.get(node, [Chip(label, lift)])):
        if chip.size is not None:
            look, words = {"fc": _STATE_FILL, "ec": "#b9a25e", "lw": 0.6}, {"size": NOTE_SIZE}
            _paint_box(
                axes, centre + chip.centre, chip.size, 0.095, look, f"{name}-state{index}", 6
            )
        if chip.text and kind != "reaction":
            _paint_text(axes, centre + chip.centre, chip.text, words, f"{name}-text{index or ''}")


def _paint_box(
    axes: Axes, centre: Floats, size: Floats, radius: float, look: Any, name: str, depth: int
) -> None:
    shape = f"round,pad=0,rounding_size={min(radius, *size / 2)}"
    box = FancyBboxPatch(
        centre - size / 2, *size, shape, gid=name, zorder=depth, clip_on=False, **look
    )
    axes.add_artist(box)


def _paint_text(axes: Axes, centre: Floats, text: str, look: Any, name: str) -> None:
    align = "center" if "\n" in text else "center_baseline"
    axes.text(*centre, text, ha="center", va=align, gid=name, zorder=7, **look)
