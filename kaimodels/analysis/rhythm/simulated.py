"""What the model behind a trace tells, where its samples alone might mislead."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.analysis.free_running import Clock, settled
from kaimodels.analysis.oscillation.measures import Measures
from kaimodels.analysis.timeseries import spacing_of
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import KaimodelsWarning
from kaimodels.model.formulas import TIME
from kaimodels.simulation.protocol import DayNight
from kaimodels.simulation.provenance import arguments_of
from kaimodels.simulation.runs import Run
from kaimodels.simulation.segments import segments
from kaimodels.simulation.settings import settings_for
from kaimodels.simulation.simulate import simulate
from kaimodels.simulation.solve import solve
from kaimodels.simulation.state import restore_state
from simulators.arrays import Floats

# Grids whose steps have an irrational ratio cannot both keep pace with one wave.
_FINER = 2 + 5**0.5
_FEWEST_POINTS, _MOST_POINTS = 1000, 1_000_000
# Lines between 25 samples a cycle miss a sinusoid by this share of its spread.
_CLOSE = 0.006
_LEAST_SAMPLES_PER_CYCLE = 3


def of_limit_cycle(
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
    recorded = solve(Run(model, settings, state.time + moment, moment, start=state))
    if not np.isclose(
        recorded.values[output][0], last[1], rtol=1e-9, atol=1e-14 * float(abs(data[output]).max())
    ):
        return None
    return settled(Clock(model, settings, output), threshold, state).measures


def resolved(data: xr.Dataset, output: str, times: Floats, values: Floats) -> xr.Dataset | None:
    """The result, or its ODEs sampled anew, finely enough to follow it. None if neither does."""
    if data.attrs.get("function") != "simulate" or len(times) < 2:
        return data
    arguments = arguments_of(data)
    days = [each.period for each in arguments["protocol"] if isinstance(each, DayNight)]
    is_sparse = min(days, default=np.inf) < _LEAST_SAMPLES_PER_CYCLE * spacing_of(times)
    if arguments["method"] != "ode":
        return None if is_sparse else data
    whole = _again(data, arguments, arguments["until"], arguments["dt"])
    # Values that were scaled, smoothed or given noise are no longer the model's.
    own = whole[output].reindex(time=times).values if output in whole else np.nan
    is_own = np.allclose(own, values, rtol=1e-6, atol=1e-9 * np.abs(values).max())
    step = min(spacing_of(times), np.ptp(times) / _FEWEST_POINTS * _FINER, *days)
    first, last = times[0], times[-1]
    span, is_first = last - float(whole["time"][0]), True
    if not is_own or span / step * _FINER >= _MOST_POINTS:
        return None if is_sparse else data
    while span / (step := step / _FINER) < _MOST_POINTS:
        fine = _again(data, arguments, last, step).sel(time=slice(first, None))
        between, known = fine["time"].values, fine[output].values
        miss = np.abs(np.interp(between, times, values) - known).mean()
        if miss <= _CLOSE * known.std() + 100 * arguments["rtol"] * np.abs(known).max():
            return data if is_first else fine
        is_first, times, values = False, between, known
    return None


def _again(data: xr.Dataset, arguments: dict[str, Any], until: float, dt: float) -> xr.Dataset:
    number = data["run"].item() if "run" in data.coords and data["run"].size == 1 else 0
    states = arguments["start"]
    start = [states[number % len(states)]] if states else None
    changes: dict[str, Any] = {
        "until": until,
        "dt": dt,
        "runs": None,
        "start": start,
        "progress": False,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KaimodelsWarning)  # The first run has given them.
        return simulate(**arguments | changes)
