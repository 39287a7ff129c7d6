"""`sensitivity`: how period and amplitude depend on each parameter, rule and mechanism."""

import itertools
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.analysis import sweeps
from kaimodels.analysis.free_running import UNKNOWN, USUAL_CYCLES, Clock, are_noisy
from kaimodels.analysis.options import RunOptions
from kaimodels.analysis.sensitivity.baseline import MEASURES, Baseline, find_baseline
from kaimodels.analysis.sensitivity.derivatives import Derivative, derivative_along
from kaimodels.analysis.sensitivity.perturbations import (
    KINDS,
    Perturbation,
    checked_kinds,
    chosen,
    perturbations_of,
)
from kaimodels.analysis.sensitivity.tables import COLUMNS
from kaimodels.errors import InputError, KaimodelsError, whole
from kaimodels.loading.sources import Models
from kaimodels.model.rule_factors import with_rule_factors
from kaimodels.simulation.axes import Over
from kaimodels.simulation.parameter_sets import ParameterSets
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.support.cautions import cautions_once
from kaimodels.support.checkpoints import resumable

MAX_ENTRIES, MAX_CYCLES = 2000, 1_000_000
# Mechanisms are few, and are read first.
_CYCLES = {"mechanism": 3 * USUAL_CYCLES, "rule": USUAL_CYCLES, "parameter": USUAL_CYCLES}


@cautions_once
@resumable
def sensitivity(
    models: Models,
    *,
    kinds: str | Iterable[str] | None = None,
    names: str | Iterable[str] | None = None,
    cycles: int | None = None,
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
    """How period and amplitude depend on each parameter, rule and mechanism.

    `period` and `amplitude` are each d ln(measure) / d ln(value), over `model`, any axes, `kind`
    and `name`. A rule's value is a factor on its rates, and a mechanism's is one on all its rules.
    Stochastic models have standard errors (`period_se`, `amplitude_se`). Where an entry that was
    `asked` is NaN, its `note` says why.

    Args:
        kinds: any of "parameter", "rule" and "mechanism"; by default all.
        names: only these.
        cycles: of each stochastic run; by default 50, and 150 for a mechanism. Four times as many
            halve the errors.
        over, parameter_sets: further axes, as in `scan`.
        output: the output or observable that shows the rhythm.
    """
    options = RunOptions(output, method, volume, seed, rtol, atol, jobs, executor, progress)
    grid = options.grid(models, over, parameter_sets).beside(COLUMNS)
    _check_size(grid.size, MAX_ENTRIES, "variants", "Give fewer values.")
    kinds = checked_kinds(kinds)
    names = None if names is None else [names] if isinstance(names, str) else list(names)
    lengths = _CYCLES if cycles is None else dict.fromkeys(KINDS, whole("cycles", cycles))
    arguments = grid.recorded | {"kinds": kinds, "names": names, "cycles": cycles}
    options = options.resumed("sensitivity", arguments, seed)
    clocks, offers = options.clocks(grid), list[list[Perturbation]]()
    for index, clock in enumerate(clocks):
        offers.append([])
        if isinstance(clock, Clock):
            scaled, factors = with_rule_factors(clock.model)
            clocks[index] = replace(clock, model=scaled)
            offers[-1] = perturbations_of(clock.model, factors, clock.output)
    perturbations = chosen(grid.models, offers, kinds, names)
    _check_size(sum(map(len, perturbations)), MAX_ENTRIES, "entries", "Choose kinds or names.")
    noisy = itertools.compress(perturbations, are_noisy(clocks))
    total = sum(2 * lengths[each.kind] for own in noisy for each in own)
    _check_size(total, MAX_CYCLES, "stochastic cycles", "Choose kinds or names, or fewer cycles.")
    find = partial(find_baseline, cycles=max(lengths.values()))
    baselines = sweeps.sweep(options.workers, find, "Finding the rhythm", clocks, perturbations)
    tasks = [
        (baseline, each, lengths[each.kind])
        for baseline, own in zip(baselines, perturbations, strict=True)
        for each in own
    ]
    found = sweeps.sweep(
        options.workers, derivative_along, "Changing each in turn", *zip(*tasks, strict=True)
    )
    derivatives = [e if isinstance(e, Derivative) else Derivative(note=str(e)) for e in found]
    result = sweeps.with_failures(
        _dataset(baselines, perturbations, derivatives), "oscillates", baselines
    )
    about = provenance("sensitivity", grid.models, arguments | options.recorded)
    return grid.spread(result).assign_attrs(about)


def _check_size(size: int, limit: int, what: str, way_out: str) -> None:
    if size > limit:
        raise InputError(f"That is {size:,} {what}, and the limit is {limit:,}. {way_out}")


def _dataset(
    baselines: list[Baseline | KaimodelsError],
    perturbations: Sequence[list[Perturbation]],
    derivatives: list[Derivative],
) -> xr.Dataset:
    entries = [(index, each) for index, own in enumerate(perturbations) for each in own]
    kinds = [kind for kind in KINDS if any(each.kind == kind for _, each in entries)]
    by_kind = (each.name for kind in kinds for _, each in entries if each.kind == kind)
    names = list(dict.fromkeys(by_kind))
    cells = [(index, kinds.index(each.kind), names.index(each.name)) for index, each in entries]

    def cube(values: list[Any], blank: object = np.nan) -> tuple[Any, ...]:
        shape = len(baselines), len(kinds), len(names)
        array = np.full(shape, blank, np.array([blank, *values]).dtype)
        array[tuple(np.transpose(cells))] = values
        return ("model", "kind", "name"), array

    variables = {}
    for suffix, field in (("", "values"), ("_se", "errors")):
        for place, measure in enumerate(MEASURES):
            values = [getattr(each, field)[place] for each in derivatives]
            variables[measure + suffix] = cube(values)
    variables["step"] = cube([each.step for each in derivatives])
    variables["note"] = cube([each.note for each in derivatives], "")
    variables["asked"] = cube([True] * len(derivatives), False)
    rhythms = [(each if isinstance(each, Baseline) else UNKNOWN).measures for each in baselines]
    for column in (*MEASURES, "oscillates", "too_short"):
        name = f"base_{column}" if column in MEASURES else column
        variables[name] = "model", [each[column] for each in rhythms]
    return xr.Dataset(variables, {"kind": kinds, "name": names})
