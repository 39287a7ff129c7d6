"""What the fits found, gathered in one Dataset, with the scores and the ranking."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis.fit.intervals import Intervals
from kaimodels.analysis.fit.problem import Curves, Evaluation, Problem
from kaimodels.analysis.fit.space import Space
from simulators.arrays import Floats, floats

NOT_BEGUN = "not begun"
_AT_BOUND = 1e-3
"""As a share of the range."""
_SAME_OPTIMUM = 1.0
"""A difference in log-likelihood that no test would notice."""
_ESTIMATES: dict[str, Any] = {
    **dict.fromkeys(["value", "low", "high"], math.nan),
    **{"kind": "", "flag": ""},
    **dict.fromkeys(["given", "lower_bound", "upper_bound"], math.nan),
}


@dataclass(frozen=True)
class Scored:
    problem: Problem
    point: Floats
    draws: Sequence[Evaluation]
    """Of that one point: several, if the model is stochastic."""

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(each.log_likelihood[0]) for each in self.draws)

    @property
    def errors(self) -> Floats:
        """Draws by measurements."""
        measured = self.problem.measurements["measured"].to_numpy()
        return floats([measured - each.predicted[0] for each in self.draws])


@dataclass
class Outcome:
    problem: Problem
    fitted: Scored | None = None
    held_out: Scored | None = None
    intervals: Intervals | None = None
    method: str = "none"
    inflation: float = math.nan
    curves: Curves = field(default_factory=dict)
    starts: int = 0
    ends: Sequence[float] = ()
    """The costs of the starts that were followed to their end."""
    evaluations: int = 0
    failures: int = 0
    failure: str = ""
    state: str = ""

    @property
    def is_scored(self) -> bool:
        return bool(self.fitted and self.fitted.is_finite)


def dataset(outcomes: Sequence[Outcome]) -> xr.Dataset:
    scores = pd.DataFrame([_scores(each) for each in outcomes])
    ranked = scores["aic"].where(scores["state"] != NOT_BEGUN)
    scores["delta_aic"], scores["rank"] = ranked - ranked.min(), ranked.rank(method="min")
    scores["held_out_rank"] = scores.pop("held_out_error").rank(method="min")
    variables: dict[str, Any] = {name: ("model", _plain(scores[name])) for name in scores}
    estimates = [_estimates(each) for each in outcomes]
    names = list(dict.fromkeys(name for each in estimates for name in each))
    for column, blank in _ESTIMATES.items():
        cells = [[own.get(name, {}).get(column, blank) for name in names] for own in estimates]
        variables[column] = (("model", "name"), np.array(cells, dtype=type(blank)))
    fullest = max(outcomes, key=lambda each: each.held_out is not None)
    nights = fullest.problem.nights()
    spans = pd.DataFrame(nights.spans, columns=["experiment", "start", "end"])
    spans = spans.astype({"start": float, "end": float})
    variables |= {f"night_{name}": ("night", _plain(spans[name])) for name in spans}
    variables |= _measurements(outcomes, fullest) | _curves(outcomes)
    labels = [each.problem.label for each in outcomes]
    coordinates = {"model": labels, "name": np.array(names, dtype=str)}
    return xr.Dataset(variables, coordinates, {"nights": nights.meaning})


def _scores(outcome: Outcome) -> dict[str, Any]:
    problem, fitted, held_out = outcome.problem, outcome.fitted, outcome.held_out
    assert fitted
    likelihoods = floats([each.log_likelihood[0] for each in fitted.draws])
    count, ends = len(problem.free), floats(outcome.ends)
    values = problem.parameter_values(fitted.point) if outcome.is_scored else {}
    return {
        "n": len(problem.measurements),
        "k": count,
        **_with_error("rmse", _rms(fitted.errors)),
        **_with_error("log_likelihood", likelihoods),
        **_with_error("aic", 2 * count - 2 * likelihoods),
        "held_out_n": len(held_out.problem.measurements) if held_out else 0,
        **_with_error("held_out_rmse", _rms(held_out.errors) if held_out else floats([math.nan])),
        "held_out_error": _unitless_error(held_out) if held_out else math.nan,
        "inflation": outcome.inflation,
        "intervals": outcome.method,
        "state": outcome.state if outcome.is_scored else "failed",
        "starts": outcome.starts,
        "starts_at_best": int(np.sum(ends < ends.min(initial=math.inf) + _SAME_OPTIMUM)),
        "evaluations": outcome.evaluations,
        "failures": outcome.failures,
        "failure": outcome.failure,
        "likelihood": problem.likelihood,
        "parameter_values": json.dumps({name: float(each) for name, each in values.items()}),
    }


def _rms(errors: Floats) -> Floats:
    return np.sqrt(np.mean(errors**2, axis=-1))


def _with_error(name: str, draws: Floats) -> dict[str, float]:
    error = draws.std(ddof=1) / math.sqrt(len(draws)) if len(draws) > 1 else math.nan
    return {name: float(draws.mean()), f"{name}_se": float(error)}


def _unitless_error(scored: Scored) -> float:
    """The geometric mean of each series' error, whose order no change of units alters."""
    groups = scored.problem.measurements.groupby("series").indices.values()
    with np.errstate(divide="ignore"):
        return float(
            sum(len(rows) * np.log(_rms(scored.errors[:, rows]).mean()) for rows in groups)
        )


def _estimates(outcome: Outcome) -> dict[str, dict[str, Any]]:
    """By name. Those that belong to held-out experiments alone come last, with no interval."""
    estimates: dict[str, dict[str, Any]] = {}
    for scored, found in ((outcome.fitted, outcome.intervals), (outcome.held_out, None)):
        if not (scored and outcome.is_scored):
            continue
        space, is_held_out = Space(scored.problem.free), scored is outcome.held_out
        place = space.place(scored.point)
        for index, each in enumerate(scored.problem.free):
            if is_held_out and each.kind == "sigma":
                continue
            is_moved = not each.solved and (is_held_out or outcome.state != "as given")
            flags = {
                "at lower bound": is_moved and place[index] < space.low[index] + _AT_BOUND,
                "at upper bound": is_moved and place[index] > space.high[index] - _AT_BOUND,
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


def _measurements(outcomes: Sequence[Outcome], fullest: Outcome) -> dict[str, Any]:
    parts = [each.problem.measurements for each in (fullest.fitted, fullest.held_out) if each]
    table = pd.concat([part.assign(held_out=bool(index)) for index, part in enumerate(parts)])
    columns = ("experiment", "series", "time", "measured", "held_out")
    variables: dict[str, Any] = {name: ("measurement", _plain(table[name])) for name in columns}
    for name in ("predicted", "sigma"):
        rows = np.full((len(outcomes), len(table)), math.nan)
        for row, outcome in zip(rows, outcomes, strict=True):
            scored = filter(None, (outcome.fitted, outcome.held_out))
            own = np.concatenate([getattr(each.draws[0], name)[0] for each in scored])
            row[: len(own)] = own
        variables[name] = (("model", "measurement"), rows)
    return variables


def _curves(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    panels = list(dict.fromkeys(key for each in outcomes for key in each.curves))
    longest = max((len(t) for each in outcomes for t, _ in each.curves.values()), default=0)
    curves = np.full((2, len(outcomes), len(panels), longest), math.nan)
    for row, outcome in enumerate(outcomes):
        for place, key in enumerate(panels):
            if curve := outcome.curves.get(key):
                curves[:, row, place, : len(curve[0])] = curve
    return {
        "curve_experiment": ("panel", np.array([key[0] for key in panels], dtype=str)),
        "curve_series": ("panel", np.array([key[1] for key in panels], dtype=str)),
        "curve_time": (("model", "panel", "step"), curves[0]),
        "curve": (("model", "panel", "step"), curves[1]),
    }


def _plain(column: pd.Series) -> Any:
    return (
        column.to_numpy() if column.dtype.kind in "biuf" else np.array(column.tolist(), dtype=str)
    )
