"""The picture of phase response curves."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import FAILED, measure_label, verdicts
from kaimodels.analysis.prc.tables import LASTING, differences, off_cycle
from kaimodels.analysis.sweeps import failed
from kaimodels.display import style
from kaimodels.simulation.provenance import time_unit


@style.styled
def draw(result: xr.Dataset) -> Figure:
    count, unit = result.sizes["model"], time_unit(result)
    columns = min(3, count)
    rows = math.ceil(count / columns)
    figure = style.Picture(figsize=(max(5.5, 3.4 * columns), 3 * rows + 0.3))
    colours = style.model_colours(result["model"].values)
    for index, name in enumerate(result["model"].values):
        axes = figure.add_subplot(
            rows, columns, index + 1, sharey=figure.axes[0] if index else None
        )
        curve = result.isel(model=index)
        response_curve(axes, curve, color=colours[name])
        if len(onsets := off_cycle(curve)):
            at_foot = {"transform": axes.get_xaxis_transform(), "label": "no return to the cycle"}
            axes.plot(onsets, [0.04] * len(onsets), "kx", **at_foot)
        # Closer than a hundredth of the period, the two would only blur each other.
        if (np.abs(differences(curve)) > curve["period"].item() / 100).any():
            look = {"color": colours[name], "fillstyle": "none", "markersize": 5}
            axes.plot(curve["onset"], curve[LASTING], "o", label="lasting advance", **look)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=True)
        axes.set(title=str(name).replace(":", ":\n"), xlabel="onset after the trough" + unit)
        axes.set_ylabel("" if index % columns else measure_label("phase_advance", unit))
    figure.suptitle(
        f"Response to a pulse of {result.attrs['parameter']} = {result.attrs['level']:g}"
    )
    return figure


def response_curve(axes: Axes, curve: xr.Dataset, **look: Any) -> None:
    """One model's phase response. A band is the spread between runs, a bar the standard error."""
    axes.axhline(0, color="#999999", linewidth=0.7)
    if not curve["oscillates"]:
        axes.text(0.5, 0.6, verdicts(curve).item(), transform=axes.transAxes, ha="center")
        axes.set_xticks([])
        return
    lost = failed(curve, "phase_advance").values
    if lost.any():
        marks = {"transform": axes.get_xaxis_transform(), "color": look["color"], "label": FAILED}
        axes.plot(curve["onset"][lost], [0.04] * lost.sum(), "^", **marks)
    # Onsets of other models leave no gap in the line, but those that failed do.
    curve = curve.isel(onset=curve["phase_advance"].notnull().values | lost)
    onsets, advance, spread = curve["onset"], curve["phase_advance"], curve["phase_advance_sd"]
    axes.fill_between(
        onsets, advance - spread, advance + spread, color=look["color"], alpha=0.18, linewidth=0
    )
    axes.errorbar(
        onsets, advance, curve["phase_advance_se"].fillna(0), marker="o", markersize=3, **look
    )
