"""Simulated mean rates, by reaction or by rule, for weighting edges."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaimodels.graphs.edges import Flux, plain
from kaimodels.loading.model import Model
from kaimodels.simulation.runs import Run
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.solve import Solution, solve
from kaimodels.simulation.tracking import TrackingOptions
from simulators.arrays import Floats, Ints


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
    solution = _solve(
        model, over, replace(over.settings, method="agents"), tracking=TrackingOptions()
    )
    times, tracks = solution.times, solution.tracks
    assert tracks
    agents = max(1, tracks.occupancy[-1].sum())
    return (
        tracks.ranges,
        tracks.edges,
        over.rates(times, tracks.net_moves.cumsum(axis=0).T) / agents,
    )
