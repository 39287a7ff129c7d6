"""Edges and nodes take the colour of their mechanism or, in a diff, of their change."""

from typing import Any

import networkx as nx

from kaimodels import style

CHANGE_COLOURS = {"same": "#b5b5b5", "changed": "#e69f00", "removed": "#d7301f", "added": "#1a9850"}


def mechanism_colours(graph: nx.MultiDiGraph) -> dict[str, str]:
    """By mechanism, in the order of declaration, so that all views of a model agree."""
    names = str(graph.graph.get("mechanisms", "")).split()
    return {name: style.colour(index) for index, name in enumerate(names)}


def colour_of(about: dict[str, Any], colours: dict[str, str]) -> str:
    if "change" in about:
        return CHANGE_COLOURS[about["change"]]
    return colours.get(
        about.get("mechanism", ""), "#bbbbbb" if about.get("kind") == "has" else "#555555"
    )
