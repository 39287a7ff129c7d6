"""The picture of a scan."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels import style
from kaimodels.analysis.conventions import NO_RHYTHM, TOO_SHORT, verdicts
from kaimodels.analysis.oscillation.measures import MEASURES
from kaimodels.simulation.provenance import time_unit

_TIMES = ("period", "t_phosphorylation", "t_dephosphorylation", "t_sequestered")


@style.styled
def draw(result: xr.Dataset) -> Figure:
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
    style.shared_legend(figure, 3 if columns > 2 else 2)
    return figure


def measure_curve(axes: Axes, scan: xr.Dataset, measure: str, **look: Any) -> None:
    """One model's measure; marks at the foot show where it has no rhythm, or may have none."""
    over = scan.attrs["parameter"]
    scan = scan.sortby(over)
    axes.errorbar(scan[over], scan[measure], scan[f"{measure}_se"].fillna(0), marker="o", **look)
    row = len({line.get_gid() for line in axes.lines} - {None})
    for verdict, marker in ((NO_RHYTHM, "x"), (TOO_SHORT, "s")):
        silent = scan[over].values[verdicts(scan).values == verdict]
        if len(silent):
            heights = np.full(len(silent), 0.04 + 0.055 * row)
            marks = {"marker": marker, "linestyle": "", "color": look["color"], "gid": f"row {row}"}
            marks |= {"fillstyle": "none"}
            axes.plot(silent, heights, transform=axes.get_xaxis_transform(), label=verdict, **marks)
            axes.margins(y=min(0.5, 0.14 + 0.09 * row))
            axes.update_datalim(np.column_stack([silent, silent]), updatey=False)
