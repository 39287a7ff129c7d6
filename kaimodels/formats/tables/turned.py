"""Tables whose times run along the header, with a row for each series."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from kaimodels.errors import InputError, warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import (
    Cell,
    Column,
    Row,
    Sheet,
    check_size,
    continued,
    is_numeric,
    label,
)
from kaimodels.formats.tables.samples import (
    DAY,
    Sample,
    readings,
    sorted_tags,
    statistics,
    tagged,
    without_copy_numbers,
)
from kaimodels.formats.tables.times import is_time, is_value, states_unit


@dataclass(frozen=True)
class _Header:
    row: Row
    start: int
    """The column of the first time."""
    samples: list[Sample]

    @property
    def corner(self) -> str:
        return _side(self.row, self.start)


def _side(row: Row, start: int) -> str:
    """What a row of the header says before its first time."""
    return " ".join(dict.fromkeys(filter(None, map(label, row.cells[:start]))))


def with_time_in_corner(
    sheet: Sheet, names_time: Callable[[str], bool], header: tuple[int, int] | None, most: int
) -> Sheet:
    """A heading that spans the times of the next row, or of the `header`, is put beside them."""
    rows, (first, last) = sheet.rows, header or (0, most)
    for index, above in enumerate(itertools.takewhile(lambda each: each.line < last, rows)):
        # Such a heading ends its row, which spares asking of every cell of data.
        if not names_time(label(heading := above.cells[-1])):
            continue
        start = next(i for i, e in enumerate(above.cells) if names_time(label(e)))
        if len({*above.cells[start:]} - {""}) > 1:
            continue
        side = above.cells[:start] or [""]
        # From the first column, it may be a mere title.
        if not (start or headings.time_unit(label(heading))):
            continue
        start = len(side)
        below = rows[index + 1 : index + 1 + (last - above.line if above.line >= first > 0 else 1)]
        for row in (e for e in below if first <= e.line <= last and len(e.cells) > start + 1):
            pairs = zip(side, row.cells, strict=False)
            # The names of rows have one heading, in either row.
            is_side = all(len({*e} - {""}) < 2 and not names_time(label(e[1])) for e in pairs)
            are_times = all(is_time(each) or each == "" for each in row.cells[start:])
            if is_side and are_times and not is_value(row.cells[0]):
                sheet.read_lines.add(above.line)
                cells = [heading, *[""] * (start - 1), *row.cells[start:]]
                kept = [Row(e.line, cells) if e is row else e for e in rows if e is not above]
                return replace(sheet, rows=kept)
    return sheet


def turned_columns(
    sheet: Sheet,
    candidates: range,
    names_time: Callable[[str], bool],
    *,
    is_given: bool,
    guesses: bool,
    counts_steps: bool,
) -> list[Column]:
    """A column for each row of the first such table, if one has its header among the `candidates`.

    If those rows are given by the user, one has the times, and the others name experiments.
    With `guesses`, times that speak for themselves need no corner that `names_time`.
    """
    rows = sheet.rows
    indices = [i for i in (candidates[::-1] if is_given else candidates) if i + 1 < len(rows)]
    # A row of an instrument's settings may hold times too, so one that is headed so goes first.
    indices.sort(key=lambda i: not any(headings.says_time(label(e)) for e in rows[i].cells[:3]))
    for index in indices:
        if not (found := _header(sheet, rows[index], below := rows[index + 1])):
            continue
        is_named, is_first = names_time(found.corner), is_given or not index
        if is_named or (guesses and _are_surely_times(found, below, is_first, counts_steps)):
            if not is_given and _has_days_above_times(sheet, found, rows[index + 1 : index + 3]):
                both = range(index, index + 2)
                return turned_columns(
                    sheet, both, names_time, is_given=True, guesses=True, counts_steps=counts_steps
                )
            # A corner that is merged downwards joins the rows of a header.
            near = range(max(index - 1, 0), index + 2)
            own = (
                candidates
                if is_given
                else [
                    i for i in near if i == index or rows[i].cells[0] == rows[index].cells[0] != ""
                ]
            )
            above, body = [rows[i] for i in own if i != index], list(_body(rows[own[-1] :], found))
            return _columns(sheet, found, found.corner if is_named else "time", above, body)
    return []


def _header(sheet: Sheet, row: Row, below: Row) -> _Header | None:
    """A few headings among the times that are none stay as they are, to be refused by name."""
    if len(below.cells) == len(row.cells) + 1 and sheet.delimiter and not is_time(below.cells[0]):
        # R writes no heading above the names of rows.
        shifted = _header(sheet, Row(row.line, ["", *row.cells]), Row(0, []))
        if shifted and shifted.start == 1:
            return shifted
    if is_numeric(row.cells[0]):
        return None
    varying = (
        each for each in readings(row.cells) if not each[0] and len({e.time for e in each if e}) > 1
    )
    best = max(varying, key=lambda each: sum(map(bool, each)), default=[])
    for i, cell in enumerate(row.cells[1 : len(best)], 1):
        # As in ZT0, SEM, ZT4, SEM
        if (before := best[i - 1]) and not best[i] and headings.error_kind(label(cell)):
            best[i] = Sample(
                before.time, [label(cell), *(e for e in before.tags if not headings.error_kind(e))]
            )
    if not (held := [i for i, each in enumerate(best) if each]):
        return None
    # A time may head the empty cells after it, as a merged cell does.
    has_gaps = "" in row.cells[held[0] : held[-1]] and held[-1] + 1 == len(row.cells)
    span = range(held[0], max(held[-1] + 1, len(below.cells) if has_gaps else 0))
    if len(held) < 0.75 * sum(row.at(i) != "" for i in span):
        return None
    return _Header(
        row, held[0], [(best[i] if i < len(best) else None) or Sample(row.at(i), []) for i in span]
    )


def _has_days_above_times(sheet: Sheet, upper: _Header, rows: list[Row]) -> bool:
    """Whether the first of the `rows` has times within days. Within other times, it is refused."""
    lower = _header(sheet, *rows) if rows[1:] else None
    if not lower:
        return False
    is_stated = headings.time_likeness(lower.corner) or states_unit(lower.samples[-1].time)
    if not (is_stated or _are_surely_times(lower, rows[1], False, False)):
        return False
    coarse = continued(upper.row.at(lower.start + i) for i in range(len(lower.samples)))
    fine = [label(each.time) for each in lower.samples]
    if len(set(zip(coarse, fine, strict=True))) == len(set(coarse)):
        return False
    if is_stated and all(re.fullmatch(DAY, each) for each in coarse):
        return True
    first, second = upper.row.line, lower.row.line
    raise InputError(
        f"{sheet}: rows {first} and {second} may both hold times, as '{coarse[0]}' and "
        f"'{fine[0]}'. Give --header {first} --experiment none for the first, or --header "
        f"{first}-{second} for the second, with the first naming days or experiments."
    )


def _are_surely_times(header: _Header, below: Row, is_first: bool, counts_steps: bool) -> bool:
    """They have units; or they head rows of names, and do not just count from 1."""
    times = [each.time for each in header.samples if is_time(each.time)]
    if all(states_unit(each) or label(each) == "0" for each in times):
        return not counts_steps
    numbers, has_names = list(dict.fromkeys(map(label, times))), not is_numeric(below.cells[0])
    if numbers == [str(n + 1) for n in range(len(numbers))] and not counts_steps:
        return False
    if headings.part(header.corner) in ("experiment", "quantity", "feature"):
        return has_names or not counts_steps
    is_labelled = times[0] != header.row.cells[header.start]
    return has_names and (is_labelled or (is_first and not header.corner))


def _body(rows: list[Row], header: _Header) -> Iterator[Row]:
    """Down to the header or the title of another table. An empty well is neither."""
    for above, row in itertools.pairwise(rows):
        is_title = len(row.cells) == 1 and row.line > above.line + 1
        is_again = row.cells[: header.start + 2] == header.row.cells[: header.start + 2]
        if is_title or is_again or (header.corner and label(row.cells[0]) == header.corner):
            return
        yield row


def _columns(
    sheet: Sheet, header: _Header, heading: str, above: list[Row], body: list[Row]
) -> list[Column]:
    start, samples = header.start, without_copy_numbers(header.samples)
    if samples is not header.samples:
        copy = next(i for i, each in enumerate(samples) if each.time != header.samples[i].time)
        warn(
            f"{sheet}: '{label(header.row.cells[start + copy])}' and its like are read as "
            f"replicates at {samples[copy].time}."
        )
    check_size(sheet.name, cells=len(body) * len(samples))
    lines = list(range(start + 1, start + len(samples) + 1))
    sheet.read_lines.update(each.line for each in (*above, header.row))

    def column(row: Row, name: str, cells: list[Any] | None = None, part: str = "") -> Column:
        cells = cells or [row.at(i - 1) for i in lines]
        return Column(sheet, name, cells, lines, row.line - 1, turned=True, part=part)

    # Under a row that tells replicates or groups apart, an empty heading continues the time.
    for i in range(1, len(samples) if above else 0):
        samples[i] = samples[i - 1] if samples[i].time == "" else samples[i]
    for row in reversed(above):
        side = _side(row, start)
        side = "" if side in (header.corner, heading) else side
        pairs = zip(column(row, "").names(), samples, strict=True)
        samples = [Sample(each.time, [tagged(name, side), *each.tags]) for name, each in pairs]
    columns = [column(header.row, heading, [each.time for each in samples], "time")]
    tags = sorted_tags(samples, sheet.name)
    columns += [column(header.row, name, cells, name) for name, cells in tags.items()]
    errors, width = statistics(samples), start
    have_repeats = len({each.time for each in samples}) < len(samples)
    # After the name of a gene come its annotations.
    if headings.part(label(header.row.cells[0])) == "feature":
        width = 1 if len({row.cells[0] for row in body}) == len(body) else start
    for row in body:
        own = column(row, name := _name(sheet, row, width))
        is_label = name.lower() in ("experiment", "day", "days")
        # Below repeated times, a row may only tell the samples apart; but run is also a gene.
        if have_repeats and name.lower() != "run" and headings.part(name) == "experiment":
            is_label |= own.holds_whole_numbers
        elif have_repeats and row is body[0] and body[1:]:
            if _names_replicates(own, samples):
                own.mark_read()
                columns.append(replace(own, heading="replicate", part="replicate"))
                continue
            name = name or ("" if own.holds_numbers else f"row {row.line}")
        if own.holds_numbers and not is_label:
            is_counter = headings.part(name) == "counter" and own.is_running_number
            own = replace(own, part="counter" if is_counter else "series")
        for kind in sorted(set(errors)):
            cells = [c if e == kind else "" for c, e in zip(own.cells, errors, strict=True)]
            columns.append(
                replace(own, heading=f"{name} {kind}".strip(), cells=cells, kinds=errors)
            )
    return columns


def _names_replicates(row: Column, samples: list[Sample]) -> bool:
    """It has no name of its own, and counts the samples at each time, or has labels like rep2."""
    is_named = row.heading and headings.part(row.heading) not in ("feature", "quantity")
    if is_named or len(set(row.cells)) == 1:
        return False
    if row.holds_numbers:
        seen = defaultdict[Cell, Iterator[int]](lambda: itertools.count(1))
        return row.names() == [str(next(seen[each.time])) for each in samples]
    named = [Sample(each.time, [name]) for each, name in zip(samples, row.names(), strict=True)]
    return not any(statistics(named)) and list(sorted_tags(named, row.sheet.name)) == ["replicate"]


def _name(sheet: Sheet, row: Row, width: int) -> str:
    """The first cells of the row, but for fractions, which are measurements of some kind."""
    parts = []
    for i, text in enumerate(map(label, row.cells[:width])):
        if not i or text.isdigit() or not is_numeric(text):
            sheet.read_cells[i].add(row.line)
            parts.append(text)
    return " ".join(dict.fromkeys(filter(None, parts)))
