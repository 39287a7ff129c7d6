"""`run_actions`: the experiment that the actions of a BNGL file set up."""

import json
import warnings
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.analysis.actions.interpreter import ActionOutput, Interpreter, unused_name
from kaimodels.errors import InputError, KaimodelsError, UnsupportedError, unknown_name, warn
from kaimodels.formats.bngl.actions import Actions, Scan, Simulate
from kaimodels.formats.bngl.reading import ActionsNotFollowed
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.simulation.provenance import arguments_of, provenance, with_record_on_time
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import METHODS, choose_seed
from kaimodels.simulation.workers import Workers
from kaimodels.support.cautions import cautions_once


@cautions_once
def run_actions(
    model: ModelSource,
    *,
    method: str | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Follow the actions of a .bngl file, and return all that they report, one after the other.

    Along `time`, the coordinate `action` numbers the simulations and scans from 1. A scan gives the
    end of each of its runs, and its parameter is a coordinate too.

    Args:
        method: used in place of every method that the file names.
        seed: by default the file's first, or else drawn and recorded.
    """
    with warnings.catch_warnings(action="ignore", category=ActionsNotFollowed):
        model = load(model)
    if method is not None and method not in METHODS:
        raise unknown_name("method", method, METHODS)
    actions = Actions(model, model.script) if model.script else None
    if not actions or not any(isinstance(each, Simulate | Scan) for _, each in actions.steps):
        raise InputError(f"{model.label} has no action that simulates. Run it without its actions.")
    if actions.approximate and not method:
        raise UnsupportedError(
            f"{model.label} asks for the approximate method '{actions.approximate}', which is not "
            "supported. Give the method 'ssa', which is exact but can take far longer, or 'ode'."
        )
    for remark in dict.fromkeys(actions.remarks):
        warn(remark)
    if actions.skipped:
        warn(f"Actions that write files are skipped: {', '.join(actions.skipped)}.")
    seed = choose_seed(actions.seed if seed is None else seed)
    interpreter, outputs = Interpreter(model, actions, seed, method), list[ActionOutput]()
    with Workers(progress=progress).bar(model.label) as show:
        for done, (text, action) in enumerate(actions.steps, 1):
            try:
                outputs += interpreter.execute(action)
            except KaimodelsError as error:
                raise type(error)(f"{text}: {error}") from None
            show(done / len(actions.steps))
    result = _dataset(model, outputs)
    arguments = {"model": model, "method": method, "seed": seed}
    methods = ", ".join(dict.fromkeys(each.method for each in outputs))
    result.attrs |= provenance("run_actions", [model], arguments) | {"method": methods}
    return with_record_on_time(result)


def runs_of_actions(result: xr.Dataset) -> list[Run]:
    """Those that made a result of `run_actions`, from the last to the first."""
    arguments = arguments_of(result)
    model = arguments["model"]
    if not model.script:
        return []
    actions = Actions(model, model.script)
    interpreter = Interpreter(model, actions, arguments["seed"], arguments["method"])
    for _, action in actions.steps:
        list(interpreter.execute(action))
    return interpreter.runs[::-1]


def _dataset(model: Model, outputs: list[ActionOutput]) -> xr.Dataset:
    lengths = [len(each.times) for each in outputs]
    variables: dict[str, Any] = {}
    for name in outputs[0].values:
        series = np.concatenate([each.values[name] for each in outputs])
        role = "observable" if name in model.observables else "output"
        variables[name] = ("time", series, {"role": role})
    scanned = dict.fromkeys(each.scanned[0] for each in outputs if each.scanned)
    if "time" in scanned:
        raise InputError("'time' names a part of every result; rename that parameter.")
    number = unused_name("action", [*variables, *scanned])
    coordinates: dict[str, Any] = {
        "time": np.concatenate([each.times for each in outputs]),
        number: ("time", np.repeat(np.arange(len(outputs)) + 1, lengths)),
    }
    for name in scanned:
        values = [
            each.scanned[1] if each.scanned and each.scanned[0] == name else np.full(size, np.nan)
            for each, size in zip(outputs, lengths, strict=True)
        ]
        coordinates[name] = ("time", np.concatenate(values))
    about = [
        {"method": each.method, "suffix": each.suffix, "continues": each.continues}
        | ({"parameter": each.scanned[0]} if each.scanned else {})
        for each in outputs
    ]
    return xr.Dataset(variables, coordinates, {"actions": json.dumps(about), "numbering": number})
