"""Taking nodes out of a signed graph, in ways that change no sign."""

import itertools
from typing import Any

import networkx as nx

from kaimodels.graphs.feedback.loops import is_feedback, loops_of
from kaimodels.graphs.feedback.reduction import TARGET_NODES

ROLES = ("regulation", "blocking", "depletion", "conversion", "shielding")
"""Of several roles on one edge, the first counts."""
_FIRST_TO_GO = ("free", "bond", "formula")

Edges = dict[tuple[str, str], dict[str, Any]]


def prune(signed: nx.DiGraph) -> list[str]:
    """Remove nodes in place, down to about a dozen. Returns their labels."""
    _skip_relays(signed)
    labels = dict(signed.nodes(data="label"))
    signed.remove_nodes_from([node for node in signed if _is_sink(signed, node)])
    main = loops_of(signed)[:1] if len(signed) > TARGET_NODES else []
    main_loop = {node for loop in main for node in loop["nodes"]}
    # The main loop's free sites are what it sequesters.
    kept = {node for node in main_loop if signed.nodes[node]["kind"] == "free"}
    while len(signed) > TARGET_NODES:
        spare = (
            each for each in signed if each not in kept and not _is_essential_bond(signed, each)
        )
        options = {n: edges for n in spare if (edges := _bypass(signed, n)) is not None}
        growth = {
            node: sum(not signed.has_edge(*pair) for pair in edges) - signed.degree(node)
            for node, edges in options.items()
        }
        if not (helpful := [node for node in options if growth[node] <= 0]):
            break
        node = min(helpful, key=lambda n: (n in main_loop, _removal_order(signed, n), growth[n]))
        signed.remove_node(node)
        signed.add_edges_from((*pair, edge) for pair, edge in options[node].items())
    return [label for node, label in labels.items() if node not in signed]


def _is_essential_bond(signed: nx.DiGraph, node: str) -> bool:
    """Whether it is a bond that acts on something, and no other node shows one of its molecules."""
    if signed.nodes[node]["kind"] != "bond" or not signed[node]:
        return False
    others = (monomers for each, monomers in signed.nodes(data="monomers") if each != node)
    return bool(signed.nodes[node]["monomers"].difference(*others))


def _removal_order(signed: nx.DiGraph, node: str) -> int:
    """What acts on nothing goes first, and then complexes before the molecules in them."""
    kind = signed.nodes[node]["kind"]
    return -1 if not signed[node] else (*_FIRST_TO_GO, kind).index(kind)


def _skip_relays(signed: nx.DiGraph) -> None:
    """Drop each formula that only rises with one other, where that has no other effect."""
    for node, kind in list(signed.nodes(data="kind")):
        if kind == "formula" and signed.in_degree(node) == 1:
            ((source, _, sign),) = signed.in_edges(node, data="sign")
            if sign > 0 and signed.nodes[source]["kind"] == "formula" and len(signed[source]) == 1:
                signed.add_edges_from([(source, b, edge) for b, edge in signed[node].items()])
                signed.remove_node(node)


def _is_sink(signed: nx.DiGraph, node: str) -> bool:
    """Whether it is an inert molecule into which several others decay, as many files have."""
    roles = [role for *_, role in signed.in_edges(node, data="role")]
    return signed.nodes[node]["only_grows"] and not signed[node] and roles.count("conversion") > 1


def _bypass(signed: nx.DiGraph, node: str) -> Edges | None:
    """The edges that stand for all paths through a node; None if a loop or a sign would be lost."""
    if signed.has_edge(node, node):
        return None
    edges: Edges = {}
    for source, target in itertools.product(signed.pred[node], signed[node]):
        if source == target:
            if is_feedback(signed, (source, node)):
                return None
            continue
        first, second = signed[source][node], signed[node][target]
        roles = {first["role"], second["role"]}
        edge = first | {
            "sign": first["sign"] * second["sign"],
            "length": first["length"] + second["length"],
            "role": min(roles - {"conversion"} or roles, key=ROLES.index),
            "drains": first["drains"] or second["drains"],
            "acting": second["acting"],
            "via": [*first["via"], signed.nodes[node], *second["via"]],
            "later": [*first["later"], *second["steps"], *second["later"]],
        }
        if old := signed.get_edge_data(source, target):
            if old["sign"] != edge["sign"]:
                return None
            edge = old | {
                "role": min(old["role"], edge["role"], key=ROLES.index),
                "drains": old["drains"] and edge["drains"],
                "acting": [*old["acting"], *edge["acting"]],
                "later": [*old["later"], *edge["steps"], *edge["later"]],
            }
        edges[source, target] = edge
    return edges
