"""The points of a scan: each model at every combination of the values."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kaimodels.analysis import conventions
from kaimodels.analysis.sweeps import check_points
from kaimodels.errors import InputError
from kaimodels.loading.model import Model
from kaimodels.model.plain import labels


@dataclass(frozen=True)
class Grid:
    """Points are in the order of the result's arrays: by model, with the last parameter fastest."""

    models: list[Model]
    axes: dict[str, list[float]]

    @classmethod
    def of(cls, models: list[Model], given: Mapping[str, Iterable[float]]) -> "Grid":
        if not given:
            raise InputError("Give a parameter to scan, with its values.")
        axes = {name: _values(name, values) for name, values in given.items()}
        grid = cls(models, axes)
        parts = [f"{len(models)} models"] if len(models) > 1 else []
        parts += [f"{len(values):,} of {name}" for name, values in axes.items()]
        check_points(math.prod(grid.shape), " × ".join(parts))
        for model, (name, values) in itertools.product(models, axes.items()):
            for value in values:
                model.checked_value(name, value)
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.models), *map(len, self.axes.values())

    @property
    def points(self) -> list[dict[str, float]]:
        """Those of one model."""
        return [
            dict(zip(self.axes, each, strict=True))
            for each in itertools.product(*self.axes.values())
        ]

    def check_names(self, columns: Collection[str]) -> None:
        for name in self.axes:
            if name == "model" or name in columns:
                raise InputError(f"'{name}' names a column of every scan; rename the parameter.")

    def dataset(self, columns: Mapping[str, Sequence[Any]]) -> xr.Dataset:
        dimensions = ("model", *self.axes)
        return xr.Dataset(
            {name: (dimensions, np.reshape(each, self.shape)) for name, each in columns.items()},
            {"model": labels(self.models), **self.axes},
        )


def scanned(result: xr.Dataset) -> list[str]:
    """The parameters of a result, in the order given."""
    return str(result.attrs["parameter"]).split(", ")


def _values(name: str, values: Any) -> list[float]:
    if isinstance(values, str):
        raise InputError(
            f"The values of {name} must be numbers, not the text '{values}'. For a range, use "
            "numpy.linspace or numpy.geomspace."
        )
    if isinstance(values, Sized) and getattr(values, "ndim", None) != 0:
        check_points(len(values), f"values of {name}")
    return conventions.distinct_values(name, values)
