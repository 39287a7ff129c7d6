"""A table of parameter values, with a set in each row."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from kaimodels.errors import InputError, at_most
from kaimodels.loading.model import Model
from kaimodels.simulation.runs import MAX_RUNS
from kaimodels.support.type_checks import shown
from simulators.arrays import Floats, floats

ParameterSets: TypeAlias = (
    pd.DataFrame | Mapping[str, Iterable[float]] | Sequence[Mapping[str, float]]
)


def columns_of(table: ParameterSets, models: Sequence[Model]) -> dict[str, Floats]:
    """Each value is checked. A row that leaves a parameter out has the model's own value."""
    given: dict[Any, Any]
    if isinstance(table, pd.DataFrame | Mapping):
        given = dict(table.items())
        if isinstance(table, pd.DataFrame) and table.columns.has_duplicates:
            twice = table.columns[table.columns.duplicated()][0]
            raise InputError(f"parameter_sets has two columns '{twice}'.")
    elif isinstance(table, Sequence) and all(isinstance(row, Mapping) for row in table):
        names = {name: None for row in table for name in row}
        given = {name: _filled(table, name, models) for name in names}
    else:
        raise InputError(
            "parameter_sets must be a DataFrame, a dict of lists or a list of dicts, not "
            f"{shown(table)}."
        )
    columns = {}
    for name, values in given.items():
        for model in [each for each in models if name in each.values] or models[:1]:
            columns[name] = values = _checked(model, name, values)
    if len(lengths := {len(each) for each in columns.values()}) > 1:
        counts = ", ".join(f"{len(each)} of {name}" for name, each in columns.items())
        raise InputError(f"Each parameter needs one value for each set, but there are {counts}.")
    if not any(lengths):
        raise InputError("parameter_sets is empty.")
    return columns


def _filled(rows: Sequence[Mapping[str, float]], name: str, models: Sequence[Model]) -> list[float]:
    own, *others = {each.values[name] for each in models if name in each.values} or {0.0}
    if others and not all(name in row for row in rows):
        raise InputError(f"The models differ in {name}, so every set must give its value.")
    return [row.get(name, own) for row in rows]


def _checked(model: Model, name: str, values: Any) -> Floats:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{name} needs a value for each set, not {shown(values)}.")
    is_array = isinstance(values, np.ndarray | pd.Series)
    listed: Any = values if is_array else at_most(MAX_RUNS, "parameter sets", values)
    column = np.asarray(pd.Series(listed) if np.ndim(listed[:1]) == 1 else [])
    suspects: Iterable[int] = range(len(listed))
    parameter = model.structure.parameters.get(name)
    if parameter and len(column) and column.dtype.kind in "fiu" and not parameter.integer:
        suspects = (int(column.argmin()), int(column.argmax()))
    for index in suspects:
        try:
            model.checked_value(name, (column if len(column) else listed)[index])
        except InputError as error:
            raise InputError(f"In set {index}: {error}" if parameter else str(error)) from None
    return floats(column)
