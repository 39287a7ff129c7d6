"""`feedback_graph`: the signed interaction graph of a model, with its loops."""

import itertools
import math
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import networkx as nx

from kaimodels.errors import UnsupportedError
from kaimodels.graphs.feedback.amounts import COMPARTMENT, Variable, free_name
from kaimodels.graphs.feedback.jacobian import Influence, SampledKinetics, influences
from kaimodels.graphs.feedback.loops import is_feedback, loops_of
from kaimodels.graphs.feedback.preprocessing import COPY, Rates, split_subtypes
from kaimodels.graphs.feedback.reduction import TARGET_NODES, Node, Scheme
from kaimodels.graphs.feedback.steps import ReactionStep
from kaimodels.model.plain import PlainModel

_KINDS = {1: "activates", -1: "inhibits", 0: "varies"}
_MOST_RUNGS_UNFOLDED, _MOST_NAMED = 3, 12

Influences = dict[tuple[Node, Node], Influence]
_MOST_RULES_NAMED, _MOST_LETTERS = 4, 30
ROLES = ("regulation", "blocking", "depletion", "conversion", "shielding")
"""Of several roles on one edge, the first counts."""
_FIRST_TO_GO = ("free", "bond", "formula")

Edges = dict[tuple[str, str], dict[str, Any]]


def feedback_graph(model: PlainModel) -> nx.MultiDiGraph:
    for rule in model.rules.values():
        if rule.energy:
            raise UnsupportedError(
                f"The rates of {rule.place} come from energy patterns, whose signs the view "
                "'feedback' cannot read. Use the view 'influence', or write the rates as formulas."
            )
    scheme, nodes, found = _signed(split_subtypes(model))
    signed = nx.DiGraph()
    for node in nodes:
        monomers = set().union(*map(scheme.amounts.monomers_in, node.amounts))
        signed.add_node(node.name, label=label_of(node, scheme), kind=node.kind, monomers=monomers)
        is_lost = any(node.change_by(step) < 0 for step in scheme.steps)
        signed.nodes[node.name]["only_grows"] = node.kind == "total" and not is_lost
    for (source, target), influence in found.items():
        # An input with a tenth of the effect of the strongest counts as one edge longer.
        rivals = (each.slope for (_, other), each in found.items() if other is target)
        length = 1 + (math.log10(max(rivals) / influence.slope) if influence.slope else 0)
        edge = {"sign": influence.sign, "steps": influence.steps, "length": round(length, 3)}
        roles = {step: _role(scheme, source, target, influence, step) for step in influence.steps}
        edge["acting"] = [step for step, role in roles.items() if role != "conversion"]
        edge["drains"] = target.kind == "free" and influence.sign < 0
        default = "regulation"
        if target.kind == "free":
            default = "depletion" if edge["drains"] else "conversion"
        role = min(roles.values(), key=ROLES.index, default=default)
        signed.add_edge(source.name, target.name, role=role, via=[], later=[], **edge)
    left_out = _prune(signed)
    graph = nx.MultiDiGraph(loops=loops_of(signed), notes=" ".join(_notes(scheme, left_out)))
    for node in (each for each in nodes if each.name in signed):
        attrs = _rule_attributes(step for step in scheme.steps if node.change_by(step) > 0)
        if node.kind == "level":
            attrs["note"] = "mean level"
        elif node.kind == "bond" and attrs["mechanism"]:  # a site's name says little of its purpose
            attrs["note"] = attrs["mechanism"].replace("_", " ")
        graph.add_node(node.name, label=signed.nodes[node.name]["label"], kind=node.kind, **attrs)
    for source, target, edge in signed.edges(data=True):
        attrs = _described(edge)
        if attrs.get("label") == graph.nodes[target].get("note", ""):
            del attrs["label"]
        graph.add_edge(source, target, edge["sign"], **attrs)
    return graph


def _described(edge: dict[str, Any]) -> dict[str, Any]:
    steps, is_conversion = edge["steps"], edge["role"] == "conversion"
    attrs: dict[str, Any] = _rule_attributes([*steps, *edge["later"]]) | {
        word: _rule_attributes(step for step in steps if sign in steps[step])["rules"]
        for word, sign in (("speeds", 1), ("slows", -1))
    }
    attrs["via"] = ", ".join(each["label"] for each in edge["via"])
    if not is_conversion and (label := edge_label(attrs)):
        attrs["label"] = label
    kind = "becomes" if is_conversion and not edge["via"] else _KINDS[edge["sign"]]
    return attrs | {"kind": kind, "sign": edge["sign"]}


def _signed(model: PlainModel) -> tuple[Scheme, list[Node], Influences]:
    """If a sign is ambiguous, retry with a short ladder's states or a free site as nodes."""
    rates, unfolded = Rates(model), set[str]()
    while True:
        scheme = Scheme(model, rates, unfolded)
        nodes = scheme.nodes + [Node(name, "formula", {}, ({name: 1},)) for name in rates.shared]
        found = influences(SampledKinetics(scheme, rates), nodes)
        ambiguous = set(_masked_repression(scheme, found))
        if len(nodes) < TARGET_NODES:
            ends = (node for pair, each in found.items() if not each.sign for node in pair)
            ambiguous |= {node.name for node in ends if 1 < len(node.moves) <= _MOST_RUNGS_UNFOLDED}
        if not ambiguous or unfolded:
            return scheme, nodes, found
        unfolded = ambiguous


def _masked_repression(scheme: Scheme, found: Influences) -> Iterator[str]:
    """Free sites whose bond stops a molecule's synthesis, but shields it enough to hide that."""
    lowered = {(a.name, b.name) for (a, b), each in found.items() if each.sign < 0}
    free = [(s, f) for s in scheme.steps for f in s.factors if f.free and not scheme.is_pool(f)]
    for (loss, own), (gain, other) in itertools.product(free, repeat=2):
        if own.free and own.free != other.free and own.amounts == other.amounts:
            parts = scheme.amounts.parts_of_total(own.monomer)
            is_lowered = not lowered.isdisjoint(itertools.product(own.amounts, parts))
            if _made(parts, loss) < 0 < _made(parts, gain) and not is_lowered:
                yield free_name(own.free)


def _made(parts: Iterable[str], step: ReactionStep) -> int:
    return sum(step.changes.get(each, 0) for each in parts)


def _role(
    scheme: Scheme, source: Node, target: Node, influence: Influence, step: ReactionStep
) -> str:
    """How the source acts on the target through this step.

    It may turn into it (conversion), be used up with it or take its partner (depletion), keep it
    from forming (blocking), or keep it from being lost (shielding). All else is regulation.
    """
    read = [each for each in step.factors if source.amounts & {*scheme.read_by(each)}]
    is_held = bool(read) and all(each.free and not scheme.is_pool(each) for each in read)
    if is_held and target.change_by(step) < 0:
        return "shielding"
    if source is target or not read:
        return "regulation"
    if not any(each.is_consumed for each in read):
        # Only a molecule's own condition blocks it: not another's, and not its parent's.
        own = set().union(*map(scheme.amounts.monomers_in, target.amounts))
        is_on_itself = len(set(step.roots)) == len(step.roots) and any(
            each.monomer in own and _made(scheme.amounts.parts_of_total(each.monomer), step) <= 0
            for each in read
        )
        if is_on_itself and source.kind == "free" and target.change_by(step) < 0:
            return "shielding"
        return "blocking" if influence.sign < 0 and is_on_itself else "regulation"
    is_used = source.kind in ("free", "total") or source.change_by(step) != 0
    is_made = target.change_by(step) > 0 and influence.sign > 0 and len(source.moves) == 1
    if is_used and is_made and not is_held:
        return "conversion"
    return "depletion" if is_used or is_held else "regulation"


def _original(name: str) -> str:
    return re.sub(rf"{COPY}\d+", "", name)


def _rule_attributes(steps: Iterable[ReactionStep]) -> dict[str, str]:
    directions = [each for step in steps for each in (step.direction, *step.later)]
    mechanisms = list(dict.fromkeys(each.rule.mechanism or "" for each in directions))
    return {
        "rules": " ".join(dict.fromkeys(_original(each.name) for each in directions)),
        "mechanism": mechanisms[0] if len(mechanisms) == 1 else "",
        "mechanisms": " ".join(filter(None, mechanisms)),
    }


def _listed(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")


def _notes(scheme: Scheme, left_out: list[str]) -> Iterator[str]:
    """What the picture leaves out."""
    if scheme.hidden:
        yield "Enzymes are drawn as catalysts, without their complexes."
    if scheme.lumps:
        yield "States that no observable tells apart are one node."
    if left_out:
        yield f"Nodes left out, as they only pass an effect on or have none: {_listed(left_out)}."
    model = scheme.model
    patterns = [p for rule in model.rules.values() for p in (*rule.reactants, *rule.products)]
    patterns += [each.pattern for each in model.initials]
    named = {molecule.name for pattern in patterns for molecule in pattern.molecules}
    if absent := sorted(named & scheme.live.absent):
        yield f"Molecules left out, as they start at 0 and are never made: {_listed(absent)}."
    unread = [_original(name) for name, rule in model.rules.items() if rule.filters]
    unread += [
        n for n in scheme.observed if any(p.quantifier for p in model.observables[n].patterns)
    ]
    if unread:
        yield f"The filters and quantifiers of {', '.join(dict.fromkeys(unread))} are not read."


def edge_label(edge: dict[str, str]) -> str:
    """The steps that it speeds and slows; where they are many, their mechanism."""
    lists = {word: edge[word].split() for word in ("speeds", "slows")}
    names = [name for each in lists.values() for name in each]
    if edge["via"] or not all(name[0].isalpha() for name in names):  # unnamed rules are _R1, …
        return ""
    if len("".join(names)) > 2 * _MOST_LETTERS or len(names) > _MOST_RULES_NAMED:
        return edge["mechanism"].replace("_", " ")
    lines = (f"{word} {', '.join(each)}" for word, each in lists.items() if each)
    return "\n".join(textwrap.fill(each, _MOST_LETTERS, break_long_words=False) for each in lines)


def label_of(node: Node, scheme: Scheme) -> str:
    amounts = scheme.amounts
    if node.kind == "formula":
        return node.name
    if node.kind == "bond":
        return _bond(node.name, scheme)
    if node.kind == "free":
        monomer, site = next(end for end in scheme.pools if free_name(end) == node.name)
        sites = {end for ends in amounts.bonds.values() for end in ends if end[0] == monomer}
        return f"free {monomer}({site})" if len(sites) > 1 else f"free {monomer}"
    if node.kind == "total":
        return node.name.removesuffix("()")
    states = [state for state, weight in node.weights.items() if weight or node.kind == "level"]
    variable = amounts.variable_of[states[0]]
    words = [_state(variable, each, scheme) for each in states]
    if node.kind == "level":
        text = f"{words[0]} to {words[-1]}"
    else:
        columns = zip(*(each.split("·") for each in words), strict=False)
        stem = "·".join(each[0] for each in columns if len(set(each)) == 1)
        text = stem or (" | ".join(words) if len(words) < 4 else f"{words[0]} … {words[-1]}")
    site = variable.slots[0].site
    if site == COMPARTMENT:
        return f"{variable.monomer} in {text}"
    name = variable.monomer
    if len(variable.slots) > 1:
        return f"{name} {text}"
    if len(name) < 3 or not all(state[0].isalpha() for (state,) in variable.values):
        return f"{name}({site}~{text})"  # in bare words, these would be hard to tell from a name
    is_plain = len(amounts.variables_of(name)) == 1 or _is_unique(variable, scheme)
    return f"{name} {text}" if is_plain else f"{name} {site}: {text}"


def _is_unique(variable: Variable, scheme: Scheme) -> bool:
    """Whether its states are words that no other site of the monomer uses."""
    slot = variable.slots[0]
    states = dict(scheme.model.monomers[slot.monomer].states)
    own = states.pop(slot.site)
    return variable.copies == 1 and all(set(own).isdisjoint(each) for each in states.values())


def _state(variable: Variable, name: str, scheme: Scheme) -> str:
    """As in the names of species, an on-or-off site after the first is named only when on."""
    monomer, view = scheme.model.monomers[variable.monomer], variable.states[name]
    words = [
        view[slot].strip("_").replace("_", "·") or view[slot]
        for slot in variable.slots
        if slot is variable.slots[0]
        or len(monomer.states_of(slot.site)) > 2
        or view[slot] != monomer.states_of(slot.site)[0]
    ]
    return "·".join(words)


def _bond(name: str, scheme: Scheme) -> str:
    amounts, monomers = scheme.amounts, scheme.model.monomers
    guest, host = sorted(amounts.bonds[name], key=lambda end: len(monomers[end[0]].sites))
    alike = [b for b in amounts.bonds if amounts.monomers_in(b) == amounts.monomers_in(name)]
    if len(alike) == 1:
        return f"{guest[0]}·{host[0]}"
    is_clear = sum(host in amounts.bonds[each] for each in alike) == 1
    return f"{guest[0]}{'' if is_clear else f'({guest[1]})'} on {host[0]}({host[1]})"


def _prune(signed: nx.DiGraph) -> list[str]:
    """Remove nodes in place, down to about a dozen, and change no sign. Returns their labels."""
    _skip_relays(signed)
    labels = dict(signed.nodes(data="label"))
    signed.remove_nodes_from([node for node in signed if _is_sink(signed, node)])
    main = loops_of(signed)[:1] if len(signed) > TARGET_NODES else []
    main_loop = {node for loop in main for node in loop["nodes"]}
    # The main loop's free sites are what it sequesters.
    kept = {node for node in main_loop if signed.nodes[node]["kind"] == "free"}
    while len(signed) > TARGET_NODES:
        spare = (n for n in signed if n not in kept and not _is_essential_bond(signed, n))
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
