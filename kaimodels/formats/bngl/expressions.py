"""Reading BioNetGen's formulas and table functions. They are parsed, never run.

As in BioNetGen's simulations, powers group from the left, and the sign of a name binds tighter
than a power while that of a number does not: -a^2 is a², but -2^2 is -4.
"""

import itertools
import operator
import re
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from kaimodels.errors import InputError, number
from kaimodels.formats.bngl.syntax import read_call
from kaimodels.model.components import Doubt
from kaimodels.model.formulas import Formula, normalised
from kaimodels.model.patterns import COMPARISONS
from kaimodels.support.files import read_text
from simulators.functions import FUNCTIONS
from simulators.unevaluated import Piecewise, sealed_if_large

NameResolver = Callable[[str, list[str]], sympy.Expr]
"""Gives the value of a name, called on some tags or on none."""
Doubts = list[tuple[Doubt, Formula]]

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|\*\*|&&|\|\||[<>=!~]=|\S")
_NEGATIVE = re.compile(r"\(-[\d.]+([eE][-+]?\d+)?\)")


def _compared(sign: str, left: Any, right: Any) -> Any:
    """sympy would be long in finding that it cannot compare a name with a number or another."""
    is_open = (
        left.is_Symbol
        and (right.is_Rational or right.is_Float or right.is_Symbol)
        and left != right
    )
    return sympy.Rel(left, right, sign.replace("~", "!"), evaluate=not is_open)


# From the loosest binding to the tightest
_LEVELS: list[dict[str, Callable[..., Any]]] = [
    {"&&": sympy.And, "||": sympy.Or},
    {sign: partial(_compared, sign) for sign in (*COMPARISONS, "!=", "~=")},
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv},
    {"^": operator.pow, "**": operator.pow},
]
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{each.bngl: each.kind for each in FUNCTIONS.values() if each.bngl.isidentifier()},
    # BNGL's shorthands for formulas of those
    "if": lambda test, yes, no: _choice(_as_boolean(test), _as_number(yes), _as_number(no)),
    "sqrt": sympy.sqrt,
    "log10": lambda value: sympy.log(value, 10),
    "log2": lambda value: sympy.log(value, 2),
    "sum": sympy.Add,
    "avg": lambda *values: sympy.Add(*values) / len(values),
    "rint": lambda value: sympy.floor(value + sympy.S.Half),
    "mratio": lambda a, b, z: sympy.hyper([a + 1], [b + 1], z) / sympy.hyper([a], [b], z),
}
_CONSTANTS = {"_pi": sympy.pi, "_e": sympy.E}
BUILT_IN_NAMES = frozenset([*_FUNCTIONS, *_CONSTANTS, "time", "TFUN", "tfun"])
TABLE = re.compile(r"\b(?:tfun|TFUN)\s*\((?:[^()]|\(\))*\)")


class _Context(NamedTuple):
    resolve: NameResolver
    doubts: Doubts

    def doubt(self, kind: Doubt, differs: Any) -> None:
        if differs is not sympy.false:
            self.doubts.append((kind, normalised(sympy.sympify(_as_number(differs)))))


def parse_formula(text: str, resolve: NameResolver, doubts: Doubts | None = None) -> sympy.Expr:
    """`doubts` gains the parts that BioNetGen or NFsim may read otherwise."""
    context = _Context(resolve, [] if doubts is None else doubts)
    try:
        tokens = deque([*_without_brackets(_TOKEN.findall(text), context), ""])
        formula = _as_number(_operation(tokens, 0, context))
        _expect(tokens, "")
    except (SyntaxError, TypeError, IndexError):
        raise InputError(f"Cannot read the formula '{text}'.") from None
    return normalised(formula)


def bad_call(name: str) -> InputError:
    return InputError(
        f"Cannot call {name} so. BNGL's functions are {', '.join(sorted(_FUNCTIONS))}; the "
        "file's own functions and observables take only their tags."
    )


class _Parsed(str):
    """A token that stands for a part which is already read."""

    value: Any
    is_negative_number: bool


def _without_brackets(tokens: list[str], context: _Context) -> list[str]:
    """Brackets and calls are read from the innermost out, so that any depth will do."""
    left: list[str] = []
    starts = []
    for token in tokens:
        if token == "(":
            starts.append(len(left) - bool(left and left[-1].isidentifier()))
        left.append(token)
        if token == ")":
            start, parsed = starts.pop(), _Parsed("(…)")
            parsed.value = _operand(deque([*left[start:], ""]), context)
            parsed.is_negative_number = bool(_NEGATIVE.fullmatch("".join(left[start:])))
            left[start:] = [parsed]
    return left


def _choice(test: Any, yes: Any, no: Any) -> Any:
    later = no.args if isinstance(no, Piecewise) else [(sealed_if_large(no), True)]
    return Piecewise((sealed_if_large(yes), test), *later)


def _operation(tokens: deque[str], level: int, context: _Context) -> Any:
    if level == len(_LEVELS):
        return _operand(tokens, context)

    def convert(value: Any) -> Any:
        if not (level or _is_boolean(value)):
            context.doubt("logic", sympy.Ne(value, 0) & sympy.Ne(value, 1))
        return _as_number(value) if level else _as_boolean(value)

    loses_brackets = "^" in _LEVELS[level] and getattr(tokens[0], "is_negative_number", False)
    if "^" in _LEVELS[level] and _is_negated_power(tokens):
        tokens.popleft()
        base, apply = _operand(tokens, context), _LEVELS[level][tokens.popleft()]
        value = -apply(base, _as_number(_operand(tokens, context)))
    else:
        value = _operation(tokens, level + 1, context)
    while tokens[0] in _LEVELS[level]:
        apply = _LEVELS[level][tokens.popleft()]
        left, right = convert(value), convert(_operation(tokens, level + 1, context))
        value = apply(left, right)
        if loses_brackets:
            context.doubt("power", sympy.Ne(value, -apply(-left, right)))
            loses_brackets = False
    return value


def _is_negated_power(tokens: deque[str]) -> bool:
    return tokens[0] == "-" and bool(re.match(r"\.?\d", tokens[1])) and tokens[2] in _LEVELS[-1]


def _operand(tokens: deque[str], context: _Context) -> Any:
    token = tokens.popleft()
    if isinstance(token, _Parsed):
        return token.value
    if token in ("+", "-"):
        return _as_number(_operand(tokens, context)) * (1 if token == "+" else -1)
    if token in ("!", "~"):
        return sympy.Not(_as_boolean(_operand(tokens, context)))
    if token == "(":
        inner = _operation(tokens, 0, context)
        _expect(tokens, ")")
        return inner
    if re.match(r"\.?\d", token):
        return sympy.Integer(token) if token.isdigit() else sympy.Float(float(token))
    if not token.isidentifier():
        raise SyntaxError
    arguments: list[Any] = []
    if tokens[0] == "(":
        while tokens.popleft() != ")":
            if tokens[0] != ")":
                arguments.append(
                    _operation(tokens, 0, context) if token in _FUNCTIONS else tokens.popleft()
                )
            if tokens[0] not in (",", ")"):
                raise SyntaxError if token in _FUNCTIONS else bad_call(token)
    if token == "if" and arguments and not _is_boolean(test := arguments[0]):
        context.doubt("if", sympy.Ne(test, 0) & (test <= 0.5))
    if token in _FUNCTIONS and arguments:
        return _FUNCTIONS[token](*(arguments if token == "if" else map(_as_number, arguments)))
    return _CONSTANTS[token] if token in _CONSTANTS else context.resolve(token, arguments)


def _expect(tokens: deque[str], token: str) -> None:
    if tokens.popleft() != token:
        raise SyntaxError


def _is_boolean(value: object) -> bool:
    return isinstance(value, Relational | BooleanAtom | BooleanFunction)


def _as_number(value: Any) -> Any:
    return Piecewise((1, value), (0, True)) if _is_boolean(value) else value


def _as_boolean(value: Any) -> Any:
    return value if _is_boolean(value) else sympy.Ne(value, 0)


def table_formula(text: str, folder: Path, formula_of: Callable[[str], sympy.Expr]) -> sympy.Expr:
    """Beyond its ends, a table keeps its first and its last value."""
    call = read_call(text, is_perl=False)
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
