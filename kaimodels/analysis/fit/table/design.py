"""What was done in each experiment of a table, in the terms of one model."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeVar

import sympy

from kaimodels.analysis.conventions import INPUT
from kaimodels.analysis.fit.problem import Nights
from kaimodels.analysis.fit.runner import Experiment, Period, Value
from kaimodels.analysis.fit.table.data import (
    BEFORE,
    DOSE,
    DOSE_NAME,
    Experiments,
    Schedules,
    action_of,
    is_condition,
)
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, unknown_name, warn
from kaimodels.formats.bngl.expressions import parse_formula
from kaimodels.formats.tables.cells import some
from kaimodels.loading.model import Model
from kaimodels.model.formulas import Formula, names_in, symbol
from kaimodels.model.units import contradicts
from kaimodels.simulation.amounts import added_mixture
from kaimodels.simulation.axes import NONE, declared_choices
from kaimodels.simulation.protocol import Add, AmountChange, Dilute, Set
from kaimodels.simulation.segments import check_acts_on_run

WITHOUT = "without"
_Setting = TypeVar("_Setting")
_EDIT = re.compile(r"(?P<name>[^@=]+?)\s*(@(?P<where>.+))?=(?P<value>[^=]+)")


def given_name(name: str) -> str:
    """Of a parameter's value as it is given or fitted, which no condition changes."""
    return f"given {name}"


class Edit(NamedTuple):
    """``NAME@EXPERIMENTS=VALUE``: a mechanism's alternative, or a formula for a column."""

    name: str
    where: str
    value: str | Formula


def read_edits(texts: Iterable[str], model: Model, columns: Sequence[str]) -> list[Edit]:
    """Those for some experiments come last, and so win.

    A condition's formula reads columns and parameters; a series', the model's outputs.
    """
    edits, formulas = list[Edit](), list[tuple[str, str, str]]()
    for text in texts:
        if not (found := _EDIT.fullmatch(text.strip())):
            raise InputError(f"An edit is NAME=VALUE or NAME@EXPERIMENTS=VALUE, not '{text}'.")
        name, where, value = (each.strip() for each in found.groupdict("").values())
        if name == WITHOUT and name not in model.components:
            name, value = value, NONE
            _check_mechanism(model, name)
        if name not in model.mechanisms:
            formulas.append((name, where, value))
        elif value in (choices := [*declared_choices([model], name), NONE]):
            edits.append(Edit(name, where, value))
        else:  # It must not be taken for a file, as a stored fit runs no code.
            raise unknown_name(f"alternative of {name}", value, choices, model.label)
    variants = variants_of(model, edits)
    parameters = [name for each in variants for name in each.parameters]
    for name, where, value in formulas:
        if any(is_condition(name, each) for each in variants):
            known = [*columns, *parameters]
        elif name not in columns:
            known = [*parameters, *model.mechanisms, *columns]
            raise unknown_name("parameter, mechanism or series", name, known, model.label)
        elif where:
            raise InputError(f"{name} is a series, which has one formula for all experiments.")
        else:
            known = [*model.outputs, *model.observables, *model.parameters]
        formula = parse_formula(value, lambda each, _: symbol(each))
        if unknown := names_in(formula) - set(known):
            raise unknown_name(f"name in the formula of {name}:", min(unknown), known, model.label)
        edits.append(Edit(name, where, formula))
    return sorted(edits, key=lambda each: bool(each.where))


def variants_of(model: Model, edits: Iterable[Edit]) -> list[Model]:
    """The model, and it with each alternative that an experiment has, with any new parameters."""
    swaps = [{name: new} for name, _, new in edits if isinstance(new, str) and new != NONE]
    return [model, *map(model.swap, swaps)]


def _check_mechanism(model: Model, name: str) -> None:
    starts = [each for each in model.initials if name in (m.name for m in each.pattern.molecules)]
    if totals := sorted({n for each in starts for n in names_in(model.expand(each.amount))}):
        raise InputError(
            f"{name} is a protein of {model.label}, not a mechanism. To leave it out, set its "
            f"amount to zero, as in '{totals[0]}@EXPERIMENTS=0'."
        )
    if name not in model.mechanisms:
        raise unknown_name("mechanism", name, model.mechanisms, model.label)


@dataclass(frozen=True)
class Incubation:
    name: str
    experiments: tuple[str, ...]
    low: float
    high: float
    """Equal to `low` if the time is known; infinite for a steady state."""


@dataclass
class Design:
    model: Model
    data: Experiments
    edits: Sequence[Edit]
    incubations: Sequence[Incubation]
    own_parameters: Mapping[str, Mapping[str, str]]
    """By experiment and parameter, the name of an unknown that stands for it there."""
    time_factor: float
    """The model's units of time in one of the data's."""
    _experiments: dict[tuple[str, float | None], Experiment] = field(default_factory=dict)
    _variants: dict[tuple[tuple[str, str], ...], Model] = field(default_factory=dict)

    def __post_init__(self) -> None:
        variants = variants_of(self.model, self.edits)
        self.parameters = {n: p for each in variants[::-1] for n, p in each.parameters.items()}
        self._incubation_of = {n: each for each in self.incubations for n in each.experiments}
        self._edits_of: dict[str, list[Edit]] = defaultdict(list)
        self.formulas: dict[str, Formula] = {name: symbol(name) for name in self.data.series}
        """Of each series."""
        given = {symbol(name): symbol(given_name(name)) for name in self.model.parameters}
        for edit in self.edits:
            if isinstance(edit.value, str) or edit.name not in self.data.series:
                for name in self.data.matching(edit.where or "*"):
                    self._edits_of[name].append(edit)
            else:
                self.formulas[edit.name] = edit.value.xreplace(given)
        dosed = self.data.table.dropna(subset=DOSE)
        self._dose_names = dict(zip(dosed["experiment"], dosed[DOSE_NAME], strict=True))

    def experiment(self, name: str, dose: float = math.nan) -> Experiment:
        if (key := (name, None if math.isnan(dose) else dose)) not in self._experiments:
            self._experiments[key] = self._experiment(*key)
        return self._experiments[key]

    def set_from_start(self, name: str) -> dict[str, Value]:
        dose = self.data.table[DOSE].max() if name in self._dose_names else None
        begin, settings = self.data.begins[name], self._settings(name, dose)
        return {target: own[begin] for target, own in settings.items() if begin in own}

    @property
    def common_model(self) -> Model:
        """With the swaps that edits make in all experiments."""
        return _swapped(
            self.model,
            {name: new for name, where, new in self.edits if isinstance(new, str) and not where},
        )

    def common_values(self, values: Mapping[str, float]) -> dict[str, float]:
        """What edits give to parameters in all experiments, whatever their columns."""
        return {
            name: float(new.xreplace({symbol(each): values[each] for each in names_in(new)}))
            for name, where, new in self.edits
            if not (where or isinstance(new, str) or name in self.data.series)
            and names_in(new) <= values.keys() - set(self.data.conditions)
        }

    def nights(self) -> Nights:
        """The times at which the input is below its highest value in any experiment."""
        schedules, begins, values = self.data.schedules, self.data.begins, self.model.values
        changing = [
            column
            for name, own in schedules.items()
            for column, given in own.items()
            if column in values and len(_changes({begins[name]: values[column]} | given)) > 1
        ]
        if not (column := INPUT if INPUT in changing else next(iter(changing), "")):
            return Nights()
        levels = {
            name: _changes({begins[name]: values[column]} | own.get(column, {}))
            for name, own in schedules.items()
            if name not in self._dose_names
        }
        day = max((value for own in levels.values() for value in own.values()), default=0.0)
        spans = [
            (name, start, end)
            for name, own in levels.items()
            for start, end in pairwise([*own, math.inf])
            if own[start] < day
        ]
        return Nights(f"{column} is below {day:g}", spans)

    def check(self) -> None:
        """What concerns whole columns. The rest is checked as each experiment is made."""
        model, data = self.model, self.data
        inputs = {n for e in self.edits if not isinstance(e.value, str) for n in names_in(e.value)}
        if lacking := [c for c in data.conditions if not (c in inputs or self._is_condition(c))]:
            warn(f"{model.label} has no such parameter, and ignores the column {some(lacking)}.")
        edited = {each.name for each in self.edits}
        for column, unit in data.given.attrs["units"]:
            own = model.parameters.get(column.removesuffix(BEFORE))
            if own and column not in edited and contradicts(unit, own.unit):
                raise InputError(
                    f"The data give {column} in {unit}, but {model.label} takes it in "
                    f"{own.unit or 'no unit'}. Convert the column."
                )
        firsts, late = data.table.groupby("experiment")["time"].min(), defaultdict(list)
        unused = set[str]()
        for name, schedules in data.schedules.items():
            begin, first = data.begins[name], float(firsts[name])
            for column, given in schedules.items():
                if column.endswith(BEFORE) and name not in self._incubation_of:
                    after = schedules.get(column.removesuffix(BEFORE), {}).get(begin)
                    unused |= {column} if after != given[begin] else set()
                elif (
                    first > 0
                    and first in given
                    and model.values.get(column) not in (None, given[first])
                ):
                    late[column].append((name, first, given[first]))
        for column in sorted(unused):
            warn(f"{column} is not used for experiments that have no incubation (--incubation).")
        for column, found in late.items():
            self._warn_of_late_start(column, found)

    def _warn_of_late_start(self, column: str, found: list[tuple[str, float, float]]) -> None:
        """With no sample at 0, a first row's condition is often meant to hold from the start."""
        (name, time, value), *others = found
        where = f"{name} and {len(others)} more" if others else name
        warn(
            f"In {where}, the first row comes after time 0: {column} is {value:g} only from time "
            f"{time:g} on, and until then {self.model.values[column]:g}, as in {self.model.label}. "
            f"Add a row at time 0 that gives {column}, with the measurements left empty."
        )

    def _is_condition(self, column: str) -> bool:
        return column.removesuffix(BEFORE) in self.parameters or is_condition(column, self.model)

    def _settings(self, name: str, dose: float | None) -> dict[str, dict[float, Value]]:
        """The experiment's schedules, with those that edits work out."""
        begin, columns = self.data.begins[name], self.data.schedules[name]
        if dose is not None:
            dosed = self._dose_names[name]
            columns = columns | {dosed: {begin: dose} | columns.get(dosed, {})}
        found: dict[str, dict[float, Value]] = {
            column: dict(given) for column, given in columns.items() if self._is_condition(column)
        }
        for target, where, formula in self._edits_of.get(name, ()):
            if isinstance(formula, str):
                continue
            read = names_in(formula) & set(self.data.conditions)
            if read <= columns.keys():
                if target in columns.keys() - read and not where:
                    raise InputError(
                        f"{target} is both a column and edited. Leave out one, or name the "
                        f"experiments in which the edit is to win, as in '{target}@{name}=…'."
                    )
                found[target] = self._evaluated(name, formula, {c: columns[c] for c in read})
            elif where:
                lacking = min(read - columns.keys())
                raise InputError(f"{name} gives no {lacking}, which the formula of {target} needs.")
        return found

    def _evaluated(self, name: str, formula: Formula, read: Schedules) -> dict[float, Value]:
        """At each time when one of its columns is given, once all are."""
        latest = {symbol(each): self._given(name, each) for each in names_in(formula) - read.keys()}
        found: dict[float, Value] = {}
        for time in sorted({t for own in read.values() for t in own} or [self.data.begins[name]]):
            latest |= {
                symbol(c): sympy.Float(float(own[time])) for c, own in read.items() if time in own
            }
            if len(latest) == len(names_in(formula)):
                value = sympy.sympify(formula.xreplace(latest))
                is_real = value.is_extended_real
                found[time] = value if value.free_symbols else float(value) if is_real else math.nan
        return found

    def _given(self, name: str, parameter: str) -> Formula:
        return symbol(self.own_parameters.get(name, {}).get(parameter, given_name(parameter)))

    def _experiment(self, name: str, dose: float | None) -> Experiment:
        begin, settings = self.data.begins[name], self._settings(name, dose)
        model = self._variant(name, settings)
        first: dict[str, Value] = {
            p: self._given(name, p) for p in self.own_parameters.get(name, {})
        }
        before: dict[str, Value] = {}
        changes: dict[float, dict[str, Value]] = defaultdict(dict)
        actions: dict[float, list[AmountChange]] = defaultdict(list)
        for target, given in settings.items():
            action, parameter = action_of(target, self.model), target.removesuffix(BEFORE)
            for time, value in (given if action else _changes(given)).items():
                try:
                    if time == math.inf:
                        raise InputError(f"{target} cannot change at the steady state.")
                    if action:
                        actions[time] += _actions(model, *action, value)
                    elif parameter in model.parameters:
                        own = (
                            before
                            if target != parameter
                            else changes[time]
                            if time > begin
                            else first
                        )
                        own[parameter] = _checked(model, target, value)
                except InputError as error:
                    raise InputError(f"In {name} at time {time:g}: {error}") from None
        periods, start = [], begin * self.time_factor
        if incubation := self._incubation_of.get(name):
            before = {p: value for p, value in before.items() if first.get(p) != value}
            during = tuple(sorted((first | before).items()))
            is_steady = incubation.low == math.inf
            lead = symbol(incubation.name) * self.time_factor
            periods.append(
                Period(-math.inf, during) if is_steady else Period(start, during, lead=lead)
            )
            first = {p: first.get(p, self._given(name, p)) for p in before}
        for parameter in {
            *(before if incubation else ()),
            *(p for c in changes.values() for p in c),
        }:
            _check_changeable(model, name, parameter)
        periods.append(Period(start, tuple(sorted(first.items()))))
        for time in sorted(time for time in {*changes, *actions} if changes[time] or actions[time]):
            # Whatever the order of the columns, a dilution comes first and an addition last.
            done = sorted(actions[time], key=lambda each: (Dilute, Set, Add).index(type(each)))
            new = tuple(sorted(changes[time].items()))
            periods.append(Period(time * self.time_factor, new, actions=tuple(done)))
        return Experiment(name, model, tuple(periods))

    def _variant(self, name: str, settings: Mapping[str, Mapping[float, Value]]) -> Model:
        choices = {
            e.name: e.value for e in self._edits_of.get(name, ()) if isinstance(e.value, str)
        }
        for mechanism in settings.keys() & self.model.mechanisms.keys() - self.model.values.keys():
            if len(values := set(settings[mechanism].values())) > 1:
                raise InputError(f"In {name}, {mechanism} must be 1 throughout, or 0 throughout.")
            choices |= {mechanism: NONE} if values == {0} else {}
        if (key := tuple(sorted(choices.items()))) not in self._variants:
            variant = self._variants[key] = _swapped(self.model, choices)
            read = {each for formula in self.formulas.values() for each in names_in(formula)}
            for lost in sorted(read & self.model.components.keys() - variant.components.keys()):
                raise InputError(f"{name} is run as {variant.label}, which has no {lost}.")
        return self._variants[key]


def _swapped(model: Model, choices: Mapping[str, str]) -> Model:
    swaps = {mechanism: None if new == NONE else new for mechanism, new in choices.items()}
    return model.swap(swaps) if swaps else model


def _changes(given: Mapping[float, _Setting]) -> dict[float, _Setting]:
    """In order of time, and without values that repeat the one before."""
    times = sorted(given)
    return {t: given[t] for i, t in enumerate(times) if not i or given[t] != given[times[i - 1]]}


def _checked(model: Model, column: str, value: Value) -> Value:
    name = column.removesuffix(BEFORE)
    if not isinstance(value, float):
        return value
    try:
        return model.checked_value(name, value)
    except InputError as error:
        is_percent = model.parameters[name].range[1] == 1 and 1 < value <= 100
        hint = f" If it is in per cent, say --percent {column}." if is_percent else ""
        raise InputError(f"{error}{hint}") from None


def _actions(model: Model, verb: str, species: str, value: Value) -> list[AmountChange]:
    """To add nothing, or dilute 1-fold, is no action."""
    if not isinstance(value, float):
        raise InputError("The formula of an action may read columns, but no parameter.")
    if verb == "dilute":
        return [] if value == 1 else [Dilute(value, 0.0)]
    if verb == "add" and value == 0:
        return []
    action = Add(species, value, 0.0) if verb == "add" else Set(species, value, 0.0)
    added_mixture(compiled(model), action, model.value_array)
    return [action]


def _check_changeable(model: Model, experiment: str, parameter: str) -> None:
    try:
        check_acts_on_run(model, parameter)
    except InputError:
        raise InputError(
            f"In {experiment}, {parameter} changes after the start, but in {model.label} it only "
            "sets an initial amount. Give it in a row at time 0, which needs no sample. Later, a "
            "column such as `add PROTEIN`, `set PROTEIN` or `dilute` changes amounts."
        ) from None
