"""`plot`: the figure that goes with each kind of result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels import style
from kaimodels.analysis.rhythm import MEASURES
from kaimodels.errors import InputError
from kaimodels.model.plain import declared_outputs
from kaimodels.report.cycle_plots import cycles_figure
from kaimodels.report.frames import function_of, series_of
from kaimodels.report.summaries import NO_RHYTHM
from kaimodels.simulation.protocol import segments
from kaimodels.simulation.provenance import arguments_of

_MOST_LINES = 9
_TIMES = ("period", "t_phosphorylation", "t_dephosphorylation", "t_sequestered")


@style.styled
def plot(result: xr.Dataset) -> Figure:
    """A matplotlib figure of a result of `simulate`, `scan`, `prc`, `cycles` or `entrain`."""
    return _FIGURES[function_of(result)](result)


def measure_curve(axes: Axes, scan: xr.Dataset, measure: str, **look: Any) -> None:
    """One model's measure; a cross at the foot marks each value at which it has no rhythm."""
    over = scan.attrs["parameter"]
    scan = scan.sortby(over)
    axes.errorbar(scan[over], scan[measure], scan[f"{measure}_se"].fillna(0), marker="o", **look)
    silent = scan[over].values[~scan["oscillates"].values]
    if len(silent):
        row = sum(line.get_label() == NO_RHYTHM for line in axes.lines)
        heights = np.full(len(silent), 0.04 + 0.055 * row)
        transform = axes.get_xaxis_transform()
        axes.plot(silent, heights, "x", color=look["color"], transform=transform, label=NO_RHYTHM)
        axes.margins(y=min(0.5, 0.14 + 0.09 * row))
        axes.update_datalim(np.column_stack([silent, silent]), updatey=False)


def response_curve(axes: Axes, curve: xr.Dataset, **look: Any) -> None:
    """One model's phase response. A band is the spread between runs, a bar the standard error."""
    axes.axhline(0, color="#999999", linewidth=0.7)
    if not curve["oscillates"]:
        axes.text(0.5, 0.6, NO_RHYTHM, transform=axes.transAxes, ha="center")
        axes.set_xticks([])
        return
    curve = curve.isel(onset=curve["phase_advance"].notnull().values)
    onsets, advance, spread = curve["onset"], curve["phase_advance"], curve["phase_advance_sd"]
    axes.fill_between(
        onsets, advance - spread, advance + spread, color=look["color"], alpha=0.18, linewidth=0
    )
    axes.errorbar(
        onsets, advance, curve["phase_advance_se"].fillna(0), marker="o", markersize=3, **look
    )


def time_unit(result: xr.Dataset) -> str:
    """A suffix for labels, which says hours if the rates of every model are per hour."""
    arguments = arguments_of(result)
    models = arguments.get("models") or [arguments["model"]]
    return " (h)" * all(any(p.unit == "1/h" for p in each.parameters.values()) for each in models)


def shared_legend(figure: Figure, columns: int = 4) -> None:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    keys = {label: handle for each in pairs for handle, label in each}
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=min(columns, len(keys)))


def _trace_figure(result: xr.Dataset) -> Figure:
    roles = {name: result[name].attrs.get("role") for name in series_of(result)}
    arguments = arguments_of(result)
    declared = declared_outputs(arguments["model"])
    # Undeclared expressions are mostly rate laws, which are not what one wants to see.
    names = [name for name in roles if name in declared]
    names = names or [name for name in roles if roles[name] == "observable"]
    names = names or [name for name in roles if roles[name] != "firings"]
    if not names:
        raise InputError(
            f"{result.attrs['model']} has no observables, so there is nothing to plot."
        )
    figure = style.Picture(figsize=(9, 4))
    axes, times = figure.subplots(), result["time"].values
    lines = []
    for index, name in enumerate(names):
        runs = np.atleast_2d(result[name].values)
        mean, spread = runs.mean(axis=0), runs.std(axis=0)
        dashes = ("-", "--", ":")[index // _MOST_LINES % 3]
        lines += axes.plot(
            times, mean, dashes, linewidth=2 if index == 0 else 1.1, zorder=3 + (index == 0)
        )
        if len(runs) > 1:
            axes.fill_between(
                times,
                mean - spread,
                mean + spread,
                color=lines[-1].get_color(),
                alpha=0.15,
                linewidth=0,
            )
    parts = segments(arguments["model"], arguments["protocol"], times[0], times[-1])
    for part in parts[:2000]:
        if any(value != arguments["model"].values[name] for name, value in part.changes.items()):
            axes.axvspan(part.start, part.stop, color="#000000", alpha=0.08, linewidth=0)
    axes.set(
        xlabel="time" + time_unit(result),
        ylabel=result[names[0]].attrs.get("units", ""),
        xlim=times[[0, -1]],
    )
    axes.set_title(f"{result.attrs['model']} ({result.attrs['method']})")
    figure.legend(lines[:27], names[:27], loc="outside right upper", ncols=1 + (len(names) > 16))
    return figure


def _scan_figure(result: xr.Dataset) -> Figure:
    measures = [name for name in MEASURES if result[name].notnull().any()] or ["period"]
    columns = 3 if len(measures) > 4 else min(2, len(measures))
    rows = math.ceil(len(measures) / columns)
    figure, unit = (
        style.Picture(figsize=(max(6, 3.4 * columns), 2.7 * rows + 0.5)),
        time_unit(result),
    )
    for place, measure in enumerate(measures, 1):
        axes = figure.add_subplot(rows, columns, place)
        for index, name in enumerate(result["model"].values):
            measure_curve(
                axes, result.isel(model=index), measure, color=style.colour(index), label=f" {name}"
            )
        axes.set(title=measure + unit * (measure in _TIMES), xlabel=result.attrs["parameter"])
    shared_legend(figure, 3 if columns > 2 else 2)
    return figure


def _prc_figure(result: xr.Dataset) -> Figure:
    count, unit = result.sizes["model"], time_unit(result)
    columns = min(3, count)
    rows = math.ceil(count / columns)
    figure = style.Picture(figsize=(max(5.5, 3.4 * columns), 3 * rows + 0.3))
    for index, name in enumerate(result["model"].values):
        axes = figure.add_subplot(
            rows, columns, index + 1, sharey=figure.axes[0] if index else None
        )
        response_curve(axes, result.isel(model=index), color=style.colour(index))
        axes.set(title=str(name).replace(":", ":\n"), xlabel="onset after the trough" + unit)
        axes.set_ylabel("" if index % columns else "phase advance" + unit)
    figure.suptitle(
        f"Response to a pulse of {result.attrs['parameter']} = {result.attrs['level']:g}"
    )
    return figure


def _entrainment_figure(result: xr.Dataset) -> Figure:
    count, unit = result.sizes["model"], time_unit(result)
    figure = style.Picture(figsize=(3.3 * count + 1.6, 5))
    grid = figure.subplots(2, count, squeeze=False, sharex=True, sharey=True)
    periods, depths = result["drive_period"].values, result["depth"].values
    maps = (
        ("phase", "peak after dawn" + unit, "viridis"),
        ("recovery_days", "days to recover", "magma_r"),
    )
    for row, (name, title, colours) in zip(grid, maps, strict=True):
        top = max(1.0, result[name].fillna(0).max().item())
        for axes, values, model in zip(
            row, result[name].values, result["model"].values, strict=True
        ):
            image = axes.imshow(values, colours, vmin=0, vmax=top, origin="lower", aspect="auto")
            axes.set_facecolor("#e4e4e4")
            axes.set_title(str(model).replace(":", ":\n") if name == "phase" else "")
            step = math.ceil(len(periods) / 7)
            axes.set_xticks(range(0, len(periods), step), [f"{each:g}" for each in periods[::step]])
            axes.set_yticks(range(len(depths)), [f"{each:g}" for each in depths])
        row[0].set_ylabel("depth of the night")
        figure.colorbar(image, ax=row, label=title)
    for axes in grid[1]:
        axes.set_xlabel("period of the drive" + unit)
    figure.suptitle(f"Locking to day and night of {result.attrs['parameter']} (grey: not locked)")
    return figure


_FIGURES: dict[str, Callable[[xr.Dataset], Figure]] = {
    "simulate": _trace_figure,
    "scan": _scan_figure,
    "prc": _prc_figure,
    "cycles": lambda result: cycles_figure(result, time_unit(result)),
    "entrain": _entrainment_figure,
}
