"""A few cycles of each model, at the two ends of a scan."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis.compare.variants import variant_dimensions
from kaimodels.analysis.free_running import Clock, run_past_trough
from kaimodels.analysis.options import RunOptions
from kaimodels.errors import KaimodelsError
from kaimodels.simulation.grid import Grid
from kaimodels.simulation.runs import Run
from kaimodels.simulation.solve import solve
from kaimodels.simulation.together import alone
from simulators.arrays import Floats

_CYCLES_SHOWN, _SAMPLES_PER_CYCLE = 3, 240
# For ODEs that have no time scale at all: as long as `simulate` runs by default.
_PLAIN_SPAN = 100.0


def time_courses(grid: Grid, rhythms: xr.Dataset, options: RunOptions) -> pd.DataFrame:
    """From a trough after the transient; where there is no rhythm, from the start."""
    values = next(iter(grid.over.values()))
    ends = sorted({0, len(values) - 1})
    clocks = np.reshape(np.array(options.clocks(grid), object), grid.shape)
    clocks, periods = (
        np.moveaxis(each, 1, -1)[..., ends].reshape(-1, len(ends))
        for each in (clocks, rhythms["period"].values)
    )
    names, rows, tasks = variant_dimensions(rhythms), [], []
    places = itertools.product(*(rhythms[name].values.tolist() for name in names))
    for place, own_clocks, own in zip(places, clocks, periods, strict=True):
        for index, clock, period in zip(ends, own_clocks, own, strict=True):
            if not isinstance(clock, Clock):
                continue
            known = [_longest(own), clock.model.defaults.period, _longest(periods)]
            scale = next(filter(None, known), None)
            if scale or not clock.settings.is_stochastic:
                rows.append((*place, values[index], clock.output))
                tasks.append(
                    (clock.branch(0), period, _CYCLES_SHOWN * scale if scale else _PLAIN_SPAN)
                )
    courses = options.workers.map(_course, tasks, "Time courses")
    return pd.DataFrame(
        [(*row, *point) for row, each in zip(rows, courses, strict=True) for point in each],
        columns=[*names, "level", "output", "time", "value"],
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
            trough, solution = alone(run_past_trough(clock, period, None, span))
    except KaimodelsError:
        return np.zeros((0, 2))  # It diverges. The scan has said that there is no rhythm.
    stride = 1 if np.isnan(period) else clock.samples_per_cycle // _SAMPLES_PER_CYCLE
    times, values = solution.times[::stride] - trough, solution.values[clock.output][::stride]
    return np.column_stack([times, values])[(times >= 0) & (times <= span)]
