"""Simulated mean rates, by reaction or by rule, for weighting edges."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import SimulationError
from kaimodels.graphs.edges import Flux, plain
from kaimodels.loading.model import Model
from kaimodels.model.plain import located
from kaimodels.simulation.amounts import expected, initial_mixtures
from kaimodels.simulation.runs import Run, execute
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.tracking import Follow
from simulators.arrays import Floats, Ints
from simulators.engine import EngineError, Sampling
from simulators.ode.engine import OdeEngine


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
    """From the ODEs, with every reaction counted as a rule of its own."""
    forms = compiled(model)
    expanded, parameters = forms.expanded(), model.value_array
    network = expanded.network
    apart = replace(
        network,
        reactions=tuple(each._replace(rule=index) for index, each in enumerate(network.reactions)),
        rule_names=tuple(network.rule_names[rule] for rule in network.rule_of),
    )
    start = expected(initial_mixtures(forms, parameters))
    times = over.times(replace(over.settings, method="ode"))
    sampling = Sampling(times, range(len(apart.reactions)))
    try:
        engine = OdeEngine(
            apart, sampling, over.settings.rtol, over.settings.atol, model.defaults.signed_rates
        )
        engine.add({expanded.number_of[key]: amount for key, amount in start.items()})
        engine.advance(0.0, times[-1], parameters, range(len(times)))
    except EngineError as error:
        raise SimulationError(f"{model.label}: {located(model, error)}") from None
    return over.rates(times, engine.samples[:, network.observables.shape[0] :].T)


def by_rule(model: Model, over: Averaging) -> dict[str, Flux]:
    times, counted = over.times(over.settings), tuple(model.directions)
    trace = execute(Run(model, over.settings, times[-1], times[-1], counted=counted, times=times))
    return {name: plain(over.rates(times, firings)) for name, firings in trace.firings.items()}


def on_plane(model: Model, over: Averaging) -> tuple[list[range], Ints, Floats]:
    """The quantities' ranges, pairs of cells, and the net moves between them per agent and time."""
    settings = replace(over.settings, method="agents")
    times = over.times(settings)
    tracks = execute(
        Run(model, settings, times[-1], times[-1], follow=Follow(), times=times)
    ).tracks
    assert tracks
    agents = max(1, tracks.occupancy[-1].sum())
    return (
        tracks.ranges,
        tracks.edges,
        over.rates(times, tracks.net_moves.cumsum(axis=0).T) / agents,
    )
