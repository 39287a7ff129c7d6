"""A feedback diagram as tables, for the terminal."""

import networkx as nx

from kaimodels.display.tables import Table, how_many
from kaimodels.graphs.feedback.loops import ARROWS, SIGN_WORDS
from kaimodels.model.plain import PlainModel


def feedback_tables(graph: nx.MultiDiGraph) -> list[Table]:
    label = dict(graph.nodes(data="label"))
    edges = [
        (label[a], ARROWS[edge["sign"]], label[b], edge["speeds"], edge["slows"], edge["via"])
        for a, b, edge in graph.edges(data=True)
    ]
    loops = [(SIGN_WORDS[each["sign"]], each["text"]) for each in graph.graph["loops"]]
    count = how_many(len(loops), "loop") if loops else "no loops"
    key = "→ raises, ⊣ lowers, ◇ does either, depending on the state."
    return [
        Table(f"{graph.graph['title']}, view 'feedback': {count}", ("feedback", "loop"), loops),
        Table(
            f"{how_many(len(graph), 'node')}, {how_many(len(edges), 'edge')}",
            ("from", "", "to", "speeds", "slows", "by way of"),
            edges,
            " ".join(filter(None, [key, graph.graph["notes"], "Add -o FILE.svg to draw it."])),
        ),
    ]


def disconnected_hint(model: PlainModel, graph: nx.MultiDiGraph) -> str:
    """Points to the view 'feedback', if this graph falls apart and the model has that view."""
    pieces = nx.number_weakly_connected_components(graph)
    if pieces < 2 or "loops" in graph.graph or any(each.energy for each in model.rules.values()):
        return ""
    return f"This view falls into {pieces} pieces. To see what acts on what, use --view feedback."
