"""PEtab's formulas, and species as PySB prints them. Both are parsed, never run.

Formulas follow the library's grammar. Its own conversion to sympy fails on `(time > 5) * k`, and
takes the condition of `piecewise(1, a - b, 0)` to be always true. Here every part is a number, with
truth as 1 or 0.
"""

import ast
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import sympy
from antlr4 import CommonTokenStream, InputStream
from petab.v1.math import sympify as grammar

from kaimodels.model.formulas import TIME, Formula, normalised, symbol
from kaimodels.model.patterns import Complex, Molecule, Site
from simulators.functions import FUNCTIONS
from simulators.unevaluated import Piecewise


def _reciprocal(value: Any) -> Any:
    return sympy.oo if value.is_zero else 1 / value


def _log(value: Any, base: Any = sympy.E) -> Any:
    return (-sympy.oo if value.is_zero else sympy.log(value)) / sympy.log(base)


def _reciprocals(stem: str, name: str) -> dict[str, Callable[[Any], Any]]:
    function, inverse = _FUNCTIONS[stem], _FUNCTIONS[f"arc{stem}"]
    return {
        name: lambda x: _reciprocal(function(x)),
        f"arc{name}": lambda x: inverse(_reciprocal(x)),
    }


def _piecewise(*arguments: Any) -> Any:
    *pairs, otherwise = arguments
    branches = zip(pairs[::2], map(_as_boolean, pairs[1::2]), strict=True)
    return Piecewise(*branches, (otherwise, sympy.true))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{each.petab: each.kind for each in FUNCTIONS.values() if each.petab},
    # PEtab's shorthands for formulas of those. Its logarithm of 0 is minus infinity.
    "pow": lambda a, b: a**b,
    "sqrt": lambda x: sympy.sqrt(x),
    "log": _log,
    "ln": lambda x: _log(x),
    "log2": lambda x: _log(x, 2),
    "log10": lambda x: _log(x, 10),
    "piecewise": _piecewise,
}
_FUNCTIONS |= {
    name: function
    for stem, reciprocal in {"sin": "csc", "cos": "sec", "tan": "cot"}.items()
    for kind in ("", "h")
    for name, function in _reciprocals(stem + kind, reciprocal + kind).items()
}


def parse_formula(text: str) -> Formula:
    """Raises a ValueError that says what is wrong with it."""
    # The specification allows .5, and the library's grammar does not.
    lexer = grammar.PetabMathExprLexer(InputStream(re.sub(r"(?<![\w.])\.(?=\d)", "0.", text)))
    parser = grammar.PetabMathExprParser(CommonTokenStream(lexer))
    for each in (lexer, parser):
        each.removeErrorListeners()
        each.addErrorListener(grammar.MathErrorListener())
    try:
        return normalised(_Visitor().visit(parser.petabExpression()))
    except RecursionError:
        raise ValueError("it is too long or too deeply nested") from None
    except ZeroDivisionError:
        raise ValueError("it divides by zero") from None


class _Visitor(grammar.MathVisitorSympy):
    def visit(self, tree: Any) -> Any:
        value = super().visit(tree)
        if isinstance(value, list):
            return value
        if not isinstance(value, sympy.Expr):
            return Piecewise((sympy.S.One, value), (sympy.S.Zero, sympy.true))
        if not value.is_number:
            return value
        if not value.is_extended_real:
            raise ValueError(f"{tree.getText()} is not a real number")
        # As doubles, since sympy would work out a tower of powers however long that takes.
        return value if value.is_Integer else sympy.Float(float(value))

    def visitVar(self, context: Any) -> Any:
        name = super().visitVar(context).name
        return TIME if name == "time" else symbol(name)

    def visitFunctionCall(self, context: Any) -> Any:
        name, arguments = context.getChild(0).getText(), self.visit(context.getChild(2))
        if name not in _FUNCTIONS:
            raise ValueError(f"PEtab has no function '{name}'")
        try:
            if name in ("min", "max") and len(arguments) != 2:
                raise TypeError
            return _FUNCTIONS[name](*arguments)
        except (TypeError, ValueError):
            raise ValueError(f"{name} does not take {len(arguments)} arguments") from None

    def visitComparisonExpr(self, context: Any) -> Any:
        left, sign, right = context.children
        sides = self.visit(left), self.visit(right)
        if all(each.is_number for each in sides):
            return sympy.Rel(*(sympy.Float(float(each)) for each in sides), sign.getText())
        return sympy.Rel(*sides, sign.getText(), evaluate=False)

    def visitBooleanNotExpr(self, context: Any) -> Any:
        return sympy.Not(_as_boolean(self.visit(context.getChild(1))))

    def visitBooleanAndOrExpr(self, context: Any) -> Any:
        left, _, right = context.children
        join = sympy.And if context.BOOLEAN_AND() else sympy.Or
        return join(_as_boolean(self.visit(left)), _as_boolean(self.visit(right)))


def _as_boolean(value: Any) -> Any:
    if value.is_number:
        return sympy.false if value.is_zero else sympy.true
    if isinstance(value, Piecewise) and [each.expr for each in value.args] == [1, 0]:
        return value.args[0].cond
    return sympy.Ne(value, 0, evaluate=False)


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
