"""The signed graph of a model."""

import math
from collections.abc import Iterator

import networkx as nx

from kaimodels.errors import UnsupportedError
from kaimodels.graphs.feedback.kinetics import Kinetics
from kaimodels.graphs.feedback.labels import label_of
from kaimodels.graphs.feedback.loops import loops_of
from kaimodels.graphs.feedback.rates import Rates
from kaimodels.graphs.feedback.scheme import A_DOZEN, Node, Scheme
from kaimodels.graphs.feedback.signs import Influence, influences
from kaimodels.graphs.feedback.steps import Step
from kaimodels.model.components import Direction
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
    scheme, nodes, found = _signed(model)
    signed = nx.DiGraph()
    for node in nodes:
        monomers = set().union(*map(scheme.amounts.monomers_in, node.amounts))
        signed.add_node(node.name, label=label_of(node, scheme), kind=node.kind, monomers=monomers)
    for (source, target), influence in found.items():
        # An input with a tenth of the effect of the strongest is as far off as one more step.
        rivals = [each.slope for (_, other), each in found.items() if other is target]
        length = 1 + (math.log10(max(rivals) / influence.slope) if influence.slope else 0)
        about = {"sign": influence.sign, "steps": influence.steps, "length": round(length, 3)}
        signed.add_edge(
            source.name, target.name, role=_role(scheme, source, target, influence), **about
        )
    _skip_relays(signed)
    loops = loops_of(signed)
    left_out = _trim(signed)
    graph = nx.MultiDiGraph(loops=loops, notes=" ".join(_notes(scheme, signed, left_out)))
    for node in (each for each in nodes if each.name in signed):
        makers = [d for s in scheme.steps if node.change_by(s) > 0 for d in _directions(s)]
        about = {key: signed.nodes[node.name][key] for key in ("label", "kind")}
        about |= _credits(makers)
        if node.kind == "bond" and about["mechanism"]:  # a site's name says little of its purpose
            about["note"] = about["mechanism"].replace("_", " ")
        graph.add_node(node.name, **about)
    for source, target, edge in signed.edges(data=True):
        sign, steps = edge["sign"], edge["steps"]
        by_sign = {
            word: _credits([d for s in steps if each in steps[s] for d in _directions(s)])["rules"]
            for word, each in (("speeds", 1), ("slows", -1))
        }
        kind = "becomes" if edge["role"] == "conversion" else _KINDS[sign]
        credits = _credits([each for step in steps for each in _directions(step)])
        is_weak = edge["length"] >= 2
        graph.add_edge(
            source, target, sign, kind=kind, sign=sign, weak=is_weak, **credits, **by_sign
        )
    return graph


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
    """Whether the source is turned into the target, shares its fate, shields it or regulates it."""
    if not influence.steps:
        is_pool = target.kind == "free"
        return "regulation" if not is_pool else "conversion" if influence.sign > 0 else "depletion"

    def role_in(step: Step) -> str:
        read = [each for each in step.factors if source.amounts & {*scheme.read_by(each)}]
        is_held = bool(read) and all(each.free and not scheme.is_pool(each) for each in read)
        if is_held and target.change_by(step) < 0:
            return "shielding"
        if source is target or not any(each.is_spent for each in read):
            return "regulation"
        is_used = source.kind in ("free", "total") or source.change_by(step) < 0
        is_made = target.change_by(step) > 0 and influence.sign > 0 and len(source.moves) == 1
        if is_used and is_made and not is_held:
            return "conversion"
        return "depletion" if is_used or is_held else "regulation"

    roles = set(map(role_in, influence.steps))
    return next(r for r in ("regulation", "depletion", "conversion", "shielding") if r in roles)


def _skip_relays(signed: nx.DiGraph) -> None:
    """Drop each formula that only rises with one other, where that has no other effect."""
    for node, kind in list(signed.nodes(data="kind")):
        if kind == "formula" and signed.in_degree(node) == 1:
            ((source, _, sign),) = signed.in_edges(node, data="sign")
            if sign > 0 and signed.nodes[source]["kind"] == "formula" and len(signed[source]) == 1:
                signed.add_edges_from([(source, b, edge) for b, edge in signed[node].items()])
                signed.remove_node(node)


def _trim(signed: nx.DiGraph) -> int:
    """Of more than a dozen nodes, drop those that act on nothing; returns how many."""
    idle = [node for node in signed if not signed.out_degree(node)]
    idle.sort(key=signed.in_degree)
    dropped = idle[: max(0, len(signed) - A_DOZEN)]
    signed.remove_nodes_from(dropped)
    return len(dropped)


def _directions(step: Step) -> tuple[Direction, ...]:
    return step.direction, *step.later


def _credits(directions: list[Direction]) -> dict[str, str]:
    mechanisms = list(dict.fromkeys(each.rule.mechanism or "" for each in directions))
    return {
        "rules": " ".join(dict.fromkeys(each.name for each in directions)),
        "mechanism": mechanisms[0] if len(mechanisms) == 1 else "",
        "mechanisms": " ".join(filter(None, mechanisms)),
    }


def _notes(scheme: Scheme, signed: nx.DiGraph, left_out: int) -> Iterator[str]:
    """What the picture leaves out."""
    if scheme.hidden:
        yield "Enzymes are drawn as catalysts, without their complexes."
    if scheme.lumps:
        yield "States that no observable tells apart are one node."
    if left_out:
        yield f"Left out: {left_out} of the amounts that act on nothing."
    model = scheme.model
    unread = [name for name, rule in model.rules.items() if rule.filters]
    unread += [
        n for n in scheme.observed if any(p.quantifier for p in model.observables[n].patterns)
    ]
    if unread:
        yield f"The filters and quantifiers of {', '.join(unread)} are not read."
