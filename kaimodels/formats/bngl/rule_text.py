"""Taking the text of a rule apart."""

import re
from dataclasses import dataclass

from kaimodels.errors import InputError, UnsupportedError
from kaimodels.formats.bngl.namespace import PATTERN

KEYWORDS = {
    "DeleteMolecules": "delete_molecules",
    "MoveConnected": "move_connected",
    "TotalRate": "total_rate",
}
_RULE = re.compile(
    rf"(?P<left>.+?)\s*(?P<arrow><->|->)\s*(?P<right>{PATTERN}(?:\s*\+\s*{PATTERN})*)\s+(?P<rest>.+)"
)
_FILTER = re.compile(
    r"\b(in|ex)clude_(reactants|products)\s*\(\s*(\d+)\s*,((?:[^()]|\([^()]*\))+)\)"
)
_PRIORITY = re.compile(r"\bpriority\s*=\s*(-?\d+)")


@dataclass(frozen=True)
class RuleText:
    reactants: list[str]
    products: list[str]
    is_reversible: bool
    rates: list[str]
    flags: dict[str, bool]
    filters: dict[tuple[bool, str, int], list[str]]
    """Patterns, by whether they include, the side, and the index in it."""
    priority: int


def split_rule(text: str) -> RuleText:
    if not (found := _RULE.fullmatch(text)):
        raise ValueError
    sides = {
        name: [each for each in re.findall(PATTERN, found[side]) if each != "0"]
        for name, side in (("reactants", "left"), ("products", "right"))
    }
    filters: dict[tuple[bool, str, int], list[str]] = {}
    for kind, side, number, listed in _FILTER.findall(found["rest"]):
        if not 1 <= int(number) <= len(sides[side]):
            raise InputError(f"{kind}clude_{side} names number {number}, which the rule lacks.")
        filters.setdefault((kind == "in", side, int(number) - 1), []).extend(split_commas(listed))
    priority = _PRIORITY.search(found["rest"])
    words = _PRIORITY.sub(" ", _FILTER.sub(" ", found["rest"])).split()
    is_reversible = found["arrow"] == "<->"
    if "$" in found["left"] + found["right"]:
        if is_reversible or filters:
            raise _fixed_in_rule()
        sides["reactants"], sides["products"] = _without_fixed(*sides.values())
    return RuleText(
        sides["reactants"],
        sides["products"],
        is_reversible,
        split_commas(" ".join(word for word in words if word not in KEYWORDS)),
        {field: keyword in words for keyword, field in KEYWORDS.items()},
        filters,
        int(priority[1]) if priority else 0,
    )


def split_commas(text: str) -> list[str]:
    """At the commas outside all parentheses."""
    pieces = [""]
    for piece in text.split(","):
        is_open = pieces[-1].count("(") > pieces[-1].count(")")
        pieces[-1:] = [f"{pieces[-1]},{piece}"] if is_open else [pieces[-1], piece]
    return [each.strip() for each in pieces[1:]]


def _without_fixed(reactants: list[str], products: list[str]) -> tuple[list[str], list[str]]:
    """In a rule, $ marks a reactant that is not used up, or a product that is not made."""

    def molecules(patterns: list[str]) -> set[str]:
        return set(re.findall(r"(?:^|[.$:])(\w+)", ".".join(patterns)))

    kept = [each for each in reactants if "$" in each]
    made = [each for each in products if "$" not in each]
    unmade = [each for each in products if "$" in each and each not in kept]
    if molecules(unmade) & molecules(reactants) or molecules(kept) & molecules(made):
        raise _fixed_in_rule()
    return reactants, made + kept


def _fixed_in_rule() -> UnsupportedError:
    return UnsupportedError("$ is not supported in this rule. Put it on the seed species instead.")
