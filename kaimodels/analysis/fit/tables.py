"""The result of `fit` as flat tables, as parameter files, and in a few readable lines."""

import json
import math
import re
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from kaimodels.display.tables import Table, cell, expanded
from kaimodels.formats.petab.problem import PetabProblem
from kaimodels.loading.sources import split_edits
from kaimodels.simulation.axes import DEFAULT
from kaimodels.simulation.provenance import arguments_of, seed_note

FUNCTION = "fit"
INTERRUPTED = "The fit was interrupted, so these are only the best values so far."
FILES = ["scores.csv", "parameters.csv", "residuals.csv", "index.html"]
SOURCES, VARIANTS = "sources", "variants"
"""In a result's encoding, which is not stored: each model's name as typed; and the model as it was
loaded, and as all experiments have it."""
PETAB_TABLE = "estimates.tsv"
PARAMETER_FILE_HEADER = "# For the model "
_SCORES = (
    "n rmse log_likelihood aic k delta_aic rank held_out_n held_out_rmse held_out_rank rmse_se "
    "log_likelihood_se aic_se held_out_rmse_se inflation state starts starts_at_best evaluations "
    "failures intervals volume"
)
_ESTIMATES = "value low high flag kind given lower_bound upper_bound unit"
_MEASUREMENTS = "experiment series time measured predicted sigma held_out"
_LONGEST_STEM = 80
# Burnham and Anderson's rules of thumb: a model within 2 of the least AIC is as well supported, and
# one beyond 10 has next to no support.
_CLOSE_AIC, _DISTANT_AIC = 2.0, 10.0


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    by_name = f"{_ESTIMATES} profile profile_value"
    by_model = f"{_SCORES} {by_name} failure doubts likelihood parameter_values predicted sigma"
    own = {"model": f"{by_model} curve_time curve curve_low curve_high", "name": by_name}
    result = expanded(result, list(own), lambda each, to: each.name in own[to].split())
    # Fits that an earlier version stored lack these.
    blanks = {"volume": ("rmse", math.nan), "doubts": ("state", ""), "unit": ("kind", "")}
    return result.assign(
        {
            n: xr.full_like(result[like], blank)
            for n, (like, blank) in blanks.items()
            if n not in result
        }
    )


def frames(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    return {
        "scores": scores(result),
        "parameters": estimates(result),
        "residuals": residuals(result),
    }


def scores(result: xr.Dataset) -> pd.DataFrame:
    """The best first."""
    table = _table(result, _SCORES, "model").sort_values("rank", kind="stable")
    return table.astype({"rank": "Int64", "held_out_rank": "Int64"})


def estimates(result: xr.Dataset) -> pd.DataFrame:
    table = _table(result, _ESTIMATES, "model", "name")
    table = table[table["kind"] != ""]
    order = table["model"].factorize()[0] * 2 + (table["kind"] != "parameter").to_numpy()
    return table.iloc[order.argsort(kind="stable")]


def residuals(result: xr.Dataset) -> pd.DataFrame:
    names = _MEASUREMENTS + (" dose" if "dose" in result else "")
    table = _table(result, names, "model", "measurement").drop(columns="measurement")
    table.insert(6, "residual", table["measured"] - table["predicted"])
    return table


def parameter_files(result: xr.Dataset) -> dict[str, tuple[str, str]]:
    """The name and the text of each model's file. It holds the values set and those fitted."""
    files: dict[str, tuple[str, str]] = {}
    names = file_names(result["model"].values.tolist())
    for row in _table(result, "parameter_values state", "model").to_dict("records"):
        if not (values := json.loads(row["parameter_values"])):
            continue
        # JSON's quoting is valid in TOML, and keeps any label within its comment.
        label, state = json.dumps(row["model"]), json.dumps(row["state"])[1:-1]
        lines = [f"{PARAMETER_FILE_HEADER}{label}: {state}."]
        lines += [f"{_key(name)} = {float(value)!r}" for name, value in values.items()]
        files[row["model"]] = names[row["model"]], "\n".join([*lines, ""])
    return files


def file_names(labels: Iterable[str]) -> dict[str, str]:
    """Of each model's parameter file."""
    files: dict[str, str] = {}
    for label in labels:
        stem = re.sub(r"[^\w.]+", "-", label).strip("-.")[:_LONGEST_STEM] or "model"
        taken = {name.lower() for name in files.values()}
        names = [f"{stem}.toml", *(f"{stem}-{i}.toml" for i in range(2, len(taken) + 2))]
        files[label] = next(name for name in names if name.lower() not in taken)
    return files


def petab_table(result: xr.Dataset) -> str | None:
    """Of a PEtab fit: the problem's parameter table, with the estimates as its nominal values."""
    problem = arguments_of(result)["models"][0]
    if not isinstance(problem, PetabProblem):
        return None
    found = estimates(result).set_index("name")["value"]
    rows = [
        {
            "parameterId": each.name,
            "lowerBound": each.low if each.is_estimated else None,
            "upperBound": each.high if each.is_estimated else None,
            "nominalValue": found.get(each.name, each.nominal),
            "estimate": str(each.is_estimated).lower(),
            "priorDistribution": each.prior,
            "priorParameters": ";".join(map(repr, each.prior_parameters)),
        }
        for each in problem.parameters
    ]
    return pd.DataFrame(rows).to_csv(sep="\t", index=False, lineterminator="\n") if rows else None


def summary(result: xr.Dataset) -> list[Table]:
    return [ranking(result), Table("", note=finding(result)), *parameter_tables(result)]


def finding(result: xr.Dataset) -> str:
    """The ranking, in plain words."""
    if result.attrs["interrupted"]:
        return INTERRUPTED
    table = scores(result).dropna(subset="aic")
    given = table.loc[table["state"] == "as given", "model"].tolist()
    is_one_series = len(set(result["series"].values.tolist())) == 1
    sentences = [_comparison(table, is_one_series)] if len(table) else []
    if given:
        whose = "" if len(given) == len(table) else f" of {', '.join(given)}"
        sentences.insert(0, f"The values{whose} were scored as given, not fitted.")
    predicts = table[table["held_out_rank"].notna()].sort_values("held_out_rank", kind="stable")
    if len(predicts) > 1:
        (_, first), (_, second) = predicts.iloc[:2].iterrows()
        noise = 2 * math.hypot(*predicts["held_out_rmse_se"].iloc[:2].fillna(0))
        if abs(second["held_out_rmse"] - first["held_out_rmse"]) <= noise:
            sentences.append(
                f"{first['model']} and {second['model']} predict the held-out data alike."
            )
        else:
            errors = _against(first["held_out_rmse"], second["held_out_rmse"], second["model"])
            sentences.append(
                f"{first['model']} predicts the held-out data best"
                + (f", {errors}." if is_one_series else ".")
            )
    return " ".join(sentences)


def _comparison(table: pd.DataFrame, is_one_series: bool) -> str:
    best = table.iloc[0]
    if len(table) == 1:
        return f"{best['model']} misses the data by {best['rmse']:.3g}, as a root mean square."
    # Correlated residuals overstate a difference in likelihood, and a simulation's noise blurs it.
    penalty, noise = 2 * (table["k"] - best["k"]), table["aic_se"].fillna(0)
    lead = (
        table["delta_aic"] - table["delta_aic"].iloc[0] - 2 * (noise**2 + noise.iloc[0] ** 2) ** 0.5
    )
    evidence = (lead - penalty) / table["inflation"].clip(lower=best["inflation"]) + penalty
    allowance = ""
    if table["inflation"].max() > 1:
        allowance = " This allows for neighbouring samples erring alike, which AIC does not."
    if close := table["model"][1:][evidence[1:] <= _CLOSE_AIC].tolist():
        named = [best["model"], *close]
        return f"The data do not tell {', '.join(named[:-1])} and {named[-1]} apart.{allowance}"
    rival = table.iloc[1 + int(evidence[1:].argmin())]
    how = "clearly" if evidence[1:].min() > _DISTANT_AIC else "probably"
    text = f"{best['model']} is {how} nearest to the data"
    if best["log_likelihood"] < rival["log_likelihood"]:
        text += f": {rival['model']} fits a little better, but only with more unknowns"
    elif is_one_series and best["rmse"] < rival["rmse"]:
        text += f", {_against(best['rmse'], rival['rmse'], rival['model'])}"
    return f"{text}.{allowance}"


def _against(error: float, other: float, rival: str) -> str:
    return f"with a typical error of {error:.3g} against {other:.3g} for {rival}"


def run_commands(result: xr.Dataset, folder: Path) -> dict[str, str]:
    """For each model that has a parameter file in the folder, how to run it with those values."""
    sources, commands = result.encoding.get(SOURCES, {}), {}
    for label, (file, _) in parameter_files(with_dimensions(result)).items():
        option = shlex.join(["--params", str(folder / file)])
        if label not in sources:
            commands[label] = (
                f"To use these values, add this to a command that runs {label}: {option}"
            )
            continue
        name, edits = split_edits(sources[label])
        loaded, common = (each.mechanisms for each in result.encoding[VARIANTS][label])
        # As typed, since an alternative from a file is known by that
        typed = {own: text for own, text in edits if own in loaded and loaded[own] == common[own]}
        choices = [
            f"{own}={typed.get(own, each.chosen)}" if each.chosen else f"without={own}"
            for own, each in common.items()
            if each.chosen != DEFAULT
        ]
        model = shlex.quote(f"{name}:{','.join(choices)}" if choices else name)
        commands[label] = f"To run it with these values: kaimodels run {model} {option}"
    return commands


def ranking(result: xr.Dataset) -> Table:
    table = scores(result)
    rows = [
        [
            *(_whole(row["rank"]), row["model"], str(row["n"]), str(row["k"])),
            cell(row["rmse"], row["rmse_se"]),
            *(_score(row[name], row[f"{name}_se"]) for name in ("log_likelihood", "aic")),
            _score(row["delta_aic"]) if len(table) > 1 else "",
            cell(row["held_out_rmse"], row["held_out_rmse_se"]),
            *(_whole(row["held_out_rank"]), cell(row["volume"])),
            "" if row["state"] == "fitted" else row["state"],
        ]
        for row in table.to_dict("records")
    ]
    columns = ["rank", "model", "n", "k", "rmse", "log-likelihood", "AIC", "ΔAIC"]
    is_random = bool(table["rmse_se"].notna().any())
    notes = [
        "± is the standard error that the simulations' noise causes." if is_random else "",
        seed_note(result, is_random or bool(table["starts"].gt(1).any())),
    ]
    columns += ["held-out rmse", "held-out rank", "µm³", "note"]
    return Table("Ranking", columns, rows, " ".join(filter(None, notes)))


def parameter_tables(result: xr.Dataset) -> list[Table]:
    table, tables = estimates(result), []
    table = table.assign(is_bounded=table["upper_bound"] < math.inf)
    for model in _table(result, f"{_SCORES} failure", "model").to_dict("records"):
        rows = [
            [
                *(row["name"], cell(row["value"]), _span(row["low"], row["high"], 4)),
                *(row["unit"], cell(row["given"])),
                _span(row["lower_bound"], row["upper_bound"], 3) if row["is_bounded"] else "",
                row["flag"],
            ]
            for row in table[table["model"] == model["model"]].to_dict("records")
        ]
        columns = ("name", "value", "95% interval", "unit", "given", "range", "flag")
        tables.append(Table(model["model"], columns, rows, _remarks(model)))
    return tables


def _remarks(model: dict[str, Any]) -> str:
    remarks = []
    if model["starts"] > 1:
        remarks.append(f"{model['starts_at_best']} of {model['starts']} starts reached this fit.")
        if model["starts_at_best"] == 1:
            remarks.append("More starts may find a better one.")
    if model["failures"]:
        remarks.append(
            f"{model['failures']} of {model['evaluations']} sets of values could not be simulated; "
            f"the first: {model['failure'].rstrip('.')}."
        )
    if model["intervals"] == "curvature":
        remarks.append("Intervals are from the curvature, and so approximate.")
    if model["inflation"] > 1:
        remarks.append(
            f"Neighbouring samples err alike, so that {model['inflation']:.1f} of them "
            "tell as much as one would alone."
        )
        if model["intervals"] != "none":
            remarks.append("Intervals allow for that.")
    return " ".join(remarks)


def _table(result: xr.Dataset, names: str, *dimensions: str) -> pd.DataFrame:
    return result[names.split()].to_dataframe(list(dimensions)).reset_index()


def _key(name: str) -> str:
    return name if re.fullmatch(r"\w+", name, re.ASCII) else json.dumps(name, ensure_ascii=False)


def _whole(value: Any) -> str:
    return "" if pd.isna(value) else str(value)


def _score(value: float, error: float = math.nan) -> str:
    return cell(value, error) if error > 0 or math.isnan(value) else f"{value:.1f}"


def _span(low: float, high: float, digits: int) -> str:
    return "" if math.isnan(low) else f"{cell(low, digits=digits)} to {cell(high, digits=digits)}"
