"""A graph as a matplotlib figure, with its title and legend."""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels.display import style
from kaimodels.errors import InputError
from kaimodels.graphs.layout.geometry import text_size
from kaimodels.graphs.layout.placement import lay_out
from kaimodels.graphs.legend import Legend
from kaimodels.graphs.painting import paint
from simulators.arrays import Floats

MAX_NODES_DRAWN, MAX_EDGES_DRAWN = 600, 4000
_MARGIN, _TITLE_HEIGHT, _LEAST_LEGEND_WIDTH = 0.2, 0.32, 3.6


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
