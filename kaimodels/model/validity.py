"""What must hold of a model from any source, before its names go into BNGL or generated code."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, get_type_hints

import sympy
from sympy.core.function import AppliedUndef

from kaimodels.errors import InputError, finite
from kaimodels.model import components as parts
from kaimodels.model.patterns import COMPARISONS, Complex, Molecule
from kaimodels.model.plain import PlainModel
from kaimodels.support.type_checks import Test, described, shown, type_test

NAME = re.compile(r"\w+")
_DIRECTION = re.compile(rf"\w+({re.escape(parts.REVERSE)})?")
_LINE = re.compile(r"[^\x00-\x1f\x7f\x85\u2028\u2029]*")
_TEXT = re.compile(r".*", re.DOTALL)

# Every string in a model is a name, but for these, which are only shown or are parsed again.
_FORMS = {
    **dict.fromkeys(["description", "meaning", "unit", "origin", "Script"], _TEXT),
    **dict.fromkeys(["mechanism", "Defaults", "Mechanism", "Alternative"], _LINE),
    **dict.fromkeys(["PlainModel.name", "alias", "Initial.name", "Limits.name"], _LINE),
    **dict.fromkeys(["Flux.name", "Flux.mark", "Mark.name", "Mark.interval"], _LINE),
    **dict.fromkeys(["Tracking.name", "Tracking.quantities", "Tracking.plane"], _LINE),
    **dict.fromkeys(["Flux", "Mark", "Tracking"], _DIRECTION),
    "Site.bond": re.compile(r"[+?]"),
    "Complex.quantifier": re.compile("|".join(COMPARISONS)),
}


def check_fields(value: object) -> None:
    """Hold every dataclass within `value` to its annotations, and a model's strings to a form."""
    _check(value, _TEXT, None, "")


def check_consistent(model: PlainModel) -> None:
    """The checks that PySB and the BNGL reader make, for a model that came through neither."""
    amounts = parts.Parameter | parts.Expression | parts.Observable
    for part in model.components.values():
        if isinstance(part, parts.Rule):
            patterns, used = part.reactants + part.products, [part.rate, part.reverse_rate]
        elif isinstance(part, parts.Initial):
            patterns, used = (part.pattern,), [part.amount]
        else:
            continue
        if lack := next(missing_from_monomers(part, model.monomers), None):
            raise InputError(f"{part.place} needs {lack}, which {model.name} lacks.")
        if not all(each.molecules for each in patterns):
            raise InputError(f"{part.place} has a complex without molecules.")
        for name in filter(None, used):
            if not isinstance(model.components[name], amounts):
                raise InputError(f"{part.place} takes '{name}' for a number, which it is not.")


def missing_from_monomers(
    part: parts.Component, monomers: Mapping[str, parts.Monomer]
) -> Iterator[str]:
    """The molecules, sites and states that a component mentions and these monomers do not have."""
    for molecule in molecules_in(part):
        if (monomer := monomers.get(molecule.name)) is None:
            yield f"the molecule {molecule.name}"
            continue
        for name, copies in Counter(site.name for site in molecule.sites).items():
            if copies > monomer.sites.count(name):
                several = f"{copies} copies of " if name in monomer.sites else ""
                yield f"{several}the site {name} of {monomer.name}"
        for site in molecule.sites:
            is_known = site.state is None or site.state in monomer.state_numbers(site.name)
            if site.name in monomer.copies and not is_known:
                yield f"the state {site.name}~{site.state} of {monomer.name}"


def molecules_in(value: object) -> Iterator[Molecule]:
    if isinstance(value, Complex):
        yield from value.molecules
    elif isinstance(value, tuple) or is_dataclass(value):
        for each in value if isinstance(value, tuple) else vars(value).values():
            yield from molecules_in(each)


def _check(value: Any, form: re.Pattern[str], owner: Any, field: str) -> None:
    if isinstance(value, str):
        if not form.fullmatch(value):
            fault = "is not one line of text" if form is _LINE else "is not a valid name"
            raise InputError(f"In {_place(owner, field)}, {shown(value)} {fault}.")
    elif isinstance(value, (tuple, list, dict)):
        for each in value.values() if isinstance(value, dict) else value:
            _check(each, form, owner, field)
    elif isinstance(value, int) and value.bit_length() > 64:
        finite(f"The value in {_place(owner, field)}", value)
    elif isinstance(value, sympy.Basic):
        for each in value.atoms(sympy.Symbol, AppliedUndef):
            _check(each.name, NAME, owner, field)
    elif is_dataclass(value):
        for name, annotation, test, own_form in _fields_of(value.__class__):
            held = getattr(value, name)
            # A rule file may give None for a unit or a description.
            if not test(held) and not (held is None and name in ("description", "meaning", "unit")):
                raise InputError(
                    f"{_place(value, name)} must be {described(annotation)}, not {shown(held)}."
                )
            if held is not None:
                _check(held, own_form, value, name)


def _place(owner: object, field: str) -> str:
    name = getattr(owner, "name", None)
    title = f" '{name}'" if isinstance(name, str) and NAME.fullmatch(name) else ""
    return f"the field '{field}' of {type(owner).__name__}{title}"


@cache
def _fields_of(kind: type) -> list[tuple[str, Any, Test, re.Pattern[str]]]:
    owner: Any = PlainModel if issubclass(kind, PlainModel) else kind
    hints, found = get_type_hints(owner), []
    default = NAME if owner.__module__.startswith(f"{__package__}.") else _TEXT
    for name in (each.name for each in fields(owner)):
        keys = (f"{owner.__name__}.{name}", name, owner.__name__)
        form = next((_FORMS[key] for key in keys if key in _FORMS), default)
        found.append((name, hints[name], type_test(hints[name]), form))
    return found
