"""Where ODEs settle from a start: at a steady state, on a limit cycle, or nowhere.

They are integrated over growing windows. A root of the equations would not do: it may be unstable,
or lie in another basin than the start. While little happens, a few samples of each window show
whether the state rests or diverges. A set that keeps the solver busy is sampled densely, until its
state returns or it calms down again. Many sets go together, each through windows of its own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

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
from kaimodels.simulation.together import in_batch
from simulators.arrays import Floats, Ints, floats
from simulators.printing import vectorised
from simulators.unevaluated import parts_of

STEADY, PERIODIC, DIVERGENT = "steady", "oscillates", "grows without bound"
DRIFTING, UNDECIDED, FAILED = "still drifts", "too short to tell", "failed"

# What a search may cost: the times that it spans, the steps of the solver, and the values held.
SHORTEST, LONGEST = 1e-6, 1e12
MOST_STEPS, _MOST_WORK, _MOST_VALUES = 3_000_000, 100_000_000, 4_000_000
# Of all the sets in a window; more would only leave the processor's cache.
_VALUES_AT_ONCE = 1_000_000
# More than a mole for each molecule at the start; and e^t is still a number one window later.
_RUNAWAY = 1e24
# A smaller share of its peak is below what the solver controls, and is reported as zero.
_VANISHED = 1e-27

# Sparse windows. Their growth is not round, so that a drive is not always met at the same phase.
_GROWTH, _INTERVALS = 10 + np.pi**-3, 13
_SPARSE = _INTERVALS + 1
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
    begins = np.full(len(values), starts.times[0] if starts else 0.0)
    search = _Search(model, settings, values, outputs, starts, begins, seeks_rest=True)
    return search.finished(most_steps or MOST_STEPS)


async def find_attractor(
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
    forms = compiled(model)
    network = start and forms.expanded(start.amounts).network
    request = _Request(model, precise(settings), output, start, span, spent)
    found = await in_batch(_cycles, request, (forms, network, output, request.settings.rtol))
    if found.failure:
        raise SimulationError(f"{model.label}: {found.failure}")
    return found


class _Request(NamedTuple):
    model: Model
    settings: Settings
    output: str
    start: State | None
    span: float | None
    spent: int


def _cycles(requests: list[_Request]) -> list[Attractor]:
    """They differ only in their parameter values, the amounts that they start from, and spans."""
    model, settings, output, start, _, _ = requests[0]
    starts, forms = None, compiled(model)
    if start:
        expanded = forms.expanded(start.amounts)
        starts = StateMatrix.of([each.start for each in requests], expanded, forms)
    values = floats([each.model.value_array for each in requests])
    begins = starts.times if starts else np.zeros(len(values))
    search = _Search(model, settings, values, [output], starts, begins, seeks_rest=False)
    search.steps[:] = [each.spent for each in requests]
    usual = _FIRST_CYCLES * (model.defaults.period or 0)
    spans = floats([each.span or usual for each in requests])
    search.watch_densely(np.flatnonzero(spans), spans[spans > 0])
    return search.finished(MOST_STEPS)


class _Search:
    """Its arrays are by parameter set.

    Unless it `seeks_rest` it seeks a cycle, and a slow drift and the levels at rest do not matter.
    """

    def __init__(
        self,
        model: Model,
        settings: Settings,
        values: Floats,
        outputs: Sequence[str] | None,
        starts: StateMatrix | None,
        begins: Floats,
        *,
        seeks_rest: bool,
    ) -> None:
        assert not settings.is_stochastic, "Only ODEs have attractors"
        self._model, self._settings, self._values = model, settings, values
        self._starts, self._origins, self._begins = starts, begins, begins.copy()
        self._seeks_rest, count = seeks_rest, len(values)
        self._watched = True if outputs is None else tuple(outputs)
        self._timed = _timed_outputs(model.structure, tuple(outputs or ()))
        self._is_driven = bool(compiled(model).time_dependence)
        self._final_after = np.zeros(count)
        if self._is_driven:
            self._final_after[:] = [last_change(model, each) for each in values]
        self.steps, self._costly_windows, self._quiet = np.zeros((3, count), int)
        self._peaks: dict[str, Floats] = {}
        self._ceilings = np.full(count, np.nan)
        self._is_idle, self._has_moved, self._is_precise = np.zeros((3, count), bool)
        self._samples = np.full(count, _SPARSE)
        """In the next window; 0 once the search is over."""
        self._spans, self._ripples = np.zeros((2, count))
        self._has_verdict = np.zeros(count, bool)
        """From a sparse window. It stands if dense ones show no oscillation."""
        self._reached: StateMatrix | None = None
        self._found: dict[int, Attractor] = {}

    def watch_densely(self, sets: Ints, spans: Floats) -> None:
        self._samples[sets], self._spans[sets], self._ripples[sets] = _LEAST_SAMPLES, spans, 0
        self._is_precise[sets], self._quiet[sets] = True, 0

    def finished(self, most_steps: int) -> list[Attractor]:
        size = max(1, len(compiled(self._model).expanded().keys))
        self._most_steps = most_steps
        while self._samples.any():
            kinds = np.where(self._is_precise, -self._samples, self._samples)
            for kind in np.unique(kinds[kinds != 0]).tolist():
                alike, most = np.flatnonzero(kinds == kind), _VALUES_AT_ONCE / (abs(kind) * size)
                for sets in np.array_split(alike, min(len(alike), 1 + int(len(alike) / most))):
                    (self._sparsely if abs(kind) == _SPARSE else self._densely)(sets)
            self._starts = self._reached
        return [self._found[index] for index in range(len(self._values))]

    def _sparsely(self, sets: Ints) -> None:
        """One window, towards rest or divergence, or until a set keeps the solver busy."""
        begins, seeks_rest = self._begins[sets], self._seeks_rest
        # With no drift to look for, two cheap windows of rest can stand for four.
        strides = np.where(self._is_idle[sets] & (not seeks_rest), 2, 1)
        spans = (_GROWTH**strides - 1) * (begins - self._origins[sets])
        spans = np.maximum(spans, SHORTEST * np.maximum(1, abs(begins)))
        window = self._advanced(sets, spans, _SPARSE)
        steps, is_late = window.solution.events, window.finals.times >= LONGEST
        slack = window.slack(window.path, self._peaks["path"][sets])
        is_still = (np.ptp(window.path, axis=2) <= slack).all(axis=1)
        self._is_idle[sets] = is_still & (steps <= _BUSY)
        self._has_moved[sets] |= ~is_still
        is_quiet = is_still & (begins >= self._final_after[sets])
        self._quiet[sets] = quiet = np.where(is_quiet, self._quiet[sets] + strides, 0)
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
        is_enough = (steps > _IDLE) | (self._has_moved[sets] & (not seeks_rest))
        is_over |= window.runs_away | is_late | ((quiet >= _PATIENCE) & is_enough)
        # Few samples can miss the pulses of a drive altogether.
        is_busy = steps > _IDLE if self._is_driven else ~is_still & (steps > _BUSY)
        is_busy |= window.runs_away & ~is_still & (last <= self._ceilings[sets, None]).all(1)
        has_failed = np.array(window.solution.failures, bool)
        # Once a set is at rest, further windows would only add their rounding to it.
        for place in np.flatnonzero((quiet == 2) | is_over | has_failed).tolist():
            if quiet[place] <= 2 or not seeks_rest:
                self._note(sets[place], str(kinds[place]), window, place)
        self._samples[sets[is_over | is_busy | has_failed]] = 0
        is_busy &= ~has_failed & ~is_late
        self.watch_densely(sets[is_busy], spans[is_busy] / 4)
        self._has_verdict[sets] = is_over

    def _densely(self, sets: Ints) -> None:
        """One window, towards a return of the state or the end of its oscillation."""
        samples = int(self._samples[sets[0]])
        window = self._advanced(sets, self._spans[sets], samples)
        motions = Motion.of(window.path, self._peaks["path"][sets])
        is_sampled = window.solution.events < 8 * _STEPS_PER_SAMPLE * samples
        is_final = window.finals.times - self._spans[sets] / 2 > self._final_after[sets]
        may_return = (motions.oscillates & is_sampled & is_final).tolist()
        self._samples[sets], periods = 0, {}
        for place, index in enumerate(sets.tolist()):
            if window.solution.failures[place]:
                if not self._has_verdict[index]:
                    self._note(index, FAILED, window, place)
            elif may_return[place] and (lag := return_time(motions[place])):
                period = lag * self._spans[index] / (samples - 1)
                # With so few steps to a sample, no faster rhythm can pass for this one.
                is_resolved = not self._is_driven and window.solution.events[place] < 2 * samples
                if is_resolved and limit_cycle.is_fundamental(motions[place], lag):
                    self._note(index, PERIODIC, window, place, period)
                else:
                    periods[place] = period
            else:
                self._go_on(index, window, place, motions[place])
        if places := list(periods):
            returns, rough = motions.returns[places], floats(list(periods.values()))
            shortest = self._shortest(sets[places], window.finals.take(places), rough, returns)
            for place, period in zip(places, shortest, strict=True):
                self._note(sets[place], PERIODIC, window, place, period)

    def _go_on(self, index: int, window: "_Window", place: int, motion: Motion) -> None:
        """After a dense window with no return: give a verdict, or choose the next."""
        # A smaller ripple is the solver's own, unless it grows.
        grows = motion.ripple > max(CLEAR, 2 * self._ripples[index])
        is_calm, self._ripples[index] = not (motion.oscillates or grows), motion.ripple
        self._has_verdict[index] &= not motion.oscillates
        self._has_moved[index] |= motion.oscillates
        most = min(max(_MOST_WORK / window.size, self._most_steps / 10), self._most_steps)
        if is_calm and self._has_verdict[index]:
            return
        if self._peaks["path"][index].max(initial=0) > self._ceilings[index]:
            self._note(index, DIVERGENT, window, place)
        elif self._begins[index] > LONGEST or self.steps[index] > most:
            self._note(index, UNDECIDED, window, place)
        elif is_calm:
            self._is_idle[index] = (motion.ranges <= motion.errors).all()
            self._has_moved[index] |= (np.ptp(window.path[place], axis=1) > motion.errors).any()
            self._samples[index] = _SPARSE
        else:
            # Between the switches of a drive, one step may cover what takes many samples to show.
            pace = _STEPS_PER_SAMPLE / (_FINER_IF_DRIVEN if self._is_driven else 1)
            steps = max(1, int(window.solution.events[place]))
            growth = min(max(3 * _LEAST_SAMPLES / steps, 1.5), 4)
            wanted = _rounded_up(growth * steps / pace, _LEAST_SAMPLES)
            samples = min(wanted, max(_LEAST_SAMPLES, _MOST_VALUES // window.size))
            self._samples[index] = samples
            self._spans[index] *= growth * min(1, 4 * samples * pace / (growth * steps))

    def _advanced(self, sets: Ints, spans: Floats, samples: int) -> "_Window":
        """The next window of these sets, which then stand at its end."""
        starts = self._starts.take(sets) if self._starts else None
        window = self._window(sets, starts, self._begins[sets], spans, samples)
        self._reached = self._reached or window.finals.take([0] * len(self._values))
        self._reached.put(sets, window.finals)
        self._begins[sets] = window.finals.times
        return window

    def _window(
        self, sets: Ints, starts: StateMatrix | None, begins: Floats, spans: Floats, samples: int
    ) -> "_Window":
        settings = precise(self._settings) if self._is_precise[sets[0]] else self._settings
        times = begins[:, None] + spans[:, None] * np.linspace(0, 1, samples)
        run = Run(self._model, settings, 0, times=times[0], species=self._watched)
        run = replace(run, outputs=self._seeks_rest or bool(self._timed))
        solution = solve(run, self._values[sets], starts, times=times)
        assert isinstance(solution.finals, StateMatrix)
        timed = [solution.values[name][:, None] for name in self._timed]
        path = np.hstack([solution.species, *timed]) if timed else solution.species
        series = np.stack(list(solution.values.values()), 1) if self._seeks_rest else path[:, :0]
        for name, each in (("path", path), ("series", series)):
            peaks = self._peaks.setdefault(name, np.zeros((len(self._values), each.shape[1])))
            peaks[sets] = np.fmax(peaks[sets], np.maximum(each.max(axis=2), -each.min(axis=2)))
        self.steps[sets] += solution.events
        largest = abs(solution.finals.amounts).max(axis=1, initial=0)
        ceilings = self._ceilings[sets]
        first = _RUNAWAY * np.clip(largest, 1, _RUNAWAY)
        self._ceilings[sets] = ceilings = np.where(np.isnan(ceilings), first, ceilings)
        return _Window(solution, solution.finals, path, series, largest > ceilings, settings.rtol)

    def _note(
        self, index: int, kind: str, window: "_Window", place: int, period: float | None = None
    ) -> None:
        levels, times = {}, window.solution.times[place]
        if self._seeks_rest:
            series, peaks = window.series[place], self._peaks["series"][index]
            # A formula of what rests can only seem to move, as a difference does through rounding.
            is_level = np.ptp(series, axis=1) <= window.slack(series, peaks, place)
            last = np.where(abs(series[:, -1]) < _VANISHED * peaks, 0, series[:, -1])
            last = np.where(is_level | (kind == STEADY), last, np.nan)
            levels = dict(zip(window.solution.values, last, strict=True))
        failure = window.solution.failures[place]
        self._found[index] = Attractor(
            FAILED if failure else kind,
            window.finals[place],
            levels,
            failure,
            period,
            window.solution.events[place] * (period or 0) / (times[-1] - times[0]),
            int(self.steps[index]),
        )

    def _shortest(
        self, sets: Ints, starts: StateMatrix, periods: Floats, returns: np.ndarray
    ) -> list[float]:
        """Coarse samples of a wave with corners may show its return only after several turns."""
        cycles = self._window(sets, starts, starts.times, periods, _LEAST_SAMPLES + 1).path
        counts = limit_cycle.repeats_within(cycles[..., :-1], returns)
        shortest: list[float] = periods.tolist()
        for place in np.flatnonzero(counts > 1).tolist():
            own, start = sets[[place]], starts.take([place])
            span = _FIRST_CYCLES * periods[[place]] / counts[place]
            samples = _FIRST_CYCLES * _LEAST_SAMPLES
            path = self._window(own, start, start.times, span, samples).path
            again = Motion.of(path, self._peaks["path"][own])[0]
            if again.returns.any() and (lag := return_time(again)):
                shortest[place] = min(shortest[place], float(lag * span[0] / (samples - 1)))
        return shortest


def _rounded_up(samples: float, least: int) -> int:
    """To `least` times a power of two, so that sets which want about as many can go together."""
    return least << max(0, math.ceil(math.log2(max(samples, 1) / least) - 1e-9))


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
        floor = np.where(self.finals.times >= LONGEST, 1, 1e-3)
        return floats(error[sets, None] * (abs(series[..., -1]) + floor[sets, None] * peaks))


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
