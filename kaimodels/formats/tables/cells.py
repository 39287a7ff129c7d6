"""Cells in rows, as text files, workbooks and DataFrames have them, and in columns of one kind."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kaimodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Cell = str | float | datetime.datetime | datetime.timedelta
MOST_BYTES, MOST_CELLS = 100_000_000, 2_000_000
EVERY_SHEET = "*"
NUMBER = re.compile(r"[-+]?([.,]?\d[\d.,]*(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_NOTHING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "nd", "n.d.", "null", "none", "<na>", "missing"}
_NOTHING |= {"-", "--", "–", "—", ".", "?"}
_SPELLED = re.compile(r"([-+]?[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)([eE][-+]?\d+)?\s*(%?)")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Shown(float):
    """A number that a workbook shows with more than digits, as 50% (of 0.5), 30 min or ZT4."""

    text: str


class Row(NamedTuple):
    line: int
    cells: list[Any]

    def at(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[Any]:
        return [each for each in self.cells if each != ""]


@dataclass(frozen=True, eq=False)
class Sheet:
    """Blank rows, and blank cells at the end of a row, are left out.

    It keeps account of the cells that became data or headings, so that `mention_unread` can name
    all others, whichever step passed them over.
    """

    name: str
    rows: list[Row]
    delimiter: str = ""
    trailing: dict[int, int] = field(default_factory=dict)
    """By line, how many delimiters, other than spaces, it ends in."""
    comments: list[Row] = field(default_factory=list)
    title: str = ""
    """Its name in a workbook."""
    read_lines: set[int] = field(default_factory=set)
    read_cells: defaultdict[int, set[int]] = field(default_factory=lambda: defaultdict(set))
    """By column, the lines."""

    def __str__(self) -> str:
        return self.name


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and bool(NUMBER.fullmatch(cell)))


def of_frame(frame: "pd.DataFrame", name: str = "the table") -> Sheet:
    """An index with a name, or of names, counts as columns; each level of headings is a row."""
    for level in reversed(range(frame.index.nlevels)):
        own = frame.index.get_level_values(level)
        if own.name is None and own.inferred_type == "string":
            frame = frame.copy()
            frame.insert(0, "", own, allow_duplicates=True)
    if named := [each for each in frame.index.names if each is not None]:
        frame = frame.reset_index([each for each in named if each not in frame.columns])
    check_size(name, cells=frame.size)
    headings = [frame.columns.get_level_values(i) for i in range(frame.columns.nlevels)]
    body = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    lines: list[list[Cell]] = [[label(as_cell(each)) for each in row] for row in headings]
    lines += [list(map(as_cell, row)) for row in body]
    return Sheet(name, trimmed([Row(*each) for each in enumerate(lines, 1)]))


def as_cell(value: object) -> Cell:
    if value is None or value != value:
        return ""
    if isinstance(value, float | Real):
        return float(value)
    if isinstance(value, datetime.datetime | datetime.timedelta):
        return value
    return plain(str(value)).strip()


def label(cell: Cell) -> str:
    """A cell as a name: reaction 1 is not 1.0."""
    if isinstance(cell, Shown):
        return cell.text
    return f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split())


def continued(cells: Iterable[Cell]) -> list[str]:
    """As names, of which an empty one repeats the one before."""
    names = [""]
    for cell in cells:
        names.append(label(cell) or names[-1])
    return names[1:]


def trimmed(rows: list[Row]) -> list[Row]:
    for row in rows:
        while row.cells and row.cells[-1] == "":
            row.cells.pop()
    return [row for row in rows if row.cells]


def check_size(name: str, *, size: int = 0, cells: int = 0) -> None:
    if size > MOST_BYTES or cells > MOST_CELLS:
        raise InputError(
            f"{name} is too large: a table may have {MOST_CELLS:,} cells, and take "
            f"{MOST_BYTES // 10**6} MB unpacked. Save the part that you need by itself."
        )


def plain(text: str) -> str:
    if text.isascii():
        return text
    # Without the caret, 10³ would become 103.
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", r"^\g<0>", text)
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("\ufeff", "")


@dataclass(frozen=True, eq=False)
class Column:
    sheet: Sheet
    heading: str
    cells: list[Cell]
    lines: list[int]
    position: int
    group: str = ""
    """The heading above its own, which spans several columns."""
    turned: bool = False
    """It lies along a row of the sheet."""

    part: str = ""
    """What it holds, if that is known and need not be told from the heading."""
    day: "Column | None" = None
    """Of times of day, the column that says which day."""
    kinds: Sequence[str] = ()
    """If it was parted from other quantities, or means from errors, which of them each row has."""

    def address(self, row: int) -> tuple[int, int]:
        """The line and column in the sheet."""
        if self.turned:
            return self.position + 1, self.lines[row] - 1
        return self.lines[row], self.position

    def place(self, row: int) -> str:
        line, column = self.address(row)
        return f"{letters(column)}{line}"

    def mark_as_row_headings(self) -> None:
        """Its numbers, which only count the rows."""
        self.mark_read(i for i, cell in enumerate(self.cells) if is_numeric(cell))

    def mark_read(self, rows: Iterable[int] | None = None) -> None:
        for row in range(len(self.cells)) if rows is None else rows:
            line, column = self.address(row)
            self.sheet.read_cells[column].add(line)

    def fault(self, row: int, text: str) -> InputError:
        cell = shortened(self.cells[row])
        return InputError(
            f"{self.sheet}: cell {self.place(row)}"
            + (f", under '{self.heading}', " if self.heading else " ")
            + (f"is '{cell}'" if cell else "is empty")
            + text
        )

    @cached_property
    def plain(self) -> np.ndarray | None:
        """The quick way, for cells that are all empty or numbers as Python writes them."""
        text = "".join(each for each in self.cells if isinstance(each, str))
        if re.search(r"[^-+\d.eE]", text) or not set(map(type, self.cells)) <= {str, float}:
            return None
        try:
            values = np.array([np.nan if each == "" else each for each in self.cells], float)
        except ValueError:
            return None
        return None if np.isinf(values).any() else values

    @property
    def holds_numbers(self) -> bool:
        """Words may stand for lost values; text with digits in it is more often a name."""
        if self.plain is not None:
            return bool(np.isfinite(self.plain).any())
        numbers = sum(map(is_numeric, self.cells))
        return numbers > 0 and numbers >= sum(map(_is_garbled, self.cells))

    @property
    def holds_whole_numbers(self) -> bool:
        return self.holds_numbers and all(label(e).isdigit() for e in self.cells if is_numeric(e))

    @property
    def is_running_number(self) -> bool:
        numbers = (int(label(each)) for each in self.cells if is_numeric(each))
        return self.holds_whole_numbers and set(np.diff(list(numbers))) <= {1}

    @property
    def words(self) -> list[int]:
        """The rows that hold neither a number nor a usual way to say that there is none."""
        cells = self.cells if self.plain is None else []
        return [i for i, cell in enumerate(cells) if not (is_numeric(cell) or is_blank(cell))]

    def numbers(
        self,
        decimal: str | None,
        percent: bool = False,
        if_in_doubt: str = "Give the decimal mark with --decimal.",
    ) -> np.ndarray:
        """Fractions, where the cells or `percent` say per cent. A word gives NaN."""
        if self.plain is not None and decimal != ",":
            return self.plain / (100 if percent else 1)
        marks = decimal_marks(self.cells)
        decimal = marks.pop() if len(marks) == 1 else decimal
        values, signed = np.full(len(self.cells), np.nan), np.zeros(len(self.cells), bool)
        for row, cell in enumerate(self.cells):
            if isinstance(cell, float):
                values[row], signed[row] = cell, is_percent(cell)
            elif isinstance(cell, str) and (found := _SPELLED.fullmatch(cell)):
                signed[row] = bool(found[3])
                values[row] = self._number(row, found, decimal, if_in_doubt) / (
                    100 if found[3] else 1
                )
            elif _is_garbled(cell):
                raise self.fault(
                    row, ", which is no number. Mend or empty it, or choose columns with --only."
                )
        if rows := np.flatnonzero(np.isinf(values)).tolist():
            raise self.fault(rows[0], ", which is not finite. Mend or empty it.")
        if percent:
            return np.where(signed, values, values / 100)
        if signed.any() and (rows := np.flatnonzero(~signed & (np.abs(values) > 0)).tolist()):
            raise self.fault(
                rows[0],
                ", where others are per cent. If it is per cent too, name the column with "
                "--percent.",
            )
        return values

    def names(self) -> list[str]:
        """An empty cell repeats the one above, unless these are parts of longer names."""
        if self.part in ("experiment", "replicate"):
            return list(map(label, self.cells))
        return continued(self.cells)

    def _number(
        self, row: int, found: re.Match[str], decimal: str | None, if_in_doubt: str
    ) -> float:
        digits = re.sub("[ '’]", "", found[1])
        if _EITHER.fullmatch(digits):
            if decimal is None and "," in digits:
                raise self.fault(
                    row,
                    f", which could be {digits.replace(',', '')} or {digits.replace(',', '.')}. "
                    + if_in_doubt,
                )
            mark = decimal or "."
        else:
            mark = _decimal_mark(digits) or "."
        whole, _, rest = digits.partition(mark)
        if not re.fullmatch(r"[-+]?(\d*|\d{1,3}([.,]\d{3})+)", whole) or not (rest + "0").isdigit():
            raise self.fault(row, ", which is no number. Mend or empty it.")
        return float(f"{re.sub('[.,]', '', whole)}.{rest}{found[2] or ''}")


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """Those that some cell leaves no doubt about."""
    spelled = (_SPELLED.fullmatch(each) for each in cells if isinstance(each, str))
    return {_decimal_mark(e[1]) for e in spelled if e and not _EITHER.fullmatch(e[1])} - {""}


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _NOTHING


def is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and bool(_SPELLED.fullmatch(cell)))


def is_percent(cell: Cell) -> bool:
    return isinstance(cell, str | Shown) and label(cell).endswith("%")


def letters(position: int) -> str:
    return (letters(position // 26 - 1) if position >= 26 else "") + chr(65 + position % 26)


def shortened(cell: Cell) -> str:
    text = label(cell)
    return text if len(text) <= 60 else f"{text[:59]}…"


def some(names: Iterable[str], most: int = 6) -> str:
    """A list for a message."""
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most:,} more" if distinct[most:] else ""
    return ", ".join(distinct[:most]) + more


def _decimal_mark(digits: str) -> str:
    marks = re.findall("[.,]", digits)
    if len(marks) > 1 and len(set(marks)) == 1:
        return ",."[marks[0] == ","]
    return marks[-1] if marks else ""


def _is_garbled(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return not isinstance(cell, float)
    return not (cell.startswith("#") or is_numeric(cell)) and any(map(str.isdigit, cell))
