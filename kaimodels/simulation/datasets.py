"""What runs gave, as one labelled Dataset."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.errors import InputError
from kaimodels.loading.model import Model
from kaimodels.simulation.runs import Run
from simulators.arrays import Floats

_MOST_SAMPLES_REMEMBERED = 100_000


def dataset(
    run: Run, times: Floats, over: tuple[str, ...], shape: tuple[int, ...], series: Sequence[Floats]
) -> xr.Dataset:
    """`series` are the outputs, observables and firings, over the dimensions `over` and time."""
    about = descriptions(run, over)
    # To label and align takes xarray longer than a short run, and a loop asks for the same labels.
    make = _labels if len(times) <= _MOST_SAMPLES_REMEMBERED else _labels.__wrapped__
    labels = make(times.tobytes(), run.model.time_unit, over, shape).copy()
    return with_series(labels, (*over, "time"), about, series)


def with_series(
    labels: xr.Dataset,
    dims: tuple[Hashable, ...],
    about: Mapping[str, dict[str, str]],
    series: Iterable[Floats],
) -> xr.Dataset:
    """They have the shape that `labels` gives the dimensions, so nothing needs aligning."""
    variables: dict[Any, xr.Variable] = {
        name: xr.Variable(dims, values, attributes, fastpath=True)
        for (name, attributes), values in zip(about.items(), series, strict=True)
    }
    if not hasattr(labels, "_replace"):
        return labels.assign(variables)
    return labels._replace({**variables, **labels.variables})


def descriptions(run: Run, over: tuple[str, ...] = ()) -> dict[str, dict[str, str]]:
    """The attributes of each series, in the order in which a solution has them."""
    return _descriptions(run.model.structure, run.counted, unit_of(run), over)


def unit_of(run: Run) -> str:
    return "µM" if run.settings.volume else "molecules"


def add(result: xr.Dataset, model: Model, variables: Mapping[str, Any]) -> xr.Dataset:
    if taken := variables.keys() & {*result.variables, "run"}:
        raise _clash(str(taken.pop()), model)
    return result.assign(variables) if variables else result


@lru_cache(maxsize=32)
def _descriptions(
    model: Model, counted: tuple[str, ...], unit: str, over: tuple[str, ...]
) -> dict[str, dict[str, str]]:
    about = [
        *((n, {"role": "output", "meaning": each.meaning}) for n, each in model.outputs.items()),
        *((name, {"role": "observable", "units": unit}) for name in model.observables),
        *((f"fired_{n.replace('.', '_')}", {"role": "firings", "units": unit}) for n in counted),
    ]
    for name, count in Counter([*(name for name, _ in about), *{"time", "run", *over}]).items():
        if count > 1:
            raise _clash(name, model)
    return dict(about)


@lru_cache(maxsize=8)
def _labels(times: bytes, unit: str, over: tuple[str, ...], shape: tuple[int, ...]) -> xr.Dataset:
    time = ("time", np.frombuffer(times), {"units": unit} if unit else {})
    numbers = dict(zip(over, map(np.arange, shape), strict=True))
    return xr.Dataset(coords={"time": time, **numbers})


def _clash(name: str, model: Model) -> InputError:
    return InputError(f"'{name}' names a part of every result; rename it in {model.label}.")
