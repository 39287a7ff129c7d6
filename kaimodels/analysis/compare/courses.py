"""A few cycles of each model, at the two ends of a scan."""

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis import conventions, waves
from kaimodels.analysis.free_running import Clock
from kaimodels.analysis.options import RunOptions
from kaimodels.errors import KaimodelsError
from kaimodels.loading.model import Model
from kaimodels.simulation.runs import Run
from kaimodels.simulation.solve import solve
from simulators.arrays import Floats

_CYCLES_SHOWN, _SAMPLES_PER_CYCLE = 3, 240
# For ODEs that have no time scale at all: as long as `simulate` runs by default.
_PLAIN_SPAN = 100.0


def time_courses(models: list[Model], rhythms: xr.Dataset, options: RunOptions) -> pd.DataFrame:
    """From a trough after the transient; where there is no rhythm, from the start."""
    over = rhythms.attrs["parameter"]
    ends = sorted({0, rhythms.sizes[over] - 1})
    periods, rows, tasks = rhythms["period"].values[:, ends], [], []
    for model, label, own in zip(models, rhythms["model"].values, periods, strict=True):
        known = [_longest(own), model.defaults.period, _longest(periods)]
        scale = next(filter(None, known), None)
        for index, period in zip(ends, own, strict=True):
            level = rhythms[over].values[index].item()
            clock = options.clock(model.with_parameters({over: level})).branch(index)
            if scale or not clock.settings.is_stochastic:
                rows.append((str(label), level, clock.output))
                tasks.append((clock, period, _CYCLES_SHOWN * scale if scale else _PLAIN_SPAN))
    courses = options.workers.map(_course, tasks, "Time courses")
    return pd.DataFrame(
        [(*row, *point) for row, each in zip(rows, courses, strict=True) for point in each],
        columns=["model", "level", "output", "time", "value"],
    )


def _longest(periods: Floats) -> float:
    return float(np.nan_to_num(periods).max())


def _course(task: tuple[Clock, float, float]) -> Floats:
    """Rows of time and value."""
    clock, period, span = task
    has_rhythm = not np.isnan(period)
    settled = conventions.TRANSIENT_CYCLES * period if has_rhythm else 0.0
    step = (period if has_rhythm else span / _CYCLES_SHOWN) / _SAMPLES_PER_CYCLE
    try:
        until = settled + span + (period if has_rhythm else 0)
        trace = solve(Run(clock.model, clock.settings, until, step))
    except KaimodelsError:
        return np.zeros((0, 2))  # It runs away. The scan has said that there is no rhythm.
    times, values = trace.times, trace.values[clock.output]
    if has_rhythm:
        near = np.abs(times - settled) <= 1.5 * period
        is_noisy = clock.settings.is_stochastic
        times = times - waves.trough_near(times[near], values[near], period, is_noisy=is_noisy)
    return np.column_stack([times, values])[(times >= 0) & (times <= span)]
