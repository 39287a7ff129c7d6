"""Following ODEs until their whole state returns to where it was, or comes to rest.

A deterministic system that returns to a state repeats itself for ever, whatever its wave form is.
So the only tolerances here are those of the solution itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kaimodels.analysis.oscillation.drives import last_change, repeats_within
from kaimodels.compiler.compiled import compiled
from kaimodels.loading.model import Model
from kaimodels.simulation.orbits import Orbit, initial_state, orbit_of
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.state import State
from simulators.arrays import Floats

RTOL = 1e-10
# Local errors add up over the hundreds of steps in a cycle. As a share of an amount:
_ERROR = 100 * RTOL
# A change of so many times that error is real.
_CLEAR = 10
# A return has to be this close, as a share of each species' swing; the period is about as exact.
_RETURN = 1e-6
# An approach from alternate sides returns after two turns before it does after one. So turns count
# as one and the same well before they meet `_RETURN`, and only a wider split is a doubled period.
_SAME_TURN = _RETURN**0.5

# What a search may cost: the times that it spans, the steps of the solver, and the values held.
SHORTEST, LONGEST = 1e-9, 1e12
_MOST_STEPS, _MOST_WORK, _MOST_VALUES = 3_000_000, 100_000_000, 4_000_000
_LEAST_SAMPLES, _STEPS_PER_SAMPLE, _FINER_IF_DRIVEN = 4096, 3, 32
_FIRST_CYCLES, _MOST_TRIALS = 16, 32
# Growth by this factor in one span is a runaway. Rest is final after so many times the time before.
_RUNAWAY, _PATIENCE = 1e6, 1e4


@dataclass(frozen=True)
class Fate:
    """Where the ODEs end up. With no period they rest or run away, unless time ran out first."""

    state: State
    period: float | None = None
    too_short: bool = False
    steps_per_cycle: float = 0.0
    steps: int = 0
    """All that the search took."""


def is_spent(steps: int, size: int = 1) -> bool:
    return bool(steps > np.clip(_MOST_WORK / size, _MOST_STEPS / 10, _MOST_STEPS))


def precise(settings: Settings) -> Settings:
    return replace(settings, rtol=RTOL)


@dataclass(frozen=True)
class _Motion:
    """What each coordinate does in the later half of an orbit."""

    points: Floats
    swings: Floats
    errors: Floats
    reversals: Floats
    """How far it goes both up and down. A counter, which only grows, has none and cannot return."""

    @classmethod
    def of(cls, orbit: Orbit, largest: Floats) -> "_Motion":
        late = orbit.points[:, orbit.points.shape[1] // 2 :]
        falls = (np.maximum.accumulate(late, axis=1) - late).max(axis=1)
        rises = (late - np.minimum.accumulate(late, axis=1)).max(axis=1)
        # What is left of a species that has vanished is all error.
        floor = _ERROR * 1e-3 * largest + 1e-20 * largest.max(initial=0) + np.finfo(float).tiny
        errors = _ERROR * np.abs(late).max(axis=1) + floor
        return cls(late, np.ptp(late, axis=1), errors, np.minimum(falls, rises))

    @property
    def moves(self) -> bool:
        return bool((self.swings > _CLEAR * self.errors).any())

    @property
    def returns(self) -> NDArray[np.bool_]:
        return self.reversals > _CLEAR * self.errors

    @property
    def ripple(self) -> float:
        """The largest reversal, in units of the solver's error."""
        return float((self.reversals / self.errors).max(initial=0))


def fate_of(
    model: Model,
    settings: Settings,
    output: str,
    start: State | None = None,
    span: float | None = None,
    steps: int = 0,
) -> Fate:
    """Watch ever longer spans, from `span` on. Only the species that bear on `output` count."""
    state, settings, hint = start or initial_state(model), precise(settings), model.defaults.period
    span = span or (_FIRST_CYCLES * hint if hint else max(SHORTEST, _RETURN * state.time))
    samples, largest, changing = _LEAST_SAMPLES, np.zeros(1), last_change(model)
    # Between the switches of a drive, one step may cover what takes many samples to show.
    pace = _STEPS_PER_SAMPLE / (_FINER_IF_DRIVEN if compiled(model).time_dependence else 1)
    last_moved, quiet_spans, ripple = state.time, 0, 0.0
    while True:
        orbit = orbit_of(model, settings, output, state, span, samples)
        state, steps, size = orbit.final, steps + orbit.solver_steps, max(1, len(orbit.points))
        before, largest = largest, np.maximum(largest, np.abs(orbit.points).max(axis=1))
        motion = _Motion.of(orbit, largest)
        # A return can be told to `_SAME_TURN` only in a swing that is so much above the error.
        swings = motion.ripple * _SAME_TURN > 1
        is_sampled = orbit.solver_steps < 8 * _STEPS_PER_SAMPLE * samples
        is_final = state.time - span / 2 > changing
        if swings and is_sampled and is_final and (lag := _period(motion)):
            watch = partial(orbit_of, model, settings, output, state)
            period = _shortest(watch, lag * orbit.step, motion, largest)
            return Fate(state, period, False, orbit.solver_steps * period / span, steps)
        # A smaller ripple is the solver's own, unless it grows.
        grows, ripple = motion.ripple > max(_CLEAR, 2 * ripple), motion.ripple
        quiet_spans = 0 if swings or grows else quiet_spans + 1
        if (np.ptp(orbit.points, axis=1) > _CLEAR * motion.errors).any():
            last_moved = state.time
        runs_away = 0 < _RUNAWAY * before.max(initial=0) < largest.max(initial=0)
        # Long after all is over, the solver's steps go to its own errors, or to other species.
        is_idle = quiet_spans > 2 and orbit.solver_steps > 2 * _LEAST_SAMPLES
        is_idle &= ripple > _CLEAR or not motion.moves
        is_over = is_final and (is_idle or 0 < last_moved * _PATIENCE < state.time)
        if quiet_spans and (runs_away or is_over):
            return Fate(state)
        if state.time > LONGEST or is_spent(steps, size):
            return Fate(state, too_short=not (quiet_spans and is_final))
        # A state at rest may yet move on a far slower scale, and to look costs next to nothing.
        cheap = 3 * _LEAST_SAMPLES / max(1, orbit.solver_steps)
        growth = float(np.clip(cheap, 1.5, 4 if motion.moves else 100))
        wanted = max(_LEAST_SAMPLES, growth * orbit.solver_steps / pace)
        samples = int(min(wanted, max(_LEAST_SAMPLES, _MOST_VALUES / size)))
        span *= growth * min(1, 4 * samples / wanted)


def _shortest(
    watch: Callable[[float, int], Orbit], period: float, motion: _Motion, largest: Floats
) -> float:
    """Coarse samples of a wave with corners may show its return only after several turns."""
    count = repeats_within(watch(period, _LEAST_SAMPLES + 1).points[motion.returns, :-1])
    if count > 1:
        close = watch(_FIRST_CYCLES * period / count, _FIRST_CYCLES * _LEAST_SAMPLES)
        again = _Motion.of(close, largest)
        if again.returns.any() and (lag := _period(again)):
            return min(period, lag * close.step)
    return period


def _period(motion: _Motion) -> float | None:
    """In samples, from the returns to a plane across the flow: a Poincaré section.

    If a species that cannot return matters to the others, they do not return either.
    """
    kept = motion.returns
    points = motion.points[kept] / motion.swings[kept, None]
    errors = motion.errors[kept] / motion.swings[kept]
    anchor = _anchor(points, errors)
    offsets = points[:, : anchor + 3] - points[:, anchor, None]
    flow = (offsets[:, anchor + 1] - offsets[:, anchor - 1]) / (_RETURN + errors) ** 2
    places, crossings = _crossings(offsets, flow, anchor)
    # On a cycle that neither attracts nor repels, the solver's errors add up from turn to turn.
    drift = np.outer(np.minimum(errors, _CLEAR * _RETURN), np.arange(len(places))[::-1])
    lags = anchor - places[::-1]
    gaps = (np.abs(crossings) - errors[:, None] - drift).max(axis=0)[::-1]
    for count in np.flatnonzero(gaps[: len(gaps) // 2] < _SAME_TURN)[:_MOST_TRIALS] + 1:
        own_lags, own_gaps = lags[count - 1 :: count], gaps[count - 1 :: count]
        lengths = np.diff(own_lags, prepend=0)
        # Under rates that depend on time, the same state can come twice in a period, but unevenly.
        if own_gaps.max() < _SAME_TURN and np.ptp(lengths) < _SAME_TURN * lengths[0]:
            # Slow damping adds up from turn to turn, so it is the earliest returns that tell.
            earliest = len(own_gaps) // 2
            closest = earliest + own_gaps[earliest:].argmin()
            if own_gaps[closest] < _RETURN and own_lags[closest] > anchor / 4:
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
    slopes = np.polynomial.polynomial.polyder(curves)
    shares = heights[below] / (heights[below] - heights[below + 1])
    for _ in range(3):  # Newton's method, on the polynomial through six samples
        height, slope = (
            np.polynomial.polynomial.polyval(shares, c, False) for c in (curves, slopes)
        )
        shares = np.clip(shares - height / np.where(slope > 0, slope, np.inf), 0, 1)
    weights = np.vander(shares, len(nodes), increasing=True) @ to_powers
    return below + shares, (offsets[:, around] * weights).sum(axis=2)
