"""An interval for each free quantity, by profile likelihood or from the curvature."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from kaimodels.analysis.fit.curvature import standard_errors
from kaimodels.analysis.fit.descent import Descent, Effort, Found
from kaimodels.analysis.fit.firmness import Firmness
from kaimodels.analysis.fit.problem import Evaluation, Problem
from kaimodels.analysis.fit.scoring import Ask, Scorer, finite_costs
from kaimodels.analysis.fit.search import ROAMING
from kaimodels.analysis.fit.space import Space
from simulators.arrays import Floats

LEVEL = 0.95
_LONGEST_STEP, _MOST_STEPS = 0.2, 30
# An end is interpolated once a step passes it by no more than this, in the root of the cost.
_OVERSHOOT = 1.2
_SHORTEST_STEP = 0.01
"""As a share of the way so far. If even this passes the end, the profile has a cliff."""


@dataclass(frozen=True)
class Intervals:
    low: Floats
    high: Floats
    is_determined: Floats
    lowest: Floats | None = None
    """A point that a profile found to be clearly better than the optimum."""


def inflation(measurements: pd.DataFrame, residuals: Floats) -> float:
    """How many measurements are worth one that is independent.

    A model that misses the data leaves runs of residuals of one sign. With a correlation r between
    neighbours in time, the variance of a mean grows by (1 + r) / (1 − r).
    """
    table = measurements.assign(residual=residuals).sort_values("time", kind="stable")
    previous = table.groupby(["experiment", "series"])["residual"].shift()
    pairs, total = previous.count(), (table["residual"] ** 2).mean()
    if not (pairs and total > 0):
        return 1.0
    correlation = min((previous * table["residual"]).mean() / total, 1 - 2 / (len(table) + 1))
    is_significant = correlation * math.sqrt(pairs) > stats.norm.ppf(LEVEL)
    return float((1 + correlation) / (1 - correlation)) if is_significant else 1.0


def intervals(
    scorer: Scorer, point: Floats, ends: Sequence[Floats], method: str, widening: float
) -> Intervals:
    """`ends` are the points that other starts reached. Those that fit as well lie inside."""
    problem = scorer.problem
    space = Space([replace(each, start=x) for each, x in zip(problem.free, point, strict=True)])
    place, freedom = space.place(point), problem.degrees_of_freedom
    if freedom < 1:
        return Intervals(space.point(space.low), space.point(space.high), np.zeros(len(point)))
    quantile = float(stats.t.ppf((1 + LEVEL) / 2, min(freedom, 1e9)))
    rise = _allowed_rise(len(problem.measurements), freedom, quantile**2 * widening)
    plain_rise = _allowed_rise(len(problem.measurements), freedom, quantile**2)
    priors = Firmness(problem, space, place, rise / plain_rise)
    errors = standard_errors(scorer, space, place, widening * priors.information())
    reach = quantile * math.sqrt(widening) * errors
    exact = problem.exact_intervals(point, LEVEL)
    wanted = [index for index, each in enumerate(problem.free) if each.name not in exact]

    others = np.vstack([point, *ends])
    scored = scorer.evaluate(np.where(space.is_solved, math.nan, others), ROAMING.rtol)
    costs = finite_costs(priors.added_to(scored))
    inside = [Found(place, costs[0])] + [
        Found(space.place(each), cost)
        for each, cost in zip(scored.points[1:], costs[1:], strict=True)
        if cost <= costs[0] + rise
    ]
    places, lowest = [each.place for each in inside], None
    if method == "profile":
        profile = _Profile(problem, space, inside, rise, reach, priors)
        walks = [partial(profile.walk, index, sign) for index in wanted for sign in (-1, 1)]
        walked = scorer.together(walks, "profiling")
        places += [each.place for walk in walked for each in walk]
        best = min((each for walk in (inside, *walked) for each in walk), key=lambda x: x.cost)
        lowest = space.point(best.place) if best.cost < costs[0] - rise / 10 else None
    else:
        places += [place - reach, place + reach]
    low, high = np.min(places, axis=0), np.max(places, axis=0)
    # A profile along a ridge may end only because another quantity has met its bound.
    is_ridge = (reach > 1) & np.isfinite(space.high - space.low)
    is_determined = (low > space.low) & (high < space.high) & ~is_ridge
    low, high = space.point(low), space.point(high)
    for index, each in enumerate(problem.free):
        if each.name in exact:
            (low[index], high[index]), is_determined[index] = exact[each.name], True
    return Intervals(low, high, is_determined, lowest)


def _allowed_rise(count: int, freedom: float, squared_quantile: float) -> float:
    """Of the cost. With an estimated sigma this is the F test, exact for a linear model."""
    if math.isinf(freedom):
        return squared_quantile / 2
    return count / 2 * math.log1p(squared_quantile / freedom)


@dataclass(frozen=True)
class _Profile:
    problem: Problem
    space: Space
    inside: Sequence[Found]
    """The optimum, and other ends within `rise` of it."""
    rise: float
    reach: Floats
    """Where the curvature expects each end."""
    priors: Firmness

    def walk(self, index: int, sign: int, ask: Ask) -> list[Found]:
        """Move one quantity outwards, refitting the others, until the cost has risen enough.

        Returns the places that lie inside, the end last. A long step can lose the valley, so only
        a short one is believed when it comes out too high.
        """

        def ask_firmly(problem: Problem, points: Floats, rtol: float) -> Evaluation:
            return self.priors.added_to(ask(problem, points, rtol))

        origin = self.inside[0].place[index]
        bound = (self.space.high if sign > 0 else self.space.low)[index]
        here = max(self.inside, key=lambda each: sign * each.place[index])
        path, drift = [here], np.zeros(len(here.place))
        longest = _LONGEST_STEP if math.isfinite(bound) else math.inf
        step = min(1.05 * self.reach[index], _LONGEST_STEP)
        # Cost is about n/2 times the log of the sum of squares; this resolves 1% of the rise.
        gain = min(0.02 * self.rise / len(self.problem.measurements), 1e-3)
        effort = Effort(ROAMING.rtol, gain, 25)
        for _ in range(_MOST_STEPS):
            if (left := abs(bound - here.place[index])) == 0:
                return path
            step = min(step, left, longest)
            guess = here.place + step * drift
            guess[index] = bound if step == left else here.place[index] + sign * step
            there = Descent(ask_firmly, self.problem, self.space, guess, effort, index).settling()
            before, after = self._height(here), self._height(there)
            if after <= 1:
                drift, here = (there.place - here.place) / step, there
                path.append(here)
                to_go = (1.05 - after) / (after - before) if after > before else math.inf
                step *= min(to_go, 2.5)
                continue
            share = (1 - before) / (after - before)
            if after <= _OVERSHOOT or step <= _SHORTEST_STEP * abs(here.place[index] - origin):
                return [*path, self._moved(here, index, here.place[index] + sign * share * step)]
            step *= min(max(1.05 * share, 0.2), 0.7)
        # It could not tell, unless every step failed and so the end is where it began.
        return [*path, self._moved(here, index, bound)] if len(path) > 1 else path

    def _height(self, found: Found) -> float:
        """1 at the end of the interval, and linear in the distance if the cost is a parabola."""
        return math.sqrt(max(found.cost - self.inside[0].cost, 0) / self.rise)

    def _moved(self, found: Found, index: int, to: float) -> Found:
        place = found.place.copy()
        place[index] = to
        return Found(place, self.inside[0].cost + self.rise)
