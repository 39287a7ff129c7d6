"""Multistart optimisation: local searches from Latin hypercube and differential evolution starts.

An `x` is a point in the scaled coordinates of a `SearchSpace`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, differential_evolution, least_squares, minimize
from scipy.stats import qmc

from kaimodels.analysis.fit.evaluator import Evaluator, Objective, finite_costs
from kaimodels.analysis.fit.problem import FIRST_UNUSED_DRAW, Evaluation, Problem, SearchSpace
from kaimodels.errors import unknown_name, whole
from simulators.arrays import Floats, Ints


class Stage(NamedTuple):
    """The accuracy of a local search."""

    rtol: float
    """Of the ODE solver, unless the problem's own is looser."""
    ftol: float
    """A step that lowers the sum of squares by less than this share is the last."""
    max_steps: int


INTERVALS = ("profile", "curvature", "none")
STOCHASTIC_STEP = 0.05
"""A share of the range. Smaller steps in a stochastic model show only its noise."""
COARSE_RTOL, _SCREENING_RTOL = 1e-6, 1e-4
_EARLY_DATA, _ALL_DATA = Stage(COARSE_RTOL, 1e-3, 15), Stage(COARSE_RTOL, 1e-4, 80)
_POLISH, _STOCHASTIC = Stage(0.0, 1e-7, 40), Stage(0.0, 1e-3, 12)
_MEMBERS_PER_UNKNOWN, _MIN_MEMBERS = 6, 16
# One population soon converges on one basin, so several small ones beat one large one.
_STARTS_PER_POPULATION = 10
_STARTS_PER_UNKNOWN, _STOCHASTIC_STARTS, _GENERATIONS = 8, 4, 20
MAX_COUNT = 10_000
"""Of starts, of generations, and of the runs for one prediction."""
_HORIZONS = (1 / 3, 2 / 3)
_MIN_KEPT, _FINALISTS = 8, 2
_SCAN_POINTS = 41
_OFF_THE_BOUND = 0.01
# A failed point must look worse than any other, without overflowing when it is squared.
_FAILED_COST, _FAILED_TERM = 1e150, 1e100


@dataclass(frozen=True)
class SearchOptions:
    """What is None is chosen to suit the problem."""

    starts: int | None = None
    """Local searches. The first begins at the given values, and 0 only scores those."""
    generations: int | None = None
    """Of the differential evolution that finds the other starts."""
    intervals: str | None = None

    def __post_init__(self) -> None:
        for name in ("starts", "generations"):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name), least=0, most=MAX_COUNT)
        if self.intervals not in (None, *INTERVALS):
            raise unknown_name("kind of intervals", str(self.intervals), INTERVALS)

    def start_count(self, problem: Problem) -> int:
        if self.starts is not None:
            return self.starts
        if problem.is_stochastic:
            return _STOCHASTIC_STARTS
        return _STARTS_PER_UNKNOWN * max(1, sum(not each.solved for each in problem.free))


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
        self._best = Candidate(x, math.inf)

    def levenberg_marquardt(self) -> Candidate:
        """For a distant optimum. It follows a curved valley further than the bounded methods,
        which creep near a bound. A sine transform keeps it within the range."""
        start = np.clip(self._start, _OFF_THE_BOUND, 1 - _OFF_THE_BOUND)
        if not self._can_start(start) or self._at(start).squares is None:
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
        if self._at(self._start).squares is None:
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
            return self._jacobian(x, "cost")[0]

        options = {"maxfun": 3 * steps, "ftol": ftol / 100}
        start = minimize(cost, self._start, jac=gradient, bounds=bounds, options=options).x
        simplex = start + np.vstack([0 * start, np.diag(10 * self._steps(start))])
        options = {"maxfev": steps * len(start), "fatol": 10 * ftol, "xatol": math.sqrt(ftol)}
        simplex = np.clip(simplex, self._low, self._high)
        options |= {"initial_simplex": simplex, "adaptive": len(start) > 2}
        minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options)
        return self._best

    def _options(self) -> dict[str, float]:
        (_, ftol, steps), rtol = self._stage, self._objective.rtol
        xtol = STOCHASTIC_STEP / 20 if self._objective.problem.is_stochastic else rtol
        # The gradient has the data's units, so its size says nothing unless it is zero.
        return {"ftol": ftol, "xtol": xtol, "gtol": 1e-15, "max_nfev": steps, "x_scale": 1.0}

    def _can_start(self, start: Floats) -> bool:
        return bool(np.isfinite(self._at(start).cost[0])) and len(start) > 0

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
        squares = self._at(x).squares
        assert squares is not None
        return np.where(np.abs(squares[0]) < _FAILED_TERM, squares[0], _FAILED_TERM)

    def _jacobian(self, x: Floats, field: str = "squares") -> Floats:
        """By forward differences. A step that fails counts as changing nothing."""
        here, steps = getattr(self._at(x), field), self._steps(x)
        stepped = getattr(self._evaluate(x + np.diag(steps)), field)
        jacobian = (stepped - here).reshape(len(x), -1).T / steps
        return np.where(np.isfinite(jacobian), jacobian, 0.0)

    def _steps(self, x: Floats) -> Floats:
        """The root of the solver's error balances it against the truncation error."""
        full = self._template.copy()
        full[self._varied] = x
        steps = self._space.steps(full, math.sqrt(self._objective.rtol))[self._varied]
        if self._objective.problem.is_stochastic:
            steps = np.full(len(x), STOCHASTIC_STEP)
        return np.where(x + steps > self._high, -steps, steps)


class Multistart:
    def __init__(self, evaluator: Evaluator, seed: int) -> None:
        self._evaluator, self._problem, self._seed = evaluator, evaluator.problem, seed
        self.space = SearchSpace(evaluator.problem.free)

    def search(self, options: SearchOptions) -> list[Candidate]:
        """Where the starts ended, the best first. Each fit to early data drops the worse half."""
        problem, space, count = self._problem, self.space, options.start_count(self._problem)
        cost = finite_costs(self._evaluator.evaluate(space.unscaled(space.start)))[0]
        if not len(space.searched):
            return [Candidate(space.start, cost)]
        generations = _GENERATIONS if options.generations is None else options.generations
        # Evolution finds the widest basins, and scattered starts the others. Noise stops a local
        # search too soon for those.
        evolved = count - 1 if problem.is_stochastic else math.ceil((count - 1) / 4)
        populations = math.ceil(evolved / _STARTS_PER_POPULATION)
        searches = [partial(self._evolve, index, generations) for index in range(populations)]
        ranked = self._evaluator.run(searches, "searching", _SCREENING_RTOL, rounds=generations + 1)
        starts = [x for rank in zip(*ranked, strict=True) for x in rank][:evolved]
        if problem.is_stochastic:
            return self._search_stochastic([space.start, *starts])
        generator = np.random.default_rng([self._seed, populations])
        starts += list(self._filled(self._latin_hypercube(count - 1 - evolved, generator)))
        for early in _early_problems(problem):
            ends = self._fit_from(starts, early, _EARLY_DATA)
            starts = [each.x for each in ends[: max(_MIN_KEPT, len(ends) // 2)]]
        ends = self._fit_from([space.start, *starts], problem, _ALL_DATA)
        if count > 1 and (aliases := self._incubation_aliases(ends[0].x)):
            ends = _by_cost([*ends, *self._fit_from(aliases, problem, _ALL_DATA)])
        return _by_cost([*self.polish([each.x for each in ends[:_FINALISTS]]), *ends[_FINALISTS:]])

    def random_search(self) -> Floats:
        """The best of a few scattered points, when there is no time for more."""
        count = _MIN_MEMBERS * len(self.space.searched) or 1
        xs = self._filled(self._latin_hypercube(count, np.random.default_rng(self._seed)))
        best: Floats = xs[self._screen(xs).argmin()]
        return best

    def polish(self, starts: Sequence[Floats], stage: Stage = _POLISH) -> list[Candidate]:
        return self._local(LocalSearch.bounded, starts, self._problem, stage, "polishing")

    def _fit_from(self, starts: Sequence[Floats], part: Problem, stage: Stage) -> list[Candidate]:
        title = f"fitting {len(part.measurements)} of {len(self._problem.measurements)} values"
        return _by_cost(self._local(LocalSearch.levenberg_marquardt, starts, part, stage, title))

    def _local(
        self,
        method: Callable[[LocalSearch], Candidate],
        starts: Sequence[Floats],
        part: Problem,
        stage: Stage,
        title: str,
    ) -> list[Candidate]:
        def search(x: Floats, objective: Objective) -> Candidate:
            return method(LocalSearch(objective, self.space, x, stage))

        return self._evaluator.run([partial(search, x) for x in starts], title, stage.rtol, part)

    def _search_stochastic(self, starts: Sequence[Floats]) -> list[Candidate]:
        """An end may owe its cost to the random numbers of the search, so others rank them."""
        xs = [each.x for each in self.polish(starts, _STOCHASTIC)]
        points = self.space.unscaled(np.where(self.space.is_solved, math.nan, xs))
        redrawn = self._evaluator.draws(points, range(1, FIRST_UNUSED_DRAW))
        return _by_cost(list(map(Candidate, xs, np.mean(list(map(finite_costs, redrawn)), axis=0))))

    def _evolve(self, index: int, generations: int, objective: Objective) -> Floats:
        """The last generation of a population, the best first. The first holds the given values."""
        space, size = self.space, len(self.space.searched)

        def costs(columns: Floats) -> Floats:
            found = objective.evaluate(space.unscaled(self._filled(columns.T)))
            return np.minimum(finite_costs(found), _FAILED_COST)

        generator = np.random.default_rng([self._seed, index])
        first = self._latin_hypercube(max(_MIN_MEMBERS, _MEMBERS_PER_UNKNOWN * size), generator)
        if index == 0:
            first[0] = space.start[space.searched]
        last = differential_evolution(
            costs,
            [(0, 1)] * size,
            init=first,
            maxiter=generations,
            seed=generator,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return self._filled(last.population[np.argsort(last.population_energies, kind="stable")])

    def _incubation_aliases(self, x: Floats) -> list[Floats]:
        """An incubation that is off by whole periods fits nearly as well, and traps a local search.

        So each is scanned over its range, and the best combinations of their minima are starts.
        """
        grid, combinations = np.linspace(0, 1, _SCAN_POINTS), [(0.0, x)]
        for index, each in enumerate(self._problem.free):
            if each.kind != "incubation":
                continue
            is_own = np.arange(len(x)) == index
            others = np.where(self.space.is_solved, math.nan, x)
            costs = self._screen(np.where(is_own, grid[:, None], others))
            padded = np.pad(costs, 1, constant_values=math.inf)
            is_minimum = (costs < padded[:-2]) & (costs <= padded[2:])
            combinations += [
                (rise + costs[at] - costs.min(), np.where(is_own, grid[at], start))
                for rise, start in combinations
                for at in np.flatnonzero(is_minimum & (np.abs(grid - x[index]) > grid[1]))
            ]
            combinations = sorted(combinations, key=lambda each: each[0])[: 1 + _MIN_KEPT]
        return [start for _, start in combinations[1:]]

    def _screen(self, xs: Floats) -> Floats:
        return finite_costs(self._evaluator.evaluate(self.space.unscaled(xs), _SCREENING_RTOL))

    def _latin_hypercube(self, count: int, generator: np.random.Generator) -> Floats:
        return qmc.LatinHypercube(len(self.space.searched), seed=generator).random(count)

    def _filled(self, searched: Floats) -> Floats:
        """With columns for the quantities that are not searched."""
        xs = np.tile(self.space.start, (len(searched), 1))
        xs[:, self.space.searched] = searched
        return xs


def _early_problems(problem: Problem) -> list[Problem]:
    """A wrong period matters little over one cycle, so the early data have fewer local optima."""
    times = problem.measurements["time"].to_numpy()
    times = times[np.isfinite(times)]
    cuts = [times.min() + share * np.ptp(times) for share in _HORIZONS] if len(times) else []
    enough = [cut for cut in cuts if 2 * len(problem.free) <= (times <= cut).sum() < len(times)]
    return [early for cut in enough if (early := problem.until(cut))]


def _by_cost(candidates: Sequence[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda each: each.cost)
