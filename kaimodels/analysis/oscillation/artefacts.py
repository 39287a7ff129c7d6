"""What a lab adds to samples: outliers, bursts, steps in the baseline, and those of rounding."""

from collections.abc import Iterable

import numpy as np
import scipy

from kaimodels.analysis.oscillation.waveform import Wave
from kaimodels.analysis.timeseries import (
    RESOLUTION,
    RISK,
    autocorrelation,
    binned,
    spacing_of,
    variance_inflation,
)
from simulators.arrays import Floats

# A median of five sees past two outliers in a row.
_NEIGHBOURS = 5
_MOST_OUTLIERS, _MOST_UPSETS = 1 / 10, 5
_MOST_BINS = 100_000
# A "no" must not hang on an artefact that noise would mimic less often than this.
SUSPECT = 0.1


def outliers_in(times: Floats, values: Floats, risk: float) -> Floats:
    """How far each outlier lies from its neighbours; zero for all others.

    This is Rosner's test for several outliers. The yardstick is the spread of the whole trace,
    oscillation included, so only values far beyond any wave count.
    """
    around = scipy.ndimage.median_filter(values, _NEIGHBOURS, mode="mirror")
    left = values - np.polynomial.Polynomial.fit(times, around, 1)(times)
    leaps, size = left - scipy.ndimage.median_filter(left, _NEIGHBOURS, mode="mirror"), len(values)
    worst = np.argsort(-np.abs(leaps))[: round(_MOST_OUTLIERS * size)]
    rest = size - 1 - np.arange(len(worst))
    means = (left.sum() - left[worst].cumsum()) / rest
    squares = (left @ left - (left[worst] ** 2).cumsum()) / rest
    spreads = np.sqrt(np.maximum(squares - means**2, 0))
    beyond = np.abs(leaps[worst]) > -scipy.special.stdtrit(rest - 2, risk / size) * spreads
    chosen, outliers = worst[: beyond.nonzero()[0].max(initial=-1) + 1], np.zeros(size)
    outliers[chosen] = leaps[chosen]
    return outliers


def upsets_in(
    times: Floats, values: Floats, model: Floats, risk: float = RISK, bends: Iterable[Floats] = ()
) -> Floats:
    """Columns for the steps, bursts and `bends` that the columns of `model` leave over.

    This is intervention analysis: the likeliest is added for as long as it is significant, against
    residuals of which each remembers a part of the last.
    """
    spacing = spacing_of(times)
    # Those who expect a burst sample the start more closely.
    closest = np.clip(spacing_of(np.unique(times)[:3]), spacing / 16, spacing)
    size, lengths = len(times), np.geomspace(closest / 2, np.ptp(times) / 5, 16)
    known, bends, onsets = model, list(bends), [times[0]]
    is_step: list[bool] = []
    for _ in range(_MOST_UPSETS):
        if known.shape[1] + 3 > size * 2 / 3:
            break
        axes = np.linalg.qr(known)[0]
        left = values - axes @ (values @ axes)
        if np.ptp(left) < RESOLUTION:
            break
        memory = autocorrelation(left)
        # A burst may open the record, or come with a step, as of fresh medium.
        ages = np.hstack([(times[:, None] - each) / lengths for each in onsets])
        fading = np.exp(-np.abs(ages)) * (ages >= 0)
        smooth = np.column_stack([fading, ages * fading, *bends])
        axes, news, curves = (_innovations(each, memory) for each in (known, left, smooth))
        axes = np.linalg.qr(axes)[0]
        news -= axes @ (news @ axes)
        # The product of a column with each step, by one running sum.
        both = np.column_stack([news, axes])
        steps = memory * both + (1 - memory) * both[::-1].cumsum(axis=0)[::-1]
        products = np.vstack([steps, curves.T @ both])
        norms = np.append(1 + (1 - memory) ** 2 * np.arange(size)[::-1], (curves**2).sum(axis=0))
        norms = np.maximum(norms - (products[:, 1:] ** 2).sum(axis=1), 1e-9 * (1 + norms))
        gains = products[:, 0] ** 2 / norms
        gains[:size][np.diff(times, prepend=times[0]) == 0] = 0
        best = gains.argmax()
        if best < size:
            new = times[:, None] >= times[best]
            onsets.append(times[best])
        elif best - size < 2 * ages.shape[1]:
            # Laguerre's functions, which follow any burst of about this length.
            own = (best - size) % ages.shape[1]
            new = fading[:, [own]] * np.vander(ages[:, own], 3)
        else:
            new = smooth[:, [best - size]]
        added = np.hstack([known, new])
        axes = np.linalg.qr(_innovations(added, memory))[0]
        rest = news - axes @ (news @ axes)
        freedom = size - added.shape[1]
        limit = new.shape[1] * scipy.special.fdtri(new.shape[1], freedom, 1 - risk / size) / freedom
        if news @ news < (rest @ rest) * (1 + limit * variance_inflation(rest)):
            break
        known, is_step = added, is_step + [bool(best < size)] * new.shape[1]
    # Three steps or more may be the edges of a rhythm.
    return known[:, model.shape[1] :][:, ~np.array(is_step, bool) | (sum(is_step) < 3)]


def _innovations(columns: Floats, memory: float) -> Floats:
    """Prais and Winsten's transform, which makes such residuals independent."""
    return np.concatenate(
        [(1 - memory**2) ** 0.5 * columns[:1], columns[1:] - memory * columns[:-1]]
    )


def longest_calm(times: Floats, values: Floats) -> np.ndarray:
    """Which samples lie in the longest stretch between breaks: leaps, and gaps as long as it.

    A leap is a change five times that of the ninth decile, which in noise is eight deviations.
    More than four may be the edges of a rhythm, and break nothing.
    """
    moments, means = (
        binned(times, values, spacing_of(times) / 2) if np.ptp(times) else (times, values)
    )
    if len(moments) < 4 * _NEIGHBOURS:
        return np.ones(len(times), bool)
    changes = np.diff(means)
    changes = np.abs(
        changes - scipy.ndimage.median_filter(changes, 2 * _NEIGHBOURS + 1, mode="mirror")
    )
    least = max(5 * np.quantile(changes, 0.9), RESOLUTION * np.abs(values).max())
    is_break = (changes > least) | (np.diff(moments) > np.ptp(times) / 2)
    if scipy.ndimage.label(scipy.ndimage.binary_dilation(is_break, iterations=2))[1] > 4:
        return np.ones(len(times), bool)
    pieces = np.searchsorted(((moments[1:] + moments[:-1]) / 2)[is_break], times)
    return np.asarray(pieces == np.bincount(pieces).argmax())


def is_rounding(values: Floats, wave: Wave) -> bool:
    """Whether the wave is the sawtooth that rounding cuts from a trend.

    That is one step high, takes a step of the trend or more for each tooth, and leaves the
    values on a grid of such steps, and not most of them on one.
    """
    rise = np.abs(np.diff(wave.baseline)).sum() * wave.period / np.ptp(wave.times)
    # Levels may be two or three steps apart.
    gaps = np.diff(np.unique(values))
    gaps = np.append(gaps, np.diff(np.unique(gaps)))
    exact = gaps[gaps > wave.amplitude / 10].min(initial=np.inf)
    spread = np.ptp(np.quantile(values, [1 / 4, 3 / 4]))
    return any(
        # A fit overshoots a jump, but by less than half of it.
        wave.amplitude / 1.5 < step < 2 * min(rise, spread)
        # A smooth wave on a trend reaches 0.58, the maximum of Bessel's J₁.
        and abs(np.exp(2j * np.pi * values / step).mean()) > 2 / 3
        for step in (exact, _blurred_step(values, wave.amplitude))
    )


def _blurred_step(values: Floats, height: float) -> float:
    """The spacing, within a factor of two of `height`, at which values cluster most."""
    width = max(height / 20, np.ptp(values) / _MOST_BINS)
    counts = np.bincount(np.rint((values - values.min()) / width).astype(int))
    size = scipy.fft.next_fast_len(8 * len(counts))
    power, rates = np.abs(scipy.fft.rfft(counts, size)), scipy.fft.rfftfreq(size, width)
    near = (rates * height > 1 / 2) & (rates * height < 2)
    return float(1 / rates[near][power[near].argmax()]) if near.any() else np.inf
