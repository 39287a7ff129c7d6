"""Local searches, by SciPy's optimisers."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, least_squares, minimize

from kaimodels.analysis.fit.problem import Evaluation, Problem
from kaimodels.analysis.fit.scoring import Ask, finite_costs
from kaimodels.analysis.fit.space import Space
from simulators.arrays import Floats, Ints

NOISY_STEP = 0.05
"""A share of the range. Smaller steps in a stochastic model show only its noise."""
_OFF_THE_BOUND = 0.01
# A failed point must look worse than any other, without overflowing when it is squared.
_FAILED = 1e100


class Effort(NamedTuple):
    rtol: float
    """Of the ODE solver."""
    gain: float
    """A step that lowers the sum of squares by less than this share is the last."""
    steps: int


class Found(NamedTuple):
    place: Floats
    """With the solved quantities filled in."""
    cost: float


class Descent:
    """From one place. What is `pinned` keeps its value, even if it could be solved for."""

    def __init__(
        self,
        ask: Ask,
        problem: Problem,
        space: Space,
        place: Floats,
        effort: Effort,
        pinned: int | None = None,
    ) -> None:
        self._ask, self._problem, self._space, self._effort = ask, problem, space, effort
        self._moved: Ints = space.searched[space.searched != pinned]
        self._low, self._high = space.low[self._moved], space.high[self._moved]
        is_asked_for = space.is_solved & (np.arange(len(place)) != pinned)
        self._template = np.where(is_asked_for, math.nan, np.clip(place, space.low, space.high))
        self._start = self._template[self._moved]
        self._last: tuple[bytes, Evaluation] | None = None
        self._best = Found(place, math.inf)

    def roaming(self) -> Found:
        """For a long way. Levenberg–Marquardt follows a curved valley further than the bounded
        methods, which creep once it nears a bound; a sine keeps it within the range."""
        start = np.clip(self._start, _OFF_THE_BOUND, 1 - _OFF_THE_BOUND)
        if not self._can_start(start) or self._at(start).squares is None:
            return self.settling()
        # MINPACK wants no fewer terms than unknowns.
        padding = len(start)

        def inside(angles: Floats) -> Floats:
            return (1 + np.sin(angles)) / 2

        least_squares(
            lambda angles: np.pad(self._squares(inside(angles)), (0, padding)),
            np.arcsin(2 * start - 1),
            lambda angles: np.pad(
                self._jacobian(inside(angles)) * np.cos(angles) / 2, ((0, padding), (0, 0))
            ),
            method="lm",
            x_scale=1.0,
            **self._limits(),
        )
        return self._best

    def settling(self) -> Found:
        """For a short way, and for an optimum that may lie on a bound."""
        start, bounds = self._start, Bounds(self._low, self._high)
        if not self._can_start(start):
            return self._best
        if self._at(start).squares is None:
            self._without_squares(start, bounds)
            return self._best
        # Its first step is as long as the start is from 0, so 0 is put well outside the range.
        with np.errstate(all="ignore"):
            least_squares(
                lambda shifted: self._squares(shifted - 1),
                start + 1,
                lambda shifted: self._jacobian(shifted - 1),
                (self._low + 1, self._high + 1),
                x_scale=1.0,
                **self._limits(),
            )
        return self._best

    def _without_squares(self, start: Floats, bounds: Bounds) -> None:
        """Quasi-Newton; then a simplex, since a cost such as Laplace's has corners."""
        _, gain, steps = self._effort

        def cost(moved: Floats) -> float:
            return min(float(finite_costs(self._at(moved))[0]), _FAILED)

        def gradient(moved: Floats) -> Floats:
            return self._slopes(moved, "cost")[0]

        options = {"maxfun": 3 * steps, "ftol": gain / 100}
        start = minimize(cost, start, jac=gradient, bounds=bounds, options=options).x
        simplex = start + np.vstack([0 * start, np.diag(10 * self._steps(start))])
        options = {"maxfev": steps * len(start), "fatol": 10 * gain, "xatol": math.sqrt(gain)}
        simplex = np.clip(simplex, self._low, self._high)
        options |= {"initial_simplex": simplex, "adaptive": len(start) > 2}  # type: ignore[dict-item]
        minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)

    def _limits(self) -> dict[str, float]:
        rtol, gain, steps = self._effort
        shortest = NOISY_STEP / 20 if self._problem.is_stochastic else rtol
        # The gradient has the data's units, so its size says nothing unless it is zero.
        return {"ftol": gain, "xtol": shortest, "gtol": 1e-15, "max_nfev": steps}

    def _can_start(self, start: Floats) -> bool:
        return bool(np.isfinite(self._at(start).cost[0])) and len(start) > 0

    def _evaluate(self, moved: Floats) -> Evaluation:
        places = np.tile(self._template, (len(moved), 1))
        places[:, self._moved] = moved
        found = self._ask(self._problem, self._space.point(places), self._effort.rtol)
        costs = finite_costs(found)
        if costs[best := costs.argmin()] < self._best.cost:
            solved = self._space.place(found.points[best])
            place = np.where(np.isnan(places[best]), solved, places[best])
            self._best = Found(place, float(costs[best]))
        return found

    def _at(self, moved: Floats) -> Evaluation:
        mark = moved.round(14).tobytes()
        if not self._last or self._last[0] != mark:
            self._last = mark, self._evaluate(moved[None])
        return self._last[1]

    def _squares(self, moved: Floats) -> Floats:
        squares = self._at(moved).squares
        assert squares is not None
        return np.where(np.abs(squares[0]) < _FAILED, squares[0], _FAILED)

    def _jacobian(self, moved: Floats) -> Floats:
        return self._slopes(moved, "squares")

    def _slopes(self, moved: Floats, field: str) -> Floats:
        """By forward differences. A step that fails counts as changing nothing."""
        here, steps = getattr(self._at(moved), field), self._steps(moved)
        beside = getattr(self._evaluate(moved + np.diag(steps)), field)
        slopes = (beside - here).reshape(len(moved), -1).T / steps
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def _steps(self, moved: Floats) -> Floats:
        """The root of the solver's error balances it against that of the difference."""
        place = self._template.copy()
        place[self._moved] = moved
        steps = self._space.steps(place, math.sqrt(self._effort.rtol))[self._moved]
        if self._problem.is_stochastic:
            steps = np.full(len(moved), NOISY_STEP)
        return np.where(moved + steps > self._high, -steps, steps)
