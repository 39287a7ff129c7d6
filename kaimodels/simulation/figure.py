"""The picture of a simulation."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kaimodels.display import style
from kaimodels.errors import InputError
from kaimodels.simulation.grid import FAILURE, MODEL, SET
from kaimodels.simulation.panels import MOST_CURVES, hues, say_if_cut, some_points
from kaimodels.simulation.points import (
    is_quantity,
    model_at,
    name_of,
    parameters_of_sets,
    text_of,
    varied,
)
from kaimodels.simulation.provenance import arguments_of, time_unit
from kaimodels.simulation.segments import segments
from kaimodels.simulation.sizes import COMPLEXES, SIZE
from kaimodels.simulation.tables import outer_dimensions, shown_series, title_of

_MOST_SIZES_ON_A_LINE = 100
_MOST_PANELS, _MOST_COLUMNS, _MOST_LINES, _MOST_MARKED_TIMES = 4, 6, 300, 100


@style.styled
def draw(result: xr.Dataset) -> Figure:
    names, arguments = shown_series(result), arguments_of(result)
    if not names:
        raise InputError(
            f"{result.attrs['model']} has no observables, so there is nothing to plot."
        )
    if outer_dimensions(result):
        return _draw_points(result, names)
    has_sizes = COMPLEXES in result
    runs = {name: np.atleast_2d(result[name].values) for name in names}
    groups = style.by_magnitude({name: each.mean(axis=0) for name, each in runs.items()})
    figure = style.Picture(figsize=(9 + 3 * has_sizes, max(4, 1 + 1.7 * len(groups))))
    grid = figure.add_gridspec(len(groups), 1 + has_sizes, width_ratios=[2, 1][: 1 + has_sizes])
    times, model = result["time"].values, model_at(result)
    changed = [
        part
        for part in segments(model, arguments["protocol"], times[0], times[-1])[:2000]
        if any(value != model.values[name] for name, value in part.changes.items())
    ]
    lines: dict[str, Line2D] = {}
    for row, group in enumerate(groups):
        axes = figure.add_subplot(grid[row, 0], sharex=figure.axes[0] if row else None)
        lines |= {name: _draw_runs(axes, times, runs[name], names.index(name)) for name in group}
        if len(times) <= (_MOST_MARKED_TIMES if "times" in arguments else 1):
            for name in group:
                lines[name].set_marker("o")
        for part in changed:
            axes.axvspan(part.start, part.stop, color="#000000", alpha=0.08, linewidth=0)
        axes.set(
            ylabel=result[group[0]].attrs.get("units", ""),
            xlim=times[[0, -1]] if len(times) > 1 else None,
        )
        axes.tick_params(labelbottom=row == len(groups) - 1)
    axes.set_xlabel("time" + time_unit(result))
    figure.axes[0].set_title(f"{title_of(result)} ({result.attrs['method']})")
    if has_sizes:
        _draw_sizes(figure.add_subplot(grid[:, 1]), result[COMPLEXES])
    figure.legend(
        [lines[name] for name in names[:27]],
        names[:27],
        loc=f"outside {'left' if has_sizes else 'right'} upper",
        ncols=1 + (len(names) > 16),
    )
    return figure


def _draw_points(result: xr.Dataset, series: list[str]) -> Figure:
    """A row for each series, a line for each value of one axis, and a column for all others."""
    outer = outer_dimensions(result)
    hue = (varied(result, [name for name in outer if name != MODEL]) or outer)[-1]
    count, figure = result.sizes[hue], style.Picture()
    names = series[: np.clip(result.sizes.get(MODEL, 1), _MOST_PANELS, 2 * _MOST_PANELS)]
    say_if_cut(figure, len(names), len(series), "series")
    shown = result.isel({hue: np.unique(np.linspace(0, count - 1, _MOST_LINES).astype(int))})
    if "run" in shown.dims:
        has_failed = (shown[FAILURE] != "").any("run")
        shown = shown.mean("run", keep_attrs=True).assign_coords({FAILURE: has_failed})
    others = [name for name in outer if name != hue]
    columns = some_points(figure, shown, others, _MOST_COLUMNS)
    figure.set_size_inches(max(8, 1.5 + 3.2 * len(columns)), max(4, 1 + 1.7 * len(names)))
    grid = figure.subplots(len(names), len(columns), sharex=True, sharey="row", squeeze=False)
    if hue == SET or (count > MOST_CURVES and is_quantity(result, hue)):
        parameter = parameters_of_sets(result)[0] if hue == SET else hue
        values = shown[parameter].values
        is_wide = 0 < 30 * values.min() < values.max()
        colours = ScalarMappable((LogNorm if is_wide else Normalize)(), "viridis")
        colours.set_array(values)
        looks = [{"color": each} for each in colours.to_rgba(values)]
        style.plain_ticks(figure.colorbar(colours, ax=grid, label=parameter, aspect=35).ax.yaxis)
    else:
        looks = hues(shown, hue)
    for panels, column in zip(grid.T, columns, strict=True):
        for axes, name in zip(panels, names, strict=True):
            for curve, look in zip(column[name].transpose(hue, "time").values, looks, strict=True):
                axes.plot(shown["time"].values, curve, "-" if len(curve) > 1 else "o", lw=1, **look)
        if lost := column[hue].values[column[FAILURE].values.astype(bool)].tolist():
            words = f"failed: {hue} = {', '.join(map(text_of, lost))}"
            panels[0].annotate(
                textwrap.shorten(words, 44),
                (0.02, 0.04),
                xycoords="axes fraction",
                style="italic",
                size=8,
            )
        panels[0].set_title(style.title_of(name_of(column, varied(result, others))))
        panels[-1].set_xlabel("time" + time_unit(result))
    for axes, name in zip(grid[:, 0], names, strict=True):
        unit = result[name].attrs.get("units")
        axes.set_ylabel(f"{name} ({unit})" if unit else name)
    part = f"{shown.sizes[hue]} of " if shown.sizes[hue] < count else ""
    lines = f", {part}{count:,} {'sets' if hue == SET else 'values'}" if part or hue == SET else ""
    runs = f", mean of {result.sizes['run']} runs" if "run" in result.dims else ""
    figure.suptitle(f"{title_of(result)} ({result.attrs['method']}){lines}{runs}", wrap=True)
    style.shared_legend(figure, 1, "right center")
    return figure


def _draw_runs(axes: Axes, times: np.ndarray, runs: np.ndarray, index: int) -> Line2D:
    mean, spread = runs.mean(axis=0), runs.std(axis=0)
    weight = {"linewidth": 2 if index == 0 else 1.1, "zorder": 3 + (index == 0)}
    (line,) = axes.plot(times, mean, **style.series_style(index) | weight)
    if len(runs) > 1:
        low, high = mean - spread, mean + spread
        axes.fill_between(times, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    return line


def _draw_sizes(axes: Axes, complexes: xr.DataArray) -> None:
    counts, sizes = np.atleast_2d(complexes.values).mean(axis=0), complexes[SIZE].values
    axes.plot(sizes[counts > 0], counts[counts > 0], "o", color="#444444", markersize=3)
    axes.set(
        title="complexes at the end",
        xlabel="size (molecules)",
        ylabel="µM" if complexes.attrs.get("units") == "µM" else "number",
        xscale="log" if sizes[-1] > _MOST_SIZES_ON_A_LINE else "linear",
        yscale="log" if counts.any() else "linear",
    )
    for axis in (axes.xaxis, axes.yaxis):
        style.plain_ticks(axis)
    if sizes[-1] <= _MOST_SIZES_ON_A_LINE:
        axes.xaxis.get_major_locator().set_params(integer=True)
