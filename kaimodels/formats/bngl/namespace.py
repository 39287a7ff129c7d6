"""From the names in a BNGL file to those of a model.

BNGL has a namespace each for quantities, molecules, compartments and tags, and a model has one.
"""

import itertools
import re
from collections.abc import Container, Mapping
from dataclasses import replace

from kaimodels.errors import InputError, unknown_name
from kaimodels.model.components import Monomer
from kaimodels.model.patterns import Complex, Molecule, Site, parse_complex

PATTERN = r"(?:[^\s+,(){}]|\([^()]*\)|\{[^{}]*\})+"
LABEL_MARK = "__label__"
"""Until a rule's shorthands are spelled out, a site's label is carried in its name."""

_SITE_LABEL = re.compile(r"((?:[~!][\w+?]+)*)%(\w+)(?=[^()]*\))")
_BOND = re.compile(r"!(\w+)")

Renamed = Mapping[str, str]
"""New names, by keys such as ``molecule A``, ``compartment C`` and ``quantity x``."""


def read_pattern(text: str, renamed: Renamed) -> Complex:
    """A pattern in the model's names, not yet checked."""
    text, bonds = re.sub(r"(?<=[(,])\s*,|,(?=[\s,]*\))", "", text), _BOND.findall(text)
    # A label is only text: 0 is a bond like any other, and 01 is not 1.
    names = [each for each in dict.fromkeys(bonds) if not re.fullmatch(r"[1-9][0-9]{0,8}", each)]
    unused = (each for each in itertools.count(1000) if str(each) not in bonds)
    numbers = dict(zip(names, unused, strict=False))

    def bond(found: re.Match[str]) -> str:
        # Older files write a bond with one end where newer ones write !+.
        if bonds.count(found[1]) == 1:
            return "!+"
        return f"!{numbers.get(found[1], found[1])}"

    text = _SITE_LABEL.sub(rf"{LABEL_MARK}\2\1", _BOND.sub(bond, text))
    pattern = parse_complex(re.sub(r"^\w+(?=[@%:][@%\w]*:)|^\w+:+|\{Fixed(=1)?\}", "", text))

    def place(name: str | None) -> str | None:
        return renamed.get(f"compartment {name}", name)

    molecules = tuple(
        Molecule(
            renamed.get(f"molecule {each.name}", each.name),
            tuple(Site(s.name, s.state and state_name(s.state), s.bond) for s in each.sites),
            place(each.compartment),
            each.tag,
        )
        for each in pattern.molecules
    )
    return replace(pattern, molecules=molecules, compartment=place(pattern.compartment))


def state_name(name: str) -> str:
    """PySB's states cannot begin with a digit."""
    return f"_{name}" if name[0].isdigit() else name


def unused_name(hint: str, *taken: Container[str], first: int = 1) -> str:
    name, number = hint if first == 1 else f"{hint}_{first}", first
    while any(name in each for each in taken):
        number += 1
        name = f"{hint}_{number}"
    return name


def checked(pattern: Complex, monomers: Mapping[str, Monomer]) -> Complex:
    """The pattern without labels, and with its sites in their monomers' order."""
    return replace(pattern, molecules=tuple(_checked(each, monomers) for each in pattern.molecules))


def unlabelled(molecule: Molecule) -> Molecule:
    if not any(LABEL_MARK in each.name for each in molecule.sites):
        return molecule
    sites = (replace(each, name=each.name.partition(LABEL_MARK)[0]) for each in molecule.sites)
    return replace(molecule, sites=tuple(sites))


def _checked(labelled: Molecule, monomers: Mapping[str, Monomer]) -> Molecule:
    # Sites of one name are told apart by their labels, and else by their order.
    molecule = labelled
    if unlabelled(labelled) is not labelled:
        by_label = sorted(labelled.sites, key=lambda each: each.name)
        molecule = unlabelled(replace(labelled, sites=tuple(by_label)))
    if (monomer := monomers.get(molecule.name)) is None:
        raise unknown_name("molecule", molecule.name, monomers)
    names = [each.name for each in molecule.sites]
    for each in sorted(molecule.sites, key=lambda each: each.name):
        if names.count(each.name) > monomer.copies.get(each.name, 0):
            raise InputError(f"{molecule.name} has no further site '{each.name}'.")
        if each.state and each.state not in monomer.state_numbers(each.name):
            raise unknown_name("state", each.state, monomer.states_of(each.name), str(molecule))
    sites = sorted(molecule.sites, key=lambda each: monomer.sites.index(each.name))
    return Molecule(molecule.name, tuple(sites), molecule.compartment, molecule.tag)
