"""A model's reaction network in its own names, as equations and exports show it."""

from dataclasses import dataclass
from typing import NamedTuple

import sympy

from kaimodels.model.formulas import Formula
from kaimodels.model.patterns import Complex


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
