"""The steady state of the outputs at each point of a scan."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions, sweeps
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.oscillation.attractors import Attractor, find_attractors
from kaimodels.analysis.oscillation.limit_cycle import precise
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, KaimodelsError, SimulationError, UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.model.plain import declared_outputs
from kaimodels.simulation.grid import FAILURE, MODEL, UNBUILT, Grid, Unbuilt, Variant, prepared
from kaimodels.simulation.runs import check_engine
from kaimodels.simulation.settings import DEFAULT_RTOL, Settings
from simulators.arrays import Floats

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
    values: Floats
    """Points by parameters."""


def steady_scan(grid: Grid, options: RunOptions) -> xr.Dataset:
    def whole(variant: Variant) -> _Batch:
        model = variant.model
        settings = precise(options.settings(model, variant.volume), DEFAULT_RTOL)
        _check_deterministic(model, settings)
        check_engine(model, settings.method)
        return _Batch(model, settings, _names(model, options.output), grid.values_of(model))

    families = grid.families
    grid.require_some(wholes := [prepared(whole, family.variant) for family in families])
    found, batches, places = np.empty(grid.size, object), [], list[int]()
    for family, each in zip(families, wholes, strict=True):
        if isinstance(each, _Batch):
            firsts = range(0, len(each.values), _BATCH)
            batches += [replace(each, values=each.values[i : i + _BATCH]) for i in firsts]
            places += family.places.tolist()
        else:
            found[family.places] = each
    names = list(dict.fromkeys(name for batch in batches for name in batch.names))
    grid = grid.beside([*names, STEADY, REASON])
    if taken := {MODEL, STEADY, REASON, FAILURE}.intersection(names):
        raise InputError(f"'{min(taken)}' names a column of every scan; rename the output.")
    read = options.workers.map(_read, batches, "Coming to rest")
    found[places] = [each for own in read for each in own]
    readings = [
        each
        if isinstance(each, _Levels)
        else _Levels(reason=UNBUILT if isinstance(each, Unbuilt) else conventions.FAILED)
        for each in found
    ]
    columns: dict[str, list[Any]] = {
        name: [each.values.get(name, math.nan) for each in readings] for name in names
    }
    columns[STEADY] = [not each.reason for each in readings]
    columns[REASON] = [each.reason for each in readings]
    result = xr.Dataset({name: (MODEL, each) for name, each in columns.items()})
    return grid.spread(sweeps.with_failures(result, STEADY, list(found)))


def outputs_of(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if name not in (STEADY, REASON, FAILURE)]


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
    return [
        _levels(batch, each)
        for each in find_attractors(batch.model, batch.settings, batch.values, outputs=batch.names)
    ]


def _levels(batch: _Batch, found: Attractor) -> _Levels | KaimodelsError:
    if found.failure:
        return SimulationError(f"{batch.model.label}: {found.failure}")
    values = {name: float(found.levels[name]) for name in batch.names}
    return _Levels(values, found.kind if any(map(math.isnan, values.values())) else "")
