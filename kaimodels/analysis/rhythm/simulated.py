"""The run behind a trace, which tells the rhythm however the trace was sampled or selected."""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from kaimodels.analysis.free_running import Clock, settled
from kaimodels.analysis.oscillation.detection import find_settled_rhythm
from kaimodels.analysis.oscillation.measures import Measures
from kaimodels.analysis.timeseries import spacing_of
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import KaimodelsWarning
from kaimodels.model.formulas import TIME
from kaimodels.simulation.parameter_sets import SET
from kaimodels.simulation.protocol import DayNight
from kaimodels.simulation.provenance import arguments_of
from kaimodels.simulation.runs import Run
from kaimodels.simulation.segments import segments
from kaimodels.simulation.simulate import recorded_run
from kaimodels.simulation.solve import Solution, solve
from simulators.arrays import Floats

# Samples to a cycle: fewer can give an alias; these show its shape; as many as `scan` takes.
_LEAST_SAMPLES, _ENOUGH_SAMPLES, _FINE_SAMPLES = 3, 24, 240
# The solver's steps follow all that ODEs do, and a few samples to each leave nothing out.
_SAMPLES_PER_STEP, _FEWEST_POINTS, _MOST_POINTS = 8, 4096, 1_000_000
_STOCHASTIC_POINTS = 100_000
# Values within this share of their range are the run's own, even from another version's solver.
_SAME = 1e-3


def simulation_of(
    data: xr.Dataset, output: str, times: Floats, values: Floats
) -> "Simulation | None":
    """None unless `data` comes from `simulate`. `times` and `values` are those of its `output`."""
    if data.attrs.get("function") != "simulate":
        return None
    arguments = arguments_of(data)
    sets = arguments.get("parameter_sets") or {"": [0]}
    counts = {"run": arguments["runs"] or 1, SET: len(next(iter(sets.values())))}
    # A number that was dropped or changed leads to a run that does not give these values.
    numbers = [data[name].values.tolist() if name in data.coords else 0 for name in counts]
    known = [int(n) if n in range(c) else 0 for n, c in zip(numbers, counts.values(), strict=True)]
    with warnings.catch_warnings(action="ignore", category=KaimodelsWarning):
        return Simulation(recorded_run(arguments, *known), output, times, values)


class Simulation:
    def __init__(self, run: Run, output: str, times: Floats, values: Floats) -> None:
        self._run, self._output, self._times, self._values = run, output, times, values
        recorded = run.schedule().times
        self._has_own_times = bool(np.isin(times, recorded).all())
        # Times in another unit say nothing of how sparse the samples are; the run's own do.
        self._span = times if self._has_own_times else recorded
        self._spacing = spacing_of(self._span) if np.ptp(self._span) else np.inf

    def limit_cycle(self, begin: float, threshold: float) -> Measures | None:
        """None unless the trace is that of ODEs which, from `begin` to its end, run free."""
        run, end = self._run, self._times[-1]
        model, is_ode = run.model, not run.settings.is_stochastic
        if not (is_ode and self._is_own) or compiled(model).time_dependence:
            return None
        with warnings.catch_warnings(action="ignore", category=KaimodelsWarning):
            last = segments(model, run.protocol, min(begin, np.nextafter(end, 0)), end)
        if len(last) > 1 or TIME in model.expand(self._output).free_symbols:
            return None
        final = (self._again if end == run.until else self._solve(self._times[-1:], end)).final
        # The state carries the dilutions, so only what the protocol holds is changed.
        held = {n: value for n, value in last[0].changes.items() if n not in last[0].shares}
        held = {
            n: v / final.dilution if n in model.amount_parameters else v for n, v in held.items()
        }
        clock = Clock(model.with_parameters(held), run.settings, self._output)
        return settled(clock, threshold, final).measures

    def resolved(self, data: xr.Dataset, *, always: bool = False) -> xr.Dataset | None:
        """The trace; or the run sampled anew, if the trace is too sparse or, of ODEs, `always`.

        None if it is so sparse as to mislead, and cannot be replaced.
        """
        run, is_noisy = self._run, self._run.settings.is_stochastic
        periods = [each.period for each in run.protocol if isinstance(each, DayNight)]
        # A run costs too much to make again without need, so its declared time scale is believed.
        scale = min([*periods, run.model.defaults.period or 0])
        if np.isinf(self._spacing) or (is_noisy and _ENOUGH_SAMPLES * self._spacing <= scale):
            return data
        fine = self._fine()
        if always and not is_noisy and self._is_own:
            return _as_dataset(fine, data, 1)
        series = fine.values.get(self._output, next(iter(fine.values.values())))
        found = find_settled_rhythm(fine.times, series)
        waves = [found.wave, found.damped, found.brief, found.ringing]
        period = min([*periods, *(each.period for each in waves if each)], default=np.inf)
        if _ENOUGH_SAMPLES * self._spacing <= period < np.inf:
            return data
        if not self._is_own:
            return data if _LEAST_SAMPLES * self._spacing <= period else None
        step = min(period / _FINE_SAMPLES, self._spacing)
        return _as_dataset(fine, data, max(1, int(step / spacing_of(fine.times))))

    @cached_property
    def _again(self) -> Solution:
        return self._solve(np.unique(self._span), self._run.until)

    @cached_property
    def _is_own(self) -> bool:
        """Values that were scaled, smoothed or given noise are no longer the model's."""
        if not self._has_own_times or self._output not in self._again.values:
            return False
        own = np.interp(self._times, self._again.times, self._again.values[self._output])
        slack = _SAME * np.ptp(own) + 1e-9 * np.abs(own).max()
        return bool(np.abs(own - self._values).max() <= slack)

    def _fine(self) -> Solution:
        first, last = self._span[[0, -1]]
        if self._run.settings.is_stochastic:
            count = max(_STOCHASTIC_POINTS, len(self._span))
        else:
            wanted = _SAMPLES_PER_STEP * self._again.events[0]
            count = int(np.clip(wanted, _FEWEST_POINTS, _MOST_POINTS))
        return self._solve(np.linspace(first, last, count), last)

    def _solve(self, times: Floats, until: float) -> Solution:
        with warnings.catch_warnings(action="ignore", category=KaimodelsWarning):
            return solve(replace(self._run, until=until, times=times))


def _as_dataset(fine: Solution, like: xr.Dataset, stride: int) -> xr.Dataset:
    series = {n: ("time", each[::stride]) for n, each in fine.values.items() if n in like}
    return xr.Dataset(series, {"time": fine.times[::stride]}, like.attrs)
