"""The wave behind a line of the spectrum: its phase through time, its period and its form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from kaimodels.analysis.oscillation.artefacts import SUSPECT, upsets_in
from kaimodels.analysis.oscillation.bayes_factor import Evidence
from kaimodels.analysis.oscillation.cosinor import phasor_weights
from kaimodels.analysis.oscillation.waveform import HARMONICS, Wave, fit_wave, harmonics_at
from kaimodels.analysis.timeseries import (
    LEAST_CYCLES,
    RISK,
    binned,
    spacing_of,
    standard_error,
    variance_inflation,
)
from simulators.arrays import Floats

_MOST_DEGREES = 8


@dataclass(frozen=True)
class Demodulation:
    """The strongest harmonic of a wave, cycle by cycle."""

    times: Floats
    turns: Floats
    """Of the clock that it is held against."""
    phasors: np.ndarray
    noise: float
    """The variance that white noise gives each part of a phasor."""
    order: int

    @cached_property
    def leads(self) -> Floats:
        """How many cycles the rhythm is ahead of the clock."""
        return np.unwrap(np.angle(self.phasors)) / (2 * np.pi * self.order)

    def mean_period(self) -> tuple[float, float]:
        """Time over turns, and its error. A wandering phase has independent steps, not values."""
        adjacent = np.diff(self.turns) < 1.5 * np.diff(self.turns).min()
        steps, lengths = np.diff(self.turns + self.leads)[adjacent], np.diff(self.times)[adjacent]
        period = lengths.sum() / steps.sum()
        return float(period), float(standard_error(steps / lengths) * period**2)


def track(times: Floats, values: Floats, evidence: Evidence) -> tuple[Wave, Demodulation | None]:
    """With a steady phase; or with one that slides and wanders, if that is worth its cost."""
    shares, turns = 2 * (times - times[0]) / np.ptp(times) - 1, (times - times[0]) / evidence.period
    # A baseline of degree d turns d/2 times: a quarter as often as the line, or at need half.
    slow = np.polynomial.legendre.legvander(shares, int(min(turns[-1] + 1, _MOST_DEGREES)))
    slow, bends = np.hsplit(slow, [1 + max(1, int(turns[-1] / 2))])
    waves = harmonics_at(turns, int(np.clip(evidence.period / spacing_of(times) / 3, 1, 3)))
    # A sinusoid times a parabola stands in for damping and sliding, which are not yet known.
    model = np.hstack([slow, waves, *(shares[:, None] ** n * waves[:, :2] for n in (1, 2))])
    baseline = np.linalg.qr(np.hstack([slow, upsets_in(times, values, model, bends=bends.T)]))[0]
    fitted = np.linalg.qr(np.hstack([baseline, shares[:, None] * waves[:, :2]]))[0]

    def fit(turns: Floats, harmonics: int, order: int, is_steady: bool) -> tuple[Wave, int]:
        """And how many `turns` make one cycle."""
        wave = fit_wave(times, values, turns, harmonics, baseline, is_steady)
        if (harmonics := _harmonics(wave, 1)) != wave.harmonics:
            wave = fit_wave(times, values, wave.turns, harmonics, baseline, is_steady)
        if (peaks := _peaks_per_cycle(wave, order, fitted)) > 1:
            turns, harmonics = wave.turns / peaks, _harmonics(wave, peaks)
            wave = fit_wave(times, values, turns, harmonics, baseline, is_steady)
        return wave, peaks

    steady, peaks = fit(turns, waves.shape[1] // 2, evidence.order, True)
    # The line may be a multiple: then its own harmonic holds little, and has to prove itself.
    order = 1 + int(steady.powers.argmax())
    is_multiple = steady.powers[order - 1 :: order].sum() > 0.8 * steady.powers.sum()
    # Each new start must be quicker, and within the samples' reach, or the search would not end.
    longest, shortest = 3 / 4 * evidence.period, spacing_of(times)
    if peaks == 1 < order and is_multiple and shortest < steady.period / order < longest:
        return track(times, values, Evidence(evidence.log_odds, steady.period / order))
    # A line that is brief and smaller than the trend is a bend in that, under a quicker wave.
    is_bend = steady.cycles < LEAST_CYCLES and steady.amplitude < np.ptp(steady.baseline)
    if is_bend and peaks == 1 and steady.harmonics > 2:
        line = Evidence(evidence.log_odds, steady.period / (3 + steady.powers[2:].argmax()))
        if shortest < line.period < longest:
            quick, followed = track(times, values, line)
            if quick.cycles > 4 and quick.periodic.var() > 2 * quick.variance:
                return quick, followed
    if steady.cycles * peaks < LEAST_CYCLES and evidence.peaks is None:
        return steady, None
    swings = values - steady.baseline
    if evidence.peaks is None:
        clock = _slide(times, swings, steady.period / peaks)
    else:
        turns = range(len(evidence.peaks))
        clock = scipy.interpolate.make_interp_spline(evidence.peaks, turns, 1)(times)
    followed = demodulate(times, swings, clock, 1, steady.white_noise)
    if len(followed.times) < 4:
        return steady, None
    turns = np.maximum.accumulate(clock + np.interp(times, followed.times, followed.leads))
    loose, peaks = fit(turns, steady.harmonics, 1, False)
    # Akaike's criterion, at twice the price, for one phase per cycle.
    if len(times) * np.log(steady.variance / loose.variance) < 4 * len(followed.times):
        return steady, None
    period, error = followed.mean_period()
    if peaks > 1:
        followed = demodulate(times, swings, clock / peaks, peaks, loose.white_noise)
    loose = replace(loose, period=peaks * period, period_se=peaks * error)
    return loose, followed if len(followed.times) >= 4 else None


def _harmonics(wave: Wave, peaks: int) -> int:
    """By Schwarz's criterion. Those past the sampling rate could mimic any wave form."""
    size = len(wave.times)
    most = max(peaks, min(HARMONICS, size // 5, int(peaks * wave.samples_per_cycle - 1)))
    columns = wave.envelope[:, None] * harmonics_at(wave.turns / peaks, most)
    swings = wave.periodic + wave.residuals
    fits = np.asarray(np.linalg.qr(np.column_stack([columns, swings]), "r"))[: 2 * most, -1]
    left = np.maximum(swings @ swings - (fits**2).cumsum()[1::2], 1e-12)
    worth = size / np.sqrt(variance_inflation(wave.residuals))
    scores = worth * np.log(left) + 2 * np.log(worth) * np.arange(most)
    return peaks + int(scores[peaks - 1 :].argmin())


def _peaks_per_cycle(wave: Wave, order: int, fitted: Floats) -> int:
    """More than one only if successive peaks differ in the same way each time.

    Cycles that differ by chance can pass for one long cycle, so the yardstick is how much those
    long cycles differ. This is an F test of repeated measures, with Huynh and Feldt's correction.
    `fitted` has the axes on which the residuals have been made zero.
    """
    chances, per_cycle = {1: 1.0}, wave.samples_per_cycle
    # Four or more like peaks are a rhythm whose height varies, and not the parts of one cycle.
    are_alike = wave.periodic.var() > wave.residuals.var()
    # Harmonic k of a jump is a kth of the first, and those past the sampling rate have aliases.
    overtones = 1 - wave.powers[0] / wave.powers.sum()
    aliases = wave.periodic @ wave.periodic * min(overtones, (2 / per_cycle) ** 2)
    # A polynomial misses a curved trend by ripples of about this period, a tenth of its size.
    curve = wave.baseline - np.polynomial.Polynomial.fit(wave.times, wave.baseline, 1)(wave.times)
    ripples = len(curve) * np.median((curve - np.median(curve)) ** 2) * (1.48 / 10) ** 2
    for peaks in range(2, 4 if are_alike else HARMONICS):
        if wave.cycles < 2 * peaks - 1:
            break
        count = max(2, round(wave.cycles / peaks))
        orders = np.arange(1, max(2, int(peaks * min(2, per_cycle / 2) + 1))).repeat(2)
        columns = harmonics_at(wave.turns / peaks, orders[-1])[:, orders % peaks > 0]
        columns = wave.envelope[:, None] * columns
        columns = np.linalg.qr(columns - fitted @ (fitted.T @ columns))[0]
        sums = wave.residuals @ columns
        left, size, power = wave.residuals - columns @ sums, len(sums), sums @ sums
        freedom = max(1, len(left) - size - 2 * wave.harmonics - 4)
        white = scipy.special.fdtrc(size, freedom, power / size / (left @ left / freedom))
        scores = np.add.reduceat(columns * left[:, None], np.arange(count) * len(left) // count)
        spread = scores.T @ scores * count / (count - 1)
        rank = np.trace(spread) ** 2 / (spread**2).sum()
        rank = np.clip((count * rank - 2) / max(1e-9, count - 1 - rank), 1, size)
        ragged = scipy.special.fdtrc(rank, rank * (count - 1), power / np.trace(spread))
        if power < max(aliases, ripples):
            continue
        chances[peaks] = max(white, ragged) / RISK / SUSPECT
        # Where the odds, which hold for white residuals, chose this period, a suspicion will do.
        # But noise that comes with the peaks, as in counts, fools both the odds and the F test.
        if order % peaks == 0 and variance_inflation(left) < 2:
            is_even = abs(np.corrcoef(np.abs(left), wave.periodic)[0, 1]) < 3 / len(left) ** 0.5
            chances[peaks] = min(chances[peaks], white / (SUSPECT if is_even else RISK**2))
    return min(chances, key=chances.__getitem__)


def _slide(times: Floats, values: Floats, period: float) -> Floats:
    """The turns of the clock that fits best, of those whose rate slides evenly through `period`."""
    cycles, shares = np.ptp(times) / period, (times - times[0]) / np.ptp(times)
    cells = scipy.fft.next_fast_len(int(8 * cycles))
    coarse, swings = binned(shares, values, 1 / cells)
    # The rate changes up to threefold; and a phase by an eighth at most from trial to trial.
    slides = np.linspace(-1, 1, 25) * min(1 / 2, 6 / cycles)
    places = np.rint((coarse + np.outer(slides, coarse * (coarse - 1))) * cells).astype(int)
    power = np.abs(
        scipy.fft.rfft([np.bincount(each, swings, cells + 1) for each in places], 4 * cells)
    )
    counts = np.arange(power.shape[1]) / 4
    power[np.abs(counts / cycles - 1) > np.abs(slides[:, None]) + 1 / 8] = 0
    slide, count = np.unravel_index(power.argmax(), power.shape)
    return counts[count] * (shares + slides[slide] * shares * (shares - 1))


def demodulate(
    times: Floats, values: Floats, clock: Floats, order: int, noise: float
) -> Demodulation:
    """Cosinor fits under a Hann window of two periods, which is blind to other harmonics."""
    centres = np.linspace(clock[0] + 0.6, clock[-1] - 0.6, round(np.ptp(clock)))
    starts, stops = np.searchsorted(clock, [centres - 1, centres + 1])
    places = starts[:, None] + np.arange((stops - starts).max(initial=0))
    is_inside, places = places < stops[:, None], np.minimum(places, len(clock) - 1)
    near = np.where(is_inside, clock[places] - centres[:, None], 1)
    # Past a gap of half a period, the window no longer sees the whole wave.
    kept = (stops - starts > 4) & (np.diff(near, prepend=-1, append=1).max(axis=1) < 1 / 2)
    centres, places = centres[kept], places[kept]
    # Backwards in time, so that a rhythm that is ahead has the larger angle.
    weights = phasor_weights(-order * clock[places], np.cos(np.pi * near[kept] / 2) ** 2)[0]
    phasors, gain = (weights * values[places]).sum(axis=1), (np.abs(weights) ** 2).sum() / 2
    noise = noise**2 * gain / max(1, len(centres))
    return Demodulation(np.interp(centres, clock, times), centres, phasors, noise, order)
