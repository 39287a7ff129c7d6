"""Finding the alternative that a user names for a mechanism."""

import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from kaimodels.errors import InputError, unknown_name
from kaimodels.files import PathLike
from kaimodels.formats.pysb.alternatives import MECHANISM_ATTRIBUTE, record_alternative
from kaimodels.formats.pysb.sandbox import explained, fresh_pysb, run_file
from kaimodels.formats.pysb.writing import to_pysb
from kaimodels.model.components import Alternative, Mechanism
from kaimodels.model.plain import PlainModel


def find_alternative(
    model: PlainModel, mechanism: Mechanism, choice: PathLike | Callable[..., object]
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


def _record(
    model: PlainModel, mechanism: Mechanism, function: Callable[..., object]
) -> Alternative:
    restored = model.mechanisms | {mechanism.name: replace(mechanism, chosen="default")}
    host = to_pysb(replace(model, declared_mechanisms=tuple(restored.values())))
    with explained(Path(inspect.getfile(function))):
        return record_alternative(function, mechanism.name, host)
