"""`entrain`: where a clock locks to cycles of day and night, at what phase, and how fast."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions, sweeps
from kaimodels.analysis.entrain.locking import (
    SAMPLES_PER_DAY,
    SHIFT,
    Locking,
    days_of,
    is_conclusive,
    is_daily,
    locking_of_noisy,
    locking_of_odes,
)
from kaimodels.analysis.entrain.seasons import DAY_FRACTION, seasonal_slopes
from kaimodels.analysis.entrain.tables import COLUMNS
from kaimodels.analysis.free_running import UNKNOWN, Clock, FreeRun, are_noisy, free_run
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.oscillation.attractors import STEADY
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, KaimodelsError, finite, positive, whole
from kaimodels.loading.model import Model
from kaimodels.loading.sources import Models
from kaimodels.simulation.axes import Over, distinct_values, is_list
from kaimodels.simulation.grid import MODEL
from kaimodels.simulation.parameter_sets import ParameterSets
from kaimodels.simulation.protocol import MAX_CHANGES, DayNight, Step
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.runs import Run, check_size
from kaimodels.simulation.segments import check_acts_on_run
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.simulation.solve import solved
from kaimodels.simulation.state import State
from kaimodels.support.cautions import cautions_once
from kaimodels.support.checkpoints import resumable
from simulators.arrays import Floats

DEFAULT_DAYS = 30
# ODEs that have neither locked nor slipped are driven again for longer, up to so many days.
_MOST_DAYS = 480
_USUAL_PERIODS = 13
# So many daily steps fix the spread of a noisy control to 7%.
_LEAST_CONTROL_DAYS = 100
# Each control holds months of samples.
_CLOCKS_AT_ONCE = 128


@dataclass(frozen=True)
class _Control:
    """A clock in constant day, from the state in which it also meets the first dawn."""

    clock: Clock
    free: FreeRun
    start: State | None
    times: Floats
    """Since that dawn."""
    values: Floats


@cautions_once
@resumable
def entrain(
    models: Models,
    *,
    parameter: str = conventions.INPUT,
    day: float = conventions.DAY_LEVEL,
    night: float = conventions.NIGHT_LEVEL,
    periods: Iterable[float] | None = None,
    depths: Iterable[float] | None = None,
    day_fraction: float | Iterable[float] = 0.5,
    days: int = DEFAULT_DAYS,
    over: Over | None = None,
    parameter_sets: ParameterSets | None = None,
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
    """The Arnold tongue, over `model`, any axes, `depth` and `drive_period`.

    Each clock is driven for `days`, then one night lasts a quarter period longer, and the drive
    goes on for `days` more. The clock is `locked` if it holds one phase before that shift and at
    the end, which an undriven control does not. It needs no rhythm of its own for that. Where it
    keeps step, but so might the control, or it has yet to settle, `undecided` is true in its place.
    `phase` is the time from dawn to the output's peak, and `acrophase` to that of a cosinor fit.
    `recovery_days` passed before it was back within a 24th of the period. Where a run fails,
    `failure` holds the reason.

    Args:
        periods: of the drive; by default 13, from 0.75 to 1.25 times the first model's.
        depths: differences between the parameter by day and by night, in the direction of `night`;
            by default a third of the way there, two thirds, and all of it.
        day_fraction: the share of each period that is day. A list adds a dimension, and gives
            `phase_slope` and `acrophase_slope`: how far the peak moves for an hour more of day.
        over, parameter_sets: further axes, as in `scan`.
        days: of ODEs, more are run where the phase has neither come to rest nor slipped by then.
    """
    options = RunOptions(output, method, volume, seed, rtol, atol, jobs, executor, progress)
    grid = options.grid(models, over, parameter_sets).beside(COLUMNS)
    whole("days", days, least=6)
    if parameter == conventions.INPUT:
        conventions.require_input(grid.models, "what changes (--parameter, --day and --night)")
    if parameter in grid.columns:
        raise InputError(f"Day and night set {parameter}, so it cannot be an axis too.")
    if finite("day", day) == finite("night", night):
        raise InputError(f"Day and night must differ, but both are {day:g}.")
    thirds = [float(f"{abs(day - night) * share / 3:.12g}") for share in (1, 2, 3)]
    levels = sorted(distinct_values("depths", thirds if depths is None else depths))
    nights = [float(f"{day + np.sign(night - day) * depth:.12g}") for depth in levels]
    lengths = periods if periods is None else distinct_values("periods", periods, positive)
    fractions = sorted(distinct_values(DAY_FRACTION, day_fraction))
    seasons = [DayNight(parameter, day, night, day_fraction=each) for each in fractions]
    counts = {"day fractions": len(fractions), "depths": len(levels)}
    grid.check_size(counts | {"periods": len(lengths) if lengths else _USUAL_PERIODS})
    arguments = grid.recorded | {"parameter": parameter, "day": day, "night": night}
    arguments |= {"periods": lengths, "depths": levels, "days": days}
    arguments[DAY_FRACTION] = fractions if is_list(day_fraction) else fractions[0]
    options = options.resumed("entrain", arguments, seed)

    def by_day(model: Model) -> Model:
        for value in (night, *nights):
            model.checked_value(parameter, value)
        check_acts_on_run(model, parameter)
        return model.with_parameters({parameter: day})

    clocks = [c.precise() if isinstance(c, Clock) else c for c in options.clocks(grid, 1, by_day)]
    _check_days(clocks, days)
    workers = options.workers
    settled = sweeps.sweep(
        workers, partial(free_run, cycles=20, threshold=None), "Free-running", clocks
    )
    free = [each if isinstance(each, FreeRun) else UNKNOWN for each in settled]
    error = sweeps.first_error(settled)
    if error and not (lengths or any(each.period for each in free)):
        raise error
    lengths = sorted(lengths or _periods_around(clocks, free))
    cells = [(level, length) for level in nights for length in lengths]
    drives = [
        (index, replace(season, night=level, period=length))
        for season in seasons
        for index, (level, length) in enumerate(cells)
    ]
    found: list[Locking | KaimodelsError] = []
    for first in range(0, len(clocks), _CLOCKS_AT_ONCE):
        some = slice(first, first + _CLOCKS_AT_ONCE)
        undriven = partial(_control, periods=lengths, days=days)
        controls = sweeps.sweep(workers, undriven, "Controls", clocks[some], settled[some])
        tasks = zip(*((control, *drive) for control in controls for drive in drives), strict=True)
        found += sweeps.sweep(workers, partial(_drive, days=days), "Entraining", *tasks)
    inner = {DAY_FRACTION: fractions, "depth": levels, "drive_period": lengths}
    result = _dataset(found, inner, free, clocks, is_list(day_fraction))
    arguments |= {"periods": lengths, **options.recorded}
    about = provenance("entrain", grid.models, arguments) | {"parameter": parameter, "day": day}
    return grid.spread(result).assign_attrs(about)


def _check_days(clocks: list[Clock | KaimodelsError], days: int) -> None:
    for clock in (each for each in clocks if isinstance(each, Clock)):
        try:
            check_size(Run(clock.model, clock.settings, 2 * days + SHIFT, 1 / SAMPLES_PER_DAY))
        except InputError:
            raise InputError(f"A run cannot hold the samples of twice {days:,} days.") from None
    # A run has twice that many days, each with two changes.
    whole("days", days, most=MAX_CHANGES // 4 - 1)


def _dataset(
    found: list[Locking | KaimodelsError],
    inner: dict[str, list[float]],
    free: list[FreeRun],
    clocks: list[Clock | KaimodelsError],
    has_seasons: bool,
) -> xr.Dataset:
    rows = [each if isinstance(each, Locking) else Locking() for each in found]
    arrays = np.reshape(rows, (len(free), *map(len, inner.values()), -1))
    cells = {
        name: xr.DataArray(arrays[..., index], inner, (MODEL, *inner))
        for index, name in enumerate(Locking._fields)
    }
    result = xr.Dataset(
        {
            "locked": cells["phase"].notnull(),
            **{name: cells[name] for name in ("phase", "recovery_days")},
            "free_period": (MODEL, [each.period or np.nan for each in free]),
            "too_short": (MODEL, [each.measures["too_short"] for each in free]),
            "undecided": cells["undecided"].astype(bool),
            "acrophase": cells["acrophase"],
            "acrophase_se": cells["acrophase_se"].where(
                xr.DataArray(are_noisy(clocks), dims=MODEL)
            ),
        }
    )
    if has_seasons:
        return sweeps.with_failures(result.assign(seasonal_slopes(result)), "phase", found)
    result = result.squeeze(DAY_FRACTION, drop=True)
    result[DAY_FRACTION] = MODEL, inner[DAY_FRACTION] * len(free)
    return sweeps.with_failures(result, "phase", found)


def _periods_around(clocks: list[Clock | KaimodelsError], free: list[FreeRun]) -> list[float]:
    pairs = zip(clocks, free, strict=True)
    known = (c.model.defaults.period or f.period for c, f in pairs if isinstance(c, Clock))
    middle = next((period for period in known if period), None)
    if middle is None:
        raise InputError("No model has a rhythm to centre the drive on; give the periods.")
    return [float(f"{middle * share:.3g}") for share in np.linspace(0.75, 1.25, _USUAL_PERIODS)]


async def _control(clock: Clock, free: FreeRun, periods: list[float], days: int) -> _Control:
    """One run serves every period of the drive."""
    start, count = free.final, 2 * days + 1
    if clock.settings.is_stochastic:
        count = max(count, _LEAST_CONTROL_DAYS)
    elif start and not free.period:
        # The search may have ended at a time too late to count hours in, or far from any rest.
        at_rest = free.attractor == STEADY and not compiled(clock.model).time_dependence
        start = replace(start, time=0.0) if at_rest else None
    dawn = start.time if start else 0.0
    # Its own stream, and samples for the shortest days, short of a tenfold finer grid
    step = max(periods[0], periods[-1] / 10) / SAMPLES_PER_DAY
    settings = clock.settings.branch(0, 0)
    solution = await solved(
        Run(clock.model, settings, dawn + count * periods[-1], step, start=start)
    )
    return _Control(clock, free, start, solution.times - dawn, solution.values[clock.output])


async def _drive(control: _Control, index: int, cycle: DayNight, days: int) -> Locking:
    clock, period = control.clock.branch(index), cycle.period
    dawn, shift = control.start.time if control.start else 0.0, (days + SHIFT) * period
    protocol = (
        Step(cycle.parameter, cycle.night, dawn),
        replace(cycle, start=dawn, stop=dawn + days * period),
        replace(cycle, start=dawn + shift),
    )
    until, step = dawn + shift + days * period, period / SAMPLES_PER_DAY
    solution = await solved(Run(clock.model, clock.settings, until, step, protocol, control.start))

    def halves(times: Floats, values: Floats) -> Floats:
        return np.array([days_of(times, values, first, period, days) for first in (0, shift)])

    driven = halves(solution.times - dawn, solution.values[clock.output])
    # Two cycles in a day, or one in two days, can keep step too, but not one to one.
    if abs(np.log(period / (control.free.period or period))) > np.log(1.5):
        late = solution.values[clock.output][-(days // 2) * SAMPLES_PER_DAY :]
        if not is_daily(late, days // 2):
            return Locking()
    if not clock.settings.is_stochastic:
        undriven, rtol = halves(control.times, control.values), clock.settings.rtol
        if days >= _MOST_DAYS or is_conclusive(driven, undriven, rtol):
            return locking_of_odes(driven, undriven, period, rtol)
        days = min(4 * days, _MOST_DAYS)
        del solution  # Many tasks wait at once.
        longer = await _control(control.clock, control.free, [period], days)
        return await _drive(longer, index, cycle, days)
    undriven = days_of(control.times, control.values, 0, period, int(control.times[-1] / period))
    is_clock = bool(control.free.period or control.free.measures["too_short"])
    return locking_of_noisy(driven, undriven, period, is_clock)
