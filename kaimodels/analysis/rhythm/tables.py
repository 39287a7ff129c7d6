"""The result of `rhythm` as flat tables, and in a few readable lines."""

import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import TOO_SHORT
from kaimodels.analysis.rhythm.series import DAMPED, MEASURES
from kaimodels.analysis.scan import tables as of_scan
from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.simulation.provenance import arguments_of

FUNCTION = "rhythm"
_PAIR = ["experiment", "series"]


def is_of_runs(result: xr.Dataset) -> bool:
    """Such a result is shown as a scan is."""
    return "axes" in result.attrs


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    if is_of_runs(result):
        return of_scan.with_dimensions(result.drop_dims("time"))
    by_sample = {"series": ("value", "used"), "experiment": ()}
    return expanded(result, _PAIR, lambda v, to: "sample" not in v.dims or v.name in by_sample[to])


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    if is_of_runs(result):
        return {FUNCTION: flat(result)}
    measures = flat(result.drop_dims(["sample", "point"]))
    curves = flat(result[["curve_time", "curve"]]).dropna().drop(columns="point")
    names = {"sample_experiment": "experiment", "sample_time": "time", "curve_time": "time"}
    samples = flat(result[[*list(names)[:2], "value", "used"]]).dropna().rename(columns=names)
    samples = samples[samples["experiment"].isin(measures["experiment"])]
    return {
        FUNCTION: measures[measures["verdict"] != ""],
        "samples": samples[[*_PAIR, "time", "value", "used"]],
        "curves": curves.rename(columns=names),
    }


def summary(result: xr.Dataset) -> list[Table]:
    if is_of_runs(result):
        return of_scan.summary(result)
    table, period = frames(result)[FUNCTION], arguments_of(result).get("period")
    rows = [
        [
            *(row[name] for name in (*_PAIR, "verdict")),
            *(cell(row[name], row[f"{name}_se"]) for name in MEASURES),
            str(row["n"]),
        ]
        for row in table.to_dict("records")
    ]
    unit = f" ({result.attrs['time_unit']})" if result.attrs["time_unit"] else ""
    notes = ["± is the standard error. The amplitude is peak minus trough."]
    if period:
        notes += [f"Each is a cosinor fit of period {period:g}; peaks count from a cycle's start."]
    if period and table["period"].isna().any():
        notes += ["It is left out where samples are constant, or at too few phases to fix it."]
    if table["too_short"].any():
        notes += [f"'{TOO_SHORT}' is not 'no': to be sure takes three cycles, more if noisy."]
    if not period and (table["too_short"] & table["period"].notna()).any():
        notes += ["Its numbers are those of the best curve, and hold if the rhythm is real."]
    if not period and (table["verdict"] == DAMPED).any():
        notes += ["A damped amplitude is that in the middle of the series."]
    columns = (*_PAIR, "verdict", f"period{unit}", "amplitude", f"peak_time{unit}", "n")
    return [Table("", columns, rows, " ".join(notes))]
