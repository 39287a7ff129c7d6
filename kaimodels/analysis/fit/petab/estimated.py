"""The estimated parameters of a PEtab problem, as the search takes them."""

import math
from collections.abc import Mapping

from kaimodels.analysis.fit.problem import Free
from kaimodels.errors import InputError
from kaimodels.formats.petab.priors import Prior
from kaimodels.formats.petab.problem import PetabParameter, PetabProblem
from kaimodels.model.formulas import names_in


def free_of(problem: PetabProblem, priors: Mapping[str, Prior]) -> tuple[Free, ...]:
    of_noise = noise_inputs(problem) - _prediction_inputs(problem)
    return tuple(
        _free(each, priors.get(each.name), each.name in of_noise) for each in problem.estimated
    )


def check_nominal(problem: PetabProblem) -> None:
    for each in problem.estimated:
        if each.nominal is None:
            raise InputError(
                f"With no starts the nominal values are scored, and {each.name} has no "
                "nominalValue. Give it one, or fit it."
            )


def noise_inputs(problem: PetabProblem) -> set[str]:
    """The names in the noise formulas of the measurements, with placeholders filled in."""
    read = {
        each.name: (names_in(each.noise), each.all_placeholders) for each in problem.observables
    }
    inputs: set[float | str] = set()
    for each in problem.measurements:
        names, placeholders = read[each.observable]
        given = dict(zip(placeholders, each.all_overrides, strict=True))
        inputs.update(given.get(name, name) for name in names)
    return {each for each in inputs if isinstance(each, str)}


def _prediction_inputs(problem: PetabProblem) -> set[float | str]:
    model = problem.model
    formulas = [each.formula for each in problem.observables]
    formulas += [f for each in problem.experiments for p in each.periods for _, f in p.changes]
    return set[float | str]().union(
        *map(names_in, formulas),
        *(each.needs() for each in model.components.values()),
        *(each.overrides for each in problem.measurements),
    )


def _free(parameter: PetabParameter, prior: Prior | None, is_noise: bool) -> Free:
    low, high = (prior.low, prior.high) if prior else (parameter.low, parameter.high)
    start = parameter.nominal
    if start is None:
        start = prior.median if prior else math.nan
    return Free(parameter.name, low, high, start, low > 0, "sigma" if is_noise else "parameter")
