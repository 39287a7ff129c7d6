"""Confidence intervals, by profile likelihood or from the Fisher information."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from kaimodels.analysis.fit.evaluator import Evaluator, Objective, finite_costs
from kaimodels.analysis.fit.problem import FIRST_UNUSED_DRAW, Evaluation, Problem, SearchSpace
from kaimodels.analysis.fit.search import (
    COARSE_RTOL,
    STOCHASTIC_STEP,
    Candidate,
    LocalSearch,
    Stage,
)
from kaimodels.simulation.settings import DEFAULT_RTOL
from simulators.arrays import Floats

LEVEL = 0.95
_MAX_STEP, _MAX_STEPS = 0.2, 30
# An end is interpolated once a step passes it by no more than this, in the root of the cost.
_OVERSHOOT = 1.2
_MIN_STEP = 0.01
"""As a share of the way so far. If even this passes the end, the profile has a jump."""
_PRIOR_STEP, _FISHER_STEP = 1e-6, 1e-3
# About where a 95% interval ends: a prior with a corner has no curvature to take nearer than that.
_RISE_AT_THE_END = 2.0
# Central differences of that step are good to about 1e-5, so a tenth of this is their own error.
_SINGULAR = 1e-4
_SIGNAL_TO_NOISE = 50
_DRAWS = range(FIRST_UNUSED_DRAW, FIRST_UNUSED_DRAW + 4)
# The standard error, in ranges, along a direction that is not identifiable. It is finite so that
# the error of the sensitivities does not carry it over to every quantity.
_UNIDENTIFIABLE, _UNIDENTIFIABLE_IF_NOISY = 30.0, 1.0


@dataclass(frozen=True)
class Intervals:
    low: Floats
    high: Floats
    is_determined: Floats
    better_point: Floats | None = None
    """One that a profile found to be clearly better than the optimum."""


def variance_inflation(measurements: pd.DataFrame, residuals: Floats) -> float:
    """How many measurements are worth one that is independent.

    A model that misses the data leaves runs of residuals of one sign. With a correlation r between
    neighbours in time, the variance of a mean grows by (1 + r) / (1 − r).
    """
    table = measurements.assign(residual=residuals).sort_values("time", kind="stable")
    previous = table.groupby(["experiment", "series"])["residual"].shift()
    pairs, total = previous.count(), (table["residual"] ** 2).mean()
    if not (pairs and total > 0):
        return 1.0
    correlation = min((previous * table["residual"]).mean() / total, 1 - 2 / (len(table) + 1))
    is_significant = correlation * math.sqrt(pairs) > stats.norm.ppf(LEVEL)
    return float((1 + correlation) / (1 - correlation)) if is_significant else 1.0


def confidence_intervals(
    evaluator: Evaluator, point: Floats, ends: Sequence[Floats], method: str, inflation: float
) -> Intervals:
    """`ends` are the points that other starts reached. Those that fit as well lie inside."""
    problem = evaluator.problem
    space = SearchSpace([replace(f, start=v) for f, v in zip(problem.free, point, strict=True)])
    x, freedom = space.scaled(point), problem.degrees_of_freedom
    if freedom < 1:
        return Intervals(space.unscaled(space.low), space.unscaled(space.high), np.zeros(len(x)))
    quantile = float(stats.t.ppf((1 + LEVEL) / 2, min(freedom, 1e9)))
    threshold = _threshold(problem, quantile**2 * inflation)
    priors = _PriorPenalty(problem, space, x, threshold / _threshold(problem, quantile**2))
    errors = _standard_errors(evaluator, space, x, inflation * priors.information())
    half_widths = quantile * math.sqrt(inflation) * errors
    exact = problem.exact_intervals(point, LEVEL)

    found = evaluator.evaluate(np.where(space.is_solved, math.nan, [point, *ends]), COARSE_RTOL)
    cost, *costs = finite_costs(priors.added_to(found))
    others = map(Candidate, space.scaled(found.points[1:]), costs)
    inside = [Candidate(x, cost), *(each for each in others if each.cost <= cost + threshold)]
    xs, better = [x - half_widths, x + half_widths], None
    if method == "profile":
        profile = _Profile(space, inside, threshold, half_widths, priors)
        wanted = [index for index, each in enumerate(problem.free) if each.name not in exact]
        walks = [partial(profile.walk, index, sign) for index in wanted for sign in (-1, 1)]
        paths = evaluator.run(walks, "profiling", COARSE_RTOL)
        xs, inside = [], [each for path in (inside, *paths) for each in path]
        best = min(inside, key=lambda each: each.cost)
        better = space.unscaled(best.x) if best.cost < cost - threshold / 10 else None
    xs += [each.x for each in inside]
    low, high = np.min(xs, axis=0), np.max(xs, axis=0)
    # A profile along a ridge may end only because another quantity has met its bound.
    is_ridge = (half_widths > 1) & np.isfinite(space.high - space.low)
    is_determined = (low > space.low) & (high < space.high) & ~is_ridge
    low, high = space.unscaled(low), space.unscaled(high)
    for index, each in enumerate(problem.free):
        if each.name in exact:
            (low[index], high[index]), is_determined[index] = exact[each.name], True
    return Intervals(low, high, is_determined, better)


def _threshold(problem: Problem, squared_quantile: float) -> float:
    """How far the cost may rise. With an estimated sigma this is the F test, exact if linear."""
    if math.isinf(freedom := problem.degrees_of_freedom):
        return squared_quantile / 2
    return len(problem.measurements) / 2 * math.log1p(squared_quantile / freedom)


@dataclass(frozen=True)
class _PriorPenalty:
    """Correlated residuals weaken the data but not a prior, so priors gain weight to make up.

    The penalty is their cost above its tangent at the optimum `x`, which leaves that in place.
    """

    problem: Problem
    space: SearchSpace
    x: Floats
    weight: float
    """The factor by which correlated residuals raise the threshold."""

    def added_to(self, found: Evaluation) -> Evaluation:
        if self.weight == 1 or self.problem.log_priors(found.points) is None:
            return found
        rises = self._rises(self.space.scaled(found.points)).sum(axis=1)
        return replace(found, cost=found.cost + (self.weight - 1) * rises)

    def information(self) -> Floats:
        """Of each prior: the curvature of the parabola that ends where it does, on either side."""
        distances = np.geomspace(_PRIOR_STEP, 1, 100)[:, None]
        ends = []
        for sign in (1, -1):
            xs = np.clip(self.x + sign * distances, self.space.low, self.space.high)
            rises = self._rises(xs)
            first = np.argmax(rises >= _RISE_AT_THE_END, axis=0), np.arange(len(self.x))
            with np.errstate(all="ignore"):
                curvature = 2 * rises[first] / (xs[first] - self.x) ** 2
            ends.append(np.where(rises[first] >= _RISE_AT_THE_END, curvature, np.nan))
        mean: Floats = np.nansum(ends, axis=0) / np.maximum(np.isfinite(ends).sum(axis=0), 1)
        return mean

    def _rises(self, xs: Floats) -> Floats:
        """A heavy tail falls below the tangent, and adds nothing there."""
        space = self.space
        near = np.clip(self.x + _PRIOR_STEP * np.array([[0], [1], [-1]]), space.low, space.high)
        with np.errstate(all="ignore"):
            densities = self.problem.log_priors(space.unscaled(np.vstack([near, xs])))
            if densities is None:
                return np.zeros(xs.shape)
            gradient = (densities[1] - densities[2]) / (near[1] - near[2])
            rises = densities[0] + gradient * (xs - self.x) - densities[3:]
        return np.where(np.isfinite(rises), np.maximum(rises, 0), 0.0)


@dataclass(frozen=True)
class _Profile:
    space: SearchSpace
    inside: Sequence[Candidate]
    """The optimum, and other ends whose cost is within `threshold` of it."""
    threshold: float
    half_widths: Floats
    """As the Fisher information predicts them."""
    priors: _PriorPenalty

    def walk(self, index: int, sign: int, objective: Objective) -> list[Candidate]:
        """Move one quantity outwards, refitting the others, until the cost passes the threshold.

        Returns the points that lie inside, the end last. A long step can lose the valley, so only
        a short one is believed when it comes out too high.
        """
        penalised = objective._replace(
            evaluate=lambda points: self.priors.added_to(objective.evaluate(points))
        )
        origin = self.inside[0].x[index]
        bound = (self.space.high if sign > 0 else self.space.low)[index]
        here = max(self.inside, key=lambda each: sign * each.x[index])
        path, tangent = [here], np.zeros(len(here.x))
        longest = _MAX_STEP if math.isfinite(bound) else math.inf
        step = min(1.05 * self.half_widths[index], _MAX_STEP)
        # Cost is about n/2 times the log of the sum of squares; this resolves 1% of the threshold.
        ftol = min(0.02 * self.threshold / len(objective.problem.measurements), 1e-3)
        stage = Stage(COARSE_RTOL, ftol, 25)
        for _ in range(_MAX_STEPS):
            if (left := abs(bound - here.x[index])) == 0:
                return path
            step = min(step, left, longest)
            guess = here.x + step * tangent
            guess[index] = bound if step == left else here.x[index] + sign * step
            there = LocalSearch(penalised, self.space, guess, stage, index).bounded()
            before, after = self._height(here), self._height(there)
            if after <= 1:
                tangent, here = (there.x - here.x) / step, there
                path.append(here)
                to_go = (1.05 - after) / (after - before) if after > before else math.inf
                step *= min(to_go, 2.5)
                continue
            share = (1 - before) / (after - before)
            if after <= _OVERSHOOT or step <= _MIN_STEP * abs(here.x[index] - origin):
                return [*path, self._end(here, index, here.x[index] + sign * share * step)]
            step *= min(max(1.05 * share, 0.2), 0.7)
        # No end was found, unless every step failed and so the end is where it began.
        return [*path, self._end(here, index, bound)] if len(path) > 1 else path

    def _height(self, candidate: Candidate) -> float:
        """1 at the end of the interval, and linear in the distance if the cost is a parabola."""
        return math.sqrt(max(candidate.cost - self.inside[0].cost, 0) / self.threshold)

    def _end(self, last: Candidate, index: int, value: float) -> Candidate:
        x = np.where(np.arange(len(last.x)) == index, value, last.x)
        return Candidate(x, self.inside[0].cost + self.threshold)


def _standard_errors(evaluator: Evaluator, space: SearchSpace, x: Floats, priors: Floats) -> Floats:
    """In scaled coordinates, from the Fisher information of normal noise and that of the `priors`.

    A stochastic model's also hold what its random numbers and an unfinished search add.
    """

    def sensitivities(steps: Floats, draws: Sequence[int]) -> tuple[Floats, Floats]:
        """For each draw: the derivatives of each term by each quantity, and the residuals."""
        above, below = (np.clip(x + sign * steps, space.low, space.high) for sign in (1, -1))
        found = evaluator.draws(space.unscaled(np.vstack([x, above, below])), draws)
        jacobians = np.linalg.pinv(above - below) @ np.array(list(map(_differences, found)))
        return jacobians, np.nan_to_num([each.residuals[0] for each in found])

    # The best step of a central difference grows as the cube root of the solver's error.
    share = _FISHER_STEP * max(1.0, evaluator.problem.rtol / DEFAULT_RTOL) ** (1 / 3)
    steps = np.diag(space.steps(x, share))
    if not evaluator.problem.is_stochastic:
        (jacobian,), _ = sensitivities(steps, [0])
        return np.sqrt(np.diag(_inverse(jacobian @ jacobian.T + np.diag(priors), _UNIDENTIFIABLE)))
    searched = np.ix_(space.searched, space.searched)
    steps[searched] = STOCHASTIC_STEP * np.eye(len(space.searched))
    jacobians, residuals = sensitivities(steps, _DRAWS)
    # Noise hides the slope along a valley. So step again along the axes of the covariance, each
    # far enough for the change to stand out.
    variances, axes = np.linalg.eigh(_noisy_covariance(jacobians)[searched])
    noise = 2 * residuals.var(axis=0, ddof=1).sum() / len(_DRAWS)
    lengths = np.sqrt(np.abs(variances) * max(1.0, _SIGNAL_TO_NOISE * noise / 4))
    steps[searched] = (axes * np.clip(lengths, STOCHASTIC_STEP / 5, 5 * STOCHASTIC_STEP)).T
    jacobians, residuals = sensitivities(steps, _DRAWS)
    covariance = _noisy_covariance(jacobians)
    newton_steps = covariance @ jacobians.mean(axis=0)[:, : residuals.shape[1]] @ residuals.T
    return np.sqrt(np.diag(covariance) + np.mean(newton_steps**2, axis=1) * ~space.is_solved)


def _differences(found: Evaluation) -> Floats:
    """The terms are the residuals, at a fixed sigma, and then √2 ln sigma."""
    with np.errstate(all="ignore"):
        misfit = found.residuals * found.sigma / found.sigma[0]
        above, below = np.split(np.hstack([misfit, np.sqrt(2) * np.log(found.sigma)])[1:], 2)
        return np.where(np.isfinite(above - below), above - below, 0.0)


def _noisy_covariance(jacobians: Floats) -> Floats:
    """Without the noise in the derivatives, which would pass for information."""
    mean, count = jacobians.mean(axis=0), len(jacobians)
    scatter = np.concatenate(list(jacobians - mean), axis=1)
    information = mean @ mean.T - scatter @ scatter.T / (count * (count - 1))
    return _inverse(information, _UNIDENTIFIABLE_IF_NOISY)


def _inverse(information: Floats, max_error: float) -> Floats:
    sizes = np.sqrt(np.abs(np.diag(information)))
    sizes[sizes == 0] = 1.0
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    root = np.sqrt(np.where(values > _SINGULAR**2, values, 0.0))[:, None] * vectors.T * sizes
    _, singular, directions = np.linalg.svd(root)
    return (directions.T / (singular**2 + max_error**-2)) @ directions
