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
from kaimodels.analysis.prc.resetting import STRONG, UNKNOWN
from kaimodels.analysis.prc.tables import (
    LARGE,
    LASTING,
    differences,
    has_died,
    off_cycle,
    resetting_of,
)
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
_LINES = {STRONG: "--", UNKNOWN: ":"}
_KEY, _NO_RETURN = "#555555", "no return to the cycle"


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
    figure, result = style.Picture(), result.sortby("onset")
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
            _family(axes, panel, hue, meanings.get(hue, hue))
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
    words = tables.stimulus_in_words(result, time_unit(result, " {}"))
    figure.suptitle(f"Response to {words}", wrap=True)
    return figure


def _single(axes: Axes, curve: xr.Dataset, colour: str) -> None:
    _marked_curve(axes, curve, colour, "--" if resetting_of(curve) == STRONG else "-")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=True)


def _family(axes: Axes, panel: xr.Dataset, hue: str, title: str) -> None:
    missing: dict[str, list[str]] = {}
    for curve, look in zip(points(panel, [hue]), hues(panel, hue, title), strict=True):
        axes.plot([], [], "o-", markersize=3, **look)
        if verdict := NO_RHYTHM + " after it" if has_died(curve) else verdicts(curve).item():
            missing.setdefault(verdict, []).append(text_of(curve[hue].item()))
        else:
            _marked_curve(axes, curve, look["color"], _LINES.get(resetting_of(curve), "-"))
    notes = [f"{verdict}: {title} = {', '.join(values)}" for verdict, values in missing.items()]
    axes.margins(y=0.05 + 0.07 * len(notes))
    if sum(map(len, missing.values())) == panel.sizes[hue]:
        axes.set_xticks([])
    look = {"size": 7.5, "style": "italic", "color": _KEY, "transform": axes.transAxes}
    axes.text(0.02, 0.02, "\n".join(textwrap.shorten(each, 56) for each in notes), **look)


def _marked_curve(axes: Axes, curve: xr.Dataset, colour: Any, line: str) -> None:
    """With a grey key to each kind of mark."""
    response_curve(axes, curve, color=colour, linestyle=line)
    if line != "-":
        axes.plot([], [], line, color=_KEY, label=f"resetting: {resetting_of(curve)}")
    if len(onsets := off_cycle(curve)):
        axes.plot(
            onsets, [0.04] * len(onsets), "x", color=colour, transform=axes.get_xaxis_transform()
        )
        axes.plot([], [], "x", color=_KEY, label=_NO_RETURN)
    # Closer than this, the two would only blur each other. Nor should rounding fill a panel.
    least = np.nan_to_num(curve["period"].item()) / 100
    axes.update_datalim([(0, -least), (0, least)], updatex=False)
    if (np.abs(differences(curve)) > least).any():
        look = {"fillstyle": "none", "markersize": 5}
        axes.plot(curve["onset"], curve[LASTING], "o", color=colour, **look)
        axes.plot([], [], "o", color=_KEY, label="lasting advance", **look)


def _map(axes: Axes, panel: xr.Dataset, along: str) -> Any:
    """Its colours go round as phases do, so the wrap at half a period shows no edge."""
    panel = panel.sortby(along)
    set_scale(axes, "y", values := panel[along].values)
    borders, onsets = cell_borders(axes.yaxis, values), panel["onset"].values
    look: dict[str, Any] = {"cmap": "twilight_shifted", "norm": Normalize(-0.5, 0.5)}
    beside = {"transform": axes.get_yaxis_transform(), "clip_on": False, "scalex": False}
    for index, curve in enumerate(points(panel, [along])):
        marks = {
            (_NO_RETURN, "x"): curve[tables.OFF_CYCLE].values & (not has_died(curve)),
            (FAILED, "^"): failed(curve, "phase_advance").values,
            ("the lasting advance differs", "o"): np.abs(differences(curve))
            > LARGE * curve["period"].item(),
        }
        # Onsets of other variants leave no gap.
        is_own = np.any([curve["phase_advance"].notnull(), *marks.values()], axis=0)
        if is_own.sum() > 1:
            shares = wrapped(curve["phase_advance"].values[is_own] / curve["period"].item())
            cells = cell_borders(axes.xaxis, onsets[is_own]), borders[index : index + 2]
            axes.pcolormesh(*cells, shares[None], rasterized=True, **look)
        for (label, marker), at in marks.items():
            if at.any():
                seen = {
                    "mfc": "white",
                    "mec": "black",
                    "mew": 0.7,
                    "markersize": 3.5,
                    "label": label,
                }
                axes.plot(onsets[at], np.full(at.sum(), values[index]), marker, **seen)
        if (kind := resetting_of(curve)) in _LINES:
            sign = {
                "marker": "<",
                "linestyle": "",
                "fillstyle": "full" if kind == STRONG else "none",
            }
            axes.plot(
                1.03, values[index], color="black", label=f"resetting: {kind}", **sign | beside
            )
    axes.set_ylim(borders[0], borders[-1])
    # Under the cells, so it shows where there are none.
    axes.patch.set(hatch="////", edgecolor="#999999")
    if panel["phase_advance"].isnull().any():
        axes.fill([], [], fill=False, hatch="////", edgecolor="#999999", label="no shift to show")
    return ScalarMappable(**look)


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
    if resetting_of(curve) == STRONG and not len(wraps):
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
