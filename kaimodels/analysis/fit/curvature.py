"""Standard errors from the slopes of the predictions at the optimum."""

from collections.abc import Sequence

import numpy as np

from kaimodels.analysis.fit.descent import NOISY_STEP
from kaimodels.analysis.fit.problem import Evaluation
from kaimodels.analysis.fit.scoring import Scorer
from kaimodels.analysis.fit.search import FIRST_UNUSED_DRAW
from kaimodels.analysis.fit.space import Space
from simulators.arrays import Floats

_STEP = 1e-3
# Central differences of that step are good to about 1e-5, so a tenth of this is their own error.
_SINGULAR = 1e-4
_SIGNAL_TO_NOISE = 50
_DRAWS = range(FIRST_UNUSED_DRAW, FIRST_UNUSED_DRAW + 4)
# The error, in ranges, along a direction of which the data say nothing. It is finite so that the
# error of the slopes does not carry it over to every quantity.
_UNKNOWN, _UNKNOWN_IF_NOISY = 30.0, 1.0


def standard_errors(scorer: Scorer, space: Space, place: Floats, of_priors: Floats) -> Floats:
    """In the coordinates of `space`, from the Fisher information of normal noise and `of_priors`.

    A stochastic model's also hold what its random numbers and an unfinished search add.
    """
    steps = np.diag(space.steps(place, _STEP))
    if not scorer.problem.is_stochastic:
        (slopes,), _ = _slopes(scorer, space, place, steps, [0])
        return np.sqrt(np.diag(_inverse(slopes @ slopes.T + np.diag(of_priors), _UNKNOWN)))
    searched = np.ix_(space.searched, space.searched)
    steps[searched] = NOISY_STEP * np.eye(len(space.searched))
    slopes, residuals = _slopes(scorer, space, place, steps, _DRAWS)
    # Noise hides the slope along a valley. So step again along the axes of the covariance, each
    # far enough for the change to stand out.
    variances, axes = np.linalg.eigh(_noisy_covariance(slopes)[searched])
    noise = 2 * residuals.var(axis=0, ddof=1).sum() / len(_DRAWS)
    lengths = np.sqrt(np.abs(variances) * max(1.0, _SIGNAL_TO_NOISE * noise / 4))
    steps[searched] = (axes * np.clip(lengths, NOISY_STEP / 5, 5 * NOISY_STEP)).T
    slopes, residuals = _slopes(scorer, space, place, steps, _DRAWS)
    covariance = _noisy_covariance(slopes)
    newton_steps = covariance @ slopes.mean(axis=0)[:, : residuals.shape[1]] @ residuals.T
    return np.sqrt(np.diag(covariance) + np.mean(newton_steps**2, axis=1) * ~space.is_solved)


def _slopes(
    scorer: Scorer, space: Space, place: Floats, steps: Floats, draws: Sequence[int]
) -> tuple[Floats, Floats]:
    """For each draw: those of every term by each quantity, and the residuals at `place`."""
    above, below = (np.clip(place + sign * steps, space.low, space.high) for sign in (1, -1))
    found = scorer.draws(space.point(np.vstack([place, above, below])), draws)
    slopes = np.linalg.pinv(above - below) @ np.array(list(map(_differences, found)))
    return slopes, np.nan_to_num([each.residuals[0] for each in found])


def _differences(found: Evaluation) -> Floats:
    """The terms are the residuals, at a fixed sigma, and then √2 ln sigma."""
    with np.errstate(all="ignore"):
        misfit = found.residuals * found.sigma / found.sigma[0]
        above, below = np.split(np.hstack([misfit, np.sqrt(2) * np.log(found.sigma)])[1:], 2)
        return np.where(np.isfinite(above - below), above - below, 0.0)


def _noisy_covariance(slopes: Floats) -> Floats:
    """Without the noise in the slopes, which would pass for information."""
    mean, count = slopes.mean(axis=0), len(slopes)
    scatter = np.concatenate(list(slopes - mean), axis=1)
    return _inverse(mean @ mean.T - scatter @ scatter.T / (count * (count - 1)), _UNKNOWN_IF_NOISY)


def _inverse(information: Floats, unknown: float) -> Floats:
    sizes = np.sqrt(np.abs(np.diag(information)))
    sizes[sizes == 0] = 1.0
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    root = np.sqrt(np.where(values > _SINGULAR**2, values, 0.0))[:, None] * vectors.T * sizes
    _, singular, directions = np.linalg.svd(root)
    return (directions.T / (singular**2 + unknown**-2)) @ directions
