"""How well a noisy rhythm keeps time: the spread of its period, and its correlation time.

The phase of a noisy clock is a random walk. If it gains a variance s, in turns², with each cycle,
the autocorrelation of the rhythm falls by e in period / (2π² s).
"""

import numpy as np
import scipy

from kaimodels.analysis.oscillation.tracking import demodulate
from kaimodels.analysis.oscillation.waveform import Wave
from kaimodels.analysis.timeseries import RISK, Cycles, autocorrelation, variance_inflation
from simulators.arrays import Floats

PRECISION = ("period_sd", "correlation_time")
# With fewer, the error of a spread is over 40%, and that of a correlation time over 70%.
_LEAST_GAPS, _LEAST_TERMS = 4, 8
# The top third of a sinusoid's samples spans twice this share of its range.
_FLAT = 0.13
# The chance of taking noise for jitter
_LEVEL = 0.01


def precision_of(wave: Wave, cycles: Cycles | None) -> dict[str, float]:
    """Those of `PRECISION` that the samples can tell, with their standard errors."""
    steps = _steps_of_phase(wave)
    found = {} if steps is None else _correlation_time(steps, wave.period)
    low, shoulder, high = np.quantile(wave.periodic + wave.residuals, [0.05, 2 / 3, 0.95])
    # White residuals are the instrument's, and would be all that moves the peaks of a good clock.
    if cycles and high - shoulder > _FLAT * (high - low) and variance_inflation(wave.residuals) > 3:
        return found | _spread(np.diff(cycles.peak_times))
    if not found:
        return {}
    # Where peaks cannot be timed, the walk of the phase gives the spread.
    time, error = found.values()
    spread = wave.period * np.sqrt(wave.period / (2 * np.pi**2 * time))
    return found | {"period_sd": spread, "period_sd_se": spread * error / time / 2}


def _steps_of_phase(wave: Wave) -> Floats | None:
    """In turns, from each cycle to the next; None if they are too few, or some are missing."""
    if wave.cycles < 2 * _LEAST_TERMS:
        return None
    clock, order = (wave.times - wave.times[0]) / wave.period, 1 + int(wave.powers.argmax())
    followed = demodulate(wave.times, wave.periodic + wave.residuals, clock, order, 0)
    lengths = np.diff(followed.turns)
    if len(lengths) < 2 * _LEAST_TERMS or lengths.max() > 1.5 * lengths.min():
        return None
    return np.diff(followed.leads) / np.sqrt(lengths)


def _correlation_time(steps: Floats, period: float) -> dict[str, float]:
    """From the slow terms of the steps' sine transform, which are independent.

    If the slowest are larger, the period itself wanders. The band is then halved, down to those
    terms that act within the correlation time.
    """
    size = len(steps)
    count = int(min(size / 2, 2 * size ** (2 / 3)))
    frequencies = np.arange(1, count + 1) / (2 * (size + 1))
    transforms = scipy.fft.dst([steps, np.ones(size)], 1, norm="ortho")
    terms, constant = transforms[:, :count] / _gain(frequencies)
    while count >= _LEAST_TERMS and terms.any():
        if not (fit := _walk(terms[:count], constant[:count])):
            break
        variance, freedom, squares = fit
        # The inverse of a variance that has a χ² distribution is too large by this factor.
        cycles = (1 - 2 / freedom) / (2 * np.pi**2 * variance)
        slow, quick = np.split(squares, [count // 2])
        is_flat = scipy.special.fdtrc(len(slow), len(quick), slow.mean() / quick.mean()) > RISK
        if is_flat or count < 1.5 * size / cycles:
            error = np.sqrt(2 / (freedom - 4) + _excess_kurtosis(steps) / size)
            return {
                "correlation_time": period * cycles,
                "correlation_time_se": period * cycles * error,
            }
        count //= 2
    return {}


def _walk(terms: Floats, constant: Floats) -> tuple[float, float, Floats] | None:
    """s, its degrees of freedom, and the scaled squares; None if jitter alone could give the terms.

    Jitter, which is soon made up, adds to a term's variance as its frequency squared. It is fitted
    by restricted maximum likelihood, and kept if it is significant.
    """
    count = len(terms)
    rises = (np.arange(1, count + 1) / count) ** 2
    jitters = np.append(0, np.geomspace(0.1, 100 * count**2, 60))
    weights = 1 / (1 + jitters[:, None] * rises)
    drifts = weights @ (terms * constant) / (weights @ constant**2)
    squares = weights * (terms - drifts[:, None] * constant) ** 2
    deviances = (count - 1) * np.log(squares.sum(axis=1)) - np.log(weights).sum(axis=1)
    deviances += np.log(weights @ constant**2)
    best = int(deviances.argmin())
    flat, jitter_alone = deviances[[0, -1]] - deviances[best]
    if flat < min(jitter_alone, scipy.special.ndtri(_LEVEL) ** 2):
        return squares[0].sum() / (count - 1), count - 1, squares[0]
    if jitter_alone < scipy.special.ndtri(RISK) ** 2:
        return None
    # Fisher's information on s, less what the jitter takes of it
    own, rest = weights[best], 1 - weights[best]
    freedom = own @ own - (own @ rest) ** 2 / (rest @ rest)
    is_known = freedom >= _LEAST_TERMS - 2
    return (squares[best].sum() / (count - 1), freedom, squares[best]) if is_known else None


def _gain(frequencies: Floats) -> Floats:
    """What a Hann window of two periods, and then a step of one, leave of a walk's increments."""
    hann = (
        np.sinc(2 * frequencies) + (np.sinc(2 * frequencies - 1) + np.sinc(2 * frequencies + 1)) / 2
    )
    return np.asarray(hann * np.sinc(frequencies))


def _spread(lengths: Floats) -> dict[str, float]:
    if len(lengths) < _LEAST_GAPS:
        return {}
    alike = 4 * autocorrelation(lengths) ** 2
    variance = (2 + alike + _excess_kurtosis(lengths)) / (len(lengths) - 1)
    spread = float(lengths.std(ddof=1))
    return {"period_sd": spread, "period_sd_se": spread * np.sqrt(variance) / 2}


def _excess_kurtosis(values: Floats) -> float:
    """Rare slips make a variance less certain than that of Gaussian values."""
    squares = (values - values.mean()) ** 2
    return max(0.0, float((squares**2).mean() / squares.mean() ** 2 - 3)) if squares.any() else 0.0
