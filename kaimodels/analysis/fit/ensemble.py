"""Gauss–Newton steps for a stochastic model, from a regression over an ensemble of nearby points.

Each point has random numbers of its own. So the regression gives the derivatives, and also the
residuals with most of the noise averaged out, which would else count against any rhythm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from kaimodels.analysis.fit.evaluator import Objective
from kaimodels.analysis.fit.space import SearchSpace
from simulators.arrays import Floats, Ints

_REPLICATES, _LEAST_PAIRS = 4, 6
"""An ensemble has so many runs at its centre, and at least so many pairs around it."""
FIRST_RADIUS, _LARGEST_RADIUS = 0.15, 0.3
"""Of the trust region, in ranges."""
_LEAST_GAIN, _LEAST_STEPS = 0.1, 3
QUIETER, _QUIET_RUNS = 6, 2
"""By how much a `quiet` objective's volume is larger, and its runs for each point."""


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
    variances: Floats = field(default_factory=lambda: np.zeros(1))
    """Of each error between runs."""
    events: float = 0.0
    radius: float = FIRST_RADIUS


class Patience(NamedTuple):
    steps: int
    stalls: int
    """So many in a row that gain no more than the noise are the last."""
    events: float
    """About how many the steps may take in all."""


def descend(
    space: SearchSpace,
    start: Estimate,
    patience: Patience,
    seed: Sequence[int],
    objective: Objective,
    quiet: Objective | None = None,
) -> Estimate:
    """Near an optimum one step's gain is lost in the noise. So only a step that is plainly bad is
    taken back, and the end is the mean of those since the last clear gain.

    A mean over wandering phases has a damped rhythm, which hides a wrong phase. So a `quiet`
    objective, at a larger volume, can supply the residuals, and the ensemble their derivatives.
    """
    generator = np.random.default_rng(seed)

    def estimate(x: Floats, last: Estimate) -> Estimate:
        return _estimate(space, x, last, objective, quiet, generator)

    here = estimate(space.unsolved(start.x), start)
    level, stalls = [here], 0
    events = here.events * (
        2 * len(space.searched) + _REPLICATES + (QUIETER * _QUIET_RUNS if quiet else 0)
    )
    affordable = max(patience.events / events if events else math.inf, _LEAST_STEPS)
    for _ in range(int(min(patience.steps, affordable))):
        if (known := here.jacobian) is None or stalls >= patience.stalls:
            break
        x, gain = _step(space, here)
        # The derivatives are as damped as the ensemble's mean, so a whole step would overshoot.
        x = here.x + (x - here.x) / (1 + min(2 * here.noise, 1)) if quiet else x
        length = float(np.linalg.norm((x - here.x)[space.searched]))
        if gain < max(here.cost_error / 2, _LEAST_GAIN) and length < here.radius / 2:
            return replace(here, x=x)
        there, cost, stalls = estimate(x, here), np.mean([each.cost for each in level]), stalls + 1
        error = math.hypot(there.cost_error, here.cost_error / math.sqrt(len(level)))
        if there.jacobian is None or there.cost > cost + 3 * error:
            here = replace(here, radius=max(length, here.radius / 2) / 2)
        elif there.cost < cost - 1.5 * error:
            here = replace(there, radius=min(1.5 * here.radius, _LARGEST_RADIUS))
            level, stalls = [here], 0
        else:
            jacobian, radius = (known + there.jacobian) / 2, 0.8 * here.radius
            level.append(here := replace(there, jacobian=jacobian, radius=radius))
    late = level[len(level) // 2 :]
    x = np.mean([each.x for each in late], axis=0)
    cost, noise = np.mean([[each.cost, each.noise] for each in late], axis=0)
    return replace(here, x=x, cost=cost, noise=noise, cost_error=here.cost_error / len(late) ** 0.5)


def _estimate(
    space: SearchSpace,
    x: Floats,
    last: Estimate,
    objective: Objective,
    quiet: Objective | None,
    generator: np.random.Generator,
) -> Estimate:
    varied = space.searched
    if last.jacobian is None or last.residuals is None:
        precision = spread(np.zeros((len(varied),) * 2), 1.0, last.radius / 2)
    else:
        # Enough to stand out of the noise, and little beside the misfit, so that it stays linear
        signal = (last.noise + 0.05) * float(last.residuals @ last.residuals)
        precision = spread(
            last.jacobian.T @ last.jacobian, signal, min(3 * last.radius, _LARGEST_RADIUS)
        )
    xs = ensemble(space, x, varied, precision, generator)
    runs, likelihood = objective.evaluate(space.unscaled(xs)), objective.problem.likelihood
    if not (found := Regression.of((xs - x)[:, varied], runs.errors)):
        return Estimate(x, radius=last.radius)
    centre, share = found.centre, found.precision[0, 0]
    if quiet:
        centre = quiet.evaluate(space.unscaled(xs[:_QUIET_RUNS])).errors.mean(axis=0)
        share = 1 / (QUIETER * _QUIET_RUNS)
    (sigma,), (residuals,), _, (cost,) = likelihood.score(centre[None], 0.0)
    if not math.isfinite(cost):
        return Estimate(x, radius=last.radius)
    error = np.std(found.scatter / sigma @ residuals) * math.sqrt(share)
    noise = np.sum(found.noise / sigma**2) / (residuals @ residuals)
    jacobian, events = found.slopes / sigma[:, None], float(runs.events.mean())
    return Estimate(
        x,
        float(cost),
        float(error),
        residuals,
        jacobian,
        float(noise),
        found.noise,
        events,
        last.radius,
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
