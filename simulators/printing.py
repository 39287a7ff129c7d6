"""Formulas as Python source, for numba and for NumPy. No name of a user's reaches the source."""

import ast
import hashlib
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational

from simulators.functions import FUNCTIONS, call_text
from simulators.unevaluated import Piecewise, Sealed, parts_of

_NAMES = [each.python for each in FUNCTIONS.values() if each.python.isidentifier()]
_NAMES += ["sqrt", "nan", "inf"]
_ARRAY_NAMES = {name: getattr(np, name) for name in (*_NAMES, "where")}
_ARRAY_NAMES |= {"min": np.minimum, "max": np.maximum}
SCALAR_NAMES: dict[str, Any] = {name: getattr(math, name) for name in _NAMES if name in vars(math)}
# math's floor and ceil give integers, which cannot be infinite.
SCALAR_NAMES |= {"floor": np.floor, "ceil": np.ceil, "sign": np.sign}

_SUM, _PRODUCT, _ATOM = range(3)
# Python's parser limits nesting, and numba's time grows faster than the number of branches.
_MOST_BRANCHES, _MOST_TERMS = 8, 200


class UnknownFunction(Exception):
    """A formula uses a function that cannot be compiled; the message is its name."""


def source(formula: sympy.Basic, *, integers: bool = False) -> str:
    """A Python expression for scalars. Numbers are floats unless asked."""
    printer = _SourcePrinter([formula], False, integers)
    return printer.expression(printer.text(formula, _SUM))


def local_names(text: str) -> str:
    """Source that reads variables such as `p3` in place of elements such as `p[3]`."""
    return re.sub(r"\b([ponr])\[(\d+)\]", r"\1\2", text)


def vectorised(formulas: Sequence[sympy.Basic]) -> Callable[..., list[Any]]:
    """A function of the keywords p, o, n, r and t. Division by zero gives inf or NaN, silently."""
    code = compile(_list_source(formulas, arrays=True), "<formulas>", "eval")

    def evaluate(**values: Any) -> list[Any]:
        with np.errstate(all="ignore"):
            result: list[Any] = eval(code, _ARRAY_NAMES, values)
        return result

    return evaluate


def scalar_function(formulas: Sequence[sympy.Basic], argument: str) -> Callable[[Any], list[Any]]:
    """A quick plain-Python function of one array, for formulas that cannot fail."""
    text = f"lambda {argument}: {_list_source(formulas, arrays=False)}"
    function: Callable[[Any], list[Any]] = eval(text, SCALAR_NAMES | {"where": np.where})
    return function


def substitute(formula: sympy.Basic, values: Mapping[sympy.Basic, Any]) -> sympy.Basic:
    """Like `xreplace`, but never evaluates a branch that the values rule out."""

    @cache
    def new(part: Any) -> Any:
        if part in values:
            return sympy.sympify(values[part])
        if isinstance(part, Sealed):
            return Sealed(new(part.body)) if any(map(values.__contains__, part.args)) else part
        if not isinstance(part, sympy.Piecewise):
            arguments = tuple(map(new, part.args))
            return part if arguments == part.args else part.func(*arguments)
        branches = []
        for value, condition in part.args:
            if (holds := new(condition)) is not sympy.false:
                branches.append((new(value), holds))
                if holds is sympy.true:
                    break
        return Piecewise(*branches)

    return new(formula)


def _list_source(formulas: Sequence[sympy.Basic], *, arrays: bool) -> str:
    printer = _SourcePrinter(formulas, arrays, False)
    return printer.expression(f"[{', '.join(printer.text(each, _SUM) for each in formulas)}]")


class _SourcePrinter:
    """Each sealed part is computed once, beforehand, into a variable."""

    def __init__(self, formulas: Sequence[sympy.Basic], arrays: bool, integers: bool) -> None:
        self.arrays, self.integers = arrays, integers
        self._definitions: dict[str, str] = {}
        self._names: dict[Sealed, str] = {}
        for part in parts_of(formulas):
            if isinstance(part, Sealed):
                self._names[part] = self._define(self.text(part.body, _SUM))

    def expression(self, text: str) -> str:
        """The text, with the definitions that it needs."""
        earlier = "".join(f"({name} := {each}), " for name, each in self._definitions.items())
        return f"({earlier}{text})[-1]" if earlier else text

    def _define(self, text: str) -> str:
        name = f"_{hashlib.sha256(text.encode()).hexdigest()[:12]}"
        self._definitions[name] = text
        return name

    def text(self, formula: sympy.Basic, context: int) -> str:
        text, binding = self._print(formula)
        return text if binding >= context else f"({text})"

    def _print(self, formula: Any) -> tuple[str, int]:
        if formula.is_Symbol:
            return formula.name, _ATOM
        if isinstance(formula, Sealed):
            return self._names[formula], _ATOM
        if formula is sympy.true or formula is sympy.false:
            return str(bool(formula)), _ATOM
        if formula.is_Number or formula.is_NumberSymbol:
            number = int(formula) if self.integers and formula.is_Integer else float(formula)
            return repr(number), _ATOM if number >= 0 else _SUM
        if formula is sympy.zoo or formula is sympy.I:
            return "nan", _ATOM
        if formula.is_Add:
            terms = [self.text(term, _SUM) for term in formula.args]
            while len(terms) > _MOST_TERMS:
                starts = range(0, len(terms), _MOST_TERMS)
                terms = [f"({' + '.join(terms[i : i + _MOST_TERMS])})" for i in starts]
            return " + ".join(terms).replace("+ -", "- "), _SUM
        if formula.is_Mul or (formula.is_Pow and formula.exp.is_Number and formula.exp < 0):
            return self._product(formula)
        if formula.is_Pow:
            return self._power(formula.base, formula.exp), _PRODUCT
        return self._call(formula), _ATOM

    def _product(self, formula: Any) -> tuple[str, int]:
        factors = list(sympy.Mul.make_args(formula))
        negative = factors[0].is_Number and float(factors[0]) < 0
        if negative:
            factors[0] = -factors[0]
        above, below = [], []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
                below.append(self._power(factor.base, -factor.exp))
            elif factor != 1:
                above.append(self.text(factor, _PRODUCT))
        text = " / ".join([" * ".join(above) or "1.0", *below])
        return (f"-{text}", _SUM) if negative else (text, _PRODUCT)

    def _power(self, base: Any, exponent: Any) -> str:
        if exponent == 1:
            return self.text(base, _ATOM)
        if exponent == sympy.S.Half:
            return f"sqrt({self.text(base, _SUM)})"
        power = "2" if exponent == 2 else self.text(exponent, _ATOM)
        return f"{self.text(base, _ATOM)} ** {power}"

    def _call(self, formula: Any) -> str:
        name = type(formula).__name__
        if name == "Piecewise":
            return self._piecewise(formula.args)
        if name == "ITE":
            return self._piecewise(
                [(formula.args[1], formula.args[0]), (formula.args[2], sympy.true)]
            )
        function = FUNCTIONS.get(name)
        if function and function.definition and not function.python:
            return self.text(function.definition(*formula.args), _ATOM)
        arguments = [self.text(each, _SUM) for each in formula.args]
        if isinstance(formula, Relational):
            return f"({arguments[0]} {formula.rel_op} {arguments[1]})"
        if name in ("And", "Or"):
            return f"({(' & ' if name == 'And' else ' | ').join(arguments)})"
        if name == "Not":
            return f"({arguments[0]} == False)"
        if not function:
            raise UnknownFunction(name)
        return call_text(function.python, arguments, ", ")

    def _piecewise(self, branches: Sequence[Any]) -> str:
        if [value for value, _ in branches] == [1, 0] and branches[1][1] is sympy.true:
            # Rules on whole states have hundreds of these, which as branches take numba minutes.
            return f"({self.text(sympy.S.One, _ATOM)} * {self.text(branches[0][1], _ATOM)})"
        text = "nan"
        for value, condition in reversed(branches):
            chosen, holds = self.text(value, _SUM), self.text(condition, _SUM)
            if condition is sympy.true:
                text = f"({chosen})" if " " in chosen or chosen.startswith("-") else chosen
            elif len(branches) > _MOST_BRANCHES:
                text = self._define(f"where({holds}, {chosen}, {text})")
            elif self.arrays:
                text = f"where({holds}, {chosen}, {text})"
            else:
                text = f"({chosen} if {holds} else {text})"
        return text


def function_source(signature: str, body: Iterable[str]) -> str:
    return f"def {signature}:\n" + "".join(f"    {line}\n" for line in body)


def module_source(constants: Mapping[str, int], *functions: str) -> str:
    head = "".join(f"{name} = {value}\n" for name, value in constants.items())
    return "\n\n".join([head, *functions])


def hoist(block: list[ast.stmt]) -> None:
    """Turn the definitions within printed formulas into statements, in place, each made once.

    A formula with shared parts prints as ``((_a := …), (_b := …), …)[-1]``, so that it can stand
    anywhere. Equal names have equal definitions.
    """
    result: list[ast.stmt] = []
    lifter = _Lifter(result)
    for statement in block:
        if isinstance(statement, ast.Assign | ast.AugAssign | ast.Return):
            lifter.visit(statement)
        for inner in ("body", "orelse"):
            hoist(getattr(statement, inner, []))
        result.append(statement)
        if any(
            isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store) for n in ast.walk(statement)
        ):
            lifter.defined.clear()
    block[:] = result


class _Lifter(ast.NodeTransformer):
    def __init__(self, statements: list[ast.stmt]) -> None:
        self.defined: set[str] = set()
        self._statements = statements

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if not (
            isinstance(node.value, ast.Tuple) and isinstance(node.value.elts[0], ast.NamedExpr)
        ):
            return self.generic_visit(node)
        *definitions, result = node.value.elts
        for each in definitions:
            if isinstance(each, ast.NamedExpr) and each.target.id not in self.defined:
                self.defined.add(each.target.id)
                self._statements.append(
                    ast.copy_location(ast.Assign([each.target], each.value), each)
                )
        return result
