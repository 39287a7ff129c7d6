"""The model as users hold it: the plain data, and the methods that need a format."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import pysb

import kaimodels
from kaimodels.formats.pysb.rule_files import counting_nested_bonds
from kaimodels.formats.pysb.writing import to_pysb
from kaimodels.formats.stored.encoding import from_json, to_json
from kaimodels.loading.swapping import Choice, mechanism_name, swapped
from kaimodels.model.components import Alternative, Mechanism
from kaimodels.model.plain import PlainModel, Value, Values
from kaimodels.model.validity import check_fields
from kaimodels.support.type_checks import with_explaining_methods


class ParameterValues:
    """Values that know how to apply themselves: the base of `ParameterFile`."""

    def apply(self, model: Model) -> Model:
        raise NotImplementedError


@with_explaining_methods
class Model(PlainModel):
    """An immutable, picklable model. Get one from `kaimodels.load`."""

    without = PlainModel.without

    def with_parameters(
        self, values: Values | ParameterValues | None = None, /, **named: Value
    ) -> Model:
        """A copy with other parameter values, each checked against its range.

        `values` is a dict, a Series or DataArray labelled by name, one or more parameters of any
        model, or what `read_parameters` gives.
        """
        if isinstance(values, ParameterValues):
            return values.apply(self).with_parameters(**named)
        return super().with_parameters(values, **named)

    def swap(
        self,
        given: Mapping[str, Choice] | Mechanism | Alternative | None = None,
        /,
        **choices: Choice,
    ) -> Model:
        """A copy in which each named mechanism is replaced by an alternative.

        An alternative is given by its name, by a function, or by the path of a file that
        declares it (``file.py`` or ``file.py:name``). ``"default"`` restores the original, and None
        leaves it out. A whole model, or its file or bundled name, gives its own mechanism with what
        that needs. So does an item of any model's `mechanisms`, or of their `alternatives`.
        """
        if isinstance(given, Mechanism | Alternative):
            given = {mechanism_name(given): given}
        named = {**(given or {}), **choices}
        return self._with_mechanisms(swapped(self, self._mechanism(n), named[n]) for n in named)

    def to_pysb(self) -> pysb.Model:
        """A new `pysb.Model` of this variant, with the current parameter values."""
        with counting_nested_bonds():
            return to_pysb(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """As JSON, since sympy cannot pickle a local observable."""
        structure = to_json(self.structure, with_origins=True)
        return self._unpickle, (structure, self.changes, self.alias)

    @staticmethod
    def _unpickle(structure: str, changes: tuple[tuple[str, float], ...], alias: str = "") -> Model:
        model = _read_once(structure)
        return replace(model, changes=changes, alias=alias) if changes or alias else model

    def _repr_html_(self) -> str:
        return str(kaimodels.show(self)._repr_html_())


def public(plain: PlainModel) -> Model:
    check_fields(plain)
    return Model(*(getattr(plain, each.name) for each in fields(plain)))


@lru_cache(maxsize=32)
def _read_once(structure: str) -> Model:
    """A worker is sent the same model with every task."""
    model: Model = from_json(structure, [Model])
    return model
