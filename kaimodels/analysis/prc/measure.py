"""`prc`: how far a pulse shifts the clock, by when in the cycle it comes."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import signal

from kaimodels.analysis import conventions, waves
from kaimodels.analysis.free_running import Clock, FreeRun, free_run
from kaimodels.analysis.options import RunOptions
from kaimodels.errors import InputError, positive, whole
from kaimodels.loading.model import Model
from kaimodels.model.plain import labels
from kaimodels.simulation.protocol import Pulse, check_acts_on_run
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.runs import Trace, execute
from kaimodels.simulation.state import State
from kaimodels.simulation.workers import Workers
from simulators.native.memory import Floats

DEFAULT_RUNS = 10
# Shifts are small against the noise of a model's usual volume.
_VOLUME_FACTOR = 3
_SETTLING_CYCLES = 8
# An onset this share of a period before a trough counts as at that trough.
_AT_TROUGH = 1e-3


@dataclass(frozen=True)
class Trough:
    """A clock on its limit cycle, stopped at a trough. Runs from here agree until a pulse."""

    clock: Clock
    period: float
    state: State

    def continued(self, span: float, pulse: Pulse | None = None) -> Trace:
        """`pulse.start` counts from the trough."""
        run = self.clock.run(self.state.time + span, self.period, self.state)
        timed = (replace(pulse, start=self.state.time + pulse.start),) if pulse else ()
        return execute(replace(run, protocol=timed))

    def span_needed(self, pulse: Pulse) -> float:
        cycles = 4 if self.clock.settings.is_stochastic else 3.6
        return pulse.start + pulse.duration + cycles * self.period


def prc(
    models: conventions.Models,
    to: Mapping[str, float] | None = None,
    *,
    duration: float | None = None,
    onsets: Iterable[float] | None = None,
    runs: int = DEFAULT_RUNS,
    output: str | None = None,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Phase response curves, over `model` and `onset`. An advance is positive.

    Args:
        to: the parameter and its value during the pulse; by default ``{"atp_fraction": 0.4}``.
        duration: by default 6, or a quarter of the period if that is far from 24.
        onsets: times after a trough; by default 24 to the period, or 12 for stochastic models.
        runs: of a stochastic model, over which `phase_advance_sd` and `_se` are taken.
        volume: by default three times the model's own.
    """
    loaded = conventions.load_all(models)
    options = RunOptions(output, method, volume, seed, jobs, executor, progress)
    pulse = checked_pulse(loaded, to, duration)
    asked = None if onsets is None else sorted(conventions.distinct_values("onsets", onsets))
    if asked and asked[0] < 0:
        raise InputError(f"Onsets count from a trough, so cannot be negative: {asked[0]:g}.")
    whole("runs", runs)
    clocks = [pulse_clock(model, options) for model in loaded]
    free = _settle(clocks, options.workers)
    troughs = _troughs(clocks, free, runs, options.workers)
    pulses = [
        _pulses(each[0], pulse, asked, keep_duration=duration is not None) if each else []
        for each in troughs
    ]
    tasks = [
        (trough, given, own[-1])
        for each, own in zip(troughs, pulses, strict=True)
        for trough in each
        for given in (None, *own)
    ]
    traces = iter(options.workers.map(_follow, tasks, "Phase response"))
    curves = [_curve(each, own, traces) for each, own in zip(troughs, pulses, strict=True)]
    result = xr.concat(curves, "model", join="outer").assign_coords(model=labels(loaded))
    result["too_short"] = "model", [each.measures["too_short"] for each in free]
    result = result.reindex(onset=asked) if asked else result
    arguments: dict[str, object] = {
        "models": loaded,
        "to": {pulse.parameter: pulse.value},
        "duration": duration,
    }
    arguments |= {"onsets": asked, "runs": runs, **options.recorded}
    about = {"parameter": pulse.parameter, "level": pulse.value}
    return result.assign_attrs(provenance("prc", loaded, arguments) | about)


def checked_pulse(
    models: list[Model], to: Mapping[str, float] | None, duration: float | None
) -> Pulse:
    if to is None:
        conventions.require_input(models, "which parameter the pulse changes (--to NAME=VALUE)")
        to = {conventions.INPUT: conventions.PULSE_LEVEL}
    name = conventions.only_item("to pulse", to)
    for model in models:
        model.checked_value(name, to[name])
        check_acts_on_run(model, name)
    length = conventions.PULSE_DURATION if duration is None else positive("duration", duration)
    return Pulse(name, to[name], 0.0, length)


def pulse_clock(model: Model, options: RunOptions) -> Clock:
    if options.volume is None and model.defaults.volume:
        options = replace(options, volume=_VOLUME_FACTOR * model.defaults.volume)
    return options.clock(model)


def troughs_of(clocks: list[Clock], runs: int, workers: Workers) -> list[list[Trough]]:
    """For each clock: none if it has no rhythm, one if it is deterministic, or else `runs`."""
    return _troughs(clocks, _settle(clocks, workers), runs, workers)


def _settle(clocks: list[Clock], workers: Workers) -> list[FreeRun]:
    settle = partial(free_run, cycles=_SETTLING_CYCLES, threshold=None)
    return workers.map(settle, clocks, "Settling")


def _troughs(
    clocks: list[Clock], settled: list[FreeRun], runs: int, workers: Workers
) -> list[list[Trough]]:
    starts = []
    for clock, free in zip(clocks, settled, strict=True):
        copies = range(runs if clock.settings.is_stochastic else 1)
        period, state = free.period, free.final
        starts.append(
            [Trough(clock.branch(i), period, state) for i in copies] if period and state else []
        )
    found = iter(workers.map(_next_trough, [each for own in starts for each in own], "Troughs"))
    return [[next(found) for _ in own] for own in starts]


def _next_trough(start: Trough) -> Trough:
    trace = start.continued(3 * start.period)
    values = trace.values[start.clock.output]
    is_noisy = start.clock.settings.is_stochastic
    time = waves.trough_near(trace.times, values, start.period, is_noisy=is_noisy)
    # The same seed retraces the same path, this time as far as the trough.
    state = start.continued(time - start.state.time).final
    return Trough(start.clock.branch(0), start.period, state)


def _pulses(
    trough: Trough, pulse: Pulse, onsets: list[float] | None, *, keep_duration: bool
) -> list[Pulse]:
    period = trough.period
    if not (keep_duration or period / 20 < pulse.duration < period / 2):
        pulse = replace(pulse, duration=float(f"{period / 4:.2g}"))
    if onsets is None:
        step = waves.round_step(period / (12 if trough.clock.settings.is_stochastic else 24))
        onsets = [float(f"{each:.12g}") for each in np.arange(0, (1 - _AT_TROUGH) * period, step)]
    return [replace(pulse, start=onset) for onset in onsets]


def _follow(task: tuple[Trough, Pulse | None, Pulse]) -> tuple[Floats, Floats]:
    """The output from the trough on. The control runs as long as the latest pulse needs."""
    trough, pulse, latest = task
    trace = trough.continued(trough.span_needed(pulse or latest), pulse)
    return trace.times[:-1] - trough.state.time, trace.values[trough.clock.output][:-1]


def _curve(
    troughs: list[Trough], pulses: list[Pulse], traces: Iterable[tuple[Floats, Floats]]
) -> xr.Dataset:
    pending, period = iter(traces), troughs[0].period if troughs else np.nan
    turns = np.zeros((len(troughs), len(pulses)))
    for row, trough in zip(turns, troughs, strict=True):
        control = next(pending)
        advance = _fitted_advance if trough.clock.settings.is_stochastic else _trough_advance
        row[:] = [advance(control, next(pending), pulse, period) for pulse in pulses]
    centre = np.array([waves.circular_mean(column) for column in turns.T])
    shifts = period * (centre + waves.wrapped(turns - centre))
    spread = shifts.std(axis=0, ddof=1) if len(troughs) > 1 else np.full(len(pulses), np.nan)
    return xr.Dataset(
        {
            "phase_advance": ("onset", shifts.sum(axis=0) / max(1, len(troughs))),
            "phase_advance_sd": ("onset", spread),
            "phase_advance_se": ("onset", spread / np.sqrt(max(1, len(troughs)))),
            "oscillates": bool(troughs),
            "period": period,
            "duration": pulses[0].duration if pulses else np.nan,
        },
        {"onset": np.array([pulse.start for pulse in pulses], dtype=float)},
    )


def _fitted_advance(
    control: tuple[Floats, Floats], perturbed: tuple[Floats, Floats], pulse: Pulse, period: float
) -> float:
    """From sinusoids fitted to three cycles, starting one cycle after the pulse. In periods."""
    begin = pulse.start + pulse.duration + period
    phases = []
    for times, values in (control, perturbed):
        window = (times >= begin) & (times < begin + 3 * period)
        phases.append(waves.phase_of(times[window], values[window], period))
    return float(waves.wrapped(phases[0] - phases[1]))


def _trough_advance(
    control: tuple[Floats, Floats], perturbed: tuple[Floats, Floats], pulse: Pulse, period: float
) -> float:
    """The control's second trough after the onset, minus the nearest perturbed one. In periods."""
    depth = 0.01 * np.ptp(control[1])
    troughs = []
    for times, values in (control, perturbed):
        apart = period / 2 / (times[1] - times[0])
        places = signal.find_peaks(-values, prominence=depth, distance=apart)[0]
        troughs.append(waves.refine_peaks(times, -values, places)[0])
    later = troughs[0][troughs[0] > pulse.start + _AT_TROUGH * period][1:]
    # After a long pulse, the second trough would still lie within its direct effect.
    reference = later[later > pulse.start + pulse.duration + period / 2][0]
    gaps = reference - troughs[1][np.abs(reference - troughs[1]) < 0.75 * period]
    return float(gaps[np.abs(gaps).argmin()] / period) if len(gaps) else float("nan")
