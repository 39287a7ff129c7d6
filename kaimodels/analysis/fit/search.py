"""The global search: local searches from scattered starts, and from differential evolution."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from kaimodels.analysis.fit.descent import Descent, Effort, Found
from kaimodels.analysis.fit.plan import Plan
from kaimodels.analysis.fit.problem import Problem
from kaimodels.analysis.fit.scoring import Ask, Scorer, finite_costs
from kaimodels.analysis.fit.space import Space
from kaimodels.simulation.settings import DEFAULT_RTOL
from simulators.arrays import Floats

_EVOLVING_RTOL = 1e-4
_EARLY, ROAMING = Effort(1e-6, 1e-3, 15), Effort(1e-6, 1e-4, 80)
_POLISHING = Effort(DEFAULT_RTOL, 1e-7, 40)
_NOISY = Effort(DEFAULT_RTOL, 1e-3, 12)
_MEMBERS_EACH, _FEWEST_MEMBERS = 6, 16
# One population soon settles on one valley, so several small ones beat one large one.
_STARTS_FROM_A_POPULATION = 10
_STARTS_EACH, _NOISY_STARTS, _GENERATIONS = 8, 4, 20
_HORIZONS = (1 / 3, 2 / 3)
_FEWEST_KEPT, _FINALISTS = 8, 2
_SCAN_POINTS = 41
_CHOOSING_DRAWS = (1, 2, 3)
FIRST_UNUSED_DRAW = 4
_FAILED = 1e150


def start_count(problem: Problem, plan: Plan) -> int:
    if plan.starts is not None:
        return plan.starts
    searched = sum(not each.solved for each in problem.free)
    return _NOISY_STARTS if problem.is_stochastic else _STARTS_EACH * max(1, searched)


def search(scorer: Scorer, plan: Plan, seed: int) -> list[Found]:
    """Where the starts ended, the best first. The worse half is dropped after each early stage."""
    problem = scorer.problem
    space, count = Space(problem.free), start_count(problem, plan)
    cost = finite_costs(scorer.evaluate(space.point(space.start)))[0]
    if not len(space.searched):
        return [Found(space.start, cost)]
    generations = _GENERATIONS if plan.generations is None else plan.generations
    # Evolution finds the widest valleys, and scattered starts the others. Noise stops a local
    # search too soon for those.
    evolved = count - 1 if problem.is_stochastic else math.ceil((count - 1) / 4)
    populations = math.ceil(evolved / _STARTS_FROM_A_POPULATION)
    evolving = [
        partial(_evolve, problem, space, generations, np.random.default_rng([seed, index]), index)
        for index in range(populations)
    ]
    ranked = scorer.together(evolving, "searching", generations + 1)
    starts = [place for rank in zip(*ranked, strict=True) for place in rank][:evolved]
    if problem.is_stochastic:
        return _best_when_redrawn(scorer, space, [space.start, *starts])
    generator = np.random.default_rng([seed, populations])
    starts += list(_places(space, _scattered(space, count - 1 - evolved, generator)))
    for early in _beginnings(problem):
        ends = _roamed(scorer, early, space, starts, _EARLY)
        starts = [each.place for each in ends[: max(_FEWEST_KEPT, len(ends) // 2)]]
    ends = _roamed(scorer, problem, space, [space.start, *starts], ROAMING)
    if count > 1 and (aliases := _other_cycles(scorer, space, ends[0].place)):
        ends = _in_order([*ends, *_roamed(scorer, problem, space, aliases, ROAMING)])
    return _in_order([*polished(scorer, space, ends[:_FINALISTS]), *ends[_FINALISTS:]])


def glance(scorer: Scorer, seed: int) -> Found:
    """The best of a few scattered places, when there is no time for more."""
    space = Space(scorer.problem.free)
    count = _FEWEST_MEMBERS * len(space.searched) or 1
    places = _places(space, _scattered(space, count, np.random.default_rng(seed)))
    costs = finite_costs(scorer.evaluate(space.point(places), _EVOLVING_RTOL))
    return Found(places[costs.argmin()], costs.min())


def polished(scorer: Scorer, space: Space, ends: Sequence[Found]) -> list[Found]:
    def polish(place: Floats, ask: Ask) -> Found:
        return Descent(ask, scorer.problem, space, place, _POLISHING).settling()

    return scorer.together([partial(polish, each.place) for each in ends], "polishing")


def _evolve(
    problem: Problem,
    space: Space,
    generations: int,
    generator: np.random.Generator,
    index: int,
    ask: Ask,
) -> Floats:
    """The last population, the best first. The first population holds the given values."""
    size = len(space.searched)

    def costs(columns: Floats) -> Floats:
        found = ask(problem, space.point(_places(space, columns.T)), _EVOLVING_RTOL)
        return np.minimum(finite_costs(found), _FAILED)

    first = _scattered(space, max(_FEWEST_MEMBERS, _MEMBERS_EACH * size), generator)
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
    return _places(space, last.population[np.argsort(last.population_energies, kind="stable")])


def _scattered(space: Space, count: int, generator: np.random.Generator) -> Floats:
    return qmc.LatinHypercube(len(space.searched), seed=generator).random(count)


def _places(space: Space, members: Floats) -> Floats:
    whole = np.tile(space.start, (len(members), 1))
    whole[:, space.searched] = members
    return whole


def _beginnings(problem: Problem) -> list[Problem]:
    """A wrong period matters little over one cycle, so the early data have fewer local optima."""
    times = problem.measurements["time"].to_numpy()
    times = times[np.isfinite(times)]
    cuts = [times.min() + share * np.ptp(times) for share in _HORIZONS] if len(times) else []
    enough = [cut for cut in cuts if 2 * len(problem.free) <= (times <= cut).sum() < len(times)]
    return [early for cut in enough if (early := problem.until(cut))]


def _other_cycles(scorer: Scorer, space: Space, place: Floats) -> list[Floats]:
    """An incubation that is off by whole periods fits nearly as well, and no descent leaves it.

    So each is scanned over its range, and the most promising mixtures of their dips are starts.
    """
    grid, mixtures = np.linspace(0, 1, _SCAN_POINTS), [(0.0, place)]
    for index, each in enumerate(scorer.problem.free):
        if each.kind != "incubation":
            continue
        is_own = np.arange(len(place)) == index
        line = np.where(is_own, grid[:, None], np.where(space.is_solved, math.nan, place))
        costs = finite_costs(scorer.evaluate(space.point(line), _EVOLVING_RTOL))
        padded = np.pad(costs, 1, constant_values=math.inf)
        is_dip = (costs < padded[:-2]) & (costs <= padded[2:])
        dips = np.flatnonzero(is_dip & (np.abs(grid - place[index]) > grid[1]))
        mixtures += [
            (rise + costs[dip] - costs.min(), np.where(is_own, grid[dip], mixture))
            for rise, mixture in mixtures
            for dip in dips
        ]
        mixtures = sorted(mixtures, key=lambda each: each[0])[: 1 + _FEWEST_KEPT]
    return [mixture for _, mixture in mixtures[1:]]


def _roamed(
    scorer: Scorer, part: Problem, space: Space, starts: Sequence[Floats], effort: Effort
) -> list[Found]:
    def descend(place: Floats, ask: Ask) -> Found:
        return Descent(ask, part, space, place, effort).roaming()

    title = f"fitting {len(part.measurements)} of {len(scorer.problem.measurements)} values"
    return _in_order(scorer.together([partial(descend, each) for each in starts], title))


def _best_when_redrawn(scorer: Scorer, space: Space, starts: Sequence[Floats]) -> list[Found]:
    """An end may owe its score to the random numbers of the search, so others judge it."""

    def descend(place: Floats, ask: Ask) -> Found:
        return Descent(ask, scorer.problem, space, place, _NOISY).settling()

    ends = scorer.together([partial(descend, each) for each in starts], "descending")
    places = np.where(space.is_solved, math.nan, [each.place for each in ends])
    redrawn = scorer.draws(space.point(places), _CHOOSING_DRAWS)
    costs = np.mean([finite_costs(each) for each in redrawn], axis=0)
    return _in_order([Found(end.place, cost) for end, cost in zip(ends, costs, strict=True)])


def _in_order(ends: Sequence[Found]) -> list[Found]:
    return sorted(ends, key=lambda each: each.cost)
