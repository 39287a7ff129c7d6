"""The result of `fit` as flat tables, as parameter files, and in a few readable lines."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from kaimodels.display.tables import Table, cell, expanded
from kaimodels.formats.petab.problem import PetabProblem
from kaimodels.simulation.provenance import arguments_of, seed_note

FUNCTION = "fit"
INTERRUPTED = "The fit was interrupted, so these are only the best values so far."
FILES = ["scores.csv", "parameters.csv", "residuals.csv", "index.html"]
PETAB_TABLE = "estimates.tsv"
PARAMETER_FILE_HEADER = "# For the model "
_SCORES = (
    "n rmse log_likelihood aic k delta_aic rank held_out_n held_out_rmse held_out_rank rmse_se "
    "log_likelihood_se aic_se held_out_rmse_se inflation state starts starts_at_best evaluations "
    "failures intervals"
)
_ESTIMATES = "value low high flag kind given lower_bound upper_bound"
_MEASUREMENTS = "experiment series time measured predicted sigma held_out"
_LONGEST_STEM = 80


def with_dimensions(result: xr.Dataset) -> xr.Dataset:
    by_model = f"{_SCORES} {_ESTIMATES} failure likelihood parameter_values predicted sigma"
    own = {"model": [*by_model.split(), "curve_time", "curve"], "name": _ESTIMATES.split()}
    return expanded(result, list(own), lambda each, to: each.name in own[to])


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
    table = _table(result, _MEASUREMENTS, "model", "measurement").drop(columns="measurement")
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
    return [ranking(result), *parameter_tables(result)]


def ranking(result: xr.Dataset) -> Table:
    table = scores(result)
    rows = [
        [
            *(_whole(row["rank"]), row["model"], str(row["n"]), str(row["k"])),
            cell(row["rmse"], row["rmse_se"]),
            *(_score(row[name], row[f"{name}_se"]) for name in ("log_likelihood", "aic")),
            _score(row["delta_aic"]) if len(table) > 1 else "",
            cell(row["held_out_rmse"], row["held_out_rmse_se"]),
            _whole(row["held_out_rank"]),
            "" if row["state"] == "fitted" else row["state"],
        ]
        for row in table.to_dict("records")
    ]
    columns = ["rank", "model", "n", "k", "rmse", "log-likelihood", "AIC", "ΔAIC"]
    is_random = bool(table["rmse_se"].notna().any())
    notes = [
        INTERRUPTED if result.attrs["interrupted"] else "",
        "± is the standard error that the simulations' noise causes." if is_random else "",
        seed_note(result, is_random or bool(table["starts"].gt(1).any())),
    ]
    columns += ["held-out rmse", "held-out rank", "note"]
    return Table("Ranking", columns, rows, " ".join(filter(None, notes)))


def parameter_tables(result: xr.Dataset) -> list[Table]:
    table, tables = estimates(result), []
    table = table.assign(is_bounded=table["upper_bound"] < math.inf)
    for model in _table(result, f"{_SCORES} failure", "model").to_dict("records"):
        rows = [
            [
                *(row["name"], cell(row["value"]), _span(row["low"], row["high"], 4)),
                cell(row["given"]),
                _span(row["lower_bound"], row["upper_bound"], 3) if row["is_bounded"] else "",
                row["flag"],
            ]
            for row in table[table["model"] == model["model"]].to_dict("records")
        ]
        columns = ("name", "value", "95% interval", "given", "range", "flag")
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
            f"Residuals are correlated in time: {model['inflation']:.2g} samples are worth one."
        )
        if model["intervals"] != "none":
            remarks.append("Intervals allow for that, and AIC does not.")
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
