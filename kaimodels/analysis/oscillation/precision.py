"""How well a noisy rhythm keeps time: the spread of its period, and its correlation time.

The phase of a noisy clock is a random walk. If it gains a variance s, in turns², with each cycle,
the autocorrelation of the rhythm falls by e in period / (2π² s).
"""

import numpy as np
from scipy import fft, integrate, special

from kaimodels.analysis.oscillation.tracking import demodulate
from kaimodels.analysis.oscillation.waveform import Wave
from kaimodels.analysis.timeseries import RISK, Cycles, autocorrelation
from simulators.arrays import Floats

PRECISION = ("period_sd", "correlation_time")
# With fewer, the error of a spread is over 40%, and that of a correlation time over 70%.
_LEAST_GAPS, _LEAST_TERMS = 4, 8
# A sinusoid spends a seventh of its cycle within this share of its amplitude from the top.
_TOP, _FLAT = 0.05, 1 / 3


def precision_of(wave: Wave, cycles: Cycles | None) -> dict[str, float]:
    """Those of `PRECISION` that the samples can tell, with their standard errors."""
    steps = _steps_of_phase(wave)
    found = {} if steps is None else _correlation_time(steps, wave.period)
    if cycles and (wave.shape > wave.shape.max() - _TOP * wave.amplitude).mean() < _FLAT:
        return found | _spread(np.diff(cycles.peak_times))
    if steps is None or not found:
        return {}
    # Where peaks cannot be timed the phase can, though its window smooths a known share away.
    frequencies = np.linspace(0, 2, 400)
    kept = 2 * integrate.trapezoid(_gain(frequencies) ** 2, frequencies)
    return found | _spread(wave.period * steps / np.sqrt(kept))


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
    """From the slowest terms of the steps' cosine transform, each of whose squares estimates s.

    Quicker ones hold the jitter that is soon made up. So the band is halved until it is flat, and
    a phase that does not wander leaves none.
    """
    size = len(steps)
    count = int(min(size / 2, 2 * size ** (2 / 3)))
    frequencies = np.arange(1, count + 1) / (2 * size)
    powers = (fft.dct(steps, norm="ortho")[1 : count + 1] / _gain(frequencies)) ** 2
    while count >= _LEAST_TERMS and powers[:count].all():
        slow, quick = np.split(powers[:count], [count // 2])
        chance = special.fdtr(len(slow), len(quick), slow.mean() / quick.mean())
        if RISK < chance < 1 - RISK:
            # The mean square has a χ² distribution, whose inverse is too large by this factor.
            time = period / (2 * np.pi**2 * powers[:count].mean()) * (count - 2) / count
            error = time * np.sqrt(2 / (count - 4) + _excess_kurtosis(steps) / size)
            return {"correlation_time": time, "correlation_time_se": error}
        count //= 2
    return {}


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
