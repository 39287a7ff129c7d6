"""What can be said of one measured series: a verdict, the measures, and the curve behind them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from kaimodels.analysis.conventions import NO_RHYTHM, TOO_SHORT
from kaimodels.analysis.oscillation.cosinor import Cosinor, fit_cosinor
from kaimodels.analysis.oscillation.detection import Detection, find_rhythm, find_settled_rhythm
from kaimodels.analysis.oscillation.measures import of_samples
from simulators.arrays import Floats

RHYTHM, DAMPED = "rhythm", "damped"
MEASURES = ("period", "amplitude", "peak_time")
# The customary level; a verdict of rhythm has stricter tests.
_SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class SeriesRhythm:
    verdict: str
    used: np.ndarray
    """Whether each sample counted."""
    measures: dict[str, float] = field(default_factory=dict)
    curve: Callable[[Floats], Floats] | None = None
    own_period: tuple[float, float] | None = None
    """With its error, if a rhythm was found."""


def series_rhythm(
    times: Floats, values: Floats, after: float | None, period: float | None
) -> SeriesRhythm:
    """Of sorted, finite samples. With a `period`, the measures are those of its cosinor fit."""
    used = times >= (-np.inf if after is None else after)
    if not used.any():
        return SeriesRhythm(TOO_SHORT, used)
    settles = after is None and period is None
    detection = (find_settled_rhythm if settles else find_rhythm)(times[used], values[used])
    outliers = np.isin(times, detection.outliers)
    used &= ~outliers
    verdict = TOO_SHORT if detection.too_short else DAMPED if detection.damped else NO_RHYTHM
    rhythm = SeriesRhythm(RHYTHM if detection.wave else verdict, used)
    if wave := detection.wave or detection.damped or detection.brief:
        own = (wave.period, wave.period_se)
        if period is None:
            measures = of_samples(Detection(wave, cycles=detection.cycles), times, {})
            kept = {n: measures[n] for each in MEASURES[:2] for n in (each, f"{each}_se")}
            kept["peak_time"], kept["peak_time_se"] = wave.first_peak()
            # The wave's own times are the middles of bins.
            used &= np.abs(times - np.clip(times, *wave.times[[0, -1]])) < wave.period / 48
            return SeriesRhythm(rhythm.verdict, used, kept, wave.at)
        rhythm = replace(rhythm, own_period=own)
    if period is None and verdict == NO_RHYTHM:
        return rhythm
    cosinor = _significant_cosinor(times[used], values[used], period)
    if cosinor is None and settles:
        late = used & (times >= times[0] + np.ptp(times) / 3)
        cosinor = _significant_cosinor(times[late], values[late], None)
        rhythm = replace(rhythm, used=late) if cosinor else rhythm
    if cosinor is None:
        return rhythm
    # At the end of a short series, a steep flank can pass for an outlier.
    near = outliers & (np.abs(values - cosinor.at(times)) < cosinor.measures["amplitude"])
    if near.any() and (rhythm.used == used).all():
        rhythm = replace(rhythm, used=(used := used | near))
        cosinor = fit_cosinor(times[used], values[used], period) or cosinor
    measures = dict(cosinor.measures)
    if period:
        measures["peak_time"] %= period
        # A known period shows in samples that are too few or noisy to search.
        if rhythm.verdict == NO_RHYTHM and cosinor.p_value < _SIGNIFICANCE:
            rhythm = replace(rhythm, verdict=TOO_SHORT)
    return replace(rhythm, measures=measures, curve=cosinor.at)


def _significant_cosinor(times: Floats, values: Floats, period: float | None) -> Cosinor | None:
    """A period that was searched for must beat chance, or leave under half of the spread."""
    cosinor = fit_cosinor(times, values, period)
    if cosinor is None or period or cosinor.p_value < _SIGNIFICANCE:
        return cosinor
    return cosinor if (values - cosinor.at(times)).std() < values.std() / 2 else None
