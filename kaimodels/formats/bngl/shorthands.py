"""Site labels, PLUS and MINUS: a rule that uses them expands into one rule for each state."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from kaimodels.errors import InputError, UnsupportedError
from kaimodels.formats.bngl.namespace import LABEL_MARK, checked, unlabelled
from kaimodels.model.components import Monomer
from kaimodels.model.patterns import Complex, Molecule

Side = tuple[Complex, ...]
STEPS = {"PLUS": 1, "MINUS": -1}


def is_counter(states: tuple[str, ...]) -> bool:
    """Whether a site's states are whole numbers, so that PLUS and MINUS are steps."""
    numbers = [each for each in states if each not in STEPS]
    return bool(numbers) and all(re.fullmatch(r"_\d+", each) for each in numbers)


class ExpandedRule(NamedTuple):
    suffix: str
    reactants: Side
    products: Side
    alike: tuple[int, int] = (1, 1)
    """How many of the plain rules share the rate with this one, forward and back."""


def expand_shorthands(
    reactants: Side, products: Side, monomers: Mapping[str, Monomer], *, is_reversible: bool
) -> list[ExpandedRule]:
    before, after = ([m for each in side for m in each.molecules] for side in (reactants, products))
    partners = _partners(before, after)
    # For a site of the reactants, the site of the products that gets its state, and the step.
    copies: dict[tuple[int, int], tuple[int, int, int]] = {}
    for index, molecule in enumerate(after):
        for position, site in enumerate(molecule.sites):
            states = _states(molecule, position, monomers)
            step = STEPS[site.state] if site.state in STEPS and is_counter(states) else 0
            if step or (states and LABEL_MARK in site.name and index not in partners):
                source = _source(before, molecule, position, partners.get(index))
                if source:
                    copies[source] = index, position, step
                elif step:
                    raise InputError(f"{molecule} has no reactant whose state it could count from.")
    kept = set(partners.values()), set(partners)
    _check_symmetry(reactants, {index for index, _ in copies}, kept[0])
    if is_reversible:
        _check_symmetry(products, {index for index, _, _ in copies.values()}, kept[1])
    for index, partner in partners.items():
        if not is_reversible:
            after[index] = _with_open_bonds_kept(before[partner], after[index])
        if any(LABEL_MARK in site.name for site in after[index].sites) and not after[index].tag:
            for side, place in ((after, index), (before, partner)):
                side[place] = replace(side[place], tag=f"same_{partner + 1}")
    choices = [
        [given] if (given := before[i].sites[j].state) else _states(before[i], j, monomers)
        for i, j in copies
    ]
    rules = []
    for states in itertools.product(*choices):
        old, new = list(before), list(after)
        for (source, (index, position, step)), state in zip(copies.items(), states, strict=True):
            result = f"_{int(state[1:]) + step}" if step else state
            if step and result not in _states(after[index], position, monomers):
                break
            _put(old, *source, state)
            _put(new, index, position, result)
            for same in (each for each in partners if partners[each] == source[0] and not step):
                names = [site.name for site in new[same].sites]
                if (name := before[source[0]].sites[source[1]].name) in names:
                    _put(new, same, names.index(name), state)
        else:
            suffix = "".join(f"_{each.lstrip('_')}" for each in states)
            sides = _regrouped(reactants, old), _regrouped(products, new)
            one, other = (tuple(checked(each, monomers) for each in side) for side in sides)
            rules.append(ExpandedRule(suffix, one, other))
    if len(rules) == 1:
        return rules
    left = [_signature(each.reactants, kept[0]) for each in rules]
    right = [_signature(each.products, kept[1]) for each in rules]
    aheads, backs = Counter(left), Counter(right)
    return [
        each._replace(alike=(aheads[ahead], backs[back]))
        for each, ahead, back in zip(rules, left, right, strict=True)
    ]


def with_tags_paired(reactants: Side, products: Side) -> tuple[Side, Side]:
    """BioNetGen would take a molecule that is tagged on one side only to be replaced."""
    before, after = ([m for each in side for m in each.molecules] for side in (reactants, products))
    for index, partner in _partners(before, after).items():
        old, new = before[partner], after[index]
        before[partner] = replace(old, tag=old.tag or new.tag)
        after[index] = replace(new, tag=new.tag or old.tag)
    return _regrouped(reactants, before), _regrouped(products, after)


def _partners(before: list[Molecule], after: list[Molecule]) -> dict[int, int]:
    """For each product that is not newly made, the reactant that it is, as BioNetGen pairs them."""

    def signature(molecule: Molecule) -> object:
        sites = sorted(_label(site.name) or site.name for site in molecule.sites)
        return molecule.tag if molecule.tag in shared else (molecule.name, sites)

    shared = {each.tag for each in before} & {each.tag for each in after} - {None}
    partners: dict[int, int] = {}
    for index, molecule in enumerate(after):
        for partner, other in enumerate(before):
            if signature(other) == signature(molecule) and partner not in partners.values():
                partners[index] = partner
                break
    return partners


def _with_open_bonds_kept(old: Molecule, new: Molecule) -> Molecule:
    """To BioNetGen, ``s!?`` that becomes ``s`` keeps whatever bond it has."""
    if all(site.bond != "?" for site in old.sites):
        return new
    earlier, sites = list(old.sites), []
    for site in new.sites:
        if same := next((each for each in earlier if each.name == site.name), None):
            earlier.remove(same)
        stays_open = same and same.bond == "?" and site.bond is None
        sites.append(replace(site, bond="?") if stays_open else site)
    return replace(new, sites=tuple(sites))


def _label(site: str) -> str:
    return "".join(site.partition(LABEL_MARK)[1:])


def _source(
    before: list[Molecule], product: Molecule, position: int, partner: int | None
) -> tuple[int, int] | None:
    name = product.sites[position].name
    label = _label(name)
    found = [
        (index, place)
        for index, molecule in enumerate(before)
        for place, site in enumerate(molecule.sites)
        if (_label(site.name) == label if label else site.name == name and index == partner)
    ]
    earlier = [site.name for site in product.sites[:position]].count(name)
    return found[earlier] if earlier < len(found) else None


def _check_symmetry(side: Side, varied: set[int], kept: set[int]) -> None:
    """Giving states to identical molecules changes a rule's symmetry, and so its rate.

    Where they are whole reactants that vanish, a share of the rate makes up for that.
    """
    if not varied:
        return
    molecules = [m for each in side for m in each.molecules]
    is_alone = [len(each.molecules) == 1 for each in side for _ in each.molecules]
    signatures = [replace(unlabelled(each), tag=None) for each in molecules]
    for index in varied:
        signature = signatures[index]
        twins = [other for other, each in enumerate(signatures) if each == signature]
        sites = {(each.name, each.state) for each in signature.sites}
        is_symmetric = len(twins) > 1 or len(sites) < len(signature.sites)
        if is_symmetric and any(each in kept or not is_alone[each] for each in twins):
            raise UnsupportedError(
                f"Site labels, PLUS and MINUS are not supported on {signature}, which is symmetric "
                "in this rule. Write one rule for each state."
            )


def _signature(side: Side, kept: set[int]) -> tuple[str, ...]:
    """Equal for sides that differ only in the order of what vanishes."""
    signatures, first = [], 0
    for each in side:
        is_free = len(each.molecules) == 1 and first not in kept
        sites = sorted(map(str, each.molecules[0].sites))
        signatures.append(f"{each.molecules[0].name}{sites}" if is_free else f"{first} {each}")
        first += len(each.molecules)
    return tuple(sorted(signatures))


def _states(molecule: Molecule, position: int, monomers: Mapping[str, Monomer]) -> tuple[str, ...]:
    monomer = monomers.get(molecule.name) or Monomer(molecule.name)
    return monomer.states_of(molecule.sites[position].name.partition(LABEL_MARK)[0])


def _put(molecules: list[Molecule], index: int, position: int, state: str) -> None:
    sites = list(molecules[index].sites)
    sites[position] = replace(sites[position], state=state)
    molecules[index] = replace(molecules[index], sites=tuple(sites))


def _regrouped(side: Side, molecules: list[Molecule]) -> Side:
    rest = iter(molecules)
    return tuple(
        replace(each, molecules=tuple(next(rest) for _ in each.molecules)) for each in side
    )
