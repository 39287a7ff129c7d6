"""What is counted: molecules by the state of a site, bonds, and free sites.

Each amount is named by the pattern that matches it, in BioNetGen's notation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from kaimodels.compiler.contacts import End
from kaimodels.graphs.feedback.reachability import (
    COMPARTMENT,
    Block,
    LocalView,
    Reachability,
    SiteSlot,
)

MOST_JOINT_STATES = 8


@dataclass(frozen=True)
class Variable:
    """A site's state, or the joint state of sites that limit one another."""

    block: Block
    slots: tuple[SiteSlot, ...]
    values: tuple[tuple[str, ...], ...]
    copies: int

    @property
    def monomer(self) -> str:
        return self.slots[0].monomer

    @cached_property
    def states(self) -> dict[str, LocalView]:
        views = (dict(zip(self.slots, each, strict=True)) for each in self.values)
        return {self.name(view): view for view in views}

    def name(self, view: LocalView) -> str:
        if self.slots[0].site == COMPARTMENT:
            return f"{self.monomer}()@{view[self.slots[0]]}"
        return f"{self.monomer}({','.join(f'{s.site}~{view[s]}!?' for s in self.slots)})"


def total_name(monomer: str) -> str:
    return f"{monomer}()"


def free_name(end: End) -> str:
    return f"{end[0]}({end[1]})"


def bond_name(one: End, other: End) -> str:
    return ".".join(f"{monomer}({site}!1)" for monomer, site in sorted((one, other)))


class Amounts:
    def __init__(self, reach: Reachability) -> None:
        self.reach = reach
        self.variables = [each for block in reach.views for each in self._variables(block)]
        self.variable_of = {state: each for each in self.variables for state in each.states}
        self.bonds: dict[str, tuple[End, End]] = {
            bond_name(slot.end, view[slot]): (slot.end, view[slot])
            for block, views in reach.views.items()
            for view in views
            for slot in block
            if slot.is_bond and view[slot]
        }

    def variables_of(self, monomer: str) -> list[Variable]:
        return [each for each in self.variables if each.monomer == monomer]

    def parts_of_total(self, monomer: str) -> tuple[str, ...]:
        """The amounts whose sum is the monomer's total, times the copies of their site."""
        own = self.variables_of(monomer)
        return tuple(own[0].states) if own else (total_name(monomer),)

    def bonds_at(self, end: End) -> tuple[str, ...]:
        """A bond between two such sites is listed twice."""
        return tuple(name for name, ends in self.bonds.items() for each in ends if each == end)

    def monomers_in(self, amount: str) -> set[str]:
        if amount in self.bonds:
            return {monomer for monomer, _ in self.bonds[amount]}
        return {amount.partition("(")[0]} if "(" in amount else set()

    def _variables(self, block: Block) -> Iterator[Variable]:
        views, monomer = self.reach.views[block], self.reach.monomers[block[0].monomer]

        def variable_over(*slots: SiteSlot) -> Variable:
            def order(value: tuple[str, ...]) -> list[int]:
                options = (monomer.states_of(slot.site) for slot in slots)
                return [o.index(v) if o else 0 for o, v in zip(options, value, strict=True)][::-1]

            found = dict.fromkeys(tuple(view[slot] for slot in slots) for view in views)
            values = tuple(sorted(found, key=order))
            return Variable(block, slots, values, self.reach.copies(slots[0].end))

        single = [variable_over(slot) for slot in block if not slot.is_bond]
        single = [each for each in single if len(each.values) > 1]
        if len(single) > 1:
            joint = variable_over(*(each.slots[0] for each in single))
            combinations = math.prod(len(each.values) for each in single)
            if len(joint.values) < combinations and len(joint.values) <= MOST_JOINT_STATES:
                single = [joint]
        yield from single
