"""`scan`: the rhythm or the steady state of several models, along any axes."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions, sweeps
from kaimodels.analysis.free_running import (
    UNKNOWN,
    USUAL_CYCLES,
    Clock,
    FreeRun,
    are_noisy,
    check_cycles,
    free_run,
)
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.oscillation.measures import COLUMNS
from kaimodels.analysis.scan.edges import EDGE_NAMES, edges_of
from kaimodels.analysis.scan.steady_states import steady_scan
from kaimodels.errors import InputError, finite, whole
from kaimodels.loading.sources import Models
from kaimodels.simulation.axes import PARAMETER, Over
from kaimodels.simulation.grid import MODEL, Grid
from kaimodels.simulation.parameter_sets import ParameterSets
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.support.cautions import cautions_once
from kaimodels.support.checkpoints import resumable
from kaimodels.support.type_checks import shown


@cautions_once
@resumable
def scan(
    models: Models,
    over: Over | None = None,
    *,
    parameter_sets: ParameterSets | None = None,
    edges: bool = False,
    steady: bool = False,
    cycles: int | None = None,
    output: str | None = None,
    threshold: float = conventions.FULL_SEQUESTRATION,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **named: Iterable[object],
) -> xr.Dataset:
    """Measure each model's rhythm at each value: ``scan(models, atp_fraction=[1, 0.5])``.

    The result has a dimension `model`, and one for each axis, so it holds every combination of
    their values. Stochastic models also get `period_sd` and `correlation_time`, and standard errors
    (`period_se`, …). Where `oscillates` is false the measures are NaN: there is no rhythm, or, if
    `too_short` is true, the run could not tell. If a run fails, `failure` holds its reason.

    Args:
        models: one, a list, or a dict by label.
        over: the axes, which can be given by name too. Each is a parameter, "volume", or a
            mechanism, whose values are its alternatives, "default", "none" or "all".
        parameter_sets: a table of values, whose rows are a further axis, `set`.
        edges: also find where the rhythm dies along the first parameter, and how.
        steady: read the steady state of the outputs, in place of the rhythm. Where there is none
            they are NaN, `steady` is false, and `reason` says why.
        cycles: of a stochastic model, measured after ten of transient; by default 50. ODEs are
            followed to their limit cycle.
        output: the output or observable that shows the rhythm; with `steady`, the only one read.
        threshold: the `kaiA_sequestered` above which KaiA counts as fully sequestered.
    """
    # A list is no option, but the values of an axis of that name.
    if isinstance(volume, Iterable):
        named["volume"], volume = volume, None
    if isinstance(rtol, Iterable):
        named["rtol"], rtol = rtol, DEFAULT_RTOL
    if isinstance(atol, Iterable):
        named["atol"], atol = atol, None
    options = RunOptions(output, method, volume, seed, rtol, atol, jobs, executor, progress)
    switches = _switches(edges=edges, steady=steady)
    if twice := named.keys() & set(over or ()):
        raise InputError(f"{min(twice)} is given twice, in `over` and by its name.")
    grid = options.grid(models, {**(over or {}), **named}, parameter_sets)
    grid = _for_edges(grid) if edges else grid
    if cycles is not None:
        whole("cycles", cycles)
    if not 0 < finite("threshold", threshold) <= 1:
        raise InputError(f"The threshold is a fraction above 0 and up to 1, not {threshold:g}.")
    if steady and (edges or cycles or threshold != conventions.FULL_SEQUESTRATION):
        raise InputError("A steady state has no rhythm, so leave out edges, cycles and threshold.")
    arguments: dict[str, object] = {**grid.recorded, "cycles": cycles}
    arguments |= {"output": output, "threshold": threshold}
    options = options.resumed("scan", arguments | switches, seed)
    if steady:
        result = steady_scan(grid, options)
    else:
        result = _rhythms(grid, options, cycles or USUAL_CYCLES, threshold, with_edges=edges)
    about = provenance("scan", grid.models, arguments | options.recorded | switches)
    return result.assign_attrs(about | {"parameter": result.attrs.get("axes", "")})


def _switches(**given: object) -> dict[str, bool]:
    """Those that are on."""
    for name, value in given.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(
                f"{name} must be True or False, not {shown(value)}. To scan a parameter of that "
                f"name, pass over={{'{name}': values}}."
            )
    return {name: True for name, value in given.items() if value}


def _rhythms(
    grid: Grid, options: RunOptions, cycles: int, threshold: float, *, with_edges: bool
) -> xr.Dataset:
    grid = grid.beside([*COLUMNS, *(EDGE_NAMES if with_edges else ())])
    # The stream of a first run
    clocks = [each.branch(0) if isinstance(each, Clock) else each for each in options.clocks(grid)]
    noisy = are_noisy(clocks)
    for clock in (clocks[family.places[0]] for family in grid.families):
        if isinstance(clock, Clock):
            check_cycles(clock, cycles)
    task = partial(_measure, cycles=cycles, threshold=threshold, keeps_state=with_edges)
    # The long runs go first, so that no core waits at the end.
    order = np.argsort(np.logical_not(noisy), kind="stable")
    if len(set(noisy)) > 1:
        options.workers.prepare_odes()
    title = f"Scanning {', '.join(grid.over) or 'models'}"
    done = sweeps.sweep(options.workers, task, title, [clocks[index] for index in order])
    found = [done[place] for place in np.argsort(order)]
    runs = [each if isinstance(each, FreeRun) else UNKNOWN for each in found]
    result = xr.Dataset({name: (MODEL, [run.measures[name] for run in runs]) for name in COLUMNS})
    result = grid.spread(sweeps.with_failures(result, "period", found))
    return result.assign(edges_of(grid, clocks, runs, options.workers)) if with_edges else result


def _for_edges(grid: Grid) -> Grid:
    if not (parameters := grid.named(PARAMETER)):
        raise InputError("Edges are sought along a parameter, so give one with its values.")
    if len(grid.over[parameters[0]]) < 2:
        raise InputError(
            f"Edges are sought between values of the first parameter, and {parameters[0]} has "
            "only one."
        )
    return grid.led_by_a_parameter()


async def _measure(clock: Clock, cycles: int, threshold: float, keeps_state: bool) -> FreeRun:
    run = await free_run(clock, cycles, threshold)
    return run if keeps_state and not clock.settings.is_stochastic else replace(run, final=None)
