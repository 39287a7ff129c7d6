"""Which cycles of a signed graph are feedback loops, which a picture marks, and their tables."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx

from kaimodels.display.tables import Table, how_many
from kaimodels.model.plain import PlainModel

ARROWS = {1: "→", -1: "⊣", 0: "◇"}
SIGN_WORDS = {1: "positive", -1: "negative", 0: "either sign"}
_LONGEST, _MOST_TRIED, _MOST_MARKED = 24, 4000, 4
Loop = tuple[str, ...]


def loops_of(graph: nx.DiGraph) -> list[dict[str, Any]]:
    """For each edge that regulates, the shortest loop of each sign that passes through it.

    Nodes have `label` and `monomers`; edges have `sign`, `role`, `length`, `via`, the
    steps that are `acting` other than as conversions, and whether one `drains` a free site.
    """
    best: dict[tuple[str, str, int], Loop] = {}
    for loop in sorted(_cycles(graph), key=lambda each: _directness(graph, each)):
        acting = [(a, b) for a, b in edges_of(loop) if graph[a][b]["role"] != "conversion"]
        for a, b in acting or edges_of(loop):
            best.setdefault((a, b, _sign_of(graph, loop)), loop)
    # Where an edge lies on a loop of certain sign, its loops of uncertain sign say little more.
    certain = {(a, b) for a, b, sign in best if sign}
    chosen = {loop: None for (a, b, sign), loop in best.items() if sign or (a, b) not in certain}
    loops = sorted(chosen, key=lambda each: _rank(graph, each))
    marked = list(itertools.islice(_loops_to_mark(graph, loops), _MOST_MARKED))
    return [
        {
            "sign": _sign_of(graph, loop),
            "nodes": list(loop),
            "text": _text(graph, loop),
            "marked": loop in marked,
        }
        for loop in dict.fromkeys([*marked, *loops])
    ]


def intact_loops(graph: nx.MultiDiGraph) -> list[dict[str, Any]]:
    """Its loops, without those that have lost a node or an edge, as in a subgraph."""
    loops = graph.graph.get("loops", ())
    return [each for each in loops if all(graph.has_edge(*e) for e in edges_of(each["nodes"]))]


def marked_loops(graph: nx.MultiDiGraph) -> list[dict[str, Any]]:
    return [each for each in intact_loops(graph) if each["marked"]]


def _cycles(graph: nx.DiGraph) -> Iterator[Loop]:
    """All feedback cycles; or, in a graph with too many, the shortest through each edge."""
    cycles = list(itertools.islice(nx.simple_cycles(graph, _LONGEST), _MOST_TRIED + 1))
    if len(cycles) > _MOST_TRIED or len(graph) > _LONGEST:
        cycles += _shortest_cycles(graph)
    for cycle in cycles:
        if is_feedback(graph, tuple(cycle)):
            yield _rotated(graph, tuple(cycle))


def _shortest_cycles(graph: nx.DiGraph) -> Iterator[list[str]]:
    """Shortest paths in a graph of (node, sign) pairs. Those that repeat a node are dropped."""
    signed = nx.DiGraph()
    for (a, b, edge), sign in itertools.product(graph.edges(data=True), ARROWS):
        signed.add_edge((a, sign), (b, sign * edge["sign"]), weight=edge["length"])
    for start in (each for each in graph if (each, 1) in signed):
        for (end, _), path in nx.single_source_dijkstra_path(signed, (start, 1)).items():
            nodes = [node for node, _ in path]
            if graph.has_edge(end, start) and len(set(nodes)) == len(nodes):
                yield nodes


def _directness(graph: nx.DiGraph, loop: Loop) -> tuple[Any, ...]:
    """A sort key: short loops first, then those with few inhibitions, then with few chords."""
    length = sum(each["length"] for each in _edges(graph, loop))
    links = {frozenset((a, b)) for a in loop for b in graph[a] if b in loop}
    return length, _inhibitions(graph, loop), len(links), loop


def _is_regulated(graph: nx.DiGraph, loop: Loop) -> bool:
    """False if the loop consists only of conversions and the depletion of reactants."""
    roles = {each["role"] for each in _edges(graph, loop)}
    return "depletion" not in roles or not roles <= {"conversion", "depletion"}


def _rank(graph: nx.DiGraph, loop: Loop) -> tuple[Any, ...]:
    """A sort key: known signs first. Long negative loops, which delay, and short others lead."""
    sign = _sign_of(graph, loop)
    is_delay = sign < 0 and not _is_substrate_depletion(graph, loop)
    kind = not sign, sign, not _is_regulated(graph, loop), not is_delay, len(loop) == 1
    size = -len(loop) if is_delay else len(loop)
    return *kind, _inhibitions(graph, loop), size, _directness(graph, loop)


def _inhibitions(graph: nx.DiGraph, loop: Loop) -> int:
    return sum(each["sign"] < 0 or each["role"] == "shielding" for each in _edges(graph, loop))


def _loops_to_mark(graph: nx.DiGraph, loops: list[Loop]) -> Iterator[Loop]:
    """The first negative and positive loops; then all others if few, or else the disjoint ones."""
    # Cooperative binding, in which a bond acts on itself, is marked only if there is nothing else.
    circuits = [e for e in loops if len(e) > 1 or graph.nodes[e[0]]["kind"] != "bond"] or loops
    circuits = [each for each in circuits if _is_regulated(graph, each)] or circuits[:1]
    # Substrate depletion mirrors a direct effect, so it is of interest only in a negative loop.
    circuits = [
        e for e in circuits if _sign_of(graph, e) < 1 or not _is_substrate_depletion(graph, e)
    ] or circuits
    firsts = [next((e for e in circuits if _sign_of(graph, e) == sign), None) for sign in (-1, 1)]
    covered: set[str] = set()
    for loop in filter(None, dict.fromkeys([*firsts, *circuits])):
        if loop in firsts or len(circuits) < _MOST_MARKED or covered.isdisjoint(loop):
            covered.update(loop)
            yield loop


def _rotated(graph: nx.DiGraph, loop: Loop) -> Loop:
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


def _edges(graph: nx.DiGraph, loop: Loop) -> list[dict[str, Any]]:
    return [graph[a][b] for a, b in edges_of(loop)]


def _text(graph: nx.DiGraph, loop: Loop) -> str:
    words = [graph.nodes[loop[0]]["label"]]
    for a, b in edges_of(loop):
        words += [ARROWS[graph[a][b]["sign"]], graph.nodes[b]["label"]]
    return " ".join(words).replace("\n", " ")


def is_feedback(graph: nx.DiGraph, loop: Loop) -> bool:
    """False for cycles that only reflect mass conservation.

    Those are cycles of conversions, binding that protects a molecule, and two exclusive states.
    """
    edges = _edges(graph, loop)
    roles = {each["role"] for each in edges}
    nodes = [*(graph.nodes[node] for node in loop), *(n for each in edges for n in each["via"])]
    is_one_molecule = bool(set.intersection(*(each["monomers"] for each in nodes)))
    if roles == {"conversion"}:
        return _has_catalyst(graph, loop)
    if roles <= {"conversion", "depletion"}:
        return len(nodes) > 2 and not is_one_molecule
    if _retraces_step(graph, loop) or _only_partitions(graph, loop):
        return False
    is_either_or = len(nodes) == 2 and "regulation" not in roles
    is_drain = any(each["drains"] for each in edges)
    return not (is_one_molecule and ("shielding" in roles or is_either_or or is_drain))


def _only_partitions(graph: nx.DiGraph, loop: Loop) -> bool:
    """Whether it passes a free site only because more of that molecule is divided among bonds.

    What one bond takes of an increase is no loss to another that also gains from it. And new
    molecules add free sites, but leave the shielded ones as they were.
    """
    for index in (i for i, node in enumerate(loop) if graph.nodes[node]["kind"] == "free"):
        source, before, free, after = (loop[(index + i) % len(loop)] for i in (-2, -1, 0, 1))
        if (graph[before][free]["role"], graph[free][after]["role"]) == ("conversion", "shielding"):
            return True
        gains = [graph.get_edge_data(source, each, {}).get("sign") for each in (before, after)]
        is_own = graph.nodes[source]["monomers"] == graph.nodes[free]["monomers"]
        if is_own and graph[before][free]["drains"] and gains == [1, 1]:
            return True
    return False


def _retraces_step(graph: nx.DiGraph, loop: Loop) -> bool:
    """Whether the loop acts on one end of a step, and follows conversions to the other end.

    The step changes both ends at once, in opposite ways, and the detour can only weaken that.
    Negative feedback by substrate depletion still counts.
    """
    sign, pairs = _sign_of(graph, loop), edges_of(loop)
    if not sign or (sign < 0 and _is_substrate_depletion(graph, loop)):
        return False
    for index, (source, target) in enumerate(pairs):
        reached = []
        for a, b in (*pairs[index + 1 :], *pairs[:index]):
            is_gain = any(step.changes.get(b, 0) > 1 for step in graph[a][b]["steps"])
            if graph[a][b]["role"] != "conversion" or is_gain:
                break
            reached.append(b)
        moves = [step.changes for step in graph[source][target]["acting"]]
        if moves and all(target in e and -e[target] in map(e.get, reached) for e in moves):
            return True
    return False


def _has_catalyst(graph: nx.DiGraph, loop: Loop) -> bool:
    """Whether one node enters a complex, and is released together with the next node."""
    return any(
        graph.has_edge(middle, first)
        and not graph.has_edge(last, middle)
        and graph[middle][first]["steps"].keys() & graph[middle][last]["steps"].keys()
        for first, middle, last in zip(loop, loop[1:] + loop[:1], loop[2:] + loop[:2], strict=False)
        if len(loop) > 2
    )


def _is_substrate_depletion(graph: nx.DiGraph, loop: Loop) -> bool:
    """Whether a node lowers the next only by speeding its conversion into the one after."""
    edges = _edges(graph, loop)
    return any(
        first["sign"] < 0 and second["role"] == "conversion"
        for first, second in itertools.pairwise([*edges, edges[0]])
        if (last := first["later"][-1:] or first["steps"]) and set(last) <= second["steps"].keys()
    )


def edges_of(loop: Sequence[str]) -> list[tuple[str, str]]:
    return list(itertools.pairwise((*loop, *loop[:1])))


def _sign_of(graph: nx.DiGraph, loop: Loop) -> int:
    return int(math.prod(each["sign"] for each in _edges(graph, loop)))


def feedback_tables(graph: nx.MultiDiGraph) -> list[Table]:
    label = dict(graph.nodes(data="label"))
    edges = [
        (label[a], ARROWS[edge["sign"]], label[b], edge["speeds"], edge["slows"], edge["via"])
        for a, b, edge in graph.edges(data=True)
    ]
    loops = [(SIGN_WORDS[each["sign"]], each["text"]) for each in graph.graph["loops"]]
    count = how_many(len(loops), "loop") if loops else "no loops"
    key = "→ raises, ⊣ lowers, ◇ does either, depending on the state."
    return [
        Table(f"{graph.graph['title']}, view 'feedback': {count}", ("feedback", "loop"), loops),
        Table(
            f"{how_many(len(graph), 'node')}, {how_many(len(edges), 'edge')}",
            ("from", "", "to", "speeds", "slows", "by way of"),
            edges,
            " ".join(filter(None, [key, graph.graph["notes"], "Add -o FILE.svg to draw it."])),
        ),
    ]


def disconnected_hint(model: PlainModel, graph: nx.MultiDiGraph) -> str:
    """Points to the view 'feedback', if this graph falls apart and the model has that view."""
    pieces = nx.number_weakly_connected_components(graph)
    if pieces < 2 or "loops" in graph.graph or any(each.energy for each in model.rules.values()):
        return ""
    return f"This view falls into {pieces} pieces. To see what acts on what, use --view feedback."
