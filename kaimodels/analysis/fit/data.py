"""The tables of a fit: joined, and sorted into the measurements and conditions of experiments."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.tables.data import UNNAMED, DataSource, read_data
from kaimodels.formats.tables.records import KEYS
from kaimodels.loading.model import Model
from kaimodels.model.units import contradicts

Data: TypeAlias = DataSource | Mapping[str, Iterable[Any]] | Iterable[DataSource]
BEFORE = "_before_0"
"""Ends the name of a column of conditions for an incubation."""
_TIME_IN_HOURS = "time_h"


@dataclass(frozen=True)
class Conditions:
    """Of one experiment, which begins at 0 or at its first row, whichever is earlier."""

    begin: float
    first: tuple[tuple[str, float], ...]
    changes: tuple[tuple[float, str, float], ...]
    before: tuple[tuple[str, float], ...]
    """Those of its incubation, where they differ from the first."""


@dataclass(frozen=True)
class Experiments:
    table: pd.DataFrame
    """The columns that some model uses."""
    series: tuple[str, ...]
    is_in_hours: bool

    @classmethod
    def read(cls, data: Data, models: Sequence[Model]) -> "Experiments":
        table = _read_all(data, models)
        names = [str(name) for name in table.columns[2:] if table[name].notna().any()]
        series = _series(names, models)
        known = {name for model in models for name in model.parameters}
        conditions = [name for name in names if name.removesuffix(BEFORE) in known - set(series)]
        unused = [name for name in names if name not in (*series, *conditions)]
        if errors := [name for name in unused if name in table.attrs["errors"]]:
            warn(
                f"The errors in {', '.join(errors)} are not used: the fit estimates one for each "
                "series. A PEtab problem can weight by known errors."
            )
        if unused := [name for name in unused if name not in errors]:
            warn(
                "These columns are not used, as they are named like no output, observable or "
                f"parameter: {', '.join(unused)}. --column NAME=HEADING renames one."
            )
        for model in models:
            _check_conditions(model, table, conditions)
        has_value = table[series].notna().any(axis=1)
        is_measured = has_value.groupby(table["experiment"]).transform("any")
        kept = table.loc[is_measured, [*KEYS, *series, *conditions]].reset_index(drop=True)
        return cls(kept, tuple(series), table.attrs["time_unit"] == "h")

    @property
    def names(self) -> list[str]:
        return list(self.table["experiment"].unique())

    @property
    def stored(self) -> dict[str, list[Any]]:
        """As `read` takes it again."""
        table = self.table.rename(columns={"time": _TIME_IN_HOURS} if self.is_in_hours else {})
        return {str(name): table[name].tolist() for name in table}

    def measurements(self) -> pd.DataFrame:
        table = self.table
        parts = (table[KEYS].assign(series=name, measured=table[name]) for name in self.series)
        long = pd.concat(parts).dropna()[["experiment", "series", "time", "measured"]]
        order = long["experiment"].map({name: i for i, name in enumerate(self.names)})
        return long.iloc[order.to_numpy().argsort(kind="stable")].reset_index(drop=True)

    def conditions(self, parameters: Iterable[str]) -> dict[str, Conditions]:
        """By experiment, as far as they concern these parameters."""
        known = set(parameters) - set(self.series)
        columns = [name for name in self.table.columns[2:] if name.removesuffix(BEFORE) in known]
        return {
            str(name): _conditions(str(name), rows, columns)
            for name, rows in self.table.groupby("experiment", sort=False)
        }

    def matching(self, patterns: str) -> list[str]:
        """The experiments named in a list with commas, in which * and ? are wild."""
        names, found = self.names, set[str]()
        for pattern in [patterns] if patterns in names else map(str.strip, patterns.split(",")):
            own = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
            if not own:
                raise unknown_name("experiment", pattern, names)
            found.update(own)
        return [name for name in names if name in found]


def _read_all(data: Data, models: Sequence[Model]) -> pd.DataFrame:
    """Rows with one experiment's name belong together, whichever table they are in."""
    is_one = isinstance(data, str | PathLike | pd.DataFrame | Mapping)
    sources: list[Any] = [data] if is_one else list(data)  # type: ignore[arg-type]
    if not sources:
        raise InputError("Give at least one table of data.")
    tables = [_match_case(_read_one(each), models) for each in sources]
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
        "errors": [name for each in tables for name in each.attrs.get("errors", ())],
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
    is_stored = list(frame.columns[:2]) in (KEYS, [KEYS[0], _TIME_IN_HOURS])
    numbers = frame.iloc[:, 1:]
    if not (is_stored and (numbers.dtypes == "float64").all() and numbers.iloc[:, 0].notna().all()):
        return read_data(frame)
    plain = frame.rename(columns={_TIME_IN_HOURS: "time"}).astype({"experiment": str})
    plain.attrs["time_unit"] = "h" if _TIME_IN_HOURS in frame else None
    return plain


def _match_case(table: pd.DataFrame, models: Sequence[Model]) -> pd.DataFrame:
    """A heading in another case takes a model's name, if it alone fits that name and no other."""
    known = {name for each in models for name in (*each.outputs, *each.observables)}
    known |= {name + end for each in models for name in each.parameters for end in ("", BEFORE)}
    headings, renames = [str(each) for each in table.columns[2:]], {}
    for heading in (each for each in headings if each not in known):
        names = [each for each in known if each.lower() == heading.lower()]
        rivals = [each for each in map(str, table) if each.lower() == heading.lower()]
        if len(names) == len(rivals) == 1:
            renames[heading] = names[0]
    units = {renames.get(name, name): unit for name, unit in table.attrs.get("units", {}).items()}
    renamed = table.rename(columns=renames)
    renamed.attrs = {**table.attrs, "units": units}
    return renamed


def _series(names: Sequence[str], models: Sequence[Model]) -> list[str]:
    measurable = [[*model.outputs, *model.observables] for model in models]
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
                "ranked on the same measurements. Choose columns with --only, or fit it by itself."
            )
    return series


def _check_conditions(model: Model, table: pd.DataFrame, conditions: Sequence[str]) -> None:
    parameters = model.parameters
    if lacking := [name for name in conditions if name.removesuffix(BEFORE) not in parameters]:
        warn(f"{model.label} has no such parameter, and ignores the column {', '.join(lacking)}.")
    for column in (name for name in conditions if name not in lacking):
        parameter = parameters[column.removesuffix(BEFORE)]
        for name, unit in table.attrs["units"]:
            if name == column and contradicts(unit, parameter.unit):
                raise InputError(
                    f"The data give {column} in {unit}, but {model.label} takes it in "
                    f"{parameter.unit or 'no unit'}. Convert the column."
                )
        for row, value in table[column].dropna().drop_duplicates().items():
            try:
                model.checked_value(parameter.name, value)
            except InputError as error:
                experiment, time = table.loc[row, KEYS]
                is_percent = parameter.range[1] == 1 and 1 < value <= 100
                hint = f" If it is in per cent, say --percent {column}." if is_percent else ""
                raise InputError(f"In {experiment} at time {time:g}: {error}{hint}") from None


def _conditions(experiment: str, rows: pd.DataFrame, columns: Sequence[str]) -> Conditions:
    begin = min(0.0, float(rows["time"].min()))
    first: dict[str, float] = {}
    before: dict[str, float] = {}
    changes = []
    for column in columns:
        is_before = column.endswith(BEFORE)
        given: dict[float, float] = {}
        for time, value in rows[["time", column]].dropna().to_numpy().tolist():
            if (other := given.setdefault(begin if is_before else time, value)) != value:
                raise InputError(
                    f"In {experiment}, {column} is both {other:g} and {value:g}"
                    + ("." if is_before else f" at time {time:g}.")
                )
        last = math.nan
        for time, value in sorted(given.items()):
            if time == begin:
                (before if is_before else first)[column.removesuffix(BEFORE)] = value
            elif value != last:
                changes.append((time, column, value))
            last = value
    differing = tuple(each for each in before.items() if each not in first.items())
    return Conditions(begin, tuple(first.items()), tuple(changes), differing)
