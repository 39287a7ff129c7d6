"""Patterns of molecules. `str` gives their BioNetGen notation."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import networkx as nx

from kaimodels.errors import InputError

Bond = int | tuple[int, ...] | Literal["+", "?"] | None
"""A bond's number, several numbers, bound to anything (+), bound or not (?), or unbound."""


@dataclass(frozen=True)
class Site:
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


@dataclass(frozen=True)
class Molecule:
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


@dataclass(frozen=True)
class Complex:
    molecules: tuple[Molecule, ...]
    compartment: str | None = None
    tag: str | None = None
    match_once: bool = False

    def __str__(self) -> str:
        text = ".".join(map(str, self.molecules))
        if self.compartment:
            text = f"@{self.compartment}:{text}"
        if self.tag:
            text = f"%{self.tag}:{text}"
        return "{MatchOnce}" + text if self.match_once else text


def side_text(side: tuple[Complex, ...]) -> str:
    """One side of a rule."""
    return " + ".join(map(str, side)) or "0"


_COMPLEX = re.compile(r"(?:@(\w+)::?)?\$?(.+)")
_MOLECULE = re.compile(r"\$?(\w+)(?:\(([^()]*)\))?(?:@(\w+))?")
_SITE = re.compile(r"(\w+)(?:~(\w+))?((?:!\d+)*)")


def parse_species(text: str) -> Complex:
    """Read a complex without wildcards from BioNetGen's notation: ``A(b!1,p~P).B(a!1)``."""

    def fields(expression: re.Pattern[str], part: str) -> tuple[Any, ...]:
        if not (match := expression.fullmatch(part)):
            raise InputError(f"Cannot read '{text}' as a species; write it as A(b!1,p~P).B(a!1).")
        return match.groups()

    compartment, body = fields(_COMPLEX, "".join(text.split()))
    molecules = []
    for part in body.split("."):
        name, listed, home = fields(_MOLECULE, part)
        sites = []
        for site, state, bonds in (
            fields(_SITE, each) for each in (listed or "").split(",") if each
        ):
            numbers = tuple(int(number) for number in bonds.split("!")[1:])
            sites.append(Site(site, state, numbers[0] if len(numbers) == 1 else numbers or None))
        molecules.append(Molecule(name, tuple(sites), home))
    return Complex(tuple(molecules), compartment)


def fingerprint(species: Complex) -> str:
    """A hash that does not depend on the order of molecules, sites or bond numbers."""
    graph = nx.Graph()
    for index, molecule in enumerate(species.molecules):
        graph.add_node(
            index, label=f"{molecule.name}@{molecule.compartment or species.compartment}"
        )
        for position, site in enumerate(molecule.sites):
            graph.add_node((index, position), label=f"{site.name}~{site.state}")
            graph.add_edge(index, (index, position))
            for number in site.bond_numbers:
                graph.add_node(f"bond {number}", label="!")
                graph.add_edge((index, position), f"bond {number}")
    rounds = 4 * len(species.molecules)
    return str(nx.weisfeiler_lehman_graph_hash(graph, node_attr="label", iterations=rounds))
