"""The cycles of single agents, from one tracked run."""

import itertools
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from scipy import ndimage, signal

from kaimodels.analysis import conventions, timeseries
from kaimodels.analysis.cycles.exact import main_mode
from kaimodels.analysis.free_running import Clock, search_period
from kaimodels.analysis.oscillation.detection import find_rhythm
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError
from kaimodels.loading.model import Model
from kaimodels.model.units import molecules_per_amount
from kaimodels.simulation.amounts import initial_amounts
from kaimodels.simulation.runs import Run
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.tracking import (
    TrackingOptions,
    axis,
    switch_names,
    track_variables,
    tracking_request,
)
from kaimodels.simulation.workers import Workers
from simulators.arrays import Floats, floats
from simulators.program import Species
from simulators.tracking.tracker import Tracks

CYCLE = "t_cycle"
INTERVAL_MEASURES = ("count", "mode", "mode_se", "mean", "mean_se", "sd", "beyond_1_5_periods")
_AGENT_CYCLES, _LEAST_CYCLES = 50_000, 100
_MOST_SAMPLES = 120_000
_BINS_PER_PERIOD, _PERIODS_BINNED = 96, 6
_SHOWN_AGENTS, _SHOWN_PERIODS = (0, 1, 2), 4
# Agents share the population's noise, so errors come from successive stretches of the run.
_BATCHES = 10


def simulated_cycles(
    clock: Clock, until: float | None, phases: Sequence[float], workers: Workers
) -> xr.Dataset:
    model = clock.model
    agents = _agent_count(clock)
    scale = model.defaults.period or search_period(clock) or (until and until / _LEAST_CYCLES)
    if not scale:
        raise InputError(f"{model.label} shows no period to choose a run's length by; give until.")
    periods = conventions.TRANSIENT_CYCLES + max(_LEAST_CYCLES, _AGENT_CYCLES // agents)
    until = until or scale * periods
    begin = min(conventions.TRANSIENT_CYCLES * scale, until / 4)
    tracking = TrackingOptions(agents=_SHOWN_AGENTS[:agents], count_from=begin)
    dt = max(scale / 240, until / _MOST_SAMPLES)
    run = Run(model, clock.settings, until, dt, tracking=tracking)
    if workers.executor:
        (trace,) = workers.map(solve, [run], model.label)
    else:
        with workers.bar(model.label) as show:
            trace = solve(run, progress=show)
    assert trace.tracks
    variables = track_variables(model, trace.tracks, tracking.agents)
    tracked = xr.Dataset(variables, {"time": trace.times})
    late = (trace.times >= begin) & (trace.times < until)
    rhythm, is_resolved = None, dt < scale / 48
    if is_resolved:
        rhythm = find_rhythm(trace.times[late], trace.values[clock.output][late]).cycles
    parts = [
        xr.Dataset({"period": rhythm.period if rhythm else np.nan, "agents": agents}),
        _intervals(model, trace.tracks, begin, until - min(until / 5, 10 * scale), scale, rhythm),
        _switches(model, trace.tracks, tracked, begin),
        _sample_paths(model, tracked, begin, scale) if is_resolved else xr.Dataset(),
    ]
    if rhythm:
        parts += [_by_phase(tracked, trace.values[clock.output], rhythm, phases)]
        parts += [_at_sequestration(model, trace, tracked, rhythm)]
    return xr.merge(parts, join="exact", compat="equals")


def batch_error(statistics: Sequence[float]) -> float:
    """The standard error of a statistic of the whole run, from its value in each batch."""
    return float(np.std(statistics, ddof=1) / np.sqrt(len(statistics)))


def _agent_count(clock: Clock) -> int:
    forms, start = compiled(clock.model), initial_amounts(clock.model).items()
    if forms.obstacle:
        monomer = clock.model.tracking and clock.model.tracking.monomer
        molecules = ((m, n) for key, n in start for m in forms.complex(key).molecules)
        total = sum(n for molecule, n in molecules if molecule.name == monomer)
    else:
        kind = tracking_request(forms).kind
        total = sum(n for key, n in start if isinstance(key, Species) and key.kind == kind)
    return max(1, round(total * molecules_per_amount(clock.settings.volume)))


def _intervals(
    model: Model,
    tracks: Tracks,
    begin: float,
    end: float,
    scale: float,
    rhythm: timeseries.Cycles | None,
) -> xr.Dataset:
    """Only those that start well before the run ends count, so that long ones are not lost."""
    marks = model.marks
    if not marks:
        return xr.Dataset()
    order = np.argsort(tracks.passage_agents, kind="stable")
    times, agents, passed = (
        each[order] for each in (tracks.passage_times, tracks.passage_agents, tracks.passage_marks)
    )
    spans = {CYCLE: (0, len(marks))}
    spans |= {mark.interval: (index, 1) for index, mark in enumerate(marks) if mark.interval}
    edges = np.arange(_BINS_PER_PERIOD * _PERIODS_BINNED + 1) * scale / _BINS_PER_PERIOD
    rows = []
    for mark, ahead in spans.values():
        starts = times[:-ahead]
        counts = (passed[:-ahead] == mark) & (starts >= begin) & (starts < end)
        counts &= agents[ahead:] == agents[:-ahead]
        counts &= passed[ahead:] == (mark + ahead) % len(marks)
        durations = (times[ahead:] - starts)[counts]
        rows.append(_distribution(durations[np.argsort(starts[counts])], edges, rhythm))
    return xr.concat(rows, "interval").assign_coords(interval=list(spans))


def _distribution(durations: Floats, edges: Floats, rhythm: timeseries.Cycles | None) -> xr.Dataset:
    """Of durations in the order in which they began."""
    size, centres = len(durations), (edges[1:] + edges[:-1]) / 2
    batches = np.array_split(durations, _BATCHES)
    density, *parts = (
        np.histogram(each, edges)[0] / (max(1, len(each)) * edges[1])
        for each in (durations, *batches)
    )
    summary = dict.fromkeys(INTERVAL_MEASURES, np.nan) | {"count": size}
    if size > 1:
        # A local cubic, as wide as the highest peak, smooths without moving a skewed peak.
        rough = ndimage.gaussian_filter1d(density, 2)
        window = min(len(density) // 2, int((rough > rough.max() / 2).sum())) // 2 * 2 + 5
        smooth = signal.savgol_filter([density, *parts], window, 3, mode="constant")
        mode, *modes = (main_mode(centres, each) if each.any() else np.nan for each in smooth)
        summary |= {"mode": mode, "mode_se": batch_error(modes)}
        summary |= {"mean": durations.mean(), "sd": durations.std(ddof=1)}
        summary["mean_se"] = summary["sd"] / np.sqrt(size)
        if rhythm:
            summary["beyond_1_5_periods"] = (durations > 1.5 * rhythm.period).mean()
    densities = {"density": ("duration", density), "batch_density": (("batch", "duration"), parts)}
    return xr.Dataset({**summary, **densities}, {"duration": centres})


def _switches(model: Model, tracks: Tracks, tracked: xr.Dataset, begin: float) -> xr.Dataset:
    if "switch_counts" not in tracked:
        return xr.Dataset()
    counts = tracked["switch_counts"]
    plane = counts.dims[1:]
    result = xr.Dataset({"at_switch": counts / counts.sum(plane)})
    if len(model.marks) > 1:
        last = np.zeros((_BATCHES, len(model.marks), len(switch_names(model)), counts[0].size))
        for switch, cells in enumerate(tracks.passage_cells.T):
            valid = np.flatnonzero((cells >= 0) & (tracks.passage_times >= begin))
            for batch, part in enumerate(np.array_split(valid, _BATCHES)):
                np.add.at(last[batch, :, switch], (tracks.passage_marks[part], cells[part]), 1)
        shape, dims = (_BATCHES, -1, *counts.shape), ("batch", "mark", *counts.dims)
        by_batch = xr.DataArray(last.reshape(shape), dims=dims)
        result.update(_pooled("at_last_switch", by_batch, plane))
        result["mark"] = [mark.label for mark in model.marks]
    return result


def _pooled(name: str, counts: xr.DataArray, plane: Sequence[Hashable]) -> dict[str, xr.DataArray]:
    """Counts in each batch, as shares of the plane over the whole run and in each batch."""
    total = counts.sum("batch")
    return {name: total / total.sum(plane), f"batch_{name}": counts / counts.sum(plane)}


def _sample_paths(model: Model, tracked: xr.Dataset, begin: float, scale: float) -> xr.Dataset:
    names = [f"agent_{name}" for name in model.tracking.plane] if model.tracking else []
    shown = tracked[[*names, "time"]].sel(time=slice(begin, begin + _SHOWN_PERIODS * scale))
    return shown if names else xr.Dataset()


def _by_phase(
    tracked: xr.Dataset, output: Floats, rhythm: timeseries.Cycles, phases: Sequence[float]
) -> xr.Dataset:
    """In windows of a 24th of the period that start at given shares of trough to trough."""
    times, troughs = floats(tracked["time"]), rhythm.trough_times
    shares = np.linspace(0, 1, 101)
    moments = troughs[:-1, None] + np.diff(troughs)[:, None] * shares
    waveform = np.interp(moments, times, output).mean(axis=0)
    result = xr.Dataset({"waveform": ("cycle_share", waveform)}, {"cycle_share": shares})
    if "occupancy" not in tracked:
        return result
    dt = times[1] - times[0]
    window = np.arange(max(1, round(rhythm.period / 24 / dt)))
    rows = []
    for phase in phases:
        firsts = np.searchsorted(times, troughs[:-1] + phase * np.diff(troughs))
        samples = (firsts[:, None] + window).ravel()
        batches = np.array_split(samples, _BATCHES)
        present = xr.concat([tracked["occupancy"][each].sum("time") for each in batches], "batch")
        flux = tracked["net_moves"][samples + 1].sum("time") / dt / present.sum()
        occupancy = _pooled("occupancy", present, present.dims[1:])
        rows.append(xr.Dataset(occupancy | {"net_flux": flux}))
    edges = tracked[[name for name in tracked.data_vars if str(name).startswith("edge_")]]
    by_phase = xr.concat(rows, "phase").assign_coords(phase=list(phases))
    return xr.merge([result, edges, by_phase], join="exact", compat="equals")


def _at_sequestration(
    model: Model, trace: Solution, tracked: xr.Dataset, rhythm: timeseries.Cycles
) -> xr.Dataset:
    """The agents at the moment in each period when KaiA first is fully sequestered."""
    if conventions.SEQUESTERED not in trace.values or not model.tracking:
        return xr.Dataset()
    held, moments = trace.values[conventions.SEQUESTERED], []
    is_full = held > conventions.FULL_SEQUESTRATION
    for first, last in itertools.pairwise(np.searchsorted(trace.times, rhythm.trough_times)):
        # At the trough, the sequestration of the cycle before may not have ended yet.
        lowest = first + held[first:last].argmin()
        moments += list(lowest + np.flatnonzero(is_full[lowest:last])[:1])
    result = xr.Dataset({"sequestrations": len(moments)})
    for name, _ in model.tracking.quantities if moments else ():
        counts = tracked[f"agents_by_{name}"][moments]
        shares = counts / counts.sum(axis(name))
        result[f"{name}_at_sequestration"] = shares.mean("time")
        result[f"{name}_at_sequestration_se"] = shares.std("time") / np.sqrt(len(moments))
    return result
