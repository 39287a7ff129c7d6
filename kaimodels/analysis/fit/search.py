"""Multistart optimisation: where local searches begin, and the stages that they go through."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from kaimodels.analysis.fit import volumes
from kaimodels.analysis.fit.ensemble import FIRST_RADIUS, QUIETER, Estimate, Patience, descend
from kaimodels.analysis.fit.evaluator import Evaluator, Objective, finite_costs
from kaimodels.analysis.fit.local import Candidate, LocalSearch, Stage
from kaimodels.analysis.fit.problem import Problem
from kaimodels.analysis.fit.rhythms import Cycles, RhythmFit
from kaimodels.analysis.fit.space import SearchSpace
from kaimodels.errors import unknown_name, whole
from simulators.arrays import Floats

INTERVALS = ("profile", "curvature", "none")
COARSE_RTOL, _SCREENING_RTOL = 1e-6, 1e-4
_EARLY_DATA, _ALL_DATA = Stage(COARSE_RTOL, 1e-3, 15), Stage(COARSE_RTOL, 1e-4, 80)
_RHYTHMS, _POLISH = Stage(COARSE_RTOL, 1e-2, 20), Stage(0.0, 1e-7, 40)
_ROUGH, _CAREFUL, _RANKING_DRAWS = Patience(7, 3, 1e10), Patience(12, 6, 2e10), (2, 3)
FIRST_UNUSED_DRAW = 4
_MEMBERS_PER_UNKNOWN, _MIN_MEMBERS = 6, 16
# One population soon converges on one basin, so several small ones beat one large one.
_STARTS_PER_POPULATION = 10
_STARTS_PER_UNKNOWN, _STOCHASTIC_STARTS, _GENERATIONS = 8, 8, 20
MAX_COUNT = 10_000
"""Of starts, of generations, and of the runs for one prediction."""
_HORIZONS = (1 / 3, 2 / 3)
_MIN_KEPT, _FINALISTS = 8, 2
_SCAN_POINTS, DECADES = 41, np.geomspace(1, 1e-15, 16)
_NEAR_A_BOUND, _SAME_COST = 0.05, 1e-6
_FAILED_COST = 1e150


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


class Multistart:
    def __init__(self, evaluator: Evaluator, seed: int, cycles: Cycles | None = None) -> None:
        """`cycles` are those of the data, if they have a rhythm."""
        self._evaluator, self._seed, self._cycles = evaluator, seed, cycles
        self.free = evaluator.problem.free
        self.space = SearchSpace(self.free)

    def search(self, options: SearchOptions) -> list[Candidate]:
        """Where the starts ended, the best first."""
        self._find_sizes()
        space, count = self.space, options.start_count(self._problem)
        generations = _GENERATIONS if options.generations is None else options.generations
        given = Candidate(space.start, self._costs(space.start)[0])
        if not len(space.searched):
            return [given]
        if self._problem.is_stochastic:
            return self._search_stochastic(count, generations)
        rhythmic = (count - 1) * 2 // 3 if self._cycles else 0
        starts = self._starts(self._problem, count - 1 - rhythmic, generations, 0)
        for early in _early_problems(self._problem):
            starts = _better_half(self._fit_from(starts, early, _EARLY_DATA))
        if self._cycles and rhythmic:
            part = RhythmFit(self._problem, self._cycles)
            own = [space.start, *self._starts(part, rhythmic - 1, generations, 1)]
            own = _better_half(self._fit_from(own, part, _RHYTHMS))
            own = [self._aliases(x)[0] for x in own]
            starts += own
        ends = self._fit_from([space.start, *starts], self._problem, _ALL_DATA)
        if count > 1 and any(each.kind == "incubation" for each in self._problem.free):
            aliases = self._aliases(ends[0].x)
            ends = _by_cost([*ends, *self._fit_from(aliases, self._problem, _ALL_DATA)])
        polished = self.polish([each.x for each in ends[:_FINALISTS]])
        if given.cost < polished[0].cost:
            polished = [*self.polish([given.x]), *polished]
        # The others were solved less exactly, which must not put one of them first.
        others = (
            each._replace(cost=max(each.cost, polished[0].cost)) for each in ends[_FINALISTS:]
        )
        return _by_cost([*polished, *others])

    def random_search(self) -> Floats:
        """The best of a few scattered points, when there is no time for more."""
        count = _MIN_MEMBERS * len(self.space.searched) or 1
        xs = self.space.filled(self._latin_hypercube(count, np.random.default_rng(self._seed)))
        best: Floats = xs[self._costs(xs, _SCREENING_RTOL).argmin()]
        return best

    def polish(self, starts: Sequence[Floats]) -> list[Candidate]:
        ends = self._local(LocalSearch.bounded, starts, self._problem, _POLISH, "polishing")
        return _by_cost([self._onto_bounds(each) for each in ends])

    @property
    def _problem(self) -> Problem:
        return self._evaluator.problem

    def _find_sizes(self) -> None:
        """A range that holds zero does not say how small a value may be, nor does a poor start.

        So such values are scanned down the decades, alone and together, for a better fit.
        """
        given = self.space.unscaled(self.space.start)
        own = [i for i, e in enumerate(self.free) if e.kind == "parameter" and e.low <= 0 <= e.high]
        tops = np.array([max(-e.low, e.high) for e in self.free])
        tops = np.where(np.isfinite(tops), tops, np.fmax(np.abs(given), 1))
        tops = np.where([e.high > 0 for e in self.free], tops, -tops)
        sizes, (cost,) = np.abs(given), self._costs(self.space.start, _SCREENING_RTOL)
        for moved in [*([each] for each in own), *([own] if own[1:] else [])]:
            points = np.tile(given, (len(DECADES), 1))
            points[:, moved] = DECADES[:, None] * tops[moved]
            costs = self._costs(self.space.scaled(points), _SCREENING_RTOL)
            if costs.min() < cost - 1:
                # On a plateau, its edge
                best = np.abs(points[np.argmax(costs < costs.min() + 1), moved])
                sizes[moved] = np.where(sizes[moved] > 0, np.minimum(sizes[moved], best), best)
        self.free = tuple(
            replace(each, size=float(sizes[i])) if i in own else each
            for i, each in enumerate(self.free)
        )
        self.space = SearchSpace(self.free)

    def _starts(self, part: Problem, count: int, generations: int, stream: int) -> list[Floats]:
        """Evolution finds the widest basins, and scattered starts the others. Noise stops a local
        search too soon for those."""
        evolved = count if part.is_stochastic else math.ceil(count / 4)
        populations = math.ceil(evolved / _STARTS_PER_POPULATION)
        searches = [partial(self._evolve, (stream, i), generations) for i in range(populations)]
        ranked = self._evaluator.run(searches, "searching", _SCREENING_RTOL, part, generations + 1)
        starts = [x for rank in zip(*ranked, strict=True) for x in rank][:evolved]
        generator = np.random.default_rng([self._seed, stream, populations])
        return [*starts, *self.space.filled(self._latin_hypercube(count - evolved, generator))]

    def _fit_from(self, starts: Sequence[Floats], part: Problem, stage: Stage) -> list[Candidate]:
        title = f"fitting {len(part.measurements)} of {len(self._problem.measurements)} values"
        title = "fitting the rhythms" if isinstance(part, RhythmFit) else title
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

    def _onto_bounds(self, end: Candidate) -> Candidate:
        """Least squares only creeps towards a bound, above all one of zero."""
        space = self.space
        for index in space.searched:
            bound = min(space.low[index], space.high[index], key=lambda b: abs(b - end.x[index]))
            if 0 < abs(bound - end.x[index]) < _NEAR_A_BOUND:
                x = np.where(np.arange(len(end.x)) == index, bound, end.x)
                if (cost := self._costs(x)[0]) <= end.cost + _SAME_COST:
                    end = Candidate(x, min(cost, end.cost))
        return end

    def _search_stochastic(self, count: int, generations: int) -> list[Candidate]:
        """Each round drops the worse half of the starts. In a test tube, the volume grows."""
        evaluator, space = self._evaluator, self.space
        part = RhythmFit(self._problem, self._cycles) if self._cycles else self._problem
        ends = [Estimate(x) for x in (space.start, *self._starts(part, count - 1, generations, 0))]
        if self._cycles:
            ends = self._descend(ends, part, "fitting the rhythms")[: math.ceil(count / 2)]
            ends = [Estimate(self._aliases(each.x)[0]) for each in ends]
            if self._problem.is_test_tube and self._problem.volume:
                # Phases count from here on, and they wander.
                evaluator.set_volume(2 * self._problem.volume)
        behind: list[Candidate] = []  # With what each had lost by, beyond the noise
        while True:
            volume = self._problem.volume
            best, *others = self._descend(
                ends, self._problem, f"fitting at {volume:g} µm³" if volume else "fitting"
            )
            shown = best.noise, best.variances, best.events
            larger = (
                aim.volume(self._problem, *shown, volumes.GROWTH) for aim in volumes.SEARCHING
            )
            evaluator.set_volume(max(filter(None, larger), default=None))
            if not others and self._problem.volume == volume:
                break
            for each in others[len(others) // 2 :]:
                gap = each.cost - best.cost - 2 * math.hypot(each.cost_error, best.cost_error)
                behind.append(Candidate(each.x, max(gap, 0.0) if math.isfinite(gap) else math.inf))
            ends = [best, *others[: len(others) // 2]]
            quieter = (volume or 1) / (self._problem.volume or 1)
            ends = [replace(e, radius=FIRST_RADIUS, noise=quieter * e.noise) for e in ends]
        # No fit may end worse than it began.
        xs = [best.x, space.start]
        costs = [
            finite_costs(evaluator.draws(space.unscaled(x), _RANKING_DRAWS)).mean() for x in xs
        ]
        first = Candidate(xs[int(np.argmin(costs))], min(costs))
        return [first, *(each._replace(cost=first.cost + each.cost) for each in behind)]

    def _descend(self, starts: Sequence[Estimate], part: Problem, title: str) -> list[Estimate]:
        evaluator, parts, ends = self._evaluator, [part], []
        patience = _ROUGH._replace(events=_ROUGH.events / len(starts)) if starts[1:] else _CAREFUL
        if len(starts) <= _FINALISTS and part.is_test_tube and part.volume:
            parts.append(part.at_volume(QUIETER * part.volume))
        with evaluator.objectives(parts, title, len(starts) * (patience.steps + 1)) as objectives:
            for start in starts:
                seed = self._seed, evaluator.evaluations
                ends.append(descend(self.space, start, patience, seed, *objectives))
        return sorted(ends, key=lambda each: each.cost)

    def _evolve(self, stream: tuple[int, int], generations: int, objective: Objective) -> Floats:
        """The last generation of a population, the best first. The first holds the given values."""
        space, size = self.space, len(self.space.searched)

        def costs(columns: Floats) -> Floats:
            found = objective.evaluate(space.unscaled(space.filled(columns.T)))
            return np.minimum(finite_costs(found), _FAILED_COST)

        generator = np.random.default_rng([self._seed, *stream])
        first = self._latin_hypercube(max(_MIN_MEMBERS, _MEMBERS_PER_UNKNOWN * size), generator)
        if stream[1] == 0:
            first[0] = np.clip(space.start[space.searched], 0, 1)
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
        return space.filled(last.population[np.argsort(last.population_energies, kind="stable")])

    def _aliases(self, x: Floats) -> list[Floats]:
        """An incubation sets a phase, and one that is off by whole periods fits nearly as well.

        So each is scanned over its range. These are the best combinations of their minima.
        """
        grid, combinations = np.linspace(0, 1, _SCAN_POINTS), [(0.0, x)]
        for index, each in enumerate(self._problem.free):
            if each.kind != "incubation":
                continue
            is_own = np.arange(len(x)) == index
            costs = self._costs(
                np.where(is_own, grid[:, None], combinations[0][1]), _SCREENING_RTOL
            )
            padded = np.pad(costs, 1, constant_values=math.inf)
            is_minimum = (costs < padded[:-2]) & (costs <= padded[2:])
            found = [
                (rise + costs[at] - costs.min(), np.where(is_own, grid[at], start))
                for rise, start in combinations
                for at in np.flatnonzero(is_minimum)
            ]
            combinations = sorted(found or combinations, key=lambda each: each[0])[: 1 + _MIN_KEPT]
        return [start for _, start in combinations]

    def _costs(self, xs: Floats, rtol: float = 0.0) -> Floats:
        points = self.space.unscaled(self.space.unsolved(xs))
        return finite_costs(self._evaluator.evaluate(points, rtol))

    def _latin_hypercube(self, count: int, generator: np.random.Generator) -> Floats:
        return qmc.LatinHypercube(len(self.space.searched), seed=generator).random(count)


def _early_problems(problem: Problem) -> list[Problem]:
    """A wrong period matters little over one cycle, so the early data have fewer local optima."""
    times = problem.measurements["time"].to_numpy()
    finite = times[np.isfinite(times)]
    cuts = [finite.min() + share * np.ptp(finite) for share in _HORIZONS] if len(finite) else []
    parts = (np.flatnonzero(times <= cut) for cut in cuts)
    enough = (rows for rows in parts if 2 * len(problem.free) <= len(rows) < len(finite))
    return [early for rows in enough if (early := problem.part(rows))]


def _better_half(ends: Sequence[Candidate]) -> list[Floats]:
    return [each.x for each in ends[: max(_MIN_KEPT, len(ends) // 2)]]


def _by_cost(candidates: Sequence[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda each: each.cost)
