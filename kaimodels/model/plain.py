"""What a model says, as plain data."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self, SupportsFloat, TypeAlias, TypeVar, cast

import numpy as np
import sympy
from numpy.typing import NDArray

from kaimodels.errors import InputError, finite, unknown_name
from kaimodels.model import components as parts
from kaimodels.model.formulas import (
    Formula,
    local_calls,
    names_in,
    normalised,
    sealed_for_inlining,
    symbol,
)
from kaimodels.model.units import contradicts, time_symbol, time_unit_of_rates
from kaimodels.model.variants import active_components
from kaimodels.support.cautions import caution
from kaimodels.support.type_checks import plain, shown
from simulators.unevaluated import parts_of

Part = TypeVar("Part", bound=parts.Component)
AnyModel = TypeVar("AnyModel", bound="PlainModel")
Value: TypeAlias = SupportsFloat | parts.Parameter
Values: TypeAlias = Mapping[str, Value] | Iterable[parts.Parameter] | parts.Parameter
MechanismName: TypeAlias = str | parts.Mechanism


@dataclass(frozen=True, repr=False)
class PlainModel:
    """All of a model that needs no format. `kaimodels.Model` adds the rest."""

    name: str
    description: str
    declared: tuple[parts.Component, ...]
    """The components as the rule file states them, before swaps and parameter changes."""
    declared_mechanisms: tuple[parts.Mechanism, ...] = ()
    defaults: parts.Defaults = field(default_factory=parts.Defaults)
    changes: tuple[tuple[str, float], ...] = ()
    """Parameter values that replace the declared ones."""
    alias: str = ""
    """A label that was given, in place of the name with its swaps."""

    def with_parameters(self, values: Values | None = None, /, **named: Value) -> Self:
        """A copy with other parameter values, each checked against its range.

        `values` is a dict, a Series or DataArray labelled by name, or one or more parameters.
        """
        given = {**_by_name(values), **named}
        lacking = sorted(str(name) for name in given if name not in self.structure.components)
        # With most of this model's names among them, the rest are unlikely to be misspelt.
        if lacking and len(self.values.keys() & given) > max(2, len(self.values) / 2):
            error = unknown_name("parameter", lacking[0], self.parameters, self.label)
            names = ", ".join(lacking)
            raise InputError(f"{error} If the values are another model's, leave out {names}.")
        checked = {name: self.checked_value(name, value) for name, value in given.items()}
        return _of_same_structure(self, changes=tuple((dict(self.changes) | checked).items()))

    def without(self, *mechanisms: MechanismName | Iterable[MechanismName]) -> Self:
        """A copy that lacks these mechanisms."""
        lists = (each if _is_collection(each) else [each] for each in mechanisms)
        given = (self._mechanism(one) for each in lists for one in cast(Iterable[object], each))
        return self._with_mechanisms(replace(each, chosen=None) for each in given)

    @cached_property
    def components(self) -> Mapping[str, parts.Component]:
        """Everything that is in force, by name."""
        if self.structure is self:
            return MappingProxyType(active_components(self.declared, self.declared_mechanisms))
        active = dict(self.structure.components)
        for name, value in self.changes:
            if isinstance(parameter := active.get(name), parts.Parameter):
                active[name] = replace(parameter, value=value)
        return MappingProxyType(active)

    def all_of(self, kind: type[Part]) -> dict[str, Part]:
        if self.structure is not self and not issubclass(parts.Parameter, kind):
            return self.structure.all_of(kind)
        if kind not in self._by_kind:
            self._by_kind[kind] = {n: p for n, p in self.components.items() if isinstance(p, kind)}
        return dict(self._by_kind[kind])

    @property
    def mechanisms(self) -> dict[str, parts.Mechanism]:
        return dict(self.structure._mechanisms)

    @cached_property
    def _mechanisms(self) -> dict[str, parts.Mechanism]:
        owned = {}
        for each in self.declared_mechanisms:
            alternatives = tuple(map(replace, each.alternatives))
            owned[each.name] = replace(each, alternatives=alternatives)
            for part in (owned[each.name], *alternatives):
                vars(part)["owner"] = self
        return owned

    @property
    def monomers(self) -> dict[str, parts.Monomer]:
        return self.all_of(parts.Monomer)

    @property
    def parameters(self) -> dict[str, parts.Parameter]:
        return self.all_of(parts.Parameter)

    @property
    def values(self) -> dict[str, float]:
        """The value of every parameter."""
        if self.structure is self:
            return dict(self._values)
        declared = self.structure._values
        return declared | {name: value for name, value in self.changes if name in declared}

    @cached_property
    def _values(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    @property
    def amount_parameters(self) -> list[str]:
        return [name for name, each in self.structure.parameters.items() if each.is_amount]

    @property
    def value_array(self) -> NDArray[np.float64]:
        """The same values, as the engines take them."""
        return np.array(list(self.values.values()), dtype=float)

    @property
    def rules(self) -> dict[str, parts.Rule]:
        return self.all_of(parts.Rule)

    @property
    def directions(self) -> dict[str, parts.Direction]:
        return {each.name: each for rule in self.rules.values() for each in rule.directions}

    @property
    def observables(self) -> dict[str, parts.Observable]:
        return self.all_of(parts.Observable)

    @property
    def expressions(self) -> dict[str, parts.Expression]:
        return self.all_of(parts.Expression)

    @property
    def initials(self) -> list[parts.Initial]:
        return list(self.all_of(parts.Initial).values())

    @property
    def outputs(self) -> dict[str, parts.Expression]:
        """The declared outputs; if there are none, every global expression of observables."""
        return dict(self.structure._outputs)

    @cached_property
    def _outputs(self) -> dict[str, parts.Expression]:
        observables = {symbol(name) for name in self.observables}
        return declared_outputs(self) or {
            name: each
            for name, each in self.expressions.items()
            if self.expand(name).free_symbols & observables and not local_calls(self.expand(name))
        }

    @property
    def time_unit(self) -> str:
        """As declared, or else what the parameters' units divide by; empty if neither tells."""
        return self.structure._time_unit

    @cached_property
    def _time_unit(self) -> str:
        units = (each.unit or "" for each in self.parameters.values())
        return time_symbol(self.defaults.time_unit or time_unit_of_rates(units))

    @property
    def flux(self) -> parts.Flux | None:
        return next(iter(self.all_of(parts.Flux).values()), None)

    @property
    def limits(self) -> parts.Limits | None:
        return next(iter(self.all_of(parts.Limits).values()), None)

    @property
    def script(self) -> parts.Script | None:
        return next(iter(self.all_of(parts.Script).values()), None)

    @property
    def marks(self) -> list[parts.Mark]:
        return list(self.all_of(parts.Mark).values())

    @property
    def tracking(self) -> parts.Tracking | None:
        return next(iter(self.all_of(parts.Tracking).values()), None)

    def expand(self, formula: str | Formula) -> Formula:
        """A formula, or a component's name, in parameters, observables and time alone."""
        if isinstance(formula, str):
            if not isinstance(self.components[formula], parts.Expression):
                return symbol(formula)
            for name in parts_of([formula], self._unexpanded_needs):
                if name not in self._expanded:
                    self._expanded[name] = self.expand(self._formula_of(name))
            return self._expanded[formula]
        inlined = {
            each: sealed_for_inlining(self.expand(each.name))
            for each in formula.free_symbols
            if each == symbol(each.name) and self._is_expression(each.name)
        }
        for call in local_calls(formula):
            if self._is_expression(call.name):
                body = sealed_for_inlining(self.expand(call.name))
                retagged = {inner: inner.func(*call.args) for inner in local_calls(body)}
                inlined[call] = body.xreplace({a: b for a, b in retagged.items() if a != b})
        return normalised(formula, inlined) if inlined else formula

    def all_needed(self, names: Iterable[str]) -> list[str]:
        """The named components and all that they refer to, each after what it needs."""
        components = self.components
        position = {name: index for index, name in enumerate(components)}.__getitem__
        return parts_of(names, lambda name: sorted(components[name].needs(), key=position))

    def checked_value(self, name: str, value: object) -> float:
        """`value` as a float, if the parameter `name` can take it."""
        parameter = self.structure.components.get(name)
        if isinstance(parameter, parts.Expression):
            inputs = ", ".join(sorted(parameter.needs())) or "nothing that can be set"
            raise InputError(
                f"The {parameter.place} is no parameter, but a formula of {inputs}. Change it "
                "through its parameters, or in the file."
            )
        if not isinstance(parameter, parts.Parameter):
            raise unknown_name("parameter", name, self.parameters, self.label)
        number = finite(name, value if isinstance(value, float) else _number_in(value, parameter))
        low, high = parameter.range
        if low == high != number:
            raise InputError(f"{name} is fixed at {low:g}. {parameter.meaning or ''}".strip())
        if not low <= number <= high:
            raise InputError(f"{name} = {number:g} is outside its range, {low:g} to {high:g}.")
        if parameter.integer and not number.is_integer():
            raise InputError(f"{name} must be a whole number, not {number:g}.")
        return number

    @property
    def label(self) -> str:
        """As given; or else the name with the swaps, such as ``rust:kaiB_binding=instant``."""
        return _label(self, ())

    @cached_property
    def structure(self) -> Self:
        """The model with its declared values: what compiled forms depend on."""
        return replace(self, changes=(), alias="") if self.changes or self.alias else self

    @cached_property
    def _expanded(self) -> dict[str, Formula]:
        return {} if self.structure is self else self.structure._expanded

    @cached_property
    def _by_kind(self) -> dict[type, dict[str, Any]]:
        return {}

    @cached_property
    def _hash(self) -> int:
        return hash((self.name, self.declared, self.declared_mechanisms))

    def __hash__(self) -> int:
        return hash((self.structure._hash, self.changes))

    @cached_property
    def _content(self) -> tuple[object, ...]:
        return self.name, self.description, self.declared, self.declared_mechanisms, self.defaults

    def __eq__(self, other: object) -> bool:
        """Structures found equal share one `_content`, so that caches compare them only once."""
        if not isinstance(other, PlainModel) or type(other) is not type(self):
            return NotImplemented
        ours, theirs = self.structure, other.structure
        is_alike = (self.changes, self.alias) == (other.changes, other.alias)
        if not is_alike or ours._content != theirs._content:
            return False
        shared = min(ours._content, theirs._content, key=id)
        vars(ours)["_content"] = vars(theirs)["_content"] = shared
        return True

    def _formula_of(self, name: str) -> Formula:
        return cast(parts.Expression, self.components[name]).formula

    def _unexpanded_needs(self, name: str) -> list[str]:
        needs = () if name in self._expanded else names_in(self._formula_of(name))
        return sorted(filter(self._is_expression, needs))

    def _is_expression(self, name: str) -> bool:
        return isinstance(self.components.get(name), parts.Expression)

    def _mechanism(self, given: object) -> parts.Mechanism:
        """As declared, from its name or from any model's mechanism of that name."""
        name = given.name if isinstance(given, parts.Mechanism) else given
        declared = {each.name: each for each in self.declared_mechanisms}
        if isinstance(name, str) and name in declared:
            return declared[name]
        part = self.components.get(name) if isinstance(name, str) else name
        if isinstance(part, parts.Component) and part.mechanism in declared:
            raise InputError(
                f"The {part.place} is no mechanism, but part of one. Name that: '{part.mechanism}'."
            )
        if isinstance(part, parts.Alternative):
            owners = [each.name for each in declared.values() if part in each.alternatives]
            names = ", ".join(owners or declared)
            raise InputError(f"'{part.name}' is an alternative. Name a mechanism: {names}.")
        raise unknown_name("mechanism", str(getattr(name, "name", name)), declared, self.name)

    def _with_mechanisms(self, changed: Iterable[parts.Mechanism]) -> Self:
        mechanisms = {each.name: each for each in (*self.declared_mechanisms, *changed)}
        variant = replace(self, declared_mechanisms=tuple(mechanisms.values()))
        for name, part in self.components.items():
            if name not in variant.components and isinstance(part, parts.Flux | parts.Tracking):
                said = (
                    f"{variant.label} lacks what {part.place} refers to, so that is not measured."
                )
                caution({f"{self.name} {name}": said})
        return variant

    def __repr__(self) -> str:
        return f"<Model {self.label}: {len(self.rules)} rules, {len(self.parameters)} parameters>"


def _of_same_structure(model: AnyModel, **others: Any) -> AnyModel:
    changed = replace(model, **others)
    # With its structure comes all that was worked out from that.
    vars(changed)["structure"] = model.structure
    return changed


def labelled(model: AnyModel, label: object) -> AnyModel:
    if not (isinstance(label, str) and label.strip() and label.isprintable()):
        raise InputError(f"A model's label is one line of text, not {shown(label)}.")
    return _of_same_structure(model, alias=str(label).strip())


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _by_name(values: Any) -> Mapping[str, Any]:
    if values is None or isinstance(values, dict):
        return {plain(name, str): each for name, each in (values or {}).items()}
    if hasattr(values, "to_series") and values.ndim:
        return _labelled_values(values)
    is_result = "function" in getattr(values, "attrs", ())
    if hasattr(values, "keys") and not is_result:
        return dict(values.items())
    listed = list(values) if _is_collection(values) and getattr(values, "shape", True) else [values]
    if not all(isinstance(each, parts.Parameter) for each in listed):
        raise InputError(
            "In with_parameters, values must be a dict, as another model's `values` is, or an "
            f"array labelled by name, as a fit's result['value'] is; not {shown(values)}."
        )
    return {each.name: each for each in listed}


def _labelled_values(array: Any) -> dict[str, Any]:
    """From a DataArray whose last dimension holds the names."""
    *others, last = array.dims
    if several := [dim for dim in others if array.sizes[dim] != 1]:
        raise InputError(f"These are several sets of values. Select one: .sel({several[0]}=…).")
    pairs = zip(array[last].values.tolist(), array.values.ravel().tolist(), strict=True)
    if last != "name":
        return dict(pairs)
    # A fit also lists unknowns such as "sigma P" and "kB@e1", and NaN for other models' own.
    return {name: value for name, value in pairs if not ({*" @"} & {*name} or np.isnan(value))}


def _number_in(value: Any, parameter: parts.Parameter) -> object:
    """The number that a parameter or an array of one element holds; else the value itself."""
    if isinstance(value, parts.Parameter):
        if parameter.unit and contradicts(value.unit or "", parameter.unit):
            raise InputError(
                f"{parameter.name} is in {parameter.unit}, but the {value.name} given for it is in "
                f"{value.unit}. Convert its `value`, and give that."
            )
        return value.value
    if isinstance(value, sympy.Basic):
        # PySB's parameters are symbols with a value.
        return float(value) if value.is_Float else getattr(value, "value", value)
    if not hasattr(value, "__array__"):
        return value
    if (size := np.size(value)) != 1:
        raise InputError(
            f"{parameter.name} must be a finite number, not an array of {size}. Select one, as "
            "with .sel or .isel; simulate runs many through `parameter_sets`."
        )
    return np.asarray(value).item()


def located(model: PlainModel, message: object) -> str:
    """An engine's message, with the line of each rule whose name its file does not hold."""

    def with_line(found: re.Match[str]) -> str:
        rule = model.rules.get(found[1])
        return f"{found[0]} ({rule.origin})" if rule and rule.origin else found[0]

    return re.sub(r"rule '(_R\d\w*)[\w.]*'(?! \()", with_line, str(message))


def value_of(model: PlainModel, formula: str | Formula) -> Formula:
    """A formula, or a component's name, with the parameters' values put in."""
    return model.expand(formula).subs({symbol(name): each for name, each in model.values.items()})


def bearing_on(model: PlainModel, outputs: Iterable[str]) -> set[str]:
    """All that a run uses, if these are read from it."""
    setting = (*model.all_of(parts.Compartment), *model.all_of(parts.EnergyPattern))
    return set(model.all_needed([*model.all_of(parts.Initial), *model.rules, *setting, *outputs]))


def declared_outputs(model: PlainModel) -> dict[str, parts.Expression]:
    return {name: each for name, each in model.expressions.items() if each.is_output}


def time_units(models: Iterable[PlainModel]) -> list[str]:
    """The different ones that these are known to have."""
    return sorted({each.time_unit for each in models} - {""})


def labels(models: Sequence[PlainModel]) -> list[str]:
    """A distinct label for each model, which names changed parameters only where they differ."""
    if len(models) == 1:  # Every run asks.
        return [models[0].label]
    result: list[str] = []
    for model in models:
        namesakes = [other for other in models if other.label == model.label]
        differing = [
            (name, value)
            for name, value in model.changes
            if any(other.values.get(name) != value for other in namesakes)
        ]
        label = stem = _label(model, differing)
        while label in result:
            label = f"{stem} ({sum(each.startswith(stem) for each in result) + 1})"
        result.append(label)
    return result


def _label(model: PlainModel, values: Iterable[tuple[str, float]]) -> str:
    edits = [
        f"{each.name}={each.chosen}" if each.chosen else f"without={each.name}"
        for each in model.declared_mechanisms
        if each.chosen != "default" and not model.alias
    ]
    edits += [f"{name}={value:g}" for name, value in values]
    name = model.alias or model.name
    return f"{name}:{','.join(edits)}" if edits else name
