"""The rules, restated as steps that read some amounts and change others."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from kaimodels.compiler.contacts import End
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.graphs.feedback.amounts import (
    AgentPattern,
    Amounts,
    LocalView,
    RulePart,
    SiteSlot,
    Variable,
    agent_patterns,
    bond_name,
    half_bound_dimers,
    satisfies,
    sides,
    total_name,
)
from kaimodels.model.components import Direction
from kaimodels.model.patterns import Complex


class Factor(NamedTuple):
    """A factor of a rate: the fraction of a monomer that is in one of `amounts`, or all of it."""

    monomer: str
    amounts: tuple[str, ...] = ()
    free: End | None = None
    """If given, it holds where this site has none of the bonds in `amounts`."""
    is_consumed: bool = False
    """The step uses up what it counts."""
    impossible: tuple[str, ...] = ()
    """States that the molecule's other conditions rule out."""
    threshold: "CopyThreshold | None" = None


class CopyThreshold(NamedTuple):
    """A condition that some copies of a repeated site must meet, no matter which."""

    needed: int
    among: int
    copies: int
    is_exact: bool
    """The rule mentions all other copies too."""


class PatternAmount(NamedTuple):
    """A pattern's amount is the total of its first monomer, times its factors."""

    root: str
    factors: tuple[Factor, ...]


@dataclass(frozen=True, eq=False)
class ReactionStep:
    direction: Direction
    roots: tuple[str, ...]
    factors: tuple[Factor, ...]
    changes: dict[str, int]
    later: tuple[Direction, ...] = ()
    """The rest of a chain of rules that this step stands for."""


def pattern_amount(amounts: Amounts, pattern: Complex) -> PatternAmount | None:
    """None if nothing can match."""
    factors = _factors(amounts, dict(enumerate(agent_patterns(pattern))), {}, set())
    return None if factors is None else PatternAmount(pattern.molecules[0].name, factors)


def steps_of(amounts: Amounts, rewrite: Rewrite) -> Iterator[ReactionStep]:
    """Where what a rule changes depends on a state that it leaves open, one step for each."""
    before, after = sides(rewrite)
    gone, reach = before.keys() - after.keys(), amounts.reach
    factors = _factors(amounts, before, after, gone)
    if factors is None:
        return
    changes: Counter[str] = Counter()
    cases: list[tuple[tuple[Factor, ...], dict[str, int]]] = []
    for bonds, side, sign in (
        (rewrite.bonds_before - rewrite.bonds_after, rewrite.before, -1),
        (rewrite.formed, rewrite.after, 1),
    ):
        for edge in bonds:
            changes[bond_name(*((side[i].name, side[i].sites[j].name) for i, j in edge))] += sign
    for index, agent in (after | before).items():
        sign, name = (index in after) - (index in before), agent.monomer
        parts = reach.parts(agent, None if sign else after[index])
        if not amounts.variables_of(name):
            changes[total_name(name)] += sign
        for variable in amounts.variables_of(name):
            own = [each for each in parts if each.block == variable.block]
            unnamed = [RulePart(variable.block, {}, {}, {})] * (variable.copies - len(own))
            for part in own + unnamed:
                moves = dict(_moves(amounts, variable, part, sign))
                if len(moves) == 1 and len(_possible(amounts, variable, part.needs)) == 1:
                    changes.update(*moves.values())
                else:
                    for state, move in moves.items():
                        cases.append(((Factor(name, (state,), is_consumed=True),), move))
        if index in gone:
            cases += _deletion_side_effects(amounts, agent, is_whole=index not in rewrite.deleted)
    roots = tuple(pattern.molecules[0].name for pattern in rewrite.direction.reactants)
    for extra, made in [((), dict(changes)), *cases]:
        if net := {amount: n for amount, n in made.items() if n}:
            yield ReactionStep(rewrite.direction, roots, _narrowed(factors, extra), net)


def _possible(amounts: Amounts, variable: Variable, needs: LocalView) -> list[str]:
    found = {variable.name(view) for view in amounts.reach.matching(variable.block, needs)}
    return [state for state in variable.states if state in found]


def _moves(
    amounts: Amounts, variable: Variable, part: RulePart, sign: int
) -> Iterator[tuple[str, dict[str, int]]]:
    """Each state that the molecule may be in, with the changes if it is."""
    if sign or part.sets.keys() & variable.slots:
        for state in _possible(amounts, variable, part.needs):
            if sign:
                yield state, {state: sign}
            elif (new := variable.name(variable.states[state] | part.sets)) != state:
                yield state, {state: -1, new: 1}


def _deletion_side_effects(
    amounts: Amounts, agent: AgentPattern, is_whole: bool
) -> Iterator[tuple[tuple[Factor, ...], dict[str, int]]]:
    """Deleting a molecule removes its unmentioned bonds; deleting its complex, the partners too."""
    name, reach = agent.monomer, amounts.reach
    settled = Counter(
        slot.site
        for view, partner in zip(agent.sites, agent.partners, strict=True)
        for slot, value in view.items()
        if slot.is_bond and (value is None or partner is not None)
    )
    needs = {part.block: part.needs for part in reach.parts(agent)}
    for site in Counter(reach.monomers[name].sites) - settled:
        slot = SiteSlot(name, site, True)
        block = next(each for each in reach.views if slot in each)
        context = needs.get(block, {}) if reach.copies(slot.end) == 1 else {}
        for far in sorted({view[slot] for view in reach.matching(block, context)} - {None}):
            bond = Factor(name, (bond_name(slot.end, far),), is_consumed=True)
            yield (bond,), {bond.amounts[0]: -1}
            if not is_whole:
                continue
            for state in (s for each in amounts.variables_of(far[0]) for s in each.states):
                yield (bond, Factor(far[0], (state,), is_consumed=True)), {state: -1}
            if not amounts.variables_of(far[0]):
                yield (bond,), {total_name(far[0]): -1}


def _narrowed(factors: tuple[Factor, ...], extra: tuple[Factor, ...]) -> tuple[Factor, ...]:
    """Each extra factor takes the place of a wider one on the same molecule."""
    kept = list(factors)
    for new in extra:
        wider = (
            each
            for each in kept
            if each.is_consumed and each.monomer == new.monomer and not each.free
            if not each.amounts or new.amounts[0] in each.amounts
        )
        if old := next(wider, None):
            kept.remove(old)
    return (*kept, *extra)


def _factors(
    amounts: Amounts,
    before: dict[int, AgentPattern],
    after: dict[int, AgentPattern],
    gone: set[int],
) -> tuple[Factor, ...] | None:
    parts = {i: amounts.reach.parts(each, after.get(i)) for i, each in before.items()}
    implied: set[frozenset[tuple[int, str]]] = set()

    def bond_at(index: int, part: RulePart, slot: SiteSlot) -> frozenset[tuple[int, str]]:
        return frozenset([(index, slot.site), (part.partners[slot] or 0, part.needs[slot][1])])

    # That a dimer's other site is free only says that it binds once, and is no influence.
    idle = {
        (twin, slot)
        for _, twin, slot in half_bound_dimers(before, after)
        if slot.end in amounts.reach.one_per_pair and amounts.reach.copies(slot.end) == 1
    }
    for index in before:
        for position, part in enumerate(parts[index]):
            if not amounts.reach.matching(part.block, part.needs):
                return None
            needs = _essential(amounts, part)
            dropped = (s for s in part.needs.keys() - needs if s.is_bond)
            implied |= {bond_at(index, part, s) for s in dropped if part.partners[s] is not None}
            needs = {slot: value for slot, value in needs.items() if (index, slot) not in idle}
            parts[index][position] = replace(part, needs=needs)
    factors: list[Factor] = []
    copies = amounts.reach.copies
    changing = {index for index in before if any(part.sets for part in parts[index])}
    for index, agent in before.items():
        own, is_counted = [], False
        context: Counter[tuple[End, Factor]] = Counter()
        for part in parts[index]:
            for slots, factor in _conditions(amounts, part):
                partner = part.partners.get(slots[0]) if slots[0].is_bond else None
                if partner is not None and bond_at(index, part, slots[0]) in implied:
                    continue
                is_counted |= not factor.free
                is_idle = bool(after) and index not in gone and not part.sets
                if partner is not None and partner < index:
                    continue
                if is_idle and partner not in gone | changing and copies(slots[0].end) > 1:
                    context[slots[0].end, factor] += 1
                else:
                    is_consumed = index in gone or bool(part.sets.keys() & slots)
                    own.append(factor._replace(is_consumed=is_consumed))
        for (end, factor), needed in context.items():
            named = [each for each in parts[index] if each.block[0].end == end]
            among = copies(end) - sum(bool(each.sets) for each in named)
            threshold = CopyThreshold(needed, among, copies(end), len(named) == copies(end))
            own.append(factor._replace(threshold=threshold))
        is_joined = any(each is not None for each in agent.partners)
        if not is_counted and not is_joined:
            is_consumed = index in gone or any(each.is_consumed for each in own)
            own.append(Factor(agent.monomer, is_consumed=is_consumed))
        factors += own
    return tuple(factors)


def _essential(amounts: Amounts, part: RulePart) -> LocalView:
    """Without the conditions that the others imply, which would pass for influences."""
    needs, reach = dict(part.needs), amounts.reach
    count = len(reach.matching(part.block, needs))
    for slot in sorted(needs, key=lambda each: (each.is_bond, needs[each] is not None)):
        rest = {other: value for other, value in needs.items() if other != slot}
        if slot not in part.sets and len(reach.matching(part.block, rest)) == count:
            needs = rest
    return needs


def _conditions(amounts: Amounts, part: RulePart) -> Iterator[tuple[tuple[SiteSlot, ...], Factor]]:
    monomer = part.block[0].monomer
    for variable in amounts.variables_of(monomer):
        if own := {slot: part.needs[slot] for slot in variable.slots if slot in part.needs}:
            states = tuple(name for name, view in variable.states.items() if satisfies(view, own))
            rest = {slot: value for slot, value in part.needs.items() if slot not in own}
            possible = _possible(amounts, variable, rest)
            others = itertools.filterfalse(possible.__contains__, variable.states)
            yield variable.slots, Factor(monomer, states, impossible=tuple(others))
    for slot, value in part.needs.items():
        if slot.is_bond:
            rest = {other: each for other, each in part.needs.items() if other != slot}
            views = amounts.reach.matching(part.block, part.needs if value else rest)
            names = {bond_name(slot.end, view[slot]) for view in views if view[slot]}
            bonds = tuple(each for each in amounts.bonds_at(slot.end) if each in names)
            if bonds:
                yield (slot,), Factor(monomer, bonds, None if value else slot.end)
