"""What a problem's observable and noise formulas give for a list of measurements."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaimodels.analysis.fit.petab.experiments import Experiments, Values
from kaimodels.analysis.fit.petab.staging import Function, Stage
from kaimodels.formats.petab.problem import PetabExperiment, PetabMeasurement, PetabProblem
from simulators.arrays import Floats, Ints, floats, ints


@dataclass(frozen=True)
class _Group:
    """Measurements of one observable that differ only in their times and numbers."""

    observable: str
    rows: Ints
    times: Floats
    numbers: dict[str, Floats]
    """By placeholder."""
    names: dict[str, str]


@dataclass(frozen=True)
class Design:
    """Measurements, arranged to be predicted together."""

    size: int
    times: dict[PetabExperiment, Floats]
    groups: dict[str, list[_Group]]
    """By experiment."""


class Predictor:
    def __init__(self, problem: PetabProblem) -> None:
        self._problem, stage = problem, Stage(problem)
        self._experiments = Experiments(problem, stage)
        measured = {each.observable for each in problem.measurements}
        self._observables = {o.name: o for o in problem.observables if o.name in measured}
        self._formulas = {
            name: (Function(stage.expand(each.formula)), Function(stage.expand(each.noise)))
            for name, each in self._observables.items()
        }
        # A name that only formulas use has no value until a condition sets it.
        self._constants = dict.fromkeys(problem.targets - stage.model.components.keys(), np.nan)
        self._constants |= stage.model.values | problem.fixed
        self._estimated = [each.name for each in problem.estimated]

    def design(self, measurements: Sequence[PetabMeasurement]) -> Design:
        alike: dict[tuple[str, str, tuple[str, ...]], list[int]] = defaultdict(list)
        for row, each in enumerate(measurements):
            names = tuple(one if isinstance(one, str) else "" for one in each.all_overrides)
            alike[each.experiment, each.observable, names].append(row)
        groups: dict[str, list[_Group]] = defaultdict(list)
        for (experiment, observable, names), rows in alike.items():
            places = list(enumerate(self._observables[observable].all_placeholders))
            own = [measurements[row] for row in rows]
            numbers = {
                place: np.array([each.all_overrides[i] for each in own], float)
                for i, place in places
                if not names[i]
            }
            named = {place: names[i] for i, place in places if names[i]}
            times = floats([each.time for each in own])
            groups[experiment].append(_Group(observable, ints(rows), times, numbers, named))
        times_of = {
            each: np.unique(np.concatenate([group.times for group in groups[each.name]]))
            for each in self._problem.experiments
            if each.name in groups
        }
        return Design(len(measurements), times_of, dict(groups))

    def predict(
        self, design: Design, points: Floats, rtol: float
    ) -> tuple[Floats, Floats, list[str | None]]:
        """The observables, their noise, and why a point failed. Each has a row for each point."""
        values = {name: np.full((len(points), 1), each) for name, each in self._constants.items()}
        values |= {name: points[:, [index]] for index, name in enumerate(self._estimated)}
        results = np.full((2, len(points), design.size), np.nan)
        failures: list[str | None] = [None] * len(points)
        for experiment, times, found in self._experiments.run(design.times, values, rtol, failures):
            for group in design.groups[experiment.name]:
                if (here := (times[0] <= group.times) & (group.times <= times[-1])).any():
                    results[:, :, group.rows[here]] = self._apply(group, here, times, found)
        return results[0], results[1], failures

    def _apply(self, group: _Group, here: np.ndarray, times: Floats, found: Values) -> Floats:
        formula, noise = self._formulas[group.observable]
        at = np.searchsorted(times, group.times[here])
        values = {
            name: found[name] if found[name].shape[1] == 1 else found[name][:, at]
            for name in found.keys() & {*formula.names, *noise.names}
        }
        values |= {place: found[name] for place, name in group.names.items()}
        values |= {place: numbers[here] for place, numbers in group.numbers.items()}
        both = np.empty((2, len(next(iter(found.values()))), len(at)))
        both[0] = values[group.observable] = formula(values, times[at]) + np.zeros(len(at))
        both[1] = noise(values, times[at])
        return both
