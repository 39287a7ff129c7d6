"""A graph in Graphviz's DOT language."""

import json
import re
from typing import Any

import networkx as nx

from kaimodels.graphs.colours import colouring

_LOOKS = {
    "has": {"dir": "none", "style": "invis"},
    "bond": {"dir": "none"},
    "depletes": {"arrowhead": "tee"},
    "modulates": {"style": "dashed"},
    "inhibits": {"arrowhead": "tee"},
    "varies": {"arrowhead": "odiamond", "style": "dashed"},
}
_SHAPES = {"reaction": "point", "monomer": "plaintext"}


class _Escaped(str):
    """Goes between quotes as it is."""


def dot_text(graph: nx.MultiDiGraph) -> str:
    """Written here, as pygraphviz takes a label in angle brackets for HTML."""
    lines = [
        f"digraph {_quoted(graph.graph.get('title', ''))} {{",
        "  node [shape=box, style=rounded];",
    ]
    if "loops" in graph.graph:
        lines.append(f"  loops={_quoted(json.dumps(graph.graph['loops'], ensure_ascii=False))};")
    lines += [
        f"  {_quoted(n)} [{_listed(about | _look(about))}];" for n, about in graph.nodes.items()
    ]
    for monomer in (node for node, kind in graph.nodes(data="kind") if kind == "monomer"):
        inside = [monomer, *(node for node, its in graph.nodes(data="parent") if its == monomer)]
        lines.append(
            f"  subgraph {_quoted(f'cluster_{monomer}')} "
            f'{{ style="rounded,filled"; fillcolor="#dfe6ee"; {"; ".join(map(_quoted, inside))} }}'
        )
    colour_of = colouring(graph)
    for source, target, edge in graph.edges(data=True):
        look = {"color": colour_of(edge)} | _LOOKS.get(edge.get("kind", ""), {})
        lines.append(f"  {_quoted(source)} -> {_quoted(target)} [{_listed(edge | look)}];")
    return "\n".join([*lines, "}", ""])


def _look(about: dict[str, Any]) -> dict[str, str]:
    kind = about.get("kind", "")
    if kind == "state" and "row" in about:
        return {"label": f"{about['row']}: {about['label']}"}
    if "parent" in about:
        words = [about["label"].split("\n")[0], *about.get("states", "").split()]
        name, *states = (re.sub(r'([\\"{}|<>])', r"\\\1", each) for each in words)
        record = f"{{{name}|{{{'|'.join(states)}}}}}" if states else name
        return {
            "shape": "Mrecord",
            "style": "filled",
            "fillcolor": "white",
            "label": _Escaped(record),
        }
    return {"shape": _SHAPES[kind]} if kind in _SHAPES else {}


def _quoted(value: object) -> str:
    text = str(value).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{value if isinstance(value, _Escaped) else text}"'


def _listed(about: dict[str, Any]) -> str:
    return ", ".join(f"{_quoted(key)}={_quoted(value)}" for key, value in about.items())
