"""Monomers, their sites, and the bonds that can join them."""

from collections import Counter

import networkx as nx

from kaimodels.compiler.compiled import compiled
from kaimodels.loading.model import Model

_MOST_STATES_LISTED = 8


def contact_map(model: Model) -> nx.MultiDiGraph:
    graph = nx.MultiDiGraph()
    for name, monomer in model.monomers.items():
        graph.add_node(name, label=name, kind="monomer")
        for site, copies in Counter(monomer.sites).items():
            states = monomer.states_of(site)
            lines = [site + (f" ×{copies}" if copies > 1 else "")]
            if len(states) > _MOST_STATES_LISTED:
                lines += [f"{states[0]} … {states[-1]}"]
            else:
                lines += [" | ".join(states[i : i + 4]) for i in range(0, len(states), 4)]
            attrs = {"kind": "site", "parent": name, "states": " ".join(states)}
            graph.add_node(f"{name}.{site}", label="\n".join(lines), **attrs)
            graph.add_edge(name, f"{name}.{site}", "", kind="has")
    for ends, makers in compiled(model).contacts.bonds.items():
        left, right = (".".join(end) for end in ends)
        for mechanism in dict.fromkeys(maker.mechanism or "" for maker in makers):
            names = dict.fromkeys(m.name for m in makers if (m.mechanism or "") == mechanism)
            rules = " ".join(name for name in names if name in model.rules)
            graph.add_edge(left, right, mechanism, kind="bond", mechanism=mechanism, rules=rules)
    return graph
