"""What the edges of every view have in common.

Attributes are strings and numbers only, so that any graph can be saved as DOT or GraphML.
"""

import networkx as nx

from kaimodels.model.components import Direction


def add_step(
    graph: nx.MultiDiGraph, source: str, target: str, by: Direction, flux: float | None = None
) -> None:
    """One edge per pair of nodes and mechanism, which lists the rules behind it."""
    mechanism = by.rule.mechanism or ""
    if not graph.has_edge(source, target, mechanism):
        graph.add_edge(source, target, mechanism, kind="step", mechanism=mechanism, rules="")
    edge = graph.edges[source, target, mechanism]
    edge["rules"] = " ".join(dict.fromkeys([*edge["rules"].split(), by.name]))
    if flux is not None:
        edge["flux"] = edge.get("flux", 0.0) + float(flux)


def net_fluxes(graph: nx.MultiDiGraph) -> None:
    """Cancel the flux there and back between two nodes, as fast equilibria would hide the rest."""
    gross: dict[tuple[str, str], float] = {}
    for source, target, flux in graph.edges(data="flux", default=0.0):
        gross[source, target] = gross.get((source, target), 0.0) + flux
    for source, target, edge in graph.edges(data=True):
        forward, back = gross[source, target], gross.get((target, source), 0.0)
        edge["flux"] = edge.get("flux", 0.0) * max(0.0, 1 - back / forward) if forward > 0 else 0.0
