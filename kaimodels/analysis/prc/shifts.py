"""How far a perturbed run is ahead of its control: soon after the stimulus, and for good."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import signal

from kaimodels.analysis import timeseries
from kaimodels.analysis.free_running import Clock
from kaimodels.analysis.oscillation.attractors import find_attractor
from kaimodels.analysis.oscillation.cosinor import acrophase
from kaimodels.analysis.oscillation.limit_cycle import RETURN
from kaimodels.analysis.prc.stimuli import Stimulus
from kaimodels.analysis.prc.troughs import Trough
from kaimodels.errors import SimulationError
from kaimodels.simulation.runs import Run
from kaimodels.simulation.solve import Solution, solved
from kaimodels.simulation.state import State
from simulators.arrays import Floats

# An onset this share of a period before a trough counts as at that trough.
AT_TROUGH = 1e-3

# Back on the cycle is within this share of each species' range. That leaves a few ten-thousandths
# of a period of the shift to come, unless the period depends steeply on the amplitude.
_BACK = 1e-4
# Cycles between two looks. What takes longer may never come back, and is for the finder.
_WAITS = (1, 2, 2, 3, 4, 8, 12)
_LOOKS_PER_CYCLE = 8

Series: TypeAlias = tuple[Floats, Floats]
"""Times since a trough, and the output."""
Shifts: TypeAlias = tuple[float, float]
"""The advance soon after a stimulus and the lasting one, in periods."""


@dataclass(frozen=True)
class Control:
    """The undisturbed run from a trough, against which stimuli are measured."""

    trough: Trough
    series: Series
    cycle: "ReferenceCycle | None"
    """Of ODEs."""

    @classmethod
    async def of(cls, trough: Trough, span: float) -> "Control":
        series, clock = _series_of(await trough.continued(span), trough), trough.clock
        if clock.settings.is_stochastic:
            return cls(trough, series, None)
        times = np.linspace(0, trough.period, clock.samples_per_cycle + 1)
        path = (await _watch(clock, trough.state, times)).species
        return cls(trough, series, ReferenceCycle(trough, path))

    @property
    def clock(self) -> Clock:
        return self.trough.clock

    async def shifts(self, stimulus: Stimulus, before: Trough) -> Shifts:
        """`before` is the trough from which the onset counts.

        A stimulus that may last is measured against the cycle that it leads to. So the clock is put
        on the control's time, at the same share of its period after the trough as it had reached.
        """
        trough = self.trough
        if stimulus.may_last:
            onset = stimulus.onset * trough.period / before.period
            start = await before.state_at(stimulus.onset, trough.state.time + onset)
            stimulus, clock = replace(stimulus, onset=onset), before.clock_after(stimulus)
            run = trough.run(trough.span_needed(stimulus), stimulus)
            solution = await solved(replace(run, settings=clock.settings.branch(1, 1), start=start))
        else:
            solution = await trough.continued(trough.span_needed(stimulus), stimulus)
        read = _trough_advance if self.cycle else _fitted_advance
        advance = read(self.series, _series_of(solution, trough), stimulus, trough.period)
        final = solution.final
        del solution  # Many tasks wait at once.
        # A run that fails long after the stimulus has not come back, and its early shift stands.
        with suppress(SimulationError):
            return advance, await self.cycle.lasting_advance(final) if self.cycle else math.nan
        return advance, math.nan


def _series_of(solution: Solution, trough: Trough) -> Series:
    return solution.times[:-1] - trough.state.time, solution.values[trough.clock.output][:-1].copy()


async def _watch(clock: Clock, start: State, since: Floats) -> Solution:
    clock, times = clock.precise(), start.time + since
    run = Run(clock.model, clock.settings, times[-1], start=start, times=times)
    return await solved(replace(run, species=(clock.output,), outputs=False))


def _fitted_advance(control: Series, perturbed: Series, stimulus: Stimulus, period: float) -> float:
    """From cosinor fits to three cycles, starting one cycle after the stimulus. In periods."""
    begin = stimulus.end + period
    phases = []
    for times, values in (control, perturbed):
        window = (times >= begin) & (times < begin + 3 * period)
        phases.append(acrophase(times[window], values[window], period))
    return float(timeseries.wrapped(phases[0] - phases[1]))


def _trough_advance(control: Series, perturbed: Series, stimulus: Stimulus, period: float) -> float:
    """The control's second trough after the onset, minus the nearest perturbed one. In periods."""
    depth = 0.01 * np.ptp(control[1])
    troughs = []
    for times, values in (control, perturbed):
        apart = period / 2 / (times[1] - times[0])
        places = signal.find_peaks(-values, prominence=depth, distance=apart)[0]
        troughs.append(timeseries.refine_peaks(times, -values, places)[0])
    later = troughs[0][troughs[0] > stimulus.onset + AT_TROUGH * period][1:]
    # After a long pulse, the second trough would still lie within its direct effect.
    reference = later[later > stimulus.end + period / 2][0]
    gaps = reference - troughs[1][np.abs(reference - troughs[1]) < 0.75 * period]
    return float(gaps[np.abs(gaps).argmin()] / period) if len(gaps) else float("nan")


class ReferenceCycle:
    """The limit cycle of ODEs from a trough, on which the state of a run shows its phase."""

    def __init__(self, trough: Trough, path: Floats) -> None:
        self._trough = trough
        ranges, sizes = np.ptp(path, axis=1), np.abs(path).max(axis=1)
        self._centre = path.mean(axis=1, keepdims=True)
        tolerance = _BACK * ranges + RETURN * sizes + 1e-20 * sizes.max(initial=1e-280)
        self._tolerance = tolerance[:, None]
        # A counter never comes back.
        self._closes = np.abs(path[:, -1] - path[:, 0]) < tolerance
        self._moves = self._closes & (ranges > RETURN * sizes)
        self._points = (path[:, :-1] - self._centre) / self._tolerance

    async def lasting_advance(self, state: State) -> float:
        """In periods, of a run that has reached `state`. NaN if it never returns to the cycle."""
        clock, period = self._trough.clock, self._trough.period
        last_cycle = np.linspace(-1, 0, _LOOKS_PER_CYCLE + 1)
        for cycles in _WAITS:
            solution = await _watch(clock, state, (cycles + last_cycle) * period)
            if not math.isnan(advance := self._advance(solution, self._closes)):
                return advance
            state = solution.final
        found = await find_attractor(clock.model, clock.settings, clock.output, state, 16 * period)
        if not (found.period and found.state):
            return math.nan
        solution = await _watch(clock, found.state, (1 + last_cycle) * period)
        return self._advance(solution, self._moves)

    def _advance(self, solution: Solution, species: np.ndarray) -> float:
        """From the sample that lies nearest to the cycle; NaN if none is on it.

        Each is paired with the next, since a driven state can come twice in a period.
        """
        if not self._moves.any():
            return 0.0  # Only the time itself moves the output.
        cycle, count = self._points[species], self._points.shape[1]
        cycle = np.vstack([cycle, np.roll(cycle, -count // _LOOKS_PER_CYCLE, axis=1)])
        samples = ((solution.species - self._centre) / self._tolerance)[species]
        samples = np.vstack([samples[:, :-1], samples[:, 1:]])
        nearest = ((cycle**2).sum(axis=0) - 2 * samples.T @ cycle).argmin(axis=1)
        offsets = samples - cycle[:, nearest]
        tangents = (cycle[:, (nearest + 1) % count] - cycle[:, nearest - 1]) / 2
        along = ((offsets * tangents).sum(axis=0) / ((tangents**2).sum(axis=0) + 1e-30)).clip(-1, 1)
        distances = np.abs(offsets - along * tangents).max(axis=0)
        best = distances.argmin()
        elapsed = (solution.times[best] - self._trough.state.time) / self._trough.period
        advance = timeseries.wrapped((nearest[best] + along[best]) / count - elapsed)
        return float(advance) if distances[best] < 1 else math.nan
