"""The signed graph of a model."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import networkx as nx

from kaimodels.errors import UnsupportedError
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
_MOST_RUNGS_UNFOLDED = 3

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
        role = _role(scheme, source, target, influence)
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
    """A short ladder is shown rung by rung if its level would blur a sign."""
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
        if not blurred or unfolded or len(nodes) >= A_DOZEN:
            return scheme, nodes, found
        unfolded = blurred


def _role(scheme: Scheme, source: Node, target: Node, influence: Influence) -> str:
    """How the source acts. Short of regulating the target, it may turn into it (conversion), be
    used up with it or take its partner (depletion), keep it from forming (blocking), or keep it
    from being lost (shielding).
    """
    if not influence.steps:
        is_pool = target.kind == "free"
        return "regulation" if not is_pool else "conversion" if influence.sign > 0 else "depletion"

    def role_in(step: Step) -> str:
        read = [each for each in step.factors if source.amounts & {*scheme.read_by(each)}]
        is_held = bool(read) and all(each.free and not scheme.is_pool(each) for each in read)
        if is_held and target.change_by(step) < 0:
            return "shielding"
        if source is target or not read:
            return "regulation"
        if not any(each.is_spent for each in read):
            is_on_itself = len(set(step.roots)) == len(step.roots)
            return "blocking" if influence.sign < 0 and is_on_itself else "regulation"
        is_used = source.kind in ("free", "total") or source.change_by(step) != 0
        is_made = target.change_by(step) > 0 and influence.sign > 0 and len(source.moves) == 1
        if is_used and is_made and not is_held:
            return "conversion"
        return "depletion" if is_used or is_held else "regulation"

    return min(map(role_in, influence.steps), key=ROLES.index)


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


def _notes(scheme: Scheme, left_out: int) -> Iterator[str]:
    """What the picture leaves out."""
    if scheme.hidden:
        yield "Enzymes are drawn as catalysts, without their complexes."
    if scheme.lumps:
        yield "States that no observable tells apart are one node."
    if left_out:
        yield f"Nodes left out, as they only pass an effect on or have none: {left_out}."
    model = scheme.model
    unread = [_original(name) for name, rule in model.rules.items() if rule.filters]
    unread += [
        n for n in scheme.observed if any(p.quantifier for p in model.observables[n].patterns)
    ]
    if unread:
        yield f"The filters and quantifiers of {', '.join(dict.fromkeys(unread))} are not read."
