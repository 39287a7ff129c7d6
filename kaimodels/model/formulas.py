"""Formulas are sympy expressions whose symbols carry the names of a model's components.

A local observable or expression, which counts within one complex, is a function of a tag:
``n_T(x)``.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from simulators import unevaluated

Formula: TypeAlias = sympy.Basic

# Differs from symbol("time") by its assumptions, so a component may be called `time`.
TIME = sympy.Symbol("time")
# Doubles end near 1e±308, so a lower power of any quantity within 1e±30 has room to spare.
_STEEP, _LARGEST_QUANTITY = 8, 1e30


@lru_cache(maxsize=1 << 16)
def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def local(name: str, tag: str) -> sympy.Expr:
    return sympy.Function(name)(symbol(tag))


def local_calls(formula: Formula) -> list[sympy.Expr]:
    """The calls such as ``n_T(x)`` in a formula, in a reproducible order."""
    return sorted(formula.atoms(AppliedUndef), key=lambda call: (call.name, call.args[0].name))


def names_in(formula: Formula) -> set[str]:
    """The components that a formula mentions directly."""
    names = {each.name for each in formula.free_symbols - {TIME}}
    return names | {call.name for call in formula.atoms(AppliedUndef)}


def normalised(formula: Formula, names: Mapping[Formula, Formula] | None = None) -> Formula:
    """A formula as a model holds it: unevaluated, with `names` put in, and numbers as doubles."""
    made = dict(names or {})
    parts = unevaluated.parts_of([formula], lambda each: () if each in made else _arguments(each))
    for part in (each for each in parts if each not in made):
        arguments = [made[each] for each in _arguments(part)]
        if isinstance(part, unevaluated.Sealed):
            made[part] = part.func(*arguments)
        elif arguments:
            rebuilt = unevaluated.with_arguments(part, arguments)
            made[part] = _regrouped(_with_whole_exponent(rebuilt))
        else:
            made[part] = sympy.Float(part, precision=53) if part.is_Float else part
    return made[formula]


def sealed_for_inlining(formula: Formula) -> Formula:
    """Seal a large formula. One with local terms may be larger, so that a rate can be split."""
    limit = unevaluated.LARGE * (10 if local_calls(formula) else 1)
    return unevaluated.sealed_if_large(formula, limit)


def _arguments(part: Formula) -> Sequence[Formula]:
    return part.args if isinstance(part, unevaluated.Sealed) else unevaluated.arguments_of(part)


def _with_whole_exponent(part: Formula) -> Formula:
    """sympy writes exp(x − 800.5) as 2e-348·exp(x), which in doubles is 0 times infinity."""
    if not (part.is_Mul and part.args[0].is_Float) or 1e-100 < abs(part.args[0]) < 1e100:
        return part
    number, *factors = part.args
    powers = [each.exp for each in factors if isinstance(each, sympy.exp)]
    if not powers:
        return part
    exponent = unevaluated.Sealed(sympy.Add(float(sympy.log(abs(number))), *powers))
    others = (each for each in factors if not isinstance(each, sympy.exp))
    return sympy.Mul(sympy.sign(number), sympy.exp(exponent), *others)


def _regrouped(part: Formula) -> Formula:
    """sympy writes (a/K)¹⁰⁰ as a¹⁰⁰·K⁻¹⁰⁰, which in doubles is infinity times 0."""
    if not part.is_Mul:
        return part
    number, rest = part.as_coeff_Mul()
    factors = sympy.Mul.make_args(rest)
    steep = [each for each in factors if _is_steep(each)]
    if not steep or not number.is_finite:
        return part
    is_extreme = not 1 / _LARGEST_QUANTITY < abs(number) < _LARGEST_QUANTITY
    # A rate must stay a product of one part for each reactant.
    tags = {call.args[0] for each in steep for call in local_calls(each)}
    if len(steep) + is_extreme < 2 or len(tags) > 1:
        return part
    power = min(abs(each.exp) for each in steep)
    inside, outside = [], [each for each in factors if each not in steep]
    for base, exponent in (each.args for each in steep):
        times = round(float(exponent / power))
        inside.append(base**times)
        outside.append(1 if (left := exponent - times * power).is_zero else base**left)
    if is_extreme:
        inside.append(_root(abs(number), power))
        number = sympy.sign(number)
    whole = unevaluated.Sealed(_regrouped(sympy.Mul(*inside))) ** power
    return whole * _regrouped(sympy.Mul(number, *outside))


def _is_steep(factor: Formula) -> bool:
    exponent = factor.exp if factor.is_Pow else sympy.S.One
    return bool(exponent.is_Number and exponent.is_finite and abs(exponent) >= _STEEP)


def _root(number: sympy.Number, degree: sympy.Number) -> sympy.Number:
    if number.is_Rational and degree.is_Integer:
        (p, is_p), (q, is_q) = (sympy.integer_nthroot(n, degree) for n in (number.p, number.q))
        if is_p and is_q:
            return sympy.Rational(p, q)
    return sympy.Float(float(number.evalf(30) ** (1 / degree.evalf(30))))
