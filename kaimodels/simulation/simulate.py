"""`simulate`: one call for all three engines."""

import math
import struct
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import (
    InputError,
    UnsupportedError,
    positive,
    unknown_name,
    warn,
    whole,
)
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.simulation.continuation import starting_states
from kaimodels.simulation.protocol import Action, as_protocol
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.runs import Run, Trace, check_size, execute
from kaimodels.simulation.settings import DEFAULT_RTOL, settings_for
from kaimodels.simulation.sizes import COMPLEXES, SIZE, size_distributions
from kaimodels.simulation.state import store_state
from kaimodels.simulation.tracking import Follow, track_variables
from kaimodels.simulation.workers import Workers

MAX_RUNS = 1_000_000
_AGENTS_SAMPLED_BY_DEFAULT = 5


def simulate(
    model: ModelSource,
    until: float = 100.0,
    *,
    dt: float | None = None,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    runs: int | None = None,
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
        method: "ode", "ssa" or "agents"; by default the model's own choice, or "ode".
        volume: in µm³. With a volume amounts are µM; without one, molecules.
        seed: drawn and recorded if not given.
        runs: adds a dimension `run`, of independent runs.
        protocol: `Step`, `Pulse`, `DayNight`, `Add` and `Set` actions.
        start: an earlier result, whose last state and time this run continues from.
        count: rules whose firings so far are reported as ``fired_<rule>``.
        track: follow single agents as the rule file declares; a list says which to sample.
        sizes: report `complexes_of_size` at the end, over `complex_size` in molecules.
        rtol, atol: for "ode"; with no `atol`, each species has its own.
        jobs, executor: how many threads share the runs, or an executor to do it instead.
    """
    model = load(model)
    settings = settings_for(model, method, volume, seed, rtol, atol)
    size = 1 if runs is None else whole("runs", runs)
    if size > MAX_RUNS:
        raise InputError(f"{size:,} runs are over the limit of {MAX_RUNS:,}.")
    protocol = as_protocol(protocol)
    states, stored = starting_states(start, model, size, protocol)
    begin = states[0].time if states else 0.0
    if positive("until", until) <= begin:
        raise InputError(f"until = {until:g} must lie after {begin:g}, where the saved state is.")
    dt = 10.0 ** math.floor(math.log10(until - begin) - 3) if dt is None else positive("dt", dt)
    count = (count,) if isinstance(count, str) else tuple(count)
    follow = _follow(track, settings.method, runs)
    run = Run(
        model,
        settings,
        float(until),
        dt,
        protocol,
        None,
        _directions(model, count),
        follow,
    )
    check_size(replace(run, start=states[0] if states else None), size)
    # A continuation must not reuse the numbers that the same seed gave at the start.
    since = struct.unpack("<II", struct.pack("<d", begin)) if states else ()
    tasks = [
        replace(
            run,
            settings=settings.branch(index, *since),
            start=states[index % len(states)] if states else None,
        )
        for index in range(size)
    ]
    workers = Workers(jobs, executor, progress)
    if size == 1 and executor is None:
        with workers.bar(model.label) as show:
            traces = [execute(tasks[0], show)]
    else:
        traces = workers.map(execute, tasks, model.label)
    for caution in traces[0].cautions:
        warn(caution)
    arguments = {
        **{"model": model, "until": until, "dt": dt, "runs": runs, "protocol": run.protocol},
        **{"method": settings.method, "volume": settings.volume, "seed": settings.seed},
        **{"start": stored or None, "count": count, "track": track, "rtol": rtol, "atol": atol},
    }
    arguments |= {"sizes": True} if sizes else {}
    result = _dataset(run, traces, has_runs=runs is not None, sizes=sizes)
    result.attrs = provenance("simulate", [model], arguments) | {
        "events": float(sum(trace.events for trace in traces)),
        "final_time": run.until,
        "final_states": " ".join(store_state(trace.final, compiled(model)) for trace in traces),
    }
    return result


def _directions(model: Model, names: Iterable[str]) -> tuple[str, ...]:
    """Either direction's name stands for both."""
    rules = [
        model.directions[each].rule.name if each in model.directions else each for each in names
    ]
    for name in rules:
        if name not in model.rules:
            raise unknown_name("rule", name, model.rules, model.label)
    return tuple({each.name: None for name in rules for each in model.rules[name].directions})


def _follow(track: bool | Sequence[int], method: str, runs: int | None) -> Follow | None:
    if track is False:
        return None
    if method != "agents":
        raise UnsupportedError(f"Under '{method}' molecules have no identity. Track with 'agents'.")
    if runs is not None:
        raise InputError("Agents are tracked in a single run; leave out runs.")
    chosen = range(_AGENTS_SAMPLED_BY_DEFAULT) if track is True else track
    return Follow(agents=tuple(whole("An agent's number", each, least=0) for each in chosen))


def _dataset(run: Run, traces: list[Trace], *, has_runs: bool, sizes: bool) -> xr.Dataset:
    model = run.model
    unit = "µM" if run.settings.volume else "molecules"
    variables: dict[str, Any] = {}

    def add(name: str, variable: Any) -> None:
        if name in variables or name in ("time", "run"):
            raise InputError(f"'{name}' names a part of every result; rename it in {model.label}.")
        variables[name] = variable

    def stacked(rows: list[Any], over: str = "time", **attributes: str) -> tuple[Any, ...]:
        if has_runs:
            return ("run", over), np.stack(rows), attributes
        return over, rows[0], attributes

    outputs = model.outputs
    for name in traces[0].values:
        about = (
            {"role": "output", "meaning": outputs[name].meaning}
            if name in outputs
            else {"role": "observable", "units": unit}
        )
        add(name, stacked([trace.values[name] for trace in traces], **about))
    for name in run.counted:
        rows = [trace.firings[name] for trace in traces]
        add(f"fired_{name.replace('.', '_')}", stacked(rows, role="firings", units=unit))
    if run.follow and traces[0].tracks:
        for name, variable in track_variables(model, traces[0].tracks, run.follow.agents).items():
            add(name, variable)
    if sizes:
        counts = size_distributions([trace.final for trace in traces], compiled(model))
        add(SIZE, (SIZE, np.arange(1, counts.shape[1] + 1)))
        add(COMPLEXES, stacked(list(counts), SIZE, units=unit))
    coordinates = {"time": traces[0].times} | ({"run": np.arange(len(traces))} if has_runs else {})
    return xr.Dataset(variables, coordinates)
