"""Components as a `pysb.Model`, without touching PySB's global state, or as a rule file's text."""

from dataclasses import replace
from typing import Any

import pysb
import sympy

from kaimodels.errors import UnsupportedError
from kaimodels.formats.pysb.notes import notes_of
from kaimodels.model import components as parts
from kaimodels.model.formulas import TIME, Formula, symbol
from kaimodels.model.initials import drawn_species
from kaimodels.model.patterns import Complex, Molecule, Site
from kaimodels.model.plain import PlainModel
from simulators.unevaluated import unsealed

_WILDCARDS: dict[object, str] = {"+": "ANY", "?": "WILD"}


def to_pysb(model: PlainModel) -> pysb.Model:
    """Drawn sites become one `Initial` per combination, at its expected amount."""
    for part in model.components.values():
        if feature := _unsupported_feature(part):
            raise UnsupportedError(
                f"PySB cannot state {feature}, as in {part.place}. Export the model as .bngl."
            )
    builder = _PysbBuilder(model)
    for name in model.all_needed(model.components):
        builder.add(model.components[name])
    for initial in model.initials:
        builder.add_initial(initial)
    notes = notes_of(builder.target)
    notes.description, notes.defaults = model.description, model.defaults
    for name, mechanism in model.mechanisms.items():
        if mechanism.chosen:
            notes.mechanisms[name] = replace(mechanism, chosen="default")
    return builder.target


def _unsupported_feature(part: parts.Component) -> str | None:
    match part:
        case parts.Rule() if part.filters or part.priority:
            return "filters or priorities"
        case parts.Rule() if part.law or part.reverse_law:
            return "Sat, MM or Hill"
        case parts.Observable() if part.count_unique or any(p.quantifier for p in part.patterns):
            return "quantifiers or CountUnique"
        case parts.Compartment() if part.number_per_unit:
            return "NumberPerQuantityUnit"
    return None


class _PysbBuilder:
    def __init__(self, model: PlainModel) -> None:
        self.model = model
        self.target = pysb.Model(model.name, _export=False)
        self.made: dict[str | None, Any] = {None: None}

    def add(self, part: parts.Component) -> None:
        notes = notes_of(self.target)
        if isinstance(part, parts.Flux | parts.Mark | parts.Tracking | parts.Limits | parts.Script):
            notes.measurements.append(part)
        elif not isinstance(part, parts.Initial):
            self.made[part.name] = self._convert(part)
            self.target.add_component(self.made[part.name])
            kept = ("mechanism", "unit", "meaning", "range", "is_amount", "is_output", "anchored")
            notes.add(part.name, **{key: getattr(part, key) for key in kept if hasattr(part, key)})

    def add_initial(self, initial: parts.Initial) -> None:
        for index, (pattern, chance) in enumerate(drawn_species(initial)):
            amount = initial.amount
            if chance != 1:
                amount = f"{initial.amount}_share_{len(self.target.initials)}_{index}"
                self.add(parts.Expression(amount, symbol(initial.amount) * chance))
            # Model.add_initial compares with every earlier species, which takes minutes here.
            made = pysb.Initial(self._complex(pattern), self.made[amount], initial.fixed, False)
            self.target.initials.append(made)
            notes_of(self.target).add(str(pattern), mechanism=initial.mechanism)

    def _convert(self, part: parts.Component) -> Any:
        made, name = self.made, part.name
        match part:
            case parts.Monomer():
                states = {site: list(states) for site, states in part.states}
                return pysb.Monomer(name, list(part.sites), states, _export=False)
            case parts.Parameter():
                return pysb.Parameter(name, part.value, False, part.range[0] >= 0, part.integer)
            case parts.Tag():
                return pysb.Tag(name, _export=False)
            case parts.Compartment():
                size = made[part.size]
                return pysb.Compartment(name, made[part.parent], part.dimension, size, False)
            case parts.Observable():
                match = "species" if part.once_per_complex else "molecules"
                return pysb.Observable(name, self._side(part.patterns), match, _export=False)
            case parts.Expression():
                return pysb.Expression(name, self._formula(part.formula), _export=False)
            case parts.EnergyPattern():
                pattern = self._complex(part.pattern)
                return pysb.EnergyPattern(name, pattern, made[part.energy], _export=False)
            case parts.Rule():
                reactants, products = self._side(part.reactants), self._side(part.products)
                expression = pysb.RuleExpression(reactants, products, part.reverse_rate is not None)
                rates = made[part.rate], made[part.reverse_rate]
                flags = {flag: getattr(part, flag) for flag in parts.RULE_FLAGS}
                return pysb.Rule(name, expression, *rates, **flags, _export=False)
        raise TypeError(f"PySB has no counterpart of {part.place}")

    def _formula(self, formula: Formula) -> sympy.Expr:
        names = {s: pysb.time if s == TIME else self.made[s.name] for s in formula.free_symbols}
        return unsealed(formula).xreplace(names)

    def _side(self, side: tuple[Complex, ...]) -> Any:
        return pysb.ReactionPattern([self._complex(each) for each in side])

    def _complex(self, pattern: Complex) -> Any:
        molecules = [self._molecule(each) for each in pattern.molecules]
        result = pysb.ComplexPattern(molecules, self.made[pattern.compartment], pattern.match_once)
        result._tag = self.made[pattern.tag]
        return result

    def _molecule(self, molecule: Molecule) -> Any:
        copies: dict[str, list[Any]] = {}
        for site in molecule.sites:
            copies.setdefault(site.name, []).append(_condition(site))
        conditions = {
            name: each[0] if len(each) == 1 else pysb.MultiState(*each)
            for name, each in copies.items()
        }
        monomer, compartment = self.made[molecule.name], self.made[molecule.compartment]
        result = pysb.MonomerPattern(monomer, conditions, compartment)
        result._tag = self.made[molecule.tag]
        return result


def _condition(site: Site) -> Any:
    wildcards: dict[object, Any] = {"+": pysb.ANY, "?": pysb.WILD}
    bond = list(site.bond) if isinstance(site.bond, tuple) else wildcards.get(site.bond, site.bond)
    if site.state is None:
        return bond
    return site.state if bond is None else (site.state, bond)


def rule_text(rule: parts.Rule) -> str:
    arrow = "|" if rule.reverse_rate else ">>"
    return f"{_side_text(rule.reactants)} {arrow} {_side_text(rule.products)}"


def complex_text(pattern: Complex) -> str:
    text = " % ".join(map(_molecule_text, pattern.molecules))
    if pattern.compartment:
        text = f"({text}) ** {pattern.compartment}"
    if pattern.match_once:
        text = f"MatchOnce({text})"
    if pattern.tag:
        text = f"({text})" if len(pattern.molecules) > 1 else text
        text += f" @ {pattern.tag}"
    return text


def _side_text(side: tuple[Complex, ...]) -> str:
    return " + ".join(map(complex_text, side)) or "None"


def _molecule_text(molecule: Molecule) -> str:
    copies: dict[str, list[str]] = {}
    for site in molecule.sites:
        copies.setdefault(site.name, []).append(_site_text(site))
    conditions = ", ".join(
        f"{name}={each[0]}" if len(each) == 1 else f"{name}=MultiState({', '.join(each)})"
        for name, each in copies.items()
    )
    text = f"{molecule.name}({conditions})"
    if molecule.compartment:
        text += f" ** {molecule.compartment}"
    return f"({molecule.tag} @ {text})" if molecule.tag else text


def _site_text(site: Site) -> str:
    numbers = list(site.bond) if isinstance(site.bond, tuple) else site.bond
    bond = _WILDCARDS.get(site.bond) or str(numbers)
    if site.state is None:
        return bond
    return f'"{site.state}"' if site.bond is None else f'("{site.state}", {bond})'
