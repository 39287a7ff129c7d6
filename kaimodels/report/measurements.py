"""From any result to its tables and its figure.

A Dataset names a public function. That is a measurement if its package has a module `tables` whose
`FUNCTION` names it. `tables` gives `frames` and `summary`, and may give `with_dimensions`, which
undoes a selection of one value; `figure` gives `draw`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

import networkx as nx
import pandas as pd
import xarray as xr

import kaimodels
from kaimodels.display.tables import Readable, Table
from kaimodels.errors import InputError
from kaimodels.formats.stored.encoding import reading_stored
from kaimodels.simulation.provenance import as_dataset, beside, measurement_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rhythm: TypeAlias = dict[str, float | bool]
"""What `rhythm` gives for one trace. Its own class is too slow to load for a plain run."""
Result: TypeAlias = xr.Dataset | xr.DataArray | Rhythm | Readable | pd.DataFrame | nx.MultiDiGraph


def plot(result: Result) -> "Figure":
    """A matplotlib figure of a run, a measurement, a comparison or a graph, or of a selection."""
    if isinstance(result, nx.MultiDiGraph):
        return kaimodels.draw(result)
    if isinstance(result, Readable) and (figure := result._figure()):
        return figure
    if isinstance(result, Readable | pd.DataFrame):
        raise InputError("This is a table, and has no picture. Print it, or save it as .csv.")
    return _view(result, "figure", "draw")


def frames_of(result: Result) -> dict[str, pd.DataFrame]:
    """By name; the first is the one that a single CSV file holds."""
    if isinstance(result, pd.DataFrame):
        return {"table": result.reset_index(drop=not any(result.index.names))}
    if isinstance(result, Readable):
        return result._frames()
    return dict(_view(result, "tables", "frames"))


def summary_of(result: Result) -> list[Table]:
    return list(_view(result, "tables", "summary"))


def dataset_of(result: Any) -> xr.Dataset:
    """With the record of the measurement that made it."""
    if isinstance(result, dict) and hasattr(result, "to_dataset"):
        result = result.to_dataset()
    data = as_dataset(result) if isinstance(result, xr.Dataset | xr.DataArray) else result
    if isinstance(result, xr.DataArray) and "function" not in data.attrs:
        raise InputError(
            "One variable of a measurement lacks the record of how it was made. Pass the whole "
            "result, or use the variable's own .plot() or .to_netcdf()."
        )
    measurement_of(data)
    return data


def _view(result: Result, module: str, function: str) -> Any:
    data = dataset_of(result)
    tables, views = (import_module(beside(measurement_of(data), n)) for n in ("tables", module))
    way_out = "A selection must keep every variable and dimension: use a list, as in .isel(x=[0])."
    with reading_stored("The result", way_out):
        return getattr(views, function)(getattr(tables, "with_dimensions", lambda same: same)(data))
