"""What is done to a clock at an onset: parameters are held at other values, or molecules added."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from kaimodels.analysis import conventions
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, UnsupportedError, finite, positive
from kaimodels.loading.model import Model
from kaimodels.simulation.amounts import added_mixture
from kaimodels.simulation.axes import distinct_values, is_list
from kaimodels.simulation.protocol import Action, Add, Pulse
from kaimodels.simulation.segments import check_acts_on_run

Strengths: TypeAlias = Mapping[str, float | Iterable[float]]
TO, ADD, DURATION = "to", "add", "duration"


@dataclass(frozen=True)
class Stimulus:
    levels: Mapping[str, float]
    added: Mapping[str, float]
    duration: float
    """Of the levels; infinite for a step."""
    onset: float = 0.0

    @property
    def is_step(self) -> bool:
        return math.isinf(self.duration)

    @property
    def may_last(self) -> bool:
        """Whether it can leave the clock with another cycle than it had."""
        return self.is_step or bool(self.added)

    @property
    def end(self) -> float:
        """When the clock is left to itself, in its old conditions or the new ones of a step."""
        return self.onset + (0 if self.is_step else self.duration)

    def model_after(self, model: Model) -> Model:
        return model.with_parameters(self.levels) if self.is_step else model

    def protocol(self, trough: float) -> tuple[Action, ...]:
        """For the `model_after`."""
        at, held = trough + self.onset, {} if self.is_step else self.levels
        pulses = (Pulse(name, value, at, self.duration) for name, value in held.items())
        return *pulses, *(Add(name, amount, at) for name, amount in self.added.items() if amount)


@dataclass(frozen=True)
class Stimuli:
    """The arguments of `prc`. Each list among them is a dimension, and all are combined."""

    to: Mapping[str, Any]
    add: Mapping[str, Any]
    duration: Any

    @classmethod
    def of(
        cls, models: list[Model], to: Strengths | None, add: Strengths | None, duration: Any
    ) -> "Stimuli":
        if to is None and not add:
            conventions.require_input(models, "which parameter the pulse changes (--to NAME=VALUE)")
            to = {conventions.INPUT: conventions.PULSE_LEVEL}
        if not (to or add):
            raise InputError("Give a parameter to pulse, or molecules to add.")
        if not to and duration is not None:
            raise InputError(
                "An addition takes no time. Leave out the duration, or give a pulse too."
            )
        return cls(
            {name: _checked(name, each, finite) for name, each in (to or {}).items()},
            {
                name: _checked(f"The amount of {name}", each, _amount)
                for name, each in (add or {}).items()
            },
            None if duration is None else _checked(DURATION, duration, _duration),
        )

    @property
    def recorded(self) -> dict[str, Any]:
        return {TO: self.to or None, DURATION: self.duration} | (
            {ADD: self.add} if self.add else {}
        )

    @property
    def columns(self) -> dict[str, tuple[str, str]]:
        """The argument and the name that each stands for. The first list has the plain name."""
        to, add = (sorted(each, key=lambda n: not is_list(each[n])) for each in (self.to, self.add))
        return {
            **{f"{TO}_{name}" if i else TO: (TO, name) for i, name in enumerate(to)},
            **{f"{ADD}_{i + 1}" if i else ADD: (ADD, name) for i, name in enumerate(add)},
        }

    @property
    def values(self) -> dict[str, Any]:
        """By column, a number or a list."""
        given = {column: getattr(self, kind)[name] for column, (kind, name) in self.columns.items()}
        return given | ({} if self.duration is None else {DURATION: self.duration})

    @property
    def dimensions(self) -> dict[str, list[float]]:
        return {column: list(each) for column, each in self.values.items() if is_list(each)}

    @property
    def count(self) -> int:
        return math.prod(map(len, self.dimensions.values()))

    def each(self, period: float) -> list[Stimulus]:
        """For a clock of this period, which may decide the duration."""
        usual = conventions.PULSE_DURATION
        usual = usual if period / 20 < usual < period / 2 else float(f"{period / 4:.2g}")
        found, fixed = [], {DURATION: usual if self.to else 0.0} | self.values
        for chosen in itertools.product(*self.dimensions.values()):
            at = fixed | dict(zip(self.dimensions, chosen, strict=True))
            levels, added = (
                {name: at[column] for column, (own, name) in self.columns.items() if own == kind}
                for kind in (TO, ADD)
            )
            found.append(Stimulus(levels, added, at[DURATION]))
        return found

    def checked(self, model: Model) -> Model:
        for name, given in self.to.items():
            for value in given if is_list(given) else [given]:
                model.checked_value(name, value)
            check_acts_on_run(model, name)
        for name in self.add:
            added_mixture(compiled(model), Add(name, 1, 0), model.value_array)
        durations = self.duration if is_list(self.duration) else [self.duration]
        if (self.add or math.inf in durations) and (reason := compiled(model).time_dependence):
            raise UnsupportedError(
                f"In {model.label}, {reason}, so it has no phase of its own after a step or an "
                "addition. Give a pulse, or use simulate (`run`) with that protocol."
            )
        return model


def _checked(name: str, given: Any, check: Any) -> float | list[float]:
    values = distinct_values(name, given, check)
    return values if is_list(given) else values[0]


def _amount(name: str, value: object) -> float:
    """Zero is the control of a dose–response curve."""
    if (amount := finite(name, value)) < 0:
        raise InputError(f"{name} cannot be negative, but is {amount:g}.")
    return amount


def _duration(name: str, value: object) -> float:
    return math.inf if isinstance(value, float) and value == math.inf else positive(name, value)
