"""The table of units and its parser, for rule files, parameter files, data and exports.

With a volume in µm³ amounts are µM; without one, molecules. Time is in the rates' own unit.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

MOLECULES_PER_MICROMOLAR_CUBIC_MICRON = 602.2
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
"""The length of each unit of time."""


class UnitDefinition(NamedTuple):
    spellings: list[str]
    bases: dict[str, int]
    """The power of each base unit. Nothing is converted, so each unit of time is its own base."""
    scale: int = 0
    """A power of ten."""


_BASE_UNITS = {
    "ms": "ms msec msecs millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours std stunden heures horas",
    "d": "d day days",
    "molecules": "molecule molecules molec copies count counts",
    "%": "% percent percentage pct prozent",
    "kT": "kT kBT",
}
_PREFIXED_UNITS = {
    "M molar": {"mol": 1, "L": -1},
    "mol mole moles": {"mol": 1},
    "L l liter litre": {"L": 1},
    "g": {"g": 1},
    "J": {"J": 1},
    "cal": {"cal": 1},
}
_PREFIXES = {3: ["k"], 0: [""], -3: ["m", "milli"], -6: ["u", "μ", "micro"], -9: ["n", "nano"]}
_PREFIXES |= {-12: ["p", "pico"], -15: ["f"]}
_DIMENSIONLESS = "fraction monomer monomers dimer dimers hexamer hexamers cell cells"

UNITS = {symbol: UnitDefinition(each.split(), {symbol: 1}) for symbol, each in _BASE_UNITS.items()}
"""By symbol."""
UNITS |= {
    prefixes[0] + words.split()[0]: UnitDefinition(
        [prefix + word for prefix in prefixes for word in words.split()], bases, scale
    )
    for words, bases in _PREFIXED_UNITS.items()
    for scale, prefixes in _PREFIXES.items()
}
UNITS |= {"1": UnitDefinition(_DIMENSIONLESS.split(), {}), "10^": UnitDefinition([], {}, 1)}

_SYMBOLS = {word: symbol for symbol, unit in UNITS.items() for word in unit.spellings}
TIME_SYMBOLS = {word: symbol for word, symbol in _SYMBOLS.items() if symbol in SECONDS}
"""By spelling, in lower case."""

_TOKEN = re.compile(r"([^\W\d_]+|[%/()]|10\^|\d*\.?\d+)(?:(?<![/(])\^?([-+]?\d+))?")
_RESPELLINGS = [
    (r"[−–]", "-"),
    (r"\*\*", "^"),
    (r"\^[({]([-+]?\d)[)}]", r"^\1"),
    (r"\[", "("),
    (r"\]", ")"),
    (r"(?i)\bper[ _]cent", "percent"),
]
# Forms of KaiC, light and dark, a supplementary table, a standard deviation
_LIKELIER_A_LABEL = re.compile(r"[SDHLJ][SDHLJ\d/+ ]*|(?i:std)")


def molecules_per_amount(volume: float | None) -> float:
    return 1.0 if volume is None else MOLECULES_PER_MICROMOLAR_CUBIC_MICRON * volume


def parse_unit(text: str) -> dict[str, int]:
    """The power of each symbol, as ``{"uM": -1, "h": -1}`` for ``1/(µM·hr)``.

    A word or number that is not in `UNITS` stands for itself. All that follows a slash divides,
    up to the end of its bracket.
    """
    text = unicodedata.normalize("NFKC", text)
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    groups, signs = [Counter[str]()], [1]
    for word, power in _TOKEN.findall(text + ")" * (text.count("(") - text.count(")"))):
        if word.lower() in ("/", "per"):
            signs[-1] = -1
        elif word == "(":
            groups.append(Counter())
            signs.append(1)
        elif word not in ("1", "1.0"):
            factor = groups.pop() if word == ")" and len(groups) > 1 else {_symbol(word): 1}
            del signs[len(groups) :]
            exponent = signs[-1] * int(power or 1)
            groups[-1].update({symbol: n * exponent for symbol, n in factor.items()})
    return {symbol: power for symbol, power in groups[0].items() if power}


def base_units(text: str) -> dict[str, int]:
    """The power of each, and of ten, whatever `has_factor`. Empty if a word is unknown."""
    powers = {symbol: n for symbol, n in parse_unit(text).items() if not _is_number(symbol)}
    total = Counter[str]()
    if not powers.keys() <= UNITS.keys() or powers.keys() == {"10^"}:
        return {}
    for symbol, power in powers.items():
        _, bases, scale = UNITS[symbol]
        total.update({base: n * power for base, n in (bases | {"10^": scale}).items()})
    return {base: power for base, power in total.items() if power}


def has_factor(text: str) -> bool:
    """As in ``1/(24 h)``, which is not per hour."""
    return any(map(_is_number, parse_unit(text)))


def looks_like_unit(text: str) -> bool:
    """For text that may as well be a name or a note."""
    return bool(base_units(text)) and not _LIKELIER_A_LABEL.fullmatch(text)


def contradicts(given: str, declared: str) -> bool:
    """Only for text that is plainly a unit. Without a declared one, only per cent is wrong."""
    ours, theirs = base_units(declared or ""), base_units(given)
    return bool(theirs and (theirs != ours if ours else "%" in theirs))


def time_symbol(word: str) -> str:
    """As "h" for "hours", which xarray would also turn into timedeltas on reading a file."""
    return TIME_SYMBOLS.get(word.lower(), word)


def time_unit_of_rates(units: Iterable[str]) -> str:
    """The one unit of time that these divide by; empty if there is none, or several."""
    plain = [parse_unit(unit) for unit in set(units) if not has_factor(unit)]
    divisors = {symbol for unit in plain for symbol, power in unit.items() if power < 0}
    times = divisors & SECONDS.keys()
    return times.pop() if len(times) == 1 else ""


def _is_number(symbol: str) -> bool:
    return symbol[-1].isdigit() and symbol != "1"


def _symbol(word: str) -> str:
    """Capitals matter only in short symbols: mM is not Mm, and Ms is a molar second."""
    lower = word.lower()
    ignores_case = len(word) > 2 or (lower in TIME_SYMBOLS and lower != "ms")
    return _SYMBOLS.get(word) or _SYMBOLS.get(lower if ignores_case else word, word)
