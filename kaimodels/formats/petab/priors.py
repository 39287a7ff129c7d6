"""PEtab's prior distributions, each truncated to its parameter's bounds."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from kaimodels.errors import InputError, unknown_name
from kaimodels.formats.petab.problem import PetabParameter, PetabProblem


def _distributions() -> dict[str, Callable[..., Any]]:
    from scipy import stats

    return {
        "cauchy": lambda location, scale: stats.cauchy(location, scale),
        "chisquare": lambda degrees: stats.chi2(degrees),
        "exponential": lambda scale: stats.expon(scale=scale),
        "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
        "laplace": lambda location, scale: stats.laplace(location, scale),
        "log-laplace": lambda location, scale: stats.loglaplace(
            np.divide(1, scale), scale=np.exp(location)
        ),
        "log-normal": lambda mean, deviation: stats.lognorm(deviation, scale=np.exp(mean)),
        "log-uniform": lambda low, high: stats.loguniform(low, high),
        "normal": lambda mean, deviation: stats.norm(mean, deviation),
        "rayleigh": lambda scale: stats.rayleigh(scale=scale),
        "uniform": lambda low, high: stats.uniform(low, high - low),
    }


class Prior:
    """Uniform between the bounds, if the parameter names none."""

    def __init__(self, parameter: PetabParameter) -> None:
        low, high = parameter.low, parameter.high
        kind = parameter.prior or "uniform"
        given = parameter.prior_parameters if parameter.prior else (low, high)
        known, place = _distributions(), f"parameter '{parameter.name}'"
        if kind not in known:
            raise unknown_name("priorDistribution", kind, known, place)
        if len(given) != len(names := inspect.signature(known[kind]).parameters):
            raise InputError(
                f"The {kind} prior of {place} takes priorParameters {';'.join(names)}."
            )
        with np.errstate(all="ignore"):
            self._whole = whole = known[kind](*given)
            # Far out in the upper tail, the distribution function is 1 to the last digit.
            self._mass = max(whole.cdf(high) - whole.cdf(low), whole.sf(low) - whole.sf(high))
            least, most = whole.support()
        if not (self._mass > 0 and all(map(math.isfinite, given))):
            raise InputError(
                f"The prior of {place}, {kind}({', '.join(f'{each:g}' for each in given)}), is no "
                f"distribution between its bounds, {low:g} and {high:g}."
            )
        self.low, self.high = max(low, float(least)), min(high, float(most))
        middle = whole.ppf(whole.cdf(low) + self._mass / 2)
        self.median = float(np.clip(middle, self.low, self.high)) if np.isfinite(middle) else low

    def log_density(self, values: Any) -> Any:
        is_within = (self.low <= values) & (values <= self.high)
        return np.where(is_within, self._whole.logpdf(values) - math.log(self._mass), -np.inf)


def priors_of(problem: PetabProblem) -> dict[str, Prior]:
    """Of each estimated parameter, or of none if the problem is one of maximum likelihood."""
    estimated = problem.estimated
    if not any(each.prior for each in estimated):
        return {}
    # A flat prior with an infinite bound has no density, and adds nothing.
    proper = (each for each in estimated if each.prior or math.isfinite(each.high - each.low))
    return {each.name: Prior(each) for each in proper}
