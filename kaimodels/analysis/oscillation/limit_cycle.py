"""The period of a densely sampled path of ODEs, from the returns of its whole state.

A deterministic system that returns to a state repeats itself for ever, whatever its wave form is.
So the only tolerances here are those of the solution itself.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from kaimodels.simulation.settings import Settings
from simulators.arrays import Floats

RTOL = 1e-10
# Local errors add up over the hundreds of steps in a cycle. As a share of an amount:
ERROR = 100 * RTOL
# A change of so many times that error is real.
CLEAR = 10
# A return has to be this close, as a share of each species' range; the period is about as exact.
RETURN = 1e-6
# An approach from alternate sides returns after two turns before it does after one. So turns count
# as one and the same well before they meet `RETURN`, and only a wider split is a doubled period.
_SAME_TURN = RETURN**0.5
_MOST_TRIALS = 32
_STRONG_HARMONIC = 0.01


def precise(settings: Settings, rtol: float = RTOL) -> Settings:
    """With looser tolerances, the solver's error could pass for damping, or hide a motion."""
    return replace(settings, rtol=min(settings.rtol, rtol), atol=None)


@dataclass(frozen=True)
class Motion:
    """What each coordinate does in the later half of a path."""

    points: Floats
    ranges: Floats
    errors: Floats
    reversals: Floats
    """How far it goes both up and down. A counter, which only grows, has none and cannot return."""

    @classmethod
    def of(cls, path: Floats, peaks: Floats) -> "Motion":
        """`path` is coordinates by even samples, and `peaks` the largest that each has been."""
        late = path[:, path.shape[1] // 2 :]
        falls = (np.maximum.accumulate(late, axis=1) - late).max(axis=1)
        rises = (late - np.minimum.accumulate(late, axis=1)).max(axis=1)
        # What is left of a species that has vanished is all error.
        floor = ERROR * 1e-3 * peaks + 1e-20 * peaks.max(initial=0) + np.finfo(float).tiny
        errors = ERROR * np.abs(late).max(axis=1) + floor
        return cls(late, np.ptp(late, axis=1), errors, np.minimum(falls, rises))

    @property
    def returns(self) -> NDArray[np.bool_]:
        return self.reversals > CLEAR * self.errors

    @property
    def ripple(self) -> float:
        """The largest reversal, in units of the solver's error."""
        return float((self.reversals / self.errors).max(initial=0))

    @property
    def oscillates(self) -> bool:
        """Only so far above the error can a return be told to `_SAME_TURN`."""
        return self.ripple * _SAME_TURN > 1


def repeats_within(cycle: Floats) -> int:
    """How many times the rows, sampled over one period, seem to repeat in it."""
    spectra = np.abs(np.fft.rfft(cycle))[:, 1:]
    is_strong = (spectra > _STRONG_HARMONIC * spectra.max(axis=1, keepdims=True)).any(axis=0)
    return math.gcd(*(np.flatnonzero(is_strong) + 1).tolist())


def return_time(motion: Motion) -> float | None:
    """In samples, from the returns to a plane across the flow: a Poincaré section."""
    kept = motion.returns
    points = motion.points[kept] / motion.ranges[kept, None]
    errors = motion.errors[kept] / motion.ranges[kept]
    anchor = _anchor(points, errors)
    offsets = points[:, : anchor + 3] - points[:, anchor, None]
    flow = (offsets[:, anchor + 1] - offsets[:, anchor - 1]) / (RETURN + errors) ** 2
    places, crossings = _crossings(offsets, flow, anchor)
    # On a cycle that neither attracts nor repels, the solver's errors add up from turn to turn.
    # They cannot excuse a change of wave form, as in the slow decay at a Hopf point.
    drift = np.outer(np.minimum(errors, CLEAR * RETURN), np.arange(len(places))[::-1])
    drift = np.minimum(drift, _SAME_TURN)
    lags = anchor - places[::-1]
    gaps = (np.abs(crossings) - errors[:, None] - drift).max(axis=0)[::-1]
    for count in np.flatnonzero(gaps[: len(gaps) // 2] < _SAME_TURN)[:_MOST_TRIALS] + 1:
        own_lags, own_gaps = lags[count - 1 :: count], gaps[count - 1 :: count]
        lengths = np.diff(own_lags, prepend=0)
        # Under rates that depend on time, the same state can come twice in a period, but unevenly.
        is_even = np.ptp(lengths) < _SAME_TURN * lengths[0]
        # A species that cannot return may still be changing the pace, on one and the same path.
        late, early = (each.mean() for each in np.array_split(lengths, 2))
        keeps_pace = abs(late / early - 1) < CLEAR * (RETURN + errors.min())
        if own_gaps.max() < _SAME_TURN and is_even and keeps_pace:
            # Slow damping adds up from turn to turn, so it is the earliest returns that tell.
            earliest = len(own_gaps) // 2
            closest = earliest + own_gaps[earliest:].argmin()
            if own_gaps[closest] < RETURN and own_lags[closest] > anchor / 4:
                return float(own_lags[closest] / (closest + 1))
    return None


def _anchor(points: Floats, errors: Floats) -> int:
    """The late sample whose passing can be timed best: the path is quick there, yet smooth."""
    first = points.shape[1] * 3 // 4
    late = points[:, first:]
    speed = np.abs(late[:, 3:-1] - late[:, 1:-3]).max(axis=0)
    roughness = np.abs(np.diff(late, 4)).max(axis=0) + errors.min()
    # A return falls between samples, so the neighbours have to be smooth as well.
    roughness = np.convolve(roughness, np.ones(5), "valid")
    return first + 4 + int((speed[2:-2] / roughness).argmax())


def _crossings(offsets: Floats, normal: Floats, anchor: int) -> tuple[Floats, Floats]:
    """When, in samples, and where the path crossed the plane before `anchor`, in its direction."""
    heights = normal @ offsets
    below = np.flatnonzero((heights[2 : anchor - 2] < 0) & (heights[3 : anchor - 1] >= 0)) + 2
    nodes = np.arange(-2, 4)
    around = below[:, None] + nodes
    to_powers = np.linalg.inv(np.vander(nodes, increasing=True))
    curves = to_powers @ heights[around].T
    derivatives = polynomial.polyder(curves)
    shares = heights[below] / (heights[below] - heights[below + 1])
    for _ in range(3):  # Newton's method, on the polynomial through six samples
        height, slope = (polynomial.polyval(shares, c, False) for c in (curves, derivatives))
        shares = np.clip(shares - height / np.where(slope > 0, slope, np.inf), 0, 1)
    weights = np.vander(shares, len(nodes), increasing=True) @ to_powers
    return below + shares, (offsets[:, around] * weights).sum(axis=2)
