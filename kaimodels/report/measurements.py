"""From a result to the measurement that made it, and so to its tables and its figure.

A result names a public function. That is a measurement if its package has a module `tables`
whose `FUNCTION` names it. `tables` gives `frames` and `summary`; `figure` gives `draw`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from kaimodels.display.tables import Table
from kaimodels.formats.stored.netcdf import reading_stored
from kaimodels.simulation.provenance import beside, measurement_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: xr.Dataset) -> "Figure":
    """A matplotlib figure of the result of `simulate`, or of a measurement such as `scan`."""
    return _view(result, "figure", "draw")


def frames_of(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """By name; the first is the one that a single CSV file holds."""
    return dict(_view(result, "tables", "frames"))


def summary_of(result: xr.Dataset) -> list[Table]:
    return list(_view(result, "tables", "summary"))


def _view(result: xr.Dataset, module: str, function: str) -> Any:
    view = getattr(import_module(beside(measurement_of(result), module)), function)
    with reading_stored("The result"):
        return view(result)
