"""`graph`: choosing a view, and the simplest ones: the contact map and the reaction network."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import xarray as xr

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, positive, unknown_name
from kaimodels.graphs.control_coefficients import (
    WITHOUT_SHARES,
    ControlCoefficients,
    control_coefficients,
)
from kaimodels.graphs.feedback.view import feedback_graph
from kaimodels.graphs.fluxes import Averaging, add_step, by_reaction, net_fluxes
from kaimodels.graphs.influence import mechanism_influence, rule_influence
from kaimodels.graphs.projection import projection, site_panels
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.model.kinetics import short_names
from kaimodels.simulation.settings import settings_for
from kaimodels.support.cautions import cautions_once

VIEWS = ("contact", "species", "influence", "mechanisms", "projection", "sites", "feedback")
_MOST_SPECIES_BY_DEFAULT = 40
_PERIODS_AVERAGED, _TIME_AVERAGED = 10, 100.0
_MOST_STATES_LISTED = 8
NOTHING = "∅"


@cautions_once
def graph(
    model: ModelSource,
    view: str | None = None,
    *,
    sites: str | Sequence[str] = (),
    flux: bool = False,
    until: float | None = None,
    volume: float | None = None,
    seed: int | None = None,
    sensitivity: xr.Dataset | None = None,
    shares: str | None = None,
) -> nx.MultiDiGraph:
    """A view of a model. Nodes have a short `label`; edges have a `mechanism` and their `rules`.

    Args:
        view: "contact" (monomers, sites and bonds), "species", "influence" (between rules),
            "mechanisms" (the same between mechanisms), "projection" (on `sites`), "sites" (each
            site by itself) or "feedback" (amounts, with a `sign` of 1, -1 or 0 on each edge, and
            the loops in ``graph.graph["loops"]``). By default, the one that the rule file names.
        sites: sites of one monomer, or tracked quantities, to project on.
        flux: give edges their simulated net `flux`, as a mean from the start to `until`.
        sensitivity: a result of `sensitivity`. Each edge gets the sum of its rules' shares as its
            `value`, and is drawn on a scale; where nodes are rules or mechanisms, they are.
        shares: of "period", which is the default, or of "amplitude".
    """
    model = load(model)
    names = list(dict.fromkeys([sites] if isinstance(sites, str) else sites))
    has_shares = sensitivity is not None or shares is not None
    if not view:
        view = "projection" if names else default_view(model)
        view = "influence" if has_shares and view in WITHOUT_SHARES else view
    if view not in VIEWS:
        raise unknown_name("view", view, VIEWS)
    if names and view != "projection":
        raise InputError(f"Sites are for the view 'projection', not '{view}'.")
    measure = shares or "period"
    measured = control_coefficients(model, sensitivity, measure, view) if has_shares else None
    averaging = None
    if flux:
        period = model.defaults.period
        default = _PERIODS_AVERAGED * period if period else _TIME_AVERAGED
        span = default if until is None else until
        averaging = Averaging(positive("until", span), settings_for(model, None, volume, seed))
    return ViewRequest(model, view, tuple(names), averaging, until, measured).build()


@dataclass(frozen=True)
class ViewRequest:
    """The arguments that a graph was made from, so that its HTML page can make the other views."""

    model: Model
    view: str
    sites: tuple[str, ...]
    averaging: Averaging | None
    until: float | None
    """As the user gave it; `averaging` has the default filled in."""
    shares: ControlCoefficients | None = None

    def build(self) -> nx.MultiDiGraph:
        model, view = self.model, self.view
        result = _build(model, view, list(self.sites), self.averaging)
        if self.averaging:
            if is_net := view in ("species", "projection", "sites"):
                net_fluxes(result)
            amount = result.graph.pop("flux_of", "µM" if model.defaults.volume else "molecules")
            unit = f"{amount} per {model.time_unit or 'unit of time'}"
            result.graph["flux_label"] = f"{'net flux' if is_net else 'firings'} ({unit})"
        result.graph.update(title=model.label, view=view, mechanisms=" ".join(model.mechanisms))
        result = self.shares.colour(result, view) if self.shares else result
        # Not among its attributes, which GraphML must be able to hold.
        vars(result)["_request"] = self
        return result


class Request(ViewRequest):
    """As pickled graphs of release 0.2 hold it."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, averaging=state.get("averaging", state.get("over")))


def request_of(graph: nx.MultiDiGraph) -> ViewRequest | None:
    """None for a copy, or for a graph from elsewhere."""
    return vars(graph).get("_request")


def default_view(model: Model) -> str:
    if model.defaults.view:
        return model.defaults.view
    forms = compiled(model)
    if forms.obstacle:
        return "contact"
    network = forms.small_network()
    return "species" if network and len(network.complexes) <= _MOST_SPECIES_BY_DEFAULT else "sites"


def _build(
    model: Model, view: str, names: list[str], averaging: Averaging | None
) -> nx.MultiDiGraph:
    if view in ("contact", "feedback"):
        if averaging:
            name = "contact map" if view == "contact" else "feedback diagram"
            raise InputError(f"A {name} has no flux. Choose another view.")
        return _contact_map(model) if view == "contact" else feedback_graph(model)
    if view == "projection":
        plane = model.tracking.plane if model.tracking else ()
        names = names or list(model.defaults.view_sites or plane)
        if not names:
            raise InputError("Say which sites to project on (--sites), or use the view 'sites'.")
        return projection(model, names, averaging)
    builders = {
        "species": _species_graph,
        "influence": rule_influence,
        "mechanisms": mechanism_influence,
        "sites": site_panels,
    }
    return builders[view](model, averaging)


def _contact_map(model: Model) -> nx.MultiDiGraph:
    """Monomers, their sites, and the bonds that can join them."""
    graph = nx.MultiDiGraph()
    for name, monomer in model.monomers.items():
        graph.add_node(name, label=name, kind="monomer")
        for site, copies in Counter(monomer.sites).items():
            states = monomer.states_of(site)
            lines = [site + (f" ×{copies}" if copies > 1 else "")]
            if len(states) > _MOST_STATES_LISTED:
                lines += [f"{states[0]} … {states[-1]}"]
            else:
                lines += [" | ".join(states[i : i + 4]) for i in range(0, len(states), 4)]
            attrs = {"kind": "site", "parent": name, "states": " ".join(states)}
            graph.add_node(f"{name}.{site}", label="\n".join(lines), **attrs)
            graph.add_edge(name, f"{name}.{site}", "", kind="has")
    for ends, makers in compiled(model).contacts.bonds.items():
        left, right = (".".join(end) for end in ends)
        for mechanism in dict.fromkeys(maker.mechanism or "" for maker in makers):
            names = dict.fromkeys(m.name for m in makers if (m.mechanism or "") == mechanism)
            rules = " ".join(name for name in names if name in model.rules)
            graph.add_edge(left, right, mechanism, kind="bond", mechanism=mechanism, rules=rules)
    return graph


def _species_graph(model: Model, averaging: Averaging | None) -> nx.MultiDiGraph:
    """A reaction of one species to one is an edge; any other is a node."""
    expanded, directions = compiled(model).expanded(), list(model.directions.values())
    graph, ids = nx.MultiDiGraph(), [str(each) for each in expanded.complexes]
    for node, label in zip(ids, short_names(expanded.complexes, model.monomers), strict=True):
        graph.add_node(node, label=label, kind="species")
    rates = by_reaction(model, averaging) if averaging else None
    live = list(expanded.network.live_reactions(model.value_array))
    ways = {tuple(tuple(sorted(side)) for side in reaction[1:3]) for _, reaction in live}
    for index, reaction in live:
        by, flux = directions[reaction.rule], None if rates is None else rates[index]
        sides = [[ids[i] for i in side] or [NOTHING] for side in reaction[1:3]]
        if NOTHING in sides[0] + sides[1]:
            graph.add_node(NOTHING, label=NOTHING, kind="nothing")
        if len(sides[0]) == len(sides[1]) == 1:
            add_step(graph, sides[0][0], sides[1][0], by, flux)
            continue
        # A reaction and its reverse share a node, unless they are synthesis and decay.
        before, after = (tuple(sorted(side)) for side in reaction[1:3])
        words = [" + ".join(side) for side in sides]
        is_reversible = before and after and (after, before) in ways
        node = " ⇌ ".join(sorted(words)) if is_reversible else " → ".join(words)
        graph.add_node(node, label="", kind="reaction")
        for species, n in Counter(sides[0]).items():
            add_step(graph, species, node, by, None if flux is None else n * flux)
        for species, n in Counter(sides[1]).items():
            add_step(graph, node, species, by, None if flux is None else n * flux)
    return graph
