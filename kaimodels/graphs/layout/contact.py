"""The layout of a contact map: a molecule's box holds its sites, and a site's box its states.

Molecules stand in columns by their distance from the one with the most partners, so that bonds run
in the gaps between columns.
"""

from typing import Any

import networkx as nx
import numpy as np

from kaimodels.graphs.layout.geometry import (
    NOTE_SIZE,
    GraphLayout,
    TextBox,
    bezier,
    font_size,
    text_size,
)
from simulators.arrays import Floats

_PAD, _HEAD, _STATE_HEIGHT, _GUTTER, _BETWEEN = 0.07, 0.32, 0.19, 1.0, 0.3
_STATES_IN_A_ROW, _MOST_STATES, _PAGE_WIDTH = 4, 16, 7.0


def contact_layout(graph: nx.MultiDiGraph) -> GraphLayout:
    owner = {node: parent for node, parent in graph.nodes(data="parent") if parent in graph}
    sites = {n: [s for s in owner if owner[s] == n] for n in graph if n not in owner}
    bonds = [edge for *edge, kind in graph.edges(keys=True, data="kind") if kind != "has"]
    layout, bonded = GraphLayout({}), nx.empty_graph(sites)
    bonded.add_edges_from((owner.get(a, a), owner.get(b, b)) for a, b, _ in bonds)
    for molecule, own in sites.items():
        _lay_out_molecule(graph, layout, molecule, own)

    def move(molecule: str, by: Any) -> None:
        for node in (molecule, *sites[molecule]):
            layout.positions[node] = layout.positions[node] + by

    column_of: dict[str, int] = {}
    left = top = bottom = 0.0
    for group in sorted(nx.connected_components(bonded), key=len, reverse=True):
        members = [each for each in sites if each in group]
        column_of |= _columns(bonded, members, sites)
        placed: list[str] = []
        for column in sorted({column_of[each] for each in members}, key=abs):
            here = [each for each in members if column_of[each] == column]
            width = max(layout.sizes[each][0] for each in here)
            side = np.sign(column)
            edges = (layout.positions[m][0] * side + layout.sizes[m][0] / 2 for m in placed)
            x = side * (max(edges, default=0) + _GUTTER + width / 2)
            ends = [(a, b) for edge in bonds for a, b in (edge[:2], edge[1::-1])]
            wanted = {
                each: [
                    layout.positions[b][1] - layout.positions[a][1]
                    for a, b in ends
                    if owner.get(a) == each and owner.get(b) in placed
                ]
                for each in here
            }
            heights = {each: float(np.mean(own or [0])) for each, own in wanted.items()}
            for molecule, y in _stacked(heights, layout).items():
                _widen(layout, molecule, sites[molecule], width)
                move(molecule, [x, y])
            placed += here
        corners = [layout.positions[m] + s * layout.sizes[m] / 2 for m in members for s in (-1, 1)]
        low, high = np.min(corners, axis=0), np.max(corners, axis=0)
        if left and left + high[0] - low[0] > _PAGE_WIDTH:
            left, top = 0.0, bottom - _BETWEEN
        for molecule in members:
            move(molecule, [left - low[0], top - high[1]])
        left += high[0] - low[0] + (_GUTTER if bonded.degree(members[0]) else _BETWEEN)
        bottom = min(bottom, top - high[1] + low[1])
    for a, b, key in bonds:
        parallel = [each for *pair, each in bonds if {*pair} == {a, b}]
        lane = 0.06 * (parallel.index(key) - (len(parallel) - 1) / 2)
        columns = column_of[owner.get(a, a)], column_of[owner.get(b, b)]
        layout.routes[a, b, key] = _bond(layout, (a, b), columns, lane)
    return layout


def _lay_out_molecule(
    graph: nx.MultiDiGraph, layout: GraphLayout, molecule: str, sites: list[str]
) -> None:
    """Positions are relative to the molecule's centre, and those of texts to their box's."""
    title = str(graph.nodes[molecule].get("label", molecule))
    names = {site: str(graph.nodes[site]["label"]).split("\n")[0] for site in sites}
    rows = {site: _state_rows(graph.nodes[site].get("states", "").split()) for site in sites}
    name_width = {s: text_size(names[s], font_size(graph.nodes[s]))[0] for s in sites}
    indent = max((name_width[s] for s in sites if rows[s]), default=0) + 2.5 * _PAD
    state_width = {
        s: max((text_size(t, NOTE_SIZE)[0] + 0.13 for row in rows[s] for t in row), default=0)
        for s in sites
    }
    widths = [indent + len(rows[s][0]) * (state_width[s] + 0.04) + 0.02 for s in sites if rows[s]]
    widths += [each + 0.2 for each in name_width.values()]
    width = max(1.15 * text_size(title, 10)[0], 0.4, *widths)
    heights = [max(1, len(rows[site])) * (_STATE_HEIGHT + 0.04) + 0.05 for site in sites]
    height = _HEAD + sum(heights) + _PAD * len(sites)
    layout.positions[molecule] = np.zeros(2)
    layout.sizes[molecule] = np.array([width + 0.2, height])
    layout.texts[molecule] = [TextBox(title, np.array([0, (height - _HEAD) / 2]))]
    y = height / 2 - _HEAD
    for site, site_height in zip(sites, heights, strict=True):
        layout.positions[site] = np.array([0, y - site_height / 2])
        layout.sizes[site] = np.array([width, site_height])
        y -= site_height + _PAD
        x = -width / 2 + _PAD + name_width[site] / 2
        layout.texts[site] = [TextBox(names[site], np.array([x, 0]))]
        size = np.array([state_width[site], _STATE_HEIGHT])
        for i, row in enumerate(rows[site]):
            for j, state in enumerate(row):
                corner = np.array([indent - width / 2 + size[0] / 2, 0])
                offset = (size + 0.04) * [j, (len(rows[site]) - 1) / 2 - i]
                layout.texts[site].append(TextBox(state, corner + offset, size))


def _state_rows(states: list[str]) -> list[list[str]]:
    if len(states) > _MOST_STATES:
        states = [*states[:2], "…", states[-1]]
    return [states[i : i + _STATES_IN_A_ROW] for i in range(0, len(states), _STATES_IN_A_ROW)]


def _widen(layout: GraphLayout, molecule: str, sites: list[str], width: float) -> None:
    extra = np.array([width - layout.sizes[molecule][0], 0])
    for node in (molecule, *sites):
        layout.sizes[node] = layout.sizes[node] + extra
    for site in sites:
        layout.texts[site] = [c._replace(centre=c.centre - extra / 2) for c in layout.texts[site]]


def _columns(bonded: nx.Graph, members: list[str], sites: dict[str, list[str]]) -> dict[str, int]:
    """The molecule with the most partners is in column 0, and its branches on alternate sides."""
    hub = max(members, key=lambda each: (len(bonded[each]), len(sites[each])))
    distance, columns = nx.single_source_shortest_path_length(bonded, hub), {hub: 0}
    rest = bonded.subgraph(each for each in members if each != hub)
    branches = sorted(nx.connected_components(rest), key=lambda b: (-len(b), min(b)))
    for branch in branches:
        side = 1 if sum(map(np.sign, columns.values())) <= 0 else -1
        columns |= {each: side * distance[each] for each in branch}
    return columns


def _stacked(wanted: dict[str, float], layout: GraphLayout) -> dict[str, float]:
    """Heights as near to those wanted as the boxes allow."""
    heights, floor = {}, np.inf
    for molecule in sorted(wanted, key=lambda each: -wanted[each]):
        half = layout.sizes[molecule][1] / 2
        heights[molecule] = min(wanted[molecule], floor - half)
        floor = heights[molecule] - half - _BETWEEN
    lift = np.mean([wanted[each] - y for each, y in heights.items()])
    return {molecule: float(y + lift) for molecule, y in heights.items()}


def _bond(
    layout: GraphLayout, ends: tuple[str, str], columns: tuple[int, int], lane: float
) -> Floats:
    """An S-shaped curve between columns; within one, a C on its outer side."""
    towards = np.sign(columns[1] - columns[0])
    sides = (towards, -towards) if towards else (1 if columns[0] > 0 else -1,) * 2
    start, end = (
        layout.positions[node] + [side * layout.sizes[node][0] / 2, lane]
        for node, side in zip(ends, sides, strict=True)
    )
    spread = np.array([0, 0.07 if ends[0] == ends[1] else 0])
    reach = abs(end[0] - start[0]) / 2 if towards else min(0.9, 0.5 + abs(end[1] - start[1]) / 4)
    reach += 0 if towards else 2 * lane
    first, second = np.array([start, end]) + np.outer(sides, [reach, 0])
    return bezier([start + spread, first + 3 * spread, second - 3 * spread, end - spread])
