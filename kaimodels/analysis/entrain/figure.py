"""The picture of entrainment: Arnold tongues, or the peak against the length of the day."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import FAILED, NOT_LOCKED, UNDECIDED
from kaimodels.analysis.entrain.seasons import DAY_FRACTION, unwrapped
from kaimodels.analysis.entrain.tables import undecided
from kaimodels.analysis.plotting import error_bars, mark_gaps
from kaimodels.analysis.sweeps import failed
from kaimodels.analysis.timeseries import circular_mean
from kaimodels.display import style
from kaimodels.simulation.grid import MODEL
from kaimodels.simulation.panels import MOST_CURVES, some_points
from kaimodels.simulation.points import dimensions_of, name_of, text_of, varied
from kaimodels.simulation.provenance import time_unit

_MOST_TONGUES, _TONGUES_IN_A_ROW = 12, 4
_TITLES = {"depth": "depth of the night", DAY_FRACTION: "day fraction"}


@style.styled
def draw(result: xr.Dataset) -> Figure:
    """Seasons under one period are curves. All else is a map over the period, and one more axis."""
    if varied(result, [DAY_FRACTION, "drive_period"]) == [DAY_FRACTION]:
        return _seasons(result)
    upward = varied(result, ["depth", DAY_FRACTION, *dimensions_of(result)[1:]]) or ["depth"]
    return _tongues(result, upward[0])


def _tongues(result: xr.Dataset, upward: str) -> Figure:
    unit, figure = time_unit(result), style.Picture()
    others = [str(n) for n in result["phase"].dims if n not in (upward, "drive_period")]
    panels = some_points(
        figure, result.transpose(..., upward, "drive_period"), others, _MOST_TONGUES
    )
    columns = min(len(panels), _TONGUES_IN_A_ROW)
    blocks = math.ceil(len(panels) / columns)
    figure.set_size_inches(3.3 * columns + 1.6, 4.5 * blocks + 0.5)
    grid = figure.subplots(2 * blocks, columns, squeeze=False, sharey=True)
    periods, heights = result["drive_period"].values, result[upward].values.tolist()
    marks = {
        ("×", FAILED): lambda cells: failed(cells, "phase").values,
        ("?", UNDECIDED): lambda cells: undecided(cells).values,
    }
    maps = (
        ("phase", "peak after dawn" + unit, "viridis"),
        ("recovery_days", "days to recover", "magma_r"),
    )
    for rows, (name, title, colours) in zip((grid[::2], grid[1::2]), maps, strict=True):
        top = max(1.0, result[name].fillna(0).max().item())
        for axes, panel in zip(rows.flat, panels, strict=False):
            values = panel[name].values
            image = axes.imshow(values, colours, vmin=0, vmax=top, origin="lower", aspect="auto")
            for (sign, _), find in marks.items():
                for y, x in np.argwhere(find(panel)):
                    axes.text(x, y, sign, ha="center", va="center", weight="bold")
            axes.set_facecolor("#e4e4e4")
            if name == "phase":
                axes.set_title(style.title_of(name_of(panel, [MODEL, *varied(result, others[1:])])))
            else:
                axes.set_xlabel("period of the drive" + unit)
            for axis, ticks in ((axes.xaxis, periods.tolist()), (axes.yaxis, heights)):
                step = math.ceil(len(ticks) / 7)
                axis.set_ticks(range(0, len(ticks), step), list(map(text_of, ticks[::step])))
        for axes in rows.flat[len(panels) :]:
            axes.set_axis_off()
        for row in rows:
            row[0].set_ylabel(_TITLES.get(upward, upward))
            figure.colorbar(image, ax=row, label=title)
    key = [
        f"grey: {NOT_LOCKED}",
        *(": ".join(k) for k, find in marks.items() if find(result).any()),
    ]
    if len(shares := np.unique(result.get(DAY_FRACTION, 0.5))) == 1 and shares[0] != 0.5:
        key.insert(0, f"day fraction {shares[0]:.3g}")
    figure.suptitle(f"Locking to day and night of {result.attrs['parameter']}\n{'; '.join(key)}")
    return figure


def _seasons(result: xr.Dataset) -> Figure:
    unit, period = time_unit(result), result["drive_period"].item()
    figure = style.Picture(figsize=(9.5, 4.2))
    result = result.sortby(DAY_FRACTION).isel(drive_period=0)
    others = [str(name) for name in result["phase"].dims if name != DAY_FRACTION]
    lines = some_points(figure, result, others, 2 * MOST_CURVES)
    names = [MODEL, *varied(result, others[1:])]
    labels = [name_of(line, names) for line in lines]
    colours, days = style.model_colours(labels), period * result[DAY_FRACTION].values
    titles = {"phase": "The peak", "acrophase": "The peak of a cosinor fit"}
    for axes, name in zip(figure.subplots(1, 2, sharey=True), titles, strict=True):
        axes.plot(days[[0, -1]], days[[0, -1]], ":", color="#777777", label="dusk")
        # Each curve is put within half a period of the mean of all, as seen from midday.
        lags = ((result[name] - period * result[DAY_FRACTION] / 2) / period).to_series().dropna()
        middle = (circular_mean(lags.to_numpy()) + 1 / 4) % 1 - 1 / 4 if len(lags) else 0
        for line, label in zip(lines, labels, strict=True):
            errors = error_bars(line, name).values
            peaks = unwrapped(line[name].values, days, period)
            if line[name].count():
                peaks -= period * np.round(np.nanmean(peaks - days / 2) / period - middle)
            look = {"color": colours[label], "label": style.legend_label(label, 34)}
            axes.errorbar(days, peaks, errors, marker="o", **look)
            cases = [line["locked"], failed(line, name), undecided(line)]
            mark_gaps(axes, days, np.select(cases, ["", FAILED, UNDECIDED], NOT_LOCKED), look)
        axes.set(title=titles[name], xlabel="length of the day" + unit)
    figure.axes[0].set_ylabel("time after dawn" + unit)
    style.shared_legend(figure, 1, "right center")
    figure.suptitle(f"Day and night of {result.attrs['parameter']}, with a period of {period:g}")
    return figure
