"""Columns that belong together: a date with its time of day, and replicates with their heading."""

import datetime
import re
from dataclasses import replace

import numpy as np

from kaimodels.errors import warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.blocks import is_called
from kaimodels.formats.tables.cells import Cell, label
from kaimodels.formats.tables.columns import Column, is_blank, is_numeric, letters
from kaimodels.formats.tables.times import is_date

_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?\s*([ap]m)?", re.IGNORECASE)
_DAY = datetime.timedelta(days=1)


def with_replicates(columns: list[Column], allowed: bool) -> list[Column]:
    """The headed columns. Numbers with no heading continue a measurement just before them."""
    named, fates = list[Column](), dict[str, list[Column]]()
    for column in columns:
        if column.heading:
            named.append(column)
        elif not column.holds_numbers or (not named and counts(column)):
            continue
        elif allowed and named and _continues(named[-1], column):
            named.append(replace(column, heading=named[-1].heading, group=named[-1].group))
            fates.setdefault(f"read as replicates of '{named[-1].heading}'", []).append(column)
        else:
            fates.setdefault("left out", []).append(column)
    for fate, own in fates.items():
        places = [str(e.position + 1) if e.turned else letters(e.position) for e in own]
        kind = "row" if own[0].turned else "column"
        warn(
            f"{own[0].sheet}: the numbers with no heading in {kind} {', '.join(places)} are {fate}."
        )
    return named


def counts(column: Column) -> bool:
    """It is a running number."""
    digits = [label(each) for each in column.cells if is_numeric(each)]
    return all(map(str.isdigit, digits)) and set(np.diff(list(map(int, digits)))) <= {1}


def _continues(left: Column, column: Column) -> bool:
    """A few numbers beside a table are more likely sums, and 1, 2, 3 a running number."""
    own, others = (sum(map(is_numeric, each.cells)) for each in (column, left))
    has_part = headings.part(left.heading) or headings.time_likeness(left.heading)
    if own > 2 and counts(column):
        return False
    return column.position == left.position + 1 and not has_part and 0 < others <= 2 * own


def with_dated_times(columns: list[Column], time: str | None, unit: str | None) -> list[Column]:
    """One column in place of one of days and one of times of day. `time` may name either."""
    days = [each for each in columns if holds_days(each)]
    clocks = [each for each in columns if days and _holds_times_of_day(each, unit)]
    if len(days) != 1 or len(clocks) != 1:
        return columns
    [day], [clock] = days, clocks
    named = [each for each in (day, clock) if time and is_called(each.heading, time)]
    if time and not named:
        return columns
    cells, last, before = list[Cell](), None, datetime.timedelta()
    for date, cell in zip(day.cells, clock.cells, strict=True):
        if (since := _since_midnight(cell)) is None:
            cells.append("")
            continue
        # An empty date repeats the one above, unless midnight has passed since.
        last, before = (last if since >= before else None) if is_blank(date) else date, since
        if isinstance(last, datetime.datetime):
            cells.append(last + since)
        else:
            moment = datetime.datetime.min + since
            cells.append(f"{str(last).split(' 00:')[0]} {moment:%H:%M:%S}" if last else "")
    joined = replace((named or clocks)[0], cells=cells)
    if not named and not headings.time_likeness(joined.heading):
        joined = replace(joined, heading=f"{joined.heading} time")
    return [joined if each is clock else each for each in columns if each is not day]


def holds_days(column: Column) -> bool:
    """Dates, with no time of day."""

    def is_day(cell: Cell) -> bool:
        return is_date(cell) and not re.search("[1-9]", "".join(re.findall(r"\d+:.*", str(cell))))

    held = (each for each in column.cells if not is_blank(each))
    return is_day(next(held, "")) and all(map(is_day, held))


def _holds_times_of_day(column: Column, unit: str | None) -> bool:
    unit = headings.time_unit(column.heading) or unit
    if headings.HOURS[unit or "h"] != 1 or "elapsed" in headings.words(column.heading):
        return False
    held = [each for each in column.cells if not is_blank(each)]
    return bool(held) and all(_since_midnight(each) is not None for each in held)


def _since_midnight(cell: Cell) -> datetime.timedelta | None:
    if isinstance(cell, str) and (found := _TIME_OF_DAY.fullmatch(cell)):
        hours, minutes, seconds = (int(each or 0) for each in found.groups()[:3])
        if found[4]:
            hours = hours % 12 + 12 * (found[4].lower() == "pm")
        cell = datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return cell if isinstance(cell, datetime.timedelta) and cell < _DAY else None
