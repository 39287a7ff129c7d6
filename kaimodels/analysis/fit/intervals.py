"""Confidence intervals, by profile likelihood or from the Fisher information, and bands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from kaimodels.analysis.fit.evaluator import Evaluator, Objective, finite_costs
from kaimodels.analysis.fit.information import Calibration, Information, information_at
from kaimodels.analysis.fit.likelihood import ERROR_PER_RTOL, size_of
from kaimodels.analysis.fit.local import Candidate, LocalSearch, Stage
from kaimodels.analysis.fit.problem import Evaluation, Problem
from kaimodels.analysis.fit.search import COARSE_RTOL
from kaimodels.analysis.fit.space import SearchSpace
from simulators.arrays import Floats, floats

_MAX_STEP, _MAX_STEPS = 0.2, 30
# An end is interpolated once a step passes it by no more than this, in the root of the cost.
_OVERSHOOT = 1.2
_MIN_STEP = 0.01
"""As a share of the way so far. If even this passes the end, the profile has a jump."""
_PRIOR_STEP = 1e-6
# About where a 95% interval ends: a prior with a corner has no curvature to take nearer than that.
_RISE_AT_THE_END = 2.0
# A band takes what the data leave open to be uncertain by this share of its range.
_OPEN_ERROR = 0.25


@dataclass(frozen=True)
class Band:
    """A 95% band for any prediction, from its values at some `points`."""

    points: Floats
    """First those from which derivatives are taken. The rest fit about as well as the best."""
    weights: Floats
    """Take the first predictions to changes whose squares add up to that of the half-width."""

    def ends(self, best: Floats, predictions: Floats) -> tuple[Floats, Floats]:
        near, far = np.split(predictions, [self.weights.shape[1]])
        half_width = np.linalg.norm(self.weights @ np.nan_to_num(near - best), axis=0)
        low, high = (
            np.fmin.reduce([best - half_width, *far]),
            np.fmax.reduce([best + half_width, *far]),
        )
        # Derivatives know nothing of zero, which amounts do not cross.
        is_positive = np.fmin.reduce(predictions) >= 0
        return np.maximum(low, np.where(is_positive, 0, -math.inf)), high


@dataclass(frozen=True)
class Intervals:
    low: Floats
    high: Floats
    is_determined: np.ndarray
    band: Band | None = None
    profiles: dict[str, Floats] = field(default_factory=dict)
    """For each, rising values, and the rise of the cost at each over what an interval allows."""
    better_point: Floats | None = None
    """One that a profile found to be clearly better than the optimum."""


def confidence_intervals(
    evaluator: Evaluator,
    best: Evaluation,
    ends: Sequence[Floats],
    method: str,
    inflation: float,
    seed: int,
) -> Intervals:
    """`ends` are the points that other starts reached. Those that fit as well lie inside."""
    problem, point = evaluator.problem, best.points.mean(axis=0)
    pairs = zip(problem.free, point, strict=True)
    space = SearchSpace(
        [replace(each, start=value) if each.solved else each for each, value in pairs]
    )
    x = space.scaled(point)
    if problem.degrees_of_freedom < 1:
        return Intervals(
            space.unscaled(space.low), space.unscaled(space.high), np.zeros(len(x), bool)
        )
    priors = _PriorPenalty(problem, space, x)
    information = information_at(evaluator, space, x, seed).with_priors(
        inflation * priors.information()
    )
    calibration = Calibration.of(problem.likelihood, information, inflation)
    thresholds, plain = calibration.thresholds, Calibration.of(problem.likelihood, information, 1.0)
    errors = np.sqrt(np.diag(information.covariance()))
    half_widths = np.hypot(calibration.quantiles * errors, 2 * information.shortfall)

    rtol, near = _profile_rtol(problem, best), [Candidate(x, 0.0)]
    if not problem.is_stochastic:
        priors = replace(priors, weight=float(np.median(thresholds / plain.thresholds)))
        found = evaluator.evaluate(np.where(space.is_solved, math.nan, [point, *ends]), rtol)
        cost, *costs = finite_costs(priors.added_to(found))
        near = [Candidate(x, cost), *map(Candidate, space.scaled(found.points[1:]), costs)]
    # The curvature's interval is even about the value, or about its log if that is its scale.
    reach = np.array([[-1], [1]]) * half_widths
    linear = np.clip(
        point + reach * space.slopes(x), *space.unscaled(np.array([space.low, space.high]))
    )
    xs, profiles = np.where(space.is_log, x + reach, space.scaled(linear)), {}
    if method == "profile":
        profile = _Profile(space, tuple(near), thresholds, half_widths, priors)
        wanted = [i for i, each in enumerate(problem.free) if each.name not in calibration.sigmas]
        walks = [partial(profile.walk, index, sign) for index in wanted for sign in (-1, 1)]
        paths, xs = evaluator.run(walks, "profiling", rtol), np.array([x, x])
        for index, (left, down), (right, up) in zip(wanted, paths[::2], paths[1::2], strict=True):
            xs[:, index], near = (left, right), [*near, *down, *up]
            path = sorted([near[0], *down, *up], key=lambda each: each.x[index])
            rises = (floats([each.cost for each in path]) - near[0].cost) / thresholds[index]
            values = space.unscaled(floats([each.x for each in path]))[:, index]
            profiles[problem.free[index].name] = np.array([values, rises])
    near_xs, rises = (
        floats([each.x for each in near]),
        floats([e.cost - near[0].cost for e in near]),
    )
    xs = np.vstack([xs, np.where(rises[:, None] <= thresholds, near_xs, x)])
    # A profile along a ridge may end only because another quantity has met its bound.
    is_ridge = (half_widths > 1) & np.isfinite(space.high - space.low)
    is_open = space.is_solved & (half_widths > information.max_error)
    low = np.where(is_open, space.low, np.min(xs, axis=0))
    high = np.where(is_open, space.high, np.max(xs, axis=0))
    is_determined = (low > space.low) & (high < space.high) & ~is_ridge
    low, high = space.unscaled(low), space.unscaled(high)
    for index, each in enumerate(problem.free):
        if factors := calibration.sigmas.get(each.name):
            low[index], high[index] = np.clip(point[index] * floats(factors), each.low, each.high)
            is_determined[index] = each.low < low[index] and high[index] < each.high
    is_better = method == "profile" and rises.min() < -thresholds.min() / 10
    better = space.unscaled(near_xs[rises.argmin()]) if is_better else None
    is_sigma = np.array([each.kind == "sigma" for each in problem.free])
    quantiles = np.where(is_sigma, 0, calibration.quantiles)
    band = _band(
        space, information, quantiles, near_xs[rises <= np.median(thresholds) * (1 + 1e-9)]
    )
    return Intervals(low, high, is_determined, band, profiles, better)


def _profile_rtol(problem: Problem, best: Evaluation) -> float:
    """Coarse, unless the data are so precise that the solver's error would count."""
    likelihood, series = problem.likelihood, problem.measurements.groupby("series").indices.values()
    sizes = [
        (rows, size_of(likelihood.measured[rows], likelihood.is_log[rows[0]])) for rows in series
    ]
    precision = min(np.median(best.sigma[0, rows]) / size for rows, size in sizes)
    return float(min(COARSE_RTOL, precision / ERROR_PER_RTOL / 30))


def _band(space: SearchSpace, information: Information, quantiles: Floats, inside: Floats) -> Band:
    """Linear in the unknowns, and widened to the extremes of the points that lie `inside`."""
    stencil = information.stencil
    to_slopes = np.linalg.pinv(
        np.column_stack([np.ones(len(stencil)), stencil - stencil[0]]), 1e-12
    )[1:]
    values, vectors = np.linalg.eigh(information.covariance(_OPEN_ERROR))
    # One quantile for all, as the errors of a sloppy fit cancel only in their true proportions
    quantile = np.median(quantiles[quantiles > 0]) if quantiles.any() else 0.0
    weights = quantile * (vectors * np.sqrt(np.abs(values))).T @ to_slopes
    extremes = {*inside.argmin(axis=0), *inside.argmax(axis=0)} - {0}
    return Band(space.unscaled(np.vstack([stencil, inside[sorted(extremes)]])), weights)


@dataclass(frozen=True)
class _PriorPenalty:
    """Correlated residuals weaken the data but not a prior, so priors gain weight to make up.

    The penalty is their cost above its tangent at the optimum `x`, which leaves that in place.
    """

    problem: Problem
    space: SearchSpace
    x: Floats
    weight: float = 1.0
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
    ends: Sequence[Candidate]
    """The optimum first."""
    thresholds: Floats
    half_widths: Floats
    """As the Fisher information predicts them."""
    priors: _PriorPenalty

    def walk(self, index: int, sign: int, objective: Objective) -> tuple[float, list[Candidate]]:
        """Move one quantity outwards, refitting the others, until the cost passes the threshold.

        Returns the end, and the points on the way. A long step can lose the valley, so only a
        short one is believed when it comes out too high.
        """
        penalised = objective._replace(
            evaluate=lambda points: self.priors.added_to(objective.evaluate(points))
        )
        best, threshold = self.ends[0], self.thresholds[index]

        def height(candidate: Candidate) -> float:
            """1 at the interval's end, and linear in the distance if the cost is a parabola."""
            return math.sqrt(max(candidate.cost - best.cost, 0) / threshold)

        bound = (self.space.high if sign > 0 else self.space.low)[index]
        here = max((e for e in self.ends if height(e) <= 1), key=lambda each: sign * each.x[index])
        path, tangent = [] if here is best else [here], np.zeros(len(here.x))
        longest = _MAX_STEP if math.isfinite(bound) else math.inf
        # Halfway, so that the profile has a shape to draw
        step = min(0.55 * self.half_widths[index], _MAX_STEP)
        # Cost is about n/2 times the log of the sum of squares; this resolves 1% of the threshold.
        ftol = min(0.02 * threshold / len(objective.problem.measurements), 1e-3)
        stage = Stage(objective.rtol, ftol, 25)
        for _ in range(_MAX_STEPS):
            if (left := abs(bound - here.x[index])) == 0:
                return bound, path
            step = min(step, left, longest)
            guess = here.x + step * tangent
            guess[index] = bound if step == left else here.x[index] + sign * step
            there = LocalSearch(penalised, self.space, guess, stage, index).bounded()
            before, after = height(here), height(there)
            if after <= 1:
                tangent, here = (there.x - here.x) / step, there
                path.append(here)
                to_go = (1.02 - after) / (after - before) if after > before else math.inf
                step *= min(to_go, 2.5)
                continue
            share = (1 - before) / (after - before)
            if after <= _OVERSHOOT or step <= _MIN_STEP * abs(here.x[index] - best.x[index]):
                if math.isfinite(after):
                    path.append(
                        Candidate(here.x + share * (there.x - here.x), best.cost + threshold)
                    )
                return here.x[index] + sign * share * step, path
            step *= min(max(1.05 * share, 0.2), 0.7)
        # No end was found, unless every step failed and so the end is where it began.
        return bound if path else here.x[index], path
