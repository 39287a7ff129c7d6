"""A problem's model, with a component for each species and compartment that its tables name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kaimodels.errors import UnsupportedError
from kaimodels.formats.petab.problem import PetabProblem
from kaimodels.loading.model import public
from kaimodels.model import components as parts
from kaimodels.model.formulas import TIME, Formula, names_in, symbol
from kaimodels.model.identity import Identity
from kaimodels.model.initials import drawn_species
from simulators import symbols
from simulators.arrays import Floats
from simulators.printing import UnknownFunction, vectorised


class Stage:
    def __init__(self, problem: PetabProblem) -> None:
        model = problem.model
        taken = [*model.components, *(each.name for each in problem.parameters), *problem.targets]
        taken += [n for o in problem.observables for n in (o.name, *o.all_placeholders)]
        prefix = "petab_"
        while any(name.startswith(prefix) for name in taken):
            prefix += "_"
        self.species = dict(problem.species)
        self.own_names = {name: prefix + name for name in self.species}
        """The observable that counts a species, and the parameter that is a compartment's size."""
        added: list[parts.Component] = [
            parts.Observable(self.own_names[name], (each,), once_per_complex=True)
            for name, each in self.species.items()
        ]
        sized = {}
        for name, room in model.all_of(parts.Compartment).items():
            if name not in self.species:
                self.own_names[name] = size = room.size or prefix + name
                if not room.size:
                    sized[name] = replace(room, size=size)
                    added.append(parts.Parameter(size, 1.0))
        # What a condition puts in must be in the network, with all that it can turn into.
        seeds = {Identity(each) for one in model.initials for each, _ in drawn_species(one)}
        added.append(nothing := parts.Parameter(prefix, 0.0))
        for name, each in self.species.items():
            if name in problem.targets and Identity(each) not in seeds:
                seeds.add(Identity(each))
                added.append(parts.Initial(str(each), each, nothing.name))
        declared = [sized.get(each.name, each) for each in model.components.values()]
        self.model = public(
            replace(model, declared=(*added, *declared), declared_mechanisms=(), changes=())
        )

    def expand(self, formula: Formula) -> Formula:
        """In parameters, observables of the model, placeholders and time."""
        renamed = {symbol(name): symbol(own) for name, own in self.own_names.items()}
        return self.model.expand(formula.xreplace(renamed))


class Function:
    """A formula on arrays. Its names are replaced by numbers, so none of them becomes code."""

    def __init__(self, formula: Formula) -> None:
        self.names = sorted(names_in(formula))
        numbers = {symbol(name): symbols.parameter(i) for i, name in enumerate(self.names)}
        try:
            self._evaluate = vectorised([formula.xreplace(numbers | {TIME: symbols.TIME})])
        except UnknownFunction as unknown:
            raise UnsupportedError(
                f"A formula of the problem uses {unknown}, which cannot be compiled."
            ) from None

    def __call__(self, values: Mapping[str, Any], time: Floats | float) -> Any:
        return self._evaluate(p=[values[name] for name in self.names], t=np.asarray(time))[0]
