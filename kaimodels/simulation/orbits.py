"""The path of every species of an ODE model, where a run reports only observables."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kaimodels.compiler.compiled import compiled
from kaimodels.errors import SimulationError
from kaimodels.loading.model import Model
from kaimodels.model.formulas import TIME, names_in
from kaimodels.model.plain import located
from kaimodels.simulation import amounts
from kaimodels.simulation.schedule import diluted
from kaimodels.simulation.settings import Settings
from kaimodels.simulation.state import State
from simulators import symbols
from simulators.arrays import Floats, Ints
from simulators.engine import EngineError, Sampling
from simulators.network import Network
from simulators.ode.engine import OdeEngine


@dataclass(frozen=True)
class Orbit:
    step: float
    """The time between two samples."""
    points: Floats
    """Coordinates by samples."""
    final: State
    solver_steps: int


def initial_state(model: Model) -> State:
    mixtures = amounts.initial_mixtures(compiled(model), model.value_array)
    return State(0.0, amounts.expected(mixtures))


def orbit_of(
    model: Model, settings: Settings, output: str, start: State, span: float, samples: int
) -> Orbit:
    """Its coordinates are the species that bear on `output`, however indirectly."""
    forms = compiled(model)
    expanded = forms.expanded(list(start.amounts))
    read, has_time = _inputs(model.structure, output)
    times = np.linspace(start.time, start.time + span, samples)
    values = diluted(model, model.value_array, start.dilution)
    watched = _watched(expanded.network, read)
    try:
        engine = OdeEngine(
            watched, Sampling(times), settings.rtol, settings.atol, model.defaults.signed_rates
        )
        engine.add({expanded.number_of[key]: amount for key, amount in start.amounts.items()})
        engine.advance(times[0], times[-1], values, range(samples))
    except EngineError as error:
        raise SimulationError(f"{model.label}: {located(model, error)}") from None
    columns = np.ascontiguousarray(engine.samples.T)
    points = columns[len(model.observables) :]
    if has_time:
        outputs = forms.evaluate_outputs(p=values, o=columns, t=times)
        points = np.vstack([points, outputs[list(forms.outputs).index(output)] + 0 * times])
    final = {expanded.keys[species]: amount for species, amount in engine.amounts().items()}
    state = replace(start, time=times[-1], amounts=final)
    return Orbit(span / (samples - 1), points, state, engine.events)


@lru_cache(maxsize=32)
def _inputs(model: Model, output: str) -> tuple[tuple[int, ...], bool]:
    """The observables that an output reads, and whether it reads the time."""
    formula = model.expand(output)
    names = names_in(formula)
    read = tuple(index for index, name in enumerate(model.observables) if name in names)
    return read, TIME in formula.free_symbols


@lru_cache(maxsize=32)
def _watched(network: Network, read: tuple[int, ...]) -> Network:
    """The network, with one more observable for each species that bears on those `read`."""
    singles = sparse.eye_array(network.species_count, format="csr")[_upstream(network, read)]
    return replace(
        network, observables=sparse.csr_array(sparse.vstack([network.observables, singles]))
    )


def _upstream(network: Network, read: tuple[int, ...]) -> Ints:
    """Species depend on reactions, and those on reactants and, through rates, on observables."""
    first_reaction = network.species_count
    first_observable = first_reaction + len(network.reactions)
    root = first_observable + network.observables.shape[0]
    inputs = [symbols.indices("o", factor) for factor in network.factors]
    needs = [(root, first_observable + each) for each in read]
    for node, reaction in enumerate(network.reactions, first_reaction):
        needs += [(node, species) for species in reaction.reactants]
        needs += [(node, first_observable + each) for each in inputs[reaction.factor]]
    reactions, changed = network.stoichiometry.nonzero()
    observables, counted = network.observables.nonzero()
    needs += zip(changed, first_reaction + reactions, strict=True)
    needs += zip(first_observable + observables, counted, strict=True)
    ends = np.array(needs, dtype=np.int32).reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(len(needs)), tuple(ends)), shape=(root + 1, root + 1))
    reached = csgraph.breadth_first_order(graph, root, return_predecessors=False)
    return np.sort(reached[reached < first_reaction]).astype(np.int64)
