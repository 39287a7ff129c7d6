"""Profile likelihoods: the best cost that is left, as one unknown moves away from its optimum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from kaimodels.analysis.fit.evaluator import Evaluator, Objective
from kaimodels.analysis.fit.local import Candidate, LocalSearch, Stage
from kaimodels.analysis.fit.problem import Evaluation, Problem
from kaimodels.analysis.fit.space import SearchSpace
from simulators.arrays import Floats

_PASSES, _WELL_INSIDE = 3, 0.95
_MAX_STEP, _MAX_STEPS = 0.2, 30
# An end is interpolated between points that lie within these, as roots of its cost.
_OVERSHOOT, _HALFWAY = 1.2, 0.45
_MIN_STEP = 0.01
"""As a share of the way so far. If even this passes the end, the profile has a jump."""
_PRIOR_STEP = 1e-6
# About where a 95% interval ends: a prior with a corner has no curvature to take nearer than that.
_RISE_AT_THE_END = 2.0


@dataclass(frozen=True)
class PriorPenalty:
    """Correlated residuals weaken the data but not a prior, so priors gain weight to make up.

    The penalty is their cost above its tangent at the optimum `x`, which leaves that in place.
    """

    problem: Problem
    space: SearchSpace
    x: Floats
    weight: float = 1.0
    """The factor by which correlated residuals raise the threshold."""

    def added_to(self, found: Evaluation) -> Evaluation:
        if self.weight == 1 or self.problem.log_priors(found.points) is None:
            return found
        rises = self._rises(self.space.scaled(found.points)).sum(axis=1)
        return replace(found, cost=found.cost + (self.weight - 1) * rises)

    def information(self) -> Floats:
        """Of each prior: the curvature of the parabola that ends where it does, on either side."""
        distances = np.geomspace(_PRIOR_STEP, 1, 100)[:, None]
        ends = []
        for sign in (1, -1):
            xs = np.clip(self.x + sign * distances, self.space.low, self.space.high)
            rises = self._rises(xs)
            first = np.argmax(rises >= _RISE_AT_THE_END, axis=0), np.arange(len(self.x))
            with np.errstate(all="ignore"):
                curvature = 2 * rises[first] / (xs[first] - self.x) ** 2
            ends.append(np.where(rises[first] >= _RISE_AT_THE_END, curvature, np.nan))
        mean: Floats = np.nansum(ends, axis=0) / np.maximum(np.isfinite(ends).sum(axis=0), 1)
        return mean

    def _rises(self, xs: Floats) -> Floats:
        """A heavy tail falls below the tangent, and adds nothing there."""
        space = self.space
        near = np.clip(self.x + _PRIOR_STEP * np.array([[0], [1], [-1]]), space.low, space.high)
        with np.errstate(all="ignore"):
            densities = self.problem.log_priors(space.unscaled(np.vstack([near, xs])))
            if densities is None:
                return np.zeros(xs.shape)
            gradient = (densities[1] - densities[2]) / (near[1] - near[2])
            rises = densities[0] + gradient * (xs - self.x) - densities[3:]
        return np.where(np.isfinite(rises), np.maximum(rises, 0), 0.0)


@dataclass(frozen=True)
class Profiles:
    space: SearchSpace
    best: Candidate
    thresholds: Floats
    half_widths: Floats
    """As the Fisher information predicts them."""
    priors: PriorPenalty

    def trace(
        self, evaluator: Evaluator, wanted: Sequence[int], others: Sequence[Candidate], rtol: float
    ) -> tuple[Floats, dict[int, list[Candidate]]]:
        """The lower and upper ends of these quantities, and the points on each one's profile.

        A walk follows one valley. So where one of the `others`, or a point of another's profile,
        fits well enough and lies beyond its end, it goes on from there.
        """
        ends, paths = np.array([self.best.x] * 2), {index: [self.best] for index in wanted}
        sides = [(index, sign) for index in wanted for sign in (-1, 1)]
        starts = dict.fromkeys(sides, self.best)
        for _ in range(_PASSES):
            walks = [partial(self._walk, *side, start) for side, start in starts.items()]
            found = evaluator.run(walks, "profiling", rtol)
            for (index, sign), (end, path) in zip(starts, found, strict=True):
                ends[int(sign > 0), index] = end
                paths[index] += path
            known, starts = [*others, *chain(*paths.values())], {}
            for index, sign in sides:
                limit = self.best.cost + _WELL_INSIDE * self.thresholds[index]
                inside = (each for each in known if each.cost <= limit)
                outermost = max(inside, key=lambda each: sign * each.x[index])
                if sign * (outermost.x[index] - ends[int(sign > 0), index]) > 0:
                    starts[index, sign] = outermost
                    ends[int(sign > 0), index] = outermost.x[index]
                    paths[index].append(outermost)
            if not starts:
                break
        return ends, paths

    def _walk(
        self, index: int, sign: int, here: Candidate, objective: Objective
    ) -> tuple[float, list[Candidate]]:
        """Move one quantity outwards, refitting the others, until the cost passes the threshold.

        Returns the end, and the points on the way. A long step can lose the valley, so only a
        short one is believed when it comes out too high.
        """
        penalised = objective._replace(
            evaluate=lambda points: self.priors.added_to(objective.evaluate(points))
        )
        best, threshold = self.best, self.thresholds[index]

        def height(candidate: Candidate) -> float:
            """1 at the interval's end, and linear in the distance if the cost is a parabola."""
            return math.sqrt(max(candidate.cost - best.cost, 0) / threshold)

        bound = (self.space.high if sign > 0 else self.space.low)[index]
        path, tangent = list[Candidate](), np.zeros(len(here.x))
        longest = _MAX_STEP if math.isfinite(bound) else math.inf
        # Halfway, so that the profile has a shape to draw
        step = min(0.55 * self.half_widths[index], _MAX_STEP)
        # Cost is about n/2 times the log of the sum of squares; this resolves 1% of the threshold.
        ftol = min(0.02 * threshold / len(objective.problem.measurements), 1e-3)
        stage = Stage(objective.rtol, ftol, 25)
        for _ in range(_MAX_STEPS):
            if (left := abs(bound - here.x[index])) == 0:
                return bound, path
            step = min(step, left, longest)
            guess = here.x + step * tangent
            guess[index] = bound if step == left else here.x[index] + sign * step
            there = LocalSearch(penalised, self.space, guess, stage, index).bounded()
            before, after = height(here), height(there)
            if after <= 1:
                tangent, here = (there.x - here.x) / step, there
                path.append(here)
                to_go = (1.02 - after) / (after - before) if after > before else math.inf
                step *= min(to_go, 2.5)
                continue
            share = (1 - before) / (after - before)
            if (after <= _OVERSHOOT and before >= _HALFWAY) or step <= _MIN_STEP * abs(
                here.x[index] - best.x[index]
            ):
                if math.isfinite(after):
                    path.append(
                        Candidate(here.x + share * (there.x - here.x), best.cost + threshold)
                    )
                return here.x[index] + sign * share * step, path
            step *= min(max(1.05 * share, 0.2), 0.7)
        # No end was found, unless every step failed and so the end is where it began.
        return bound if path else here.x[index], path
