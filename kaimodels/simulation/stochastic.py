"""Running a batch on a stochastic engine, behind the species and units that all engines share."""

import math
import weakref
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple, cast

import numpy as np

from kaimodels.compiler.compiled import Expanded, compiled
from kaimodels.compiler.kernel_choice import has_quick_events
from kaimodels.compiler.sitegraph.tracking import with_tracking
from kaimodels.errors import InputError
from kaimodels.model.units import molecules_per_amount
from kaimodels.simulation.amounts import expected, fixed_keys
from kaimodels.simulation.doses import Dose, doses_of
from kaimodels.simulation.rounding import Rounder
from kaimodels.simulation.runs import NO_START, Batch, Run, Samples
from kaimodels.simulation.schedule import Schedule, diluted
from kaimodels.simulation.state import State
from kaimodels.simulation.tracking import TrackingOptions, tracking_request
from kaimodels.support.checkpoints import BYTES_PER_SECOND, MOST_BYTES, current
from simulators.agents.engine import MAX_AGENT_BYTES, AgentEngine, bytes_per_agent
from simulators.agents.plan import plan_of
from simulators.arrays import Floats, ints
from simulators.engine import Engine, EngineError, Progress, Sampling
from simulators.native.cache import compile_in_background
from simulators.sitegraph.codes import WORDS, rows_of
from simulators.sitegraph.engine import SiteGraphEngine
from simulators.sitegraph.program import STATE_MASK
from simulators.ssa.engine import SsaEngine
from simulators.tracking.request import counter_log_format
from simulators.tracking.tracker import Tracker

_SNAPSHOT_SECONDS = 2.0
# A run that has cost about as much as compiling the counter kernel would, moves on to that.
_MANY_EVENTS, _MANY_BYTES = 10_000_000, MAX_AGENT_BYTES // 4
# With more species than this, counters would seldom find their rates in the cache.
_MOST_SPECIES_MOVED = 20_000


class _Moved(Exception):
    """The run has gone on to the counter kernel, in the midst of a call to the other."""


class _Past(NamedTuple):
    """What a run did on site graphs before it moved."""

    time: float
    samples: Floats
    counts: Floats
    events: int


def sample(batch: Batch) -> Samples:
    run, times, count = batch.run, batch.schedule.times, len(batch.values)
    # The compiler may add observables of its own; counts come last.
    observed, counted = len(run.model.observables), len(run.counted)
    columns = np.full((observed + counted, count, len(times)), math.nan)
    finals: list[State | None] = [None] * count
    errors: list[Exception | None] = [None] * count
    events, tracks = ints([0] * count), None
    for index, end in enumerate(batch.ends):
        try:
            own = run if batch.is_single else _own_run(batch, index)
            schedule = batch.schedule if batch.is_single else own.schedule()
            runner = _StochasticRunner(own, schedule, batch.progress)
            finals[index] = runner.run()
        except (EngineError, InputError) as error:
            errors[index] = error.with_traceback(None)
            continue
        reached = int(np.searchsorted(times, end, "right"))
        own_columns = runner.engine.samples[:reached].T
        columns[:observed, index, :reached] = own_columns[:observed]
        columns[observed:, index, :reached] = own_columns[len(own_columns) - counted :]
        events[index] = runner.events
        tracks = runner.tracker.tracks() if runner.tracker else None
    columns /= molecules_per_amount(run.settings.volume)
    return Samples(columns, finals, errors, events, tracks=tracks)


def _own_run(batch: Batch, index: int) -> Run:
    """A set as a run of its own, so that its random numbers fall as they would alone."""
    run, end, times = batch.run, batch.ends[index], batch.schedule.times
    given = zip(run.model.values.items(), batch.values[index].tolist(), strict=True)
    model = run.model.with_parameters({name: new for (name, old), new in given if new != old})
    start = run.start if batch.starts is None else batch.starts[index]
    if batch.starts is not None and not start:
        raise EngineError(NO_START)
    start = start and replace(start, time=run.begin)
    own_times = np.union1d(times[times <= end], end)
    return replace(run, model=model, until=end, start=start, times=own_times)


class _StochasticRunner:
    """One run by one method."""

    def __init__(self, run: Run, schedule: Schedule, progress: Progress) -> None:
        self._run, self._schedule, settings = run, schedule, run.settings
        self._forms = forms = compiled(run.model)
        self._dilution = run.start.dilution if run.start else 1.0
        values = diluted(run.model, run.model.value_array, self._dilution)
        seed, draws = np.random.SeedSequence(settings.seed, spawn_key=settings.stream).spawn(2)
        self._generator = np.random.default_rng(draws)
        self._scale = molecules_per_amount(settings.volume)
        self._timed = list(zip(schedule.segments, schedule.parameters(values), strict=True))
        rounder = Rounder(forms, self._scale, self._generator)
        self.doses = doses_of(forms, values, run.start, self._timed, rounder)
        self.engine: Engine[Any]
        self.tracker: Tracker | None = None
        self._expanded: Expanded | None = None
        self._progress, self._checkpoint = progress, current().part()
        self._kept, self._kept_at = self._checkpoint.load(), monotonic()
        self._interval = _SNAPSHOT_SECONDS
        # Between segments, some of a run's state lies outside its engine.
        self._is_resumable = bool(self._checkpoint.journal) and len(self._timed) == 1
        self._seed, self._stop = seed, run.begin
        self._may_move = settings.method == "agents" and forms.defers_counters
        self._past: _Past | None = None
        # A cycle through the engine would keep its memory until the next collection of garbage.
        runner = weakref.proxy(self)
        sampling = schedule.sampling(lambda time: runner._pause(time))
        if settings.method == "agents":
            self.engine = self._agents(values, sampling, seed, run.tracking)
        else:
            given = [forms.exact_key(key) for each in self.doses.given for key in each]
            self._expanded = forms.expanded(given)
            self.engine = SsaEngine(
                self._expanded.network, sampling, len(values), self._scale, seed
            )

    @property
    def events(self) -> int:
        return self.engine.events + (self._past.events if self._past else 0)

    def run(self) -> State:
        """Leaves the samples in `engine`, and returns the last state."""
        steps = zip(self._timed, self.doses.by_segment, self._schedule.samples, strict=True)
        for (segment, parameters), doses, samples in steps:
            self._move_if_due(segment.start, samples.start, doses)
            for dose in doses:
                self._dilute(dose.fold)
                self._clear(dose.cleared)
                self._add(dose.given)
            self._advance(segment.start, segment.stop, parameters, samples)
        if past := self._past:
            self.engine.samples[:] += past.counts
            self.engine.samples[: len(past.samples)] = past.samples
        keys = self._expanded.keys if self._expanded else None
        present = self.engine.amounts().items()
        amounts = {keys[key] if keys else key: amount / self._scale for key, amount in present}
        dilution = self._dilution * self._schedule.left_at(self._run.until)
        return State(self._run.until, amounts, self.doses.clamps[-1], dilution=dilution)

    def _advance(self, start: float, stop: float, parameters: Floats, samples: range) -> None:
        self._stop = stop
        try:
            self.engine.advance(start, stop, parameters, samples)
        except _Moved:
            assert self._past
            rest = range(len(self._past.samples), samples.stop)
            self.engine.advance(self._past.time, stop, parameters, rest)

    def _pause(self, time: float) -> None:
        if self._progress:
            self._progress(time)
        if self._is_resumable:
            self._save_or_jump(time)
        if self._may_move and isinstance(self.engine, SiteGraphEngine):
            position = self.engine.position
            if position and position[0] < self._stop and self._move_if_due(*position):
                raise _Moved

    def _move_if_due(self, time: float, sample: int, doses: Iterable[Dose] = ()) -> bool:
        """Only counts decide, at the kernel's pauses, so sampling and the clock have no say."""
        old, forms = self.engine, self._forms
        if not (self._may_move and isinstance(old, SiteGraphEngine)):
            return False
        added = expected((1.0, self._named(dose.given)) for dose in doses)
        molecules, size = old.census(added)
        is_due = old.events > _MANY_EVENTS
        if is_due and not forms.counter_refusal:
            # A run that fits on site graphs must not move to where it would be refused.
            agents = np.delete(molecules, list(forms.program.pooled)).sum()
            is_due = agents * bytes_per_agent(plan_of(forms.program)) <= max(size, _MANY_BYTES)
        if not is_due and size > _MANY_BYTES and not forms.counter_refusal:
            # Counters need no memory for these, which may be about to outgrow site graphs.
            is_due = 2 * molecules[list(forms.program.pooled)].sum() > molecules.sum()
        if not is_due and size <= MAX_AGENT_BYTES:
            return False
        self._may_move = False
        if forms.counter_refusal or not (size > MAX_AGENT_BYTES or has_quick_events(forms.program)):
            return False
        if len(present := old.amounts()) > _MOST_SPECIES_MOVED:
            return False
        self._past = _Past(time, old.samples[:sample], old.counts(), old.events)
        (seed,), parameters = self._seed.spawn(1), len(self._run.model.values)
        self.engine = AgentEngine(forms.program, old.sampling, parameters, self._scale, seed)
        self._add(cast(Mapping[Hashable, float], present))
        return True

    def _save_or_jump(self, time: float) -> None:
        """Save the engine's state now and then. A resumed run jumps there, once on that kernel."""
        parts: list[Any] = [self.engine, self.tracker] if self.tracker else [self.engine]
        if self._kept:
            has_moved, may_move, snapshots = self._kept[-1]
            if has_moved == bool(self._past):
                self._kept, self._may_move = [], may_move
                for part, snapshot in zip(parts, snapshots, strict=True):
                    part.restore(snapshot)
        elif monotonic() - self._kept_at > self._interval and time < self._run.until:
            snapshots = [each.snapshot() for each in parts]
            size = sum(values.nbytes for each in snapshots for _, values in each.values())
            if size < MOST_BYTES:
                self._checkpoint.save((bool(self._past), self._may_move, snapshots))
            self._kept_at = monotonic()
            self._interval = max(_SNAPSHOT_SECONDS, size / BYTES_PER_SECOND)

    def _add(self, given: Mapping[Hashable, float]) -> None:
        if given:
            self.engine.add(self._named(given))

    def _named(self, amounts: Mapping[Hashable, float]) -> dict[Any, float]:
        own: dict[Hashable, float] = {}
        for key, amount in amounts.items():
            name = self._engines_name(key)
            own[name] = own.get(name, 0) + amount
        return own

    def _clear(self, keys: Collection[Hashable]) -> None:
        """Take out all there is of these species."""
        present = self.engine.amounts() if keys else {}
        if lost := {name: -present[name] for name in self._among(present, keys)}:
            self.engine.add(lost)

    def _dilute(self, fold: float) -> None:
        present = self.engine.amounts() if fold > 1 else {}
        fixed = set(self._among(present, fixed_keys(self._forms)))
        names = [name for name in present if name not in fixed]
        counts = self._generator.binomial([int(present[name]) for name in names], 1 - 1 / fold)
        if lost := {name: -n for name, n in zip(names, counts.tolist(), strict=True) if n}:
            self.engine.add(lost)

    def _agents(
        self,
        values: Floats,
        sampling: Sampling,
        seed: np.random.SeedSequence,
        tracking: TrackingOptions | None,
    ) -> Engine[Any]:
        forms, on_graphs = self._forms, bool(self._forms.counter_obstacle)
        program: Any = forms.site_graphs.program if on_graphs else forms.program
        if tracking:
            request = tracking_request(forms, marks_only=tracking.marks_only)
            if on_graphs:
                program, reader = with_tracking(forms.site_graphs, request)
            else:
                reader = counter_log_format(program, request)
            self.tracker = Tracker(
                reader, request, sampling.times, values, tracking.agents, tracking.count_from
            )
        if not (on_graphs or forms.model.tracking):
            # A few more rules would take this model there, so the first use of `agents` makes both.
            compile_in_background("sitegraph")
        engine = SiteGraphEngine if on_graphs else AgentEngine
        return engine(program, sampling, len(values), self._scale, seed, self.tracker)

    def _among(self, present: Collection[Any], keys: Collection[Hashable]) -> list[Any]:
        """The engine's names for those of these species that are present."""
        if not (present and keys):
            return []
        if isinstance(self.engine, SiteGraphEngine):
            names: Iterable[Any] = [c for key in keys for c in self._codes_of(key, present)]
        elif self._expanded:
            names = map(self._expanded.number_of.get, keys)
        else:
            # An agent that is a homodimer may have either half as its core.
            names = [each for each in present if self._forms.layout.canonical(each) in keys]
        return [name for name in names if name in present]

    def _codes_of(self, key: Hashable, codes: Iterable[bytes]) -> list[bytes]:
        """Those that stand for this species. Most are told apart by their types and states."""
        own, width = self._forms.code(key), self._forms.site_graphs.width
        alike = [own, *(code for code in codes if len(code) == len(own))]
        rows = rows_of(b"".join(alike), width)
        marks = rows[:, 0] + (rows[:, WORDS] & STATE_MASK).sum(axis=1) * (1 << 20)
        marks = np.sort(marks.reshape(len(alike), -1))
        close = (alike[i] for i in np.flatnonzero((marks == marks[0]).all(axis=1)))
        return [code for code in close if code == own or self._forms.exact_key(code) == key]

    def _engines_name(self, key: Hashable) -> Hashable:
        if isinstance(self.engine, SiteGraphEngine):
            return self._forms.code(key)
        exact = self._forms.exact_key(key)
        return self._expanded.number_of[exact] if self._expanded else exact
