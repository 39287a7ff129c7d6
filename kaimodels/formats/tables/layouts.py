"""From the columns of a long or wide table to series, with the time and experiment of each row."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import (
    Column,
    check_size,
    decimal_marks,
    is_blank,
    is_numeric,
    label,
    letters,
    some,
)
from kaimodels.formats.tables.error_bars import find_means, split_at_plus_or_minus
from kaimodels.formats.tables.headings import is_called
from kaimodels.formats.tables.samples import Sample, readings, sorted_tags
from kaimodels.formats.tables.times import HOW_TO_WRITE_A_TIME, is_time, plus_or_minus
from kaimodels.formats.tables.timing import (
    Timing,
    count_rows,
    holds_dates,
    holds_days,
    with_dated_times,
)


@dataclass
class TableLayout:
    """What the user said, or the cells show. `read_data` describes the fields."""

    timing: Timing
    time: str | None = None
    experiment: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    only: Collection[str] = ()
    wide: str | None = None
    decimal: str | None = None
    is_conditions: bool = False
    finds_errors: bool = True

    def renamed(self, heading: str) -> str | None:
        """An exact match goes before one in another case."""
        exact = [new for new, old in self.columns.items() if old == heading]
        close = [new for new, old in self.columns.items() if is_called(heading, old)]
        return next(iter(exact + close), None)

    def asks_for(self, heading: str) -> bool:
        return bool(self.renamed(heading)) or any(is_called(heading, each) for each in self.only)

    def keeps(self, heading: str) -> bool:
        is_named = self.renamed(heading) in self.only
        return not self.only or is_named or any(is_called(heading, each) for each in self.only)

    def with_decimal_of(self, columns: list[Column]) -> "TableLayout":
        """The mark that the user gave, or else the only one that these cells show."""
        texts = [each.cells for each in columns if each.plain is None]
        has_comma = any("," in e for cells in texts for e in cells if isinstance(e, str))
        if self.decimal or not (has_comma or columns[0].sheet.delimiter == ";"):
            return self
        cells = (cell for column in columns for cell in column.cells)
        marks = decimal_marks(part for each in cells for part in plus_or_minus(each) or [each])
        return replace(self, decimal=marks.pop() if len(marks) == 1 else None)

    @property
    def has_step(self) -> bool:
        return bool(self.timing.step) and not self.is_conditions


@dataclass(frozen=True)
class Rows:
    """What the series of one table share."""

    time: Column | None
    hours: np.ndarray
    experiments: list[str]
    """Empty text if the table names none."""


@dataclass(frozen=True)
class Series:
    """The cells of one quantity. Rows of other quantities, in a long table, are blank."""

    values: Column
    rows: Rows
    mean: Column | None = None
    """If the values are its errors."""


def find_series(columns: list[Column], layout: TableLayout) -> list[Series]:
    named = _with_replicates(columns, not layout.is_conditions)
    named = list(_with_samples_split(_without_false_times(named, layout), layout.time))
    named = with_dated_times(named, layout.time, layout.timing.unit)
    groups = _side_by_side(named, layout) or [("", named)]
    return [each for name, own in groups for each in _series(own, name, layout)]


def _without_false_times(columns: list[Column], layout: TableLayout) -> list[Column]:
    """Min is also a minimum, and Ct the cycle threshold of qPCR, which come in no order."""
    held = {each.heading.lower() for each in columns}
    has_time = layout.time or layout.has_step or any(map(headings.says_time, held))

    def is_false(column: Column) -> bool:
        if column.part or column.heading.lower() not in ("min", "ct"):
            return False
        if layout.time and is_called(column.heading, layout.time):
            return False
        if column.heading == "Ct" or (column.heading.lower() == "min" and "max" in held):
            return True
        steps = np.diff(column.plain) if column.plain is not None else np.zeros(0)
        is_measured = not column.holds_whole_numbers and 3 * np.sum(steps < 0) > len(steps) + 1
        return bool(is_measured or (has_time and column.plain is not None))

    return [replace(each, part="series") if is_false(each) else each for each in columns]


def _with_samples_split(columns: list[Column], time: str | None) -> Iterator[Column]:
    """A column of times such as ``WT_ZT4_1`` becomes one for each thing that they say."""
    for column in columns:
        is_named = is_called(column.heading, time) if time else headings.says_time(column.heading)
        if samples := is_named and not column.part and column.plain is None and _samples(column):
            yield replace(column, cells=[each.time for each in samples])
            for name, cells in sorted_tags(samples).items():
                yield replace(column, heading=name, cells=list(cells), part=name)
        else:
            yield column


def _samples(column: Column) -> list[Sample]:
    is_in_both = {"LL", "DD"} <= {label(each)[:2].upper() for each in column.cells}
    if all(map(is_time, column.cells)) and not is_in_both:
        return []
    return next((list(filter(None, each)) for each in readings(column.cells) if all(each)), [])


def _side_by_side(columns: list[Column], layout: TableLayout) -> list[tuple[str, list[Column]]]:
    """Experiments that each have a column of time, and after it their values."""
    starts = [i for i, each in enumerate(columns) if _is_time(each, layout.time)]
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


def _is_time(column: Column, name: str | None) -> bool:
    if column.part:
        return column.part == "time"
    if name:
        return is_called(column.heading, name)
    return bool(headings.time_likeness(column.heading)) and any(map(is_time, column.cells))


def _part(column: Column, new_name: str | None = None) -> str | None:
    if new_name:
        return headings.part(new_name)
    return column.part or headings.part(headings.parsed(column.heading).name)


def _series(columns: list[Column], name: str, layout: TableLayout) -> Iterator[Series]:
    time = _time(columns, layout)
    rest = [each for each in columns if each is not time]
    days = [e for e in rest if time and not layout.asks_for(e.heading) and holds_days(e)]
    if time and headings.time_likeness(time.heading) < 2:
        if holds_dates(time) and (clocks := [each for each in rest if _is_time(each, None)]):
            warn(
                f"{time.sheet}: only the days in '{time.heading}' count, and not "
                f"{_listed(clocks)}. A time of day is added to them if it is written as 14:30."
            )
        # The nominal time beside the actual one is no measurement.
        rest = [e for e in rest if layout.asks_for(e.heading) or not _is_time(e, None)]
    keys = _experiment(rest, layout)
    days = [each for each in days if each not in keys][:1]
    labels = [e.names() for e in rest if e in keys or _tells_runs_apart(e, layout)]
    runs: list[Hashable] = list(zip([name] * len(columns[0].cells), *labels, strict=True))
    parts = zip([name] * len(runs), *(each.names() for each in keys), strict=True)
    experiments = [" ".join(filter(None, each)) for each in parts]
    if layout.has_step and not time:
        time = count_rows(columns[0], runs)
    hours = np.zeros(len(runs))
    if time:
        hours = layout.timing.hours(
            time, layout.decimal, counts_steps=layout.has_step, has_days=bool(days)
        )
    is_joined = bool(time and days and layout.timing.add_days(time, hours, days[0]))
    rest = [each for each in rest if each not in keys and not (is_joined and each in days)]
    timed = np.flatnonzero(np.isfinite(hours)).tolist()
    for each in filter(None, (time, *keys)):
        each.mark_read(timed)
    values, texts = _values(list(split_at_plus_or_minus(_unstacked(rest, layout, timed))), layout)
    if time and values and not layout.experiment and layout.timing.days != "consecutive":
        _refuse_mixed_experiments(time, hours, texts, experiments, values)
    if time and not is_joined and not layout.has_step and list(layout.experiment) != ["none"]:
        layout.timing.pass_midnights(
            time, hours[: _last_row(values) + 1], runs, has_days=bool(days)
        )
    rows = Rows(time, hours, experiments)
    means = find_means(values, layout.asks_for) if layout.finds_errors else {}
    for column in values:
        yield Series(column, rows, means.get(column))


def _last_row(values: list[Column]) -> int:
    """With a value. A plate reader pads a run that was stopped with times of zero."""
    rows = reversed(range(len(values[0].cells) if values else 0))
    return next((i for i in rows if not all(is_blank(each.cells[i]) for each in values)), -1)


def _tells_runs_apart(column: Column, layout: TableLayout) -> bool:
    """Times start anew for each replicate or quantity. A name for each sample tells nothing."""
    part = _part(column, layout.renamed(column.heading))
    if part not in ("experiment", "replicate", "quantity"):
        return False
    return column.part == "replicate" or len(set(column.cells)) < len(column.cells)


def _time(columns: list[Column], layout: TableLayout) -> Column | None:
    sheet = columns[0].sheet
    found = [each for each in columns if _is_time(each, layout.time)]
    if not layout.time:
        if any(headings.is_time_of_day(each.heading) for each in found):
            found = [each for each in found if not holds_days(each)]
        found = [each for each in found if headings.time_likeness(each.heading) == 2] or found
        found = [each for each in found if each.heading == "time"] or found
        if found and layout.has_step and not found[0].turned:
            raise InputError(
                f"{sheet} has times under '{found[0].heading}'. Leave out --time-step; or, if "
                "they count steps, name them with --time."
            )
    if len(found) > 1:
        raise InputError(f"{sheet}: any of {_listed(found)} could be the time. Choose with --time.")
    if found or layout.is_conditions or (layout.has_step and not layout.time):
        return found[0] if found else None
    if layout.time:
        raise unknown_name("column", layout.time, [each.heading for each in columns], sheet.name)
    for column in (e for e in columns if headings.time_likeness(e.heading) and not e.part):
        row = next((i for i, cell in enumerate(column.cells) if not is_blank(cell)), 0)
        raise column.fault(row, f", which is no time. {HOW_TO_WRITE_A_TIME}")
    raise InputError(
        f"{sheet}: which of {_listed(columns)} is the time? Name it with --time. If there is "
        "none, give the time between rows as --time-step."
    )


def _experiment(columns: list[Column], layout: TableLayout) -> list[Column]:
    if list(layout.experiment) == ["none"]:
        return []
    given = [[each for each in columns if is_called(each.heading, n)] for n in layout.experiment]
    if given and all(given):
        return [each[0] for each in given]
    if given and not layout.is_conditions:
        missing, known = layout.experiment[given.index([])], [each.heading for each in columns]
        raise unknown_name("column", missing, known, columns[0].sheet.name if columns else "")
    found = [e for e in columns if _part(e) == "experiment" and not layout.asks_for(e.heading)]
    found = [each for each in found if each.heading.lower() == "experiment"] or found
    if len(found) > 1:
        raise InputError(
            f"{found[0].sheet}: any of {_listed(found)} could name the experiment. Choose one or "
            "several with --experiment."
        )
    if found and not layout.experiment and found[0].heading.lower() != "experiment":
        # A name for each sample is no name of an experiment.
        names = found[0].names()
        return [] if not layout.is_conditions and len(set(names)) == len(names) > 1 else found
    return found


def _unstacked(columns: list[Column], layout: TableLayout, timed: list[int]) -> list[Column]:
    """A column for each quantity, where one column names them and another holds the values."""

    def playing(part: str) -> list[Column]:
        return [each for each in columns if _part(each, layout.renamed(each.heading)) == part]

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
    for each in (key, *units):
        each.mark_read(timed)
    errors = [
        each for each in columns if headings.error_kind("".join(headings.words(each.heading)))
    ]
    distinct = list(dict.fromkeys(names))
    check_size(value.sheet.name, cells=len(distinct) * len(names) * (1 + len(errors)))
    spread = [
        replace(
            column,
            heading=name if column is value else column.heading,
            cells=[cell if n == name else "" for cell, n in zip(column.cells, names, strict=True)],
            part="series" if column is value else "error",
        )
        for name in distinct
        for column in (value, *errors)
    ]
    return [each for each in columns if each not in (key, value, *units, *errors)] + spread


def _values(columns: list[Column], layout: TableLayout) -> tuple[list[Column], list[Column]]:
    """Those of numbers, and those of text. Notes, labels and running numbers are neither."""
    values, texts = list[Column](), list[Column]()
    for column in columns:
        part, is_empty = _part(column), all(map(is_blank, column.cells))
        if not layout.asks_for(column.heading):
            if part == "counter" and column.is_running_number:
                column.mark_as_row_headings()
                continue
            is_label = part == "experiment" and "condition" not in column.heading.lower()
            is_label &= column.holds_whole_numbers or bool(layout.experiment)
            if part in ("note", "replicate") or is_label or column.part == "day":
                continue
            # A plate reader's temperature is no well.
            if (
                layout.wide
                and headings.is_temperature(column.heading)
                and not headings.is_temperature(layout.wide)
            ):
                continue
        elif not (column.holds_numbers or is_empty):
            raise column.fault(column.words[0], ", and the column holds too few numbers to use.")
        (values if column.holds_numbers or is_empty else texts).append(column)
    return values, texts


def _refuse_mixed_experiments(
    time: Column,
    hours: np.ndarray,
    texts: list[Column],
    experiments: list[str],
    values: list[Column],
) -> None:
    """Samples at one time are replicates, unless some column tells them apart.

    That is one of names; or of numbers, if it changes just where the times start again.
    """
    keys = list(zip(experiments, hours.tolist(), strict=True))
    if len(set(keys)) == len(keys) or time.turned:
        return
    measured = max(values, key=lambda each: len(set(each.cells)))
    rows = [i for i, cell in enumerate(measured.cells) if is_numeric(cell)]
    firsts: dict[tuple[str, float], int] = {}
    repeats = [(first, i) for i in rows if (first := firsts.setdefault(keys[i], i)) != i]
    restarts = {i for first, i in repeats if first == 0 or experiments[first - 1] != experiments[i]}
    restarts = {i for i in restarts if hours[i - 1] != hours[i]}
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
                other = f"it says what was measured, give --column 'quantity={column.heading}' "
                other += "and --column value=HEADING"
                if holds_days(column):
                    other = "the days follow each other, give --days consecutive"
                raise time.fault(
                    i,
                    f" once more, with another '{column.heading}'. Name the columns that tell "
                    "experiments apart with --experiment, or pool them with --experiment none. "
                    f"If {other}.",
                )


def _listed(columns: Sequence[Column]) -> str:
    return some((f"'{each.heading}'" for each in columns), 12)


def _with_replicates(columns: list[Column], allowed: bool) -> list[Column]:
    """The headed columns. Numbers with no heading continue a measurement just before them."""
    named, replicates = list[Column](), dict[str, list[Column]]()
    for column in columns:
        if column.heading:
            named.append(column)
        elif not named and column.is_running_number:
            column.mark_as_row_headings()  # As pandas writes its index
        elif allowed and named and column.holds_numbers and _continues(named[-1], column):
            named.append(replace(column, heading=named[-1].heading, group=named[-1].group))
            replicates.setdefault(named[-1].heading, []).append(column)
    for heading, own in replicates.items():
        places = [str(e.position + 1) if e.turned else letters(e.position) for e in own]
        kind = "row" if own[0].turned else "column"
        warn(
            f"{own[0].sheet}: the numbers with no heading in {kind} {some(places)} are read as "
            f"replicates of '{heading}'."
        )
    if not named:
        raise columns[0].fault(0, ", under no heading. Say where the headings are with --header.")
    return named


def _continues(left: Column, column: Column) -> bool:
    """A few numbers beside a table are more likely sums, and 1, 2, 3 a running number."""
    own, others = (sum(map(is_numeric, each.cells)) for each in (column, left))
    has_part = _part(left) not in (None, "series") or _is_time(left, None)
    if own > 2 and column.is_running_number:
        return False
    return column.position == left.position + 1 and not has_part and 0 < others <= 2 * own
