"""The result of `scan` as flat tables, and in a few readable lines."""

import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import NO_RHYTHM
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
    for row, oscillates in zip(rows, result["oscillates"].values.ravel(), strict=True):
        row[2] = row[2] if oscillates else NO_RHYTHM
    note = seed_note(result, bool(result["period_se"].notnull().any()))
    return [
        Table("", ("model", name, *measures), rows, note and f"± is the standard error. {note}")
    ]
