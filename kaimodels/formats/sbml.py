"""A model's reaction network as SBML Level 3 Version 2."""

import re
from collections import Counter
from typing import Any

from kaimodels.errors import UnsupportedError
from kaimodels.formats.infix import infix
from kaimodels.model import formulas
from kaimodels.model.kinetics import Kinetics
from kaimodels.model.plain import PlainModel, value_of
from kaimodels.model.units import SECONDS, UNITS, parse_unit
from kaimodels.support.writing import printable

# Per base unit, SBML's kind and multiplier
_KINDS = {symbol: ("second", seconds) for symbol, seconds in SECONDS.items()} | {
    "mol": ("mole", 1),
    "L": ("litre", 1),
    "g": ("gram", 1),
    "J": ("joule", 1),
    "cal": ("joule", 4.184),
    "molecules": ("item", 1),
    "%": ("dimensionless", 0.01),
}


def to_sbml(model: PlainModel, kinetics: Kinetics, volume: float | None) -> str:
    """With a volume, species are zeptomoles in femtolitres, so that concentrations are µM."""
    try:
        import libsbml
    except ImportError:
        raise UnsupportedError(
            "Writing SBML takes the sbml extra: pip install 'kaimodels[sbml]', "
            "or pip install python-libsbml."
        ) from None
    document = libsbml.SBMLDocument(3, 2)
    _SbmlWriter(libsbml, document.createModel(), model, kinetics, volume).fill()
    return str(libsbml.writeSBMLToString(document))


class _SbmlWriter:
    def __init__(
        self, libsbml: Any, target: Any, model: PlainModel, kinetics: Kinetics, volume: float | None
    ) -> None:
        self.libsbml, self.target, self.model, self.volume = libsbml, target, model, volume
        self.kinetics = kinetics
        self.units = _UnitDefinitions(libsbml, target, model, has_volume=volume is not None)
        # Made-up identifiers must not meet the model's own.
        self.prefix = ""
        while any(re.fullmatch(rf"{self.prefix}([sr]\d+|vessel)", n) for n in model.components):
            self.prefix += "_"
        self.vessel = f"{self.prefix}vessel"
        self.ids = {each.symbol: f"{self.prefix}s{i}" for i, each in enumerate(kinetics.species)}

    def fill(self) -> None:
        model, target = self.model, self.target
        target.setName(printable(model.label))
        vessel = target.createCompartment()
        vessel.setId(self.vessel)
        vessel.setSpatialDimensions(3)
        vessel.setSize(self.volume or 1.0)
        vessel.setConstant(True)
        vessel.setUnits(self.units.volume)
        self._add_species()
        for name, parameter in model.parameters.items():
            unit = self.units.of(parameter.unit)
            self._add_parameter(name, unit, parameter.meaning).setValue(parameter.value)
        for symbol, total in self.kinetics.observables.items():
            self._add_formula(symbol.name, total, self.units.concentration)
        units = {
            each.rate: self.units.of_rate(0 if each.rule.total_rate else len(each.reactants))
            for each in model.directions.values()
            if not each.law
        }
        for name, expression in model.expressions.items():
            if not formulas.local_calls(model.expand(name)):
                self._add_formula(name, expression.formula, units.get(name), expression.meaning)
        self._add_reactions()

    def _add_species(self) -> None:
        for symbol, pattern, amount, is_fixed in self.kinetics.species:
            species = self.target.createSpecies()
            species.setId(self.ids[symbol])
            species.setName(str(pattern))
            species.setCompartment(self.vessel)
            species.setInitialConcentration(float(value_of(self.model, amount)))
            species.setSubstanceUnits(self.units.substance)
            species.setHasOnlySubstanceUnits(False)
            species.setBoundaryCondition(is_fixed)
            species.setConstant(False)
            if amount != 0:
                assignment = self.target.createInitialAssignment()
                assignment.setSymbol(self.ids[symbol])
                assignment.setMath(self._math(amount))

    def _add_parameter(self, name: str, unit: str | None, meaning: str) -> Any:
        parameter = self.target.createParameter()
        parameter.setId(name)
        parameter.setName(printable(f"{name}: {meaning}") if meaning else name)
        parameter.setConstant(name in self.model.parameters)
        if unit:
            parameter.setUnits(unit)
        return parameter

    def _add_formula(
        self, name: str, formula: formulas.Formula, unit: str | None, meaning: str = ""
    ) -> None:
        self._add_parameter(name, unit, meaning)
        rule = self.target.createAssignmentRule()
        rule.setVariable(name)
        rule.setMath(self._math(formula))

    def _add_reactions(self) -> None:
        for index, each in enumerate(self.kinetics.reactions):
            reaction = self.target.createReaction()
            reaction.setId(f"{self.prefix}r{index}")
            reaction.setName(each.rule)
            reaction.setReversible(False)
            for side, create in (
                (each.reactants, reaction.createReactant),
                (each.products, reaction.createProduct),
            ):
                for species, count in Counter(side).items():
                    reference = create()
                    reference.setSpecies(self.ids[species])
                    reference.setStoichiometry(count)
                    reference.setConstant(True)
            rate = formulas.symbol(self.vessel) * each.rate
            reaction.createKineticLaw().setMath(self._math(rate))

    def _math(self, formula: formulas.Formula) -> Any:
        """Parsed with placeholders, as libSBML would take names such as `pi` for its own."""
        placeholders: dict[str, str] = {}

        def spelled(part: formulas.Formula) -> str:
            if part == formulas.TIME:
                return "time"
            return placeholders.setdefault(
                self.ids.get(part, part.name), f"kaimodels_stand_in_{len(placeholders)}"
            )

        tree = self.libsbml.parseL3Formula(infix(formula, spelled, "SBML"))
        for name, placeholder in placeholders.items():
            tree.renameSIdRefs(placeholder, name)
        return tree


class _UnitDefinitions:
    def __init__(self, libsbml: Any, target: Any, model: PlainModel, *, has_volume: bool) -> None:
        self._libsbml, self._target = libsbml, target
        self._is_documented = any(each.unit for each in model.parameters.values())
        self.substance = self._define("zmol", [("mole", 1, -21, 1)]) if has_volume else "item"
        self.volume = self._define("fL", [("litre", 1, -15, 1)]) if has_volume else "dimensionless"
        self.concentration = self.of("uM") if has_volume else "item"
        target.setSubstanceUnits(self.substance)
        target.setExtentUnits(self.substance)
        target.setVolumeUnits(self.volume)
        # A model that names no one unit of time has an arbitrary one.
        self._time = model.time_unit if model.time_unit in SECONDS else None
        self._has_volume = has_volume
        target.setTimeUnits(self.of(self._time) if self._time else "dimensionless")

    def of_rate(self, order: int) -> str | None:
        """For the rate constant of a reaction with this many reactants."""
        amount = "uM" if self._has_volume else "molecules"
        return self._time and self.of(f"{amount}^{1 - order} {self._time}^-1")

    def of(self, unit: str) -> str | None:
        """The identifier of a unit such as ``1/(µM² h)``; None if SBML cannot state it."""
        if not (unit or self._is_documented):
            return None
        names, factors = [], []
        for symbol, power in parse_unit(unit or "").items():
            if symbol in ("1", "kT"):
                continue
            bases = UNITS[symbol].bases if symbol in UNITS else {}
            if not bases or not bases.keys() <= _KINDS.keys():
                return None
            name = symbol.replace("%", "percent") + (str(abs(power)) if abs(power) != 1 else "")
            names.append(f"per_{name}" if power < 0 else name)
            for index, (base, exponent) in enumerate(bases.items()):
                kind, multiplier = _KINDS[base]
                scale = UNITS[symbol].scale if index == 0 else 0
                factors.append((kind, exponent * power, scale, multiplier))
        return self._define("_".join(names), factors) if names else "dimensionless"

    def _define(self, name: str, factors: list[tuple[str, int, int, float]]) -> str:
        if self._target.getUnitDefinition(name) is None:
            definition = self._target.createUnitDefinition()
            definition.setId(name)
            for kind, exponent, scale, multiplier in factors:
                unit = definition.createUnit()
                unit.setKind(self._libsbml.UnitKind_forName(kind))
                unit.setExponent(exponent)
                unit.setScale(scale)
                unit.setMultiplier(multiplier)
        return name
