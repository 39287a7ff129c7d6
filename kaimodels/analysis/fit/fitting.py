"""Fitting several problems, and gathering their estimates, scores and ranks in one Dataset."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis.fit.evaluator import Evaluator
from kaimodels.analysis.fit.intervals import Intervals, confidence_intervals, variance_inflation
from kaimodels.analysis.fit.problem import FIRST_UNUSED_DRAW, Curves, Problem, SearchSpace
from kaimodels.analysis.fit.search import Candidate, Multistart, SearchOptions
from kaimodels.errors import InputError, SimulationError, warn
from kaimodels.simulation.workers import Workers
from kaimodels.support.checkpoints import current
from simulators.arrays import Floats, floats

_SCORING_DRAWS = range(FIRST_UNUSED_DRAW, FIRST_UNUSED_DRAW + 8)
_MAX_RESTARTS = 2
# What held-out experiments have of their own is an incubation or two: a grid would nearly do.
_HELD_OUT_SEARCH = SearchOptions(starts=4, generations=4)
_AS_GIVEN, _NOT_BEGUN, _FAILED = "as given", "not begun", "failed"
_AT_BOUND = 1e-3
"""As a share of the range."""
_SAME_OPTIMUM = 1.0
"""A difference in log-likelihood that no test would notice."""
_ESTIMATES: dict[str, Any] = {
    **dict.fromkeys(["value", "low", "high"], math.nan),
    **{"kind": "", "flag": ""},
    **dict.fromkeys(["given", "lower_bound", "upper_bound"], math.nan),
}


def fit_problems(
    problems: Sequence[Problem], options: Sequence[SearchOptions], seed: int, workers: Workers
) -> xr.Dataset:
    """The result of `fit`, less its provenance. Ctrl-C ends the work, and keeps what it found."""
    fits = [_Fit(*each, seed, workers) for each in zip(problems, options, strict=True)]
    is_interrupted = False
    try:
        for step in (_Fit.search, _Fit.find_intervals, _Fit.score):
            for fit in fits:
                step(fit)
    except KeyboardInterrupt:
        is_interrupted = True
        current().suspend()
        warn("Interrupted. The best values so far are being scored; Ctrl-C again discards them.")
        for fit in fits:
            if not fit.state:
                fit.score(quickly=True)
    failures = [f"{each.problem.label}: {each.failure}" for each in fits if each.state == _FAILED]
    if len(failures) == len(fits):
        raise SimulationError(f"No values that were tried could be simulated. {failures[0]}")
    for failure in failures:
        warn(f"A model has no score, as no values that were tried could be simulated. {failure}")
    return _dataset(fits).assign_attrs(interrupted=int(is_interrupted))


class _Scored:
    """A point, evaluated with random numbers that had no say in its choice."""

    def __init__(self, evaluator: Evaluator, point: Floats) -> None:
        self.problem = problem = evaluator.problem
        is_solved = np.array([each.solved for each in problem.free], dtype=bool)
        points = np.where(is_solved, math.nan, point)[None]
        self.draws = evaluator.draws(points, _SCORING_DRAWS if problem.is_stochastic else [0])
        self.point = np.where(is_solved, np.mean([d.points[0] for d in self.draws], axis=0), point)
        self.log_likelihoods = floats([each.log_likelihood[0] for each in self.draws])
        self.is_finite = bool(np.isfinite(self.log_likelihoods).all())
        measured = problem.measurements["measured"].to_numpy()
        self.errors = floats([measured - each.predicted[0] for each in self.draws])
        """Draws by measurements."""

    @property
    def inflation(self) -> float:
        return variance_inflation(self.problem.measurements, self.draws[0].residuals[0])


class _Fit:
    """Of one problem. It has no `state` until it is scored."""

    fitted: _Scored

    def __init__(
        self, problem: Problem, options: SearchOptions, seed: int, workers: Workers
    ) -> None:
        self.problem, self.options, self.seed = problem, options, seed
        self.evaluator = Evaluator(problem, workers)
        self.multistart = Multistart(self.evaluator, seed)
        self.space, self.starts = self.multistart.space, options.start_count(problem)
        self.method = options.intervals or ("curvature" if problem.is_stochastic else "profile")
        if problem.is_stochastic and self.method == "profile":
            raise InputError(
                f"{problem.label} is stochastic, so its likelihood is too rough for a profile. "
                "Use the intervals 'curvature'."
            )
        self.ends: list[Candidate] = []
        self.intervals: Intervals | None = None
        self.held_out: _Scored | None = None
        self.curves: Curves = {}
        self.state = ""

    def search(self) -> None:
        if self.starts:
            self.ends = self.multistart.search(self.options)

    def find_intervals(self) -> None:
        if self.method == "none" or not (self.ends and math.isfinite(self.ends[0].cost)):
            return
        for _ in range(1 + _MAX_RESTARTS):
            best = _Scored(self.evaluator, self._best_point())
            if not np.isfinite(best.point).all():
                return
            others = [self.space.unscaled(each.x) for each in self.ends[1:]]
            self.intervals = confidence_intervals(
                self.evaluator, best.point, others, self.method, best.inflation
            )
            if (better := self.intervals.better_point) is None:
                return
            self.ends = [*self.multistart.polish([self.space.scaled(better)]), *self.ends]

    def score(self, quickly: bool = False) -> None:
        """Also draw the curves, and predict the held-out experiments."""
        self.fitted = fitted = _Scored(self.evaluator, self._best_point())
        if (state := self._state()) != _FAILED:
            self.curves = self.problem.curves(fitted.point)
        if state not in (_FAILED, _NOT_BEGUN) and (rest := self.problem.held_out(fitted.point)):
            evaluator = Evaluator(rest, self.evaluator.workers)
            own = Multistart(evaluator, self.seed)
            x = own.random_search() if quickly else own.search(_HELD_OUT_SEARCH)[0].x
            self.held_out = _Scored(evaluator, own.space.unscaled(x))
            if self.held_out.is_finite:
                self.curves |= rest.curves(self.held_out.point)
            else:
                warn(f"{self.problem.label} cannot be simulated on the held-out experiments.")
        self.state = state

    @property
    def parts(self) -> list[_Scored]:
        return [self.fitted, self.held_out] if self.held_out else [self.fitted]

    @property
    def failure(self) -> str:
        failures = (each.failures[0] for each in self.fitted.draws)
        return next(filter(None, failures), self.evaluator.failure)

    def _best_point(self) -> Floats:
        if self.ends:
            return self.space.unscaled(self.ends[0].x)
        given = floats([each.start for each in self.problem.free])
        return given if self.evaluator.best is None else self.evaluator.best

    def _state(self) -> str:
        if not self.fitted.is_finite:
            return _FAILED
        if not self.starts or all(e.solved and e.kind == "sigma" for e in self.problem.free):
            return _AS_GIVEN
        if self.ends:
            return "fitted"
        return _NOT_BEGUN if self.evaluator.best is None else "interrupted"


def _dataset(fits: Sequence[_Fit]) -> xr.Dataset:
    scores = pd.DataFrame([_scores(each) for each in fits])
    ranked = scores["aic"].where(scores["state"] != _NOT_BEGUN)
    scores["delta_aic"], scores["rank"] = ranked - ranked.min(), ranked.rank(method="min")
    scores["held_out_rank"] = scores.pop("held_out_error").rank(method="min")
    variables: dict[str, Any] = {name: ("model", _array(scores[name])) for name in scores}
    estimates = [_estimates(each) for each in fits]
    names = list(dict.fromkeys(name for each in estimates for name in each))
    for column, blank in _ESTIMATES.items():
        cells = [[own.get(name, {}).get(column, blank) for name in names] for own in estimates]
        variables[column] = (("model", "name"), np.array(cells, dtype=type(blank)))
    fullest = max(fits, key=lambda each: each.held_out is not None)
    nights = fullest.problem.nights()
    spans = pd.DataFrame(nights.spans, columns=["experiment", "start", "end"])
    spans = spans.astype({"start": float, "end": float})
    variables |= {f"night_{name}": ("night", _array(spans[name])) for name in spans}
    variables |= _measurements(fits, fullest) | _curves(fits)
    labels = [each.problem.label for each in fits]
    coordinates = {"model": labels, "name": np.array(names, dtype=str)}
    return xr.Dataset(variables, coordinates, {"nights": nights.meaning})


def _scores(fit: _Fit) -> dict[str, Any]:
    problem, fitted, held_out = fit.problem, fit.fitted, fit.held_out
    count, ends = len(problem.free), floats([each.cost for each in fit.ends])
    values = problem.parameter_values(fitted.point) if fitted.is_finite else {}
    return {
        "n": len(problem.measurements),
        "k": count,
        **_with_error("rmse", _rms(fitted.errors)),
        **_with_error("log_likelihood", fitted.log_likelihoods),
        **_with_error("aic", 2 * count - 2 * fitted.log_likelihoods),
        "held_out_n": len(held_out.problem.measurements) if held_out else 0,
        **_with_error("held_out_rmse", _rms(held_out.errors) if held_out else floats([math.nan])),
        "held_out_error": _unitless_error(held_out) if held_out else math.nan,
        "inflation": fitted.inflation if fitted.is_finite else math.nan,
        "intervals": fit.method if fit.intervals else "none",
        "state": fit.state,
        "starts": fit.starts if len(ends) and len(fit.space.searched) else 0,
        "starts_at_best": int(np.sum(ends < ends.min(initial=math.inf) + _SAME_OPTIMUM)),
        "evaluations": fit.evaluator.evaluations,
        "failures": fit.evaluator.failures,
        "failure": fit.failure,
        "likelihood": problem.likelihood,
        "parameter_values": json.dumps({name: float(each) for name, each in values.items()}),
    }


def _rms(errors: Floats) -> Floats:
    return np.sqrt(np.mean(errors**2, axis=-1))


def _with_error(name: str, draws: Floats) -> dict[str, float]:
    error = draws.std(ddof=1) / math.sqrt(len(draws)) if len(draws) > 1 else math.nan
    return {name: float(draws.mean()), f"{name}_se": float(error)}


def _unitless_error(scored: _Scored) -> float:
    """The geometric mean of each series' error, whose order no change of units alters."""
    groups = scored.problem.measurements.groupby("series").indices.values()
    with np.errstate(divide="ignore"):
        logs = [len(rows) * np.log(_rms(scored.errors[:, rows]).mean()) for rows in groups]
    return float(sum(logs))


def _estimates(fit: _Fit) -> dict[str, dict[str, Any]]:
    """By name. Those that belong to held-out experiments alone come last, with no interval."""
    estimates: dict[str, dict[str, Any]] = {}
    for scored in fit.parts if fit.fitted.is_finite else ():
        space, is_held_out = SearchSpace(scored.problem.free), scored is fit.held_out
        x, found = space.scaled(scored.point), None if is_held_out else fit.intervals
        for index, each in enumerate(scored.problem.free):
            if is_held_out and each.kind == "sigma":
                continue
            is_moved = not each.solved and (is_held_out or fit.state != _AS_GIVEN)
            flags = {
                "at lower bound": is_moved and x[index] < space.low[index] + _AT_BOUND,
                "at upper bound": is_moved and x[index] > space.high[index] - _AT_BOUND,
                "not determined": found and not found.is_determined[index],
                "from held-out data": is_held_out,
            }
            value = scored.point[index]
            estimates[each.name] = {
                "value": value,
                "low": min(found.low[index], value) if found else math.nan,
                "high": max(found.high[index], value) if found else math.nan,
                "kind": each.kind,
                "flag": "; ".join(flag for flag, holds in flags.items() if holds),
                "given": math.nan if each.solved or each.kind == "incubation" else each.start,
                "lower_bound": each.low,
                "upper_bound": each.high,
            }
    return estimates


def _measurements(fits: Sequence[_Fit], fullest: _Fit) -> dict[str, Any]:
    parts = [each.problem.measurements for each in fullest.parts]
    table = pd.concat([part.assign(held_out=bool(index)) for index, part in enumerate(parts)])
    columns = ("experiment", "series", "time", "measured", "held_out")
    variables: dict[str, Any] = {name: ("measurement", _array(table[name])) for name in columns}
    for name in ("predicted", "sigma"):
        rows = np.full((len(fits), len(table)), math.nan)
        for row, fit in zip(rows, fits, strict=True):
            own = np.concatenate([getattr(each.draws[0], name)[0] for each in fit.parts])
            row[: len(own)] = own
        variables[name] = (("model", "measurement"), rows)
    return variables


def _curves(fits: Sequence[_Fit]) -> dict[str, Any]:
    panels = list(dict.fromkeys(key for each in fits for key in each.curves))
    longest = max((len(t) for each in fits for t, _ in each.curves.values()), default=0)
    curves = np.full((2, len(fits), len(panels), longest), math.nan)
    for row, fit in enumerate(fits):
        for panel, key in enumerate(panels):
            if curve := fit.curves.get(key):
                curves[:, row, panel, : len(curve[0])] = curve
    return {
        "curve_experiment": ("panel", np.array([key[0] for key in panels], dtype=str)),
        "curve_series": ("panel", np.array([key[1] for key in panels], dtype=str)),
        "curve_time": (("model", "panel", "step"), curves[0]),
        "curve": (("model", "panel", "step"), curves[1]),
    }


def _array(column: pd.Series) -> Any:
    is_numeric = column.dtype.kind in "biuf"
    return column.to_numpy() if is_numeric else np.array(column.tolist(), dtype=str)
