"""Whether samples hold a rhythm. They may be uneven and noisy, but are sorted and finite.

A rhythm is a periodic part that noise and drift do not explain, that lasts three cycles, and that
keeps its amplitude and remembers its phase. docs/measurements.md gives the argument.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from kaimodels.analysis import timeseries
from kaimodels.analysis.oscillation.artefacts import SUSPECT, is_rounding, longest_calm, outliers_in
from kaimodels.analysis.oscillation.bayes_factor import evidence_in
from kaimodels.analysis.oscillation.tracking import Demodulation, track
from kaimodels.analysis.oscillation.waveform import Wave
from kaimodels.analysis.timeseries import LEAST_CYCLES, RESOLUTION, RISK
from simulators.arrays import Floats

# On Jeffreys' scale, odds of under 3 to 1 either way say nothing, and 100 to 1 are decisive.
_ODDS, _DECISIVE = 3, 100
_LEAST_POINTS = 10
_POINTS_PER_CYCLE = 48
# Enough to know the spread of the amplitude to a fifth
_MANY_CYCLES = 12


@dataclass(frozen=True)
class Detection:
    wave: Wave | None = None
    """None unless there is a rhythm."""
    too_short: bool = False
    cycles: timeseries.Cycles | None = None
    """If the samples are dense and clean enough to show each peak and trough."""
    damped: Wave | None = None
    """The wave that is, or may be, dying away."""
    ringing: Wave | None = None
    """The wave that noise may be driving."""
    brief: Wave | None = None
    """The wave that is seen for too few cycles."""
    is_likely: bool = False
    """Whether the odds favour a wave, though by less than was asked."""
    outliers: tuple[float, ...] = ()
    """The times of the outliers that were left out."""


def find_rhythm(times: Floats, values: Floats, odds: float = _ODDS) -> Detection:
    """`odds` are those that a periodic part has to beat. Outliers neither hide nor bend it."""
    whole = _judged(times, values, odds)
    if len(times) <= _LEAST_POINTS or np.ptp(times) == 0:
        return whole
    leaps = outliers_in(times, values, RISK)
    if wave := whole.wave or whole.damped or whole.brief:
        # A narrow peak stands out too, but it recurs, and the wave has most of it.
        peaks = np.abs(values - wave.at(times)) < np.abs(leaps) / 2
        leaps[peaks & (peaks.sum() > min(2, len(times) // _LEAST_POINTS))] = 0
    # A "no" must not hang on a value that is merely suspect, but only a decisive rhythm undoes it.
    is_doubt = not (leaps.any() or wave or whole.too_short or whole.ringing)
    if is_doubt:
        leaps, odds = outliers_in(times, values, SUSPECT), _DECISIVE
    if not (is_outlier := leaps != 0).any():
        return whole
    rest = replace(
        _judged(times[~is_outlier], values[~is_outlier], odds), outliers=tuple(times[is_outlier])
    )
    if rest.wave or is_doubt:
        return rest if rest.wave or rest.damped else whole
    return replace(rest, too_short=bool(rest.too_short or whole.too_short or whole.wave))


def _judged(times: Floats, values: Floats, odds: float) -> Detection:
    if len(np.unique(times)) < _LEAST_POINTS:
        return Detection(too_short=True)
    line = np.polynomial.Polynomial.fit(times, values, 1)(times)
    if np.ptp(values - line) <= RESOLUTION * np.abs(values).max():
        return Detection()
    level, unit = values.mean(), (values - line).std()
    scaled, best = (values - level) / unit, None
    for evidence in evidence_in(times, scaled):
        best = evidence if best is None or evidence.log_odds > best.log_odds else best
        if best.log_odds > np.log(_DECISIVE):
            break
    assert best
    if best.log_odds <= np.log(odds):
        is_open = best.log_odds > -np.log(_ODDS) or _has_slow_wave(times, scaled)
        return Detection(too_short=is_open, is_likely=best.log_odds > np.log(_ODDS))
    points = timeseries.binned(times, scaled, best.period / _POINTS_PER_CYCLE)
    fitted, demodulation = track(*points, best)
    wave, errors = fitted.in_units(level, unit), np.diag(fitted.covariance).reshape(-1, 2).sum(1)
    if wave.cycles < 1 or (fitted.powers < 2 * errors).all():
        return Detection(too_short=True)  # The fit cannot part it from the baseline.
    if np.ptp(wave.periodic) <= RESOLUTION * np.abs(values).max() or is_rounding(values, wave):
        return Detection()
    # Of an amplitude that grows steeply, only the last cycles count.
    growth = max(1e-9, -wave.decay / 2)
    if wave.cycles * np.tanh(growth) / growth < LEAST_CYCLES:
        return Detection(too_short=True, brief=wave)
    if _is_damped(fitted, demodulation):
        return Detection(damped=wave)
    # Ringing has even gaps too, which over many cycles pass for a period that slides.
    is_tested = best.peaks is None or wave.cycles > _MANY_CYCLES
    if is_tested and demodulation and (ringing := _ringing(wave, demodulation, best.peaks is None)):
        return ringing
    # The amplitude seems to halve, but the samples are too few to be sure of it.
    if wave.decay > np.log(2) and not demodulation:
        return Detection(too_short=True, damped=wave)
    return _found(times, values, wave)


def find_settled_rhythm(times: Floats, values: Floats) -> Detection:
    """Of the whole trace, unless it is the start, or a few breaks, that hide the rhythm."""
    whole = _past_any_transient(times, values)
    if (calm := longest_calm(times, values)).all():
        return whole
    part = find_rhythm(times[calm], values[calm], _DECISIVE)
    wave, other = part.wave or part.damped or part.brief, whole.wave or whole.damped
    if other is None:
        return part if wave else _doubted(whole, part)
    is_broken = not calm[times >= other.times[0]].all()
    if wave:
        own, others = ((values - each.at(times))[calm].std() for each in (wave, other))
        # A wave that runs on through a break is timed better by all samples, to the same period.
        is_bent = max(other.period_se, abs(other.period - wave.period) / 3) > wave.period_se
        is_bent &= is_broken and wave.cycles > 2 and wave.period < 3 / 2 * other.period
        # A few samples far off can bend any wave.
        is_remote = np.ptp(times[calm]) / np.ptp(times) < calm.mean() / 2
        if is_remote or (is_bent and own < others):
            return part
    # Leaps about a period apart may be the wave's own edges.
    if not is_broken or np.ptp(times[calm]) < 5 / 4 * other.period:
        return whole
    # Otherwise they may have made it: it has to show without them, and leave only white noise.
    is_small = other.amplitude < np.abs(np.diff(values)).max() / 2
    is_absent = is_small and not (wave or part.ringing or part.is_likely)
    is_ragged = part.too_short and timeseries.variance_inflation(other.residuals) > 2
    return Detection(too_short=True) if is_absent or is_ragged else whole


def _doubted(whole: Detection, part: Detection, is_drowned: bool = False) -> Detection:
    """A "no" is not earned while a part of the samples favours a wave, or may hide one."""
    is_open = not (whole.wave or whole.damped) and (part.is_likely or part.brief or is_drowned)
    return replace(whole, too_short=True) if is_open else whole


def _past_any_transient(times: Floats, values: Floats) -> Detection:
    kept = times >= times[0] + np.ptp(times) / 3
    whole = find_rhythm(times, values)
    if whole.wave and not _opens_badly(whole.wave, times[kept][0]):
        return whole
    # A second look is a second chance for noise, so it has to be decisive.
    late = find_rhythm(times[kept], values[kept], _DECISIVE)
    wave = late.wave or late.damped
    if whole.ringing:
        # Ringing is as ragged late as early, so a far closer fit shows a transient or a restart.
        close = whole.ringing.scatter / 2
        if late.wave and late.wave.scatter < close:
            return late
        early = find_rhythm(times[~kept], values[~kept], _DECISIVE)
        if early.damped and early.damped.scatter < close:
            return early
        return late if late.wave and whole.too_short else whole
    if wave is None:
        # The scatter of a burst can drown a wave, which the rest is too short to show.
        rises = np.diff(values)
        is_drowned = late.too_short and 3 * rises[kept[1:]].std() < rises[~kept[1:]].std()
        return _doubted(whole, late, is_drowned)
    margin = -scipy.special.stdtrit(wave.freedom, RISK)
    if whole.damped:
        # An amplitude that heads for zero keeps its rate of decay, and one that settles does not.
        rate = (wave.decay + margin * wave.decay_se) / np.ptp(wave.times)
        if wave.decay < np.log(2) and rate < whole.damped.decay / np.ptp(whole.damped.times) / 2:
            kept &= ~np.isin(times, late.outliers)
            return replace(_found(times[kept], values[kept], wave), outliers=late.outliers)
        return whole
    if whole.wave is None:
        return late
    # A period of half or twice the other is a question of wave form, which all cycles show best.
    is_other = not 2 / 3 < wave.period / whole.wave.period < 3 / 2
    return whole if not late.wave or (is_other and wave.scatter > whole.wave.scatter / 2) else late


def _opens_badly(wave: Wave, until: float) -> bool:
    """A transient is what the fit leaves over, so it shows as a larger scatter."""
    early, late = wave.residuals[wave.times < until], wave.residuals[wave.times >= until]
    limit = scipy.special.fdtri(wave.freedom / 3, 2 * wave.freedom / 3, 1 - RISK)
    return bool(len(late) * (early @ early) > limit * len(early) * (late @ late))


def _has_slow_wave(times: Floats, values: Floats) -> bool:
    """Whether the trace may be a cycle or two: a slow wave fits far better than a rise or fall."""
    times, values = timeseries.binned(times, values, np.ptp(times) / 200)
    shares = 2 * (times - times[0]) / np.ptp(times) - 1
    # Degree 8 follows two and a half cycles.
    slow = np.polynomial.legendre.legvander(shares, min(8, len(times) // 2))
    left = ((values - slow @ np.linalg.lstsq(slow, values)[0]) ** 2).sum()
    monotone = min(
        ((values - scipy.optimize.isotonic_regression(values, increasing=way).x) ** 2).sum()
        for way in (True, False)
    )
    return bool(left / (len(times) - slow.shape[1]) < monotone / len(times) / 2)


def _is_damped(wave: Wave, demodulation: Demodulation | None) -> bool:
    error, scatter = wave.decay_se, wave.scatter
    if demodulation:
        # The amplitude wanders too, so it is the cycles that have to show a trend.
        sizes = np.abs(demodulation.phasors) * np.exp(
            wave.decay * (demodulation.times - demodulation.times.mean()) / np.ptp(wave.times)
        )
        error = max(error, 12**0.5 * timeseries.standard_error(sizes) / sizes.mean())
        scatter = max(scatter, wave.amplitude * sizes.std() / sizes.mean())
    # Damping has to be both certain and plain to see: by half, or well beyond the scatter.
    is_plain = wave.decay > np.log(2) or wave.amplitude * np.sinh(wave.decay / 2) > 3 * scatter
    return bool(is_plain and wave.decay > -scipy.special.stdtrit(wave.freedom, RISK) * error)


def _ringing(wave: Wave, demodulation: Demodulation, has_steady_clock: bool) -> Detection | None:
    """None, unless noise alone may be what keeps the trace oscillating.

    A damped oscillator under noise is Gaussian: its amplitude has Rayleigh's distribution, with a
    mean only 1.9 deviations above zero, and it strays as much in phase as in amplitude. Against
    a clock that follows its own peaks, it cannot be seen to stray.
    """
    phasors, sizes = demodulation.phasors, np.abs(demodulation.phasors)
    power = (sizes**2).mean() - 2 * demodulation.noise
    if abs((phasors[1:] * phasors[:-1].conj()).mean()) < power / 2:
        return Detection(ringing=wave)  # It forgets its phase from one cycle to the next.
    spread = np.sqrt(max(0, sizes.var() - demodulation.noise)) / sizes.mean()
    stays_clear_of_zero = 3 * spread < 1
    keeps_time = 2 * np.pi * demodulation.order * demodulation.leads.std() < spread / 2
    detrended = wave.periodic + wave.residuals
    spikes = abs(((detrended - detrended.mean()) ** 3).mean()) > detrended.std() ** 3
    if stays_clear_of_zero or (keeps_time and has_steady_clock) or spikes:
        return None
    error = spread / np.sqrt(2 * len(sizes))
    return Detection(too_short=bool(3 * (spread - 2 * error) < 1), ringing=wave)


def _found(times: Floats, values: Floats, wave: Wave) -> Detection:
    cycles = _cycles(times, values, wave)
    # Residuals that are alike come from the clock and not the instrument, and its errors add up.
    if cycles and timeseries.variance_inflation(wave.residuals) > 3:
        error = timeseries.standard_error(np.diff(cycles.peak_times))
        wave = replace(wave, period_se=float(np.fmax(wave.period_se, error)))
    return Detection(wave, cycles=cycles)


def _cycles(times: Floats, values: Floats, wave: Wave) -> timeseries.Cycles | None:
    """Each peak and trough; but None where noise or gaps would make them worse than the fit's."""
    if np.diff(times).max() > wave.period / 16:
        return None
    spacing = timeseries.spacing_of(times)
    even = np.linspace(times[0], times[-1], round(np.ptp(times) / spacing) + 1)
    values = np.interp(even, *timeseries.binned(times, values, spacing / 2))
    bends, noise = np.diff(values, 2), wave.white_noise
    # What the fit leaves of a spike is no noise: it spans samples, and is absent from most.
    if timeseries.variance_inflation(values - wave.at(even)) > 2:
        noise = min(noise, float(np.median(np.abs(bends))))
    if noise > wave.amplitude / 20:
        return None
    # Smoothing would round off a clean wave, which bends the other way only a few times a cycle.
    # Noise does so at every second sample, or more often.
    is_noisy = (bends[1:] * bends[:-1] < -((RESOLUTION * wave.amplitude) ** 2)).mean() > 1 / 3
    crests = wave.times_at(wave.peak_phase)
    values = values - np.interp(even, wave.times, wave.baseline - np.median(wave.baseline))
    cycles = timeseries.find_cycles(even, values, wave.period, crests, is_noisy=bool(is_noisy))
    return cycles if len(cycles.troughs) >= 2 else None
