"""The measures of one trace, whether simulated or measured."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.oscillation.detection import find_rhythm, find_settled_rhythm
from kaimodels.analysis.oscillation.measures import (
    ERRORS,
    Measures,
    measured,
    of_samples,
    running_totals,
)
from kaimodels.analysis.rhythm.simulated import of_limit_cycle, resolved
from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.simulation.provenance import arguments_of
from simulators.arrays import Floats

_KEYS = ("run", "experiment")


def of_trace(trace: object, output: str | None, after: float | None, threshold: float) -> Measures:
    data = _as_dataset(trace, output)
    output = _default_output(data) if output is None else output
    if not isinstance(output, str) or output not in data:
        raise unknown_name("output", output, map(str, data.data_vars))
    times, values = _samples(data, output, -np.inf if after is None else after)
    begin = times[0] + np.ptp(times) / 3 if after is None else times[0]
    result = of_limit_cycle(data, output, begin, (times[-1], values[-1]), threshold)
    advice = "Its ODEs neither return to a state nor come to rest; they may be near a bifurcation."
    if result is None and (fine := resolved(data, output, times, values)) is not None:
        result = _of_samples(fine, output, after, threshold)
        advice = "It takes three cycles, and more of them if samples are few or noisy."
    elif result is None:
        result = measured(too_short=True)
        advice = "Its samples are too far apart to follow it. Simulate with a smaller dt."
    if result["too_short"]:
        message = f"The trace is {conventions.TOO_SHORT} whether {output} has a rhythm. {advice}"
        warn(message)
    return result


def _of_samples(data: xr.Dataset, output: str, after: float | None, threshold: float) -> Measures:
    times, values = _samples(data, output, -np.inf if after is None else after)
    detection = (find_settled_rhythm if after is None else find_rhythm)(times, values)
    totals = {}
    if detection.wave and _is_series(data, conventions.SEQUESTERED):
        times, held = _samples(data, conventions.SEQUESTERED, -np.inf)
        totals = running_totals(times, {conventions.SEQUESTERED: held}, None, threshold)
    result = of_samples(detection, times, totals)
    if data.attrs.get("method") == "ode":
        return result | dict.fromkeys(ERRORS, np.nan)
    if detection.wave and detection.outliers:
        at = ", ".join(f"{each:g}" for each in detection.outliers[:5]) + ", …" * (
            len(detection.outliers) > 5
        )
        warn(f"Outliers of {output} were left out, at time {at}.")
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


def _as_dataset(trace: object, output: str | None) -> xr.Dataset:
    name = output if isinstance(output, str) else "value"
    if isinstance(trace, pd.Series):
        table = trace.to_frame(name)
        return _from_table(table if table.index.nlevels > 1 else table.rename_axis("time"))
    if isinstance(trace, pd.DataFrame):
        return _from_table(trace)
    if isinstance(trace, xr.DataArray):
        return trace.to_dataset(name=name)
    if isinstance(trace, xr.Dataset):
        return trace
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
    columns = table.drop(columns=[*found, *_KEYS], errors="ignore")
    series = {name: ("time", each.to_numpy()) for name, each in columns.items()}
    return xr.Dataset(series, {"time": _numbers("time", times)})


def _default_output(data: xr.Dataset) -> str:
    names = [str(name) for name in data.data_vars]
    numeric = [name for name in names if data[name].dtype.kind in "fiu"]
    if len(names) == 1 or len(numeric) == 1:
        return (numeric or names)[0]
    if data.attrs.get("function") == "simulate":
        return conventions.rhythm_output(arguments_of(data)["model"], None)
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


def _samples(data: xr.Dataset, name: str, after: float) -> tuple[Floats, Floats]:
    """In order of time, and without those that are missing."""
    if "time" not in data.coords or "time" not in data[name].dims:
        raise InputError(f"{name} needs a coordinate 'time', which says when each value was taken.")
    if data[name].dims != ("time",):
        raise InputError(f"{name} must vary over time alone; select one run with .sel(run=0).")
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
