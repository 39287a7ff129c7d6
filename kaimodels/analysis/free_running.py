"""Running a model until its rhythm has settled, whatever its time scale is."""

from dataclasses import dataclass, replace

import numpy as np

from kaimodels.analysis import conventions
from kaimodels.analysis.rhythm import measures
from kaimodels.analysis.waves import Cycles, rough_period, sustained_cycles
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.model.components import REVERSE
from kaimodels.model.units import molecules_per_amount
from kaimodels.simulation.runs import Run, Trace, execute
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.state import State
from kaimodels.simulation.tracking import Follow
from simulators.native.memory import Floats, floats
from simulators.printing import vectorised

_SEARCH_SPANS = 1e-9 * 4.0 ** np.arange(36)
_SEARCH_SAMPLES = 4096
_SEARCH_STEPS = 300_000
_SEARCH_EVENTS_PER_MOLECULE = 10_000
_LEAST_CYCLES_RUN = 5


@dataclass(frozen=True)
class Clock:
    """A model, how it is run, and where its rhythm is read."""

    model: Model
    settings: Settings
    output: str

    def run(self, until: float, period: float, start: State | None = None) -> Run:
        """A run that samples finely enough to time the turning points of such a period."""
        samples = 240 if self.settings.is_stochastic else 2400
        return Run(self.model, self.settings, until, period / samples, start=start)

    def branch(self, *stream: int) -> "Clock":
        return replace(self, settings=self.settings.branch(*stream))


@dataclass(frozen=True)
class FreeRun:
    measures: dict[str, float | bool]
    final: State | None

    @property
    def period(self) -> float | None:
        return float(self.measures["period"]) if self.measures["oscillates"] else None


def free_run(
    clock: Clock, cycles: int, threshold: float | None = conventions.FULL_SEQUESTRATION
) -> FreeRun:
    """Measure `cycles` cycles after the transient. With no threshold, flux is left out too."""
    hint = clock.model.defaults.period
    scale = hint or search_period(clock)
    if scale is None:
        return FreeRun(measures(None, floats([]), {}, None, 0, is_noisy=False), None)
    result = _measure(clock, scale, cycles, threshold)
    better = result.period
    if better is None and hint and not clock.settings.is_stochastic:
        better = search_period(clock)
    if better and not 0.7 < better / scale < 1.25:
        return _measure(clock, better, cycles, threshold)
    return result


def search_period(clock: Clock) -> float | None:
    """Watch ever longer spans until one shows a period, or the system has clearly settled."""
    is_stochastic = clock.settings.is_stochastic
    if is_stochastic:
        try:
            compiled(clock.model).expanded()
            smooth = replace(clock, settings=replace(clock.settings, method="ode"))
            if period := search_period(smooth):
                return period
        except UnsupportedError:
            pass  # No network: the stochastic runs below must find the period themselves.
    state, has_moved, swing, observables = None, False, 0.0, clock.model.observables
    for index, span in enumerate(_SEARCH_SPANS):
        until = span + (state.time if state else 0)
        run = Run(clock.model, clock.settings.branch(index), until, span / _SEARCH_SAMPLES)
        trace = execute(replace(run, start=state))
        values = trace.values[clock.output]
        swing = max(swing, np.ptp(values))
        # Ripples far below the trace's earlier swing are the solver's.
        period = rough_period(trace.times, values) if np.ptp(values) > 1e-4 * swing else None
        # Those in a formula, but in no observable, are rounding errors.
        if period and any(rough_period(trace.times, trace.values[name]) for name in observables):
            return period
        change = _change(state, trace.final) if state else 0.0
        molecules = sum(trace.final.amounts.values()) * molecules_per_amount(clock.settings.volume)
        budget = (
            _SEARCH_EVENTS_PER_MOLECULE * max(molecules, 100) if is_stochastic else _SEARCH_STEPS
        )
        if trace.events > budget or change > 1e3 or (has_moved and change < 1e-8):
            break
        state, has_moved = trace.final, has_moved or change > 1e-3
    return None


def _change(before: State, after: State) -> float:
    """The largest change of an amount, relative to the largest amount before."""
    keys = before.amounts.keys() | after.amounts.keys()
    moved = max((abs(after.amounts.get(k, 0) - before.amounts.get(k, 0)) for k in keys), default=0)
    largest = max(before.amounts.values(), default=0)
    return moved / largest if largest else 0.0


def _measure(clock: Clock, scale: float, cycles: int, threshold: float | None) -> FreeRun:
    begin = conventions.TRANSIENT_CYCLES * scale
    # The ends of the trace cost about three cycles.
    run = clock.run(begin + (max(cycles, _LEAST_CYCLES_RUN) + 3) * scale, scale)
    if threshold is not None:
        run = _counting_flux(run)
    trace = execute(run)
    late = trace.times >= begin
    series = {name: values[late] for name, values in trace.values.items()}
    is_noisy = clock.settings.is_stochastic
    found = sustained_cycles(trace.times[late], series[clock.output], is_noisy=is_noisy)
    if found and _is_ripple(found, trace.values[clock.output]):
        found = None
    carried = _carried(run, trace)
    result = measures(
        found,
        trace.times[late],
        series,
        None if carried is None else carried[late],
        threshold or conventions.FULL_SEQUESTRATION,
        is_noisy=is_noisy,
    )
    return FreeRun(result, trace.final)


def _is_ripple(cycles: Cycles, whole_trace: Floats) -> bool:
    return bool(cycles.amplitudes.mean() < 1e-5 * np.ptp(whole_trace))


def _signed_directions(model: Model) -> dict[str, int]:
    """The directions that carry the flux forward (+1) and back (−1)."""
    signs: dict[str, int] = {}
    for sign, names in ((1, model.flux.forward), (-1, model.flux.backward)) if model.flux else ():
        for name in names:
            signs |= {name: sign, name + REVERSE: -sign}
    return {name: sign for name, sign in signs.items() if name in model.directions}


def _counting_flux(run: Run) -> Run:
    flux = run.model.flux
    if flux and flux.mark and run.settings.method == "agents" and run.model.tracking:
        return replace(run, follow=Follow(marks_only=True))
    return replace(run, counted=tuple(_signed_directions(run.model)))


def _carried(run: Run, trace: Trace) -> Floats | None:
    model, flux = run.model, run.model.flux
    if flux and trace.tracks:
        mark = [each.label for each in model.marks].index(str(flux.mark))
        passages = trace.tracks.passage_times[trace.tracks.passage_marks == mark]
        net = np.searchsorted(passages, trace.times) / molecules_per_amount(run.settings.volume)
    elif flux and run.counted:
        net = np.sum(
            [n * trace.firings[name] for name, n in _signed_directions(model).items()], axis=0
        )
    else:
        return None
    formula = compiled(model).numbering.numbered(model.expand(flux.per), flux)
    observables = [trace.values[name] for name in model.observables]
    values = {"p": model.value_array, "o": observables, "t": trace.times}
    return floats(net / np.mean(vectorised([formula])(**values)[0]))
