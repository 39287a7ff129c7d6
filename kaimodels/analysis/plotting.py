"""What the pictures of measurements share: a quantity's axis, and how gaps are marked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, LogLocator

from kaimodels.analysis.conventions import FAILED, NO_RHYTHM, NOT_LOCKED, TOO_SHORT, UNDECIDED
from kaimodels.analysis.oscillation.attractors import DIVERGENT, DRIFTING, PERIODIC
from kaimodels.display import style
from kaimodels.simulation.grid import UNBUILT
from simulators.arrays import Floats


class Gap(NamedTuple):
    """How a point without a value looks: at the foot of a curve, and in a map."""

    marker: str
    colour: str
    hatch: str = ""


GAPS = {
    NO_RHYTHM: Gap("x", "#e4e4e4"),
    PERIODIC: Gap("o", "#e4e4e4"),
    DIVERGENT: Gap("D", "#e4e4e4", "|||"),
    DRIFTING: Gap(">", "#e4e4e4", "---"),
    TOO_SHORT: Gap("s", "#ffffff", "////"),
    NOT_LOCKED: Gap("x", "#e4e4e4"),
    UNDECIDED: Gap("s", "#ffffff", "////"),
    FAILED: Gap("^", "#d55e00", "xxx"),
    UNBUILT: Gap("v", "#f6d5bd", "..."),
}


def error_bars(result: xr.Dataset, name: str) -> xr.DataArray:
    """The standard errors of a variable, and 0 where it has none."""
    return result.get(f"{name}_se", xr.zeros_like(result[name])).fillna(0)


def spare_rounding(axes: Axes, side: str = "y") -> None:
    low, high = getattr(axes.dataLim, f"interval{side}")
    if not np.isfinite(high):
        getattr(axes, f"set_{side}ticks")([])
    elif is_constant(low, high):
        getattr(axes, f"set_{side}lim")(sorted([0, 1.25 * high]))


def cell_borders(axis: Axis, values: Floats) -> Floats:
    """Of a map: half-way between values, on the axis's own scale."""
    scale = axis.get_transform()
    places = scale.transform(values)
    steps = np.diff(places)
    borders = [places[0] - steps[0] / 2, *(places[:-1] + steps / 2), places[-1] + steps[-1] / 2]
    return np.asarray(scale.inverted().transform(np.array(borders)))


def set_scale(axes: Axes, side: str, values: Floats, *, is_log: bool = False) -> None:
    """`side` is "x" or "y"."""
    scale, axis = {"value": "log"} if is_log else _scale_of(values), getattr(axes, f"{side}axis")
    getattr(axes, f"set_{side}scale")(**scale)
    if scale["value"] != "linear":
        style.plain_ticks(axis)
    if scale["value"] == "log" and values.max() < 300 * values.min():
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if scale["value"] == "symlog":
        decades = np.arange(np.ceil(np.log10(scale["linthresh"])), np.log10(values.max()) + 1e-9)
        axis.set_major_locator(FixedLocator([0, *10 ** decades[:: -(-len(decades) // 5) or 1]]))


def is_constant(low: float, high: float) -> bool:
    """To the precision of what is measured, so that a picture should not blow the rest up."""
    return high - low < 1e-5 * abs(high)


def _scale_of(values: Floats) -> dict[str, Any]:
    """Logarithmic if the values are spread more evenly so, over a decade or more.

    One of them may be zero, as the control of a dose–response curve is.
    """
    above = np.sort(values[values > 0])
    if values.min() >= 0 and len(above) == 2 < len(values) and above[1] > 30 * above[0]:
        return {"value": "symlog", "linthresh": above[0], "linscale": 0.4}
    if values.min() >= 0 and len(above) > 2 and above[-1] >= 10 * above[0]:
        linear, logarithmic = (each.std() / each.mean() for each in np.diff([above, np.log(above)]))
        if logarithmic < linear and values.min() == 0:
            return {"value": "symlog", "linthresh": above[0], "linscale": 0.4}
        if logarithmic < linear:
            return {"value": "log"}
    return {"value": "linear"}


def mark_gaps(axes: Axes, values: Floats, reasons: np.ndarray, look: Mapping[str, Any]) -> None:
    """At the foot of the plot, in a row of this curve's own."""
    row = len({line.get_gid() for line in axes.lines} - {None})
    for reason, gap in GAPS.items():
        silent = values[reasons == reason]
        if len(silent):
            heights = np.full(len(silent), 0.04 + 0.055 * row)
            marks = {"marker": gap.marker, "linestyle": "", "color": look["color"]}
            marks |= {"fillstyle": "none", "gid": f"row {row}"}
            axes.plot(silent, heights, transform=axes.get_xaxis_transform(), label=reason, **marks)
            axes.margins(y=min(0.5, 0.14 + 0.09 * row))
            axes.update_datalim(np.column_stack([silent, silent]), updatey=False)
