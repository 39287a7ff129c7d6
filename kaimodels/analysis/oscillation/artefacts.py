"""What an instrument adds to samples: outliers, and the steps of rounding."""

import numpy as np
from scipy import fft, ndimage, special

from kaimodels.analysis.oscillation.waveform import Wave
from simulators.arrays import Floats

# A median of five sees past two outliers in a row.
_NEIGHBOURS = 5
_MOST_OUTLIERS = 1 / 10
_MOST_BINS = 100_000


def outliers_in(times: Floats, values: Floats, risk: float) -> Floats:
    """How far each outlier lies from its neighbours; zero for all others.

    This is Rosner's test for several outliers. The yardstick is the spread of the whole trace,
    oscillation included, so only values far beyond any wave count.
    """
    around = ndimage.median_filter(values, _NEIGHBOURS, mode="mirror")
    left = values - np.polynomial.Polynomial.fit(times, around, 1)(times)
    leaps, size = left - ndimage.median_filter(left, _NEIGHBOURS, mode="mirror"), len(values)
    worst = np.argsort(-np.abs(leaps))[: max(1, int(_MOST_OUTLIERS * size))]
    rest = size - 1 - np.arange(len(worst))
    means = (left.sum() - left[worst].cumsum()) / rest
    squares = (left @ left - (left[worst] ** 2).cumsum()) / rest
    spreads = np.sqrt(np.maximum(squares - means**2, 0))
    beyond = np.abs(leaps[worst]) > -special.stdtrit(rest - 2, risk / size) * spreads
    chosen, outliers = worst[: beyond.nonzero()[0].max(initial=-1) + 1], np.zeros(size)
    outliers[chosen] = leaps[chosen]
    return outliers


def is_rounding(values: Floats, wave: Wave) -> bool:
    """Whether the wave is the sawtooth that rounding cuts from a trend.

    That is one step high, takes a step of the trend or more for each tooth, and leaves the
    values on a grid of such steps.
    """
    rise = np.abs(np.diff(wave.baseline)).sum() * wave.period / np.ptp(wave.times)
    # Levels may be two or three steps apart.
    gaps = np.diff(np.unique(values))
    gaps = np.append(gaps, np.diff(np.unique(gaps)))
    exact = gaps[gaps > wave.amplitude / 10].min(initial=np.inf)
    return any(
        # A fit overshoots a jump, but by less than half of it.
        wave.amplitude / 1.5 < step < 2 * rise
        # A smooth wave on a trend reaches 0.58, the maximum of Bessel's J₁.
        and abs(np.exp(2j * np.pi * values / step).mean()) > 2 / 3
        for step in (exact, _blurred_step(values, wave.amplitude))
    )


def _blurred_step(values: Floats, height: float) -> float:
    """The spacing, within a factor of two of `height`, at which values cluster most."""
    width = max(height / 20, np.ptp(values) / _MOST_BINS)
    counts = np.bincount(np.rint((values - values.min()) / width).astype(int))
    size = fft.next_fast_len(8 * len(counts))
    power, rates = np.abs(fft.rfft(counts, size)), fft.rfftfreq(size, width)
    near = (rates * height > 1 / 2) & (rates * height < 2)
    return float(1 / rates[near][power[near].argmax()]) if near.any() else np.inf
