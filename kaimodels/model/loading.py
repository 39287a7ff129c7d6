"""Loading models, and alternatives for their mechanisms, from names, files and PySB objects."""

import inspect
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pysb
from pysb.core import SelfExporter

from kaimodels.errors import InputError, number, unknown_name
from kaimodels.files import PathLike
from kaimodels.model.alternatives import MECHANISM_ATTRIBUTE, record_alternative
from kaimodels.model.bundled import bundled_files
from kaimodels.model.components import Alternative, Mechanism
from kaimodels.model.from_pysb import from_pysb
from kaimodels.model.model import Model
from kaimodels.model.sandbox import explained, fresh_pysb, run_file

ModelSource: TypeAlias = Model | pysb.Model | PathLike

_VARIANT = re.compile(r"(?P<model>.+?):(?P<edits>\w+=.*)")


def load(source: ModelSource) -> Model:
    """Load a bundled model by name, a PySB rule file, a .bngl file or a `pysb.Model`.

    A name or path may end in edits: ``"rust:kaiB_binding=instant,K_atp_adp=0.19,without=…"``.

    A rule file is Python and runs as code, anew at every call: load only files that you trust.
    """
    if isinstance(source, Model):
        return source
    if isinstance(source, pysb.Model):
        return from_pysb(source, (source.name or "model").rpartition(".")[2].strip("_"))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A model is a name, a path or a pysb.Model, not {type(source).__name__}.")
    if (variant := _VARIANT.fullmatch(os.fspath(source))) and not os.path.isfile(source):  # noqa: PTH113
        return _edited(load(variant["model"]), variant["edits"])
    path = locate(source)
    if path.suffix.lower() == ".bngl":
        from kaimodels.bionetgen.reading import read_bngl

        return read_bngl(path)
    with fresh_pysb():
        names = run_file(path)
        found = names.get("model")
        if not isinstance(found, pysb.Model):
            found = SelfExporter.default_model
        if found is None:
            raise InputError(f"{path} defines no model: a rule file calls pysb.Model() first.")
        return from_pysb(found, path.stem, inspect.cleandoc(names.get("__doc__") or ""))


def _edited(model: Model, edits: str) -> Model:
    values = {}
    for name, _, value in (edit.strip().partition("=") for edit in edits.split(",")):
        if name == "without":
            model = model.without(value)
        elif name in model.mechanisms:
            model = model.swap(**{name: value})
        else:
            values[name] = value
    for name in values.keys() - model.parameters.keys():
        known = [*model.mechanisms, *model.parameters]
        raise unknown_name("mechanism or parameter", name, known, model.label)
    return model.with_parameters({name: number(name, text) for name, text in values.items()})


def locate(source: PathLike) -> Path:
    """The file of a bundled name or a path."""
    bundled, path = bundled_files(), Path(source)
    if source in bundled:
        return bundled[str(source)]
    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on names that are too long
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no rule file {path}.")
    raise unknown_name("model", str(source), bundled)


def find_alternative(
    model: Model, mechanism: Mechanism, choice: PathLike | Callable[..., object]
) -> Alternative:
    """The alternative that `choice` stands for: a name, a function, or ``file.py[:name]``."""
    if callable(choice):
        return _record(model, mechanism, choice)
    text = os.fspath(choice)
    declared = {each.name: each for each in mechanism.alternatives}
    if text in declared:
        return declared[text]
    file, _, name = text.rpartition(":") if ".py:" in text else (text, "", "")
    if not file.endswith(".py"):
        raise unknown_name("alternative", text, [*declared, "default"], mechanism.name)
    with fresh_pysb():
        offered = {
            each.__name__: each
            for each in run_file(Path(file)).values()
            if inspect.isfunction(each) and vars(each).get(MECHANISM_ATTRIBUTE) == mechanism.name
        }
    if not offered:
        raise InputError(f"{file} has no function marked @alternative('{mechanism.name}').")
    if name and name not in offered:
        raise unknown_name("alternative", name, offered, file)
    if not name and len(offered) > 1:
        choices = ", ".join(f"{file}:{each}" for each in offered)
        raise InputError(f"{file} has several alternatives for {mechanism.name}. Say {choices}.")
    return _record(model, mechanism, offered[name or next(iter(offered))])


def _record(model: Model, mechanism: Mechanism, function: Callable[..., object]) -> Alternative:
    restored = model.mechanisms | {mechanism.name: replace(mechanism, chosen="default")}
    host = replace(model, declared_mechanisms=tuple(restored.values())).to_pysb()
    with explained(Path(inspect.getfile(function))):
        return record_alternative(function, mechanism.name, host)
