"""The picture of a simulation."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kaimodels import style
from kaimodels.errors import InputError
from kaimodels.model.plain import declared_outputs
from kaimodels.simulation.protocol import segments
from kaimodels.simulation.provenance import arguments_of, time_unit
from kaimodels.simulation.tables import series_of

_MOST_LINES = 9


@style.styled
def draw(result: xr.Dataset) -> Figure:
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
