"""The rules' rates as functions of observables, and of the formulas that get a node."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from kaimodels.compiler.rates import Numbering
from kaimodels.model.components import Expression, Observable
from kaimodels.model.formulas import TIME, Formula, local_calls, names_in
from kaimodels.model.plain import PlainModel
from simulators import symbols
from simulators.arrays import Floats
from simulators.printing import vectorised
from simulators.unevaluated import parts_of


class Rates:
    """Rates as array functions. A formula that several share, such as a free amount, is a node."""

    def __init__(self, model: PlainModel) -> None:
        directions = model.directions
        whole = {name: model.expand(each.rate) for name, each in directions.items()}
        self.varying = {name for name, rate in whole.items() if _varies(model, rate)}
        self.shared = _shared_formulas(model)
        cut = _with_observables_for(model, self.shared)
        numbering = Numbering(cut)
        self._parameters, self._names = cut.value_array, list(cut.observables)
        rates = {name: cut.expand(each.rate) for name, each in directions.items()}
        shared = {name: cut.expand(model.expressions[name].formula) for name in self.shared}
        everything = sympy.Tuple(*rates.values(), *shared.values())
        self.calls = [(call.name, call.args[0].name) for call in local_calls(everything)]
        """The local observables, each with its tag."""
        readings = {call: symbols.reading(i) for i, call in enumerate(local_calls(everything))}
        numbers = (each for each in parts_of([everything]) if each.is_Number and each.is_finite)
        self.constants = [*map(float, numbers), *model.values.values()]
        self.observables = [name for name in model.observables if name in names_in(everything)]

        def function(formulas: Iterable[Formula]) -> Callable[..., list[Any]]:
            return vectorised([each.xreplace(numbering.symbols | readings) for each in formulas])

        self._rates, self._directions = function(rates.values()), list(directions)
        self._formulas = {name: function([formula]) for name, formula in shared.items()}
        nothing = dict.fromkeys(self._names, np.ones(1))
        at_rest = self.of_rules(nothing, [np.ones(1)] * len(self.calls), np.ones(1))
        self.disabled = {name for name, k in at_rest.items() if name not in self.varying and k == 0}

    def of_rules(
        self, values: Mapping[str, Floats], counts: list[Floats], time: Floats
    ) -> dict[str, Any]:
        rates = self._rates(p=self._parameters, o=self._listed(values), r=counts, t=time)
        return dict(zip(self._directions, rates, strict=True))

    def of_formula(self, name: str, values: Mapping[str, Floats], time: Floats) -> Floats:
        (value,) = self._formulas[name](p=self._parameters, o=self._listed(values), t=time)
        return value + 0 * time

    def _listed(self, values: Mapping[str, Floats]) -> list[Floats | None]:
        return [values.get(name) for name in self._names]


def _varies(model: PlainModel, formula: Formula) -> bool:
    return TIME in formula.free_symbols or bool(names_in(formula) & model.observables.keys())


def _shared_formulas(model: PlainModel) -> list[str]:
    """The expressions of observables that several rates use, each after those that it needs."""
    rates = dict.fromkeys(each.rate for each in model.directions.values())
    uses = [name for rate in rates for name in model.all_needed([rate])]
    expressions, observables = model.expressions, model.observables.keys()
    return [
        name
        for name in dict.fromkeys(uses)
        if name in expressions and name not in rates and uses.count(name) > 1
        if names_in(model.expand(name)) & observables and not local_calls(model.expand(name))
    ]


def _with_observables_for(model: PlainModel, formulas: list[str]) -> PlainModel:
    """The model with those formulas as unknowns."""
    parts = (
        Observable(name, ()) if name in formulas and isinstance(part, Expression) else part
        for name, part in model.components.items()
    )
    return PlainModel(model.name, "", tuple(replace(each, mechanism=None) for each in parts))
