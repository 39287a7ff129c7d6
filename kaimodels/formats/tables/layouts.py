"""From the columns of a long or wide table to records: experiment, time, name and value."""

import datetime
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.blocks import is_called
from kaimodels.formats.tables.cells import (
    Cell,
    Column,
    check_size,
    is_blank,
    is_numeric,
    label,
    letters,
)
from kaimodels.formats.tables.times import is_date, is_time

_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?\s*([ap]m)?", re.IGNORECASE)
_DAY = datetime.timedelta(days=1)


@dataclass
class TableLayout:
    """What the user said. `read_data` describes each field."""

    time: str | None = None
    experiment: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    only: Collection[str] = ()
    wide: str | None = None
    time_unit: str | None = None

    def renamed(self, heading: str) -> str | None:
        """An exact match goes before one in another case."""
        exact = [new for new, old in self.columns.items() if old == heading]
        close = [new for new, old in self.columns.items() if is_called(heading, old)]
        return next(iter(exact + close), None)

    def asks_for(self, heading: str) -> bool:
        return bool(self.renamed(heading)) or any(is_called(heading, each) for each in self.only)


@dataclass(frozen=True)
class Series:
    """The cells of one quantity. Rows of other quantities, in a long table, are blank."""

    values: Column
    time: Column | None
    experiments: list[str]
    """For each row; empty text if the table names none."""


def find_series(
    columns: list[Column], layout: TableLayout, *, needs_time: bool = True
) -> list[Series]:
    """Each column of values, with the times and the experiments of its rows."""
    named = with_dated_times(with_replicates(columns, needs_time), layout.time, layout.time_unit)
    groups = _side_by_side(named, layout) or [("", named)]
    return [each for name, own in groups for each in _series(own, name, layout, needs_time)]


def _side_by_side(columns: list[Column], layout: TableLayout) -> list[tuple[str, list[Column]]]:
    """Experiments that each have a column of time, and after it their values."""
    starts = [i for i, each in enumerate(columns) if _is_time(each, layout)]
    groups = [columns[a:b] for a, b in zip(starts, [*starts[1:], None], strict=False)]
    if (
        len(starts) < 2
        or starts[0]
        or len({len(each) for each in groups}) > 1
        or len(groups[0]) < 2
    ):
        return []
    result = []
    for number, (time, *values) in enumerate(groups, 1):
        stem = headings.without_time(time.heading)
        name = time.group or stem
        if stem:
            values = [replace(each, heading=_without(each.heading, stem)) for each in values]
        elif not name and len({tuple(e.heading for e in group) for group in groups}) == 1:
            name = str(number)
        if name:
            values = [replace(each, group="") for each in values]
        result.append((name, [replace(time, group=""), *values]))
    return result


def _without(heading: str, stem: str) -> str:
    if heading.startswith(stem):
        return heading.removeprefix(stem).strip(" _-.") or "value"
    return heading.removesuffix(stem).strip(" _-.")


def _is_time(column: Column, layout: TableLayout) -> bool:
    if layout.time:
        return is_called(column.heading, layout.time)
    return bool(headings.time_likeness(column.heading)) and any(map(is_time, column.cells))


def _series(
    columns: list[Column], name: str, layout: TableLayout, needs_time: bool
) -> Iterator[Series]:
    time = _time(columns, layout, needs_time)
    rest = [each for each in columns if each is not time]
    if time and headings.time_likeness(time.heading) < 2:
        if holds_days(time) and (hours := [each for each in rest if _is_time(each, TableLayout())]):
            warn(
                f"{time.sheet}: only the days in '{time.heading}' count, and not {listed(hours)}. "
                "A time of day is added to them if it is written as 14:30."
            )
        # The nominal time beside the actual one is no measurement.
        rest = [e for e in rest if layout.asks_for(e.heading) or not _is_time(e, TableLayout())]
    keys = _experiment(rest, layout, needs_time)
    rest = [each for each in rest if not any(each is key for key in keys)]
    parts = zip([name] * len(columns[0].cells), *(each.names() for each in keys), strict=True)
    experiments = [" ".join(filter(None, each)) for each in parts]
    values, texts = _values(_unstacked(rest, layout), layout)
    if time and values and not layout.experiment:
        _refuse_mixed_experiments(time, texts, experiments, values)
    if texts and not layout.only:
        warn(f"{texts[0].sheet}: left out for holding no numbers: {listed(texts)}.")
    for column in values:
        own = [" ".join(filter(None, (each, column.group))) for each in experiments]
        yield Series(column, time, own)


def _time(columns: list[Column], layout: TableLayout, needs_time: bool) -> Column | None:
    sheet = columns[0].sheet
    found = [each for each in columns if _is_time(each, layout)]
    if not layout.time:
        found = [each for each in found if headings.time_likeness(each.heading) == 2] or found
        found = [each for each in found if each.heading == "time"] or found
    if len(found) > 1:
        raise InputError(f"{sheet}: any of {listed(found)} could be the time. Choose with --time.")
    if found or not needs_time:
        return found[0] if found else None
    if layout.time:
        raise unknown_name("column", layout.time, [each.heading for each in columns], sheet)
    raise InputError(f"{sheet}: which of {listed(columns)} is the time? Name it with --time.")


def _experiment(columns: list[Column], layout: TableLayout, strict: bool) -> list[Column]:
    if list(layout.experiment) == ["none"]:
        return []
    given = [[each for each in columns if is_called(each.heading, n)] for n in layout.experiment]
    if given and all(given):
        return [each[0] for each in given]
    if given and strict:
        missing = layout.experiment[given.index([])]
        raise unknown_name("column", missing, [each.heading for each in columns], columns[0].sheet)
    found = [
        each
        for each in columns
        if headings.part(each.heading) == "experiment" and not layout.asks_for(each.heading)
    ]
    found = [each for each in found if each.heading.lower() == "experiment"] or found
    if len(found) > 1:
        raise InputError(
            f"{found[0].sheet}: any of {listed(found)} could name the experiment. Choose one or "
            "several with --experiment."
        )
    if found and not layout.experiment and found[0].heading.lower() != "experiment":
        # A name for each sample is no name of an experiment.
        names = found[0].names()
        return [] if strict and len(set(names)) == len(names) > 1 else found
    return found


def _unstacked(columns: list[Column], layout: TableLayout) -> list[Column]:
    """A column for each quantity, where one column names them and another holds the values."""

    def playing(part: str) -> list[Column]:
        return [
            each
            for each in columns
            if headings.part(layout.renamed(each.heading) or headings.parsed(each.heading).name)
            == part
        ]

    keys = [e for e in playing("quantity") if not e.holds_numbers or layout.renamed(e.heading)]
    if len(keys) != 1 or len(playing("value")) != 1:
        return columns
    [key], [value], units = keys, playing("value"), playing("unit")[:1]
    shared = headings.parsed(value.heading).unit
    own = [label(each) or shared for each in units[0].cells] if units else [shared] * len(key.cells)
    names = [
        f"{name} ({unit})" if headings.is_unit(unit) else name
        for name, unit in zip(key.names(), own, strict=True)
    ]
    distinct = list(dict.fromkeys(names))
    check_size(value.sheet, cells=len(distinct) * len(names))
    spread = [
        replace(
            value,
            heading=name,
            cells=[cell if n == name else "" for cell, n in zip(value.cells, names, strict=True)],
        )
        for name in distinct
    ]
    return [e for e in columns if not any(e is used for used in (key, value, *units))] + spread


def _values(columns: list[Column], layout: TableLayout) -> tuple[list[Column], list[Column]]:
    """Those of numbers, and those of text. Notes and running numbers are neither."""
    values, texts = list[Column](), list[Column]()
    for column in columns:
        part, is_empty = headings.part(column.heading), all(map(is_blank, column.cells))
        if not layout.asks_for(column.heading):
            is_label = part == "experiment" and "condition" not in column.heading.lower()
            is_label &= column.holds_numbers or bool(layout.experiment)
            if part == "note" or is_label or (part == "counter" and counts(column)):
                continue
        elif not (column.holds_numbers or is_empty):
            raise column.fault(column.words[0], ", and the column holds too few numbers to use.")
        (values if column.holds_numbers or is_empty else texts).append(column)
    return values, texts


def _refuse_mixed_experiments(
    time: Column, texts: list[Column], experiments: list[str], values: list[Column]
) -> None:
    """Samples at one time are replicates, unless some column tells them apart.

    That is one of names; or of numbers, if it changes just where the times start again.
    """
    measured = max(values, key=lambda each: len(set(each.cells)))
    rows = [i for i, cell in enumerate(measured.cells) if is_numeric(cell)]
    firsts: dict[tuple[str, object], int] = {}
    repeats = [(firsts.setdefault((experiments[i], time.cells[i]), i), i) for i in rows]
    repeats = [(first, i) for first, i in repeats if first != i]
    if not repeats:
        return
    restarts = {i for first, i in repeats if first == 0 or experiments[first - 1] != experiments[i]}
    restarts = {i for i in restarts if time.cells[i - 1] != time.cells[i]}
    for column in (*texts, *(each for each in values if each is not measured)):
        names = column.names()
        if column in texts:
            # A name for each sample tells nothing.
            is_key = len({names[i] for i in rows}) < len(rows) or len(firsts) == 1
        else:
            changes = (i for i in rows[1:] if names[i] != names[i - 1])
            is_key = all(i in restarts or experiments[i] != experiments[i - 1] for i in changes)
        for first, i in repeats if is_key else ():
            if names[first] != names[i]:
                raise time.fault(
                    i,
                    f" once more, with another '{column.heading}'. Name the columns that tell "
                    "experiments apart with --experiment, or pool them with --experiment none. If "
                    "it says what was measured, "
                    f"give --column 'quantity={column.heading}' and --column value=HEADING.",
                )


def listed(columns: Sequence[Column]) -> str:
    names = list(dict.fromkeys(f"'{each.heading}'" for each in columns))
    return ", ".join(names[:12]) + (", …" if len(names) > 12 else "")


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
