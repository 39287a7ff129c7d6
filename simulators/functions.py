"""The functions that a formula may use, each with its spelling in every language.

The engines, the parsers, the exports and stored results all read this table. Arithmetic,
comparisons, logic and `Piecewise` are syntax, and each of those handles them itself.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import sympy

from simulators.unevaluated import Max, Min, Piecewise


class MathFunction(NamedTuple):
    """A spelling is a name, a template of the arguments, or empty if the language has none."""

    kind: type[sympy.Basic]
    python: str = ""
    bngl: str = ""
    sbml: str = ""
    petab: str = ""
    definition: Callable[..., Any] | None = None
    """In terms of other functions, for an engine or an export that lacks this one."""


def _sign(x: Any) -> Any:
    return Piecewise((1, x > 0), (-1, x < 0), (0, True))


def _heaviside(x: Any, at_zero: Any) -> Any:
    return Piecewise((1, x > 0), (0, x < 0), (at_zero, True))


def _atan2(y: Any, x: Any) -> Any:
    from_y_axis = sympy.atan(x / y)
    return Piecewise(
        (sympy.atan(y / x), x > 0),
        (sympy.pi / 2 - from_y_axis, y > 0),
        (-sympy.pi / 2 - from_y_axis, y < 0),
        (sympy.pi, x < 0),
        (0, True),
    )


# BioNetGen's back ends round halves differently in rint, so floor and ceiling correct it.
_BNGL_FLOOR = "(rint({0}) - if(rint({0}) > {0},1,0))"
_BNGL_CEILING = "(rint({0}) + if(rint({0}) < {0},1,0))"
_BNGL_MOD = "({0} - {1}*" + _BNGL_FLOOR.format("({0}/{1})") + ")"

FUNCTIONS = {
    each.kind.__name__: each
    for each in (
        MathFunction(sympy.exp, "exp", "exp", "exp", "exp"),
        MathFunction(sympy.log, "log", "ln", "ln", "ln"),
        MathFunction(sympy.sin, "sin", "sin", "sin", "sin"),
        MathFunction(sympy.cos, "cos", "cos", "cos", "cos"),
        MathFunction(sympy.tan, "tan", "tan", "tan", "tan", lambda x: sympy.sin(x) / sympy.cos(x)),
        MathFunction(sympy.sinh, "sinh", "sinh", "sinh", "sinh"),
        MathFunction(sympy.cosh, "cosh", "cosh", "cosh", "cosh"),
        MathFunction(sympy.tanh, "tanh", "tanh", "tanh", "tanh"),
        MathFunction(sympy.asin, "asin", "asin", "arcsin", "arcsin"),
        MathFunction(sympy.acos, "acos", "acos", "arccos", "arccos"),
        MathFunction(sympy.atan, "atan", "atan", "arctan", "arctan"),
        MathFunction(sympy.asinh, "asinh", "asinh", "arcsinh", "arcsinh"),
        MathFunction(sympy.acosh, "acosh", "acosh", "arccosh", "arccosh"),
        MathFunction(sympy.atanh, "atanh", "atanh", "arctanh", "arctanh"),
        MathFunction(sympy.atan2, "atan2", definition=_atan2),
        # sympy rewrites tan(π/2 − x) as this.
        MathFunction(sympy.cot, sbml="cot", definition=lambda x: sympy.cos(x) / sympy.sin(x)),
        MathFunction(sympy.Abs, "fabs", "abs", "abs", "abs"),
        MathFunction(sympy.sign, "sign", petab="sign", definition=_sign),
        MathFunction(sympy.Heaviside, definition=_heaviside),
        MathFunction(sympy.floor, "floor", _BNGL_FLOOR, "floor"),
        MathFunction(sympy.ceiling, "ceil", _BNGL_CEILING, "ceil"),
        MathFunction(sympy.Mod, "(({0}) % ({1}))", _BNGL_MOD, "({0} - {1}*floor({0}/{1}))"),
        MathFunction(Min, "min", "min", "min", "min"),
        MathFunction(Max, "max", "max", "max", "max"),
    )
}
"""By the name of its class in sympy."""


def call_text(spelling: str, arguments: list[str], separator: str = ",") -> str:
    """A name takes several arguments two at a time, as in ``min(min(a,b),c)``."""
    if "{" in spelling:
        return spelling.format(*arguments)
    text, *others = arguments
    for each in others:
        text = f"{spelling}({text}{separator}{each})"
    return text if others else f"{spelling}({text})"
