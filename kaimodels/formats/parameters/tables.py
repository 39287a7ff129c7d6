"""Names and values from a two-column CSV file, as people and spreadsheets save it."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from kaimodels.errors import InputError, number

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_NUMERIC = re.compile(r".*\d.*|[-+]?(nan|inf|infinity)", re.IGNORECASE)


def read_table(path: Path, text: str) -> tuple[list[tuple[str, float]], list[str]]:
    """The rows, and the first cells of those that were taken for a title or header."""
    lines = unicodedata.normalize("NFKC", text).replace("−", "-").splitlines()
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#")]
    numbered = [(n, line) for n, line in numbered if not re.fullmatch(r'"?sep=."?', line.strip())]
    last = numbered[-1][1] if numbered else ""
    delimiter = next((each for each in ";\t|" if each in last), ",")
    rows = list(_cells(numbered, delimiter))
    headings = []
    while rows and _is_heading(rows[0][1]):
        headings.append(rows.pop(0)[1][0])
    for line, cells in rows:
        if len(cells) != 2:
            hint = " If the comma is a decimal one, separate by semicolons." * (
                len(cells) > 2 and delimiter == ","
            )
            raise InputError(f"{path}:{line}: expected a name and a value, not {cells}.{hint}")
    values = [cells[1] for _, cells in rows]
    return [
        (name, _value(f"{path}:{line}: {name}", text, values, delimiter))
        for line, (name, text) in rows
    ], headings


def _cells(lines: list[tuple[int, str]], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Blank rows, and blank cells at either end of a row, say nothing."""
    for line, text in lines:
        cells = [
            each.strip()
            for each in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        ]
        filled = [index for index, each in enumerate(cells) if each]
        if filled:
            yield line, cells[filled[0] : filled[-1] + 1]


def _is_heading(cells: list[str]) -> bool:
    """Words where a number should be, or a phrase where a name should be with no plain number."""
    if len(cells) == 1 or not _NUMERIC.fullmatch(cells[1]):
        return True
    return not cells[0].isidentifier() and not re.fullmatch(r"[-+\d.,eE]+", cells[1])


def _value(what: str, text: str, column: list[str], delimiter: str) -> float:
    if (grouped := _GROUPED.fullmatch(text)) and not (grouped[1] == "." and delimiter == ","):
        mark = grouped[1]
        if not any(mark in each and not _GROUPED.fullmatch(each) for each in column):
            raise InputError(
                f"{what} is '{text}', which could be {text.replace(mark, '')} or "
                f"{float(text.replace(',', '.')):g}. Write it without a thousands separator, or "
                "with another number of decimals."
            )
    return number(
        what, text.replace(",", ".") if "." not in text and text.count(",") == 1 else text
    )
