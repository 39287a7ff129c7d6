"""The result of `cycles` as flat tables, and in a few readable lines."""

from typing import Any

import pandas as pd
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.cycles.simulated import INTERVAL_MEASURES
from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.simulation.provenance import arguments_of, seed_note

FUNCTION = "cycles"
_SEQUESTRATION = "_at_sequestration"
_BY_DIMENSION = {
    "interval": (*INTERVAL_MEASURES, "density"),
    "mark": ("at_last_switch",),
    "switch": ("at_switch", "at_last_switch"),
    "phase": ("occupancy", "net_flux"),
}


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    return expanded(result, list(_BY_DIMENSION), lambda each, to: each.name in _BY_DIMENSION[to])


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    return _exact_frames(result) if "cycle_time_mode" in result else _simulated_frames(result)


def summary(result: xr.Dataset) -> list[Table]:
    name = result.attrs["model"]
    if "cycle_time_mode" in result:
        rows = [(key, cell(value, digits=5)) for key, value in _scalars(result).items()]
        return [Table(f"{name}: exact cycle", ("measure", "value"), rows), *_switch_tables(result)]
    tables = []
    if "interval" in result.sizes:
        lines = [
            (
                row["interval"],
                f"{row['count']:,}",
                cell(row["mode"], row["mode_se"], 3),
                cell(row["mean"], row["mean_se"]),
                cell(row["sd"], digits=3),
                cell(row["beyond_1_5_periods"], digits=2),
            )
            for row in frames(result)["intervals"].to_dict("records")
        ]
        columns = ("interval", "count", "mode", "mean", "sd", "share beyond 1.5 periods")
        period = cell(result["period"].item())
        note = f"The population's period is {period}. " if period else ""
        title = f"{name}: {result['agents'].item():,} tracked"
        tables.append(Table(title, columns, lines, note + seed_note(result, True)))
    return [*tables, *_switch_tables(result), *_sequestration_tables(result)]


def _exact_frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    row: dict[str, object] = {"model": result.attrs["model"]}
    values = arguments_of(result)["model"].values
    row |= {name: values[name] for name in (conventions.INPUT,) if name in values}
    row |= _scalars(result)
    found = {"cycles": pd.DataFrame([row]), "density": flat(result[["cycle_time_density"]])}
    return found | ({"at_switch": flat(result[["at_switch"]])} if "at_switch" in result else {})


def _scalars(result: xr.Dataset) -> dict[str, float]:
    return {str(name): each.item() for name, each in result.items() if not each.dims}


def _simulated_frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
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
    groups |= {name: [name, f"{name}_se"] for name in _at_sequestration(result)}
    found = {
        title: flat(result[names])
        for title, names in groups.items()
        if names and names[0] in result
    }
    return found or {"cycles": pd.DataFrame([{"agents": result["agents"].item()}])}


def _switch_tables(result: xr.Dataset) -> list[Table]:
    plane = result.attrs["plane"].split()
    counted = [("every firing", result["at_switch"])] if "at_switch" in result else []
    if "at_last_switch" in result:
        counted += [
            (f"the last before {mark}", result["at_last_switch"].sel(mark=mark))
            for mark in result["mark"].values
        ]
    rows = []
    for which, shares in counted:
        for switch in result["switch"].values:
            weighted = (shares.sel(switch=switch) * result[f"{name}_value"] for name in plane)
            means = (cell(each.sum(skipna=False).item(), digits=3) for each in weighted)
            rows.append((str(switch), which, *means))
    return [Table("Mean state at a switch", ("rule", "counting", *plane), rows)] if rows else []


def _sequestration_tables(result: xr.Dataset) -> list[Table]:
    rows = []
    for name in _at_sequestration(result):
        values = (shares := result[name])[shares.dims[0]]
        means = ((shares * values).sum().item(), shares[values > 0].sum().item())
        rows.append((name.removesuffix(_SEQUESTRATION), *(cell(each, digits=3) for each in means)))
    title = "When KaiA first is fully sequestered"
    return [Table(title, ("quantity", "mean", "share above zero"), rows)] if rows else []


def _at_sequestration(result: xr.Dataset) -> list[str]:
    return [name for name in map(str, result) if name.endswith(_SEQUESTRATION)]
