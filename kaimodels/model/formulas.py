"""Formulas are sympy expressions whose symbols carry the names of a model's components.

A local observable or expression, which counts within one complex, is a function of a tag:
``n_T(x)``.
"""

from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef

Formula: TypeAlias = sympy.Basic

# Differs from symbol("time") by its assumptions, so a component may be called `time`.
TIME = sympy.Symbol("time")


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def local(name: str, tag: str) -> sympy.Expr:
    return sympy.Function(name)(symbol(tag))


def local_calls(formula: Formula) -> list[sympy.Expr]:
    """The calls such as ``n_T(x)`` in a formula, in a reproducible order."""
    return sorted(formula.atoms(AppliedUndef), key=lambda call: (call.name, call.args[0].name))


def names_in(formula: Formula) -> set[str]:
    """The components that a formula mentions directly."""
    names = {each.name for each in formula.free_symbols - {TIME}}
    return names | {call.name for call in formula.atoms(AppliedUndef)}
