"""Reading a rule file, by running it."""

import inspect
from pathlib import Path
from typing import Any

import pysb
from pysb.core import SelfExporter

from kaimodels.errors import InputError
from kaimodels.formats.pysb.reading import from_pysb
from kaimodels.formats.pysb.sandbox import fresh_pysb, run_file
from kaimodels.model.plain import PlainModel


def read_rule_file(path: Path) -> PlainModel:
    with fresh_pysb():
        if model := model_among(run_file(path), path):
            return model
    raise InputError(
        f"{path} defines no model: a rule file calls pysb.Model() first. If a function builds the "
        "model, call it in the file, as in model = build()."
    )


def model_among(names: dict[str, Any], path: Path) -> PlainModel | None:
    """Of a file that has just run: its `model`, or the last exported, or the only one it names."""
    found = names.get("model")
    if not isinstance(found, pysb.Model):
        found = SelfExporter.default_model
    if found is None:
        named = {id(each): name for name, each in names.items() if isinstance(each, pysb.Model)}
        if len(named) > 1:
            listed = ", ".join(named.values())
            raise InputError(f"{path} defines several models ({listed}). Call one of them 'model'.")
        if not named:
            return None
        found = names[named.popitem()[1]]
    return from_pysb(found, path.stem, inspect.cleandoc(names.get("__doc__") or ""))
