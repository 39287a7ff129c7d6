"""The agent program: complexes as counters, and channels that change them.

A complex is one core molecule with trees of ligands on its sites. Identical sites are
interchangeable, so its state is the number of sites in each condition.
"""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import sympy


class Species(NamedTuple):
    kind: int
    counts: tuple[int, ...]


def not_zero(counts: Sequence[int]) -> list[int]:
    """The places of such counters. A long row is nearly all zeros."""
    return list(itertools.compress(_places(len(counts)), counts))


@lru_cache(maxsize=64)
def _places(length: int) -> tuple[int, ...]:
    return tuple(range(length))


@dataclass(frozen=True)
class SiteGroup:
    """Identical sites. Their counters, one per condition, add up to `copies`."""

    copies: int
    counters: range


def every_state(sites: Collection[SiteGroup]) -> Iterator[tuple[int, ...]]:
    """The rows of counters of a kind with these sites."""
    size = sum(len(group.counters) for group in sites)
    choices = (itertools.combinations_with_replacement(g.counters, g.copies) for g in sites)
    for choice in itertools.product(*choices):
        counts = Counter(itertools.chain(*choice))
        yield tuple(counts[counter] for counter in range(size))


@dataclass(frozen=True)
class Kind:
    """The complexes around one type of core."""

    name: str
    sites: tuple[SiteGroup, ...]
    counter_names: tuple[str, ...]
    readings: tuple[sympy.Expr, ...]
    """Local observables, as polynomials of counters. The model's observables come first."""

    @property
    def state_count(self) -> int:
        return math.prod(
            math.comb(group.copies + len(group.counters) - 1, group.copies) for group in self.sites
        )


@dataclass(frozen=True)
class Reactant:
    kind: int
    matches: sympy.Expr
    """In how many ways a complex can take part, from its counters."""
    rate: sympy.Expr
    """The rate's local part, from readings and parameters. Undefined where `matches` is 0."""
    change: tuple[int, ...] | None
    """What is added to its counters; None if the complex is used up."""


@dataclass(frozen=True)
class Channel:
    """One outcome of a rule.

    Each ordered choice of distinct complexes reacts at
    ``symmetry · constant · factor · Π matches · rate``.
    """

    rule: int
    reactants: tuple[Reactant, ...]
    created: tuple[Species, ...]
    symmetry: float
    constant: sympy.Expr
    """From parameters alone."""
    factor: sympy.Expr
    """The rate's global part, from observables, parameters and time."""


@dataclass(frozen=True, eq=False)
class AgentProgram:
    kinds: tuple[Kind, ...]
    channels: tuple[Channel, ...]
    rule_names: tuple[str, ...]
    observable_count: int
    fixed: frozenset[Species] = frozenset()
    """Species whose amounts never change."""
    pooled: frozenset[int] = frozenset()
    """Kinds that are best kept as a count for each species, and not as agents."""
