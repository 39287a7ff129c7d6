"""The picture of a file's actions: a panel for each time course and each scan."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kaimodels import style
from kaimodels.analysis.actions.tables import parts_of, shown
from kaimodels.errors import InputError

_MOST_PANELS, _MOST_NAMES, _COLOURS = 12, 27, 9


@style.styled
def draw(result: xr.Dataset) -> Figure:
    if not (names := shown(result)):
        raise InputError(
            f"{result.attrs['model']} has no observables, so there is nothing to plot."
        )
    parts = list(parts_of(result))
    drawn = parts[-_MOST_PANELS:]
    columns = min(len(drawn), 2 if len(drawn) <= 4 else 3)
    rows = math.ceil(len(drawn) / columns)
    figure = style.Picture(figsize=(max(9, 3.6 * columns + 2), max(4, 2.8 * rows)))
    for place, (about, part) in enumerate(drawn, 1):
        axes, over = figure.add_subplot(rows, columns, place), about.get("parameter", "time")
        x = part[over].values
        marker = "." * (over != "time" or len(x) < 12)
        for index, name in enumerate(names):
            dashes = ("-", "--", ":")[index // _COLOURS % 3]
            axes.plot(x, part[name].values, marker + dashes, linewidth=1.2)
        numbers = part[result.attrs["numbering"]].values
        for time in x[:-1][np.diff(numbers) > 0]:
            axes.axvline(time, color="#999999", linewidth=0.7, zorder=0)
        is_wide = over != "time" and x.min() > 0 and np.median(x) < 0.2 * x.max()
        axes.set(title=about["title"], xlabel=over, xscale="log" if is_wide else "linear")
        if is_wide:
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
    left_out = f" (the last {len(drawn)} of {len(parts)})" * (len(drawn) < len(parts))
    figure.suptitle(result.attrs["model"] + left_out)
    keys = names[:_MOST_NAMES]
    lines = figure.axes[0].lines[: len(keys)]
    figure.legend(lines, keys, loc="outside right upper", ncols=1 + (len(keys) > 16))
    return figure
