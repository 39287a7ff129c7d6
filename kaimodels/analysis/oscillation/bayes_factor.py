"""How much likelier samples are with a periodic part than without, and at which period.

Both accounts are Gaussian, so their likelihoods are exact at any times. Each has a straight line,
white noise and drift; one adds harmonics. All that is unknown is averaged over, which charges for
the search through periods and wave forms. The ratio is a Bayes factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal, special

from kaimodels.analysis.timeseries import binned, spacing_of
from simulators.arrays import Floats

HARMONICS = 10
_COARSE_POINTS_PER_CYCLE = 8
_LEAST_CYCLES, _LEAST_SAMPLES_PER_CYCLE = 1.5, 3
# The priors. Wave forms have 1 to 10 harmonics, each number as likely as its inverse. The variance
# of the first, over that of the noise, is one of these; the others' falls as their inverse.
_STRENGTHS = np.array([1, 30, 1000])
# Drift is absent, a random walk or the integral of one. It outweighs white noise at time scales of
# over 100, 30, 10, 3 or 1 samples, which covers anything from none to all of the spectrum.
_DRIFT_SCALES = np.array([100, 30, 10, 3, 1])
# Limits of effort: the points and cycles that are weighed, and how finely periods are tried.
_MOST_POINTS, _MOST_CYCLES, _GRID_PER_CYCLE = 200, 16, 32


@dataclass(frozen=True)
class Evidence:
    log_odds: float
    period: float
    harmonics: int
    since: float
    """The time of the first sample that was weighed."""


def evidence_in(times: Floats, values: Floats) -> Iterator[Evidence]:
    """Of each view of the trace in which a rhythm may show. Stop at the first that convinces."""
    span, spacing = np.ptp(times), spacing_of(times)
    frequencies, power = _periodogram(times, values, 4)
    allowed = frequencies * span >= _LEAST_CYCLES
    # The most variance; and the most per octave, which sees a quick rhythm on a large drift.
    tops = [
        frequencies[(weight * power * allowed).argmax()] or 1 / span for weight in (1, frequencies)
    ]
    # All of a short trace, and the last cycles of a long one.
    counts = [min(len(times), _points_in(top, times, spacing)) for top in tops]
    for count in dict.fromkeys(counts):
        late = times[-count:]
        covered = np.minimum(np.diff(late), np.ptp(late) / _MOST_CYCLES).sum()
        points = late, values[-count:]
        yield _weigh(*(binned(*points, covered / _MOST_POINTS) if count > _MOST_POINTS else points))
    # In dense samples, drift is judged by the quickest wiggles, and so is credited with too much.
    width = 1 / (_COARSE_POINTS_PER_CYCLE * tops[0])
    if 2 * spacing < width:
        yield _weigh(*binned(times[-counts[0] :], values[-counts[0] :], width))


def _points_in(frequency: float, times: Floats, spacing: float) -> int:
    replicates = len(times) / len(np.unique(times))
    return int(replicates * max(_MOST_POINTS, _MOST_CYCLES / (frequency * spacing)))


def _periodogram(times: Floats, values: Floats, fineness: int) -> tuple[Floats, Floats]:
    """At multiples of 1 / (`fineness` × span). Samples are moved to the nearest of a fine grid."""
    shares = (times - times[0]) / np.ptp(times)
    cells = fft.next_fast_len(int(np.clip(np.ptp(times) / spacing_of(times) * 8, 64, 2**18)))
    level = np.polynomial.Polynomial.fit(shares, values, 1)(shares)
    gridded = np.bincount(np.rint(shares * cells).astype(int), values - level)
    power = np.abs(fft.rfft(gridded, fineness * cells)) ** 2
    frequencies = np.arange(len(power)) / (fineness * np.ptp(times))
    kept = frequencies * spacing_of(times) <= 1 / 2
    return frequencies[kept], power[kept]


def _weigh(times: Floats, values: Floats) -> Evidence:
    spacing = spacing_of(times)
    frequencies, priors = _shortlist(times, values, spacing)
    if not len(frequencies):
        return Evidence(0.0, np.inf, 1, -np.inf)
    orders = np.arange(1, HARMONICS + 1)
    turns = np.exp(2j * np.pi * frequencies[:, None] * (times - times[0]))
    waves = np.cumprod(np.repeat(turns[:, None], HARMONICS, axis=1), axis=1)
    waves /= np.sqrt(orders)[:, None]
    columns = np.stack([waves.real, waves.imag], axis=2).reshape(len(turns), -1, len(times))
    columns = np.concatenate([columns, np.tile(values, (len(turns), 1, 1))], axis=1)
    plain, periodic = [], []
    for axes, variances in _noises((times - times[0]) / spacing):
        rotated = (columns.reshape(-1, len(times)) @ axes).reshape(*columns.shape[:2], -1)
        for variance in variances:
            products = (rotated / variance) @ rotated.transpose(0, 2, 1)
            base = -(np.log(variance).sum() + len(variance) * np.log(products[0, -1, -1])) / 2
            plain.append(base)
            periodic.append(base + _gains(products, len(variance)))
    shapes = np.log(1 / orders / (1 / orders).sum() / len(_STRENGTHS))
    odds = special.logsumexp(periodic, axis=(0, 1)) + shapes + np.log(priors)[:, None]
    # Harmonics past the sampling rate would let a wrong period mimic any wave form.
    odds[np.outer(frequencies * spacing, orders) > 1] = -np.inf
    best = special.logsumexp(odds, axis=1).argmax()
    return Evidence(
        float(special.logsumexp(odds) - special.logsumexp(plain)),
        float(1 / frequencies[best]),
        int(orders[odds[best].argmax()]),
        float(times[0] - spacing),
    )


def _shortlist(times: Floats, values: Floats, spacing: float) -> tuple[Floats, Floats]:
    """The frequencies worth weighing, and their priors. To leave out the rest understates odds."""
    frequencies, power = _periodogram(times, values, _GRID_PER_CYCLE)
    places = np.flatnonzero(
        (frequencies * np.ptp(times) >= _LEAST_CYCLES)
        & (frequencies * spacing * _LEAST_SAMPLES_PER_CYCLE <= 1)
    )
    if not len(places):
        return frequencies[:0], frequencies[:0]
    orders = np.arange(1, HARMONICS + 1)
    multiples = np.minimum(places[:, None] * orders, len(power))
    chosen = set()
    # Drift hides a rhythm in the plain periodogram, and white noise in that of the slopes.
    for spectrum in (power, power * frequencies**2):
        # A harmonic has to bring more than a share of the highest peak to be worth its place.
        sums = (np.append(spectrum, 0)[multiples] - spectrum[places].max() / 20).cumsum(axis=1)
        for score in (sums[:, 0], sums.max(axis=1)):
            peaks = signal.find_peaks(np.pad(score, 1, constant_values=-np.inf))[0] - 1
            for peak, reach in zip(peaks[np.argsort(-score[peaks])], (3, 1, 1), strict=False):
                chosen |= set(range(max(0, peak - reach), min(len(places), peak + reach + 1)))
    priors, picked = 1 / places / (1 / places).sum(), sorted(chosen)
    return frequencies[places[picked]], priors[picked]


def _noises(steps: Floats) -> Iterator[tuple[Floats, list[Floats]]]:
    """For each kind of drift: axes on which noise is independent, and its variances along them.

    The axes are at right angles to every straight line, which takes level and trend out.
    """
    free = np.linalg.qr(np.vander(steps, 2), mode="complete")[0][:, 2:]
    distances = np.abs(steps[:, None] - steps)
    rates = 2 * np.pi / _DRIFT_SCALES
    for order, covariance in ((2, -distances / 2), (4, distances**3 / 12)):
        sizes, axes = np.linalg.eigh(free.T @ covariance @ free)
        variances = [1 + rate**order * np.maximum(sizes, 0) for rate in rates]
        yield free @ axes, [np.ones(len(sizes)), *variances]


def _gains(products: Floats, freedom: int) -> Floats:
    """What harmonics add to the log likelihood, by strength, frequency and their number.

    `products` are those of the whitened columns, with the samples last. One Cholesky factor holds
    the fits of all numbers of harmonics, since each set is the start of the next.
    """
    total = products[0, -1, -1]
    ridges = np.append(np.ones(2 * HARMONICS), 0) / _STRENGTHS[:, None]
    ridges[:, -1] = total
    factors = np.linalg.cholesky(products + (ridges[:, None] * np.eye(ridges.shape[1]))[:, None])
    pivots = np.diagonal(factors, axis1=2, axis2=3)[..., :-1] ** 2 * _STRENGTHS[:, None, None]
    left = np.maximum(1 - (factors[..., -1, :-1] ** 2).cumsum(axis=2) / total, 1e-12)
    return -(np.log(pivots).cumsum(axis=2) + freedom * np.log(left))[..., 1::2] / 2
