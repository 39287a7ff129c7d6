"""Pictures of single agents' cycles."""

import math
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaimodels.analysis.conventions import measure_label
from kaimodels.analysis.cycles.simulated import CYCLE
from kaimodels.display import style
from kaimodels.errors import InputError
from kaimodels.simulation.provenance import arguments_of, time_unit

_PERIODS_SHOWN = 4


@style.styled
def draw(result: xr.Dataset) -> Figure:
    panels: list[Callable[[Axes], object]] = []
    if "cycle_time_density" in result:
        panels.append(partial(_exact_density, result))
    for interval in result["interval"].values if "interval" in result.sizes else ():
        panels.append(partial(_interval_density, result, interval))
    is_flat = len(result.attrs["plane"].split()) in (1, 2)
    for switch in result["switch"].values if "switch" in result.sizes and is_flat else ():
        shares, title = result["at_switch"], f"at every {switch}"
        if "at_last_switch" in result:
            shares = result["at_last_switch"].isel(mark=-1)
            title = f"at the last {switch}\nbefore {shares['mark'].item()}"
        panels.append(partial(_titled_plane, shares.sel(switch=switch), title))
    if "agent" in result.sizes:
        panels.append(partial(_one_agent, result))
    for phase in result["phase"].values if "phase" in result.sizes and is_flat else ():
        panels.append(partial(_phase_panel, result, phase))
    if not panels:
        raise InputError(
            f"{result.attrs['model']} declares no marks or plane, so there is nothing to plot."
        )
    columns = min(len(panels), 5 if len(panels) > 6 else 3)
    rows = math.ceil(len(panels) / columns)
    figure = style.Picture(figsize=(3.2 * columns + 0.3, 2.9 * rows + 0.3))
    for number, panel in enumerate(panels, 1):
        panel(figure.add_subplot(rows, columns, number))
    figure.suptitle(result.attrs["model"])
    return figure


def plane_map(axes: Axes, shares: xr.DataArray, top: float | None = None) -> Any:
    """Probabilities over one or two quantities."""
    across, up = shares.dims[0], shares.dims[1] if shares.ndim > 1 else None
    xs, ys = shares[across].values, shares[up].values if up else np.zeros(1, dtype=int)
    extent = (xs[0] - 0.5, xs[-1] + 0.5, ys[0] - 0.5, ys[-1] + 0.5)
    cells = np.atleast_2d(shares.values.T)
    image = axes.imshow(cells, "YlGnBu", vmin=0, vmax=top, origin="lower", extent=extent)
    axes.set(xlabel=str(across).removesuffix("_value"), ylabel=str(up or "").removesuffix("_value"))
    axes.set(xticks=xs[:: math.ceil(len(xs) / 8)], yticks=ys[:: math.ceil(len(ys) / 8)])
    return image


def flux_arrows(axes: Axes, result: xr.Dataset, phase: float, longest: float) -> None:
    """At each state, the mean of the net flux in and out. A flux of `longest` spans one cell."""
    plane = result.attrs["plane"].split()
    starts, ends = (
        np.array([result[f"edge_{end}_{name}"] for name in plane]).T for end in ("from", "to")
    )
    flows: dict[tuple[int, ...], np.ndarray] = {}
    fluxes = result["net_flux"].sel(phase=phase).values
    for start, end, flux in zip(starts, ends, fluxes, strict=True):
        for point in (tuple(start), tuple(end)):
            flows[point] = flows.get(point, 0) + flux * (end - start) / 2
    strong = [
        (*point, 0)[:2] + (*flow, 0)[:2]
        for point, flow in flows.items()
        if np.abs(flow).max() > longest / 15
    ]
    if strong:
        in_cells: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": longest}
        axes.quiver(*np.array(strong).T, **in_cells, color="#d55e00", width=0.012, minlength=0)


def _interval_title(result: xr.Dataset, interval: str) -> str:
    """An interval is named in the rule file; its marks say what it is."""
    marks = arguments_of(result)["model"].marks
    for mark, following in zip(marks, marks[1:] + marks[:1], strict=True):
        if mark.interval == interval:
            return textwrap.fill(f"time from {mark.label} to {following.label} ({interval})", 32)
    return measure_label(str(interval))


def _density(result: xr.Dataset, density: xr.DataArray, title: str, axes: Axes) -> None:
    (colour,) = style.model_colours([result.attrs["model"]]).values()
    axes.plot(density["duration"], density, color=colour)
    axes.set(title=title, xlabel="duration" + time_unit(result), ylabel="probability density")
    axes.set(xlim=(0, None), ylim=(0, None))


def _exact_density(result: xr.Dataset, axes: Axes) -> None:
    _density(result, result["cycle_time_density"], "exact cycle time", axes)
    axes.set_xlim(0, 3 * result["cycle_time_mean"].item())


def _interval_density(result: xr.Dataset, interval: str, axes: Axes) -> None:
    density = result["density"].sel(interval=interval)
    density = density[density.values.cumsum() <= 0.985 * density.values.sum()]
    _density(result, density, _interval_title(result, interval), axes)
    if interval == CYCLE:
        mark_periods(axes, result["period"].item(), density["duration"].values.max(initial=0))


def mark_periods(axes: Axes, period: float, end: float = math.inf) -> None:
    for time in period * np.arange(1, _PERIODS_SHOWN + 1):
        if time < end:
            axes.axvline(time, color="#999999", linestyle=":", linewidth=0.8)


def _titled_plane(shares: xr.DataArray, title: str, axes: Axes) -> None:
    image = plane_map(axes, shares)
    axes.set_title(title)
    axes.figure.colorbar(image, ax=axes, shrink=0.75)


def _one_agent(result: xr.Dataset, axes: Axes) -> None:
    for name in result.attrs["plane"].split():
        path = result[f"agent_{name}"].isel(agent=0)
        axes.step(result["time"], path, where="post", linewidth=0.9, label=f" {name}")
    axes.set(title="one agent", xlabel="time" + time_unit(result))
    axes.legend(
        loc="lower right", bbox_to_anchor=(1.02, 0.96), ncols=2, handlelength=1, columnspacing=0.8
    )


def _phase_panel(result: xr.Dataset, phase: float, axes: Axes) -> None:
    _titled_plane(result["occupancy"].sel(phase=phase), f"at {phase:g} of the period", axes)
    if result.sizes["edge"]:
        flux_arrows(axes, result, phase, 0.6 * abs(result["net_flux"]).max().item())
