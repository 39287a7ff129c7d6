"""A model against a table: its predictions, and normal errors with sigmas, scales and offsets."""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from kaimodels.analysis.conventions import INPUT
from kaimodels.analysis.fit.data import Conditions
from kaimodels.analysis.fit.problem import (
    FIRST_UNUSED_DRAW,
    Curves,
    Evaluation,
    Free,
    Nights,
    Problem,
)
from kaimodels.loading.model import Model
from kaimodels.simulation.protocol import Step
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import DEFAULT_RTOL, Settings
from kaimodels.simulation.solve import solve
from kaimodels.simulation.state import State
from simulators.arrays import Floats, Ints, floats, ints

_CURVE_STEPS = 300
# The error of a solution is up to this many times that allowed in each of its steps. Sigma is
# given that as a floor, or exact data would make a likelihood out of the solver's error.
ERROR_PER_RTOL = 100


@dataclass(frozen=True)
class Incubation:
    name: str
    experiments: tuple[str, ...]
    low: float
    high: float
    """Equal to `low` if the time is known."""


@dataclass(frozen=True)
class Readout:
    """A series in some experiments, with its own sigma."""

    name: str
    series: str
    experiments: tuple[str, ...]
    is_scaled: bool


class SharedRun(NamedTuple):
    """One run, which serves all experiments that were treated alike."""

    number: int
    """Of the first such experiment, which chooses its random numbers."""
    conditions: Conditions
    incubation: Incubation | None
    times: Floats
    """On the model's clock."""
    readings: dict[str, tuple[Ints, Ints]]
    """For each series, the rows of the measurements and their indices in `times`."""


@dataclass(frozen=True)
class TablePredictor:
    model: Model
    settings: Settings
    runs: int
    """A prediction is their mean."""
    conditions: Mapping[str, Conditions]
    incubations: Sequence[Incubation]
    time_factor: float
    """The model's units of time in one of the data's."""

    def design(self, wanted: pd.DataFrame) -> list[SharedRun]:
        """The runs that predict the rows of a table with `experiment`, `series` and `time`."""
        group_of = {name: each for each in self.incubations for name in each.experiments}
        alike: dict[tuple[Conditions, Incubation | None], list[str]] = {}
        for name, conditions in self.conditions.items():
            alike.setdefault((conditions, group_of.get(name)), []).append(name)
        design, series = [], wanted["series"].to_numpy()
        rows_of = wanted.groupby("experiment").indices
        for number, ((conditions, incubation), names) in enumerate(alike.items()):
            if len(rows := _joined(rows_of, names)):
                since = (wanted["time"].to_numpy()[rows] - conditions.begin) * self.time_factor
                times, indices = np.unique(since, return_inverse=True)
                chosen = {name: series[rows] == name for name in dict.fromkeys(series[rows])}
                readings = {name: (rows[own], indices[own]) for name, own in chosen.items()}
                design.append(SharedRun(number, conditions, incubation, times, readings))
        return design

    def predict(
        self,
        design: Sequence[SharedRun],
        values: Mapping[str, Floats],
        sets: int,
        rtol: float,
        draw: int,
    ) -> tuple[Floats, list[str | None]]:
        """Sets by rows, and why each set failed. `values` has parameters and incubations."""
        base = np.tile(self.model.value_array, (sets, 1))
        for column, name in enumerate(self.model.values):
            if name in values:
                base[:, column] = values[name]
        count = sum(len(rows) for each in design for rows, _ in each.readings.values())
        total, failures = np.zeros((sets, count)), list[str | None]([None] * sets)
        for replicate in range(self.runs):
            settings = replace(self.settings, rtol=rtol).branch(draw, replicate)
            incubated: dict[object, Sequence[State | None]] = {}
            for run in design:
                first, before, starts = run.conditions.first, run.conditions.before, None
                if group := run.incubation:
                    held = dict(first) | dict(before)
                    if (key := (group, frozenset(held.items()))) not in incubated:
                        lengths = values.get(group.name, np.full(sets, group.low))
                        stream = settings.branch(1, self.incubations.index(group))
                        during = self._with_conditions(held, base)
                        incubated[key] = self._incubate(during, lengths, stream, failures)
                    starts = incubated[key]
                own = self._run(run, settings.branch(0, run.number))
                solution = solve(own, self._with_conditions(dict(first), base), starts)
                _add_failures(failures, solution.failures)
                for series, (rows, indices) in run.readings.items():
                    total[:, rows] += solution.values[series][:, indices]
        for index in np.flatnonzero(~np.isfinite(total).all(axis=1)):
            failures[index] = failures[index] or "A measured output is not a finite number."
            total[index] = math.nan
        return total / self.runs, failures

    def _with_conditions(self, conditions: Mapping[str, float], base: Floats) -> Floats:
        values, names = base.copy(), list(self.model.values)
        values[:, [names.index(name) for name in conditions]] = list(conditions.values())
        return values

    def _run(self, run: SharedRun, settings: Settings) -> Run:
        begin, until = run.conditions.begin, float(run.times[-1])
        steps = tuple(
            Step(name, value, (time - begin) * self.time_factor)
            for time, name, value in run.conditions.changes
        )
        return Run(self.model, settings, until, 1.0, steps, times=run.times)

    def _incubate(
        self, values: Floats, lengths: Floats, settings: Settings, failures: list[str | None]
    ) -> Sequence[State | None]:
        ends = lengths * self.time_factor
        run = Run(self.model, settings, float(ends.max()), 1.0, times=floats([0.0]))
        solution = solve(run, values, untils=ends)
        _add_failures(failures, solution.failures)
        return solution.finals


def _add_failures(failures: list[str | None], new: Sequence[str | None]) -> None:
    if any(new):
        failures[:] = [old or each for old, each in zip(failures, new, strict=True)]


class TableProblem(Problem):
    likelihood = (
        "Errors are independent and normal, with a sigma for each series that is estimated from "
        "the residuals and counted in k."
    )

    def __init__(
        self,
        label: str,
        predictor: TablePredictor,
        parameters: Sequence[Free],
        readouts: Sequence[Readout],
        measurements: pd.DataFrame,
        held_out: pd.DataFrame | None = None,
        known: Mapping[str, float] | None = None,
    ) -> None:
        """`known` are values that an earlier fit gave, and which are no longer free."""
        self.label, self.is_stochastic = label, predictor.settings.is_stochastic
        self.rtol = DEFAULT_RTOL if self.is_stochastic else predictor.settings.rtol
        self.predictor, self._readouts = predictor, readouts
        self._held_out, self._known = held_out, dict(known or {})
        self._set_measurements(measurements)
        names, free = set(measurements["experiment"]), list(parameters)
        for each in predictor.incubations:
            if each.low < each.high and names & set(each.experiments):
                middle = (each.low + each.high) / 2
                free.append(Free(each.name, each.low, each.high, middle, kind="incubation"))
        for readout in self._rows:
            for kind in ("scale", "offset", "sigma") if readout.is_scaled else ("sigma",):
                is_sigma = kind == "sigma"
                low, name = 0.0 if is_sigma else -math.inf, f"{kind} {readout.name}"
                free.append(Free(name, low, math.inf, math.nan, is_sigma, kind, solved=True))
        self.free = tuple(each for each in free if each.name not in self._known)

    def _set_measurements(self, measurements: pd.DataFrame) -> None:
        self.measurements = measurements = measurements.reset_index(drop=True)
        self._measured = measurements["measured"].to_numpy()
        self._design = self.predictor.design(measurements)
        self._rows = _rows_by_readout(self._readouts, measurements)

    def evaluate(self, points: Floats, rtol: float, draw: int = 0) -> Evaluation:
        points = points.copy()
        values = self._by_name(points)
        predicted, failures = self.predictor.predict(self._design, values, len(points), rtol, draw)
        sigma, squares, cost = np.empty_like(predicted), [], np.zeros(len(points))
        for readout, rows in self._rows.items():
            measured, own = self._measured[rows], np.ascontiguousarray(predicted[:, rows])
            if readout.is_scaled:
                scale, offset = values[f"scale {readout.name}"], values[f"offset {readout.name}"]
                _fit_scale_and_offset(own, measured, scale, offset)
                predicted[:, rows] = own = scale[:, None] * own + offset[:, None]
            floor = ERROR_PER_RTOL * rtol * (math.sqrt(np.mean(measured**2)) or 1.0)
            floor_term = floor * len(rows) ** 0.5
            terms = np.pad(measured - own, ((0, 0), (0, 1)), constant_values=floor_term)
            best = np.sqrt(np.sum(terms**2, axis=1) / len(rows))
            noise = values[f"sigma {readout.name}"]
            noise[:] = np.where(np.isnan(noise), best, noise)
            sigma[:, rows] = noise[:, None]
            squares.append(terms / noise[:, None])
            cost += len(rows) * (np.log(noise * math.sqrt(2 * math.pi)) + (best / noise) ** 2 / 2)
        # With the best sigmas each read-out's terms have a fixed sum of squares. This factor,
        # the geometric mean of the sigmas, then makes the whole sum rise with the cost.
        scaled = np.hstack(squares) * np.exp(np.mean(np.log(sigma), axis=1))[:, None]
        residuals = (self._measured - predicted) / sigma
        return Evaluation(points, predicted, sigma, residuals, -cost, cost, failures, scaled)

    def curves(self, point: Floats) -> Curves:
        ends = self.measurements.groupby(["experiment", "series"])["time"].max()
        begins = [self.predictor.conditions[experiment].begin for experiment, _ in ends.index]
        spans = zip(begins, ends, strict=True)
        times = floats([np.linspace(begin, end, _CURVE_STEPS) for begin, end in spans])
        grid = ends.index.repeat(_CURVE_STEPS).to_frame(index=False).assign(time=times.ravel())
        values = self._by_name(point[None])
        design = self.predictor.design(grid)
        (curve,), _ = self.predictor.predict(design, values, 1, self.rtol, FIRST_UNUSED_DRAW)
        for readout, own in _rows_by_readout(self._readouts, grid).items():
            if readout.is_scaled:
                scale, offset = values[f"scale {readout.name}"], values[f"offset {readout.name}"]
                curve[own] = scale * curve[own] + offset
        curves = zip(times, curve.reshape(times.shape), strict=True)
        return dict(zip(ends.index, curves, strict=True))

    def parameter_values(self, point: Floats) -> dict[str, float]:
        model, values = self.predictor.model, self._by_name(point[None])
        found = dict(model.changes) | {name: float(each[0]) for name, each in values.items()}
        return {name: found[name] for name in model.values if name in found}

    def nights(self) -> Nights:
        """The times at which the input is below its highest value in any experiment."""
        model, conditions = self.predictor.model, self.predictor.conditions
        changing = [name for each in conditions.values() for _, name, _ in each.changes]
        if not (name := INPUT if INPUT in changing else next(iter(changing), "")):
            return Nights()
        schedules = {
            experiment: [(each.begin, dict(each.first).get(name, model.values[name]))]
            + [(time, value) for time, changed, value in each.changes if changed == name]
            for experiment, each in conditions.items()
        }
        day = max(value for schedule in schedules.values() for _, value in schedule)
        spans = [
            (experiment, start, end)
            for experiment, schedule in schedules.items()
            for (start, value), (end, _) in pairwise([*schedule, (math.inf, 0)])
            if value < day
        ]
        return Nights(f"{name} is below {day:g}", spans)

    def until(self, time: float) -> Problem:
        early = copy(self)
        early._set_measurements(self.measurements[self.measurements["time"] <= time])
        return early

    def held_out(self, point: Floats) -> Problem | None:
        if self._held_out is None or self._held_out.empty:
            return None
        found = zip(self.free, point.tolist(), strict=True)
        known = {each.name: value for each, value in found if each.kind != "sigma"}
        rest = self._held_out
        return TableProblem(self.label, self.predictor, (), self._readouts, rest, None, known)

    def exact_intervals(self, point: Floats, level: float) -> dict[str, tuple[float, float]]:
        """Of each sigma, by χ². Each gives up its share of the degrees of freedom."""
        values, found = self._by_name(point[None]), {}
        for readout, rows in self._rows.items():
            freedom = len(rows) * self.degrees_of_freedom / len(self.measurements)
            quantiles = stats.chi2.ppf([(1 + level) / 2, (1 - level) / 2], freedom)
            name = f"sigma {readout.name}"
            low, high = values[name][0] * np.sqrt(len(rows) / quantiles)
            found[name] = low, high
        return found

    def _by_name(self, points: Floats) -> dict[str, Floats]:
        """Those that are free are views of the columns."""
        known = {name: np.full(len(points), value) for name, value in self._known.items()}
        return known | {each.name: points[:, index] for index, each in enumerate(self.free)}


def _rows_by_readout(readouts: Sequence[Readout], table: pd.DataFrame) -> dict[Readout, Ints]:
    rows_of = table.groupby(["experiment", "series"]).indices
    found = {
        each: _joined(rows_of, [(name, each.series) for name in each.experiments])
        for each in readouts
    }
    return {each: rows for each, rows in found.items() if len(rows)}


def _joined(rows_of: Mapping[Any, Ints], keys: Iterable[object]) -> Ints:
    """The rows of these groups, in order."""
    return np.sort(np.concatenate([ints([]), *(rows_of[key] for key in {*keys} if key in rows_of)]))


def _fit_scale_and_offset(
    predicted: Floats, measured: Floats, scale: Floats, offset: Floats
) -> None:
    """Fill in each scale and offset that is NaN, by least squares."""
    has_offset, mean = ~np.isnan(offset), predicted.mean(axis=1)
    x = predicted - np.where(has_offset, 0, mean)[:, None]
    y = measured - np.where(has_offset, offset, measured.mean())[:, None]
    spread = np.sum(x**2, axis=1)
    best = np.sum(x * y, axis=1) / np.where(spread > 0, spread, 1)
    scale[:] = np.where(np.isnan(scale), best, scale)
    offset[:] = np.where(has_offset, offset, measured.mean() - scale * mean)
