"""Where in a sheet the table of data is: below which header, and how far down."""

import itertools
import re
from typing import Any

from kaimodels.errors import InputError
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import (
    Column,
    Row,
    Sheet,
    check_size,
    is_blank,
    is_numeric,
    label,
)
from kaimodels.formats.tables.times import is_time, states_unit
from kaimodels.model.units import time_symbol

# Units and a lost sample may lie between a header and its first time.
_ROWS_TO_A_TIME = 3


def find_columns(
    sheet: Sheet, header: tuple[int, int] | None, time: str | None, *, needs_time: bool = True
) -> list[Column]:
    """`header` is the first and last line of the headings, and `time` one of them, if known."""
    if not sheet.rows:
        raise InputError(f"{sheet.name} is empty.")
    rows, turned = sheet.rows, False
    starts = _headers(rows, time)
    if not starts and (across := _turned(sheet, header, time, needs_time)):
        rows, turned, starts, header = across, True, [0], None
    if header:
        above = [row for row in rows if header[0] <= row.line <= header[1]]
        if not above:
            raise InputError(f"{sheet.name}: row {header[0]}, given as --header, is empty.")
        first = rows.index(above[-1])
    else:
        first = starts[0] if starts else _above_numbers(sheet, needs_time)
        above = _spanning(rows, first) + [rows[first]]  # noqa: RUF005
    later = [each for each in starts if each > first]
    if later and not header:
        if not _is_continued(rows, starts):
            raise InputError(
                f"{sheet.name} holds {len(starts)} tables, headed in rows "
                f"{', '.join(_titled(rows, each) for each in starts[:8])}. "
                "Choose one with --header."
            )
        rows, later = [row for i, row in enumerate(rows) if i not in later], []
    body = rows[first + 1 : later[0] if later else None]
    units = Row(0, [])
    if len(above) > 1 and _holds_units(above[-1], above[-2]):
        units = above.pop()
    elif body and _holds_units(body[0], above[-1]):
        units = body.pop(0)
    if not body:
        raise InputError(f"{sheet.name} has no rows below its header in row {above[-1].line}.")
    return _columns(sheet, above, units, body, turned)


def _names_time(cell: object, time: str | None) -> bool:
    if not isinstance(cell, str):
        return False
    return bool(headings.time_likeness(cell)) if time is None else is_called(label(cell), time)


def is_called(heading: str, name: str) -> bool:
    """As written or without its unit, in any case."""
    return label(name).lower() in (heading.lower(), headings.parsed(heading).name.lower())


def _headers(rows: list[Row], time: str | None) -> list[int]:
    """The rows with a heading of time, below which times follow."""
    found: list[int] = []
    for index, row in enumerate(rows):
        if is_numeric(row.cells[0]) or len(row.filled) < 2:
            continue
        if found and _holds_units(row, rows[index - 1]):
            continue
        below = rows[index + 1 : index + 1 + _ROWS_TO_A_TIME]
        if below and _holds_units(below[0], row):
            del below[0]
        for i in (i for i, cell in enumerate(row.cells) if _names_time(cell, time)):
            if any(is_time(e.at(i)) for e in itertools.takewhile(_has_values, below)):
                found.append(index)
                break
    # A remark such as "lost time" in a row of data heads nothing.
    return found[:1] + [
        each
        for each in found[1:]
        if rows[each].cells == rows[found[0]].cells or not any(map(is_numeric, rows[each].cells))
    ]


def _has_values(row: Row) -> bool:
    return any(is_time(each) or is_numeric(each) for each in row.cells)


def _above_numbers(sheet: Sheet, needs_time: bool) -> int:
    first = next((i for i, row in enumerate(sheet.rows) if _is_data(row, needs_time)), None)
    if first is None:
        raise InputError(f"{sheet.name} holds no rows of numbers.")
    if first == 0:
        raise InputError(
            f"{sheet.name} has no header above row {sheet.rows[0].line}. Head the columns, one "
            "of them 'time'; if that row is the header, say so with --header."
        )
    return first - 1 - (first > 1 and _holds_units(sheet.rows[first - 1], sheet.rows[first - 2]))


def _is_data(row: Row, needs_time: bool) -> bool:
    return sum(is_numeric(each) or is_time(each) for each in row.cells) > needs_time


def _turned(
    sheet: Sheet, header: tuple[int, int] | None, time: str | None, needs_time: bool
) -> list[Row]:
    """A table whose times run along a row, with rows and columns exchanged."""
    for index, row in enumerate(sheet.rows):
        start = next((i for i, cell in enumerate(row.cells) if is_time(cell)), 0)
        times = [each for each in row.cells[start:] if each != ""]
        if not start or len(times) < 2 or not all(map(is_time, times)):
            continue
        corner = " ".join(filter(None, map(label, row.cells[:start])))
        if header and row.line != header[1]:
            continue
        if not _names_time(corner, time):
            if time or not (needs_time and _are_surely_times(times, corner)):
                continue
            corner = "time"
        below = list(itertools.takewhile(lambda e: len(e.cells) > 1, sheet.rows[index:]))
        check_size(sheet.name, cells=below[-1].line * len(row.cells))
        by_line, blank = {each.line: each for each in below}, Row(0, [])
        lines = [by_line.get(line + 1, blank) for line in range(below[-1].line)]
        names = [" ".join(filter(None, map(label, each.cells[:start]))) for each in lines]
        names[row.line - 1] = corner
        body = (Row(i + 1, [each.at(i) for each in lines]) for i in range(start, len(row.cells)))
        return [Row(start, names), *body]
    return []


def _are_surely_times(cells: list[Any], corner: str) -> bool:
    """They have units; or they head rows of experiments, and do not just count from 1."""
    if all(states_unit(each) or label(each)[:2] in ("0", "ZT", "CT") for each in cells):
        return True
    counts = [label(each) for each in cells] == [str(n + 1) for n in range(len(cells))]
    return headings.part(corner) == "experiment" and not counts


def _spanning(rows: list[Row], header: int) -> list[Row]:
    """The row just above, if headings repeat and it tells them apart."""
    own = rows[header].filled
    is_near = header > 0 and rows[header - 1].line == rows[header].line - 1
    if is_near and len(set(own)) < len(own) and len(rows[header - 1].filled) > 1:
        return [rows[header - 1]]
    return []


def _is_continued(rows: list[Row], starts: list[int]) -> bool:
    """Files joined end to end repeat their header, and name their experiments."""
    first = rows[starts[0]].cells
    named = any(headings.part(label(each)) == "experiment" for each in first)
    return named and all(rows[e].cells == first and len(rows[e - 1].filled) > 1 for e in starts[1:])


def _titled(rows: list[Row], index: int) -> str:
    title = rows[index - 1].filled if index else []
    return f"{rows[index].line}" + (f" ({label(title[0])})" if len(title) == 1 else "")


def _holds_units(row: Row, header: Row) -> bool:
    """Nothing but units; or words, among them a unit of time below the heading of time."""
    if _has_values(row):
        return False
    units = [each.strip("()[]") for each in row.cells]
    return all(headings.is_unit(each) or is_blank(each) for each in units) or any(
        each.lower() in headings.HOURS and _names_time(header.at(i), None)
        for i, each in enumerate(units)
    )


def _columns(
    sheet: Sheet, above: list[Row], units: Row, body: list[Row], turned: bool
) -> list[Column]:
    width = max(len(row.cells) for row in above)
    beyond = {i for row in body for i in range(width, len(row.cells)) if is_numeric(row.cells[i])}
    check_size(sheet.name, cells=(width + len(beyond)) * len(body))
    if sheet.delimiter in (",", " ") and not turned:
        _refuse_split_cells(sheet, above, body, width)
    columns, lines, spans = [], [row.line for row in body], [""] * (len(above) - 1)
    for i in (*range(width), *sorted(beyond)):
        spans = [label(row.at(i)) or span for row, span in zip(above, spans, strict=False)]
        heading, group = label(above[-1].at(i)), " ".join(filter(None, spans))
        if not heading:
            heading, group = " ".join(filter(None, (label(row.at(i)) for row in above))), ""
        unit = units.at(i).strip("()[]")
        if headings.is_unit(unit := time_symbol(unit) if headings.time_likeness(heading) else unit):
            heading += f" ({unit})"
        cells = [row.at(i) for row in body]
        if any(each != "" for each in cells) or (heading and not sheet.delimiter):
            columns.append(Column(sheet.name, heading, cells, lines, i, group, turned))
    return columns


def _refuse_split_cells(sheet: Sheet, above: list[Row], body: list[Row], width: int) -> None:
    """Empty headings that were written out leave room for cells below them."""

    def written(row: Row) -> int:
        return len(row.cells) + sheet.trailing.get(row.line, 0)

    room = max(map(written, above))
    for row in (each for each in body if written(each) > room):
        if any(re.fullmatch(r"[-+\d.eE%]+", each) for each in row.cells[width:]):
            raise InputError(
                f"{sheet.name}: row {row.line} has {len(row.cells)} cells, and the header {width}. "
                "Head every column; if a comma is a decimal one, separate by semicolons."
            )
