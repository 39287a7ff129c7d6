"""Cells in numbered rows: what a text file, a workbook and a DataFrame have in common."""

import datetime
import re
import unicodedata
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from kaimodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Cell = str | float | datetime.datetime | datetime.timedelta
MOST_BYTES, MOST_CELLS = 100_000_000, 2_000_000
NUMBER = re.compile(r"[-+]?([.,]?\d[\d.,]*(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)


class Percent(float):
    """A number that its cell shows as per cent. It is the fraction already."""


class Row(NamedTuple):
    line: int
    cells: list[Any]

    def at(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[Any]:
        return [each for each in self.cells if each != ""]


@dataclass(frozen=True)
class Sheet:
    """Blank rows, and blank cells at the end of a row, are left out."""

    name: str
    rows: list[Row]
    delimiter: str = ""
    trailing: dict[int, int] = field(default_factory=dict)
    """By line, how many commas it ends in."""


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and bool(NUMBER.fullmatch(cell)))


def of_frame(frame: "pd.DataFrame", name: str = "the table") -> Sheet:
    """An index that has a name counts as columns; each level of the headings is a row."""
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
    if isinstance(value, datetime.time):
        return datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    return plain(str(value)).strip()


def label(cell: Cell) -> str:
    """A cell as a name: reaction 1 is not 1.0."""
    return f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split())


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
