"""`draw`: a graph as a picture, or as a file for other tools."""

from collections import Counter
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from kaimodels import style
from kaimodels.errors import InputError
from kaimodels.files import PathLike, atomic, check_output_file, write_text
from kaimodels.graphs.colours import CHANGE_COLOURS, colour_of, mechanism_colours
from kaimodels.graphs.dot import dot_text
from kaimodels.graphs.layout import CHARACTER_WIDTH, Layout, lay_out

GRAPH_SUFFIXES = (*style.PICTURE_SUFFIXES, ".dot", ".gv", ".graphml")
MAX_NODES_DRAWN, MAX_EDGES_DRAWN = 600, 4000
_ARROWS = {"has": "-", "bond": "-", "depletes": "|-|,widthA=0,widthB=0.25"}
_LINE_KEYS = {"modulates": "changes the rate of", "depletes": "uses up reactants of (⊣)"}
_MARGIN = 0.3


@style.styled
def draw(graph: nx.MultiDiGraph, path: PathLike | None = None) -> Figure | None:
    """Return a picture of a graph, or write it as SVG, PNG, PDF, DOT or GraphML."""
    target = None if path is None else check_output_file(path, GRAPH_SUFFIXES)
    if target and target.suffix.lower() == ".graphml":
        with atomic(target) as scratch:
            nx.write_graphml(graph, scratch)
    elif target and target.suffix.lower() in (".dot", ".gv"):
        write_text(target, dot_text(graph))
    elif target:
        style.save_figure(figure_of(graph), target)
    else:
        return figure_of(graph)
    return None


@style.styled
def figure_of(graph: nx.MultiDiGraph) -> Figure:
    layout = _checked_layout(graph)
    low, high = layout.bounds(graph)
    keys = _legend(graph)
    key_width = 0.75 + 0.9 * CHARACTER_WIDTH * max(
        (len(str(k.get_label())) for k in keys), default=0
    )
    title = str(graph.graph.get("title", ""))
    width = max(high[0] - low[0] + 2 * _MARGIN, key_width, CHARACTER_WIDTH * 1.2 * len(title) + 0.3)
    columns = max(1, min(len(keys), int(width // key_width)))
    below, body = 0.22 * -(-len(keys) // columns) + 0.1, high[1] - low[1] + 2 * _MARGIN
    height = below + body + 0.3
    figure = style.Picture(figsize=(width, height), layout="none")
    axes = figure.add_axes((0, below / height, 1, body / height))
    _paint(graph, layout, axes, 1.0)
    axes.set_xlim((low[0] + high[0] - width) / 2, (low[0] + high[0] + width) / 2)
    figure.text(0.5, 1 - 0.2 / height, title, ha="center", va="center", weight="bold", size=11)
    if keys:
        figure.legend(handles=keys, loc="lower center", ncols=columns, fontsize=9)
    return figure


def paint_panel(graph: nx.MultiDiGraph, axes: Axes, inches: tuple[float, float]) -> None:
    """Draw a graph as one panel of a larger figure, with about this much room."""
    layout = _checked_layout(graph)
    low, high = layout.bounds(graph)
    _paint(graph, layout, axes, min(1.0, *(np.array(inches) / (high - low + 2 * _MARGIN))))
    axes.update_datalim([low - _MARGIN, high + _MARGIN])
    axes.set(aspect="equal", adjustable="datalim", xmargin=0, ymargin=0, autoscale_on=True)
    axes.legend(
        handles=_legend(graph), loc="upper center", bbox_to_anchor=(0.5, 0.03), ncols=3, fontsize=8
    )


def _checked_layout(graph: nx.MultiDiGraph) -> Layout:
    if len(graph) > MAX_NODES_DRAWN or graph.size() > MAX_EDGES_DRAWN:
        raise InputError(
            f"{len(graph):,} nodes and {graph.size():,} edges are too many to draw. Choose a "
            "projection or the contact map, or save the graph as .dot or .graphml."
        )
    return lay_out(graph)


def _paint(graph: nx.MultiDiGraph, layout: Layout, axes: Axes, scale: float) -> None:
    low, high = layout.bounds(graph)
    axes.set(xlim=(low[0] - _MARGIN, high[0] + _MARGIN), ylim=(low[1] - _MARGIN, high[1] + _MARGIN))
    axes.set_axis_off()
    colours, boxes = mechanism_colours(graph), {}
    for node, about in graph.nodes(data=True):
        is_dot = about.get("kind") == "reaction"
        text = axes.text(
            *layout.places[node],
            " " if is_dot else about.get("label", node),
            size=(2 if is_dot else 8.5 if about.get("kind") in ("site", "point") else 10) * scale,
            weight="bold" if about.get("kind") == "monomer" else "normal",
            ha="center",
            va="center",
            bbox=_box(about, colours, scale),
        )
        boxes[node] = text
    for x, y, caption, alignment in layout.captions:
        axes.text(x, y, caption, ha=alignment, va="center", size=9.5 * scale, color="#444444")
    totals = Counter(frozenset(pair) for pair in graph.edges())
    seen: Counter[frozenset[str]] = Counter()
    largest = max((flux for _, _, flux in graph.edges(data="flux", default=0)), default=0)
    for source, target, edge in graph.edges(data=True):
        pair = frozenset((source, target))
        lane = (seen[pair] - (totals[pair] - 1) / 2) * (1 if source < target else -1)
        seen[pair] += 1
        meets_dot = any(graph.nodes[node].get("kind") == "reaction" for node in pair)
        lane *= (0.06 if meets_dot else 0.11) * min(1, 2.6 / totals[pair])
        width = 0.4 + 4 * np.sqrt(edge.get("flux", 0) / largest) if largest else 1.5
        ends = layout.places[source], layout.places[target]
        look = {"color": colour_of(edge, colours), "linewidth": width * scale}
        look["alpha"] = 0.35 if largest and not edge.get("flux") else 1.0
        axes.add_artist(
            _Arrow(ends, (boxes[source], boxes[target]), lane, edge.get("kind", ""), scale, look)
        )


class _Arrow(FancyArrowPatch):
    """Runs between the boxes of two labels, `lane` inches to one side of their centres."""

    def __init__(
        self, ends: Any, labels: Any, lane: float, kind: str, scale: float, look: dict[str, Any]
    ) -> None:
        start, end = ends
        self._labels, length = labels, np.hypot(*(end - start))
        bend = "arc3"
        if length:
            aside = lane * np.array([start[1] - end[1], end[0] - start[0]]) / length
            start, end = start + aside, end + aside
        else:
            start, end, bend = (
                start + np.array([-0.12, 0.1]),
                end + np.array([0.12, 0.1]),
                "arc3,rad=-2",
            )
        super().__init__(
            tuple(start),
            tuple(end),
            arrowstyle=_ARROWS.get(kind, "-|>"),
            connectionstyle=bend,
            mutation_scale=(9 + 1.2 * look["linewidth"]) * scale,
            linestyle=(0, (3, 2)) if kind == "modulates" else "solid",
            shrinkA=2 * scale,
            shrinkB=2 * scale,
            patchA=labels[0].get_bbox_patch(),
            patchB=labels[1].get_bbox_patch(),
            **look,
        )

    def draw(self, renderer: Any) -> None:
        # Labels are drawn above arrows, and so after them; their boxes are needed now.
        for label in self._labels:
            label.update_bbox_position_size(renderer)
        super().draw(renderer)


def _box(about: dict[str, Any], colours: dict[str, str], scale: float) -> dict[str, Any]:
    kind = about.get("kind")
    is_marked = about.get("change", "same") != "same" or (kind == "rule" and "change" not in about)
    return {
        "boxstyle": "circle,pad=0.5" if kind == "reaction" else "round,pad=0.45",
        "facecolor": {"reaction": "#555555", "monomer": "#dfe6ee", "nothing": "white"}.get(
            str(kind), "#f6f7f9"
        ),
        "edgecolor": colour_of(about, colours)
        if is_marked
        else "white"
        if kind == "nothing"
        else "#666666",
        "linewidth": (1.8 if is_marked else 0.8) * scale,
    }


def _legend(graph: nx.MultiDiGraph) -> list[Line2D]:
    everything = [about for *_, about in (*graph.edges(data=True), *graph.nodes(data=True))]
    if any("change" in about for about in everything):
        used, colours = {about.get("change") for about in everything}, CHANGE_COLOURS
    else:
        used, colours = {about.get("mechanism") for about in everything}, mechanism_colours(graph)
    if graph.graph.get("view") == "mechanisms" and colours is not CHANGE_COLOURS:
        used = set()
    keys = [
        Line2D([], [], color=c, lw=2, label=n.replace("_", " "))
        for n, c in colours.items()
        if n in used
    ]
    kinds = {about.get("kind") for about in everything}
    if kinds & {"feeds", "supplies"}:
        verb = "makes reactants of" if "feeds" in kinds else "makes or uses reactants of"
        keys.append(Line2D([], [], color="#555555", label=verb))
    for kind in sorted(kinds & _LINE_KEYS.keys()):
        dashes = "--" if kind == "modulates" else "-"
        keys.append(Line2D([], [], color="#555555", linestyle=dashes, label=_LINE_KEYS[kind]))
    return keys
