"""The feedback loops of a signed graph, and which of them a picture marks."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import networkx as nx

ARROWS = {1: "→", -1: "⊣", 0: "◇"}
_LONGEST, _MOST_TRIED, _MOST_MARKED = 24, 4000, 4

Loop = tuple[str, ...]


def loops_of(graph: nx.DiGraph) -> list[dict[str, Any]]:
    """For each edge that regulates, the shortest loop of each sign that passes through it.

    Nodes have `label` and `monomers`; edges have `sign`, `role` and `length`.
    """
    best: dict[tuple[str, str, int], Loop] = {}
    for loop in sorted(
        _cycles(graph), key=lambda each: (_length(graph, each), _bars(graph, each), each)
    ):
        for a, b in _edges(loop):
            if graph[a][b]["role"] != "conversion":
                best.setdefault((a, b, _sign(graph, loop)), loop)
    # Where an edge lies on a loop of certain sign, its loops of uncertain sign say little more.
    certain = {(a, b) for a, b, sign in best if sign}
    chosen = {loop: None for (a, b, sign), loop in best.items() if sign or (a, b) not in certain}
    loops = sorted(chosen, key=lambda each: _rank(graph, each))
    marked = list(itertools.islice(_telling(graph, loops), _MOST_MARKED))
    return [
        {
            "sign": _sign(graph, loop),
            "nodes": list(loop),
            "text": _text(graph, loop),
            "marked": loop in marked,
        }
        for loop in dict.fromkeys([*marked, *loops])
    ]


def _cycles(graph: nx.DiGraph) -> Iterator[Loop]:
    """In a dense graph, where all cycles are too many, the shortest through each edge."""
    cycles = list(itertools.islice(nx.simple_cycles(graph, _LONGEST), _MOST_TRIED + 1))
    if len(cycles) > _MOST_TRIED or len(graph) > _LONGEST:
        cycles += _shortest_cycles(graph)
    for cycle in cycles:
        if _is_feedback(graph, tuple(cycle)):
            yield _from_its_start(graph, tuple(cycle))


def _shortest_cycles(graph: nx.DiGraph) -> Iterator[list[str]]:
    """Walks that keep track of their sign; those that meet a node twice are dropped."""
    signed = nx.DiGraph()
    for (a, b, edge), sign in itertools.product(graph.edges(data=True), ARROWS):
        signed.add_edge((a, sign), (b, sign * edge["sign"]), weight=edge["length"])
    for start in (each for each in graph if (each, 1) in signed):
        for (end, _), path in nx.single_source_dijkstra_path(signed, (start, 1)).items():
            nodes = [node for node, _ in path]
            if graph.has_edge(end, start) and len(set(nodes)) == len(nodes):
                yield nodes


def _is_feedback(graph: nx.DiGraph, loop: Loop) -> bool:
    """Not if molecules merely go round, or bind and are then held."""
    roles = {graph[a][b]["role"] for a, b in _edges(loop)}
    is_one_molecule = bool(set.intersection(*(graph.nodes[node]["monomers"] for node in loop)))
    if roles <= {"conversion", "depletion"}:
        return not (roles == {"conversion"} or len(loop) <= 2 or is_one_molecule)
    return not (is_one_molecule and "shielding" in roles)


def _rank(graph: nx.DiGraph, loop: Loop) -> tuple[float, ...]:
    """Plain loops first. A negative one matters by its delay, and any other by being direct."""
    sign = _sign(graph, loop)
    size = -len(loop) if sign < 0 else len(loop)
    return not sign, sign, len(loop) == 1, _bars(graph, loop), size, _length(graph, loop)


def _bars(graph: nx.DiGraph, loop: Loop) -> int:
    return sum(
        graph[a][b]["sign"] < 0 or graph[a][b]["role"] == "shielding" for a, b in _edges(loop)
    )


def _telling(graph: nx.DiGraph, loops: list[Loop]) -> Iterator[Loop]:
    """The first of each sign, and then those that have no node of a loop of their sign."""
    covered: dict[int, set[str]] = {sign: set() for sign in ARROWS}
    firsts = [next((each for each in loops if _sign(graph, each) == s), None) for s in (-1, 1)]
    for loop in filter(None, [*firsts, *loops]):
        sign = _sign(graph, loop)
        is_one_of_few = len(loops) <= _MOST_MARKED and loop not in firsts
        is_new = covered[sign].isdisjoint(loop) and (sign or covered[-1].isdisjoint(loop))
        if is_new or is_one_of_few:
            covered[sign].update(loop)
            yield loop


def _from_its_start(graph: nx.DiGraph, loop: Loop) -> Loop:
    """A loop is read from just after its last inhibition, or else from its first node."""
    order = list(graph)
    start = min(
        range(len(loop)),
        key=lambda i: (
            graph.nodes[loop[i]]["kind"] not in ("free", "formula"),
            graph[loop[i - 1]][loop[i]]["sign"] != -1,
            order.index(loop[i]),
        ),
    )
    return loop[start:] + loop[:start]


def _edges(loop: Loop) -> list[tuple[str, str]]:
    return list(itertools.pairwise((*loop, loop[0])))


def _sign(graph: nx.DiGraph, loop: Loop) -> int:
    return int(math.prod(graph[a][b]["sign"] for a, b in _edges(loop)))


def _length(graph: nx.DiGraph, loop: Loop) -> float:
    return float(sum(graph[a][b]["length"] for a, b in _edges(loop)))


def _text(graph: nx.DiGraph, loop: Loop) -> str:
    words = [graph.nodes[loop[0]]["label"]]
    for a, b in _edges(loop):
        words += [ARROWS[graph[a][b]["sign"]], graph.nodes[b]["label"]]
    return " ".join(words).replace("\n", " ")
