"""Results as flat tables, for CSV files."""

from typing import Any

import pandas as pd
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.simulated_cycles import INTERVAL_MEASURES
from kaimodels.errors import InputError
from kaimodels.simulation.provenance import arguments_of


def frames_of(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """By name; the first is the one that a single CSV file holds."""
    function = function_of(result)
    if function == "simulate":
        return {"trace": _trace(result)}
    if function == "cycles":
        return _exact_cycles(result) if "cycle_time_mode" in result else _cycles(result)
    if function == "prc" and not result.sizes["onset"]:
        result = result.reindex(onset=[float("nan")])
    frame = flat(result)
    if function == "prc":
        # Models have onsets of their own; one with no rhythm keeps a row that says so.
        unmeasured = ~frame["oscillates"] & (
            ~frame["model"].duplicated() | bool(arguments_of(result)["onsets"])
        )
        frame = frame[frame["phase_advance"].notna() | unmeasured]
    return {function: frame}


def function_of(result: xr.Dataset) -> str:
    if not isinstance(result, xr.Dataset) or "function" not in result.attrs:
        raise InputError("This is not a result of kaimodels, or it has lost its attributes.")
    return str(result.attrs["function"])


def flat(data: xr.Dataset) -> pd.DataFrame:
    """One row per point, with the coordinates first."""
    selected = [name for name in data.coords if name not in data.dims]
    data = data.expand_dims(selected)
    first = max((each.dims for each in data.data_vars.values()), key=len, default=tuple(data.dims))
    order = [*first, *(name for name in data.dims if name not in first)]
    return data.to_dataframe(order).reset_index()


def series_of(result: xr.Dataset) -> list[str]:
    """The outputs, observables and firings of a simulation."""
    return [
        str(name) for name, each in result.data_vars.items() if set(each.dims) - {"run"} == {"time"}
    ]


def _trace(result: xr.Dataset) -> pd.DataFrame:
    series = result[[*series_of(result), "time"]]
    with_runs = series if "run" in series.coords else series.assign_coords(run=0)
    return flat(with_runs)


def _exact_cycles(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    row: dict[str, object] = {"model": result.attrs["model"]}
    values = arguments_of(result)["model"].values
    row |= {name: values[name] for name in (conventions.INPUT,) if name in values}
    row |= {str(name): each.item() for name, each in result.data_vars.items() if not each.dims}
    frames = {"cycles": pd.DataFrame([row]), "density": flat(result[["cycle_time_density"]])}
    return frames | ({"at_switch": flat(result[["at_switch"]])} if "at_switch" in result else {})


def _cycles(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    groups: dict[str, list[Any]] = {
        "intervals": list(INTERVAL_MEASURES),
        "density": ["density"],
        "at_switch": ["at_switch"],
        "at_last_switch": ["at_last_switch"],
        "occupancy": ["occupancy"],
        "net_flux": [name for name, each in result.items() if "edge" in each.dims],
        "waveform": ["waveform"],
        "agents": [name for name, each in result.items() if "agent" in each.dims],
    }
    groups |= {
        str(name): [name, f"{name}_se"]
        for name in result
        if str(name).endswith("_at_sequestration")
    }
    frames = {
        title: flat(result[names])
        for title, names in groups.items()
        if names and names[0] in result
    }
    return frames or {"cycles": pd.DataFrame([{"agents": result["agents"].item()}])}
