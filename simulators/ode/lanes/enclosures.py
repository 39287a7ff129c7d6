"""Interval arithmetic on vectors: what a formula can do within a step.

An operation is resolved if its argument moves by less than the distance over which the function
changes its shape. It can then hide nothing narrower, and its slope is close to that of its chord.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

from simulators.native import vectors
from simulators.native.vectors import Mask, Real, Vector, is_number, maximum, minimum, where
from simulators.ode import memory as codes

_TINY = 1e-300
# The end of a wide interval that lies near zero is known only to the rounding of its radius.
_OUTWARD = 1 + 2.0**-46


def _times(a: Real, b: Real) -> Real:
    return 0 if is_number(a, 0) or is_number(b, 0) else a * b


def _where(holds: Mask, a: Real, b: Real) -> Real:
    return 0 if is_number(a, 0) and is_number(b, 0) else where(holds, a, b)


class Ball:
    """An interval, by its centre and radius. Unlike two ends, those pass a NaN on."""

    def __init__(self, centre: Any = 0, radius: Any = 0) -> None:
        self.centre, self.radius = centre, radius

    @classmethod
    def around(cls, points: Sequence[Vector]) -> "Ball":
        low, high = reduce(minimum, points), reduce(maximum, points)
        return cls((low + high) * 0.5, (high - low) * 0.5)

    @cached_property
    def low(self) -> Any:
        return self.centre - self.radius * _OUTWARD

    @cached_property
    def high(self) -> Any:
        return self.centre + self.radius * _OUTWARD

    @cached_property
    def size(self) -> Any:
        return abs(self.centre) + self.radius * _OUTWARD

    def __add__(self, other: "Ball") -> "Ball":
        return Ball(self.centre + other.centre, self.radius + other.radius)

    def __sub__(self, other: "Ball") -> "Ball":
        return Ball(self.centre - other.centre, self.radius + other.radius)

    def __mul__(self, other: "Ball") -> "Ball":
        radius = _times(self.radius, other.size) + _times(abs(self.centre), other.radius)
        return Ball(_times(self.centre, other.centre), radius)

    def where(self, holds: Mask, other: "Ball") -> "Ball":
        return Ball(
            _where(holds, self.centre, other.centre), _where(holds, self.radius, other.radius)
        )


class Enclosure:
    """A node's values over a step, and its slopes, per step.

    `hidden` bounds what operations that are not resolved can add to it.
    """

    def __init__(self, value: Ball, slope: Ball | None = None, hidden: Real = 0) -> None:
        self.value, self.slope, self.hidden = value, slope or Ball(), hidden

    @classmethod
    def of_curve(cls, start: Vector, points: Sequence[Vector], lowest: Vector) -> "Enclosure":
        """Of an input. A Bézier curve lies among its points, which are given from the start."""
        own = [start.like(0), *points]
        values = Ball.around([maximum(lowest, start + each) for each in own])
        return cls(values, Ball.around([(b - a) * len(points) for a, b in pairwise(own)]))

    def __add__(self, other: "Enclosure") -> "Enclosure":
        return Enclosure(
            self.value + other.value, self.slope + other.slope, self.hidden + other.hidden
        )

    def __sub__(self, other: "Enclosure") -> "Enclosure":
        return Enclosure(
            self.value - other.value, self.slope - other.slope, self.hidden + other.hidden
        )

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        value = self.value * other.value
        if other is self:
            nearest, furthest = self._distance, self.value.size
            value = Ball.around([nearest * nearest, furthest * furthest])
        hidden = _times(self.hidden, other.value.size) + _times(other.hidden, self.value.size)
        return Enclosure(value, self.slope * other.value + self.value * other.slope, hidden)

    def __truediv__(self, other: "Enclosure") -> "Enclosure":
        return self * other._reciprocal

    def where(self, holds: Mask, other: "Enclosure") -> "Enclosure":
        value, slope = self.value.where(holds, other.value), self.slope.where(holds, other.slope)
        return Enclosure(value, slope, _where(holds, self.hidden, other.hidden))

    def through(self, code: int, function: Callable[[Vector], Vector], y: Real = -1) -> "Enclosure":
        """Of a function of this. `y` is the exponent of a power."""
        first, last, width = self.value.low, self.value.high, self.value.radius * 2
        if is_number(self.value.radius, 0):
            return Enclosure(Ball(function(first)))
        y, zero = first.like(y), first.like(0)
        # Bounds may overshoot the function's domain where its argument does not.
        if code in (codes.LOG, codes.POWER):
            is_whole = (vectors.floor(y) == y) if code == codes.POWER else zero > 0
            first = where(is_whole, first, maximum(first, minimum(last, 0)))
        p, q = function(first), function(last)
        chord = q - p
        value = Ball((p + q) * 0.5, abs(chord) * 0.5)
        if code == codes.POWER:
            at_zero = where(y > 0, 0, math.nan)
            value = Ball.around([p, q, at_zero]).where((first < 0) & (last > 0), value)
        bend = width / (self._bending_distance(code, y) + _TINY)
        # How far the slope can be from that of the chord, times the width
        spread = abs(chord) * bend * (bend * (1 / 12) + 0.5)
        if code in (codes.SIN, codes.COS):
            spread = width * width * 0.5
            value = Ball(value.centre, value.radius + spread * 0.25).where(bend <= 2, Ball(0, 1))
        inverse = 1 / (width + _TINY)
        slope = self.slope * Ball(chord * inverse, where(bend <= 1, spread * inverse, math.nan))
        share = 0 if is_number(self.hidden, 0) else minimum(inverse * self.hidden, 1)
        return Enclosure(value, slope, where(bend <= 1, share, 1) * value.radius * 2)

    @cached_property
    def _distance(self) -> Vector:
        """From zero."""
        return maximum(
            self.value.centre.like(0), abs(self.value.centre) - self.value.radius * _OUTWARD
        )

    @cached_property
    def _reciprocal(self) -> "Enclosure":
        return self.through(codes.POWER, lambda x: 1 / x)

    def _bending_distance(self, code: int, y: Vector) -> Real:
        """Over this, the logarithm of the function's slope changes by 1 at most."""
        if code == codes.POWER:
            return self._distance / maximum(abs(y - 1), 2)
        if code == codes.LOG:
            return self._distance * 0.5
        if code <= codes.SINH:
            return 0.5 if code == codes.TANH else 1
        if code <= codes.ASINH:
            return maximum(self._distance, 1) * 0.5
        return maximum(maximum(1 - self.value.size, self.value.low - 1), 0) * 0.5
