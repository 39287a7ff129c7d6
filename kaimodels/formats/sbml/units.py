"""Units, as rule files spell them, in SBML's terms."""

import re
import unicodedata
from typing import Any

from kaimodels.model.plain import PlainModel

# Per word: (kind, exponent, power of ten, multiplier) for each factor
_Factor = tuple[str, float, int, float]
_TIMES = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3}
_WORDS: dict[str, list[_Factor]] = {
    **{word: [("second", 1, 0, seconds)] for word, seconds in _TIMES.items()},
    **{
        f"{prefix}M": [("mole", 1, power, 1), ("litre", -1, 0, 1)]
        for prefix, power in (("", 0), ("m", -3), ("μ", -6), ("u", -6), ("n", -9))
    },
    "molecules": [("item", 1, 0, 1)],
    "kT": [],
    "1": [],
}
_TERM = re.compile(r"([^\W\d]+|1)\^?(-?\d+)?")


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
        self._time = model.time_unit if model.time_unit in _TIMES else None
        self._has_volume = has_volume
        target.setTimeUnits(self.of(self._time) if self._time else "dimensionless")

    def of_rate(self, order: int) -> str | None:
        """For the rate constant of a reaction with this many reactants."""
        amount = f"{'uM' if self._has_volume else 'molecules'}^{1 - order}" * (order != 1)
        return self._time and self.of(f"{amount} {self._time}^-1")

    def of(self, unit: str) -> str | None:
        """The identifier of a unit such as ``1/(µM² h)``; None if it is not understood."""
        terms = _terms(unit)
        if any(word not in _WORDS for word, _ in terms) or not (unit or self._is_documented):
            return None
        terms = [(word.replace("μ", "u"), power) for word, power in terms if _WORDS[word]]
        name = "_".join("per_" * (n < 0) + word + str(abs(n)) * (abs(n) != 1) for word, n in terms)
        factors = [(kind, e * n, *rest) for word, n in terms for kind, e, *rest in _WORDS[word]]
        return self._define(name, factors) if terms else "dimensionless"

    def _define(self, name: str, factors: list[Any]) -> str:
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


def _terms(unit: str) -> list[tuple[str, int]]:
    """Each word with its power. All that follows a slash divides."""
    above, _, below = unicodedata.normalize("NFKC", unit).replace("−", "-").partition("/")
    sides = ((1, above), (-1, below))
    return [(word, sign * int(n or 1)) for sign, side in sides for word, n in _TERM.findall(side)]
