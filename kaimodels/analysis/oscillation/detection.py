"""Whether samples hold a rhythm. They may be uneven and noisy, but are sorted and finite.

A rhythm is a periodic part that noise and drift do not explain, that lasts three cycles, and that
keeps its amplitude and remembers its phase. docs/measurements.md gives the argument.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from kaimodels.analysis import timeseries
from kaimodels.analysis.oscillation.artefacts import is_rounding, outliers_in
from kaimodels.analysis.oscillation.bayes_factor import Evidence, evidence_in
from kaimodels.analysis.oscillation.waveform import Demodulation, Wave, demodulate, fit_wave
from kaimodels.analysis.timeseries import RESOLUTION
from simulators.arrays import Floats

# On Jeffreys' scale, odds of under 3 to 1 either way say nothing, and 100 to 1 are decisive.
_ODDS, _DECISIVE = 3, 100
# The chance that each further test turns down a true rhythm.
_RISK = 0.003
_SUSPECT = 0.1
_LEAST_CYCLES = 2.5  # which rounds to three
_LEAST_POINTS = 10
_POINTS_PER_CYCLE = 48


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
    outliers: tuple[float, ...] = ()
    """The times of the outliers that were left out."""


def find_rhythm(times: Floats, values: Floats, odds: float = _ODDS) -> Detection:
    """`odds` are those that a periodic part has to beat. Outliers neither hide nor bend it."""
    whole = _judged(times, values, odds)
    if len(times) <= _LEAST_POINTS or np.ptp(times) == 0:
        return whole
    leaps = outliers_in(times, values, _RISK)
    if wave := whole.wave or whole.damped or whole.brief:
        # A narrow peak stands out too, but it recurs, and the wave has most of it.
        peaks = np.abs(values - wave.at(times)) < np.abs(leaps) / 2
        leaps[peaks & (peaks.sum() > 1)] = 0
    # A "no" must not hang on a value that is merely suspect, but only a decisive rhythm undoes it.
    is_doubt = not (leaps.any() or wave or whole.too_short or whole.ringing)
    if is_doubt:
        leaps, odds = outliers_in(times, values, _SUSPECT), _DECISIVE
    if not (is_outlier := leaps != 0).any():
        return whole
    rest = replace(
        _judged(times[~is_outlier], values[~is_outlier], odds), outliers=tuple(times[is_outlier])
    )
    if rest.wave or is_doubt:
        return rest if rest.wave else whole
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
        return Detection(too_short=best.log_odds > -np.log(_ODDS) or _has_slow_wave(times, scaled))
    wave, demodulation = _wave(
        *timeseries.binned(times, scaled, best.period / _POINTS_PER_CYCLE), best
    )
    demodulation = demodulation and replace(
        demodulation, phasors=unit * demodulation.phasors, noise=unit**2 * demodulation.noise
    )
    wave = wave.in_units(level, unit)
    if is_rounding(values, wave):
        return Detection()
    return _objection(wave, demodulation) or _found(times, values, wave)


def find_settled_rhythm(times: Floats, values: Floats) -> Detection:
    """Of the whole trace, unless its first third proves to be a transient."""
    kept = times >= times[0] + np.ptp(times) / 3
    # A second look is a second chance for noise, so it has to be decisive.
    whole, late = find_rhythm(times, values), find_rhythm(times[kept], values[kept], _DECISIVE)
    wave = late.wave or late.damped
    if wave is None:
        return whole
    if whole.ringing:
        # Ringing is as ragged late as early, so a far closer fit shows a transient instead.
        return late if late.wave and wave.scatter < whole.ringing.scatter / 2 else whole
    margin = -special.stdtrit(wave.freedom, _RISK)
    if whole.damped:
        # An amplitude that heads for zero keeps its rate of decay, and one that settles does not.
        rate = (wave.decay + margin * wave.decay_se) / np.ptp(wave.times)
        if rate < whole.damped.decay / np.ptp(whole.damped.times) / 2:
            kept &= ~np.isin(times, late.outliers)
            return replace(_found(times[kept], values[kept], wave), outliers=late.outliers)
        return whole
    if whole.wave is None:
        return late if late.wave else whole
    # A period of half or twice the other is a question of wave form, which all cycles show best.
    if (
        not 2 / 3 < wave.period / whole.wave.period < 3 / 2
        and wave.scatter > whole.wave.scatter / 2
    ):
        return whole
    is_same = abs(whole.wave.period - wave.period) < margin * wave.period_se
    # A transient is what the fit leaves over, so it shows as a larger scatter.
    limit = special.fdtri(whole.wave.freedom / 3, wave.freedom, 1 - _RISK)
    early = whole.wave.residuals[whole.wave.times < wave.times[0]]
    is_same &= early @ early < limit * len(early) * wave.variance
    return whole if is_same or not late.wave else late


def _has_slow_wave(times: Floats, values: Floats) -> bool:
    """Whether the trace may be a cycle or two: a slow wave fits far better than a rise or fall."""
    times, values = timeseries.binned(times, values, np.ptp(times) / 200)
    shares = 2 * (times - times[0]) / np.ptp(times) - 1
    # Degree 8 follows two and a half cycles.
    slow = np.polynomial.legendre.legvander(shares, min(8, len(times) // 2))
    left = ((values - slow @ np.linalg.lstsq(slow, values)[0]) ** 2).sum()
    monotone = min(
        ((values - optimize.isotonic_regression(values, increasing=way).x) ** 2).sum()
        for way in (True, False)
    )
    return bool(left / (len(times) - slow.shape[1]) < monotone / len(times) / 2)


def _wave(times: Floats, values: Floats, evidence: Evidence) -> tuple[Wave, Demodulation | None]:
    """With a steady phase; or with a wandering one, demodulated, if that is worth its cost."""
    period, harmonics = evidence.period, evidence.harmonics
    recent = times >= evidence.since
    wave = _shortest(times[recent], values[recent], period, harmonics)
    harmonics, period = wave.harmonics, wave.period
    order = 1 + int(wave.powers.argmax())
    demodulation = demodulate(times, values, period, order)
    if len(demodulation.times) < 4:
        return (wave if recent.all() else fit_wave(times, values, period, harmonics)), None
    if not recent.all():
        # The period of the last cycles is too rough to count all the others by.
        trend = np.polynomial.Polynomial.fit(demodulation.times, demodulation.leads, 1).convert()
        wave = fit_wave(times, values, 1 / (1 / period + trend.coef[-1]), harmonics)
    demodulation = demodulate(times, values, demodulation.mean_period()[0], order)
    if len(demodulation.times) < 4:
        return wave, None
    loose = fit_wave(times, values, demodulation.period, harmonics, demodulation.turns_at(times))
    # Akaike's criterion, at twice the price, for one phase per cycle.
    if len(times) * np.log(wave.scatter / loose.scatter) < 2 * len(demodulation.times):
        return wave, None
    period, error = demodulation.mean_period()
    noise = _white_noise(loose) ** 2 * demodulation.noise
    return replace(loose, period=period, period_se=error), replace(demodulation, noise=noise)


def _shortest(times: Floats, values: Floats, period: float, harmonics: int) -> Wave:
    """Cycles that differ by chance can pass for one long cycle. An F test says if they do."""
    wave = fit_wave(times, values, period, harmonics)
    order = 1 + int(wave.powers.argmax())
    for parts in (each for each in range(order, 1, -1) if order % each == 0):
        # Harmonics quicker than the samples could stand in for the very ones that are being tested.
        resolved = min(wave.harmonics, int(wave.period / timeseries.spacing_of(times) / 2))
        short = fit_wave(times, values, wave.period / parts, resolved // parts)
        added = 2 * (wave.harmonics - short.harmonics)
        ratio = ((short.scatter / wave.scatter) ** 2 - 1) * wave.freedom / max(1, added)
        # Four or more like peaks are a rhythm whose height varies, and not the parts of one cycle.
        is_modulated = parts > 3 and short.powers.sum() > wave.powers.sum() / 2
        # If the residuals are white, the odds have already decided this.
        is_white = timeseries.variance_inflation(wave.residuals) < 2
        if is_modulated or not (
            is_white or ratio > special.fdtri(max(1, added), wave.freedom, 0.95)
        ):
            return short
    return wave


def _objection(wave: Wave, demodulation: Demodulation | None) -> Detection | None:
    """Why a periodic part that is certainly there is no rhythm; or None."""
    # Of an amplitude that grows steeply, only the last cycles count.
    growth = max(1e-9, -wave.decay / 2)
    if wave.cycles * np.tanh(growth) / growth < _LEAST_CYCLES:
        return Detection(too_short=True, brief=wave)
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
    if is_plain and wave.decay > -special.stdtrit(wave.freedom, _RISK) * error:
        return Detection(damped=wave)
    if demodulation and (ringing := _ringing(wave, demodulation)):
        return ringing
    # The amplitude seems to halve, but the samples are too few to be sure of it.
    if wave.decay > np.log(2) and not demodulation:
        return Detection(too_short=True, damped=wave)
    return None


def _ringing(wave: Wave, demodulation: Demodulation) -> Detection | None:
    """None, unless noise alone may be what keeps the trace oscillating.

    A damped oscillator under noise is Gaussian: its amplitude has Rayleigh's distribution, with a
    mean only 1.9 deviations above zero, and it strays as much in phase as in amplitude.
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
    if stays_clear_of_zero or keeps_time or spikes:
        return None
    error = spread / np.sqrt(2 * len(sizes))
    return Detection(too_short=bool(3 * (spread - 2 * error) < 1), ringing=wave)


def _white_noise(wave: Wave) -> float:
    """The part of the scatter that neighbouring residuals do not share."""
    return float(np.diff(wave.residuals, 2).std() / 6**0.5)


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
    bends, noise = np.diff(values, 2), _white_noise(wave)
    # What the fit leaves of a spike is no noise: it spans samples, and is absent from most.
    if timeseries.variance_inflation(values - wave.at(even)) > 2:
        noise = min(noise, float(np.median(np.abs(bends))))
    if noise > wave.amplitude / 20:
        return None
    # Smoothing would round off a clean wave, which bends the other way only a few times a cycle.
    # Noise does so at every second sample, or more often.
    is_noisy = (bends[1:] * bends[:-1] < -((RESOLUTION * wave.amplitude) ** 2)).mean() > 1 / 3
    crests = wave.times_at(wave.peak_phase)
    cycles = timeseries.find_cycles(even, values, wave.period, crests, is_noisy=bool(is_noisy))
    return cycles if len(cycles.troughs) >= 2 else None
