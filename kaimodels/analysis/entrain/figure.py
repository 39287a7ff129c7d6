"""The picture of Arnold tongues."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import FAILED
from kaimodels.analysis.sweeps import failed
from kaimodels.display import style
from kaimodels.simulation.provenance import time_unit


@style.styled
def draw(result: xr.Dataset) -> Figure:
    count, unit = result.sizes["model"], time_unit(result)
    figure = style.Picture(figsize=(3.3 * count + 1.6, 5))
    grid = figure.subplots(2, count, squeeze=False, sharex=True, sharey=True)
    periods, depths = result["drive_period"].values, result["depth"].values
    failures = failed(result, "phase").values
    maps = (
        ("phase", "peak after dawn" + unit, "viridis"),
        ("recovery_days", "days to recover", "magma_r"),
    )
    for row, (name, title, colours) in zip(grid, maps, strict=True):
        top = max(1.0, result[name].fillna(0).max().item())
        for axes, values, lost, model in zip(
            row, result[name].values, failures, result["model"].values, strict=True
        ):
            image = axes.imshow(values, colours, vmin=0, vmax=top, origin="lower", aspect="auto")
            axes.scatter(*np.nonzero(lost.T), marker="x", color="#d55e00")
            axes.set_facecolor("#e4e4e4")
            axes.set_title(str(model).replace(":", ":\n") if name == "phase" else "")
            step = math.ceil(len(periods) / 7)
            axes.set_xticks(range(0, len(periods), step), [f"{each:g}" for each in periods[::step]])
            axes.set_yticks(range(len(depths)), [f"{each:g}" for each in depths])
        row[0].set_ylabel("depth of the night")
        figure.colorbar(image, ax=row, label=title)
    for axes in grid[1]:
        axes.set_xlabel("period of the drive" + unit)
    key = "grey: not locked" + f"; ×: {FAILED}" * bool(failures.any())
    figure.suptitle(f"Locking to day and night of {result.attrs['parameter']} ({key})")
    return figure
