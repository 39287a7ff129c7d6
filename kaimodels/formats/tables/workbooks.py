"""One sheet of an .xlsx workbook."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.tables.cells import Cell, Percent, Row, Sheet, as_cell, check_size, trimmed
from kaimodels.formats.tables.columns import letters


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
