"""`rhythm`: the rhythm of one trace, whether simulated or measured."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.free_running import Clock, settled
from kaimodels.analysis.oscillation.measures import ERRORS, Measures, of_samples, running_totals
from kaimodels.analysis.oscillation.measures import MEASURES as MEASURES
from kaimodels.analysis.oscillation.samples import find_rhythm, find_settled_rhythm
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, finite, unknown_name, warn
from kaimodels.model.formulas import TIME
from kaimodels.simulation.protocol import segments
from kaimodels.simulation.provenance import arguments_of
from kaimodels.simulation.runs import Run, execute
from kaimodels.simulation.settings import settings_for
from kaimodels.simulation.state import restore_state
from simulators.native.memory import Floats


def rhythm(
    trace: xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series,
    output: str | None = None,
    *,
    after: float | None = None,
    threshold: float = conventions.FULL_SEQUESTRATION,
) -> dict[str, float | bool]:
    """Measure the rhythm of one trace, with the keys of `scan`'s columns.

    A result of the ODEs is followed on to its limit cycle, however short it is. Any other trace is
    judged by its samples, which may be uneven, missing, unordered and noisy, from three cycles on.
    Unless `oscillates`, the measures are NaN: there is no rhythm, or `too_short` is true as well,
    and a warning says that the trace cannot tell.

    Args:
        trace: a result, a DataArray over `time`, a Series whose index is the time, or a DataFrame
            with a column or index of times. Dates and durations count in hours.
        output: by default the only one, or the one that the trace's model declares, as in `scan`.
        after: the time from which samples count. By default all do, unless the first third
            proves to be a transient.
        threshold: the `kaiA_sequestered` above which KaiA counts as fully sequestered.
    """
    data = _as_dataset(trace, output)
    output = _default_output(data) if output is None else output
    if not isinstance(output, str) or output not in data:
        raise unknown_name("output", output, map(str, data.data_vars))
    finite("threshold", threshold)
    times, values = _samples(data, output, -np.inf if after is None else finite("after", after))
    begin = times[0] + np.ptp(times) / 3 if after is None else times[0]
    result = _of_limit_cycle(data, output, begin, (times[-1], values[-1]), threshold)
    advice = "Its ODEs neither return to a state nor come to rest; they may be near a bifurcation."
    if result is None:
        finding = (find_settled_rhythm if after is None else find_rhythm)(times, values)
        held_times, totals = times, {}
        if finding.wave and _is_series(data, conventions.SEQUESTERED):
            held_times, held = _samples(data, conventions.SEQUESTERED, -np.inf)
            totals = running_totals(held_times, {conventions.SEQUESTERED: held}, None, threshold)
        result = of_samples(finding, held_times, totals)
        if data.attrs.get("method") == "ode":
            result |= dict.fromkeys(ERRORS, np.nan)
        advice = "It takes three cycles, and more of them if samples are few or noisy."
    if result["too_short"]:
        message = f"The trace is {conventions.TOO_SHORT} whether {output} has a rhythm. {advice}"
        warn(message)
    return result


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
    if isinstance(trace, str | os.PathLike):
        raise InputError(
            "rhythm takes a trace, not a path. Open the file first, with load_result or "
            "pandas.read_csv, and pass what that returns."
        )
    raise InputError(
        f"rhythm needs values with their times, which a {type(trace).__name__} lacks. Pass a "
        "result of simulate, pandas.Series(values, index=times), or a DataFrame with a column "
        "'time'."
    )


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    def is_time(name: object) -> bool:
        """Also "Time", "time_h" and "time (h)"."""
        return str(name).strip().lower().replace("_", " ").replace("(", " ").split()[:1] == ["time"]

    if any(map(is_time, table.index.names)) and not any(map(is_time, table.columns)):
        table = table.reset_index()
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError(
            f"The table has two columns '{table.columns[table.columns.duplicated()][0]}'."
        )
    found = ["time"] if "time" in table else [name for name in table if is_time(name)]
    is_plain_index = pd.api.types.is_integer_dtype(table.index) and table.index.name is None
    if len(found) > 1 or (not found and is_plain_index):
        raise InputError(f"Name one column of the table 'time'. It has: {', '.join(table)}.")
    for name in ("run", "experiment"):
        if name in table and table[name].nunique() > 1:
            raise InputError(f"The table holds more than one {name}; select the rows of one.")
    times = table[found[0]] if found else table.index
    columns = table.drop(columns=[*found, "run", "experiment"], errors="ignore")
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


def _of_limit_cycle(
    data: xr.Dataset, output: str, begin: float, last: tuple[float, float], threshold: float
) -> Measures | None:
    """None unless the trace ends in a recorded state of ODEs that, from `begin` on, run free."""
    about = data.attrs
    if (about.get("function"), about.get("method"), about.get("final_time")) != (
        "simulate",
        "ode",
        last[0],
    ):
        return None
    arguments, states = arguments_of(data), about.get("final_states", "").split()
    model = arguments["model"]
    if not states or output not in (*model.outputs, *model.observables):
        return None
    formulas = [output, *(each.rate for each in model.directions.values())]
    parts = segments(model, arguments["protocol"], min(begin, np.nextafter(last[0], 0)), last[0])
    if len(parts) > 1 or any(TIME in model.expand(each).free_symbols for each in formulas):
        return None
    model = model.with_parameters(parts[0].changes)
    settings = settings_for(model, "ode", arguments["volume"], 0, atol=arguments["atol"])
    number = data["run"].item() if "run" in data.coords and data["run"].size == 1 else 0
    state = restore_state(dict(enumerate(states)).get(number, states[0]), compiled(model))
    # Values that were scaled, smoothed or given noise are no longer the model's.
    moment = 1e-6 * state.time
    recorded = execute(Run(model, settings, state.time + moment, moment, start=state))
    if not np.isclose(
        recorded.values[output][0], last[1], rtol=1e-9, atol=1e-14 * float(abs(data[output]).max())
    ):
        return None
    return settled(Clock(model, settings, output), threshold, state).measures
