"""Reading a `pysb.Model`, with the notes of `kaimodels.declare`, into immutable components."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pysb
import sympy

from kaimodels.errors import InputError
from kaimodels.formats.pysb.notes import notes_of
from kaimodels.model import components as parts
from kaimodels.model.formulas import TIME, Formula, normalised, symbol
from kaimodels.model.patterns import Bond, Complex, Molecule, Site
from kaimodels.model.plain import PlainModel


def from_pysb(source: pysb.Model, name: str, description: str = "") -> PlainModel:
    notes = notes_of(source)
    model = PlainModel(
        name=name,
        description=description or notes.description,
        declared=read_components(source),
        declared_mechanisms=tuple(notes.mechanisms.values()),
        defaults=notes.defaults,
    )
    for part in model.declared:
        if part.name not in model.components:
            missing = ", ".join(sorted(part.needs() - model.components.keys()))
            raise InputError(f"{part.place} refers to what the model lacks: {missing}.")
    return model


def read_components(source: pysb.Model) -> tuple[parts.Component, ...]:
    notes = notes_of(source)
    components = tuple(
        replace(part, **notes.details.get(part.name, {}))
        for part in (*_pysb_components(source), *notes.measurements)
    )
    for part in components:
        if isinstance(part, parts.Parameter) and not math.isfinite(part.value):
            raise InputError(f"{part.place} must be a finite number, not {part.value}.")
    return components


def read_formula(value: object) -> Formula:
    """A number, PySB component or sympy expression of those, as a formula."""
    formula = sympy.sympify(value, strict=True)
    names = {s: TIME if s == pysb.time else symbol(s.name) for s in formula.free_symbols}
    return normalised(formula, names)


def read_complex(pattern: Any) -> Complex:
    pattern = pysb.as_complex_pattern(pattern)
    return Complex(
        tuple(_molecule(each) for each in pattern.monomer_patterns),
        compartment=_name(pattern.compartment),
        tag=_name(pattern._tag),
        match_once=pattern.match_once,
    )


def _pysb_components(source: pysb.Model) -> Iterator[parts.Component]:
    for each in source.monomers:
        states = tuple((site, tuple(states)) for site, states in each.site_states.items())
        yield parts.Monomer(each.name, tuple(each.sites), states)
    for each in source.parameters:
        low = 0.0 if each.is_nonnegative else -math.inf
        yield parts.Parameter(
            each.name, float(each.value), range=(low, math.inf), integer=bool(each.is_integer)
        )
    for each in source.compartments:
        yield parts.Compartment(each.name, _name(each.parent), each.dimension, _name(each.size))
    for each in source.tags:
        yield parts.Tag(each.name)
    for each in source.observables:
        yield parts.Observable(each.name, _side(each.reaction_pattern), each.match == "species")
    for each in source.expressions:
        yield parts.Expression(each.name, read_formula(each.expr))
    for each in source.energypatterns:
        yield parts.EnergyPattern(each.name, read_complex(each.pattern), each.energy.name)
    for each in source.rules:
        sides = _side(each.reactant_pattern), _side(each.product_pattern)
        rates = each.rate_forward.name, _name(each.rate_reverse)
        flags = {flag: getattr(each, flag) for flag in parts.RULE_FLAGS}
        yield parts.Rule(each.name, *sides, *rates, **flags)
    for each in source.initials:
        pattern = read_complex(each.pattern)
        yield parts.Initial(str(pattern), pattern, each.value.name, each.fixed)


def _name(component: Any) -> str | None:
    return None if component is None else component.name


def _side(pattern: Any) -> tuple[Complex, ...]:
    return tuple(read_complex(each) for each in pattern.complex_patterns if each is not None)


def _molecule(pattern: Any) -> Molecule:
    sites = []
    for name in sorted(pattern.site_conditions, key=pattern.monomer.sites.index):
        condition = pattern.site_conditions[name]
        copies = condition if isinstance(condition, pysb.MultiState) else [condition]
        sites += [_site(name, copy) for copy in copies]
    compartment, tag = _name(pattern.compartment), _name(pattern._tag)
    return Molecule(pattern.monomer.name, tuple(sites), compartment, tag)


def _site(name: str, condition: Any) -> Site:
    if isinstance(condition, str):
        return Site(name, condition)
    state, bond = condition if isinstance(condition, tuple) else (None, condition)
    return Site(name, state, _bond(bond))


def _bond(bond: Any) -> Bond:
    if bond is pysb.ANY:
        return "+"
    if bond is pysb.WILD:
        return "?"
    if isinstance(bond, list):
        return bond[0] if len(bond) == 1 else tuple(bond) or None
    return bond
