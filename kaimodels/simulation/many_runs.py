"""A run at each point of a grid, shared among workers, as one Dataset."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from kaimodels.errors import KaimodelsError, warn
from kaimodels.simulation.datasets import descriptions, with_series
from kaimodels.simulation.grid import FAILURE, SET, Grid, reason_of
from kaimodels.simulation.runs import Run
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.workers import Workers
from kaimodels.support.checkpoints import Checkpoint
from simulators.arrays import Floats, Ints

# A share with no more samples is still in the processor's cache when it is put in its place.
_SMALL_SHARE, _LARGEST_SHARE, _CACHED_SAMPLES = 32, 500, 40_000


def run_grid(
    grid: Grid,
    ensembles: Sequence[list[Run] | KaimodelsError],
    workers: Workers,
    *,
    has_runs: bool,
    has_models: bool,
) -> xr.Dataset:
    """`ensembles` are by family. A series that a variant lacks is NaN there."""
    good = [each for each in ensembles if isinstance(each, list)]
    about = _descriptions([each[0] for each in good], (SET,) if grid.sets else ())
    grid = grid.beside([*about, "run", "time"])
    failures = np.full((grid.size, len(good[0])), "", object)
    times = good[0][0].sample_times
    most = min(_LARGEST_SHARE, max(_SMALL_SHARE, _CACHED_SAMPLES // len(times)))
    share = min(most, math.ceil(grid.size / workers.shares))
    tasks, places = [], []
    for family, runs in zip(grid.families, ensembles, strict=True):
        if not isinstance(runs, list):
            failures[family.places] = reason_of(runs)
            continue
        values, step = grid.values_of(runs[0].model), 1 if runs[0].settings.is_stochastic else share
        for number, run in enumerate(runs):
            for first in range(0, len(values), step):
                tasks.append((in_set(run, grid, first), values[first : first + step]))
                places.append((_as_slice(family.places[first : first + step]), number))
    # One block, which the system can hand out in large pages
    block = np.empty((len(about), *failures.shape, len(times)))
    block[:, failures != ""] = np.nan
    events = 0
    with workers.bar(", ".join(grid.coordinates["model"][:3])) as show:
        for done, (index, part) in enumerate(workers.resuming(_solve, tasks, Checkpoint()), 1):
            own = [*part.values.values(), *part.firings.values()]
            found = dict(zip(descriptions(tasks[index][0]), own, strict=True))
            for name, series in zip(about, block, strict=True):
                series[places[index]] = found.get(name, np.nan)
            failures[places[index]] = [text or "" for text in part.failures]
            events += int(part.events.sum())
            show(done / len(tasks))
    dims, labels, attributes = grid.labels(has_models)
    unit, *others = {each[0].model.time_unit for each in good}
    labels["time"] = "time", times, {"units": unit} if unit and not others else {}
    if has_runs:
        dims, labels["run"] = [*dims, "run"], np.arange(len(good[0]))
    shape = [len(labels[name]) for name in dims]
    labels[FAILURE] = dims, failures.reshape(shape)
    result = xr.Dataset(coords=labels, attrs=attributes | {"events": float(events)})
    result = with_series(result, (*dims, "time"), about, block.reshape(-1, *shape, len(times)))
    if failures.any():
        _warn_of_failures(result[FAILURE])
    return result


def in_set(run: Run, grid: Grid, point: int) -> Run:
    """Rows may be repeated to serve as replicates, so each has random numbers of its own."""
    return replace(run, settings=run.settings.branch(point % grid.shape[-1])) if grid.sets else run


def _as_slice(places: Ints) -> Ints | slice:
    """Where they rise one by one, for numpy copies a slice twice as fast."""
    first, last = places[[0, -1]].tolist()
    return slice(first, last + 1) if last - first == len(places) - 1 else places


def _descriptions(runs: Sequence[Run], over: tuple[str, ...]) -> dict[str, dict[str, str]]:
    """Of each series, what all the runs that have it agree on."""
    about: dict[str, dict[str, str]] = {}
    for run in runs:
        for name, own in descriptions(run, over).items():
            known = about.get(name, own)
            about[name] = {k: v for k, v in known.items() if k == "role" or own.get(k) == v}
    return about


def _warn_of_failures(failures: xr.DataArray) -> None:
    failed = np.argwhere(failures.values != "")
    first = failures[tuple(failed[0])]
    place = ", ".join(f"{name} {first[name].item()}" for name in failures.dims if name != "run")
    warn(
        f"{len(failed):,} of {failures.size:,} runs failed, and are NaN; `{FAILURE}` says why. "
        f"In {place}: {first.item()}"
    )


def _solve(task: tuple[Run, Floats]) -> Solution:
    """Without the last states, which nobody reads and a cluster would have to send."""
    return replace(solve(*task), finals=())
