"""The picture of a file's actions: a plot for each time course and each scan."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kaimodels.analysis.actions.tables import parts_of, shown
from kaimodels.display import style
from kaimodels.errors import InputError

_MOST_PLOTS, _MOST_NAMES = 12, 27
_DIRECTIONS: dict[str, dict[str, Any]] = {
    "forward": {"marker": "o", "markersize": 3},
    "backward": {"marker": "o", "markersize": 6.5, "fillstyle": "none"},
}


@style.styled
def draw(result: xr.Dataset) -> Figure:
    if not (names := shown(result)):
        raise InputError(
            f"{result.attrs['model']} has no observables, so there is nothing to plot."
        )
    plots = _plots(result)
    drawn = plots[-_MOST_PLOTS:]
    columns = min(len(drawn), 2 if len(drawn) <= 4 else 3)
    rows = math.ceil(len(drawn) / columns)
    groups = [
        style.by_magnitude(
            {name: np.concatenate([part[name].values for part in parts]) for name in names},
            most=4 if rows <= 2 else 3,
        )
        for _, parts in drawn
    ]
    heights = [
        max(2.8, 0.8 + 1.3 * max(map(len, groups[first : first + columns])))
        for first in range(0, len(drawn), columns)
    ]
    figure = style.Picture(figsize=(max(9, 3.6 * columns + 2), max(4, sum(heights))))
    grid = figure.add_gridspec(rows, columns, height_ratios=heights)
    for index, ((about, parts), own) in enumerate(zip(drawn, groups, strict=True)):
        stack = grid[index].subgridspec(len(own), 1).subplots(sharex=True, squeeze=False)[:, 0]
        over = about.get("parameter", "time")
        for axes, group in zip(stack, own, strict=True):
            _draw_panel(axes, parts, over, {name: names.index(name) for name in group})
        stack[0].set_title(about["title"])
        stack[-1].set_xlabel(over)
    left_out = f" (the last {len(drawn)} of {len(plots)})" if len(drawn) < len(plots) else ""
    figure.suptitle(result.attrs["model"] + left_out)
    keys = names[:_MOST_NAMES]
    lines = [Line2D([], [], **style.series_style(index)) for index in range(len(keys))]
    if any(len(parts) > 1 for _, parts in drawn):
        keys += _DIRECTIONS
        lines += [Line2D([], [], color="#444444", linestyle="", **m) for m in _DIRECTIONS.values()]
    figure.legend(lines, keys, loc="outside right upper", ncols=1 + (len(keys) > 16))
    return figure


def _plots(result: xr.Dataset) -> list[tuple[dict[str, Any], list[xr.Dataset]]]:
    """The two scans of a `bifurcate` go together, as their difference is the point."""
    plots: list[tuple[dict[str, Any], list[xr.Dataset]]] = []
    for about, part in parts_of(result):
        last, name = plots[-1][0] if plots else {}, about.get("parameter")
        is_return = name and name == last.get("parameter") and about["suffix"].endswith("backward")
        if is_return and last["suffix"] == about["suffix"].removesuffix("backward") + "forward":
            numbers = "–".join(each["title"].split()[0] for each in (last, about))
            title = f"{numbers}: {about['title'].rpartition(': ')[2]}"
            plots[-1] = about | {"title": title}, [*plots[-1][1], part]
        else:
            plots.append((about, [part]))
    return plots


def _draw_panel(axes: Axes, parts: list[xr.Dataset], over: str, series: dict[str, int]) -> None:
    for part, markers in zip(parts, _DIRECTIONS.values(), strict=False):
        x = part[over].values
        is_sparse = over != "time" or len(x) < 12
        marks = markers if len(parts) > 1 else {"marker": "." if is_sparse else ""}
        for name, index in series.items():
            axes.plot(x, part[name].values, linewidth=1.2, **style.series_style(index) | marks)
        for time in x[:-1][np.diff(part[part.attrs["numbering"]].values) > 0]:
            axes.axvline(time, color="#999999", linewidth=0.7, zorder=0)
    if over != "time" and x.min() > 0 and np.median(x) < 0.2 * x.max():
        axes.set_xscale("log")
        style.plain_ticks(axes.xaxis)
