"""Tables whose times run along the header, perhaps with replicates: ``ZT4_rep2``, ``WT_4h``."""

import itertools
import re
import string
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from kaimodels.errors import warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import (
    Cell,
    Column,
    Row,
    Sheet,
    check_size,
    is_numeric,
    label,
)
from kaimodels.formats.tables.times import SCALE, UNIT, is_time, states_unit

_NUMBER = r"\d+(?:\.\d+)?"
# The likeliest first, as the 5min of ZT4_5min is a treatment. Each gives a time's cell.
_LABELS = {
    rf"({SCALE})[_ ]?({_NUMBER})h?": "{0}{1}",
    rf"[tT]?(-?{_NUMBER})[_ ]?({UNIT})": "{0} {1}",
    rf"(?i:(hr|hours?|min|day))[_ ]?({_NUMBER})": "{1} {0}",
    rf"(?i:t|tp|time)[_ =]*({_NUMBER})": "{0}",
    rf"(?<!.)({_NUMBER})(?=_)": "{0}",
}
_REPLICATE = re.compile(r"(?i:(?:bio|tech)?(?:r|rep|repl|replicate|br|tr|n)\d+|\d+)")
_MOST_ROWS_ABOVE = 300
_DAY = re.compile(r"(?i:day)(\d+)")


@dataclass(frozen=True)
class _Header:
    row: Row
    start: int
    """The column of the first time."""
    times: list[Cell]
    tags: list[list[str]]
    """The other words of each heading."""

    @property
    def corner(self) -> str:
        return " ".join(dict.fromkeys(filter(None, map(label, self.row.cells[: self.start]))))


def turned_columns(
    sheet: Sheet,
    header: tuple[int, int] | None,
    names_time: Callable[[str], bool],
    *,
    guesses: bool,
    counts_steps: bool,
) -> list[Column]:
    """A column for each row of the first such table, if there is one.

    With `guesses`, times that speak for themselves need no corner that `names_time`.
    """
    pairs = list(enumerate(itertools.pairwise(sheet.rows)))
    pairs = [e for e in pairs if e[1][0].line == header[1]] if header else pairs[:_MOST_ROWS_ABOVE]
    # A row of an instrument's settings may hold times too, so one that is headed so goes first.
    pairs.sort(key=lambda each: not any(map(names_time, map(label, each[1][0].cells[:3]))))
    for index, (row, below) in pairs:
        if not (found := _header(sheet, row, below)):
            continue
        is_named, is_first = names_time(found.corner), bool(header) or not index
        if is_named or (guesses and _are_surely_times(found, below, is_first, counts_steps)):
            body = list(_body(sheet.rows[index:], found))
            above = [e for e in sheet.rows[:index] if header and e.line >= header[0]]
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
    readings = ([read(each) for each in row.cells] for read in _READERS)
    varying = (parts for parts in readings if not parts[0] and len({e[0] for e in parts if e}) > 1)
    parts = max(varying, key=lambda parts: sum(map(bool, parts)), default=[])
    held = [i for i, each in enumerate(parts) if each]
    if not held:
        return None
    span = range(held[0], held[-1] + 1)
    if len(held) < 0.75 * sum(row.cells[i] != "" for i in span):
        return None
    times, tags = zip(*(parts[i] or (row.cells[i], []) for i in span), strict=True)
    return _Header(row, held[0], list(times), list(tags))


def _plain(cell: Cell) -> tuple[Cell, list[str]] | None:
    return (cell, []) if is_time(cell) else None


def _labelled(pattern: str, time: str) -> Callable[[Cell], tuple[Cell, list[str]] | None]:
    whole = re.compile(
        rf"(?P<before>.*?[-_ .])??(?:{pattern})(?P<after>[-_ .(].*|[a-cA-C]|[rR](?:ep)?\d+)?"
    )

    def read(cell: Cell) -> tuple[Cell, list[str]] | None:
        if not (found := whole.fullmatch(label(cell))):
            return None
        rest = f"{found['before'] or ''} {found['after'] or ''}"
        rest = re.sub(r"(?i)(?<![a-z])(rep|replicate|day)[-_ .](?=\d)", r"\1", rest)
        return time.format(*found.groups()[1:-1]), re.findall(r"[^-_\s().][^-_\s()]*", rest)

    return read


_READERS = [_plain, *(_labelled(*each) for each in _LABELS.items())]


def _are_surely_times(header: _Header, below: Row, is_first: bool, counts_steps: bool) -> bool:
    """They have units; or they head rows of names, and do not just count from 1."""
    times = list(filter(is_time, header.times))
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
    start, count = header.start, len(header.times)
    check_size(sheet.name, cells=len(body) * count)
    lines = list(range(start + 1, start + count + 1))
    sheet.read_lines.update(each.line for each in (*above, header.row))

    def column(line: int, name: str, cells: list[Any], part: str = "") -> Column:
        return Column(sheet, name, cells, lines, line - 1, turned=True, part=part)

    times, tags = _without_copy_numbers(sheet, header)
    for row in above:
        spanning = column(row.line, "", [row.at(i - 1) for i in lines]).names()
        tags = [[each, *own] for each, own in zip(spanning, tags, strict=True)]
    errors = [next((e for e in own if headings.error_kind(e)), "") for own in tags]
    if {each.lower() for each in errors} <= {"", "n"}:
        errors = [""] * count
    columns = [column(header.row.line, heading, times, "time")]
    columns += [
        column(header.row.line, k, cells, k) for k, cells in _sorted_tags(tags, errors).items()
    ]
    for row in body:
        # A fraction beside a name is a measurement of some kind.
        parts = {i: label(e) for i, e in enumerate(row.cells[:start])}
        parts = {i: e for i, e in parts.items() if not i or e.isdigit() or not is_numeric(e)}
        name = " ".join(dict.fromkeys(filter(None, parts.values())))
        for i in parts:
            sheet.read_cells[i].add(row.line)
        own = column(row.line, name, [row.at(i - 1) for i in lines])
        if own.holds_numbers and name.lower() not in ("experiment", "day", "days"):
            is_counter = headings.part(name) == "counter" and own.is_running_number
            own = replace(own, part="counter" if is_counter else "series")
        for kind in dict.fromkeys(sorted(errors)):
            cells = [c if e == kind else "" for c, e in zip(own.cells, errors, strict=True)]
            columns.append(replace(own, heading=f"{name} {kind}".strip(), cells=cells))
    return columns


def _without_copy_numbers(sheet: Sheet, header: _Header) -> tuple[list[Cell], list[list[str]]]:
    """R and pandas tell equal headings apart as ZT4, ZT4.1 and ZT4.2."""
    found = [re.fullmatch(r"(\D*\d+)(?:\.([1-8]))?", label(each)) for each in header.times]
    copies: dict[str, set[int]] = {}
    for each in filter(None, found):
        copies.setdefault(each[1], set()).update([int(each[2])] if each[2] else [])
    first, *others = copies.values() or [set()]
    are_copies = bool(first and others) and first == set(range(1, len(first) + 1))
    if not (all(found) and are_copies and all(each == first for each in others)):
        return header.times, header.tags
    times = [each[1] for each in found if each]
    example = next(each for each in found if each and each[2])
    warn(f"{sheet}: '{example[0]}' and its like are read as replicates at {example[1]}.")
    return list(times), [[*t, e[2] or ""] for t, e in zip(header.tags, found, strict=True) if e]


def _sorted_tags(tags: list[list[str]], errors: list[str]) -> dict[str, list[str]]:
    """The day, the experiment, and what tells replicates apart, for each heading.

    A word that only one heading has is the name of a sample. A, B, C are replicates, but F, M not.
    """
    counts = Counter(itertools.chain.from_iterable(map(set, tags)))
    alphabet = set(itertools.takewhile(counts.__contains__, string.ascii_uppercase))
    alphabet |= set(itertools.takewhile(counts.__contains__, string.ascii_lowercase))

    def part(word: str) -> str:
        if _DAY.fullmatch(word):
            return "day"
        is_statistic = any(errors) and (word in errors or word.lower() == "mean")
        is_replicate = (
            counts[word] == 1 or word in alphabet or _REPLICATE.fullmatch(word) or is_statistic
        )
        return "replicate" if is_replicate else "experiment"

    found = {
        name: [" ".join(each for each in own if part(each) == name) for own in tags]
        for name in ("day", "experiment", "replicate")
    }
    return {name: cells for name, cells in found.items() if any(cells)}
