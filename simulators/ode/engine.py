"""Setting up and driving the `ode` kernel."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simulators.engine import (
    BAD_RATE,
    DONE,
    Engine,
    EngineError,
    Sampling,
    bad_rate,
    check_constants,
)
from simulators.native.cache import load_kernel
from simulators.native.memory import Floats, address_table
from simulators.network import Network
from simulators.ode import memory as places
from simulators.ode.memory import PER_NODE, PER_ROW, TERMS, Memory
from simulators.ode.sparsity import Pattern
from simulators.ode.structure import structure_of

# Of GMRES, per step
_MOST_ITERATIONS = 25


def _zeros(names: tuple[str, ...], size: int) -> dict[str, Any]:
    return {name: np.zeros(size) for name in names}


def _linear_arrays(pattern: Pattern, *, is_iterative: bool) -> dict[str, Any]:
    entries, rows = len(pattern.matrix_columns), len(pattern.pivots)
    return pattern._asdict() | {
        "matrix": np.zeros(entries),
        "whole_matrix": np.zeros(entries * is_iterative),
        "krylov": np.zeros((places.KRYLOV_SIZE + 1) * rows * is_iterative),
    }


class _Pace:
    """Tells when, at the pace of the last `window` counts, the rest would take over `most`."""

    def __init__(self, window: int, most: float, count: int, time: float) -> None:
        self._window, self._most, self._count, self._time = window, most, count, time

    def is_hopeless(self, count: int, time: float, stop: float) -> bool:
        done, taken = count - self._count, time - self._time
        if done < self._window:
            return False
        self._count, self._time = count, time
        return done * (stop - time) > self._most * taken


class OdeEngine(Engine[int]):
    """With no `atol`, each species has one that follows its own size."""

    def __init__(
        self, network: Network, sampling: Sampling, _: int, rtol: float, atol: float | None
    ) -> None:
        super().__init__(sampling, network.observables.shape[0])
        self._network, self._atol, self._largest = network, atol, 0.0
        self._kernel = load_kernel("ode")
        self._structure = structure = structure_of(network, tuple(sampling.counted))
        inputs, nodes = len(structure.tape.observables), len(structure.tape.values)
        m = Memory(
            **structure.arrays,
            settings=structure.settings.copy(),
            clock=np.zeros(places.CLOCK_COUNT),
            times=sampling.times,
            samples=self.samples,
            constants=np.zeros(len(network.reactions)),
            fluxes=np.zeros(len(network.reactions)),
            **_linear_arrays(
                structure.pattern, is_iterative=structure.settings[places.IS_ITERATIVE]
            ),
            differences=np.zeros((places.MAX_ORDER + 3) * structure.size),
            slopes=np.zeros(len(structure.arrays["slope_inputs"])),
            curves=np.zeros(inputs * TERMS),
            **_zeros(PER_ROW, structure.size + inputs + 1),
            **_zeros(PER_NODE, nodes),
        )
        m.values[:], m.clock[places.RTOL] = structure.tape.values, rtol
        self._state = m.differences[: network.species_count]
        self._use(m)

    def add(self, amounts: Mapping[int, float]) -> None:
        for species, amount in amounts.items():
            self._state[species] += amount
            self._largest = max(self._largest, abs(amount))
        # Less is what an earlier run leaves of a species that has vanished.
        noise = 100 * self._tolerances()[0]
        if negative := [each for each in amounts if self._state[each] < -noise]:
            self._memory.settings[places.IS_SIGNED] = True
            self._memory.lowest[np.flatnonzero(self._structure.signed_inputs(negative))] = -math.inf

    def advance(self, start: float, stop: float, parameters: Floats, samples: range) -> None:
        m, network, tape = self._memory, self._network, self._structure.tape
        m.constants[:] = network.rate_constants(parameters)
        check_constants(m.constants, network.rule_of, network.rule_names, start)
        m.values[tape.parameter_nodes] = parameters[tape.parameters]
        m.clock[places.ATOL], m.clock[places.LEAST_ATOL] = self._tolerances()
        m.clock[places.ELAPSED] = m.clock[places.STEP] = m.settings[places.ORDER] = 0
        m.clock[places.ORIGIN], m.clock[places.STOP] = start, stop
        m.clock[places.SPAN] = stop - start
        m.settings[places.NEXT_SAMPLE], m.settings[places.END_SAMPLE] = samples.start, samples.stop
        steps = _Pace(500_000, 1e10, m.settings[places.ATTEMPTS], start)
        flips = _Pace(20_000, 2e6, m.settings[places.FLIPS], start)
        counts = m.settings[[places.ATTEMPTS, places.ITERATIONS]]
        while (status := self._kernel(self._table)) != DONE:
            now = m.clock[places.ORIGIN] + m.clock[places.ELAPSED]
            if status == BAD_RATE:
                rule = network.rule_names[network.rule_of[m.settings[places.CULPRIT]]]
                raise bad_rate(rule, m.clock[places.BAD_VALUE], now)
            if flips.is_hopeless(m.settings[places.FLIPS], now, stop):
                rule = self._structure.rule_using(m.settings[places.LAST_FLIPPED])
                raise EngineError(
                    f"The rate of rule '{rule}' chatters at time {now:.6g}: it would switch "
                    "millions of times before the end. Write its threshold as a steep smooth "
                    "function, such as a Hill function, or run for a shorter time."
                )
            has_stalled = steps.is_hopeless(m.settings[places.ATTEMPTS], now, stop)
            if has_stalled or status == places.STEP_TOO_SMALL:
                raise EngineError(
                    f"The ODE solver failed at time {now:.6g}: its step shrank to nothing, with "
                    f"amounts up to {np.abs(self._state).max():.3g}. Look for an amount or a rate "
                    "that grows without bound, or loosen rtol and atol."
                )
            if m.settings[places.IS_ITERATIVE]:
                attempts, iterations = m.settings[[places.ATTEMPTS, places.ITERATIONS]] - counts
                counts += (attempts, iterations)
                if iterations > _MOST_ITERATIONS * attempts:
                    m = self._with_complete_factors()
            self._pause(now)
        self._pause(stop)

    def amounts(self) -> dict[int, float]:
        return {int(species): self._state[species] for species in np.flatnonzero(self._state)}

    @property
    def events(self) -> int:
        return int(self._memory.settings[places.STEPS])

    def _use(self, m: Memory) -> None:
        entries = len(m.matrix) * (4 if m.settings[places.IS_ITERATIVE] else 1)
        m.settings[places.WORK] = 50 + len(m.constants) + entries + 4 * m.operations.size
        self._memory, self._table = m, address_table(m)

    def _with_complete_factors(self) -> Memory:
        if pattern := self._structure.complete_pattern:
            self._memory.settings[places.IS_ITERATIVE] = False
            self._use(self._memory._replace(**_linear_arrays(pattern, is_iterative=False)))
        return self._memory

    def _tolerances(self) -> tuple[float, float]:
        """The most and the least that a species' absolute tolerance can be."""
        if self._atol:
            return self._atol, self._atol
        largest = self._largest or 1
        return max(1e-12 * min(1, largest), 1e-20 * largest), min(1e-18, 1e-27 * largest)
