"""From the options and ranges that a user gave to a checked problem for each model."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import sympy

from kaimodels.analysis.fit.likelihood import ERROR_PER_RTOL
from kaimodels.analysis.fit.problem import Free
from kaimodels.analysis.fit.search import MAX_COUNT, SearchOptions
from kaimodels.analysis.fit.table.data import (
    Data,
    Experiments,
    filled_columns,
    is_condition,
    read_tables,
    with_doses_from_names,
)
from kaimodels.analysis.fit.table.design import (
    Design,
    Edit,
    Incubation,
    given_name,
    read_edits,
    variants_of,
)
from kaimodels.analysis.fit.table.problem import TableProblem
from kaimodels.analysis.fit.table.ranges import as_texts, free_parameter, groups_of, parse_range
from kaimodels.analysis.fit.table.readouts import (
    Errors,
    Readout,
    read_errors,
    read_readouts,
    with_errors,
)
from kaimodels.analysis.fit.volumes import smallest_volume
from kaimodels.analysis.options import RunOptions
from kaimodels.errors import InputError, UnsupportedError, number, unknown_name, warn, whole
from kaimodels.formats.tables.cells import some
from kaimodels.loading.model import Model
from kaimodels.loading.sources import load
from kaimodels.model.formulas import names_in
from kaimodels.model.units import SECONDS
from kaimodels.simulation.settings import default_method

OWN_OPTIONS: dict[str, type] = {
    **{"free": list, "edit": list, "method": str, "volume": float, "runs": int},
    **{"starts": int, "generations": int, "intervals": str},
}
LISTS = [name for name, kind in OWN_OPTIONS.items() if kind is list]
_DEFAULT_RUNS = 4
_NOTICEABLE_FLOOR = 0.002
_EDITS = re.compile(r"(.+?):(\w+=.*)")
# Noise takes a measured fraction a little above 1, but not this far.
_NO_FRACTION = 2.0
_PERIODS_OF_INCUBATION = 2
_STEADY = "steady"


def own_options(name: str) -> tuple[str, dict[str, Any]]:
    """A model's name without the edits that are options of its fit, and those options."""
    if not (found := _EDITS.fullmatch(name)) or os.path.isfile(name):  # noqa: PTH113
        return name, {}
    edits, own = [], dict[str, Any]()
    for edit in found[2].split(","):
        key, _, text = (part.strip() for part in edit.partition("="))
        if key in LISTS and (key == "free" or "=" in text):
            own.setdefault(key, []).append(text)
        elif key not in OWN_OPTIONS.keys() - LISTS or key in load(found[1]).components:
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
    return {**own, **{name: as_texts(own.get(name, ())) for name in LISTS}}


@dataclass(frozen=True)
class Study:
    """What all models share."""

    data: Experiments
    errors: Mapping[str, Errors]
    edits: Sequence[Sequence[Edit]]
    """Of each model."""
    readouts: Sequence[Readout]
    fitted: pd.DataFrame
    held_out: pd.DataFrame
    incubation: Sequence[str]

    @classmethod
    def read(
        cls,
        given: Data,
        models: Sequence[Model],
        edits: Sequence[Sequence[str]],
        texts: Mapping[str, Sequence[str]],
    ) -> "Study":
        """`texts` are the options that describe the experiments, by name."""
        words = {word for own in edits for text in own for word in re.findall(r"\w+", text)}
        table = with_doses_from_names(read_tables(given, models, words), texts["dose"])
        columns, errors = filled_columns(table), read_errors(texts["errors"], table)
        read = [read_edits(own, m, columns) for m, own in zip(models, edits, strict=True)]
        defined, inputs = list[list[str]](), set[str]()
        for model, own in zip(models, read, strict=True):
            variants = variants_of(model, own)
            names = [each.name for each in own]
            defined.append([n for n in names if not any(is_condition(n, m) for m in variants)])
            inputs.update(*(each.parameters.keys() - model.parameters.keys() for each in variants))
            formulas = (each.value for each in own if each.name not in defined[-1])
            inputs.update(*(names_in(each) for each in formulas if not isinstance(each, str)))
        bars = [name for e in errors.values() for pair in e.columns for name in pair if name]
        data = Experiments.of(table, models, defined, inputs, bars, texts["dose"])
        errors = {name: each for name, each in errors.items() if name in data.series}
        for name in {t.rpartition("=")[0].strip() for t in texts["errors"]} - {"", *errors}:
            raise unknown_name("measured series", name, data.series)
        readouts = read_readouts(texts["scale"], texts["offset"], errors, data)
        measurements = with_errors(data, errors)
        names = [name for each in texts["hold_out"] for name in data.matching(each)]
        if (is_held_out := measurements["experiment"].isin(names)).all():
            raise InputError("Every experiment is held out, which leaves none to fit.")
        fitted, held_out = measurements[~is_held_out], measurements[is_held_out]
        return cls(data, errors, read, readouts, fitted, held_out, texts["incubation"])

    def problem_for(
        self,
        model: Model,
        label: str,
        edits: Sequence[Edit],
        ranges: Mapping[str, str],
        options: Mapping[str, Any],
        run_options: RunOptions,
    ) -> tuple[TableProblem, SearchOptions]:
        data, factor, period = self.data, self._time_factor(model), model.defaults.period
        search = SearchOptions(options["starts"], options["generations"], options["intervals"])
        method, volume = options["method"] or default_method(model), options["volume"]
        unknowns, own_parameters = _parameters(variants_of(model, edits), ranges, data)
        incubations = _incubations(self.incubation, data, period and period / factor)
        time_unit = "h" if data.is_in_hours else model.time_unit
        for each in (each for each in incubations if each.low < each.high):
            if search.starts == 0 and self.fitted["experiment"].isin(each.experiments).any():
                raise InputError(
                    f"With no starts nothing is fitted, so give the {each.name} its time, as in "
                    f"'{each.name.removeprefix('incubation ')}=12'."
                )
            middle = (each.low + each.high) / 2
            free = Free(each.name, each.low, each.high, middle, "incubation", unit=time_unit)
            unknowns.append((free, each.experiments))
        is_steady = np.isinf(data.table["time"]).any() or any(
            e.low == math.inf for e in incubations
        )
        design = Design(model, data, edits, incubations, own_parameters, factor)
        smallest = None
        if method != "ode" and volume is None:
            starts = map(design.set_from_start, self.fitted["experiment"].unique())
            smallest = smallest_volume(
                model, ({n: v for n, v in each.items() if isinstance(v, float)} for each in starts)
            )
        settings = replace(run_options, method=method, volume=smallest or volume).settings(model)
        runs = options["runs"] if options["runs"] is not None else 1 if smallest else _DEFAULT_RUNS
        runs = whole("runs", runs, most=MAX_COUNT)
        if is_steady and settings.is_stochastic:
            raise UnsupportedError(
                f"{label} runs as '{method}', which has no steady state to solve for. Use --method "
                "ode, or give a time that is long enough."
            )
        runs = runs if settings.is_stochastic else 1
        problem = TableProblem(
            label, design, settings, runs, unknowns, self.readouts, self.fitted, self.held_out
        )
        problem.is_test_tube = bool(smallest)
        # Its experiments are checked now, and not after the search.
        problem.held_out(np.zeros(len(problem.free)))
        design.check()
        _check_overridden(problem, unknowns)
        _check_fractions(problem, self.readouts)
        if search.starts != 0:
            _check_freedom(problem)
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


def _parameters(
    variants: Sequence[Model], ranges: Mapping[str, str], data: Experiments
) -> tuple[list[tuple[Free, Sequence[str]]], dict[str, dict[str, str]]]:
    """The unknowns, with the experiments of each; and the `own_parameters` of a `Design`."""
    unknowns: list[tuple[Free, Sequence[str]]] = []
    own: dict[str, dict[str, str]] = {}
    for target in sorted(ranges, key=lambda each: "@" not in each):
        name, groups = groups_of(target, data)
        model = next((each for each in variants if name in each.parameters), variants[0])
        free = free_parameter(model, name, ranges[target])
        for group, members in groups.items():
            for member in members if "@" in target else ():
                if name in own.setdefault(member, {}):
                    raise InputError(f"{target} frees {name} a second time in {member}.")
                own[member][name] = group
            members = [each for each in members if own.get(each, {}).get(name, group) == group]
            unknowns.append((replace(free, name=group), members))
    return sorted(unknowns, key=lambda each: "@" in each[0].name), own


def _check_overridden(
    problem: TableProblem, unknowns: Sequence[tuple[Free, Sequence[str]]]
) -> None:
    design, model = problem.design, problem.design.model
    firsts = {each: design.set_from_start(each) for each in set(problem.measurements["experiment"])}
    formulas = [
        new for own in firsts.values() for new in own.values() if not isinstance(new, float)
    ]
    read = {name for each in formulas for name in names_in(each)}
    for free, members in unknowns:
        name, own = free.name.partition("@")[0].strip(), firsts.keys() & set(members)
        is_read = free.name in read or given_name(free.name) in read
        if own and not is_read and all(name in firsts[each] for each in own):
            raise InputError(
                f"{free.name} is free, but the data give its value in every fitted experiment. "
                "Leave out the column, as with --only; or fit a factor on it with --edit."
                if name in design.data.conditions
                else f"{free.name} is free, but an edit sets it in every fitted experiment."
            )
    for name, value in model.changes:
        given = [each.get(name) for each in firsts.values()]
        if all(isinstance(each, float) for each in given) and any(each != value for each in given):
            what = "The data's column" if name in design.data.conditions else "The edit of"
            warn(f"{what} {name} replaces the value {value:g} given for {model.label}.")


def _check_freedom(problem: TableProblem) -> None:
    small = [
        each.name.removeprefix("sigma ") for each in problem.likelihood.groups if each.is_small
    ]
    if problem.degrees_of_freedom < 1:
        warn(f"{problem.label} has no more measurements than unknowns, so the data determine none.")
    elif small:
        warn(
            f"There are too few values of {some(small)} to give {problem.label} a sigma of their "
            "own. They are taken to be about as precise as the other data, relative to their size. "
            f"If their error is known, give it, as in --errors {small[0].partition('@')[0]}=0.1."
        )


def _check_fractions(problem: TableProblem, readouts: Sequence[Readout]) -> None:
    """A series is surely a fraction if it is a ratio and stays between 0 and 1."""
    model, data = problem.design.model, problem.design.data
    for each in (readout for readout in readouts if not readout.is_scaled):
        own = data.table[data.table["experiment"].isin(each.experiments)]
        if not own[each.series].max() > _NO_FRACTION:
            continue
        predicted = problem.as_given(each)
        if not np.all(np.abs(predicted - 0.5) < 0.501):
            continue
        experiment, time, value = own.loc[
            own[each.series].idxmax(), ["experiment", "time", each.series]
        ]
        names = names_in(problem.design.formulas[each.series]) & model.components.keys()
        powers = [power for name in names for power in model.expand(name).atoms(sympy.Pow)]
        doubt = (
            f"in {model.label}, but is {value:g} in {experiment} at time {time:g}. If the column "
            f"is in per cent, say --percent {each.series} (the `percent` of read_data); if in "
            f"arbitrary units, --scale {each.series}."
        )
        if any(power.exp.is_negative for power in powers):
            raise InputError(f"{each.series} is a fraction {doubt}")
        if value > 5 * _NO_FRACTION:
            warn(f"{each.series} stays between 0 and 1 {doubt}")


def _incubations(texts: Iterable[str], data: Experiments, period: float | None) -> list[Incubation]:
    """`period` is the model's usual one, in the data's unit."""
    found: list[Incubation] = []
    for text in texts:
        group, sign, bounds = text.rpartition("=")
        if (
            not (sign and re.fullmatch(rf"[-+.\deE: ]+|{_STEADY}|inf", bounds))
            or text in data.names
        ):
            group, bounds = text, ""
        members, name = data.matching(group.strip()), f"incubation {group.strip()}"
        if ":" in bounds:
            low, high = parse_range(name, bounds)
        elif bounds in (_STEADY, "inf"):
            low = high = math.inf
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
