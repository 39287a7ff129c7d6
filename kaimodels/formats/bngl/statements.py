"""Turning the statements of a BNGL file into components."""

import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import sympy

from kaimodels.errors import (
    InputError,
    UnsupportedError,
    unknown_name,
)
from kaimodels.formats.bngl.expressions import parse_formula
from kaimodels.model import components as parts
from kaimodels.model import formulas
from kaimodels.model.patterns import Complex, Molecule, parse_complex

_KEYWORDS = {
    "DeleteMolecules": "delete_molecules",
    "MoveConnected": "move_connected",
    "TotalRate": "total_rate",
}
_PATTERN = r"(?:[^\s+()]|\([^()]*\))+"
_RULE = re.compile(
    rf"(?P<left>.+?)\s*(?P<arrow><->|->)\s*(?P<right>{_PATTERN}(?:\s*\+\s*{_PATTERN})*)\s+(?P<rest>.+)"
)
_FILTER = re.compile(r"(in|ex)clude_(reactants|products)\((\d+),(.+)\)")
_LABEL = re.compile(r"(\w+)\s*:\s*|\d+\s+(?!<?->|\+)")


class Statements:
    """One method for each kind of statement."""

    def __init__(self, *, declares_molecules: bool) -> None:
        self.declares_molecules = declares_molecules
        self.components: dict[str, parts.Component] = {}
        self.origin = ""
        self._renamed: dict[str, str] = {}

    def parameter(self, text: str) -> None:
        name, formula = re.split(r"\s*=\s*|\s+", re.sub(r"^\d+\s+", "", text), maxsplit=1)
        self._quantity(name, self._formula(formula))

    def compartment(self, text: str) -> None:
        name, dimension, size, *parent = _unlabelled(text).split()
        outside = parent[0] if parent else None
        self._add(
            parts.Compartment(name, outside, int(dimension), self._named(size, f"{name}_size"))
        )

    def monomer(self, text: str) -> None:
        name, _, listed = "".join(_unlabelled(text).split()).rstrip(")").partition("(")
        sites = [each.split("~") for each in listed.split(",") if each]
        states = {site: tuple(map(_state, own)) for site, *own in sites if own}
        self._add(parts.Monomer(name, tuple(site for site, *_ in sites), tuple(states.items())))

    def initial(self, text: str) -> None:
        species, amount = _unlabelled(text).split(maxsplit=1)
        pattern = self._pattern(species)
        hint = "_".join(each.name for each in pattern.molecules) + "_0"
        self._add(parts.Initial(str(pattern), pattern, self._named(amount, hint), "$" in species))

    def observable(self, text: str) -> None:
        words = _unlabelled(text).split(maxsplit=2)
        if words[0] not in ("Molecules", "Species"):
            words = ["Molecules", *_unlabelled(text).split(maxsplit=1)]
        kind, name, listed = words
        if kind != "Species" and re.search("[<>=]", listed):
            raise UnsupportedError("Only an observable of Species can have quantifiers.")
        patterns = re.findall(r"(?:[^\s,()]|\([^()]*\))+", listed)
        read = tuple(map(self._pattern, patterns))
        # BNGL lets an observable share a molecule's name; PySB does not, and renames it so.
        self._renamed[name] = self._free(f"Obs_{name}") if name in self.components else name
        self._add(parts.Observable(self._renamed[name], read, kind == "Species"))

    def function(self, text: str) -> None:
        if not (found := re.fullmatch(r"(\w+)\s*(?:\(([^()]*)\))?\s*=?\s*(.+)", _unlabelled(text))):
            raise ValueError
        if "," in (found[2] or ""):
            raise UnsupportedError(
                "A function of several tags is not supported; multiply functions of one."
            )
        self._add(parts.Expression(found[1], self._formula(found[3])))

    def energy_pattern(self, text: str) -> None:
        pattern, energy = _unlabelled(text).split(maxsplit=1)
        name = self._free("energy")
        self._add(
            parts.EnergyPattern(name, self._pattern(pattern), self._named(energy, f"{name}_value"))
        )

    def rule(self, text: str) -> None:
        label = _LABEL.match(text)
        if not (found := _RULE.fullmatch(_unlabelled(text))):
            raise ValueError
        count = sum(isinstance(each, parts.Rule) for each in self.components.values())
        given = label[1] if label and label[1] and label[1].isidentifier() else f"_R{count + 1}"
        name, words = self._free(given), found["rest"].split()
        law = " ".join(w for w in words if w not in _KEYWORDS and not _FILTER.fullmatch(w))
        filtered: dict[tuple[bool, Any, int], tuple[Complex, ...]] = {}
        for each in filter(None, map(_FILTER.fullmatch, words)):
            key = each[1] == "in", each[2], int(each[3]) - 1
            filtered[key] = (*filtered.get(key, ()), *map(self._pattern, _split(each[4])))
        energy = re.fullmatch(r"Arrhenius\s*\((.*)\)", law)
        reactants, products = (
            tuple(self._pattern(each) for each in re.findall(_PATTERN, found[side]) if each != "0")
            for side in ("left", "right")
        )
        rates = [self._named(each, f"{name}_rate") for each in _split(energy[1] if energy else law)]
        if len(rates) != (2 if found["arrow"] == "<->" else 1) or "$" in text:
            raise ValueError
        flags: dict[str, Any] = {field: keyword in words for keyword, field in _KEYWORDS.items()}
        flags["filters"] = tuple(parts.Filter(*key, each) for key, each in filtered.items())
        reverse = rates[1] if len(rates) > 1 else None
        self._add(
            parts.Rule(name, reactants, products, rates[0], reverse, energy=bool(energy), **flags)
        )

    def _add(self, part: parts.Component) -> None:
        if part.name in self.components:
            raise InputError(f"'{part.name}' is defined twice.")
        self.components[part.name] = replace(part, origin=self.origin)

    def _free(self, name: str) -> str:
        options = (name, *(f"{name}_{n}" for n in range(2, len(self.components) + 3)))
        return next(each for each in options if each not in self.components)

    def _quantity(self, name: str, formula: sympy.Expr) -> None:
        if formula.is_number and formula.is_real:
            self._add(
                parts.Parameter(
                    name, float(formula), range=(0.0 if formula >= 0 else -math.inf, math.inf)
                )
            )
        else:
            self._add(parts.Expression(name, formula))

    def _named(self, text: str, hint: str) -> str:
        """The name of a parameter or expression with this value, made if there is none."""
        formula = self._formula(text)
        if formula.is_Symbol and isinstance(
            self.components.get(formula.name), parts.Parameter | parts.Expression
        ):
            return str(formula.name)
        self._quantity(name := self._free(hint), formula)
        return name

    def _formula(self, text: str) -> sympy.Expr:
        def meaning(name: str, tags: list[str]) -> sympy.Expr:
            name = self._renamed.get(name, name)
            if name == "time" and name not in self.components:
                return formulas.TIME
            if len(tags) > 1 or not all(tag.isidentifier() for tag in tags):
                raise UnsupportedError(
                    f"{name}({', '.join(tags)}): a function takes at most one tag."
                )
            return formulas.local(name, self._tag(tags[0])) if tags else formulas.symbol(name)

        return parse_formula(text, meaning)

    def _tag(self, name: str) -> str:
        """Tags have a namespace of their own in BNGL."""
        if not name.isidentifier() or not isinstance(
            self.components.get(name, parts.Tag(name)), parts.Tag
        ):
            name = f"tag_{name}"
        self.components.setdefault(name, parts.Tag(name))
        return name

    def _pattern(self, text: str) -> Complex:
        pattern = parse_complex(text)
        molecules = tuple(map(self._molecule, pattern.molecules))
        return replace(pattern, molecules=molecules, tag=pattern.tag and self._tag(pattern.tag))

    def _molecule(self, molecule: Molecule) -> Molecule:
        sites = [replace(each, state=each.state and _state(each.state)) for each in molecule.sites]
        if not self.declares_molecules:
            self._infer(replace(molecule, sites=tuple(sites)))
        monomer = self.components.get(molecule.name)
        if not isinstance(monomer, parts.Monomer):
            known = (n for n, each in self.components.items() if isinstance(each, parts.Monomer))
            raise unknown_name("molecule", molecule.name, known)
        for name in Counter(each.name for each in sites) - Counter(monomer.sites):
            raise InputError(f"{molecule.name} has no further site '{name}'.")
        for each in sites:
            if each.state and each.state not in monomer.states_of(each.name):
                raise unknown_name("state", each.state, monomer.states_of(each.name), str(molecule))
        sites.sort(key=lambda each: monomer.sites.index(each.name))
        return replace(molecule, sites=tuple(sites), tag=molecule.tag and self._tag(molecule.tag))

    def _infer(self, molecule: Molecule) -> None:
        """Without a block of molecule types, a monomer is all that its patterns mention."""
        known = self.components.get(molecule.name, parts.Monomer(molecule.name))
        if isinstance(known, parts.Monomer):
            sites = Counter(known.sites) | Counter(each.name for each in molecule.sites)
            states = dict(known.states)
            for each in molecule.sites:
                if each.state and each.state not in states.get(each.name, ()):
                    states[each.name] = (*states.get(each.name, ()), each.state)
            self.components[known.name] = replace(
                known, sites=tuple(sites.elements()), states=tuple(states.items())
            )


def _unlabelled(text: str) -> str:
    label = _LABEL.match(text)
    return text[label.end() :] if label else text


def _state(name: str) -> str:
    """PySB's states cannot begin with a digit."""
    return f"_{name}" if name[0].isdigit() else name


def _split(text: str) -> list[str]:
    """At the commas outside all parentheses."""
    pieces = [""]
    for piece in text.split(","):
        is_open = pieces[-1].count("(") > pieces[-1].count(")")
        pieces[-1:] = [f"{pieces[-1]},{piece}"] if is_open else [pieces[-1], piece]
    return pieces[1:]
