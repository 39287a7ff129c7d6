"""The picture of a simulation."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels import style
from kaimodels.errors import InputError
from kaimodels.simulation.protocol import segments
from kaimodels.simulation.provenance import arguments_of, time_unit
from kaimodels.simulation.sizes import COMPLEXES, SIZE
from kaimodels.simulation.tables import shown_series

_MOST_LINES = 9
_MOST_SIZES_ON_A_LINE = 100


@style.styled
def draw(result: xr.Dataset) -> Figure:
    names, arguments = shown_series(result), arguments_of(result)
    if not names:
        raise InputError(
            f"{result.attrs['model']} has no observables, so there is nothing to plot."
        )
    has_sizes = COMPLEXES in result
    figure = style.Picture(figsize=(9 + 3 * has_sizes, 4))
    axes, *beside = figure.subplots(
        1, 1 + has_sizes, squeeze=False, width_ratios=[2, 1][: 1 + has_sizes]
    )[0]
    times = result["time"].values
    if has_sizes:
        _draw_sizes(beside[0], result[COMPLEXES])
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
    figure.legend(
        lines[:27],
        names[:27],
        loc=f"outside {'left' if has_sizes else 'right'} upper",
        ncols=1 + (len(names) > 16),
    )
    return figure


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
    # The usual labels of a logarithmic axis are formulas, which this style does not typeset.
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    if sizes[-1] <= _MOST_SIZES_ON_A_LINE:
        axes.xaxis.get_major_locator().set_params(integer=True)
