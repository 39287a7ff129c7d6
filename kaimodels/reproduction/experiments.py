"""Every computation behind the paper's figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.cycles.measure import cycles
from kaimodels.analysis.free_running import Clock
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.prc.measure import VOLUME_FACTOR, prc
from kaimodels.analysis.prc.stimuli import Stimulus
from kaimodels.analysis.prc.tables import largest_shift
from kaimodels.analysis.prc.troughs import Trough, troughs_of
from kaimodels.analysis.scan.measure import scan
from kaimodels.errors import InputError, SimulationError
from kaimodels.loading.model import Model
from kaimodels.reproduction.checkpoints import Call, Checkpoints
from kaimodels.simulation.points import failure_note
from kaimodels.simulation.simulate import simulate
from kaimodels.simulation.together import alone
from kaimodels.simulation.workers import Workers

CLOCKS, MINIMAL = ("paijmans", "vanzon", "rust"), ("antagonism", "fixed_cycle")
LOW_AFFINITY = 0.19
LEVELS = (1.0, 0.5)
LEAST_FULLY_SEQUESTERED = 0.65
PHASES, PEAK_PHASE = (0.05, 0.2, 0.45, 0.7, 0.95), 0.45
# A hexamer turns inactive many times; the last before the half-way mark holds.
COMMITTED_SWITCH = {"mark": "halfway", "switch": "inactivation"}
_DAY = 24.0
_SHOWN = (conventions.RHYTHM, conventions.INACTIVE, conventions.SEQUESTERED)


@dataclass(frozen=True)
class SampleSizes:
    cycles: int
    claimed_cycles: int
    """At the two `LEVELS`, on which the claims rest. The paper's 400 leave several to chance."""
    runs: int
    onset_step: float
    minimal_model_cycles: int


PAPER, QUICK = SampleSizes(400, 1200, 10, 1.0, 100_000), SampleSizes(20, 20, 2, 3.0, 10_000)


@dataclass(frozen=True)
class Results:
    """Scans and curves are of one model each; `<name>_low` has the low affinity for ADP."""

    models: Mapping[str, Model]
    sizes: SampleSizes
    scans: dict[str, xr.Dataset]
    curves: dict[str, xr.Dataset]
    others: dict[str, xr.Dataset]

    def at(self, part: str, name: str, level: float) -> xr.Dataset:
        return self.others[_key(part, name, level)]

    def tracked(self, name: str = "paijmans") -> dict[float, xr.Dataset]:
        """The result of `cycles` at each of the `LEVELS`."""
        return {level: self.at("cycles", name, level) for level in LEVELS}


def run_experiments(
    models: Mapping[str, Model], sizes: SampleSizes, seed: int, parts: Checkpoints
) -> Results:
    clocks = {name: models[name] for name in CLOCKS}
    clocks |= {
        f"{name}_low": models[name].with_parameters(K_atp_adp=LOW_AFFINITY) for name in CLOCKS[1:]
    }
    scans, curves = {}, {}
    parts.workers.prepare_odes()
    for name, model in clocks.items():
        is_noisy = model.defaults.method != "ode"
        scans[name] = _scan(name, model, sizes if is_noisy else None, seed, parts)
        onsets = np.arange(0, _DAY, sizes.onset_step).tolist() if is_noisy else None
        respond = partial(prc, models=model, onsets=onsets, runs=sizes.runs, seed=seed)
        curves[name] = _complete(parts.run(f"prc_{name}", respond))
    scans, curves = (dict(reversed(each.items())) for each in (scans, curves))
    calls = _serial_calls(models, curves, sizes, seed)
    others = parts.run_all(calls, "Single hexamers and traces")
    return Results(models, sizes, scans, curves, others)


def _complete(result: xr.Dataset) -> xr.Dataset:
    """Of its one model. A claim must not be judged on a sweep with holes."""
    if note := failure_note(result):
        raise SimulationError(f"The paper's figures need every run. {note}")
    return result.isel(model=0)


def _scan(
    name: str, model: Model, sizes: SampleSizes | None, seed: int, parts: Checkpoints
) -> xr.Dataset:
    """A deterministic model has no `sizes`."""

    def part(key: str, levels: Sequence[float], count: int | None) -> xr.Dataset:
        over = {conventions.INPUT: levels}
        call = partial(scan, models=model, over=over, cycles=count, seed=seed)
        return _complete(parts.run(f"{key}_{name}", call))

    if sizes is None:
        return part("scan", conventions.INPUT_LEVELS, None)
    between = [level for level in conventions.INPUT_LEVELS if level not in LEVELS]
    pieces = [part("scan", between, sizes.cycles), part("ends", LEVELS, sizes.claimed_cycles)]
    return xr.concat(pieces, conventions.INPUT).sortby(conventions.INPUT, ascending=False)


def _key(part: str, name: str, level: float) -> str:
    return f"{part}_{name}_{100 * level:.0f}"


def _serial_calls(
    models: Mapping[str, Model], curves: Mapping[str, xr.Dataset], sizes: SampleSizes, seed: int
) -> dict[str, Call]:
    def add(part: str, name: str, level: float, function: Callable[..., Any], **given: Any) -> None:
        model = models[name].with_parameters({conventions.INPUT: level})
        calls[_key(part, name, level)] = partial(function, model=model, **given)

    calls: dict[str, Call] = {}
    tracked = partial(cycles, seed=seed, progress=False)
    until = _DAY * 1.04 * (conventions.TRANSIENT_CYCLES + sizes.claimed_cycles + 3)
    for level in LEVELS:
        add("cycles", "paijmans", level, tracked, until=until, phases=PHASES)
    for name in CLOCKS:
        onsets = [largest_shift(curves[name], sign)[2] for sign in (-1, 1)]
        calls[_key("pulses", name, 1)] = partial(
            pulse_traces, model=models[name], onsets=onsets, seed=seed
        )
        for level in (*LEVELS, LEAST_FULLY_SEQUESTERED) if name == "vanzon" else LEVELS:
            add("trace", name, level, free_trace, seed=seed)
    for name in MINIMAL:
        for level in conventions.INPUT_LEVELS:
            add("exact", name, level, cycles, exact=True)
        for level in LEVELS:
            add("cycles", name, level, tracked, until=_DAY * sizes.minimal_model_cycles)
    for level in LEVELS:
        add("path", "antagonism", level, mean_path, seed=seed)
    return calls


def free_trace(model: Model, seed: int) -> xr.Dataset:
    """Two days from a trough."""
    clock = RunOptions(conventions.RHYTHM, seed=seed).clock(model)
    return _window(_trough(clock), 2 * _DAY, None)


def pulse_traces(model: Model, onsets: list[float], seed: int) -> xr.Dataset:
    """Three days from a trough: undisturbed, and with a pulse at the largest delay and advance."""
    volume = model.defaults.volume and VOLUME_FACTOR * model.defaults.volume
    trough = _trough(RunOptions(volume=volume, seed=seed).clock(model))
    low = {conventions.INPUT: conventions.PULSE_LEVEL}
    pulses = [Stimulus(low, {}, conventions.PULSE_DURATION, onset) for onset in onsets]
    traces = xr.concat([_window(trough, 3 * _DAY, pulse) for pulse in (None, *pulses)], "pulse")
    return traces.assign_coords(pulse=["none", "delay", "advance"]).assign(
        onset=("pulse", [np.nan, *onsets])
    )


def mean_path(model: Model, seed: int) -> xr.Dataset:
    """A lone agent's mean state over 500 days, with each half of every cycle stretched alike."""
    run = simulate(model, 500 * _DAY, dt=0.05, seed=seed, track=[0], progress=False)
    times, is_inactive = run["time"].values, run[conventions.INACTIVE].values
    flips = times[1:][np.diff(is_inactive) != 0]
    # The run starts active, so flips alternate from an inactivation on.
    halves = np.linspace(flips[1:-1], flips[2:], 40, axis=1)
    turns = halves[: len(halves) // 2 * 2].reshape(-1, 80)
    # A turn of a few hours is a recrossing, not a cycle.
    turns = turns[turns[:, -1] - turns[:, 0] > _DAY / 4]
    means = {
        name: ("step", np.interp(turns, times, run[f"agent_{name}"].values[:, 0]).mean(axis=0))
        for name in ("n_T", "n_S")
    }
    return xr.Dataset(means)


def _trough(clock: Clock) -> Trough:
    (troughs,) = troughs_of([clock], 1, Workers(jobs=1, progress=False))
    if not troughs:
        level = clock.model.values[conventions.INPUT]
        raise InputError(
            f"{clock.model.label} has no rhythm at {conventions.INPUT} = {level:g}, so the paper's "
            "figures cannot be made. Use `compare`."
        )
    return troughs[0]


def _window(trough: Trough, span: float, pulse: Stimulus | None) -> xr.Dataset:
    trace, times = alone(trough.continued(span, pulse)), np.linspace(0, span, round(10 * span) + 1)
    series = {
        name: ("time", np.interp(times, trace.times - trough.state.time, trace.values[name]))
        for name in _SHOWN
    }
    return xr.Dataset(series, {"time": times})
