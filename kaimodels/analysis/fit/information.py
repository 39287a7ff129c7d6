"""The Fisher information at an optimum, and how far estimated sigmas can be trusted there."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from kaimodels.analysis.fit.ensemble import Regression, ensemble, spread
from kaimodels.analysis.fit.evaluator import Evaluator
from kaimodels.analysis.fit.likelihood import BORROWED, Likelihood
from kaimodels.analysis.fit.problem import places
from kaimodels.analysis.fit.space import SearchSpace
from kaimodels.simulation.settings import DEFAULT_RTOL
from simulators.arrays import Floats, Ints

LEVEL = 0.95
_FISHER_STEP, _LEAST_STEP, _LARGEST_STEP = 1e-3, 1e-9, 0.02
# A step that changes the residuals by less may show only the solver's error, and is enlarged.
_LEAST_CHANGE, _ENLARGEMENT = 1e-3, 30.0
# Central differences of that step are good to about 1e-5, so a tenth of this is their own error.
_SINGULAR = 1e-4
# The standard error, in ranges, along a direction that is not identifiable. It is finite so that
# the error of the derivatives does not carry it over to every quantity.
_UNIDENTIFIABLE, _UNIDENTIFIABLE_IF_NOISY = 30.0, 1.0
_FIRST_RADIUS, _RADIUS = 0.1, 0.3
_DRAW, _FEW_EVENTS = 1, 2e7


@dataclass(frozen=True)
class Information:
    """In the coordinates of a `SearchSpace`, at the most likely sigmas."""

    matrix: Floats
    terms: Floats
    """The derivatives of each residual, then of each log sigma, weighted by their information."""
    stencil: Floats
    """The points from which derivatives were taken, which serve for those of the curves too."""
    max_error: float
    shortfall: Floats | float = 0.0
    """The step that a stochastic search left undone."""
    spurious: Floats | float = 0.0
    """The part of the `matrix` that is due to noise in the derivatives."""

    def covariance(self, max_error: float = math.inf) -> Floats:
        sizes = np.sqrt(np.diag(self.matrix))
        sizes[sizes == 0] = 1.0
        values, vectors = np.linalg.eigh((self.matrix - self.spurious) / np.outer(sizes, sizes))
        root = np.sqrt(np.where(values > _SINGULAR**2, values, 0.0))[:, None] * vectors.T * sizes
        _, singular, directions = np.linalg.svd(root)
        return (directions.T / (singular**2 + min(max_error, self.max_error) ** -2)) @ directions

    def with_priors(self, priors: Floats) -> "Information":
        return replace(self, matrix=self.matrix + np.diag(priors))


def information_at(evaluator: Evaluator, space: SearchSpace, x: Floats, seed: int) -> Information:
    if evaluator.problem.is_stochastic:
        return _by_regression(evaluator, space, x, np.random.default_rng(seed))
    # The best step of a central difference grows as the cube root of the solver's error.
    share = _FISHER_STEP * max(1.0, evaluator.problem.rtol / DEFAULT_RTOL) ** (1 / 3)
    steps = np.clip(share * np.abs(space.unscaled(x)) / space.slopes(x), _LEAST_STEP, 0.1)
    weights = np.where(evaluator.problem.likelihood.is_laplace, 1, math.sqrt(2))
    while True:
        above, below = (
            np.clip(x + np.diag(each), space.low, space.high) for each in (steps, -steps)
        )
        found = evaluator.evaluate(space.unscaled(stencil := np.vstack([x, above, below])))
        with np.errstate(all="ignore"):
            terms = np.hstack([found.errors / found.sigma[0], weights * np.log(found.sigma)])
            changes = np.subtract(*np.split(terms[1:], 2))
        changes[~np.isfinite(changes)] = 0.0
        is_lost = (np.linalg.norm(changes, axis=1) < _LEAST_CHANGE) & (steps < _LARGEST_STEP)
        if not is_lost.any():
            terms = changes.T / np.diag(above - below)
            return Information(terms.T @ terms, terms, stencil, _UNIDENTIFIABLE)
        steps = np.where(is_lost, np.minimum(_ENLARGEMENT * steps, _LARGEST_STEP), steps)


def _by_regression(
    evaluator: Evaluator, space: SearchSpace, x: Floats, generator: np.random.Generator
) -> Information:
    """A first ensemble shows how far a second must reach, each way, to stand out of the noise."""
    problem, size = evaluator.problem, len(x)
    varied = np.flatnonzero([each.kind != "sigma" for each in problem.free])
    spurious, terms = np.zeros((size, size)), np.zeros((2 * len(problem.measurements), size))
    precision = spread(np.zeros((len(varied),) * 2), 1.0, _FIRST_RADIUS)
    shortfall, xs = np.zeros(size), x[None]
    rounds = 1
    for _ in range(2 if len(varied) else 0):
        xs = ensemble(space, x, varied, precision, generator, rounds)
        runs = evaluator.evaluate(space.unscaled(xs), draw=_DRAW)
        rounds = 2 if runs.events.mean() < _FEW_EVENTS else 1
        if not (found := Regression.of((xs - x)[:, varied], runs.errors)):
            break
        (sigma,), (residuals,), *_ = problem.likelihood.score(found.centre[None], 0.0)
        jacobian, noise = found.slopes / sigma[:, None], np.sum(found.noise / sigma**2)
        signal = np.clip(residuals @ residuals / 2, 4 * noise, 16 * noise) + 4 * len(varied)
        precision = spread(jacobian.T @ jacobian, signal, _RADIUS)
        spurious[np.ix_(varied, varied)] = noise * found.precision[1:, 1:]
        terms[: len(jacobian), varied] = jacobian
        shortfall[varied] = -jacobian.T @ residuals
    result = Information(terms.T @ terms, terms, xs, _UNIDENTIFIABLE_IF_NOISY, spurious=spurious)
    is_blocked = np.where(shortfall > 0, space.high - x, x - space.low) < 1e-3
    # The noise also damps this step, which the noise in the gradient would else make far too long.
    damped = replace(result, spurious=0.0).covariance()
    return replace(result, shortfall=damped @ np.where(is_blocked, 0, shortfall))


@dataclass(frozen=True)
class Calibration:
    """What makes up for sigmas that were estimated, from few values perhaps, for each unknown.

    With one sigma these give the t and F tests of linear regression. With several, the weights are
    uncertain too, for which Meier's correction and Satterthwaite's degrees of freedom allow.
    """

    quantiles: Floats
    """The half-width of an interval, over the error that the Fisher information gives."""
    thresholds: Floats
    """How far the cost may rise."""
    sigmas: dict[str, tuple[float, float]]
    """The ends of the interval of each solved sigma, as factors on it."""

    @classmethod
    def of(
        cls, likelihood: Likelihood, information: Information, inflation: float
    ) -> "Calibration":
        terms, count = information.terms, len(likelihood.measured)
        covariance = replace(information, spurious=0.0).covariance()
        moves = terms @ covariance
        leverages = np.sum(moves * terms, axis=1)[:count]
        shares = (moves[:count] ** 2 + moves[count:] ** 2) / np.diag(covariance)
        totals = np.zeros((3, len(covariance)))
        for rows, borrowed in _pools(likelihood):
            size = len(rows) + borrowed
            freedom = max(size - leverages[rows].sum(), 0.5)
            share = np.minimum(shares[rows].sum(axis=0), 1)
            bias, doubt = size / freedom, (1 - share) / freedom
            totals += share * [
                bias * (1 + 4 * doubt) - 1,
                bias * (1 + 2 * doubt) - 1,
                share / freedom,
            ]
        freedom = 1 / np.maximum(totals[2], 1e-9)
        squared = stats.t.ppf((1 + LEVEL) / 2, freedom) ** 2 * inflation
        thresholds = (1 + totals[1]) * freedom / 2 * np.log1p(squared / freedom)
        sigmas = {}
        for group in (each for each in likelihood.groups if each.is_solved):
            size = len(group.rows) + (BORROWED if group.is_small else 0)
            own = max(size - leverages[group.rows].sum(), 0.5)
            if group.is_small:
                own = min(own, len(group.rows) - leverages[group.rows].sum() + BORROWED / 2)
            low, high = np.sqrt(size / stats.chi2.ppf([(1 + LEVEL) / 2, (1 - LEVEL) / 2], own))
            sigmas[group.name] = low, high
        return cls(np.sqrt((1 + totals[0]) * squared), thresholds, sigmas)


def _pools(likelihood: Likelihood) -> list[tuple[Ints, int]]:
    """The rows that estimate each sigma, and how many more it borrows. Small groups are one."""
    pools = [(each.rows, 0) for each in likelihood.groups if not each.is_small]
    has_lender = pools or any(not math.isnan(each.typical) for each in likelihood.groups)
    if small := [each.rows for each in likelihood.groups if each.is_small]:
        pools.append((np.concatenate(small), BORROWED if has_lender else 0))
    return pools


def variance_inflation(measurements: pd.DataFrame, residuals: Floats) -> float:
    """How many measurements are worth one that is independent.

    A model that misses the data leaves runs of residuals of one sign. With a correlation r between
    neighbours, the variance of a mean grows by (1 + r) / (1 − r). Replicates have no order, so
    their mean stands for them.
    """
    table = measurements.assign(place=places(measurements), residual=residuals)
    each = table.groupby(["experiment", "series", "place"])["residual"]
    means = each.sum() / np.sqrt(each.count())
    previous = means.groupby(["experiment", "series"]).shift()
    pairs, total = previous.count(), float((means**2).mean())
    if not total > 0:
        return 1.0
    correlation = min((previous * means).mean() / total, 1 - 2 / (len(means) + 1))
    is_significant = correlation * math.sqrt(pairs) > stats.norm.ppf(LEVEL)
    inflation = (1 + correlation) / (1 - correlation) if is_significant else 1.0
    # At worst, each time course is worth one.
    lengths = means.groupby(["experiment", "series"]).size()
    inflation = min(inflation, (lengths**2).sum() / len(means))
    # Replicates that agree better with each other than with the model are not independent either.
    if spare := len(table) - len(means):
        within = max(float(residuals @ residuals) - total * len(means), 0.0) / spare
        if total > within * stats.f.ppf(LEVEL, len(means), spare):
            inflation *= total / np.mean(residuals**2)
    return float(inflation)
