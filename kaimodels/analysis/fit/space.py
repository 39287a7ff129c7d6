"""The coordinates of a search, whose steps neither a unit nor a generous range changes."""

import math
from collections.abc import Sequence

import numpy as np

from kaimodels.analysis.fit.problem import Free
from simulators.arrays import Floats, floats

# Where a bound is infinite, starts are drawn within this factor of the given value.
_OPEN_FACTOR, _OPEN_FACTOR_IF_SIGNED = 100.0, 4.0
# A range from zero is logarithmic down to this share of the given value, or lacking one, of itself.
_KNEE_OF_VALUE, _KNEE_OF_RANGE = 1e-2, 1e-4
_LARGEST_EXPONENT = 700.0


class SearchSpace:
    """Each range is 0 to 1 in these coordinates, `x`. Infinite bounds lie beyond.

    A range above zero is on a log scale. One that holds zero is on an asinh scale, which is linear
    below a knee and logarithmic above it. An incubation is linear.
    """

    def __init__(self, free: Sequence[Free]) -> None:
        self.is_solved = np.array([each.solved for each in free], dtype=bool)
        self.searched = np.flatnonzero(~self.is_solved)
        self._is_linear = np.array([each.kind == "incubation" for each in free], dtype=bool)
        self._bounds = low, high = floats([[e.low, e.high] for e in free]).reshape(-1, 2).T
        self.is_log = (low > 0) & ~self._is_linear
        self._knees = floats(list(map(_knee, free)))
        given = np.clip(floats([each.start for each in free]), low, high)
        centre = self._raw(
            np.where(np.isfinite(given), given, np.clip(1.0 * (low >= 0), low, high))
        )
        reach = np.log(np.where(low < 0, _OPEN_FACTOR_IF_SIGNED, _OPEN_FACTOR))
        self._origin = np.where(np.isfinite(low), self._raw(low), centre - reach)
        self.width = np.where(np.isfinite(high), self._raw(high), centre + reach) - self._origin
        self.low, self.high = self.scaled(low), self.scaled(high)
        start = np.where(np.isfinite(given), self.scaled(given), 0.5)
        self.start = self.unsolved(start)

    def scaled(self, points: Floats) -> Floats:
        return (self._raw(points) - self._origin) / self.width

    def unscaled(self, x: Floats) -> Floats:
        raw = self._origin + x * self.width
        safe = np.clip(raw, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        with np.errstate(over="ignore"):
            curved = np.where(self.is_log, np.exp(safe), self._knees * np.sinh(safe))
        low, high = self._bounds
        inside = np.clip(np.where(self._is_linear, raw, curved), low, high)
        return np.where(x <= self.low, low, np.where(x >= self.high, high, inside))

    def unsolved(self, points: Floats) -> Floats:
        """With NaN for what has a closed form, which asks for its best value. Also for an `x`."""
        return np.where(self.is_solved, math.nan, points)

    def filled(self, searched: Floats) -> Floats:
        """Rows of `x`, from rows of its searched part."""
        xs = np.tile(self.start, (len(searched), 1))
        xs[:, self.searched] = searched
        return xs

    def slopes(self, x: Floats) -> Floats:
        """Of each value by its coordinate."""
        values = self.unscaled(x)
        curved = np.where(self.is_log, values, np.hypot(values, self._knees))
        return self.width * np.where(self._is_linear, 1.0, curved)

    def steps(self, x: Floats, share: float) -> Floats:
        """For finite differences: those that change each value by about this share of itself."""
        size = np.clip(np.abs(self._origin / self.width + x), 1e-3, 1)
        return np.minimum(share * np.where(self._is_linear, size, 1 / self.width), 0.1)

    def _raw(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            curved = np.where(self.is_log, np.log(points), np.arcsinh(points / self._knees))
        return np.where(self._is_linear, points, curved)


def _knee(free: Free) -> float:
    largest = max(abs(free.low), abs(free.high))
    given = abs(float(np.nan_to_num(free.start)))
    if not (size := min(max(given, free.size) if free.solved else free.size or given, largest)):
        return _KNEE_OF_RANGE * largest if math.isfinite(largest) else 1.0
    return size if free.low < 0 < free.high or free.solved else _KNEE_OF_VALUE * size
