"""The exact cycle of one agent, from the Markov chain of its states and the mark it awaits."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import linalg, signal, sparse
from scipy.sparse import csgraph

from kaimodels.analysis import conventions, timeseries
from kaimodels.compiler.compiled import compiled
from kaimodels.errors import InputError, SimulationError, UnsupportedError
from kaimodels.loading.model import Model
from kaimodels.model.plain import located
from kaimodels.simulation.amounts import expected, initial_mixtures
from kaimodels.simulation.tracking import axis, switch_names, tracking_request
from simulators.arrays import Floats, floats
from simulators.engine import EngineError, check_constants
from simulators.printing import vectorised
from simulators.program import Species
from simulators.tracking.request import TrackingRequest

MAX_CHAIN = 3000
_GRID_POINTS, _GRID_SPAN_IN_MEANS = 6000, 6


@dataclass(frozen=True)
class _Jumps:
    """Parallel arrays. A place is a species and the mark that the agent awaits."""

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
    if forms.counter_obstacle:
        raise UnsupportedError(
            f"An exact cycle needs agents that never interact, but {forms.counter_obstacle}. "
            "Simulate instead."
        )
    _require_lone_agents(model, request)
    expanded, marks = forms.expanded(), len(request.marks)
    species = [key for key in expanded.keys if isinstance(key, Species)]
    if len(species) * marks > MAX_CHAIN:
        raise UnsupportedError(
            f"The chain of {model.label} has {len(species) * marks:,} states, and the limit is "
            f"{MAX_CHAIN:,}. Simulate its cycles instead."
        )
    width = len(forms.program.kinds[request.kind].counter_names)
    counts = floats([each.counts if each.kind == request.kind else [0] * width for each in species])
    read = [
        value + 0 * counts[:, 0] for value in vectorised(request.formulas)(n=counts.T, p=parameters)
    ]
    jumps = _jumps(
        model, request, np.array(read[len(request.quantities) :], dtype=bool).T, parameters
    )
    amounts = expected(initial_mixtures(forms, parameters))
    starts = [
        expanded.number_of[k] * marks
        for k, n in amounts.items()
        if n and species[expanded.number_of[k]].kind == request.kind
    ]
    occupied = _stationary(model, jumps, len(species) * marks, starts)
    flow = occupied[jumps.source] * jumps.rate
    if not flow[jumps.ends_cycle].any():
        raise InputError(f"In the long run an agent of {model.label} completes no cycle.")
    result = _cycle_time(jumps, flow, len(occupied))
    plane = {request.quantities[i][0]: read[i].astype(int) for i in request.plane}
    result = result.merge(_switches(model, request, plane, jumps, flow))
    if conventions.INACTIVE in forms.outputs:
        shares = expanded.network.observables @ occupied.reshape(-1, marks).sum(axis=1)
        outputs = forms.evaluate_outputs(p=parameters, o=shares * sum(amounts.values()), t=0.0)
        result["inactive_fraction"] = dict(zip(forms.outputs, outputs, strict=True))[
            conventions.INACTIVE
        ]
    return result


def _require_lone_agents(model: Model, request: TrackingRequest) -> None:
    directions = list(model.directions.values())
    for channel in compiled(model).program.channels:
        alone = len(channel.reactants) == 1 and not channel.created and channel.factor == 1
        if not (
            alone and channel.reactants[0].kind == request.kind and channel.reactants[0].change
        ):
            raise UnsupportedError(
                f"An exact cycle needs agents that never interact, but "
                f"{directions[channel.rule].rule.place} reaches beyond one. Simulate instead."
            )


def _jumps(model: Model, request: TrackingRequest, holds: np.ndarray, parameters: Floats) -> _Jumps:
    network, marks = compiled(model).expanded().network, len(request.marks)
    rates = network.rate_constants(parameters)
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
    return _Jumps(source.astype(int), target.astype(int), rate, rule.astype(int), ends.astype(bool))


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


def _stationary(model: Model, jumps: _Jumps, size: int, starts: list[int]) -> Floats:
    rates = sparse.csr_array((jumps.rate, (jumps.source, jumps.target)), shape=(size, size))
    _, group = csgraph.connected_components(rates, connection="strong")
    reached = {place for start in starts for place in csgraph.breadth_first_order(rates, start)[0]}
    leaky = group[jumps.source][group[jumps.source] != group[jumps.target]]
    closed = set(group[list(reached)]) - set(leaky)
    if len(closed) != 1:
        raise InputError(f"An agent of {model.label} has {len(closed)} possible fates, not one.")
    members = np.flatnonzero(group == closed.pop())
    # Grassmann, Taksar and Heyman's elimination never subtracts, so any range of rates is safe.
    matrix = rates[members][:, members].toarray()
    for last in range(len(members) - 1, 0, -1):
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    weights = np.ones(len(members))
    for index in range(1, len(members)):
        weights[index] = weights[:index] @ matrix[:index, index]
    return floats(np.bincount(members, weights / weights.sum(), size))


def _cycle_time(jumps: _Jumps, flow: Floats, size: int) -> xr.Dataset:
    """The phase-type density: start where cycles end, and stop at the next end."""
    ends = jumps.ends_cycle
    mean = 1 / flow[ends].sum()
    generator = -np.diag(np.bincount(jumps.source, jumps.rate, size))
    np.add.at(generator, (jumps.source[~ends], jumps.target[~ends]), jumps.rate[~ends])
    exits = np.bincount(jumps.source[ends], jumps.rate[ends], size)
    times = timeseries.round_step(_GRID_SPAN_IN_MEANS * mean / _GRID_POINTS) * np.arange(
        _GRID_POINTS
    )
    step = linalg.expm(generator * times[1])
    state, density = np.bincount(jumps.target[ends], flow[ends], size) * mean, np.zeros(len(times))
    for index in range(len(times)):
        density[index], state = state @ exits, state @ step
    return xr.Dataset(
        {
            "cycle_time_mode": main_mode(floats(times), density),
            "cycle_time_mean": mean,
            "cycle_time_density": ("duration", density),
        },
        {"duration": times},
    )


def main_mode(times: Floats, density: Floats) -> float:
    """The peak that holds most of the probability; quick recrossings can make a small early one."""
    fences = [0, *signal.find_peaks(-density)[0], len(density)]
    first, last = max(itertools.pairwise(fences), key=lambda s: density[s[0] : s[1]].sum())
    place = np.array([first + density[first:last].argmax()])
    return max(0.0, float(timeseries.refine_peaks(times, density, place)[0][0]))


def _switches(
    model: Model,
    request: TrackingRequest,
    plane: dict[str, np.ndarray],
    jumps: _Jumps,
    flow: Floats,
) -> xr.Dataset:
    if not (plane and request.switches):
        return xr.Dataset()
    coordinates = {axis(name): np.arange(v.min(), v.max() + 1) for name, v in plane.items()}
    shares = np.zeros((len(request.switches), *map(len, coordinates.values())))
    for share, rule in zip(shares, request.switches, strict=True):
        fires = jumps.rule == rule
        species = jumps.target[fires] // len(request.marks)
        np.add.at(share, tuple(v[species] - v.min() for v in plane.values()), flow[fires])
        share /= share.sum() or np.nan
    names = switch_names(model)
    result = xr.Dataset(
        {"at_switch": (("switch", *coordinates), shares)}, coordinates | {"switch": names}
    )
    for name in plane:
        mean = (result["at_switch"][0] * result[axis(name)]).sum(skipna=False)
        result[f"{name.replace('_', '')}_at_{names[0]}"] = float(mean)
    return result
