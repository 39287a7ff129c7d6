"""The errors of measurement, and the likelihood that they give a prediction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simulators.arrays import Floats, Ints

ERROR_PER_RTOL = 100
"""The error of a solution is up to this many times that allowed in each of its steps. Sigma is
given that as a floor, or exact data would make a likelihood out of the solver's error."""
LEAST_FREEDOM = 3
"""With fewer degrees of freedom, an estimated weight 1/σ² has no finite mean."""
BORROWED = 4
"""How many measurements the others' sigma is worth to a small group."""
_ITERATIONS = 60


@dataclass(frozen=True)
class Group:
    """Measurements that share an unknown sigma."""

    name: str
    rows: Ints
    size: float
    """Of their values, on the scale on which errors add."""
    is_solved: bool = True
    """Whether sigma has its closed form, within the `bounds`."""
    bounds: tuple[float, float] = (0.0, math.inf)
    is_small: bool = False
    """Its values could be fitted nearly exactly, which would take its sigma to zero. So that is
    drawn towards the others', as a share of the size."""
    typical: float = math.nan
    """The variance to draw it towards instead, if error bars tell that."""


class Score(NamedTuple):
    sigma: Floats
    residuals: Floats
    log_densities: Floats
    """Each of these three is sets by measurements."""
    cost: Floats


@dataclass(frozen=True)
class Likelihood:
    """Each array has a number for each measurement."""

    measured: Floats
    is_log: np.ndarray
    is_laplace: np.ndarray
    sigma: Floats
    """Where it is known."""
    groups: Sequence[Group]

    def errors(self, predicted: Floats) -> Floats:
        errors = self.measured - predicted
        if self.is_log.any():
            with np.errstate(all="ignore"):
                errors[:, self.is_log] = np.log(self.measured / predicted)[:, self.is_log]
        return errors

    def score(self, errors: Floats, rtol: float, sigma: Floats | None = None) -> Score:
        """Where the `sigma` of a solved group is NaN, it takes its most likely value."""
        sigma = np.tile(self.sigma, (len(errors), 1)) if sigma is None else sigma.copy()
        solved, penalty = [each for each in self.groups if each.is_solved], 0.0
        squares = [
            np.sum(np.take(errors, each.rows, axis=1) ** 2, axis=1)
            + len(each.rows) * (ERROR_PER_RTOL * rtol * each.size) ** 2
            for each in solved
        ]
        with np.errstate(all="ignore"):
            shared, credit = _relative_variance(solved, squares)
            for index, (group, total) in enumerate(zip(solved, squares, strict=True)):
                typical = shared * group.size**2 if math.isnan(group.typical) else group.typical
                borrowed = BORROWED * credit[:, index] if group.is_small else 0.0
                best = np.sqrt((total + borrowed * typical) / (len(group.rows) + borrowed))
                given = sigma[:, group.rows[0]]
                own = np.where(np.isnan(given), np.clip(best, *group.bounds), given)
                sigma[:, group.rows] = own[:, None]
                if group.is_small:
                    ratio = typical / own**2
                    penalty = penalty + borrowed / 2 * (ratio - np.log(ratio) - 1)
            residuals = errors / sigma
            terms = (math.log(2 * math.pi) + residuals**2) / 2
            if self.is_laplace.any():
                terms = np.where(self.is_laplace, math.log(2) + np.abs(residuals), terms)
            terms += np.log(sigma * np.where(self.is_log, self.measured, 1))
        return Score(sigma, residuals, -terms, terms.sum(axis=1) + penalty)


def size_of(values: Floats, is_log: bool = False, has_offset: bool = False) -> float:
    """It goes with the unit of the values, and ignores an offset that is fitted."""
    spread = float(values.std()) if has_offset else 0.0
    return 1.0 if is_log else spread or math.sqrt(np.mean(values**2)) or 1.0


def _relative_variance(groups: Sequence[Group], squares: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Over the squared size, the most likely centre of the groups' own; and how far each counts.

    A blank is all noise, and neither lends nor borrows. So a group counts by what is explained.
    """
    if not any(each.is_small for each in groups):
        return np.zeros(1), np.zeros((1, len(groups)))
    totals = np.column_stack(squares) / [each.size**2 for each in groups]
    counts = np.array([len(each.rows) for each in groups])
    credit = np.maximum(1 - totals / counts, 0) ** 4
    weights = counts * (credit**2 + 1e-6)
    weights /= weights.sum(axis=1, keepdims=True)
    variance: Floats = np.sum(weights * totals / counts, axis=1)
    for _ in range(_ITERATIONS):
        precisions = (counts + BORROWED) / (totals + BORROWED * variance[:, None])
        variance = 1 / np.sum(weights * precisions, axis=1)
    return variance, credit
