"""Finding the alternative that a user names for a mechanism."""

import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pysb

from kaimodels.errors import InputError, unknown_name
from kaimodels.formats.pysb.alternatives import MECHANISM_ATTRIBUTE, record_alternative
from kaimodels.formats.pysb.bundled import bundled_files
from kaimodels.formats.pysb.reading import from_pysb
from kaimodels.formats.pysb.rule_files import model_among
from kaimodels.formats.pysb.sandbox import explained, fresh_pysb, run_file
from kaimodels.formats.pysb.writing import to_pysb
from kaimodels.loading.borrowing import borrowed
from kaimodels.model.components import Alternative, Mechanism
from kaimodels.model.plain import PlainModel
from kaimodels.support.files import PathLike

Choice: TypeAlias = PathLike | PlainModel | pysb.Model | Callable[..., object]


def find_alternative(model: PlainModel, mechanism: Mechanism, choice: Choice) -> Alternative:
    """What `choice` stands for: a name, a function, a model, or ``file.py[:name]``."""
    host = _choosing(model, mechanism.name, "default")
    if isinstance(choice, pysb.Model):
        choice = from_pysb(choice, (choice.name or "model").rpartition(".")[2])
    if isinstance(choice, PlainModel):
        return borrowed(host, choice, mechanism.name)
    if callable(choice):
        return _record(host, mechanism.name, choice)
    text, bundled = os.fspath(choice), bundled_files()
    declared = {each.name: each for each in mechanism.alternatives}
    if text in declared:
        return declared[text]
    file, _, name = text.rpartition(":")
    if not (file.endswith(".py") or file in bundled):
        file, name = text, ""
    if file.lower().endswith(".bngl"):
        raise InputError(f"{file} has no mechanisms to take: only a PySB rule file declares them.")
    if not (file.endswith(".py") or file in bundled):
        raise unknown_name("alternative", text, [*declared, "default"], mechanism.name)
    return _from_file(host, mechanism.name, bundled.get(file, Path(file)), name)


def _from_file(host: PlainModel, mechanism: str, path: Path, name: str) -> Alternative:
    with fresh_pysb():
        names = run_file(path)
        donor = model_among(names, path)
    marked = [
        each
        for each in names.values()
        if inspect.isfunction(each) and vars(each).get(MECHANISM_ATTRIBUTE) == mechanism
    ]
    whole = donor.mechanisms.get(mechanism) if donor else None
    declared = {each.name: each for each in whole.alternatives} if whole else {}
    # A file can import a whole model only to write an alternative in its terms.
    offered = {each.__name__: each for each in marked if each.__name__ not in declared}
    if donor and name in declared:
        found = borrowed(host, _choosing(donor, mechanism, name), mechanism)
        return replace(found, name=name, description=declared[name].description)
    if donor and (name == "default" or not (name or offered)):
        return borrowed(host, donor, mechanism)
    if not (offered or name):
        raise InputError(f"{path} has no function marked @alternative('{mechanism}').")
    if name and name not in offered:
        raise unknown_name("alternative", name, [*declared, *offered], str(path))
    if not name and len(offered) > 1:
        choices = ", ".join(f"{path}:{each}" for each in offered)
        raise InputError(f"{path} has several alternatives for {mechanism}. Say {choices}.")
    return _record(host, mechanism, offered[name or next(iter(offered))])


def _choosing(model: PlainModel, mechanism: str, alternative: str) -> PlainModel:
    changed = {mechanism: replace(model.mechanisms[mechanism], chosen=alternative)}
    return replace(model, declared_mechanisms=tuple((model.mechanisms | changed).values()))


def _record(host: PlainModel, mechanism: str, function: Callable[..., object]) -> Alternative:
    if not (inspect.isfunction(function) or inspect.ismethod(function)):
        raise InputError(f"An alternative is a function written with def, not {function!r}.")
    with fresh_pysb():
        components = to_pysb(host)
    with explained(Path(inspect.getfile(function))):
        return record_alternative(function, mechanism, components)
