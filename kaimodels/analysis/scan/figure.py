"""The picture of a scan: curves over one quantity, maps over two, or a matrix of variants."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import measure_label, verdicts
from kaimodels.analysis.oscillation.measures import MEASURES
from kaimodels.analysis.oscillation.precision import PRECISION
from kaimodels.analysis.plotting import error_bars, mark_gaps, set_scale, spare_rounding
from kaimodels.analysis.scan.maps import draw_maps
from kaimodels.analysis.scan.matrix import MOST_ROWS, draw_matrix
from kaimodels.analysis.scan.steady_states import REASON, STEADY, outputs_of
from kaimodels.analysis.scan.tables import edge_frame, has_edges
from kaimodels.display import style
from kaimodels.simulation.axes import VOLUME
from kaimodels.simulation.grid import MODEL
from kaimodels.simulation.panels import hues, say_if_cut
from kaimodels.simulation.points import (
    axes_of,
    axis_label,
    dimensions_of,
    is_quantity,
    points,
    varied,
)
from kaimodels.simulation.provenance import time_unit

# Of one model's dose–response curves, so many can be told apart by their shade; more make a map.
_MOST_CURVES = 6
_MOST_PANELS, _MOST_BESIDE_A_MATRIX = 24, 4


@style.styled
def draw(result: xr.Dataset) -> Figure:
    is_steady, unit = STEADY in result.data_vars, time_unit(result)
    if is_steady:
        titles, reasons = {name: f"steady {name}" for name in outputs_of(result)}, result[REASON]
    else:
        known = [n for n in (*MEASURES, *PRECISION) if n in result and result[n].notnull().any()]
        titles = {name: measure_label(name, unit) for name in known or ["period"]}
        reasons = verdicts(result)
    axes = varied(result, axes_of(result))
    along = [name for name in axes if is_quantity(result, name)]
    listed = [name for name in axes if name not in along]
    rows = math.prod(result.sizes[name] for name in (*listed, MODEL) if name in result.dims)
    # Sets or runs that are too many to list are drawn by their numbers.
    if len(axes) == 1 and rows > MOST_ROWS and result[axes[0]].dtype.kind == "i":
        return _curves(result, axes[0], None, titles, reasons)
    if len(along) == 2 and is_steady and rows == 1 and result.sizes[along[1]] <= _MOST_CURVES:
        return _curves(result, along[0], along[1], titles, reasons)
    if len(along) > 1:
        mapped = titles if is_steady else {n: measure_label(n, unit) for n in _main(along)}
        return draw_maps(result, [*along, *listed], mapped, reasons)
    if along and not listed:
        return _curves(result, along[0], None, titles, reasons)
    first = list(titles) if is_steady else [n for n in titles if n in (*MEASURES[:2], *PRECISION)]
    beside = {name: titles[name] for name in first[:_MOST_BESIDE_A_MATRIX]}
    figure = draw_matrix(result, dimensions_of(result), beside, reasons, next(iter(along), None))
    say_if_cut(figure, len(beside), len(first), "outputs")
    return figure


def measure_curve(axes: Axes, scan: xr.Dataset, measure: str, **look: Any) -> None:
    """One model's measure; marks at the foot show where it has no rhythm, or may have none."""
    _curve(axes, scan, axes_of(scan)[0], measure, verdicts(scan), look)


def _main(along: list[str]) -> tuple[str, ...]:
    """The measures that are worth a map."""
    return (*MEASURES[:2], *PRECISION) if VOLUME in along else MEASURES[:2]


def _curve(
    axes: Axes,
    own: xr.Dataset,
    over: str,
    name: str,
    reasons: xr.DataArray,
    look: Mapping[str, Any],
) -> None:
    order = own[over].values.argsort()
    places, values, errors, why = (
        each.values.ravel()[order]
        for each in (own[over], own[name], error_bars(own, name), reasons)
    )
    line = {} if is_quantity(own, over) else {"linestyle": "", "markersize": 2.5}
    axes.errorbar(places, values, errors, marker="o", **line | dict(look))
    mark_gaps(axes, places, np.where(np.isnan(values), why, ""), look)


def _curves(
    result: xr.Dataset, over: str, hue: str | None, titles: Mapping[str, str], reasons: xr.DataArray
) -> Figure:
    """A panel for each variable, and a curve for each model, or else for each value of `hue`."""
    names = list(titles)[:_MOST_PANELS]
    columns = 4 if len(names) in (7, 8) else 3 if len(names) > 4 else min(2, len(names))
    rows = math.ceil(len(names) / columns)
    figure = style.Picture(figsize=(max(6, 3.4 * columns), 2.7 * rows + 0.5))
    looks = (
        hues(result, hue or MODEL) if hue or MODEL in result.dims else [{"color": style.colour(0)}]
    )
    curves = list(points(result.assign({REASON: reasons}), varied(result, [hue or MODEL])))
    is_log = over == VOLUME and bool(0 < 4 * result[over].min() < result[over].max())
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, place, title=titles[name])
        axes.set_xlabel(axis_label(result, over))
        set_scale(axes, "x", result[over].values, is_log=is_log)
        for own, look in zip(curves, looks, strict=True):
            _curve(axes, own, over, name, own[REASON], look)
            if has_edges(result) and over == axes_of(result)[0]:
                _mark_edges(axes, own, look["color"])
        # Both go as powers of the copy number.
        if name in PRECISION and axes.get_xscale() == "log" and result[name].min() > 0:
            set_scale(axes, "y", np.array([result[name].min(), result[name].max()]), is_log=True)
        else:
            spare_rounding(axes)
    say_if_cut(figure, len(names), len(titles), "outputs")
    style.shared_legend(figure, 3 if len(names) > 4 or hue else 2)
    return figure


def _mark_edges(axes: Axes, scan: xr.Dataset, colour: str) -> None:
    edges, along = edge_frame(scan), axes_of(scan)[0]
    for column, dashes, event in ((along, "--", "dies"), ("restarts", ":", "starts again")):
        label = f"the rhythm {event}"
        for value in edges[column].dropna():
            axes.axvline(value, color=colour, linestyle=dashes, linewidth=1, label=label)
