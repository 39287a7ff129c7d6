"""`entrain`: where a clock locks to cycles of day and night, at what phase, and how fast."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions, sweeps, timeseries
from kaimodels.analysis.free_running import Clock, FreeRun, free_run
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.oscillation.cosinor import acrophase
from kaimodels.analysis.oscillation.measures import measured
from kaimodels.errors import InputError, KaimodelsError, positive, whole
from kaimodels.model.plain import labels
from kaimodels.simulation.protocol import DayNight, Step
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.runs import check_size
from kaimodels.simulation.segments import check_acts_on_run
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.simulation.solve import solve
from simulators.arrays import Floats

DEFAULT_DAYS = 30
_USUAL_PERIODS, _SAMPLES_PER_DAY = 13, 240
# As shares of the drive's period
_SHIFT, _RECOVERED = 1 / 4, 1 / 24
_STEADY, _STEADY_IF_NOISY, _SAME_IF_NOISY = 1 / 48, 1 / 5, 1 / 12


@dataclass(frozen=True)
class _Drive:
    clock: Clock
    free: FreeRun | KaimodelsError
    cycle: DayNight
    days: int


def entrain(
    models: conventions.Models,
    *,
    parameter: str = conventions.INPUT,
    day: float = conventions.DAY_LEVEL,
    night: float = conventions.NIGHT_LEVEL,
    periods: Iterable[float] | None = None,
    depths: Iterable[float] | None = None,
    days: int = DEFAULT_DAYS,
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
    """The Arnold tongue, over `model`, `depth` and `drive_period`.

    Each clock is driven for `days`, then one night lasts a quarter period longer, and the drive
    goes on for `days` more. The clock is `locked` if its phase is steady before that shift and at
    the end, and the same at both. `phase` is the time from dawn to the output's peak.
    `recovery_days` passed before it was back within a 24th of the period. Where a run fails,
    `failure` holds the reason.

    Args:
        periods: of the drive; by default 13, from 0.75 to 1.25 times the first model's.
        depths: how far the night lies from `day` towards `night`; by default thirds of the way.
    """
    loaded = conventions.load_all(models)
    options = RunOptions(output, method, volume, seed, rtol, atol, jobs, executor, progress)
    whole("days", days, least=6)
    if parameter == conventions.INPUT:
        conventions.require_input(loaded, "what changes (--parameter, --day and --night)")
    if day == night:
        raise InputError(f"Day and night must differ, but both are {day:g}.")
    thirds = [float(f"{abs(day - night) * share / 3:.12g}") for share in (1, 2, 3)]
    levels = sorted(conventions.distinct_values("depths", thirds if depths is None else depths))
    nights = [float(f"{day + np.sign(night - day) * depth:.12g}") for depth in levels]
    lengths = (
        None
        if periods is None
        else [positive("A period", p) for p in conventions.distinct_values("periods", periods)]
    )
    count = len(loaded) * len(levels) * (len(lengths) if lengths else _USUAL_PERIODS)
    sweeps.check_points(count, "models × depths × periods")
    clocks = []
    for model in loaded:
        for value in (day, night, *nights):
            model.checked_value(parameter, value)
        check_acts_on_run(model, parameter)
        clocks.append(options.clock(model.with_parameters({parameter: day})))
        try:
            check_size(replace(clocks[-1].run(2 * days + _SHIFT, 1), dt=1 / _SAMPLES_PER_DAY))
        except InputError:
            raise InputError(f"A run cannot hold the samples of twice {days:,} days.") from None
    workers = options.workers
    settle = partial(free_run, cycles=20, threshold=None)
    settled = sweeps.sweep(workers, settle, clocks, "Free-running")
    unknown = FreeRun(measured(too_short=True), None)
    free = [each if isinstance(each, FreeRun) else unknown for each in settled]
    if (errors := sweeps.errors_in(settled)) and not any(each.period for each in free):
        raise errors[0]
    lengths = sorted(lengths or _periods_around(clocks, free))
    grid = [DayNight(parameter, day, level, length) for level in nights for length in lengths]
    drives = [
        _Drive(clock.branch(index), own, cycle, days)
        for clock, own in zip(clocks, settled, strict=True)
        for index, cycle in enumerate(grid)
    ]
    found = sweeps.sweep(workers, _drive, drives, "Entraining")
    pairs = [each if isinstance(each, tuple) else (np.nan, np.nan) for each in found]
    rows = np.reshape(pairs, (len(loaded), len(levels), -1, 2))
    arguments: dict[str, object] = {
        "models": loaded,
        "parameter": parameter,
        "day": day,
        "night": night,
    }
    arguments |= {"periods": lengths, "depths": levels, "days": days, **options.recorded}
    dimensions = ("model", "depth", "drive_period")
    result = xr.Dataset(
        {
            "locked": (dimensions, np.isfinite(rows[..., 0])),
            "phase": (dimensions, rows[..., 0]),
            "recovery_days": (dimensions, rows[..., 1]),
            "free_period": ("model", [each.period or np.nan for each in free]),
            "too_short": ("model", [each.measures["too_short"] for each in free]),
        },
        {"model": labels(loaded), "depth": levels, "drive_period": lengths},
        provenance("entrain", loaded, arguments) | {"parameter": parameter, "day": day},
    )
    return sweeps.with_failures(result, "phase", found)


def _periods_around(clocks: list[Clock], free: list[FreeRun]) -> list[float]:
    known = (c.model.defaults.period or f.period for c, f in zip(clocks, free, strict=True))
    middle = next((period for period in known if period), None)
    if middle is None:
        raise InputError("No model has a rhythm to centre the drive on; give the periods.")
    return [float(f"{middle * share:.3g}") for share in np.linspace(0.75, 1.25, _USUAL_PERIODS)]


def _drive(drive: _Drive) -> tuple[float, float]:
    """The phase of entrainment and the days to recover; NaN if the clock does not lock."""
    if isinstance(drive.free, KaimodelsError):
        raise drive.free
    start, period, days = drive.free.final, drive.cycle.period, drive.days
    if start is None or drive.free.period is None:
        return np.nan, np.nan
    dawn = start.time
    shifted = dawn + (days + _SHIFT) * period
    protocol = (
        Step(drive.cycle.parameter, drive.cycle.night, dawn),
        replace(drive.cycle, start=dawn, stop=dawn + days * period),
        replace(drive.cycle, start=shifted),
    )
    run = drive.clock.run(shifted + days * period, period, start)
    trace = solve(replace(run, dt=period / _SAMPLES_PER_DAY, protocol=protocol))
    clock_times = np.arange(_SAMPLES_PER_DAY) * period / _SAMPLES_PER_DAY
    before, after = (
        np.interp(
            first + period * np.arange(days)[:, None] + clock_times,
            trace.times,
            trace.values[drive.clock.output],
        )
        for first in (dawn, shifted)
    )
    phases = [acrophase(clock_times, half, period) for half in (before, after)]
    settled = days // 3
    if not _is_locked(
        phases[0][-settled:], phases[1][-settled:], drive.clock.settings.is_stochastic
    ):
        return np.nan, np.nan
    typical = np.vstack([before[-settled:], after[-settled:]]).mean(axis=0)
    errors = timeseries.wrapped(phases[1] - timeseries.circular_mean(phases[1][-settled:]))
    overshoots = (np.sign(errors) != np.sign(errors[0])) & (np.abs(errors) < _SHIFT / 2)
    recovered = (np.abs(errors) < _RECOVERED) | overshoots
    return float(clock_times[typical.argmax()]), float(recovered.argmax())


def _is_locked(before: Floats, after: Floats, is_noisy: bool) -> bool:
    """A clock that merely has the drive's period is steady too, but does not follow the shift."""
    means = [timeseries.circular_mean(each) for each in (before, after)]
    wander = max(
        np.abs(timeseries.wrapped(each - mean)).max()
        for each, mean in zip((before, after), means, strict=True)
    )
    steady, same = (_STEADY_IF_NOISY, _SAME_IF_NOISY) if is_noisy else (_STEADY, _RECOVERED)
    return bool(wander < steady and abs(timeseries.wrapped(means[0] - means[1])) < same)
