"""Which cycles of a signed graph are feedback, and which only keep the books of molecules."""

import itertools
import math

import networkx as nx

Loop = tuple[str, ...]


def is_feedback(graph: nx.DiGraph, loop: Loop) -> bool:
    """Not if molecules merely go round, bind and are then held, or have one thing or another."""
    edges = [graph[a][b] for a, b in edges_of(loop)]
    roles = {each["role"] for each in edges}
    nodes = [*(graph.nodes[node] for node in loop), *(n for each in edges for n in each["via"])]
    is_one_molecule = bool(set.intersection(*(each["monomers"] for each in nodes)))
    if roles == {"conversion"}:
        return _has_catalyst(graph, loop)
    if roles <= {"conversion", "depletion"}:
        return len(nodes) > 2 and not is_one_molecule
    if _is_echo(graph, loop) or _only_shares_out(graph, loop):
        return False
    is_either_or = len(nodes) == 2 and "regulation" not in roles
    is_drain = any(each["drains"] for each in edges)
    return not (is_one_molecule and ("shielding" in roles or is_either_or or is_drain))


def _only_shares_out(graph: nx.DiGraph, loop: Loop) -> bool:
    """Whether it passes a free site only because more of the site's own molecule is shared out.

    What one bond takes of a rise is no loss to another that gains from it too. And new molecules
    bring free sites, but leave those that are shielded as they were.
    """
    for index in (i for i, node in enumerate(loop) if graph.nodes[node]["kind"] == "free"):
        supply, before, free, after = (loop[(index + i) % len(loop)] for i in (-2, -1, 0, 1))
        if (graph[before][free]["role"], graph[free][after]["role"]) == ("conversion", "shielding"):
            return True
        gains = [graph.get_edge_data(supply, each, {}).get("sign") for each in (before, after)]
        is_own = graph.nodes[supply]["monomers"] == graph.nodes[free]["monomers"]
        if is_own and graph[before][free]["drains"] and gains == [1, 1]:
            return True
    return False


def _is_echo(graph: nx.DiGraph, loop: Loop) -> bool:
    """Whether the loop enters a step at one end, and conversions carry it to the other end.

    The step moves both ends at once and in opposite ways, and the detour can only weaken that.
    A rise that runs dry is a check all the same.
    """
    sign, pairs = sign_of(graph, loop), edges_of(loop)
    if not sign or (sign < 0 and runs_dry(graph, loop)):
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
    """Whether one node enters a complex, and comes out again along with a new next one."""
    return any(
        graph.has_edge(middle, first)
        and not graph.has_edge(last, middle)
        and graph[middle][first]["steps"].keys() & graph[middle][last]["steps"].keys()
        for first, middle, last in zip(loop, loop[1:] + loop[:1], loop[2:] + loop[:2], strict=False)
        if len(loop) > 2
    )


def runs_dry(graph: nx.DiGraph, loop: Loop) -> bool:
    """Whether a node lowers the next only by speeding its conversion into the one after."""
    edges = [graph[a][b] for a, b in edges_of(loop)]
    return any(
        first["sign"] < 0 and second["role"] == "conversion"
        for first, second in itertools.pairwise([*edges, edges[0]])
        if (last := first["later"][-1:] or first["steps"]) and set(last) <= second["steps"].keys()
    )


def edges_of(loop: Loop) -> list[tuple[str, str]]:
    return list(itertools.pairwise((*loop, loop[0])))


def sign_of(graph: nx.DiGraph, loop: Loop) -> int:
    return int(math.prod(graph[a][b]["sign"] for a, b in edges_of(loop)))
