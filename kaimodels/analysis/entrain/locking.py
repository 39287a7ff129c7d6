"""Whether a driven clock is locked, judged against the same clock with no drive.

A clock whose own period is near the drive's can seem to keep step, and even to follow a shift, by
drift or by chance. So it must hold its phase, and more closely than its control could.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from kaimodels.analysis.oscillation.cosinor import phasor_weights
from kaimodels.analysis.timeseries import circular_mean, standard_error, wrapped
from simulators.arrays import Floats

SAMPLES_PER_DAY = 240
# As shares of the drive's period: the shift; an hour of a day, within which phases are the same
SHIFT, _SAME = 1 / 4, 1 / 24
# A phase that creeps on towards a slip moves by more in ten days.
_FIXED = 1e-3
FALSE_ALARMS, _DECISIVE = 0.01, 0.001
# Successive days share their errors, so the control is resampled in blocks of days.
_BLOCK, _RESAMPLINGS = 4, 2000


class Locking(NamedTuple):
    """With no phase, the clock is not locked, or else it is `undecided`."""

    phase: float = np.nan
    recovery_days: float = np.nan
    undecided: bool = False
    acrophase: float = np.nan
    acrophase_se: float = np.nan


def days_of(times: Floats, values: Floats, dawn: float, period: float, count: int) -> Floats:
    """Days by times of day, less their trend: a steady rise would pass for a daily rhythm."""
    hours = np.arange(SAMPLES_PER_DAY) / SAMPLES_PER_DAY
    days = np.interp(dawn + period * (np.arange(count)[:, None] + hours), times, values)
    return days - np.gradient(days.mean(axis=1))[:, None] * (hours - 0.5)


def locking_of_odes(driven: Floats, control: Floats, period: float, rtol: float) -> Locking:
    """Each is the two halves, before and after the shift, by days by times of day."""
    phases, undriven = _phases(driven, rtol), _phases(control, rtol)
    is_flat = np.isnan(_late(phases)).any()
    if is_flat or _is_same(phases, undriven) or (_slips(phases).any() and not _is_fixed(phases)):
        return Locking()
    if _is_steady(phases) and not _is_steady(undriven):
        return _locked(driven, phases, period)
    # A clock can have two phases at which it locks, and be shifted to the other.
    if _is_fixed(phases) and not _holds(undriven, _SAME / 2, 1):
        return _locked(driven[[1, 1]], phases, period)
    # It may be creeping towards a lock or a slip, unless it goes to and fro by a day in all.
    return Locking(undecided=bool(np.abs(wrapped(np.diff(_late(phases)))).sum() < 1))


def is_conclusive(driven: Floats, control: Floats, rtol: float) -> bool:
    """Of ODEs: their phase is fixed, slips whole days, or is just what it is with no drive.

    Near the edge of a tongue it may otherwise creep for months, towards a lock or a slip.
    """
    phases = _phases(driven, rtol)
    if np.isnan(_late(phases)).any() or _is_fixed(phases):
        return True
    return bool(_slips(phases).all()) or _is_same(phases, _phases(control, rtol))


def locking_of_noisy(driven: Floats, control: Floats, period: float, is_clock: bool) -> Locking:
    """`control` is successive days by times of day. A clock is what may have its own rhythm."""
    random = np.random.default_rng(0)
    # On a flat day the phase could be anything.
    undriven, phases = (
        np.where(np.isnan(each), random.uniform(size=each.shape), each)
        for each in (_phases(control), _phases(driven))
    )
    chance = (_spread(_resampled(undriven, phases.shape[1], random)) <= _spread(phases)).mean()
    # It keeps to one half of the day, so slips no cycle; and has made up most of the shift.
    if _holds(phases, 1 / 4, SHIFT / 2):
        return _locked(driven, phases, period) if chance < FALSE_ALARMS else Locking(undecided=True)
    if chance >= FALSE_ALARMS or (is_clock and _slips(phases).any()):
        return Locking()
    # Its phases gather, but some stray. That is noise, unless it is a clock that begins to slip.
    is_locked = chance < _DECISIVE and not is_clock
    return _locked(driven, phases, period) if is_locked else Locking(undecided=True)


def is_daily(values: Floats, days: int) -> bool:
    """Whether the strongest line in the spectrum of so many whole days is that of the drive."""
    return bool(np.abs(np.fft.rfft(signal.detrend(values))).argmax() == days)


def _phases(days: Floats, rtol: float = 0.0) -> Floats:
    """Of each day, from its cosinor fit. NaN if its amplitude is within the solver's error."""
    phasors = days @ phasor_weights(np.arange(SAMPLES_PER_DAY) / SAMPLES_PER_DAY)[0]
    is_flat = np.abs(phasors) <= max(100 * rtol, 1e-12) * np.abs(days).max(axis=-1)
    return np.where(is_flat, np.nan, np.angle(phasors) / (2 * np.pi))


def _late(halves: Floats) -> Floats:
    """The last third of each."""
    return halves[:, -(halves.shape[1] // 3) :]


def _holds(phases: Floats, within: float, apart: float) -> bool:
    """Whether each half ends `within` reach of its mean, and the means are no further `apart`."""
    means = np.array([circular_mean(each) for each in _late(phases)])
    wander = np.abs(wrapped(_late(phases) - means[:, None])).max()
    return bool(wander < within and abs(wrapped(means[0] - means[1])) < apart)


def _is_steady(phases: Floats) -> bool:
    return _holds(phases, _SAME / 2, _SAME)


def _is_fixed(phases: Floats) -> bool:
    """In each half. Few days leave a phase less time to creep, and many let it slow down more."""
    months = phases.shape[1] / 30
    return _holds(phases, _FIXED * min(months, 1 / months), 1)


def _slips(phases: Floats) -> np.ndarray:
    """Whether each half gains or loses a whole day."""
    return np.ptp(np.unwrap(np.nan_to_num(phases), period=1), axis=1) > 1


def _is_same(phases: Floats, undriven: Floats) -> bool:
    return bool(np.abs(wrapped(phases - undriven)).max() < _FIXED / 100)


def _spread(phases: Floats) -> Floats:
    """The circular variance without the first sixth. A quick recovery from the shift counts."""
    days = phases.reshape(*phases.shape[:-2], -1)[..., phases.shape[-1] // 3 :]
    return np.asarray(1 - np.abs(np.exp(2j * np.pi * days).mean(axis=-1)))


def _resampled(control: Floats, days: int, random: np.random.Generator) -> Floats:
    """Phases that the undriven clock might show in both halves: walks made of its daily steps."""
    steps = np.diff(control)
    steps = wrapped(steps - (drift := circular_mean(steps)))
    blocks = np.lib.stride_tricks.sliding_window_view(steps - steps.mean(), _BLOCK)
    chosen = random.integers(len(blocks), size=(_RESAMPLINGS, 2 * days // _BLOCK + 1))
    walks = blocks[chosen].reshape(_RESAMPLINGS, -1)[:, : 2 * days]
    # The spread and the mean drift are themselves known only from the control, as in Student's t.
    freedom = len(steps) / _BLOCK
    walks *= np.sqrt(freedom / random.chisquare(freedom, (_RESAMPLINGS, 1)))
    error = blocks.mean(axis=1).std() * np.sqrt(_BLOCK / len(steps))
    walks = walks + random.normal(drift + steps.mean(), error, (_RESAMPLINGS, 1))
    walks[:, days] += SHIFT * (drift - 1)
    return np.asarray(walks.cumsum(axis=1).reshape(_RESAMPLINGS, 2, days))


def _locked(driven: Floats, phases: Floats, period: float) -> Locking:
    peak = _late(driven).mean(axis=(0, 1)).argmax() * period / SAMPLES_PER_DAY
    errors = wrapped(phases[1] - circular_mean(_late(phases)[1]))
    overshoots = (np.sign(errors) != np.sign(errors[0])) & (np.abs(errors) < SHIFT / 2)
    recovery = float(((np.abs(errors) < _SAME) | overshoots).argmax())
    late = _phases(_late(driven)).ravel()
    late = late[np.isfinite(late)]
    centre = circular_mean(late)
    error = standard_error(wrapped(late - centre))
    return Locking(float(peak), recovery, False, period * (centre % 1), period * error)
