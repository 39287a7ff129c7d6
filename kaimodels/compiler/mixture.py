"""Complexes as linked agents, to match patterns and apply rules without compiling anything."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from kaimodels.compiler.rewriting import Address, Rewrite, bonds_in, other_ends
from kaimodels.model.patterns import Complex, Molecule, Site


@dataclass(eq=False, slots=True)
class AgentSite:
    owner: Agent
    name: str
    state: str | None
    partner: AgentSite | None = None


@dataclass(eq=False, slots=True)
class Agent:
    name: str
    sites: list[AgentSite] = field(default_factory=list)


LinkedComplex = list[Agent]
Embedding = list[tuple[Agent, list[AgentSite]]]
"""For each molecule of a pattern, its agent, and that agent's site for each site mentioned."""


def linked(species: Complex) -> LinkedComplex:
    complex_ = [agent_of(each) for each in species.molecules]
    for (i, j), (k, m) in map(sorted, bonds_in(species)):
        bond(complex_[i].sites[j], complex_[k].sites[m])
    return complex_


def copied(complex_: LinkedComplex) -> LinkedComplex:
    agents = [Agent(each.name) for each in complex_]
    copy_of: dict[AgentSite | None, AgentSite] = {}
    for old, new in zip(complex_, agents, strict=True):
        new.sites = [
            copy_of.setdefault(s, AgentSite(new, s.name, s.state, s.partner)) for s in old.sites
        ]
    for site in copy_of.values():
        site.partner = copy_of.get(site.partner)
    return agents


def species_hash(complex_: LinkedComplex) -> Hashable:
    """A cheap key, of each agent's states and partner sites. Different species may share one."""

    def view(agent: Agent) -> Hashable:
        ends = ((s.name, s.state or "", *_partner_site(s.partner)) for s in agent.sites)
        return agent.name, *sorted(ends)

    return frozenset(Counter(map(view, complex_)).items())


def _partner_site(site: AgentSite | None) -> tuple[str, str]:
    return (site.owner.name, site.name) if site else ("", "")


def find(pattern: Complex, complex_: LinkedComplex, generator: random.Random) -> Embedding | None:
    return next(matches(pattern, complex_, generator), None)


def matches(
    pattern: Complex, complex_: LinkedComplex, generator: random.Random
) -> Iterator[Embedding]:
    """Every embedding of the pattern, starting from a random agent."""
    partner, order = _search_order(pattern)
    agents: dict[int, Agent] = {}
    sites: dict[Address, AgentSite] = {}

    def match_molecule(depth: int) -> Iterator[Embedding]:
        if depth == len(order):
            yield [
                (agents[i], [sites[i, j] for j in range(len(each.sites))])
                for i, each in enumerate(pattern.molecules)
            ]
            return
        index = order[depth]
        molecule = pattern.molecules[index]
        ends = (partner.get((index, each)) for each in range(len(molecule.sites)))
        reached = [sites[each].partner for each in ends if each in sites]
        start = 0 if reached else generator.randrange(len(complex_))
        partner_site = reached[0] if reached else None
        for agent in [partner_site.owner] if partner_site else complex_[start:] + complex_[:start]:
            if agent.name == molecule.name and agent not in agents.values():
                agents[index] = agent
                yield from match_site(depth, 0)
                del agents[index]

    def match_site(depth: int, position: int) -> Iterator[Embedding]:
        index = order[depth]
        wanted = pattern.molecules[index].sites
        if position == len(wanted):
            yield from match_molecule(depth + 1)
            return
        other = sites.get(partner.get((index, position), (-1, -1)))
        for site in agents[index].sites:
            fits = site_fits(wanted[position], site.name, site.state, site.partner is None)
            if fits and site not in sites.values() and (other is None or site.partner is other):
                sites[index, position] = site
                yield from match_site(depth, position + 1)
                del sites[index, position]

    return match_molecule(0)


def react(
    rewrite: Rewrite, reactants: Sequence[LinkedComplex], generator: random.Random
) -> list[LinkedComplex]:
    """Apply a rule to copies of the reactants. No products if the matches drawn cannot react."""
    direction, complexes = rewrite.direction, [copied(each) for each in reactants]
    found = [find(p, c, generator) for p, c in zip(direction.reactants, complexes, strict=True)]
    if None in found or not _passes_filters(rewrite, "reactants", complexes, generator):
        return []
    matched = dict(enumerate(each for match in found for each in match or ()))
    for index in rewrite.created:
        agent = agent_of(rewrite.after[index])
        matched[index] = agent, agent.sites
    for (index, position), state in rewrite.new_states.items():
        matched[index][1][position].state = state
    cut = [matched[index][1][position] for edge in rewrite.broken for index, position in edge]
    gone = [matched[index][0] for index in sorted(rewrite.deleted)]
    freed = [site.partner.owner for agent in gone for site in agent.sites if site.partner]
    for site in cut + [site for agent in gone for site in agent.sites]:
        if site.partner:
            site.partner.partner, site.partner = None, None
    for edge in rewrite.formed:
        bond(*(matched[index][1][position] for index, position in edge))
    products = []
    for product in range(len(direction.products)):
        agents = [matched[index][0] for index, own in rewrite.product_of.items() if own == product]
        products.append(connected(agents[0]))
        if not set(agents) <= set(products[-1]) or any(agents[0] in p for p in products[:-1]):
            return []
    if not _passes_filters(rewrite, "products", products, generator):
        return []
    for agent in freed:
        if not any(agent in each for each in (gone, *products)):
            if not direction.rule.delete_molecules:
                return []
            products.append(connected(agent))
    return products


def _passes_filters(
    rewrite: Rewrite, side: str, complexes: list[LinkedComplex], generator: random.Random
) -> bool:
    return all(
        any(find(pattern, complexes[each.index], generator) for pattern in each.patterns)
        == each.includes
        for each in rewrite.direction.filters
        if each.side == side
    )


@lru_cache(maxsize=4096)
def _search_order(pattern: Complex) -> tuple[dict[Address, Address], list[int]]:
    """Each bond's other end, and an order of the molecules that follows the bonds."""
    partner = other_ends(pattern)
    molecules: list[int] = []
    while len(molecules) < len(pattern.molecules):
        bonded = (there for (here, _), (there, _) in partner.items() if here in molecules)
        rest = (*bonded, *range(len(pattern.molecules)))
        molecules.append(next(each for each in rest if each not in molecules))
    return partner, molecules


def site_fits(wanted: Site, name: str, state: str | None, is_free: bool) -> bool:
    return (
        wanted.name == name
        and wanted.state in (None, state)
        and (wanted.bond == "?" or (wanted.bond is None) == is_free)
    )


def agent_of(molecule: Molecule) -> Agent:
    agent = Agent(molecule.name)
    agent.sites = [AgentSite(agent, each.name, each.state) for each in molecule.sites]
    return agent


def bond(left: AgentSite, right: AgentSite) -> None:
    left.partner, right.partner = right, left


def connected(start: Agent) -> LinkedComplex:
    complex_, seen = [start], {start}
    for agent in complex_:  # grows while it is walked
        for partner in (each.partner.owner for each in agent.sites if each.partner):
            if partner not in seen:
                seen.add(partner)
                complex_.append(partner)
    return complex_
