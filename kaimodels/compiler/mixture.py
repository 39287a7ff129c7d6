"""Single complexes as linked objects, to try rules on without compiling anything."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from kaimodels.compiler.rewriting import Address, Rewrite, bonds_in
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
    spots: list[AgentSite] = field(default_factory=list)


LinkedComplex = list[Agent]
Match = list[tuple[Agent, list[AgentSite]]]
"""For each molecule of a pattern, its unit, and the spot of each site that it mentions."""


def linked(species: Complex) -> LinkedComplex:
    body = [agent_of(each) for each in species.molecules]
    for (i, j), (k, m) in map(sorted, bonds_in(species)):
        bond(body[i].spots[j], body[k].spots[m])
    return body


def copied(body: LinkedComplex) -> LinkedComplex:
    units = [Agent(each.name) for each in body]
    twin: dict[AgentSite | None, AgentSite] = {}
    for old, new in zip(body, units, strict=True):
        new.spots = [
            twin.setdefault(s, AgentSite(new, s.name, s.state, s.partner)) for s in old.spots
        ]
    for spot in twin.values():
        spot.partner = twin.get(spot.partner)
    return units


def outline(body: LinkedComplex) -> Hashable:
    """Each molecule with its states and the sites that it holds. One species has one outline."""

    def face(unit: Agent) -> Hashable:
        ends = ((s.name, s.state or "", *_held(s.partner)) for s in unit.spots)
        return unit.name, *sorted(ends)

    return frozenset(Counter(map(face, body)).items())


def _held(spot: AgentSite | None) -> tuple[str, str]:
    return (spot.owner.name, spot.name) if spot else ("", "")


def find(pattern: Complex, body: LinkedComplex, generator: random.Random) -> Match | None:
    return next(matches(pattern, body, generator), None)


def matches(pattern: Complex, body: LinkedComplex, generator: random.Random) -> Iterator[Match]:
    """All of them, beginning anywhere."""
    partner, order = _plan(pattern)
    units: dict[int, Agent] = {}
    spots: dict[Address, AgentSite] = {}

    def seek_molecule(turn: int) -> Iterator[Match]:
        if turn == len(order):
            yield [
                (units[i], [spots[i, j] for j in range(len(each.sites))])
                for i, each in enumerate(pattern.molecules)
            ]
            return
        index = order[turn]
        molecule = pattern.molecules[index]
        ends = (partner.get((index, each)) for each in range(len(molecule.sites)))
        led = [spots[each].partner for each in ends if each in spots]
        start = 0 if led else generator.randrange(len(body))
        for unit in [led[0].owner] if led and led[0] else body[start:] + body[:start]:
            if unit.name == molecule.name and unit not in units.values():
                units[index] = unit
                yield from seek_site(turn, 0)
                del units[index]

    def seek_site(turn: int, position: int) -> Iterator[Match]:
        index = order[turn]
        sites = pattern.molecules[index].sites
        if position == len(sites):
            yield from seek_molecule(turn + 1)
            return
        other = spots.get(partner.get((index, position), (-1, -1)))
        for spot in units[index].spots:
            is_open = _fits(sites[position], spot) and spot not in spots.values()
            if is_open and (other is None or spot.partner is other):
                spots[index, position] = spot
                yield from seek_site(turn, position + 1)
                del spots[index, position]

    return seek_molecule(0)


def react(
    rewrite: Rewrite, reactants: Sequence[LinkedComplex], generator: random.Random
) -> list[LinkedComplex]:
    """The products of copies of these; none if the matches that were drawn cannot react."""
    direction, bodies = rewrite.direction, [copied(each) for each in reactants]
    found = [find(p, body, generator) for p, body in zip(direction.reactants, bodies, strict=True)]
    if None in found or not _passes(rewrite, "reactants", bodies, generator):
        return []
    matched = dict(enumerate(each for match in found for each in match or ()))
    for index in rewrite.created:
        unit = agent_of(rewrite.after[index])
        matched[index] = unit, unit.spots
    for (index, position), state in rewrite.new_states.items():
        matched[index][1][position].state = state
    cut = [matched[index][1][position] for edge in rewrite.broken for index, position in edge]
    gone = [matched[index][0] for index in sorted(rewrite.deleted)]
    freed = [spot.partner.owner for unit in gone for spot in unit.spots if spot.partner]
    for spot in cut + [spot for unit in gone for spot in unit.spots]:
        if spot.partner:
            spot.partner.partner, spot.partner = None, None
    for edge in rewrite.formed:
        bond(*(matched[index][1][position] for index, position in edge))
    products = []
    for product in range(len(direction.products)):
        units = [matched[index][0] for index, own in rewrite.product_of.items() if own == product]
        products.append(connected(units[0]))
        if not set(units) <= set(products[-1]) or any(units[0] in p for p in products[:-1]):
            return []
    if not _passes(rewrite, "products", products, generator):
        return []
    for unit in freed:
        if not any(unit in each for each in (gone, *products)):
            if not direction.rule.delete_molecules:
                return []
            products.append(connected(unit))
    return products


def _passes(
    rewrite: Rewrite, side: str, bodies: list[LinkedComplex], generator: random.Random
) -> bool:
    return all(
        any(find(pattern, bodies[each.index], generator) for pattern in each.patterns)
        == each.includes
        for each in rewrite.direction.filters
        if each.side == side
    )


@lru_cache(maxsize=4096)
def _plan(pattern: Complex) -> tuple[dict[Address, Address], list[int]]:
    """Each bond's other end; and an order of the molecules that follows the bonds."""
    partner = {a: b for edge in map(sorted, bonds_in(pattern)) for a, b in (edge, edge[::-1])}
    molecules: list[int] = []
    while len(molecules) < len(pattern.molecules):
        bonded = (there for (here, _), (there, _) in partner.items() if here in molecules)
        rest = (*bonded, *range(len(pattern.molecules)))
        molecules.append(next(each for each in rest if each not in molecules))
    return partner, molecules


def _fits(site: Site, spot: AgentSite) -> bool:
    return (
        site.name == spot.name
        and site.state in (None, spot.state)
        and (site.bond == "?" or (site.bond is None) == (spot.partner is None))
    )


def agent_of(molecule: Molecule) -> Agent:
    unit = Agent(molecule.name)
    unit.spots = [AgentSite(unit, each.name, each.state) for each in molecule.sites]
    return unit


def bond(left: AgentSite, right: AgentSite) -> None:
    left.partner, right.partner = right, left


def connected(start: Agent) -> LinkedComplex:
    body, seen = [start], {start}
    for unit in body:  # grows while it is walked
        for partner in (each.partner.owner for each in unit.spots if each.partner):
            if partner not in seen:
                seen.add(partner)
                body.append(partner)
    return body
