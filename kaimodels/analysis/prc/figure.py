"""The picture of phase response curves: one or a family in each panel, or a map."""

import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import FAILED, NO_RHYTHM, measure_label, verdicts
from kaimodels.analysis.plotting import cell_borders, set_scale
from kaimodels.analysis.prc import tables
from kaimodels.analysis.prc.resetting import STRONG
from kaimodels.analysis.prc.tables import LASTING, differences, has_died, off_cycle
from kaimodels.analysis.sweeps import failed
from kaimodels.analysis.timeseries import wrapped
from kaimodels.display import style
from kaimodels.simulation.grid import MODEL
from kaimodels.simulation.panels import MOST_CURVES, hues, some_points
from kaimodels.simulation.points import (
    axis_label,
    dimensions_of,
    is_quantity,
    name_of,
    points,
    text_of,
    varied,
)
from kaimodels.simulation.provenance import time_unit

_MOST_PANELS = 24
_STRONG_LABEL = "strong resetting"


@style.styled
def draw(result: xr.Dataset) -> Figure:
    """The family runs along the stimulus, or else along a quantity, or else along any axis."""
    unit, dimensions = time_unit(result), tables.curve_dimensions(result)
    stimulus = [name for name in dimensions if name not in dimensions_of(result)]
    axes_first = sorted(dimensions_of(result)[1:], key=lambda name: not is_quantity(result, name))
    hue = next(iter(varied(result, [*stimulus, *axes_first])), None)
    meanings = tables.meanings(result)
    is_map = bool(hue and result.sizes[hue] > MOST_CURVES and is_quantity(result, hue))
    is_map = is_map and bool(np.isfinite(result[hue]).all()) and result.sizes["onset"] > 1
    figure = style.Picture()
    panels = some_points(figure, result, [name for name in dimensions if name != hue], _MOST_PANELS)
    columns = 2 if len(panels) == 4 else min(3 if len(panels) < 10 else 4, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure.set_size_inches(max(5.5, 3.4 * columns) + 1.6 * bool(hue), 3 * rows + 0.3)
    colours = style.model_colours(result[MODEL].values)
    for index, panel in enumerate(panels):
        first = figure.axes[0] if index else None
        axes = figure.add_subplot(rows, columns, index + 1, sharey=first)
        label = measure_label("phase_advance", unit)
        if hue and is_map:
            image, label = _map(axes, panel, hue), meanings.get(hue) or axis_label(result, hue)
        elif hue:
            _family(axes, panel, hue, hues(result, hue, meanings.get(hue, "")))
        else:
            _single(axes, panel, colours[panel[MODEL].item()])
        title = name_of(panel, [name for name in tables.telling(result) if name != hue])
        axes.set_title(style.title_of(title))
        axes.set(xlabel="onset after the trough" + unit, ylabel="" if index % columns else label)
    if is_map:
        figure.colorbar(image, ax=figure.axes, label="phase advance (share of the period)")
    if hue:
        style.shared_legend(
            figure, 3 if is_map else 1, "lower center" if is_map else "right center"
        )
    words = tables.stimulus_in_words(result, unit.replace("(", "").replace(")", ""))
    figure.suptitle(f"Response to {words}", wrap=True)
    return figure


def _single(axes: Axes, curve: xr.Dataset, colour: str) -> None:
    response_curve(axes, curve, color=colour)
    _mark_no_return(axes, curve, "black")
    # Closer than a hundredth of the period, the two would only blur each other.
    if (np.abs(differences(curve)) > curve["period"].item() / 100).any():
        look = {"color": colour, "fillstyle": "none", "markersize": 5}
        axes.plot(curve["onset"], curve[LASTING], "o", label="lasting advance", **look)
    if _is_strong(curve):
        axes.set_title(_STRONG_LABEL, loc="right", size=8.5, style="italic")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=True)


def _family(axes: Axes, panel: xr.Dataset, hue: str, looks: list[dict[str, Any]]) -> None:
    missing = []
    for curve, look in zip(points(panel, [hue]), looks, strict=True):
        axes.plot([], [], "o-", markersize=3, **look)
        if verdict := NO_RHYTHM + " after it" if has_died(curve) else verdicts(curve).item():
            missing.append((verdict, curve[hue].item()))
            continue
        response_curve(
            axes, curve, color=look["color"], linestyle="--" if _is_strong(curve) else "-"
        )
        _mark_no_return(axes, curve, look["color"])
    if _is_strong(panel):
        axes.plot([], [], "--", color="#555555", label=_STRONG_LABEL)
    notes = [
        f"{verdict}: {', '.join(text_of(value) for own, value in missing if own == verdict)}"
        for verdict in dict(missing)
    ]
    axes.margins(y=0.05 + 0.07 * len(notes))
    if len(missing) == len(looks):
        axes.set_xticks([])
    look = {"size": 8, "style": "italic", "color": "#555555", "transform": axes.transAxes}
    axes.text(0.02, 0.02, "\n".join(textwrap.shorten(each, 50) for each in notes), **look)


def _map(axes: Axes, panel: xr.Dataset, along: str) -> Any:
    """Its colours go round as phases do, so the wrap at half a period shows no edge."""
    panel = panel.sortby(along)
    set_scale(axes, "y", values := panel[along].values)
    borders = cell_borders(axes.yaxis, values)
    look: dict[str, Any] = {"cmap": "twilight_shifted", "norm": Normalize(-0.5, 0.5)}
    for index, curve in enumerate(points(panel, [along])):
        own = curve.isel(
            onset=curve["phase_advance"].notnull().values | curve[tables.OFF_CYCLE].values
        )
        if own.sizes["onset"] > 1:
            shares = wrapped(own["phase_advance"].values / curve["period"].item())
            across = cell_borders(axes.xaxis, own["onset"].values)
            axes.pcolormesh(
                across, borders[index : index + 2], shares[None], rasterized=True, **look
            )
        if _is_strong(curve):
            beside = {"transform": axes.get_yaxis_transform(), "clip_on": False, "scalex": False}
            axes.plot(1.03, values[index], "k<", label=_STRONG_LABEL, **beside)
    axes.set_ylim(borders[0], borders[-1])
    # Under the cells, so it shows where there are none.
    axes.patch.set(hatch="////", edgecolor="#999999")
    if panel["phase_advance"].isnull().all("onset").any():
        axes.fill([], [], fill=False, hatch="////", edgecolor="#999999", label="no phase")
    return ScalarMappable(**look)


def _is_strong(curves: xr.Dataset) -> bool:
    return "resetting" in curves and bool((curves["resetting"] == STRONG).any())


def _mark_no_return(axes: Axes, curve: xr.Dataset, colour: Any) -> None:
    if len(onsets := off_cycle(curve)):
        at_foot = {"transform": axes.get_xaxis_transform(), "label": "no return to the cycle"}
        axes.plot(onsets, [0.04] * len(onsets), "x", color=colour, **at_foot)


def response_curve(axes: Axes, curve: xr.Dataset, **look: Any) -> None:
    """One model's phase response. A band is the spread between runs, a bar the standard error."""
    axes.axhline(0, color="#999999", linewidth=0.7)
    if not curve["oscillates"]:
        axes.text(0.5, 0.6, verdicts(curve).item(), transform=axes.transAxes, ha="center")
        axes.set_xticks([])
        return
    lost = failed(curve, "phase_advance").values
    if lost.any():
        marks = {"transform": axes.get_xaxis_transform(), "color": look["color"], "label": FAILED}
        axes.plot(curve["onset"][lost], [0.04] * lost.sum(), "^", **marks)
    # Onsets of other models leave no gap in the line, but those that failed do.
    curve = curve.isel(onset=curve["phase_advance"].notnull().values | lost)
    # A delay of half a period is an advance of half, and no line leads from one to the other.
    wraps = 1 + np.flatnonzero(np.abs(np.diff(curve["phase_advance"])) > curve["period"].item() / 2)
    if _is_strong(curve) and not len(wraps):
        # It passes the wrap between two onsets, where it seems to leap ahead.
        leaps = np.diff(curve["phase_advance"], append=curve["phase_advance"][0])
        wraps = 1 + np.argmax(leaps, keepdims=True)
    onsets, advance, spread, error = (
        np.insert(curve[name].values, wraps, np.nan)
        for name in ("onset", "phase_advance", "phase_advance_sd", "phase_advance_se")
    )
    axes.fill_between(
        onsets, advance - spread, advance + spread, color=look["color"], alpha=0.18, linewidth=0
    )
    axes.errorbar(onsets, advance, np.nan_to_num(error), marker="o", markersize=3, **look)
