"""A graph in Graphviz's DOT language."""

from typing import Any

import networkx as nx

from kaimodels.graphs.colours import colour_of, mechanism_colours

_LOOKS = {
    "has": {"dir": "none"},
    "bond": {"dir": "none"},
    "depletes": {"arrowhead": "tee"},
    "modulates": {"style": "dashed"},
}


def dot_text(graph: nx.MultiDiGraph) -> str:
    """Written here, as pygraphviz takes a label in angle brackets for HTML."""

    def quoted(value: object) -> str:
        text = str(value).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
        return f'"{text}"'

    def listed(about: dict[str, Any]) -> str:
        return ", ".join(f"{quoted(key)}={quoted(value)}" for key, value in about.items())

    colours = mechanism_colours(graph)
    lines = [
        f"digraph {quoted(graph.graph.get('title', ''))} {{",
        "  node [shape=box, style=rounded];",
    ]
    for node, about in graph.nodes(data=True):
        shape = {"shape": "point"} if about.get("kind") == "reaction" else {}
        row = (
            {"label": f"{about['row']}: {about['label']}"}
            if about.get("kind") == "state" and "row" in about
            else {}
        )
        lines.append(f"  {quoted(node)} [{listed(about | shape | row)}];")
    for source, target, edge in graph.edges(data=True):
        look = {"color": colour_of(edge, colours)}
        look |= _LOOKS.get(edge.get("kind", ""), {})
        lines.append(f"  {quoted(source)} -> {quoted(target)} [{listed(edge | look)}];")
    return "\n".join([*lines, "}", ""])
