"""What the rules do to a monomer's sites, for complexes that are no rows of counters.

It is judged from each rule alone, so it may show a state that no molecule reaches.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.rewriting import Address, Edge, Rewrite
from kaimodels.errors import InputError, UnsupportedError, unknown_name
from kaimodels.graphs import fluxes
from kaimodels.graphs.edges import add_step
from kaimodels.graphs.projection import weigh_by_rule
from kaimodels.graphs.side_effects import freed_sites
from kaimodels.loading.model import Model
from kaimodels.model.patterns import Molecule


class _Condition(NamedTuple):
    site: str
    state: str | None
    partner: str | None


def site_projection(
    model: Model, names: Sequence[str], over: fluxes.Averaging | None
) -> nx.MultiDiGraph:
    sites = {
        m: {*each.sites, *(f"{m}.{s}" for s in each.sites)} for m, each in model.monomers.items()
    }
    for name in set(names).difference(*sites.values()):
        if model.tracking and name in dict(model.tracking.quantities):
            raise UnsupportedError(
                f"Tracked quantities of {model.label} cannot be drawn from its rules, as "
                f"{compiled(model).obstacle}. Project on sites."
            )
        raise unknown_name(
            "site", name, [s for m in model.monomers.values() for s in m.sites], model.label
        )
    owners = [monomer for monomer, own in sites.items() if own.issuperset(names)]
    if len(owners) != 1:
        raise InputError(
            f"{', '.join(names)} must be sites of one monomer. Where monomers share a site's name, "
            "write Monomer.site."
        )
    return _panel(model, owners[0], [name.rpartition(".")[2] for name in names], over)


def site_panels(model: Model, over: fluxes.Averaging | None) -> nx.MultiDiGraph:
    graph = nx.MultiDiGraph()
    for name, monomer in model.monomers.items():
        for site in dict.fromkeys(monomer.sites):
            panel, copies = _panel(model, name, [site], over), monomer.sites.count(site)
            nx.set_node_attributes(panel, f"{name}: {site}" + f" ×{copies}" * (copies > 1), "panel")
            graph.update(panel)
    return graph


def _panel(
    model: Model, monomer: str, sites: list[str], over: fluxes.Averaging | None
) -> nx.MultiDiGraph:
    graph, options = nx.MultiDiGraph(), [_conditions(model, monomer, site) for site in sites]
    widest = max(range(len(sites)), key=lambda index: len(options[index]))

    def node(point: Sequence[_Condition]) -> str:
        name = f"{monomer}({','.join(map(_notation, point))})"
        column = options[widest].index(point[widest])
        graph.add_node(
            name, label=_words([point[widest]], len(point) > 1), kind="state", order=column
        )
        if len(point) > 1:
            graph.add_node(
                name, column=column, row=_words([*point[:widest], *point[widest + 1 :]], True)
            )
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
    if over:
        weigh_by_rule(graph, model, over)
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
            shown += [
                (
                    each,
                    _Condition(site.name, state or each.state, each.partner if was == now else now),
                )
                for each in options
                if site.state in (None, each.state)
                and (
                    site.bond == "?"
                    or (bool(each.partner) if site.bond == "+" else each.partner == was)
                )
            ]
    changing = [move for move in shown if move[0] != move[1]]
    return changing or (shown if shown and not is_repeated else [(each, each) for each in options])


def _partner(address: Address, bonds: frozenset[Edge], side: dict[int, Molecule]) -> str | None:
    others: Iterator[Address] = (
        end for edge in bonds if address in edge for end in edge - {address}
    )
    return next((side[index].name for index, _ in others), None)


def _notation(each: _Condition) -> str:
    return each.site + f"~{each.state}" * bool(each.state) + f"!{each.partner}" * bool(each.partner)


def _words(conditions: Sequence[_Condition], names_sites: bool) -> str:
    words = [each.state.lstrip("_").replace("_", "·") for each in conditions if each.state]
    words += [
        each.partner + f" on {each.site}" * names_sites for each in conditions if each.partner
    ]
    return ", ".join(words) or "free"
