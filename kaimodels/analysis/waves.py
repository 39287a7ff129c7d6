"""Finding the cycles in an evenly sampled trace."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import signal

from simulators.native.memory import Floats

_FLAT = 1e-6
_LEAST_CYCLES = 3
_LEAST_SAMPLES_PER_CYCLE = 6
# A rhythm must resemble itself this much one period later, and half as much after two.
_LEAST_CORRELATION = 0.5
# Noise is smoothed over a 48th of the period: half an hour of a day.
_NOISE_SMOOTHING = 1 / 48
# Of amplitudes, over their mean. Ringing has Rayleigh's 0.52, and a limit cycle far less.
_RINGING_SPREAD = 0.35


@dataclass(frozen=True)
class Cycles:
    """Peaks, and the trough between each two."""

    peak_times: Floats
    peaks: Floats
    trough_times: Floats
    troughs: Floats

    @property
    def period(self) -> float:
        return float(np.diff(self.peak_times).mean())

    @property
    def amplitudes(self) -> Floats:
        return (self.peaks[:-1] + self.peaks[1:]) / 2 - self.troughs


def sustained_cycles(times: Floats, values: Floats, *, is_noisy: bool) -> Cycles | None:
    """None for a flat, damped or noise-only trace."""
    period = rough_period(times, values)
    if period is None:
        return None
    cycles = find_cycles(times, values, period, is_noisy=is_noisy)
    if len(cycles.troughs) < _LEAST_CYCLES - 1 or _is_damped(cycles.amplitudes, is_noisy):
        return None
    return None if is_noisy and _is_ringing(values, cycles) else cycles


def rough_period(times: Floats, values: Floats) -> float | None:
    """The first lag at which the trace repeats about as well as it ever does."""
    size = len(values)
    if size < _LEAST_CYCLES * _LEAST_SAMPLES_PER_CYCLE or not np.isfinite(values).all():
        return None
    wave = signal.detrend(values)
    if np.ptp(wave) <= _FLAT * np.abs(values).max():
        return None
    products = signal.correlate(wave, wave)[size - 1 :]
    energy = np.cumsum(wave**2)
    # Normalised by the two overlapping parts, so that neither decay nor a short trace lowers it.
    later = energy[-1] - np.append(0, energy[:-1])
    correlation = products / np.sqrt(np.maximum(energy[::-1] * later, 1e-12 * energy[-1] ** 2))
    lags = signal.find_peaks(correlation[: size // _LEAST_CYCLES + 2], _LEAST_CORRELATION)[0]
    lags = lags[lags > np.argmax(correlation < 0)] if (correlation < 0).any() else lags[:0]
    if not len(lags):
        return None
    first = lags[correlation[lags] >= 0.85 * correlation[lags].max()][0]
    near = lags[lags <= 1.3 * first]
    lag = near[correlation[near].argmax()]
    again = correlation[int(1.8 * lag) : int(2.2 * lag) + 1].max()
    between = correlation[lag : 2 * lag].min()
    if lag < _LEAST_SAMPLES_PER_CYCLE or again < _LEAST_CORRELATION / 2 or between > 0:
        return None
    return float(lag * (times[1] - times[0]))


def find_cycles(times: Floats, values: Floats, period: float, *, is_noisy: bool) -> Cycles:
    """One peak and trough per turn of the trace's fundamental, however shallow the turn is.

    A fixed prominence would skip the weak cycles of a noisy clock, and lengthen its period.
    """
    samples = period / (times[1] - times[0])
    fine = _denoised(values, samples, is_noisy)
    coarse = _smoothed(values, samples / 8) - _smoothed(values, samples / 2)
    crests = signal.find_peaks(coarse, distance=max(1, samples / 2))[0]
    troughs = _extremes(-fine, crests)
    peaks = _extremes(fine, troughs)
    peak_times, heights = refine_peaks(times, fine, peaks)
    trough_times, depths = refine_peaks(times, -fine, troughs[1:-1])
    return Cycles(peak_times, heights, trough_times, -depths)


def trough_near(times: Floats, values: Floats, period: float, *, is_noisy: bool) -> float:
    """The time of the trough nearest to the middle of a trace of at least three periods."""
    middle = (times[0] + times[-1]) / 2
    expected = middle + period * wrapped(phase_of(times - middle, values, period) + 0.5)
    # Onsets count from here, and the usual smoothing would move a lopsided trough by half an hour.
    fine = _denoised(values, period / (times[1] - times[0]) / 4, is_noisy)
    fences = np.searchsorted(times, [expected - period / 2, expected + period / 2])
    return float(refine_peaks(times, -fine, _extremes(-fine, fences))[0][0])


def refine_peaks(times: Floats, values: Floats, places: np.ndarray) -> tuple[Floats, Floats]:
    """The vertex of the parabola through each peak and its neighbours."""
    before, top, after = (values[np.clip(places + i, 0, len(values) - 1)] for i in (-1, 0, 1))
    bend = before - 2 * top + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(places)), where=bend < 0)
    shift = np.clip(shift, -1, 1)
    return times[places] + shift * (times[1] - times[0]), top - (before - after) * shift / 4


def phase_of(times: Floats, values: Floats, period: float) -> float:
    """When, as a share of the period after time zero, the best-fitting sinusoid peaks."""
    angles = 2 * np.pi * times / period
    basis = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(times))])
    cosine, sine, _ = np.linalg.solve(basis.T @ basis, basis.T @ values)
    return float(np.arctan2(sine, cosine) / (2 * np.pi))


def wrapped(turns: Floats | float) -> Floats:
    """Into [−½, ½)."""
    return (np.asarray(turns, dtype=float) + 0.5) % 1 - 0.5


def circular_mean(turns: Floats) -> float:
    return float(np.angle(np.exp(2j * np.pi * turns).mean()) / (2 * np.pi))


def standard_error(series: Floats) -> float:
    """Of the mean, widened if neighbours in the series are alike."""
    if len(series) < 3:
        return float("nan")
    deviations = series - series.mean()
    spread = deviations @ deviations
    memory = np.clip(deviations[1:] @ deviations[:-1] / spread, 0, 0.9) if spread else 0.0
    return float(series.std(ddof=1) * np.sqrt((1 + memory) / (1 - memory) / len(series)))


def round_step(step: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    steps = 10 ** np.floor(np.log10(step)) * np.array([1, 2, 5, 10])
    return float(f"{steps[np.abs(np.log(steps / step)).argmin()]:.1g}")


def _denoised(values: Floats, samples_per_period: float, is_noisy: bool) -> Floats:
    return _smoothed(values, samples_per_period * _NOISE_SMOOTHING) if is_noisy else values


def _smoothed(values: Floats, width: float) -> Floats:
    window = signal.windows.gaussian(2 * int(4 * width) + 1, width)
    padded = np.pad(values, len(window) // 2, mode="reflect")
    return signal.fftconvolve(padded, window / window.sum(), mode="valid")


def _extremes(values: Floats, fences: np.ndarray) -> np.ndarray:
    """The place of the largest value between each two fences."""
    spans = itertools.pairwise(fences)
    return np.array([start + values[start : stop + 1].argmax() for start, stop in spans], dtype=int)


def _is_ringing(values: Floats, cycles: Cycles) -> bool:
    """Whether noise alone keeps a damped oscillator swinging, which makes its trace Gaussian."""
    is_uneven = cycles.amplitudes.std() > _RINGING_SPREAD * cycles.amplitudes.mean()
    # A true clock may be uneven too, but then it spikes to one side, or keeps time.
    spikes = abs(((values - values.mean()) ** 3).mean()) > values.std() ** 3
    keeps_time = abs(np.exp(2j * np.pi * cycles.peak_times / cycles.period).mean()) > 0.85
    return bool(is_uneven and not spikes and not keeps_time)


def _is_damped(amplitudes: Floats, is_noisy: bool) -> bool:
    if is_noisy:
        third = max(1, len(amplitudes) // 3)
        early, late = amplitudes[:third], amplitudes[-third:]
        # Noise cannot make every cycle smaller than the one before.
        always_falls = len(amplitudes) > 6 and (np.diff(amplitudes) < 0).all()
        return bool(late.mean() < 0.5 * early.mean() or always_falls)
    gap = max(1, (len(amplitudes) - 1) // 2)
    first, middle, last = (
        amplitudes[max(0, len(amplitudes) - 1 - 2 * gap)],
        *amplitudes[[-1 - gap, -1]],
    )
    if last > 0.998 * first:
        return False
    # A shrinking cycle may be settling on a smaller one: extrapolate to where it is heading.
    slowing = first - 2 * middle + last
    return bool(slowing <= 0 or last - (middle - last) ** 2 / slowing < 0.7 * last)
