"""The feedback loops of a signed graph, and which of them a picture marks."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import networkx as nx

ARROWS = {1: "→", -1: "⊣", 0: "◇"}
SIGN_WORDS = {1: "positive", -1: "negative", 0: "either sign"}
_LONGEST, _MOST_TRIED, _MOST_MARKED = 24, 4000, 4

Loop = tuple[str, ...]


def loops_of(graph: nx.DiGraph) -> list[dict[str, Any]]:
    """For each edge that regulates, the shortest loop of each sign that passes through it.

    Nodes have `label` and `monomers`; edges have `sign`, `role`, `length` and `via`.
    """
    best: dict[tuple[str, str, int], Loop] = {}
    for loop in sorted(_cycles(graph), key=lambda each: _detour(graph, each)):
        acting = [(a, b) for a, b in _edges(loop) if graph[a][b]["role"] != "conversion"]
        for a, b in acting or _edges(loop):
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


def is_feedback(graph: nx.DiGraph, loop: Loop) -> bool:
    """Not if molecules merely go round, bind and are then held, or have one thing or another."""
    edges = [graph[a][b] for a, b in _edges(loop)]
    roles = {each["role"] for each in edges}
    nodes = [*(graph.nodes[node] for node in loop), *(n for each in edges for n in each["via"])]
    is_one_molecule = bool(set.intersection(*(each["monomers"] for each in nodes)))
    if roles == {"conversion"}:
        return _has_catalyst(graph, loop)
    if roles <= {"conversion", "depletion"}:
        return len(nodes) > 2 and not is_one_molecule
    is_either_or = len(nodes) == 2 and "regulation" not in roles
    has_pool = any(each["kind"] == "free" for each in nodes)
    return not (is_one_molecule and ("shielding" in roles or is_either_or or has_pool))


def _has_catalyst(graph: nx.DiGraph, loop: Loop) -> bool:
    """Whether one node enters a complex, and comes out again along with a new next one."""
    return any(
        graph.has_edge(middle, first)
        and not graph.has_edge(last, middle)
        and graph[middle][first]["steps"].keys() & graph[middle][last]["steps"].keys()
        for first, middle, last in zip(loop, loop[1:] + loop[:1], loop[2:] + loop[:2], strict=False)
        if len(loop) > 2
    )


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
    roles = {graph[a][b]["role"] for a, b in _edges(loop)}
    return "depletion" not in roles or not roles <= {"conversion", "depletion"}


def _runs_dry(graph: nx.DiGraph, loop: Loop) -> bool:
    """Whether a node lowers the next only by speeding its conversion into the one after."""
    edges = [graph[a][b] for a, b in _edges(loop)]
    return any(
        first["sign"] < 0 and second["role"] == "conversion"
        for first, second in itertools.pairwise([*edges, edges[0]])
        if (last := first["later"][-1:] or first["steps"]) and set(last) <= second["steps"].keys()
    )


def _rank(graph: nx.DiGraph, loop: Loop) -> tuple[Any, ...]:
    """Plain loops first. A negative one matters by its delay, and any other by being direct."""
    sign = _sign(graph, loop)
    is_delay = sign < 0 and not _runs_dry(graph, loop)
    kind = not sign, sign, not _is_regulated(graph, loop), not is_delay, len(loop) == 1
    return *kind, _bars(graph, loop), -len(loop) if is_delay else len(loop), _detour(graph, loop)


def _bars(graph: nx.DiGraph, loop: Loop) -> int:
    return sum(
        graph[a][b]["sign"] < 0 or graph[a][b]["role"] == "shielding" for a, b in _edges(loop)
    )


def _telling(graph: nx.DiGraph, loops: list[Loop]) -> Iterator[Loop]:
    """The first negative and the first positive; then all of a few, or those that lie apart."""
    # Cooperative binding, in which a bond acts on itself, should not outshine a circuit.
    circuits = [e for e in loops if len(e) > 1 or graph.nodes[e[0]]["kind"] != "bond"] or loops
    circuits = [each for each in circuits if _is_regulated(graph, each)] or circuits[:1]
    # Running dry is the other face of a direct effect: news only where it checks a rise.
    circuits = [e for e in circuits if _sign(graph, e) < 1 or not _runs_dry(graph, e)] or circuits
    firsts = [next((each for each in circuits if _sign(graph, each) == s), None) for s in (-1, 1)]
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
