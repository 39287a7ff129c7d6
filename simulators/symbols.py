"""The symbols of compiled formulas. Each prints as the array element that holds its value."""

from functools import cache

import sympy

TIME = sympy.Symbol("t", real=True)


@cache
def parameter(index: int) -> sympy.Symbol:
    return sympy.Symbol(f"p[{index}]", real=True)


@cache
def observable(index: int) -> sympy.Symbol:
    """An amount in the whole system, in the model's units."""
    return sympy.Symbol(f"o[{index}]", real=True)


@cache
def counter(index: int) -> sympy.Symbol:
    """How many sites of one complex are in one condition."""
    return sympy.Symbol(f"n[{index}]", real=True)


@cache
def reading(index: int) -> sympy.Symbol:
    """A local observable: a count within one complex."""
    return sympy.Symbol(f"r[{index}]", real=True)


def indices(array: str, *formulas: sympy.Basic) -> list[int]:
    """The elements of the array named "p", "o", "n" or "r" that the formulas use."""
    names = {each.name for formula in formulas for each in formula.free_symbols}
    return sorted(int(name[2:-1]) for name in names if name.startswith(f"{array}["))
