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
from kaimodels.model.plain import labels
from kaimodels.simulation.provenance import arguments_of, seed_note, time_unit

FUNCTION = "sensitivity"
_COLUMNS = ["model", "kind", "name", *MEASURES, "period_se", "amplitude_se", "step", "note"]


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    by_entry = (*_COLUMNS, "asked")
    return expanded(result, _COLUMNS[:3], lambda each, to: to == "model" or each.name in by_entry)


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    table = flat(result)
    return {FUNCTION: table.loc[table["asked"], _COLUMNS].reset_index(drop=True)}


def ranked(rows: pd.DataFrame) -> pd.DataFrame:
    """By the size of the effect on the period; those that have none measured come last."""
    return rows.sort_values("period", key=lambda each: -each.abs().round(6), kind="stable")


def models_of(result: xr.Dataset) -> dict[str, Model]:
    models = arguments_of(result)["models"]
    return dict(zip(labels(models), models, strict=True))


def total(rows: pd.DataFrame, model: Model, measure: str) -> str:
    """The sum over one kind's rows, if they scale every rule just once; or else empty."""
    kind, names = rows["kind"].iloc[0], set(rows["name"])
    owners = {name if kind == "rule" else each.mechanism for name, each in model.rules.items()}
    if kind == "parameter" or not owners <= names:
        return ""
    error = (rows[f"{measure}_se"] ** 2).sum(skipna=False) ** 0.5
    return _signed(rows[measure].sum(skipna=False), error)


def summary(result: xr.Dataset) -> list[Table]:
    table, models = frames(result)[FUNCTION], models_of(result)
    tables: list[Table] = []
    for label, rows in table.groupby("model", sort=False):
        own = result.sel(model=label)
        if verdict := str(verdicts(own).values):
            tables.append(Table(f"{label}: {verdict}"))
            continue
        period, amplitude = (cell(float(own[f"base_{each}"])) for each in MEASURES)
        tables.append(Table(f"{label}: period{time_unit(result)} {period}, amplitude {amplitude}"))
        tables += _by_kind(rows, models[str(label)])
    if result["oscillates"].any():
        seed = seed_note(result, bool(result["period_se"].notnull().any()))
        key = "Each is d ln(measure) / d ln(value): at -0.5, 1% more makes it 0.5% less."
        tables.append(Table("", note=key + (seed and f" ± is the standard error. {seed}")))
    return tables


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
