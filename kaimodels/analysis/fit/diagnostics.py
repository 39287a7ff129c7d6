"""Reasons not to take a finished fit at its word."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from kaimodels.analysis.fit import volumes
from kaimodels.analysis.fit.fitting import AS_GIVEN, Fit
from kaimodels.analysis.fit.likelihood import LEAST_FREEDOM
from kaimodels.formats.tables.cells import some

# As a share of the squared residuals. This much adds 5% to their root mean square.
_DECISIVE_NOISE = 0.1
_SIGNIFICANCE = 0.001


def doubts(fit: Fit) -> list[str]:
    if not fit.fitted.is_finite:
        return []
    return [*_of_noise(fit), *_of_rhythm(fit), *(() if fit.state == AS_GIVEN else _of_sigmas(fit))]


def _of_rhythm(fit: Fit) -> Iterator[str]:
    measured, predicted = fit.problem.likelihood.measured, fit.fitted.draws.predicted.mean(axis=0)
    if fit.cycles and (lost := fit.cycles.lost(measured, predicted)):
        text = (
            f"The data have a rhythm that {fit.problem.label} lacks with these values, or has lost "
            f"by the last cycle: in {some(lost)}."
        )
        advice = (
            " A flat line scores better than a wrong phase, so try more --starts, wider ranges or "
            "other free parameters."
        )
        yield text if fit.state == AS_GIVEN else text + advice


def _of_noise(fit: Fit) -> Iterator[str]:
    problem, noise = fit.fitted.problem, min(fit.fitted.noise, 1.0)
    # The mean of several runs is less noisy than one, but their wandering phases flatten it.
    of_one_run = noise * problem.runs / (1 + noise * (problem.runs - 1))
    if problem.is_test_tube:
        if noise > 2 * volumes.SCORING.noise:
            yield (
                f"{problem.label} was scored at {problem.volume:g} µm³, where molecular noise is "
                f"still {noise:.0%} of a run's squared error. Give a larger --volume, or use "
                "--method ode if it has a network."
            )
    elif problem.volume and of_one_run > _DECISIVE_NOISE:
        yield (
            f"Molecular noise decides the result of {problem.label}: at {problem.volume:g} µm³ "
            f"it is {of_one_run:.0%} of the squared error of a run. A test tube has none. For "
            "one, leave out --volume, and the fit chooses volumes that are large enough."
        )
    elif noise > _DECISIVE_NOISE:
        yield (
            f"Molecular noise decides the result of {problem.label}: it is {noise:.0%} of the "
            "squared error. The model's amounts are taken for numbers of molecules. For their "
            "mean, give more --runs; for a test tube, --method ode or a large --volume."
        )


def _of_sigmas(fit: Fit) -> Iterator[str]:
    problem, residuals = fit.problem, fit.fitted.draws.residuals.mean(axis=0)
    likelihood, unknowns = problem.likelihood, len(fit.space.searched)
    is_known = ~np.isnan(likelihood.sigma)
    freedom = is_known.sum() * (1 - unknowns / len(is_known))
    squares = float(np.sum(residuals[is_known] ** 2))
    if freedom >= 1 and stats.chi2.sf(squares, freedom) < _SIGNIFICANCE:
        yield (
            f"{problem.label} misses the data by {math.sqrt(squares / freedom):.2g} times their "
            "given errors. Either those are too small or the model is wrong, so the intervals are "
            "too narrow. Where errors are not given, they are estimated."
        )
    few = [e.name for e in likelihood.groups if len(e.rows) < unknowns + LEAST_FREEDOM]
    if few and likelihood.groups[1:] and not problem.moderates_sigmas:
        yield (
            f"{some(few)} rests on so few measurements that {problem.label} may fit them exactly, "
            "at the expense of the others. Fix it, or give it a prior or a higher lower bound."
        )
