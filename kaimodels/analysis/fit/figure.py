"""The pictures of a fit: the data with each model's curve, residuals, intervals and profiles."""

import math
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from kaimodels.analysis.fit import panels
from kaimodels.analysis.fit.tables import estimates
from kaimodels.display import style
from kaimodels.display.charts import SHADE, Chart, heights_of
from kaimodels.errors import InputError
from simulators.arrays import Floats

MOST_PANELS = 36
_WIDE = 8
RESIDUAL = ", measured less predicted"
_LOOKS: dict[str, dict[str, Any]] = {
    "curve": {"linewidth": 1.3},
    "points": {"marker": "o", "markersize": 2.6, "linestyle": ""},
    "joined": {"marker": "o", "markersize": 2.2, "linewidth": 0.6},
    "dashes": {"marker": "_", "markersize": 9, "linestyle": ""},
    "bars": {"linewidth": 0.7},
}


def draw(result: xr.Dataset) -> Figure:
    return _grid(result, panels.data_charts(result), "")


def draw_residuals(result: xr.Dataset) -> Figure:
    return _grid(result, panels.residual_charts(result), RESIDUAL)


@style.styled
def draw_intervals(result: xr.Dataset) -> Figure | None:
    """Each estimate within the range that was searched; None if there is none to show."""
    table = estimates(result)
    table = table[np.isfinite(table["upper_bound"] - table["lower_bound"]) & table["low"].notna()]
    if table.empty:
        return None
    colours = style.model_colours(result["model"].values)
    figure = style.Picture(figsize=(6.5, 1.2 + 0.24 * len(table)))
    axes = figure.add_subplot()
    for height, row in enumerate(table.to_dict("records")):
        is_log = row["lower_bound"] > 0 and row["kind"] != "incubation"
        names = ("lower_bound", "upper_bound", "low", "value", "high")
        values = np.array([row[name] for name in names])
        if row["lower_bound"] == 0 and row["kind"] != "incubation" and row["high"] > 0:
            values = np.arcsinh(10 * values / row["high"])
        least, most, *marks = np.log(values) if is_log else values
        low, value, high = (np.array(marks) - least) / (most - least)
        colour, label = colours[row["model"]], style.legend_label(row["model"])
        fill = "white" if row["flag"] else colour
        axes.plot([low, high], [height, height], color=colour, label=label)
        axes.plot(value, height, "o", color=colour, markerfacecolor=fill)
    axes.set_yticks(range(len(table)), table["name"])
    axes.set_xticks([0, 1], ["lower bound", "upper bound"])
    axes.set(xlim=(-0.02, 1.02), ylim=(len(table) - 0.5, -0.5))
    axes.grid(axis="x")
    style.shared_legend(figure, 3)
    return figure


@style.styled
def draw_profiles(result: xr.Dataset, label: str) -> Figure | None:
    """Of one model; None if it has none."""
    colour, result = style.model_colours(result["model"].values)[label], result.sel(model=label)
    if (
        "profile" not in result
        or not (has := result["profile"].notnull().any("profile_step")).any()
    ):
        return None
    names = result["name"].values[has.values][:MOST_PANELS]
    columns = min(4, len(names))
    rows = math.ceil(len(names) / columns)
    figure = style.Picture(figsize=(0.6 + 2.4 * columns, 0.3 + 1.7 * rows))
    for index, name in enumerate(names, 1):
        own, axes = result.sel(name=name), figure.add_subplot(rows, columns, index)
        values, rises = (own[n].dropna("profile_step").values for n in ("profile_value", "profile"))
        is_log = values[-1] > _WIDE * values[0] > 0
        axes.plot(*_smooth(values, rises, is_log), color=colour)
        axes.plot(values, rises, "o", color=colour, markersize=2.6)
        axes.axhline(1, color="black", linewidth=0.7, linestyle="--")
        for bound in (own["lower_bound"].item(), own["upper_bound"].item()):
            if values[0] <= bound <= values[-1]:
                axes.axvline(bound, color=SHADE, linewidth=4, zorder=0, label=" bound of the range")
        unit = own["unit"].item()
        axes.set(xlabel=f"{name} ({unit})" if unit else name, ylim=(-0.08, 1.2))
        axes.set_yticks([0, 1], ["best", "95%"] if index % columns == 1 % columns else ["", ""])
        if is_log:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(
                LogLocator(subs=(1, 3) if values[-1] < 300 * values[0] else (1,), numticks=5)
            )
            axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
        else:
            axes.locator_params("x", nbins=4)
    style.shared_legend(figure)
    return figure


def _smooth(values: Floats, rises: Floats, is_log: bool) -> tuple[Floats, Floats]:
    """Between its points, the root of a profile is nearly straight."""
    along = np.log(values) if is_log else values
    fine = np.union1d(along, np.linspace(along[0], along[-1], 100))
    return np.exp(fine) if is_log else fine, np.interp(
        fine, along, np.sqrt(np.maximum(rises, 0))
    ) ** 2


@style.styled
def _grid(result: xr.Dataset, charts: Iterable[Chart], what: str) -> Figure:
    """As many panels as stay legible."""
    shown, count = list(islice(charts, MOST_PANELS)), len(panels.panel_rows(result))
    if not shown:
        raise InputError("No measurement is selected, so there is nothing to draw.")
    columns = min(4, math.ceil(math.sqrt(len(shown))))
    rows = math.ceil(len(shown) / columns)
    row_height = 1.45 if rows > 3 else 2
    figure = style.Picture(figsize=(max(6.4, 2.7 * columns), max(3.4, 0.7 + row_height * rows)))
    alike: dict[Hashable, Axes] = {}
    time, value = panels.axis_labels(result)
    is_mixed = len({each.x_label for each in shown}) > 1
    for index, chart in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, index, sharey=alike.get(chart.scale))
        alike.setdefault(chart.scale, axes)
        _draw_chart(axes, chart, result.attrs["nights"])
        if is_mixed:
            axes.set_xlabel(chart.x_label or time)
    for scale, axes in alike.items():
        if axes.get_yscale() == "log":
            own = (t.y for c in shown if c.scale == scale for t in c.traces if t.look == "points")
            values, (low, high) = np.concatenate(list(own)), axes.get_ylim()
            axes.set_ylim(max(low, values.min() / 5), min(high, values.max() * 10))
            continue
        # A wide band may run off its panel, but not squeeze the data into a corner.
        if heights := [
            height for each in shown if each.scale == scale for height in heights_of(each)
        ]:
            room, (low, high) = np.ptp(heights) / 2 or math.inf, axes.get_ylim()
            axes.set_ylim(max(low, min(heights) - room), min(high, max(heights) + room))
    part = f"panels 1 to {len(shown)} of {count}" if count > len(shown) else ""
    across = "" if is_mixed else shown[0].x_label or time
    figure.supxlabel("; ".join(filter(None, [across, part])), fontsize="medium")
    figure.supylabel(value + what, fontsize="medium")
    style.shared_legend(figure, 5 if figure.get_figwidth() > 8 else 3)
    return figure


def _draw_chart(axes: Axes, chart: Chart, shading: str) -> None:
    axes.set_title(chart.title)
    for start, end in chart.shaded:
        axes.axvspan(start, end, color=SHADE, linewidth=0, label=f" {shading}")
    if chart.is_log_x:
        axes.set_xscale("log")
    if chart.is_log_y:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    if chart.x_ticks:
        axes.set_xticks(list(chart.x_ticks), list(chart.x_ticks.values()))
    if chart.has_zero_line:
        axes.axhline(0, color="black", linewidth=0.6)
    for look, x, y, colour, label in chart.traces:
        if look == "band":
            axes.fill(x, y, color=colour, alpha=0.2, linewidth=0)
            continue
        name = style.legend_label(label) if label and look != "points" else label
        axes.plot(x, y, color=colour, label=name, **_LOOKS[look])
