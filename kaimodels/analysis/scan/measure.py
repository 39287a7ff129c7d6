"""`scan`: the rhythm of several models over the values of one parameter."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import partial

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.free_running import USUAL_CYCLES, Clock, free_run
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.oscillation.measures import COLUMNS, Measures
from kaimodels.errors import InputError, finite, whole
from kaimodels.model.plain import labels
from kaimodels.simulation.provenance import provenance

DEFAULT_CYCLES = USUAL_CYCLES


def scan(
    models: conventions.Models,
    over: Mapping[str, Iterable[float]] | None = None,
    *,
    cycles: int | None = None,
    output: str | None = None,
    threshold: float = conventions.FULL_SEQUESTRATION,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **named: Iterable[float],
) -> xr.Dataset:
    """Measure each model's rhythm at each value: ``scan(models, atp_fraction=[1, 0.5])``.

    The result has the dimensions `model` and the parameter. Stochastic measures come with
    standard errors (`period_se`, …). Where `oscillates` is false the measures are NaN: there is no
    rhythm, or, if `too_short` is true, the run could not tell.

    Args:
        over: the parameter and its values, for a name that is also an argument here.
        cycles: of a stochastic model, measured after ten of transient; by default 50. ODEs are
            followed to their limit cycle.
        output: the output or observable that shows the rhythm.
        threshold: the `kaiA_sequestered` above which KaiA counts as fully sequestered.
    """
    loaded = conventions.load_all(models)
    options = RunOptions(output, method, volume, seed, jobs, executor, progress)
    given = {**(over or {}), **named}
    name = conventions.only_item("to scan", given)
    values = conventions.distinct_values(name, given[name])
    if name in ("model", *COLUMNS):
        raise InputError(f"'{name}' names a column of every scan; rename the parameter.")
    if cycles is not None:
        whole("cycles", cycles)
    if not 0 < finite("threshold", threshold) <= 1:
        raise InputError(f"The threshold is a fraction above 0 and up to 1, not {threshold:g}.")
    clocks = [
        options.clock(model.with_parameters({name: value})).branch(index)
        for model in loaded
        for index, value in enumerate(values)
    ]
    task = partial(_measure, cycles=cycles, threshold=threshold)
    rows = options.workers.map(task, clocks, f"Scanning {name}")
    arguments: dict[str, object] = {
        "models": loaded,
        "over": {name: values},
        "cycles": cycles,
        "output": output,
    }
    arguments |= {"threshold": threshold, **options.recorded}
    shape = (len(loaded), len(values))
    return xr.Dataset(
        {
            column: (("model", name), np.reshape([row[column] for row in rows], shape))
            for column in COLUMNS
        },
        {"model": labels(loaded), name: values},
        provenance("scan", loaded, arguments) | {"parameter": name},
    )


def _measure(clock: Clock, cycles: int | None, threshold: float) -> Measures:
    return free_run(clock, cycles or DEFAULT_CYCLES, threshold).measures
