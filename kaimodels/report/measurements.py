"""From a result to the measurement that made it, and so to its tables and its figure.

A result names a public function. That is a measurement if its package has a module `tables`
whose `FUNCTION` names it. `tables` gives `frames` and `summary`; `figure` gives `draw`.
"""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

import kaimodels
from kaimodels.errors import InputError
from kaimodels.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: xr.Dataset) -> "Figure":
    """A matplotlib figure of the result of `simulate`, or of a measurement such as `scan`."""
    return _module(result, "figure").draw(result)


def frames_of(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """By name; the first is the one that a single CSV file holds."""
    return dict(_module(result, "tables").frames(result))


def summary_of(result: xr.Dataset) -> list[Table]:
    return list(_module(result, "tables").summary(result))


def function_of(result: xr.Dataset) -> str:
    if not isinstance(result, xr.Dataset) or "function" not in result.attrs:
        raise InputError("This is not a result of kaimodels, or it has lost its attributes.")
    return str(result.attrs["function"])


def measurement_of(result: xr.Dataset) -> Callable[..., xr.Dataset]:
    """The name comes from a file, so it must lead to no other kind of function."""
    name = function_of(result)
    if name in vars(kaimodels)["__all__"]:
        function: Callable[..., xr.Dataset] = getattr(kaimodels, name)
        tables = _beside(function, "tables")
        if find_spec(tables) and getattr(import_module(tables), "FUNCTION", None) == name:
            return function
    raise InputError(
        f"A result of '{name}' cannot be repeated or shown: kaimodels has no such measurement."
    )


def _module(result: xr.Dataset, name: str) -> ModuleType:
    return import_module(_beside(measurement_of(result), name))


def _beside(function: Callable[..., object], module: str) -> str:
    return f"{function.__module__.rpartition('.')[0]}.{module}"
