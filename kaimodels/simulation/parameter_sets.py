"""A run for each row of a table of parameter values, shared among workers, as one Dataset."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.errors import InputError, at_most, warn
from kaimodels.loading.model import Model
from kaimodels.simulation.datasets import add, dataset
from kaimodels.simulation.runs import MAX_RUNS, Run
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.workers import Workers
from kaimodels.support.type_checks import shown
from simulators.arrays import Floats, floats

SET, FAILURE = "set", "failure"
ParameterSets: TypeAlias = (
    pd.DataFrame | Mapping[str, Iterable[float]] | Sequence[Mapping[str, float]]
)

_LARGEST_SHARE, _SHARES_PER_WORKER = 500, 4


def columns_of(table: ParameterSets, model: Model) -> dict[str, Floats]:
    """Each value is checked. A row that leaves a parameter out has the model's own value."""
    given: dict[Any, Any]
    if isinstance(table, pd.DataFrame | Mapping):
        given = dict(table.items())
        if isinstance(table, pd.DataFrame) and table.columns.has_duplicates:
            twice = table.columns[table.columns.duplicated()][0]
            raise InputError(f"parameter_sets has two columns '{twice}'.")
    elif isinstance(table, Sequence) and all(isinstance(row, Mapping) for row in table):
        names, own = {name: None for row in table for name in row}, model.values
        given = {name: [row.get(name, own.get(name, 0)) for row in table] for name in names}
    else:
        raise InputError(
            "parameter_sets must be a DataFrame, a dict of lists or a list of dicts, not "
            f"{shown(table)}."
        )
    columns = {name: _checked(model, name, values) for name, values in given.items()}
    if len(lengths := {len(each) for each in columns.values()}) > 1:
        counts = ", ".join(f"{len(each)} of {name}" for name, each in columns.items())
        raise InputError(f"Each parameter needs one value for each set, but there are {counts}.")
    if not any(lengths):
        raise InputError("parameter_sets is empty.")
    return columns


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


def run_sets(
    runs: Sequence[Run], columns: Mapping[str, Floats], workers: Workers, has_runs: bool
) -> tuple[xr.Dataset, int]:
    """Each of the `runs` with each set; and the number of events in all."""
    model, count = runs[0].model, len(next(iter(columns.values())))
    values = np.tile(model.value_array, (count, 1))
    for name, column in columns.items():
        values[:, list(model.values).index(name)] = column
    is_random = runs[0].settings.is_stochastic
    share = min(_LARGEST_SHARE, math.ceil(count / (_SHARES_PER_WORKER * workers.count)))
    share = 1 if is_random else share
    tasks = [
        (replace(run, settings=run.settings.branch(first)), values[first : first + share])
        for run in runs
        for first in range(0, count, share)
    ]
    parts = workers.map(_solve, tasks, model.label)

    def joined(pieces: Sequence[Any]) -> Any:
        whole = np.concatenate(pieces)
        return np.stack(np.split(whole, len(runs)), axis=1) if has_runs else whole

    rows = [[*each.values.values(), *each.firings.values()] for each in parts]
    series = list(map(joined, zip(*rows, strict=True)))
    over = (SET, "run") if has_runs else (SET,)
    failures = joined([np.array([text or "" for text in each.failures], object) for each in parts])
    if len(failed := np.argwhere(failures != "")):
        warn(
            f"{len(failed):,} of {failures.size:,} runs failed, and are NaN; `{FAILURE}` says why. "
            f"In set {failed[0, 0]}: {failures[tuple(failed[0])]}"
        )
    labels: dict[str, Any] = {name: (SET, column) for name, column in columns.items()}
    labels[FAILURE] = (over, failures)
    result = dataset(runs[0], parts[0].times, over, failures.shape, series)
    events = sum(int(each.events.sum()) for each in parts)
    return add(result, model, labels).set_coords(list(labels)), events


def _solve(task: tuple[Run, Floats]) -> Solution:
    """Without the last states, which nobody reads and a cluster would have to send."""
    return replace(solve(*task), finals=())
