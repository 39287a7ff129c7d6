"""The result of `entrain` as flat tables, and in a few readable lines."""

import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import verdicts
from kaimodels.analysis.sweeps import failed, failure_note
from kaimodels.display.tables import Table, cell, flat
from kaimodels.simulation.provenance import seed_note

FUNCTION = "entrain"


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    return {FUNCTION: flat(result)}


def summary(result: xr.Dataset) -> list[Table]:
    rows = []
    middle = result["drive_period"].values[result.sizes["drive_period"] // 2]
    for name in result["model"].values:
        for depth in result["depth"].values:
            line = result.sel(model=name, depth=depth)
            periods, lost = line["drive_period"].values, failed(line, "phase").values
            locked = ", ".join(map(cell, periods[line["locked"].values]))
            typical = line.sel(drive_period=middle)
            verdict = verdicts(line, line["free_period"].notnull()).item()
            free = verdict or cell(line["free_period"].item())
            rows.append(
                (
                    str(name),
                    free,
                    cell(depth),
                    locked or "none" * (not lost.any()),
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
        "failed at",
        f"peak after dawn at {middle:g}",
        f"days to recover at {middle:g}",
    )
    title = (
        f"{result.attrs['parameter']} is {result.attrs['day']:g} by day, and differs by the depth "
        "at night"
    )
    return [
        Table(title, columns, rows, f"{failure_note(result)} {seed_note(result, True)}".strip())
    ]
