"""Running a problem's experiments, period by period, for many sets of parameters at once."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from kaimodels.analysis.fit.petab.staging import Function, Stage
from kaimodels.compiler.compiled import compiled
from kaimodels.formats.petab.problem import PetabExperiment, PetabPeriod, PetabProblem
from kaimodels.simulation.batches import Finals, execute_many
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.state import State
from kaimodels.simulation.steady import steady_states
from simulators.arrays import Floats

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

    def _finals(self, moment: _Moment) -> Finals:
        """With no clamps, a fixed species keeps its amount, whatever becomes of its parameter."""
        assert moment.amounts is not None
        count = len(moment.amounts)
        return Finals((), self._expanded, moment.amounts, [None] * count, np.ones(count))

    def _advance(
        self, moment: _Moment, begin: float, times: Floats, settings: Settings
    ) -> tuple[_Moment, Values, list[str | None]]:
        until = float(times[-1])
        run = Run(self._model, settings, until, math.inf, start=State(begin, {}), times=times)
        traces = execute_many(run, self._parameters(moment.values), self._finals(moment))
        series = {name: traces.values[name] for name in self._model.observables}
        ends = {name: each[:, -1:] for name, each in series.items()}
        return _Moment(moment.values | ends, traces.finals.amounts), series, traces.failures

    def _settle(
        self, moment: _Moment, begin: float, settings: Settings
    ) -> tuple[_Moment, list[str | None]]:
        parameters, start = self._parameters(moment.values), self._finals(moment)
        steady = steady_states(self._model, settings, parameters, start, begin=begin)
        lacks = np.array(steady.reasons, bool)
        ends = {
            n: np.where(lacks, np.nan, steady.values[n])[:, None] for n in self._model.observables
        }
        why = [
            failure or (f"no steady state was reached, as the model {reason}" if reason else None)
            for failure, reason in zip(steady.failures, steady.reasons, strict=True)
        ]
        return _Moment(moment.values | ends, steady.finals.amounts), why
