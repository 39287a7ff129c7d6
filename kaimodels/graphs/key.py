"""The key under a picture: colours, kinds of line, the scale of widths, and the loops."""

import math
import textwrap
from collections.abc import Callable, Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from kaimodels.graphs import colours
from kaimodels.graphs.annotations import pairs_of
from kaimodels.graphs.feedback.loops import ARROWS
from kaimodels.graphs.geometry import Layout, text_size
from kaimodels.graphs.painting import (
    FOLLOWERS,
    is_by_mechanism,
    largest_flux,
    mechanism_tags,
    named,
    shown_loops,
)
from kaimodels.graphs.strokes import Stroke, paint_badge, paint_stroke
from simulators.arrays import Floats

_MEANINGS = {
    "feeds": "makes reactants of",
    "supplies": "makes or uses reactants of",
    "depletes": "uses up reactants of",
    "modulates": "changes the rate of",
    "becomes": "becomes",
    "activates": "activates",
    "inhibits": "inhibits",
    "varies": "sign depends on the state",
}
_LOOPS = {-1: "Negative feedback", 1: "Positive feedback", 0: "Feedback of either sign"}
_GLUE = "\N{NO-BREAK SPACE}"
_SIZE, _SAMPLE, _SPACE, _BAR, _ONE_ROW = 8.5, 0.42, 0.22, 2.2, 5.4


class Entry(NamedTuple):
    """Words, after a sample that a function paints from its left end."""

    text: str
    paint: Callable[[Axes, Floats], None] | None = None
    indent: float = 0.0
    least_height: float = 0.0
    name: str = ""
    """In an SVG, if it belongs to a part of the graph."""

    @property
    def size(self) -> Floats:
        width, height = text_size(self.text, _SIZE)
        return np.array([self.indent + width, max(height + 0.06, self.least_height)])


class Key:
    """Groups of entries, each in even columns, within this width if it can be."""

    def __init__(self, graph: nx.MultiDiGraph, layout: Layout, width: float) -> None:
        self._placed: list[tuple[Entry, Floats]] = []
        self.width = self.height = 0.0
        for entries in (_colours, _kinds, _widths, _values):
            if group := list(entries(graph)):
                self._add(group, width if entries is _colours else max(width, _ONE_ROW))
        if prose := list(_prose(graph, layout, max(width, self.width))):
            self.height += 0.05
            self._add(prose, 0)

    def _add(self, group: list[Entry], width: float) -> None:
        for count in range(len(group), 0, -1):
            widths = [max(each.size[0] for each in group[i::count]) + _SPACE for i in range(count)]
            if sum(widths) - _SPACE <= width:
                break
        count = -(-len(group) // -(-len(group) // count))  # rows of even length
        widths = [max(each.size[0] for each in group[i::count]) + _SPACE for i in range(count)]
        lefts = np.cumsum([0, *widths]) - (sum(widths) - _SPACE) / 2
        for first in range(0, len(group), count):
            row = group[first : first + count]
            tall = max(each.size[1] for each in row)
            y = -self.height - tall / 2
            self._placed += [(e, np.array([x, y])) for e, x in zip(row, lefts, strict=False)]
            self.height += tall
        self.width, self.height = max(self.width, sum(widths) - _SPACE), self.height + 0.04

    def paint(self, axes: Axes, top_middle: Floats) -> None:
        for entry, offset in self._placed:
            x, y = top_middle + offset
            align = "center" if "\n" in entry.text else "center_baseline"
            colour = "black" if entry.paint else "#444444"
            with named(axes, entry.name):
                if entry.paint:
                    entry.paint(axes, np.array([x, y]))
                axes.text(x + entry.indent, y, entry.text, size=_SIZE, va=align, color=colour)


def _line(text: str, stroke: Stroke) -> Entry:
    def paint(axes: Axes, left: Floats) -> None:
        paint_stroke(axes, left + np.array([[0, 0], [_SAMPLE - 0.08, 0]]), stroke)

    return Entry(text, paint, _SAMPLE)


def _colours(graph: nx.MultiDiGraph) -> Iterator[Entry]:
    everything = [about for *_, about in (*graph.edges(data=True), *graph.nodes(data=True))]
    attribute, table = "change", colours.CHANGE_COLOURS
    if is_by_mechanism(graph) and graph.graph.get("view") != "mechanisms":
        attribute, table = "mechanism", colours.mechanism_colours(graph)
    used, tags = {about.get(attribute) for about in everything}, mechanism_tags(graph)
    for name, colour in table.items():
        if name in used:
            yield _line(name.replace("_", " "), Stroke(colour, 2, "bond", tag=tags.get(name, "")))


def _kinds(graph: nx.MultiDiGraph) -> Iterator[Entry]:
    used = {kind for *_, kind in graph.edges(data="kind")}
    is_diff = any(change for _, change in graph.nodes(data="change"))
    table = {} if is_diff or "value_label" in graph.graph else colours.SIGN_COLOURS
    meanings = dict(_MEANINGS)
    if not table and {"activates", "becomes"} <= used:  # only their colours set these apart
        meanings["activates"] += f" or {meanings.pop('becomes')}"
    for kind, meaning in meanings.items():
        if kind in used:
            yield _line(meaning, Stroke(table.get(kind, colours.PLAIN), 1.4, kind))


def _widths(graph: nx.MultiDiGraph) -> Iterator[Entry]:
    """A round flux near the largest, a tenth of it, and a hundredth."""
    if largest := largest_flux(graph):
        decade = 10 ** math.floor(math.log10(largest))
        top = max(each * decade for each in (1, 2, 5) if each * decade <= largest * (1 + 1e-9))
        yield Entry(f"{graph.graph.get('flux_label', 'flux')}:")
        for flux in (top / 100, top / 10, top):
            yield _line(
                f"{flux:g}", Stroke(colours.PLAIN, colours.flux_width(flux, largest), "bond")
            )


def _values(graph: nx.MultiDiGraph) -> Iterator[Entry]:
    def paint(axes: Axes, left: Floats) -> None:
        for share in np.linspace(0, 1, 41):
            corner = left + np.array([0.2 + share * (_BAR - 0.45), -0.04])
            colour = colours.VALUE_SCALE(share)
            axes.add_artist(Rectangle(corner, 0.05, 0.11, fc=colour, lw=0, clip_on=False))
        for side in (-1, 0, 1):
            text = f"{side * colours.value_limit(graph):+.2g}".replace("-", "−") if side else "0"
            x = left[0] + _BAR / 2 + side * (_BAR / 2 - 0.2)
            axes.text(x, left[1] - 0.07, text, size=7.5, ha="center", va="top")

    if "value_label" in graph.graph:
        yield Entry(graph.graph["value_label"], paint, _BAR, 0.36)


def _prose(graph: nx.MultiDiGraph, layout: Layout, width: float) -> Iterator[Entry]:
    def wrapped(text: str) -> str:
        return textwrap.fill(text, int(max(width, 3.9) * 15), break_long_words=False)

    def name(node: str) -> str:
        return str(graph.nodes[node]["label"]).replace(" ", _GLUE)

    def link(source: str, target: str) -> str:
        return f"{ARROWS[next(iter(graph[source][target].values()))['sign']]}{_GLUE}{name(target)}"

    told = {edge[:2] for edge in layout.edge_labels}
    for index, (loop, tag) in enumerate(shown_loops(graph)):

        def paint(axes: Axes, left: Floats, sign: int = loop["sign"], tag: str = tag) -> None:
            paint_badge(axes, left + np.array([0.1, 0]), sign, 0.095, tag)

        pairs = pairs_of(loop["nodes"])
        words = [f"{_LOOPS[loop['sign']]}:", name(pairs[0][0]), *(link(*each) for each in pairs)]
        yield Entry(wrapped(" ".join(words)), paint, 0.32, 0.26, f"loop-{index}-caption")
        for source, target in (each for each in pairs if each not in told):
            told.add((source, target))
            for edge in graph[source][target].values():  # steps that found no room by their edge
                if (steps := edge.get("label", "").replace("\n", " ")).startswith(
                    ("speeds", "slows")
                ):
                    steps = steps.replace(" slows ", "; slows ")
                    text = wrapped(f"{name(source)} {link(source, target)}: {steps}")
                    number = list(graph.edges()).index((source, target))
                    yield Entry(text, None, 0.32, name=f"edge-{number}-caption")
    follows = any(kind in FOLLOWERS for _, kind in graph.nodes(data="kind"))
    notes = ["A dashed box follows its inputs with no delay."] * follows
    if text := " ".join([*notes, graph.graph.get("notes", "")]).strip():
        yield Entry(wrapped(text))
