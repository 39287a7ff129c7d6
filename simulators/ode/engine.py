"""Setting up and driving the `ode` kernel."""

import math
import weakref
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simulators.arrays import Floats, Ints, floats, ints
from simulators.engine import BAD_RATE, DONE, Engine, EngineError, Sampling, bad_rate
from simulators.native.cache import load_kernel
from simulators.native.memory import address_table
from simulators.network import Network
from simulators.ode import memory
from simulators.ode.batch import memory as batch_memory
from simulators.ode.memory import Memory
from simulators.ode.structure import Workspace, linear_arrays, structure_of

# Of GMRES, per step
_MOST_ITERATIONS = 25


class AmountVector(NamedTuple):
    """An amount of each species, with what the tolerances need to know of them."""

    amounts: Floats
    least: float
    largest: float

    @classmethod
    def of(cls, amounts: Floats) -> "AmountVector":
        least, most = float(amounts.min(initial=0)), float(amounts.max(initial=0))
        return cls(amounts, least, max(most, -least))


class OdeSegment(NamedTuple):
    """A time span of constant parameters. At its start, amounts become amount × kept + given."""

    start: float
    stop: float
    samples: range
    kept: Floats
    given: Floats


class BatchSolution(NamedTuple):
    steps: Ints
    """Negative for a run that was not finished."""
    amounts: Floats
    samples: Floats


def _work_per_step(m: Memory) -> int:
    """Roughly, of one step."""
    entries = len(m.matrix) * (4 if m.integers[memory.IS_ITERATIVE] else 1)
    return 50 + len(m.constants) + entries + 4 * m.operations.size


class _StallDetector:
    """Tells when, at the pace of the last `window` counts, finishing would take over `most`."""

    def __init__(self, window: int, most: float, count: int, time: float) -> None:
        self._window, self._most, self._count, self._time = window, most, count, time

    def has_stalled(self, count: int, time: float, stop: float) -> bool:
        done, taken = count - self._count, time - self._time
        if done < self._window:
            return False
        self._count, self._time = count, time
        return done * (stop - time) > self._most * taken


class OdeEngine(Engine[int]):
    """With no `atol`, each species has one that follows its own size.

    With `signed_rates` a negative rate runs its reaction backwards, and `reversal` tells of it.
    """

    def __init__(
        self,
        network: Network,
        sampling: Sampling,
        rtol: float,
        atol: float | None,
        signed_rates: bool = False,
    ) -> None:
        super().__init__(sampling, network.observables.shape[0])
        self._network, self._rtol, self._atol = network, rtol, atol
        self._signed_rates = signed_rates
        self.reversal: tuple[str, float] | None = None
        self._kernel = load_kernel("ode")
        self._structure = structure = structure_of(network, tuple(sampling.counted))
        self._workspace = workspace = Workspace.acquire(structure)
        weakref.finalize(self, workspace.release)
        self._first, self._first_table = workspace.with_samples(sampling.times, self.samples)
        self.state = self._first.differences[: network.species_count]
        """The amounts now. They may be lowered in place, and are valid while the engine lives."""
        self.reset()

    def reset(self) -> None:
        """Begin another run, with nothing in it."""
        m = self._memory = self._first
        self._table, self._largest = self._first_table, 0.0
        self._workspace.clear()
        m.reals[memory.RTOL] = self._rtol
        m.integers[memory.WORK] = _work_per_step(m)

    def add(self, amounts: Mapping[int, float]) -> None:
        given = np.zeros(len(self.state))
        given[list(amounts)] = list(amounts.values())
        self.put(AmountVector.of(given))

    def put(self, portion: AmountVector) -> None:
        self.state += portion.amounts
        self._largest = max(self._largest, portion.largest)
        if portion.least < 0:
            # Smaller negative amounts are an earlier run's error in a species that has vanished.
            noise = 100 * self._tolerances(self._largest)[0]
            if negative := np.flatnonzero((portion.amounts < 0) & (self.state < -noise)).tolist():
                m = self._memory
                m.integers[memory.IS_SIGNED] = True
                m.lowest[np.flatnonzero(self._structure.signed_inputs(negative))] = -math.inf

    def advance(self, start: float, stop: float, parameters: Floats, samples: range) -> None:
        m, used = self._memory, self._workspace.parameter_indices
        m.values[self._structure.tape.parameter_nodes] = parameters[used]
        m.reals[memory.ATOL], m.reals[memory.LEAST_ATOL] = self._tolerances(self._largest)
        m.reals[memory.ELAPSED] = m.reals[memory.STEP] = m.integers[memory.ORDER] = 0
        m.reals[memory.ORIGIN], m.reals[memory.STOP] = start, stop
        m.reals[memory.SPAN] = stop - start
        m.integers[memory.NEXT_SAMPLE], m.integers[memory.END_SAMPLE] = samples.start, samples.stop
        if (status := self._kernel(self._table)) != DONE:
            self._resume_until_done(status, stop)
        self._pause(stop)

    def solve_batch(
        self, segments: Sequence[OdeSegment], starts: Floats, parameters: Floats
    ) -> BatchSolution:
        """Whole runs, from rows of amounts, none below zero. `parameters` are by segment."""
        self.reset()
        m, workspace, count = self._memory, self._workspace, len(starts)
        given = floats([segment.given for segment in segments])
        largest = np.maximum.outer(
            starts.max(axis=1, initial=0), np.maximum.accumulate(given.max(axis=1, initial=0))
        )
        sizes = [count, len(segments), len(self.state), len(workspace.parameter_indices)]
        sizes += [self._structure.tape.parameter_nodes.start, len(workspace.block), len(m.values)]
        many = batch_memory.Memory(
            ints([*sizes, self.samples.size, self._kernel.address, 0]),
            *(self._table, workspace.block, m.integers, m.reals),
            *(m.values, self.state, self.samples),
            *(m.integers.copy(), m.reals.copy(), m.values.copy()),
            segments=ints([(segment.samples.start, segment.samples.stop) for segment in segments]),
            spans=floats([(segment.start, segment.stop) for segment in segments]),
            kept=floats([segment.kept for segment in segments]),
            given=given,
            parameters=floats(parameters[..., workspace.parameter_indices]),
            tolerances=floats(list(map(self._tolerances, largest.ravel().tolist()))),
            amounts=starts.copy(),
            results=np.empty((count, *self.samples.shape)),
            steps=ints([batch_memory.UNFINISHED] * count),
        )
        kernel, table = load_kernel("ode.batch"), address_table(many)
        while kernel(table) != DONE:
            self._pause(segments[0].start)
        return BatchSolution(many.steps, many.amounts, many.results)

    def _resume_until_done(self, status: int, stop: float) -> None:
        """Call the kernel again until the segment ends, or raise an error that says why not."""
        m = self._memory
        now = m.reals[memory.ORIGIN] + m.reals[memory.ELAPSED]
        steps = _StallDetector(500_000, 1e10, m.integers[memory.ATTEMPTS], now)
        flips = _StallDetector(20_000, 2e6, m.integers[memory.FLIPS], now)
        counts = m.integers[[memory.ATTEMPTS, memory.ITERATIONS]]
        while status != DONE:
            now = m.reals[memory.ORIGIN] + m.reals[memory.ELAPSED]
            if status == BAD_RATE:
                self._reverse_or_refuse(now)
            if flips.has_stalled(m.integers[memory.FLIPS], now, stop):
                rule = self._structure.rule_using(m.integers[memory.LAST_FLIPPED])
                raise EngineError(
                    f"The rate of rule '{rule}' chatters at time {now:.6g}: it would switch "
                    "millions of times before the end. Write its threshold as a steep smooth "
                    "function, such as a Hill function, or run for a shorter time."
                )
            is_stalled = steps.has_stalled(m.integers[memory.ATTEMPTS], now, stop)
            if is_stalled or status == memory.STEP_TOO_SMALL:
                raise EngineError(
                    f"The ODE solver failed at time {now:.6g}: its step shrank to nothing, with "
                    f"amounts up to {np.abs(self.state).max():.3g}. Look for an amount or a rate "
                    "that grows without bound, or loosen rtol and atol."
                    + (" Or the run is too long for steps of this size." if is_stalled else "")
                )
            if m.integers[memory.IS_ITERATIVE]:
                attempts, iterations = m.integers[[memory.ATTEMPTS, memory.ITERATIONS]] - counts
                counts += (attempts, iterations)
                if iterations > _MOST_ITERATIONS * attempts:
                    m = self._with_complete_factors()
            self._pause(now)
            status = self._kernel(self._table)

    def _reverse_or_refuse(self, now: float) -> None:
        m, network = self._memory, self._network
        rule = network.rule_names[network.rule_of[m.integers[memory.BAD_REACTION]]]
        value = m.reals[memory.BAD_VALUE]
        if not (self._signed_rates and -math.inf < value < 0):
            raise bad_rate(rule, value, now)
        self.reversal = self.reversal or (rule, now)
        m.integers[[memory.RUNS_BACKWARDS, memory.IS_SIGNED]] = True
        m.lowest[:], m.integers[memory.BAD_REACTION] = -math.inf, -1
        m.reals[memory.ORIGIN] = now
        m.reals[memory.ELAPSED] = m.reals[memory.STEP] = m.integers[memory.ORDER] = 0

    def amounts(self) -> dict[int, float]:
        return {species: amount for species, amount in enumerate(self.state.tolist()) if amount}

    @property
    def events(self) -> int:
        return int(self._memory.integers[memory.STEPS])

    def _with_complete_factors(self) -> Memory:
        if pattern := self._structure.complete_pattern:
            m = self._memory._replace(**linear_arrays(pattern, is_iterative=False))
            m.integers[memory.IS_ITERATIVE] = False
            m.integers[memory.WORK] = _work_per_step(m)
            self._memory, self._table = m, address_table(m)
        return self._memory

    def _tolerances(self, largest: float) -> tuple[float, float]:
        """The most and the least that a species' absolute tolerance can be."""
        if self._atol:
            return self._atol, self._atol
        # A run that goes on from one in which all has decayed must not chase it into underflow.
        largest = max(largest or 1, 1e-100)
        most = max(1e-12 * min(1, largest), 1e-20 * largest)
        return most, min(1e-18, 1e-27 * largest)
