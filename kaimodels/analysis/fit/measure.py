"""`fit`: models held against a table of measurements, or a PEtab problem."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from kaimodels.analysis.fit.petab.problem import PetabFit
from kaimodels.analysis.fit.result import fit_problems
from kaimodels.analysis.fit.search import SearchOptions
from kaimodels.analysis.fit.table.data import Data
from kaimodels.analysis.fit.table.design import variants_of
from kaimodels.analysis.fit.table.ranges import Ranges, as_texts, ranges_by_model, ranges_by_name
from kaimodels.analysis.fit.table.setup import LISTS, Study, checked_options, own_options
from kaimodels.analysis.fit.tables import SOURCES, VARIANTS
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
    scale: Ranges = (),
    offset: Ranges = (),
    errors: Ranges = (),
    dose: str | Iterable[str] = (),
    edit: Ranges = (),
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
            ``add NAME``, ``set NAME`` and ``dilute`` change amounts at their row's time.
        free: ``"kB"``, ``"kB=0.05:0.5"`` or ``"kB=x5"``, or a dict of ranges. By default a
            parameter may change by a factor of 10, within its declared range. ``"kB@each"`` is
            one for each experiment, and ``"kB@sD*"`` one for those.
        incubation: groups of experiments that share a time before 0, as ``"sD*=0:50"``, or
            ``"sD*=12"`` if it is known, or ``"sD*=steady"``. A column ``NAME_before_0`` gives its
            conditions.
        scale: series in arbitrary units, which get a scale and an offset. ``"NAME@well*"`` is for
            some experiments, and ``"NAME@each"`` gives each its own. ``"NAME=positive"``,
            ``"NAME=0.5:2"`` and ``"NAME=100"`` restrict the scale.
        offset: of a scaled series, as ``"NAME=0"`` or ``"NAME=0:10"``.
        errors: ``"bars"`` weights by the table's error bars, and ``"log"`` puts errors on a log
            scale; ``"log:bars"`` does both. For one series: ``"NAME=log"``, ``"NAME=COLUMN"`` or
            a known sigma, ``"NAME=0.02"``. Other sigmas are estimated.
        dose: a column of conditions in which each row is a reaction of its own.
        edit: how experiments differ from the model, as ``"without@r*=kaiB_binding"`` or
            ``"kaiB_total@r*=0"``; or a formula, as ``"kaiA_total=KaiA/2"`` from a column, or
            ``"U=1-phosphorylation"`` for a series.
        hold_out: experiments that are predicted, not fitted, as ``"LD*"``.
        starts: local searches. 1 starts from the given values alone, and 0 only scores those.
        generations: of the differential evolution that supplies starts; by default 20.
        intervals: "profile" (the default for ODEs), "curvature" or "none".
        runs: of a stochastic model, whose mean is the prediction; by default 4, or 1 if the fit
            chooses the volumes.
        per_model: for each model, a dict of further `free` and `edit` texts, and of its own
            `starts`, `generations`, `intervals`, `runs`, `method` or `volume`.
        volume: of a stochastic model. With none, the data are taken for a test tube: the volume
            grows as the search narrows, until molecular noise no longer matters.
        rtol, atol: of ODEs. `rtol` is that of the final polish, the scores and the curves; the
            rest of the search takes a looser one where that will do.
    """
    options = RunOptions(None, method, volume, seed, rtol, atol, jobs, executor, progress)
    given: Any = models
    names = list(given) if isinstance(given, Mapping) else []
    listed = list(given.values()) if names else [given] if is_one_model(given) else list(given)
    if problem := petab_source(listed):
        refuse_for_petab(data=data, free=free, incubation=incubation, scale=scale)
        refuse_for_petab(offset=offset, errors=errors, dose=dose, edit=edit)
        refuse_for_petab(hold_out=hold_out, runs=runs, per_model=per_model, volume=volume)
        return _fit_petab(problem, SearchOptions(starts, generations, intervals), options, seed)
    loaded, own = _with_own_options(listed, per_model)
    loaded = load_all(dict(zip(names, loaded, strict=True))) if names else loaded
    if data is None:
        raise InputError("Give the data to fit (data=, or --data TABLE).")
    described = {"incubation": incubation, "scale": scale, "offset": offset, "errors": errors}
    described |= {"dose": dose, "edit": edit, "hold_out": hold_out}
    texts, free = {name: as_texts(each) for name, each in described.items()}, as_texts(free)
    study = Study.read(data, loaded, [texts["edit"] + each["edit"] for each in own], texts)
    texts["errors"] = [each.text(series) for series, each in study.errors.items()]
    shared: dict[str, Any] = {"starts": starts, "generations": generations, "intervals": intervals}
    shared |= {"runs": runs, "method": method, "volume": volume}
    arguments: dict[str, Any] = {"models": loaded, "data": study.data.stored, "free": free}
    arguments |= {"per_model": own, **texts, **shared}
    options = options.resumed("fit", arguments, seed)
    assert options.seed is not None
    ranges = ranges_by_model(ranges_by_name(free), list(map(variants_of, loaded, study.edits)))
    pairs = [
        study.problem_for(
            model, label, edits, common | ranges_by_name(each["free"]), shared | each, options
        )
        for model, label, edits, common, each in zip(
            loaded, labels(loaded), study.edits, ranges, own, strict=True
        )
    ]
    problems, searches = zip(*pairs, strict=True)
    if starts != 0 and all(each.kind == "sigma" for one in problems for each in one.free):
        warn("Nothing is free (--free NAME), so the values are scored as they are.")
    result = fit_problems(problems, searches, options.seed, options.workers)
    arguments |= {"seed": options.seed, "rtol": rtol, "atol": atol}
    result.attrs |= provenance("fit", loaded, arguments)
    units = {"h"} if study.data.is_in_hours else {model.time_unit for model in loaded}
    result.attrs["time_unit"] = units.pop() if len(units) == 1 else ""
    typed = zip(labels(loaded), listed, strict=True)
    sources = {
        label: os.fspath(each) for label, each in typed if isinstance(each, str | os.PathLike)
    }
    variants = {each.label: (each.design.model, each.design.common_model) for each in problems}
    result.encoding |= {SOURCES: sources, VARIANTS: variants}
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
        own.append(first | second | {name: first[name] + second[name] for name in LISTS})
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
