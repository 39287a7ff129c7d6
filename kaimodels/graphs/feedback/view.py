"""The signed graph of a model."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import networkx as nx

from kaimodels.errors import UnsupportedError
from kaimodels.graphs.feedback.amounts import free_name
from kaimodels.graphs.feedback.identities import COPY, with_kinds_apart
from kaimodels.graphs.feedback.kinetics import Kinetics
from kaimodels.graphs.feedback.labels import edge_label, label_of
from kaimodels.graphs.feedback.loops import loops_of
from kaimodels.graphs.feedback.pruning import ROLES, prune
from kaimodels.graphs.feedback.rates import Rates
from kaimodels.graphs.feedback.scheme import Node, Scheme
from kaimodels.graphs.feedback.signs import Influence, influences
from kaimodels.graphs.feedback.simplifying import A_DOZEN
from kaimodels.graphs.feedback.steps import Step
from kaimodels.model.plain import PlainModel

_KINDS = {1: "activates", -1: "inhibits", 0: "varies"}
_MOST_RUNGS_UNFOLDED, _MOST_NAMED = 3, 12

Influences = dict[tuple[Node, Node], Influence]


def feedback_graph(model: PlainModel) -> nx.MultiDiGraph:
    for rule in model.rules.values():
        if rule.energy:
            raise UnsupportedError(
                f"The rates of {rule.place} come from energy patterns, whose signs the view "
                "'feedback' cannot read. Use the view 'influence', or write the rates as formulas."
            )
    scheme, nodes, found = _signed(with_kinds_apart(model))
    signed = nx.DiGraph()
    for node in nodes:
        monomers = set().union(*map(scheme.amounts.monomers_in, node.amounts))
        signed.add_node(node.name, label=label_of(node, scheme), kind=node.kind, monomers=monomers)
        is_lost = any(node.change_by(step) < 0 for step in scheme.steps)
        signed.nodes[node.name]["only_grows"] = node.kind == "total" and not is_lost
    for (source, target), influence in found.items():
        # An input with a tenth of the effect of the strongest is as far off as one more step.
        rivals = (each.slope for (_, other), each in found.items() if other is target)
        length = 1 + (math.log10(max(rivals) / influence.slope) if influence.slope else 0)
        edge = {"sign": influence.sign, "steps": influence.steps, "length": round(length, 3)}
        roles = {step: _role(scheme, source, target, influence, step) for step in influence.steps}
        edge["acting"] = [step for step, role in roles.items() if role != "conversion"]
        edge["drains"] = target.kind == "free" and influence.sign < 0
        at_once = "depletion" if edge["drains"] else "conversion"
        role = min(
            roles.values(),
            key=ROLES.index,
            default=at_once if target.kind == "free" else "regulation",
        )
        signed.add_edge(source.name, target.name, role=role, via=[], later=[], **edge)
    left_out = prune(signed)
    graph = nx.MultiDiGraph(loops=loops_of(signed), notes=" ".join(_notes(scheme, left_out)))
    for node in (each for each in nodes if each.name in signed):
        about: dict[str, Any] = _credits(step for step in scheme.steps if node.change_by(step) > 0)
        if node.kind == "level":
            about["note"] = "mean level"
        elif node.kind == "bond" and about["mechanism"]:  # a site's name says little of its purpose
            about["note"] = about["mechanism"].replace("_", " ")
        graph.add_node(node.name, label=signed.nodes[node.name]["label"], kind=node.kind, **about)
    for source, target, edge in signed.edges(data=True):
        about = _described(edge)
        if about.get("label") == graph.nodes[target].get("note", ""):
            del about["label"]
        graph.add_edge(source, target, edge["sign"], **about)
    return graph


def _described(edge: dict[str, Any]) -> dict[str, Any]:
    steps, is_conversion = edge["steps"], edge["role"] == "conversion"
    about: dict[str, Any] = _credits([*steps, *edge["later"]]) | {
        word: _credits(step for step in steps if sign in steps[step])["rules"]
        for word, sign in (("speeds", 1), ("slows", -1))
    }
    about["via"] = ", ".join(each["label"] for each in edge["via"])
    if not is_conversion and (label := edge_label(about)):
        about["label"] = label
    kind = "becomes" if is_conversion and not edge["via"] else _KINDS[edge["sign"]]
    return about | {"kind": kind, "sign": edge["sign"]}


def _signed(model: PlainModel) -> tuple[Scheme, list[Node], Influences]:
    """A short ladder is shown rung by rung, and a free site by itself, if a sign would blur."""
    rates, unfolded = Rates(model), set[str]()
    while True:
        scheme = Scheme(model, rates, unfolded)
        nodes = scheme.nodes + [Node(name, "formula", {}, ({name: 1},)) for name in rates.shared]
        found = influences(Kinetics(scheme, rates), nodes)
        blurred = {
            node.name
            for pair, influence in found.items()
            for node in pair
            if not influence.sign and 1 < len(node.moves) <= _MOST_RUNGS_UNFOLDED
        }
        blurred = (blurred if len(nodes) < A_DOZEN else set()) | set(_masking(scheme, found))
        if not blurred or unfolded:
            return scheme, nodes, found
        unfolded = blurred


def _masking(scheme: Scheme, found: Influences) -> Iterator[str]:
    """Free sites whose bond stops a molecule's synthesis, but shields it enough to hide that."""
    lowered = {(a.name, b.name) for (a, b), each in found.items() if each.sign < 0}
    free = [(s, f) for s in scheme.steps for f in s.factors if f.free and not scheme.is_pool(f)]
    for (loss, own), (gain, other) in itertools.product(free, repeat=2):
        if own.free and own.free != other.free and own.amounts == other.amounts:
            parts = scheme.amounts.parts_of_total(own.monomer)
            is_lowered = not lowered.isdisjoint(itertools.product(own.amounts, parts))
            if _made(parts, loss) < 0 < _made(parts, gain) and not is_lowered:
                yield free_name(own.free)


def _made(parts: Iterable[str], step: Step) -> int:
    return sum(step.changes.get(each, 0) for each in parts)


def _role(scheme: Scheme, source: Node, target: Node, influence: Influence, step: Step) -> str:
    """How the source acts. Short of regulating the target, it may turn into it (conversion), be
    used up with it or take its partner (depletion), keep it from forming (blocking), or keep it
    from being lost (shielding).
    """
    read = [each for each in step.factors if source.amounts & {*scheme.read_by(each)}]
    is_held = bool(read) and all(each.free and not scheme.is_pool(each) for each in read)
    if is_held and target.change_by(step) < 0:
        return "shielding"
    if source is target or not read:
        return "regulation"
    if not any(each.is_spent for each in read):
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


def _credits(steps: Iterable[Step]) -> dict[str, str]:
    directions = [each for step in steps for each in (step.direction, *step.later)]
    mechanisms = list(dict.fromkeys(each.rule.mechanism or "" for each in directions))
    return {
        "rules": " ".join(dict.fromkeys(_original(each.name) for each in directions)),
        "mechanism": mechanisms[0] if len(mechanisms) == 1 else "",
        "mechanisms": " ".join(filter(None, mechanisms)),
    }


def _listed(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)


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
    if absent := sorted(named & scheme.presence.absent):
        yield f"Molecules left out, as they start at 0 and are never made: {_listed(absent)}."
    unread = [_original(name) for name, rule in model.rules.items() if rule.filters]
    unread += [
        n for n in scheme.observed if any(p.quantifier for p in model.observables[n].patterns)
    ]
    if unread:
        yield f"The filters and quantifiers of {', '.join(dict.fromkeys(unread))} are not read."
