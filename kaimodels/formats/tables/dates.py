"""Dates, in whichever order of day, month and year their column allows."""

import datetime
import re

import numpy as np

from kaimodels.formats.tables.cells import Cell, Column

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_MONTH = r"(?i:(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)"
_DATE = re.compile(
    rf"(\d{{1,4}}([-/.])(?:\d\d?|{_MONTH})\2\d{{1,4}}"
    rf"|\d\d? {_MONTH} \d{{4}}|{_MONTH} \d\d?,? \d{{4}})"
    r"(?:,?[ T]\s*(.*))?"
)
_TIMES_OF_DAY = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M%p", "%I:%M:%S%p")
_EPOCH = datetime.datetime(2000, 1, 1)
_YEAR = 360 * 24


def is_date(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(_DATE.fullmatch(cell))
    return isinstance(cell, datetime.datetime)


def is_day(cell: Cell) -> bool:
    """A date with no time of day."""
    return is_date(cell) and not re.search("[1-9]", "".join(re.findall(r"\d+:.*", str(cell))))


def hours_of_dates(column: Column, orders: list[str], *, is_alone: bool) -> np.ndarray:
    """Since a fixed midnight; NaN for other cells. One order must fit all, and no other as well.

    `orders` loses those that do not fit. If no other table's dates are set beside these, only
    their differences matter.
    """
    hours = np.full(len(column.cells), np.nan)
    cells = {row: cell for row, cell in enumerate(column.cells) if is_date(cell)}
    if not cells:
        return hours
    readings, worst = dict[str, np.ndarray](), 0
    order = None if orders[1:] else orders[0]
    for each in orders:
        reading = []
        for row, cell in cells.items():
            if (moment := _moment(cell, each, is_asked=bool(order))) is None:
                worst = max(worst, row)
                break
            reading.append((moment - _EPOCH).total_seconds() / 3600)
        else:
            readings[each] = np.array(reading)
    if not readings:
        how = f"in the order {order}" if order else "like the others"
        raise column.fault(worst, f", which is no date {how}. Write 2024-05-31 14:30.")
    # Nobody samples once a year, as 24/03/01 and 24/03/02 would say with the year last.
    close = {o: r for o, r in readings.items() if np.diff(np.sort(r)).max(initial=0) < _YEAR}
    (first, *others), rows = (close or readings).values(), list(cells)
    for other in others:
        shift = first[0] - other[0] if is_alone else 0
        if len(differ := np.flatnonzero(np.abs(first - other - shift) > 1e-6)):
            choices = " or ".join(close or readings)
            raise column.fault(
                rows[differ[0]], f": is the day or the month first? Give --date-order {choices}."
            )
    texts = [row for row, cell in cells.items() if re.match(r"\d\d?[-/]\d\d?[-/]", str(cell))]
    if texts and not order and any(not isinstance(each, str) for each in cells.values()):
        raise column.fault(
            texts[0],
            " as text, among true dates. A spreadsheet may have swapped day and month in those. "
            "Check them, and give --date-order for this one.",
        )
    hours[rows], orders[:] = first, list(readings)
    return hours


def _moment(cell: Cell, order: str, is_asked: bool) -> datetime.datetime | None:
    """A name of a month and a year of four digits are where they are, whatever the order."""
    try:
        moment = datetime.datetime.fromisoformat(str(cell))
        return moment.replace(tzinfo=None) - (moment.utcoffset() or datetime.timedelta())
    except ValueError:
        found = _DATE.fullmatch(str(cell))
    if not found:
        return None
    fields = re.findall(r"[^\W_]+", found[1])
    if fields[0].isalpha() or len(fields[0]) > 2:
        order = "mdy" if fields[0].isalpha() else "ymd"
    elif order == "mdy" and (fields[1].isalpha() or (found[2] == "." and not is_asked)):
        order = "dmy"
    day, month, year = (fields[order.index(each)] for each in "dmy")
    months = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(month.lower())]
    if len(year) not in (2, 4) or not (months or month.isdigit()):
        return None
    for form in _TIMES_OF_DAY:
        try:
            clock = datetime.datetime.strptime((found[3] or "0:00").replace(" ", ""), form)
            date = (
                int(year) + 2000 * (len(year) == 2),
                months[0] if months else int(month),
                int(day),
            )
            return datetime.datetime.combine(datetime.date(*date), clock.time())
        except ValueError:
            continue
    return None
