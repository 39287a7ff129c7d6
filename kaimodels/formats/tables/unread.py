"""The warning that names each cell of a sheet that became neither data nor a heading."""

import itertools
from collections.abc import Iterator, Sequence

from kaimodels.errors import warn
from kaimodels.formats.tables.cells import Cell, Column, Sheet, is_blank, letters, shortened, some


def mention_unread(sheet: Sheet, columns: Sequence[Column]) -> None:
    if unread := describe_unread(sheet, columns):
        warn(f"{sheet}: left out: {unread}.")


def describe_unread(sheet: Sheet, columns: Sequence[Column]) -> str:
    """As whole `columns`, other cells of those, and what lies outside them."""
    left = {
        (row.line, i): cell
        for row in sorted((*sheet.rows, *sheet.comments))
        if row.line not in sheet.read_lines
        for i, cell in enumerate(row.cells)
        if row.line not in sheet.read_cells[i] and not is_blank(cell)
    }
    whole, single = list[str](), dict[tuple[int, int], Cell]()
    for column in columns if left else ():
        held = [column.address(i) for i, cell in enumerate(column.cells) if not is_blank(cell)]
        own = {each: left.pop(each) for each in held if each in left}
        if held and len(own) == len(held):
            whole.append(f"{_name(column)} ({_quoted(*next(iter(own.items())))})")
        else:
            single |= own
    parts = [f"all of {some(whole, 4)}"] if whole else []
    if single:
        parts.append(some(_quoted(*each) for each in sorted(single.items())))
    return "; ".join(parts + [some(_rows(sheet, left), 4)] * bool(left))


def _name(column: Column) -> str:
    if column.heading:
        return f"'{column.heading}'"
    return f"row {column.position + 1}" if column.turned else f"column {letters(column.position)}"


def _quoted(address: tuple[int, int], cell: Cell) -> str:
    return f"{letters(address[1])}{address[0]} is '{shortened(cell)}'"


def _rows(sheet: Sheet, left: dict[tuple[int, int], Cell]) -> Iterator[str]:
    """Each stretch of rows, with its first cell."""
    firsts = {line: (line, i) for line, i in reversed(left)}
    lines = sorted(row.line for row in (*sheet.rows, *sheet.comments))
    for is_left, group in itertools.groupby(lines, firsts.__contains__):
        if is_left:
            first, *rest = group
            quoted = _quoted(firsts[first], left[firsts[first]])
            is_part = any(first in each for each in sheet.read_cells.values())
            where = f"rows {first} to {rest[-1]}" if rest else f"row {first}"
            yield f"{'the rest of ' if is_part else ''}{where} ({quoted})"
