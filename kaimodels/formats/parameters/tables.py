"""Parameter values from a table, as people and spreadsheets save it."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from kaimodels.errors import InputError, number
from kaimodels.formats.tables.blocks import find_columns
from kaimodels.formats.tables.cells import NUMBER, Row, is_blank
from kaimodels.formats.tables.sheets import read_sheet
from kaimodels.formats.tables.unread import mention_unread
from kaimodels.model.units import looks_like_unit
from kaimodels.support.files import PathLike

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
# As in 0.2±0.1, ~0.2, <1, 0.1-0.3, 0.2 (0.1), 0.2* and 2×10^-3
_QUALIFIED = re.compile(r"[~≈<>≤≥=ca. ]*[-+]?\d[\d.,]*[-–+±/ (\[*?×x^%)\]\d.,eE]*")
# Headings without their spaces, brackets and capitals; the likeliest first
_VALUE = ("value", "values", "val", "nominalvalue", "parametervalue", "wert", "valeur", "valor")
_NAME: tuple[str, ...] = ("parameterid", "id", "name", "names", "parametername", "parameter")
_NAME += ("parameters", "param", "symbol", "key", "variable")
_UNIT = ("unit", "units")
_NOTE = ("note", "notes", "comment", "comments", "description", "meaning")
_NO_VALUE = "ref refs reference source citation year page se sd sem std error low high min max n"
_DECIMAL_HINT = " If a comma is a decimal one, separate by semicolons."


def read_table(path: Path) -> tuple[list[tuple[str, float]], dict[str, Any]]:
    """Parameters, and the other fields of a `ParameterFile`."""
    sheet = read_sheet(path, merit=_tabularity, delimiters=";\t|,")
    # A workbook's numbers are beyond doubt, like those with a point between commas.
    delimiter = sheet.delimiter or ","
    rows = _upright([Row(row.line, list(map(_text, row.cells))) for row in sheet.rows])
    first = next((i for i, row in enumerate(rows) if _is_data(row)), len(rows))
    above, rows = rows[:first], rows[first:]
    header = next((row for row in reversed(above) if _headed(row, _VALUE)), None)
    if not rows:
        return [], {}
    name, value = _columns(path, rows, header, delimiter)
    titles = header or (above[-1] if above and len(above[-1].filled) > 1 else Row(0, []))
    if header:
        below = above[above.index(header) + 1 :]
        rows = [r for r in below if _is_name(r.at(name)) or NUMBER.fullmatch(r.at(value))] + rows
    else:
        _refuse_rivals(path, rows, titles, name, value)
    headings = tuple(row.at(name) or row.filled[0] for row in above if row is not header)
    for row in rows:
        if not (row.at(name) and row.at(value)):
            raise InputError(f"{path}:{row.line}: expected a name and a value, not {row.filled}.")
        if delimiter == "," and header and _is_split_number(row, value, header):
            raise InputError(f"{path}:{row.line}: {row.filled} has a cell too many.{_DECIMAL_HINT}")
    texts = [row.at(value) for row in rows]
    values = [
        (row.at(name), _value(f"{path}:{row.line}: {row.at(name)}", text, texts, delimiter))
        for row, text in zip(rows, texts, strict=True)
    ]
    return values, {"headings": headings, **_units(rows, titles, bool(header), name, value)}


def _units(rows: list[Row], titles: Row, is_header: bool, name: int, value: int) -> dict[str, Any]:
    """From the column of units, else from the values' heading, else from any further cell."""
    own = _headed(titles, _UNIT)
    columns = own if own or is_header else range(max(len(row.cells) for row in rows))
    units = [(row.at(name), row.at(i)) for row in rows for i in columns if i not in (name, value)]
    if not own:
        units = [each for each in units if looks_like_unit(each[1])]
    if shared := _unit_in_heading(titles.at(value)):
        units += [(row.at(name), shared) for row in rows if not any(row.at(i) for i in own)]
    return {"units": tuple(units), "are_units": bool(own or shared)}


def _unit_in_heading(heading: str) -> str:
    """As in "value (1/min)", "value in nM" and "rate_per_min"; "(1/week)" is an unknown unit."""
    endings = [heading[each.end() :] for each in re.finditer(r"^|[ _,]+|(?=[(\[])", heading)]
    bare = {each: re.sub(r"^[(\[](.*)[)\]]$", r"\1", each) for each in endings}
    unknown = (bare[each] for each in endings if re.match(r"[(\[].*(/|\bper\b|-1\b)", each))
    return next(filter(looks_like_unit, bare.values()), next(unknown, ""))


def _refuse_rivals(path: Path, rows: list[Row], titles: Row, name: int, value: int) -> None:
    """The only column of plain numbers may be of errors or references, beside spoilt values."""
    others = _headed(titles, _NO_VALUE.split())
    known = (name, value, *others, *_headed(titles, (*_UNIT, *_NOTE)))
    for row in rows:
        rivals = [
            cell
            for i, cell in enumerate(row.cells)
            if i not in known and _may_be_value(cell, is_before=name < i < value)
            if cell or titles.at(i)
        ]
        if rivals or value in others:
            raise InputError(
                f"{path}:{row.line}: cannot tell which of {row.cells} is the value. Write it as "
                "a plain number, and head its column 'value'."
            )


def _may_be_value(cell: str, is_before: bool) -> bool:
    if NUMBER.fullmatch(cell):
        return False
    number, _, unit = cell.partition(" ")
    if _QUALIFIED.fullmatch(cell) or (_QUALIFIED.fullmatch(number) and looks_like_unit(unit)):
        return is_before or not re.fullmatch(r".*\d/\d.*", cell)
    is_spoilt = cell != "-" and (is_blank(cell) or cell[0].isdigit())
    return is_before and is_spoilt and not looks_like_unit(cell)


def _text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _tabularity(rows: list[Row]) -> tuple[int, int]:
    """Notes can hold any delimiter, so the right one is that which sets names beside numbers."""
    return sum(map(_has_name_and_number, rows)), sum(len(row.cells) > 1 for row in rows)


def _upright(rows: list[Row]) -> list[Row]:
    """Two columns wherever they stand, and a row of names above a row of values, as two columns."""
    if len(rows) == 2 and not _headed(rows[0], _VALUE):
        names, values = rows[0].filled, rows[1].filled
        is_sideways = all(map(_is_name, names)) and all(map(NUMBER.fullmatch, values))
        if is_sideways and len(names) == len(values):
            return [Row(rows[1].line, list(pair)) for pair in zip(names, values, strict=True)]
    if all(len(row.filled) <= 2 for row in rows):
        return [Row(row.line, row.filled) for row in rows]
    return rows


def _is_name(cell: str) -> bool:
    return cell.isidentifier() and not NUMBER.fullmatch(cell)


def _has_name_and_number(row: Row) -> bool:
    return any(map(_is_name, row.cells)) and any(map(NUMBER.fullmatch, row.cells))


def _is_data(row: Row) -> bool:
    """Not a title or header: it has a number, or what is meant for one beside a name."""
    if _has_name_and_number(row):
        return True
    if len(row.filled) != 2 or _headed(row, _VALUE):
        return False
    name, value = row.filled
    return bool(NUMBER.fullmatch(value) or (_is_name(name) and re.search(r"\d", value)))


def _headed(header: Row, headings: Iterable[str]) -> list[int]:
    plain = [re.sub(r"[(\[].*|[\W_]", "", each.lower()) for each in header.cells]
    return [index for word in headings for index, each in enumerate(plain) if each == word]


def _columns(path: Path, rows: list[Row], header: Row | None, delimiter: str) -> tuple[int, int]:
    """Those of the names and the values, by their headings or else by what they hold."""
    columns = range(max(2, *(len(row.cells) for row in rows)))
    numeric = [i for i in columns if _holds_values([row.at(i) for row in rows], i)]
    values = (_headed(header, _VALUE) if header else []) or numeric or [1]
    if len(values) > 1:
        row = max(rows, key=lambda row: sum(bool(NUMBER.fullmatch(row.at(i))) for i in values))
        raise InputError(
            f"{path}:{row.line}: cannot tell which of {row.filled} is the value. Head its column, "
            f"and no other, 'value'.{_DECIMAL_HINT if delimiter == ',' else ''}"
        )
    named = _headed(header, _NAME) if header else []
    taken = [values[0], *(_headed(header, _UNIT) if header else [])]
    candidates = named or [i for i in columns if i not in taken] or [0]

    def likeness(column: int) -> tuple[int, int]:
        names = {row.at(column) for row in rows if _is_name(row.at(column))}
        return len(names), -sum(looks_like_unit(each) for each in names)

    return max(candidates, key=likeness), values[0]


def _holds_values(cells: list[str], column: int) -> bool:
    """In a further column, a 1 among words is the unit of a pure number."""
    numbers = {each for each in cells if NUMBER.fullmatch(each)}
    return bool(numbers) and not (column > 1 and numbers == {"1"} and set(cells) - {"1", ""})


def _is_split_number(row: Row, value: int, header: Row) -> bool:
    """As in ``kB,0,25``: digits follow a whole number, where no column of numbers does."""
    whole, after = row.at(value), row.at(value + 1)
    if not (re.fullmatch(r"[-+]?\d+", whole) and re.fullmatch(r"\d+([eE][-+]?\d+)?", after)):
        return False
    if len(row.cells) > len(header.cells):
        return True
    if value + 1 in _headed(header, _UNIT):
        return after != "1"
    return value + 1 in _headed(header, _NOTE)


def _value(what: str, text: str, column: list[str], delimiter: str) -> float:
    if (grouped := _GROUPED.fullmatch(text)) and not (grouped[1] == "." and delimiter == ","):
        mark = grouped[1]
        if not any(mark in each and not _GROUPED.fullmatch(each) for each in column):
            raise InputError(
                f"{what} is '{text}', which could be {text.replace(mark, '')} or "
                f"{float(text.replace(',', '.')):g}. Write it without a thousands separator, or "
                "with another number of decimals."
            )
    has_decimal_comma = "." not in text and text.count(",") == 1
    return number(what, text.replace(",", ".") if has_decimal_comma else text)


def read_sets(path: PathLike) -> dict[str, np.ndarray]:
    """A table with a column for each parameter, and a row for each set of values."""
    sets: dict[str, np.ndarray] = {}
    sheet = read_sheet(path)
    for column in (columns := find_columns(sheet, None, None, needs_time=False)):
        # pandas writes its index with no heading.
        if column.heading == "set" or not (column.heading or column.position):
            column.mark_read()
        if column.heading in ("", "set") or len(column.words) == len(column.cells):
            continue
        column.mark_read()
        if column.heading in sets:
            raise InputError(f"{path} has two columns '{column.heading}'.")
        sets[column.heading] = values = column.numbers(None, if_in_doubt="Write it with a point.")
        if rows := np.flatnonzero(np.isnan(values)).tolist():
            raise column.fault(rows[0], ", but each set needs a number for each parameter.")
    mention_unread(sheet, columns)
    return sets
