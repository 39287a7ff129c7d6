"""The picture of a sensitivity: ranked bars, with a row of panels for each model and kind."""

import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import NO_RHYTHM, TOO_SHORT
from kaimodels.analysis.sensitivity.baseline import MEASURES
from kaimodels.analysis.sensitivity.tables import FUNCTION, frames, models_of, ranked, total
from kaimodels.display import style

_MOST_BARS, _MOST_FAILURES = 15, 5
_INCHES_PER_BAR, _INCHES_PER_TITLE = 0.185, 0.75


@style.styled
def draw(result: xr.Dataset) -> Figure:
    table, models = frames(result)[FUNCTION], models_of(result)
    # A model without a rhythm gets one row, which says so.
    is_silent = table["note"].isin([NO_RHYTHM, TOO_SHORT])
    table.loc[is_silent, ["kind", "name"]] = ""
    table = table.drop_duplicates(["model", "kind", "name"])
    groups = [rows for _, rows in table.groupby(["model", "kind"], sort=False)]
    shown = [_largest(rows) for rows in groups]
    heights = [len(rows) + 0.4 for rows in shown]
    inches = _INCHES_PER_BAR * sum(heights) + _INCHES_PER_TITLE * len(groups) + 0.3
    figure = style.Picture(figsize=(8, inches))
    grid = figure.subplots(len(groups), 2, squeeze=False, sharey="row", height_ratios=heights)
    colours = style.model_colours(models)
    for panels, rows, bars in zip(grid, groups, shown, strict=True):
        label, kind = rows.iloc[0][["model", "kind"]]
        for axes, measure in zip(panels, MEASURES, strict=True):
            _bars(axes, bars, measure, colours[label])
            summed = kind and total(rows, models[label], measure).replace("-", "−")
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
