"""What users say is unknown: parameters, incubations and the units of read-outs."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from kaimodels.analysis.fit.data import Experiments
from kaimodels.analysis.fit.problem import Free
from kaimodels.errors import InputError, finite, number, unknown_name, warn
from kaimodels.loading.model import Model

Ranges: TypeAlias = str | Iterable[str] | Mapping[str, str | float | Iterable[float] | None]
"""Texts such as ``kB=0.1:2``, or a dict such as ``{"kB": (0.1, 2)}``."""

_USUAL_FACTOR = 10.0
_PERIODS_OF_INCUBATION = 2
_EACH = "each"


@dataclass(frozen=True)
class Incubation:
    name: str
    experiments: tuple[str, ...]
    low: float
    high: float
    """Equal to `low` if the time is known."""


@dataclass(frozen=True)
class Readout:
    """A series in some experiments, with its own sigma."""

    name: str
    series: str
    experiments: tuple[str, ...]
    is_scaled: bool


def as_texts(given: Ranges) -> list[str]:
    if not isinstance(given, Mapping):
        return [given] if isinstance(given, str) else [_text(each) for each in given]
    return [name + _range_text(name, each) for name, each in given.items()]


def by_name(texts: Iterable[str]) -> dict[str, str]:
    """The range of each free parameter, as text."""
    ranges: dict[str, str] = {}
    for item in (each for text in texts for each in text.split(",") if each.strip()):
        name, _, bounds = (part.strip() for part in item.partition("="))
        if ranges.setdefault(name, bounds) != bounds:
            raise InputError(f"{name} is freed twice, with different ranges.")
    return ranges


def shared_out(ranges: Mapping[str, str], models: Sequence[Model]) -> list[dict[str, str]]:
    """A variant may lack a parameter that is free in the others."""
    for name in ranges:
        lacking = [model.label for model in models if name not in model.parameters]
        if len(lacking) == len(models):
            raise unknown_name("parameter", name, models[0].parameters, ", ".join(lacking))
        if lacking:
            warn(f"{name} is not fitted in {', '.join(lacking)}, which has no such parameter.")
    return [{n: each for n, each in ranges.items() if n in model.parameters} for model in models]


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
        low, high = _pair(name, bounds)
        if low < least or high > most:
            raise InputError(
                f"{name} = {low:g}:{high:g} goes outside its range in {model.label}, "
                f"{least:g} to {most:g}."
            )
    elif not bounds and math.isfinite(most - least) and (least or most <= _USUAL_FACTOR * value):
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
    return Free(name, low, high, value, log=low > 0)


def incubations(texts: Iterable[str], data: Experiments, period: float | None) -> list[Incubation]:
    """`period` is the model's usual one, in the data's unit."""
    found: list[Incubation] = []
    for text in texts:
        group, sign, bounds = text.rpartition("=")
        if not (sign and re.fullmatch(r"[-+.\deE: ]+", bounds)) or text in data.names:
            group, bounds = text, ""
        members, name = data.matching(group.strip()), f"incubation {group.strip()}"
        if ":" in bounds:
            low, high = _pair(name, bounds)
        elif bounds:
            low = high = number(name, bounds)
        elif period:
            low, high = 0.0, _PERIODS_OF_INCUBATION * period
        else:
            raise InputError(f"Give the {name} a range of times, as in '{group}=0:10'.")
        if low < 0:
            raise InputError(f"The {name} cannot last a negative time.")
        for other in found:
            if both := [each for each in members if each in other.experiments]:
                raise InputError(f"{both[0]} is in both the {other.name} and the {name}.")
        found.append(Incubation(name, tuple(members), low, high))
    return found


def readouts(texts: Iterable[str], data: Experiments) -> list[Readout]:
    """Those that are scaled, and then what is left of each series."""
    found: list[Readout] = []
    for text in texts:
        series, _, group = (part.strip() for part in text.partition("@"))
        if series not in data.series:
            raise unknown_name("measured series", series, data.series)
        if group == _EACH and _EACH not in data.names:
            groups = {f"{series}@{name}": [name] for name in data.names}
        else:
            groups = {text.strip(): data.matching(group or "*")}
        for name, members in groups.items():
            if any(e.series == series and set(e.experiments) & set(members) for e in found):
                raise InputError(f"{name} is given a scale twice.")
            found.append(Readout(name, series, tuple(members), True))
    for series in data.series:
        scaled = {name for each in found if each.series == series for name in each.experiments}
        if rest := tuple(name for name in data.names if name not in scaled):
            found.append(Readout(series, series, rest, False))
    return found


def _text(given: Any) -> str:
    if not isinstance(given, str):
        raise InputError(f"Expected a text such as 'NAME=LOW:HIGH', not {given!r}.")
    return given


def _range_text(name: str, given: str | float | Iterable[float] | None) -> str:
    if given is None or isinstance(given, str):
        return f"={given}" if given else ""
    numbers = given if isinstance(given, Iterable) else [given]
    return "=" + ":".join(repr(finite(f"Each bound of {name}", each)) for each in numbers)


def _pair(name: str, text: str) -> tuple[float, float]:
    first, _, second = text.partition(":")
    low, high = (number(f"Each bound of {name}", each.strip()) for each in (first, second))
    if not low < high:
        raise InputError(f"The range of {name} must rise, as LOW:HIGH, but is {low:g}:{high:g}.")
    return low, high


def _within_factor(name: str, value: float, text: str) -> tuple[float, float]:
    if text and text[0] not in "x×":
        raise InputError(f"Expected {name}=LOW:HIGH, or a factor as in {name}=x5, not '{text}'.")
    factor = number(f"The factor of {name}", text[1:]) if text else _USUAL_FACTOR
    if factor <= 1:
        raise InputError(f"The factor of {name} must be above 1, not {factor:g}.")
    if value == 0:
        raise InputError(f"{name} is 0, which suggests no range. Give one, as {name}=LOW:HIGH.")
    return value / factor, value * factor
