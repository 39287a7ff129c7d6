"""The numbers of a table's series by experiment and time, and how long its conditions hold."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from kaimodels.errors import InputError, warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.blocks import is_called
from kaimodels.formats.tables.cells import Column, Percent, decimal_marks, is_blank, label
from kaimodels.formats.tables.layouts import Series, TableLayout, find_series
from kaimodels.formats.tables.times import hours_of, is_date, is_time, states_unit


@dataclass
class TableReader:
    """How to read cells, and what was learnt on the way. One serves both tables of a call."""

    layout: TableLayout
    time_unit: str | None
    percent: bool | Collection[str] | None
    decimal: str | None
    units: dict[str, str] = field(default_factory=dict)
    known: list[str] = field(default_factory=list)
    """Every heading and new name met, to check the options against."""
    scales: dict[float | None, Column] = field(default_factory=dict)
    """The hours in each unit of time met, with a column that has it; None if it has no unit."""
    dated: set[bool] = field(default_factory=set)

    def table(self, found: list[Series], *, is_conditions: bool = False) -> pd.DataFrame:
        """A row for each experiment and time, and a further one for each repeat."""
        columns = [each.values for each in found] + [each.time for each in found[:1] if each.time]
        cells = [each.cells for each in columns if each.plain is None]
        if any("," in cell for each in cells for cell in each if isinstance(cell, str)):
            cells = [each.cells for each in columns]
        marks = decimal_marks(cell for column in cells for cell in column)
        decimal = self.decimal or (marks.pop() if len(marks) == 1 else None)
        clocks = {id(each.time): each.time for each in found}
        times = {key: self._times(each, decimal) for key, each in clocks.items() if each}
        pieces, words, origins = [], [], dict[tuple[str, str], Column]()
        for each in found:
            column, heading = each.values, headings.parsed(each.values.heading)
            name = self.layout.renamed(column.heading) or heading.name
            self.known += [column.heading, name]
            if not (is_conditions or self._is_among(self.layout.only or [name], column, name)):
                continue
            percent = self._is_percent(column, name, is_conditions)
            values = column.numbers(decimal, percent)
            self._check_percent(column, values, percent)
            time = times[id(each.time)] if each.time else np.zeros(len(values))
            kept = self._timed_rows(each, time, values)
            if is_conditions and (rows := [row for row in column.words if np.isfinite(time[row])]):
                raise column.fault(rows[0], ". A condition must be a number.")
            words += [(column, row) for row in column.words if np.isfinite(time[row])]
            experiments = np.array(each.experiments, object)[kept]
            if self.layout.wide and not is_conditions:
                experiments = np.array([f"{e} {name}".strip() for e in experiments], object)
                name = self.layout.wide
            name = headings.parsed(name).name
            _refuse_namesakes(origins, column, name, set(experiments))
            self._note_unit(column, name, heading.unit)
            piece = {"experiment": experiments, "time": time[kept], "value": values[kept]}
            pieces.append(pd.DataFrame(piece).assign(name=name))
        _mention(words)
        return _spread(pieces)

    def _times(self, column: Column, decimal: str | None) -> np.ndarray:
        stated = headings.time_unit(column.heading)
        unit = stated or self.time_unit
        scale = (
            headings.HOURS[unit] if unit else 1.0 if any(map(states_unit, column.cells)) else None
        )
        self.scales[scale] = column
        if None in self.scales and set(self.scales) - {None, 1.0}:
            bare = self.scales[None]
            raise InputError(
                f"{bare.sheet}: '{bare.heading}' has no unit, though other times have. "
                "Give --time-unit."
            )
        hours = hours_of(column, decimal, unit)
        for row in np.flatnonzero(np.isfinite(hours)):
            self.dated.add(is_date(column.cells[row]))
            if len(self.dated) > 1:
                raise column.fault(int(row), ". Either all times are dates, or none.")
        return hours

    def _timed_rows(self, series: Series, time: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Below the last time, numbers are taken for sums or remarks."""
        timed, held = np.isfinite(time), np.isfinite(values)
        if series.time and (stray := np.flatnonzero(held & ~timed)).size:
            row = int(stray[0])
            if timed[row:].any() or not timed.any() or label(series.time.cells[row])[:1].isdigit():
                raise series.time.fault(
                    row,
                    f", which is no time, but {series.values.place(row)} holds a value. Write a "
                    "number, h:mm:ss or a date such as 2024-05-31 14:30.",
                )
            warn(
                f"{series.time.sheet}: from row {series.time.lines[row]} on, rows have no time, "
                "and are left out."
            )
        return timed & held

    @staticmethod
    def _is_among(names: Collection[str], column: Column, name: str) -> bool:
        return name in names or any(is_called(column.heading, each) for each in names)

    def _is_percent(self, column: Column, name: str, is_conditions: bool) -> bool:
        if self.percent is False:
            return False
        said = (column.heading, name, "" if is_conditions else self.layout.wide or "")
        if any(headings.parsed(each).unit == "%" for each in said):
            return True
        if self.percent is True or not self.percent:
            return bool(self.percent) and not is_conditions
        return self._is_among(self.percent, column, name) or said[2] in self.percent

    def _check_percent(self, column: Column, fractions: np.ndarray, percent: bool) -> None:
        """What may have been a fraction already is divided only if the user names it."""
        held = fractions[np.isfinite(fractions)]
        if not (percent and held.any()) or not isinstance(self.percent, bool | None):
            return
        if any(isinstance(each, Percent) or label(each).endswith("%") for each in column.cells):
            return
        if headings.parsed(column.heading).unit == "%":
            if np.abs(held).max() <= 0.01 and not self.percent:
                warn(
                    f"{column.sheet}: '{column.heading}' is read as per cent, though no value "
                    "is above 1. If it holds fractions, give --percent none."
                )
        elif np.abs(held).max() <= 0.01 or len(set(held)) <= 2 < len(held):
            raise InputError(
                f"{column.sheet}: '{column.heading}' does not look like a measurement in per "
                "cent. Name the columns that are, as in --percent A,B."
            )

    def _note_unit(self, column: Column, name: str, unit: str) -> None:
        if unit not in ("", "%") and self.units.setdefault(name, unit) != unit:
            raise InputError(f"{column.sheet}: {name} is in both {self.units[name]} and {unit}.")


def _refuse_namesakes(
    origins: dict[tuple[str, str], Column], column: Column, name: str, experiments: set[str]
) -> None:
    """Columns of one heading are replicates. Those that only come to share a name may not be."""
    for experiment in experiments:
        first = origins.setdefault((experiment, name), column)
        if first.heading != column.heading or name in ("time", "experiment"):
            raise InputError(
                f"{column.sheet}: '{column.heading}' would be a second column named {name}. "
                "Rename it with --column, or choose with --only."
            )


def _mention(words: list[tuple[Column, int]]) -> None:
    if words:
        column, row = words[0]
        said = list(dict.fromkeys(f"'{label(each.cells[i])}'" for each, i in words))
        warn(
            f"{column.sheet}: words in place of numbers are left out: {', '.join(said[:5])}"
            f"{', …' if len(said) > 5 else ''} (in {len(words)} of the cells, "
            f"first {column.place(row)})."
        )


def _spread(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    records = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame()
    if records.empty:
        return pd.DataFrame({"experiment": [], "time": []})
    keys = ["experiment", "time"]
    records["repeat"] = records.groupby([*keys, "name"], sort=False).cumcount()
    table = records.pivot(index=[*keys, "repeat"], columns="name", values="value")
    table = table[records["name"].unique()].reset_index().drop(columns="repeat")
    order = {name: i for i, name in enumerate(records["experiment"].unique())}
    table = table.sort_values("experiment", key=lambda names: names.map(order), kind="stable")
    return table.rename_axis(columns=None).reset_index(drop=True)


def read_spans(
    columns: list[Column], layout: TableLayout, reader: TableReader
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The conditions at the times when they begin, and at those when they end, if any are given."""
    timed = [each for each in columns if any(map(is_time, each.cells))]
    parts = {headings.end_of_span(layout.renamed(e.heading) or e.heading): e for e in timed}
    start, end = parts.get("start"), parts.get("end")
    has_time = layout.time or any(headings.time_likeness(e.heading) == 2 for e in timed)
    if start and not has_time:
        layout = replace(layout, time=start.heading)
    reader.known += [each.heading for each in (start, end) if each]
    found = find_series([each for each in columns if each is not end], layout, needs_time=False)
    for column in (each.values for each in found if not each.time):
        if headings.may_be_time(column.heading) and not layout.renamed(column.heading):
            raise InputError(
                f"{column.sheet} has no column of times. If its rows hold from '{column.heading}' "
                f"on, give --column 'from={column.heading}'. If that is a condition too, name it "
                f"with --column 'NAME={column.heading}', and all hold from 0."
            )
    ending = [_ending(each, end) for each in found] if end else []
    return reader.table(found, is_conditions=True), reader.table(ending, is_conditions=True)


def check_ends(starts: pd.DataFrame, ends: pd.DataFrame, data: pd.DataFrame, where: str) -> None:
    """A condition holds until the next row, so none may end with nothing to follow it."""
    lasts = data.groupby("experiment")["time"].max()
    for name in ends.columns[2:]:
        following = set(starts.dropna(subset=name)[["experiment", "time"]].itertuples(index=False))
        for experiment, time in ends.dropna(subset=name)[["experiment", "time"]].to_numpy():
            last = lasts.get(experiment, lasts.max() if "" in (experiment, *lasts.index) else 0)
            if time < last and (experiment, time) not in following:
                whose = f" of {experiment}" if experiment else ""
                raise InputError(
                    f"{where}: {name} ends at time {time:g}{whose}, before the last sample. "
                    "Add a row that says what it is from then on."
                )


def _ending(series: Series, end: Column) -> Series:
    pairs = zip(series.values.cells, end.cells, strict=True)
    cells = ["" if is_blank(time) else cell for cell, time in pairs]
    return replace(series, values=replace(series.values, cells=cells), time=end)
