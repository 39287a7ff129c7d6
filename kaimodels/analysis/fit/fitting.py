"""The course of a fit: its search, its intervals, its scores and curves, and the held-out data."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import pandas as pd

from kaimodels.analysis.fit import volumes
from kaimodels.analysis.fit.evaluator import Evaluator
from kaimodels.analysis.fit.information import variance_inflation
from kaimodels.analysis.fit.intervals import Intervals, confidence_intervals
from kaimodels.analysis.fit.local import Candidate
from kaimodels.analysis.fit.problem import Problem, quietly
from kaimodels.analysis.fit.rhythms import Cycles
from kaimodels.analysis.fit.search import FIRST_UNUSED_DRAW, Multistart, SearchOptions
from kaimodels.analysis.fit.space import SearchSpace
from kaimodels.errors import InputError, SimulationError, warn
from kaimodels.simulation.workers import Workers
from kaimodels.support.checkpoints import current
from simulators.arrays import Floats, floats

AS_GIVEN, NOT_BEGUN, FAILED = "as given", "not begun", "failed"
_DRAWS, _DRAWS_OF_A_TEST_TUBE = 8, 4
_MAX_RESTARTS, _MAX_GROWTHS = 2, 4
# What held-out experiments have of their own is an incubation or two: a grid would nearly do.
_HELD_OUT_SEARCH, _HELD_OUT_IF_NOISY = SearchOptions(4, 4), SearchOptions(2, 3)
_CURVE_VALUES_AT_ONCE = 200_000


def run_fits(
    problems: Sequence[Problem], options: Sequence[SearchOptions], seed: int, workers: Workers
) -> tuple[list["Fit"], bool]:
    """And whether Ctrl-C ended the work, which keeps what it found."""
    fits = [Fit(*each, seed, workers) for each in zip(problems, options, strict=True)]
    is_interrupted = False
    try:
        for step in (Fit.search, Fit.find_intervals, Fit.score):
            for fit in fits:
                step(fit)
    except KeyboardInterrupt:
        is_interrupted = True
        current().suspend()
        warn("Interrupted. The best values so far are being scored; Ctrl-C again discards them.")
        for fit in fits:
            if not fit.state:
                fit.score(quickly=True)
    failures = [f"{each.problem.label}: {each.failure}" for each in fits if each.state == FAILED]
    if len(failures) == len(fits):
        raise SimulationError(f"No values that were tried could be simulated. {failures[0]}")
    for failure in failures:
        warn(f"A model has no score, as no values that were tried could be simulated. {failure}")
    return fits, is_interrupted


class Scored:
    """A point, evaluated with random numbers that had no say in its choice."""

    def __init__(self, evaluator: Evaluator, point: Floats) -> None:
        """Where `point` has NaN, that is solved for."""
        self.problem = problem = evaluator.problem
        count = _DRAWS_OF_A_TEST_TUBE if problem.is_test_tube else _DRAWS
        draws = range(
            FIRST_UNUSED_DRAW, FIRST_UNUSED_DRAW + (count if problem.is_stochastic else 1)
        )
        self.draws = evaluator.draws(point, draws)
        self.point = np.where(np.isnan(point), self.draws.points.mean(axis=0), point)
        self.is_finite = bool(np.isfinite(self.draws.log_likelihood).all())
        self.predicted, self.sigma = self.draws.predicted[0], self.draws.sigma[0]
        self.errors = problem.likelihood.measured - self.draws.predicted
        """Draws by measurements, in their units."""
        self.rmse, self.log_likelihood = rms(self.errors), self.draws.log_likelihood
        """Each is a sample, whose mean is the score."""
        if problem.is_test_tube and self.is_finite:
            self._average()

    def _average(self) -> None:
        """A test tube's runs together are one larger tube, whose errors the jackknife gives."""
        likelihood, runs = self.problem.likelihood, self.draws.predicted
        means = np.vstack([runs.mean(axis=0), (runs.sum(axis=0) - runs) / (len(runs) - 1)])
        found, errors = likelihood.score(likelihood.errors(means), 0.0), likelihood.measured - means
        self.predicted, self.sigma, self.errors = means[0], found.sigma[0], errors[:1]
        self.rmse, self.log_likelihood = (
            each[0] + (len(runs) - 1) * (each[1:].mean() - each[1:])
            for each in (rms(errors), found.log_densities.sum(axis=1))
        )
        sigmas = {each.name: self.sigma[each.rows[0]] for each in likelihood.groups}
        pairs = zip(self.problem.free, self.point, strict=True)
        self.point = floats([sigmas.get(each.name, value) for each, value in pairs])

    @cached_property
    def inflation(self) -> float:
        return variance_inflation(self.problem.measurements, self.draws.residuals.mean(axis=0))

    @property
    def noise(self) -> float:
        """The share of a draw's squared residuals that is due to a stochastic model's noise."""
        residuals = self.draws.errors / self.draws.sigma.mean(axis=0)
        if len(residuals) == 1 or not (self.is_finite and residuals.any()):
            return 0.0
        return float(residuals.var(axis=0, ddof=1).mean() / np.mean(residuals**2))


class Fit:
    """Of one problem. It has no `state` until it is scored."""

    fitted: Scored

    def __init__(
        self, problem: Problem, options: SearchOptions, seed: int, workers: Workers
    ) -> None:
        self.problem, self.options, self.seed = problem, options, seed
        self.evaluator, self.starts = Evaluator(problem, workers), options.start_count(problem)
        self.cycles = Cycles.of(problem.measurements)
        self.multistart = Multistart(self.evaluator, seed, self.cycles)
        self.method = options.intervals or ("curvature" if problem.is_stochastic else "profile")
        if problem.is_stochastic and self.method == "profile":
            raise InputError(
                f"{problem.label} is stochastic, so its likelihood is too rough for a profile. "
                "Use the intervals 'curvature'."
            )
        self.ends: list[Candidate] = []
        self.intervals: Intervals | None = None
        self.held_out: Scored | None = None
        self.curves = pd.DataFrame()
        """The problem's grid, with `curve`, and the `low` and `high` of its band."""
        self.state = ""

    def search(self) -> None:
        if self.starts:
            self.ends = self.multistart.search(self.options)

    def find_intervals(self) -> None:
        if self.method == "none" or not (self.ends and math.isfinite(self.ends[0].cost)):
            return
        for _ in range(1 + _MAX_RESTARTS):
            best = Scored(self.evaluator, self._best_point())
            if not (len(best.point) and np.isfinite(best.point).all()):
                return
            others = [self.space.unscaled(each.x) for each in self.ends[1:]]
            self.intervals = confidence_intervals(
                self.evaluator,
                self.multistart.free,
                best.draws,
                others,
                self.method,
                best.inflation,
                self.seed,
            )
            if (better := self.intervals.better_point) is None:
                return
            self.ends = [*self.multistart.polish([self.space.scaled(better)]), *self.ends]

    def score(self, quickly: bool = False) -> None:
        """Also predict the held-out experiments, and draw the curves."""
        searched = self.evaluator.problem
        self.fitted = fitted = self._scored(0 if quickly else _MAX_GROWTHS)
        state, drawn = self._state(), fitted.problem
        if state not in (FAILED, NOT_BEGUN) and (rest := self.problem.held_out(fitted.point)):
            evaluator = Evaluator(rest, self.evaluator.workers)
            if searched.volume and rest.volume:
                evaluator.set_volume(max(rest.volume, searched.volume / volumes.GROWTH**2))
            own = Multistart(evaluator, self.seed)
            search = _HELD_OUT_IF_NOISY if rest.is_stochastic else _HELD_OUT_SEARCH
            x = own.random_search() if quickly else own.search(search)[0].x
            evaluator.set_volume(fitted.problem.volume)
            self.held_out = Scored(evaluator, own.space.unsolved(own.space.unscaled(x)))
            if self.held_out.is_finite:
                names = (each.name for each in rest.free)
                drawn = drawn.with_held_out(dict(zip(names, self.held_out.point, strict=True)))
            else:
                why = next(filter(None, self.held_out.draws.failures), "")
                warn(f"{self.problem.label} cannot be simulated on the held-out experiments. {why}")
        if state != FAILED:
            self._draw(drawn, None if quickly else searched)
        self.state = state

    @property
    def space(self) -> SearchSpace:
        return self.multistart.space

    @property
    def parts(self) -> list[Scored]:
        return [self.fitted, self.held_out] if self.held_out else [self.fitted]

    @property
    def failure(self) -> str:
        return next(filter(None, self.fitted.draws.failures), self.evaluator.failure)

    def _scored(self, growths: int) -> Scored:
        """A test tube is enlarged until its noise no longer matters."""
        scored = Scored(self.evaluator, point := self._best_point())
        for _ in range(growths if self.problem.is_test_tube else 0):
            errors, events = scored.draws.errors, scored.draws.events.mean()
            shown, aim = (scored.noise, errors.var(axis=0, ddof=1), events), volumes.SCORING
            # With room to spare, as the noise is only estimated
            self.evaluator.set_volume(
                aim.volume(scored.problem, *shown, 1.2 * scored.noise / aim.noise)
            )
            if self.evaluator.problem is scored.problem:
                break
            # It may be more molecules than the memory holds.
            if not (larger := Scored(self.evaluator, point)).is_finite:
                break
            scored = larger
        return scored

    def _draw(self, problem: Problem, searched: Problem | None) -> None:
        """The band is worked out at the volume of the search."""
        if (grid := problem.grid()).empty:
            return
        (curve,) = problem.curves(self.fitted.point[None], FIRST_UNUSED_DRAW)
        low = high = np.full(len(grid), math.nan)
        if searched and self.intervals and (band := self.intervals.band):
            problem = problem.at_volume(searched.volume) if searched.volume else problem
            size = 1 if problem.is_stochastic else max(1, _CURVE_VALUES_AT_ONCE // len(grid))
            parts = np.array_split(band.points, math.ceil(len(band.points) / size))
            curves = partial(quietly, partial(problem.curves, draw=FIRST_UNUSED_DRAW))
            found = self.evaluator.workers.map(curves, parts, "drawing bands")
            logs = problem.measurements["series"][problem.likelihood.is_log]
            low, high = band.ends(curve, np.vstack(found), grid["series"].isin(logs).to_numpy())
        self.curves = grid.assign(curve=curve, low=low, high=high)

    def _best_point(self) -> Floats:
        if self.ends:
            return self.space.unsolved(self.space.unscaled(self.ends[0].x))
        given, best = floats([each.start for each in self.problem.free]), self.evaluator.best
        return given if best is None else self.space.unsolved(best)

    def _state(self) -> str:
        if not self.fitted.is_finite:
            return FAILED
        free = self.problem.free
        if not self.starts or all(
            e.kind == "sigma" and e.solved and math.isnan(e.start) for e in free
        ):
            return AS_GIVEN
        if self.ends:
            return "fitted"
        return NOT_BEGUN if self.evaluator.best is None else "interrupted"


def rms(errors: Floats) -> Floats:
    return np.sqrt(np.mean(errors**2, axis=-1))
