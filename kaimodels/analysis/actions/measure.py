"""`run_actions`: the experiment that the actions of a BNGL file set up."""

import json
import warnings
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.analysis.actions.following import Follower, Record
from kaimodels.analysis.actions.parameters import Parameters
from kaimodels.errors import InputError, KaimodelsError, UnsupportedError, unknown_name, warn
from kaimodels.formats.bngl.actions import Actions, Scan, Simulate
from kaimodels.formats.bngl.reading import ActionsNotFollowed
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.simulation.provenance import provenance
from kaimodels.simulation.settings import METHODS, choose_seed
from kaimodels.simulation.workers import Workers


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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ActionsNotFollowed)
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
    seed = choose_seed(actions.seed if seed is None else seed)
    follower, records = Follower(Parameters(model, actions), seed, method), list[Record]()
    with Workers(progress=progress).bar(model.label) as show:
        for done, (text, action) in enumerate(actions.steps, 1):
            try:
                records += follower.follow(action)
            except KaimodelsError as error:
                raise type(error)(f"{text}: {error}") from None
            show(done / len(actions.steps))
    result = _dataset(model, records)
    arguments = {"model": model, "method": method, "seed": seed}
    methods = ", ".join(dict.fromkeys(each.method for each in records))
    result.attrs |= provenance("run_actions", [model], arguments) | {"method": methods}
    return result


def _dataset(model: Model, records: list[Record]) -> xr.Dataset:
    lengths = [len(each.times) for each in records]
    variables: dict[str, Any] = {
        name: (
            "time",
            np.concatenate([each.values[name] for each in records]),
            {"role": "observable" if name in model.observables else "output"},
        )
        for name in records[0].values
    }
    scanned = dict.fromkeys(each.scanned[0] for each in records if each.scanned)
    if clashes := scanned.keys() & {"time"}:
        raise InputError(f"'{clashes.pop()}' names a part of every result; rename that parameter.")
    number = "action"
    while number in variables or number in scanned:
        number += "_"
    coordinates: dict[str, Any] = {
        "time": np.concatenate([each.times for each in records]),
        number: ("time", np.repeat(np.arange(len(records)) + 1, lengths)),
    }
    for name in scanned:
        values = [
            each.scanned[1] if each.scanned and each.scanned[0] == name else np.full(size, np.nan)
            for each, size in zip(records, lengths, strict=True)
        ]
        coordinates[name] = ("time", np.concatenate(values))
    about = [
        {"method": each.method, "suffix": each.suffix, "continues": each.continues}
        | ({"parameter": each.scanned[0]} if each.scanned else {})
        for each in records
    ]
    return xr.Dataset(variables, coordinates, {"actions": json.dumps(about), "numbering": number})
