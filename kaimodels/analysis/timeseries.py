"""Small tools for time series: peaks and troughs, circular means, errors and binning."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # It loads `signal` on first use, which is slow.

from simulators.arrays import Floats

# No solver or instrument is trusted beyond this share of a value.
RESOLUTION = 1e-6
# The chance that a test takes noise for an effect: three standard deviations.
RISK = 0.003
# What a rhythm has to last, which rounds to three.
LEAST_CYCLES = 2.5
# Noise is smoothed over a 48th of the period: half an hour of a day.
_NOISE_SMOOTHING = 1 / 48
# Of the amplitude. From a sinusoid, that smoothing takes under 1%.
_CUT_OFF = 0.05
# Noise adds under half as many of its median deviations to an amplitude.
_SPIKE = 20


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


def find_cycles(
    times: Floats, values: Floats, period: float, crests: Floats, *, is_noisy: bool
) -> Cycles:
    """In even samples: a peak near each of the `crests`, however weak, and the troughs between.

    A fixed prominence would skip the weak cycles of a noisy clock, and lengthen its period.
    """
    crests = crests[(crests > times[0] + period / 4) & (crests < times[-1] - period / 4)]
    fences = np.searchsorted(times, crests[:, None] + [-period / 4, period / 4])

    def smoothed_for(samples: float) -> tuple[Floats, Cycles]:
        fine = _denoised(values, samples, is_noisy)
        peaks = np.sort(_extremes(fine, fences))
        troughs = _extremes(-fine, itertools.pairwise(peaks))
        trough_times, depths = refine_peaks(times, -fine, troughs)
        return fine, Cycles(*refine_peaks(times, fine, peaks), trough_times, -depths)

    curve, found = smoothed_for(samples := period / (times[1] - times[0]))
    # The smoothing is narrowed while it cuts off spikes: more than it takes from a usual sample.
    while is_noisy and samples * _NOISE_SMOOTHING > 1 / 2 and len(found.troughs):
        sharper, cycles = smoothed_for(samples := samples / 2)
        noise = _SPIKE * np.median(np.abs(sharper - curve))
        gain = cycles.amplitudes.mean() - found.amplitudes.mean()
        if gain <= max(_CUT_OFF * found.amplitudes.mean(), noise):
            break
        curve, found = sharper, cycles
    return found


def lowest_near(
    times: Floats, values: Floats, period: float, expected: float, *, is_noisy: bool
) -> float:
    """The time of the deepest trough within half a period of `expected`."""
    # Onsets count from here, and the usual smoothing would move a lopsided trough by half an hour.
    fine = _denoised(values, period / (times[1] - times[0]) / 4, is_noisy)
    fences = np.searchsorted(times, [expected - period / 2, expected + period / 2])
    return float(refine_peaks(times, -fine, _extremes(-fine, [fences]))[0][0])


def refine_peaks(times: Floats, values: Floats, places: np.ndarray) -> tuple[Floats, Floats]:
    """The vertex of the parabola through each peak and its neighbours."""
    before, top, after = (values.take(places + i, mode="clip") for i in (-1, 0, 1))
    bend = before - 2 * top + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(places)), where=bend < 0)
    shift = np.minimum(np.maximum(shift, -1), 1)
    return times[places] + shift * (times[1] - times[0]), top - (before - after) * shift / 4


def wrapped(turns: Floats | float) -> Floats:
    """Into [−½, ½)."""
    return (np.asarray(turns, dtype=float) + 0.5) % 1 - 0.5


def circular_mean(turns: Floats) -> float:
    return float(np.angle(np.exp(2j * np.pi * turns).mean()) / (2 * np.pi))


def standard_error(series: Floats) -> float:
    """Of the mean, widened if neighbours in the series are alike."""
    if len(series) < 3:
        return float("nan")
    return float(series.std(ddof=1) * np.sqrt(variance_inflation(series) / len(series)))


def variance_inflation(series: Floats) -> float:
    """How many successive values are worth one that is independent."""
    alike = min(autocorrelation(series), 0.9)
    return (1 + alike) / (1 - alike)


def autocorrelation(series: Floats) -> float:
    """Of neighbours, if it is positive."""
    deviations = series - series.mean()
    spread = deviations @ deviations
    return float(max(0, deviations[1:] @ deviations[:-1] / spread)) if spread else 0.0


def spacing_of(times: Floats) -> float:
    """The usual step between sorted times. Replicates count once, and long gaps not at all."""
    steps = np.diff(times)
    steps = np.sort(steps[steps > 0])
    return float(steps[steps <= 3 * steps[3 * (len(steps) - 1) // 4]].mean())


def binned(times: Floats, values: Floats, width: float) -> tuple[Floats, Floats]:
    """The mean time and value in each bin that holds any sample."""
    firsts = np.flatnonzero(np.diff(np.rint((times - times[0]) / width), prepend=-1))
    counts = np.diff(firsts, append=len(times))
    return np.add.reduceat(times, firsts) / counts, np.add.reduceat(values, firsts) / counts


def periodogram(times: Floats, values: Floats, fineness: int) -> tuple[Floats, Floats]:
    """At multiples of 1 / (`fineness` × span). Samples are moved to the nearest of a fine grid."""
    span, spacing = np.ptp(times), spacing_of(times)
    shares = (times - times[0]) / span
    cells = scipy.fft.next_fast_len(int(np.clip(span / spacing * min(8, fineness / 2), 64, 2**18)))
    level = np.polynomial.Polynomial.fit(shares, values, 1)(shares)
    gridded = np.bincount(np.rint(shares * cells).astype(int), values - level)
    power = np.abs(scipy.fft.rfft(gridded, fineness * cells)) ** 2
    frequencies = np.arange(len(power)) / (fineness * span)
    kept = frequencies * spacing <= 1 / 2
    return frequencies[kept], power[kept]


def round_step(step: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    steps = 10 ** np.floor(np.log10(step)) * np.array([1, 2, 5, 10])
    return float(f"{steps[np.abs(np.log(steps / step)).argmin()]:.1g}")


def _denoised(values: Floats, samples_per_period: float, is_noisy: bool) -> Floats:
    return _smoothed(values, samples_per_period * _NOISE_SMOOTHING) if is_noisy else values


def _smoothed(values: Floats, width: float) -> Floats:
    window = scipy.signal.windows.gaussian(2 * int(4 * width) + 1, width)
    padded = np.pad(values, len(window) // 2, mode="reflect")
    return scipy.signal.fftconvolve(padded, window / window.sum(), mode="valid")


def _extremes(values: Floats, spans: Iterable[Any]) -> np.ndarray:
    """The place of the largest value in each span of places."""
    return np.array([start + values[start : stop + 1].argmax() for start, stop in spans], dtype=int)
