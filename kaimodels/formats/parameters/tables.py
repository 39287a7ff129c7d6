"""Names and values from a CSV file, as people and spreadsheets save it."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from kaimodels.errors import InputError, number
from kaimodels.formats.parameters.units import base_units

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_NUMBER = re.compile(r"[-+]?([.,]?\d[\d.,]*(e[-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
# Headings without their spaces, brackets and capitals; the likeliest first
_VALUE = ("value", "values", "val", "nominalvalue", "parametervalue", "wert", "valeur", "valor")
_NAME: tuple[str, ...] = (
    "parameterid",
    "id",
    "name",
    "names",
    "parametername",
    "parameter",
    "parameters",
)
_NAME += ("param", "symbol", "key", "variable")
_UNIT = ("unit", "units")
_DECIMAL_HINT = " If a comma is a decimal one, separate by semicolons."


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [each for each in self.cells if each]


def read_table(path: Path, text: str) -> tuple[list[tuple[str, float]], dict[str, Any]]:
    """Parameters, and the other fields of a `ParameterFile`."""
    lines = unicodedata.normalize("NFKC", text).replace("−", "-").splitlines()
    lines = ["" if re.fullmatch(r'(#|```).*|"?sep=."?', each.strip()) else each for each in lines]
    splits = {each: _rows(lines, each) for each in ";\t|,"}
    delimiter = max(splits, key=lambda each: _tabularity(splits[each]))
    rows = _upright(splits[delimiter])
    first = next((i for i, row in enumerate(rows) if _is_data(row)), len(rows))
    above, rows = rows[:first], rows[first:]
    header = next((row for row in reversed(above) if _headed(row, _VALUE)), None)
    if not rows:
        return [], {}
    name, value = _columns(path, rows, header, delimiter)
    if header:
        below = above[above.index(header) + 1 :]
        rows = [row for row in below if _is_name(row.at(name))] + rows
    headings = tuple(row.at(name) or row.filled[0] for row in above if row is not header)
    units = _headed(header, _UNIT) if header else range(max(len(row.cells) for row in rows))
    for row in rows:
        if not (row.at(name) and row.at(value)):
            raise InputError(f"{path}:{row.line}: expected a name and a value, not {row.filled}.")
        if delimiter == "," and header and _is_split_number(row, value, rows, header):
            raise InputError(f"{path}:{row.line}: {row.filled} has a cell too many.{_DECIMAL_HINT}")
    texts = [row.at(value) for row in rows]
    values = [
        (row.at(name), _value(f"{path}:{row.line}: {row.at(name)}", text, texts, delimiter))
        for row, text in zip(rows, texts, strict=True)
    ]
    beside = [(row.at(name), row.at(i)) for row in rows for i in units if i not in (name, value)]
    return values, {"headings": headings, "units": tuple(beside)}


def _rows(lines: list[str], delimiter: str) -> list[_Row]:
    """Blank rows, and blank cells at the end of a row, say nothing."""
    style: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    try:
        reader = csv.reader(lines, strict=True, **style)
        found = [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        # A stray quote must not swallow the rows after it.
        limit = csv.field_size_limit()
        found = [(n, next(csv.reader([each[:limit]], **style))) for n, each in enumerate(lines, 1)]
    rows = [_Row(line, [each.strip() for each in cells]) for line, cells in found]
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    return [row for row in rows if row.cells]


def _tabularity(rows: list[_Row]) -> tuple[int, int]:
    """Notes can hold any delimiter, so the right one is that which sets names beside numbers."""
    return sum(map(_has_name_and_number, rows)), sum(len(row.cells) > 1 for row in rows)


def _upright(rows: list[_Row]) -> list[_Row]:
    """Two columns wherever they stand, and a row of names above a row of values, as two columns."""
    if (
        len(rows) == 2
        and len(rows[0].filled) == len(rows[1].filled)
        and not _headed(rows[0], _VALUE)
    ):
        names, values = rows[0].filled, rows[1].filled
        if all(map(_is_name, names)) and all(map(_NUMBER.fullmatch, values)):
            return [_Row(rows[1].line, list(pair)) for pair in zip(names, values, strict=True)]
    if all(len(row.filled) <= 2 for row in rows):
        return [_Row(row.line, row.filled) for row in rows]
    return rows


def _is_name(cell: str) -> bool:
    return cell.isidentifier() and not _NUMBER.fullmatch(cell)


def _has_name_and_number(row: _Row) -> bool:
    return any(map(_is_name, row.cells)) and any(map(_NUMBER.fullmatch, row.cells))


def _is_data(row: _Row) -> bool:
    """Not a title or header: it has a number, or what is meant for one beside a name."""
    if _has_name_and_number(row):
        return True
    if len(row.filled) != 2 or _headed(row, _VALUE):
        return False
    name, value = row.filled
    return bool(_NUMBER.fullmatch(value) or (_is_name(name) and re.search(r"\d", value)))


def _headed(header: _Row, headings: Iterable[str]) -> list[int]:
    plain = [re.sub(r"[(\[].*|[\W_]", "", each.lower()) for each in header.cells]
    return [index for word in headings for index, each in enumerate(plain) if each == word]


def _columns(path: Path, rows: list[_Row], header: _Row | None, delimiter: str) -> tuple[int, int]:
    """Those of the names and the values, by their headings or else by what they hold."""
    columns = range(max(2, *(len(row.cells) for row in rows)))
    numeric = [i for i in columns if _holds_values([row.at(i) for row in rows], i)]
    values = (_headed(header, _VALUE) if header else []) or numeric or [1]
    if len(values) > 1:
        row = max(rows, key=lambda row: sum(bool(_NUMBER.fullmatch(row.at(i))) for i in values))
        raise InputError(
            f"{path}:{row.line}: cannot tell which of {row.filled} is the value. Head its column, "
            f"and no other, 'value'.{_DECIMAL_HINT * (delimiter == ',')}"
        )
    named = _headed(header, _NAME) if header else []
    taken = [values[0], *(_headed(header, _UNIT) if header else [])]
    candidates = named or [i for i in columns if i not in taken] or [0]

    def likeness(column: int) -> tuple[int, int]:
        names = {row.at(column) for row in rows if _is_name(row.at(column))}
        return len(names), -sum(bool(base_units(each)) for each in names)

    return max(candidates, key=likeness), values[0]


def _holds_values(cells: list[str], column: int) -> bool:
    """In a further column, a 1 among words is the unit of a pure number."""
    numbers = {each for each in cells if _NUMBER.fullmatch(each)}
    return bool(numbers) and not (column > 1 and numbers == {"1"} and set(cells) - {"1", ""})


def _is_split_number(row: _Row, value: int, rows: list[_Row], header: _Row) -> bool:
    """As in ``kB,0,25``: digits follow a whole number, where no column of numbers does."""
    after = row.at(value + 1)
    if not (
        re.fullmatch(r"[-+]?\d+", row.at(value)) and re.fullmatch(r"\d+([eE][-+]?\d+)?", after)
    ):
        return False
    if len(row.cells) > len(header.cells):
        return True
    if value + 1 in _headed(header, _UNIT):
        return after != "1"
    return value + 1 in _headed(header, ("note", "notes", "comment", "comments", "description"))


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
