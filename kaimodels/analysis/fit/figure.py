"""The pictures of a fit: the data with each model's curve, the residuals, and the intervals."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kaimodels.analysis.fit.tables import estimates, residuals
from kaimodels.display import style

MOST_PANELS = 36
_NIGHT = "#dde1e8"


def panels(result: xr.Dataset) -> list[tuple[str, str]]:
    """Each experiment and series."""
    pairs = zip(result["experiment"].values.tolist(), result["series"].values.tolist(), strict=True)
    return list(dict.fromkeys(pairs))


@style.styled
def draw(result: xr.Dataset, first: int = 0) -> Figure:
    """As many panels as stay legible, from the `first` on."""
    figure, colours = style.Picture(), style.model_colours(result["model"].values)
    keys = zip(result["curve_experiment"].values, result["curve_series"].values, strict=True)
    index_of = {key: index for index, key in enumerate(keys)}
    for axes, key, rows in _grid(figure, result, first):
        for label, own in rows.groupby("model", sort=False):
            look: dict[str, Any] = {"color": colours[label], "label": style.legend_label(label)}
            curve = result.sel(model=label).isel(panel=index_of[key]) if key in index_of else None
            if curve is not None and curve["curve"].notnull().any():
                axes.plot(curve["curve_time"].values, curve["curve"].values, linewidth=1.3, **look)
                steady = own[own["is_steady"]]
                axes.plot(steady["time"], steady["predicted"], "_", ms=9, color=colours[label])
            else:
                axes.plot(own["time"], own["predicted"], "_", markersize=9, **look)
        axes.plot(
            own["time"], own["measured"], "o", color="black", markersize=2.6, label="measured"
        )
    _label_figure(figure, result, first, "")
    return figure


@style.styled
def draw_residuals(result: xr.Dataset, first: int = 0) -> Figure:
    figure, colours = style.Picture(), style.model_colours(result["model"].values)
    for axes, _, rows in _grid(figure, result, first):
        axes.axhline(0, color="black", linewidth=0.6)
        for label, own in rows.groupby("model", sort=False):
            look = {"color": colours[label], "label": style.legend_label(label), "linewidth": 0.6}
            axes.plot(own["time"], own["residual"], "o-", markersize=2.2, **look)
    _label_figure(figure, result, first, ", measured less predicted")
    return figure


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
        least, most, *marks = (np.log if is_log else np.array)([row[name] for name in names])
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


def _grid(
    figure: Figure, result: xr.Dataset, first: int
) -> Iterator[tuple[Axes, tuple[str, str], pd.DataFrame]]:
    """Each panel, with its nights and its rows. Those of one series share their scale."""
    shown, table = panels(result)[first : first + MOST_PANELS], residuals(result)
    columns = min(4, math.ceil(math.sqrt(len(shown))))
    rows = math.ceil(len(shown) / columns)
    row_height = 1.45 if rows > 3 else 2
    figure.set_size_inches(max(6.4, 2.7 * columns), max(3.4, 0.7 + row_height * rows))
    groups = table.sort_values("time", kind="stable").groupby(["experiment", "series"])
    nights = result[["night_experiment", "night_start", "night_end"]].to_dataframe()
    alike: dict[tuple[str, float], Axes] = {}
    for index, (experiment, series) in enumerate(shown):
        own = groups.get_group((experiment, series))
        own = own.iloc[np.argsort(own.index // result.sizes["measurement"], kind="stable")]
        # Read-outs of one series may be in different units.
        size = own["measured"].abs().max()
        match = next((k for k in alike if k[0] == series and k[1] / 5 <= size <= 5 * k[1]), None)
        axes = figure.add_subplot(rows, columns, index + 1, sharey=alike[match] if match else None)
        alike.setdefault(match or (series, size), axes)
        title = experiment if table["series"].nunique() == 1 else f"{experiment}: {series}"
        axes.set_title(f"{title} (held out)" if own["held_out"].any() else title)
        end = own["time"][np.isfinite(own["time"])].max()
        for _, start, stop in nights[nights["night_experiment"] == experiment].to_numpy():
            if start < end:
                meaning = f" {result.attrs['nights']}"
                axes.axvspan(start, min(stop, end), color=_NIGHT, linewidth=0, label=meaning)
        yield axes, (experiment, series), _place_steady_states(axes, own)


def _place_steady_states(axes: Axes, rows: pd.DataFrame) -> pd.DataFrame:
    """A steady state is drawn after the last time, at a tick of its own."""
    is_steady = np.isinf(rows["time"])
    if not is_steady.any():
        return rows.assign(is_steady=False)
    times = rows["time"][~is_steady].tolist()
    begin, end = min([0, *times]), max(times, default=0)
    place = end + (0.2 * (end - begin) or 1)
    ticks = [t for t in MaxNLocator(4).tick_values(begin, place) if times and begin <= t <= end]
    axes.set_xticks([*ticks, place], [*(f"{tick:g}" for tick in ticks), "∞"])
    return rows.assign(time=rows["time"].mask(is_steady, place), is_steady=is_steady)


def _label_figure(figure: Figure, result: xr.Dataset, first: int, what: str) -> None:
    unit, series = result.attrs.get("time_unit"), set(result["series"].values.tolist())
    count = len(panels(result))
    last = min(first + MOST_PANELS, count)
    part = f"; panels {first + 1} to {last} of {count}" if count > MOST_PANELS else ""
    figure.supxlabel((f"time ({unit})" if unit else "time") + part, fontsize="medium")
    figure.supylabel((series.pop() if len(series) == 1 else "value") + what, fontsize="medium")
    style.shared_legend(figure, 5 if figure.get_figwidth() > 8 else 3)
