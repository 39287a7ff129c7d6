"""The coordinates of a search: each quantity on its own scale, with its range from 0 to 1."""

import math
from collections.abc import Sequence

import numpy as np

from kaimodels.analysis.fit.problem import Free
from simulators.arrays import Floats, floats

# Where a bound is infinite, starts are drawn within this factor of the given value.
_OPEN_FACTOR = 100.0
_LARGEST_EXPONENT = 700.0


class Space:
    """A *place* is a point in these coordinates. Infinite bounds lie outside 0 to 1."""

    def __init__(self, free: Sequence[Free]) -> None:
        self.is_log = np.array([each.log for each in free], dtype=bool)
        self.is_solved = np.array([each.solved for each in free], dtype=bool)
        self.searched = np.flatnonzero(~self.is_solved)
        self._bounds = floats([[each.low, each.high] for each in free]).reshape(-1, 2).T
        boxes = floats([_box(each) for each in free]).reshape(-1, 2)
        self._origin, self.width = boxes[:, 0], boxes[:, 1] - boxes[:, 0]
        self.low, self.high = self.place(self._bounds)
        given = self.place(np.clip(floats([each.start for each in free]), *self._bounds))
        self.start = np.where(self.is_solved, math.nan, np.where(np.isfinite(given), given, 0.5))

    def place(self, points: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return (np.where(self.is_log, np.log(points), points) - self._origin) / self.width

    def point(self, places: Floats) -> Floats:
        scaled = self._origin + places * self.width
        values = np.where(self.is_log, np.exp(np.minimum(scaled, _LARGEST_EXPONENT)), scaled)
        low, high = self._bounds
        inside = np.clip(values, low, high)
        return np.where(places <= self.low, low, np.where(places >= self.high, high, inside))

    def steps(self, place: Floats, share: float) -> Floats:
        """Those that change each value by about this share of itself."""
        size = np.clip(np.abs(self._origin / self.width + place), 1e-3, 1)
        return np.minimum(share * np.where(self.is_log, 1 / self.width, size), 0.1)


def _box(free: Free) -> tuple[float, float]:
    low, high, start = free.low, free.high, free.start
    if free.log:
        low, high, start = (math.log(x) if x > 0 else -math.inf for x in (low, high, start))
    if not math.isfinite(start):
        start = 0.0
    start = min(max(start, low), high)
    reach = math.log(_OPEN_FACTOR) if free.log else 2 * abs(start) or 1.0
    return (low if low > -math.inf else start - reach, high if high < math.inf else start + reach)
