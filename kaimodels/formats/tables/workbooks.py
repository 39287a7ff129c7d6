"""The sheets of an .xlsx workbook, as a spreadsheet program shows them."""

import functools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.styles.numbers import STRIP_RE, is_date_format
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import from_excel

from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.tables.cells import (
    EVERY_SHEET,
    Cell,
    Row,
    Sheet,
    Shown,
    as_cell,
    check_size,
    label,
    letters,
    plain,
    some,
    trimmed,
)

# No experiment is dated before 1910, where a spreadsheet puts a duration that it shows as a date.
_MOST_DAYS = 3650
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?(row|col) ([^>]*\bhidden=["'](?:1|true)[^>]*)""")
_FORMAT_TOKEN = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].|(General|[0#?.,]+(?:E[-+]0+)?)|(.)')


def read_workbook(path: Path, sheet: str | None, if_several: str) -> list[Sheet]:
    """Formulas give the values that were saved with them."""
    doubts = list[str]()
    try:
        with zipfile.ZipFile(path) as archive:
            # zipfile unpacks no more than the size that an entry states.
            check_size(str(path), size=sum(each.file_size for each in archive.infolist()))
        with path.open("rb") as file, warnings.catch_warnings():
            # They are about styles and charts, which would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            load = functools.partial(openpyxl.load_workbook, file, read_only=True, keep_links=False)
            book = load(data_only=True)
            # openpyxl would make a date of each duration past a day.
            book._date_formats = set()
            pages = _chosen(path, book.worksheets, sheet, if_several, doubts)
            with_formulas = functools.cache(load)
            sheets = [_sheet(path, each, with_formulas, doubts) for each in pages]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(
            f"Cannot read {path} as an .xlsx workbook ({error}). Save it anew as .xlsx or .csv."
        ) from None
    for each in doubts:
        warn(each)
    return sheets


def _chosen(
    path: Path, pages: list[Any], sheet: str | None, if_several: str, doubts: list[str]
) -> list[Any]:
    for page in pages:
        page.reset_dimensions()  # Some programs state a wrong size.
    if sheet not in (None, EVERY_SHEET):
        for page in pages:
            if page.title.strip().lower() == str(sheet).strip().lower():
                return [page]
        raise unknown_name("sheet", str(sheet), [each.title for each in pages], str(path))
    used = [page for page in pages if any(map(any, page.iter_rows(values_only=True)))]
    shown = [page for page in used if page.sheet_state == "visible"]
    if len(shown) > 1 and not sheet:
        names = some((f"'{each.title}'" for each in shown), 12)
        raise InputError(f"{path} has the sheets {names}. {if_several}")
    if shown and (hidden := [f"'{each.title}'" for each in used if each not in shown]):
        doubts.append(f"{path}: left out: the hidden sheet {some(hidden)}.")
    return shown or pages[:1]


def _sheet(path: Path, page: Any, with_formulas: Callable[[], Any], doubts: list[str]) -> Sheet:
    name, rows, count = f"{path} (sheet {page.title})", dict[int, Row](), 0
    blanks = set[tuple[int, int]]()  # Stored with no value: a style, or a formula
    for line, cells in enumerate(page.iter_rows(), 1):
        count += max(len(cells), 1)
        check_size(str(path), cells=count)
        rows[line] = Row(line, [_shown(each, page.parent.epoch) for each in cells])
        stored = (each for each in cells if each.value is None and each is not EMPTY_CELL)
        blanks.update((each.row, each.column) for each in stored if each.data_type == "n")
    if blanks and (blanks := _formulas_among(with_formulas()[page.title], blanks)):
        doubts.append(
            f"{name}: {len(blanks)} of the cells, in column "
            f"{some(letters(at - 1) for at in sorted(at for _, at in blanks))}, hold formulas with "
            "no saved value, and count as empty. Open the workbook in a spreadsheet program, and "
            "save it."
        )
    rows = {row.line: row for row in trimmed(list(rows.values()))}
    # A workbook that is read row by row tells neither of these.
    with page._get_source() as source:
        text = source.read()
    if hidden := _hidden(text, rows):
        doubts.append(f"{name}: what is hidden is read too: {some(hidden)}.")
    _fill_merged(name, rows, [each.decode() for each in _MERGED.findall(text)])
    return Sheet(name, list(rows.values()), title=page.title)


def _formulas_among(page: Any, places: set[tuple[int, int]]) -> set[tuple[int, int]]:
    page.reset_dimensions()
    cells = (each for row in page.iter_rows() for each in row if each.data_type == "f")
    return {(each.row, each.column) for each in cells} & places


def _hidden(text: bytes, rows: dict[int, Row]) -> list[str]:
    """The hidden rows and columns that hold something."""
    found, filled = [], {i for row in rows.values() for i, e in enumerate(row.cells) if e != ""}
    for kind, attributes in _HIDDEN.findall(text):
        at = {name: int(n) for name, n in re.findall(rb"""(\w+)=["'](\d+)["']""", attributes)}
        if kind == b"col":
            span = range(at[b"min"] - 1, at[b"max"])
            found += [f"column {letters(i)}" for i in sorted(filled) if i in span]
        elif at.get(b"r") in rows:
            found.append(f"row {at[b'r']}")
    return found


def _fill_merged(name: str, rows: dict[int, Row], ranges: list[str]) -> None:
    """Each cell that a merged one covers has its value. A title, alone in its row, stays one."""
    width, count = max((len(row.cells) for row in rows.values()), default=0), 0
    copies = Counter[int]()
    for left, top, right, bottom in sorted(map(range_boundaries, ranges)):
        first = rows.get(top, Row(top, []))
        if (value := first.at(left - 1)) == "" or (left == 1 < right and len(first.filled) == 1):
            continue
        right = min(right, width)
        check_size(name, cells=(count := count + (bottom - top + 1) * (right - left + 1)))
        for row in (rows[line] for line in range(top, bottom + 1) if line in rows):
            row.cells.extend([""] * (right - len(row.cells)))
            row.cells[left - 1 : right] = [value] * (right - left + 1)
            copies.update(range(left, right))
    # A column that is merged with its neighbour all the way down only makes that one wider.
    for i in [i for i, n in copies.items() if n == sum(e.at(i) != "" for e in rows.values())]:
        for row in (each for each in rows.values() if each.at(i) != ""):
            row.cells[i] = ""
    trimmed(list(rows.values()))


def _shown(cell: Any, epoch: Any) -> Cell:
    value = as_cell(cell.value)
    if not isinstance(value, float) or (style := cell.number_format) == "General":
        return value
    if is_date_format(style):
        return _time(value, STRIP_RE.sub("", style).lower(), epoch)
    before, after, is_scaled = _words_round_the_digits(style)
    if not re.search(r"[^\W\d]|%", before + after):
        return value
    # A quoted or escaped % is only printed after the number.
    shown = Shown(value / 100 if after.endswith("%") and not is_scaled else value)
    shown.text = plain(f"{before}{label(value * 100 if is_scaled else value)}{after}").strip()
    return shown


def _time(days: float, style: str, epoch: Any) -> Cell:
    """A time of day is text, as in any other table, since midnight may lie between two."""
    if days >= _MOST_DAYS and "[" not in style:
        return as_cell(from_excel(days, epoch))
    if 0 <= days < 1 and "h" in style and not re.search(r"[\[d]", style):
        return as_cell(from_excel(days, epoch)) if days < 1 - 1e-8 else "24:00:00"
    return as_cell(from_excel(days, timedelta=True))


@functools.cache
def _words_round_the_digits(style: str) -> tuple[str, str, bool]:
    """Of a number format: the text before and after, and whether it multiplies by 100."""
    sides, is_scaled = [""], False
    for quoted, escaped, digits, other in _FORMAT_TOKEN.findall(style.split(";")[0]):
        is_scaled |= other == "%"
        if digits and len(sides) == 1:
            sides.append("")
        sides[-1] += quoted + escaped + other
    return (sides[0], sides[1].rstrip(), is_scaled) if sides[1:] else ("", "", False)
