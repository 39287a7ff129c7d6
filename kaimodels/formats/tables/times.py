"""A column of times, written as numbers, durations or times of day."""

import datetime
import re
from dataclasses import replace
from typing import TypeVar

import numpy as np

from kaimodels.formats.tables.cells import Cell, Column, Shown, is_numeric, label
from kaimodels.formats.tables.dates import is_date
from kaimodels.formats.tables.headings import HOURS, is_time_of_day, words

HOW_TO_WRITE_A_TIME = "Write a number, one such as 90 min or ZT4, h:mm:ss, or 2024-05-31 14:30."
_Time = TypeVar("_Time", float, np.ndarray)
# As pandas and plate readers write days: 1 days 12:00:00, 1.12:00:00 or 1:12:00:00
_CLOCK = re.compile(
    r"(?:(?P<d>\d+)(?:\s*d(?:ays?)?,?\s*|[.:](?=\d+:\d\d:\d\d)))?"
    r"(?P<h>\d+):(?P<min>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d*)?))?\s*(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
# A single capital, as in 2D, makes a label.
UNIT = rf"(?:[dhs]|(?i:{'|'.join(sorted((e for e in HOURS if e[1:]), key=len, reverse=True))}))"
# Zeitgeber and circadian time, and hours in constant light or darkness
SCALE = r"(?i:[ZC]T|LL|DD)"
_TIMED = re.compile(rf"(?:({SCALE})[ _]?)?([-+.,\d][-+.,\d\s'’eE]*?)\s*({UNIT})?")
_PART = re.compile(rf"(\d+(?:\.\d+)?)\s*({UNIT}|m)?\s*")
_COMPOUND = re.compile(rf"(\d+\s*{UNIT}\s*){{1,3}}\d+(\.\d+)?\s*({UNIT}|m)|\d+h[0-5]\d")
_STEADY = re.compile(r"\+?(inf|infinity|∞)|steady([-_ ]state)?", re.IGNORECASE)


def is_time(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return True
    return bool(
        _timed(cell) or _CLOCK.fullmatch(cell) or _COMPOUND.fullmatch(cell) or is_date(cell)
    )


def is_steady(cell: object) -> bool:
    """Apart from `is_time`, as outside a column of times these words are names."""
    if isinstance(cell, str):
        return bool(_STEADY.fullmatch(cell))
    return isinstance(cell, float) and cell == np.inf


def without_steady_states(column: Column) -> Column:
    """They have no unit, date or day, so the other times are read as if they were alone."""
    if column.plain is not None:
        return column
    for row, cell in enumerate(column.cells):
        if isinstance(cell, str) and cell.startswith("-") and is_steady(cell[1:]):
            raise column.fault(row, ", which is not finite. Mend or empty it.")
    return replace(column, cells=["" if is_steady(each) else each for each in column.cells])


def with_steady_states(column: Column | None, hours: np.ndarray) -> np.ndarray:
    if column is None or column.plain is not None:
        return hours
    return np.where(list(map(is_steady, column.cells)), np.inf, hours)


def is_value(cell: Cell) -> bool:
    """What the rows of a table hold, but for names: a time, a number, or one with its error."""
    if isinstance(cell, str) and re.fullmatch(r"\d+([.,]\d+){2,}", cell) and not is_date(cell):
        return bool(re.fullmatch(r"\d{1,3}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", cell))
    return is_numeric(cell) or is_time(cell) or plus_or_minus(cell) is not None


def plus_or_minus(cell: Cell) -> tuple[str, str] | None:
    """The mean and the error of ``41 ± 2``. A per cent sign at its end holds for both."""
    parts = re.split(r"\s*(?:±|\+/?-)\s*", cell) if isinstance(cell, str) else []
    if len(parts) != 2 or not all(map(is_numeric, parts)):
        return None
    sign = "%" if any(each.endswith("%") for each in parts) else ""
    return parts[0].rstrip(" %") + sign, parts[1].rstrip(" %") + sign


def states_unit(cell: Cell) -> bool:
    timed = _timed(cell)
    return bool(timed[1]) if timed else is_time(cell) and not isinstance(cell, float)


def duration(text: str) -> tuple[float, str] | None:
    """The number and any unit of ``10`` or ``10min``."""
    timed = _timed(text.strip())
    is_plain = timed and re.fullmatch(r"\d*\.?\d+([eE][-+]?\d+)?", timed[0])
    return (float(timed[0]), timed[1]) if timed and is_plain else None


def hours_of(column: Column, decimal: str | None, unit: str | None) -> np.ndarray:
    """NaN where there is no time, or a date. Bare numbers are in `unit`, or stay as they are."""
    timed = [_timed(cell) for cell in column.cells] if column.plain is None else []
    numbers: list[Cell] = [
        parts[0] if parts else cell if isinstance(cell, float) else ""
        for cell, parts in zip(column.cells, timed, strict=False)
    ]
    hours = (replace(column, cells=numbers) if timed else column).numbers(decimal)
    if (
        timed
        and np.nanmax(hours, initial=0) == 0
        and re.match(rf"{SCALE}-", label(column.cells[0]))
    ):
        hours = np.abs(hours)  # ZT-0, ZT-4 and ZT-8 have hyphens.
    _refuse_doubtful(column, hours)
    if "date" in words(column.heading) and not unit and np.isfinite(hours).any():
        row = int(np.isfinite(hours).argmax())
        raise column.fault(row, ". If dates are counted in days, give --time-unit d.")
    bare = [row for row, parts in enumerate(timed) if parts and not parts[1]]
    if not unit and any(parts and HOURS.get(parts[1], 1) != 1 for parts in timed):
        for row in (each for each in bare if hours[each]):
            raise column.fault(row, ", with no unit, though others have. Give --time-unit.")
    if not timed:
        return in_hours(hours, unit)
    for row, (cell, parts) in enumerate(zip(column.cells, timed, strict=True)):
        if np.isfinite(hours[row]):
            hours[row] = in_hours(hours[row], (parts and parts[1]) or unit)
        elif isinstance(cell, datetime.timedelta):
            hours[row] = cell.total_seconds() / 3600
        elif isinstance(cell, str) and _COMPOUND.fullmatch(cell):
            each = [
                (float(n), u.lower() if u.lower() in HOURS else "min")
                for n, u in _PART.findall(cell)
            ]
            hours[row] = sum(in_hours(*part) for part in each)
        elif isinstance(cell, str) and (clock := _CLOCK.fullmatch(cell)):
            is_plain = clock["s"] or clock["d"] or clock["half"]
            if not is_plain and HOURS.get(unit or "") not in (1, 1 / 60):
                raise column.fault(row, ": hours or minutes? Give --time-unit h or min.")
            scale = "d" if re.search(r"\bdd?:hh?:mm(?!:)", column.heading) else None
            hours[row] = _of_clock(clock, scale or (None if is_plain else unit))
    return hours


def _refuse_doubtful(column: Column, numbers: np.ndarray) -> None:
    if re.search(r"(?i)time[ _]of[ _]day|clock[ _]time", column.heading):
        for row in np.flatnonzero(numbers > 24).tolist():
            raise column.fault(row, ", which is no time of day. Write 16:30, or head it 'time'.")
        texts = [label(each) for each in column.cells if is_numeric(each)]
        if all(re.fullmatch(r"\d+[.,][0-5]\d", each) for each in texts):
            for row in np.flatnonzero(numbers % 1 > 0).tolist():
                raise column.fault(
                    row, ". If those are minutes, write 8:30; if not, head it 'time'."
                )


def since_midnight(cell: Cell) -> float | None:
    """The hours of a cell such as 14:30 or 2:30 PM."""
    clock = _CLOCK.fullmatch(cell) if isinstance(cell, str) else None
    if isinstance(cell, datetime.timedelta):
        hours = cell.total_seconds() / 3600
    else:
        hours = _of_clock(clock, None) if clock and not clock["d"] else 24
    return hours if 0 <= hours < 24 else None


def may_be_times_of_day(column: Column, hours: np.ndarray) -> bool:
    """ZT, CT or clock times, of which none is past 24 h."""
    rows = np.flatnonzero(np.isfinite(hours))
    if not len(rows) or hours[rows].max() > 24:
        return False
    first = label(column.cells[rows[0]])
    if is_time_of_day(column.heading) or re.match(r"(?i)[ZC]T", first):
        return True
    clock = _CLOCK.fullmatch(first) if isinstance(column.cells[rows[0]], str) else None
    if not clock or clock["d"] or "elapsed" in words(column.heading):
        return False
    # A stopwatch starts at zero, and mm:ss never reaches midnight.
    is_stopwatch = hours[rows[0]] == 0 and hours[rows].max() < 12
    return not is_stopwatch and hours[rows[0]] == _of_clock(clock, None)


def _of_clock(clock: re.Match[str], unit: str | None) -> float:
    """`unit` is that of the first field, if not hours."""
    first, second, third = (float((clock[e] or "0").replace(",", ".")) for e in ("h", "min", "s"))
    if unit == "d":
        return 24 * first + second + third / 60
    if clock["half"] and first <= 12:
        first = first % 12 + 12 * (clock["half"].lower() == "p")
    return 24 * int(clock["d"] or 0) + in_hours(first + second / 60 + third / 3600, unit)


def _timed(cell: Cell) -> tuple[str, str] | None:
    """The number and the unit of ``4``, ``30 min`` or ``ZT4``."""
    text = re.sub(r"^t\s*=\s*", "", cell.text) if isinstance(cell, Shown) else cell
    if isinstance(cell, Shown) and (day := re.fullmatch(r"(?i)day\s*([\d.]+)", cell.text)):
        return day[1], "d"
    parts = _TIMED.fullmatch(text) if isinstance(text, str) else None
    if parts and is_numeric(parts[2]) and not is_date(text):
        return parts[2], (parts[3] or "h" * bool(parts[1])).lower()
    return None


def in_hours(value: _Time, unit: str | None) -> _Time:
    """By a whole number, so that 90 min is exactly 1.5 h."""
    hours = HOURS[unit or "h"]
    return value * hours if hours >= 1 else value / round(1 / hours)
