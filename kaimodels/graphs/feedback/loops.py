"""The feedback loops of a signed graph, and which of them a picture marks."""

import itertools
from collections.abc import Iterator
from typing import Any

import networkx as nx

from kaimodels.graphs.feedback.cycles import Loop, edges_of, is_feedback, runs_dry, sign_of

ARROWS = {1: "→", -1: "⊣", 0: "◇"}
SIGN_WORDS = {1: "positive", -1: "negative", 0: "either sign"}
_LONGEST, _MOST_TRIED, _MOST_MARKED = 24, 4000, 4


def loops_of(graph: nx.DiGraph) -> list[dict[str, Any]]:
    """For each edge that regulates, the shortest loop of each sign that passes through it.

    Nodes have `label` and `monomers`; edges have `sign`, `role`, `length`, `via`, the
    steps that are `acting` other than as conversions, and whether one `drains` a free site.
    """
    best: dict[tuple[str, str, int], Loop] = {}
    for loop in sorted(_cycles(graph), key=lambda each: _detour(graph, each)):
        acting = [(a, b) for a, b in edges_of(loop) if graph[a][b]["role"] != "conversion"]
        for a, b in acting or edges_of(loop):
            best.setdefault((a, b, sign_of(graph, loop)), loop)
    # Where an edge lies on a loop of certain sign, its loops of uncertain sign say little more.
    certain = {(a, b) for a, b, sign in best if sign}
    chosen = {loop: None for (a, b, sign), loop in best.items() if sign or (a, b) not in certain}
    loops = sorted(chosen, key=lambda each: _rank(graph, each))
    marked = list(itertools.islice(_telling(graph, loops), _MOST_MARKED))
    return [
        {
            "sign": sign_of(graph, loop),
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
        if is_feedback(graph, tuple(cycle)):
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


def _detour(graph: nx.DiGraph, loop: Loop) -> tuple[Any, ...]:
    """Of loops of one length, that with the fewest short cuts is the least of a detour."""
    return (
        _length(graph, loop),
        _bars(graph, loop),
        len({frozenset((a, b)) for a in loop for b in graph[a] if b in loop}),
        loop,
    )


def _is_regulated(graph: nx.DiGraph, loop: Loop) -> bool:
    """Not if mass action merely backs up along a path."""
    roles = {graph[a][b]["role"] for a, b in edges_of(loop)}
    return "depletion" not in roles or not roles <= {"conversion", "depletion"}


def _rank(graph: nx.DiGraph, loop: Loop) -> tuple[Any, ...]:
    """Plain loops first. A negative one matters by its delay, and any other by being direct."""
    sign = sign_of(graph, loop)
    is_delay = sign < 0 and not runs_dry(graph, loop)
    kind = not sign, sign, not _is_regulated(graph, loop), not is_delay, len(loop) == 1
    return *kind, _bars(graph, loop), -len(loop) if is_delay else len(loop), _detour(graph, loop)


def _bars(graph: nx.DiGraph, loop: Loop) -> int:
    return sum(
        graph[a][b]["sign"] < 0 or graph[a][b]["role"] == "shielding" for a, b in edges_of(loop)
    )


def _telling(graph: nx.DiGraph, loops: list[Loop]) -> Iterator[Loop]:
    """The first negative and the first positive; then all of a few, or those that lie apart."""
    # Cooperative binding, in which a bond acts on itself, should not outshine a circuit.
    circuits = [e for e in loops if len(e) > 1 or graph.nodes[e[0]]["kind"] != "bond"] or loops
    circuits = [each for each in circuits if _is_regulated(graph, each)] or circuits[:1]
    # Running dry is the other face of a direct effect: news only where it checks a rise.
    circuits = [e for e in circuits if sign_of(graph, e) < 1 or not runs_dry(graph, e)] or circuits
    firsts = [next((each for each in circuits if sign_of(graph, each) == s), None) for s in (-1, 1)]
    covered: set[str] = set()
    for loop in filter(None, dict.fromkeys([*firsts, *circuits])):
        if loop in firsts or len(circuits) < _MOST_MARKED or covered.isdisjoint(loop):
            covered.update(loop)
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


def _length(graph: nx.DiGraph, loop: Loop) -> float:
    return float(sum(graph[a][b]["length"] for a, b in edges_of(loop)))


def _text(graph: nx.DiGraph, loop: Loop) -> str:
    words = [graph.nodes[loop[0]]["label"]]
    for a, b in edges_of(loop):
        words += [ARROWS[graph[a][b]["sign"]], graph.nodes[b]["label"]]
    return " ".join(words).replace("\n", " ")
