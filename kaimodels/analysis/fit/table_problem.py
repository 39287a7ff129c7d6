"""A model against a table: normal errors, with sigmas, scales and offsets solved for."""

import math
from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np
import pandas as pd
from scipy import stats

from kaimodels.analysis.conventions import INPUT
from kaimodels.analysis.fit.predicting import Predictor
from kaimodels.analysis.fit.problem import Curves, Evaluation, Free, Nights, Problem
from kaimodels.analysis.fit.search import FIRST_UNUSED_DRAW
from kaimodels.analysis.fit.unknowns import Readout
from kaimodels.simulation.settings import DEFAULT_RTOL
from simulators.arrays import Floats, Ints

_CURVE_STEPS = 300
# The error of a solution is up to this many times that allowed in each of its steps. Sigma is
# given that as a floor, lest exact data make a likelihood out of the solver's error.
_ERROR_PER_RTOL = 100


class TableProblem(Problem):
    likelihood = (
        "Errors are independent and normal, with a sigma for each series that is estimated from "
        "the residuals and counted in k."
    )

    def __init__(
        self,
        label: str,
        predictor: Predictor,
        parameters: Sequence[Free],
        readouts: Sequence[Readout],
        measurements: pd.DataFrame,
        kept_back: pd.DataFrame | None = None,
        known: Mapping[str, float] | None = None,
    ) -> None:
        """`known` are values that an earlier fit gave, and which are no longer free."""
        self.label, self.is_stochastic = label, predictor.settings.is_stochastic
        self.predictor, self._readouts = predictor, readouts
        self._kept_back, self._known = kept_back, dict(known or {})
        self._take(measurements)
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

    def _take(self, measurements: pd.DataFrame) -> None:
        self.measurements = measurements = measurements.reset_index(drop=True)
        self._measured = measurements["measured"].to_numpy()
        self._courses = self.predictor.courses(measurements)
        self._rows = _rows_by_readout(self._readouts, measurements)

    def evaluate(self, points: Floats, rtol: float, draw: int = 0) -> Evaluation:
        points = points.copy()
        values = self._by_name(points)
        predicted, failures = self.predictor.predict(self._courses, values, len(points), rtol, draw)
        sigma, squares, cost = np.empty_like(predicted), [], np.zeros(len(points))
        for readout, rows in self._rows.items():
            measured, own = self._measured[rows], np.ascontiguousarray(predicted[:, rows])
            if readout.is_scaled:
                scale, offset = values[f"scale {readout.name}"], values[f"offset {readout.name}"]
                _solve_line(own, measured, scale, offset)
                predicted[:, rows] = own = scale[:, None] * own + offset[:, None]
            floor = _ERROR_PER_RTOL * rtol * (math.sqrt(np.mean(measured**2)) or 1.0)
            terms = np.pad(
                measured - own, ((0, 0), (0, 1)), constant_values=floor * len(rows) ** 0.5
            )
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
        grids = []
        for (experiment, series), rows in self.measurements.groupby(["experiment", "series"]):
            begin = self.predictor.conditions[str(experiment)].begin
            times = np.linspace(begin, rows["time"].max(), _CURVE_STEPS)
            grids.append(pd.DataFrame({"experiment": experiment, "series": series, "time": times}))
        grid, values = pd.concat(grids, ignore_index=True), self._by_name(point[None])
        courses = self.predictor.courses(grid)
        (curve,), _ = self.predictor.predict(courses, values, 1, DEFAULT_RTOL, FIRST_UNUSED_DRAW)
        for readout, own in _rows_by_readout(self._readouts, grid).items():
            if readout.is_scaled:
                scale, offset = values[f"scale {readout.name}"], values[f"offset {readout.name}"]
                curve[own] = scale * curve[own] + offset
        panels = grid.groupby(["experiment", "series"]).indices.items()
        return {key: (grid["time"].to_numpy()[own], curve[own]) for key, own in panels}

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
        courses = {
            experiment: [(each.begin, dict(each.first).get(name, model.values[name]))]
            + [(time, value) for time, changed, value in each.changes if changed == name]
            for experiment, each in conditions.items()
        }
        day = max(value for course in courses.values() for _, value in course)
        spans = [
            (experiment, start, end)
            for experiment, course in courses.items()
            for (start, value), (end, _) in zip(course, [*course[1:], (math.inf, 0)], strict=True)
            if value < day
        ]
        return Nights(f"{name} is below {day:g}", spans)

    def until(self, time: float) -> Problem:
        early = copy(self)
        early._take(self.measurements[self.measurements["time"] <= time])
        return early

    def held_out(self, point: Floats) -> Problem | None:
        if self._kept_back is None or self._kept_back.empty:
            return None
        found = zip(self.free, point.tolist(), strict=True)
        known = {each.name: value for each, value in found if each.kind != "sigma"}
        rest = self._kept_back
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
        return known | {each.name: points[:, place] for place, each in enumerate(self.free)}


def _rows_by_readout(readouts: Sequence[Readout], table: pd.DataFrame) -> dict[Readout, Ints]:
    found = {
        each: np.flatnonzero(
            (table["series"] == each.series) & table["experiment"].isin(each.experiments)
        )
        for each in readouts
    }
    return {each: rows for each, rows in found.items() if len(rows)}


def _solve_line(predicted: Floats, measured: Floats, scale: Floats, offset: Floats) -> None:
    """Fill in each scale and offset that is NaN, by least squares."""
    has_offset, mean = ~np.isnan(offset), predicted.mean(axis=1)
    across = predicted - np.where(has_offset, 0, mean)[:, None]
    up = measured - np.where(has_offset, offset, measured.mean())[:, None]
    spread = np.sum(across**2, axis=1)
    best = np.sum(across * up, axis=1) / np.where(spread > 0, spread, 1)
    scale[:] = np.where(np.isnan(scale), best, scale)
    offset[:] = np.where(has_offset, offset, measured.mean() - scale * mean)
