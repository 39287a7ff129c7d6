"""From the options and ranges that a user gave to a checked problem for each model."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import sympy

from kaimodels.analysis.fit.data import BEFORE, Experiments
from kaimodels.analysis.fit.problem import Free
from kaimodels.analysis.fit.search import MAX_COUNT, SearchOptions
from kaimodels.analysis.fit.table_problem import (
    ERROR_PER_RTOL,
    Incubation,
    Readout,
    TablePredictor,
    TableProblem,
)
from kaimodels.analysis.options import RunOptions
from kaimodels.errors import InputError, finite, number, unknown_name, warn, whole
from kaimodels.loading.model import Model
from kaimodels.loading.sources import load
from kaimodels.model.units import SECONDS
from kaimodels.simulation.segments import check_acts_on_run

OWN_OPTIONS: dict[str, type] = {
    **{"free": str, "method": str, "volume": float, "runs": int},
    **{"starts": int, "generations": int, "intervals": str},
}
_DEFAULT_RUNS = 4
_NOTICEABLE_FLOOR = 0.002
_EDITS = re.compile(r"(.+?):(\w+=.*)")
# Noise takes a measured fraction a little above 1, but not this far.
_NO_FRACTION = 2.0
Ranges: TypeAlias = str | Iterable[str] | Mapping[str, str | float | Iterable[float] | None]
"""Texts such as ``kB=0.1:2``, or a dict such as ``{"kB": (0.1, 2)}``."""

_DEFAULT_FACTOR = 10.0
_PERIODS_OF_INCUBATION = 2
_EACH = "each"


def own_options(name: str) -> tuple[str, dict[str, Any]]:
    """A model's name without the edits that are options of its fit, and those options."""
    if not (found := _EDITS.fullmatch(name)) or os.path.isfile(name):  # noqa: PTH113
        return name, {}
    edits, own = [], dict[str, Any]()
    for edit in found[2].split(","):
        key, _, text = (part.strip() for part in edit.partition("="))
        if key == "free":
            own.setdefault(key, []).append(text)
        elif key not in OWN_OPTIONS or key in load(found[1]).components:
            edits.append(edit)
        else:
            value: Any = text if OWN_OPTIONS[key] is str else number(key, text)
            value = int(value) if OWN_OPTIONS[key] is int and value.is_integer() else value
            if own.setdefault(key, value) != value:
                raise InputError(f"The edits give {key} as both {own[key]} and {value}.")
    return found[1] + (f":{','.join(edits)}" if edits else ""), own


def checked_options(own: Mapping[str, Any]) -> dict[str, Any]:
    if unknown := own.keys() - OWN_OPTIONS.keys():
        raise unknown_name("option of one model", min(unknown), OWN_OPTIONS)
    return {**own, "free": as_texts(own.get("free", ()))}


@dataclass(frozen=True)
class Study:
    """What all models share."""

    data: Experiments
    incubation: Sequence[str]
    scale: Sequence[str]
    hold_out: Sequence[str]
    run_options: RunOptions

    def problem_for(
        self, model: Model, label: str, ranges: Mapping[str, str], options: Mapping[str, Any]
    ) -> tuple[TableProblem, SearchOptions]:
        data = self.data
        search = SearchOptions(options["starts"], options["generations"], options["intervals"])
        own = replace(self.run_options, method=options["method"], volume=options["volume"])
        settings = own.settings(model)
        runs = _DEFAULT_RUNS if options["runs"] is None else options["runs"]
        runs = whole("runs", runs, most=MAX_COUNT)
        factor, period = self._time_factor(model), model.defaults.period
        predictor = TablePredictor(
            model,
            settings,
            runs if settings.is_stochastic else 1,
            data.conditions(model.parameters),
            _incubations(self.incubation, data, period and period / factor),
            factor,
        )
        measurements = data.measurements()
        names = [name for each in self.hold_out for name in data.matching(each)]
        is_held_out = measurements["experiment"].isin(names)
        if is_held_out.all():
            raise InputError("Every experiment is held out, which leaves none to fit.")
        free = [_free_parameter(model, *each) for each in ranges.items()]
        readouts = _readouts(self.scale, data)
        fitted, held_out = measurements[~is_held_out], measurements[is_held_out]
        problem = TableProblem(label, predictor, free, readouts, fitted, held_out)
        _check_conditions(problem, free)
        _check_late_conditions(predictor, data)
        _check_fractions(problem, readouts, data)
        for each in predictor.incubations:
            if search.starts == 0 and each.low < each.high:
                raise InputError(
                    f"With no starts nothing is fitted, so give the {each.name} its time, as in "
                    f"'{each.name.removeprefix('incubation ')}=12'."
                )
        if search.starts != 0 and problem.degrees_of_freedom < 1:
            warn(f"{label} has no more measurements than unknowns, so the data determine none.")
        if (floor := ERROR_PER_RTOL * problem.rtol) > _NOTICEABLE_FLOOR:
            warn(
                f"With rtol = {problem.rtol:g}, sigma includes {100 * floor:g}% of the size of the "
                "data for the solver's error. That blurs the scores and widens the intervals."
            )
        return problem, search

    def _time_factor(self, model: Model) -> float:
        if not self.data.is_in_hours:
            return 1.0
        if model.time_unit not in SECONDS:
            warn(
                "The data's times were converted from the unit that they state to hours, and the "
                f"rates of {model.label} are taken to be per hour, as it states no known unit of "
                "time. To use the times as written, give them no unit."
            )
        return SECONDS["h"] / SECONDS.get(model.time_unit, SECONDS["h"])


def _check_conditions(problem: TableProblem, free: Sequence[Free]) -> None:
    predictor = problem.predictor
    model = predictor.model
    incubated = {name for each in predictor.incubations for name in each.experiments}
    for experiment, conditions in predictor.conditions.items():
        if conditions.before and experiment not in incubated:
            name = conditions.before[0][0] + BEFORE
            warn(f"{name} is not used for experiments that have no incubation (--incubation).")
        changed = [name for name, _ in conditions.before if experiment in incubated]
        for name in [*changed, *(name for _, name, _ in conditions.changes)]:
            try:
                check_acts_on_run(model, name)
            except InputError:
                raise InputError(
                    f"In {experiment}, {name} changes after the start, but in {model.label} it "
                    "only sets an initial amount. Give it in the experiment's first row, at time 0."
                ) from None
    firsts = [dict(predictor.conditions[e].first) for e in set(problem.measurements["experiment"])]
    overridden = set.intersection(*map(set, firsts))
    for each in free:
        if each.name in overridden:
            raise InputError(
                f"{each.name} is free, but the data give its value in every fitted experiment. "
                "Leave out the column, as with --only."
            )
    for name, value in model.changes:
        if name in overridden and any(first[name] != value for first in firsts):
            warn(f"The data's column {name} replaces the value {value:g} given for {model.label}.")


def _check_late_conditions(predictor: TablePredictor, data: Experiments) -> None:
    """With no sample at 0, a condition in the first row is often meant to hold from the start."""
    model, firsts = predictor.model, data.table.groupby("experiment")["time"].min()
    late: dict[str, list[tuple[str, float, float]]] = {}
    for experiment, conditions in predictor.conditions.items():
        for time, name, value in conditions.changes:
            if time == firsts[experiment] and value != model.values[name]:
                late.setdefault(name, []).append((experiment, time, value))
    for name, [(experiment, time, value), *others] in late.items():
        where = f"{experiment} and {len(others)} more" if others else experiment
        warn(
            f"In {where}, the first row comes after time 0: {name} is {value:g} only from time "
            f"{time:g} on, and until then {model.values[name]:g}, as in {model.label}. Add a row "
            f"at time 0 that gives {name}, with the measurements left empty."
        )


def _check_fractions(problem: TableProblem, readouts: Sequence[Readout], data: Experiments) -> None:
    """A series is surely a fraction if it is a ratio and stays between 0 and 1."""
    predictor, measurements = problem.predictor, data.measurements()
    for each in (readout for readout in readouts if not readout.is_scaled):
        own = measurements[measurements["series"] == each.series]
        own = own[own["experiment"].isin(each.experiments)].reset_index(drop=True)
        if not own["measured"].max() > _NO_FRACTION:
            continue
        (predicted,), _ = predictor.predict(predictor.design(own), {}, 1, 1e-4, 0)
        if not np.all(np.abs(predicted - 0.5) < 0.501):
            continue
        experiment, _, time, value = own.loc[own["measured"].idxmax()]
        powers = predictor.model.expand(each.series).atoms(sympy.Pow)
        doubt = (
            f"in {predictor.model.label}, but is {value:g} in {experiment} at time {time:g}. If "
            f"the column is in per cent, say --percent {each.series} (the `percent` of read_data); "
            f"if in arbitrary units, --scale {each.series}."
        )
        if any(power.exp.is_negative for power in powers):
            raise InputError(f"{each.series} is a fraction {doubt}")
        if value > 5 * _NO_FRACTION:
            warn(f"{each.series} stays between 0 and 1 {doubt}")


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
        name, _, bounds = (part.strip() for part in item.partition("="))
        if ranges.setdefault(name, bounds) != bounds:
            raise InputError(f"{name} is freed twice, with different ranges.")
    return ranges


def ranges_by_model(ranges: Mapping[str, str], models: Sequence[Model]) -> list[dict[str, str]]:
    """A variant may lack a parameter that is free in the others."""
    for name in ranges:
        lacking = [model.label for model in models if name not in model.parameters]
        if len(lacking) == len(models):
            raise unknown_name("parameter", name, models[0].parameters, ", ".join(lacking))
        if lacking:
            warn(f"{name} is not fitted in {', '.join(lacking)}, which has no such parameter.")
    return [{n: each for n, each in ranges.items() if n in model.parameters} for model in models]


def _free_parameter(model: Model, name: str, bounds: str) -> Free:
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
        low, high = _parse_range(name, bounds)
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
    return Free(name, low, high, value, log=low > 0)


def _incubations(texts: Iterable[str], data: Experiments, period: float | None) -> list[Incubation]:
    """`period` is the model's usual one, in the data's unit."""
    found: list[Incubation] = []
    for text in texts:
        group, sign, bounds = text.rpartition("=")
        if not (sign and re.fullmatch(r"[-+.\deE: ]+", bounds)) or text in data.names:
            group, bounds = text, ""
        members, name = data.matching(group.strip()), f"incubation {group.strip()}"
        if ":" in bounds:
            low, high = _parse_range(name, bounds)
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


def _readouts(texts: Iterable[str], data: Experiments) -> list[Readout]:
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


def _range_text(name: str, given: str | float | Iterable[float] | None) -> str:
    if given is None or isinstance(given, str):
        return f"={given}" if given else ""
    numbers = given if isinstance(given, Iterable) else [given]
    return "=" + ":".join(repr(finite(f"Each bound of {name}", each)) for each in numbers)


def _parse_range(name: str, text: str) -> tuple[float, float]:
    first, _, second = text.partition(":")
    low, high = (number(f"Each bound of {name}", each.strip()) for each in (first, second))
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
