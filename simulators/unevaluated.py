"""Kinds of formula that sympy leaves as they are written.

sympy simplifies a formula each time that it is rebuilt, which takes milliseconds for a Max and
exponential time for a Piecewise within a condition. It also walks a formula as a tree, so a part
that is used twice at each of n levels costs 2ⁿ.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.functions.elementary import piecewise
from sympy.logic.boolalg import Boolean

LARGE = 100
"""The number of parts from which a formula is worth sealing."""


class ExprCondPair(piecewise.ExprCondPair):
    def __new__(cls, value: Any, condition: Any) -> Any:
        pair = sympy.Tuple.__new__(cls, value, condition)
        if not isinstance(pair.cond, Boolean):
            raise TypeError(f"{condition} is no condition")
        return pair


class Piecewise(sympy.Piecewise):
    """Drops only the branches that plainly cannot be taken."""

    def __new__(cls, *branches: Any, **_: Any) -> Any:
        pairs = []
        for pair in (ExprCondPair(*each) for each in branches):
            if pair.cond is not sympy.false:
                pairs.append(pair)
            if pair.cond is sympy.true:
                break
        if not pairs or pairs[0].cond is sympy.true:
            return pairs[0].expr if pairs else sympy.nan
        return sympy.Basic.__new__(cls, *pairs)


class Max(sympy.Max):
    def __new__(cls, *values: Any, **_: Any) -> Any:
        return _extreme(cls, sympy.Max, values)


class Min(sympy.Min):
    def __new__(cls, *values: Any, **_: Any) -> Any:
        return _extreme(cls, sympy.Min, values)


def _extreme(kind: Any, original: Any, values: Iterable[Any]) -> Any:
    given = map(sympy.sympify, values)
    parts = {part for each in given for part in (each.args if isinstance(each, kind) else [each])}
    if len(parts) == 1 or all(each.is_number for each in parts):
        return original(*parts)
    result = sympy.Expr.__new__(kind, *sympy.ordered(parts))
    result._argset = frozenset(parts)
    return result


KINDS = {each.__name__: each for each in (ExprCondPair, Piecewise, Max, Min)}


class Sealed(sympy.Expr):
    """To sympy, an unknown function of the symbols and local calls in its `body`."""

    body: Any
    is_commutative = is_extended_real = True

    def __new__(cls, body: Any) -> Any:
        if not body.args or body.is_number or isinstance(body, Sealed | AppliedUndef):
            return body
        parts = parts_of([body], _visible_arguments)
        leaves = (each for each in parts if each.is_Symbol or isinstance(each, AppliedUndef))
        result = sympy.Expr.__new__(cls, *sorted(leaves, key=_name))
        result.body, result._variants = body, {}
        result._inner = [each for each in parts if isinstance(each, Sealed)]
        place = {part: index for index, part in enumerate(parts)}
        outline = [(_name(each), *map(place.get, _visible_arguments(each))) for each in parts]
        result._digest = hashlib.sha256(repr(outline).encode()).hexdigest()
        return result

    @cached_property
    def func(self) -> Callable[..., Any]:
        return self._with_leaves

    def _with_leaves(self, *leaves: Any) -> Any:
        """Inner parts go first and are remembered, so each is rebuilt once, without recursion."""
        rule = dict(zip(self.args, leaves, strict=True))

        def key(part: Sealed) -> tuple[Any, ...]:
            return tuple(rule[each] for each in part.args)

        def pending(part: Sealed) -> list[Sealed]:
            return [each for each in part._inner if key(each) not in each._variants]

        for part in parts_of([self], pending) if leaves not in self._variants else ():
            is_same = key(part) == part.args
            part._variants[key(part)] = part if is_same else Sealed(part.body.xreplace(rule))
        return self._variants[leaves]

    def _hashable_content(self) -> tuple[str]:
        return (self._digest,)

    def sort_key(self, order: Any = None) -> Any:
        return self.class_key(), (1, (self._digest,)), sympy.S.One.sort_key(), sympy.S.One

    def __reduce_ex__(self, _: Any) -> Any:
        return Sealed, (self.body,)

    def doit(self, **hints: Any) -> Any:
        return self.body.doit(**hints)

    def _eval_derivative(self, symbol: Any) -> Any:
        return self.body.diff(symbol)

    def _sympystr(self, printer: Any) -> str:
        text = printer._print(self.body)
        return str(text) if self.body.is_Function else f"({text})"

    _pythoncode = _numpycode = _mpmathcode = _lambdacode = _sympystr

    def _latex(self, printer: Any) -> str:
        return rf"\left({printer._print(self.body)}\right)"


def sealed_if_large(formula: Any, limit: int = LARGE) -> Any:
    parts = [formula]
    for part in parts:  # grows while it is walked
        if len(parts) > limit:
            return Sealed(formula)
        parts += () if isinstance(part, Sealed) else part.args
    return formula


def unsealed(formula: Any) -> Any:
    """With every part in sight."""
    made: dict[Any, Any] = {}
    for part in parts_of([formula]):
        arguments = [made[each] for each in arguments_of(part)]
        made[part] = arguments[0] if isinstance(part, Sealed) else with_arguments(part, arguments)
    return made[formula]


def arguments_of(part: Any) -> Sequence[Any]:
    """What it is computed from; of a Piecewise, each value and its condition in turn."""
    if isinstance(part, sympy.Piecewise):
        return [each for branch in part.args for each in branch.args]
    return [part.body] if isinstance(part, Sealed) else tuple(part.args)


def with_arguments(part: Any, arguments: Sequence[Any]) -> Any:
    """The like of a part, with other `arguments_of`, and unevaluated."""
    if isinstance(part, sympy.Piecewise):
        return Piecewise(*zip(arguments[::2], arguments[1::2], strict=True))
    if kind := KINDS.get(type(part).__name__):
        return kind(*arguments)
    if all(new is old for new, old in zip(arguments, arguments_of(part), strict=True)):
        return part
    return type(part)(*arguments)


def parts_of(
    formulas: Iterable[Any], arguments: Callable[[Any], Sequence[Any]] = arguments_of
) -> list[Any]:
    """Every distinct part of the formulas, each after its own parts."""
    ordered: dict[sympy.Basic, None] = {}
    waiting = [(formula, False) for formula in reversed(list(formulas))]
    while waiting:
        part, is_ready = waiting.pop()
        if is_ready:
            ordered[part] = None
        elif part not in ordered:
            waiting += [(part, True), *((each, False) for each in reversed(arguments(part)))]
    return list(ordered)


def _visible_arguments(part: Any) -> Sequence[Any]:
    return () if isinstance(part, AppliedUndef) else tuple(part.args)


def _name(part: Any) -> str:
    if isinstance(part, Sealed):
        return str(part._digest)
    if part.is_Symbol:
        return f"{part.name} {part.is_real}"
    if isinstance(part, AppliedUndef):
        return f"{part.name}({', '.join(map(_name, part.args))})"
    return type(part).__name__ if part.args else str(sympy.srepr(part))
