"""`fit`: models held against measurements."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any, cast

import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.fit import unknowns
from kaimodels.analysis.fit.data import Data, Experiments
from kaimodels.analysis.fit.fitting import fit_problems
from kaimodels.analysis.fit.petab.entry import fit_petab, problem_among, refuse_options
from kaimodels.analysis.fit.plan import Plan
from kaimodels.analysis.fit.setup import Study, checked_options, own_options
from kaimodels.analysis.options import RunOptions
from kaimodels.errors import InputError, warn
from kaimodels.formats.petab.problem import PetabProblem
from kaimodels.loading.model import Model
from kaimodels.model.plain import labels
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.settings import choose_seed


def fit(
    models: conventions.Models | Iterable[PetabProblem],
    data: Data | None = None,
    free: unknowns.Ranges = (),
    *,
    incubation: unknowns.Ranges = (),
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
    """
    options = RunOptions(
        None, method, volume, seed, jobs=jobs, executor=executor, progress=progress
    )
    is_several = isinstance(models, Iterable) and not isinstance(models, str)
    listed: list[Any] = list(cast(Iterable[Any], models)) if is_several else [models]
    if problem := problem_among(listed):
        refuse_options(data=data, free=free, incubation=incubation, scale=scale, hold_out=hold_out)
        refuse_options(runs=runs, per_model=per_model, volume=volume)
        return fit_petab(problem, Plan(starts, generations, intervals), options)
    loaded, own = _with_own_options(listed, per_model)
    if data is None:
        raise InputError("Give the data to fit (data=, or --data TABLE).")
    seed, texts = choose_seed(options.seed), unknowns.as_texts
    experiments = Experiments.read(data, loaded)
    study = Study(experiments, texts(incubation), texts(scale), texts(hold_out), seed)
    shared = {"starts": starts, "generations": generations, "intervals": intervals}
    shared |= {"runs": runs, "method": method, "volume": volume}  # type: ignore[dict-item]
    free = texts(free)
    ranges = unknowns.shared_out(unknowns.by_name(free), loaded)
    posed = [
        study.posed(model, label, common | unknowns.by_name(each["free"]), shared | each)
        for model, label, common, each in zip(loaded, labels(loaded), ranges, own, strict=True)
    ]
    problems, plans = zip(*posed, strict=True)
    if starts != 0 and all(each.kind == "sigma" for one in problems for each in one.free):
        warn("Nothing is free (--free NAME), so the values are scored as they are.")
    result = fit_problems(problems, plans, seed, options.workers)
    arguments = {"models": loaded, "data": experiments.stored, "free": free, "per_model": own}
    arguments |= {"incubation": study.incubation, "scale": study.scale, "hold_out": study.hold_out}
    result.attrs |= provenance("fit", loaded, arguments | shared | {"seed": seed})
    units = {"h"} if experiments.is_in_hours else {model.time_unit for model in loaded}
    result.attrs["time_unit"] = units.pop() if len(units) == 1 else ""
    return result


def _with_own_options(
    listed: list[Any], per_model: Iterable[Mapping[str, Any]] | None
) -> tuple[list[Model], list[dict[str, Any]]]:
    named = [own_options(each) if isinstance(each, str) else (each, {}) for each in listed]
    loaded = conventions.load_all([model for model, _ in named])
    given = [{}] * len(loaded) if per_model is None else list(per_model)
    if len(given) != len(loaded):
        raise InputError(f"per_model has {len(given)} entries, for {len(loaded)} models.")
    own = []
    for (_, in_name), beside in zip(named, given, strict=True):
        first, second = checked_options(in_name), checked_options(beside)
        own.append(first | second | {"free": first["free"] + second["free"]})
    return loaded, own
