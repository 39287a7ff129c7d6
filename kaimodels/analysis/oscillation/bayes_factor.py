"""How much likelier samples are with a wave than without, and at which period.

All accounts are Gaussian, so their likelihoods are exact at any times. Each has a straight line,
any bursts and steps, white noise and drift; some add a steady, a damped or an unsteady wave. All
that is unknown is averaged over, which charges for the search. The ratio is a Bayes factor.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from kaimodels.analysis.oscillation.artefacts import SUSPECT, upsets_in
from kaimodels.analysis.oscillation.waveform import HARMONICS, harmonics_at
from kaimodels.analysis.timeseries import (
    LEAST_CYCLES,
    RESOLUTION,
    RISK,
    autocorrelation,
    binned,
    periodogram,
    spacing_of,
)
from simulators.arrays import Floats

_COARSE_POINTS_PER_CYCLE = 8
_FEWEST_CYCLES, _LEAST_SAMPLES_PER_CYCLE = 1.5, 3
# The priors. Wave forms have 1 to 10 harmonics, each number as likely as its inverse. The variance
# of the first, over that of the noise, is one of these; the others' falls as their inverse.
_STRENGTHS = np.array([1, 30, 1000])
# Drift is absent, a random walk, the integral of one, or smoother yet. It outweighs white noise at
# time scales of over 100, 30, 10, 3 or 1 samples, which covers from none to all of the spectrum.
_DRIFT_SCALES = np.array([100, 30, 10, 3, 1])
# A damped wave falls by one of these powers of e. It, a wave that wanders and red noise are each a
# tenth as likely as the plain account.
_DECAYS, _UNUSUAL = np.array([2, 5, 12]), np.log(0.1)
# Limits of effort: the points and cycles that are weighed, and how finely periods are tried.
_MOST_POINTS, _MOST_CYCLES, _GRID_PER_CYCLE = 200, 16, 32
# Even peaks alone pass, but yield to any better account.
_JUST_ENOUGH = 4

_Drift = tuple[Floats, Floats]


@dataclass(frozen=True)
class Evidence:
    log_odds: float
    period: float
    """Of the strongest line of the spectrum."""
    order: int = 1
    """Which harmonic that seems to be."""
    peaks: Floats | None = None
    """Their times, if the period slides so far that the spectrum has no line."""


def evidence_in(times: Floats, values: Floats) -> Iterator[Evidence]:
    """Of each view of the trace in which a rhythm may show. Stop at the first that convinces."""
    span, spacing = np.ptp(times), spacing_of(times)
    frequencies, power = periodogram(times, values, 4)
    allowed = frequencies * span >= _FEWEST_CYCLES
    # The most variance; and the most per octave, which sees a quick rhythm on a large drift.
    tops = [
        frequencies[(weight * power * allowed).argmax()] or 1 / span for weight in (1, frequencies)
    ]
    peaks = _even_peaks(*binned(times, values, 1 / (2 * _COARSE_POINTS_PER_CYCLE * tops[1])))
    gaps = np.log(np.maximum(np.diff(peaks), spacing))
    # A period that slides by over a fifth leaves no line, and one gap is like the next.
    if len(peaks) and gaps.std() > 1 / 5 and autocorrelation(gaps) > 2 / np.sqrt(len(gaps)):
        yield Evidence(np.inf, np.diff(peaks).mean(), peaks=peaks)
    replicates = len(times) / len(np.unique(times))
    counts = [replicates * max(_MOST_POINTS, _MOST_CYCLES / (top * spacing)) for top in tops]
    # All of a short trace, and the last cycles of a long one; or the first, if it has faded.
    for count in dict.fromkeys(int(min(len(times), each)) for each in counts):
        has_faded = values[-count:].std() < values[:count].std() / 2
        view = slice(count) if has_faded else slice(-count, None)
        points, length = (times[view], values[view]), np.ptp(times[view])
        width = np.minimum(np.diff(points[0]), length / _MOST_CYCLES).sum() / _MOST_POINTS
        for found in _weighings(*(binned(*points, width) if count > _MOST_POINTS else points)):
            if len(peaks) and 3 * found.period < np.diff(peaks).mean():  # It is a harmonic.
                found = Evidence(found.log_odds, np.diff(peaks).mean(), peaks=peaks)
            # The period of a few cycles is too rough to count all the others by.
            near = power * allowed * (abs(frequencies - 1 / found.period) < 1 / length / 2)
            is_rough = count < len(times) and near.any()
            yield replace(found, period=1 / frequencies[near.argmax()]) if is_rough else found
        # In dense samples drift is judged by the quickest wiggles, and is credited with too much.
        if 2 * spacing < (width := found.period / _COARSE_POINTS_PER_CYCLE) < span:
            yield from _weighings(*binned(*points, width))
    # A slight slide blurs the harmonics of a sharp wave, which then pass for noise.
    if len(peaks):
        yield Evidence(np.log(_JUST_ENOUGH), np.diff(peaks).mean(), peaks=peaks)


def _even_peaks(times: Floats, values: Floats) -> Floats:
    """Their times, if the gaps between peaks change too smoothly for noise; or else none.

    The gaps of noise are independent, and differ by half or more from one to the next.
    """
    values = values - np.polynomial.Polynomial.fit(times, values, 1)(times)
    # The middle of a peak is surer than its top.
    found = scipy.signal.find_peaks(values, prominence=values.std(), width=0)[1]
    peaks = np.interp((found["left_ips"] + found["right_ips"]) / 2, range(len(times)), times)
    changes = np.diff(np.log(np.maximum(np.diff(peaks), spacing_of(times))))
    if len(changes) < 2:
        return peaks[:0]
    # They may all be small, or all alike.
    squares = 4 * len(changes) * np.array([np.mean(changes**2), changes.var()])
    chances = scipy.special.chdtr(len(changes) - np.arange(2), squares)
    return peaks if chances.min() < RISK else peaks[:0]


def _weighings(times: Floats, values: Floats) -> Iterator[Evidence]:
    """Past the bursts and steps that are certain; then, at a price, past those that are suspect."""
    if np.ptp(times) <= LEAST_CYCLES * _LEAST_SAMPLES_PER_CYCLE * spacing_of(times):
        yield Evidence(0.0, np.inf)
        return
    line = np.vander((times - times[0]) / np.ptp(times), 2)
    certain = upsets_in(times, values, line)
    yield _weigh(times, values, np.hstack([line, certain]))
    if (suspect := upsets_in(times, values, line, SUSPECT)).shape != certain.shape:
        found = _weigh(times, values, np.hstack([line, suspect]))
        yield replace(found, log_odds=found.log_odds + _UNUSUAL)


def _weigh(times: Floats, values: Floats, nuisance: Floats) -> Evidence:
    # Axes at right angles to the nuisance take it out of every account.
    free = np.linalg.qr(nuisance, mode="complete")[0][:, nuisance.shape[1] :]
    values, spacing = free @ (values @ free), spacing_of(times)
    if np.ptp(values) < RESOLUTION:
        return Evidence(-np.inf, np.inf)
    since, orders = times - times[0], np.arange(1, HARMONICS + 1)
    drifts = _drifts(since / spacing, free)
    noises = [(axes, each) for axes, variances in drifts for each in variances]
    plain = np.array([_likelihoods(values @ axes, each) for axes, each in noises])
    plain[0] += np.log(len(drifts))  # Each kind of drift may be absent.
    axes, variances = noises[plain.argmax()]
    frequencies, priors = _shortlist(times, values, axes @ (values @ axes / np.sqrt(variances)))

    waves = np.array([harmonics_at(each * since, HARMONICS).T for each in frequencies])
    products = _products(waves / np.sqrt(orders.repeat(2))[:, None], values, drifts)
    steady = _gains(products, len(variances)) + plain[:, None, None]
    steady += np.log(np.outer(priors, 1 / orders / (1 / orders).sum()) / steady[..., 0, 0].size)
    # Harmonics past the sampling rate would let a wrong period mimic any wave form.
    steady[..., np.outer(frequencies * spacing, orders) > 1] = -np.inf

    waves = (
        waves[:, :2] * np.exp(np.multiply.outer(_DECAYS, 1 / 4 - since / since[-1]))[:, None, None]
    )
    damped = _gains(_products(np.concatenate(waves), values, drifts), len(variances))
    damped = (damped + plain[:, None, None]).reshape(-1, len(priors))
    damped += np.log(priors / len(damped)) + _UNUSUAL

    red, unsteady, period = _bands(times, values, drifts[0])
    accounts = np.array(
        [scipy.special.logsumexp(steady), scipy.special.logsumexp(damped), unsteady + _UNUSUAL]
    )
    odds = scipy.special.logsumexp(accounts) - np.logaddexp(_log_mean(plain), red + _UNUSUAL)
    if accounts.argmax():
        return Evidence(
            odds, period if accounts.argmax() == 2 else 1 / frequencies[damped.max(axis=0).argmax()]
        )
    strength, noise, best, last = np.unravel_index(steady.argmax(), steady.shape)
    resolved = int(min(last + 1, 1 / (2 * frequencies[best] * spacing)))
    order = _strongest(products[noise, best], _STRENGTHS[strength], resolved, len(variances))
    return Evidence(odds, 1 / frequencies[best] / order, order)


def _bands(times: Floats, values: Floats, walk: _Drift) -> tuple[float, float, float]:
    """The log likelihoods of red noise and of a wave that wanders, and that wave's period.

    The axes of a random walk are nearly sinusoids, so a spectrum is a variance for each. That of
    red noise is level up to a corner, and that of the wave is a band a third of its centre wide.
    """
    (axes, variances), spacing = walk, spacing_of(times)
    steps = np.ptp(times) / spacing
    periods = spacing * np.sqrt(np.maximum(variances[-1] - 1, 1e-12) * steps / len(times))
    centres = np.geomspace(_LEAST_SAMPLES_PER_CYCLE, 2 * steps, 32) * spacing
    ratios, heights = centres[:, None] / periods, np.geomspace(3, 3e4, 5)[:, None, None, None]
    low = 1 / (1 + ratios**2)
    red = _likelihoods(values @ axes, 1 + heights * np.array([low, low**2]))
    ratios = ratios[centres < np.ptp(times) / LEAST_CYCLES]
    band = 1 / (1 + (3 * (ratios - 1 / ratios)) ** 2) ** 2
    waves = _likelihoods(values @ axes, variances[::2, None] + heights * band)
    frequencies, power = periodogram(times, values, _GRID_PER_CYCLE)
    near = np.abs(frequencies * centres[waves.max(axis=(0, 1)).argmax()] - 1) < 1 / 3
    return _log_mean(red), _log_mean(waves), 1 / frequencies[(power * near).argmax()]


def _strongest(products: Floats, strength: float, harmonics: int, freedom: int) -> int:
    """The harmonic that is largest beyond its error. Of a spike's equal ones, the first."""
    size = 2 * harmonics
    inverse = np.linalg.inv(products[:size, :size] + np.eye(size) / strength)
    weights = inverse @ products[:size, -1]
    noise = (products[-1, -1] - weights @ products[:size, -1]) / freedom
    sizes, errors = np.sqrt(np.reshape([weights**2, noise * np.diag(inverse)], (2, -1, 2)).sum(2))
    return 1 + int(((sizes - errors) / np.arange(1, harmonics + 1)).argmax())


def _shortlist(times: Floats, values: Floats, whitened: Floats) -> tuple[Floats, Floats]:
    """The frequencies worth weighing, and their priors. To leave out the rest understates odds."""
    frequencies, power = periodogram(times, values, _GRID_PER_CYCLE)
    places = np.flatnonzero(
        (frequencies * np.ptp(times) >= _FEWEST_CYCLES)
        & (frequencies * spacing_of(times) * _LEAST_SAMPLES_PER_CYCLE <= 1)
    )
    multiples = np.minimum(places[:, None] * np.arange(1, HARMONICS + 1), len(power))
    chosen = set()
    # Drift hides a rhythm in the plain periodogram, and white noise in the whitened one.
    for spectrum in (power, periodogram(times, whitened, _GRID_PER_CYCLE)[1]):
        # A harmonic has to bring more than a share of the highest peak to be worth its place.
        sums = (np.append(spectrum, 0)[multiples] - spectrum[places].max() / 20).cumsum(axis=1)
        for score in (sums[:, 0], sums.max(axis=1)):
            peaks = scipy.signal.find_peaks(np.pad(score, 1, constant_values=-np.inf))[0] - 1
            for peak, reach in zip(peaks[np.argsort(-score[peaks])], (3, 1, 1), strict=False):
                chosen |= set(range(max(0, peak - reach), min(len(places), peak + reach + 1)))
    priors, picked = 1 / places / (1 / places).sum(), sorted(chosen)
    return frequencies[places[picked]], priors[picked]


def _drifts(steps: Floats, free: Floats) -> list[_Drift]:
    """For each kind of drift: axes on which noise is independent, and its variances along them."""
    distances, drifts = np.abs(steps[:, None] - steps), []
    for order, covariance in ((2, -distances / 2), (4, distances**3 / 12)):
        sizes, axes = np.linalg.eigh(free.T @ covariance @ free)
        drift = (2 * np.pi / _DRIFT_SCALES[:, None]) ** order * np.maximum(sizes, 0)
        other = 0 * sizes if order == 2 else drift[:3] ** 2
        drifts.append((free @ axes, 1 + np.vstack([other, drift])))
    return drifts


def _products(waves: Floats, values: Floats, drifts: list[_Drift]) -> Floats:
    """Of each set of `waves`, with the values last, when each noise has been made white."""
    columns = np.concatenate([waves, np.tile(values, (len(waves), 1, 1))], axis=1)
    products = []
    for axes, variances in drifts:
        rotated = (columns.reshape(-1, len(values)) @ axes).reshape(*columns.shape[:2], -1)
        products += [(rotated * each) @ rotated.transpose(0, 2, 1) for each in 1 / variances]
    return np.array(products)


def _gains(products: Floats, freedom: int) -> Floats:
    """What harmonics add to the log likelihood, by strength, noise, frequency and their number.

    One Cholesky factor holds the fits of all numbers of harmonics, as each set starts the next.
    """
    strengths, totals = _STRENGTHS[:, None, None, None], products[..., -1:, -1]
    ridged = products + np.eye(products.shape[-1]) / strengths[..., None]
    ridged[..., -1:, -1] += totals
    factors = np.linalg.cholesky(ridged)
    pivots = np.diagonal(factors, axis1=-2, axis2=-1)[..., :-1] ** 2 * strengths
    left = np.maximum(1 - (factors[..., -1, :-1] ** 2).cumsum(axis=-1) / totals, 1e-12)
    return -(np.log(pivots).cumsum(axis=-1) + freedom * np.log(left))[..., 1::2] / 2


def _likelihoods(values: Floats, variances: Floats) -> Floats:
    """Their logarithms, for independent `values` with these `variances`, in any unit."""
    return -(np.log(variances).sum(axis=-1) + len(values) * np.log(1 / variances @ values**2)) / 2


def _log_mean(logs: Floats) -> float:
    """The logarithm of a mean, from those of its terms."""
    return float(scipy.special.logsumexp(logs) - np.log(logs.size))
