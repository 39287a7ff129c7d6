"""The picture of a table's rhythms: the samples of each series, with its curve."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels.analysis.rhythm.series import RHYTHM
from kaimodels.analysis.rhythm.tables import FUNCTION, frames, is_of_runs
from kaimodels.analysis.scan.figure import draw as draw_scan
from kaimodels.display import style
from kaimodels.display.tables import cell
from kaimodels.errors import warn

_MOST_PANELS, _MOST_IN_A_PANEL = 96, 6
_GREY = "#8d939c"


@style.styled
def draw(result: xr.Dataset) -> Figure:
    """A panel for each series; or for each experiment, if there are many with few series."""
    if is_of_runs(result):
        return draw_scan(result)
    table, names = frames(result)[FUNCTION], list(result["series"].values)
    ranges = (result["value"].max("sample") - result["value"].min("sample")).values
    is_shared = len(table) > 12 and 1 < len(names) <= _MOST_IN_A_PANEL
    is_shared &= bool(np.nanmax(ranges) < 10 * np.nanmin(ranges))
    keys = ["experiment"] if is_shared else ["experiment", "series"]
    panels = [rows for _, rows in table.groupby(keys, sort=False)]
    if len(panels) > _MOST_PANELS:
        warn(f"The picture shows the first {_MOST_PANELS} of {len(panels)} panels.")
        del panels[_MOST_PANELS:]
    columns = min(len(panels), max(2, math.ceil(math.sqrt(len(panels) * 0.75))))
    lines = math.ceil(len(panels) / columns)
    figure = style.Picture(figsize=(max(6, 3.3 * columns), max(3.2, 1.9 * lines + 0.8)))
    for place, rows in enumerate(panels, 1):
        first = figure.axes[0] if figure.axes else None
        is_alike = is_shared or len(names) == 1
        axes = figure.add_subplot(lines, columns, place, sharey=first if is_alike else None)
        for row in rows.to_dict("records"):
            colour = style.colour(names.index(row["series"]) if is_shared else 0)
            _series(axes, result, row, colour, f" {row['series']}" if is_shared else None)
        _nights(axes, result, rows["experiment"].iloc[0])
        axes.set_title(_title(rows, result, is_shared), fontsize=9)
    unit = result.attrs["time_unit"]
    figure.supxlabel(f"time ({unit})" if unit else "time", fontsize=9.5)
    if len(names) == 1:
        figure.supylabel(names[0], fontsize=9.5)
    _legend(figure, table, min(8, 2 * max(2, columns)))
    return figure


def _series(axes: Axes, result: xr.Dataset, row: dict, colour: str, label: str | None) -> None:
    own = result.sel(experiment=row["experiment"], series=row["series"])
    times, values, used = (own[name].values for name in ("sample_time", "value", "used"))
    mine = (own["sample_experiment"].values == row["experiment"]) & np.isfinite(values)
    look = {"marker": "o", "linestyle": "", "color": colour}
    size = 3.5 if mine.sum() < 100 else 1.5
    axes.plot(times[mine & used], values[mine & used], markersize=size, label=label, **look)
    spare = 3.5 if (mine & ~used).sum() < 100 else size
    axes.plot(times[mine & ~used], values[mine & ~used], markersize=spare, fillstyle="none", **look)
    if (mine & ~used).any():
        axes.plot([], [], "o", fillstyle="none", color=_GREY, label="not used")
    dashes = "-" if row["verdict"] == RHYTHM else "--"
    width = {"color": colour if size > 2 or label else "#222222", "linewidth": 1.2}
    axes.plot(own["curve_time"], own["curve"], dashes, **width)


def _nights(axes: Axes, result: xr.Dataset, experiment: str) -> None:
    if "condition" not in result:
        return
    times, levels = result["sample_time"].values, result["condition"].values
    mine, top = result["sample_experiment"].values == experiment, np.nanmax(levels)
    known = mine & np.isfinite(levels)
    edges = np.append(times[known], times[mine].max())
    turns = np.flatnonzero(np.diff(levels[known] < top, prepend=False, append=False))
    label = f" {result['condition'].attrs['long_name']} below {top:g}"
    for start, stop in edges[turns].reshape(-1, 2):
        axes.axvspan(start, stop, color=_GREY, alpha=0.2, linewidth=0, label=label)


def _title(rows: pd.DataFrame, result: xr.Dataset, is_shared: bool) -> str:
    row = rows.iloc[0]
    if is_shared:
        return str(row["experiment"])
    name = ", ".join(row[n] for n in ("experiment", "series") if result.sizes[n] > 1)
    is_given = np.isnan(row["period_se"]) and np.isfinite(row["peak_time_se"])
    shown, word = ("peak_time", "peak at") if is_given else ("period", "period")
    number = cell(row[shown], row[f"{shown}_se"])
    said = ["" if row["verdict"] == RHYTHM else row["verdict"], number and f"{word} {number}"]
    return "\n".join(filter(None, (name, "; ".join(filter(None, said)))))


def _legend(figure: Figure, table: pd.DataFrame, columns: int) -> None:
    drawn = table[table["peak_time"].notna()]
    for sure, dashes, label in (
        (True, "-", "rhythm"),
        (False, "--", "best curve, not a sure rhythm"),
    ):
        if (drawn["oscillates"] == sure).any():
            figure.axes[0].plot([], [], dashes, color=_GREY, label=label)
    if any(axes.get_legend_handles_labels()[1] for axes in figure.axes):
        style.shared_legend(figure, columns)
