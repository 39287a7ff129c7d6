"""From the columns of a long or wide table to series, with the time and experiment of each row."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kaimodels.errors import warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import Column, check_size, is_blank, is_numeric, label
from kaimodels.formats.tables.error_bars import find_means, split_at_plus_or_minus
from kaimodels.formats.tables.options import TableLayout
from kaimodels.formats.tables.parts import (
    find_doses,
    find_experiment,
    find_time,
    find_values,
    holds_times,
    listed,
    part_of,
    tells_runs_apart,
    with_replicates,
    with_samples_split,
    without_false_times,
)
from kaimodels.formats.tables.times import with_steady_states
from kaimodels.formats.tables.timing import count_rows, holds_dates, holds_days, with_dated_times


@dataclass(frozen=True)
class Rows:
    """What the series of one table share."""

    time: Column | None
    hours: np.ndarray
    """NaN where a row has no time, and infinite for a steady state."""
    experiments: list[str]
    """Empty text if the table names none."""
    places: np.ndarray
    """Among the rows of one experiment and time. Cells at one place go together."""


@dataclass(frozen=True)
class Series:
    """The cells of one quantity. Rows of other quantities, in a long table, are blank."""

    values: Column
    rows: Rows
    mean: Column | None = None
    """If the values are its errors."""
    is_dose: bool = False
    """It holds for every replicate and experiment in its row."""


def find_series(columns: list[Column], layout: TableLayout) -> list[Series]:
    named = with_replicates(columns, not layout.is_conditions)
    named = list(with_samples_split(without_false_times(named, layout), layout.time))
    named = with_dated_times(named, layout.time, layout.timing.unit)
    groups = _side_by_side(named, layout) or [("", named)]
    return [each for name, own in groups for each in _series(own, name, layout)]


def _side_by_side(columns: list[Column], layout: TableLayout) -> list[tuple[str, list[Column]]]:
    """Experiments that each have a column of time, and after it their values."""
    starts = [i for i, each in enumerate(columns) if holds_times(each, layout.time)]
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


def _series(columns: list[Column], name: str, layout: TableLayout) -> Iterator[Series]:
    time = find_time(columns, layout)
    rest = [each for each in columns if each is not time]
    days = [e for e in rest if time and not layout.asks_for(e.heading) and holds_days(e)]
    if time and headings.time_likeness(time.heading) < 2:
        if holds_dates(time) and (clocks := [each for each in rest if holds_times(each, None)]):
            warn(
                f"{time.sheet}: only the days in '{time.heading}' count, and not "
                f"{listed(clocks)}. A time of day is added to them if it is written as 14:30."
            )
        # The nominal time beside the actual one is no measurement.
        rest = [e for e in rest if layout.asks_for(e.heading) or not holds_times(e, None)]
    keys = find_experiment(rest, layout)
    days = [each for each in days if each not in keys][:1]
    labels = [e.names() for e in rest if e in keys or tells_runs_apart(e, layout)]
    runs: list[Hashable] = list(zip([name] * len(columns[0].cells), *labels, strict=True))
    parts = zip([name] * len(runs), *(each.names() for each in keys), strict=True)
    experiments = [" ".join(filter(None, each)) for each in parts]
    if layout.has_step and not time:
        time = count_rows(columns[0], runs)
    hours, decimal, is_untimed = np.zeros(len(runs)), layout.decimal, False
    if layout.at is not None and not time:
        time = Column(columns[0].sheet, "time", [layout.at] * len(runs), columns[0].lines, -1)
        decimal, is_untimed = ".", True
    if time:
        hours = layout.timing.hours(
            time, decimal, counts_steps=layout.has_step, has_days=bool(days)
        )
    starts = layout.timing.starts_of_days(time, hours, days[0]) if time and days else None
    is_joined, added = starts is not None, np.zeros(len(runs)) if starts is None else starts
    rest = [each for each in rest if each not in keys and not (is_joined and each in days)]
    timed = np.flatnonzero(~np.isnan(with_steady_states(time, hours))).tolist()
    for each in filter(None, (time, *keys)):
        each.mark_read(timed)
    values, texts = find_values(
        list(split_at_plus_or_minus(_unstacked(rest, layout, timed))), layout
    )
    is_settled = is_untimed or layout.experiment or layout.timing.days == "consecutive"
    if time and values and not is_settled:
        # Where headings name replicates, a gene that is off in one of them is just that.
        are_named = any(each.part == "replicate" for each in rest)
        so_far = with_steady_states(time, hours + added)
        _refuse_mixed_experiments(time, so_far, texts, experiments, values, are_named)
    is_pooled = list(layout.experiment) == ["none"] and not layout.timing.days
    if time and not (layout.has_step or is_pooled):
        each_day = list(zip(runs, added.tolist(), strict=True))
        layout.timing.pass_midnights(time, hours[: _last_row(values) + 1], each_day, bool(days))
    hours = with_steady_states(time, hours + added)
    rows = Rows(time, hours, experiments, _places(experiments, hours, values))
    samples = list(zip(experiments, hours.tolist(), strict=True))
    doses = find_doses(values, samples, is_untimed, bool(layout.wide))
    settings = doses[:1] + [each for each in values if headings.is_action(each.heading)]
    means = find_means(values, layout.asks_for, settings) if layout.finds_errors else {}
    for column in values:
        yield Series(column, rows, means.get(column), column in doses)


def _places(experiments: list[str], hours: np.ndarray, values: list[Column]) -> np.ndarray:
    """Each row has its own. Those of different quantities share one, unless a dose differs."""
    rows = pd.DataFrame({"experiment": experiments, "time": np.nan_to_num(hours)})
    keys, own = list(rows), rows.groupby(list(rows)).cumcount().to_numpy()
    if not (kinds := next((each.kinds for each in values if each.kinds), None)):
        return own
    rows["place"] = rows.assign(kind=kinds).groupby([*keys, "kind"]).cumcount()
    for column in (each for each in values if not each.kinds):
        rows["cell"] = [None if is_blank(each) else label(each) for each in column.cells]
        if rows.groupby([*keys, "place"])["cell"].nunique().max() > 1:
            return own
    return rows["place"].to_numpy()


def _last_row(values: list[Column]) -> int:
    """With a value. A plate reader pads a run that was stopped with times of zero."""
    rows = reversed(range(len(values[0].cells) if values else 0))
    return next((i for i in rows if not all(is_blank(each.cells[i]) for each in values)), -1)


def _unstacked(columns: list[Column], layout: TableLayout, timed: list[int]) -> list[Column]:
    """A column for each quantity, where one column names them and another holds the values."""

    def playing(part: str) -> list[Column]:
        bare = (replace(each, heading=headings.parsed(each.heading).name) for each in columns)
        pairs = zip(columns, bare, strict=True)
        return [each for each, own in pairs if part_of(own, layout.renamed(each.heading)) == part]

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
            kinds=names,
        )
        for name in distinct
        for column in (value, *errors)
    ]
    return [each for each in columns if each not in (key, value, *units, *errors)] + spread


def _refuse_mixed_experiments(
    time: Column,
    hours: np.ndarray,
    texts: list[Column],
    experiments: list[str],
    values: list[Column],
    are_named: bool,
) -> None:
    """Samples at one time are replicates, unless some column tells them apart.

    That is one of names; or of numbers, if it changes just where the times start again.
    """
    keys = list(zip(experiments, hours.tolist(), strict=True))
    if len(set(keys)) == len(keys):
        return
    measured = max(values, key=lambda each: len(set(each.cells)))
    rows = [i for i, cell in enumerate(measured.cells) if is_numeric(cell)]
    firsts: dict[tuple[str, float], int] = {}
    repeats = [(first, i) for i in rows if (first := firsts.setdefault(keys[i], i)) != i]
    restarts = {i for first, i in repeats if first == 0 or experiments[first - 1] != experiments[i]}
    restarts = {i for i in restarts if hours[i - 1] != hours[i]}
    numbers = [each for each in values if each is not measured and not (time.turned and are_named)]
    # Where there is no course of time to start again, numbers that differ are doses.
    counts = Counter(experiment for experiment, _ in firsts)
    in_courses = [(f, i) for f, i in repeats if counts[experiments[i]] > 1 and hours[i] != np.inf]
    for column in (*texts, *numbers):
        names = column.names()
        if column in texts:
            # A name for each sample tells nothing.
            is_key = len({names[i] for i in rows}) < len(rows) or len(firsts) == 1
        else:
            changes = (i for i in rows[1:] if names[i] != names[i - 1])
            is_key = all(i in restarts or experiments[i] != experiments[i - 1] for i in changes)
        suspects = repeats if column in texts else in_courses
        for first, i in suspects if is_key else ():
            # An empty cell takes the number above it, which may be another experiment's.
            is_blank_pair = is_blank(column.cells[first]) and is_blank(column.cells[i])
            is_mixed = column in numbers and len(set(experiments[first : i + 1])) > 1
            if names[first] != names[i] and not (is_blank_pair and is_mixed):
                other = f"it says what was measured, give --column 'quantity={column.heading}' "
                other += "and --column value=HEADING"
                if holds_days(column):
                    other = "the days follow each other, give --days consecutive"
                elif time.turned and column.position == time.position + 1:
                    line = column.position + 1
                    other = f"row {line} is of headings, give --header {line - 1}-{line}"
                raise time.fault(
                    i,
                    f" once more, with another '{column.heading}'. Name the columns that tell "
                    "experiments apart with --experiment, or pool them with --experiment none. "
                    f"If {other}.",
                )
