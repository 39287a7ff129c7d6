"""The steady state of the outputs at each point of a scan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions, sweeps
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.oscillation.attractors import Attractor, find_attractors
from kaimodels.analysis.oscillation.limit_cycle import precise
from kaimodels.analysis.scan.grid import Grid
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, KaimodelsError, SimulationError, UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.model.plain import declared_outputs
from kaimodels.simulation.settings import DEFAULT_RTOL, Settings

STEADY, REASON = "steady", "reason"
# Enough to spread the cost of setting a batch up, and few enough to keep every core busy
_BATCH = 16


@dataclass(frozen=True)
class _Levels:
    values: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    """Why a value is missing."""


@dataclass(frozen=True)
class _Batch:
    model: Model
    settings: Settings
    names: list[str]
    points: Sequence[dict[str, float]]


def steady_scan(grid: Grid, options: RunOptions) -> xr.Dataset:
    points, batches = grid.points, []
    for model in grid.models:
        settings = precise(options.settings(model), DEFAULT_RTOL)
        _check_deterministic(model, settings)
        names = _names(model, options.output)
        batches += [
            _Batch(model, settings, names, points[first : first + _BATCH])
            for first in range(0, len(points), _BATCH)
        ]
    names = list(dict.fromkeys(name for batch in batches for name in batch.names))
    grid.check_names([*names, STEADY, REASON, sweeps.FAILURE])
    if taken := {"model", STEADY, REASON, sweeps.FAILURE}.intersection(names):
        raise InputError(f"'{min(taken)}' names a column of every scan; rename the output.")
    found = [each for own in options.workers.map(_read, batches, "Coming to rest") for each in own]
    lost = _Levels(reason=conventions.FAILED)
    readings = [each if isinstance(each, _Levels) else lost for each in found]
    result = grid.dataset(
        {name: [each.values.get(name, math.nan) for each in readings] for name in names}
        | {STEADY: [not each.reason for each in readings]}
        | {REASON: [each.reason for each in readings]}
    )
    return sweeps.with_failures(result, STEADY, found)


def outputs_of(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if name not in (STEADY, REASON, sweeps.FAILURE)]


def _names(model: Model, output: str | None) -> list[str]:
    if output:
        return [conventions.rhythm_output(model, output)]
    if not (names := list(declared_outputs(model) or model.observables)):
        raise InputError(f"{model.label} has no output or observable to read.")
    return names


def _check_deterministic(model: Model, settings: Settings) -> None:
    if not settings.is_stochastic:
        return
    forms = compiled(model)
    has_odes = not (forms.growth or forms.is_slow_to_list)
    average = "Use the method 'ode' (--method ode), or average" if has_odes else "Average"
    raise UnsupportedError(
        f"Under '{settings.method}', {model.label} never comes to rest, and no length of run "
        f"proves that its mean has stopped drifting. {average} several long runs at each value "
        "(simulate with runs=, or `run --runs`)."
    )


def _read(batch: _Batch) -> list[_Levels | KaimodelsError]:
    model = batch.model
    values = np.array([list((model.values | point).values()) for point in batch.points])
    return [
        _levels(batch, each)
        for each in find_attractors(model, batch.settings, values, outputs=batch.names)
    ]


def _levels(batch: _Batch, found: Attractor) -> _Levels | KaimodelsError:
    if found.failure:
        return SimulationError(f"{batch.model.label}: {found.failure}")
    values = {name: float(found.levels[name]) for name in batch.names}
    return _Levels(values, found.kind if any(map(math.isnan, values.values())) else "")
