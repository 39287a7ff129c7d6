"""One model's predictions for experiments with their own conditions and incubations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from kaimodels.analysis.fit.data import Conditions
from kaimodels.analysis.fit.unknowns import Incubation
from kaimodels.loading.model import Model
from kaimodels.simulation.protocol import Step
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.solve import solve
from kaimodels.simulation.state import State
from simulators.arrays import Floats, Ints, floats


class Course(NamedTuple):
    """One run, which serves all experiments that were treated alike."""

    number: int
    """Of the first such experiment, which chooses its random numbers."""
    conditions: Conditions
    incubation: Incubation | None
    times: Floats
    """On the model's clock."""
    readings: dict[str, tuple[Ints, Ints]]
    """For each series, the rows of the measurements and their places in `times`."""


@dataclass(frozen=True)
class Predictor:
    model: Model
    settings: Settings
    runs: int
    """A prediction is their mean."""
    conditions: Mapping[str, Conditions]
    incubations: Sequence[Incubation]
    time_factor: float
    """The model's units of time in one of the data's."""

    def courses(self, wanted: pd.DataFrame) -> list[Course]:
        """For the rows of a table with `experiment`, `series` and `time`."""
        group_of = {name: each for each in self.incubations for name in each.experiments}
        alike: dict[tuple[Conditions, Incubation | None], list[str]] = {}
        for name, conditions in self.conditions.items():
            alike.setdefault((conditions, group_of.get(name)), []).append(name)
        courses, series = [], wanted["series"].to_numpy()
        for number, ((conditions, incubation), names) in enumerate(alike.items()):
            if len(rows := np.flatnonzero(wanted["experiment"].isin(names))):
                clock = (wanted["time"].to_numpy()[rows] - conditions.begin) * self.time_factor
                times, places = np.unique(clock, return_inverse=True)
                chosen = {name: series[rows] == name for name in dict.fromkeys(series[rows])}
                readings = {name: (rows[own], places[own]) for name, own in chosen.items()}
                courses.append(Course(number, conditions, incubation, times, readings))
        return courses

    def predict(
        self,
        courses: Sequence[Course],
        values: Mapping[str, Floats],
        sets: int,
        rtol: float,
        draw: int,
    ) -> tuple[Floats, list[str | None]]:
        """Sets by rows, and why each set failed. `values` has parameters and incubations."""
        base = np.tile(self.model.value_array, (sets, 1))
        for place, name in enumerate(self.model.values):
            if name in values:
                base[:, place] = values[name]
        count = sum(len(rows) for each in courses for rows, _ in each.readings.values())
        total, failures = np.zeros((sets, count)), list[str | None]([None] * sets)
        for run in range(self.runs):
            settings = replace(self.settings, rtol=rtol).branch(draw, run)
            mixes: dict[object, Sequence[State | None]] = {}
            for course in courses:
                first, before, starts = course.conditions.first, course.conditions.before, None
                if group := course.incubation:
                    held = dict(first) | dict(before)
                    if (key := (group, frozenset(held.items()))) not in mixes:
                        lengths = values.get(group.name, np.full(sets, group.low))
                        stream = settings.branch(1, self.incubations.index(group))
                        mixes[key] = self._incubate(
                            self._under(held, base), lengths, stream, failures
                        )
                    starts = mixes[key]
                own = self._run(course, settings.branch(0, course.number))
                solution = solve(own, self._under(dict(first), base), starts)
                _note(failures, solution.failures)
                for series, (rows, places) in course.readings.items():
                    total[:, rows] += solution.values[series][:, places]
        for index in np.flatnonzero(~np.isfinite(total).all(axis=1)):
            failures[index] = failures[index] or "A measured output is not a finite number."
            total[index] = math.nan
        return total / self.runs, failures

    def _under(self, conditions: Mapping[str, float], base: Floats) -> Floats:
        values, names = base.copy(), list(self.model.values)
        values[:, [names.index(name) for name in conditions]] = list(conditions.values())
        return values

    def _run(self, course: Course, settings: Settings) -> Run:
        begin, until = course.conditions.begin, float(course.times[-1])
        steps = tuple(
            Step(name, value, (time - begin) * self.time_factor)
            for time, name, value in course.conditions.changes
        )
        return Run(self.model, settings, until, 1.0, steps, times=course.times)

    def _incubate(
        self, values: Floats, lengths: Floats, settings: Settings, failures: list[str | None]
    ) -> Sequence[State | None]:
        ends = lengths * self.time_factor
        run = Run(self.model, settings, float(ends.max()), 1.0, times=floats([0.0]))
        solution = solve(run, values, untils=ends)
        _note(failures, solution.failures)
        return solution.finals


def _note(failures: list[str | None], new: Sequence[str | None]) -> None:
    if any(new):
        failures[:] = [old or each for old, each in zip(failures, new, strict=True)]
