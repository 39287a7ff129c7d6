"""What runs gave, as one labelled Dataset."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.errors import InputError
from kaimodels.loading.model import Model
from kaimodels.simulation.runs import Run
from simulators.native.memory import Floats

_MOST_SAMPLES_REMEMBERED = 100_000


def dataset(
    run: Run, times: Floats, over: tuple[str, ...], shape: tuple[int, ...], series: Sequence[Floats]
) -> xr.Dataset:
    """`series` are the outputs, observables and firings, over the dimensions `over` and time."""
    # Labelling takes xarray longer than a short run takes, and a loop asks for the same labels.
    make = _blank if len(times) <= _MOST_SAMPLES_REMEMBERED else _blank.__wrapped__
    blank = make(run.model.structure, run.counted, unit_of(run), times.tobytes(), over, shape)
    return blank.copy(data=dict(zip(blank.data_vars, series, strict=True)))


def unit_of(run: Run) -> str:
    return "µM" if run.settings.volume else "molecules"


def add(result: xr.Dataset, model: Model, variables: Mapping[str, Any]) -> xr.Dataset:
    for name in variables.keys() & {*result.variables, "run"}:
        raise _clash(name, model)
    return result.assign(variables) if variables else result


@lru_cache(maxsize=8)
def _blank(
    model: Model,
    counted: tuple[str, ...],
    unit: str,
    times: bytes,
    over: tuple[str, ...],
    shape: tuple[int, ...],
) -> xr.Dataset:
    about = [
        *((n, {"role": "output", "meaning": each.meaning}) for n, each in model.outputs.items()),
        *((name, {"role": "observable", "units": unit}) for name in model.observables),
        *((f"fired_{n.replace('.', '_')}", {"role": "firings", "units": unit}) for n in counted),
    ]
    moments, variables = np.frombuffer(times), dict[str, Any]()
    nothing = np.broadcast_to(0.0, (*shape, len(moments)))
    for name, attributes in about:
        if name in variables or name in ("time", "run", *over):
            raise _clash(name, model)
        variables[name] = ((*over, "time"), nothing, attributes)
    coordinates: dict[str, Any] = {
        "time": ("time", moments, {"units": model.time_unit} if model.time_unit else {})
    }
    return xr.Dataset(variables, coordinates | dict(zip(over, map(np.arange, shape), strict=True)))


def _clash(name: str, model: Model) -> InputError:
    return InputError(f"'{name}' names a part of every result; rename it in {model.label}.")
