"""Fitting several problems: search, then held-out experiments, then intervals."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from kaimodels.analysis.fit.descent import Found
from kaimodels.analysis.fit.intervals import inflation, intervals
from kaimodels.analysis.fit.plan import Plan
from kaimodels.analysis.fit.problem import Problem
from kaimodels.analysis.fit.result import NOT_BEGUN, Outcome, Scored, dataset
from kaimodels.analysis.fit.scoring import Scorer
from kaimodels.analysis.fit.search import FIRST_UNUSED_DRAW, glance, polished, search, start_count
from kaimodels.analysis.fit.space import Space
from kaimodels.errors import InputError, SimulationError, warn
from kaimodels.simulation.workers import Workers
from simulators.arrays import Floats, floats

_SCORING_DRAWS = range(FIRST_UNUSED_DRAW, FIRST_UNUSED_DRAW + 8)
_MOST_RESTARTS = 2
# What held-out experiments have of their own is an incubation or two: a grid would nearly do.
_HELD_OUT_PLAN = Plan(starts=4, generations=4)


def fit_problems(
    problems: Sequence[Problem], plans: Sequence[Plan], seed: int, workers: Workers
) -> xr.Dataset:
    """The result of `fit`, less its provenance. Ctrl-C ends the work, and keeps what it found."""
    fits = [_Fit(*each, seed, workers) for each in zip(problems, plans, strict=True)]
    is_interrupted = False
    try:
        for step in (_Fit.search, _Fit.find_intervals, _Fit.conclude):
            for fit in fits:
                step(fit)
    except KeyboardInterrupt:
        is_interrupted = True
        warn("Interrupted. The best values so far are being scored; Ctrl-C again discards them.")
        for fit in fits:
            fit.conclude(in_haste=True)
    outcomes = [fit.outcome for fit in fits if fit.outcome]
    failures = [f"{each.problem.label}: {each.failure}" for each in outcomes if not each.is_scored]
    if len(failures) == len(fits):
        raise SimulationError(f"No values that were tried could be simulated. {failures[0]}")
    for failure in failures:
        warn(f"A model has no score, as no values that were tried could be simulated. {failure}")
    result = dataset(outcomes)
    result.attrs["interrupted"] = int(is_interrupted)
    return result


class _Fit:
    def __init__(self, problem: Problem, plan: Plan, seed: int, workers: Workers) -> None:
        self.problem, self.plan, self.seed = problem, plan, seed
        self.scorer, self.space = Scorer(problem, workers), Space(problem.free)
        self.method = plan.intervals or ("curvature" if problem.is_stochastic else "profile")
        if problem.is_stochastic and self.method == "profile":
            raise InputError(
                f"{problem.label} is stochastic, so its likelihood is too rough for a profile. "
                "Use the intervals 'curvature'."
            )
        self.is_fitted = start_count(problem, plan) > 0
        self.ends: list[Found] = []
        self.outcome: Outcome | None = None
        self._draft = Outcome(problem)

    def search(self) -> None:
        if self.is_fitted:
            self.ends = search(self.scorer, self.plan, self.seed)

    def find_intervals(self) -> None:
        if self.method == "none" or not (self.ends and math.isfinite(self.ends[0].cost)):
            return
        for _ in range(1 + _MOST_RESTARTS):
            best = _scored(self.scorer, self._point())
            if not np.isfinite(best.point).all():
                return
            widening = inflation(self.problem.measurements, best.draws[0].residuals[0])
            others = [self.space.point(each.place) for each in self.ends[1:]]
            found = intervals(self.scorer, best.point, others, self.method, widening)
            self._draft = replace(self._draft, intervals=found, method=self.method)
            if found.lowest is None:
                return
            better = Found(self.space.place(found.lowest), math.inf)
            self.ends = [*polished(self.scorer, self.space, [better]), *self.ends]

    def conclude(self, in_haste: bool = False) -> None:
        if self.outcome:
            return
        scorer, problem = self.scorer, self.problem
        fitted = _scored(scorer, self._point())
        failures = (each.failures[0] for each in fitted.draws)
        outcome = replace(
            self._draft,
            fitted=fitted,
            starts=start_count(problem, self.plan) if self.ends and len(self.space.searched) else 0,
            ends=[each.cost for each in self.ends],
            evaluations=scorer.evaluations,
            failures=scorer.failures,
            failure=next(filter(None, failures), scorer.failure),
            state=self._state(),
        )
        if outcome.is_scored:
            outcome.inflation = inflation(problem.measurements, fitted.draws[0].residuals[0])
            outcome.curves = problem.curves(fitted.point)
            if outcome.state != NOT_BEGUN and (rest := problem.held_out(fitted.point)):
                outcome.held_out = self._predicted(rest, in_haste)
                if outcome.held_out.is_finite:
                    outcome.curves |= rest.curves(outcome.held_out.point)
                else:
                    warn(f"{problem.label} cannot be simulated on the held-out experiments.")
        self.outcome = outcome

    def _predicted(self, rest: Problem, in_haste: bool) -> Scored:
        scorer = Scorer(rest, self.scorer.workers)
        best = (
            glance(scorer, self.seed) if in_haste else search(scorer, _HELD_OUT_PLAN, self.seed)[0]
        )
        return _scored(scorer, Space(rest.free).point(best.place))

    def _point(self) -> Floats:
        if self.ends:
            return self.space.point(self.ends[0].place)
        given = floats([each.start for each in self.problem.free])
        return given if self.scorer.best is None else self.scorer.best

    def _state(self) -> str:
        if not self.is_fitted or all(e.solved and e.kind == "sigma" for e in self.problem.free):
            return "as given"
        if self.ends:
            return "fitted"
        return NOT_BEGUN if self.scorer.best is None else "interrupted"


def _scored(scorer: Scorer, point: Floats) -> Scored:
    """With random numbers that had no say in the choice of the point."""
    problem = scorer.problem
    is_solved = np.array([each.solved for each in problem.free], dtype=bool)
    points = np.where(is_solved, math.nan, point)[None]
    draws = scorer.draws(points, _SCORING_DRAWS if problem.is_stochastic else [0])
    solved = np.mean([each.points[0] for each in draws], axis=0)
    return Scored(problem, np.where(is_solved, solved, point), draws)
