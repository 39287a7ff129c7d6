"""An axis along which models vary: what its name stands for, and the values that it can take."""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from kaimodels.errors import (
    InputError,
    at_most,
    finite,
    unknown_name,
    warn,
)
from kaimodels.formats.pysb.rule_files import bundled_files
from kaimodels.loading.model import Model
from kaimodels.loading.swapping import swapped
from kaimodels.model.components import Parameter
from kaimodels.model.plain import labels

Over: TypeAlias = Mapping[str, Iterable[object] | float | str]

PARAMETER, MECHANISM, VOLUME = "parameter", "mechanism", "volume"
DEFAULT, NONE, ALL = "default", "none", "all"
MAX_POINTS = 100_000


def kind_of(models: Sequence[Model], name: str, values: Any) -> str:
    """Of an axis. Where a name is both a parameter's and a mechanism's, the values tell."""
    mechanisms = [each for model in models for each in model.mechanisms.values()]
    offered = [part for each in mechanisms for one in each.alternatives for part in one.components]
    parameters = [
        part.name
        for part in itertools.chain(offered, *(model.declared for model in models))
        if isinstance(part, Parameter)
    ]
    if any(each.name == name for each in mechanisms):
        is_listed = is_list(values) and isinstance(values, Collection)
        first = next(iter(values), 0) if is_listed else values
        if name not in parameters or isinstance(first, str | None):
            return MECHANISM
    if name == VOLUME and name not in parameters:
        return VOLUME
    if name in parameters or any(name in model.expressions for model in models):
        return PARAMETER
    known = [*parameters, *(each.name for each in mechanisms), VOLUME]
    raise unknown_name(PARAMETER, name, known, " or ".join(labels(models)[:3]))


def check_points(count: int, parts: str, most: int = MAX_POINTS) -> None:
    """`parts` says what was multiplied."""
    if count > most:
        raise InputError(
            f"That is {count:,} points ({parts}), and the limit is {most:,}. "
            "Give fewer values, or split the work into several calls."
        )


def distinct_values(
    name: str, values: Any, check: Callable[[str, Any], float] = finite
) -> list[float]:
    """A number or several, as a list without repeats."""
    if isinstance(values, str):
        raise InputError(
            f"The values of {name} must be numbers, not the text '{values}'. For a range, use "
            "numpy.linspace or numpy.geomspace."
        )
    return list(dict.fromkeys(check(name, each) for each in _listed(name, values)))


def is_list(values: object) -> bool:
    return (
        isinstance(values, Iterable)
        and not isinstance(values, str)
        and getattr(values, "ndim", 1) > 0
    )


def _listed(name: str, values: Any) -> list[Any]:
    if not is_list(values):
        return [values.item() if isinstance(values, np.ndarray) else values]
    if isinstance(values, Sized):
        check_points(len(values), f"values of {name}")
    if not (listed := at_most(MAX_POINTS, f"values of {name}", values)):
        raise InputError(f"Give at least one value for {name}.")
    return listed


def declared_choices(models: Sequence[Model], name: str) -> list[str]:
    """The original mechanism, and every alternative to it that any of the models holds."""
    own = (model.mechanisms[name] for model in models if name in model.mechanisms)
    return list(dict.fromkeys([DEFAULT, *(a.name for each in own for a in each.alternatives)]))


def with_choices(models: list[Model], name: str, given: Any) -> tuple[list[Model], list[str]]:
    """The names of the choices, and models that hold those which came from files or functions."""
    models = [_without_choice(model, name) for model in models]
    declared, names = declared_choices(models, name), []
    for choice in _listed(name, given):
        text = choice if isinstance(choice, str) else NONE if choice is None else ""
        if text in (*declared, NONE):
            names.append(str(text))
        elif text == ALL:
            names += declared
        elif isinstance(choice, float | int) or (
            text.isidentifier() and text not in bundled_files()
        ):
            raise unknown_name("alternative", str(choice), [*declared, NONE, ALL], name)
        else:
            held = [_holding(model, name, choice) for model in models]
            models, names = [model for model, _ in held], names + [found for _, found in held]
    if words := {NONE, ALL}.intersection(declared_choices(models, name)):
        raise InputError(
            f"On an axis '{min(words)}' means something else. Rename that alternative of {name}."
        )
    return models, list(dict.fromkeys(names))


def _without_choice(model: Model, name: str) -> Model:
    """Or its label would name one. A label that was given goes on standing for its choice."""
    if model._mechanism(name).chosen != DEFAULT:
        warn(f"The axis {name} overrides the choice that {model.label} has made for it.")
        with suppress(InputError):  # Its other choices may need this one.
            return model if model.alias else with_named_choices(model, {name: DEFAULT})
    return model


def _holding(model: Model, name: str, choice: Any) -> tuple[Model, str]:
    """The model with one more alternative, which is not in force; and the name of that."""
    own = model._mechanism(name)
    offered = swapped(model, own, choice)
    if not set(own.alternatives) <= set(offered.alternatives):
        raise InputError(f"Two alternatives for {name} are called '{offered.chosen}'. Rename one.")
    return model._with_mechanisms([replace(offered, chosen=own.chosen)]), offered.chosen or NONE


def with_named_choices(model: Model, choices: Mapping[str, str]) -> Model:
    """By name alone, so that a stored result cannot lead to a file."""
    changed = []
    for name, choice in choices.items():
        if choice not in (*declared_choices([model], name), NONE):
            raise InputError(f"{model.name} has no alternative '{choice}' for {name}.")
        changed.append(replace(model._mechanism(name), chosen=None if choice == NONE else choice))
    return model._with_mechanisms(changed) if changed else model
