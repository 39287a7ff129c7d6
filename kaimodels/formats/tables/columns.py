"""A column of cells, read as numbers, times or names."""

import datetime
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kaimodels.errors import InputError
from kaimodels.formats.tables.cells import Cell, Share, label
from kaimodels.formats.tables.headings import HOURS

_NOTHING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "nd", "n.d.", "null", "none", "<na>", "missing"}
_NOTHING |= {"-", "--", "–", "—", ".", "?"}
_SPELLED = re.compile(r"([-+]?[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)([eE][-+]?\d+)?\s*(%?)")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")
_WITH_UNIT = re.compile(r"(?:[ZC]T\s?)?(.*?)\s*([a-z]*)")
_EPOCH = datetime.datetime(2000, 1, 1)


@dataclass(frozen=True)
class Column:
    sheet: str
    heading: str
    cells: list[Cell]
    lines: list[int]
    position: int
    group: str = ""
    """The heading above its own, which spans several columns."""
    turned: bool = False
    """It lies along a row of the sheet."""

    def place(self, row: int) -> str:
        across, down = self.position, self.lines[row]
        if self.turned:
            across, down = down - 1, across + 1
        return f"{letters(across)}{down}"

    def fault(self, row: int, text: str) -> InputError:
        cell = label(self.cells[row])
        return InputError(
            f"{self.sheet}: cell {self.place(row)}, under '{self.heading}', "
            + (f"is '{cell}'" if cell else "is empty")
            + text
        )

    @property
    def holds_numbers(self) -> bool:
        """Words may stand for lost values; text with digits in it is more often a name."""
        numbers = sum(map(is_numeric, self.cells))
        return numbers > 0 and numbers >= sum(map(_is_garbled, self.cells))

    @property
    def words(self) -> list[int]:
        """The rows that hold neither a number nor a usual way to say that there is none."""
        return [i for i, cell in enumerate(self.cells) if not (is_numeric(cell) or is_blank(cell))]

    def numbers(self, decimal: str | None, percent: bool = False) -> np.ndarray:
        """Fractions, where the cells or `percent` say per cent. A word gives NaN."""
        marks = decimal_marks(self.cells)
        decimal = marks.pop() if len(marks) == 1 else decimal
        values, signed = np.full(len(self.cells), np.nan), np.zeros(len(self.cells), bool)
        for row, cell in enumerate(self.cells):
            if isinstance(cell, float):
                values[row], signed[row] = cell, isinstance(cell, Share)
            elif isinstance(cell, str) and (found := _SPELLED.fullmatch(cell)):
                signed[row] = bool(found[3])
                values[row] = self._number(row, found, decimal) / (100 if found[3] else 1)
            elif _is_garbled(cell):
                raise self.fault(
                    row, ", which is no number. Mend or empty it, or choose columns with --only."
                )
        for row in np.flatnonzero(np.isinf(values)):
            raise self.fault(int(row), ", which is not finite. Mend or empty it.")
        if percent:
            return np.where(signed, values, values / 100)
        if signed.any():
            for row in np.flatnonzero(~signed & (np.abs(values) > 0)):
                raise self.fault(
                    int(row),
                    ", where others are per cent. If it is per cent too, name the column with "
                    "--percent.",
                )
        return values

    def hours(self, decimal: str | None, unit: str | None) -> np.ndarray:
        """NaN where there is no time. Dates count from a fixed day; without `unit`, as written."""
        values = np.full(len(self.cells), np.nan)
        for row, cell in enumerate(self.cells):
            if isinstance(cell, float):
                values[row] = _in_hours(cell, unit)
            elif isinstance(cell, datetime.timedelta):
                values[row] = cell.total_seconds() / 3600
            elif moment := as_date(cell):
                values[row] = (moment - _EPOCH).total_seconds() / 3600
            elif isinstance(cell, str) and (clock := _CLOCK.fullmatch(cell)):
                if not (clock[3] or unit):
                    raise self.fault(row, ": hours or minutes? Give --time-unit h or min.")
                first = int(clock[1]) + int(clock[2]) / 60 + float(clock[3] or 0) / 3600
                values[row] = first if clock[3] else _in_hours(first, unit)
            elif timed := _timed(cell):
                values[row] = _in_hours(self._number(row, timed[0], decimal), timed[1] or unit)
        for row in np.flatnonzero(np.isinf(values)):
            raise self.fault(int(row), ", which is not finite.")
        self._refuse_midnight(values)
        return values

    def names(self) -> list[str]:
        """An empty cell repeats the one above, as under a merged cell."""
        names = [""]
        for cell in self.cells:
            names.append(label(cell) or names[-1])
        return names[1:]

    def _refuse_midnight(self, hours: np.ndarray) -> None:
        """Durations start again at their beginning; times of day fall below it."""
        rows = np.flatnonzero(np.isfinite(hours))
        if (
            len(rows)
            and hours[rows].min() >= 0
            and hours[rows].max() < 24
            and ":" in label(self.cells[rows[0]])
        ):
            for row in rows[hours[rows] < hours[rows[0]]]:
                if hours[row - 1] - hours[row] > 12:
                    raise self.fault(
                        int(row), ", like a time of day past midnight. Give dates too, or hours."
                    )

    def _number(self, row: int, found: re.Match[str], decimal: str | None) -> float:
        digits = re.sub("[ '’]", "", found[1])
        if _EITHER.fullmatch(digits):
            if decimal is None and "," in digits:
                raise self.fault(
                    row,
                    f", which could be {digits.replace(',', '')} or {digits.replace(',', '.')}. "
                    "Give the decimal mark with --decimal.",
                )
            mark = decimal or "."
        else:
            mark = _decimal_mark(digits) or "."
        whole, _, rest = digits.partition(mark)
        if not re.fullmatch(r"[-+]?(\d*|\d{1,3}([.,]\d{3})+)", whole) or not (rest + "0").isdigit():
            raise self.fault(row, ", which is no number. Mend or empty it.")
        return float(f"{re.sub('[.,]', '', whole)}.{rest}{found[2] or ''}")


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """Those that some cell leaves no doubt about."""
    spelled = (_SPELLED.fullmatch(each) for each in cells if isinstance(each, str))
    return {_decimal_mark(e[1]) for e in spelled if e and not _EITHER.fullmatch(e[1])} - {""}


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _NOTHING


def is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and bool(_SPELLED.fullmatch(cell)))


def is_time(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(
        _timed(cell) or _CLOCK.fullmatch(cell) or as_date(cell)
    )


def states_unit(cell: Cell) -> bool:
    timed = _timed(cell)
    return bool(timed[1]) if timed else is_time(cell) and not isinstance(cell, float)


def as_date(cell: Cell) -> datetime.datetime | None:
    if isinstance(cell, str) and _DATE.fullmatch(cell):
        try:
            cell = datetime.datetime.fromisoformat(cell)
        except ValueError:
            return None
    if not isinstance(cell, datetime.datetime):
        return None
    return cell.replace(tzinfo=None) - (cell.utcoffset() or datetime.timedelta())


def letters(position: int) -> str:
    return (letters(position // 26 - 1) if position >= 26 else "") + chr(65 + position % 26)


def _timed(cell: Cell) -> tuple[re.Match[str], str] | None:
    """The number and the unit of ``4``, ``30 min`` or ``ZT4``."""
    parts = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    found = parts and parts[2] in {"", *HOURS} and _SPELLED.fullmatch(parts[1])
    return (found, parts[2]) if parts and found and not found[3] else None


def _in_hours(value: float, unit: str | None) -> float:
    """By a whole number, so that 90 min is exactly 1.5 h."""
    hours = HOURS[unit or "h"]
    return value * hours if hours >= 1 else value / math.floor(1 / hours + 0.5)


def _decimal_mark(digits: str) -> str:
    marks = re.findall("[.,]", digits)
    if len(marks) > 1 and len(set(marks)) == 1:
        return ",."[marks[0] == ","]
    return marks[-1] if marks else ""


def _is_garbled(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return not isinstance(cell, float)
    return not (cell.startswith("#") or is_numeric(cell)) and any(map(str.isdigit, cell))
