"""`rhythm`: the rhythm of one trace, or of each series in a table."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard, overload

import numpy as np
import pandas as pd
import xarray as xr

import kaimodels
from kaimodels.analysis import conventions
from kaimodels.analysis.rhythm.ensembles import of_runs, other_dimensions
from kaimodels.analysis.rhythm.measured import of_table
from kaimodels.analysis.rhythm.simulated import simulation_of
from kaimodels.analysis.rhythm.traces import (
    TOO_SPARSE,
    Rhythm,
    as_trace,
    is_one_trace,
    of_trace,
    samples_of,
)
from kaimodels.errors import InputError, finite, positive, warn
from kaimodels.formats.tables.data import read_data
from kaimodels.simulation.points import dimensions_of, name_of, points, varied
from kaimodels.simulation.provenance import as_dataset
from kaimodels.simulation.workers import Workers
from kaimodels.support.cautions import cautions_once
from kaimodels.support.files import PathLike

Columns = Mapping[str, Sequence[float | str | None]]
Trace: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | PathLike | Columns


@overload
def rhythm(
    trace: xr.Dataset | xr.DataArray, output: str | None = None, *, after: float | None = None
) -> Rhythm: ...
@overload
def rhythm(
    trace: Trace,
    output: str | Sequence[str] | None = None,
    *,
    after: float | None = None,
    settle: float | None = None,
    period: float | None = None,
    threshold: float = ...,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Rhythm | xr.Dataset: ...
@cautions_once
def rhythm(
    trace: Trace,
    output: str | Sequence[str] | None = None,
    *,
    after: float | None = None,
    settle: float | None = None,
    period: float | None = None,
    threshold: float = conventions.FULL_SEQUESTRATION,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Rhythm | xr.Dataset:
    """Measure the rhythm of one trace, or of each series in a table.

    One trace gives a dict with the keys of `scan`'s columns. A result of `simulate` gives the same
    however it was sampled: ODEs are followed on to their limit cycle, and a driven or sparse run is
    sampled anew. Any other trace is judged by its samples, which may be uneven, missing, unordered
    and noisy, from three cycles on. Unless `oscillates`, the measures are NaN: there is no rhythm,
    or `too_short` is true as well, and a warning says that the trace cannot tell.

    Many runs, as of an ensemble, parameter sets or several models, give a Dataset with the same
    columns over their dimensions.

    A table gives a Dataset over `experiment` and `series`, with `period`, `amplitude`, `peak_time`,
    their errors and a `verdict`. A table is a path, what `read_data` returns, a dict of columns, or
    a DataFrame of several experiments or series.

    Args:
        trace: a result or its .nc file, a DataArray over `time`, a Series whose index is the time,
            a DataFrame with a column or index of times, or a table. Dates and durations count in
            hours.
        output: by default the only one, or the one that the trace's model declares, as in `scan`.
            Of a table, one or several; by default all but the conditions.
        after: the time from which samples count. By default all do, unless the first third
            proves to be a transient.
        settle: in a table, samples count only from this long after their experiment's last change
            of conditions, or after time 0 if there is none.
        period: make a cosinor fit at this known period, and give the Dataset. `peak_time` then
            counts from the start of a cycle; otherwise it is the time of the first peak.
        threshold: the `kaiA_sequestered` above which KaiA counts as fully sequestered.
        jobs, executor: how many threads share many runs, or an executor to do it instead.
    """
    after = None if after is None else finite("after", after)
    settle = None if settle is None else finite("settle", settle)
    period = None if period is None else positive("period", period)
    if is_stored(trace):
        trace = kaimodels.load_result(trace)
    is_asked = period is not None or settle is not None or isinstance(output, list | tuple)
    table = _as_table(trace, output, is_asked)
    if table is None:
        name: Any = output
        threshold = finite("threshold", threshold)
        data = as_trace(trace, name)
        if varied(data, other_dimensions(data)):
            return of_runs(data, name, after, threshold, Workers(jobs, executor, progress))
        return of_trace(data, name, after, threshold)
    return of_table(table, [output] if isinstance(output, str) else output, after, settle, period)


def is_stored(trace: object) -> TypeGuard[PathLike]:
    return isinstance(trace, str | os.PathLike) and Path(trace).suffix.lower() == ".nc"


def _as_table(trace: object, output: object, is_asked: bool) -> pd.DataFrame | None:
    if isinstance(trace, str | os.PathLike):
        return read_data(trace)
    if isinstance(trace, Mapping) and not isinstance(trace, xr.Dataset):
        try:
            frame = pd.DataFrame(dict(trace))
        except ValueError as error:
            raise InputError(f"These are not the columns of a table: {error}.") from None
        # A stored table holds the series that were measured, and the conditions that changed.
        others = [name for name in frame if isinstance(output, tuple) and name not in output]
        frame.attrs["conditions"] = others
        return read_data(frame)
    name = output if isinstance(output, str) else "value"
    if is_asked and isinstance(trace, xr.DataArray | xr.Dataset):
        trace = _runs_as_table(
            as_dataset(trace.rename(name) if isinstance(trace, xr.DataArray) else trace)
        )
    if isinstance(trace, pd.Series):
        trace = (trace if trace.index.nlevels > 1 else trace.rename_axis("time")).to_frame(name)
    if not isinstance(trace, pd.DataFrame):
        return None
    if not (is_asked or "conditions" in trace.attrs) and is_one_trace(trace, output):
        return None
    return read_data(trace)


def _runs_as_table(data: xr.Dataset) -> pd.DataFrame:
    """Each run is an experiment. One that is too sparse to show its rhythm is sampled anew."""
    outer = [name for name in (*dimensions_of(data), "run") if name in data.dims]
    data, tables = data.drop_dims(set(data.dims) - {*outer, "time"}), {}
    named = [name for name in outer if name == "run" or data.sizes[name] > 1]
    numbers = data.coords.get(data.attrs.get("numbering"))
    if numbers is not None and len(np.unique(numbers)) > 1:
        warn("The file's actions are read as one run. If conditions differ in them, give after.")
    data = data.assign_coords({name: data[name] for name in outer})
    for run in points(data, outer):
        label = run["run"].item() if named == ["run"] else name_of(run, named)
        if not (names := [name for name, each in run.items() if each.notnull().any()]):
            warn(f"The run of {label or 'the trace'} has no values, and is left out.")
            continue
        run, name = run[names], str(names[0])
        is_run = run.attrs.get("function") == "simulate"
        source = simulation_of(run, name, *samples_of(run, name, -np.inf)) if is_run else None
        if (fine := source.resolved(run) if source else run) is None:
            raise InputError(f"The rhythm of {name} cannot be told. {TOO_SPARSE}")
        if source:
            source.warn_of_change()
            fine = source.in_last_regime(fine)
        tables[label] = fine.reset_coords(drop=True).to_dataframe()
    if not tables:
        raise InputError("No value is a finite number with a time.")
    level = "run" if named == ["run"] else "experiment"
    return pd.concat(tables, names=[level]) if named else tables[""]
