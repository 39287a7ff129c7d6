"""The rhythm of each of many runs: of an ensemble, of parameter sets, or along any axes."""

import json
from collections import Counter
from functools import partial

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions, sweeps
from kaimodels.analysis.oscillation.measures import COLUMNS, Measures, measured
from kaimodels.analysis.rhythm.traces import default_output, of_trace, record_of
from kaimodels.errors import InputError, unknown_name, warn, withholding_warnings
from kaimodels.formats.stored.encoding import reading_stored
from kaimodels.simulation.axes import MECHANISM, check_points
from kaimodels.simulation.grid import FAILURE, MODEL
from kaimodels.simulation.points import axes_of, points
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.workers import Workers

_TRACE = "trace_"
_MOST_WARNINGS = 4


def other_dimensions(data: xr.Dataset) -> list[str]:
    """Those that every series has, besides time."""
    series = [each.dims for each in data.data_vars.values() if "time" in each.dims]
    return [
        str(n) for n in (series[0] if series else ()) if n != "time" and all(n in d for d in series)
    ]


def of_runs(
    data: xr.Dataset, output: str | None, after: float | None, threshold: float, workers: Workers
) -> xr.Dataset:
    """It keeps the series that were read, so that it can be repeated."""
    names = [name for name in axes_of(data) if name in COLUMNS and data[name].dtype.kind in "UO"]
    if renamed := {name: f"{name}_{MECHANISM}" for name in names}:
        listed = ", ".join(renamed.get(name, name) for name in axes_of(data))
        data = data.rename(renamed).assign_attrs(axes=listed)
    dimensions = other_dimensions(data)
    if taken := {*COLUMNS}.intersection(data.coords):
        raise InputError(f"'{min(taken)}' names a column of this result; rename that parameter.")
    if output is not None and output not in data.data_vars:
        raise unknown_name("output", output, map(str, data.data_vars))
    shape = [data.sizes[name] for name in dimensions]
    check_points(int(np.prod(shape)), " × ".join(dimensions))
    models = points(data, [MODEL] if MODEL in dimensions else [])
    names = [output or default_output(each) for each in models]
    data = data[[name for name in dict.fromkeys([*names, conventions.SEQUESTERED]) if name in data]]
    runs = list(points(data, dimensions))
    by_model = dict(zip(data[MODEL].values, names, strict=True)) if MODEL in dimensions else {}
    outputs = [by_model[each[MODEL].item()] if by_model else names[0] for each in runs]
    task = partial(_measure, after=after, threshold=threshold)
    found = sweeps.sweep(workers, task, "Rhythms", runs, outputs)
    said = Counter(text for each in found if isinstance(each, tuple) for text in set(each[1]))
    for text, count in sorted(said.items(), key=lambda each: (-each[1], each[0]))[:_MOST_WARNINGS]:
        warn(f"In {count} of {len(runs)} runs: {text}")
    rows = [each[0] if isinstance(each, tuple) else measured(too_short=True) for each in found]
    columns = {
        name: (dimensions, np.reshape([row[name] for row in rows], shape)) for name in COLUMNS
    }
    traces = data.drop_vars(FAILURE, errors="ignore").rename({n: _TRACE + str(n) for n in data})
    result = xr.Dataset(columns, traces.coords).assign(traces.data_vars)
    arguments: dict[str, object] = {"output": output, "after": after, "threshold": threshold}
    axes = [
        name
        for name in dict.fromkeys([*axes_of(data), *dimensions])
        if name in data.coords or name in dimensions
    ]
    result = result.assign_coords(
        {n: np.arange(data.sizes[n]) for n in dimensions if n not in data.coords}
    )
    result.attrs = provenance("rhythm", [], {"trace": {}, **arguments}) | {
        "axes": ", ".join(name for name in axes if name != MODEL),
        "time_unit": data["time"].attrs.get("units", ""),
        "trace": json.dumps([{}, record_of(data)]),
    }
    return sweeps.with_failures(result, "period", found)


def recorded_runs(result: xr.Dataset) -> xr.Dataset:
    """The series from which this result was made."""
    with reading_stored("The result's trace"):
        names = {
            n: str(n).removeprefix(_TRACE) for n in result.data_vars if str(n).startswith(_TRACE)
        }
        runs = result[list(names)].rename(names)
        runs.attrs = json.loads(result.attrs["trace"])[1]
        return runs.assign_coords({FAILURE: result[FAILURE]} if FAILURE in result else {})


async def _measure(
    run: xr.Dataset, output: str, after: float | None, threshold: float
) -> tuple[Measures, list[str]]:
    with withholding_warnings() as said:
        return dict(of_trace(run, output, after, threshold)), said
