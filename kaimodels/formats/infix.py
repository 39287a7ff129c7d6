"""Formulas as infix text for other programs, which differ only in how they spell functions."""

from collections.abc import Callable
from functools import reduce
from typing import Any, Literal

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from kaimodels.errors import UnsupportedError
from kaimodels.model.formulas import Formula
from simulators.functions import FUNCTIONS, call_text
from simulators.unevaluated import Piecewise, Sealed

_OPERATORS = {"Add": " + ", "Mul": "*", "Div": "/", "Pow": "^", "And": " && ", "Or": " || "}
_CONDITIONALS = {"BNGL": "if({0},{1},{2})", "SBML": "piecewise({1},{0},{2})"}
_SBML_CONSTANTS = {sympy.oo: "INF", -sympy.oo: "(-INF)", sympy.nan: "NaN"}


def infix(
    formula: Formula, name_of: Callable[[Formula], str], language: Literal["BNGL", "SBML"]
) -> str:
    """`name_of` spells symbols and local calls."""

    def operation(name: str, *operands: str) -> str:
        return reduce(lambda left, right: f"({left}{_OPERATORS[name]}{right})", operands)

    def call(part: Any) -> str:
        name = type(part).__name__
        if name in _OPERATORS:
            return operation(name, *map(text, part.args))
        function = FUNCTIONS.get(name)
        if function and (spelling := function.bngl if language == "BNGL" else function.sbml):
            return call_text(spelling, list(map(text, part.args)))
        if function and function.definition:
            return text(function.definition(*part.args))
        raise UnsupportedError(f"{language} has no counterpart of {name}, in {formula}.")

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
        if language == "SBML" and part in _SBML_CONSTANTS:
            return _SBML_CONSTANTS[part]
        if isinstance(part, sympy.Piecewise):
            if part.args[-1][1] is not sympy.true:
                if language == "BNGL":
                    raise UnsupportedError(
                        f"BNGL's if() needs a value for every case. End {part} with (value, True)."
                    )
                part = Piecewise(*part.args, (sympy.nan, True))
            result = text(part.args[-1][0])
            for value, condition in reversed(part.args[:-1]):
                result = _CONDITIONALS[language].format(text(condition), text(value), result)
            return result
        if isinstance(part, sympy.ITE | sympy.Not):
            return text(part.to_nnf())
        below = [each for each in sympy.Mul.make_args(part) if each.is_Pow and each.exp == -1]
        if below:
            above = [text(each) for each in sympy.Mul.make_args(part) if each not in below]
            numerator = operation("Mul", *above or ["1"])
            return operation("Div", numerator, *(text(each.base) for each in below))
        return call(part)

    return text(formula)
