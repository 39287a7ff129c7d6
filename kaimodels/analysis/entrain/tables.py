"""The result of `entrain` as flat tables, and in a few readable lines."""

import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import verdicts
from kaimodels.analysis.sweeps import failed, failure_note
from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.simulation.provenance import is_random, seed_note

FUNCTION = "entrain"


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    dimensions, by_model = ["model", "depth", "drive_period"], ("free_period", "too_short")
    return expanded(result, dimensions, lambda v, to: to == "model" or v.name not in by_model)


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    return {FUNCTION: flat(result)}


def undecided(result: xr.Dataset) -> xr.DataArray:
    """Stored results may lack it."""
    return result.get("undecided", xr.zeros_like(result["locked"]))


def summary(result: xr.Dataset) -> list[Table]:
    rows = []
    middle = result["drive_period"].values[result.sizes["drive_period"] // 2]
    for name in result["model"].values:
        for depth in result["depth"].values:
            line = result.sel(model=name, depth=depth)
            periods, lost = line["drive_period"].values, failed(line, "phase").values
            locked = ", ".join(map(cell, periods[line["locked"].values]))
            unsure = undecided(line).values
            typical = line.sel(drive_period=middle)
            verdict = verdicts(line, line["free_period"].notnull()).item()
            free = verdict or cell(line["free_period"].item())
            rows.append(
                (
                    str(name),
                    free,
                    cell(depth),
                    locked or ("" if (lost | unsure).any() else "none"),
                    ", ".join(map(cell, periods[unsure])),
                    ", ".join(map(cell, periods[lost])),
                    cell(typical["phase"].item(), digits=3),
                    cell(typical["recovery_days"].item()),
                )
            )
    columns = (
        "model",
        "period by day",
        "depth",
        "locks to periods",
        "undecided at",
        "failed at",
        f"peak after dawn at {middle:g}",
        f"days to recover at {middle:g}",
    )
    title = (
        f"{result.attrs['parameter']} is {result.attrs['day']:g} by day, and differs by the depth "
        "at night"
    )
    advice = "Where it is undecided, more --days can tell." if undecided(result).any() else ""
    notes = advice, failure_note(result), seed_note(result, is_random(result))
    return [Table(title, columns, rows, " ".join(filter(None, notes)))]
