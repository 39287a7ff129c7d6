"""Simulated mean rates, by reaction or by rule, for weighting edges."""

from dataclasses import dataclass, replace

import numpy as np

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import SimulationError
from kaimodels.loading.model import Model
from kaimodels.model.plain import located
from kaimodels.simulation.amounts import expected, initial_mixtures
from kaimodels.simulation.runs import Run, execute
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.tracking import Follow
from simulators.engine import EngineError, Sampling
from simulators.native.memory import Floats, Ints
from simulators.ode.engine import OdeEngine


@dataclass(frozen=True)
class Averaging:
    """Fluxes are means from the start to `until`."""

    until: float
    settings: Settings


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
    sampling = Sampling(np.array([0.0, over.until]), range(len(apart.reactions)))
    try:
        engine = OdeEngine(
            apart, sampling, over.settings.rtol, over.settings.atol, model.defaults.signed_rates
        )
        engine.add({expanded.number_of[key]: amount for key, amount in start.items()})
        engine.advance(0.0, over.until, parameters, range(2))
    except EngineError as error:
        raise SimulationError(f"{model.label}: {located(model, error)}") from None
    return engine.samples[-1, network.observables.shape[0] :] / over.until


def by_rule(model: Model, over: Averaging) -> dict[str, float]:
    trace = execute(
        Run(model, over.settings, over.until, over.until, counted=tuple(model.directions))
    )
    return {name: firings[-1] / over.until for name, firings in trace.firings.items()}


def on_plane(model: Model, over: Averaging) -> tuple[list[range], Ints, Floats]:
    """The quantities' ranges, pairs of cells, and the net moves between them per agent and time."""
    settings = replace(over.settings, method="agents")
    tracks = execute(Run(model, settings, over.until, over.until, follow=Follow())).tracks
    assert tracks
    agents = max(1, tracks.occupancy[-1].sum())
    return tracks.ranges, tracks.edges, tracks.net_moves.sum(axis=0) / (agents * over.until)
