"""`prc`: how far a pulse shifts the clock, by when in the cycle it comes."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions, sweeps, timeseries
from kaimodels.analysis.free_running import Clock, FreeRun
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.prc.shifts import AT_TROUGH, Control, Shifts
from kaimodels.analysis.prc.tables import OFF_CYCLE, transient_note
from kaimodels.analysis.prc.troughs import Trough, find_troughs
from kaimodels.errors import InputError, KaimodelsError, positive, warn, whole
from kaimodels.loading.model import Model
from kaimodels.model.plain import labels
from kaimodels.simulation.protocol import Pulse
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.runs import check_size
from kaimodels.simulation.segments import check_acts_on_run
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.simulation.workers import Workers
from kaimodels.support.cautions import cautions_once
from kaimodels.support.checkpoints import resumable

DEFAULT_RUNS = 10
# Shifts are small against the noise of a model's usual volume.
_VOLUME_FACTOR = 3
_USUAL_ONSETS = 24


@cautions_once
@resumable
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

    `phase_advance` is read soon after the pulse, as in the paper. `lasting_advance` is the shift
    once ODEs are back on their cycle; it is NaN if they never are (`off_cycle`), or if stochastic.
    A warning points out a large difference. If a run fails, `failure` holds the reason.

    Args:
        to: the parameter and its value during the pulse; by default ``{"atp_fraction": 0.4}``.
        duration: by default 6, or a quarter of the period if that is far from 24.
        onsets: times after a trough; by default a round step apart, which gives about 24 to the
            period, or 12 for stochastic models.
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
    arguments: dict[str, object] = {
        "models": loaded,
        "to": {pulse.parameter: pulse.value},
        "duration": duration,
    }
    arguments |= {"onsets": asked, "runs": runs}
    options = options.resumed("prc", arguments, seed)
    clocks = [pulse_clock(model, options) for model in loaded]
    copies = sum(runs if each.settings.is_stochastic else 1 for each in clocks)
    sweeps.check_points(copies * (len(asked) if asked else _USUAL_ONSETS), "runs × onsets")
    curves = [
        _Curve(*each) for each in zip(*find_troughs(clocks, runs, options.workers), strict=True)
    ]
    for curve in curves:
        curve.plan(pulse, asked, keep_duration=duration is not None)
    _measure(curves, options.workers)
    every = asked or sorted({pulse.start for each in curves for pulse in each.pulses})
    parts = [each.dataset().reindex(onset=every, fill_value={OFF_CYCLE: False}) for each in curves]
    result = _with_failures(xr.concat(parts, "model").assign_coords(model=labels(loaded)), curves)
    for index in range(len(loaded)):
        if note := transient_note(result.isel(model=index)):
            warn(note)
    about = {"parameter": pulse.parameter, "level": pulse.value}
    return result.assign_attrs(provenance("prc", loaded, arguments | options.recorded) | about)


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


class _Curve:
    """One model's part of the work. An error before any pulse leaves it no troughs."""

    def __init__(
        self, free: FreeRun | KaimodelsError, troughs: list[Trough | KaimodelsError]
    ) -> None:
        self.error = sweeps.first_error([free, *troughs])
        self.too_short = bool(
            self.error or (isinstance(free, FreeRun) and free.measures["too_short"])
        )
        self.troughs = [each for each in troughs if isinstance(each, Trough) and not self.error]
        self.pulses: list[Pulse] = []
        self.shifts: list[list[Shifts | KaimodelsError]] = []
        """By pulse and run."""

    def plan(self, pulse: Pulse, onsets: list[float] | None, *, keep_duration: bool) -> None:
        if not self.troughs:
            return
        period, is_noisy = self.troughs[0].period, self.troughs[0].clock.settings.is_stochastic
        if not (keep_duration or period / 20 < pulse.duration < period / 2):
            pulse = replace(pulse, duration=float(f"{period / 4:.2g}"))
        if onsets is None:
            step = timeseries.round_step(period / (12 if is_noisy else _USUAL_ONSETS))
            onsets = [float(f"{t:.12g}") for t in np.arange(0, (1 - AT_TROUGH) * period, step)]
        self.pulses = [replace(pulse, start=onset) for onset in onsets]

    def dataset(self) -> xr.Dataset:
        """If one run fails, so does its onset: the mean of those that are left would be biased."""
        runs, period = len(self.troughs), self.troughs[0].period if self.troughs else np.nan
        pairs = [
            [s if isinstance(s, tuple) else (np.nan, np.nan) for s in own] for own in self.shifts
        ]
        # Of ODEs, which have one run for each pulse.
        has_run = [
            isinstance(own[0], tuple) and not self.troughs[0].clock.settings.is_stochastic
            for own in self.shifts
        ]
        turns, lasting = np.reshape(pairs, (len(self.pulses), max(1, runs), 2)).T
        centre = np.array([timeseries.circular_mean(column) for column in turns.T])
        shifts = period * (centre + timeseries.wrapped(turns - centre))
        spread = shifts.std(axis=0, ddof=1) if runs > 1 else np.full(len(self.pulses), np.nan)
        return xr.Dataset(
            {
                "phase_advance": ("onset", shifts.mean(axis=0)),
                "phase_advance_sd": ("onset", spread),
                "phase_advance_se": ("onset", spread / np.sqrt(len(turns))),
                "oscillates": bool(runs),
                "period": period,
                "duration": self.pulses[0].duration if self.pulses else np.nan,
                "too_short": self.too_short,
                "lasting_advance": ("onset", period * lasting[0]),
                OFF_CYCLE: ("onset", np.isnan(lasting[0]) & np.array(has_run, bool)),
            },
            {"onset": np.array([pulse.start for pulse in self.pulses], dtype=float)},
        )


def _measure(curves: list[_Curve], workers: Workers) -> None:
    """A control runs as long as the latest pulse needs."""
    plain = [(t, t.span_needed(each.pulses[-1])) for each in curves for t in each.troughs]
    for trough, span in plain:
        check_size(trough.run(span))
    found = iter(sweeps.sweep(workers, _control, plain, "Controls"))
    controls = [[next(found) for _ in each.troughs] for each in curves]
    tasks = [
        (c, p) for each, own in zip(curves, controls, strict=True) for p in each.pulses for c in own
    ]
    shifts = iter(sweeps.sweep(workers, _shifts, tasks, "Phase response"))
    for each in curves:
        each.shifts = [[next(shifts) for _ in each.troughs] for _ in each.pulses]


def _control(task: tuple[Trough, float]) -> Control:
    return Control(*task)


def _shifts(task: tuple[Control | KaimodelsError, Pulse]) -> Shifts:
    control, pulse = task
    if isinstance(control, KaimodelsError):
        raise control
    return control.shifts(pulse)


def _with_failures(result: xr.Dataset, curves: list[_Curve]) -> xr.Dataset:
    """A model that failed before any pulse has its reason at every onset."""
    by_onset = [
        {
            p.start: sweeps.first_error(runs)
            for p, runs in zip(each.pulses, each.shifts, strict=True)
        }
        for each in curves
    ]
    outcomes = [each.error for each in curves if each.error]
    if not sweeps.report_failures([*outcomes, *(e for own in by_onset for e in own.values())]):
        return result
    reasons = [
        [sweeps.reason_of(each.error or own.get(onset)) for onset in result["onset"].values]
        for each, own in zip(curves, by_onset, strict=True)
    ]
    return result.assign({sweeps.FAILURE: (("model", "onset"), np.array(reasons))})
