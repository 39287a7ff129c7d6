"""What the edges of every view have in common.

Attributes are strings and numbers only, so that any graph can be saved as DOT or GraphML.
"""

from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from kaimodels.model.components import Direction

Flux: TypeAlias = Any
"""A number; or, for the HTML page's time slider only, an array over time."""


def plain(flux: Flux) -> Flux:
    return flux if np.ndim(flux) else float(flux)


def add_step(
    graph: nx.MultiDiGraph, source: str, target: str, by: Direction, flux: Flux = None
) -> None:
    """One edge per pair of nodes and mechanism, which lists the rules behind it."""
    mechanism = by.rule.mechanism or ""
    if not graph.has_edge(source, target, mechanism):
        graph.add_edge(source, target, mechanism, kind="step", mechanism=mechanism, rules="")
    edge = graph.edges[source, target, mechanism]
    edge["rules"] = " ".join(dict.fromkeys([*edge["rules"].split(), by.name]))
    if flux is not None:
        edge["flux"] = edge.get("flux", 0.0) + plain(flux)


def net_fluxes(graph: nx.MultiDiGraph) -> None:
    """Replace forward and reverse fluxes by their net, as fast equilibria would hide the rest.

    Synthesis and decay are not netted, as ∅ is not a species.
    """
    gross: dict[tuple[str, str], Flux] = {}
    for source, target, flux in graph.edges(data="flux", default=0.0):
        gross[source, target] = gross.get((source, target), 0.0) + flux
    for source, target, edge in graph.edges(data=True):
        if "nothing" in (graph.nodes[end].get("kind") for end in (source, target)):
            edge["flux"] = plain(np.maximum(0.0, edge.get("flux", 0.0)))
            continue
        forward, back = gross[source, target], gross.get((target, source), 0.0)
        share = np.maximum(0.0, forward - back) / np.where(forward > 0, forward, np.inf)
        edge["flux"] = plain(edge.get("flux", 0.0) * share)
