"""Running a PEtab problem's experiments, and its formulas, for many parameter sets at once."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaimodels.analysis.oscillation.attractors import STEADY, find_attractors
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import UnsupportedError
from kaimodels.formats.petab.problem import (
    PetabExperiment,
    PetabMeasurement,
    PetabPeriod,
    PetabProblem,
)
from kaimodels.loading.model import public
from kaimodels.model import components as parts
from kaimodels.model.formulas import TIME, Formula, names_in, symbol
from kaimodels.model.identity import Identity
from kaimodels.model.initials import drawn_species
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.solve import solve
from kaimodels.simulation.state import StateMatrix
from simulators import symbols
from simulators.arrays import Floats, Ints, floats, ints
from simulators.printing import UnknownFunction, vectorised

# A fit tries thousands of sets, and can do without those that take a thousand cycles to settle.
_MOST_STEPS = 300_000

Values = dict[str, Floats]
"""Each has a row for each set, and one column or a column for each time."""


class ExtendedModel:
    """A problem's model, with a component for each species and compartment that its tables name."""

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
        for name, compartment in model.all_of(parts.Compartment).items():
            if name not in self.species:
                self.own_names[name] = size = compartment.size or prefix + name
                if not compartment.size:
                    sized[name] = replace(compartment, size=size)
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


class ArrayFormula:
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


@dataclass(frozen=True)
class _Snapshot:
    values: Values
    """Of the parameters, and of the observables once there are any."""
    amounts: Floats | None
    """Sets by species; None before the model is initialised."""


class ExperimentRunner:
    def __init__(self, problem: PetabProblem, extended: ExtendedModel) -> None:
        self._extended, self._model = extended, extended.model
        self._forms = forms = compiled(extended.model)
        self._expanded = expanded = forms.expanded()
        self._columns = {
            name: expanded.number_of[forms.key(each)]
            for name, each in extended.species.items()
            if name in problem.targets
        }
        changes = (c for e in problem.experiments for period in e.periods for c in period.changes)
        self._functions = {f: ArrayFormula(extended.expand(f)) for f in {f for _, f in changes}}

    def run(
        self,
        times: Mapping[PetabExperiment, Floats],
        values: Values,
        settings: Settings,
        failures: list[str | None],
    ) -> Iterator[tuple[PetabExperiment, Floats, Values]]:
        """Some of an experiment's rising `times`, with the values at those, until all are given.

        A set that fails has NaN from there on, and its first reason is put in `failures`.
        """
        equilibrated: dict[PetabPeriod, _Snapshot] = {}
        for experiment, wanted in times.items():
            now, last = _Snapshot(values, None), experiment.period_at(wanted[-1])
            reasons: list[list[str | None]] = []
            for index, period in enumerate(experiment.periods[: last + 1]):
                if period.time == -math.inf:
                    if period not in equilibrated:
                        changed = self._changed(now, period)
                        equilibrated[period], why = self._equilibrate(changed, 0.0, settings)
                        reasons.append([each and f"pre-equilibration: {each}" for each in why])
                    now = equilibrated[period]
                    continue
                now = self._changed(now, period)
                stop = experiment.periods[index + 1].time if index < last else math.inf
                own = wanted[(period.time <= wanted) & (wanted < stop)]
                samples = np.append(own, stop) if index < last else own
                if len(samples):
                    now, series, why = self._advance(now, period.time, samples, settings)
                    reasons.append(why)
                if len(own):
                    cut = {name: each[:, : len(own)] for name, each in series.items()}
                    yield experiment, own, now.values | cut
                if index == last and wanted[-1] == math.inf:
                    begin = samples[-1] if len(samples) else period.time
                    now, why = self._equilibrate(now, begin, settings)
                    reasons.append(why)
                    yield experiment, wanted[-1:], now.values
            where = f"experiment '{experiment.name}': " if experiment.name else ""
            for why in filter(any, reasons):
                failures[:] = [a or (b and where + b) for a, b in zip(failures, why, strict=True)]

    def _changed(self, now: _Snapshot, period: PetabPeriod) -> _Snapshot:
        """All new values are worked out before any is set. The first reach the initials too."""
        time = 0.0 if period.time == -math.inf else period.time
        blank = np.zeros_like(next(iter(now.values.values())))
        new = {name: self._functions[f](now.values, time) + blank for name, f in period.changes}
        own_names = self._extended.own_names
        values = now.values | {own_names.get(name, name): each for name, each in new.items()}
        amounts = self._initial(values) if now.amounts is None else now.amounts.copy()
        for name in new.keys() & self._columns.keys():
            amounts[:, self._columns[name]] = new[name][:, 0]
        return _Snapshot(values, amounts)

    def _parameters(self, values: Values) -> Floats:
        return np.hstack([values[name] for name in self._model.parameters])

    def _initial(self, values: Values) -> Floats:
        parameters = self._parameters(values)
        amounts = np.zeros((len(parameters), len(self._expanded.keys)))
        for start in self._forms.starts:
            amount, *chances = start.amount_and_chances(p=parameters.T)
            for key, chance in zip(start.keys, chances, strict=True):
                amounts[:, self._expanded.number_of[key]] += amount * chance
        return amounts

    def _states(self, now: _Snapshot, time: float) -> StateMatrix:
        """With no clamps, a fixed species keeps its amount, whatever becomes of its parameter."""
        assert now.amounts is not None
        ones = np.ones(len(now.amounts))
        return StateMatrix(self._expanded, time * ones, now.amounts, [None] * len(ones), ones)

    def _advance(
        self, now: _Snapshot, begin: float, times: Floats, settings: Settings
    ) -> tuple[_Snapshot, Values, list[str | None]]:
        run = Run(self._model, settings, float(times[-1]), times=times, since=begin)
        solution = solve(run, self._parameters(now.values), self._states(now, begin))
        series = {name: solution.values[name] for name in self._model.observables}
        ends = {name: each[:, -1:] for name, each in series.items()}
        amounts = StateMatrix.of(solution.finals, self._expanded, self._forms).amounts
        return _Snapshot(now.values | ends, amounts), series, solution.failures

    def _equilibrate(
        self, now: _Snapshot, begin: float, settings: Settings
    ) -> tuple[_Snapshot, list[str | None]]:
        parameters, starts = self._parameters(now.values), self._states(now, begin)
        found = find_attractors(self._model, settings, parameters, starts, most_steps=_MOST_STEPS)
        is_steady = [each.kind == STEADY for each in found]
        ends = {
            name: np.where(is_steady, [each.levels[name] for each in found], np.nan)[:, None]
            for name in self._model.observables
        }
        why = [
            None if steady else each.failure or f"no steady state was reached ({each.kind})"
            for each, steady in zip(found, is_steady, strict=True)
        ]
        states = [each.state if each.kind == STEADY else None for each in found]
        amounts = StateMatrix.of(states, self._expanded, self._forms).amounts
        return _Snapshot(now.values | ends, amounts), why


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


class PetabPredictor:
    def __init__(self, problem: PetabProblem) -> None:
        self._problem, extended = problem, ExtendedModel(problem)
        self._runner = ExperimentRunner(problem, extended)
        measured = {each.observable for each in problem.measurements}
        self._observables = {o.name: o for o in problem.observables if o.name in measured}
        self._formulas = {
            name: [ArrayFormula(extended.expand(f)) for f in (each.formula, each.noise)]
            for name, each in self._observables.items()
        }
        # A name that only formulas use has no value until a condition sets it.
        self._constants = dict.fromkeys(problem.targets - extended.model.components.keys(), np.nan)
        self._constants |= extended.model.values | problem.fixed
        self._estimated = [each.name for each in problem.estimated]

    def design(
        self, measurements: Sequence[PetabMeasurement], grids: Sequence[Floats] = ()
    ) -> Design:
        """With `grids`, each measurement stands for one at every time of its grid."""
        counts = ints([len(each) for each in grids] or [1] * len(measurements))
        ends = np.cumsum(counts)
        times = np.concatenate(grids) if grids else floats([each.time for each in measurements])
        alike: dict[tuple[str, str, tuple[str, ...]], list[int]] = defaultdict(list)
        for row, each in enumerate(measurements):
            names = tuple(one if isinstance(one, str) else "" for one in each.all_overrides)
            alike[each.experiment, each.observable, names].append(row)
        groups: dict[str, list[_Group]] = defaultdict(list)
        for (experiment, observable, names), rows in alike.items():
            placeholders = list(enumerate(self._observables[observable].all_placeholders))
            own, repeats = [measurements[row] for row in rows], counts[rows]
            numbers = {
                placeholder: np.repeat(floats([each.all_overrides[i] for each in own]), repeats)
                for i, placeholder in placeholders
                if not names[i]
            }
            named = {placeholder: names[i] for i, placeholder in placeholders if names[i]}
            at = np.concatenate([np.arange(ends[row] - counts[row], ends[row]) for row in rows])
            groups[experiment].append(_Group(observable, at, times[at], numbers, named))
        times_of = {
            each: np.unique(np.concatenate([group.times for group in groups[each.name]]))
            for each in self._problem.experiments
            if each.name in groups
        }
        return Design(len(times), times_of, dict(groups))

    def predict(
        self, design: Design, points: Floats, settings: Settings
    ) -> tuple[Floats, Floats, list[str | None]]:
        """The observables, their noise, and why a point failed. Each has a row for each point."""
        values = {name: np.full((len(points), 1), each) for name, each in self._constants.items()}
        values |= {name: points[:, [index]] for index, name in enumerate(self._estimated)}
        results = np.full((2, len(points), design.size), np.nan)
        failures: list[str | None] = [None] * len(points)
        for experiment, times, found in self._runner.run(design.times, values, settings, failures):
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
        values |= {placeholder: found[name] for placeholder, name in group.names.items()}
        values |= {placeholder: numbers[here] for placeholder, numbers in group.numbers.items()}
        both = np.empty((2, len(next(iter(found.values()))), len(at)))
        both[0] = values[group.observable] = formula(values, times[at]) + np.zeros(len(at))
        both[1] = noise(values, times[at])
        return both
