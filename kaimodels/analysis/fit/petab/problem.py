"""The unknowns, likelihood and priors of a PEtab problem, in the form that the search takes."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from kaimodels.analysis.fit.petab.predictor import PetabPredictor
from kaimodels.analysis.fit.problem import Curves, Evaluation, Free, Problem
from kaimodels.formats.petab.priors import Prior, priors_of
from kaimodels.formats.petab.problem import PetabMeasurement, PetabParameter, PetabProblem
from kaimodels.model.formulas import names_in
from kaimodels.simulation.settings import Settings
from simulators.arrays import Floats, floats

_CURVE_STEPS = 400


class PetabFit(Problem):
    def __init__(self, problem: PetabProblem, settings: Settings) -> None:
        self._settings, self.rtol = settings, settings.rtol
        self._problem, rows = problem, problem.measurements
        self._predictor = PetabPredictor(problem)
        self._design = self._predictor.design(rows)
        self._priors = priors_of(problem)
        self.label, noise_inputs = problem.name, _noise_inputs(problem)
        sigmas = noise_inputs - _prediction_inputs(problem)
        self.free = tuple(
            _free(each, self._priors.get(each.name), each.name in sigmas)
            for each in problem.estimated
        )
        self.measurements = pd.DataFrame(
            [(each.experiment, each.observable, each.time, each.value) for each in rows],
            columns=["experiment", "series", "time", "measured"],
        )
        self._measured = floats([each.value for each in rows])
        distribution_of = {each.name: each.distribution for each in problem.observables}
        kinds = [distribution_of[each.observable] for each in rows]
        self._is_log = np.char.startswith(kinds, "log")
        self._is_laplace = np.char.endswith(kinds, "laplace")
        self._is_sum_of_squares = not (
            self._is_laplace.any()
            or any(each.prior not in (None, "uniform") for each in problem.estimated)
            or noise_inputs - problem.fixed.keys()
        )
        noise = " or ".join(dict.fromkeys(kinds))
        self.likelihood = f"The noise is {noise}, as the problem's noise formulas give it."
        if self._priors:
            self.likelihood += " The estimates maximise the likelihood times the priors."

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled formulas cannot be pickled."""
        return _cached_fit, (self._problem, self._settings)

    def evaluate(self, points: Floats, rtol: float, draw: int = 0) -> Evaluation:
        settings = replace(self._settings, rtol=rtol)
        predicted, sigma, failures = self._predictor.predict(self._design, points, settings)
        measured, is_log = self._measured, self._is_log
        with np.errstate(all="ignore"):
            errors = np.where(is_log, np.log(measured) - np.log(predicted), measured - predicted)
            residuals = errors / sigma
            terms = -np.log(sigma) - np.where(is_log, np.log(measured), 0)
            terms -= np.where(
                self._is_laplace,
                math.log(2) + np.abs(residuals),
                (math.log(2 * math.pi) + residuals**2) / 2,
            )
        for index in np.flatnonzero(~np.isfinite(terms).all(axis=1)):
            row = int(np.argmin(np.isfinite(terms[index])))
            why = self._why_no_density(row, predicted[index, row], sigma[index, row])
            failures[index] = failures[index] or why
        failed = np.array(failures, bool)
        predicted[failed] = sigma[failed] = residuals[failed] = terms[failed] = math.nan
        log_likelihood = terms.sum(axis=1)
        log_priors = self.log_priors(points)
        log_prior = 0 if log_priors is None else log_priors.sum(axis=1)
        cost = -log_likelihood - log_prior
        found = Evaluation(points, predicted, sigma, residuals, log_likelihood, cost, failures)
        return replace(found, squares=residuals) if self._is_sum_of_squares else found

    def log_priors(self, points: Floats) -> Floats | None:
        if not self._priors:
            return None
        densities = np.zeros(points.shape)
        for index, each in enumerate(self.free):
            if each.name in self._priors:
                densities[:, index] = self._priors[each.name].log_density(points[:, index])
        return densities

    def curves(self, point: Floats) -> Curves:
        """A series whose placeholders change from one measurement to the next has none."""
        series: dict[tuple[str, str], list[PetabMeasurement]] = defaultdict(list)
        for each in self._problem.measurements:
            series[each.experiment, each.observable].append(each)
        experiments = {each.name: each for each in self._problem.experiments}
        grids = {}
        for key, rows in series.items():
            times = [each.time for each in rows if each.time < math.inf]
            if times and len({each.overrides for each in rows}) == 1:
                begin = experiments[key[0]].begin
                grids[key] = np.union1d(np.linspace(begin, max(times), _CURVE_STEPS), times)
        design = self._predictor.design([series[key][0] for key in grids], list(grids.values()))
        values = self._predictor.predict(design, point[None], self._settings)[0][0]
        ends = np.cumsum([len(each) for each in grids.values()])
        return {
            key: (grid, values[end - len(grid) : end])
            for (key, grid), end in zip(grids.items(), ends, strict=True)
        }

    def until(self, time: float) -> "PetabFit":
        early = tuple(each for each in self._problem.measurements if each.time <= time)
        return PetabFit(replace(self._problem, measurements=early), self._settings)

    def parameter_values(self, point: Floats) -> dict[str, float]:
        names = [each.name for each in self.free]
        table = self._problem.fixed | dict(zip(names, point.tolist(), strict=True))
        return {name: table[name] for name in table if name in self._problem.model.parameters}

    def _why_no_density(self, row: int, predicted: float, sigma: float) -> str:
        each = self._problem.measurements[row]
        if not math.isfinite(predicted):
            return f"the observableFormula gives {predicted:g} for {each.place}"
        if self._is_log[row] and predicted <= 0:
            return f"the observableFormula gives {predicted:g} for {each.place}, which has no log"
        return f"the noiseFormula gives {sigma:g} for {each.place}"


@lru_cache(maxsize=4)
def _cached_fit(problem: PetabProblem, settings: Settings) -> PetabFit:
    """A worker is sent the same problem with every task."""
    return PetabFit(problem, settings)


def _noise_inputs(problem: PetabProblem) -> set[str]:
    """The names in the noise formulas of the measurements, with placeholders filled in."""
    read = {
        each.name: (names_in(each.noise), each.all_placeholders) for each in problem.observables
    }
    inputs: set[float | str] = set()
    for each in problem.measurements:
        names, placeholders = read[each.observable]
        given = dict(zip(placeholders, each.all_overrides, strict=True))
        inputs.update(given.get(name, name) for name in names)
    return {each for each in inputs if isinstance(each, str)}


def _prediction_inputs(problem: PetabProblem) -> set[float | str]:
    model = problem.model
    formulas = [each.formula for each in problem.observables]
    formulas += [f for each in problem.experiments for p in each.periods for _, f in p.changes]
    return set[float | str]().union(
        *map(names_in, formulas),
        *(each.needs() for each in model.components.values()),
        *(each.overrides for each in problem.measurements),
    )


def _free(parameter: PetabParameter, prior: Prior | None, is_noise: bool) -> Free:
    low, high = (prior.low, prior.high) if prior else (parameter.low, parameter.high)
    start = parameter.nominal
    if start is None:
        start = prior.median if prior else math.nan
    return Free(parameter.name, low, high, start, low > 0, "sigma" if is_noise else "parameter")
