"""What can be said of one measured series: a verdict, the measures, and the curve behind them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from kaimodels.analysis.conventions import NO_RHYTHM, TOO_SHORT
from kaimodels.analysis.oscillation.measures import of_samples
from kaimodels.analysis.oscillation.samples import Finding, find_rhythm, find_settled_rhythm
from kaimodels.analysis.rhythm.sinusoid import Sinusoid, fit_sinusoid
from simulators.arrays import Floats

RHYTHM, DAMPED = "rhythm", "damped"
MEASURES = ("period", "amplitude", "peak_time")
# The customary level; a verdict of rhythm has stricter tests.
_CHANCE = 0.05


@dataclass(frozen=True)
class Account:
    verdict: str
    used: np.ndarray
    """Whether each sample counted."""
    measures: dict[str, float] = field(default_factory=dict)
    curve: Callable[[Floats], Floats] | None = None
    own_period: tuple[float, float] | None = None
    """With its error, if a rhythm was found."""


def account_of(times: Floats, values: Floats, after: float | None, period: float | None) -> Account:
    """Of sorted, finite samples. With a `period`, the measures are those of that sinusoid."""
    used = times >= (-np.inf if after is None else after)
    if not used.any():
        return Account(TOO_SHORT, used)
    settles = after is None and period is None
    finding = (find_settled_rhythm if settles else find_rhythm)(times[used], values[used])
    strays = np.isin(times, finding.strays)
    used &= ~strays
    verdict = TOO_SHORT if finding.too_short else DAMPED if finding.damped else NO_RHYTHM
    account = Account(RHYTHM if finding.wave else verdict, used)
    if wave := finding.wave or finding.damped or finding.brief:
        own = (wave.period, wave.period_se)
        if period is None:
            measures = of_samples(Finding(wave, cycles=finding.cycles), times, {})
            kept = {n: measures[n] for each in MEASURES[:2] for n in (each, f"{each}_se")}
            kept["peak_time"], kept["peak_time_se"] = wave.first_peak()
            # The wave's own times are the middles of bins.
            used &= times > wave.times[0] - wave.period / 48
            return Account(account.verdict, used, kept, wave.at)
        account = replace(account, own_period=own)
    if period is None and verdict == NO_RHYTHM:
        return account
    sinusoid = _telling_sinusoid(times[used], values[used], period)
    if sinusoid is None and settles:
        late = used & (times >= times[0] + np.ptp(times) / 3)
        sinusoid = _telling_sinusoid(times[late], values[late], None)
        account = replace(account, used=late) if sinusoid else account
    if sinusoid is None:
        return account
    # At the end of a short series, a steep flank can pass for an outlier.
    near = strays & (np.abs(values - sinusoid.at(times)) < sinusoid.measures["amplitude"])
    if near.any() and (account.used == used).all():
        account = replace(account, used=(used := used | near))
        sinusoid = fit_sinusoid(times[used], values[used], period) or sinusoid
    measures = dict(sinusoid.measures)
    if period:
        measures["peak_time"] %= period
        # A known period shows in samples that are too few or noisy to search.
        if account.verdict == NO_RHYTHM and sinusoid.chance < _CHANCE:
            account = replace(account, verdict=TOO_SHORT)
    return replace(account, measures=measures, curve=sinusoid.at)


def _telling_sinusoid(times: Floats, values: Floats, period: float | None) -> Sinusoid | None:
    """A period that was searched for must beat chance, or leave under half of the spread."""
    sinusoid = fit_sinusoid(times, values, period)
    if sinusoid is None or period or sinusoid.chance < _CHANCE:
        return sinusoid
    return sinusoid if (values - sinusoid.at(times)).std() < values.std() / 2 else None
