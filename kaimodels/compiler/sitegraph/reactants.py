"""How the kernel is to choose each reactant of a rule.

As in BioNetGen, matches count once if they agree on what the rule changes; and so a complex in
which it changes nothing, or which it deletes whole, counts once.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from kaimodels.compiler.rates import indicator
from kaimodels.compiler.rewriting import Address, Rewrite
from kaimodels.compiler.sitegraph.observables import count_in_complex, count_through_molecule
from kaimodels.compiler.sitegraph.pattern_graphs import BOUND, EITHER, PatternGraph, graph_of
from kaimodels.compiler.sitegraph.probes import Probes, best_root, in_molecule, offsets
from kaimodels.compiler.sitegraph.search_plans import SearchPlan, plan_search
from kaimodels.compiler.sitegraph.signatures import Signatures
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Observable
from kaimodels.model.formulas import local_calls


@dataclass
class ReactantPlan:
    graph: PatternGraph
    probes: list[int] = field(default_factory=list)
    """One for each connected part in which the rule changes something."""
    searches: list[SearchPlan] = field(default_factory=list)
    """The plans of those parts, and then of the context that must be found beside them."""
    nodes: dict[int, int] = field(default_factory=dict)
    """The node of a match that holds each of the rule's molecules."""
    steps: dict[Address, int] = field(default_factory=dict)
    active: set[int] = field(default_factory=set)
    """The rule's molecules in the parts that it changes."""
    weight: tuple[sympy.Expr, sympy.Expr] | None = None
    """Matches and local rate; None if it is chosen from its probe's list."""
    is_complex: bool = False
    breaks_bond: bool = False


def plan_reactant(
    rewrite: Rewrite,
    reactant: int,
    local: Mapping[str, sympy.Expr],
    observables: Mapping[str, Observable],
    probes: Probes,
    *,
    is_clamp: bool = False,
) -> ReactantPlan:
    pattern, first = rewrite.direction.reactants[reactant], rewrite.first_molecule(reactant)
    graph = graph_of(pattern)
    addresses = [
        (first + i, j) for i, each in enumerate(pattern.molecules) for j in range(len(each.sites))
    ]
    centre = {end for end, address in enumerate(addresses) if address in rewrite.centre}
    deleted = {node for node in range(len(graph.monomers)) if first + node in rewrite.deleted}
    tagged = [node for node, each in enumerate(pattern.molecules) if each.tag in local]
    changed = {*deleted, *tagged, *(graph.ends[end].node for end in centre)}
    if not changed and pattern.tag not in local and is_closed(graph, probes.signatures):
        # Such a complex is known by one of its molecules, if it has no second of that type.
        once = [node for node, name in enumerate(graph.monomers) if graph.monomers.count(name) == 1]
        changed = {0} if is_clamp else set(once[:1])
    active = [part for part in graph.parts if changed & set(part)]
    context = [part for part in graph.parts if part not in active]
    types = [{graph.monomers[node] for node in part} for part in graph.parts]
    may_overlap = sum(map(len, types)) > len(set(graph.monomers))
    if tagged and (
        len(tagged) + (pattern.tag in local) > 1 or len(active) > 1 or pattern.match_once
    ):
        raise UnsupportedError(
            "its rate depends on a tagged molecule and on more of the same complex; tag the whole "
            "complex alone"
        )
    if pattern.match_once and active and may_overlap:
        raise UnsupportedError("MatchOnce leaves open which of its overlapping parts reacts")

    plan = ReactantPlan(graph, active={first + node for part in active for node in part})
    cut = {rewrite.reactant_of[index] for edge in rewrite.broken for index, _ in edge}
    plan.breaks_bond = bool(deleted) or reactant in cut
    needs_context = active and (may_overlap or plan.breaks_bond or tagged)
    searched = active + context if needs_context else active
    for part in searched:
        own = graph.subgraph(part)
        ends = [i for i, each in enumerate(graph.ends) if each.node in part]
        among = [i for i, node in enumerate(part) if node in (tagged or changed)]
        plan.searches.append(
            plan_search(
                own,
                best_root(own, among),
                probes.signatures,
                [i for i, end in enumerate(ends) if end in centre],
                [i for i, node in enumerate(part) if node in deleted],
            )
        )
    for part, search, (node, step) in zip(
        searched, plan.searches, offsets(plan.searches), strict=True
    ):
        ends = [i for i, each in enumerate(graph.ends) if each.node in part]
        if len(searched) == 1:  # a lone part has no step that finds its root
            step -= 1
        plan.nodes |= {first + part[own]: node + i for i, own in enumerate(search.nodes)}
        plan.steps |= {addresses[ends[own]]: step + i for own, i in search.step_of.items()}
    plan.probes = [probes.number(each) for each in plan.searches[: len(active)]]

    if tagged:
        molecule = pattern.molecules[tagged[0]]
        rate = local[str(molecule.tag)]
        counts = {
            call: count_through_molecule(observables[call.name], molecule.name, probes)
            for call in local_calls(rate)
        }
        probes.entries[plan.probes[0]].is_watched = True
        plan.weight = in_molecule(plan.probes[0]), rate.xreplace(counts)
        return plan
    for probe in plan.probes:
        probes.entries[probe].is_listed = True
    if context or len(active) > 1 or pattern.match_once or pattern.tag in local:
        rate = local.get(str(pattern.tag), sympy.S.One)
        counts = {c: count_in_complex(observables[c.name], probes) for c in local_calls(rate)}
        ways = sympy.Mul(*map(probes.column, plan.probes))
        if pattern.match_once or context or may_overlap:
            fits = indicator(probes.in_complex(graph) > 0)
            ways = fits if pattern.match_once else ways * fits
        plan.weight, plan.is_complex = (ways, rate.xreplace(counts)), True
    return plan


def is_closed(graph: PatternGraph, signatures: Signatures) -> bool:
    """Whether a complex that matches can hold no molecule beyond the pattern's."""
    settled = Counter(each[:2] for each in graph.ends if each.bond not in (BOUND, EITHER))
    return len(graph.parts) == 1 and all(
        settled[node, site] == signatures.sites[name].count(site)
        for node, name in enumerate(graph.monomers)
        for site in signatures.sites[name]
        if signatures.partners[name, site]
    )
