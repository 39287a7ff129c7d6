"""The period of a densely sampled path of ODEs, from the returns of its whole state.

A deterministic system that returns to a state repeats itself for ever, whatever its wave form is.
So the only tolerances here are those of the solution itself.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaimodels.simulation.settings import Settings
from simulators.arrays import Floats, Ints, ints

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
# Reversals are taken between blocks of so many samples, which is quick, and misses no repeated one.
_BLOCK = 32
_NODES = np.arange(-2, 4)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))


def precise(settings: Settings, rtol: float = RTOL) -> Settings:
    """With looser tolerances, the solver's error could pass for damping, or hide a motion."""
    if settings.rtol <= rtol and settings.atol is None:
        return settings
    return replace(settings, rtol=min(settings.rtol, rtol), atol=None)


@dataclass(frozen=True)
class Motion:
    """What each coordinate does in the later half of a path. An index picks one of several."""

    points: Floats
    ranges: Floats
    errors: Floats
    reversals: Floats
    """How far it goes both up and down. A counter, which only grows, has none and cannot return."""
    ripple: Any
    """The largest reversal, in units of the solver's error."""

    @classmethod
    def of(cls, paths: Floats, peaks: Floats) -> "Motion":
        """`paths` are sets by coordinates by even samples; `peaks` the largest each has been."""
        late = paths[..., paths.shape[2] // 2 :]
        firsts = np.arange(0, late.shape[2], _BLOCK)
        highs, lows = (each.reduceat(late, firsts, axis=2) for each in (np.maximum, np.minimum))
        highest, lowest = np.maximum.accumulate(highs, axis=2), np.minimum.accumulate(lows, axis=2)
        falls = (highest[..., :-1] - lows[..., 1:]).max(axis=2, initial=0)
        rises = (highs[..., 1:] - lowest[..., :-1]).max(axis=2, initial=0)
        high, low = highest[..., -1], lowest[..., -1]
        # What is left of a species that has vanished is all error.
        floor = ERROR * 1e-3 * peaks + 1e-20 * peaks.max(axis=1, initial=0, keepdims=True)
        errors = ERROR * np.maximum(high, -low) + floor + np.finfo(float).tiny
        reversals = np.minimum(falls, rises)
        return cls(late, high - low, errors, reversals, (reversals / errors).max(axis=1, initial=0))

    def __getitem__(self, index: int) -> "Motion":
        return Motion(*(each[index] for each in vars(self).values()))

    @property
    def returns(self) -> NDArray[np.bool_]:
        return self.reversals > CLEAR * self.errors

    @property
    def oscillates(self) -> Any:
        """Only so far above the error can a return be told to `_SAME_TURN`."""
        return self.ripple * _SAME_TURN > 1


def is_fundamental(motion: Motion, lag: float) -> bool:
    """Whether a tenth of some coordinate's variance has this period, in samples."""
    cycle = motion.points[motion.returns, -round(lag) :]
    cycle, phases = cycle - cycle.mean(axis=1)[:, None], np.arange(round(lag)) * (2 * np.pi / lag)
    powers = (cycle @ np.cos(phases)) ** 2 + (cycle @ np.sin(phases)) ** 2
    return lag > 32 and bool((2 * powers > 0.1 * lag * np.vecdot(cycle, cycle)).any())


def repeats_within(cycles: Floats, counts: NDArray[np.bool_]) -> Ints:
    """How many times each set, sampled over one period, seems to repeat in the rows that count."""
    spectra = np.fft.rfft(cycles)[..., 1:]
    powers = spectra.real**2 + spectra.imag**2
    least = np.where(counts, _STRONG_HARMONIC**2 * powers.max(axis=2), np.inf)
    is_strong = np.asarray((powers > least[..., None]).any(axis=1))
    return ints([math.gcd(*(np.flatnonzero(each) + 1).tolist()) for each in is_strong])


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
        lengths, half = own_lags - np.append(0, own_lags[:-1]), (len(own_lags) + 1) // 2
        # Under rates that depend on time, the same state can come twice in a period, but unevenly.
        is_even = np.ptp(lengths) < _SAME_TURN * lengths[0]
        # A species that cannot return may still be changing the pace, on one and the same path.
        late, early = own_lags[half - 1] / half, lengths[half:].sum() / (len(lengths) - half)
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
    around = below[:, None] + _NODES
    curves, powers = heights[around] @ _TO_POWERS.T, np.arange(len(_NODES))
    derivatives = curves[:, 1:] * powers[1:]
    shares = heights[below] / (heights[below] - heights[below + 1])
    for _ in range(3):  # Newton's method, on the polynomial through six samples
        terms = shares[:, None] ** powers
        height, slope = np.vecdot(terms, curves), np.vecdot(terms[:, :-1], derivatives)
        shares = np.minimum(np.maximum(shares - height / np.where(slope > 0, slope, np.inf), 0), 1)
    return below + shares, np.vecdot(offsets[:, around], shares[:, None] ** powers @ _TO_POWERS)
