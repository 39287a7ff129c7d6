"""Spelling out, as plain rules, a rule that copies a site's state by label or counts it up."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from kaimodels.errors import InputError, UnsupportedError
from kaimodels.formats.bngl.namespace import LABEL_MARK, checked, unlabelled
from kaimodels.model.components import Monomer
from kaimodels.model.patterns import Complex, Molecule

Side = tuple[Complex, ...]
STEPS = {"PLUS": 1, "MINUS": -1}


def counts(states: tuple[str, ...]) -> bool:
    """Whether a site's states are whole numbers, so that PLUS and MINUS are steps."""
    numbers = [each for each in states if each not in STEPS]
    return bool(numbers) and all(re.fullmatch(r"_\d+", each) for each in numbers)


def spelled_out(
    reactants: Side, products: Side, monomers: Mapping[str, Monomer]
) -> Iterator[tuple[str, Side, Side]]:
    """Each plain rule, with a suffix for its name."""
    before, after = ([m for each in side for m in each.molecules] for side in (reactants, products))
    partners = _partners(before, after)
    # For a site of the reactants, the site of the products that gets its state, and the step.
    copies: dict[tuple[int, int], tuple[int, int, int]] = {}
    for index, molecule in enumerate(after):
        for position, site in enumerate(molecule.sites):
            states = _states(molecule, position, monomers)
            step = STEPS.get(site.state or "", 0) if counts(states) else 0
            if step or (states and LABEL_MARK in site.name and index not in partners):
                source = _source(before, molecule, position, partners.get(index))
                if source:
                    copies[source] = index, position, step
                elif step:
                    raise InputError(f"{molecule} has no reactant whose state it could count from.")
    _refuse_symmetry([before[index] for index in {index for index, _ in copies}], before)
    for index, partner in partners.items():
        if any(LABEL_MARK in site.name for site in after[index].sites) and not after[index].tag:
            for side, place in ((after, index), (before, partner)):
                side[place] = replace(side[place], tag=f"same_{partner + 1}")
    choices = [
        [given] if (given := before[i].sites[j].state) else _states(before[i], j, monomers)
        for i, j in copies
    ]
    for states in itertools.product(*choices):
        old, new = list(before), list(after)
        for (source, (index, position, step)), state in zip(copies.items(), states, strict=True):
            result = f"_{int(state[1:]) + step}" if step else state
            if step and result not in _states(after[index], position, monomers):
                break
            _put(old, *source, state)
            _put(new, index, position, result)
            for kept in (each for each in partners if partners[each] == source[0] and not step):
                names = [site.name for site in new[kept].sites]
                if (name := before[source[0]].sites[source[1]].name) in names:
                    _put(new, kept, names.index(name), state)
        else:
            suffix = "".join(f"_{each.lstrip('_')}" for each in states)
            yield suffix, _regrouped(reactants, old, monomers), _regrouped(products, new, monomers)


def _partners(before: list[Molecule], after: list[Molecule]) -> dict[int, int]:
    """For each product that is not newly made, the reactant that it is, as BioNetGen pairs them."""

    def look(molecule: Molecule) -> object:
        sites = sorted(_label(site.name) or site.name for site in molecule.sites)
        return molecule.tag if molecule.tag in shared else (molecule.name, sites)

    shared = {each.tag for each in before} & {each.tag for each in after} - {None}
    partners: dict[int, int] = {}
    for index, molecule in enumerate(after):
        for partner, other in enumerate(before):
            if look(other) == look(molecule) and partner not in partners.values():
                partners[index] = partner
                break
    return partners


def _label(site: str) -> str:
    return "".join(site.partition(LABEL_MARK)[1:])


def _source(
    before: list[Molecule], product: Molecule, position: int, partner: int | None
) -> tuple[int, int] | None:
    name = product.sites[position].name
    found = [
        (index, place)
        for index, molecule in enumerate(before)
        for place, site in enumerate(molecule.sites)
        if (_label(site.name) == _label(name) if _label(name) else site.name == name)
        and (_label(name) or index == partner)
    ]
    earlier = [site.name for site in product.sites[:position]].count(name)
    return found[earlier] if earlier < len(found) else None


def _refuse_symmetry(sources: list[Molecule], before: list[Molecule]) -> None:
    """Giving states to look-alikes would change the rule's symmetry, and so its rate."""
    looks = [str(replace(unlabelled(each), tag=None)) for each in before]
    for molecule in map(unlabelled, sources):
        sites = [(each.name, each.state) for each in molecule.sites]
        if looks.count(str(replace(molecule, tag=None))) > 1 or len(set(sites)) < len(sites):
            raise UnsupportedError(
                f"Site labels, PLUS and MINUS are not supported on {molecule}, which is symmetric "
                "in this rule. Write one rule for each state."
            )


def _states(molecule: Molecule, position: int, monomers: Mapping[str, Monomer]) -> tuple[str, ...]:
    monomer = monomers.get(molecule.name, Monomer(molecule.name))
    return monomer.states_of(unlabelled(molecule).sites[position].name)


def _put(molecules: list[Molecule], index: int, position: int, state: str) -> None:
    sites = list(molecules[index].sites)
    sites[position] = replace(sites[position], state=state)
    molecules[index] = replace(molecules[index], sites=tuple(sites))


def _regrouped(side: Side, molecules: list[Molecule], monomers: Mapping[str, Monomer]) -> Side:
    rest = iter(molecules)
    return tuple(
        checked(replace(each, molecules=tuple(next(rest) for _ in each.molecules)), monomers)
        for each in side
    )
