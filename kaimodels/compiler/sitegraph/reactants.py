"""How the kernel is to choose each reactant of a rule.

As in BioNetGen, matches count once if they agree on what the rule changes; and so a complex in
which it changes nothing, or which it deletes whole, counts once.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from kaimodels.compiler.rewriting import Address, Rewrite
from kaimodels.compiler.sitegraph import observables as readings
from kaimodels.compiler.sitegraph.pattern_graphs import BOUND, EITHER, Shape, shape_of
from kaimodels.compiler.sitegraph.probes import Probes, best_root, in_molecule, offsets
from kaimodels.compiler.sitegraph.search_plans import Search, plan_search
from kaimodels.compiler.sitegraph.signatures import Ports
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Observable
from kaimodels.model.formulas import local_calls


@dataclass
class Choice:
    shape: Shape
    probes: list[int] = field(default_factory=list)
    """Of the parts in which the rule changes something."""
    searches: list[Search] = field(default_factory=list)
    """Of the same, and then of the context that has to be found beside them."""
    nodes: dict[int, int] = field(default_factory=dict)
    """Where a match leaves each of the rule's molecules."""
    steps: dict[Address, int] = field(default_factory=dict)
    active: set[int] = field(default_factory=set)
    """The rule's molecules in those parts."""
    weight: tuple[sympy.Expr, sympy.Expr] | None = None
    """Matches and local rate; None if it is chosen from its probe's list."""
    is_complex: bool = False
    is_cut: bool = False
    """Whether the rule breaks a bond in it."""


def choice_of(
    rewrite: Rewrite,
    reactant: int,
    local: Mapping[str, sympy.Expr],
    observables: Mapping[str, Observable],
    probes: Probes,
    *,
    is_clamp: bool = False,
) -> Choice:
    pattern, first = rewrite.direction.reactants[reactant], rewrite.first_molecule(reactant)
    shape = shape_of(pattern)
    addresses = [
        (first + i, j) for i, each in enumerate(pattern.molecules) for j in range(len(each.sites))
    ]
    centre = {end for end, address in enumerate(addresses) if address in rewrite.centre}
    deleted = {node for node in range(len(shape.monomers)) if first + node in rewrite.deleted}
    tagged = [node for node, each in enumerate(pattern.molecules) if each.tag in local]
    changed = {*deleted, *tagged, *(shape.ends[end].node for end in centre)}
    if not changed and pattern.tag not in local and is_closed(shape, probes.ports):
        # Such a complex is known by one of its molecules, if it has no second of that type.
        once = [node for node, name in enumerate(shape.monomers) if shape.monomers.count(name) == 1]
        changed = {0} if is_clamp else set(once[:1])
    active = [part for part in shape.parts if changed & set(part)]
    context = [part for part in shape.parts if part not in active]
    types = [{shape.monomers[node] for node in part} for part in shape.parts]
    may_overlap = sum(map(len, types)) > len(set(shape.monomers))
    if tagged and (
        len(tagged) + (pattern.tag in local) > 1 or len(active) > 1 or pattern.match_once
    ):
        raise UnsupportedError(
            "its rate depends on a tagged molecule and on more of the same complex; tag the whole "
            "complex alone"
        )
    if pattern.match_once and active and may_overlap:
        raise UnsupportedError("MatchOnce leaves open which of its overlapping parts reacts")

    choice = Choice(shape, active={first + node for part in active for node in part})
    cut = {rewrite.reactant_of[index] for edge in rewrite.broken for index, _ in edge}
    choice.is_cut = bool(deleted) or reactant in cut
    searched = active + context * bool(active and (may_overlap or choice.is_cut or tagged))
    for part in searched:
        own, ends = shape.only(part), [i for i, each in enumerate(shape.ends) if each.node in part]
        among = [i for i, node in enumerate(part) if node in (tagged or changed)]
        choice.searches.append(
            plan_search(
                own,
                best_root(own, among),
                probes.ports,
                [i for i, end in enumerate(ends) if end in centre],
                [i for i, node in enumerate(part) if node in deleted],
            )
        )
    for part, search, (node, step) in zip(
        searched, choice.searches, offsets(choice.searches), strict=True
    ):
        ends = [i for i, each in enumerate(shape.ends) if each.node in part]
        step -= len(searched) == 1
        choice.nodes |= {first + part[own]: node + i for i, own in enumerate(search.nodes)}
        choice.steps |= {addresses[ends[own]]: step + i for own, i in search.step_of.items()}
    choice.probes = [probes.number(each) for each in choice.searches[: len(active)]]

    if tagged:
        molecule = pattern.molecules[tagged[0]]
        rate = local[str(molecule.tag)]
        counts = {
            call: readings.through_molecule(observables[call.name], molecule.name, probes)
            for call in local_calls(rate)
        }
        probes.entries[choice.probes[0]].is_followed = True
        choice.weight = in_molecule(choice.probes[0]), rate.xreplace(counts)
        return choice
    for probe in choice.probes:
        probes.entries[probe].is_listed = True
    if context or len(active) > 1 or pattern.match_once or pattern.tag in local:
        rate = local.get(str(pattern.tag), sympy.S.One)
        counts = {c: readings.in_complex(observables[c.name], probes) for c in local_calls(rate)}
        ways = sympy.Mul(*map(probes.column, choice.probes))
        if pattern.match_once or context or may_overlap:
            fits = readings.whether(probes.in_complex(shape) > 0)
            ways = fits if pattern.match_once else ways * fits
        choice.weight, choice.is_complex = (ways, rate.xreplace(counts)), True
    return choice


def is_closed(shape: Shape, ports: Ports) -> bool:
    """Whether a complex that matches can hold no molecule beyond the pattern's."""
    settled = Counter(each[:2] for each in shape.ends if each.bond not in (BOUND, EITHER))
    return len(shape.parts) == 1 and all(
        settled[node, site] == ports.sites[name].count(site)
        for node, name in enumerate(shape.monomers)
        for site in ports.sites[name]
        if ports.partners[name, site]
    )
