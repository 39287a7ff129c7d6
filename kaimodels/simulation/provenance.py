"""The attributes with which a result says how it was made, and can be made again."""

import inspect
import json
import platform
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from numbers import Real
from typing import Any, get_args

import xarray as xr

import kaimodels
from kaimodels.errors import InputError, withholding_warnings
from kaimodels.formats.petab.checking import check_problem
from kaimodels.formats.petab.problem import STORED_CLASSES, PetabProblem
from kaimodels.formats.stored.encoding import from_json, reading_stored, to_json
from kaimodels.formats.stored.netcdf import FORMAT_VERSION
from kaimodels.loading.model import Model
from kaimodels.model.plain import labels
from kaimodels.model.validity import check_consistent, check_fields
from kaimodels.simulation.axes import NONE, declared_choices
from kaimodels.simulation.protocol import Action
from kaimodels.simulation.settings import default_method
from kaimodels.support.type_checks import shown, type_errors, type_test

_LIBRARIES = ("pysb", "sympy", "numpy", "scipy", "numba", "llvmlite", "xarray")
_RECORD = "kaimodels"
_ATTRIBUTES: dict[str, type] = {
    **dict.fromkeys(["function", "model", "parameters", "protocol", "versions", "arguments"], str),
    **{"axes": str, "method": str, "volume": float, "seed": int},
    **{"events": float, "final_time": float, "final_states": str},
}


def provenance(
    function: str, models: Sequence[Model], arguments: Mapping[str, Any]
) -> dict[str, Any]:
    """For the result of ``kaimodels.<function>(**arguments)``."""
    names = labels(models)
    values = [model.values for model in models]
    parameters = values[0] if len(models) == 1 else dict(zip(names, values, strict=True))
    attributes = {
        "format_version": FORMAT_VERSION,
        "function": function,
        "model": ", ".join(names),
        "parameters": json.dumps(parameters),
        "protocol": to_json(arguments.get("protocol", ())),
        "versions": versions(),
        "arguments": to_json(arguments),
    }
    for name in ("method", "volume", "seed"):
        if arguments.get(name) is not None:
            attributes[name] = arguments[name]
    return attributes


def with_record_on_time(result: xr.Dataset) -> xr.Dataset:
    """One series of a run lacks the run's attributes, but keeps its times. These are not stored."""
    if result.attrs.get("function") in ("simulate", "run_actions") and "time" in result.variables:
        result.variables["time"].encoding[_RECORD] = dict(result.attrs)
    return result


def as_dataset(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """With the attributes of the run that it was taken from, if it has lost them."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None else data.name)
    if "function" not in data.attrs and "time" in data.variables:
        return data.assign_attrs(data.variables["time"].encoding.get(_RECORD, {}))
    return data


def function_of(result: xr.Dataset) -> str:
    if not isinstance(result, xr.Dataset) or "function" not in result.attrs:
        raise InputError("This is not a result of kaimodels, or it has lost its attributes.")
    return str(result.attrs["function"])


def measurement_of(result: xr.Dataset) -> Callable[..., xr.Dataset]:
    """The name comes from a file, so it must lead to no other kind of function."""
    name = function_of(result)
    if name in vars(kaimodels)["__all__"]:
        function: Callable[..., xr.Dataset] = inspect.unwrap(getattr(kaimodels, name))
        tables = beside(function, "tables")
        if find_spec(tables) and getattr(import_module(tables), "FUNCTION", None) == name:
            return function
    raise InputError(
        f"A result of '{name}' cannot be repeated or shown: kaimodels has no such measurement."
    )


def beside(function: Callable[..., object], module: str) -> str:
    return f"{function.__module__.rpartition('.')[0]}.{module}"


def arguments_of(result: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """What made a result. Every field is checked, and none can stand for a file."""
    about = result.attrs
    function = measurement_of(xr.Dataset(attrs=about))
    with reading_stored("The result's record of how it was made"):
        for name, kind in _ATTRIBUTES.items():
            if name in about and not type_test(kind)(about[name]):
                raise ValueError(f"its attribute '{name}' is {shown(about[name])}")
        try:
            return _checked_arguments(function, about["arguments"])
        except InputError as error:
            raise ValueError(str(error).removesuffix(".")) from None


def recorded_versions(result: xr.Dataset) -> dict[str, str]:
    with reading_stored("The result's list of versions"):
        return {name: str(each) for name, each in json.loads(result.attrs["versions"]).items()}


def _checked_arguments(function: Callable[..., object], text: str) -> dict[str, Any]:
    arguments = {
        # Only models are worth remembering; states and tables can be huge.
        name: (_checked if name.startswith("model") else _checked.__wrapped__)(json.dumps(each))
        for name, each in json.loads(text).items()
    }
    bound = inspect.signature(function).bind(**arguments).arguments
    if misfit := next(type_errors(function, bound, paths=False), None):
        raise InputError(misfit)
    if any(isinstance(arguments.get(name), dict) for name in ("model", "models")):
        raise InputError("its models are not a list")
    # Any other text would be taken for the file of an alternative.
    for name, values in {**(arguments.get("over") or {}), **bound.get("named", {})}.items():
        known = [NONE, *declared_choices(models_in(arguments), name)]
        if not isinstance(values, tuple) or not all(
            isinstance(v, Real) or v in known for v in values
        ):
            raise InputError(f"its axis {name} is {shown(values)}")
    return arguments


@lru_cache(maxsize=16)
def _checked(argument: str) -> Any:
    """A chain of runs meets the same model again and again."""
    value = from_json(argument, (Model, *get_args(Action), *STORED_CLASSES))
    check_fields(value)
    for each in value if isinstance(value, tuple) else [value]:
        if isinstance(each, Model):
            check_consistent(each)
        elif isinstance(each, PetabProblem):
            check_problem(each)
    return value


@cache
def versions() -> str:
    own = {"kaimodels": kaimodels.__version__, "python": platform.python_version()}
    return json.dumps(own | {name: version(name) for name in _LIBRARIES})


def models_in(arguments: Mapping[str, Any]) -> list[Model]:
    given = arguments.get("models") or arguments.get("model") or ()
    return [
        each for each in (given if isinstance(given, tuple) else [given]) if isinstance(each, Model)
    ]


def time_unit(result: xr.Dataset, form: str = " ({})") -> str:
    """A suffix for labels, or in another `form` for numbers, if every model has the same."""
    models = models_in(arguments_of(result))
    units = {each.time_unit for each in models} or {result.attrs.get("time_unit", "")}
    return form.format(units.pop()) if len(units) == 1 and "" not in units else ""


def is_random(result: xr.Dataset) -> bool:
    """Whether its seed matters."""
    if "method" in result.attrs or "seed" not in result.attrs:
        return "seed" in result.attrs and result.attrs["method"] != "ode"
    models = arguments_of(result).get("models")
    with withholding_warnings():  # The run has said how it chose.
        return not models or any(default_method(each) != "ode" for each in models)


def seed_note(result: xr.Dataset, matters: bool) -> str:
    return f"Seed {result.attrs['seed']}." if matters else ""
