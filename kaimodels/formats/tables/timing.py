"""The time of each row: from its cell and its day, or from a sampling step."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from kaimodels.errors import InputError, finite, positive, unknown_name, warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import Cell, Column, is_blank, label
from kaimodels.formats.tables.dates import ORDERS, hours_of_dates, is_date, is_day
from kaimodels.formats.tables.times import (
    duration,
    hours_of,
    in_hours,
    is_steady,
    may_be_times_of_day,
    since_midnight,
    states_unit,
    without_steady_states,
)
from kaimodels.model.units import time_symbol

_DAY_NUMBER = re.compile(r"(?:(day|d|ll|dd)[-_ .]?)?(\d+)", re.IGNORECASE)


@dataclass
class Timing:
    """What the user said of times, and what was learnt. One serves both tables of a call."""

    unit: str | None
    step: float | None
    step_unit: str | None
    days: str | None
    date_orders: list[str]
    """Those that the user, and the dates so far, allow."""
    has_two_tables: bool
    at: Cell | None = None
    """The time of every row of a table with no times, as a cell would say it."""
    scales: dict[float | None, Column] = field(default_factory=dict)
    """The hours in each unit of time met, with a column that has it; None if it has no unit."""
    dated: set[bool] = field(default_factory=set)
    first_day: float | None = None
    conversions: list[str] = field(default_factory=list)

    @classmethod
    def checked(
        cls,
        unit: str | None,
        step: float | str | None,
        days: str | None,
        date_order: str | None,
        has_two_tables: bool,
        at: float | str | None = None,
    ) -> "Timing":
        unit = unit and time_symbol(str(unit))
        for kind, given, known in (
            ("unit of time", unit, ["s", "min", "h", "d", "ms"]),
            ("value of --days", days, ["consecutive", "same"]),
            ("order of dates", date_order, ORDERS),
        ):
            if given is not None and given not in known:
                raise unknown_name(kind, given, known)
        if at is not None and step is not None:
            raise InputError("Give --at if all rows have one time, or --time-step, but not both.")
        step_unit = unit
        if isinstance(step, str):
            if not (parts := duration(step)):
                raise InputError(f"The time step is a number, or one like 10min, not '{step}'.")
            step, step_unit = parts[0], time_symbol(parts[1]) or unit
        step = None if step is None else positive("The time step", step)
        orders = [date_order] if date_order else [*ORDERS]
        return cls(unit, step, step_unit, days, orders, has_two_tables, _as_cell(at))

    def hours(
        self,
        column: Column,
        decimal: str | None,
        *,
        counts_steps: bool = False,
        has_days: bool = False,
    ) -> np.ndarray:
        """Dates count from a fixed day; with no unit, as written.

        NaN where there is no time, or a steady state, which `with_steady_states` puts in.
        """
        given, column = column, without_steady_states(column)
        is_all_steady = given is not column and all(map(is_blank, column.cells))
        if is_all_steady and not (headings.time_unit(column.heading) or self.unit):
            return np.full(len(column.cells), np.nan)  # It goes with any unit of another table.
        if counts_steps and self.step:
            if column.position >= 0 and headings.time_unit(column.heading):
                raise InputError(
                    f"{column.sheet}: '{column.heading}' has a unit. Leave out --time-step."
                )
            self._note_unit(column, self.unit or self.step_unit, is_stated=False)
            counted = f"'{column.heading}'" if column.position >= 0 else "rows"
            self.conversions.append(
                f"{counted} in steps of {label(self.step)} {self.step_unit or ''}"
            )
            return in_hours(column.numbers(decimal) * self.step, self.step_unit)
        unit = headings.time_unit(column.heading) or self.unit
        is_stated = column.plain is None and any(map(states_unit, column.cells))
        if not unit and ((has_days and is_stated) or self.days == "consecutive"):
            unit = "h"
        self._note_unit(column, unit, is_stated)
        if column.day:
            hours = self._dates_and_times(column, column.day)
        else:
            hours = hours_of(column, decimal, unit)
            if column.plain is None:
                hours = np.fmin(hours, self._dates(column))
        for row in np.flatnonzero(np.isfinite(hours))[: None if is_stated else 1].tolist():
            self.dated.add(bool(column.day) or is_date(column.cells[row]))
            if len(self.dated) > 1:
                raise column.fault(row, ". Write all times as dates, or none, in both tables.")
        if True in self.dated:
            self.conversions.append("dates to hours since each experiment's first row")
        elif unit and headings.HOURS[unit] != 1:
            self.conversions.append(f"times from {time_symbol(unit)} to h")
        elif is_stated:
            first = int(np.isfinite(hours).argmax())
            row = int(np.argmax(hours > 0)) if hours[first] == 0 else first
            self.conversions.append(
                f"times such as '{label(column.cells[row])}' to {hours[row]:g} h"
            )
        return hours

    def starts_of_days(self, column: Column, hours: np.ndarray, day: Column) -> np.ndarray | None:
        """When the day of each row begins; None unless the `hours` count from then."""
        is_meant = self.days == "consecutive" or day.part == "day"
        is_meant &= np.nanmax(hours, initial=0) <= 24
        if np.isnan(hours).all() or not (is_meant or may_be_times_of_day(column, hours)):
            return None
        if holds_dates(day):
            numbers = self._dates(day) / 24
        else:
            found = (_DAY_NUMBER.fullmatch(label(each)) for each in day.cells)
            numbers = np.array([float(each[2]) if each else np.nan for each in found])
        numbers, timed = _carried_down(numbers, hours, day), np.isfinite(hours)
        if self.first_day is None:
            self.first_day = np.nanmin(numbers, initial=np.inf if holds_dates(day) else 1)
        if np.ptp((numbers - hours // 24)[timed]) == 0 < np.ptp(numbers[timed]):
            return None  # They run on already.
        day.mark_read(np.flatnonzero(timed).tolist())
        first = "the first date" if holds_dates(day) else f"day {self.first_day:g}"
        self.conversions.append(f"24 h added for each '{day.heading}' after {first}")
        return 24 * (numbers - self.first_day)

    def pass_midnights(
        self, column: Column, hours: np.ndarray, runs: Sequence[Hashable], has_days: bool
    ) -> None:
        """Where a time of day decreases in a run, the next day has begun, or the same anew."""
        is_doubtful = has_days or self.days == "consecutive"
        if self.days == "same" or np.nanmax(hours, initial=0) > 24:
            return
        if not (is_doubtful or may_be_times_of_day(column, hours)):
            return
        rows, keys = np.flatnonzero(np.isfinite(hours)), pd.factorize(pd.Series(runs))[0]
        falls = pd.Series(hours[rows]).groupby(keys[rows]).diff() < 0
        if falls.any() and not self.days:
            raise column.fault(
                int(rows[falls.argmax()]),
                ", which is earlier than the time before it. If a new day has begun, give --days "
                "consecutive. If these are replicates, or out of order, give --days same."
                + (" If a row above names experiments, see --header." if column.turned else ""),
            )
        if falls.any():
            hours[rows] += 24 * falls.groupby(keys[rows]).cumsum().to_numpy()
            self.conversions.append("24 h added where the time of day decreases")

    def _note_unit(self, column: Column, unit: str | None, is_stated: bool) -> None:
        self.scales[headings.HOURS[unit] if unit else 1.0 if is_stated else None] = column
        if None in self.scales and set(self.scales) - {None, 1.0}:
            bare = self.scales[None]
            raise InputError(
                f"{bare.sheet}: '{bare.heading}' has no unit, though other times have. "
                "Give --time-unit."
            )
        if not (unit or is_stated or self.step) and headings.hints_at_a_unit(column.heading):
            warn(
                f"{column.sheet}: the times under '{column.heading}' stay as they are. If they are "
                "not hours, give --time-unit, or the length of one as --time-step with --time."
            )

    def _dates(self, column: Column) -> np.ndarray:
        return hours_of_dates(column, self.date_orders, is_alone=not self.has_two_tables)

    def _dates_and_times(self, column: Column, day: Column) -> np.ndarray:
        hours = np.array([since_midnight(each) for each in column.cells], float)
        day.mark_read(np.flatnonzero(np.isfinite(hours)).tolist())
        return hours + _carried_down(self._dates(day), hours, day)


def _as_cell(at: float | str | None) -> Cell | None:
    if at is None:
        return None
    if is_steady(at.strip() if isinstance(at, str) else at):
        return np.inf
    if isinstance(at, str):
        if parts := duration(at):
            return f"{parts[0]:.15g} {parts[1]}" if parts[1] else parts[0]
    elif finite("The time of --at", at) >= 0:
        return float(at)
    raise InputError(f"--at takes a time from 0 on, as 24 or 90min, or steady, not '{at}'.")


def _carried_down(days: np.ndarray, hours: np.ndarray, column: Column) -> np.ndarray:
    """An empty day repeats the one above, unless midnight has passed since."""
    above = None
    for row in np.flatnonzero(np.isfinite(hours)).tolist():
        if np.isnan(days[row]):
            if above is None or hours[row] < hours[above] or not is_blank(column.cells[row]):
                raise column.fault(row, ", so its row has no time. Give the day.")
            days[row] = days[above]
        above = row
    return days


def holds_dates(column: Column) -> bool:
    """With no time of day."""
    held = _with_digits(column)
    return is_day(next(held, "")) and all(map(is_day, held))


def holds_days(column: Column) -> bool:
    """Dates, or the numbers of days."""
    is_headed = (column.part or headings.part(column.heading)) == "day"
    if not is_headed and (column.plain is not None or column.part):
        return False
    found = [_DAY_NUMBER.fullmatch(label(e)) for e in column.cells if not is_blank(e)]
    are_numbers = bool(found) and all(e and (is_headed or len(e[1] or "") > 2) for e in found)
    return are_numbers or holds_dates(column)


def with_dated_times(columns: list[Column], time: str | None, unit: str | None) -> list[Column]:
    """One column in place of one of dates and one of times of day. `time` may name either."""
    days = [each for each in columns if holds_dates(each)]
    clocks = [each for each in columns if days and _holds_times_of_day(each, unit)]
    if len(days) != 1 or len(clocks) != 1:
        return columns
    [day], [clock] = days, clocks
    named = [each for each in (day, clock) if time and headings.is_called(each.heading, time)]
    if time and not named:
        return columns
    heading = (named or clocks)[0].heading
    heading += "" if named or headings.time_likeness(heading) else " time"
    joined = replace(clock, heading=heading, day=day)
    return [joined if each is clock else each for each in columns if each is not day]


def _holds_times_of_day(column: Column, unit: str | None) -> bool:
    unit = headings.time_unit(column.heading) or unit
    if headings.HOURS[unit or "h"] != 1 or "elapsed" in headings.words(column.heading):
        return False
    held = list(_with_digits(column))
    return bool(held) and all(since_midnight(each) is not None for each in held)


def _with_digits(column: Column) -> Iterator[Cell]:
    """Not the words, such as the Total of a last row."""
    return (each for each in column.cells if re.search(r"\d", str(each)))


def count_rows(column: Column, runs: Sequence[Hashable]) -> Column:
    """A column that counts the rows of each run from 0. In a single run, an empty row counts."""
    steps = pd.Series(runs).groupby(pd.factorize(pd.Series(runs))[0]).cumcount().to_numpy()
    sheet, is_single = column.sheet, len(set(runs)) == 1
    header = max((each for each in sheet.read_lines if each < column.lines[0]), default=None)
    lines = [header or column.lines[0] - 1, *column.lines]
    gaps = np.diff(lines - np.searchsorted([row.line for row in sheet.comments], lines, "right"))
    # Some programs write an empty line after each.
    if gaps.max() > 1 and (len(gaps) < 5 or gaps[1:].min() == 1 or np.ptp(gaps[1:])):
        steps = np.cumsum(gaps) - 1 if is_single else steps
        warn(
            f"{sheet}: empty rows, as above row {column.lines[gaps.argmax()]}, are "
            + ("taken for lost samples." if is_single else "not counted as samples.")
        )
    return Column(sheet, "time", list(steps.astype(float)), column.lines, -1)
