"""The points of a comparison: each model at every combination of the values of some axes.

An axis is a parameter, a mechanism, the volume, or a table of parameter sets.
"""

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from kaimodels.errors import (
    InputError,
    KaimodelsError,
    positive,
    warn,
)
from kaimodels.loading.model import Model
from kaimodels.model.plain import labels, time_units
from kaimodels.simulation.axes import (
    MAX_POINTS,
    MECHANISM,
    PARAMETER,
    VOLUME,
    Over,
    check_points,
    distinct_values,
    kind_of,
    with_choices,
    with_named_choices,
)
from kaimodels.simulation.parameter_sets import ParameterSets, columns_of
from kaimodels.simulation.settings import default_method
from kaimodels.support.type_checks import shown
from simulators.arrays import Floats, Ints, floats, ints

Prepared = TypeVar("Prepared")

MODEL, SET, FAILURE = "model", "set", "failure"
UNBUILT = "cannot be built"


class Unbuilt(InputError):
    """A combination of mechanisms that makes no model, or one without a parameter that varies."""


class Variant(NamedTuple):
    model: Model
    volume: float | None
    """None unless it is an axis."""


class Family(NamedTuple):
    """The points that differ only in the values of `Grid.columns`."""

    places: Ints
    variant: Variant | Unbuilt


@dataclass(frozen=True)
class Grid:
    """Points are in the order of a result's arrays: by model, with the last axis fastest."""

    models: list[Model]
    over: dict[str, list[Any]] = field(default_factory=dict)
    sets: dict[str, Floats] = field(default_factory=dict)
    taken: Collection[str] = ()
    """The names that the result has for other things."""

    @classmethod
    def of(
        cls,
        models: list[Model],
        over: Over | None,
        parameter_sets: ParameterSets | None = None,
        most: int = MAX_POINTS,
    ) -> "Grid":
        """From a user's arguments, all of which are checked."""
        if not isinstance(over, Mapping | None):
            raise InputError(f"over must be a dict of names and their values, not {shown(over)}.")
        if not over and parameter_sets is None:
            return cls(models)
        axes: dict[str, list[Any]] = {}
        for name, given in (over or {}).items():
            if kind_of(models, name, given) == MECHANISM:
                models, axes[name] = with_choices(models, name, given)
            else:
                axes[name] = distinct_values(name, given)
        grid = cls(models, axes)
        grid.check_size(most=most)
        for value in axes[VOLUME] if grid.has_volumes else ():
            positive("The volume", value)
        grid.require_some(grid._structures)
        built = [each for each in grid._structures if isinstance(each, Model)]
        for model, name in itertools.product(built, grid.named(PARAMETER)):
            for value in axes[name] if name in model.values else ():
                model.checked_value(name, value)
        if parameter_sets is not None:
            grid = cls(models, axes, columns_of(parameter_sets, built))
            grid.check_size(most=most)
            if twice := grid.sets.keys() & axes.keys():
                raise InputError(f"{min(twice)} is given twice, as an axis and in the sets.")
            grid.require_some(grid._structures)
        return grid

    @cached_property
    def kinds(self) -> dict[str, str]:
        return {name: kind_of(self.models, name, values) for name, values in self.over.items()}

    def named(self, kind: str) -> list[str]:
        return [name for name, each in self.kinds.items() if each == kind]

    @property
    def has_volumes(self) -> bool:
        return VOLUME in self.over and self.kinds[VOLUME] == VOLUME

    @cached_property
    def coordinates(self) -> dict[str, Sequence[Any]]:
        """By dimension. A mechanism can have the name of an output."""
        numbers = {SET: range(self.shape[-1])} if self.sets else {}
        taken = {MODEL, *numbers, *self.taken}
        axes = {f"{n}_{MECHANISM}" if n in taken else n: v for n, v in self.over.items()}
        return {MODEL: labels(self.models), **axes, **numbers}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        rows = {len(each) for each in self.sets.values()}
        return len(self.models), *map(len, self.over.values()), *rows

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def recorded(self) -> dict[str, object]:
        """The arguments from which it is made again, with no file."""
        given = {"models": self.models, "over": self.over, "parameter_sets": self.sets}
        return {name: each for name, each in given.items() if each}

    def check_size(self, inner: Mapping[str, int] | None = None, most: int = MAX_POINTS) -> None:
        """`inner` is how many of what each point has, such as ``{"onsets": 24}``."""
        names = ["models", *(f"of {name}" for name in self.over), "sets"]
        counts = dict(zip(names, self.shape, strict=False)) | dict(inner or {})
        parts = " × ".join(f"{count:,} {what}" for what, count in counts.items() if count > 1)
        check_points(math.prod(counts.values()), parts, most)

    def checked_with(self, method: str | None, volume: float | None) -> "Grid":
        """Against the options of its runs."""
        if self.has_volumes and volume is not None:
            raise InputError("The volume is given twice, as an axis and as an option.")
        for model in self.models if self.has_volumes else ():
            if (method or default_method(model)) == "ode":
                warn(
                    f"{model.label} runs as ODEs, which are the same in every volume. For copy "
                    "numbers, use the method 'ssa' or 'agents' (--method)."
                )
        if self.models[1:] and len(units := time_units(self.models)) > 1:
            warn(f"The models count time in {' and '.join(units)}, and none is converted.")
        return self

    def beside(self, columns: Collection[str]) -> "Grid":
        """For a result that has these names too."""
        taken = {*columns, MODEL, FAILURE, *([SET] if self.sets else [])}
        for name in [*self.over, *self.sets]:
            if name in taken and self.kinds.get(name) != MECHANISM:
                raise InputError(f"'{name}' names a column of this result; rename the parameter.")
        grid = replace(self, taken=taken)
        vars(grid)["_structures"] = self._structures
        return grid

    def led_by_a_parameter(self) -> "Grid":
        """With its first parameter as the first axis."""
        first = {name: self.over[name] for name in self.named(PARAMETER)[:1]}
        return replace(self, over=first | self.over)

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """The values of the parameters that vary, at each point of a family."""
        names = self.named(PARAMETER)
        rows = [np.arange(self.shape[-1])] if self.sets else []
        meshes = np.meshgrid(*(floats(self.over[name]) for name in names), *rows, indexing="ij")
        columns = {name: floats(each.ravel()) for name, each in zip(names, meshes, strict=False)}
        return columns | {name: each[ints(meshes[-1].ravel())] for name, each in self.sets.items()}

    @property
    def families(self) -> list[Family]:
        names, volumes = list(self.over), self.over[VOLUME] if self.has_volumes else [None]
        outer = [0, *(1 + names.index(n) for n in (*self.named(MECHANISM), *self.named(VOLUME)))]
        places = np.moveaxis(np.arange(self.size).reshape(self.shape), outer, range(len(outer)))
        variants = [
            Variant(model, volume) if isinstance(model, Model) else model
            for model, volume in itertools.product(self._structures, volumes)
        ]
        return list(map(Family, places.reshape(len(variants), -1), variants))

    def values_of(self, model: Model) -> Floats:
        """Of a family: its points by all the model's parameters, as `solve` takes them."""
        count = max(map(len, self.columns.values()), default=1)
        values, names = np.tile(model.value_array, (count, 1)), list(model.values)
        for name, column in self.columns.items():
            values[:, names.index(name)] = column
        return values

    def variant(self, index: Sequence[int]) -> Variant:
        """At one place along each dimension."""
        at = {name: self.over[name][i] for name, i in zip(self.over, index[1:], strict=False)}
        model = with_named_choices(
            self.models[index[0]], {name: at[name] for name in self.named(MECHANISM)}
        )
        values = {name: at[name] for name in self.named(PARAMETER)}
        values |= {name: each[index[-1]] for name, each in self.sets.items()}
        return Variant(model.with_parameters(values), at[VOLUME] if self.has_volumes else None)

    def each(self, prepare: Callable[[Variant], Prepared]) -> list[Prepared | KaimodelsError]:
        """At each point, what `prepare` makes of it, or why it cannot be measured."""
        rows = [
            dict(zip(self.columns, v, strict=True))
            for v in zip(*self.columns.values(), strict=True)
        ]
        found: list[Any] = [None] * self.size
        for places, variant in self.families:
            for place, row in zip(places, rows or [{}], strict=True):
                found[place] = prepared(prepare, variant, row)
        self.require_some(found)
        return found

    def require_some(self, outcomes: Sequence[object]) -> None:
        """Of outcomes in the order of the models. One that has only errors is a mistake."""
        share = len(outcomes) // len(self.models)
        for first in range(0, len(outcomes), share):
            errors = [e for e in outcomes[first : first + share] if isinstance(e, KaimodelsError)]
            if len(errors) == share:
                raise errors[0]

    def spread(self, result: xr.Dataset) -> xr.Dataset:
        """From one in whose variables the first dimension lists all the points."""
        dims, labels, attributes = self.labels()
        variables = {
            name: ((*dims, *v.dims[1:]), v.data.reshape(self.shape + v.shape[1:]), v.attrs)
            for name, v in result.data_vars.items()
        }
        return xr.Dataset(variables, {**labels, **result.coords}, result.attrs | attributes)

    def labels(self, has_models: bool = True) -> tuple[list[str], dict[Any, Any], dict[str, str]]:
        """The dimensions, coordinates and attributes of a result."""
        own = {n: np.array(v) for n, v in self.coordinates.items() if has_models or n != MODEL}
        of_sets = {name: (SET, each) for name, each in self.sets.items()}
        axes = {"axes": ", ".join(list(self.coordinates)[1:])} if len(self.shape) > 1 else {}
        return list(own), {**own, **of_sets}, axes

    @cached_property
    def _structures(self) -> list[Model | Unbuilt]:
        """Each model with each combination of mechanisms."""
        names, found = self.named(MECHANISM), list[Model | Unbuilt]()
        for model, *choices in itertools.product(self.models, *(self.over[n] for n in names)):
            try:
                built = with_named_choices(model, dict(zip(names, choices, strict=True)))
                for name in {*self.named(PARAMETER), *self.sets} - built.values.keys():
                    if name in built.expressions:
                        built.checked_value(name, 0)
                    raise InputError(f"Unknown parameter '{name}' in {built.label}.")
                found.append(built)
            except InputError as error:
                found.append(Unbuilt(str(error)))
        return found


def prepared(
    prepare: Callable[[Variant], Prepared],
    variant: Variant | Unbuilt,
    values: Mapping[str, float] | None = None,
) -> Prepared | KaimodelsError:
    """What `prepare` makes of the variant, with these values; or why it cannot."""
    if isinstance(variant, Unbuilt):
        return variant
    try:
        return prepare(variant._replace(model=variant.model.with_parameters(values)))
    except KaimodelsError as error:
        return error.with_traceback(None)


def reason_of(outcome: object) -> str:
    """What the column `failure` holds."""
    if isinstance(outcome, Unbuilt):
        return f"{UNBUILT.capitalize()}: {outcome}"
    return str(outcome) if isinstance(outcome, KaimodelsError) else ""
