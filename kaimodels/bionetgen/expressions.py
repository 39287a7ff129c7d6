"""Reading BioNetGen's formulas. They are parsed, never run."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from kaimodels.errors import InputError

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: sympy.Lt,
    ast.LtE: sympy.Le,
    ast.Gt: sympy.Gt,
    ast.GtE: sympy.Ge,
    ast.Eq: sympy.Eq,
    ast.NotEq: sympy.Ne,
    ast.And: sympy.And,
    ast.Or: sympy.Or,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "ln": sympy.log,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "log10": lambda value: sympy.log(value, 10),
    "log2": lambda value: sympy.log(value, 2),
    "sum": sympy.Add,
    "avg": lambda *values: sympy.Add(*values) / len(values),
    "rint": lambda value: sympy.floor(value + sympy.S.Half),
} | {
    name: getattr(sympy, name)
    for name in [
        "exp",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "acosh",
        "atanh",
    ]
}
_CONSTANTS = {"_pi": sympy.pi, "_e": sympy.E}
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_PREFIX = "name_"


def parse_formula(text: str, meaning: Callable[[str, list[str]], sympy.Expr]) -> sympy.Expr:
    """`meaning` is given each name, with the tags that it is called on."""
    # The prefix lets a name be one of Python's keywords.
    spelled = _NAME.sub(lambda name: _PREFIX + name[0], text).replace("^", "**").replace("~=", "!=")
    spelled = spelled.replace("&&", " and ").replace("||", " or ").strip()

    def number(node: ast.expr) -> Any:
        value = read(node)
        return sympy.Piecewise((1, value), (0, True)) if _is_truth(value) else value

    def truth(node: ast.expr) -> Any:
        value = read(node)
        return value if _is_truth(value) else sympy.Ne(value, 0)

    def read(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as value):
                return sympy.sympify(value)
            case ast.Name(name) | ast.Call(ast.Name(name), []):
                bare = name.removeprefix(_PREFIX)
                return _CONSTANTS[bare] if bare in _CONSTANTS else meaning(bare, [])
            case ast.BinOp(_, ast.Pow(), ast.BinOp(_, ast.Pow()) as upper) if (
                upper.end_col_offset == node.end_col_offset
            ):
                raise InputError(f"a^b^c is ambiguous in '{text}'; add parentheses.")
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](number(operand))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
                type(sign) in _OPERATORS
            ):
                return _OPERATORS[type(sign)](number(left), number(right))
            case ast.BoolOp(sign, operands):
                return _OPERATORS[type(sign)](*map(truth, operands))
            case ast.Call(ast.Name("name_if"), [test, if_true, if_false]):
                return sympy.Piecewise((number(if_true), truth(test)), (number(if_false), True))
            case ast.Call(ast.Name(name), arguments):
                bare = name.removeprefix(_PREFIX)
                if bare in _FUNCTIONS:
                    return _FUNCTIONS[bare](*map(number, arguments))
                return meaning(
                    bare, [ast.unparse(each).removeprefix(_PREFIX) for each in arguments]
                )
        raise SyntaxError

    try:
        return number(ast.parse(spelled, mode="eval").body)
    except (SyntaxError, TypeError):
        raise InputError(f"Cannot read the formula '{text}'.") from None


def _is_truth(value: object) -> bool:
    return isinstance(value, Relational | BooleanAtom | BooleanFunction)
