"""The tables of a fit: joined, and sorted into the measurements and conditions of experiments."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.tables.data import UNNAMED, DataSource, read_data
from kaimodels.formats.tables.error_bars import kind_of_heading
from kaimodels.formats.tables.headings import parsed
from kaimodels.formats.tables.records import KEYS
from kaimodels.loading.model import Model

Data: TypeAlias = DataSource | Mapping[str, Iterable[Any]] | Iterable[DataSource]
Schedules: TypeAlias = dict[str, dict[float, float]]
"""For each column of conditions that an experiment fills, its values by time."""
BEFORE = "_before_0"
"""Ends the name of a column of conditions for an incubation."""
ACTION = re.compile(r"(?i:dilute|(add|set)[ _]+)(.*)")
# No heading begins with a space.
ORIGIN, DOSE, DOSE_NAME = " origin", " dose", " dose_name"
_TIME_IN_HOURS = "time_h"


@dataclass(frozen=True)
class Experiments:
    given: pd.DataFrame
    """The columns that some model uses."""
    series: tuple[str, ...]
    conditions: tuple[str, ...]
    doses: tuple[str, ...]

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        models: Sequence[Model],
        defined: Sequence[Collection[str]],
        inputs: Collection[str],
        error_bars: Collection[str],
        doses: Sequence[str],
    ) -> "Experiments":
        """`defined` are the series that each model's edits define, from the columns `inputs`."""
        names = filled_columns(table)
        series = _series([name for name in names if name not in inputs], models, defined)
        conditions = [
            name
            for name in names
            if name not in series and (name in inputs or any(is_condition(name, m) for m in models))
        ]
        parameters = {name for model in models for name in model.parameters}
        for name in (
            {name for model in models for name in model.mechanisms} - parameters - {*inputs}
        ):
            if name in conditions and not table[name].dropna().isin([0, 1]).all():
                conditions.remove(name)
        used = [*series, *conditions, *(each for each in error_bars if each not in series)]
        unused = [name for name in names if name not in used]
        errors = table.attrs["errors"]
        is_weighted = {errors.get(name) for name in error_bars}
        if bars := [e for e in unused if errors.get(e) in set(series) - is_weighted]:
            warn(
                f"The errors in {', '.join(bars)} are not used: the fit estimates one for each "
                "series. To weight by them, add --errors bars."
            )
        if unused := [name for name in unused if errors.get(name) not in series]:
            warn(
                "These columns are not used, as they are named like no output, observable or "
                f"parameter: {', '.join(unused)}. --column NAME=HEADING renames one."
            )
        for name in (each for each in doses if each not in conditions):
            raise unknown_name("column of conditions", name, conditions)
        has_value = table[series].notna().any(axis=1)
        is_measured = has_value.groupby(table["experiment"]).transform("any")
        kept = table.loc[is_measured, [*KEYS, *dict.fromkeys(used)]].reset_index(drop=True)
        return cls(kept, tuple(series), tuple(conditions), tuple(doses))

    @property
    def is_in_hours(self) -> bool:
        return bool(self.given.attrs["time_unit"] == "h")

    @property
    def stored(self) -> dict[str, list[Any]]:
        """As `read_tables` takes it again."""
        units = self.given.attrs["units"]
        names = {n: f"{n} ({u})" for n, u in units if n in self.series and not parsed(n).unit}
        table = self.given.rename(
            columns=names | {"time": _TIME_IN_HOURS if self.is_in_hours else "time"}
        )
        return {str(name): table[name].tolist() for name in table}

    @cached_property
    def table(self) -> pd.DataFrame:
        """With dose–responses taken apart. `origin` is the experiment as the user named it."""
        table = self.given.assign(
            **{ORIGIN: self.given["experiment"], DOSE: math.nan, DOSE_NAME: ""}
        )
        if not (self.doses or np.isinf(table["time"]).any()):
            return table
        parts = (self._with_doses(rows) for _, rows in table.groupby("experiment", sort=False))
        return pd.concat([each for own in parts for each in own], ignore_index=True)

    @cached_property
    def names(self) -> list[str]:
        return list(self.table["experiment"].unique())

    @cached_property
    def begins(self) -> dict[str, float]:
        """An experiment begins at 0 or at its first row, whichever is earlier."""
        firsts = self.table.groupby("experiment")["time"].min().clip(upper=0.0)
        return {str(name): float(time) for name, time in firsts.items()}

    @cached_property
    def schedules(self) -> dict[str, Schedules]:
        found: dict[str, Schedules] = {name: {} for name in self.names}
        for column in self.conditions:
            is_before = column.endswith(BEFORE)
            if re.match("(?i)add[ _]|dilute$", column):
                self._check_once(column)
            for name, time, value in self.table[[*KEYS, column]].dropna().to_numpy().tolist():
                given = found[name].setdefault(column, {})
                if (
                    other := given.setdefault(self.begins[name] if is_before else time, value)
                ) != value:
                    raise InputError(
                        f"In {name}, {column} is both {other:g} and {value:g}"
                        + ("." if is_before else f" at time {time:g}.")
                        + f" If each row is a reaction of its own, add --dose {column}."
                    )
        return found

    def measurements(self, extras: Mapping[str, Mapping[str, "pd.Series[Any]"]]) -> pd.DataFrame:
        """A row for each value. `extras` are further columns, by series, on the rows of `table`."""
        table = self.table[[*KEYS, DOSE, DOSE_NAME]].rename(columns=str.strip)
        parts = (
            table.assign(series=name, measured=self.table[name], **extras.get(name, {}))
            for name in self.series
        )
        long = pd.concat(parts).dropna(subset="measured")
        order = long["experiment"].map({name: i for i, name in enumerate(self.names)})
        return long.iloc[order.to_numpy().argsort(kind="stable")].reset_index(drop=True)

    def matching(self, patterns: str) -> list[str]:
        """The experiments named in a list with commas, in which * and ? are wild."""
        origins = dict(zip(self.table["experiment"], self.table[ORIGIN], strict=True))
        names, found = {*origins, *origins.values()}, set[str]()
        for pattern in [patterns] if patterns in names else map(str.strip, patterns.split(",")):
            own = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
            if not own:
                raise unknown_name("experiment", pattern, origins)
            found.update(own)
        return [name for name in self.names if name in found or origins[name] in found]

    def _check_once(self, action: str) -> None:
        """Replicates may repeat an action, but rows with no sample would be meant to add up."""
        rows = self.table[self.table[list(self.series)].isna().all(axis=1)].dropna(subset=action)
        for name, time in rows.loc[rows.duplicated(KEYS), KEYS].to_numpy():
            raise InputError(f"In {name}, '{action}' is given twice at time {time:g}. Join them.")

    def _with_doses(self, rows: pd.DataFrame) -> list[pd.DataFrame]:
        """Where each measured row is a reaction of its own, its conditions hold from the start.

        Rows at one time that differ in the dose alone stay together, to be drawn against that.
        """
        is_measured = rows[list(self.series)].notna().any(axis=1)
        own, shared = rows[is_measured], rows[~is_measured]
        filled = [name for name in self.conditions if own[name].notna().any()]
        most = own.groupby("time")[filled].nunique().max()
        is_steady, is_one_time = np.isinf(own["time"]).all(), own["time"].nunique() == 1
        doses = [name for name in self.doses if name in filled and (most[name] > 1 or is_one_time)]
        if not (doses or is_steady):
            return [rows]
        varying = [name for name in filled if own[name].nunique() > 1]
        for name in (each for each in varying if own[each].isna().any()):
            raise InputError(
                f"In {own[ORIGIN].iloc[0]}, each row is a reaction, but one gives no {name}."
            )
        choices = [name for name in doses or varying if name in varying and is_one_time]
        dose = max(choices, key=lambda name: own[name].nunique(), default="")
        if dose:
            own = own.assign(**{DOSE: own[dose], DOSE_NAME: dose, dose: math.nan})
        apart, parts = [name for name in varying if name != dose], []
        for values, group in own.groupby(apart) if apart else [((), own)]:
            labels = [f"{name}={value:g}" for name, value in zip(apart, values, strict=True)]
            origin = group[ORIGIN].iloc[0]
            name = " ".join(labels if origin == UNNAMED and labels else [origin, *labels])
            first = {**group[filled].max(), "time": shared["time"].to_numpy().min(initial=0.0)}
            start = pd.DataFrame([first]).assign(**{ORIGIN: origin})
            joined = pd.concat([start, shared, group.drop(columns=filled)])
            parts.append(joined.assign(experiment=name))
        return parts


def with_doses_from_names(table: pd.DataFrame, doses: Sequence[str]) -> pd.DataFrame:
    """With times across or doses across, a dose is no column, but ends each experiment's name."""
    if len(doses) != 1 or doses[0] in table:
        return table
    names = table["experiment"].unique()
    values = pd.to_numeric(pd.Series(names).str.split(r"[\s=]").str[-1], errors="coerce")
    if values.isna().any():
        return table
    begins = table.groupby("experiment")["time"].min().clip(upper=0.0)[names].to_numpy()
    firsts = pd.DataFrame({"experiment": names, "time": begins, doses[0]: values.astype(float)})
    joined = pd.concat([firsts, table], ignore_index=True)
    joined.attrs = table.attrs
    return joined


def filled_columns(table: pd.DataFrame) -> list[str]:
    return [str(name) for name in table.columns[2:] if table[name].notna().any()]


def is_condition(column: str, model: Model) -> bool:
    """Whether the column sets a parameter, leaves out a mechanism, or changes amounts."""
    is_named = column.removesuffix(BEFORE) in model.parameters or column in model.mechanisms
    return is_named or action_of(column, model) is not None


def action_of(column: str, model: Model) -> tuple[str, str] | None:
    """Of a column such as `add KaiA`, `set KaiA` or `dilute`: the verb, and the species."""
    if column in model.components or not (found := ACTION.fullmatch(column)):
        return None
    verb, species = (found[1] or "dilute").lower(), found[2]
    is_known = re.split(r"[(.]", species)[0] in model.monomers if found[1] else not species
    return (verb, species) if is_known else None


def read_tables(data: Data, models: Sequence[Model], named: Collection[str]) -> pd.DataFrame:
    """Rows with one experiment's name belong together, whichever table they are in.

    Columns that formulas have `named` keep their case.
    """
    is_one = isinstance(data, str | PathLike | pd.DataFrame | Mapping)
    sources: list[Any] = [data] if is_one else list(data)  # type: ignore[arg-type]
    if not sources:
        raise InputError("Give at least one table of data.")
    tables = [_match_case(_read_one(each), models, named) for each in sources]
    unnamed = [i for i, each in enumerate(tables) if (each["experiment"] == UNNAMED).all()]
    files = (getattr(each, "attrs", {}).get("file", each) for each in sources)
    stems = [Path(each).stem if isinstance(each, str | PathLike) else "" for each in files]
    for index in unnamed if len(unnamed) > 1 else ():
        is_unique = stems[index] and stems.count(stems[index]) == 1
        name = stems[index] if is_unique else f"{UNNAMED} {index + 1}"
        tables[index] = tables[index].assign(experiment=name)
    joined = pd.concat(tables, ignore_index=True)
    joined.attrs = {
        "units": [unit for each in tables for unit in each.attrs.get("units", {}).items()],
        "errors": {e: m for each in tables for e, m in each.attrs.get("errors", {}).items()},
        "time_unit": next(filter(None, (each.attrs["time_unit"] for each in tables)), None),
    }
    return joined


def _read_one(source: DataSource | Mapping[str, Iterable[Any]]) -> pd.DataFrame:
    if not isinstance(source, Mapping):
        return read_data(source)
    try:
        frame = pd.DataFrame({name: list(values) for name, values in source.items()})
    except ValueError:
        raise InputError("The columns of the data differ in length.") from None
    # What a fit stored was read once already, and must not be guessed at again.
    is_stored = list(frame.columns[:2]) in (KEYS, [KEYS[0], _TIME_IN_HOURS])
    numbers = frame.iloc[:, 1:]
    if not (is_stored and (numbers.dtypes == "float64").all() and numbers.iloc[:, 0].notna().all()):
        return read_data(frame)
    headings = {each: parsed(str(each)) for each in frame.columns[2:]}
    if any(each.unit == "%" for each in headings.values()):
        return read_data(frame)
    names = {given: each.name for given, each in headings.items()}
    plain = frame.rename(columns=names | {_TIME_IN_HOURS: "time"}).astype({"experiment": str})
    plain.attrs = {
        "time_unit": "h" if _TIME_IN_HOURS in frame else None,
        "units": {each.name: each.unit for each in headings.values() if each.unit},
        "errors": {
            e: m
            for e in names.values()
            if kind_of_heading(e)
            for m in names.values()
            if e.startswith(m) and e != m
        },
    }
    return plain


def _match_case(
    table: pd.DataFrame, models: Sequence[Model], named: Collection[str]
) -> pd.DataFrame:
    """A heading in another case takes a model's name, if it alone fits that name and no other."""
    known = {name for each in models for name in (*each.outputs, *each.observables)}
    known |= {name + end for each in models for name in each.parameters for end in ("", BEFORE)}
    headings, renames = [str(each) for each in table.columns[2:]], {}
    for heading in (each for each in headings if each not in known and each not in named):
        names = [each for each in known if each.lower() == heading.lower()]
        rivals = [each for each in map(str, table) if each.lower() == heading.lower()]
        if len(names) == len(rivals) == 1:
            renames[heading] = names[0]
            own = table.groupby("experiment")[heading].agg(["count", "nunique"])
            is_series = not any(is_condition(names[0], each) for each in models)
            if is_series and own["nunique"].max() == 1 < own["count"].max():
                warn(
                    f"{heading} is taken for a measurement of {names[0]}, though it is constant in "
                    f"each experiment. If it is a condition, add --edit PARAMETER={heading}."
                )
    units = {renames.get(name, name): unit for name, unit in table.attrs.get("units", {}).items()}
    renamed = table.rename(columns=renames)
    errors = {name: renames.get(of, of) for name, of in table.attrs.get("errors", {}).items()}
    renamed.attrs = {**table.attrs, "units": units, "errors": errors}
    return renamed


def _series(
    names: Sequence[str], models: Sequence[Model], defined: Sequence[Collection[str]]
) -> list[str]:
    measurable = [
        [*m.outputs, *m.observables, *own] for m, own in zip(models, defined, strict=True)
    ]
    series = [name for name in names if any(name in each for each in measurable)]
    if not series:
        raise InputError(
            f"No column of the data ({', '.join(names[:12])}) is named like an output or "
            f"observable of {models[0].label} ({', '.join(measurable[0][:12])}). Rename one with "
            "--column NAME=HEADING, or the `columns` of read_data. If they are experiments, say "
            "what they measured with --wide NAME."
        )
    for model, own in zip(models, measurable, strict=True):
        if missing := [name for name in series if name not in own]:
            raise InputError(
                f"{model.label} has no output or observable {', '.join(missing)}, and models are "
                "ranked on the same measurements. Choose columns with --only, or give it a "
                f"formula, as in --edit '{missing[0]}=1-{own[0] if own else 'OUTPUT'}'."
            )
    return series
