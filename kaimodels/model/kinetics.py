"""A model's reaction network in its own names, as equations, graphs and exports show it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from kaimodels.model.components import Monomer
from kaimodels.model.formulas import Formula
from kaimodels.model.patterns import Complex, Molecule

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class SpeciesTerms(NamedTuple):
    symbol: sympy.Symbol
    pattern: Complex
    start: Formula
    is_fixed: bool


class ReactionTerms(NamedTuple):
    rule: str
    reactants: tuple[sympy.Symbol, ...]
    products: tuple[sympy.Symbol, ...]
    rate: Formula


@dataclass(frozen=True)
class Kinetics:
    species: tuple[SpeciesTerms, ...]
    reactions: tuple[ReactionTerms, ...]
    observables: dict[sympy.Symbol, Formula]
    """Each as a sum of species."""

    @property
    def derivatives(self) -> dict[sympy.Symbol, Formula]:
        terms: dict[sympy.Symbol, list[Formula]] = {each.symbol: [] for each in self.species}
        fixed = {each.symbol for each in self.species if each.is_fixed}
        for _, reactants, products, rate in self.reactions:
            for each in {*reactants, *products} - fixed:
                terms[each].append((products.count(each) - reactants.count(each)) * rate)
        return {each: sympy.Add(*own) for each, own in terms.items()}


def short_names(species: Sequence[Complex], monomers: Mapping[str, Monomer]) -> list[str]:
    """The briefest of three styles that tells a species from the rest; at worst, BioNetGen's."""
    names = [_name(each, monomers, is_terse=True) for each in species]
    for longer in (lambda each: _name(each, monomers, is_terse=False), str):
        uses = Counter(names)
        pairs = zip(names, species, strict=True)
        names = [name if uses[name] == 1 else longer(each) for name, each in pairs]
    return names


def counted(names: Sequence[str], separator: str) -> str:
    """``A₂·B`` for A, A and B."""
    return separator.join(
        name if n == 1 else name + str(n).translate(_SUBSCRIPTS)
        for name, n in Counter(names).items()
    )


def _name(species: Complex, monomers: Mapping[str, Monomer], *, is_terse: bool) -> str:
    is_sole = len(monomers) == len(species.molecules) == 1
    parts = [_molecule(each, monomers[each.name], is_terse, is_sole) for each in species.molecules]
    place = species.compartment or species.molecules[0].compartment
    return counted(parts, "·") + (f"@{place}" if place else "")


def _molecule(molecule: Molecule, monomer: Monomer, is_terse: bool, is_sole: bool) -> str:
    """Tersely, an on-or-off site after the first is named only if it has left its first state."""
    shown = []
    for name in dict.fromkeys(monomer.sites):
        sites = [site for site in molecule.sites if site.name == name]
        states, options = [site.state for site in sites if site.state], monomer.states_of(name)
        if not is_terse:
            marks = [f"{site.state or ''}{'!' if site.bond else ''}" for site in sites]
            shown += [f"{name}:{counted(sorted(marks), '')}"] if any(marks) else []
        elif len(options) > 1 and not (shown and len(options) == 2 and states == [options[0]]):
            shown.append(counted(sorted(states, key=options.index), ""))
    if is_sole and is_terse and shown:
        return "·".join(shown)
    return f"{molecule.name}({' '.join(shown)})" if shown else molecule.name
