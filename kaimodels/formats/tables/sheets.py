"""The rows of a file, whether text or a workbook."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.tables.cells import (
    Cell,
    Percent,
    Row,
    Sheet,
    as_cell,
    check_size,
    is_number,
    letters,
    plain,
    trimmed,
)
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


def read_workbook(path: Path, sheet: str | None, if_several: str) -> Sheet:
    """Formulas give the values that were saved with them."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            # zipfile unpacks no more than the size that an entry states.
            check_size(str(path), size=sum(each.file_size for each in archive.infolist()))
        with path.open("rb") as file, warnings.catch_warnings():
            # They are about styles and charts, which would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            page = _chosen(path, book.worksheets, sheet, if_several)
            name, (rows, blanks) = f"{path} (sheet {page.title})", _rows(path, page)
            if blanks:
                book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
                blanks = _formulas_among(book[page.title], blanks)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(
            f"Cannot read {path} as an .xlsx workbook ({error}). Save it anew as .xlsx or .csv."
        ) from None
    if blanks:
        columns = ", ".join(letters(each - 1) for each in sorted({at for _, at in blanks})[:12])
        warn(
            f"{name}: {len(blanks)} of the cells, in column {columns}, hold formulas with no saved "
            "value, and count as empty. Open the workbook in a spreadsheet program, and save it."
        )
    return Sheet(name, rows)


def _chosen(path: Path, pages: list[Any], sheet: str | None, if_several: str) -> Any:
    for page in pages:
        page.reset_dimensions()  # Some programs state a wrong size.
    if sheet is not None:
        for page in pages:
            if page.title.strip().lower() == str(sheet).strip().lower():
                return page
        raise unknown_name("sheet", sheet, [each.title for each in pages], str(path))
    used = [
        page
        for page in pages
        if page.sheet_state == "visible" and any(map(any, page.iter_rows(values_only=True)))
    ]
    if len(used) > 1:
        names = ", ".join(f"'{each.title}'" for each in used)
        raise InputError(f"{path} has the sheets {names}. {if_several}")
    return (used or pages)[0]


def _rows(path: Path, page: Any) -> tuple[list[Row], set[tuple[int, int]]]:
    """Also the row and column of each cell that is stored with no value: a style, or a formula."""
    from openpyxl.cell.read_only import EMPTY_CELL

    rows, blanks, count = [], set[tuple[int, int]](), 0
    for line, cells in enumerate(page.iter_rows(), 1):
        count += max(len(cells), 1)
        check_size(str(path), cells=count)
        rows += trimmed([Row(line, list(map(_cell, cells)))])
        stored = (each for each in cells if each.value is None and each is not EMPTY_CELL)
        blanks.update((each.row, each.column) for each in stored if each.data_type == "n")
    return rows, blanks


def _formulas_among(page: Any, places: set[tuple[int, int]]) -> set[tuple[int, int]]:
    page.reset_dimensions()
    cells = (each for row in page.iter_rows() for each in row if each.data_type == "f")
    return {(each.row, each.column) for each in cells} & places


def _cell(cell: Any) -> Cell:
    value = as_cell(cell.value)
    # A quoted or escaped sign is only printed after the number.
    shown = cell.number_format if isinstance(value, float) else ""
    if "%" not in shown:
        return value
    assert isinstance(value, float)
    return Percent(value / 100 if '%"' in shown or "\\%" in shown else value)
