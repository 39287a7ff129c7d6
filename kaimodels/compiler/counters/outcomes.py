"""Every distinct change that a rule can make to counters.

Matches with the same reaction centre count once. For each centre, the rule is applied to a partial
copy of the reactants, which holds only the sites that it changes.
"""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy

from kaimodels.compiler.contacts import BeyondCounters
from kaimodels.compiler.counters.embeddings import (
    PatternSlot,
    Placement,
    SlotMatch,
    at_most_one,
    embeddings,
    placements,
)
from kaimodels.compiler.counters.layout import Condition, Core, CounterLayout
from kaimodels.compiler.mixture import (
    Agent,
    AgentSite,
    LinkedComplex,
    agent_of,
    bond,
    connected,
    linked,
)
from kaimodels.compiler.rates import indicator
from kaimodels.compiler.rewriting import Address, Rewrite
from kaimodels.support.deadline import check_time
from simulators import symbols
from simulators.printing import scalar_function
from simulators.program import Species, every_state

MAX_OUTCOMES = 4000


class ChangedSite(NamedTuple):
    """A site of the core on which, or among whose ligands, the rule changes something."""

    counter: int
    sites: frozenset[tuple[Address, Address]]
    """Each site of the rule that changes, with its address in the condition."""
    deleted: frozenset[tuple[int, int]]
    """Each molecule of the rule that is deleted, with its number among the ligands."""


class Location(NamedTuple):
    site: ChangedSite | int
    """A site that the rule leaves unchanged is just numbered."""
    ligand: int = 0


Locations = Mapping[int, Location | None]
"""The location of each molecule of a reactant; None for the core."""


@dataclass(frozen=True)
class CentreMatch:
    """The complexes of one kind in which a reactant pattern finds the same centre."""

    core: Core
    centre: tuple[ChangedSite, ...]
    count: sympy.Expr
    locations: tuple[Locations, ...]
    """One for each way in which the rest of the pattern can lie round the centre."""
    rest: tuple[Condition, ...] | None = None
    """The core's other sites, where the outcome depends on them."""


def _check_count(rewrite: Rewrite, size: int) -> None:
    if size > MAX_OUTCOMES:
        place = rewrite.direction.rule.place
        raise BeyondCounters(f"{place} has over {MAX_OUTCOMES:,} distinct outcomes")


def _matches_in(rewrite: Rewrite, reactant: int, core: Core) -> list[CentreMatch]:
    """A catalyst, or a complex that vanishes whole, has no centre, and so counts once."""
    pattern, first = rewrite.direction.reactants[reactant], rewrite.first_molecule(reactant)
    by_centre: dict[frozenset[ChangedSite], list[CentreMatch]] = {}
    found = (m for each in placements(pattern, core) for m in _contexts(rewrite, first, core, each))
    for tried, match in enumerate(found):
        _check_count(rewrite, tried)
        if match.count != 0:
            by_centre.setdefault(frozenset(match.centre), []).append(match)
    matches = [_merged(alike) for alike in by_centre.values()]
    if not pattern.match_once:
        return matches
    if len(matches) > 1:
        place = rewrite.direction.rule.place
        raise BeyondCounters(f"MatchOnce in {place} leaves open which of its matches reacts")
    return [replace(match, count=at_most_one(match.count, core)) for match in matches]


def _contexts(
    rewrite: Rewrite, first: int, core: Core, placement: Placement
) -> Iterator[CentreMatch]:
    """For each centre, a match that counts only the embeddings of its context."""
    context: list[PatternSlot] = []
    choices = []
    around: dict[int, Location | None] = {}
    if placement.core_molecule is not None:
        around[first + placement.core_molecule] = None
    for slot in placement.slots:
        molecules = [first + index for index in slot.molecules]
        fits = dict.fromkeys((_changed_site(rewrite, first, slot, f), f.ligands) for f in slot.fits)
        if any(each.sites or each.deleted for each, _ in fits):
            choices.append([(site, dict(zip(molecules, at, strict=True))) for site, at in fits])
        else:
            around |= dict.fromkeys(molecules, Location(len(context)))
            context.append(slot)
    _check_count(rewrite, math.prod(map(len, choices)))
    for choice in itertools.product(*choices):
        centre = tuple(changed for changed, _ in choice)
        per_site = Counter(core.conditions[changed.counter].site for changed in centre)
        if all(used <= core.groups[site].copies for site, used in per_site.items()):
            count = embeddings(context, core, Counter(changed.counter for changed in centre))
            located = {i: Location(changed, n) for changed, at in choice for i, n in at.items()}
            yield CentreMatch(core, centre, count, (around | located,))


def _changed_site(rewrite: Rewrite, first: int, slot: PatternSlot, fit: SlotMatch) -> ChangedSite:
    sites = (((first + index, position), at) for (index, position), at in fit.sites.items())
    ligands = zip((first + index for index in slot.molecules), fit.ligands, strict=True)
    return ChangedSite(
        fit.counter,
        frozenset(each for each in sites if each[0] in rewrite.centre),
        frozenset(each for each in ligands if each[0] in rewrite.deleted),
    )


def _merged(alike: list[CentreMatch]) -> CentreMatch:
    core, centre = alike[0].core, alike[0].centre
    slots = [PatternSlot(None, (), (SlotMatch(each.counter, (), {}),)) for each in centre]
    guard = at_most_one(sympy.Add(*dict.fromkeys(each.count for each in alike)), core)
    distinct = {frozenset(at.items()): at for each in alike for at in each.locations}
    return CentreMatch(core, centre, embeddings(slots, core) * guard, tuple(distinct.values()))


@dataclass(frozen=True)
class RuleOutcome:
    matches: tuple[CentreMatch, ...]
    changes: tuple[tuple[int, ...] | None, ...]
    created: tuple[Species, ...]


def outcomes(rewrite: Rewrite, layout: CounterLayout) -> Iterator[RuleOutcome]:
    options = [
        [m for core in layout.cores_holding(pattern) for m in _matches_in(rewrite, index, core)]
        for index, pattern in enumerate(rewrite.direction.reactants)
    ]
    _check_count(rewrite, math.prod(map(len, options)))
    for matches in itertools.product(*options):
        yield from _apply(rewrite, layout, matches)


class _PartialMixture:
    """The known molecules of the reactants, as a graph that the rule then edits."""

    def __init__(self, rewrite: Rewrite, matches: tuple[CentreMatch, ...]) -> None:
        self.agents: LinkedComplex = []
        self.cores: dict[int, Agent] = {}
        """The core of each reactant. Only some of its sites may be known."""
        self._ligands: dict[ChangedSite, LinkedComplex] = {}
        self._created = {index: agent_of(rewrite.after[index]) for index in rewrite.created}
        self._sites: dict[Address, AgentSite] = {}
        self._rewrite, self._matches = rewrite, matches
        for reactant, match in enumerate(matches):
            if reactant not in rewrite.consumed_reactants:
                self._add_reactant(reactant, match)
        for index, agent in self._created.items():
            self.agents.append(agent)
            self._sites |= {(index, position): site for position, site in enumerate(agent.sites)}

    def apply_rule(self) -> None:
        rewrite = self._rewrite
        for address, state in rewrite.new_states.items():
            self._sites[address].state = state
        for address in itertools.chain(*rewrite.broken):
            self._sites[address].partner = None
        for index in rewrite.deleted:
            agent = self.agent(index, self._matches[rewrite.reactant_of[index]].locations[0])
            self.agents.remove(agent)
            for site in agent.sites:
                if site.partner:
                    site.partner.partner = None
        for left, right in rewrite.formed:
            bond(self._sites[left], self._sites[right])

    def agent(self, index: int, locations: Locations) -> Agent:
        """A molecule of the rule; or its core, if it is on a site that the rule leaves alone."""
        if index in self._created:
            return self._created[index]
        at = locations[index]
        if at and isinstance(at.site, ChangedSite):
            return self._ligands[at.site][at.ligand]
        return self.cores[self._rewrite.reactant_of[index]]

    def _add_reactant(self, reactant: int, match: CentreMatch) -> None:
        self.cores[reactant] = core = Agent(match.core.monomer.name)
        self.agents.append(core)
        for changed in match.centre:
            condition = match.core.conditions[changed.counter]
            self._ligands[changed] = ligands = self._add(core, condition)
            for address, (ligand, position) in changed.sites:
                self._sites[address] = (
                    core.sites[-1] if ligand < 0 else ligands[ligand].sites[position]
                )
        for condition in match.rest or ():
            self._add(core, condition)

    def _add(self, core: Agent, condition: Condition) -> LinkedComplex:
        stub, *ligands = linked(condition.as_complex)
        stub.sites[0].owner = core
        core.sites += stub.sites
        self.agents += ligands
        return ligands


def _apply(
    rewrite: Rewrite, layout: CounterLayout, matches: tuple[CentreMatch, ...]
) -> Iterator[RuleOutcome]:
    check_time()
    mixture = _PartialMixture(rewrite, matches)
    mixture.apply_rule()
    reactant_of = {agent: reactant for reactant, agent in mixture.cores.items()}
    rank = {a: (layout.level[a.name], a in reactant_of, -i) for i, a in enumerate(mixture.agents)}
    core_of = {agent: max(connected(agent), key=rank.__getitem__) for agent in mixture.agents}
    lost = [index for index, agent in mixture.cores.items() if core_of.get(agent) is not agent]
    if unresolved := [index for index in lost if matches[index].rest is None]:
        for exact in _single_species(rewrite, matches[unresolved[0]]):
            refined = tuple(exact if i == unresolved[0] else each for i, each in enumerate(matches))
            yield from _apply(rewrite, layout, refined)
    elif _fires(rewrite, matches, mixture, core_of):
        changes: list[tuple[int, ...] | None] = [None] * len(matches)
        created = []
        for agent in dict.fromkeys(core_of.values()):
            core = layout.core_named[agent.name]
            conditions = map(layout.condition, agent.sites)
            if (role := reactant_of.get(agent)) is None:
                created.append(layout.canonical(Species(core.index, core.counts(conditions))))
            else:
                changes[role] = core.change(_known_conditions(matches[role]), conditions)
        yield RuleOutcome(matches, tuple(changes), tuple(created))


def _known_conditions(match: CentreMatch) -> list[Condition]:
    centre = [match.core.conditions[changed.counter] for changed in match.centre]
    return [*centre, *(match.rest or ())]


def _single_species(rewrite: Rewrite, match: CentreMatch) -> Iterator[CentreMatch]:
    """Split a match into single species, for a core that is deleted or becomes a ligand."""
    core, centre = match.core, match.core.counts(_known_conditions(match))
    count_in = scalar_function([match.count], "n")
    for tried, counts in enumerate(every_state(core.groups.values())):
        _check_count(rewrite, tried)
        if ways := round(count_in(counts)[0]):
            is_this_state = [
                symbols.counter(counter)
                if core.copies(counter) == 1
                else indicator(sympy.Eq(symbols.counter(counter), n))
                for counter, n in enumerate(counts)
                if n
            ]
            rest = core.conditions_of([a - b for a, b in zip(counts, centre, strict=True)])
            yield replace(match, count=sympy.Mul(ways, *is_this_state), rest=tuple(rest))


def _fires(
    rewrite: Rewrite,
    matches: tuple[CentreMatch, ...],
    mixture: _PartialMixture,
    core_of: dict[Agent, Agent],
) -> bool:
    """A rule fires only where the molecules end up in just the complexes that it shows."""
    shown, actual = len(rewrite.direction.products), len(set(core_of.values()))
    if actual != shown and not (actual > shown and rewrite.direction.rule.delete_molecules):
        return False
    _check_count(rewrite, math.prod(len(match.locations) for match in matches))
    verdicts = set()
    for choice in itertools.product(*(match.locations for match in matches)):
        locations = {index: at for each in choice for index, at in each.items()}
        pairs: set[tuple[int, Hashable]] = set()
        for index, product in rewrite.product_of.items():
            complex_: Hashable = core_of.get(mixture.agent(index, locations))
            if complex_ is None and (at := locations[index]):
                # What was on one site of a deleted core is a complex of its own.
                complex_ = rewrite.reactant_of[index], at.site
            pairs.add((product, complex_))
        verdicts.add(len(pairs) == shown == len({complex_ for _, complex_ in pairs}))
    if len(verdicts) > 1:
        raise BeyondCounters(
            f"whether {rewrite.direction.rule.place} fires depends on where in the complex a "
            "molecule sits that it joins without a bond"
        )
    return verdicts.pop()
