"""Units, as rule files spell them, in SBML's terms."""

from typing import Any

from kaimodels.model.plain import PlainModel
from kaimodels.model.units import SECONDS, UNITS, parse_unit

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


class Units:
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
