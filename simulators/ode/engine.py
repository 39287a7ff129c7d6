"""Setting up and driving the `ode` kernel."""

import itertools
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from scipy import sparse
from sympy.core.relational import Relational

from simulators import symbols
from simulators.engine import (
    BAD_RATE,
    DONE,
    Engine,
    EngineError,
    Sampling,
    bad_rate,
    check_constants,
)
from simulators.factors.source import factors_of
from simulators.native.cache import load_kernel
from simulators.native.memory import Floats, Rows, address_table, floats, ints, rows_of
from simulators.network import Network
from simulators.ode import memory as places
from simulators.ode.memory import Memory
from simulators.ode.sparsity import Pattern, lu_pattern
from simulators.printing import vectorised

# The solver has stalled if, at its pace over the first number of steps, it would need the second.
_STALL_WINDOW, _STALL_STEPS = 500_000, 1e10


class OdeEngine(Engine[int]):
    def __init__(
        self, network: Network, sampling: Sampling, parameter_count: int, rtol: float, atol: float
    ) -> None:
        super().__init__(sampling, network.observables.shape[0])
        self._network = network
        self._kernel = load_kernel("ode")
        factors = factors_of(network)
        self._factors, factor_table = factors.new_memory(parameter_count)
        counted = tuple(sampling.counted)
        changes, pattern = _structure(network, counted)
        self._size = size = max(1, network.species_count + len(counted))
        inputs = len(factors.observables)
        slope_factors = [factor for factor, _ in factors.slopes]
        slope_starts = np.searchsorted(slope_factors, np.arange(len(network.factors) + 1))
        columns = sparse.block_diag([network.observables, sparse.eye_array(len(counted))])
        settings = [size, len(network.reactions), len(network.factors), inputs]
        settings += [self.samples.shape[1], factors.address(with_slopes=True)]
        # A rate that depends on time could change unnoticed within a long step.
        max_step = np.diff(sampling.times).max(initial=0) if factors.uses_time else 0
        self._switch_times = vectorised(_switch_times(network))
        shares, reported = rows_of(network.observables[factors.observables]), rows_of(columns)
        vectors = ("state", "correction", "history", "weights", "residual", "work")
        scratch: dict[str, Any] = {name: np.zeros(size + inputs) for name in vectors}
        self._memory = Memory(
            settings=ints([*settings, 0, 0, -1, 0, 0, 0]),
            clock=floats([0, 0, 0, 0, max_step or math.inf, rtol, atol, 0]),
            constants=np.zeros(len(network.reactions)),
            factor_of=network.factor_of,
            reactant_starts=network.reactant_starts,
            reactants=network.reactant_list,
            change_starts=changes.starts,
            changed=changes.columns,
            changes=changes.values,
            input_starts=shares.starts,
            input_species=shares.columns,
            input_shares=shares.values,
            slope_starts=ints(slope_starts + len(network.factors)),
            factor_table=factor_table,
            factor_inputs=self._factors.inputs,
            factor_values=self._factors.values,
            factor_peaks=np.zeros(len(network.factors)),
            column_starts=reported.starts,
            column_states=reported.columns,
            column_shares=reported.values,
            times=sampling.times,
            samples=self.samples,
            slots=pattern.slots,
            pivots=pattern.pivots,
            row_starts=pattern.row_starts,
            diagonal=pattern.diagonal,
            matrix_columns=pattern.columns,
            matrix=np.zeros(len(pattern.columns)),
            differences=np.zeros((places.MAX_ORDER + 3) * size),
            **scratch,
        )
        self._table = address_table(self._memory)

    def add(self, amounts: Mapping[int, float]) -> None:
        for species, amount in amounts.items():
            self._memory.differences[species] += amount

    def advance(self, start: float, stop: float, parameters: Floats, samples: range) -> None:
        m, network = self._memory, self._network
        m.constants[:] = network.rate_constants(parameters)
        check_constants(m.constants, network.rule_of, network.rule_names, start)
        self._factors.parameters[:] = parameters
        switches = {float(t) for t in self._switch_times(p=parameters) if start < t < stop}
        m.settings[places.NEXT_SAMPLE] = samples.start
        for begin, end in itertools.pairwise([start, *sorted(switches), stop]):
            last = samples.stop if end == stop else np.searchsorted(m.times, end)
            m.settings[places.END_SAMPLE] = last
            self._integrate(begin, end)

    def amounts(self) -> dict[int, float]:
        state = self._memory.differences[: self._network.species_count]
        return {int(species): state[species] for species in np.flatnonzero(state)}

    @property
    def events(self) -> int:
        return int(self._memory.settings[places.STEPS])

    def _integrate(self, start: float, stop: float) -> None:
        m, network = self._memory, self._network
        m.differences[self._size :] = 0
        m.settings[places.ORDER] = 0
        m.clock[[places.ELAPSED, places.SPAN, places.ORIGIN]] = 0, stop - start, start
        checked_at, checked_steps = start, self.events
        while (status := self._kernel(self._table)) != DONE:
            now = start + m.clock[places.ELAPSED]
            if status == BAD_RATE:
                rule = network.rule_names[network.rule_of[m.settings[places.CULPRIT]]]
                raise bad_rate(rule, m.clock[places.BAD_VALUE], now)
            stalled = False
            if (steps := self.events - checked_steps) > _STALL_WINDOW:
                stalled = steps * (stop - now) > _STALL_STEPS * (now - checked_at)
                checked_at, checked_steps = now, self.events
            if stalled or status == places.STEP_TOO_SMALL:
                raise EngineError(
                    f"The ODE solver failed at time {now:.6g}: its step shrank to nothing, with "
                    f"amounts up to {np.abs(m.differences[: self._size]).max():.3g}. Look for an "
                    "amount that grows without bound or a rate that jumps, or loosen rtol and atol."
                )
            self._pause(now)
        self._pause(stop)


@lru_cache(maxsize=32)
def _structure(network: Network, counted: tuple[int, ...]) -> tuple[Rows, Pattern]:
    """Each reaction's effect on the state, and the pattern of Newton's matrix."""
    factors = factors_of(network)
    tallies = sparse.csr_array(network.rule_of[:, None] == np.array(counted, dtype=int))
    starts, changed, _ = changes = rows_of(sparse.hstack([network.stoichiometry, tallies]))
    size = max(1, network.species_count + len(counted))
    inputs_of: dict[int, list[int]] = {}
    for factor, place in factors.slopes:
        inputs_of.setdefault(factor, []).append(size + place)
    entries = [
        (row, column)
        for index, reaction in enumerate(network.reactions)
        for column in (*sorted(reaction.reactants), *inputs_of.get(reaction.factor, ()))
        for row in changed[starts[index] : starts[index + 1]].tolist()
    ]
    input_starts, species, _ = rows_of(network.observables[factors.observables])
    for place, (first, last) in enumerate(itertools.pairwise(input_starts)):
        entries += [(size + place, column) for column in species[first:last].tolist()]
    return changes, lu_pattern(size + len(factors.observables), entries)


@lru_cache(maxsize=32)
def _switch_times(network: Network) -> list[sympy.Expr]:
    """When conditions that are linear in time flip, so that the solver can stop there."""
    factors = sympy.Tuple(*network.factors)
    gaps = [each.lhs - each.rhs for each in factors.atoms(Relational)]
    gaps += [each.args[0] for each in factors.atoms(sympy.Heaviside)]
    slopes = {gap: gap.diff(symbols.TIME) for gap in gaps if not symbols.indices("o", gap)}
    return [
        -gap.subs(symbols.TIME, 0) / slope
        for gap, slope in slopes.items()
        if slope != 0 and symbols.TIME not in slope.free_symbols and not gap.has(sympy.Function)
    ]
