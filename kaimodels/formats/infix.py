"""Formulas as infix text for other programs, which differ only in how they spell functions."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from kaimodels.errors import UnsupportedError
from kaimodels.model.formulas import Formula
from simulators.unevaluated import Piecewise, Sealed

COMMON_FUNCTIONS = {
    name: f"{name}({{0}})"
    for name in ["exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan"]
} | {
    "Add": "({0} + {1})",
    "Mul": "({0}*{1})",
    "Div": "({0}/{1})",
    "Pow": "({0}^{1})",
    "And": "({0} && {1})",
    "Or": "({0} || {1})",
    "log": "ln({0})",
    "Abs": "abs({0})",
}


def infix(
    formula: Formula, functions: Mapping[str, str], name_of: Callable[[Formula], str], language: str
) -> str:
    """`functions` has a template for each, and for "If"; `name_of` spells symbols and calls."""

    def apply(name: str, *arguments: str) -> str:
        if name not in functions:
            raise UnsupportedError(f"{language} has no counterpart of {name}, in {formula}.")
        if "{1}" in functions[name] and "{2}" not in functions[name]:
            return reduce(functions[name].format, arguments)
        return functions[name].format(*arguments)

    def text(part: Any) -> str:
        if part.is_Symbol or isinstance(part, AppliedUndef):
            return name_of(part)
        if (part.is_Number or part.is_NumberSymbol) and part.is_finite:
            number = repr(float(part)).removesuffix(".0")
            return f"({number})" if part < 0 else number
        if isinstance(part, Sealed):
            return text(part.body)
        if isinstance(part, Relational):
            return f"({text(part.lhs)} {part.rel_op} {text(part.rhs)})"
        if isinstance(part, sympy.Heaviside | sympy.sign):
            low, level = (0, part.args[1]) if isinstance(part, sympy.Heaviside) else (-1, 0)
            return text(Piecewise((1, part.args[0] > 0), (low, part.args[0] < 0), (level, True)))
        if isinstance(part, sympy.Piecewise) and part.args[-1][1] is sympy.true:
            result = text(part.args[-1][0])
            for value, condition in reversed(part.args[:-1]):
                result = apply("If", text(condition), text(value), result)
            return result
        if isinstance(part, sympy.ITE | sympy.Not):
            return text(part.to_nnf())
        below = [each for each in sympy.Mul.make_args(part) if each.is_Pow and each.exp == -1]
        if below:
            above = [text(each) for each in sympy.Mul.make_args(part) if each not in below]
            return apply("Div", apply("Mul", *above or ["1"]), *(text(each.base) for each in below))
        return apply(type(part).__name__, *map(text, part.args))

    return text(formula)
