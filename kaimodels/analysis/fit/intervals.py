"""Confidence intervals, by profile likelihood or from the Fisher information, and bands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from kaimodels.analysis.fit.evaluator import Evaluator, finite_costs
from kaimodels.analysis.fit.information import Calibration, Information, information_at
from kaimodels.analysis.fit.likelihood import ERROR_PER_RTOL
from kaimodels.analysis.fit.local import Candidate
from kaimodels.analysis.fit.problem import Evaluation, Free, Problem
from kaimodels.analysis.fit.profiles import PriorPenalty, Profiles
from kaimodels.analysis.fit.search import COARSE_RTOL, DECADES
from kaimodels.analysis.fit.space import SearchSpace
from simulators.arrays import Floats, floats

# A band takes what the data leave open to be uncertain by this share of its range.
_OPEN_ERROR = 0.25
_TOUCHING = 1e-4


@dataclass(frozen=True)
class Band:
    """A 95% band for any prediction, from its values at some `points`."""

    points: Floats
    """First those from which derivatives are taken. The rest fit about as well as the best."""
    weights: Floats
    """Take the first predictions to changes whose squares add up to that of the half-width."""

    def ends(self, best: Floats, predictions: Floats, is_log: np.ndarray) -> tuple[Floats, Floats]:
        near, far = np.split(predictions, [self.weights.shape[1]])
        half_width = np.linalg.norm(self.weights @ np.nan_to_num(near - best), axis=0)
        with np.errstate(all="ignore"):
            factor = np.exp(half_width / np.where(best > 0, best, math.inf))
        low = np.fmin.reduce([np.where(is_log, best / factor, best - half_width), *far])
        high = np.fmax.reduce([np.where(is_log, best * factor, best + half_width), *far])
        # Derivatives know nothing of zero, which amounts do not cross.
        is_positive = np.fmin.reduce(predictions) >= 0
        return np.maximum(low, np.where(is_positive, 0, -math.inf)), high


@dataclass(frozen=True)
class Intervals:
    point: Floats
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
    free: Sequence[Free],
    best: Evaluation,
    ends: Sequence[Floats],
    method: str,
    inflation: float,
    seed: int,
) -> Intervals:
    """`ends` are the points that other starts reached. Those that fit as well lie inside."""
    problem, point = evaluator.problem, best.points.mean(axis=0)
    space = SearchSpace([_sized(evaluator, free, point, index) for index in range(len(free))])
    x, bounds = space.scaled(point), np.array([space.low, space.high])
    if problem.degrees_of_freedom < 1:
        return Intervals(
            point, space.unscaled(space.low), space.unscaled(space.high), np.zeros_like(x, bool)
        )
    priors, information = PriorPenalty(problem, space, x), information_at(evaluator, space, x, seed)
    information = information.with_priors(inflation * priors.information())
    calibration = Calibration.of(problem.likelihood, information, inflation)
    errors, thresholds = np.sqrt(np.diag(information.covariance())), calibration.thresholds
    half_widths = np.hypot(calibration.quantiles * errors, 2 * information.shortfall)

    rtol, known, paths = (
        _profile_rtol(problem, best),
        [Candidate(x, 0.0)],
        dict[int, list[Candidate]](),
    )
    if not problem.is_stochastic:
        plain = Calibration.of(problem.likelihood, information, 1.0).thresholds
        priors = replace(priors, weight=float(np.median(thresholds / plain)))
        found = evaluator.evaluate(space.unsolved(floats([point, *ends])), rtol)
        costs = finite_costs(priors.added_to(found))
        known = list(map(Candidate, [x, *space.scaled(found.points[1:])], costs))
    if method == "profile":
        wanted = [i for i, each in enumerate(problem.free) if each.name not in calibration.sigmas]
        profiles = Profiles(space, known[0], thresholds, half_widths, priors)
        reached, paths = profiles.trace(evaluator, wanted, known, rtol)
    else:
        reached = _by_curvature(space, x, half_widths)
    xs, rises = _rises([*known, *chain(*paths.values())], known[0])
    if method != "profile":
        reached = np.vstack([reached, np.where(rises[:, None] <= thresholds, xs, x)])

    is_open = space.is_solved & (half_widths > information.max_error)
    low, high = np.where(is_open, bounds, [reached.min(axis=0), reached.max(axis=0)])
    # A profile along a ridge may end only because another quantity has met its bound.
    is_ridge = (half_widths > 1) & np.isfinite(space.high - space.low)
    is_determined = (low > space.low + _TOUCHING) & (high < space.high - _TOUCHING) & ~is_ridge
    low, high, curves = space.unscaled(low), space.unscaled(high), {}
    for index, each in enumerate(problem.free):
        if factors := calibration.sigmas.get(each.name):
            low[index], high[index] = np.clip(point[index] * floats(factors), each.low, each.high)
            is_determined[index] = each.low < low[index] and high[index] < each.high
        elif index in paths:
            own, heights = _rises(sorted(paths[index], key=lambda c: c.x[index]), known[0])
            curves[each.name] = floats([space.unscaled(own)[:, index], heights / thresholds[index]])
    is_better = method == "profile" and rises.min() < -thresholds.min() / 10
    better = space.unscaled(xs[rises.argmin()]) if is_better else None
    quantiles = calibration.quantiles[[each.kind != "sigma" for each in problem.free]]
    band = _band(space, information, quantiles, xs[rises <= np.median(thresholds) * (1 + 1e-9)])
    return Intervals(point, low, high, is_determined, band, curves, better)


def _sized(evaluator: Evaluator, free: Sequence[Free], point: Floats, index: int) -> Free:
    """Neither the start nor a value of zero tells its scale, so that is where the fit worsens."""
    own = free[index]
    if own.solved:
        return replace(own, start=point[index])
    is_zero = own.kind == "parameter" and point[index] == 0 and 0 < own.high < math.inf
    if not is_zero or evaluator.problem.is_stochastic:
        return own
    points = np.tile(point, (len(DECADES) + 1, 1))
    points[1:, index] = own.high * DECADES[::-1]
    costs = finite_costs(evaluator.evaluate(points, COARSE_RTOL))
    felt = points[costs > costs[0] + 1, index]
    # The scale of a range from zero is linear below a hundredth of its size.
    return replace(own, size=100 * felt[0]) if len(felt) else own


def _by_curvature(space: SearchSpace, x: Floats, half_widths: Floats) -> Floats:
    """Even about the value, or about its log if that is its scale."""
    reach = np.array([-half_widths, half_widths])
    linear = space.scaled(space.unscaled(x) + reach * space.slopes(x))
    return np.where(space.is_log, x + reach, linear)


def _rises(candidates: Sequence[Candidate], best: Candidate) -> tuple[Floats, Floats]:
    xs, costs = zip(*candidates, strict=True)
    return floats(xs), floats(costs) - best.cost


def _profile_rtol(problem: Problem, best: Evaluation) -> float:
    """Coarse, unless the data are so precise that the solver's error would count."""
    precision = np.quantile(best.sigma[0] / problem.sizes, 0.1)
    return float(min(COARSE_RTOL, precision / ERROR_PER_RTOL / 30))


def _band(space: SearchSpace, information: Information, quantiles: Floats, inside: Floats) -> Band:
    """Linear in the unknowns, and widened to the extremes of the points that lie `inside`."""
    stencil = information.stencil
    design = np.column_stack([np.ones(len(stencil)), stencil - stencil[0]])
    to_slopes = np.linalg.pinv(design, 1e-12)[1:]
    # A stochastic curve's derivatives have the same noise as the information, which offsets it.
    values, vectors = np.linalg.eigh(replace(information, spurious=0.0).covariance(_OPEN_ERROR))
    # One quantile for all, as the errors of a sloppy fit cancel only in their true proportions
    quantile = np.median(quantiles) if len(quantiles) else 0.0
    weights = quantile * (vectors * np.sqrt(np.abs(values))).T @ to_slopes
    extremes = {*inside.argmin(axis=0), *inside.argmax(axis=0)} - {0}
    return Band(space.unscaled(np.vstack([stencil, inside[sorted(extremes)]])), weights)
