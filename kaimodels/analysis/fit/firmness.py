"""What priors say about the intervals. Correlated residuals weaken the data, but not a prior."""

from dataclasses import dataclass, replace

import numpy as np

from kaimodels.analysis.fit.problem import Evaluation, Problem
from kaimodels.analysis.fit.space import Space
from simulators.arrays import Floats

_STEP = 1e-6
# About where a 95% interval ends: a prior with a corner has no curvature to take nearer than that.
_RISE_AT_THE_END = 2.0


@dataclass(frozen=True)
class Firmness:
    """The priors' cost above their tangent at the optimum, which more weight does not move."""

    problem: Problem
    space: Space
    place: Floats
    weight: float
    """The factor by which the cost may rise further, for correlated residuals."""

    def added_to(self, found: Evaluation) -> Evaluation:
        """With the priors' share of the cost raised by as much as the limit on the cost is."""
        if self.weight == 1 or self.problem.log_priors(found.points) is None:
            return found
        rises = self._rises(self.space.place(found.points)).sum(axis=1)
        return replace(found, cost=found.cost + (self.weight - 1) * rises)

    def information(self) -> Floats:
        """Of each prior: the curvature of the parabola that ends where it does, on either side."""
        distances = np.geomspace(_STEP, 1, 100)[:, None]
        ends = []
        for sign in (1, -1):
            places = np.clip(self.place + sign * distances, self.space.low, self.space.high)
            rises = self._rises(places)
            first = np.argmax(rises >= _RISE_AT_THE_END, axis=0), np.arange(len(self.place))
            with np.errstate(all="ignore"):
                curvature = 2 * rises[first] / (places[first] - self.place) ** 2
            ends.append(np.where(rises[first] >= _RISE_AT_THE_END, curvature, np.nan))
        mean: Floats = np.nansum(ends, axis=0) / np.maximum(np.isfinite(ends).sum(axis=0), 1)
        return mean

    def _rises(self, places: Floats) -> Floats:
        """A heavy tail falls below the tangent, and adds nothing there."""
        space = self.space
        near = np.clip(self.place + _STEP * np.array([[0], [1], [-1]]), space.low, space.high)
        with np.errstate(all="ignore"):
            densities = self.problem.log_priors(space.point(np.vstack([near, places])))
            if densities is None:
                return np.zeros(places.shape)
            slopes = (densities[1] - densities[2]) / (near[1] - near[2])
            rises = densities[0] + slopes * (places - self.place) - densities[3:]
        return np.where(np.isfinite(rises), np.maximum(rises, 0), 0.0)
