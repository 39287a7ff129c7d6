"""With a volume in µm³ amounts are µM; without one, molecules. Time is in the rates' own unit."""

import re
from collections.abc import Iterable

MOLECULES_PER_MICROMOLAR_CUBIC_MICRON = 602.2
TIME_SPELLINGS = {
    "ms": "ms",
    "s": "s sec second seconds",
    "min": "min minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
_TIME_SYMBOLS = {word: unit for unit, words in TIME_SPELLINGS.items() for word in words.split()}
_DIVISORS = re.compile(r"(?:/|\bper\b)(.*)|([a-z]+)\^?\(?[-−⁻][1¹]")


def molecules_per_amount(volume: float | None) -> float:
    return 1.0 if volume is None else MOLECULES_PER_MICROMOLAR_CUBIC_MICRON * volume


def time_symbol(word: str) -> str:
    """As "h" for "hours", which xarray would also turn into timedeltas on reading a file."""
    return _TIME_SYMBOLS.get(word.lower(), word)


def time_unit_of_rates(units: Iterable[str]) -> str:
    """The one unit of time that these divide by; empty if there is none, or several."""
    divisors = " ".join(" ".join(found) for unit in units for found in _DIVISORS.findall(unit))
    times = {_TIME_SYMBOLS.get(word) for word in re.findall(r"[a-zA-Z]+", divisors)} - {None}
    return str(times.pop()) if len(times) == 1 else ""
