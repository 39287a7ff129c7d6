"""The rows of a file, whether text or a workbook."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kaimodels.errors import InputError
from kaimodels.formats.tables.cells import Row, Sheet, check_size, is_number, plain, trimmed
from kaimodels.formats.tables.workbooks import read_workbook
from kaimodels.support.files import PathLike, as_path, note_input, read_text

_SAMPLE_LINES, _SAMPLE_WIDTH = 500, 500
_COMMENT = re.compile(r'(#(?![A-Z/0]+[!?]?(\W|$))|```).*|"?sep=."?')


def count_numbers(rows: list[Row]) -> tuple[int, ...]:
    numbers = (is_number(cell.rstrip(" %")) for row in rows for cell in row.cells)
    return sum(numbers), len(rows[0].cells) > 1 if rows else 0


def read_sheet(
    path: PathLike,
    sheet: str | None = None,
    merit: Callable[[list[Row]], tuple[int, ...]] = count_numbers,
    delimiters: str = ";\t|, ",
    *,
    if_several: str = "Save the one that you mean by itself.",
) -> Sheet:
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
        return read_workbook(source, sheet, if_several)
    if sheet is not None:
        raise InputError(f"{source} is text, and has no sheet '{sheet}'.")
    lines = _lines(source)
    sample = [each[:_SAMPLE_WIDTH] for each in lines[:_SAMPLE_LINES]]
    delimiter = max(delimiters, key=lambda each: merit(_split(sample, each)))
    gaps = re.compile(" +" if delimiter == " " else re.escape(delimiter))
    check_size(str(source), cells=sum(gaps.subn("", line)[1] + 1 for line in lines))
    ends = (line[len(line.rstrip(delimiter + " ")) :].count(",") for line in lines)
    trailing = {line: count for line, count in enumerate(ends, 1) if count}
    return Sheet(str(source), _split(lines, delimiter), delimiter, trailing)


def _lines(path: Path) -> list[str]:
    """Comments are blanked, but for one that heads bare numbers, as NumPy and BioNetGen write."""
    text = read_text(path).replace("\x1a", "")
    if "\0" in text.rstrip("\0"):
        raise InputError(f"Cannot read {path}: it is neither text nor an .xlsx workbook.")
    check_size(str(path), cells=max(text.count("\n"), text.count("\r")))
    lines = plain(text.rstrip("\0")).splitlines()
    kept = ["" if _COMMENT.fullmatch(each.strip()) else each for each in lines]
    first = next((i for i, each in enumerate(kept) if each.strip()), 0)
    if first and re.fullmatch(r"[-+\d\s.,;eE]+", kept[first]) and "#" in lines[first - 1]:
        kept[first - 1] = lines[first - 1].lstrip("# ")
    return kept


def _split(lines: list[str], delimiter: str) -> list[Row]:
    style: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    try:
        reader = csv.reader((f"{each}\n" for each in lines), strict=True, **style)
        found = [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        # A stray quote must not swallow the rows after it.
        limit = csv.field_size_limit()
        found = [(n, next(csv.reader([each[:limit]], **style))) for n, each in enumerate(lines, 1)]
    return trimmed([Row(line, [each.strip() for each in cells]) for line, cells in found])
