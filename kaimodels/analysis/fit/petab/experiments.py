"""Running a problem's experiments, period by period, for many sets of parameters at once."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kaimodels.analysis.fit.petab.staging import Function, Stage
from kaimodels.analysis.oscillation.attractors import STEADY, find_attractors
from kaimodels.compiler.compiled import compiled
from kaimodels.formats.petab.problem import PetabExperiment, PetabPeriod, PetabProblem
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.solve import solve
from kaimodels.simulation.state import State, StateMatrix
from simulators.arrays import Floats

# A fit tries thousands of sets, and can do without those that take a thousand cycles to rest.
_MOST_STEPS = 300_000

Values = dict[str, Floats]
"""Each has a row for each set, and one column or a column for each time."""


@dataclass(frozen=True)
class _Moment:
    values: Values
    """Of the parameters, and of the observables once there are any."""
    amounts: Floats | None
    """Sets by species; None before the model is initialised."""


class Experiments:
    def __init__(self, problem: PetabProblem, stage: Stage) -> None:
        self._stage, self._model = stage, stage.model
        self._forms = forms = compiled(stage.model)
        self._expanded = expanded = forms.expanded()
        self._columns = {
            name: expanded.number_of[forms.key(each)]
            for name, each in stage.species.items()
            if name in problem.targets
        }
        changes = (c for e in problem.experiments for period in e.periods for c in period.changes)
        self._functions = {f: Function(stage.expand(f)) for f in {f for _, f in changes}}

    def run(
        self,
        times: Mapping[PetabExperiment, Floats],
        values: Values,
        rtol: float,
        failures: list[str | None],
    ) -> Iterator[tuple[PetabExperiment, Floats, Values]]:
        """Some of an experiment's rising `times`, with the values at those, until all are given.

        A set that fails has NaN from there on, and its first reason is put in `failures`.
        """
        settings = Settings("ode", None, 0, rtol=rtol)
        equilibrated: dict[PetabPeriod, _Moment] = {}
        for experiment, wanted in times.items():
            moment, last = _Moment(values, None), experiment.period_at(wanted[-1])
            reasons: list[list[str | None]] = []
            for index, period in enumerate(experiment.periods[: last + 1]):
                if period.time == -math.inf:
                    if period not in equilibrated:
                        equilibrated[period], why = self._settle(
                            self._changed(moment, period), 0.0, settings
                        )
                        reasons.append([each and f"pre-equilibration: {each}" for each in why])
                    moment = equilibrated[period]
                    continue
                moment = self._changed(moment, period)
                stop = experiment.periods[index + 1].time if index < last else math.inf
                own = wanted[(period.time <= wanted) & (wanted < stop)]
                samples = np.append(own, stop) if index < last else own
                if len(samples):
                    moment, series, why = self._advance(moment, period.time, samples, settings)
                    reasons.append(why)
                if len(own):
                    cut = {name: each[:, : len(own)] for name, each in series.items()}
                    yield experiment, own, moment.values | cut
                if index == last and wanted[-1] == math.inf:
                    begin = samples[-1] if len(samples) else period.time
                    moment, why = self._settle(moment, begin, settings)
                    reasons.append(why)
                    yield experiment, wanted[-1:], moment.values
            place = f"experiment '{experiment.name}': " * bool(experiment.name)
            for why in filter(any, reasons):
                failures[:] = [a or (b and place + b) for a, b in zip(failures, why, strict=True)]

    def _changed(self, moment: _Moment, period: PetabPeriod) -> _Moment:
        """All new values are worked out before any is set. The first reach the initials too."""
        time = 0.0 if period.time == -math.inf else period.time
        blank = np.zeros_like(next(iter(moment.values.values())))
        new = {name: self._functions[f](moment.values, time) + blank for name, f in period.changes}
        own_names = self._stage.own_names
        values = moment.values | {own_names.get(name, name): each for name, each in new.items()}
        amounts = self._initial(values) if moment.amounts is None else moment.amounts.copy()
        for name in new.keys() & self._columns.keys():
            amounts[:, self._columns[name]] = new[name][:, 0]
        return _Moment(values, amounts)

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

    def _states(self, moment: _Moment, time: float) -> StateMatrix:
        """With no clamps, a fixed species keeps its amount, whatever becomes of its parameter."""
        assert moment.amounts is not None
        ones = np.ones(len(moment.amounts))
        return StateMatrix(self._expanded, time * ones, moment.amounts, [None] * len(ones), ones)

    def _amounts(self, states: Sequence[State | None]) -> Floats:
        return StateMatrix.of(states, self._expanded, self._forms).amounts

    def _advance(
        self, moment: _Moment, begin: float, times: Floats, settings: Settings
    ) -> tuple[_Moment, Values, list[str | None]]:
        run = Run(self._model, settings, float(times[-1]), times=times, since=begin)
        solution = solve(run, self._parameters(moment.values), self._states(moment, begin))
        series = {name: solution.values[name] for name in self._model.observables}
        ends = {name: each[:, -1:] for name, each in series.items()}
        amounts = self._amounts(solution.finals)
        return _Moment(moment.values | ends, amounts), series, solution.failures

    def _settle(
        self, moment: _Moment, begin: float, settings: Settings
    ) -> tuple[_Moment, list[str | None]]:
        parameters, starts = self._parameters(moment.values), self._states(moment, begin)
        found = find_attractors(self._model, settings, parameters, starts, most_steps=_MOST_STEPS)
        rests = [each.kind == STEADY for each in found]
        ends = {
            name: np.where(rests, [each.levels[name] for each in found], np.nan)[:, None]
            for name in self._model.observables
        }
        why = [
            None if at_rest else each.failure or f"no steady state was reached ({each.kind})"
            for each, at_rest in zip(found, rests, strict=True)
        ]
        states = [each.state if each.kind == STEADY else None for each in found]
        return _Moment(moment.values | ends, self._amounts(states)), why
