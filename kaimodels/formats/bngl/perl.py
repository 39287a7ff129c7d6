"""The arithmetic that Perl does on an action's arguments, before BioNetGen sees them.

It is not that of BNGL's formulas: powers group from the right, 010 is 8, and 0||2 is 2. Python's
grammar ranks these operators as Perl's does, so it does the parsing. Nothing is run.
"""

import ast
import math
import operator
import re
from collections.abc import Callable

_SPELLINGS = {"&&": " and ", "||": " or ", "!": "~"}
_OPERATIONS: dict[object, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: lambda a, b: int(a) % int(b),
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    "abs": abs,
    "int": int,
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "atan2")},
}


class Unquoted(str):
    """An argument without quotes that is no plain arithmetic, such as a name."""


def perl_value(text: str) -> str:
    """The number as text, of which "0" alone is false; or else the same text, marked."""
    source = re.sub(r"&&|\|\||!(?!=)", lambda found: _SPELLINGS[found[0]], text)
    source = re.sub(r"(?<![\w.])(?<![eE][-+])0(?=\d)", "0o", source)
    try:
        value = _value(ast.parse(source, mode="eval").body)
        return repr(value + 0).removesuffix(".0") if math.isfinite(value) else Unquoted(text)
    except (SyntaxError, ValueError, TypeError, KeyError, ArithmeticError, RecursionError):
        return Unquoted(text)


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(int(number) | float(number)):
            return float(number)
        case ast.UnaryOp(sign, only):
            return _apply(type(sign), only)
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
            return _apply(type(sign), left, right)
        case ast.Call(ast.Name(name), arguments, []):
            return _apply(name, *arguments)
        case ast.BoolOp(sign, [*first, last]):
            deciding = (x for x in map(_value, first) if bool(x) == isinstance(sign, ast.Or))
            return next(deciding, _value(last))
    raise ValueError


def _apply(operation: object, *operands: ast.expr) -> float:
    return float(_OPERATIONS[operation](*map(_value, operands)))
