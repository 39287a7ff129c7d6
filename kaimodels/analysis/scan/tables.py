"""The result of `scan` as flat tables, and in a few readable lines."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import verdicts
from kaimodels.analysis.oscillation.measures import MEASURES
from kaimodels.analysis.oscillation.precision import PRECISION
from kaimodels.analysis.scan import edges
from kaimodels.analysis.scan.edges import EDGE
from kaimodels.analysis.scan.steady_states import REASON, STEADY, outputs_of
from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.simulation.points import axes_of, dimensions_of, failure_note, headings_of, text_of
from kaimodels.simulation.provenance import seed_note

FUNCTION = "scan"

_ENDINGS = {
    edges.FADES: "the amplitude fades to nothing",
    edges.DROPS: "the amplitude drops at once",
    edges.STALLS: "the period grows without bound, and the amplitude drops",
    edges.PERSISTS: "it does not; runs from the start miss the cycle",
    edges.UNKNOWN: edges.UNKNOWN,
}


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    return expanded(result, dimensions_of(result), lambda each, _: EDGE not in each.dims)


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    tables = {FUNCTION: flat(points_of(result))}
    return tables | ({"edges": edge_frame(result)} if has_edges(result) else {})


def summary(result: xr.Dataset) -> list[Table]:
    if STEADY in result.data_vars:
        return [_steady_states(result)]
    rhythms = points_of(result)
    return [
        _rhythms(rhythms),
        *([edge_table(result)] if has_edges(result) else []),
        *_precision(rhythms),
    ]


def has_edges(result: xr.Dataset) -> bool:
    return f"{EDGE}_ending" in result.data_vars and STEADY not in result.data_vars


def points_of(result: xr.Dataset) -> xr.Dataset:
    return result.drop_dims(EDGE) if has_edges(result) else result


def edge_frame(result: xr.Dataset) -> pd.DataFrame:
    """Of the models and values that the result holds, which may have been selected since."""
    own = {str(name): each for name, each in result.data_vars.items() if each.dims == (EDGE,)}
    frame = pd.DataFrame({name.removeprefix(f"{EDGE}_"): each.values for name, each in own.items()})
    along, *others = axes_of(result)
    for name in ("model", *others):
        frame = frame[frame[name].isin(result[name].values.ravel())]
    return frame.rename(columns={"value": along})


def edge_table(result: xr.Dataset) -> Table:
    along, *others = axes_of(result)
    rows = [
        [row["model"], *(text_of(row[name]) for name in others), *_edge_cells(row, along)]
        for row in edge_frame(result).to_dict("records")
    ]
    headings = ("rhythm", "how it dies", "last period", "last amplitude", "hysteresis")
    columns = ("model", *others, along, *headings)
    note = "" if rows else "No rhythm borders on a value that is known to have none."
    if rows and result["period_se"].notnull().any():
        note = (
            "Noise blurs an edge: that of a stochastic model is only bracketed by scanned values."
        )
    return Table(f"Where the rhythm dies along {along}", columns, rows, note)


def _edge_cells(row: dict[Any, Any], along: str) -> list[str]:
    side = {-1: "below", 1: "above"}.get(np.sign(row["last_rhythm"] - row["first_without"]), "")
    period, amplitude = cell(row["period"]), cell(row["amplitude"], digits=3)
    restarts = cell(row["restarts"], digits=3)
    hysteresis = row["hysteresis"] + (restarts and f": starts again at {restarts}")
    return [_place(row, along), side, _ENDINGS[row["ending"]], period, amplitude, hysteresis]


def _place(row: dict[Any, Any], along: str) -> str:
    if math.isnan(row["first_without"]):
        return f"beyond {cell(row['last_rhythm'])}"
    ends = sorted([row["last_rhythm"], row["first_without"]])
    return " to ".join(map(cell, ends)) if row["ending"] == edges.UNKNOWN else cell(row[along])


def _rhythms(result: xr.Dataset) -> Table:
    names = headings_of(result)
    measures = [each for each in MEASURES if each in result.data_vars]
    rows = []
    for row in flat(result.assign({"the verdict": verdicts(result)})).to_dict("records"):
        period, *others = (cell(row[each], row[f"{each}_se"]) for each in measures)
        place = (text_of(row[name]) for name in names)
        rows.append([*place, row["the verdict"] or period, *others])
    notes = [failure_note(result)]
    if result["period_se"].notnull().any():
        notes += ["± is the standard error.", seed_note(result, "seed" in result.attrs)]
    return Table("", (*names, *measures), rows, " ".join(filter(None, notes)))


def _precision(result: xr.Dataset) -> list[Table]:
    """Of those that have any. Stored results may lack the columns."""
    if not any(name in result and result[name].count() for name in PRECISION):
        return []
    names = headings_of(result)
    rows = [
        [
            *(text_of(row[name]) for name in names),
            *(cell(row[n], row[f"{n}_se"]) for n in PRECISION),
        ]
        for row in flat(result).dropna(how="all", subset=list(PRECISION)).to_dict("records")
    ]
    note = (
        "Where a cell is empty, the run cannot tell; more cycles may."
        if any("" in row for row in rows)
        else ""
    )
    return [Table("Precision", (*names, *PRECISION), rows, note)]


def _steady_states(result: xr.Dataset) -> Table:
    names, outputs = headings_of(result), outputs_of(result)
    rows = [
        [*(text_of(row[name]) for name in names), *(cell(row[n]) for n in outputs), row[REASON]]
        for row in flat(result).to_dict("records")
    ]
    columns = (*names, *outputs, "why there is none")
    return Table("Steady states", columns, rows, failure_note(result))
