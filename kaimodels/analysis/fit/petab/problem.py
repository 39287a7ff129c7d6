"""The unknowns, likelihood and priors of a PEtab problem, in the form that the search takes."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from kaimodels.analysis.fit.likelihood import Group, Likelihood, size_of
from kaimodels.analysis.fit.petab.predictor import Design, PetabPredictor
from kaimodels.analysis.fit.problem import CURVE_STEPS, Evaluation, Free, Kind, Problem
from kaimodels.formats.petab.priors import Prior, priors_of
from kaimodels.formats.petab.problem import PetabMeasurement, PetabParameter, PetabProblem
from kaimodels.model.formulas import names_in
from kaimodels.simulation.settings import Settings
from simulators.arrays import Floats, Ints, floats, ints


class PetabFit(Problem):
    def __init__(
        self, problem: PetabProblem, settings: Settings, kept: tuple[int, ...] = ()
    ) -> None:
        """With only the measurements that are `kept`, if any are named."""
        self._problem, self._settings, self._kept = problem, settings, kept
        numbers = kept or range(len(problem.measurements))
        self._rows = rows = [problem.measurements[each] for each in numbers]
        self.label, self.rtol = problem.name, settings.rtol
        self._predictor = PetabPredictor(problem)
        self._design = self._predictor.design(rows)
        self._priors = priors_of(problem)
        self.measurements = pd.DataFrame(
            [(each.experiment, each.observable, each.time, each.value) for each in rows],
            columns=["experiment", "series", "time", "measured"],
        )
        inputs = _noise_inputs(problem)
        sigmas = set[str]().union(*(names for names, _ in inputs)) - _prediction_inputs(problem)
        has_prior = {e.name for e in problem.estimated if e.prior not in (None, "uniform")}
        solved = (
            sigmas - has_prior - {n for names, is_plain in inputs if not is_plain for n in names}
        )
        self.free = tuple(
            _free(problem, each, self._priors.get(each.name), sigmas, solved)
            for each in problem.estimated
        )
        self.likelihood = self._likelihood([inputs[each][0] for each in numbers])
        is_constant = problem.fixed.keys() | {each.name for each in self.free if each.solved}
        self.is_least_squares = not (
            self.likelihood.is_laplace.any()
            or has_prior
            or any(names - is_constant for names, _ in inputs)
        )
        noise = " or ".join(dict.fromkeys(self._distributions()))
        self.description = f"The noise is {noise}, as the problem's noise formulas give it."
        if self._priors:
            self.description += " The estimates maximise the likelihood times the priors."

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled formulas cannot be pickled."""
        return _cached_fit, (self._problem, self._settings, self._kept)

    def evaluate(self, points: Floats, rtol: float, draw: int = 0) -> Evaluation:
        settings, points = replace(self._settings, rtol=rtol), points.copy()
        predicted, sigma, failures = self._predictor.predict(self._design, points, settings)
        sigma, residuals, terms, cost = self.likelihood.score(
            self.likelihood.errors(predicted), rtol, sigma
        )
        for index in np.flatnonzero(~np.isfinite(terms).all(axis=1)).tolist():
            has_error = np.isfinite(self.likelihood.errors(predicted[[index]])[0])
            row = int(np.argmin(np.isfinite(terms[index]) if has_error.all() else has_error))
            why = self._why_no_density(row, predicted[index, row], sigma[index, row])
            failures[index] = failures[index] or why
        failed = np.array(failures, bool)
        for each in (predicted, sigma, residuals, terms, cost):
            each[failed] = math.nan
        rows_of = {each.name: each.rows for each in self.likelihood.groups}
        for index, free in enumerate(self.free):
            if free.solved:
                points[:, index] = (
                    sigma[:, rows_of[free.name][0]] if free.name in rows_of else free.low
                )
        if (log_priors := self.log_priors(points)) is not None:
            cost -= log_priors.sum(axis=1)
        likelihood, events = terms.sum(axis=1), np.zeros(len(points))
        return Evaluation(points, predicted, sigma, residuals, likelihood, cost, failures, events)

    def log_priors(self, points: Floats) -> Floats | None:
        if not self._priors:
            return None
        densities = np.zeros(points.shape)
        for index, each in enumerate(self.free):
            if each.name in self._priors:
                densities[:, index] = self._priors[each.name].log_density(points[:, index])
        return densities

    def grid(self) -> pd.DataFrame:
        return self._grid[0]

    def curves(self, points: Floats, draw: int = 0) -> Floats:
        return self._predictor.predict(self._grid[1], points, self._settings)[0]

    @cached_property
    def _grid(self) -> tuple[pd.DataFrame, Design]:
        """A series whose placeholders change from one measurement to the next has no curve."""
        series: dict[tuple[str, str], list[PetabMeasurement]] = defaultdict(list)
        for each in self._rows:
            series[each.experiment, each.observable].append(each)
        experiments = {each.name: each for each in self._problem.experiments}
        grids = {}
        for key, rows in series.items():
            times = [each.time for each in rows if each.time < math.inf]
            if times and len({each.overrides for each in rows}) == 1:
                begin = experiments[key[0]].begin
                grids[key] = np.union1d(np.linspace(begin, max(times), CURVE_STEPS), times)
        cells = [(*key, time) for key, grid in grids.items() for time in grid.tolist()]
        table = pd.DataFrame(cells, columns=["experiment", "series", "time"])
        return table, self._predictor.design([series[key][0] for key in grids], [*grids.values()])

    def part(self, rows: Ints) -> "PetabFit":
        return PetabFit(self._problem, self._settings, tuple(rows.tolist()))

    def parameter_values(self, point: Floats) -> dict[str, float]:
        names = [each.name for each in self.free]
        table = self._problem.fixed | dict(zip(names, point.tolist(), strict=True))
        return {name: table[name] for name in table if name in self._problem.model.parameters}

    def _distributions(self) -> list[str]:
        distribution_of = {each.name: each.distribution for each in self._problem.observables}
        return [distribution_of[each.observable] for each in self._rows]

    def _likelihood(self, inputs: list[set[str]]) -> Likelihood:
        kinds, measured = self._distributions(), floats([each.value for each in self._rows])
        is_log, is_laplace = np.char.startswith(kinds, "log"), np.char.endswith(kinds, "laplace")
        sigmas = {each.name: each for each in self.free if each.kind == "sigma"}
        alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for row, names in enumerate(inputs):
            alike[tuple(sorted(names & sigmas.keys()))].append(row)
        groups = [
            Group(
                " and ".join(names),
                ints(rows),
                size_of(measured[rows], bool(is_log[rows].all())),
                (first := sigmas[names[0]]).solved,
                (max(first.low, 0.0), first.high),
            )
            for names, rows in alike.items()
            if names
        ]
        return Likelihood(measured, is_log, is_laplace, np.full(len(kinds), math.nan), groups)

    def _why_no_density(self, row: int, predicted: float, sigma: float) -> str:
        each = self._rows[row]
        if not math.isfinite(predicted):
            return f"the observableFormula gives {predicted:g} for {each.place}"
        if self.likelihood.is_log[row] and predicted <= 0:
            return f"the observableFormula gives {predicted:g} for {each.place}, which has no log"
        return f"the noiseFormula gives {sigma:g} for {each.place}"


@lru_cache(maxsize=4)
def _cached_fit(problem: PetabProblem, settings: Settings, kept: tuple[int, ...]) -> PetabFit:
    """A worker is sent the same problem with every task."""
    return PetabFit(problem, settings, kept)


def _noise_inputs(problem: PetabProblem) -> list[tuple[set[str], bool]]:
    """For each measurement, the names in its noise formula, with placeholders filled in; and
    whether that is a bare name, for normal noise."""
    read = {each.name: (each, names_in(each.noise)) for each in problem.observables}
    inputs = []
    for each in problem.measurements:
        observable, names = read[each.observable]
        given = dict(zip(observable.all_placeholders, each.all_overrides, strict=True))
        filled = {own for name in names if isinstance(own := given.get(name, name), str)}
        is_normal = observable.distribution.endswith("normal")
        inputs.append((filled, is_normal and bool(observable.noise.is_Symbol)))
    return inputs


def _prediction_inputs(problem: PetabProblem) -> set[float | str]:
    model = problem.model
    formulas = [each.formula for each in problem.observables]
    formulas += [f for each in problem.experiments for p in each.periods for _, f in p.changes]
    return set[float | str]().union(
        *map(names_in, formulas),
        *(each.needs() for each in model.components.values()),
        *(each.overrides for each in problem.measurements),
    )


def _free(
    problem: PetabProblem,
    parameter: PetabParameter,
    prior: Prior | None,
    sigmas: set[str],
    solved: set[str],
) -> Free:
    low, high = (prior.low, prior.high) if prior else (parameter.low, parameter.high)
    name, start = parameter.name, parameter.nominal
    if start is None:
        start = prior.median if prior else math.nan
    own = problem.model.parameters.get(name)
    kind: Kind = "sigma" if name in sigmas else "parameter"
    return Free(name, low, high, start, kind, name in solved, (own and own.unit) or "")
