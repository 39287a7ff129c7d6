"""The measures of one trace, whether simulated or measured."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.oscillation.detection import find_rhythm, find_settled_rhythm
from kaimodels.analysis.oscillation.measures import (
    ERRORS,
    OF_PRECISION,
    Measures,
    measured,
    of_samples,
    running_totals,
)
from kaimodels.analysis.rhythm.measured import leave_out_steady_states, of_one_series
from kaimodels.analysis.rhythm.simulated import simulation_of
from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.stored.encoding import reading_stored
from kaimodels.formats.tables.times import is_steady
from kaimodels.simulation.grid import FAILURE
from kaimodels.simulation.points import dimensions_of, models_of
from kaimodels.simulation.provenance import as_dataset, provenance
from simulators.arrays import Floats

_KEYS = ("run", "experiment")
TOO_SPARSE = "Its samples are too far apart to follow it. Simulate with a smaller dt."


class Rhythm(dict[str, float | bool]):
    """The measures of one trace, by name. It keeps the trace, so that it can be drawn and saved."""

    trace: xr.Dataset
    arguments: dict[str, Any]

    def to_dataset(self) -> xr.Dataset:
        """In the form that a table of one series gives."""
        times, values = samples_of(self.trace, self.arguments["output"], -np.inf)
        result = of_one_series(
            self.arguments["output"], times, values, self, self.arguments["after"]
        )
        columns = {"time": _numbers("time", self.trace["time"].values)}
        columns |= {str(n): _numbers(str(n), each.values) for n, each in self.trace.items()}
        known = {n: [x if x == x else None for x in each.tolist()] for n, each in columns.items()}
        about = provenance("rhythm", [], {"trace": known, **self.arguments})
        labels = ("run", *dimensions_of(self.trace))
        numbers = {name: self.trace[name].item() for name in labels if name in self.trace.coords}
        record = record_of(self.trace)
        unit = self.trace["time"].attrs.get("units", "")
        return result.assign_attrs(about, time_unit=unit, trace=json.dumps([numbers, record]))


def record_of(trace: xr.Dataset) -> dict[str, str]:
    """What it takes to make the run behind a trace again."""
    names = ("function", "method", "arguments", "axes")
    return {name: trace.attrs[name] for name in names if name in trace.attrs}


def recorded_trace(result: xr.Dataset, columns: Mapping[str, Any]) -> xr.Dataset:
    """The trace whose `Rhythm` was saved as this result."""
    with reading_stored("The result's trace"):
        numbers, record = json.loads(result.attrs["trace"])
        series = {name: ("time", np.array(each, float)) for name, each in columns.items()}
        return xr.Dataset(series, numbers, record)


def of_trace(data: xr.Dataset, output: str | None, after: float | None, threshold: float) -> Rhythm:
    if "time" not in data.coords:
        raise InputError("A trace needs a coordinate 'time', which says when each value was taken.")
    output = default_output(data) if output is None else output
    if not isinstance(output, str) or output not in data.data_vars:
        raise unknown_name("output", output, map(str, data.data_vars))
    data = data.squeeze(
        [name for name in ("run", *dimensions_of(data)) if data.sizes.get(name) == 1]
    )
    _check_has_values(data, output)
    data, since = (_last_action(data), -np.inf) if after is None else (data, after)
    source = simulation_of(data, output, *samples_of(data, output, since))
    data = data.assign_attrs(method=source.method) if source else data
    if source and (measures := source.limit_cycle(threshold)):
        advice = "Its ODEs neither return to a state nor rest; they settle too slowly, if at all."
    elif source and source.is_fragment:
        measures, advice = measured(too_short=True), "It takes three cycles."
    elif (fine := source.resolved(data, always=True) if source else data) is not None:
        fine = source.in_last_regime(fine) if source else fine
        measures = _of_samples(fine, output, after, threshold)
        advice = "It takes three cycles, and more of them if samples are few or noisy."
        if measures["too_short"] or (source and source.is_brief(measures["period"])):
            measures = measured(too_short=True)
    else:
        measures, advice = measured(too_short=True), TOO_SPARSE
    if source:
        source.warn_of_change(measures["period"])
    if measures["too_short"]:
        warn(f"The trace is {conventions.TOO_SHORT} whether {output} has a rhythm. {advice}")
    result = Rhythm(measures)
    result.trace = data[[n for n in {output: 0, conventions.SEQUESTERED: 0} if _is_series(data, n)]]
    result.arguments = {"output": output, "after": after, "threshold": threshold}
    return result


def _check_has_values(data: xr.Dataset, output: str) -> None:
    """Of one among many runs, which may have failed, or be of a model without that series."""
    if data.attrs.get("function") == "simulate" and not data[output].count():
        if FAILURE in data.coords and not data[FAILURE].ndim and data[FAILURE].item():
            raise InputError(data[FAILURE].item())
        label, model = next(iter(models_of(data).items()))
        if output not in model.components:
            raise unknown_name("output", output, [*model.outputs, *model.observables], label)


def _last_action(data: xr.Dataset) -> xr.Dataset:
    """Of a BNGL file's ODE actions, as conditions may change from one to the next."""
    name, times = data.attrs.get("numbering"), data["time"].values
    if data.attrs.get("method") != "ode" or name not in data.coords or not data[name].ndim:
        return data
    is_last = data[name].values == data[name].values.max()
    if (since := times[is_last].min()) > times.min() + np.ptp(times) / 3:
        warn(f"This is the rhythm of the last action, from time {since:g} on.")
    return data.isel(time=is_last)


def _of_samples(data: xr.Dataset, output: str, after: float | None, threshold: float) -> Measures:
    times, values = samples_of(data, output, -np.inf if after is None else after)
    detection = (find_settled_rhythm if after is None else find_rhythm)(times, values)
    totals = {}
    if detection.wave and _is_series(data, conventions.SEQUESTERED):
        times, held = samples_of(data, conventions.SEQUESTERED, -np.inf)
        totals = running_totals(times, {conventions.SEQUESTERED: held}, None, threshold)
    result = of_samples(detection, times, totals)
    if data.attrs.get("method") == "ode":
        # Under a drive, an amplitude that has not halved may be on its way to another.
        is_open = bool(detection.damped and detection.damped.decay < np.log(2))
        exact = result | dict.fromkeys([*ERRORS, *OF_PRECISION], np.nan)
        return measured(too_short=True) if is_open else exact
    if "method" in data.attrs and not (detection.wave or detection.too_short):
        # A noisy clock that starts off its cycle loses amplitude too, until it gets there.
        kept = times >= times[0] + np.ptp(times) / 3
        late = find_rhythm(times[kept], values[kept])
        return measured(too_short=bool(late.wave or late.damped or late.brief))
    if detection.wave and detection.outliers:
        at = [f"{each:g}" for each in detection.outliers[:6]]
        warn(f"Outliers of {output} were left out, at time {', '.join([*at[:5], '…'][: len(at)])}.")
    return result


def is_one_trace(table: pd.DataFrame, output: object) -> bool:
    """Of one experiment, with one column that is named, or is the obvious one."""
    levels = [name for name in table.index.names if name is not None and not _is_time(name)]
    if table.index.nlevels > 1 and any(table.index.unique(name).size > 1 for name in levels):
        return False
    if table.columns.nlevels > 1:
        return False
    if table.columns.has_duplicates:
        return True
    if any(name in table and table[name].nunique() > 1 for name in _KEYS):
        return False
    others = table[[name for name in table if not (_is_time(name) or name in _KEYS)]]
    several = sum(kind.kind in "fiu" for kind in others.dtypes) > 1
    return output is not None or conventions.RHYTHM in others or not several


def _is_time(name: object) -> bool:
    """Also "Time", "time_h" and "time (h)"."""
    return str(name).strip().lower().replace("_", " ").replace("(", " ").split()[:1] == ["time"]


def as_trace(trace: object, output: str | None) -> xr.Dataset:
    name = output if isinstance(output, str) else "value"
    if isinstance(trace, pd.Series):
        table = trace.to_frame(name)
        return _from_table(table if table.index.nlevels > 1 else table.rename_axis("time"))
    if isinstance(trace, pd.DataFrame):
        return _from_table(trace)
    if isinstance(trace, xr.DataArray | xr.Dataset):
        is_named = isinstance(trace, xr.DataArray) and isinstance(output, str)
        return as_dataset(trace.rename(name) if is_named else trace)  # type: ignore[arg-type]
    raise InputError(
        f"rhythm needs values with their times, which a {type(trace).__name__} lacks. Pass a "
        "result of simulate, pandas.Series(values, index=times), or a DataFrame with a column "
        "'time'."
    )


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    if any(map(_is_time, table.index.names)) and not any(map(_is_time, table.columns)):
        others = [i for i, name in enumerate(table.index.names) if not _is_time(name)]
        if any(table.index.unique(i).size > 1 for i in others):
            raise InputError("Name each level of the index, to tell its experiments apart.")
        table = table.droplevel(others).reset_index()
    elif table.index.nlevels > 1 and not any(map(_is_time, table.columns)):
        raise InputError(
            "Name the level of the index that holds the times 'time', and the others too, as "
            "with .rename_axis(['experiment', 'time'])."
        )
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError(
            f"The table has two columns '{table.columns[table.columns.duplicated()][0]}'."
        )
    found = ["time"] if "time" in table else [name for name in table if _is_time(name)]
    is_plain_index = pd.api.types.is_integer_dtype(table.index) and table.index.name is None
    if len(found) > 1 or (not found and is_plain_index):
        raise InputError(f"Name one column of the table 'time'. It has: {', '.join(table)}.")
    times = table[found[0]] if found else table.index
    if (steady := np.array(list(map(is_steady, times)), bool)).any():
        leave_out_steady_states(steady.sum(), not steady.all())
        table, times = table[~steady], times[~steady].infer_objects()
    columns = table.drop(columns=[*found, *_KEYS], errors="ignore")
    series = {name: ("time", each.to_numpy()) for name, each in columns.items()}
    return xr.Dataset(series, {"time": _numbers("time", times)})


def default_output(data: xr.Dataset) -> str:
    names = [str(name) for name in data.data_vars]
    numeric = [name for name in names if data[name].dtype.kind in "fiu"]
    if len(names) == 1 or len(numeric) == 1:
        return (numeric or names)[0]
    if data.attrs.get("function") == "simulate":
        return conventions.rhythm_output(next(iter(models_of(data).values())), None)
    if conventions.RHYTHM not in names:
        raise InputError(f"Say which output shows the rhythm (output=): {', '.join(names)}.")
    return conventions.RHYTHM


def _is_series(data: xr.Dataset, name: str) -> bool:
    return name in data and data[name].dims == ("time",) and bool(data[name].notnull().any())


def _numbers(name: str, given: Any) -> Floats:
    """Dates become hours since the first, and durations hours."""
    column = pd.Series(given)
    if column.dtype.kind in "mM":
        column = (column - column.min() if column.dtype.kind == "M" else column) / pd.Timedelta(
            "1h"
        )
    try:
        return np.asarray(pd.to_numeric(column).to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold numbers, or NaN where one is missing: {error}."
        ) from None


def samples_of(data: xr.Dataset, name: str, after: float) -> tuple[Floats, Floats]:
    """In order of time, and without those that are missing."""
    if "time" not in data.coords or "time" not in data[name].dims:
        raise InputError(f"{name} needs a coordinate 'time', which says when each value was taken.")
    if others := [f"{each}=0" for each in data[name].dims if each != "time"]:
        raise InputError(
            f"{name} must vary over time alone; select one run with .sel({', '.join(others)})."
        )
    times, values = _numbers("time", data["time"].values), _numbers(name, data[name].values)
    known = np.flatnonzero(np.isfinite(times) & np.isfinite(values))
    if not len(known):
        raise InputError(f"No value of {name} is a finite number with a time.")
    order = known[np.lexsort((values[known], times[known]))]
    kept = order[times[order] >= after]
    if len(kept) < min(2, len(order)):
        raise InputError(
            f"The trace ends at {times[order[-1]]:g}, which leaves nothing after {after:g}."
        )
    return times[kept], values[kept]
