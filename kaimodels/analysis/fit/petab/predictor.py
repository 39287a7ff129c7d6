"""A PEtab problem's experiments as the runner takes them, and its formulas on the results."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaimodels.analysis.fit.runner import Experiment, Period, Runner, Value, array_formula
from kaimodels.compiler.compiled import compiled
from kaimodels.formats.petab.problem import PetabMeasurement, PetabPeriod, PetabProblem
from kaimodels.loading.model import public
from kaimodels.model import components as parts
from kaimodels.model.formulas import Formula, symbol
from kaimodels.model.identity import Identity
from kaimodels.model.initials import drawn_species
from kaimodels.simulation.settings import Settings
from simulators.arrays import Floats, Ints, floats, ints


class ExtendedModel:
    """A problem's model, with a component for each species and compartment that its tables name."""

    def __init__(self, problem: PetabProblem) -> None:
        model = problem.model
        taken = [*model.components, *(each.name for each in problem.parameters), *problem.targets]
        taken += [n for o in problem.observables for n in (o.name, *o.all_placeholders)]
        prefix = "petab_"
        while any(name.startswith(prefix) for name in taken):
            prefix += "_"
        self._species, self._prefix = dict(problem.species), prefix
        self._own_names = {name: prefix + name for name in self._species}
        """The observable that counts a species, and what holds a compartment's size."""
        added: list[parts.Component] = [
            parts.Observable(self._own_names[name], (each,), once_per_complex=True)
            for name, each in self._species.items()
        ]
        replaced: dict[str, list[parts.Component]] = {}
        for name, compartment in model.all_of(parts.Compartment).items():
            if name in self._species:
                continue
            self._own_names[name] = compartment.size or prefix + name
            if name in problem.targets or not compartment.size:
                # Its size is the declared one until it is set. Others may share that one.
                given, is_unset = self._size_parameters(name)
                declared = symbol(compartment.size) if compartment.size else 1
                size = parts.Expression(prefix + name, symbol(given) + symbol(is_unset) * declared)
                added += [parts.Parameter(given, 0.0), parts.Parameter(is_unset, 1.0)]
                replaced[name] = [size, replace(compartment, size=size.name)]
                self._own_names[name] = size.name
        # What a condition puts in must be in the network, with all that it can turn into.
        seeds = {Identity(each) for one in model.initials for each, _ in drawn_species(one)}
        added.append(nothing := parts.Parameter(prefix, 0.0))
        for name, each in self._species.items():
            if name in problem.targets and Identity(each) not in seeds:
                seeds.add(Identity(each))
                added.append(parts.Initial(str(each), each, nothing.name))
        added += [new for n, each in model.components.items() for new in replaced.get(n, [each])]
        self.model = public(replace(model, declared=(*added,), declared_mechanisms=(), changes=()))

    def expand(self, formula: Formula) -> Formula:
        """In parameters, observables of the model, placeholders and time."""
        renamed = {symbol(name): symbol(own) for name, own in self._own_names.items()}
        return self.model.expand(formula.xreplace(renamed))

    def period(self, given: PetabPeriod) -> Period:
        changes, amounts = list[tuple[str, Value]](), list[tuple[Hashable, Value]]()
        for name, formula in given.changes:
            new = self.expand(formula)
            array_formula(new)  # Refuses now what cannot be compiled.
            if name in self._species:
                amounts.append((compiled(self.model).key(self._species[name]), new))
            elif name in self._own_names:
                changes += zip(self._size_parameters(name), (new, 0.0), strict=True)
            else:
                changes.append((name, new))
        return Period(given.time, tuple(changes), tuple(amounts))

    def _size_parameters(self, compartment: str) -> tuple[str, str]:
        return f"{self._prefix}0_{compartment}", f"{self._prefix}1_{compartment}"


@dataclass(frozen=True)
class _Group:
    """Measurements of one observable that differ only in their experiments, times and numbers."""

    observable: str
    rows: Ints
    times: Floats
    numbers: dict[str, Floats]
    """By placeholder."""
    names: dict[str, str]


@dataclass(frozen=True)
class Design:
    """Measurements, arranged to be predicted together."""

    runner: Runner
    groups: list[_Group]


class PetabPredictor:
    def __init__(self, problem: PetabProblem) -> None:
        extended = ExtendedModel(problem)
        self._experiments = {
            each.name: Experiment(each.name, extended.model, (*map(extended.period, each.periods),))
            for each in problem.experiments
        }
        measured = {each.observable for each in problem.measurements}
        self._observables = {o.name: o for o in problem.observables if o.name in measured}
        self._formulas = {
            name: [array_formula(extended.expand(f)) for f in (each.formula, each.noise)]
            for name, each in self._observables.items()
        }
        # A name that only formulas use has no value until a condition sets it.
        self._constants = dict.fromkeys(problem.targets - extended.model.components.keys(), np.nan)
        self._constants |= extended.model.values | problem.fixed
        self._estimated = [each.name for each in problem.estimated]
        periods = (period for each in self._experiments.values() for period in each.periods)
        self._varying = {name for each in periods for name, _ in each.changes}
        self._varying |= extended.model.observables.keys()

    def design(
        self, measurements: Sequence[PetabMeasurement], grids: Sequence[Floats] = ()
    ) -> Design:
        """With `grids`, each measurement stands for one at every time of its grid."""
        counts = ints([len(each) for each in grids] or [1] * len(measurements))
        times = np.concatenate(grids) if grids else floats([each.time for each in measurements])
        spans = np.split(np.arange(len(times)), np.cumsum(counts)[:-1])
        alike: dict[tuple[str, tuple[str, ...]], list[int]] = defaultdict(list)
        of_experiment: dict[str, list[Ints]] = defaultdict(list)
        for row, each in enumerate(measurements):
            names = tuple(one if isinstance(one, str) else "" for one in each.all_overrides)
            alike[each.observable, names].append(row)
            of_experiment[each.experiment].append(spans[row])
        groups, read = [], set[str]()
        for (observable, names), rows in alike.items():
            placeholders = list(enumerate(self._observables[observable].all_placeholders))
            own, repeats = [measurements[row] for row in rows], counts[rows]
            numbers = {
                placeholder: np.repeat(floats([each.all_overrides[i] for each in own]), repeats)
                for i, placeholder in placeholders
                if not names[i]
            }
            named = {placeholder: names[i] for i, placeholder in placeholders if names[i]}
            at = np.concatenate([spans[row] for row in rows])
            groups.append(_Group(observable, at, times[at], numbers, named))
            read |= {*names, *(name for each in self._formulas[observable] for name in each.names)}
        samples = [(self._experiments[n], np.concatenate(r)) for n, r in of_experiment.items()]
        wanted = sorted(read & self._varying)
        return Design(Runner.of(samples, times, wanted, keeps_fixed=True), groups)

    def predict(
        self, design: Design, points: Floats, settings: Settings
    ) -> tuple[Floats, Floats, list[str | None]]:
        """The observables, their noise, and why a point failed. Each has a row for each point."""
        given = {name: np.full(len(points), each) for name, each in self._constants.items()}
        given |= dict(zip(self._estimated, points.T, strict=True))
        found = design.runner.predict(given, len(points), settings)
        predicted, sigma = np.empty((2, len(points), design.runner.size))
        constant = {name: each[:, None] for name, each in given.items()}
        for group in design.groups:
            formula, noise = self._formulas[group.observable]
            values = constant | {name: each[:, group.rows] for name, each in found.values.items()}
            values |= {placeholder: values[name] for placeholder, name in group.names.items()}
            values |= group.numbers
            predicted[:, group.rows] = formula(values, group.times)
            values[group.observable] = predicted[:, group.rows]
            sigma[:, group.rows] = noise(values, group.times)
        return predicted, sigma, found.failures
