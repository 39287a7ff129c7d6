"""Free spots in a finished layout, for the signs of loops and the words beside their edges."""

import itertools
from typing import Any

import networkx as nx
import numpy as np

from kaimodels.graphs.geometry import NOTE_SIZE, Chip, Layout, evenly, shortened, text_size, unit
from simulators.arrays import Floats

_STEPS = np.linspace(-1.3, 1.3, 53)
_BADGE = np.full(2, 0.34)


def marked_loops(graph: nx.MultiDiGraph) -> list[dict[str, Any]]:
    """Those that are still whole, should nodes or edges have been taken out."""
    loops = (each for each in graph.graph.get("loops", ()) if each["marked"])
    return [
        each for each in loops if all(graph.has_edge(*pair) for pair in pairs_of(each["nodes"]))
    ]


def pairs_of(loop: list[str]) -> list[tuple[str, str]]:
    return list(itertools.pairwise([*loop, *loop[:1]]))


def annotate(graph: nx.MultiDiGraph, layout: Layout) -> None:
    if not (loops := marked_loops(graph)):
        return
    lines = {edge: evenly(each, 60) for edge, each in layout.routes.items()}
    boxes = [(layout.places[node], layout.sizes[node]) for node in layout.places]
    for index, loop in enumerate(loops):
        own = {edge: line for edge, line in lines.items() if edge[:2] in pairs_of(loop["nodes"])}
        middle = np.vstack(list(own.values())).mean(axis=0)
        earlier = {pair for each in loops[:index] for pair in pairs_of(each["nodes"])}
        if 0 < len(new := [line for e, line in own.items() if e[:2] not in earlier]) < len(own):
            beside = np.vstack(new).mean(axis=0)  # the edges that set it apart
            middle = beside + min(0.35, np.hypot(*(middle - beside))) * unit(middle - beside)
        options = _about(middle)
        room = _room(options, _BADGE, list(lines.values()), boxes)
        cost = np.hypot(*(options - middle).T) - 12 * np.minimum(room, 0.08)
        layout.badges.append(options[cost.argmin()])
        boxes.append((layout.badges[-1], _BADGE))
    looped = {pair for loop in loops for pair in pairs_of(loop["nodes"])}
    for edge, line in lines.items():
        if edge[:2] in looped and (text := graph.edges[edge].get("label")):
            size, middle = text_size(text, NOTE_SIZE), shortened(line, np.inf)[-1]
            options = _about(middle)
            room = _room(options, size, list(lines.values()), boxes)
            gap = _room(options, size, [line[15:-15]], [])
            rivals = [each for e, each in lines.items() if e[:2] in looped and e != edge]
            is_its_own = gap < _room(options, size, rivals, [])
            cost = np.where((room > 0.08) & is_its_own & (gap < 0.22), gap, np.inf)
            if np.isfinite(cost.min()):  # words that could be taken for another edge's are left out
                best = options[(cost + 0.2 * np.hypot(*(options - middle).T)).argmin()]
                layout.edge_labels[edge] = Chip(text, best, size)
                boxes.append((best, size))


def _about(middle: Floats) -> Floats:
    return middle + np.stack(np.meshgrid(_STEPS, _STEPS), axis=-1).reshape(-1, 2)


def _room(
    options: Floats, size: Floats, lines: list[Floats], boxes: list[tuple[Floats, Floats]]
) -> Floats:
    """How far a box at each of these places is from the nearest line or box."""
    points = np.vstack([np.zeros((0, 2)), *lines])
    reach = _STEPS[-1] + size / 2 + 0.3
    points = points[(abs(points - options.mean(axis=0)) < reach).all(axis=1)]
    centres = np.vstack([points, *(centre for centre, _ in boxes)])
    halves = (np.vstack([0 * points, *(extent for _, extent in boxes)]) + size) / 2
    x, y = (abs(options[:, None, axis] - centres[:, axis]) - halves[:, axis] for axis in (0, 1))
    return np.asarray(np.maximum(x, y).min(axis=1, initial=np.inf))
