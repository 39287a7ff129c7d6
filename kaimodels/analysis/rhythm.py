"""The measures of a rhythm: period, amplitude, the two phases, flux and sequestration."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import integrate, signal

from kaimodels.analysis import conventions
from kaimodels.analysis.waves import Cycles, rough_period, standard_error, sustained_cycles
from kaimodels.errors import InputError, finite, unknown_name
from kaimodels.simulation.provenance import arguments_of
from simulators.native.memory import Floats, floats

MEASURES = (
    "period",
    "amplitude",
    "t_phosphorylation",
    "t_dephosphorylation",
    "flux",
    "t_sequestered",
)
ERRORS = tuple(f"{name}_se" for name in MEASURES)
_MOST_PEAKS_PER_SMOOTH_CYCLE = 4


def rhythm(
    trace: xr.Dataset | xr.DataArray,
    output: str | None = None,
    *,
    after: float | None = None,
    threshold: float = conventions.FULL_SEQUESTRATION,
) -> dict[str, float | bool]:
    """Measure the rhythm of one trace from time `after` on; by default, past its first third.

    `output` is by default the one that the trace's model declares, as in `scan`.
    `oscillates` is false, and all else NaN, for a flat, damped or noise-only trace, or one with
    under four cycles. `flux` needs more than a trace holds: use `scan` for that.
    """
    output = output or _default_output(trace)
    data = trace.to_dataset(name=output) if isinstance(trace, xr.DataArray) else trace
    if output not in data:
        raise unknown_name("output", output, map(str, data.data_vars))
    if data[output].dims != ("time",):
        raise InputError(f"{output} must vary over time alone; select one run with .sel(run=0).")
    given = floats(data["time"])
    begin = given[0] + (given[-1] - given[0]) / 3 if after is None else finite("after", after)
    kept = given[given >= begin]
    if len(kept) < 2:
        raise InputError(f"The trace ends at {given[-1]:g}, which leaves nothing after {begin:g}.")
    times = np.linspace(kept[0], kept[-1], len(kept))
    series = {
        name: np.interp(times, given, data[name])
        for name in (output, conventions.SEQUESTERED)
        if name in data
    }
    method = data.attrs.get("method")
    is_noisy = method != "ode" if method else _looks_noisy(times, series[output])
    cycles = sustained_cycles(times, series[output], is_noisy=is_noisy)
    return measures(cycles, times, series, None, threshold, is_noisy=is_noisy)


def _default_output(trace: xr.Dataset | xr.DataArray) -> str:
    if not isinstance(trace, xr.Dataset):
        return conventions.RHYTHM
    if len(trace.data_vars) == 1:
        return str(next(iter(trace.data_vars)))
    if trace.attrs.get("function") == "simulate":
        return conventions.rhythm_output(arguments_of(trace)["model"], None)
    return conventions.RHYTHM


def measures(
    cycles: Cycles | None,
    times: Floats,
    series: Mapping[str, Floats],
    carried: Floats | None,
    threshold: float,
    *,
    is_noisy: bool,
) -> dict[str, float | bool]:
    """`carried` is the share of molecules that has passed through the cycle so far."""
    result: dict[str, float | bool] = dict.fromkeys(MEASURES, np.nan)
    result |= {"oscillates": cycles is not None, **dict.fromkeys(ERRORS, np.nan)}
    if cycles is None:
        return result
    per_cycle = {
        "period": np.diff(cycles.peak_times),
        "amplitude": cycles.amplitudes,
        "t_phosphorylation": cycles.peak_times[1:] - cycles.trough_times,
        "t_dephosphorylation": cycles.trough_times - cycles.peak_times[:-1],
    }
    totals = {} if carried is None else {"flux": carried}
    if conventions.SEQUESTERED in series:
        is_full = series[conventions.SEQUESTERED] > threshold
        totals["t_sequestered"] = integrate.cumulative_trapezoid(floats(is_full), times, initial=0)
    for name, total in totals.items():
        per_cycle[name] = np.diff(np.interp(cycles.peak_times, times, total))
    for name, values in per_cycle.items():
        result[name] = float(values.mean())
        if is_noisy:
            result[f"{name}_se"] = standard_error(values)
    return result


def _looks_noisy(times: Floats, values: Floats) -> bool:
    turns = (times[-1] - times[0]) / (rough_period(times, values) or np.inf)
    return bool(len(signal.find_peaks(values)[0]) > _MOST_PEAKS_PER_SMOOTH_CYCLE * turns)
