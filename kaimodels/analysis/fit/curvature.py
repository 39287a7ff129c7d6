"""Standard errors from the slopes of the predictions at the optimum."""

import numpy as np

from kaimodels.analysis.fit.descent import NOISY_STEP
from kaimodels.analysis.fit.problem import Evaluation
from kaimodels.analysis.fit.scoring import Scorer
from kaimodels.analysis.fit.search import FIRST_UNUSED_DRAW
from kaimodels.analysis.fit.space import Space
from simulators.native.memory import Floats

_STEP = 1e-3
# Central differences of that step are good to about 1e-5, so a tenth of this is their own error.
_SINGULAR = 1e-4
_DRAWS = range(FIRST_UNUSED_DRAW, FIRST_UNUSED_DRAW + 4)
# The error, in ranges, along a direction of which the data say nothing. It is finite so that the
# error of the slopes does not carry it over to every quantity.
_UNKNOWN, _UNKNOWN_IF_NOISY = 30.0, 1.0


def standard_errors(scorer: Scorer, space: Space, place: Floats) -> Floats:
    """In the coordinates of `space`, from the Fisher information of normal noise.

    A stochastic model's also hold what its random numbers and an unfinished search add.
    """
    is_noisy = scorer.problem.is_stochastic
    steps = space.steps(place, _STEP)
    if is_noisy:
        steps = np.where(space.is_solved, steps, NOISY_STEP)
    above, below = np.minimum(place + steps, space.high), np.maximum(place - steps, space.low)
    beside = [place + np.diag(ends - place) for ends in (above, below)]
    points = space.point(np.vstack([place, *beside]))
    draws = scorer.draws(points, _DRAWS if is_noisy else [0])
    slopes = np.array([_slopes(each, above - below) for each in draws])
    mean = slopes.mean(axis=0)
    information = mean @ mean.T
    if is_noisy:
        # The noise in the slopes would pass for information.
        scatter = np.concatenate(list(slopes - mean), axis=1)
        information -= scatter @ scatter.T / (len(draws) * (len(draws) - 1))
    covariance = _inverse(information, _UNKNOWN_IF_NOISY if is_noisy else _UNKNOWN)
    variances = np.diag(covariance)
    if is_noisy:
        residuals = np.nan_to_num([each.residuals[0] for each in draws])
        newton_steps = covariance @ mean[:, : residuals.shape[1]] @ residuals.T
        variances = variances + np.mean(newton_steps**2, axis=1) * ~space.is_solved
    return np.sqrt(variances)


def _slopes(found: Evaluation, spans: Floats) -> Floats:
    """Quantities by terms: the predictions over sigma, and then √2 ln sigma."""
    with np.errstate(all="ignore"):
        misfit = found.residuals * found.sigma / found.sigma[0]
        terms = np.hstack([misfit, np.sqrt(2) * np.log(found.sigma)])
        above, below = np.split(terms[1:], 2)
        slopes = (above - below) / spans[:, None]
    return np.where(np.isfinite(slopes), slopes, 0.0)


def _inverse(information: Floats, unknown: float) -> Floats:
    sizes = np.sqrt(np.abs(np.diag(information)))
    sizes[sizes == 0] = 1.0
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    root = np.sqrt(np.where(values > _SINGULAR**2, values, 0.0))[:, None] * vectors.T * sizes
    _, singular, directions = np.linalg.svd(root)
    return (directions.T / (singular**2 + unknown**-2)) @ directions
