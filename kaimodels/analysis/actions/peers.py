"""Where a simulation in a BNGL file is not the one that BioNetGen 2.9.3, or its NFsim, makes.

These add to `other_readings`, which holds for every run.
"""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from functools import lru_cache

import networkx as nx

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.compiler.contacts import may_meet, may_repeat
from kaimodels.compiler.readings import (
    doubted,
    is_read,
    negative_bases,
    said_of,
    with_twins_in_centre,
)
from kaimodels.compiler.rewriting import Rewrite, bonds_in, symmetry_factor
from kaimodels.formats.bngl.actions import NFsimOptions
from kaimodels.model.components import Component
from kaimodels.model.formulas import local_calls
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel

_BIONETGEN_ROUNDS = 100


@lru_cache(maxsize=8)
def differences_from_bionetgen(forms: Compiled) -> tuple[str, ...]:
    found = []
    if reason := forms.time_dependence:
        found.append(
            f"In {forms.model.label}, {reason}. That is exact here. BioNetGen moves time() on only "
            "at each sample, so its results approach these as n_steps grows."
        )
    limits = forms.model.limits
    if not (limits and limits.max_iter is not None) and _needs_more_rounds(forms):
        found.append(
            f"The network of {forms.model.label} is whole here. BioNetGen cuts it short after "
            f"{_BIONETGEN_ROUNDS} rounds, unless it is given a higher max_iter."
        )
    return tuple(found)


def _needs_more_rounds(forms: Compiled) -> bool:
    expanded = forms.expanded()
    if len(expanded.keys) <= _BIONETGEN_ROUNDS:
        return False
    present = {expanded.number_of[key] for start in forms.starts for key in start.keys}
    waiting = list(expanded.network.reactions)
    for _ in range(_BIONETGEN_ROUNDS):
        made = [each.products for each in waiting if present.issuperset(each.reactants)]
        waiting = [each for each in waiting if not present.issuperset(each.reactants)]
        if not (made and waiting):
            return False
        present.update(*made)
    return True


def differences_from_nfsim(
    model: PlainModel, options: NFsimOptions, amounts: Mapping[Hashable, float], begin: float
) -> Iterator[str]:
    forms = compiled(model)
    if begin:
        yield "Under 'nf' times are reported from t_start, where NFsim reports them from 0."
    if any(amount % 1 for amount in amounts.values()):
        yield "Some amounts are not whole. They are rounded, where NFsim rounds them down."
    yield from said_of(
        doubted(model, "logic", "agents"),
        "In {}, && or || joins numbers, which are true unless they are 0. NFsim joins the bits of "
        "their whole parts. For one reading, write comparisons.",
    )
    yield from negative_bases(model, "agents")
    yield from _in_structure(forms, options)
    saturating = {n: d.rule for n, d in enumerate(forms.directions) if d.law and d.law.kind == "MM"}
    if saturating:
        reactions = Counter(forms.expanded(list(amounts)).network.rule_of.tolist())
        yield from said_of(
            (rule for number, rule in saturating.items() if reactions[number] > 1),
            "MM in {} saturates in each of several species apart, as in BioNetGen's networks. "
            "NFsim pools them, so this run can be several times faster than NFsim's. To pool "
            "them, write the rate as a function of observables, with TotalRate.",
        )


@lru_cache(maxsize=8)
def _in_structure(forms: Compiled, options: NFsimOptions) -> tuple[str, ...]:
    """Those that hold at any amounts and parameter values."""
    model = forms.model
    rules = [(each.direction.rule, each) for each in forms.rewrites]
    has_rings = any(map(_closes_ring, forms.rewrites)) or any(
        len(list(bonds_in(each.pattern))) >= len(each.pattern.molecules) for each in model.initials
    )
    sought: list[tuple[Component, Complex]] = [
        *((each.rule, pattern) for each in forms.directions for pattern in each.reactants),
        *((each, pattern) for each in model.observables.values() for pattern in each.patterns),
    ]
    found: dict[str, Iterator[Component]] = {
        "In {}, + among the products asks that they come apart. NFsim also opens rings by it.": (
            rule for rule, each in rules if has_rings and _may_open_ring(forms, each)
        ),
        "In {}, . among the products asks that they stay one complex. NFsim breaks the bond even "
        "if they come apart.": (rule for rule, each in rules if _keeps_together(each)),
        "In {}, + asks for different complexes. Under complex=>0, NFsim also takes two parts of "
        "one.": (
            rule
            for rule, each in rules
            if not options.tells_complexes
            for pair in itertools.combinations(each.direction.reactants, 2)
            if may_meet(*pair, forms.contacts)
        ),
        "In {}, a complex counts once if it is a catalyst, is deleted whole or has MatchOnce. "
        "NFsim counts each match in it, and so runs faster.": (
            rule for rule, each in rules if not rule.total_rate and _counts_once(forms, each)
        ),
        "In {}, the rate is divided by the rule's symmetries, as in BioNetGen's networks. NFsim "
        "leaves that out where the rate is a function, and so runs faster.": (
            rule
            for rule, each in rules
            if not rule.total_rate and _has_function(model, each) and symmetry_factor(each) != 1
        ),
        "In {}, TotalRate is that of the whole rule. NFsim gives it to each site of one name, and "
        "so runs faster.": (
            rule for rule, each in rules if rule.total_rate and with_twins_in_centre(forms, each)
        ),
        "In {}, a local rate follows an observable of the whole system. NFsim keeps that at its "
        "first value.": (rule for rule, each in rules if _mixes_scopes(model, each)),
        "In {}, !+ asks for a second bond on sites of one name. NFsim overlooks the loss of that "
        "bond, unless the pattern begins with their molecule.": (
            rule for rule, each in rules if any(map(_has_late_wildcard, each.direction.reactants))
        ),
        "The filter or priority of {} is honoured. NFsim ignores it.": (
            rule for rule, _ in rules if rule.filters or rule.priority
        ),
        "MatchOnce or CountUnique is honoured in {}. NFsim counts every match.": (
            each
            for each in model.observables.values()
            for pattern in each.patterns
            if each.count_unique
            or (pattern.match_once and not each.once_per_complex and _matches_twice(forms, pattern))
        ),
        "In {}, each way to choose the parts that no bond joins counts. NFsim counts one for each "
        "first molecule.": (
            each
            for each in model.observables.values()
            for pattern in each.patterns
            if not each.once_per_complex and _repeats_apart(forms, pattern)
        ),
        "Every match of {} is seen. With so low a utl, NFsim can miss some.": (
            each
            for each, pattern in sought
            if options.depth is not None and _diameter(pattern) >= options.depth
        ),
        "The {} stays fixed, where NFsim lets rules change its amount.": _changed_if_free(forms),
    }
    return tuple(each for text, parts in found.items() for each in said_of(parts, text))


def _closes_ring(rewrite: Rewrite) -> bool:
    """A graph has as many rings as bonds and connected parts, less its molecules."""
    direction = rewrite.direction
    after = len(rewrite.bonds_after) + len(direction.products) - len(rewrite.after)
    return after > len(rewrite.bonds_before) + len(direction.reactants) - len(rewrite.before)


def _may_open_ring(forms: Compiled, rewrite: Rewrite) -> bool:
    products = rewrite.direction.products
    sides = ([rewrite.product_of[index] for index, _ in edge] for edge in rewrite.broken)
    return any(a != b and may_meet(products[a], products[b], forms.contacts) for a, b in sides)


def _keeps_together(rewrite: Rewrite) -> bool:
    """Whether it breaks a bond within a product, and shows nothing else that joins the ends."""
    graph = nx.empty_graph(rewrite.after)
    graph.add_edges_from([index for index, _ in edge] for edge in rewrite.bonds_after)
    ends = ([index for index, _ in edge] for edge in rewrite.broken)
    return any(
        rewrite.product_of[a] == rewrite.product_of[b] and not nx.has_path(graph, a, b)
        for a, b in ends
    )


def _counts_once(forms: Compiled, rewrite: Rewrite) -> bool:
    """NFsim counts the places of a pattern's first molecule, and of the sites that change."""
    twins = with_twins_in_centre(forms, rewrite)
    for reactant, pattern in enumerate(rewrite.direction.reactants):
        own = {index for index, each in rewrite.reactant_of.items() if each == reactant}
        if pattern.match_once and own & twins:
            return True
        is_summed = any(is_read(forms, rewrite, i) for i in own) and not forms.agent_obstacle
        is_once = pattern.match_once or not (own & rewrite.changed or is_summed)
        if is_once and may_repeat(pattern, 0, forms.contacts):
            return True
    return False


def _matches_twice(forms: Compiled, pattern: Complex) -> bool:
    sites = ((forms.model.monomers[m.name].sites, s) for m in pattern.molecules for s in m.sites)
    has_twins = any(names.count(site.name) > 1 for names, site in sites)
    return has_twins or may_repeat(pattern, 0, forms.contacts)


def _has_function(model: PlainModel, rewrite: Rewrite) -> bool:
    rate = rewrite.direction.rate
    functions = {*model.observables, *(model.script.functions if model.script else ())}
    return bool(rewrite.direction.law or functions.intersection(model.all_needed([rate])))


def _mixes_scopes(model: PlainModel, rewrite: Rewrite) -> bool:
    rate = model.expand(rewrite.direction.rate)
    return bool(local_calls(rate)) and any(x.name in model.observables for x in rate.free_symbols)


def _has_late_wildcard(pattern: Complex) -> bool:
    pairs = (
        pair for each in pattern.molecules[1:] for pair in itertools.permutations(each.sites, 2)
    )
    return any(a.name == b.name and a.bond == "+" and b.bond_numbers for a, b in pairs)


def _repeats_apart(forms: Compiled, pattern: Complex) -> bool:
    graph = _graph(pattern)
    apart = set(graph) - nx.node_connected_component(graph, 0)
    return any(may_repeat(pattern, index, forms.contacts) for index in apart)


def _diameter(pattern: Complex) -> int:
    lengths = nx.all_pairs_shortest_path_length(_graph(pattern))
    return max(max(each.values()) for _, each in lengths)


def _graph(pattern: Complex) -> nx.Graph:
    graph = nx.empty_graph(len(pattern.molecules))
    graph.add_edges_from([index for index, _ in edge] for edge in bonds_in(pattern))
    return graph


def _changed_if_free(forms: Compiled) -> Iterator[Component]:
    """The fixed initials that rules change, but for sinks that nothing reads."""
    changed = set()
    for direction in forms.directions:
        before, after = Counter(direction.reactants), Counter(direction.products)
        changed |= {m.name for each in (before - after) + (after - before) for m in each.molecules}
    patterns = [each for direction in forms.directions for each in direction.reactants]
    patterns += [
        each for observable in forms.model.observables.values() for each in observable.patterns
    ]
    changed &= {molecule.name for each in patterns for molecule in each.molecules}
    for initial in forms.model.initials:
        if initial.fixed and any(each.name in changed for each in initial.pattern.molecules):
            yield initial
