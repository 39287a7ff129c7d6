"""Edges and nodes take the colour of their mechanism, sign, value or, in a diff, change."""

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
"""By sign, those of a loop's badge and band."""
PLAIN = "#555555"
VALUE_SCALE = colors.LinearSegmentedColormap.from_list(
    "values", ["#053061", "#4393c3", "#c4c4c4", "#e0714f", "#7f0018"], 255
)
"""Its middle is grey, as a white line would not show."""
MOST_TOLD_BY_COLOUR = 12
"""Further mechanisms get colours of their own, but as these come close, numbers too."""
_IN_THE_PALETTE = 9

About = Mapping[str, Any]


def mechanism_colours(graph: nx.MultiDiGraph) -> dict[str, str]:
    """By mechanism, in the order of declaration, so that all views of a model agree."""
    names = str(graph.graph.get("mechanisms", "")).split()
    return dict(zip(names, _distinct_colours(len(names)), strict=False))


@cache
def _distinct_colours(count: int) -> list[str]:
    """After the palette, each is as far from all before it as a line on white paper can be."""
    chosen = [style.colour(index) for index in range(_IN_THE_PALETTE)]
    levels = np.linspace(0, 1, max(12, int(count ** (1 / 3)) + 4))
    options = np.array(list(itertools.product(levels, repeat=3)))
    options = options[abs(_as_seen(options)[:, 0] - 0.58) < 0.2]
    while len(chosen) < count:
        taken = _as_seen(colors.to_rgba_array([*chosen, PLAIN, "#999999"])[:, :3])
        distance = np.linalg.norm(_as_seen(options)[:, None] - taken, axis=2).min(axis=1)
        chosen.append(colors.to_hex(options[distance.argmax()]))
    return chosen


def _as_seen(rgb: Any) -> Any:
    """Ottosson's Oklab, in which equal distances look about equal."""
    to_cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.63]]
    to_lab = [[0.2105, 0.7936, -0.0041], [1.978, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    return np.cbrt(rgb**2.2 @ np.transpose(to_cones)) @ np.transpose(to_lab)


def coloured_by(graph: nx.MultiDiGraph, values: Mapping[str, float], label: str) -> nx.MultiDiGraph:
    """A copy that is drawn on a diverging scale, from a number for each rule.

    An edge's `value` is the sum over its rules. Where nodes are rules, they have it instead.
    """
    result = graph.copy()
    result.graph["value_label"] = label
    nodes = [about for _, about in result.nodes(data=True) if about.get("kind") == "rule"]
    for about in nodes or [about for *_, about in result.edges(data=True)]:
        rules = dict.fromkeys(name.removesuffix(REVERSE) for name in about.get("rules", "").split())
        if own := [values[name] for name in rules if name in values]:
            about["value"] = float(sum(own))
    return result


def value_limit(graph: nx.MultiDiGraph) -> float:
    """Where the scale of values ends, on either side of 0."""
    everything = (*graph.edges(data="value", default=0), *graph.nodes(data="value", default=0))
    return max((abs(value) for *_, value in everything if np.isfinite(value)), default=0) or 1.0


def colouring(graph: nx.MultiDiGraph) -> Callable[[About], str]:
    """Gives the colour of one of the graph's edges or nodes."""
    by_mechanism, limit = mechanism_colours(graph), value_limit(graph)

    def colour_of(about: About) -> str:
        if "change" in about:
            return CHANGE_COLOURS[about["change"]]
        if "value_label" in graph.graph:
            value = about.get("value", np.nan)
            return (
                colors.to_hex(VALUE_SCALE(0.5 + value / limit / 2)) if value == value else "#e2e2e2"
            )
        if "sign" in about:
            return SIGN_COLOURS.get(about.get("kind", ""), "#333333")
        return by_mechanism.get(about.get("mechanism", ""), PLAIN)

    return colour_of


def flux_width(flux: float, largest: float) -> float:
    """In points."""
    return 0.4 + 4 * float(np.sqrt(max(flux, 0) / largest))
