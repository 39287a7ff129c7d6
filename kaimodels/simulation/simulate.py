"""`simulate`: one call for all three engines."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import (
    InputError,
    UnsupportedError,
    at_most,
    finite,
    positive,
    unknown_name,
    whole,
)
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.simulation.datasets import add, dataset, unit_of
from kaimodels.simulation.parameter_sets import ParameterSets, columns_of, run_sets
from kaimodels.simulation.protocol import Action, as_protocol
from kaimodels.simulation.provenance import provenance, with_record_on_time
from kaimodels.simulation.restart import starting_states
from kaimodels.simulation.runs import MAX_RUNS, Run, check_size
from kaimodels.simulation.settings import DEFAULT_RTOL, settings_for
from kaimodels.simulation.sizes import COMPLEXES, SIZE, size_distributions
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.state import State, restore_state, store_state
from kaimodels.simulation.tracking import TrackingOptions, track_variables
from kaimodels.simulation.workers import Workers
from kaimodels.support.cautions import cautions_once
from simulators.arrays import Floats, floats

DEFAULT_UNTIL = 100.0
_MOST_LISTED_TIMES = 10_000_000
_AGENTS_SAMPLED_BY_DEFAULT = 5


@cautions_once
def simulate(
    model: ModelSource,
    until: float | None = None,
    *,
    dt: float | None = None,
    times: Iterable[float] | None = None,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    runs: int | None = None,
    parameter_sets: ParameterSets | None = None,
    protocol: Action | Iterable[Action] = (),
    start: xr.Dataset | Sequence[str] | None = None,
    count: str | Iterable[str] = (),
    track: bool | Sequence[int] = False,
    sizes: bool = False,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a model to time `until`, and return its outputs and observables every `dt`.

    The stochastic engines are exact, and a seed fixes their result whatever `dt`, `count`,
    `track` or the workers are.

    Args:
        until: by default 100, or the last of the `times`.
        times: when to sample, in place of every `dt`. The run ends at the last.
        method: "ode", "ssa" or "agents"; by default the model's own choice, or "ode".
        volume: in µm³. With a volume amounts are µM; without one, molecules.
        seed: drawn and recorded if not given.
        runs: adds a dimension `run`, of independent runs.
        parameter_sets: a DataFrame, dict of lists or list of dicts, with parameter values for one
            run in each row. It adds a dimension `set`; a set that fails is NaN.
        protocol: `Step`, `Pulse`, `DayNight`, `Add`, `Set` and `Dilute` actions.
        start: an earlier result or a `mix`, whose last state and time this run continues from.
        count: rules whose firings so far are reported as ``fired_<rule>``.
        track: follow single agents as the rule file declares; a list says which to sample.
        sizes: report `complexes_of_size` at the end, over `complex_size` in molecules.
        rtol, atol: for "ode"; with no `atol`, each species has its own.
        jobs, executor: how many threads share the runs, or an executor to do it instead.
    """
    model = load(model)
    settings = settings_for(model, method, volume, seed, rtol, atol)
    columns = None if parameter_sets is None else columns_of(parameter_sets, model)
    size = 1 if runs is None else whole("runs", runs)
    total = size * (len(next(iter(columns.values()))) if columns else 1)
    if total > MAX_RUNS:
        raise InputError(f"{total:,} runs are over the limit of {MAX_RUNS:,}.")
    if columns and (sizes or track is not False):
        raise InputError("Sizes and tracks are of one set of parameters; leave out parameter_sets.")
    protocol = as_protocol(protocol)
    states, stored = starting_states(start, model, size, protocol)
    first = states[0] if states else None
    until, step, moments = _sampling(first.time if first else 0.0, until, dt, times)
    count = (count,) if isinstance(count, str) else tuple(count)
    counted, tracking = _directions(model, count), _tracking(track, settings.method, runs)
    run = Run(model, settings, float(until), step, protocol, first, moments)
    run = replace(run, counted=counted, tracking=tracking)
    check_size(run, total)
    tasks = [_member(run, index, states) for index in range(size)]
    arguments: dict[str, object] = {
        **{"model": model, "until": until, "dt": step, "runs": runs, "protocol": run.protocol},
        **{"method": settings.method, "volume": settings.volume, "seed": settings.seed},
        **{"start": stored or None, "count": count, "track": track, "rtol": rtol, "atol": atol},
    }
    arguments |= {"sizes": True} if sizes else {}
    arguments |= {} if moments is None else {"dt": None, "times": moments}
    arguments |= {"parameter_sets": columns} if columns else {}
    workers, about = Workers(jobs, executor, progress), provenance("simulate", [model], arguments)
    if columns:
        result, events = run_sets(tasks, columns, workers, has_runs=runs is not None)
        result.attrs = about | {"events": float(events), "final_time": run.until}
        return with_record_on_time(result)
    if size == 1 and executor is None:
        with workers.bar(model.label) as show:
            solutions = [solve(tasks[0], progress=show)]
    else:
        solutions = workers.map(solve, tasks, model.label)
    result = _dataset(run, solutions, has_runs=runs is not None, sizes=sizes)
    result.attrs = about | {
        "events": float(sum(solution.events[0] for solution in solutions)),
        "final_time": run.until,
        "final_states": " ".join(_stored_final(solution, model) for solution in solutions),
    }
    return with_record_on_time(result)


def recorded_run(arguments: Mapping[str, Any], number: int, parameter_set: int) -> Run:
    """One of the runs that `simulate` made from these arguments."""
    model, protocol, times = arguments["model"], arguments["protocol"], arguments.get("times")
    options = {name: arguments[name] for name in ("method", "volume", "seed", "rtol", "atol")}
    states = [restore_state(each, compiled(model)) for each in arguments["start"] or ()]
    settings = settings_for(model, **options)
    run = Run(model, settings, arguments["until"], arguments["dt"] or math.inf, protocol)
    run = _member(replace(run, times=times and floats(times)), number, states)
    if columns := arguments.get("parameter_sets"):
        model = model.with_parameters({n: each[parameter_set] for n, each in columns.items()})
        return replace(run, model=model, settings=run.settings.branch(parameter_set))
    return run


def _member(run: Run, index: int, states: Sequence[State]) -> Run:
    """Of an ensemble, with its own start and random numbers."""
    start = states[index % len(states)] if states else None
    # A continuation must not reuse the numbers that the same seed gave at the start.
    since = struct.unpack("<II", struct.pack("<d", start.time)) if start else ()
    return replace(run, settings=run.settings.branch(index, *since), start=start)


def _stored_final(solution: Solution, model: Model) -> str:
    readings = {name: float(each[-1]) for name, each in solution.values.items()}
    return store_state(replace(solution.final, readings=readings), compiled(model))


def _sampling(
    begin: float, until: float | None, dt: float | None, times: Iterable[float] | None
) -> tuple[float, float, Floats | None]:
    """The end, the step, and the times if they replace the step."""
    if times is None:
        until = DEFAULT_UNTIL if until is None else until
        if positive("until", until) <= begin:
            raise InputError(
                f"until = {until:g} must lie after {begin:g}, where the saved state is."
            )
        step = 10.0 ** math.floor(math.log10(until - begin) - 3) if dt is None else dt
        return until, positive("dt", step), None
    if dt is not None:
        raise InputError("Give times or dt, not both.")
    is_numbers = getattr(times, "ndim", 0) == 1 and np.asarray(times).dtype.kind in "fiu"
    if not is_numbers:
        listed = at_most(_MOST_LISTED_TIMES, "times (outside a numpy array)", times)
        times = [finite("A time", each) for each in listed]
    moments = np.unique(floats(times))
    if not len(moments):
        raise InputError("times is empty.")
    if finite("A time", moments[0]) < begin:
        raise InputError(f"The time {moments[0]:g} lies before the run starts, at {begin:g}.")
    last = finite("A time", moments[-1])
    if until is not None and finite("until", until) < last:
        raise InputError(f"The time {last:g} lies beyond until = {until:g}.")
    return last, math.inf, moments


def _directions(model: Model, names: Iterable[str]) -> tuple[str, ...]:
    """Either direction's name stands for both."""
    rules = [
        model.directions[each].rule.name if each in model.directions else each for each in names
    ]
    for name in rules:
        if name not in model.rules:
            raise unknown_name("rule", name, model.rules, model.label)
    return tuple({each.name: None for name in rules for each in model.rules[name].directions})


def _tracking(track: bool | Sequence[int], method: str, runs: int | None) -> TrackingOptions | None:
    if track is False:
        return None
    if method != "agents":
        raise UnsupportedError(f"Under '{method}' molecules have no identity. Track with 'agents'.")
    if runs is not None:
        raise InputError("Agents are tracked in a single run; leave out runs.")
    chosen = range(_AGENTS_SAMPLED_BY_DEFAULT) if track is True else track
    chosen = at_most(MAX_RUNS, "agents to sample", chosen)
    agents = tuple(whole("An agent's number", each, least=0) for each in chosen)
    return TrackingOptions(agents=agents)


def _dataset(run: Run, solutions: list[Solution], *, has_runs: bool, sizes: bool) -> xr.Dataset:
    model, over, shape = run.model, ("run",) if has_runs else (), (len(solutions),)
    rows = [[*solution.values.values(), *solution.firings.values()] for solution in solutions]
    series = [np.stack(each) for each in zip(*rows, strict=True)] if has_runs else rows[0]
    result = dataset(run, solutions[0].times, over, shape if has_runs else (), series)
    if run.tracking and solutions[0].tracks:
        tracked = track_variables(model, solutions[0].tracks, run.tracking.agents)
        result = add(result, model, tracked)
    if sizes:
        counts = size_distributions([solution.final for solution in solutions], compiled(model))
        complexes = ((*over, SIZE), counts if has_runs else counts[0], {"units": unit_of(run)})
        numbers = (SIZE, np.arange(1, counts.shape[1] + 1))
        result = add(result, model, {SIZE: numbers, COMPLEXES: complexes})
    return result
