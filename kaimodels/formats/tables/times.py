"""A column of times, written as numbers, durations or dates."""

import datetime
import re
from dataclasses import replace

import numpy as np

from kaimodels.formats.tables.cells import Cell, Column, is_numeric, label
from kaimodels.formats.tables.headings import HOURS, words

_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d*)?))?")
# A single capital, as in 2D, makes a label.
_UNIT_WORDS = "|".join(each for each in HOURS if len(each) > 1)
_WITH_UNIT = re.compile(rf"(?:[ZC]T\s?)?(.*?)\s*([a-z]*|(?i:{_UNIT_WORDS}))")
_DATE = re.compile(r"(\d{1,4}([-/.])\w{1,3}\2\d{2,4}|\d+ [A-Za-z]{3} \d{4})([ T].*)?")
_DAYS = ("%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%d-%m-%Y")
_DAYS_IN_DOUBT = ("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y")
_TIMES_OF_DAY = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_EPOCH = datetime.datetime(2000, 1, 1)


def is_time(cell: Cell) -> bool:
    return (
        is_date(cell) or not isinstance(cell, str) or bool(_CLOCK.fullmatch(cell) or _timed(cell))
    )


def is_date(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(_DATE.fullmatch(cell)) and not re.fullmatch(r"\d+(\.\d{3})+", cell)
    return isinstance(cell, datetime.datetime)


def states_unit(cell: Cell) -> bool:
    timed = _timed(cell)
    return bool(timed[1]) if timed else is_time(cell) and not isinstance(cell, float)


def hours_of(column: Column, decimal: str | None, unit: str | None) -> np.ndarray:
    """NaN where there is no time. Dates count from a fixed day; without `unit`, as written."""
    parts = [_timed(cell) or (cell if isinstance(cell, float) else "", "") for cell in column.cells]
    hours = replace(column, cells=[number for number, _ in parts]).numbers(decimal)
    for row in np.flatnonzero(np.isfinite(hours)).tolist():
        if "date" in words(column.heading) and not unit:
            raise column.fault(row, ". If dates are counted in days, give --time-unit d.")
        hours[row] = _in_hours(hours[row], parts[row][1] or unit)
    for row, moment in _dates(column).items():
        hours[row] = (moment - _EPOCH).total_seconds() / 3600
    for row, cell in enumerate(column.cells):
        if isinstance(cell, datetime.timedelta):
            hours[row] = cell.total_seconds() / 3600
        elif isinstance(cell, str) and (clock := _CLOCK.fullmatch(cell)):
            if not (clock[3] or unit):
                raise column.fault(row, ": hours or minutes? Give --time-unit h or min.")
            first = int(clock[1]) + int(clock[2]) / 60 + float(clock[3] or 0) / 3600
            hours[row] = first if clock[3] else _in_hours(first, unit)
    _refuse_midnight(column, hours)
    return hours


def _timed(cell: Cell) -> tuple[str, str] | None:
    """The number and the unit of ``4``, ``30 min`` or ``ZT4``."""
    parts = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) and not is_date(cell) else None
    if (
        parts
        and (parts[2].lower() in HOURS or not parts[2])
        and is_numeric(parts[1])
        and "%" not in parts[1]
    ):
        return parts[1], parts[2].lower()
    return None


def _in_hours(value: float, unit: str | None) -> float:
    """By a whole number, so that 90 min is exactly 1.5 h."""
    hours = HOURS[unit or "h"]
    return value * hours if hours >= 1 else value / round(1 / hours)


def _dates(column: Column) -> dict[int, datetime.datetime]:
    """By row. One order of day and month must fit them all, and no other as well."""
    cells = {row: cell for row, cell in enumerate(column.cells) if is_date(cell)}
    readings, worst = list[dict[int, datetime.datetime]](), 0
    for days in (*_DAYS, *_DAYS_IN_DOUBT) if cells else ():
        reading = {}
        for row, cell in cells.items():
            if not (moment := _date(cell, days)):
                worst = max(worst, row)
                break
            reading[row] = moment
        else:
            if days in _DAYS:
                return reading
            readings.append(reading)
    if cells and not readings:
        raise column.fault(worst, ", which is no date like the others. Write 2024-05-31 14:30.")
    for row in cells:
        if len({each[row] - each[min(cells)] for each in readings}) > 1:
            raise column.fault(row, ": is the day or the month first? Write 2024-05-31 14:30.")
    return readings[0] if readings else {}


def _date(cell: Cell, days: str) -> datetime.datetime | None:
    """ISO 8601 always fits."""
    for form in (None, *_TIMES_OF_DAY):
        try:
            if form is None:
                moment = datetime.datetime.fromisoformat(str(cell))
            else:
                moment = datetime.datetime.strptime(str(cell), days + form)
        except ValueError:
            continue
        return moment.replace(tzinfo=None) - (moment.utcoffset() or datetime.timedelta())
    return None


def _refuse_midnight(column: Column, hours: np.ndarray) -> None:
    """Durations start again at their beginning; times of day fall below it."""
    rows = np.flatnonzero(np.isfinite(hours))
    if len(rows) and _CLOCK.fullmatch(label(column.cells[rows[0]])) and hours[rows].max() < 24:
        for row in rows[hours[rows] < hours[rows[0]]]:
            if hours[row - 1] - hours[row] > 12:
                raise column.fault(row, ", as if past midnight. Give dates too, or hours.")
