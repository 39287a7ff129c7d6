"""BioNetGen's symmetry factor, by which a rule that treats its reactants alike counts them once."""

import math
from collections import Counter
from collections.abc import Collection, Hashable

import networkx as nx

from kaimodels.compiler.rewriting import Rewrite
from kaimodels.support.deadline import check_time


def symmetry_factor(rewrite: Rewrite) -> float:
    """One over the rule's symmetries that move its centre, and over the orders of equal catalysts.

    It makes ``A + A → A₂`` at k run at ``k·A²/2``.
    """
    kinds = Counter(molecule.name for molecule in rewrite.before.values())
    repeats_site = any(
        len({site.name for site in molecule.sites}) < len(molecule.sites)
        for molecule in rewrite.before.values()
    )
    if max(kinds.values(), default=0) < 2 and not repeats_site:
        return 1.0
    active = {index for index, _ in rewrite.centre} | rewrite.deleted
    touched = {rewrite.reactant_of[index] for index in active} | rewrite.consumed_reactants
    symmetries = _automorphisms(_rule_graph(rewrite, pinned=False))
    keeping_centre = _automorphisms(_rule_graph(rewrite, pinned=True))
    catalysts = set(rewrite.reactant_of.values()) - touched
    return keeping_centre / symmetries / _permutations_of_equals(rewrite, catalysts)


def _rule_graph(rewrite: Rewrite, *, pinned: bool) -> nx.Graph:
    """Both sides in one graph. With `pinned`, no symmetry can move an element of the centre."""
    graph = nx.Graph()
    bonded = set().union(*rewrite.bonds_before, *rewrite.bonds_after)
    for index in rewrite.before.keys() | rewrite.after.keys():
        sides = [side.get(index) for side in (rewrite.before, rewrite.after)]
        molecule = next(each for each in sides if each)
        # Unbonded context is folded into the label: its own permutations cancel in the ratio.
        context = []
        for position, site in enumerate(molecule.sites):
            label = (
                site.name,
                *(each and each.sites[position].state for each in sides),
                site.bond if isinstance(site.bond, str) else None,
            )
            address = (index, position)
            if address in bonded or address in rewrite.centre:
                pin = address if pinned and address in rewrite.centre else None
                graph.add_node(address, label=(label, pin))
                graph.add_edge(index, address, label=None)
            else:
                context.append(repr(label))
        graph.add_node(index, label=(molecule.name, sorted(context), _pin(rewrite, index, pinned)))
    for edge in rewrite.bonds_before | rewrite.bonds_after:
        graph.add_edge(*edge, label=(edge in rewrite.bonds_before, edge in rewrite.bonds_after))
    return graph


def _pin(rewrite: Rewrite, index: int, pinned: bool) -> Hashable:
    if index not in rewrite.before:
        return "created", index
    if index in rewrite.after:
        return None
    if index in rewrite.deleted:
        return "gone", index if pinned else None
    return "gone", ("with", rewrite.reactant_of[index]) if pinned else None


def _same_label(left: dict[str, object], right: dict[str, object]) -> bool:
    return left["label"] == right["label"]


def _automorphisms(graph: nx.Graph) -> int:
    matcher = nx.isomorphism.GraphMatcher(graph, graph, _same_label, _same_label)
    count = 0
    for _ in matcher.isomorphisms_iter():
        check_time()
        count += 1
    return count


def _permutations_of_equals(rewrite: Rewrite, reactants: Collection[int]) -> int:
    whole = _rule_graph(rewrite, pinned=False)
    classes: list[list[nx.Graph]] = []
    for reactant in reactants:
        owner = {node: node[0] if isinstance(node, tuple) else node for node in whole}
        graph = whole.subgraph(n for n in whole if rewrite.reactant_of.get(owner[n]) == reactant)
        for members in classes:
            if nx.is_isomorphic(members[0], graph, _same_label, _same_label):
                members.append(graph)
                break
        else:
            classes.append([graph])
    return math.prod(math.factorial(len(members)) for members in classes)
