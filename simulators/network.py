"""A reaction network, as the `ode` and `ssa` engines take it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from scipy import sparse

from simulators import symbols
from simulators.arrays import Floats, Ints
from simulators.printing import vectorised

ONE_MOLECULE = sympy.Symbol("one_molecule", positive=True)
"""Stands for the amount of one molecule."""


class Reaction(NamedTuple):
    """Runs at ``multiplicity · constant · factor`` per ordered choice of its reactants."""

    rule: int
    reactants: tuple[int, ...]
    products: tuple[int, ...]
    multiplicity: float
    constant: int
    factor: int


@dataclass(frozen=True, eq=False)
class Network:
    species_count: int
    reactions: tuple[Reaction, ...]
    constants: tuple[sympy.Expr, ...]
    """Formulas of parameters."""
    factors: tuple[sympy.Expr, ...]
    """Formulas of observables, parameters and time."""
    observables: sparse.csr_array
    """Observables by species: the model's, then any sums that only the factors use."""
    rule_names: tuple[str, ...]
    fixed: frozenset[int] = frozenset()
    discrete_factors: tuple[tuple[int, sympy.Expr], ...] = ()
    """By number, the factors that differ for whole molecules, as formulas of ONE_MOLECULE."""

    def discrete(self, amount_of_one: float) -> "Network":
        return _discrete(self, amount_of_one) if self.discrete_factors else self

    @cached_property
    def stoichiometry(self) -> sparse.csr_array:
        """Reactions by species."""
        entries = [
            (row, species, sign)
            for row, reaction in enumerate(self.reactions)
            for sign, side in ((-1, reaction.reactants), (1, reaction.products))
            for species in side
            if species not in self.fixed
        ]
        rows, columns, signs = np.array(entries, dtype=np.int64).reshape(-1, 3).T
        shape = (len(self.reactions), self.species_count)
        matrix = sparse.csr_array((signs.astype(float), (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def inputs(self) -> list[int]:
        """The observables that the factors use."""
        return symbols.indices("o", *self.factors)

    @cached_property
    def rule_of(self) -> Ints:
        return np.array([each.rule for each in self.reactions], dtype=np.int64)

    @cached_property
    def factor_of(self) -> Ints:
        return np.array([each.factor for each in self.reactions], dtype=np.int64)

    @cached_property
    def constant_of(self) -> Ints:
        return np.array([each.constant for each in self.reactions], dtype=np.int64)

    @cached_property
    def multiplicities(self) -> Floats:
        return np.array([each.multiplicity for each in self.reactions], dtype=float)

    @cached_property
    def reactant_starts(self) -> Ints:
        """Where each reaction's reactants begin in `reactant_list`."""
        return np.cumsum([0, *(len(each.reactants) for each in self.reactions)], dtype=np.int64)

    @cached_property
    def reactant_list(self) -> Ints:
        """Sorted within each reaction, so that equal reactants are neighbours."""
        return np.array([s for each in self.reactions for s in sorted(each.reactants)], np.int64)

    def rate_constants(self, parameters: Floats) -> Floats:
        """Multiplicity times constant, for every reaction."""
        values = np.array(self._constants(p=parameters), dtype=float)
        return self.multiplicities * values[self.constant_of]

    def live_reactions(self, parameters: Floats) -> list[tuple[int, Reaction]]:
        """The reactions whose constant is not zero at these values, with their numbers."""
        return [
            (int(i), self.reactions[i]) for i in np.flatnonzero(self.rate_constants(parameters))
        ]

    @cached_property
    def _constants(self) -> Callable[..., list[Floats]]:
        return vectorised(self.constants)


@lru_cache(maxsize=32)
def _discrete(network: Network, amount_of_one: float) -> Network:
    factors = list(network.factors)
    for index, factor in network.discrete_factors:
        factors[index] = factor.xreplace({ONE_MOLECULE: sympy.Float(amount_of_one)})
    return replace(network, factors=tuple(factors), discrete_factors=())
