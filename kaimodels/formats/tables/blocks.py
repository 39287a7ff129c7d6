"""Where in a sheet the table of data is: below which header, and how far down."""

import bisect
import functools
import itertools
import re

from kaimodels.errors import InputError, warn
from kaimodels.formats.tables import headings
from kaimodels.formats.tables.cells import (
    Column,
    Row,
    Sheet,
    check_size,
    is_blank,
    is_numeric,
    label,
    letters,
    shortened,
)
from kaimodels.formats.tables.times import is_steady, is_time, is_value, states_unit
from kaimodels.formats.tables.turned import turned_columns, with_time_in_corner
from kaimodels.model.units import looks_like_unit, time_symbol

NO_HEADER = (0, 0)
# Units and a lost sample may lie between a header and its first time.
_ROWS_TO_A_TIME = 3
_MOST_ROWS_ABOVE = 300


def find_columns(
    sheet: Sheet,
    header: tuple[int, int] | None,
    time: str | None,
    *,
    needs_time: bool = True,
    has_step: bool = False,
    has_at: bool = False,
) -> list[Column]:
    """`header` is the first and last line of the headings, and `time` one of them, if known."""
    if not sheet.rows:
        raise InputError(f"{sheet} is empty.")
    guesses, needs_time = needs_time and not time, needs_time and (bool(time) or not has_step)
    needs_time &= not has_at
    if header == NO_HEADER:
        return _lettered(sheet, time, needs_time)
    names_time = functools.partial(_names_time, time=time)
    sheet = with_time_in_corner(sheet, names_time, header, _MOST_ROWS_ABOVE)
    starts = _headers(sheet.rows, time)
    columns = turned_columns(
        sheet,
        _rows_of_turned_header(sheet, header, starts),
        names_time,
        is_given=bool(header),
        guesses=guesses,
        counts_steps=has_step,
    )
    columns = columns or _upright(sheet, header, starts, time, needs_time)
    # Comments above the header are a title, and so is text there with one cell in each row.
    top = min(sheet.read_lines)
    above = [row for row in sheet.rows if row.line < top]
    if all(len(row.filled) == 1 and not is_value(row.filled[0]) for row in above):
        sheet.read_lines.update(row.line for row in above)
    prose = (e for e in sheet.comments if len(e.filled) == 1 or not re.match(r"#\w", e.cells[0]))
    sheet.read_lines.update(row.line for row in prose if row.line < top)
    return columns


def _rows_of_turned_header(
    sheet: Sheet, header: tuple[int, int] | None, starts: list[int]
) -> range:
    """None if times run down a column; but a row of numbers may be that of a gene named h."""
    end = len(sheet.rows)
    if starts and not _heads_names(sheet, starts[0]):
        end = starts[0] if any(map(is_numeric, sheet.rows[starts[0]].cells)) else 0
    lines = [row.line for row in sheet.rows[:end]]
    if not header:
        return range(min(end, _MOST_ROWS_ABOVE))
    return range(
        bisect.bisect_left(lines, header[0]),
        bisect.bisect(lines, header[1]) if header[1] in lines else 0,
    )


def _upright(
    sheet: Sheet,
    header: tuple[int, int] | None,
    starts: list[int],
    time: str | None,
    needs_time: bool,
) -> list[Column]:
    rows = sheet.rows
    if header:
        above = [row for row in rows if header[0] <= row.line <= header[1]]
        if not above:
            raise InputError(f"{sheet}: row {header[0]}, given as --header, is empty.")
        first = rows.index(above[-1])
    else:
        first = starts[0] if starts else _above_numbers(sheet, time, needs_time)
        above = _spanning(rows, first) + [rows[first]]  # noqa: RUF005
    later = [each for each in starts if each > first]
    if later and not header:
        if not _is_continued(rows, starts):
            raise InputError(
                f"{sheet} holds {len(starts)} tables, headed in rows "
                f"{', '.join(_titled(rows, each) for each in starts[:8])}. "
                "Choose one with --header."
            )
        sheet.read_lines.update(rows[each].line for each in later)
        rows, later = [row for i, row in enumerate(rows) if i not in later], []
    body = _without_footer(rows[first + 1 : later[0] if later else None])
    units = Row(0, [])
    if above[1:] and (
        _holds_units(above[-1], above[-2]) or (not header and _annotates(*above[::-1]))
    ):
        units = above.pop()
    elif body and _holds_units(body[0], above[-1]):
        units = body.pop(0)
    if not body:
        raise InputError(f"{sheet} has no rows below its header in row {above[-1].line}.")
    sheet.read_lines.update(row.line for row in (*above, units) if row.cells)
    above[-1] = _with_row_names(sheet, above[-1], body)
    return _columns(sheet, above, units, body)


def _lettered(sheet: Sheet, time: str | None, needs_time: bool) -> list[Column]:
    """Columns are named as in a spreadsheet, and the first is the time unless another is."""
    names = [letters(i) for i in range(max(len(row.cells) for row in sheet.rows))]
    if needs_time and not time:
        names[0] = "time"
    return _columns(sheet, [Row(0, names)], Row(0, []), sheet.rows)


def _names_time(cell: object, time: str | None) -> bool:
    if not isinstance(cell, str):
        return False
    if time is None:
        return bool(headings.time_likeness(cell))
    return headings.is_called(label(cell), time)


def _headers(rows: list[Row], time: str | None) -> list[int]:
    """The rows with a heading of time, below which times follow."""
    found: list[int] = []
    for index, row in enumerate(rows):
        named = [i for i, e in enumerate(row.cells) if _is_word(e) and _names_time(e, time)]
        if not named or is_numeric(row.cells[0]) or len(row.filled) < 2:
            continue
        if found and _holds_units(row, rows[index - 1]):
            continue
        below = rows[index + 1 : index + 1 + _ROWS_TO_A_TIME]
        if below and _holds_units(below[0], row):
            del below[0]
        samples = itertools.takewhile(lambda each: _has_values(each) or _is_lost(each), below)
        cells = [each.at(i) for each in samples for i in named]
        # Below a row of times, "steady" is the name of a series.
        if any(map(is_time, cells)) or (any(map(is_steady, cells)) and not _has_values(row)):
            found.append(index)
    # A remark such as "lost time" in a row of data heads nothing.
    return found[:1] + [
        each
        for each in found[1:]
        if rows[each].cells == rows[found[0]].cells or not any(map(is_numeric, rows[each].cells))
    ]


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and not cell.lstrip("-").replace(".", "").isdigit()


def _heads_names(sheet: Sheet, header: int) -> bool:
    """With times both ways, those down the side may be names such as CT1, or numbers of wells."""
    row, side = sheet.rows[header], [label(e.cells[0]) for e in sheet.rows[header + 1 :]]
    along = [label(each) for each in row.cells[1:]]
    if len(along) < 2 or not all(map(is_time, row.cells[1:])) or along[0] == "1":
        return False
    if side == [str(n + 1) for n in range(len(side))]:
        warn(
            f"{sheet}: the times are taken to run down column A. If they run along row "
            f"{row.line}, write 'sample' in place of '{label(row.cells[0])}'."
        )
    return all(re.fullmatch(rf"\D+{n}", each) for n, each in enumerate(side, 1))


def _has_values(row: Row) -> bool:
    return any(map(is_value, row.cells))


def _above_numbers(sheet: Sheet, time: str | None, needs_time: bool) -> int:
    """The header, where none has times below it. A row that names a time is the likeliest."""
    rows = sheet.rows
    for index, (row, below) in enumerate(itertools.pairwise(rows[:_MOST_ROWS_ABOVE])):
        is_alike = len(row.filled) > 1 and _has_values(below) and not _has_values(row)
        if is_alike and any(_names_time(each, time) for each in row.cells):
            return index
    first = next((i for i, row in enumerate(rows) if _is_data(row, needs_time)), None)
    while first and first > 1 and _is_lost(rows[first - 1]):
        first -= 1
    if first is None and len(rows) == 1:
        raise InputError(f"{sheet} has no rows below its header in row {rows[0].line}.")
    if first is None:
        cells = shortened(" | ".join(map(label, rows[-1].cells)))
        raise InputError(
            f"{sheet} holds no rows of a time and numbers: row {rows[-1].line} is '{cells}'. Name "
            "the column of times with --time; if there is none, give --time-step or --at."
        )
    if first == 0:
        raise InputError(
            f"{sheet} has no header above row {rows[0].line}, which begins with "
            f"'{label(rows[0].filled[0])}'. If that row is the header, give --header "
            f"{rows[0].line}, and --time if its first cell heads times along it. If there is no "
            "header, give --header none."
        )
    return first - 1 - (first > 1 and _holds_units(rows[first - 1], rows[first - 2]))


def _is_data(row: Row, needs_time: bool) -> bool:
    return sum(map(is_value, row.cells)) > needs_time


def _spanning(rows: list[Row], header: int) -> list[Row]:
    """The row just above, if it tells apart headings that repeat, or has that of the time."""
    own, above = rows[header], rows[header - 1]
    if not (header and above.line == own.line - 1 and len(above.filled) > 1):
        return []
    has_time = own.cells[0] in ("", above.cells[0]) and _names_time(above.cells[0], None)
    return [above] if has_time or len(set(own.filled)) < len(own.filled) else []


def _without_footer(body: list[Row]) -> list[Row]:
    """An instrument ends its table with a blank row, and labels such as ``End Time:``."""
    for index, (above, row) in enumerate(itertools.pairwise(body), 1):
        if row.line > above.line + 1 and label(row.cells[0]).endswith(":"):
            has_more = any(is_value(each.cells[0]) for each in body[index:])
            return body[:index] if is_value(body[0].cells[0]) and not has_more else body
    return body


def _with_row_names(sheet: Sheet, header: Row, body: list[Row]) -> Row:
    """R writes no heading above the numbers of rows, and no delimiter in its place."""
    if sheet.delimiter not in ("\t", " ") or header.line in sheet.trailing:
        return header
    width = len(header.cells) + 1
    if any(row.cells[0] != str(n) or len(row.cells) != width for n, row in enumerate(body, 1)):
        return header
    warn(f"{sheet}: the header is a cell short, so the first column is taken to number the rows.")
    return Row(header.line, ["", *header.cells])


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
    if _has_values(row) or _is_lost(row):
        return False
    units = [each.strip("()[]") for each in row.cells]
    return all(headings.is_unit(each) or is_blank(each) for each in units) or any(
        each.lower() in headings.HOURS and _names_time(header.at(i), None)
        for i, each in enumerate(units)
    )


def _annotates(row: Row, header: Row) -> bool:
    """Words such as ng/ml or n=3, under headings that tell their columns apart by themselves."""
    is_whole = len(set(header.filled)) == len(header.cells) >= len(row.cells)
    is_name = len(set(row.filled)) < len(row.filled) and not looks_like_unit(label(row.cells[-1]))
    return is_whole and row.cells[0] == "" and not (is_name or _has_values(row))


def _is_lost(row: Row) -> bool:
    return all(map(is_blank, row.cells))


def _columns(sheet: Sheet, above: list[Row], units: Row, body: list[Row]) -> list[Column]:
    width = max(len(row.cells) for row in above)
    beyond = {i for row in body for i in range(width, len(row.cells)) if is_numeric(row.cells[i])}
    check_size(sheet.name, cells=(width + len(beyond)) * len(body))
    if sheet.delimiter in (",", " "):
        _refuse_split_cells(sheet, above, body, width)
    columns, lines, spans = [], [row.line for row in body], [""] * (len(above) - 1)
    # Where a heading is written out over each of its columns, an empty cell is not part of it.
    are_full = [any(a == b != "" for a, b in itertools.pairwise(row.cells)) for row in above]
    for i in (*range(width), *sorted(beyond)):
        spans = [
            label(row.at(i)) or ("" if is_full else span)
            for row, span, is_full in zip(above, spans, are_full, strict=False)
        ]
        heading = label(above[-1].at(i))
        group = " ".join(dict.fromkeys(each for each in spans if each not in ("", heading)))
        if not heading:
            heading, group = " ".join(filter(None, (label(row.at(i)) for row in above))), ""
        unit = units.at(i).strip("()[]")
        unit = "%" if headings.parsed(unit).unit == "%" else unit
        if headings.is_unit(unit := time_symbol(unit) if headings.time_likeness(heading) else unit):
            heading += f" ({unit})"
        cells = [row.at(i) for row in body]
        if not (heading or i) and all(states_unit(each) for each in cells if each != ""):
            heading = "time" if not any(_names_time(e, None) for e in above[-1].cells) else ""
        if any(each != "" for each in cells) or (heading and not sheet.delimiter):
            columns.append(Column(sheet, heading, cells, lines, i, group))
    return columns


def _refuse_split_cells(sheet: Sheet, above: list[Row], body: list[Row], width: int) -> None:
    """Empty headings that were written out leave room for cells below them."""

    def written(row: Row) -> int:
        return len(row.cells) + sheet.trailing.get(row.line, 0)

    room = max(map(written, above))
    for row in (each for each in body if written(each) > room):
        if any(re.fullmatch(r"[-+\d.eE%]+", each) for each in row.cells[width:]):
            text = sheet.delimiter.join(row.cells)
            raise InputError(
                f"{sheet}: row {row.line} has {len(row.cells)} cells, and the header {width}: "
                f"'{shortened(text)}'. Head every column; if a comma is a "
                "decimal one, separate by semicolons."
            )
