"""One run of one model: the unit of work that is handed to a thread, process or cluster."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.errors import InputError, SimulationError, UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.model.plain import located
from kaimodels.model.units import molecules_per_amount
from kaimodels.simulation.bench import Bench
from kaimodels.simulation.doses import doses_of
from kaimodels.simulation.protocol import Action, tidy
from kaimodels.simulation.rounding import Rounder
from kaimodels.simulation.schedule import Schedule, diluted
from kaimodels.simulation.segments import segments
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.solving import Solver
from kaimodels.simulation.state import State
from kaimodels.simulation.tracking import Follow
from simulators.arrays import Floats, floats
from simulators.engine import EngineError, Progress
from simulators.tracking.tracker import Tracks

MAX_VALUES = 100_000_000


@dataclass(frozen=True)
class Run:
    model: Model
    settings: Settings
    until: float
    dt: float
    protocol: tuple[Action, ...] = ()
    start: State | None = None
    counted: tuple[str, ...] = ()
    """Directions of rules whose firings are reported."""
    follow: Follow | None = None
    times: Floats | None = None
    """Rising, from the start up to `until`. They replace the samples every `dt`."""

    @property
    def begin(self) -> float:
        return self.start.time if self.start else 0.0

    def schedule(self, varied: Collection[str] = ()) -> Schedule:
        """Once it is known that the run can be made."""
        check_method(compiled(self.model), self.settings.method)
        check_size(self)
        times = sample_times(self.begin, self.until, self.dt) if self.times is None else self.times
        if self.start and self.start.dilution != 1:
            varied = [*varied, *self.model.amount_parameters]
        parts = segments(self.model, self.protocol, self.begin, self.until, varied)
        return Schedule(self.model, floats(times), parts, self.counted)


@dataclass(frozen=True)
class Trace:
    times: Floats
    values: dict[str, Floats]
    """The outputs, then the observables."""
    firings: dict[str, Floats]
    """Since the start of the run, in the units of amounts."""
    final: State
    events: int
    tracks: Tracks | None = None
    cautions: tuple[str, ...] = ()
    """For the caller to warn of, since a worker's warnings reach nobody."""


def execute(run: Run, progress: Callable[[float], None] | None = None) -> Trace:
    """`progress` is told the share of the run that is done."""
    model, schedule = run.model, run.schedule()
    dilution = run.start.dilution if run.start else 1.0
    values = diluted(model, model.value_array, dilution)
    told = progress and (lambda time: progress((time - run.begin) / (run.until - run.begin or 1)))
    try:
        outcome = (_sample if run.settings.is_stochastic else _solve)(run, schedule, values, told)
    except EngineError as error:
        raise SimulationError(f"{model.label}: {located(model, error)}") from None
    series, firings = schedule.series(values, outcome.columns)
    last = {name: float(each[-1]) for name, each in series.items()}
    dilution *= schedule.left_at(run.until)
    final = State(run.until, outcome.amounts, outcome.clamps, last, dilution)
    return Trace(
        schedule.times, series, firings, final, outcome.events, outcome.tracks, outcome.cautions
    )


class _Outcome(NamedTuple):
    columns: Floats
    amounts: Mapping[Hashable, float]
    clamps: Mapping[str, float]
    events: int
    cautions: tuple[str, ...]
    tracks: Tracks | None = None


def _solve(run: Run, schedule: Schedule, values: Floats, progress: Progress) -> _Outcome:
    start = run.start
    solver = Solver(schedule, run.settings, values, start.amounts if start else None, progress)
    given, clamps = (solver.vector(start.amounts), start.clamps) if start else (None, None)
    clamps = solver.solve(values, given, clamps)
    engine, keys = solver.engine, solver.expanded.keys
    amounts = {keys[species]: amount for species, amount in engine.amounts().items()}
    return _Outcome(engine.samples.T, amounts, clamps, engine.events, solver.cautions)


def _sample(run: Run, schedule: Schedule, values: Floats, progress: Progress) -> _Outcome:
    forms, settings = compiled(run.model), run.settings
    seed = np.random.SeedSequence(settings.seed, spawn_key=settings.stream)
    engine_seed, draw_seed = seed.spawn(2)
    generator = np.random.default_rng(draw_seed)
    rounder = Rounder(forms, molecules_per_amount(settings.volume), generator)
    timed = list(zip(schedule.parts, schedule.parameters(values), strict=True))
    doses = doses_of(forms, values, run.start, timed, rounder)
    sampling = schedule.sampling(progress)
    bench = Bench(forms, settings, values, sampling, doses.given, engine_seed, run.follow)
    for (part, parameters), own, samples in zip(
        timed, doses.by_segment, schedule.samples, strict=True
    ):
        for dose in own:
            bench.dilute(dose.fold, generator)
            bench.clear(dose.cleared)
            bench.add(dose.given)
        bench.engine.advance(part.start, part.stop, parameters, samples)
    engine, tracks = bench.engine, bench.tracker.tracks() if bench.tracker else None
    columns = engine.samples.T / bench.scale
    clamps = doses.clamps[-1]
    return _Outcome(columns, bench.amounts(), clamps, engine.events, doses.cautions, tracks)


def sample_times(start: float, until: float, dt: float) -> Floats:
    """Every `dt` from the start, and the end."""
    steps = np.arange(max(1, int(np.ceil(tidy((until - start) / dt) - 1e-9))))
    decimals = 13 - int(np.floor(np.log10(until)))
    times = np.append(np.round(start + dt * steps, decimals), until)
    times[0] = start
    return times


def check_size(run: Run, runs: int = 1) -> None:
    columns = 1 + len(run.model.outputs) + len(run.model.observables) + len(run.counted)
    samples = (run.until - run.begin) / run.dt + 1 if run.times is None else len(run.times)
    size = runs * columns * samples
    if size > MAX_VALUES:
        raise InputError(
            f"The result would hold {size:.3g} values, and the limit is {MAX_VALUES:,}. "
            "Use a larger dt, a shorter time or fewer runs."
        )


def check_method(forms: Compiled, method: str) -> None:
    """Refuse what an engine cannot treat exactly."""
    model = forms.model
    if method != "ode" and (reason := forms.time_dependence):
        instead = "Change" if forms.growth else "Use the method 'ode', or change"
        raise UnsupportedError(
            f"In {model.label}, {reason}, which '{method}' cannot treat exactly. {instead} a "
            "parameter in steps with a protocol."
        )
    if method == "agents" and forms.agent_obstacle:
        way_out = (
            "" if forms.growth else " Use the method 'ode' or 'ssa', which expand its network."
        )
        raise UnsupportedError(
            f"{model.label} cannot run as agents: {forms.agent_obstacle}.{way_out}"
        )
