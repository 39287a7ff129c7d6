"""The attributes with which a result says how it was made, and can be made again."""

import json
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, get_args

import xarray as xr

import kaimodels
from kaimodels.formats.stored.encoding import from_json, to_json
from kaimodels.formats.stored.netcdf import FORMAT_VERSION
from kaimodels.loading.model import Model
from kaimodels.model.plain import labels
from kaimodels.simulation.protocol import Action

_LIBRARIES = ("pysb", "sympy", "numpy", "scipy", "numba", "llvmlite", "xarray")


def provenance(
    function: str, models: Sequence[Model], arguments: Mapping[str, Any]
) -> dict[str, Any]:
    """For the result of ``kaimodels.<function>(**arguments)``."""
    names = labels(models)
    values = [model.values for model in models]
    attributes = {
        "format_version": FORMAT_VERSION,
        "function": function,
        "model": ", ".join(names),
        "parameters": json.dumps(
            values[0] if len(models) == 1 else dict(zip(names, values, strict=True))
        ),
        "protocol": to_json(arguments.get("protocol", ())),
        "versions": versions(),
        "arguments": to_json(arguments),
    }
    for name in ("method", "volume", "seed"):
        if arguments.get(name) is not None:
            attributes[name] = arguments[name]
    return attributes


def arguments_of(result: xr.Dataset) -> dict[str, Any]:
    return dict(from_json(result.attrs["arguments"], (Model, *get_args(Action))))


@cache
def versions() -> str:
    own = {"kaimodels": kaimodels.__version__, "python": platform.python_version()}
    return json.dumps(own | {name: version(name) for name in _LIBRARIES})


def time_unit(result: xr.Dataset) -> str:
    """A suffix for labels, which says hours if the rates of every model are per hour."""
    arguments = arguments_of(result)
    models = arguments.get("models") or [arguments["model"]]
    return " (h)" * all(any(p.unit == "1/h" for p in each.parameters.values()) for each in models)


def seed_note(result: xr.Dataset, is_random: bool) -> str:
    return f"Seed {result.attrs['seed']}." if is_random else ""
