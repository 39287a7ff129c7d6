"""The estimates, scores, ranks and curves of several fits, as one Dataset."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kaimodels.analysis.fit.diagnostics import doubts
from kaimodels.analysis.fit.fitting import AS_GIVEN, NOT_BEGUN, Fit, Scored, rms, run_fits
from kaimodels.analysis.fit.problem import Free, Problem, places
from kaimodels.analysis.fit.search import SearchOptions
from kaimodels.errors import warn
from kaimodels.simulation.workers import Workers
from simulators.arrays import Floats, floats

_AT_BOUND = 1e-3
"""As a share of the bound, or of the range if that is less."""
_SAME_OPTIMUM = 1.0
"""A difference in log-likelihood that no test would notice."""
_ESTIMATES: dict[str, Any] = {
    **dict.fromkeys(["value", "low", "high"], math.nan),
    **{"kind": "", "flag": "", "unit": ""},
    **dict.fromkeys(["given", "lower_bound", "upper_bound"], math.nan),
}


def fit_problems(
    problems: Sequence[Problem], options: Sequence[SearchOptions], seed: int, workers: Workers
) -> xr.Dataset:
    """The result of `fit`, less its provenance."""
    fits, is_interrupted = run_fits(problems, options, seed, workers)
    found = [[] if is_interrupted else doubts(each) for each in fits]
    for doubt in (each for own in found for each in own):
        warn(doubt)
    result = _dataset(fits).assign(doubts=("model", np.array(list(map(" ".join, found)))))
    return result.assign_attrs(interrupted=int(is_interrupted))


def _dataset(fits: Sequence[Fit]) -> xr.Dataset:
    scores = pd.DataFrame([_scores(each) for each in fits])
    ranked = scores["aic"].where(scores["state"] != NOT_BEGUN)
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
    variables |= _measurements(fits, fullest) | _curves(fits) | _profiles(fits, names)
    labels = [each.problem.label for each in fits]
    coordinates = {"model": labels, "name": np.array(names, dtype=str)}
    return xr.Dataset(variables, coordinates, {"nights": nights.meaning})


def _scores(fit: Fit) -> dict[str, Any]:
    problem, fitted, held_out = fit.problem, fit.fitted, fit.held_out
    count, ends = len(problem.free), floats([each.cost for each in fit.ends])
    values = problem.parameter_values(fitted.point) if fitted.is_finite else {}
    return {
        "n": len(problem.measurements),
        "k": count,
        **_with_error("rmse", fitted.rmse),
        **_with_error("log_likelihood", fitted.log_likelihood),
        **_with_error("aic", 2 * count - 2 * fitted.log_likelihood),
        "held_out_n": len(held_out.problem.measurements) if held_out else 0,
        **_with_error("held_out_rmse", held_out.rmse if held_out else floats([math.nan])),
        "held_out_error": _unitless_error(held_out) if held_out else math.nan,
        "inflation": fitted.inflation if fitted.is_finite else math.nan,
        "intervals": fit.method if fit.intervals else "none",
        "state": fit.state,
        "starts": fit.starts if len(ends) and len(fit.space.searched) else 0,
        "starts_at_best": int(np.sum(ends < ends.min(initial=math.inf) + _SAME_OPTIMUM)),
        "evaluations": fit.evaluator.evaluations,
        "failures": fit.evaluator.failures,
        "failure": fit.failure,
        "likelihood": problem.description,
        "volume": fitted.problem.volume or math.nan,
        "parameter_values": json.dumps({name: float(each) for name, each in values.items()}),
    }


def _with_error(name: str, draws: Floats) -> dict[str, float]:
    error = draws.std(ddof=1) / math.sqrt(len(draws)) if len(draws) > 1 else math.nan
    return {name: float(draws.mean()), f"{name}_se": float(error)}


def _unitless_error(scored: Scored) -> float:
    """The geometric mean of each series' error, whose order no change of units alters."""
    groups = scored.problem.measurements.groupby("series").indices.values()
    with np.errstate(divide="ignore"):
        logs = [len(rows) * np.log(rms(scored.errors[:, rows]).mean()) for rows in groups]
    return float(sum(logs))


def _estimates(fit: Fit) -> dict[str, dict[str, Any]]:
    """By name. Those that belong to held-out experiments alone come last, with no interval."""
    estimates: dict[str, dict[str, Any]] = {}
    for scored in fit.parts if fit.fitted.is_finite else ():
        is_held_out = scored is fit.held_out
        found = None if is_held_out else fit.intervals
        for index, each in enumerate(scored.problem.free):
            if is_held_out and each.kind == "sigma":
                continue
            is_moved = is_held_out or fit.state != AS_GIVEN or math.isnan(each.start)
            value = scored.point[index]
            low, high = (found.low[index], found.high[index]) if found else (math.nan, math.nan)
            if found and each.kind == "sigma" and each.solved and scored.problem.is_test_tube:
                # It has lost noise since, at a larger volume.
                low, high = (end * value / found.point[index] for end in (low, high))
            # If all values fit alike, it is chance that put one at a bound.
            is_moved &= (low, high) != (each.low, each.high)
            flags = {
                "at lower bound": is_moved and _is_at(each, value, each.low),
                "at upper bound": is_moved and _is_at(each, value, each.high),
                "not determined": found and not found.is_determined[index],
                "from held-out data": is_held_out,
            }
            estimates[each.name] = {
                "value": value,
                "low": min(low, value),
                "high": max(high, value),
                "kind": each.kind,
                "unit": each.unit,
                "flag": "; ".join(flag for flag, holds in flags.items() if holds),
                "given": math.nan if each.kind == "incubation" else each.start,
                "lower_bound": each.low,
                "upper_bound": each.high,
            }
    return estimates


def _is_at(free: Free, value: float, bound: float) -> bool:
    width = free.high - free.low
    near = _AT_BOUND * (width if free.kind == "incubation" else min(abs(bound), width))
    return math.isfinite(bound) and abs(value - bound) <= near


def _measurements(fits: Sequence[Fit], fullest: Fit) -> dict[str, Any]:
    parts = [each.problem.measurements for each in fullest.parts]
    table = pd.concat([part.assign(held_out=bool(index)) for index, part in enumerate(parts)])
    columns = ["experiment", "series", "time", "measured", "held_out"]
    if "dose" in table and table["dose"].notna().any():
        columns += ["dose", "dose_name"]
    table["is_log"] = np.concatenate([each.problem.likelihood.is_log for each in fullest.parts])
    columns += ["is_log"] if table["is_log"].any() else []
    if "sigma" in table and table["sigma"].notna().any():
        table["error_bar"] = table["sigma"] * table["measured"].where(table["is_log"], 1.0)
        columns.append("error_bar")
    variables: dict[str, Any] = {name: ("measurement", _array(table[name])) for name in columns}
    for name in ("predicted", "sigma"):
        rows = np.full((len(fits), len(table)), math.nan)
        for row, fit in zip(rows, fits, strict=True):
            own = np.concatenate([getattr(each, name) for each in fit.parts])
            row[: len(own)] = own
        variables[name] = (("model", "measurement"), rows)
    return variables


def _curves(fits: Sequence[Fit]) -> dict[str, Any]:
    drawn: list[dict[Any, Any]] = [
        {}
        if each.curves.empty
        else each.curves.groupby(["experiment", "series"], sort=False).indices
        for each in fits
    ]
    panels: dict[Any, int] = {
        key: i for i, key in enumerate(dict.fromkeys(k for d in drawn for k in d))
    }
    longest = max((len(rows) for each in drawn for rows in each.values()), default=0)
    curves = np.full((4, len(fits), len(panels), longest), math.nan)
    for model, (fit, own) in enumerate(zip(fits, drawn, strict=True)):
        if own:
            values = np.array(
                [places(fit.curves), *fit.curves[["curve", "low", "high"]].to_numpy().T]
            )
            for key, rows in own.items():
                curves[:, model, panels[key], : len(rows)] = values[:, rows]
    names = [
        "curve_time",
        "curve",
        *(["curve_low", "curve_high"] if np.isfinite(curves[2]).any() else []),
    ]
    return {
        "curve_experiment": ("panel", np.array([key[0] for key in panels], dtype=str)),
        "curve_series": ("panel", np.array([key[1] for key in panels], dtype=str)),
        **{n: (("model", "panel", "step"), each) for n, each in zip(names, curves, strict=False)},
    }


def _profiles(fits: Sequence[Fit], names: Sequence[str]) -> dict[str, Any]:
    found = [each.intervals.profiles if each.intervals else {} for each in fits]
    if not (longest := max((each.shape[1] for own in found for each in own.values()), default=0)):
        return {}
    profiles = np.full((2, len(fits), len(names), longest), math.nan)
    for model, own in enumerate(found):
        for name, each in own.items():
            profiles[:, model, names.index(name), : each.shape[1]] = each
    dimensions = ("model", "name", "profile_step")
    return {"profile_value": (dimensions, profiles[0]), "profile": (dimensions, profiles[1])}


def _array(column: pd.Series) -> Any:
    is_numeric = column.dtype.kind in "biuf"
    return column.to_numpy() if is_numeric else np.array(column.tolist(), dtype=str)
