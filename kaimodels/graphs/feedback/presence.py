"""A molecule that starts at zero and is never made takes its rules away, as in a knock-out."""

from collections.abc import Collection
from typing import NamedTuple

import sympy

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.rates import Numbering
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.model.components import Initial
from kaimodels.model.formulas import Formula
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel
from simulators.printing import vectorised


class Presence(NamedTuple):
    initials: list[tuple[Initial, float]]
    """Those that are not zero, with their amounts."""
    rewrites: list[Rewrite]
    """Those that can fire."""
    absent: set[str]


def presence_in(model: PlainModel, never: Collection[str]) -> Presence:
    """`never` names the directions whose rate constant is zero."""
    formulas = [Numbering(model).numbered(model.expand(e.amount), e) for e in model.initials]
    amounts = map(float, vectorised(formulas)(p=model.value_array))
    initials = [pair for pair in zip(model.initials, amounts, strict=True) if pair[1]]
    absent = model.monomers.keys() - {m.name for e, _ in initials for m in e.pattern.molecules}
    rewrites = [each for each in compiled(model).rewrites if each.direction.name not in never]
    rates = {each.direction.name: model.expand(each.direction.rate) for each in rewrites}
    while True:
        zero = {
            name
            for name, observable in model.observables.items()
            if all(needs_any(pattern, absent) for pattern in observable.patterns)
        }
        live = [
            each
            for each in rewrites
            if not any(needs_any(pattern, absent) for pattern in each.direction.reactants)
            if not _vanishes(rates[each.direction.name], zero, model)
        ]
        made = absent & {molecule.name for each in live for molecule in each.after.values()}
        if not made:
            return Presence(initials, live, absent)
        absent -= made


def needs_any(pattern: Complex, monomers: Collection[str]) -> bool:
    return any(molecule.name in monomers for molecule in pattern.molecules)


def _vanishes(formula: Formula, zero: Collection[str], model: PlainModel) -> bool:
    """Whether it is plainly zero when these observables are."""
    if isinstance(formula, sympy.Pow):
        power = model.values.get(str(formula.exp), formula.exp)
        return bool(sympy.sympify(power).is_positive) and _vanishes(formula.base, zero, model)
    if isinstance(formula, sympy.Mul | sympy.Add):
        parts = (_vanishes(each, zero, model) for each in formula.args)
        return any(parts) if formula.is_Mul else all(parts)
    return isinstance(formula, sympy.Symbol) and formula.name in zero
