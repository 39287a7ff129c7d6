"""The part of `fit` that takes a PEtab problem."""

import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from kaimodels.analysis.fit.fitting import fit_problems
from kaimodels.analysis.fit.petab.estimated import check_nominal
from kaimodels.analysis.fit.petab.problem import PetabFit
from kaimodels.analysis.fit.plan import Plan
from kaimodels.analysis.options import RunOptions
from kaimodels.errors import InputError, UnsupportedError, warn
from kaimodels.formats.petab.problem import PetabProblem
from kaimodels.loading.model import public
from kaimodels.loading.sources import load
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.settings import choose_seed
from kaimodels.support.files import PathLike


def problem_among(listed: Sequence[object]) -> PetabProblem | PathLike | None:
    """A YAML file, or the problem that a stored fit holds."""
    for each in listed:
        if isinstance(each, PetabProblem) or (
            isinstance(each, str | os.PathLike) and Path(each).suffix.lower() in (".yaml", ".yml")
        ):
            if len(listed) > 1:
                raise InputError("A PEtab problem is fitted by itself, with no further model.")
            return each
    return None


def refuse_options(**given: object) -> None:
    """Those that would say again, or otherwise, what the problem's files say."""
    for name, value in given.items():
        if value is not None and not (isinstance(value, tuple | list | dict) and not value):
            raise InputError(
                f"A PEtab problem does not take '{name}': its files state the model, the data and "
                "what is estimated."
            )


def fit_petab(source: PetabProblem | PathLike, plan: Plan, options: RunOptions) -> xr.Dataset:
    if options.method not in (None, "ode"):
        raise UnsupportedError(
            f"A PEtab problem is solved as ODEs, so it does not take the method '{options.method}'."
        )
    problem = source if isinstance(source, PetabProblem) else _read(Path(source))
    if plan.starts == 0:
        check_nominal(problem)
    elif not problem.estimated:
        warn("The problem estimates no parameter, so its nominal values are scored.")
    seed, model = choose_seed(options.seed), public(problem.model)
    result = fit_problems([PetabFit(problem)], [plan], seed, options.workers)
    result.attrs |= provenance("fit", [model], {"models": [problem], **vars(plan), "seed": seed})
    result.attrs["time_unit"] = model.time_unit
    return result


def _read(path: Path) -> PetabProblem:
    if not find_spec("petab"):
        raise UnsupportedError(
            f"Reading {path}, a PEtab problem, takes the petab extra: "
            "pip install 'kaimodels[petab]'."
        )
    from kaimodels.formats.petab.reading import read_problem

    return read_problem(path, load)
