"""Rates in the engines' symbols, split into what is constant, global, and local to a reactant."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, cmp_to_key

import sympy
from sympy.core.relational import Relational

from kaimodels.compiler.contacts import BeyondCounters
from kaimodels.errors import InputError, UnsupportedError
from kaimodels.model import formulas
from kaimodels.model.components import Component, Direction
from kaimodels.model.plain import PlainModel
from simulators import symbols
from simulators.functions import FUNCTIONS
from simulators.printing import UnknownFunction, source, substitute
from simulators.unevaluated import Sealed

MAX_RATE_CASES = 256


class Numbering:
    """Parameters and observables as the engines know them: by position."""

    def __init__(self, model: PlainModel) -> None:
        self.model = model
        self.symbols = {formulas.TIME: symbols.TIME}
        self._rates: dict[str, sympy.Expr] = {}
        for index, name in enumerate(model.parameters):
            self.symbols[formulas.symbol(name)] = symbols.parameter(index)
        for index, name in enumerate(model.observables):
            self.symbols[formulas.symbol(name)] = symbols.observable(index)

    def numbered(
        self,
        formula: formulas.Formula,
        user: Component,
        local: Mapping[sympy.Expr, sympy.Expr] | None = None,
    ) -> sympy.Expr:
        """An expanded formula for the engines; `local` says what its local calls become."""
        local = local or {}
        located = formula.xreplace(local)
        result = _renamed(located, self.symbols)
        used = located.free_symbols.difference(local.values())
        if unknown := {each for each in used if each not in self.symbols}:
            raise InputError(f"{user.place} uses {unknown.pop().name} where a number is needed.")
        try:
            source(result)
        except UnknownFunction as name:
            raise UnsupportedError(
                f"{user.place} uses {name}, which cannot be compiled. Write it with arithmetic, "
                f"powers, {', '.join(FUNCTIONS)} or Piecewise."
            ) from None
        return result

    def rate(self, direction: Direction) -> sympy.Expr:
        """Checked and numbered, with its local calls left as they are."""
        if direction.rate not in self._rates:
            rate = self.model.expand(direction.rate)
            local = dict.fromkeys(formulas.local_calls(rate), symbols.reading(0))
            numbered = self.numbered(rate, direction.rule, local)
            self._rates[direction.rate] = rate.xreplace(self.symbols) if local else numbered
        return self._rates[direction.rate]

    def named(self, formula: sympy.Expr) -> formulas.Formula:
        return formula.xreplace(self._names)

    @cached_property
    def _names(self) -> dict[sympy.Symbol, sympy.Symbol]:
        return {numbered: name for name, numbered in self.symbols.items()}


def _renamed(formula: sympy.Basic, names: Mapping[sympy.Symbol, sympy.Symbol]) -> sympy.Expr:
    """As `xreplace`, without sympy's slow search for what new names could simplify."""
    if not formula.args:
        return names.get(formula, formula)
    if isinstance(formula, Sealed):
        return formula.xreplace(names)
    arguments = [_renamed(each, names) for each in formula.args]
    if formula.is_Add or formula.is_Mul:
        arguments.sort(key=cmp_to_key(sympy.Basic.compare))
    elif not (formula.is_Pow or isinstance(formula, Relational)):
        return formula.func(*arguments)
    return formula.func(*arguments, evaluate=False)


def is_global(formula: sympy.Expr) -> bool:
    """Whether a numbered formula depends on time, or on an observable of the whole system."""
    return symbols.TIME in formula.free_symbols or bool(symbols.indices("o", formula))


def indicator(condition: sympy.Basic) -> sympy.Expr:
    return sympy.Piecewise((1, condition), (0, True))


def unknown_tag(rule: Component, tag: str) -> InputError:
    return InputError(f"The rate of {rule.place} uses the tag {tag}, which no reactant carries.")


@dataclass(frozen=True)
class SplitRate:
    constant: sympy.Expr
    factor: sympy.Expr
    local: Mapping[str, sympy.Expr]
    """The part local to each tag."""
    case: Mapping[sympy.Expr, int]
    """The values of local observables for which this split holds."""


def split_rate(
    rate: formulas.Formula, largest: Mapping[sympy.Expr, int], user: Component
) -> Iterator[SplitRate]:
    """Write a rate as a product whose factors each depend on one reactant or on the system.

    A rate that does not factorise is split once for each value of the local observables that
    prevent it. `largest` gives their greatest possible values.
    """
    mixed = [factor for factor in _factors(rate) if len(_scopes(factor)) > 1]
    calls = formulas.local_calls(sympy.Tuple(*mixed))
    if math.prod(largest[call] + 1 for call in calls) > MAX_RATE_CASES:
        raise BeyondCounters(
            f"the rate of {user.place} is no product of a local and a global part, and has over "
            f"{MAX_RATE_CASES} local cases"
        )
    for values in itertools.product(*(range(largest[call] + 1) for call in calls)):
        case = dict(zip(calls, values, strict=True))
        yield _split(substitute(rate, case) if case else rate, case)


def split_by_reactant(rate: formulas.Formula) -> SplitRate:
    """As `split_rate`, with no cases: a global term that will not factor out stays local."""
    if any(len(_scopes(factor) - {""}) > 1 for factor in _factors(rate)):
        raise UnsupportedError(
            "the rate is no product of one part for each tag; write a rule for each of its terms"
        )
    return _split(rate, {})


def _split(rate: formulas.Formula, case: Mapping[sympy.Expr, int]) -> SplitRate:
    by_scope: dict[str | None, list[sympy.Expr]] = {}
    for factor in _factors(rate):
        by_scope.setdefault(max(_scopes(factor), default=None), []).append(factor)
    constants, varying = by_scope.pop(None, []), by_scope.pop("", [])
    if varying:
        # A constant of unknown sign must meet its partner before either is checked.
        plain = [each for each in constants if each.is_Number and each.is_positive]
        constants, varying = plain, [*varying, *(c for c in constants if c not in plain)]
    elif by_scope:
        next(iter(by_scope.values())).extend(constants)
        constants = []
    local = {str(tag): sympy.Mul(*factors) for tag, factors in by_scope.items()}
    return SplitRate(sympy.Mul(*constants), sympy.Mul(*varying), local, case)


def _factors(rate: formulas.Formula) -> Iterator[sympy.Expr]:
    for factor in sympy.Mul.make_args(rate):
        if len(_scopes(factor)) > 1:
            factor = sympy.factor_terms(sympy.expand_power_exp(factor))
        yield from sympy.Mul.make_args(factor)


def _scopes(formula: formulas.Formula) -> set[str]:
    """The tags that a formula looks into, and "" if it depends on the whole system or on time."""
    tags = {call.args[0].name for call in formulas.local_calls(formula)}
    return tags | {""} if is_global(formula) else tags
