"""The result of `prc` as flat tables, and in a few readable lines."""

import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import FAILED, NO_RHYTHM, verdicts
from kaimodels.analysis.sweeps import FAILURE, failed, failure_note
from kaimodels.display.tables import Table, cell, flat
from kaimodels.simulation.provenance import arguments_of, seed_note

FUNCTION = "prc"


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    frame = flat(result if result.sizes["onset"] else result.reindex(onset=[float("nan")]))
    # Models have onsets of their own; one with no rhythm keeps a row that says so.
    unmeasured = ~frame["oscillates"] & (
        ~frame["model"].duplicated() | bool(arguments_of(result)["onsets"])
    )
    has_failed = frame["oscillates"] & (frame.get(FAILURE, "") != "")
    return {FUNCTION: frame[frame["phase_advance"].notna() | unmeasured | has_failed]}


def summary(result: xr.Dataset) -> list[Table]:
    curves = [result.isel(model=index) for index in range(result.sizes["model"])]
    failures = failed(result, "phase_advance").values
    rows = [
        [
            cell(onset),
            *(
                FAILED
                if lost[i]
                else cell(
                    each["phase_advance"].values[i].round(6), each["phase_advance_se"].values[i], 3
                )
                for each, lost in zip(curves, failures, strict=True)
            ),
        ]
        for i, onset in enumerate(result["onset"].values)
    ]
    notes = [
        f"{name} has {verdict}." if verdict == NO_RHYTHM else f"The run of {name} was {verdict}."
        for name, verdict in zip(result["model"].values, verdicts(result).values, strict=True)
        if verdict not in ("", FAILED)
    ]
    notes.append(failure_note(result))
    notes.append(seed_note(result, bool(result["phase_advance_se"].notnull().any())))
    lengths = " or ".join(
        dict.fromkeys(cell(each["duration"].item()) for each in curves if each["oscillates"])
    )
    title = f"Phase advance after {result.attrs['parameter']} = {result.attrs['level']:g}"
    title += f" for {lengths}" if lengths else ""
    return [
        Table(
            title, ("onset", *map(str, result["model"].values)), rows, " ".join(filter(None, notes))
        )
    ]
