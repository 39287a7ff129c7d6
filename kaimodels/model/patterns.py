"""Patterns of molecules. `str` gives their BioNetGen notation."""

import operator
import re
from dataclasses import dataclass
from typing import Any, Literal

from kaimodels.errors import InputError

Bond = int | tuple[int, ...] | Literal["+", "?"] | None
"""A bond's number, several numbers, bound to anything (+), bound or not (?), or unbound."""

COMPARISONS = {
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
"""What a quantifier can ask."""


class _Pattern:
    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"


@dataclass(frozen=True, repr=False)
class Site(_Pattern):
    name: str
    state: str | None = None
    bond: Bond = None

    @property
    def bond_numbers(self) -> tuple[int, ...]:
        if isinstance(self.bond, int):
            return (self.bond,)
        return self.bond if isinstance(self.bond, tuple) else ()

    def __str__(self) -> str:
        state = "" if self.state is None else f"~{self.state}"
        bonds = (self.bond,) if isinstance(self.bond, str) else self.bond_numbers
        return self.name + state + "".join(f"!{bond}" for bond in bonds)


@dataclass(frozen=True, repr=False)
class Molecule(_Pattern):
    """A monomer with the sites that the pattern mentions, in the monomer's order."""

    name: str
    sites: tuple[Site, ...] = ()
    compartment: str | None = None
    tag: str | None = None

    def __str__(self) -> str:
        text = f"{self.name}({','.join(map(str, self.sites))})"
        if self.compartment:
            text += f"@{self.compartment}"
        return f"{text}%{self.tag}" if self.tag else text


@dataclass(frozen=True, repr=False)
class Complex(_Pattern):
    molecules: tuple[Molecule, ...]
    compartment: str | None = None
    tag: str | None = None
    match_once: bool = False
    quantifier: tuple[str, int] | None = None
    """As (">", 1). Only in an observable of complexes: one counts if its matches compare so."""

    def __str__(self) -> str:
        text = ".".join(map(str, self.molecules))
        head = f"%{self.tag}" if self.tag else ""
        head += f"@{self.compartment}" if self.compartment else ""
        text += "".join(map(str, self.quantifier or ()))
        return f"{head}{':' if head else ''}{'{MatchOnce}' if self.match_once else ''}{text}"


def side_text(side: tuple[Complex, ...]) -> str:
    """One side of a rule."""
    return " + ".join(map(str, side)) or "0"


_COMPLEX = re.compile(r"(?P<prefixes>(?:[@%]\w+:{0,2})*)\$?(?P<body>.+)")
_MOLECULE = re.compile(
    r"\$?(?P<name>\w+)(?P<early>(?:[@%]\w+)*)(?:\((?P<sites>[^()]*)\))?(?P<late>(?:[@%]\w+)*)"
)
_SITE = re.compile(r"(?P<name>\w+)(?P<marks>(?:~(?:\w+|\?)|!(?:\d+|[+?]))*)")
_QUANTIFIER = re.compile(r"(==?|[<>]=?)(\d+)$")
_MATCH_ONCE = re.compile(r"\{MatchOnce(=1)?\}")


def parse_complex(text: str) -> Complex:
    """Read BioNetGen's notation: ``A(b!1,p~P).B(a!1)``. Sites stay in the order given."""

    def fields(expression: re.Pattern[str], part: str) -> re.Match[str]:
        if not (found := expression.fullmatch(part)):
            raise InputError(f"Cannot read '{text}' as a pattern such as A(b!1,p~P).B(a!1).")
        return found

    def after(sign: str, marks: str) -> list[str]:
        return re.findall(rf"{sign}([\w+?]+)", marks)

    def compartment_and_tag(marks: str) -> tuple[str | None, str | None]:
        return _first(after("@", marks)), _first(after("%", marks))

    def site(part: str) -> Site:
        name, marks = fields(_SITE, part).groups()
        states, bonds = [each for each in after("~", marks) if each != "?"], after("!", marks)
        numbers = tuple(int(each) for each in bonds if each.isdigit())
        bond: Any = numbers if len(numbers) > 1 else numbers[0] if numbers else _first(bonds)
        return Site(name, _first(states), bond)

    bare, is_once = _MATCH_ONCE.subn("", "".join(text.split()))
    bare, *asked = _QUANTIFIER.split(bare)
    quantifier = ("==" if asked[0] == "=" else asked[0], int(asked[1])) if asked else None
    prefixes, body = fields(_COMPLEX, bare).groups()
    molecules = []
    for part in body.split("."):
        name, early, sites, late = fields(_MOLECULE, part).groups()
        listed = tuple(site(each) for each in sites.split(",")) if sites else ()
        molecules.append(Molecule(name, listed, *compartment_and_tag(early + late)))
    return Complex(tuple(molecules), *compartment_and_tag(prefixes), bool(is_once), quantifier)


def _first(found: list[str]) -> str | None:
    return found[0] if found else None
