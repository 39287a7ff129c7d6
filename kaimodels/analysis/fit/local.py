"""Local searches of a smooth likelihood. An `x` is a point in a `SearchSpace`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, least_squares, minimize

from kaimodels.analysis.fit.evaluator import Objective, finite_costs
from kaimodels.analysis.fit.problem import Evaluation
from kaimodels.analysis.fit.space import SearchSpace
from simulators.arrays import Floats, Ints

_OFF_THE_BOUND = 0.01
# A failed point must look worse than any other, without overflowing when it is squared.
_FAILED_TERM = 1e100
# Twice the log of the factor by which a sigma may fall in one local search
_ROOM = 40.0


class Stage(NamedTuple):
    """The accuracy of a local search."""

    rtol: float
    """Of the ODE solver, unless the problem's own is looser."""
    ftol: float
    """A step that lowers the sum of squares by less than this share is the last."""
    max_steps: int


class Candidate(NamedTuple):
    x: Floats
    """With the solved quantities filled in."""
    cost: float


class LocalSearch:
    """From one start. The quantity that is `fixed` keeps its value, even if it is `solved`."""

    def __init__(
        self,
        objective: Objective,
        space: SearchSpace,
        x: Floats,
        stage: Stage,
        fixed: int | None = None,
    ) -> None:
        self._objective, self._space, self._stage = objective, space, stage
        self._varied: Ints = space.searched[space.searched != fixed]
        self._low, self._high = space.low[self._varied], space.high[self._varied]
        is_solved = space.is_solved & (np.arange(len(x)) != fixed)
        self._template = np.where(is_solved, math.nan, np.clip(x, space.low, space.high))
        self._start = self._template[self._varied]
        self._last: tuple[bytes, Evaluation] | None = None
        self._best, self._lowest = Candidate(x, math.inf), 0.0

    def levenberg_marquardt(self) -> Candidate:
        """For a distant optimum. It follows a curved valley further than the bounded methods,
        which creep near a bound. A sine transform keeps it within the range."""
        start = np.clip(self._start, _OFF_THE_BOUND, 1 - _OFF_THE_BOUND)
        if not (self._objective.problem.is_least_squares and self._can_start(start)):
            return self.bounded()
        # MINPACK wants no fewer terms than unknowns.
        padding = len(start)

        def inside(angles: Floats) -> Floats:
            return (1 + np.sin(angles)) / 2

        def terms(angles: Floats) -> Floats:
            return np.pad(self._squares(inside(angles)), (0, padding))

        def jacobian(angles: Floats) -> Floats:
            slopes = self._jacobian(inside(angles)) * np.cos(angles) / 2
            return np.pad(slopes, ((0, padding), (0, 0)))

        least_squares(terms, np.arcsin(2 * start - 1), jacobian, method="lm", **self._options())
        return self._best

    def bounded(self) -> Candidate:
        """Bounded least squares, for an optimum that is near, and may lie on a bound."""
        if not self._can_start(self._start):
            return self._best
        if not self._objective.problem.is_least_squares:
            return self._minimise_cost()
        # Its first step is as long as the start is from 0, so 0 is put well outside the range.
        with np.errstate(all="ignore"):
            least_squares(
                lambda shifted: self._squares(shifted - 1),
                self._start + 1,
                lambda shifted: self._jacobian(shifted - 1),
                (self._low + 1, self._high + 1),
                **self._options(),
            )
        return self._best

    def _minimise_cost(self) -> Candidate:
        """Quasi-Newton; then Nelder–Mead, since a cost such as Laplace's has corners."""
        (_, ftol, steps), bounds = self._stage, Bounds(self._low, self._high)

        def cost(x: Floats) -> float:
            return min(float(finite_costs(self._at(x))[0]), _FAILED_TERM)

        def gradient(x: Floats) -> Floats:
            return self._derivatives(x, lambda found: found.cost)[0]

        options = {"maxfun": 3 * steps, "ftol": ftol / 100}
        start = minimize(cost, self._start, jac=gradient, bounds=bounds, options=options).x
        simplex = start + np.vstack([0 * start, np.diag(10 * self._steps(start))])
        options = {"maxfev": steps * len(start), "fatol": 10 * ftol, "xatol": math.sqrt(ftol)}
        simplex = np.clip(simplex, self._low, self._high)
        options |= {"initial_simplex": simplex, "adaptive": len(start) > 2}
        minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)
        return self._best

    def _options(self) -> dict[str, float]:
        (_, ftol, steps), xtol = self._stage, self._objective.rtol
        ftol /= 1 + _ROOM
        return {"ftol": ftol, "xtol": xtol, "gtol": 1e-15, "max_nfev": steps, "x_scale": 1.0}

    def _can_start(self, start: Floats) -> bool:
        found = self._at(start)
        self._lowest = _beyond_squares(found) - _ROOM * found.residuals.size
        return bool(np.isfinite(found.cost[0])) and len(start) > 0

    def _evaluate(self, varied: Floats) -> Evaluation:
        xs = np.tile(self._template, (len(varied), 1))
        xs[:, self._varied] = varied
        found = self._objective.evaluate(self._space.unscaled(xs))
        costs = finite_costs(found)
        if costs[best := costs.argmin()] < self._best.cost:
            x = np.where(np.isnan(xs[best]), self._space.scaled(found.points[best]), xs[best])
            self._best = Candidate(x, float(costs[best]))
        return found

    def _at(self, x: Floats) -> Evaluation:
        key = x.round(14).tobytes()
        if not self._last or self._last[0] != key:
            self._last = key, self._evaluate(x[None])
        return self._last[1]

    def _squares(self, x: Floats) -> Floats:
        """The residuals, and a term with which their squares add up to twice the cost."""
        found = self._at(x)
        rest = math.sqrt(np.maximum(_beyond_squares(found) - self._lowest, 0))
        terms = np.append(found.residuals, rest)
        return np.where(np.abs(terms) < _FAILED_TERM, terms, _FAILED_TERM)

    def _jacobian(self, x: Floats) -> Floats:
        """At a fixed sigma. That gives the cost's gradient, if sigma is known or at its best."""
        sigma = self._at(x).sigma
        return np.pad(self._derivatives(x, lambda found: found.errors / sigma), ((0, 1), (0, 0)))

    def _derivatives(self, x: Floats, of: Callable[[Evaluation], Floats]) -> Floats:
        """By forward differences. A step that fails counts as changing nothing."""
        here, steps = of(self._at(x)), self._steps(x)
        slopes = (of(self._evaluate(x + np.diag(steps))) - here).reshape(len(x), -1).T / steps
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def _steps(self, x: Floats) -> Floats:
        """The root of the solver's error would balance it against the truncation error. But that
        error is mostly smooth, while a small change of period is soon a large one of phase."""
        full = self._template.copy()
        full[self._varied] = x
        steps = self._space.steps(full, math.sqrt(self._objective.rtol) / 10)[self._varied]
        return np.where(x + steps > self._high, -steps, steps)


def _beyond_squares(found: Evaluation) -> float:
    """Twice the cost, less the squared residuals: mostly the logs of the sigmas."""
    return float(2 * found.cost[0] - np.sum(found.residuals**2))
