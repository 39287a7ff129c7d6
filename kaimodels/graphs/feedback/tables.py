"""A feedback diagram in words."""

import networkx as nx

from kaimodels.graphs.feedback.loops import ARROWS, SIGN_WORDS
from kaimodels.tables import Table


def feedback_tables(graph: nx.MultiDiGraph) -> list[Table]:
    label = dict(graph.nodes(data="label"))
    edges = [
        (label[a], ARROWS[edge["sign"]], label[b], edge["speeds"], edge["slows"], edge["via"])
        for a, b, edge in graph.edges(data=True)
    ]
    loops = [(SIGN_WORDS[each["sign"]], each["text"]) for each in graph.graph["loops"]]
    count = f"{len(loops) or 'no'} loop{'s' * (len(loops) != 1)}"
    key = "→ raises, ⊣ lowers, ◇ does either, depending on the state."
    return [
        Table(f"{graph.graph['title']}, view 'feedback': {count}", ("feedback", "loop"), loops),
        Table(
            f"{len(graph)} nodes, {len(edges)} edges",
            ("from", "", "to", "speeds", "slows", "by way of"),
            edges,
            " ".join(filter(None, [key, graph.graph["notes"], "Add -o FILE.svg to draw it."])),
        ),
    ]
