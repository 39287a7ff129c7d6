"""A graph as a matplotlib figure, with its title and legend."""

import math
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from kaimodels.display import style
from kaimodels.errors import InputError
from kaimodels.graphs import colours
from kaimodels.graphs.feedback.loops import ARROWS, edges_of
from kaimodels.graphs.layout.geometry import GraphLayout, text_size
from kaimodels.graphs.layout.placement import lay_out
from kaimodels.graphs.painting import (
    ALGEBRAIC_KINDS,
    Stroke,
    mechanism_tags,
    paint,
    paint_badge,
    paint_stroke,
    shown_loops,
    svg_ids,
)
from simulators.arrays import Floats

MAX_NODES_DRAWN, MAX_EDGES_DRAWN = 600, 4000
_MARGIN, _TITLE_HEIGHT, _LEAST_LEGEND_WIDTH = 0.2, 0.32, 3.6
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
_NO_BREAK = "\N{NO-BREAK SPACE}"
_FONT_SIZE, _SAMPLE_WIDTH, _SPACE, _COLOUR_BAR_WIDTH, _LEAST_ROW_WIDTH = 8.5, 0.42, 0.22, 2.2, 5.4


@style.styled
def figure_of(graph: nx.MultiDiGraph, *, titled: bool = True) -> Figure:
    figure = style.Picture(layout="none")
    axes = figure.add_axes((0, 0, 1, 1))
    low, high = _compose(graph, axes, str(graph.graph.get("title", "")) if titled else "")
    figure.set_size_inches(*high - low)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return figure


def svg_of(graph: nx.MultiDiGraph, *, titled: bool = True) -> str:
    return style.render(figure_of(graph, titled=titled), "svg").decode()


def paint_panel(graph: nx.MultiDiGraph, axes: Axes, inches: tuple[float, float]) -> None:
    """Draw a graph as one panel of a larger figure, with about this much room."""
    low, high = _compose(graph, axes, "", inches[0])
    spare = np.maximum(0, np.array(inches) - (high - low)) / 2
    axes.update_datalim([low - spare, high + spare])
    axes.set(aspect="equal", adjustable="datalim", xmargin=0, ymargin=0, autoscale_on=True)
    axes.add_artist(_PanelScaler(axes))


def check_drawable(graph: nx.MultiDiGraph) -> None:
    if len(graph) > MAX_NODES_DRAWN or graph.size() > MAX_EDGES_DRAWN:
        raise InputError(
            f"{len(graph):,} nodes and {graph.size():,} edges are too many to draw. Choose a "
            "projection or the contact map, or save the graph as .dot or .graphml."
        )


def _compose(
    graph: nx.MultiDiGraph, axes: Axes, title: str, legend_width: float = _LEAST_LEGEND_WIDTH
) -> tuple[Floats, Floats]:
    """Paint the title, graph and legend, in inches. Returns the corners of their bounding box."""
    check_drawable(graph)
    layout = lay_out(graph)
    paint(graph, layout, axes)
    low, high = layout.bounds
    middle = (low[0] + high[0]) / 2
    legend = Legend(graph, layout, max(high[0] - low[0], legend_width))
    legend.paint(axes, np.array([middle, low[1] - _MARGIN]))
    bottom = low[1] - _MARGIN - (legend.height + 0.05 if legend.height else 0)
    top = high[1] + _MARGIN
    if title:
        top += _TITLE_HEIGHT
        axes.text(middle, top - 0.2, title, ha="center", va="center", weight="bold", size=11)
    half = max(high[0] - low[0], legend.width, text_size(title, 12.5)[0]) / 2 + _MARGIN
    return np.array([middle - half, bottom]), np.array([middle + half, top])


class _PanelScaler(Artist):
    """Scales a panel's fonts and line widths at draw time, when its size on the page is known."""

    zorder = -1

    def __init__(self, axes: Axes) -> None:
        super().__init__()
        self._texts = [(each, each.get_fontsize()) for each in axes.texts]
        self._lines = [(each, each.get_linewidth()) for each in (*axes.lines, *axes.patches)]
        for each, _ in (*self._texts, *self._lines, (self, 0)):
            each.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        origin, one_inch = self.axes.transData.transform([(0, 0), (1, 0)])
        scale = (one_inch[0] - origin[0]) / self.figure.dpi
        for text, size in self._texts:
            text.set_fontsize(size * scale)
        for line, width in self._lines:
            line.set_linewidth(width * scale)


class LegendEntry(NamedTuple):
    """Text, after a sample that `paint` draws from its left end."""

    text: str
    paint: Callable[[Axes, Floats], None] | None = None
    indent: float = 0.0
    least_height: float = 0.0
    name: str = ""
    """Its id in an SVG, if it describes a part of the graph."""

    @property
    def size(self) -> Floats:
        width, height = text_size(self.text, _FONT_SIZE)
        return np.array([self.indent + width, max(height + 0.06, self.least_height)])


class Legend:
    """Groups of entries, each set in columns that fit the given width if possible."""

    def __init__(self, graph: nx.MultiDiGraph, layout: GraphLayout, width: float) -> None:
        self._placed: list[tuple[LegendEntry, Floats]] = []
        self.width = self.height = 0.0
        for entries in (_colours, _kinds, _widths, _values):
            if group := list(entries(graph)):
                self._add(group, width if entries is _colours else max(width, _LEAST_ROW_WIDTH))
        if captions := list(_captions(graph, layout, max(width, self.width))):
            self.height += 0.05
            self._add(captions, 0)

    def _add(self, group: list[LegendEntry], width: float) -> None:
        def column_widths(count: int) -> list[float]:
            return [max(each.size[0] for each in group[i::count]) + _SPACE for i in range(count)]

        counts = range(len(group), 0, -1)
        count = next((n for n in counts if sum(column_widths(n)) - _SPACE <= width), 1)
        count = math.ceil(len(group) / math.ceil(len(group) / count))  # rows of even length
        widths = column_widths(count)
        lefts = np.cumsum([0, *widths]) - (sum(widths) - _SPACE) / 2
        for first in range(0, len(group), count):
            row = group[first : first + count]
            row_height = max(each.size[1] for each in row)
            y = -self.height - row_height / 2
            self._placed += [(e, np.array([x, y])) for e, x in zip(row, lefts, strict=False)]
            self.height += row_height
        self.width, self.height = max(self.width, sum(widths) - _SPACE), self.height + 0.04

    def paint(self, axes: Axes, top_middle: Floats) -> None:
        for entry, offset in self._placed:
            x, y = top_middle + offset
            align = "center" if "\n" in entry.text else "center_baseline"
            colour = "black" if entry.paint else "#444444"
            with svg_ids(axes, entry.name):
                if entry.paint:
                    entry.paint(axes, np.array([x, y]))
                axes.text(x + entry.indent, y, entry.text, size=_FONT_SIZE, va=align, color=colour)


def _line(text: str, stroke: Stroke) -> LegendEntry:
    def paint(axes: Axes, left: Floats) -> None:
        paint_stroke(axes, left + np.array([[0, 0], [_SAMPLE_WIDTH - 0.08, 0]]), stroke)

    return LegendEntry(text, paint, _SAMPLE_WIDTH)


def _colours(graph: nx.MultiDiGraph) -> Iterator[LegendEntry]:
    everything = [attrs for *_, attrs in (*graph.edges(data=True), *graph.nodes(data=True))]
    attribute, table = "change", colours.CHANGE_COLOURS
    if colours.is_by_mechanism(graph) and graph.graph.get("view") != "mechanisms":
        attribute, table = "mechanism", colours.mechanism_colours(graph)
    used, tags = {attrs.get(attribute) for attrs in everything}, mechanism_tags(graph)
    for name, colour in table.items():
        if name in used:
            yield _line(name.replace("_", " "), Stroke(colour, 2, "bond", tag=tags.get(name, "")))


def _kinds(graph: nx.MultiDiGraph) -> Iterator[LegendEntry]:
    used = {kind for *_, kind in graph.edges(data="kind")}
    table = {} if colours.is_by_change_or_value(graph) else colours.SIGN_COLOURS
    meanings = dict(_MEANINGS)
    if not table and {"activates", "becomes"} <= used:  # only their colours set these apart
        meanings["activates"] += f" or {meanings.pop('becomes')}"
    for kind, meaning in meanings.items():
        if kind in used:
            yield _line(meaning, Stroke(table.get(kind, colours.PLAIN), 1.4, kind))


def _widths(graph: nx.MultiDiGraph) -> Iterator[LegendEntry]:
    """A round flux near the largest, a tenth of it, and a hundredth."""
    if largest := colours.largest_flux(graph):
        decade = 10 ** math.floor(math.log10(largest))
        top = max(each * decade for each in (1, 2, 5) if each * decade <= largest * (1 + 1e-9))
        yield LegendEntry(f"{graph.graph.get('flux_label', 'flux')}:")
        for flux in (top / 100, top / 10, top):
            width = colours.flux_width(flux, largest)
            yield _line(f"{flux:g}", Stroke(colours.PLAIN, width, "bond"))


def _values(graph: nx.MultiDiGraph) -> Iterator[LegendEntry]:
    def paint(axes: Axes, left: Floats) -> None:
        for fraction in np.linspace(0, 1, 41):
            corner = left + np.array([0.2 + fraction * (_COLOUR_BAR_WIDTH - 0.45), -0.04])
            colour = colours.VALUE_SCALE(fraction)
            axes.add_artist(Rectangle(corner, 0.05, 0.11, fc=colour, lw=0, clip_on=False))
        for side in (-1, 0, 1):
            text = f"{side * colours.value_limit(graph):+.2g}".replace("-", "−") if side else "0"
            x = left[0] + _COLOUR_BAR_WIDTH / 2 + side * (_COLOUR_BAR_WIDTH / 2 - 0.2)
            axes.text(x, left[1] - 0.07, text, size=7.5, ha="center", va="top")

    if "value_label" in graph.graph:
        yield LegendEntry(graph.graph["value_label"], paint, _COLOUR_BAR_WIDTH, 0.36)


def _captions(graph: nx.MultiDiGraph, layout: GraphLayout, width: float) -> Iterator[LegendEntry]:
    def wrapped(text: str) -> str:
        return textwrap.fill(text, int(max(width, 3.9) * 15), break_long_words=False)

    def name(node: str) -> str:
        return str(graph.nodes[node]["label"]).replace(" ", _NO_BREAK)

    def link(source: str, target: str) -> str:
        edge = next(iter(graph[source][target].values()))
        return ARROWS[edge["sign"]] + _NO_BREAK + name(target)

    labelled = {edge[:2] for edge in layout.edge_labels}
    for index, (loop, tag) in enumerate(shown_loops(graph)):

        def paint(axes: Axes, left: Floats, sign: int = loop["sign"], tag: str = tag) -> None:
            paint_badge(axes, left + np.array([0.1, 0]), sign, 0.095, tag)

        pairs = edges_of(loop["nodes"])
        words = [f"{_LOOPS[loop['sign']]}:", name(pairs[0][0]), *(link(*each) for each in pairs)]
        yield LegendEntry(wrapped(" ".join(words)), paint, 0.32, 0.26, f"loop-{index}-caption")
        for source, target in (each for each in pairs if each not in labelled):
            labelled.add((source, target))
            for edge in graph[source][target].values():  # labels that did not fit by their edge
                steps = edge.get("label", "").replace("\n", " ")
                if steps.startswith(("speeds", "slows")):
                    steps = steps.replace(" slows ", "; slows ")
                    text = wrapped(f"{name(source)} {link(source, target)}: {steps}")
                    number = list(graph.edges()).index((source, target))
                    yield LegendEntry(text, None, 0.32, name=f"edge-{number}-caption")
    notes = graph.graph.get("notes", "")
    if any(kind in ALGEBRAIC_KINDS for _, kind in graph.nodes(data="kind")):
        notes = f"A dashed box follows its inputs with no delay. {notes}"
    if text := notes.strip():
        yield LegendEntry(wrapped(text))
