"""The values of a model's parameters while its actions change them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import sympy

from kaimodels.errors import InputError
from kaimodels.formats.bngl.actions import Actions
from kaimodels.loading.model import Model
from kaimodels.model import components as parts
from kaimodels.model.formulas import TIME, Formula, local_calls, names_in, symbol

_ANY = (-math.inf, math.inf)


class Parameters:
    """An action may set a formula, or set a parameter to one, which then follows its inputs.

    Whatever is set becomes a plain parameter of one model, so that this is compiled only once.
    """

    def __init__(self, model: Model, actions: Actions) -> None:
        self.definitions: dict[str, Formula] = {}
        self._sizes: dict[str, str] = {}
        declared = dict(model.components)
        for name in sorted(actions.changed):
            part = declared[name]
            if isinstance(part, parts.Compartment):
                size = _unused(f"{name}_size", declared)
                declared[name], self._sizes[name] = replace(part, size=size), size
                name, formula = size, symbol(part.size) if part.size else sympy.Integer(1)
            elif isinstance(part, parts.Parameter):
                formula = sympy.Float(part.value)
            else:
                formula = model.expressions[name].formula
            self.definitions[name] = formula
            if not (isinstance(part, parts.Parameter) and part.range[0] == part.range[1]):
                declared[name] = parts.Parameter(name, 1.0, range=_ANY)
        if actions.prints_functions and model.script:
            for name in (*model.outputs, *model.script.functions):
                if isinstance(each := declared.get(name), parts.Expression):
                    declared[name] = replace(each, is_output=not local_calls(model.expand(name)))
        self._origin: str | None = None
        timed = [name for name, each in declared.items() if _uses_time(each)]
        if timed and actions.may_start_before_zero:
            self._origin = origin = _unused("time_origin", declared)
            declared[origin] = parts.Parameter(origin, 0.0, range=_ANY)
            for name in timed:
                moved = model.expressions[name].formula.xreplace({TIME: TIME + symbol(origin)})
                declared[name] = replace(cast(parts.Expression, declared[name]), formula=moved)
        self.structure = replace(model, declared=tuple(declared.values()), changes=())

    @property
    def model(self) -> Model:
        """With the values that hold now."""
        return self.structure.with_parameters({n: self.value(symbol(n)) for n in self.definitions})

    def counting_from(self, origin: float) -> Model:
        """The same, for an engine whose time 0 is the file's time `origin`."""
        return self.model.with_parameters({self._origin: origin} if self._origin else {})

    def set(self, name: str, formula: Formula) -> None:
        name = self._sizes.get(name, name)
        is_circular = name in self._inputs(formula)
        self.definitions[name] = sympy.Float(self.value(formula)) if is_circular else formula

    def value(self, formula: Formula, observed: Mapping[str, float] | None = None) -> float:
        """`observed` has the values of any observables in the formula."""
        whole, known = self.structure.expand(formula), {**self.structure.values, **(observed or {})}
        names = names_in(whole)
        if TIME in whole.free_symbols or not names <= known.keys():
            raise InputError(f"{formula} is not a formula of parameters alone.")
        known |= {name: self.value(self.definitions[name]) for name in names & {*self.definitions}}
        result = sympy.sympify(whole.xreplace({symbol(n): sympy.Float(known[n]) for n in names}))
        if not result.is_real:
            raise InputError(f"{formula} is not a finite number, but {result}.")
        return float(result)

    def _inputs(self, formula: Formula) -> frozenset[str]:
        names = frozenset(names_in(self.structure.expand(formula)))
        return names.union(
            *(self._inputs(self.definitions[n]) for n in names & {*self.definitions})
        )


def _uses_time(part: parts.Component) -> bool:
    return isinstance(part, parts.Expression) and TIME in part.formula.free_symbols


def _unused(name: str, declared: Mapping[str, parts.Component]) -> str:
    while name in declared:
        name += "_"
    return name
