"""The picture of a sensitivity: ranked bars for each model and kind; along axes, a map of each."""

import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import verdicts
from kaimodels.analysis.sensitivity.baseline import MEASURES
from kaimodels.analysis.sensitivity.tables import entries, ranked, total
from kaimodels.display import style
from kaimodels.simulation.grid import MODEL
from kaimodels.simulation.panels import say_if_cut
from kaimodels.simulation.points import (
    axes_of,
    dimensions_of,
    model_at,
    name_of,
    points,
    text_of,
    varied,
)

_MOST_BARS, _MOST_FAILURES, _MOST_COLUMNS = 15, 5, 24
_INCHES_PER_BAR, _INCHES_PER_TITLE = 0.185, 0.75


@style.styled
def draw(result: xr.Dataset) -> Figure:
    return _along(result) if varied(result, axes_of(result)) else _ranked_bars(result)


def _along(result: xr.Dataset) -> Figure:
    """A row for each of the largest entries, and a column for each point of the axes."""
    axes_names, groups = varied(result, axes_of(result)), []
    stacked = result.assign(verdict=verdicts(result)).stack(point=axes_of(result))
    count, stacked = stacked.sizes["point"], stacked.isel(point=slice(_MOST_COLUMNS))
    for own in points(stacked.transpose(..., "point"), [MODEL, "kind"]):
        sizes = np.nan_to_num(np.abs([own[each].values for each in MEASURES])).max(axis=(0, 2))
        asked = np.flatnonzero(own["asked"].any("point"))
        if len(asked):
            groups.append(
                (
                    own.isel(name=asked[np.argsort(-sizes[asked], kind="stable")][:_MOST_BARS]),
                    len(asked),
                )
            )
    ticks = [
        ", ".join(map(text_of, each))
        for each in zip(*(stacked[n].values.tolist() for n in axes_names), strict=True)
    ]
    is_wordy, heights = max(map(len, ticks)) > 5, [each.sizes["name"] + 1 for each, _ in groups]
    width = 3.5 + 2 * max(2.2, 0.46 * len(ticks))
    figure = style.Picture(
        figsize=(width, 0.22 * sum(heights) + 0.45 * len(groups) + 0.7 + is_wordy)
    )
    grid = figure.subplots(
        len(groups), 2, squeeze=False, sharex=True, sharey="row", height_ratios=heights
    )
    for panels, (own, size) in zip(grid, groups, strict=True):
        part = f", {own.sizes['name']} of {size}" if own.sizes["name"] < size else ""
        for axes, measure in zip(panels, MEASURES, strict=True):
            _cells(axes, own, measure)
            heading = (
                f"{own[MODEL].item()}: {own['kind'].item()}s{part}" if axes is panels[0] else ""
            )
            axes.set_title(f"{heading}\nd ln({measure}) / d ln(value)", size=9)
    for axes in grid[-1]:
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_wordy else {}
        axes.set_xticks(range(len(ticks)), ticks, **slant)
        axes.set_xlabel(", ".join(axes_names))
    say_if_cut(figure, len(ticks), count, "columns")
    return figure


def _cells(axes: Axes, own: xr.Dataset, measure: str) -> None:
    values = own[measure].values
    reach = max(0.05, np.nan_to_num(np.abs(values)).max())
    axes.imshow(values, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
    axes.set_facecolor("#e4e4e4")
    axes.set_yticks(range(len(values)), own["name"].values, size=8.5)
    middle = {"ha": "center", "va": "center", "size": 7.5}
    for row, column in np.argwhere(np.isfinite(values)):
        colour = "white" if abs(values[row, column]) > 0.6 * reach else "black"
        text = f"{round(values[row, column], 2) + 0:.2f}".replace("-", "−")
        axes.text(column, row, text, color=colour, **middle)
    for column in np.flatnonzero(own["verdict"].values != ""):
        verdict = textwrap.fill(own["verdict"].values[column], max(6, 3 * len(values)))
        axes.text(column, (len(values) - 1) / 2, verdict, rotation=90, style="italic", **middle)


def _ranked_bars(result: xr.Dataset) -> Figure:
    groups, owners = [], []
    for own in points(result, dimensions_of(result)):
        # A model without a rhythm gets one row, which says so.
        if verdict := verdicts(own).item():
            blank = dict.fromkeys([*MEASURES, *(f"{each}_se" for each in MEASURES)], np.nan)
            kinds = [pd.DataFrame([{"kind": "", "name": "", "note": verdict, **blank}])]
        else:
            kinds = [rows for _, rows in entries(own).groupby("kind", sort=False)]
        groups += kinds
        owners += [own] * len(kinds)
    shown = [_largest(rows) for rows in groups]
    heights = [len(rows) + 0.4 for rows in shown]
    inches = _INCHES_PER_BAR * sum(heights) + _INCHES_PER_TITLE * len(groups) + 0.3
    figure = style.Picture(figsize=(8, inches))
    grid = figure.subplots(len(groups), 2, squeeze=False, sharey="row", height_ratios=heights)
    colours = style.model_colours(result[MODEL].values)
    for panels, rows, bars, own in zip(grid, groups, shown, owners, strict=True):
        label, kind = name_of(own), rows["kind"].iloc[0]
        for axes, measure in zip(panels, MEASURES, strict=True):
            _bars(axes, bars, measure, colours[own[MODEL].item()])
            summed = kind and total(rows, model_at(own), measure).replace("-", "−")
            caption = measure + (summed and f", in sum {summed}")
            axes.set_title(f"\n{caption}", loc="center", size=9, linespacing=1.9)
        part = f", {len(bars)} of {len(rows)}" if len(bars) < len(rows) else ""
        title = f"{label}: {kind}s{part}" if kind else label
        # Out of the layout, which would make room beside the panel for a long one.
        heading = panels[0].annotate(
            title, (0.01, 1), (0, 20), (figure.transFigure, "axes fraction"), "offset points"
        )
        heading.set(weight="bold", size=10, in_layout=False, annotation_clip=False)
    for axes, measure in zip(grid[-1], MEASURES, strict=True):
        axes.set_xlabel(f"d ln({measure}) / d ln(value)")
    return figure


def _largest(rows: pd.DataFrame) -> pd.DataFrame:
    """Chosen by either measure and ranked by the period; then some of those that failed."""
    sizes = rows[list(MEASURES)].abs().max(axis=1)
    failed = rows[sizes.isna()][:_MOST_FAILURES]
    return pd.concat([ranked(rows.loc[sizes.dropna().nlargest(_MOST_BARS).index]), failed])


def _bars(axes: Axes, rows: pd.DataFrame, measure: str, colour: str) -> None:
    places, values, errors = np.arange(len(rows)), rows[measure], rows[f"{measure}_se"]
    axes.barh(places, values.fillna(0), 0.72, color=colour)
    if errors.notna().any():
        axes.errorbar(values, places, xerr=errors, fmt="none", ecolor="#222222", linewidth=1)
    axes.axvline(0, color="#444444", linewidth=0.8)
    # Never narrower than this, or rounding errors would fill the panel.
    reach = 1.08 * max(0.05, (values.abs() + errors.fillna(0)).fillna(0).max())
    axes.set(xlim=(-reach, reach), ylim=(len(rows) - 0.3, -0.7))
    axes.set_yticks(places, rows["name"], size=8.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="y", color="#eeeeee")
    axes.set_axisbelow(True)
    for place in places[values.isna()]:
        note = textwrap.shorten(rows["note"].iloc[place], 60, placeholder="…")
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(0, place, note, ha="center", va="center", size=7.5, style="italic", bbox=box)
