"""The run behind a trace, which tells the rhythm however the trace was sampled or selected."""

import itertools
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from kaimodels.analysis.actions.measure import runs_of_actions
from kaimodels.analysis.free_running import Clock, settled
from kaimodels.analysis.oscillation.detection import find_settled_rhythm
from kaimodels.analysis.oscillation.measures import Measures
from kaimodels.analysis.rhythm.regimes import regime_at
from kaimodels.analysis.timeseries import LEAST_CYCLES, spacing_of
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import KaimodelsError, SimulationError, warn, withholding_warnings
from kaimodels.model.formulas import TIME
from kaimodels.simulation.points import grid_of, places_of
from kaimodels.simulation.provenance import arguments_of
from kaimodels.simulation.runs import Run
from kaimodels.simulation.simulate import recorded_run
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.together import alone
from kaimodels.support.cautions import with_cautions
from simulators.arrays import Floats, floats

# Samples to a cycle: fewer can give an alias; these show its shape; as many as `scan` takes.
_LEAST_SAMPLES, _ENOUGH_SAMPLES, _FINE_SAMPLES = 3, 24, 240
# The solver's steps follow all that ODEs do, and a few samples to each leave nothing out.
_SAMPLES_PER_STEP, _FEWEST_POINTS, _MOST_POINTS = 8, 4096, 1_000_000
_STOCHASTIC_POINTS = 100_000
# Values within this share of their range are the run's own, even from another version's solver.
_SAME, _IDENTICAL, _ERROR_PER_RTOL = 1e-3, 1e-6, 1000


def simulation_of(
    data: xr.Dataset, output: str, times: Floats, values: Floats
) -> "Simulation | None":
    """None unless `data` comes from a run. `times` and `values` are those of its `output`."""
    with withholding_warnings():
        if data.attrs.get("function") == "run_actions" and data.attrs.get("method") == "ode":
            found = (Simulation(each, output, times, values) for each in runs_of_actions(data))
            return next((each for each in found if each.is_own), None)
        if data.attrs.get("function") != "simulate":
            return None
        arguments = arguments_of(data)
        grid, numbers = grid_of(arguments), range(arguments["runs"] or 1)
        # Where a label was dropped or changed, the values have to show which run it was. That is
        # worth the time for ODEs alone: a stochastic run is measured by its samples in any case.
        stated = data["run"].values.tolist() if "run" in data.coords else -1
        choices = itertools.product(
            [int(stated)] if stated in numbers else numbers, *places_of(data, grid)
        )
        runs = (recorded_run(arguments, grid, index, number) for number, *index in choices)
        closest = Simulation(next(runs), output, times, values)
        for run in runs if closest.method == "ode" else ():
            if closest.misfit < _IDENTICAL:
                break
            closest = min(closest, Simulation(run, output, times, values), key=lambda s: s.misfit)
        return closest


class Simulation:
    def __init__(self, run: Run, output: str, times: Floats, values: Floats) -> None:
        self._run, self._output, self._times, self._values = run, output, times, values
        self.method, recorded = run.settings.method, run.schedule().times
        self._has_own_times = bool(np.isin(times, recorded).all())
        # Times in another unit say nothing of how sparse the samples are; the run's own do.
        self._span = times if self._has_own_times else recorded
        self._spacing = spacing_of(self._span) if np.ptp(self._span) else np.inf
        self._regime = regime_at(run, self._span[-1])
        self._length = float(self._span[-1] - max(self._span[0], self._regime.start))
        self._day_lengths = [self._regime.period] if self._regime.period else []

    @cached_property
    def misfit(self) -> float:
        """How far the trace lies from this run's values, as a share of their range."""
        try:
            if not self._has_own_times or self._output not in self._again.values:
                return np.inf
        except SimulationError:
            return np.inf
        own = np.interp(self._times, self._again.times, self._again.values[self._output])
        scale = np.ptp(own) + 1e-6 * np.abs(own).max() + np.finfo(float).tiny
        return float(np.abs(own - self._values).max() / scale)

    @property
    def is_own(self) -> bool:
        """Values that were scaled, smoothed or given noise are no longer the model's."""
        return self.misfit <= max(_SAME, _ERROR_PER_RTOL * self._run.settings.rtol)

    def in_last_regime(self, data: xr.Dataset) -> xr.Dataset:
        since = self._regime.start if self._has_own_times else -np.inf
        return data.isel(time=~(data["time"].values < since))

    def warn_of_change(self, period: float = np.nan) -> None:
        """Not of one in the first third, which may be a transient in any case."""
        since = self._regime.start
        if how := self._unevenness(period):
            warn(f"From time {since:g} on conditions change {how}, so the cycles may differ.")
        elif self._has_own_times and since > self._span[0] + np.ptp(self._span) / 3:
            warn(
                f"Conditions change at time {since:g}, and this is the rhythm from then on. For "
                f"that before, select the times up to {since:g}."
            )

    def is_brief(self, period: float) -> bool:
        """Whether it spans under three of a drive's days or the model's periods, and misses them.

        The `period` that was found is then NaN, or that of a quick drive's ripple.
        """
        if not (np.isnan(period) or self._day_lengths):
            return False
        periods = [*self._day_lengths, self._free_period]
        longest = max(filter(None, periods), default=0)
        return self._length < LEAST_CYCLES * longest and not LEAST_CYCLES * period >= longest

    @property
    def is_fragment(self) -> bool:
        """Whether it spans under three cycles of the rhythm that its whole regime shows.

        A part of one cycle can look flat, and its noise like a quick rhythm.
        """
        whole = floats([self._regime.start, self._regime.stop])
        if 2 * self._length >= np.ptp(whole) or self._output not in self._run.model.components:
            return False
        fine = self._fine(whole)
        wave = find_settled_rhythm(fine.times, fine.values[self._output]).wave
        return bool(wave and self._length < LEAST_CYCLES * wave.period)

    def limit_cycle(self, threshold: float) -> Measures | None:
        """None unless the trace is that of ODEs which run free at its end."""
        run, model, end = self._run, self._run.model, self._times[-1]
        held, amounts = self._regime.held, model.amount_parameters
        if run.settings.is_stochastic or held is None or not self.is_own:
            return None
        if compiled(model).time_dependence or TIME in model.expand(self._output).free_symbols:
            return None
        final = (self._again if end == run.until else self._solve(self._times[-1:], end)).final
        # The state carries the dilutions, so only what the protocol holds is changed.
        held = {n: value / final.dilution if n in amounts else value for n, value in held.items()}
        clock = Clock(model.with_parameters(held), run.settings, self._output)
        return alone(settled(clock, threshold, final)).measures

    def resolved(self, data: xr.Dataset, *, always: bool = False) -> xr.Dataset | None:
        """The trace; or the run sampled anew, if the trace is too sparse or, of ODEs, `always`.

        None if it is so sparse as to mislead, and cannot be replaced.
        """
        run, is_noisy = self._run, self._run.settings.is_stochastic
        # A run costs too much to make again without need, so its declared time scale is believed.
        scale = min([*self._day_lengths, run.model.defaults.period or 0])
        is_smooth = _is_smooth(self._values)
        is_dense = is_smooth and _ENOUGH_SAMPLES * self._spacing <= scale
        if np.isinf(self._spacing) or (is_noisy and is_dense):
            return data
        fine = self._fine(self._span)
        if always and not is_noisy and self.is_own:
            return _as_dataset(fine, data, 1)
        series = fine.values.get(self._output, next(iter(fine.values.values())))
        found = find_settled_rhythm(fine.times, series)
        waves = [found.wave, found.damped, found.brief, found.ringing]
        period = min([*self._day_lengths, *(each.period for each in waves if each)], default=np.inf)
        if is_smooth and _ENOUGH_SAMPLES * self._spacing <= period < np.inf:
            return data
        if not self.is_own:
            return data if _LEAST_SAMPLES * self._spacing <= period else None
        stride = max(1, int(min(period / _FINE_SAMPLES, self._spacing) / spacing_of(fine.times)))
        return _as_dataset(fine, data, stride if _is_smooth(series[::stride]) else 1)

    def _unevenness(self, period: float) -> str:
        """How conditions differ between its cycles, if they do. `period` is NaN if unknown."""
        if not (day := self._regime.period):
            return "irregularly" if self._regime.held is None else ""
        is_slow = day > LEAST_CYCLES * np.fmin(period, self._free_period or np.nan)
        return f"in a slow cycle of {day:g}" if is_slow else ""

    @cached_property
    def _free_period(self) -> float | None:
        """As the model declares it, or as its ODEs have it."""
        run, forms = self._run, compiled(self._run.model)
        declared = run.model.defaults.period
        if declared or forms.time_dependence or forms.growth or forms.is_slow_to_list:
            return declared
        clock = Clock(run.model, replace(run.settings, method="ode"), self._output)
        with suppress(KaimodelsError):
            return (
                alone(settled(clock, None)).period if self._output in run.model.components else None
            )
        return None

    @cached_property
    def _again(self) -> Solution:
        return self._solve(np.unique(self._span), self._run.until)

    def _fine(self, span: Floats) -> Solution:
        first, last = span[[0, -1]]
        if self._run.settings.is_stochastic:
            count = max(_STOCHASTIC_POINTS, len(span))
        else:
            wanted = _SAMPLES_PER_STEP * self._again.events[0]
            count = int(np.clip(wanted, _FEWEST_POINTS, _MOST_POINTS))
        return self._solve(np.linspace(first, last, count), last)

    def _solve(self, times: Floats, until: float) -> Solution:
        # The run itself has warned of all that this one could.
        return with_cautions(solve, replace(self._run, until=until, times=times))[0]


def _is_smooth(values: Floats) -> bool:
    """Or else a spike may be higher than its samples. Of a sinusoid, 24 to a cycle pass."""
    return bool(np.abs(np.diff(values)).max(initial=0) <= np.ptp(values) / 5)


def _as_dataset(fine: Solution, like: xr.Dataset, stride: int) -> xr.Dataset:
    series = {n: ("time", each[::stride]) for n, each in fine.values.items() if n in like}
    return xr.Dataset(series, {"time": fine.times[::stride]}, like.attrs)
