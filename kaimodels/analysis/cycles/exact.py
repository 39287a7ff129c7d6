"""The exact cycle of one agent, from the Markov chain of its states and the mark it awaits."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, signal, sparse
from scipy.sparse import csgraph

from kaimodels.analysis import conventions, timeseries
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, SimulationError, UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.model.plain import located
from kaimodels.simulation.amounts import initial_amounts
from kaimodels.simulation.tracking import axis, switch_names, tracking_request
from simulators.arrays import Floats, floats
from simulators.engine import EngineError, check_constants
from simulators.printing import vectorised
from simulators.program import Species
from simulators.tracking.request import TrackingRequest

MAX_CHAIN = 3000
_GRID_POINTS, _GRID_SPAN_IN_MEANS = 6000, 6


class _MarkovChain(NamedTuple):
    """Parallel arrays. A state of the chain is a species and the mark that the agent awaits."""

    source: np.ndarray
    target: np.ndarray
    rate: Floats
    rule: np.ndarray
    ends_cycle: np.ndarray


def exact_cycles(model: Model) -> xr.Dataset:
    forms, parameters = compiled(model), model.value_array
    request = tracking_request(forms)
    if not request.marks:
        raise InputError(f"{model.label} declares no cycle. Add kaimodels.declare.mark(...).")
    if reason := forms.counter_obstacle or _interaction(model, request):
        raise UnsupportedError(
            f"An exact cycle needs agents that never interact, but {reason}. Simulate instead."
        )
    expanded, marks = forms.expanded(), len(request.marks)
    species = [key for key in expanded.keys if isinstance(key, Species)]
    if len(species) * marks > MAX_CHAIN:
        raise UnsupportedError(
            f"The chain of {model.label} has {len(species) * marks:,} states, and the limit is "
            f"{MAX_CHAIN:,}. Simulate its cycles instead."
        )
    width = len(forms.program.kinds[request.kind].counter_names)
    counts = floats([each.counts if each.kind == request.kind else [0] * width for each in species])
    evaluated = vectorised(request.formulas)(n=counts.T, p=parameters)
    read = [value + 0 * counts[:, 0] for value in evaluated]
    chain = _transitions(model, request, np.array(read[len(request.quantities) :], dtype=bool).T)
    amounts = initial_amounts(model)
    present = [expanded.number_of[key] for key, amount in amounts.items() if amount]
    starts = [number * marks for number in present if species[number].kind == request.kind]
    stationary = _stationary(model, chain, len(species) * marks, starts)
    flux = stationary[chain.source] * chain.rate
    if not flux[chain.ends_cycle].any():
        raise InputError(f"In the long run an agent of {model.label} completes no cycle.")
    result = _cycle_time(chain, flux, len(stationary))
    plane = {request.quantities[i][0]: read[i].astype(int) for i in request.plane}
    result = result.merge(_switches(model, request, plane, chain, flux))
    if conventions.INACTIVE in forms.outputs:
        shares = expanded.network.observables @ stationary.reshape(-1, marks).sum(axis=1)
        outputs = forms.evaluate_outputs(p=parameters, o=shares * sum(amounts.values()), t=0.0)
        result["inactive_fraction"] = outputs[list(forms.outputs).index(conventions.INACTIVE)]
    return result


def _interaction(model: Model, request: TrackingRequest) -> str | None:
    """Names the first rule that does anything but change one tracked agent."""
    for channel in compiled(model).program.channels:
        is_unary = len(channel.reactants) == 1 and not channel.created and channel.factor == 1
        if not (is_unary and (agent := channel.reactants[0]).kind == request.kind and agent.change):
            return f"{list(model.directions.values())[channel.rule].rule.place} reaches beyond one"
    return None


def _transitions(model: Model, request: TrackingRequest, holds: np.ndarray) -> _MarkovChain:
    network, marks = compiled(model).expanded().network, len(request.marks)
    rates = network.rate_constants(model.value_array)
    try:
        check_constants(rates, network.rule_of, network.rule_names, 0.0)
    except EngineError as error:
        raise SimulationError(f"{model.label}: {located(model, error)}") from None
    rows = []
    for reaction, rate in zip(network.reactions, rates, strict=True):
        (old,), (new,) = reaction.reactants, reaction.products
        for awaited in range(marks if rate else 0):
            passed = list(_passed(request, reaction.rule, holds[old], holds[new], awaited))
            target = new * marks + (awaited + len(passed)) % marks
            rows.append((old * marks + awaited, target, rate, reaction.rule, 0 in passed))
    source, target, rate, rule, ends = np.array(rows, dtype=float).reshape(-1, 5).T
    return _MarkovChain(
        source.astype(int), target.astype(int), rate, rule.astype(int), ends.astype(bool)
    )


def _passed(
    request: TrackingRequest, rule: int, held: np.ndarray, holds: np.ndarray, mark: int
) -> Iterator[int]:
    """The marks that one event passes, in turn."""
    for turn in range(len(request.marks)):
        rules = request.marks[mark][0]
        is_triggered = (rule in rules and not turn) if rules else (turn or not held[mark])
        if not (holds[mark] and is_triggered):
            return
        yield mark
        mark = (mark + 1) % len(request.marks)


def _stationary(model: Model, chain: _MarkovChain, size: int, starts: list[int]) -> Floats:
    rates = sparse.csr_array((chain.rate, (chain.source, chain.target)), shape=(size, size))
    _, group = csgraph.connected_components(rates, connection="strong")
    reached = {state for start in starts for state in csgraph.breadth_first_order(rates, start)[0]}
    transient = group[chain.source][group[chain.source] != group[chain.target]]
    closed = set(group[list(reached)]) - set(transient)
    if len(closed) != 1:
        raise InputError(f"An agent of {model.label} has {len(closed)} possible fates, not one.")
    members = np.flatnonzero(group == closed.pop())
    # Grassmann, Taksar and Heyman's elimination never subtracts, so any range of rates is safe.
    matrix = rates[members][:, members].toarray()
    for last in range(len(members) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        sources = np.flatnonzero(matrix[:last, last])
        matrix[sources, :last] += np.outer(matrix[sources, last], matrix[last, :last])
    weights = np.ones(len(members))
    for index in range(1, len(members)):
        weights[index] = weights[:index] @ matrix[:index, index]
    return floats(np.bincount(members, weights / weights.sum(), size))


def _cycle_time(chain: _MarkovChain, flux: Floats, size: int) -> xr.Dataset:
    """The phase-type density: start where cycles end, and stop at the next end."""
    ends = chain.ends_cycle
    mean = 1 / flux[ends].sum()
    generator = -np.diag(np.bincount(chain.source, chain.rate, size))
    np.add.at(generator, (chain.source[~ends], chain.target[~ends]), chain.rate[~ends])
    exits = np.bincount(chain.source[ends], chain.rate[ends], size)
    dt = timeseries.round_step(_GRID_SPAN_IN_MEANS * mean / _GRID_POINTS)
    times, step = dt * np.arange(_GRID_POINTS), linalg.expm(generator * dt)
    state, density = np.bincount(chain.target[ends], flux[ends], size) * mean, np.zeros(len(times))
    for index in range(len(times)):
        density[index], state = state @ exits, state @ step
    summary = {"cycle_time_mode": main_mode(floats(times), density), "cycle_time_mean": mean}
    return xr.Dataset({**summary, "cycle_time_density": ("duration", density)}, {"duration": times})


def main_mode(times: Floats, density: Floats) -> float:
    """The peak that holds most of the probability; quick recrossings can make a small early one."""
    bounds = [0, *signal.find_peaks(-density)[0], len(density)]
    first, last = max(itertools.pairwise(bounds), key=lambda s: density[s[0] : s[1]].sum())
    peak = np.array([first + density[first:last].argmax()])
    return max(0.0, float(timeseries.refine_peaks(times, density, peak)[0][0]))


def _switches(
    model: Model,
    request: TrackingRequest,
    plane: dict[str, np.ndarray],
    chain: _MarkovChain,
    flux: Floats,
) -> xr.Dataset:
    if not (plane and request.switches):
        return xr.Dataset()
    coordinates = {axis(name): np.arange(v.min(), v.max() + 1) for name, v in plane.items()}
    shares = np.zeros((len(request.switches), *map(len, coordinates.values())))
    for share, rule in zip(shares, request.switches, strict=True):
        fires = chain.rule == rule
        species = chain.target[fires] // len(request.marks)
        np.add.at(share, tuple(v[species] - v.min() for v in plane.values()), flux[fires])
        share /= share.sum() or np.nan
    names = switch_names(model)
    dims = ("switch", *coordinates)
    result = xr.Dataset({"at_switch": (dims, shares)}, coordinates | {"switch": names})
    for name in plane:
        mean = (result["at_switch"][0] * result[axis(name)]).sum(skipna=False)
        result[f"{name.replace('_', '')}_at_{names[0]}"] = float(mean)
    return result
