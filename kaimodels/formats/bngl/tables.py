"""BNGL's table functions, as formulas in pieces."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path

import sympy

from kaimodels.errors import InputError, number
from kaimodels.formats.bngl.calls import read_call
from kaimodels.support.files import read_text
from simulators.unevaluated import Piecewise

TABLE = re.compile(r"\b(?:tfun|TFUN)\s*\((?:[^()]|\(\))*\)")


def table_formula(text: str, folder: Path, formula_of: Callable[[str], sympy.Expr]) -> sympy.Expr:
    """Beyond its ends, a table keeps its first and its last value."""
    call = read_call(text)
    match call.arguments:
        case [list(inputs), list(outputs), str(index), *options] if len(inputs) == len(outputs):
            rows = list(zip(inputs, outputs, strict=True))
        case [str(index), str(file)] if call.name == "TFUN":
            rows, options = _rows(folder / file), ["method", "step"]
        case [str(file), *rest]:
            index, *options = rest if len(rest) % 2 else ["time", *rest]
            rows = _rows(folder / file)
        case _:
            raise InputError(f"Cannot read the table {text}.")
    points = [(number("A table's input", x), number("A table's value", y)) for x, y in rows]
    pairs = list(itertools.pairwise(points))
    if not pairs or any(low[0] >= high[0] for low, high in pairs):
        raise InputError(f"The table {text} needs two or more inputs, which must increase.")
    if options not in ([], ["method", "linear"], ["method", "step"]):
        raise InputError(f'The method of {text} must be "linear" or "step".')
    at = formula_of(index)
    pieces = [
        (y if "step" in options else y + (next_y - y) / (next_x - x) * (at - x), at < next_x)
        for (x, y), (next_x, next_y) in pairs
    ]
    return Piecewise((points[0][1], at < points[0][0]), *pieces, (points[-1][1], True))


def _rows(path: Path) -> list[tuple[str, str]]:
    rows = [line.partition("#")[0].split() for line in read_text(path).splitlines()]
    if any(len(row) not in (0, 2) for row in rows):
        raise InputError(f"{path} must hold two columns of numbers.")
    return [(row[0], row[1]) for row in rows if row]
