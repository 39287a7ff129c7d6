"""From what a user gave to a problem for each model, with the checks that need both."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from kaimodels.analysis.fit import unknowns
from kaimodels.analysis.fit.data import BEFORE, Experiments
from kaimodels.analysis.fit.plan import Plan
from kaimodels.analysis.fit.predicting import Predictor
from kaimodels.analysis.fit.problem import Free
from kaimodels.analysis.fit.table_problem import TableProblem
from kaimodels.errors import InputError, number, unknown_name, warn, whole
from kaimodels.loading.model import Model
from kaimodels.loading.sources import load
from kaimodels.model.units import SECONDS
from kaimodels.simulation.segments import check_acts_on_run
from kaimodels.simulation.settings import settings_for

OWN_OPTIONS: dict[str, type] = {
    **{"free": str, "method": str, "volume": float, "runs": int},
    **{"starts": int, "generations": int, "intervals": str},
}
_USUAL_RUNS = 4
_EDITS = re.compile(r"(.+?):(\w+=.*)")
# Noise takes a measured fraction a little above 1, but not this far.
_NO_FRACTION = 2.0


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
    for name in own.keys() - OWN_OPTIONS.keys():
        raise unknown_name("option of one model", name, OWN_OPTIONS)
    return {**own, "free": unknowns.as_texts(own.get("free", ()))}


@dataclass(frozen=True)
class Study:
    """What all models share."""

    data: Experiments
    incubation: Sequence[str]
    scale: Sequence[str]
    hold_out: Sequence[str]
    seed: int

    def posed(
        self, model: Model, label: str, ranges: Mapping[str, str], options: Mapping[str, Any]
    ) -> tuple[TableProblem, Plan]:
        data, plan = self.data, Plan(*(options[n] for n in ("starts", "generations", "intervals")))
        settings = settings_for(model, options["method"], options["volume"], self.seed)
        runs = whole("runs", _USUAL_RUNS if options["runs"] is None else options["runs"])
        factor, period = self._time_factor(model), model.defaults.period
        predictor = Predictor(
            model,
            settings,
            runs if settings.is_stochastic else 1,
            data.conditions(model.parameters),
            unknowns.incubations(self.incubation, data, period and period / factor),
            factor,
        )
        measurements = data.measurements()
        names = [name for each in self.hold_out for name in data.matching(each)]
        is_held_out = measurements["experiment"].isin(names)
        if is_held_out.all():
            raise InputError("Every experiment is held out, which leaves none to fit.")
        free = [unknowns.free_parameter(model, *each) for each in ranges.items()]
        readouts = unknowns.readouts(self.scale, data)
        fitted, kept_back = measurements[~is_held_out], measurements[is_held_out]
        problem = TableProblem(label, predictor, free, readouts, fitted, kept_back)
        _check_conditions(problem, free)
        _check_late_conditions(predictor, data)
        _check_fractions(problem, readouts, data)
        for each in predictor.incubations:
            if plan.starts == 0 and each.low < each.high:
                raise InputError(
                    f"With no starts nothing is fitted, so give the {each.name} its time, as in "
                    f"'{each.name.removeprefix('incubation ')}=12'."
                )
        if plan.starts != 0 and problem.degrees_of_freedom < 1:
            warn(f"{label} has no more measurements than unknowns, so the data determine none.")
        return problem, plan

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


def _check_late_conditions(predictor: Predictor, data: Experiments) -> None:
    """With no sample at 0, a condition in the first row is often meant to hold from the start."""
    model, firsts = predictor.model, data.table.groupby("experiment")["time"].min()
    late: dict[str, list[tuple[str, float, float]]] = {}
    for experiment, conditions in predictor.conditions.items():
        for time, name, value in conditions.changes:
            if time == firsts[experiment] and value != model.values[name]:
                late.setdefault(name, []).append((experiment, time, value))
    for name, [(experiment, time, value), *others] in late.items():
        warn(
            f"In {experiment}{f' and {len(others)} more' * bool(others)}, the first row comes "
            f"after time 0: {name} is {value:g} only from time {time:g} on, and until then "
            f"{model.values[name]:g}, as in {model.label}. Add a row at time 0 that gives {name}, "
            "with the measurements left empty."
        )


def _check_fractions(
    problem: TableProblem, readouts: Sequence[unknowns.Readout], data: Experiments
) -> None:
    """A series is surely a fraction if it is a ratio and stays between 0 and 1."""
    predictor, measurements = problem.predictor, data.measurements()
    for each in readouts:
        own = measurements[measurements["series"] == each.series]
        own = own[own["experiment"].isin(each.experiments)].reset_index(drop=True)
        if each.is_scaled or not own["measured"].max() > _NO_FRACTION:
            continue
        (predicted,), _ = predictor.predict(predictor.courses(own), {}, 1, 1e-4, 0)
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
