"""Maps over two parameters: a column for each quantity, and a row for each model."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from kaimodels.analysis.plotting import GAPS, cell_borders, is_constant, set_scale
from kaimodels.analysis.scan.tables import edge_frame, has_edges
from kaimodels.display import style
from kaimodels.simulation.panels import say_if_cut
from kaimodels.simulation.points import axes_of, axis_label, dimensions_of, name_of
from simulators.arrays import Floats

_MOST_ROWS, _MOST_COLUMNS = 12, 4
_COLOURS = ("viridis", "plasma")
_HATCHING = "#555555"


def draw_maps(
    result: xr.Dataset, varied: list[str], titles: Mapping[str, str], reasons: xr.DataArray
) -> Figure:
    """`titles` are by variable. Each value of a further axis gets a row of its own too."""
    x, y, *others = varied
    outer = [name for name in dimensions_of(result) if name == "model" or name in others]
    places = list(itertools.product(*(result[name].values for name in outer)))
    rows, names = places[:_MOST_ROWS], list(titles)[:_MOST_COLUMNS]
    figure = style.Picture(figsize=(max(5.5, 4.2 * len(names)), 3.1 * len(rows) + 0.5))
    grid = figure.subplots(len(rows), len(names), squeeze=False, sharex=True, sharey=True)
    first = grid[0, 0]
    set_scale(first, "x", result[x].values)
    set_scale(first, "y", result[y].values)
    ordered, reasons = result.sortby([x, y]), reasons.sortby([x, y])
    borders = (
        cell_borders(first.xaxis, ordered[x].values),
        cell_borders(first.yaxis, ordered[y].values),
    )
    for row, place in zip(grid, rows, strict=True):
        at = dict(zip(outer, place, strict=True))
        panel, why = ordered.sel(at), reasons.sel(at).squeeze().transpose(y, x).values
        for axes, name, colours in zip(row, names, itertools.cycle(_COLOURS), strict=False):
            values = panel[name].squeeze().transpose(y, x).values
            norm = _norm(values, may_be_logarithmic=name == "period")
            image = axes.pcolormesh(*borders, values, cmap=colours, norm=norm, rasterized=True)
            bar = figure.colorbar(image, ax=axes, label=titles[name])
            if isinstance(norm, LogNorm):
                style.plain_ticks(bar.ax.yaxis)
            if np.isnan(values).all():
                bar.set_ticks([])
            _shade_gaps(axes, borders, np.where(np.isnan(values), why, ""))
            if has_edges(result) and x == axes_of(result)[0]:
                _mark_edges(axes, panel, x, y)
        title = style.title_of(name_of(panel, outer))
        row[0].set(title=title, ylabel=axis_label(result, y))
    for axes in grid[-1]:
        axes.set_xlabel(axis_label(result, x))
    _legend(figure, reasons)
    say_if_cut(figure, len(rows) * len(names), len(places) * len(titles), "maps")
    return figure


def _norm(values: Floats, *, may_be_logarithmic: bool) -> Normalize:
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 1)
    if is_constant(low, high):
        return Normalize(*sorted([0, 1.25 * high]))
    is_logarithmic = may_be_logarithmic and high > 100 * low > 0
    return LogNorm(low, high) if is_logarithmic else Normalize(low, high)


def _shade_gaps(axes: Axes, borders: tuple[Floats, Floats], reasons: np.ndarray) -> None:
    for reason, gap in GAPS.items():
        if (reasons == reason).any():
            cells = np.ma.masked_where(reasons != reason, np.zeros(reasons.shape))
            fill = ListedColormap([gap.colour])
            look: dict[str, Any] = {"hatch": gap.hatch, "edgecolor": _HATCHING, "linewidth": 0}
            axes.pcolor(*borders, cells, cmap=fill, rasterized=True, **look)


def _mark_edges(axes: Axes, panel: xr.Dataset, x: str, y: str) -> None:
    edges = edge_frame(panel)
    for column, fill, label in ((x, "black", "dies"), ("restarts", "white", "starts again")):
        if edges[column].notna().any():
            rim = "white" if fill == "black" else "black"
            look = {"color": rim, "markersize": 5, "mfc": fill, "label": f"the rhythm {label}"}
            axes.plot(edges[column], edges[y], "o", scalex=False, scaley=False, **look)


def _legend(figure: Figure, reasons: xr.DataArray) -> None:
    keys = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    patches = [
        Patch(facecolor=gap.colour, hatch=gap.hatch, edgecolor=_HATCHING, lw=0.5, label=reason)
        for reason, gap in GAPS.items()
        if (reasons == reason).any()
    ]
    if handles := [*patches, *keys.values()]:
        figure.legend(handles=handles, loc="outside upper center", ncols=min(4, len(handles)))
