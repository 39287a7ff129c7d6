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
    KaimodelsError,
    UnsupportedError,
    at_most,
    finite,
    positive,
    unknown_name,
    whole,
)
from kaimodels.loading.model import Model
from kaimodels.loading.sources import Models, is_one_model, load_all
from kaimodels.simulation.axes import MECHANISM, Over
from kaimodels.simulation.datasets import add, dataset, unit_of
from kaimodels.simulation.grid import Grid, Variant, prepared
from kaimodels.simulation.many_runs import in_set, run_grid
from kaimodels.simulation.parameter_sets import ParameterSets
from kaimodels.simulation.protocol import Action, as_protocol
from kaimodels.simulation.provenance import provenance, with_record_on_time
from kaimodels.simulation.restart import starting_states
from kaimodels.simulation.runs import MAX_RUNS, Run, check_engine, check_size
from kaimodels.simulation.segments import segments
from kaimodels.simulation.settings import DEFAULT_RTOL, choose_seed, settings_for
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
    model: Models,
    until: float | None = None,
    *,
    dt: float | None = None,
    times: Iterable[float] | None = None,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    runs: int | None = None,
    over: Over | None = None,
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
        model: one; or a list, or a dict by label, which adds a dimension `model`.
        until: by default 100, or the last of the `times`.
        times: when to sample, in place of every `dt`. The run ends at the last.
        method: "ode", "ssa" or "agents"; by default the model's own choice, or "ode".
        volume: in µm³. With a volume amounts are µM; without one, molecules.
        seed: drawn and recorded if not given.
        runs: adds a dimension `run`, of independent runs.
        over: axes, each of which adds a dimension: parameters, "volume", or mechanisms, whose
            values are their alternatives, "default", "none" or "all".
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
    has_models = not is_one_model(model)
    grid = Grid.of(load_all(model), over, parameter_sets, MAX_RUNS).checked_with(method, volume)
    is_one = not (has_models or grid.over or grid.sets)
    size = 1 if runs is None else whole("runs", runs)
    if (total := size if is_one else size * grid.size) > MAX_RUNS:
        raise InputError(f"{total:,} runs are over the limit of {MAX_RUNS:,}.")
    if not is_one:
        _check_shared(grid, has_start=start is not None, has_agents=sizes or track is not False)
    protocol, seed = as_protocol(protocol), choose_seed(seed)
    states, stored = starting_states(start, grid.models[0], size, protocol)
    first = states[0] if states else None
    end, step, moments = _sampling(first.time if first else 0.0, until, dt, times)
    count = (count,) if isinstance(count, str) else tuple(count)

    def ensemble(variant: Variant) -> list[Run]:
        settings = settings_for(variant.model, method, variant.volume or volume, seed, rtol, atol)
        counted = _directions(variant.model, count)
        tracking = _tracking(track, settings.method, runs)
        run = Run(
            variant.model,
            settings,
            float(end),
            step,
            protocol,
            first,
            moments,
            counted=counted,
            tracking=tracking,
        )
        if grid.over and grid.named(MECHANISM):
            check_engine(run.model, settings.method)
            segments(run.model, protocol, run.begin, run.until)
        return [_member(run, index, states) for index in range(size)]

    ensembles: list[list[Run] | KaimodelsError]
    if is_one:
        ensembles = [ensemble(Variant(grid.models[0], None))]
    else:
        grid.require_some(ensembles := [prepared(ensemble, each.variant) for each in grid.families])
    made = [each for each in ensembles if isinstance(each, list)]
    for each in made:
        check_size(each[0], total)
    methods = list(dict.fromkeys(each[0].settings.method for each in made))
    volumes = list({each[0].settings.volume for each in made})
    arguments: dict[str, object] = {
        "model": grid.models if has_models else grid.models[0],
        **{"until": end, "dt": step, "runs": runs, "protocol": protocol},
        "method": None if methods[1:] else methods[0],
        "volume": None if volumes[1:] or grid.has_volumes else volumes[0],
        **{"seed": seed, "start": stored or None, "count": count, "track": track},
        **{"rtol": rtol, "atol": atol},
    }
    arguments |= {"sizes": True} if sizes else {}
    arguments |= {} if moments is None else {"dt": None, "times": moments}
    arguments |= {name: each for name, each in grid.recorded.items() if name != "models"}
    about = provenance("simulate", grid.models, arguments)
    about |= {"method": ", ".join(methods), "final_time": float(end)}
    workers = Workers(jobs, executor, progress)
    if is_one:
        result = _of_one_model(made[0], workers, has_runs=runs is not None, sizes=sizes)
    else:
        result = run_grid(
            grid, ensembles, workers, has_runs=runs is not None, has_models=has_models
        )
    result.attrs = about | result.attrs
    return with_record_on_time(result)


def recorded_run(
    arguments: Mapping[str, Any], grid: Grid, index: Sequence[int], number: int
) -> Run:
    """Of the runs that `simulate` made from these arguments, the one at a point of their grid."""
    model, volume = grid.variant(index)
    options = {name: arguments[name] for name in ("method", "seed", "rtol", "atol")}
    states = [restore_state(each, compiled(model)) for each in arguments["start"] or ()]
    settings = settings_for(model, volume=volume or arguments["volume"], **options)
    protocol, times = arguments["protocol"], arguments.get("times")
    run = Run(model, settings, arguments["until"], arguments["dt"] or math.inf, protocol)
    run = _member(replace(run, times=times and floats(times)), number, states)
    return in_set(run, grid, index[-1])


def _check_shared(grid: Grid, *, has_start: bool, has_agents: bool) -> None:
    if has_agents:
        raise InputError(
            "Sizes and tracks are of one model with one set of parameters; leave out further "
            "models, over and parameter_sets."
        )
    if has_start and (grid.models[1:] or grid.named(MECHANISM)):
        raise InputError(
            "A saved state is carried over to one set of rules at a time. Continue each model, "
            "and each choice of mechanisms, in a call of its own."
        )


def _of_one_model(runs: list[Run], workers: Workers, *, has_runs: bool, sizes: bool) -> xr.Dataset:
    model = runs[0].model
    if len(runs) == 1 and workers.executor is None:
        with workers.bar(model.label) as show:
            solutions = [solve(runs[0], progress=show)]
    else:
        solutions = workers.map(solve, runs, model.label)
    result = _dataset(runs[0], solutions, has_runs=has_runs, sizes=sizes)
    result.attrs = {
        "events": float(sum(solution.events[0] for solution in solutions)),
        "final_states": " ".join(_stored_final(solution, model) for solution in solutions),
    }
    return result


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
