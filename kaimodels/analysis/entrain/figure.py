"""The picture of Arnold tongues."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import FAILED
from kaimodels.analysis.entrain.tables import undecided
from kaimodels.analysis.sweeps import failed
from kaimodels.display import style
from kaimodels.simulation.provenance import time_unit


@style.styled
def draw(result: xr.Dataset) -> Figure:
    count, unit = result.sizes["model"], time_unit(result)
    figure = style.Picture(figsize=(3.3 * count + 1.6, 5))
    grid = figure.subplots(2, count, squeeze=False, sharex=True, sharey=True)
    periods, depths = result["drive_period"].values, result["depth"].values
    marks = {
        ("×", FAILED): failed(result, "phase").values,
        ("?", "undecided"): undecided(result).values,
    }
    maps = (
        ("phase", "peak after dawn" + unit, "viridis"),
        ("recovery_days", "days to recover", "magma_r"),
    )
    for row, (name, title, colours) in zip(grid, maps, strict=True):
        top = max(1.0, result[name].fillna(0).max().item())
        for index, (axes, model) in enumerate(zip(row, result["model"].values, strict=True)):
            values = result[name].values[index]
            image = axes.imshow(values, colours, vmin=0, vmax=top, origin="lower", aspect="auto")
            for (sign, _), cells in marks.items():
                for y, x in np.argwhere(cells[index]):
                    axes.text(x, y, sign, ha="center", va="center", weight="bold")
            axes.set_facecolor("#e4e4e4")
            axes.set_title(str(model).replace(":", ":\n") if name == "phase" else "")
            step = math.ceil(len(periods) / 7)
            axes.set_xticks(range(0, len(periods), step), [f"{each:g}" for each in periods[::step]])
            axes.set_yticks(range(len(depths)), [f"{each:g}" for each in depths])
        row[0].set_ylabel("depth of the night")
        figure.colorbar(image, ax=row, label=title)
    for axes in grid[1]:
        axes.set_xlabel("period of the drive" + unit)
    key = "; ".join(["grey: not locked", *(": ".join(k) for k, at in marks.items() if at.any())])
    figure.suptitle(f"Locking to day and night of {result.attrs['parameter']}\n{key}")
    return figure
