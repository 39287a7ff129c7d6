"""Projections on sites for models that do not compile to counters, such as polymers.

They are read from each rule alone, so they may show a state that no molecule reaches.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.contacts import freed_sites
from kaimodels.compiler.rewriting import Address, Edge, Rewrite
from kaimodels.errors import InputError, UnsupportedError, unknown_name
from kaimodels.graphs import fluxes
from kaimodels.graphs.fluxes import add_step
from kaimodels.graphs.projection import SiteGraph, add_rule_fluxes
from kaimodels.loading.model import Model
from kaimodels.model.patterns import Molecule


class _Condition(NamedTuple):
    site: str
    state: str | None
    partner: str | None


def projection(
    model: Model, names: Sequence[str], averaging: fluxes.Averaging | None
) -> nx.MultiDiGraph:
    sites = {
        m: {*each.sites, *(f"{m}.{s}" for s in each.sites)} for m, each in model.monomers.items()
    }
    if unknown := [name for name in names if not any(name in own for own in sites.values())]:
        if model.tracking and unknown[0] in dict(model.tracking.quantities):
            raise UnsupportedError(
                f"Tracked quantities of {model.label} cannot be drawn from its rules, as "
                f"{compiled(model).obstacle}. Project on sites."
            )
        known = [site for monomer in model.monomers.values() for site in monomer.sites]
        raise unknown_name("site", unknown[0], known, model.label)
    owners = [monomer for monomer, own in sites.items() if own.issuperset(names)]
    if len(owners) != 1:
        raise InputError(
            f"{', '.join(names)} must be sites of one monomer. Where monomers share a site's name, "
            "write Monomer.site."
        )
    return _panel(model, owners[0], [name.rpartition(".")[2] for name in names], averaging)


def site_graphs(model: Model, averaging: fluxes.Averaging | None) -> Iterator[SiteGraph]:
    for name, monomer in model.monomers.items():
        for site in dict.fromkeys(monomer.sites):
            yield monomer, site, _panel(model, name, [site], averaging)


def _panel(
    model: Model, monomer: str, sites: list[str], averaging: fluxes.Averaging | None
) -> nx.MultiDiGraph:
    graph, options = nx.MultiDiGraph(), [_conditions(model, monomer, site) for site in sites]
    widest = max(range(len(sites)), key=lambda index: len(options[index]))

    def node(point: Sequence[_Condition]) -> str:
        name = f"{monomer}({','.join(map(_notation, point))})"
        column = options[widest].index(point[widest])
        label = _words([point[widest]], names_sites=len(point) > 1)
        graph.add_node(name, label=label, kind="state", order=column)
        if len(point) > 1:
            row = _words([*point[:widest], *point[widest + 1 :]], names_sites=True)
            graph.add_node(name, column=column, row=row)
        return name

    for rewrite in compiled(model).rewrites:
        for (name, site), lost in freed_sites(rewrite, compiled(model).contacts):
            for point in itertools.product(*options) if name == monomer and site in sites else ():
                freed = [
                    c._replace(partner=None) if (c.site, c.partner) == (site, lost) else c
                    for c in point
                ]
                if freed != list(point):
                    add_step(graph, node(point), node(freed), rewrite.direction)
        for index in sorted(rewrite.before.keys() & rewrite.after.keys()):
            if rewrite.before[index].name == monomer:
                copies = model.monomers[monomer].sites.count
                moves = (_moves(rewrite, index, own, copies(own[0].site) > 1) for own in options)
                for move in itertools.product(*moves):
                    before, after = zip(*move, strict=True)
                    if before != after:
                        add_step(graph, node(before), node(after), rewrite.direction)
    if averaging:
        add_rule_fluxes(graph, model, averaging)
    return graph


def _conditions(model: Model, monomer: str, site: str) -> list[_Condition]:
    ways = (way for bond in compiled(model).contacts.bonds for way in (bond, bond[::-1]))
    partners = dict.fromkeys(there[0] for here, there in ways if here == (monomer, site))
    states = model.monomers[monomer].states_of(site) or (None,)
    return [_Condition(site, state, partner) for partner in (None, *partners) for state in states]


def _moves(
    rewrite: Rewrite, index: int, options: list[_Condition], is_repeated: bool
) -> list[tuple[_Condition, _Condition]]:
    """Of a repeated site, the copies that change are followed."""
    shown = []
    for position, site in enumerate(rewrite.before[index].sites):
        if site.name == options[0].site:
            was = _partner((index, position), rewrite.bonds_before, rewrite.before)
            now = _partner((index, position), rewrite.bonds_after, rewrite.after)
            state = rewrite.after[index].sites[position].state
            for old in options:
                has_bond = bool(old.partner) if site.bond == "+" else old.partner == was
                if site.state in (None, old.state) and (has_bond or site.bond == "?"):
                    partner = old.partner if was == now else now
                    shown.append((old, _Condition(site.name, state or old.state, partner)))
    changing = [move for move in shown if move[0] != move[1]]
    return changing or (shown if shown and not is_repeated else [(each, each) for each in options])


def _partner(address: Address, bonds: frozenset[Edge], side: dict[int, Molecule]) -> str | None:
    others = (end for edge in bonds if address in edge for end in edge - {address})
    return next((side[index].name for index, _ in others), None)


def _notation(each: _Condition) -> str:
    state = f"~{each.state}" if each.state else ""
    return each.site + state + (f"!{each.partner}" if each.partner else "")


def _words(conditions: Sequence[_Condition], names_sites: bool) -> str:
    words = [each.state.lstrip("_").replace("_", "·") for each in conditions if each.state]
    words += [
        f"{c.partner} on {c.site}" if names_sites else c.partner for c in conditions if c.partner
    ]
    return ", ".join(words) or "free"
