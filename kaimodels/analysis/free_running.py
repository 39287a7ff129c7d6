"""Running a model until its rhythm has settled, whatever its time scale is."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from kaimodels.analysis import conventions, timeseries
from kaimodels.analysis.oscillation import attractors
from kaimodels.analysis.oscillation.cosinor import acrophase
from kaimodels.analysis.oscillation.detection import Detection, find_rhythm
from kaimodels.analysis.oscillation.limit_cycle import precise
from kaimodels.analysis.oscillation.measures import Measures, measured, of_samples, running_totals
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, KaimodelsError, SimulationError, UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.model.components import REVERSE
from kaimodels.model.units import molecules_per_amount
from kaimodels.simulation.runs import Run, check_size
from kaimodels.simulation.settings import DEFAULT_RTOL, Settings
from kaimodels.simulation.solve import Solution, solve, solved
from kaimodels.simulation.state import State
from kaimodels.simulation.together import alone
from kaimodels.simulation.tracking import TrackingOptions
from simulators.arrays import Floats, floats
from simulators.printing import vectorised

USUAL_CYCLES = 50
_SEARCH_SAMPLES = 4096
_SEARCH_EVENTS_PER_MOLECULE = 10_000
# What grew so much in one run may grow by its fourth power in the next, which no memory holds.
_UNAFFORDABLE_GROWTH = 1e3
# A counter keeps pace with the events, which would never reach their limit per molecule.
_MOST_EVENTS_IF_GROWING = 10_000_000
_LEAST_CYCLES_RUN = 5
# Ten times the precision of a limit cycle
_SETTLED = 1e-5


@dataclass(frozen=True)
class Clock:
    """A model, how it is run, and where its rhythm is read."""

    model: Model
    settings: Settings
    output: str

    @property
    def samples_per_cycle(self) -> int:
        """Enough to time the turning points."""
        return 240 if self.settings.is_stochastic else 2400

    def run(self, until: float, period: float, start: State | None = None) -> Run:
        return Run(self.model, self.settings, until, period / self.samples_per_cycle, start=start)

    def precise(self) -> "Clock":
        """For a run on which a verdict rests, which no looser tolerance than usual may decide."""
        return replace(self, settings=precise(self.settings, DEFAULT_RTOL))

    def branch(self, *stream: int) -> "Clock":
        return replace(self, settings=self.settings.branch(*stream))


def are_noisy(clocks: Iterable[Clock | KaimodelsError]) -> list[bool]:
    """Of the points of a grid. One that cannot be run is not."""
    return [isinstance(each, Clock) and each.settings.is_stochastic for each in clocks]


@dataclass(frozen=True)
class FreeRun:
    measures: Measures
    final: State | None
    attractor: str = ""
    """Its kind, if ODEs have no rhythm."""

    @property
    def period(self) -> float | None:
        return float(self.measures["period"]) if self.measures["oscillates"] else None


UNKNOWN = FreeRun(measured(too_short=True), None)
"""Also of a run that failed, which must not be read as one that found no rhythm."""


async def free_run(
    clock: Clock,
    cycles: int,
    threshold: float | None = conventions.FULL_SEQUESTRATION,
    start: State | None = None,
) -> FreeRun:
    """Measure the limit cycle of ODEs, or `cycles` stochastic cycles after the transient.

    If those are too few to tell, the usual number is run. With no threshold, flux is left out too.
    """
    if not clock.settings.is_stochastic:
        return await settled(clock, threshold, start)
    if not (scale := clock.model.defaults.period):
        rough = _first_rhythm(clock)
        if not (scale := rough.period):
            return rough
    result = sampled(clock, scale, cycles, threshold, start)
    if result.measures["too_short"] and cycles < USUAL_CYCLES:
        cycles = USUAL_CYCLES
        result = sampled(clock, scale, cycles, threshold, start)
    # The transient, the length and the sampling of the run all go by the scale.
    if result.period and not 0.7 < result.period / scale < 1.25:
        return sampled(clock, result.period, cycles, threshold, start)
    return result


def check_cycles(clock: Clock, cycles: int) -> None:
    """Refuse more cycles than a run can hold, whatever their length."""
    if clock.settings.is_stochastic:
        try:
            check_size(clock.run(conventions.TRANSIENT_CYCLES + cycles + 3, 1))
        except InputError:
            raise InputError(f"A run cannot hold the samples of {cycles:,} cycles.") from None


async def settled(
    clock: Clock, threshold: float | None, start: State | None = None, span: float | None = None
) -> FreeRun:
    """Follow the ODEs to their limit cycle, if they have one, and measure it.

    `span` is the time to watch first, for a caller that knows about how long settling takes.
    """
    settings, steps, last_gain = precise(clock.settings), 0, math.inf
    while True:
        found = await attractors.find_attractor(
            clock.model, settings, clock.output, start, span, steps
        )
        assert found.state
        if found.period is None:
            is_open = found.kind == attractors.UNDECIDED
            return FreeRun(measured(too_short=is_open), found.state, found.kind)
        period, samples = found.period, max(2400, int(found.steps_per_cycle))
        run = Run(clock.model, settings, found.state.time + 2 * period, period / samples)
        run = replace(run if threshold is None else _counting_flux(run), start=found.state)
        solution = await solved(run)
        first, second = np.split(solution.values[clock.output][: 2 * samples], 2)
        gain, error = abs(second.mean() - first.mean()), 1e3 * settings.rtol * np.abs(first).max()
        repeats = np.abs(second - first).mean() < first.std() / 10
        if np.ptp(first) > error and repeats and gain < _SETTLED * np.ptp(first) + error / 100:
            break
        # The state goes round, but the output may be a counter, or a total that only rounding
        # moves. One that gains less and less is a slow reporter, which has yet to settle.
        if np.ptp(first) <= error or not gain < (1 - _SETTLED) * last_gain:
            return FreeRun(measured(), found.state)
        if found.steps > attractors.MOST_STEPS:
            return FreeRun(measured(too_short=True), found.state)
        start, steps, last_gain = found.state, found.steps, gain
        span = max(found.state.time, 16 * period)
    peak_time, peak = await _turning_point(run, solution, clock.output, 1, samples)
    trough_time, depth = await _turning_point(run, solution, clock.output, -1, samples)
    rise = (peak_time - trough_time) % period
    values = {"period": period, "amplitude": peak + depth}
    values |= {"t_phosphorylation": rise, "t_dephosphorylation": period - rise}
    for name, total in _totals(run, solution, threshold).items():
        values[name] = (total[-1] - total[0]) / 2
    return FreeRun(measured(values), found.state)


async def run_past_trough(
    clock: Clock, period: float, start: State | None, span: float = 0.0
) -> tuple[float, Solution]:
    """The time of a trough, from which phases count, and a run that goes on for `span` after it.

    `start` is on the cycle. Without one ODEs are first followed to theirs, and a stochastic model
    runs through its transient. The seed fixes the path, so any run from `start` has this trough.
    """
    is_noisy = clock.settings.is_stochastic
    start = start or (None if is_noisy else (await settled(clock, None)).final)
    middle = start.time + 1.5 * period if start else conventions.TRANSIENT_CYCLES * period
    solution = await solved(clock.run(middle + max(1.5 * period, period + span), period, start))
    near = np.abs(solution.times - middle) <= 1.5 * period * (1 + 1e-9)
    times, values = solution.times[near], solution.values[clock.output][near]
    expected = middle + period * timeseries.wrapped(acrophase(times - middle, values, period) + 0.5)
    trough = timeseries.lowest_near(times, values, period, float(expected), is_noisy=is_noisy)
    return trough, solution


async def _turning_point(
    run: Run, solution: Solution, output: str, sign: int, samples: int
) -> tuple[float, float]:
    """The time and height of the highest peak of `sign` × `output`, in a cycle of `samples`."""
    times, values = solution.times, sign * solution.values[output]
    place = 2 + int(values[2 : samples + 2].argmax())
    # A parabola cannot follow a spike that is as narrow as the samples, so look closer.
    if np.abs(np.diff(values[place - 2 : place + 3], 3)).max() > 1e-5 * np.ptp(values):
        before = (await solved(replace(run, until=times[place - 1], dt=times[-1] - times[0]))).final
        closer = replace(run, start=before, until=times[place + 1], dt=run.dt / samples)
        close = await solved(closer)
        heights = sign * close.values[output]
        return float(close.times[heights.argmax()]), float(heights.max())
    time, height = timeseries.refine_peaks(times, values, np.array([place]))
    return float(time[0]), float(height[0])


def search_period(clock: Clock) -> float | None:
    """The time scale of a stochastic model that declares none."""
    return _first_rhythm(clock).period


def _first_rhythm(clock: Clock) -> FreeRun:
    """That of the model's ODEs; or else the first that stochastic runs of growing length show."""
    longest = attractors.LONGEST
    # With no network, the stochastic runs must find the period themselves.
    with suppress(UnsupportedError):
        compiled(clock.model).expanded()
        odes = alone(settled(replace(clock, settings=replace(clock.settings, method="ode")), None))
        if odes.period or odes.attractor == attractors.DIVERGENT:
            return FreeRun(odes.measures, None)
        if odes.attractor == attractors.STEADY and odes.final:
            longest = odes.final.time  # Thousands of times what they took to come to rest
    state, span, index = None, 1e-9, 0
    while span < longest:
        until = span + (state.time if state else 0)
        run = Run(clock.model, clock.settings.branch(index), until, span / _SEARCH_SAMPLES)
        solution = solve(replace(run, start=state))
        has_values = np.isfinite(solution.values[clock.output]).any()
        if has_values and (wave := _rhythm_in(solution, clock).wave):
            return FreeRun(measured({"period": wave.period}), None)
        amount = sum(solution.final.amounts.values())
        growth = 2 if solution.events[0] > _MOST_EVENTS_IF_GROWING else _UNAFFORDABLE_GROWTH
        if state and 0 < growth * sum(state.amounts.values()) < amount:
            return UNKNOWN
        molecules = amount * molecules_per_amount(clock.settings.volume)
        if solution.events[0] > _SEARCH_EVENTS_PER_MOLECULE * max(molecules, 100):
            break
        state, span, index = solution.final, 4 * span, index + 1
    return FreeRun(measured(), None)


def sampled(
    clock: Clock, scale: float, cycles: int, threshold: float | None, start: State | None = None
) -> FreeRun:
    """One stochastic run: the transient and then `cycles`, each of the length `scale`."""
    begin = conventions.TRANSIENT_CYCLES * scale + (start.time if start else 0)
    # The ends of the trace cost about three cycles.
    run = clock.run(begin + (max(cycles, _LEAST_CYCLES_RUN) + 3) * scale, scale, start)
    run = run if threshold is None else _counting_flux(run)
    solution = solve(run)
    detection = _rhythm_in(solution, clock, begin)
    return FreeRun(
        of_samples(detection, solution.times, _totals(run, solution, threshold)), solution.final
    )


def _rhythm_in(solution: Solution, clock: Clock, since: float = 0.0) -> Detection:
    """A ratio has no value while there are no molecules to share."""
    values = solution.values[clock.output]
    kept = (solution.times >= since) & np.isfinite(values)
    if not kept.any():
        raise SimulationError(f"In {clock.model.label}, {clock.output} is not a finite number.")
    return find_rhythm(solution.times[kept], values[kept])


def _totals(run: Run, solution: Solution, threshold: float | None) -> dict[str, Floats]:
    level = threshold or conventions.FULL_SEQUESTRATION
    return running_totals(solution.times, solution.values, _carried(run, solution), level)


@lru_cache(maxsize=32)
def _signed_directions(model: Model) -> dict[str, int]:
    """The directions that carry the flux forward (+1) and back (−1)."""
    signs: dict[str, int] = {}
    for sign, names in ((1, model.flux.forward), (-1, model.flux.backward)) if model.flux else ():
        for name in names:
            signs |= {name: sign, name + REVERSE: -sign}
    return {name: sign for name, sign in signs.items() if name in model.directions}


def _counting_flux(run: Run) -> Run:
    flux = run.model.structure.flux
    if flux and flux.mark and run.settings.method == "agents" and run.model.tracking:
        return replace(run, tracking=TrackingOptions(marks_only=True))
    return replace(run, counted=tuple(_signed_directions(run.model.structure)))


def _carried(run: Run, solution: Solution) -> Floats | None:
    flux = (model := run.model.structure).flux
    if flux and solution.tracks:
        mark = [each.label for each in model.marks].index(str(flux.mark))
        passages = solution.tracks.passage_times[solution.tracks.passage_marks == mark]
        net = np.searchsorted(passages, solution.times) / molecules_per_amount(run.settings.volume)
    elif flux and run.counted:
        net = np.sum(
            [n * solution.firings[name] for name, n in _signed_directions(model).items()], axis=0
        )
    else:
        return None
    observables = [solution.values[name] for name in model.observables]
    values = {"p": run.model.value_array, "o": observables, "t": solution.times}
    return floats(net / np.mean(_carriers(model)(**values)[0]))


@lru_cache(maxsize=32)
def _carriers(model: Model) -> Callable[..., list[Floats]]:
    """The amount per which the flux counts."""
    assert model.flux
    formula = compiled(model).numbering.numbered(model.expand(model.flux.per), model.flux)
    return vectorised([formula])
