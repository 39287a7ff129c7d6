"""A few cycles of each model, at the two ends of a scan."""

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis.free_running import Clock, run_past_trough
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
    try:
        if np.isnan(period):
            step = span / _CYCLES_SHOWN / _SAMPLES_PER_CYCLE
            trough, solution = 0.0, solve(Run(clock.model, clock.settings, span, step))
        else:
            trough, solution = run_past_trough(clock, period, None, span)
    except KaimodelsError:
        return np.zeros((0, 2))  # It diverges. The scan has said that there is no rhythm.
    stride = 1 if np.isnan(period) else clock.samples_per_cycle // _SAMPLES_PER_CYCLE
    times, values = solution.times[::stride] - trough, solution.values[clock.output][::stride]
    return np.column_stack([times, values])[(times >= 0) & (times <= span)]
