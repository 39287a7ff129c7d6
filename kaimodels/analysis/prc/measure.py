"""`prc`: how far a pulse shifts the clock, by when in the cycle it comes."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions, sweeps, timeseries
from kaimodels.analysis.free_running import Clock, FreeRun
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.prc.shifts import AT_TROUGH, Series, fitted_advance, trough_advance
from kaimodels.analysis.prc.troughs import Trough, settle, troughs_after
from kaimodels.errors import InputError, KaimodelsError, positive, whole
from kaimodels.loading.model import Model
from kaimodels.model.plain import labels
from kaimodels.simulation.protocol import Pulse
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.runs import check_size
from kaimodels.simulation.segments import check_acts_on_run
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.simulation.workers import Workers

DEFAULT_RUNS = 10
# Shifts are small against the noise of a model's usual volume.
_VOLUME_FACTOR = 3
_USUAL_ONSETS = 24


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
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Phase response curves, over `model` and `onset`. An advance is positive.

    Where a run fails the advance is NaN, and `failure` holds the reason.

    Args:
        to: the parameter and its value during the pulse; by default ``{"atp_fraction": 0.4}``.
        duration: by default 6, or a quarter of the period if that is far from 24.
        onsets: times after a trough; by default 24 to the period, or 12 for stochastic models.
        runs: of a stochastic model, over which `phase_advance_sd` and `_se` are taken.
        volume: by default three times the model's own.
    """
    loaded = conventions.load_all(models)
    options = RunOptions(output, method, volume, seed, rtol, atol, jobs, executor, progress)
    pulse = checked_pulse(loaded, to, duration)
    asked = None if onsets is None else sorted(conventions.distinct_values("onsets", onsets))
    if asked and asked[0] < 0:
        raise InputError(f"Onsets count from a trough, so cannot be negative: {asked[0]:g}.")
    whole("runs", runs)
    clocks = [pulse_clock(model, options) for model in loaded]
    copies = sum(runs if each.settings.is_stochastic else 1 for each in clocks)
    sweeps.check_points(copies * (len(asked) if asked else _USUAL_ONSETS), "runs × onsets")
    workers = options.workers
    free = sweeps.sweep(workers, settle, clocks, "Settling")
    found = troughs_after(clocks, free, runs, workers)
    broken = [
        next(iter(sweeps.errors_in([one, *own])), None)
        for one, own in zip(free, found, strict=True)
    ]
    troughs = [
        [] if error else [each for each in own if isinstance(each, Trough)]
        for own, error in zip(found, broken, strict=True)
    ]
    pulses = [
        _pulses(each[0], pulse, asked, keep_duration=duration is not None) if each else []
        for each in troughs
    ]
    advances = _advances(troughs, pulses, workers)
    curves = [_curve(*each) for each in zip(troughs, pulses, advances, strict=True)]
    result = xr.concat(curves, "model", join="outer").assign_coords(model=labels(loaded))
    result["too_short"] = (
        "model",
        [
            bool(error) or (isinstance(each, FreeRun) and each.measures["too_short"])
            for each, error in zip(free, broken, strict=True)
        ],
    )
    result = result.reindex(onset=asked) if asked else result
    result = _with_failures(result, broken, pulses, advances)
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


def _pulses(
    trough: Trough, pulse: Pulse, onsets: list[float] | None, *, keep_duration: bool
) -> list[Pulse]:
    period = trough.period
    if not (keep_duration or period / 20 < pulse.duration < period / 2):
        pulse = replace(pulse, duration=float(f"{period / 4:.2g}"))
    if onsets is None:
        step = timeseries.round_step(
            period / (12 if trough.clock.settings.is_stochastic else _USUAL_ONSETS)
        )
        onsets = [float(f"{each:.12g}") for each in np.arange(0, (1 - AT_TROUGH) * period, step)]
    return [replace(pulse, start=onset) for onset in onsets]


def _advances(
    troughs: list[list[Trough]], pulses: list[list[Pulse]], workers: Workers
) -> list[list[list[float | KaimodelsError]]]:
    """In periods, by model, pulse and run. A control runs as long as the latest pulse needs."""
    plain = [
        (trough, trough.span_needed(own[-1]))
        for each, own in zip(troughs, pulses, strict=True)
        for trough in each
    ]
    for trough, span in plain:
        check_size(trough.run(span))
    controls = iter(sweeps.sweep(workers, _control, plain, "Controls"))
    pairs = [[(trough, next(controls)) for trough in each] for each in troughs]
    tasks = [
        (*pair, pulse)
        for each, own in zip(pairs, pulses, strict=True)
        for pulse in own
        for pair in each
    ]
    found = iter(sweeps.sweep(workers, _advance, tasks, "Phase response"))
    return [
        [[next(found) for _ in each] for _ in own] for each, own in zip(pairs, pulses, strict=True)
    ]


def _series(trough: Trough, span: float, pulse: Pulse | None = None) -> Series:
    trace = trough.continued(span, pulse)
    return trace.times[:-1] - trough.state.time, trace.values[trough.clock.output][:-1]


def _control(task: tuple[Trough, float]) -> Series:
    return _series(*task)


def _advance(task: tuple[Trough, Series | KaimodelsError, Pulse]) -> float:
    trough, control, pulse = task
    if isinstance(control, KaimodelsError):
        raise control
    advance = fitted_advance if trough.clock.settings.is_stochastic else trough_advance
    return advance(control, _series(trough, trough.span_needed(pulse), pulse), pulse, trough.period)


def _with_failures(
    result: xr.Dataset,
    broken: list[KaimodelsError | None],
    pulses: list[list[Pulse]],
    advances: list[list[list[float | KaimodelsError]]],
) -> xr.Dataset:
    """A model that failed before any pulse, and so is `broken`, has its reason at every onset."""
    by_onset = [
        {
            pulse.start: next(iter(sweeps.errors_in(runs)), None)
            for pulse, runs in zip(own, found, strict=True)
        }
        for own, found in zip(pulses, advances, strict=True)
    ]
    outcomes = [*filter(None, broken), *(each for own in by_onset for each in own.values())]
    if not sweeps.report_failures(outcomes):
        return result
    reasons = [
        [sweeps.reason_of(error or own.get(onset)) for onset in result["onset"].values]
        for error, own in zip(broken, by_onset, strict=True)
    ]
    return result.assign({sweeps.FAILURE: (("model", "onset"), np.array(reasons))})


def _curve(
    troughs: list[Trough], pulses: list[Pulse], advances: list[list[float | KaimodelsError]]
) -> xr.Dataset:
    """If one run fails, so does its onset: the mean of those that are left would be biased."""
    period = troughs[0].period if troughs else np.nan
    turns = np.zeros((len(troughs), len(pulses)))
    for column, runs in zip(turns.T, advances, strict=True):
        column[:] = [each if isinstance(each, float) else np.nan for each in runs]
    centre = np.array([timeseries.circular_mean(column) for column in turns.T])
    shifts = period * (centre + timeseries.wrapped(turns - centre))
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
