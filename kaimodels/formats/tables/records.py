"""The numbers of a table's series, by experiment and time."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from kaimodels.errors import InputError, warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import Column, Shown, is_numeric, is_percent, label
from kaimodels.formats.tables.error_bars import kind_of, without_mean
from kaimodels.formats.tables.layouts import Rows, Series
from kaimodels.formats.tables.options import TableLayout
from kaimodels.formats.tables.pairing import KEYS as KEYS
from kaimodels.formats.tables.pairing import Piece, spread
from kaimodels.formats.tables.times import HOW_TO_WRITE_A_TIME


@dataclass
class TableReader:
    """How to read cells, and what was learnt on the way. One serves both tables of a call."""

    percent: bool | Collection[str] | None
    units: dict[str, str] = field(default_factory=dict)
    known: list[str] = field(default_factory=list)
    """Every heading and new name met, to check the options against."""
    errors: dict[str, str] = field(default_factory=dict)
    """For each column of errors, that of its means."""
    in_percent: list[str] = field(default_factory=list)
    starts: dict[str, float] = field(default_factory=dict)
    """The time of each experiment's first row, whether or not that has a value."""

    def table(self, found: list[Series], layout: TableLayout) -> pd.DataFrame:
        """A row for each experiment and time, and a further one for each repeat."""
        pieces, origins = [], dict[tuple[str, str], Column]()
        names = _names(found, layout)
        for each in found:
            column, rows, mean = each.values, each.rows, each.mean or each.values
            name, subject = names[column]
            self.known += [column.heading, name]
            if not (layout.keeps(column.heading) or name in layout.only):
                continue
            percent = self._is_percent(each, names[mean][0], layout)
            values = _without_remarks(column, rows).numbers(layout.decimal, percent)
            if not each.mean:
                self._check_percent(column, values, percent)
            _check_thousands(column, layout.decimal)
            _check_shown_units(column)
            kept = _timed_rows(each, values, layout)
            suffix = _suffix(each, subject, layout)
            experiments = _experiments(rows, suffix)
            if layout.wide and not each.is_dose:
                name = layout.wide + (f"_{kind_of(column)}" if each.mean else "")
            name = headings.parsed(name).name
            if each.mean:
                self.errors[name] = headings.parsed(layout.wide or names[mean][0]).name
            if len(kept) and not each.mean and (percent or is_percent(column.cells[kept[0]])):
                self.in_percent.append(name)
            _refuse_namesakes(origins, column, name, set(experiments[kept]))
            self._note_unit(column, name, headings.parsed(column.heading).unit)
            if rows.time and True in layout.timing.dated:
                self._note_starts(rows, experiments)
            column.mark_read(kept.tolist())
            pieces.append(Piece(name, suffix, each, kept, experiments[kept], values[kept]))
        return spread(_with_doses_shared(pieces))

    def _note_starts(self, rows: Rows, experiments: np.ndarray) -> None:
        for name, time in pd.Series(rows.hours).groupby(experiments).min().dropna().items():
            self.starts[str(name)] = min(time, self.starts.get(str(name), time))

    def _is_percent(self, series: Series, name: str, layout: TableLayout) -> bool:
        """Errors are in the unit of their means."""
        column = series.mean or series.values
        if self.percent is False or (series.mean and kind_of(series.values) == "n"):
            return False
        wide = "" if series.is_dose else layout.wide or ""
        said = (column.heading, column.group, series.values.heading, name, wide)
        if any(headings.parsed(each).unit == "%" for each in said):
            return True
        if series.mean and any(map(is_percent, column.cells)):
            return True
        if self.percent is True or not self.percent:
            is_set = layout.is_conditions or (headings.is_action(name) and not layout.wide)
            return bool(self.percent) and not is_set and name.lower() != "n"
        return _is_among(self.percent, column, name) or wide in self.percent

    def _check_percent(self, column: Column, fractions: np.ndarray, percent: bool) -> None:
        """What may have been a fraction already is divided only if the user names it."""
        held = fractions[np.isfinite(fractions)]
        if not (percent and held.any()) or not isinstance(self.percent, bool | None):
            return
        if any(map(is_percent, column.cells)):
            return
        if headings.parsed(column.heading).unit == "%":
            if np.abs(held).max() <= 0.01 and not self.percent:
                warn(
                    f"{column.sheet}: '{column.heading}' is read as per cent, though no value "
                    "is above 1. If it holds fractions, give --percent none."
                )
            elif re.fullmatch(r"%\s*\w+ \d+", column.heading) and not self.percent:
                warn(
                    f"{column.sheet}: '{column.heading}' is read as per cent. If that is a "
                    "treatment, give --percent none."
                )
        elif np.abs(held).max() <= 0.01 or len(set(held)) <= 2 < len(held):
            raise InputError(
                f"{column.sheet}: '{column.heading}' does not look like a measurement in per "
                "cent. Name the columns that are, as in --percent A,B."
            )

    def _note_unit(self, column: Column, name: str, unit: str) -> None:
        if unit not in ("", "%") and self.units.setdefault(name, unit) != unit:
            raise InputError(f"{column.sheet}: {name} is in both {self.units[name]} and {unit}.")


def _suffix(series: Series, subject: str, layout: TableLayout) -> str:
    """What the headings add to the name of each experiment."""
    is_named = layout.wide and not series.is_dose
    return f"{(series.mean or series.values).group} {subject if is_named else ''}".strip()


def _experiments(rows: Rows, suffix: str) -> np.ndarray:
    called = {e: f"{e} {suffix}".strip() for e in set(rows.experiments)}
    return np.array([called[e] for e in rows.experiments], object)


def _with_doses_shared(pieces: list[Piece]) -> list[Piece]:
    """Where columns are experiments, one column of doses serves them all."""
    shared = []
    for each in pieces:
        rows, suffixes = each.series.rows, list[str]()
        if each.series.is_dose and not each.suffix:
            suffixes = [e.suffix for e in pieces if e.series.rows is rows and not e.series.is_dose]
        shared += [
            each._replace(suffix=suffix, experiments=_experiments(rows, suffix)[each.kept])
            for suffix in dict.fromkeys(suffixes)
        ] or [each]
    return shared


def _names(found: list[Series], layout: TableLayout) -> dict[Column, tuple[str, str]]:
    """The name of each column, and that of what it is the mean or the error of."""
    names: dict[Column, tuple[str, str]] = {}
    means = {each.mean for each in found}
    for column in (each.values for each in found if not each.mean):
        name = layout.renamed(column.heading) or headings.parsed(column.heading).name
        subject = without_mean(name) if column in means else name
        names[column] = name, subject or ("" if column.group else name)
    shared = Counter(
        heading for heading, _ in {(e.values.heading, names[e.mean]) for e in found if e.mean}
    )
    for each in found:
        if each.mean:
            (mean, subject), own = names[each.mean], headings.parsed(each.values.heading).name
            is_bare = shared[each.values.heading] > 1 or each.values.part == "error"
            names[each.values] = f"{mean}_{kind_of(each.values)}" if is_bare else own, subject
    return names


def _is_among(names: Collection[str], column: Column, name: str) -> bool:
    return name in names or any(headings.is_called(column.heading, each) for each in names)


def _without_remarks(column: Column, rows: Rows) -> Column:
    """Text in a row with no time is no spoilt value."""
    if column.plain is not None:
        return column
    pairs = zip(column.cells, ~np.isnan(rows.hours), strict=True)
    return replace(column, cells=[c if is_timed or is_numeric(c) else "" for c, is_timed in pairs])


def _timed_rows(series: Series, values: np.ndarray, layout: TableLayout) -> np.ndarray:
    """Below the last time, numbers are taken for sums or remarks."""
    column, time = series.values, series.rows.time
    timed, held = ~np.isnan(series.rows.hours), np.isfinite(values)
    if time and (stray := np.flatnonzero(held & ~timed)).size:
        row = int(stray[0])
        if timed[row:].any() or not timed.any() or re.search(r"\d", label(time.cells[row])):
            hint, line = HOW_TO_WRITE_A_TIME, time.lines[row]
            if not (row or time.turned) and label(time.cells[row]) in ("", time.heading):
                hint = f"If this is a row of headings, give --header {line - 1}-{line}."
            elif time.turned and time.cells[row] == "":
                line = time.position + 1
                hint = f"If the next row heads it too, give --header {line}-{line + 1}."
            raise time.fault(
                row,
                f", which is no time, but {column.place(row)} holds a value. {hint}",
            )
    if layout.is_conditions and (rows := [row for row in column.words if timed[row]]):
        raise column.fault(rows[0], ". A condition must be a number.")
    return np.flatnonzero(timed & held)


def _check_shown_units(column: Column) -> None:
    shown = (
        (i, each)
        for i, each in enumerate(column.cells if column.plain is None else ())
        if isinstance(each, Shown)
    )
    units = {re.sub(r"[-\d.]+(e[-+]\d+)?", "", each.text).strip(): i for i, each in shown}
    if len(units) > 1:
        first, second, *_ = units
        raise column.fault(units[second], f", where others are in {first}. Use one unit.")


def _check_thousands(column: Column, decimal: str | None) -> None:
    """Between semicolons, 987 and 1.012 are more likely both counts."""
    if decimal or column.sheet.delimiter != ";":
        return
    texts = [label(each) for each in column.cells]
    grouped = [i for i, each in enumerate(texts) if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", each)]
    if grouped and any(re.fullmatch(r"[1-9]\d\d", each) for each in texts):
        text = texts[grouped[0]]
        raise column.fault(
            grouped[0],
            f", which could be {text.replace('.', '')} or {text}. Give the decimal mark with "
            "--decimal.",
        )


def _refuse_namesakes(
    origins: dict[tuple[str, str], Column], column: Column, name: str, experiments: set[str]
) -> None:
    """Columns of one heading are replicates. Those that only come to share a name may not be."""
    for experiment in experiments:
        first = origins.setdefault((experiment, name), column)
        if first.heading != column.heading or name in KEYS:
            raise InputError(
                f"{column.sheet}: '{column.heading}' would be a second column named {name}. "
                "Rename it with --column, or choose with --only."
            )
