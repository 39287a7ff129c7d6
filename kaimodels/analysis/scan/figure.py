"""The picture of a scan: curves over one parameter, or maps over two."""

import itertools
import math
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import measure_label, verdicts
from kaimodels.analysis.oscillation.measures import MEASURES
from kaimodels.analysis.scan.axes import is_constant, mark_gaps, parameter_label, set_scale
from kaimodels.analysis.scan.grid import scanned
from kaimodels.analysis.scan.maps import draw_maps
from kaimodels.analysis.scan.steady_states import REASON, STEADY, outputs_of
from kaimodels.analysis.scan.tables import edge_frame, has_edges
from kaimodels.display import style
from kaimodels.simulation.provenance import time_unit

# Of one model's dose–response curves, so many can be told apart by their shade; more make a map.
_MOST_CURVES = 6
_MOST_PANELS = 24


@style.styled
def draw(result: xr.Dataset) -> Figure:
    names = scanned(result)
    varied = [name for name in names if result.sizes[name] > 1] or names[:1]
    if STEADY in result.data_vars:
        return _steady_states(result, varied)
    unit = time_unit(result)
    if len(varied) > 1:
        titles = {name: measure_label(name, unit) for name in ("period", "amplitude")}
        return draw_maps(result, varied, titles, verdicts(result))
    measures = [name for name in MEASURES if result[name].notnull().any()] or ["period"]
    figure = _panels(result, varied[0], [measure_label(name, unit) for name in measures])
    colours = style.model_colours(result["model"].values)
    for axes, measure in zip(figure.axes, measures, strict=True):
        for name in result["model"].values:
            own = result.sel(model=name).squeeze([each for each in names if each != varied[0]])
            own = own.assign_attrs(parameter=varied[0])
            measure_curve(axes, own, measure, color=colours[name], label=style.legend_label(name))
            if has_edges(result) and varied[0] == names[0]:
                _mark_edges(axes, result.sel(model=name), colours[name])
        _spare_rounding(axes)
    style.shared_legend(figure, 3 if len(measures) > 4 else 2)
    return figure


def measure_curve(axes: Axes, scan: xr.Dataset, measure: str, **look: Any) -> None:
    """One model's measure; marks at the foot show where it has no rhythm, or may have none."""
    over = scan.attrs["parameter"]
    scan = scan.sortby(over)
    axes.errorbar(scan[over], scan[measure], scan[f"{measure}_se"].fillna(0), marker="o", **look)
    mark_gaps(axes, scan[over].values, verdicts(scan).values, look)


def _panels(result: xr.Dataset, over: str, titles: list[str]) -> Figure:
    columns = 3 if len(titles) > 4 else min(2, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = style.Picture(figsize=(max(6, 3.4 * columns), 2.7 * rows + 0.5))
    label = parameter_label(result, over)
    for place, title in enumerate(titles, 1):
        axes = figure.add_subplot(rows, columns, place, title=title, xlabel=label)
        set_scale(axes, "x", result[over].values)
    return figure


def _mark_edges(axes: Axes, scan: xr.Dataset, colour: str) -> None:
    edges, along = edge_frame(scan), scanned(scan)[0]
    for column, dashes, event in ((along, "--", "dies"), ("restarts", ":", "starts again")):
        label = f"the rhythm {event}"
        for value in edges[column].dropna():
            axes.axvline(value, color=colour, linestyle=dashes, linewidth=1, label=label)


def _steady_states(result: xr.Dataset, varied: list[str]) -> Figure:
    over, *others = varied
    outputs, count = outputs_of(result), math.prod(result.sizes[name] for name in others)
    titles = {name: f"steady {name}" for name in outputs}
    if count > _MOST_CURVES or (others and result.sizes["model"] > 1):
        return draw_maps(result, varied, titles, result[REASON])
    figure = _panels(result, over, list(titles.values())[:_MOST_PANELS])
    colours = style.model_colours(result["model"].values)
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count))
    result = result.sortby(varied)
    outer = ["model", *others]
    for index, place in enumerate(itertools.product(*(result[name].values for name in outer))):
        own = result.sel(dict(zip(outer, place, strict=True)))
        label = ", ".join(f" {name} = {own[name].item():g}" for name in others)
        colour = shades[index] if others else colours[place[0]]
        look = {"color": colour, "label": label or style.legend_label(place[0])}
        for axes, name in zip(figure.axes, outputs, strict=False):
            values, reasons = own[name].values.ravel(), own[REASON].values.ravel()
            axes.plot(own[over], values, marker="o", **look)
            mark_gaps(axes, own[over].values, np.where(np.isnan(values), reasons, ""), look)
    for axes in figure.axes:
        _spare_rounding(axes)
    if len(outputs) > _MOST_PANELS:
        figure.supxlabel(f"The first {_MOST_PANELS} of {len(outputs)} outputs", size="medium")
    style.shared_legend(figure, 3)
    return figure


def _spare_rounding(axes: Axes) -> None:
    low, high = axes.dataLim.intervaly
    if not np.isfinite(high):
        axes.set_yticks([])
    elif is_constant(low, high):
        axes.set_ylim(sorted([0, 1.25 * high]))
