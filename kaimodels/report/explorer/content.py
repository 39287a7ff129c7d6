"""What the page's script knows of a model and of each view, as plain JSON data."""

import math
from collections.abc import Iterable
from typing import Any

import networkx as nx

from kaimodels.display import style
from kaimodels.graphs.colours import flux_width, is_by_mechanism, largest_flux, mechanism_colours
from kaimodels.graphs.feedback.loops import edges_of, intact_loops
from kaimodels.inspection.component_text import definition, rate_text, rule_text
from kaimodels.loading.model import Model
from kaimodels.model import components as parts
from kaimodels.report.explorer.cycle import TimeCourse
from kaimodels.report.explorer.views import View

_ARROWS = {"has": "–", "bond": "–", "depletes": "⊣", "inhibits": "⊣", "varies": "–◇"}
_WORDS = {
    "feeds": "The first makes reactants of the second.",
    "depletes": "The first uses up reactants of the second.",
    "supplies": "The first makes or uses reactants of the second.",
    "modulates": "The first changes the rate of the second.",
    "becomes": "The first turns into the second.",
    "activates": "The first raises the second.",
    "inhibits": "The first lowers the second.",
    "varies": "The sign depends on the state.",
}
_LOOPS = {-1: "negative", 1: "positive", 0: "of either sign"}


def model_content(model: Model) -> dict[str, Any]:
    """As pairs: in JavaScript some names, such as __proto__, cannot be an object's keys."""
    rules = {name: _rule(model, rule, rule.directions) for name, rule in model.rules.items()}
    for name, direction in model.directions.items():
        rules.setdefault(name, _rule(model, direction.rule, [direction]))
    needed = dict.fromkeys(name for rule in rules.values() for name in rule["needs"])
    return {
        "rules": list(rules.items()),
        "definitions": [(name, definition(model.components[name])) for name in needed],
    }


def _rule(model: Model, rule: parts.Rule, directions: Iterable[parts.Direction]) -> dict[str, Any]:
    lines, needs = [rule_text(rule), *rule.qualifiers], []
    for each in directions:
        title = "rate" if each.name == rule.name else "rate back"
        lines.append(f"{title}: {rate_text(model, each)}")
        needs += [n for n in model.all_needed(each.rate_inputs) if each.law or n != each.rate]
    kinds = parts.Parameter | parts.Expression | parts.Observable
    return {
        "lines": lines,
        "origin": rule.origin,
        "mechanism": rule.mechanism,
        "needs": [n for n in dict.fromkeys(needs[::-1]) if isinstance(model.components[n], kinds)],
    }


def view_content(view: View, model: Model | None) -> dict[str, Any]:
    """Nodes and edges are in the graph's order, by which the picture numbers them."""
    graph = view.graph
    number = {node: index for index, node in enumerate(graph)}
    nodes = [_node(graph, node, number, model) for node in graph]
    largest = largest_flux(graph)
    edges = []
    for source, target, key, attrs in graph.edges(keys=True, data=True):
        edge = {"source": number[source], "target": number[target], **_edge(attrs)}
        if "flux" in attrs:
            fluxes = view.fluxes.get((source, target, key), [attrs["flux"]])
            edge["fluxes"] = _numbers(fluxes)
            edge["widths"] = _numbers(flux_width(max(0, each), largest or 1) for each in fluxes)
        edges.append(edge)
    used = {name: None for each in (*nodes, *edges) for name in each["mechanisms"]}
    colours = mechanism_colours(graph) if is_by_mechanism(graph) else {}
    # The picture numbers the loops that it marks.
    loops = sorted(intact_loops(graph), key=lambda each: not each["marked"])
    return {
        "name": view.name,
        "about": f"Nodes: {len(nodes):,}. Edges: {len(edges):,}. {view.remark}".strip(),
        "nodes": nodes,
        "edges": edges,
        "loops": [_loop(graph, each) for each in loops],
        "fluxLabel": graph.graph.get("flux_label", "flux"),
        "mechanisms": [(n, colours.get(n)) for n in {**colours, **used} if n in used],
        "course": view.course and model and _course(view.course, model),
    }


def _node(
    graph: nx.MultiDiGraph, node: str, number: dict[str, int], model: Model | None
) -> dict[str, Any]:
    attrs = graph.nodes[node]
    is_rule = attrs.get("kind") == "rule" and model and node in model.rules
    return {
        "id": str(node),
        "name": _name(graph, node),
        "isJunction": attrs.get("kind") == "reaction",
        "parent": number.get(attrs.get("parent")),
        # An amount stays when the mechanism that makes it is hidden.
        "mechanisms": _mechanisms(attrs) if attrs.get("kind") == "rule" else [],
        "rules": [node] if is_rule else attrs.get("rules", "").split(),
    }


def _name(graph: nx.MultiDiGraph, node: str) -> str:
    """A name that identifies the node outside the picture too."""
    attrs = graph.nodes[node]
    if attrs.get("kind") == "reaction":
        # It is known by its species, with spaces around +, → and ⇌.
        labels = (graph.nodes.get(each, {}).get("label", each) for each in node.split())
        return f"[{' '.join(labels)}]"
    label = node if "parent" in attrs else attrs.get("label", node)
    context = [attrs.get("panel"), attrs.get("row")] if attrs.get("kind") == "state" else []
    return ", ".join(filter(None, [*context, " ".join(str(label).split())]))


def _edge(attrs: dict[str, Any]) -> dict[str, Any]:
    kind = attrs.get("kind", "")
    words = [_WORDS.get(kind, "")]
    for key in ("speeds", "slows"):
        if attrs.get(key):
            words.append(f"It {key} {', '.join(attrs[key].split())}.")
    words += [f"{key}: {attrs[key]}" for key in ("change", "value") if key in attrs]
    return {
        "arrow": _ARROWS.get(kind, "→"),
        "words": " ".join(words).strip(),
        "mechanisms": _mechanisms(attrs),
        "rules": attrs.get("rules", "").split(),
    }


def _mechanisms(attrs: dict[str, Any]) -> list[str]:
    return str(attrs.get("mechanisms") or attrs.get("mechanism", "")).split()


def _loop(graph: nx.MultiDiGraph, loop: dict[str, Any]) -> dict[str, Any]:
    pairs, steps = list(graph.edges()), edges_of(loop["nodes"])
    return {
        "name": f"{_LOOPS[loop['sign']]}: {loop['text']}",
        "steps": [[i for i, pair in enumerate(pairs) if pair == step] for step in steps],
    }


def _course(course: TimeCourse, model: Model) -> dict[str, Any]:
    return {
        "frames": len(course.fences) - 1,
        "span": float(course.fences[-1] - course.fences[0]),
        "unit": model.time_unit,
        "words": course.words,
        "colour": style.model_colours([model.label])[model.label],
        "series": [{"name": n, "values": _numbers(each)} for n, each in course.series.items()],
    }


def _numbers(values: Iterable[float]) -> list[float | None]:
    return [float(f"{each:.5g}") if math.isfinite(each) else None for each in values]
