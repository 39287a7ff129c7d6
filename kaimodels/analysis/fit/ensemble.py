"""Gauss–Newton steps for a stochastic model, from a regression over an ensemble of nearby points.

Each point has random numbers of its own. So the regression gives the derivatives, and also the
residuals with most of the noise averaged out, which would else count against any rhythm.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from kaimodels.analysis.fit.evaluator import Objective
from kaimodels.analysis.fit.likelihood import Likelihood
from kaimodels.analysis.fit.space import SearchSpace
from simulators.arrays import Floats, Ints

_REPLICATES, _LEAST_PAIRS = 4, 6
"""An ensemble has so many runs at its centre, and at least so many pairs around it."""
FIRST_RADIUS, _LARGEST_RADIUS, _LEAST_RADIUS = 0.15, 0.4, 0.004
"""Of the trust region, in ranges."""
_STALLS, _LEAST_GAIN = 3, 0.1


@dataclass(frozen=True)
class Regression:
    """Of some values on the coordinates that an ensemble varied."""

    centre: Floats
    slopes: Floats
    """Values by coordinates."""
    scatter: Floats
    """What the regression leaves of each member's values."""
    precision: Floats
    """The covariance of a value's centre and slopes, over the variance of its scatter."""
    noise: Floats
    """The variance of each value between runs."""

    @classmethod
    def of(cls, offsets: Floats, values: Floats) -> "Regression | None":
        """None if too many members failed."""
        is_kept = np.isfinite(values.sum(axis=1))
        design, replicates = np.column_stack([np.ones(len(offsets)), offsets]), values[:_REPLICATES]
        if not is_kept[:_REPLICATES].all() or is_kept.sum() < design.shape[1] + _REPLICATES:
            return None
        inverse = np.linalg.pinv(design[is_kept])
        found = inverse @ values[is_kept]
        scatter = values[is_kept] - design[is_kept] @ found
        scatter *= math.sqrt(len(scatter) / (len(scatter) - design.shape[1]))
        return cls(
            found[0], found[1:].T, scatter, inverse @ inverse.T, replicates.var(axis=0, ddof=1)
        )


def ensemble(
    space: SearchSpace,
    x: Floats,
    varied: Ints,
    precision: Floats,
    generator: np.random.Generator,
    rounds: int = 1,
) -> Floats:
    """Replicates of `x`, then opposite pairs whose covariance is the inverse of `precision`."""
    size, (values, vectors) = len(varied), np.linalg.eigh(precision)
    turns = range(max(rounds, math.ceil(_LEAST_PAIRS / size)))
    directions = np.vstack([np.linalg.qr(generator.normal(size=(size, size)))[0] for _ in turns])
    offsets = math.sqrt(size) * directions @ (vectors / np.sqrt(values)).T
    xs = np.tile(x, (_REPLICATES + 2 * len(offsets), 1))
    # Values choose the random numbers, so replicates must differ in their last digits.
    nudges = 1e-12 * np.arange(_REPLICATES)[:, None] * np.sign(0.5 - x[varied] + 1e-9)
    xs[:, varied] += np.vstack([nudges, offsets, -offsets])
    return np.clip(xs, space.low, space.high)


def spread(information: Floats, signal: float, radius: float) -> Floats:
    """The `precision` of members that change the squared residuals by `signal`, within a radius."""
    size = len(information)
    return size * (information / signal + np.eye(size) / radius**2)


@dataclass(frozen=True)
class Estimate:
    """Where an ensemble stood, and what it showed."""

    x: Floats
    cost: float = math.inf
    cost_error: float = 0.0
    residuals: Floats | None = None
    jacobian: Floats | None = None
    noise: float = 0.0
    """What the noise of one run adds to the squared residuals, as a share of them."""
    events: float = 0.0
    radius: float = FIRST_RADIUS


def descend(
    space: SearchSpace, start: Estimate, steps: int, seed: tuple[int, ...], objective: Objective
) -> Estimate:
    """Until `_STALLS` steps together gain no more than the noise, or the next promises less."""
    generator = np.random.default_rng(seed)

    def errors(xs: Floats) -> tuple[Floats, float]:
        found = objective.evaluate(space.unscaled(xs))
        return found.errors, float(found.events.mean())

    def estimate(x: Floats, last: Estimate) -> Estimate:
        return _estimate(space, x, last, errors, objective.problem.likelihood, generator)

    here = estimate(np.where(space.is_solved, math.nan, start.x), start)
    stalls, reached = 0, here.cost
    for _ in range(steps):
        if here.jacobian is None or stalls >= _STALLS or here.radius < _LEAST_RADIUS:
            break
        x, gain = _step(space, here)
        length = float(np.linalg.norm((x - here.x)[space.searched]))
        if gain < max(here.cost_error / 2, _LEAST_GAIN) and length < here.radius / 2:
            return replace(here, x=x)
        there = estimate(x, here)
        error, stalls = math.hypot(here.cost_error, there.cost_error), stalls + 1
        if there.cost > min(here.cost, reached) + error or not math.isfinite(there.cost):
            here = replace(here, radius=max(length, here.radius / 2) / 2)
        elif there.cost < reached - error:
            here = replace(there, radius=min(1.5 * here.radius, _LARGEST_RADIUS))
            stalls, reached = 0, there.cost
        else:
            here = there
    return here


def _estimate(
    space: SearchSpace,
    x: Floats,
    last: Estimate,
    errors: Callable[[Floats], tuple[Floats, float]],
    likelihood: Likelihood,
    generator: np.random.Generator,
) -> Estimate:
    varied = space.searched
    if last.jacobian is None or last.residuals is None:
        precision = spread(np.zeros((len(varied),) * 2), 1.0, last.radius / 2)
    else:
        # Enough to stand out of the noise, and little beside the misfit, so that it stays linear
        signal = (2 * last.noise + 0.1) * float(last.residuals @ last.residuals)
        precision = spread(last.jacobian.T @ last.jacobian, signal, last.radius)
    xs = ensemble(space, x, varied, precision, generator)
    values, events = errors(xs)
    if not (found := Regression.of((xs - x)[:, varied], values)):
        return Estimate(x, radius=last.radius)
    (sigma,), (residuals,), _, (cost,) = likelihood.score(found.centre[None], 0.0)
    error = np.std(found.scatter / sigma @ residuals) * math.sqrt(found.precision[0, 0])
    noise = np.sum(found.noise / sigma**2) / (residuals @ residuals)
    jacobian = found.slopes / sigma[:, None]
    return Estimate(
        x, float(cost), float(error), residuals, jacobian, float(noise), events, last.radius
    )


def _step(space: SearchSpace, here: Estimate) -> tuple[Floats, float]:
    """Levenberg–Marquardt's, damped until it is within the radius, and kept within the bounds.

    Returns where it leads, and the fall in the cost that it promises.
    """
    assert here.jacobian is not None
    assert here.residuals is not None
    varied, (q, r) = space.searched, np.linalg.qr(here.jacobian)
    bounds = (space.low - here.x)[varied], (space.high - here.x)[varied]
    target = np.pad(-q.T @ here.residuals, (0, len(varied)))
    for damping in (np.abs(r).max() or 1.0) * np.geomspace(1e-4, 1e3, 40):
        step = lsq_linear(np.vstack([r, damping * np.eye(len(varied))]), target, bounds, "bvls").x
        if np.linalg.norm(step) <= here.radius:
            break
    x = here.x.copy()
    x[varied] += step
    return x, float(target[: len(r)] @ (r @ step) - np.sum((r @ step) ** 2) / 2)
