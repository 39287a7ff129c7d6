"""Edges that stand for reactions, and the simulated mean rates that weight them.

Attributes are strings and numbers only, so that any graph can be saved as DOT or GraphML.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from kaimodels.loading.model import Model
from kaimodels.model.components import Direction
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.tracking import TrackingOptions
from simulators.arrays import Floats, Ints

Flux: TypeAlias = Any
"""A number; or, for the HTML page's time slider only, an array over time."""


def plain(flux: Flux) -> Flux:
    return flux if np.ndim(flux) else float(flux)


def add_step(
    graph: nx.MultiDiGraph, source: str, target: str, by: Direction, flux: Flux = None
) -> None:
    """One edge per pair of nodes and mechanism, which lists the rules behind it."""
    mechanism = by.rule.mechanism or ""
    if not graph.has_edge(source, target, mechanism):
        graph.add_edge(source, target, mechanism, kind="step", mechanism=mechanism, rules="")
    edge = graph.edges[source, target, mechanism]
    edge["rules"] = " ".join(dict.fromkeys([*edge["rules"].split(), by.name]))
    if flux is not None:
        edge["flux"] = edge.get("flux", 0.0) + plain(flux)


def net_fluxes(graph: nx.MultiDiGraph) -> None:
    """Replace forward and reverse fluxes by their net, as fast equilibria would hide the rest.

    Synthesis and decay are not netted, as ∅ is not a species.
    """
    gross: dict[tuple[str, str], Flux] = {}
    for source, target, flux in graph.edges(data="flux", default=0.0):
        gross[source, target] = gross.get((source, target), 0.0) + flux
    for source, target, edge in graph.edges(data=True):
        if "nothing" in (graph.nodes[end].get("kind") for end in (source, target)):
            edge["flux"] = plain(np.maximum(0.0, edge.get("flux", 0.0)))
            continue
        forward, back = gross[source, target], gross.get((target, source), 0.0)
        share = np.maximum(0.0, forward - back) / np.where(forward > 0, forward, np.inf)
        edge["flux"] = plain(edge.get("flux", 0.0) * share)


@dataclass(frozen=True)
class Averaging:
    """Fluxes are means from the start to `until`."""

    until: float
    settings: Settings
    fences: Callable[[Settings], Floats] | None = None
    """Or they are arrays: the mean from the first of these times to the last, then between each
    two. The times may depend on how the model is run."""

    def times(self, settings: Settings) -> Floats:
        return self.fences(settings) if self.fences else np.array([0.0, self.until])

    def rates(self, times: Floats, totals: Floats) -> Flux:
        """From running totals, whose last axis is time."""
        mean = (totals[..., -1] - totals[..., 0]) / (times[-1] - times[0])
        if not self.fences:
            return mean
        return np.concatenate([mean[..., None], np.diff(totals) / np.diff(times)], axis=-1)


def by_reaction(model: Model, over: Averaging) -> Floats:
    """From the ODEs."""
    solution = _solve(model, over, replace(over.settings, method="ode"), reactions=True)
    return over.rates(solution.times, solution.reactions)


def by_rule(model: Model, over: Averaging) -> dict[str, Flux]:
    solution = _solve(model, over, over.settings, counted=tuple(model.directions))
    return {n: plain(over.rates(solution.times, each)) for n, each in solution.firings.items()}


def _solve(model: Model, over: Averaging, settings: Settings, **saved: Any) -> Solution:
    times = over.times(settings)
    return solve(Run(model, settings, times[-1], times=times, **saved))


def on_plane(model: Model, over: Averaging) -> tuple[list[range], Ints, Floats]:
    """The quantities' ranges, pairs of cells, and the net moves between them per agent and time."""
    settings = replace(over.settings, method="agents")
    solution = _solve(model, over, settings, tracking=TrackingOptions())
    times, tracks = solution.times, solution.tracks
    assert tracks
    agents = max(1, tracks.occupancy[-1].sum())
    net = over.rates(times, tracks.net_moves.cumsum(axis=0).T) / agents
    return tracks.ranges, tracks.edges, net
