"""A graph in Graphviz's DOT language."""

import json
import re
from typing import Any

import networkx as nx

from kaimodels.graphs.colours import colour_function

_EDGE_STYLES = {
    "has": {"dir": "none", "style": "invis"},
    "bond": {"dir": "none"},
    "depletes": {"arrowhead": "tee"},
    "modulates": {"style": "dashed"},
    "inhibits": {"arrowhead": "tee"},
    "varies": {"arrowhead": "odiamond", "style": "dashed"},
}
_SHAPES = {"reaction": "point", "monomer": "plaintext"}


class _Escaped(str):
    """Text that is already escaped for DOT."""


def dot_text(graph: nx.MultiDiGraph) -> str:
    """Not made with pygraphviz, which takes a label in angle brackets for HTML."""
    lines = [
        f"digraph {_quoted(graph.graph.get('title', ''))} {{",
        "  node [shape=box, style=rounded];",
    ]
    if "loops" in graph.graph:
        lines.append(f"  loops={_quoted(json.dumps(graph.graph['loops'], ensure_ascii=False))};")
    for node, attrs in graph.nodes.items():
        lines.append(f"  {_quoted(node)} [{_listed(attrs | _node_style(attrs))}];")
    for monomer in (node for node, kind in graph.nodes(data="kind") if kind == "monomer"):
        inside = [monomer, *(node for node, its in graph.nodes(data="parent") if its == monomer)]
        lines.append(
            f"  subgraph {_quoted(f'cluster_{monomer}')} "
            f'{{ style="rounded,filled"; fillcolor="#dfe6ee"; {"; ".join(map(_quoted, inside))} }}'
        )
    colour_of = colour_function(graph)
    for source, target, edge in graph.edges(data=True):
        props = {"color": colour_of(edge)} | _EDGE_STYLES.get(edge.get("kind", ""), {})
        lines.append(f"  {_quoted(source)} -> {_quoted(target)} [{_listed(edge | props)}];")
    return "\n".join([*lines, "}", ""])


def _node_style(attrs: dict[str, Any]) -> dict[str, str]:
    kind = attrs.get("kind", "")
    if kind == "state" and "row" in attrs:
        return {"label": f"{attrs['row']}: {attrs['label']}"}
    if "parent" in attrs:
        words = [attrs["label"].split("\n")[0], *attrs.get("states", "").split()]
        name, *states = (re.sub(r'([\\"{}|<>])', r"\\\1", each) for each in words)
        record = _Escaped(f"{{{name}|{{{'|'.join(states)}}}}}" if states else name)
        return {"shape": "Mrecord", "style": "filled", "fillcolor": "white", "label": record}
    return {"shape": _SHAPES[kind]} if kind in _SHAPES else {}


def _quoted(value: object) -> str:
    text = str(value).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return f'"{value if isinstance(value, _Escaped) else text}"'


def _listed(attrs: dict[str, Any]) -> str:
    return ", ".join(f"{_quoted(key)}={_quoted(value)}" for key, value in attrs.items())
