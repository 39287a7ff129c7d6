"""Reading a rule file, or a function that declares an alternative, by running it."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pysb
from pysb.core import SelfExporter

from kaimodels.errors import InputError, unknown_name
from kaimodels.formats.pysb.notes import notes_of
from kaimodels.formats.pysb.reading import from_pysb, read_components
from kaimodels.formats.pysb.sandbox import fresh_pysb, run_file
from kaimodels.model.components import Alternative
from kaimodels.model.plain import PlainModel

MECHANISM_ATTRIBUTE = "kaimodels_mechanism"


def read_rule_file(path: Path) -> PlainModel:
    with fresh_pysb():
        if model := model_among(run_file(path), path):
            return model
    raise InputError(
        f"{path} defines no model: a rule file calls pysb.Model() first. If a function builds the "
        "model, call it in the file, as in model = build()."
    )


def model_among(names: dict[str, Any], path: Path) -> PlainModel | None:
    """The model of a file that has just run: `model`, or the last exported, or the only one."""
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


def record_alternative(
    function: Callable[..., object], mechanism: str, host: pysb.Model
) -> Alternative:
    """Call `function` with the components of `host` that it names, and collect what it declares."""
    if function.__name__ == "default":
        raise InputError("'default' is the mechanism as first declared; choose another name.")
    available = dict(host.all_components().items())
    arguments = {}
    for name in inspect.signature(function).parameters:
        if name not in available:
            raise unknown_name(
                "component", name, available, f"the arguments of {function.__name__}"
            )
        arguments[name] = available[name]
    scratch = pysb.Model("alternative", _export=False)
    # PySB makes each new component a global; those must not outlive the call.
    namespace = getattr(function, "__globals__", {})
    saved = dict(namespace)
    try:
        with fresh_pysb(scratch, namespace):
            function(**arguments)
    finally:
        for name in namespace.keys() - saved.keys():
            del namespace[name]
        namespace.update(saved)
    components = tuple(
        part if part.mechanism in notes_of(host).mechanisms else replace(part, mechanism=mechanism)
        for part in read_components(scratch)
    )
    return Alternative(function.__name__, inspect.getdoc(function) or "", components)
