"""Whether the unit beside a value in a table contradicts the model's."""

import re
import unicodedata

_SPELLINGS = {
    "s": "s sec second seconds",
    "min": "min minute minutes",
    "h": "h hr hrs hour hours",
    "d": "day days",
    "M": "M molar",
    "mM": "mM millimolar",
    "μM": "μM uM micromolar",
    "nM": "nM nanomolar",
    "pM": "pM picomolar",
    "%": "% percent",
    "kT": "kT kBT",
    "kJ/mol": "kJ",
    "kcal/mol": "kcal",
    "": "per mol",
}
_BASES = {word: base for base, words in _SPELLINGS.items() for word in words.split()}


def contradicts(given: str, declared: str) -> bool:
    """Only for text that is plainly a unit, and has a base unit that the declared one lacks."""
    ours, theirs = base_units(declared or ""), base_units(given)
    return bool(theirs and (theirs - ours if ours else "%" in theirs))


def base_units(text: str) -> set[str]:
    """Empty, unless the whole text is a unit."""
    words = re.findall(r"[^\W\d]+|%", unicodedata.normalize("NFKC", text))
    return {_BASES[word] for word in words} - {""} if set(words) <= _BASES.keys() else set()
