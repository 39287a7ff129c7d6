"""`fit`: models held against a table of measurements, or a PEtab problem."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from kaimodels.analysis.fit.data import Data, Experiments
from kaimodels.analysis.fit.fitting import fit_problems
from kaimodels.analysis.fit.petab.problem import PetabFit
from kaimodels.analysis.fit.search import SearchOptions
from kaimodels.analysis.fit.setup import (
    Ranges,
    Study,
    as_texts,
    checked_options,
    own_options,
    ranges_by_model,
    ranges_by_name,
)
from kaimodels.analysis.options import RunOptions
from kaimodels.errors import InputError, UnsupportedError, warn
from kaimodels.formats.petab.problem import PetabProblem
from kaimodels.loading.model import Model, public
from kaimodels.loading.sources import Models, is_one_model, load, load_all
from kaimodels.model.plain import labels
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.settings import DEFAULT_RTOL
from kaimodels.support.cautions import cautions_once
from kaimodels.support.checkpoints import resumable
from kaimodels.support.files import PathLike


@cautions_once
@resumable
def fit(
    models: Models | Iterable[PetabProblem],
    data: Data | None = None,
    free: Ranges = (),
    *,
    incubation: Ranges = (),
    scale: str | Iterable[str] = (),
    hold_out: str | Iterable[str] = (),
    starts: int | None = None,
    generations: int | None = None,
    intervals: str | None = None,
    runs: int | None = None,
    per_model: Iterable[Mapping[str, Any]] | None = None,
    method: str | None = None,
    volume: float | None = None,
    seed: int | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Fit each model to the data, and rank them: ``fit("rust", "gels.csv", ["kB", "K_half"])``.

    The result has scores such as `rmse` and `aic` by `model`; `value`, `low` and `high` (a 95%
    interval) by `model` and `name`; and `measured` and `predicted` by `measurement`. Saved as a
    folder, it gives a page, tables and a parameter file for each model. After Ctrl-C it holds the
    best values so far, and its attribute `interrupted` is 1.

    Args:
        models: a name may carry its own options: ``"rust:kaiC_total=10.5,free=kB,starts=20"``.
            Or the .yaml file of a PEtab problem, which also states the data and what is free.
        data: one table or several, as `read_data` reads or returns them. A column named like an
            output or observable is measured. One named like a parameter holds from its row on.
        free: ``"kB"``, ``"kB=0.05:0.5"`` or ``"kB=x5"``, or a dict of ranges. By default a
            parameter may change by a factor of 10, within its declared range.
        incubation: groups of experiments that share a time before 0, as ``"sD*=0:50"``, or
            ``"sD*=12"`` if it is known. A column ``NAME_before_0`` gives its conditions.
        scale: series in arbitrary units, which get a scale and an offset. ``"NAME@well*"`` is for
            some experiments, and ``"NAME@each"`` gives each its own.
        hold_out: experiments that are predicted, not fitted, as ``"LD*"``.
        starts: local searches. 1 starts from the given values alone, and 0 only scores those.
        generations: of the differential evolution that supplies starts; by default 20.
        intervals: "profile" (the default for ODEs), "curvature" or "none".
        runs: of a stochastic model, whose mean is the prediction; by default 4.
        per_model: for each model, a dict of further `free` parameters, and of its own `starts`,
            `generations`, `intervals`, `runs`, `method` or `volume`.
        rtol, atol: of ODEs. `rtol` is that of the final polish, the scores and the curves; the
            rest of the search takes a looser one where that will do.
    """
    options = RunOptions(None, method, volume, seed, rtol, atol, jobs, executor, progress)
    given: Any = models
    names = list(given) if isinstance(given, Mapping) else []
    listed = list(given.values()) if names else [given] if is_one_model(given) else list(given)
    if problem := petab_source(listed):
        refuse_for_petab(data=data, free=free, incubation=incubation, scale=scale)
        refuse_for_petab(hold_out=hold_out, runs=runs, per_model=per_model, volume=volume)
        return _fit_petab(problem, SearchOptions(starts, generations, intervals), options, seed)
    loaded, own = _with_own_options(listed, per_model)
    loaded = load_all(dict(zip(names, loaded, strict=True))) if names else loaded
    if data is None:
        raise InputError("Give the data to fit (data=, or --data TABLE).")
    experiments = Experiments.read(data, loaded)
    shared: dict[str, Any] = {"starts": starts, "generations": generations, "intervals": intervals}
    shared |= {"runs": runs, "method": method, "volume": volume}
    free, incubation, scale, hold_out = map(as_texts, (free, incubation, scale, hold_out))
    arguments: dict[str, Any] = {"models": loaded, "data": experiments.stored, "free": free}
    arguments |= {"per_model": own, "incubation": incubation, "scale": scale, "hold_out": hold_out}
    arguments |= shared
    options = options.resumed("fit", arguments, seed)
    assert options.seed is not None
    study = Study(experiments, incubation, scale, hold_out, options)
    ranges = ranges_by_model(ranges_by_name(free), loaded)
    pairs = [
        study.problem_for(model, label, common | ranges_by_name(each["free"]), shared | each)
        for model, label, common, each in zip(loaded, labels(loaded), ranges, own, strict=True)
    ]
    problems, searches = zip(*pairs, strict=True)
    if starts != 0 and all(each.kind == "sigma" for one in problems for each in one.free):
        warn("Nothing is free (--free NAME), so the values are scored as they are.")
    result = fit_problems(problems, searches, options.seed, options.workers)
    arguments |= {"seed": options.seed, "rtol": rtol, "atol": atol}
    result.attrs |= provenance("fit", loaded, arguments)
    units = {"h"} if experiments.is_in_hours else {model.time_unit for model in loaded}
    result.attrs["time_unit"] = units.pop() if len(units) == 1 else ""
    return result


def _with_own_options(
    listed: list[Any], per_model: Iterable[Mapping[str, Any]] | None
) -> tuple[list[Model], list[dict[str, Any]]]:
    named = [own_options(each) if isinstance(each, str) else (each, {}) for each in listed]
    loaded = load_all([model for model, _ in named])
    given = [{}] * len(loaded) if per_model is None else list(per_model)
    if len(given) != len(loaded):
        raise InputError(f"per_model has {len(given)} entries, for {len(loaded)} models.")
    own = []
    for (_, in_name), beside in zip(named, given, strict=True):
        first, second = checked_options(in_name), checked_options(beside)
        own.append(first | second | {"free": first["free"] + second["free"]})
    return loaded, own


def petab_source(listed: Sequence[object]) -> PetabProblem | PathLike | None:
    """A YAML file, or the problem that a stored fit holds."""
    for each in listed:
        if isinstance(each, PetabProblem) or (
            isinstance(each, str | os.PathLike) and Path(each).suffix.lower() in (".yaml", ".yml")
        ):
            if len(listed) > 1:
                raise InputError("A PEtab problem is fitted by itself, with no further model.")
            return each
    return None


def refuse_for_petab(**given: object) -> None:
    """Those that would say again, or otherwise, what the problem's files say."""
    for name, value in given.items():
        if value is not None and not (isinstance(value, tuple | list | dict) and not value):
            raise InputError(
                f"A PEtab problem does not take '{name}': its files state the model, the data and "
                "what is estimated."
            )


def _fit_petab(
    source: PetabProblem | PathLike, search: SearchOptions, options: RunOptions, seed: int | None
) -> xr.Dataset:
    if options.method not in (None, "ode"):
        raise UnsupportedError(
            f"A PEtab problem is solved as ODEs, so it does not take the method '{options.method}'."
        )
    problem = source if isinstance(source, PetabProblem) else _read_petab(Path(source))
    lacking = [each.name for each in problem.estimated if each.nominal is None]
    if search.starts == 0 and lacking:
        raise InputError(
            f"With no starts the nominal values are scored, and {lacking[0]} has no "
            "nominalValue. Give it one, or fit it."
        )
    if search.starts != 0 and not problem.estimated:
        warn("The problem estimates no parameter, so its nominal values are scored.")
    model = public(problem.model)
    arguments = {"models": [problem], **vars(search)}
    options = options.resumed("fit", arguments, seed)
    settings = replace(options, method="ode").settings(model)
    result = fit_problems([PetabFit(problem, settings)], [search], settings.seed, options.workers)
    recorded = {"seed": settings.seed, "rtol": settings.rtol, "atol": settings.atol}
    result.attrs |= provenance("fit", [model], arguments | recorded)
    result.attrs["time_unit"] = model.time_unit
    return result


def _read_petab(path: Path) -> PetabProblem:
    if not find_spec("petab"):
        raise UnsupportedError(
            f"Reading {path}, a PEtab problem, takes the petab extra: "
            "pip install 'kaimodels[petab]'."
        )
    from kaimodels.formats.petab.reading import read_problem

    return read_problem(path, load)
