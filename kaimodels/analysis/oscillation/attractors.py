"""Where ODEs settle from a start: at a steady state, on a limit cycle, or nowhere.

They are integrated over growing windows. A root of the equations would not do: it may be unstable,
or lie in another basin than the start. While little happens, a few samples of each window show
whether the state rests or diverges, and many parameter sets go together. A set that keeps the
solver busy is sampled densely, by itself, until its state returns or it calms down again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational

from kaimodels.analysis.oscillation import limit_cycle
from kaimodels.analysis.oscillation.limit_cycle import CLEAR, Motion, precise, return_time
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import SimulationError
from kaimodels.loading.model import Model
from kaimodels.model.formulas import TIME, local_calls, names_in
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.state import State, StateMatrix
from simulators.arrays import Floats, Ints, floats, ints
from simulators.printing import vectorised
from simulators.unevaluated import parts_of

STEADY, PERIODIC, DIVERGENT = "steady", "oscillates", "grows without bound"
DRIFTING, UNDECIDED, FAILED = "still drifts", "too short to tell", "failed"

# What a search may cost: the times that it spans, the steps of the solver, and the values held.
SHORTEST, LONGEST = 1e-6, 1e12
MOST_STEPS, _MOST_WORK, _MOST_VALUES = 3_000_000, 100_000_000, 4_000_000
# More than a mole for each molecule at the start; and e^t is still a number one window later.
_RUNAWAY = 1e24
# A smaller share of its peak is below what the solver controls, and is reported as zero.
_VANISHED = 1e-27

# Sparse windows. Their growth is not round, so that a drive is not always met at the same phase.
_GROWTH, _INTERVALS = 10 + np.pi**-3, 13
# Rest takes so many without a change: 10⁴ times as long as all that came before.
_PATIENCE = 4
# Steps in a window: more than a still state takes; than a few cycles; than a hundred.
_IDLE, _BUSY, _COSTLY = 100, 2000, 30_000
# Local errors add up: to 100 tolerances, or to one in every ten steps if that is more.
_LEAST_ERROR, _ERROR_PER_STEP = 100, 0.1

# Dense windows
_FIRST_CYCLES, _LEAST_SAMPLES, _STEPS_PER_SAMPLE, _FINER_IF_DRIVEN = 16, 4096, 3, 32


@dataclass(frozen=True)
class Attractor:
    kind: str
    state: State | None
    """On the attractor, or else the last that was reached; None if the run failed."""
    levels: dict[str, float] = field(default_factory=dict)
    """Of the outputs and observables; NaN if still moving. Some rest though the state does not."""
    failure: str | None = None
    period: float | None = None
    steps_per_cycle: float = 0.0
    steps: int = 0
    """All that the search took."""


def find_attractors(
    model: Model,
    settings: Settings,
    values: Floats,
    starts: StateMatrix | None = None,
    outputs: Sequence[str] | None = None,
    most_steps: int | None = None,
) -> list[Attractor]:
    """For each row of `values`. Given `outputs`, only the species that bear on those count."""
    begin = float(starts.times[0]) if starts else 0.0
    search = _Search(model, settings, values, outputs, begin, most_steps or MOST_STEPS)
    search.sparsely(np.arange(len(values)), starts, begin, settings)
    return [search.found[index] for index in range(len(values))]


def find_attractor(
    model: Model,
    settings: Settings,
    output: str,
    start: State | None = None,
    span: float | None = None,
    spent: int = 0,
) -> Attractor:
    """For a caller that wants to know if there is a cycle. It gets no levels; a failure is raised.

    `span` is the time to watch first, for a caller that knows about how long settling takes.
    `spent` steps are taken off the limit.
    """
    begin, starts = (start.time, [start]) if start else (0.0, None)
    search = _Search(model, settings, model.value_array[None], [output], begin, MOST_STEPS)
    search.steps[0], search.seeks_rest = spent, False
    if span := span or _FIRST_CYCLES * (model.defaults.period or 0):
        search.densely(0, starts, begin, span)
    else:
        search.sparsely(ints([0]), starts, begin, precise(settings))
    if failure := search.found[0].failure:
        raise SimulationError(f"{model.label}: {failure}")
    return search.found[0]


class _Search:
    """Its arrays are by parameter set. Each of the two ways to watch ends in `found`."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        values: Floats,
        outputs: Sequence[str] | None,
        origin: float,
        most_steps: int,
    ) -> None:
        assert not settings.is_stochastic, "Only ODEs have attractors"
        self._model, self._settings, self._values, self._origin = model, settings, values, origin
        self._watched = True if outputs is None else tuple(outputs)
        self._timed = _timed_outputs(model.structure, tuple(outputs or ()))
        self._is_driven = bool(compiled(model).time_dependence)
        self._final_after = np.zeros(len(values))
        if self._is_driven:
            self._final_after[:] = [last_change(model, each) for each in values]
        self._most_steps, self.steps = most_steps, np.zeros(len(values), int)
        self._costly_windows = np.zeros(len(values), int)
        self._peaks: dict[str, Floats] = {}
        self._ceilings = np.full(len(values), np.nan)
        self.seeks_rest = True
        """Or else a cycle, in which case a slow drift and the levels at rest do not matter."""
        self._is_still = self._has_moved = False
        self.found: dict[int, Attractor] = {}

    def sparsely(
        self, sets: Ints, starts: Sequence[State | None] | None, begin: float, settings: Settings
    ) -> None:
        """Until the state rests or diverges, or keeps the solver busy."""
        quiet = np.zeros(len(sets), int)
        while len(sets):
            # With no drift to look for, two windows of rest can stand for four.
            stride = 2 if self._is_still and not self.seeks_rest else 1
            span = (_GROWTH**stride - 1) * (begin - self._origin)
            span = max(span, SHORTEST * max(1, abs(begin)))
            times = np.linspace(begin, begin + span, _INTERVALS + 1)
            window = self._window(sets, starts, times, settings)
            steps, is_late = window.solution.events, times[-1] >= LONGEST
            slack = window.slack(window.path, self._peaks["path"][sets])
            is_still = (np.ptp(window.path, axis=2) <= slack).all(axis=1)
            quiet = np.where(is_still & (begin >= self._final_after[sets]), quiet + stride, 0)
            self._is_still = bool(is_still.all())
            self._has_moved |= not self._is_still
            rises = np.diff(window.path[..., _INTERVALS // 2 :])
            turns = np.minimum(rises.clip(min=0).sum(axis=2), (-rises).clip(min=0).sum(axis=2))
            first, last = abs(window.path[..., 0]), abs(window.path[..., -1])
            kinds = np.select(
                [
                    is_still,
                    window.runs_away,
                    (turns > slack).any(axis=1),
                    (last > 2 * first + slack).any(axis=1),
                ],
                [STEADY, DIVERGENT, UNDECIDED, DIVERGENT],
                DRIFTING,
            )
            # The steps may have gone into a transient that is over by now, which one more shows.
            self._costly_windows[sets] += steps > _COSTLY
            is_over = (steps > _COSTLY) & ((quiet > 0) | (self._costly_windows[sets] > 1))
            # A slower drift is looked for while that takes few steps. More go only to rounding.
            is_enough = (steps > _IDLE) | (self._has_moved and not self.seeks_rest)
            is_over |= window.runs_away | is_late | ((quiet >= _PATIENCE) & is_enough)
            # Few samples can miss the pulses of a drive altogether.
            is_busy = steps > _IDLE if self._is_driven else ~is_still & (steps > _BUSY)
            is_busy |= window.runs_away & ~is_still & (last <= self._ceilings[sets, None]).all(1)
            has_failed = np.array(window.solution.failures, bool)
            # Once a set is at rest, further windows would only add their rounding to it.
            for place in np.flatnonzero((quiet == 2) | is_over | has_failed).tolist():
                if quiet[place] <= 2 or not self.seeks_rest:
                    self._note(sets[place], str(kinds[place]), window, place)
            for place in np.flatnonzero(is_busy & ~has_failed & (not is_late)).tolist():
                state = window.finals.take([place])
                self.densely(sets[place], state, times[-1], span / 4, bool(is_over[place]))
            going = np.flatnonzero(~(is_over | is_busy | has_failed))
            sets, starts, quiet = sets[going], window.finals.take(going), quiet[going]
            begin = times[-1]

    def densely(
        self,
        index: int,
        start: Sequence[State | None] | None,
        begin: float,
        span: float,
        has_verdict: bool = False,
    ) -> None:
        """Until the state returns, or stops oscillating. A verdict stands if it never does."""
        sets, settings = ints([index]), precise(self._settings)
        # Between the switches of a drive, one step may cover what takes many samples to show.
        pace = _STEPS_PER_SAMPLE / (_FINER_IF_DRIVEN if self._is_driven else 1)
        samples, ripple = _LEAST_SAMPLES, 0.0
        while True:
            times = np.linspace(begin, begin + span, samples)
            window = self._window(sets, start, times, settings)
            start, begin, steps = window.finals, times[-1], int(window.solution.events[0])
            if window.solution.failures[0]:
                return None if has_verdict else self._note(index, FAILED, window)
            motion, size = Motion.of(window.path[0], self._peaks["path"][index]), window.size
            is_sampled = steps < 8 * _STEPS_PER_SAMPLE * samples
            is_final = begin - span / 2 > self._final_after[index]
            if motion.oscillates and is_sampled and is_final and (lag := return_time(motion)):
                period = self._shortest(index, window, lag * span / (samples - 1), motion)
                return self._note(index, PERIODIC, window, period=period)
            # A smaller ripple is the solver's own, unless it grows.
            grows, ripple = motion.ripple > max(CLEAR, 2 * ripple), motion.ripple
            is_calm = not (motion.oscillates or grows)
            has_verdict &= not motion.oscillates
            if is_calm and has_verdict:
                return None
            if self._peaks["path"][index].max(initial=0) > self._ceilings[index]:
                return self._note(index, DIVERGENT, window)
            if begin > LONGEST or self._is_spent(index, size):
                return self._note(index, UNDECIDED, window)
            if is_calm:
                self._is_still = bool((motion.ranges <= motion.errors).all())
                self._has_moved |= bool((np.ptp(window.path[0], axis=1) > motion.errors).any())
                return self.sparsely(sets, start, begin, settings)
            growth = float(np.clip(3 * _LEAST_SAMPLES / max(1, steps), 1.5, 4))
            wanted = max(_LEAST_SAMPLES, growth * steps / pace)
            samples = int(min(wanted, max(_LEAST_SAMPLES, _MOST_VALUES / size)))
            span *= growth * min(1, 4 * samples / wanted)

    def _is_spent(self, index: int, size: int) -> bool:
        most = np.clip(_MOST_WORK / size, self._most_steps / 10, self._most_steps)
        return bool(self.steps[index] > most)

    def _window(
        self, sets: Ints, starts: Sequence[State | None] | None, times: Floats, settings: Settings
    ) -> "_Window":
        run = Run(self._model, settings, times[-1], times=times, since=times[0])
        run = replace(run, species=self._watched, outputs=self.seeks_rest or bool(self._timed))
        solution = solve(run, self._values[sets], starts)
        assert isinstance(solution.finals, StateMatrix)
        timed = [solution.values[name][:, None] for name in self._timed]
        path = floats(np.hstack([solution.species, *timed]) if timed else solution.species)
        series = np.stack(list(solution.values.values()), 1) if self.seeks_rest else path[:, :0]
        for name, each in (("path", path), ("series", series)):
            peaks = self._peaks.setdefault(name, np.zeros((len(self._values), each.shape[1])))
            peaks[sets] = np.fmax(peaks[sets], abs(each).max(axis=2))
        self.steps[sets] += solution.events
        largest = abs(solution.finals.amounts).max(axis=1, initial=0)
        if np.isnan(self._ceilings[sets]).any():
            self._ceilings[sets] = _RUNAWAY * np.clip(largest, 1, _RUNAWAY)
        runs_away = largest > self._ceilings[sets]
        return _Window(solution, solution.finals, path, series, runs_away, settings.rtol)

    def _note(
        self, index: int, kind: str, window: "_Window", place: int = 0, period: float | None = None
    ) -> None:
        series, peaks = window.series[place], self._peaks["series"][index]
        slack = window.slack(series, peaks, place)
        # A formula of what rests can only seem to move, as a difference does through rounding.
        is_level = (np.ptp(series, axis=1) <= slack) | (kind == STEADY)
        last = np.where(abs(series[:, -1]) < _VANISHED * peaks, 0, series[:, -1])
        levels = dict(zip(window.solution.values, np.where(is_level, last, np.nan), strict=False))
        failure = window.solution.failures[place]
        self.found[index] = Attractor(
            FAILED if failure else kind,
            window.finals[place],
            levels,
            failure,
            period,
            window.solution.events[place] * (period or 0) / np.ptp(window.solution.times),
            int(self.steps[index]),
        )

    def _shortest(self, index: int, window: "_Window", period: float, motion: Motion) -> float:
        """Coarse samples of a wave with corners may show its return only after several turns."""

        def watch(span: float, samples: int) -> Floats:
            times = window.solution.times[-1] + np.linspace(0, span, samples)
            settings = replace(self._settings, rtol=window.rtol)
            return self._window(ints([index]), window.finals, times, settings).path[0]

        count = limit_cycle.repeats_within(watch(period, _LEAST_SAMPLES + 1)[motion.returns, :-1])
        if count > 1:
            span, samples = _FIRST_CYCLES * period / count, _FIRST_CYCLES * _LEAST_SAMPLES
            again = Motion.of(watch(span, samples), self._peaks["path"][index])
            if again.returns.any() and (lag := return_time(again)):
                return min(period, lag * span / (samples - 1))
        return period


@dataclass(frozen=True)
class _Window:
    solution: Solution
    finals: StateMatrix
    path: Floats
    """Sets by coordinates by times: the watched species, and outputs that read the time itself."""
    series: Floats
    """The same of the outputs and observables."""
    runs_away: np.ndarray
    """Whether any species of each set does, watched or not."""
    rtol: float

    @property
    def size(self) -> int:
        return max(1, self.path.shape[1])

    def slack(self, series: Floats, peaks: Floats, sets: int | slice = slice(None)) -> Floats:
        """The change that the solver's errors may explain."""
        error = self.rtol * np.maximum(_LEAST_ERROR, _ERROR_PER_STEP * self.solution.events)
        # What is left of something that has vanished is all error. One that fades as 1/t never
        # gets that far, so at the very end it need only be small against its peak.
        floor = 1 if self.solution.times[-1] >= LONGEST else 1e-3
        return error[sets, None] * (abs(series[..., -1]) + floor * peaks)


@lru_cache(maxsize=32)
def _timed_outputs(model: Model, outputs: tuple[str, ...]) -> list[str]:
    return [name for name in outputs if TIME in model.expand(name).free_symbols]


def last_change(model: Model, values: Floats) -> float:
    """A time after which the rates switch, rise or fall no more, except over and over.

    A formula changes its ways where what depends on time overtakes what does not, in a sum or a
    comparison: as in ``time > 1000``, ``1 + exp(50 - time)`` or ``K**4 + time**4``.
    """
    latest, times = 0.0, np.geomspace(1e-9, 1e13, 2000)
    for lead in _leads(model.structure)(p=values, t=times):
        turns = np.flatnonzero(np.diff(np.broadcast_to(lead, times.shape) > 0))
        # What still turns in the last tenth, a hundredfold stretch of time, turns for ever.
        if len(turns) and turns[-1] < 0.9 * len(times):
            latest = max(latest, float(times[turns[-1] + 1]))
    return latest


@lru_cache(maxsize=32)
def _leads(model: Model) -> Callable[..., list[Any]]:
    leads, observables = [], set(model.observables)
    for direction in model.directions.values():
        for part in parts_of([model.expand(each) for each in direction.rate_inputs]):
            if not (part.is_Add or isinstance(part, Relational)) or TIME not in part.free_symbols:
                continue
            terms = [t for t in part.args if not (names_in(t) & observables or local_calls(t))]
            timed, steady = (
                sympy.Add(*(each for each in terms if (TIME in each.free_symbols) == is_timed))
                for is_timed in (True, False)
            )
            sizes = [sympy.Abs(each, evaluate=False) for each in (timed, steady)]
            leads.append(compiled(model).numbering.numbered(sizes[0] - sizes[1], direction.rule))
    return vectorised(leads)
