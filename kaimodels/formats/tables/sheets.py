"""The rows of a file, whether text or a workbook."""

import csv
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from kaimodels.errors import InputError
from kaimodels.formats.tables.cells import EVERY_SHEET, Row, Sheet, check_size, plain, trimmed
from kaimodels.formats.tables.headings import is_action
from kaimodels.formats.tables.times import is_value
from kaimodels.support.files import PathLike, as_path, note_input, read_text

Merit = Callable[[list[Row]], tuple[float, ...]]
_SAMPLE_LINES, _SAMPLE_CELLS = 200, 60
_COMMENT = re.compile(r" *#(?!(N/A|[A-Z/0]+[!?])(\W|$)).*")
_MARKUP = re.compile(r'```.*|"?sep=."?')


def count_values(rows: list[Row]) -> tuple[float, ...]:
    """A wrong delimiter may cut out numbers too, but leaves the right one inside cells."""
    counts = [sum(map(is_value, row.cells)) for row in rows]
    are_whole = (not any(map(_holds_a_delimiter, row.cells)) for row in rows)
    has_header = bool(rows) and len(rows[0].cells) > 1
    # A note or a name may hold a delimiter as well, so such a row still counts for something.
    return sum(
        n if w else min(n, 1) / 2 for n, w in zip(counts, are_whole, strict=True)
    ), has_header


def _holds_a_delimiter(cell: str) -> bool:
    return bool(re.search(r"[;\t|]|\d,(\S|$)|\S,\d", cell)) and not is_value(cell)


def read_sheet(
    path: PathLike,
    merit: Merit = count_values,
    delimiters: str = ";\t|, ",
) -> Sheet:
    """The only one of a file."""
    return read_sheets(path, None, "Save the one that you mean by itself.", merit, delimiters)[0]


def read_sheets(
    path: PathLike,
    sheet: str | None,
    if_several: str,
    merit: Merit = count_values,
    delimiters: str = ";\t|, ",
) -> list[Sheet]:
    """Text is split at the delimiter that gives rows of the highest `merit`."""
    note_input(source := as_path(path))
    try:
        with source.open("rb") as file:
            start = file.read(4)
        check_size(str(source), size=source.stat().st_size)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"Cannot read {source}: it is an old .xls file, or has a password. Save it as .xlsx "
            "without one, or as .csv."
        )
    if start == b"\x89HDF":
        raise InputError(f"{source} is no table. Open it with load_result, or save it as .csv.")
    if start == b"PK\x03\x04":
        from kaimodels.formats.tables.workbooks import read_workbook  # openpyxl is slow to load.

        return read_workbook(source, sheet, if_several)
    if sheet not in (None, EVERY_SHEET):
        raise InputError(f"{source} is text, and has no sheet '{sheet}'.")
    lines = _lines(source)
    kept = [each for each in lines[:_SAMPLE_LINES] if not re.match(r"\s*#\s", each)]
    delimiter = max(delimiters, key=lambda each: merit(_sample(kept, each)))
    gaps = re.compile(" +" if delimiter == " " else re.escape(delimiter))
    check_size(str(source), cells=sum(gaps.subn("", line)[1] + 1 for line in lines))
    ends = (
        line[len(line.rstrip(delimiter + " ")) :].count(delimiter.strip(" ") or ",")
        for line in lines
    )
    trailing = {line: count for line, count in enumerate(ends, 1) if count}
    is_comment = [bool(_COMMENT.fullmatch(each)) for each in lines]
    rows = _split(["" if c else e for e, c in zip(lines, is_comment, strict=True)], delimiter)
    comments = _split([e if c else "" for e, c in zip(lines, is_comment, strict=True)], delimiter)
    return [Sheet(str(source), rows, delimiter, trailing, comments)]


def with_names_like_comments(sheet: Sheet) -> Sheet:
    """``#1,0,0.3`` is a row where the first column holds names, unless 1 is among them."""
    firsts = {row.cells[0] for row in sheet.rows if any(map(is_value, row.cells[1:]))}
    named = {
        row.line: row
        for row in sheet.comments
        if re.fullmatch(r"#(\w.*| \d+)", row.cells[0]) and any(map(is_value, row.cells[1:]))
        if row.cells[0][1:].strip() not in firsts
    }
    if not named or any(map(is_value, firsts)):
        return sheet
    comments = [row for row in sheet.comments if row.line not in named]
    return replace(sheet, rows=sorted((*sheet.rows, *named.values())), comments=comments)


def _lines(path: Path) -> list[str]:
    """A comment that heads bare numbers, as NumPy and BioNetGen write, is made their header."""
    text = read_text(path).replace("\x1a", "")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"Cannot read {path}: it is neither text nor an .xlsx workbook.")
    check_size(str(path), cells=max(text.count("\n"), text.count("\r")))
    lines = re.split(r"\r*\n|\r", plain(text.rstrip("\0")))
    lines = ["" if _MARKUP.fullmatch(each.strip()) else each for each in lines]
    is_text = (each.strip() and not _COMMENT.fullmatch(each) for each in lines)
    first = next((i for i, each in enumerate(is_text) if each), 0)
    if first and re.fullmatch(r"[-+\d\s.,;eE]+", lines[first]):
        lines[first - 1] = re.sub(r"^#\d+", r'"\g<0>"', lines[first - 1]).lstrip("# ")
    return lines


def _sample(lines: list[str], delimiter: str) -> list[Row]:
    rows = _split([each[: 40 * _SAMPLE_CELLS] for each in lines], delimiter)
    return [Row(row.line, row.cells[:_SAMPLE_CELLS]) for row in rows]


def _holds_rows(cells: list[str], delimiter: str) -> bool:
    lines = (line.split(delimiter) for cell in cells if "\n" in cell for line in cell.split("\n"))
    return any(len(each) >= len(cells) > 1 and any(map(is_value, each)) for each in lines)


def _with_patterns_whole(cells: list[str]) -> list[str]:
    """The comma of ``set KaiC(form~T,KaiB~no)`` parts no cells, even if nobody quoted it."""
    whole: list[str] = []
    for i, cell in enumerate(cells):
        is_open = i and whole[-1].count("(") > whole[-1].count(")")
        if is_open and is_action(whole[-1]) and any(")" in each for each in cells[i:]):
            whole[-1] += f",{cell}"
        else:
            whole.append(cell)
    return whole


def _split(lines: list[str], delimiter: str) -> list[Row]:
    style: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    try:
        reader = csv.reader((f"{each}\n" for each in lines), strict=True, **style)
        found = [(reader.line_num, cells) for cells in reader]
        if len(found) < len(lines) and any(_holds_rows(cells, delimiter) for _, cells in found):
            raise csv.Error
    except csv.Error:
        # A stray quote, or a ditto mark, must not swallow the rows after it.
        limit = csv.field_size_limit()
        found = [(n, next(csv.reader([each[:limit]], **style))) for n, each in enumerate(lines, 1)]
    if delimiter == "," and any("(" in each for each in lines):
        found = [(line, _with_patterns_whole(cells)) for line, cells in found]
    return trimmed([Row(line, [each.strip() for each in cells]) for line, cells in found])
