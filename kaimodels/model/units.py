"""With a volume in µm³ amounts are µM; without one, molecules. Time is in the rates' own unit."""

import re
import unicodedata
from collections import Counter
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


_PREFIXES = {"": 0, "m": -3, "milli": -3, "μ": -6, "u": -6, "micro": -6, "n": -9, "nano": -9}
_PREFIXES |= {"p": -12, "pico": -12, "f": -15, "k": 3}
_SCALED = {
    "M molar": {"mol": 1, "L": -1},
    "mol mole moles": {"mol": 1},
    "L l liter litre": {"L": 1},
    "g": {"g": 1},
    "J": {"J": 1},
    "cal": {"cal": 1},
}
_PLAIN = TIME_SPELLINGS | {
    "%": "% percent",
    "kT": "kT kBT",
    "molecules": "molecule molecules molec copies count counts",
}
# Each word as powers of base units, of which ten is one
_WORDS: dict[str, dict[str, int]] = {
    prefix + word: bases | {"10": power}
    for words, bases in _SCALED.items()
    for word in words.split()
    for prefix, power in _PREFIXES.items()
}
_WORDS |= {word: {base: 1} for base, words in _PLAIN.items() for word in words.split()}
_WORDS |= {name + s: {} for name in ("monomer", "dimer", "hexamer", "cell") for s in ("", "s")}


def contradicts(given: str, declared: str) -> bool:
    """Only for text that is plainly a unit. Without a declared one, only per cent is wrong."""
    ours, theirs = base_units(declared or ""), base_units(given)
    return bool(theirs and (theirs != ours if ours else "%" in theirs))


def base_units(text: str) -> dict[str, int]:
    """The power of each. Empty, unless the whole text is a unit."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub(r"(?:\^|\*\*)[({]([-+]?\d)[)}]", r"^\1", text.replace("[", "("))
    tokens = re.findall(r"([^\W\d_]+|[%/()\]])(?:(?:\^|\*\*)?([-+]?\d+))?", text)
    # What follows a slash divides, up to the end of its bracket.
    groups, signs = [Counter[str]()], [1]
    for word, power in tokens:
        if word in ("/", "per"):
            signs[-1] = -1
        elif word == "(":
            groups.append(Counter())
            signs.append(1)
        else:
            is_closing = word in ")]" and len(groups) > 1
            bases = groups.pop() if is_closing else _WORDS.get(word, _long_word(word))
            if bases is None:
                return {}
            del signs[len(groups) :]
            groups[-1].update({n: each * signs[-1] * int(power or 1) for n, each in bases.items()})
    return {name: power for name, power in groups[0].items() if power}


def _long_word(word: str) -> dict[str, int] | None:
    """Capitals matter in symbols alone."""
    return _WORDS.get(word.lower()) if len(word) > 2 else None
