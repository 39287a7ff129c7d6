"""The result of `prc` as flat tables, and in a few readable lines."""

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import FAILED, NO_RHYTHM, verdicts
from kaimodels.analysis.sweeps import FAILURE, failed, failure_note
from kaimodels.analysis.timeseries import wrapped
from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.simulation.provenance import arguments_of, seed_note
from simulators.arrays import Floats

FUNCTION, LASTING, OFF_CYCLE = "prc", "lasting_advance", "off_cycle"
# An hour of a day, as a share of the period
_LARGE = 1 / 24


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    by_model = ("oscillates", "period", "duration", "too_short")
    return expanded(
        result, ["model", "onset"], lambda v, to: to == "model" or v.name not in by_model
    )


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    frame = flat(result if result.sizes["onset"] else result.reindex(onset=[float("nan")]))
    # Models have onsets of their own; one with no rhythm keeps a row that says so.
    unmeasured = ~frame["oscillates"] & (
        ~frame["model"].duplicated() | bool(arguments_of(result)["onsets"])
    )
    has_failed = frame["oscillates"] & (frame.get(FAILURE, "") != "")
    is_measured = frame.filter(like="advance").notna().any(axis=1) | frame.get(OFF_CYCLE, False)
    return {FUNCTION: frame[is_measured | unmeasured | has_failed]}


def off_cycle(curve: xr.Dataset) -> Floats:
    """Of one model: the onsets after which its ODEs do not return. Stored results may not say."""
    return curve["onset"].values[curve[OFF_CYCLE].values] if OFF_CYCLE in curve else np.zeros(0)


def differences(curve: xr.Dataset) -> Floats:
    """Of one model: the lasting advance less the early one, round the shorter way."""
    period = curve["period"].item()
    lasting = curve.get(LASTING, curve["phase_advance"] * np.nan)  # Stored results may lack it.
    return period * wrapped((lasting - curve["phase_advance"]).values / period)


def transient_note(curve: xr.Dataset) -> str:
    """What to say of one model's ODEs, if their early shifts mislead."""
    gaps, model, notes = np.abs(differences(curve)), curve["model"].item(), []
    if (is_large := gaps > _LARGE * curve["period"].item()).any():
        worst = curve.isel(onset=np.nanargmax(gaps))
        early, lasting = (cell(worst[n].item(), digits=3) for n in ("phase_advance", LASTING))
        notes.append(
            f"{model} is not yet back on its cycle where phase_advance is read, at "
            f"{is_large.sum()} of {curve['phase_advance'].count().item()} onsets. At onset "
            f"{worst['onset'].item():g} that is {early}, and {LASTING} is {lasting}."
        )
    if len(onsets := off_cycle(curve)):
        notes.append(
            f"{model} is not seen to return to its cycle after the pulse at onset "
            f"{', '.join(map(cell, onsets))}, so it has no {LASTING} there."
        )
    return " ".join(notes)


def summary(result: xr.Dataset) -> list[Table]:
    columns, notes = [("onset", list(map(cell, result["onset"].values)))], []
    for index, verdict in enumerate(verdicts(result).values):
        curve = result.isel(model=index)
        name, lost = str(curve["model"].item()), failed(curve, "phase_advance").values
        advances = zip(curve["phase_advance"].values, curve["phase_advance_se"].values, strict=True)
        cells = [cell(value.round(6), error, 3) for value, error in advances]
        columns.append((name, np.where(lost, FAILED, cells).tolist()))
        if LASTING in curve and curve[LASTING].count():
            columns.append(("lasting", [cell(e, digits=3) for e in curve[LASTING].values.round(3)]))
        notes.append(transient_note(curve))
        if verdict not in ("", FAILED):
            notes.append(
                f"{name} has {verdict}."
                if verdict == NO_RHYTHM
                else f"The run of {name} was {verdict}."
            )
    if len(columns) > 1 + result.sizes["model"]:
        notes.insert(0, "'lasting' is the shift once the ODEs are back on their cycle.")
    notes += [failure_note(result), seed_note(result, bool(result["phase_advance_se"].count()))]
    lengths = " or ".join(dict.fromkeys(filter(None, map(cell, result["duration"].values))))
    title = f"Phase advance after {result.attrs['parameter']} = {result.attrs['level']:g}"
    title += f" for {lengths}" if lengths else ""
    headings, cells_by_column = zip(*columns, strict=True)
    rows = list(zip(*cells_by_column, strict=True))
    return [Table(title, headings, rows, " ".join(filter(None, notes)))]
