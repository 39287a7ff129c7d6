"""Species as PySB prints them, as in ``A(b=1, s='p') % B(a=1) ** cell``. They are never run."""

import ast
from dataclasses import replace

from kaimodels.model.patterns import Complex, Molecule, Site


def parse_species(text: str) -> Complex:
    """Raises a ValueError if it is none."""
    try:
        return Complex(tuple(_molecules(ast.parse(text, mode="eval").body)))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"'{text}' is not a species as PySB prints it, such as A(b=1, s='p') % B(a=1)"
        ) from None


def _molecules(node: ast.expr) -> list[Molecule]:
    match node:
        case ast.BinOp(left, ast.Mod(), right):
            return _molecules(left) + _molecules(right)
        case ast.BinOp(left, ast.Pow(), ast.Name(place)):
            return [replace(m, compartment=m.compartment or place) for m in _molecules(left)]
        case ast.Call(ast.Name(name), [], keywords):
            sites = (_site(str(each.arg), one) for each in keywords for one in _copies(each.value))
            return [Molecule(name, tuple(sites))]
    raise ValueError


def _copies(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.Call(ast.Name("MultiState"), copies, []):
            return copies
    return [node]


def _site(name: str, node: ast.expr) -> Site:
    match node:
        case ast.Constant(str(state)):
            return Site(name, state)
        case ast.Constant(None | int() as bond):
            return Site(name, None, bond)
        case ast.Tuple([ast.Constant(str(state)), ast.Constant(None | int() as bond)]):
            return Site(name, state, bond)
    raise ValueError
