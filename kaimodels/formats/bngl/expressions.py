"""Reading BioNetGen's formulas. They are parsed, never run.

As in BioNetGen's simulations, powers group from the left, and the sign of a name binds tighter
than a power while that of a number does not: -a^2 is a², but -2^2 is -4.
"""

import operator
import re
from collections import deque
from collections.abc import Callable
from typing import Any

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from kaimodels.errors import InputError
from kaimodels.model.formulas import settled
from simulators.unevaluated import Max, Min, Piecewise, sealed_if_large

Meaning = Callable[[str, list[str]], sympy.Expr]
"""Gives the value of a name, called on some tags or on none."""

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|\*\*|&&|\|\||[<>=!~]=|\S")
# From the loosest binding to the tightest
_LEVELS: list[dict[str, Callable[..., Any]]] = [
    {"&&": sympy.And, "||": sympy.Or},
    {
        "<": sympy.Lt,
        "<=": sympy.Le,
        ">": sympy.Gt,
        ">=": sympy.Ge,
        "==": sympy.Eq,
        "!=": sympy.Ne,
        "~=": sympy.Ne,
    },
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv},
    {"^": operator.pow, "**": operator.pow},
]
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "if": lambda test, yes, no: _choice(_truth(test), _number(yes), _number(no)),
    "ln": sympy.log,
    "log10": lambda value: sympy.log(value, 10),
    "log2": lambda value: sympy.log(value, 2),
    "abs": sympy.Abs,
    "min": Min,
    "max": Max,
    "sum": sympy.Add,
    "avg": lambda *values: sympy.Add(*values) / len(values),
    "rint": lambda value: sympy.floor(value + sympy.S.Half),
    "mratio": lambda a, b, z: sympy.hyper([a + 1], [b + 1], z) / sympy.hyper([a], [b], z),
    "exp": sympy.exp,
    "sqrt": sympy.sqrt,
} | {
    name: getattr(sympy, name)
    for stem in ("sin", "cos", "tan")
    for name in (stem, f"a{stem}", f"{stem}h", f"a{stem}h")
}
_CONSTANTS = {"_pi": sympy.pi, "_e": sympy.E}


def parse_formula(text: str, meaning: Meaning) -> sympy.Expr:
    try:
        tokens = deque([*_without_brackets(_TOKEN.findall(text), meaning), ""])
        formula = _number(_operation(tokens, 0, meaning))
        _expect(tokens, "")
    except (SyntaxError, TypeError, IndexError):
        raise InputError(f"Cannot read the formula '{text}'.") from None
    return settled(formula)


class _Parsed(str):
    """A token that stands for a part which is already read."""

    value: Any


def _without_brackets(tokens: list[str], meaning: Meaning) -> list[str]:
    """Brackets and calls are read from the innermost out, so that any depth will do."""
    left: list[str] = []
    starts = []
    for token in tokens:
        if token == "(":
            starts.append(len(left) - bool(left and left[-1].isidentifier()))
        left.append(token)
        if token == ")":
            start, parsed = starts.pop(), _Parsed("(…)")
            parsed.value = _operand(deque([*left[start:], ""]), meaning)
            left[start:] = [parsed]
    return left


def _choice(test: Any, yes: Any, no: Any) -> Any:
    later = no.args if isinstance(no, Piecewise) else [(sealed_if_large(no), True)]
    return Piecewise((sealed_if_large(yes), test), *later)


def _operation(tokens: deque[str], level: int, meaning: Meaning) -> Any:
    if level == len(_LEVELS):
        return _operand(tokens, meaning)
    convert = _number if level else _truth
    if "^" in _LEVELS[level] and _is_negated_power(tokens):
        tokens.popleft()
        base, apply = _operand(tokens, meaning), _LEVELS[level][tokens.popleft()]
        value = -apply(base, _number(_operand(tokens, meaning)))
    else:
        value = _operation(tokens, level + 1, meaning)
    while tokens[0] in _LEVELS[level]:
        apply = _LEVELS[level][tokens.popleft()]
        value = apply(convert(value), convert(_operation(tokens, level + 1, meaning)))
    return value


def _is_negated_power(tokens: deque[str]) -> bool:
    return tokens[0] == "-" and bool(re.match(r"\.?\d", tokens[1])) and tokens[2] in _LEVELS[-1]


def _operand(tokens: deque[str], meaning: Meaning) -> Any:
    token = tokens.popleft()
    if isinstance(token, _Parsed):
        return token.value
    if token in ("+", "-"):
        return _number(_operand(tokens, meaning)) * (1 if token == "+" else -1)
    if token in ("!", "~"):
        return sympy.Not(_truth(_operand(tokens, meaning)))
    if token == "(":
        inner = _operation(tokens, 0, meaning)
        _expect(tokens, ")")
        return inner
    if re.match(r"\.?\d", token):
        return sympy.Integer(token) if token.isdigit() else sympy.Float(float(token))
    if not token.isidentifier():
        raise SyntaxError
    arguments = []
    if tokens[0] == "(":
        while tokens.popleft() != ")":
            if tokens[0] != ")":
                arguments.append(
                    _operation(tokens, 0, meaning) if token in _FUNCTIONS else tokens.popleft()
                )
            if tokens[0] not in (",", ")"):
                raise SyntaxError
    if token in _FUNCTIONS and arguments:
        return _FUNCTIONS[token](*(arguments if token == "if" else map(_number, arguments)))
    return _CONSTANTS[token] if token in _CONSTANTS else meaning(token, arguments)


def _expect(tokens: deque[str], token: str) -> None:
    if tokens.popleft() != token:
        raise SyntaxError


def _is_truth(value: object) -> bool:
    return isinstance(value, Relational | BooleanAtom | BooleanFunction)


def _number(value: Any) -> Any:
    return Piecewise((1, value), (0, True)) if _is_truth(value) else value


def _truth(value: Any) -> Any:
    return value if _is_truth(value) else sympy.Ne(value, 0)
