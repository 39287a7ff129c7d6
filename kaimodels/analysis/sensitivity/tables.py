"""The result of `sensitivity` as a flat table, and ranked for reading."""

import math
from collections.abc import Iterator

import pandas as pd
import xarray as xr

from kaimodels.analysis.conventions import verdicts
from kaimodels.analysis.sensitivity.baseline import MEASURES
from kaimodels.compiler.compiled import compiled
from kaimodels.display.tables import Table, cell, expanded, flat
from kaimodels.loading.model import Model
from kaimodels.simulation.grid import FAILURE
from kaimodels.simulation.points import (
    dimensions_of,
    failure_note,
    headings_of,
    model_at,
    name_of,
    points,
)
from kaimodels.simulation.provenance import seed_note, time_unit

FUNCTION = "sensitivity"
_BY_ENTRY = ["kind", "name", *MEASURES, "period_se", "amplitude_se", "step", "note"]
COLUMNS = [*_BY_ENTRY, "asked", "base_period", "base_amplitude", "oscillates", "too_short"]


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    outer, by_entry = dimensions_of(result), (*_BY_ENTRY, "asked")
    return expanded(
        result, [*outer, "kind", "name"], lambda v, to: to in outer or v.name in by_entry
    )


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """A variant that cannot be built has no entries, but keeps a row that says so."""
    table, failure = flat(result), [FAILURE] if FAILURE in result else []
    is_lost = (table.get(FAILURE, "") != "") & ~table.duplicated(outer := dimensions_of(result))
    is_lost &= ~table.groupby(outer)["asked"].transform("any")
    table.loc[is_lost, ["kind", "name"]] = ""
    columns = [*headings_of(result), *_BY_ENTRY, *failure]
    return {FUNCTION: table.loc[table["asked"] | is_lost, columns].reset_index(drop=True)}


def entries(point: xr.Dataset) -> pd.DataFrame:
    """Of one variant."""
    table = point.reset_coords(drop=True).to_dataframe(["kind", "name"]).reset_index()
    return table.loc[table["asked"], _BY_ENTRY]


def ranked(rows: pd.DataFrame) -> pd.DataFrame:
    """By the size of the effect on the period; those that have none measured come last."""
    return rows.sort_values("period", key=lambda each: -each.abs().round(6), kind="stable")


def total(rows: pd.DataFrame, model: Model, measure: str) -> str:
    """The sum over one kind's rows, if they scale every rule just once; or else empty."""
    kind, names = rows["kind"].iloc[0], set(rows["name"])
    owners = {name if kind == "rule" else each.mechanism for name, each in model.rules.items()}
    if kind == "parameter" or not owners <= names:
        return ""
    error = (rows[f"{measure}_se"] ** 2).sum(skipna=False) ** 0.5
    return _signed(rows[measure].sum(skipna=False), error)


def summary(result: xr.Dataset) -> list[Table]:
    tables: list[Table] = []
    for own in points(result, dimensions_of(result)):
        label = name_of(own)
        if verdict := str(verdicts(own).values):
            tables.append(Table(f"{label}: {verdict}"))
            continue
        period, amplitude = (cell(float(own[f"base_{each}"])) for each in MEASURES)
        tables.append(Table(f"{label}: period{time_unit(result)} {period}, amplitude {amplitude}"))
        tables += _by_kind(entries(own), model_at(own))
    if result["oscillates"].any():
        seed = seed_note(result, bool(result["period_se"].notnull().any()))
        key = "Each is d ln(measure) / d ln(value): at -0.5, 1% more makes it 0.5% less."
        tables.append(Table("", note=key + (seed and f" ± is the standard error. {seed}")))
    return [*tables, Table("", note=failure_note(result))] if FAILURE in result else tables


def _by_kind(table: pd.DataFrame, model: Model) -> Iterator[Table]:
    ruled = {each.mechanism for each in model.rules.values()}
    idle = [name for name, each in model.mechanisms.items() if each.chosen and name not in ruled]
    note = f"With no rule to speed up: {', '.join(idle)}." if idle else ""
    for kind, own in table.groupby("kind", sort=False):
        rows = [
            [row["name"], *(_signed(row[m], row[f"{m}_se"]) for m in MEASURES), row["note"]]
            for row in ranked(own).to_dict("records")
        ]
        if any(sums := [total(own, model, each) for each in MEASURES]):
            is_driven = compiled(model).time_dependence
            check = "a rate depends on time" if is_driven else "should be -1 and 0"
            rows.append(["(sum)", *sums, check])
        yield Table("", (str(kind), *MEASURES, "note"), rows, note if kind == "mechanism" else "")


def _signed(value: float, error: float) -> str:
    if math.isnan(value):
        return ""
    # Adding zero drops the sign of one that rounds to nothing.
    text = f"{round(value, 3) + 0:+.3f}"
    return f"{text} ± {error:.3f}" if error > 0 else text
