"""Colours of edges and nodes: by mechanism, sign, value or, in a diff, change."""

import itertools
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colors

from kaimodels.display import style
from kaimodels.model.components import REVERSE

CHANGE_COLOURS = {"same": "#b5b5b5", "changed": "#e69f00", "removed": "#d7301f", "added": "#1a9850"}
SIGN_COLOURS = {"activates": "#00805c", "inhibits": "#c2261d", "varies": "#7a4fa3"}
LOOP_COLOURS = {-1: ("#2b7bba", "#cfe4f5"), 1: ("#c77c00", "#ffe3a1"), 0: ("#7a4fa3", "#e6dcf0")}
"""By a loop's sign, the colours of its badge and of the band under its edges."""
PLAIN = "#555555"
VALUE_SCALE = colors.LinearSegmentedColormap.from_list(
    "values", ["#053061", "#4393c3", "#c4c4c4", "#e0714f", "#7f0018"], 255
)
"""Its middle is grey, as a white line would not show."""
MOST_DISTINCT_COLOURS = 12
"""Beyond this many mechanisms colours look alike, so edges are numbered too."""
_PALETTE_SIZE = 9

Attributes = Mapping[str, Any]


def mechanism_colours(graph: nx.MultiDiGraph) -> dict[str, str]:
    """By mechanism, in the order of declaration, so that all views of a model agree."""
    names = str(graph.graph.get("mechanisms", "")).split()
    return dict(zip(names, _distinct_colours(len(names)), strict=False))


@cache
def _distinct_colours(count: int) -> list[str]:
    """The palette, then each further colour as far from all earlier ones as possible."""
    chosen = [style.colour(index) for index in range(_PALETTE_SIZE)]
    levels = np.linspace(0, 1, max(12, int(count ** (1 / 3)) + 4))
    options = np.array(list(itertools.product(levels, repeat=3)))
    options = options[abs(style.oklab(options**2.2)[:, 0] - 0.58) < 0.2]
    while len(chosen) < count:
        taken = style.oklab(colors.to_rgba_array([*chosen, PLAIN, "#999999"])[:, :3] ** 2.2)
        distance = np.linalg.norm(style.oklab(options**2.2)[:, None] - taken, axis=2).min(axis=1)
        chosen.append(colors.to_hex(options[distance.argmax()]))
    return chosen


def coloured_by(graph: nx.MultiDiGraph, values: Mapping[str, float], label: str) -> nx.MultiDiGraph:
    """A copy that is drawn on a diverging scale, from a number for each rule.

    An edge's `value` is the sum over its rules. Where nodes are rules, they have it instead.
    """
    result = graph.copy()
    result.graph["value_label"] = label
    nodes = [attrs for _, attrs in result.nodes(data=True) if attrs.get("kind") == "rule"]
    for attrs in nodes or [attrs for *_, attrs in result.edges(data=True)]:
        rules = dict.fromkeys(name.removesuffix(REVERSE) for name in attrs.get("rules", "").split())
        if own := [values[name] for name in rules if name in values]:
            attrs["value"] = float(sum(own))
    return result


def value_limit(graph: nx.MultiDiGraph) -> float:
    """The largest absolute value, at which the colour scale ends."""
    everything = (*graph.edges(data="value", default=0), *graph.nodes(data="value", default=0))
    return max((abs(value) for *_, value in everything if np.isfinite(value)), default=0) or 1.0


def colour_function(graph: nx.MultiDiGraph) -> Callable[[Attributes], str]:
    """Gives the colour of one of the graph's edges or nodes."""
    by_mechanism, limit = mechanism_colours(graph), value_limit(graph)

    def colour_of(attrs: Attributes) -> str:
        if "change" in attrs:
            return CHANGE_COLOURS[attrs["change"]]
        if "value_label" in graph.graph:
            value = attrs.get("value", np.nan)
            if np.isnan(value):
                return "#e2e2e2"
            return colors.to_hex(VALUE_SCALE(0.5 + value / limit / 2))
        if "sign" in attrs:
            return SIGN_COLOURS.get(attrs.get("kind", ""), "#333333")
        return by_mechanism.get(attrs.get("mechanism", ""), PLAIN)

    return colour_of


def is_by_change_or_value(graph: nx.MultiDiGraph) -> bool:
    return "value_label" in graph.graph or any(change for _, change in graph.nodes(data="change"))


def is_by_mechanism(graph: nx.MultiDiGraph) -> bool:
    return not (is_by_change_or_value(graph) or "loops" in graph.graph)


def largest_flux(graph: nx.MultiDiGraph) -> float:
    return float(max((flux for *_, flux in graph.edges(data="flux", default=0)), default=0))


def flux_width(flux: float, largest: float) -> float:
    """In points."""
    return 0.4 + 4 * float(np.sqrt(max(flux, 0) / largest))
