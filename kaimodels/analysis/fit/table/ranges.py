"""Texts that name unknowns and their ranges, such as ``kB=0.1:2`` and ``kB@each=x5``."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from kaimodels.analysis.fit.problem import Free
from kaimodels.analysis.fit.table.data import Experiments
from kaimodels.errors import InputError, finite, number, unknown_name, warn
from kaimodels.loading.model import Model

Ranges: TypeAlias = str | Iterable[str] | Mapping[str, str | float | Iterable[float] | None]
"""Texts such as ``kB=0.1:2``, or a dict such as ``{"kB": (0.1, 2)}``."""
Bounds: TypeAlias = tuple[float, float]
ANY = -math.inf, math.inf
_DEFAULT_FACTOR = 10.0
_EACH, _POSITIVE = "each", "positive"


def as_texts(given: Ranges) -> list[str]:
    if isinstance(given, Mapping):
        return [name + _range_text(name, each) for name, each in given.items()]
    texts: list[Any] = [given] if isinstance(given, str) else list(given)
    if wrong := [each for each in texts if not isinstance(each, str)]:
        raise InputError(f"Expected a text such as 'NAME=LOW:HIGH', not {wrong[0]!r}.")
    return texts


def ranges_by_name(texts: Iterable[str]) -> dict[str, str]:
    """The range of each free parameter, as text."""
    ranges: dict[str, str] = {}
    for item in (each for text in texts for each in text.split(",") if each.strip()):
        name, bounds = split_range(item)
        if "@" in name and not (":" in bounds or bounds[:1] in "x×"):
            name, bounds = item.strip(), ""  # As in kB@dose=3
        if ranges.setdefault(name, bounds) != bounds:
            raise InputError(f"{name} is freed twice, with different ranges.")
    return ranges


def ranges_by_model(
    ranges: Mapping[str, str], models: Sequence[Sequence[Model]]
) -> list[dict[str, str]]:
    """Each model comes with its variants. One may lack a parameter that is free in the others."""
    plain = {target: target.partition("@")[0].strip() for target in ranges}
    known = [[name for each in own for name in each.parameters] for own in models]
    for name in dict.fromkeys(plain.values()):
        lacking = [own[0].label for own, has in zip(models, known, strict=True) if name not in has]
        if len(lacking) == len(models):
            raise unknown_name("parameter", name, known[0], ", ".join(lacking))
        if lacking:
            warn(f"{name} is not fitted in {', '.join(lacking)}, which has no such parameter.")
    return [
        {target: each for target, each in ranges.items() if plain[target] in has} for has in known
    ]


def free_parameter(model: Model, name: str, bounds: str) -> Free:
    if name not in model.parameters:
        raise unknown_name("parameter", name, model.parameters, model.label)
    parameter = model.parameters[name]
    value, (least, most) = parameter.value, parameter.range
    if parameter.integer:
        raise InputError(
            f"{name} is a whole number, which the search cannot vary. Give a model for each value, "
            f"as in {model.name}:{name}={value:g}."
        )
    if ":" in bounds:
        low, high = parse_range(name, bounds)
        if low < least or high > most:
            raise InputError(
                f"{name} = {low:g}:{high:g} goes outside its range in {model.label}, "
                f"{least:g} to {most:g}."
            )
    elif not bounds and math.isfinite(most - least) and (least or most <= _DEFAULT_FACTOR * value):
        low, high = least, most
    elif not bounds and value == 0 and math.isfinite(most):
        low, high = max(least, 0.0), most
    else:
        low, high = sorted(_within_factor(name, value, bounds))
        if least < 0 < most and not bounds:
            # It is declared to take either sign.
            low, high = value - 2 * abs(value), value + 2 * abs(value)
        low, high = max(low, least), min(high, most)
    if not low < high:
        raise InputError(f"{name} has no room to vary in {model.label}: {low:g} to {high:g}.")
    return Free(name, low, high, value, unit=parameter.unit or "")


def split_range(text: str) -> tuple[str, str]:
    """The name of an experiment may hold an equals sign too, so the last one counts."""
    name, sign, bounds = text.rpartition("=")
    return (name.strip(), bounds.strip()) if sign else (text.strip(), "")


def groups_of(target: str, data: Experiments) -> tuple[str, dict[str, list[str]]]:
    """Of ``NAME``, ``NAME@EXPERIMENTS`` or ``NAME@each``: the name, and each group's members."""
    name, _, group = (part.strip() for part in target.partition("@"))
    if group == _EACH and _EACH not in data.names:
        return name, {f"{name}@{each}": [each] for each in data.names}
    return name, {target.strip(): data.matching(group or "*")}


def parse_bounds(name: str, text: str) -> Bounds:
    """Of a scale or offset. They may be infinite, or one known value."""
    if text in ("", _POSITIVE):
        return (0.0, math.inf) if text else ANY
    if ":" in text:
        return parse_range(name, text, may_be_open=True)
    return (value := number(f"The {name}", text)), value


def _range_text(name: str, given: str | float | Iterable[float] | None) -> str:
    if given is None or isinstance(given, str):
        return f"={given}" if given else ""
    numbers = given if isinstance(given, Iterable) else [given]
    what = f"Each bound of {name}"
    return "=" + ":".join(str(each if each in ANY else finite(what, each)) for each in numbers)


def parse_range(name: str, text: str, may_be_open: bool = False) -> Bounds:
    low, high = (
        end
        if may_be_open and each.strip() in ("", str(end))
        else number(f"Each bound of {name}", each.strip())
        for each, end in zip(text.partition(":")[::2], ANY, strict=True)
    )
    if not low < high:
        raise InputError(f"The range of {name} must rise, as LOW:HIGH, but is {low:g}:{high:g}.")
    return low, high


def _within_factor(name: str, value: float, text: str) -> tuple[float, float]:
    if text and text[0] not in "x×":
        raise InputError(f"Expected {name}=LOW:HIGH, or a factor as in {name}=x5, not '{text}'.")
    factor = number(f"The factor of {name}", text[1:]) if text else _DEFAULT_FACTOR
    if factor <= 1:
        raise InputError(f"The factor of {name} must be above 1, not {factor:g}.")
    if value == 0:
        raise InputError(f"{name} is 0, which suggests no range. Give one, as {name}=LOW:HIGH.")
    return value / factor, value * factor
