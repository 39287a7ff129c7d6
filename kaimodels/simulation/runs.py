"""One run of one model: the unit of work that is handed to a thread, process or cluster."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.errors import InputError, SimulationError, UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.model.units import molecules_per_amount
from kaimodels.simulation.bench import Bench
from kaimodels.simulation.doses import doses_of
from kaimodels.simulation.protocol import Action, segments, tidy
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.state import State
from kaimodels.simulation.tracking import Follow
from simulators.engine import EngineError, Sampling
from simulators.native.memory import Floats, floats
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

    @property
    def begin(self) -> float:
        return self.start.time if self.start else 0.0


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
    model, settings = run.model, run.settings
    forms = compiled(model)
    check_method(forms, settings.method)
    check_size(run)
    times = sample_times(run.begin, run.until, run.dt)
    parts = segments(model, run.protocol, run.begin, run.until)
    values = model.values
    parameters = [floats(list((values | part.changes).values())) for part in parts]
    seed = np.random.SeedSequence(settings.seed, spawn_key=settings.stream)
    engine_seed, draw_seed = seed.spawn(2)
    scale = molecules_per_amount(settings.volume) if settings.is_stochastic else None
    timed = list(zip(parts, parameters, strict=True))
    doses = doses_of(forms, model.value_array, run.start, timed, scale, draw_seed)
    inputs = doses.given
    sampling = Sampling(
        times,
        [list(model.directions).index(name) for name in run.counted],
        progress and (lambda time: progress((time - run.begin) / (run.until - run.begin))),
    )
    bounds = [*np.searchsorted(times, [part.start for part in parts]), len(times)]
    try:
        bench = Bench(forms, settings, model.value_array, sampling, inputs, engine_seed, run.follow)
        for index, part in enumerate(parts):
            for dose in doses.by_segment[index]:
                bench.clear(dose.cleared)
                bench.add(dose.given)
            samples = range(bounds[index], bounds[index + 1])
            bench.engine.advance(part.start, part.stop, parameters[index], samples)
    except EngineError as error:
        raise SimulationError(f"{model.label}: {error}") from None
    columns = bench.engine.samples.T / bench.scale
    observables = dict(zip(model.observables, columns, strict=False))
    per_sample = [
        np.repeat([part.changes[name] for part in parts], np.diff(bounds))
        if name in parts[0].changes
        else np.float64(value)
        for name, value in values.items()
    ]
    outputs = forms.evaluate_outputs(p=per_sample, o=columns, t=times)
    reported = dict(zip(forms.outputs, (floats(each + 0 * times) for each in outputs), strict=True))
    series = reported | observables
    last = {name: float(each[-1]) for name, each in series.items()}
    return Trace(
        times,
        series,
        dict(zip(run.counted, columns[len(columns) - len(run.counted) :], strict=True)),
        State(run.until, bench.amounts(), doses.clamps, last),
        bench.engine.events,
        bench.tracker.tracks() if bench.tracker else None,
        doses.cautions,
    )


def sample_times(start: float, until: float, dt: float) -> Floats:
    """Every `dt` from the start, and the end."""
    steps = np.arange(max(1, int(np.ceil(tidy((until - start) / dt) - 1e-9))))
    decimals = 13 - int(np.floor(np.log10(until)))
    times = np.append(np.round(start + dt * steps, decimals), until)
    times[0] = start
    return times


def check_size(run: Run, runs: int = 1) -> None:
    columns = 1 + len(run.model.outputs) + len(run.model.observables) + len(run.counted)
    size = runs * columns * ((run.until - run.begin) / run.dt + 1)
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
