"""The result of `scan` as flat tables, and in a few readable lines."""

import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import verdicts
from kaimodels.simulation.provenance import seed_note
from kaimodels.tables import Table, cell, flat

FUNCTION = "scan"


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    return {FUNCTION: flat(result)}


def summary(result: xr.Dataset) -> list[Table]:
    name = result.attrs["parameter"]
    measures = [str(each) for each in result.data_vars if f"{each}_se" in result]
    rows = [
        [row["model"], cell(row[name]), *(cell(row[each], row[f"{each}_se"]) for each in measures)]
        for row in flat(result).to_dict("records")
    ]
    for row, verdict in zip(rows, verdicts(result).values.ravel(), strict=True):
        row[2] = str(verdict) or row[2]
    note = seed_note(result, bool(result["period_se"].notnull().any()))
    return [
        Table("", ("model", name, *measures), rows, note and f"± is the standard error. {note}")
    ]
