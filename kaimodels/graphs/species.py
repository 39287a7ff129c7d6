"""Species and reactions. A reaction of one species to one is an edge; any other is a node."""

from collections import Counter

import networkx as nx

from kaimodels.compiler.compiled import compiled
from kaimodels.graphs import fluxes
from kaimodels.graphs.edges import add_step
from kaimodels.loading.model import Model
from kaimodels.model.species_names import short_names

NOTHING = "∅"


def species_graph(model: Model, averaging: fluxes.Averaging | None) -> nx.MultiDiGraph:
    expanded, directions = compiled(model).expanded(), list(model.directions.values())
    graph, ids = nx.MultiDiGraph(), [str(each) for each in expanded.complexes]
    for node, label in zip(ids, short_names(expanded.complexes, model.monomers), strict=True):
        graph.add_node(node, label=label, kind="species")
    rates = fluxes.by_reaction(model, averaging) if averaging else None
    live = list(expanded.network.live_reactions(model.value_array))
    ways = {tuple(tuple(sorted(side)) for side in reaction[1:3]) for _, reaction in live}
    for index, reaction in live:
        by, flux = directions[reaction.rule], None if rates is None else rates[index]
        sides = [[ids[i] for i in side] or [NOTHING] for side in reaction[1:3]]
        if NOTHING in sides[0] + sides[1]:
            graph.add_node(NOTHING, label=NOTHING, kind="nothing")
        if len(sides[0]) == len(sides[1]) == 1:
            add_step(graph, sides[0][0], sides[1][0], by, flux)
            continue
        # A reaction and its reverse share a node, unless they are synthesis and decay.
        before, after = (tuple(sorted(side)) for side in reaction[1:3])
        words = [" + ".join(side) for side in sides]
        is_reversible = before and after and (after, before) in ways
        node = " ⇌ ".join(sorted(words)) if is_reversible else " → ".join(words)
        graph.add_node(node, label="", kind="reaction")
        for species, n in Counter(sides[0]).items():
            add_step(graph, species, node, by, None if flux is None else n * flux)
        for species, n in Counter(sides[1]).items():
            add_step(graph, node, species, by, None if flux is None else n * flux)
    return graph
