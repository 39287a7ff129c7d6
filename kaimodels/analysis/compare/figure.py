"""The pictures of a comparison."""

import math
import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from kaimodels.analysis.compare.variants import (
    UNUSED,
    gaps_in_scan,
    scanned_range,
    scans_of,
    variant_dimensions,
    variant_name,
)
from kaimodels.analysis.conventions import NO_RHYTHM, verdicts
from kaimodels.analysis.prc.figure import draw as draw_prc
from kaimodels.analysis.scan.figure import draw as draw_scan
from kaimodels.analysis.scan.matrix import draw_matrix
from kaimodels.display import style
from kaimodels.model.plain import time_units
from kaimodels.simulation.panels import some_points
from kaimodels.simulation.points import axes_of, models_of
from kaimodels.simulation.provenance import time_unit

_MOST_COURSES = 24
_LINE = 0.17
"""Of text, in inches."""


def pictures(
    summary: pd.DataFrame, courses: pd.DataFrame, rhythms: xr.Dataset, responses: xr.Dataset
) -> dict[str, bytes]:
    """As PNG, by name."""
    figures = {
        "courses": draw_courses(courses, rhythms),
        "tradeoff": draw_tradeoff(summary, rhythms),
        "rhythm": draw_scan(rhythms),
        "prc": draw_prc(responses),
    }
    return {name: style.png_of(figure) for name, figure in figures.items()}


@style.styled
def draw_courses(courses: pd.DataFrame, rhythms: xr.Dataset) -> Figure:
    over, names, unit = axes_of(rhythms)[0], variant_dimensions(rhythms), time_unit(rhythms)
    figure, colours = style.Picture(), style.model_colours(rhythms["model"].values)
    scans = some_points(figure, rhythms, names, _MOST_COURSES)
    columns = 2 if len(scans) == 4 else min(3, len(scans))
    rows = math.ceil(len(scans) / columns)
    figure.set_size_inches(max(6, 3.6 * columns), 3.1 * rows)
    for place, scan in enumerate(scans, 1):
        axes, label = figure.add_subplot(rows, columns, place), scan["model"].item()
        own = courses[(courses[names] == [scan[name].item() for name in names]).all(axis=1)]
        axes.set_title(style.title_of(variant_name(scan)), color=colours[label], weight="bold")
        found = verdicts(scan)
        are_rhythms = []
        for index, (level, course) in enumerate(own.groupby("level", sort=False)):
            verdict = found.sel({over: level}).item()
            are_rhythms.append(not verdict)
            axes.plot(
                course["time"],
                course["value"],
                "--" if index else "-",
                color=colours[label],
                linewidth=1.1 if index else 1.8,
                label=f" {over} = {level:g}" + (f" ({verdict})" if verdict else ""),
            )
        if own.empty:
            axes.text(
                0.5, 0.5, found.values[0] or "no time course", transform=axes.transAxes, ha="center"
            )
            axes.set(xticks=[], yticks=[])
            continue
        axes.set_xlabel(f"time after a trough{unit}" if all(are_rhythms) else f"time{unit}")
        axes.set(ylabel=own["output"].iloc[0], xlim=(0, own["time"].max()))
        # Room for the legend, above the curves.
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.3 * (high - low))
        axes.legend(loc="upper right", fontsize=8.5, borderaxespad=0, labelspacing=0.2)
    return figure


@style.styled
def draw_tradeoff(table: pd.DataFrame, rhythms: xr.Dataset) -> Figure:
    """Variants along axes have names too long for a legend, and get a row each."""
    gaps = [gaps_in_scan(each) for each in scans_of(rhythms)]
    table = table.assign(
        # A variant that ignores the parameter would pass for the most robust.
        period_change=table["period_change"].mask([each.startswith(UNUSED) for each in gaps]),
        span=table["largest_advance"] + table["largest_delay"],
        span_se=np.hypot(table["largest_advance_se"], table["largest_delay_se"]),
    )
    return _matrix(table, gaps, rhythms) if axes_of(rhythms)[1:] else _plane(table, rhythms)


def _matrix(table: pd.DataFrame, gaps: list[str], rhythms: xr.Dataset) -> Figure:
    over, first, last = scanned_range(rhythms)
    like = rhythms["period"].isel({over: 0}, drop=True)

    def by_variant(column: ArrayLike) -> xr.DataArray:
        return like.copy(data=np.reshape(np.asarray(column), like.shape))

    words = [textwrap.shorten(each, 32) for each in gaps]
    reasons = by_variant(np.where(table["period_change"].isna(), words, ""))
    names = ("period_change", "period_change_se", "span", "span_se")
    result = xr.Dataset({name: by_variant(table[name]) for name in names})
    titles = {
        "period_change": f"change of period (%), {over} from {first:g} to {last:g}",
        "span": "largest advance + largest delay" + time_unit(rhythms),
    }
    return draw_matrix(result, variant_dimensions(rhythms), titles, reasons)


def _plane(table: pd.DataFrame, rhythms: xr.Dataset) -> Figure:
    sizes, spans = table["period_change"].abs(), table["span"]
    across = table["period_change_se"].fillna(0)
    up = table["span_se"].fillna(0)
    colours, is_shown = style.model_colours(table["model"]), (sizes + spans).notna()
    names = [
        style.legend_label(name, 34) + ("" if shown else f"\n not shown: {note or NO_RHYTHM}")
        for name, note, shown in zip(table["model"], table["note"], is_shown, strict=True)
    ]
    lines = [line for name in names for line in name.split("\n")]
    # The figure grows with its legend, so the plot keeps its size.
    height = max(4, _LINE * (len(lines) + len(names) / 2) + 0.5)
    figure = style.Picture(figsize=(6.6 + 0.075 * max(map(len, lines)), height))
    axes = figure.subplots()
    for index in table.index[is_shown]:
        point, colour = (sizes[index], spans[index]), colours[table["model"][index]]
        axes.errorbar(*point, up[index], across[index], color=colour)
        axes.plot(*point, "o", ms=9, color=colour, clip_on=False)
        signed = f"{table['period_change'][index]:+.{0 if point[0] >= 10 else 1}f}%"
        axes.annotate(
            signed.replace("-", "−"), point, (7, 6), textcoords="offset points", color=colour
        )
    over, first, last = scanned_range(rhythms)
    axes.set_xlim(0, 1.15 * max(1.0, (sizes + across).fillna(0).max()))
    axes.set_ylim(0, 1.12 * ((spans + up).fillna(0).max() or 1))
    axes.set_xlabel(
        f"size of the change of period (%), {over} from {first:g} to {last:g}\n"
        "beside each point its sign: + is a longer period, − a shorter"
    )
    axes.set_ylabel("largest advance + largest delay" + time_unit(rhythms))
    is_mixed = len(time_units(models_of(rhythms).values())) > 1
    upward = "heights are in different units" if is_mixed else "up is more entrainable"
    axes.set_title(f"Left is more robust; {upward}")
    # Bars in a frame, as a dot would pass for one more model.
    keys = [Patch(color=colours[name]) for name in table["model"]]
    axes.legend(
        keys, names, loc="upper left", bbox_to_anchor=(1.03, 1), frameon=True, handleheight=0.5
    )
    return figure
