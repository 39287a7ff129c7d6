"""The part that each column plays: the time, the experiment, values or a label."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import Column, is_blank, is_numeric, label, letters, some
from kaimodels.formats.tables.error_bars import kind_of
from kaimodels.formats.tables.headings import is_called
from kaimodels.formats.tables.options import TableLayout
from kaimodels.formats.tables.samples import Sample, readings, sorted_tags
from kaimodels.formats.tables.times import HOW_TO_WRITE_A_TIME, is_steady, is_time
from kaimodels.formats.tables.timing import holds_days

_SHORT = ("min", "ct", "hr")


def with_replicates(columns: list[Column], allowed: bool) -> list[Column]:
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
    has_part = part_of(left) not in (None, "series") or holds_times(left, None)
    if own > 2 and column.is_running_number:
        return False
    return column.position == left.position + 1 and not has_part and 0 < others <= 2 * own


def without_false_times(columns: list[Column], layout: TableLayout) -> list[Column]:
    """Min is also a minimum, HR a heart rate and Ct a cycle threshold, which come in no order."""
    held = {each.heading.lower() for each in columns}
    is_sure = (headings.time_likeness(each) == 2 and each not in _SHORT for each in held)
    has_time = layout.time or layout.has_step or any(is_sure) or any(map(headings.says_time, held))

    def is_false(column: Column) -> bool:
        heading, values = column.heading.lower(), column.plain
        if (
            column.part
            or heading not in _SHORT
            or values is None
            or is_called(heading, layout.time or "")
        ):
            return False
        if has_time or (heading == "min" and "max" in held and column is not columns[0]):
            return True
        if heading == "ct" and column.holds_whole_numbers:
            return False
        # Times fall only to one that was met before, or past midnight.
        falls = np.flatnonzero((np.diff(values) < 0) & (np.diff(values) > -12)) + 1
        return column.heading == "Ct" or any(
            values[i] not in values[:i] for i in falls[:20] if values[i]
        )

    return [replace(each, part="series") if is_false(each) else each for each in columns]


def with_samples_split(columns: list[Column], time: str | None) -> Iterator[Column]:
    """A column of times such as ``WT_ZT4_1`` becomes one for each thing that they say."""
    for column in columns:
        is_named = is_called(column.heading, time) if time else headings.says_time(column.heading)
        if samples := is_named and not column.part and column.plain is None and _samples(column):
            yield replace(column, cells=[each.time for each in samples])
            for name, cells in sorted_tags(samples, column.sheet.name).items():
                yield replace(column, heading=name, cells=list(cells), part=name)
        else:
            yield column


def _samples(column: Column) -> list[Sample]:
    is_in_both = {"LL", "DD"} <= {label(each)[:2].upper() for each in column.cells}
    if all(map(is_time, column.cells)) and not is_in_both:
        return []
    return next((list(filter(None, each)) for each in readings(column.cells) if all(each)), [])


def holds_times(column: Column, name: str | None) -> bool:
    if column.part:
        return column.part == "time"
    if name:
        return is_called(column.heading, name)
    are_times = (is_time(each) or is_steady(each) for each in column.cells)
    return bool(headings.time_likeness(column.heading)) and any(are_times)


def part_of(column: Column, new_name: str | None = None) -> str | None:
    if new_name:
        return headings.part(new_name)
    return column.part or headings.part(column.heading)


def find_time(columns: list[Column], layout: TableLayout) -> Column | None:
    sheet = columns[0].sheet
    found = [each for each in columns if holds_times(each, layout.time)]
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
        if len({each.heading for each in found}) == 1:
            raise InputError(
                f"{sheet}: {len(found)} columns are headed {listed(found)}. Keep that heading "
                "for the times alone, and give the others their own."
            )
        raise InputError(f"{sheet}: any of {listed(found)} could be the time. Choose with --time.")
    if found or layout.is_conditions or (layout.has_step and not layout.time):
        return found[0] if found else None
    # What is headed as a time must not pass for a dose.
    headed = [e for e in columns if headings.time_likeness(e.heading) and not e.part]
    if layout.at is not None and all(is_blank(cell) for e in headed for cell in e.cells):
        return None
    if layout.time:
        raise unknown_name("column", layout.time, [each.heading for each in columns], sheet.name)
    for column in headed:
        row = next((i for i, cell in enumerate(column.cells) if not is_blank(cell)), 0)
        raise column.fault(row, f", which is no time. {HOW_TO_WRITE_A_TIME}")
    raise InputError(
        f"{sheet}: which of {listed(columns)} is the time? Name it with --time. If there is "
        "none, give the time between rows as --time-step, or that of all rows as --at TIME or "
        "--at steady."
    )


def find_experiment(columns: list[Column], layout: TableLayout) -> list[Column]:
    if list(layout.experiment) == ["none"]:
        for each in (e for e in columns if part_of(e) == "experiment" and not e.holds_numbers):
            each.mark_read()  # The user has set these names aside.
        return []
    given = [[each for each in columns if is_called(each.heading, n)] for n in layout.experiment]
    if given and all(given):
        return [each[0] for each in given]
    if given and not layout.is_conditions:
        missing, known = layout.experiment[given.index([])], [each.heading for each in columns]
        raise unknown_name("column", missing, known, columns[0].sheet.name if columns else "")
    found = [e for e in columns if part_of(e) == "experiment" and not layout.asks_for(e.heading)]
    found = [each for each in found if each.heading.lower() == "experiment"] or found
    if len(found) > 1:
        raise InputError(
            f"{found[0].sheet}: any of {listed(found)} could name the experiment. Choose one or "
            "several with --experiment."
        )
    if found and not layout.experiment and found[0].heading.lower() != "experiment":
        # A name for each sample is no name of an experiment.
        names = found[0].names()
        return [] if not layout.is_conditions and len(set(names)) == len(names) > 1 else found
    return found


def tells_runs_apart(column: Column, layout: TableLayout) -> bool:
    """Times start anew for each replicate or quantity. A name for each sample tells nothing."""
    part = part_of(column, layout.renamed(column.heading))
    if part not in ("experiment", "replicate", "quantity"):
        return False
    return column.part == "replicate" or len(set(column.cells)) < len(column.cells)


def find_values(columns: list[Column], layout: TableLayout) -> tuple[list[Column], list[Column]]:
    """Those of numbers, and those of text. Notes, labels and running numbers are neither."""
    values, texts = list[Column](), list[Column]()
    for column in columns:
        part, is_empty = part_of(column), all(map(is_blank, column.cells))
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


def find_doses(
    values: list[Column], keys: list[tuple[str, float]], is_untimed: bool, is_wide: bool
) -> list[Column]:
    """The first column of a dose-response table, or all that come before replicates side by side.

    `keys` are the experiment and time of each row.
    """
    own = [each for each in values if not (kind_of(each) or headings.is_action(each.heading))]
    counts = Counter((each.group, each.heading) for each in own)
    single = list(itertools.takewhile(lambda each: counts[each.group, each.heading] == 1, own))
    if not (single and own[1:]) or own[0].kinds:
        return []
    if not is_untimed and (is_wide or not _steps_through_doses(own[0], keys)):
        return []
    if is_wide or len(single) == len(own):
        return single[:1]
    return [each for each in single if each.group == own[0].group]


def _steps_through_doses(column: Column, keys: list[tuple[str, float]]) -> bool:
    """It differs at steady state, or goes through the same values at each time."""
    if len(set(keys)) == len(keys):
        return False
    levels = defaultdict[tuple[str, float], set[str]](set)
    for key, cell in zip(keys, column.cells, strict=True):
        if is_numeric(cell) and not np.isnan(key[1]):
            levels[key].add(label(cell))
    times = [time for (_, time), each in levels.items() if len(each) > 1]
    sets = {(experiment, frozenset(each)) for (experiment, _), each in levels.items()}
    return np.inf in times or (bool(times) and len(sets) == len(dict(sets)))


def listed(columns: Sequence[Column]) -> str:
    return some((f"'{each.heading}'" for each in columns), 12)
