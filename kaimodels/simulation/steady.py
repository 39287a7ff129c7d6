"""The state at which ODEs come to rest from where they start, for many parameter sets.

They are integrated, over spans that grow tenfold. A root of the equations would not do: it may be
unstable, or lie in another basin than the start.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kaimodels.loading.model import Model
from kaimodels.model.formulas import TIME
from kaimodels.simulation.batches import Finals, Traces, execute_many
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.state import State
from simulators.arrays import Floats, Ints, floats

SWINGS, GROWS, DRIFTS, FAILED = "keeps swinging", "grows without bound", "still drifts", "failed"

LONGEST = 1e12
# Rest takes so many spans without a change: 10⁴ times as long as all that came before. A slower
# drift is then looked for while a span takes few steps. More of them go only to rounding.
_PATIENCE, _FEW_STEPS = 4, 100
# Local errors add up: to 100 tolerances, or to one in every ten steps if that is more.
_LEAST_ERROR, _ERROR_PER_STEP = 100, 0.1
# So many steps in one span are a hundred cycles or more of a state that turns.
_MOST_STEPS = 30_000
# More than a mole for each molecule at the start; and e^t is still a number one span later.
_RUNAWAY = 1e24
# A smaller share of its peak is below what the solver controls, and is reported as zero.
_VANISHED = 1e-27
# Not round, so that a drive with a round period is not always met at the same phase
_GROWTH, _INTERVALS = 10 + np.pi**-3, 13


@dataclass(frozen=True)
class Steady:
    reasons: list[str]
    """Why each set did not come to rest; empty if it did."""
    values: dict[str, Floats]
    """Of the outputs and observables; NaN if still moving. Some rest though the state does not."""
    reached: Finals
    """The last state of each set, at rest or not."""
    times: Floats
    """When that was."""
    failures: list[str | None]

    @property
    def finals(self) -> Finals:
        """The states at rest, and NaN for the other sets."""
        moves = np.array(self.reasons, dtype=bool)[:, None]
        return replace(self.reached, amounts=np.where(moves, np.nan, self.reached.amounts))


def steady_states(
    model: Model,
    settings: Settings,
    values: Floats,
    starts: Finals | State | None = None,
    span: float = 1e-6,
    begin: float = 0.0,
) -> Steady:
    """`values` is sets by parameters. One `State` serves every set, and keeps its time.

    `begin` is the time of `Finals`.
    `span` is the first; a caller that knows the model's time scale saves a few by giving it.
    """
    assert not settings.is_stochastic, "Only ODEs come to rest"
    values, shared = floats(values), starts if isinstance(starts, State) else None
    begin = shared.time if shared else begin
    span = max(span, begin, -2 * begin)
    clock = State(begin, {}) if isinstance(starts, Finals) else shared
    run = Run(model, settings, begin + span, span / _INTERVALS, start=clock)
    traces = execute_many(run, values, starts if isinstance(starts, Finals) else None)
    watch, sets = _Watch(model, traces, settings.rtol), np.arange(len(values))
    while len(sets := watch.going_on(sets, traces)):
        time = run.until
        until = _GROWTH * time
        run = Run(model, settings, until, (until - time) / _INTERVALS, start=State(time, {}))
        traces = execute_many(run, values[sets], watch.steady.reached.take(sets))
    return watch.steady


@lru_cache(maxsize=32)
def _derived(model: Model) -> list[str]:
    """The outputs that follow from the observables alone."""
    return [name for name in model.outputs if TIME not in model.expand(name).free_symbols]


class _Watch:
    """Keeps `steady` up to date, span by span."""

    def __init__(self, model: Model, first: Traces, rtol: float) -> None:
        count, finals = len(first.failures), first.finals
        self.steady = Steady(
            [""] * count,
            {name: np.full(count, np.nan) for name in first.values},
            replace(finals, amounts=np.full_like(finals.amounts, np.nan)),
            np.zeros(count),
            [None] * count,
        )
        self._rtol = rtol
        self._is_derived = np.isin(list(first.values), _derived(model.structure))
        self._peaks = np.zeros_like(finals.amounts)
        self._series_peaks = np.zeros((count, len(first.values)))
        self._ceilings = _RUNAWAY * np.clip(abs(finals.amounts).max(axis=1, initial=0), 1, _RUNAWAY)
        self._quiet_spans, self._costly_spans = np.zeros(count, int), np.zeros(count, int)

    def going_on(self, sets: Ints, traces: Traces) -> Ints:
        """Those of `sets` that need another span."""
        steady, is_late = self.steady, traces.times[-1] >= LONGEST
        before, now = steady.reached.amounts[sets], traces.finals.amounts
        shape = len(traces.values), len(sets), len(traces.times)
        series = np.reshape(list(traces.values.values()), shape).transpose(1, 0, 2)
        self._peaks[sets] = np.fmax(self._peaks[sets], abs(now))
        self._series_peaks[sets] = np.fmax(self._series_peaks[sets], abs(series).max(axis=2))
        # What is left of something that has vanished is all error. One that fades as 1/t never
        # gets that far, so at the very end it need only be small against its peak.
        error = self._rtol * np.maximum(_LEAST_ERROR, _ERROR_PER_STEP * traces.events)[:, None]
        floor = 1 if is_late else 1e-3
        slack = error * (abs(now) + floor * self._peaks[sets])
        series_slack = error * (abs(series[..., -1]) + floor * self._series_peaks[sets])
        is_still = (abs(now - before) <= slack).all(axis=1)
        is_level = np.ptp(series, axis=2) <= series_slack
        is_still &= is_level[:, ~self._is_derived].all(axis=1)
        # A formula of what rests can only seem to move, as a difference does through rounding.
        is_level |= is_still[:, None]
        turns = (_reversals(series[..., _INTERVALS // 2 :]) > series_slack).any(axis=1)
        self._quiet_spans[sets] = quiet = np.where(is_still, self._quiet_spans[sets] + 1, 0)
        # The steps may have gone into a transient that is over by now, which one more span shows.
        is_costly = traces.events > _MOST_STEPS
        self._costly_spans[sets] += is_costly
        is_spent = is_costly & (is_still | turns | (self._costly_spans[sets] > 1))
        has_failed = np.array(traces.failures, dtype=bool)
        runs_away = (abs(now) > self._ceilings[sets, None]).any(axis=1)
        doubles = (abs(now) > 2 * abs(before) + slack).any(axis=1)
        reasons = np.select(
            [has_failed, runs_away, is_still, turns, doubles],
            [FAILED, GROWS, "", SWINGS, GROWS],
            DRIFTS,
        )
        is_over = has_failed | runs_away | is_spent | is_late
        is_over |= (quiet >= _PATIENCE) & (traces.events > _FEW_STEPS)
        # Once a set is at rest, further spans would only add their rounding to it.
        is_new = quiet <= 2
        steady.reached.amounts[sets[is_new]], steady.times[sets] = now[is_new], traces.times[-1]
        is_gone = abs(series[..., -1]) < _VANISHED * self._series_peaks[sets]
        levels = np.where(is_level, np.where(is_gone, 0, series[..., -1]), np.nan)
        for each, level in zip(steady.values.values(), levels.T, strict=True):
            each[sets[is_new]] = level[is_new]
        for place in np.flatnonzero(is_over):
            steady.reasons[sets[place]] = str(reasons[place])
            steady.failures[sets[place]] = traces.failures[place]
        return sets[~is_over]


def _reversals(series: Floats) -> Floats:
    """How far each goes both up and down, along the last axis."""
    steps = np.diff(series)
    return np.minimum(steps.clip(min=0).sum(axis=-1), (-steps).clip(min=0).sum(axis=-1))
