"""Solving batches of runs of one network: first in the lanes, and what those leave with `ode`."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from simulators.arrays import Floats, Ints
from simulators.engine import BAD_RATE, DONE, EngineError, Progress, bad_rate, pause
from simulators.native.cache import load_kernel
from simulators.native.memory import address_table, readdressed
from simulators.native.processor import WIDTH
from simulators.ode import memory
from simulators.ode.batch import memory as batch
from simulators.ode.structure import Structure, linear_arrays
from simulators.ode.workspace import Workspace, work_per_step, workspace_for

# Of GMRES, per step
_MOST_ITERATIONS = 25
_SPARE_TIMES = np.zeros(WIDTH)


class OdeSolver(NamedTuple):
    """With no `atol`, each species has one that follows its own size.

    With `signed_rates` a negative rate runs its reaction backwards.
    """

    structure: Structure
    rtol: float
    atol: float | None
    signed_rates: bool


class OdeBatch(NamedTuple):
    """Runs with as many segments and samples. The first axis is by run, or is 1 if all agree."""

    starts: Floats
    """Runs by species."""
    parameters: Floats
    """Runs by segments by parameters."""
    spans: Floats
    """The start and stop of each segment."""
    counts: Ints
    """How many of its segments a run takes."""
    times: Floats
    end_samples: Ints
    """By segment."""
    dose_of: Ints
    """By segment; negative for none."""
    doses: Floats
    """By dose, `kept` and `given`: as a segment begins, amounts become amount × kept + given."""


class OdeSolution(NamedTuple):
    columns: Floats
    """Columns by runs by times. Samples that a run did not reach are undefined."""
    amounts: Floats
    steps: Ints
    errors: dict[int, EngineError]
    reversals: list[tuple[str, float]]
    """Of each run in which a rate ran backwards, the first rule and time."""


def solve_batches(
    solver: OdeSolver, batches: Sequence[OdeBatch], progress: Progress = None
) -> list[OdeSolution]:
    """`progress` is told the time that a run has reached, now and then."""
    structure = solver.structure
    arrays, columns = _packed(structure, batches)
    with workspace_for(structure) as workspace:
        m, table = readdressed(workspace.batch, workspace.batch_table, **arrays)
        m.sizes[batch.RUNS], m.tolerances[:] = len(m.runs), (solver.rtol, solver.atol or 0)
        rest = _Finisher(solver, workspace, m, progress)
        while True:
            m.sizes[batch.NEXT_RUN] = m.sizes[batch.LEFT] = 0
            while structure.functions and load_kernel("ode.lanes")(table) != DONE:
                pause(progress, float(m.reals[[batch.ORIGIN * WIDTH, batch.ELAPSED * WIDTH]].sum()))
            if (structure.functions and not m.sizes[batch.LEFT]) or not rest.finish(table):
                break
    pause(None, 0)
    solutions, first, species = [], 0, structure.network.species_count
    for each in columns:
        runs = range(first, first := first + each.shape[1])
        amounts = m.states[runs.start : runs.stop, batch.AMOUNTS : batch.AMOUNTS + species]
        errors = {run - runs.start: error for run, error in rest.errors.items() if run in runs}
        reversals = [found for run, found in rest.reversals.items() if run in runs]
        steps = m.runs[runs.start : runs.stop, batch.STEPS]
        solutions.append(OdeSolution(each, amounts, steps, errors, reversals))
    return solutions


def _packed(
    structure: Structure, batches: Sequence[OdeBatch]
) -> tuple[dict[str, Any], list[Floats]]:
    """The arrays of one batch that holds them all, and the part of its results that each has."""
    width, species = int(structure.integers[memory.COLUMNS]), structure.network.species_count
    count = sum(len(each.starts) for each in batches)
    rows = sum(len(each.starts) * each.parameters.shape[1] for each in batches)
    runs = np.zeros((count, batch.RUN_SIZE), np.int64)
    states = np.zeros((count, batch.AMOUNTS + 2 * structure.size))
    states[:, batch.LARGEST] = -1
    segments, spans = np.empty((rows, 2), np.int64), np.empty((rows, 2))
    parameters = np.empty((rows, len(structure.parameter_indices)))
    results = np.empty(width * sum(len(each.starts) * _row_length(each) for each in batches))
    run = row = time = dose = result = 0
    columns = []
    for each in batches:
        (count, length), samples = each.parameters.shape[:2], each.times.shape[1]
        own, place = runs[run : run + count], slice(row, row + count * length)
        numbers = np.arange(count)
        own[:, batch.SEGMENT] = firsts = row + length * numbers
        own[:, batch.END_SEGMENT] = firsts + each.counts
        own[:, batch.NEXT_SAMPLE] = firsts = time + samples * numbers[: len(each.times)]
        own[:, batch.FIRST_RESULT] = result + _row_length(each) * numbers - firsts
        own[:, batch.STRIDE] = stride = count * _row_length(each)
        states[run : run + count, batch.AMOUNTS : batch.AMOUNTS + species] = each.starts
        ends, doses = segments[place].reshape(count, length, 2).transpose(2, 0, 1)
        ends[:], doses[:] = firsts[:, None] + each.end_samples, each.dose_of
        if dose:
            doses[doses >= 0] += dose
        spans[place].reshape(count, length, 2)[:] = each.spans
        used = each.parameters.take(structure.parameter_indices, axis=2)
        parameters[place] = used.reshape(count * length, -1)
        size = width * stride
        columns.append(
            results[result : result + size].reshape(width, count, _row_length(each))[..., :samples]
        )
        run, row, result = run + count, place.stop, result + size
        time, dose = time + each.times.size, dose + len(each.doses)
    arrays = {"runs": runs, "states": states, "segments": segments, "spans": spans}
    return arrays | {
        "parameters": parameters,
        "doses": np.concatenate([each.doses for each in batches]),
        "times": np.concatenate([*(each.times.ravel() for each in batches), _SPARE_TIMES]),
        "results": results,
    }, columns


def _row_length(runs: OdeBatch) -> int:
    """Rows that begin at nearly the same place in a page would push each other out of the cache."""
    samples = runs.times.shape[1]
    return samples + (24 if len(runs.starts) > 1 and (samples + 8) % 256 < 16 < samples else 0)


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


class _Finisher:
    """Drives the `ode` kernel through the runs that are left, and says why one cannot go on."""

    def __init__(
        self, solver: OdeSolver, workspace: Workspace, runs: batch.Memory, progress: Progress
    ) -> None:
        self._solver, self._workspace = solver, workspace
        self._batch, self._progress = runs, progress
        self._complete: memory.Memory | None = None
        """Never read: the kernel has only the addresses of its arrays."""
        self.errors: dict[int, EngineError] = {}
        self.reversals: dict[int, tuple[str, float]] = {}

    def finish(self, table: Ints) -> bool:
        """Whether any runs are for the lanes again."""
        b, workspace = self._batch, self._workspace
        self._kernel, in_turn = load_kernel("ode"), load_kernel("ode.batch")
        self._memory, b.first_table[:] = readdressed(
            workspace.ode, workspace.ode_table, times=b.times, results=b.results
        )
        b.sizes[batch.ODE_KERNEL], b.sizes[batch.NEXT_RUN] = self._kernel.address, 0
        while (status := in_turn(table)) != DONE:
            run = int(b.sizes[batch.NEXT_RUN])
            if status == batch.IS_NEGATIVE:
                self._allow_negatives(run)
                status = self._kernel(b.table)
            try:
                if status not in (DONE, batch.BETWEEN_SEGMENTS):
                    self._resume_until_done(status, run)
            except EngineError as error:
                self.errors[run], b.runs[run, batch.END_SEGMENT] = error.with_traceback(None), 0
            pause(self._progress, self._now)
        return bool((b.runs[:, batch.DIRECTION] == batch.TURNED).any())

    @property
    def _now(self) -> float:
        return float(self._memory.reals[memory.ORIGIN] + self._memory.reals[memory.ELAPSED])

    @property
    def _amounts(self) -> Floats:
        return self._memory.differences[: self._solver.structure.network.species_count]

    def _allow_negatives(self, run: int) -> None:
        m = self._memory
        if self._batch.runs[run, batch.DIRECTION]:
            m.integers[[memory.RUNS_BACKWARDS, memory.IS_SIGNED]], m.lowest[:] = True, -math.inf
            return
        negative = np.flatnonzero(self._amounts < -batch.NOISE * m.reals[memory.ATOL]).tolist()
        m.integers[memory.IS_SIGNED] = True
        m.lowest[np.flatnonzero(self._solver.structure.signed_inputs(negative))] = -math.inf

    def _resume_until_done(self, status: int, run: int) -> None:
        """Call the kernel again until the segment ends, or raise an error that says why not."""
        m, stop = self._memory, self._memory.reals[memory.STOP]
        steps = _StallDetector(500_000, 1e10, m.integers[memory.ATTEMPTS], self._now)
        flips = _StallDetector(20_000, 2e6, m.integers[memory.FLIPS], self._now)
        counts = m.integers[[memory.ATTEMPTS, memory.ITERATIONS]]
        while status != DONE:
            now = self._now
            if status == BAD_RATE:
                self._reverse_or_refuse(now, run)
                if self._batch.runs[run, batch.DIRECTION] == batch.TURNED:
                    return
            if flips.has_stalled(m.integers[memory.FLIPS], now, stop):
                rule = self._solver.structure.rule_using(m.integers[memory.LAST_FLIPPED])
                raise EngineError(
                    f"The rate of rule '{rule}' chatters at time {now:.6g}: it would switch "
                    "millions of times before the end. Write its threshold as a steep smooth "
                    "function, such as a Hill function, or run for a shorter time."
                )
            is_stalled = steps.has_stalled(m.integers[memory.ATTEMPTS], now, stop)
            if is_stalled or status == memory.STEP_TOO_SMALL:
                raise EngineError(
                    f"The ODE solver failed at time {now:.6g}: its step shrank to nothing, with "
                    f"amounts up to {np.abs(self._amounts).max():.3g}. Look for an amount or a "
                    "rate that grows without bound, or loosen rtol and atol."
                    + (" Or the run is too long for steps of this size." if is_stalled else "")
                )
            if m.integers[memory.IS_ITERATIVE]:
                attempts, iterations = m.integers[[memory.ATTEMPTS, memory.ITERATIONS]] - counts
                counts += (attempts, iterations)
                if iterations > _MOST_ITERATIONS * attempts:
                    self._use_complete_factors()
            pause(self._progress, now)
            status = self._kernel(self._batch.table)

    def _reverse_or_refuse(self, now: float, run: int) -> None:
        m, network = self._memory, self._solver.structure.network
        rule = network.rule_names[network.rule_of[m.integers[memory.BAD_REACTION]]]
        value = m.reals[memory.BAD_VALUE]
        if math.isnan(value) and self._clamp_vanished_inputs():
            return self._restart(now)
        if not (self._solver.signed_rates and -math.inf < value < 0):
            raise bad_rate(rule, value, now)
        self.reversals.setdefault(run, (rule, now))
        row, state, size = self._batch.runs[run], self._batch.states[run], m.integers[memory.STATES]
        if self._solver.structure.functions:
            state[batch.REACHED] = now
            state[batch.AMOUNTS :] = np.append(m.differences[:size], m.peaks[:size])
            row[[batch.STEPS, batch.NEXT_SAMPLE]] = m.integers[[memory.STEPS, memory.NEXT_SAMPLE]]
            row[[batch.DIRECTION, batch.IS_STIFF]] = batch.TURNED, False
            return
        row[batch.DIRECTION] = batch.EITHER
        self._allow_negatives(run)
        self._restart(now)

    def _clamp_vanished_inputs(self) -> bool:
        """Those that rest at zero, and are below it only by error, where a rate has no value."""
        m, inputs = self._memory, self._solver.structure.inputs
        (count, species), size = inputs.shape, m.integers[memory.STATES]
        values, noise = m.values[:count], 1e-6 * (inputs @ m.peaks[:species])
        moves = abs(inputs @ m.differences[size : size + species]) * m.reals[memory.SPAN]
        has_vanished = (-noise < values) & (values < 0) & (moves <= noise * m.reals[memory.STEP])
        m.lowest[:count][has_vanished] = 0
        return bool(has_vanished.any())

    def _restart(self, now: float) -> None:
        m = self._memory
        m.integers[memory.BAD_REACTION], m.reals[memory.ORIGIN] = -1, now
        m.reals[memory.ELAPSED] = m.reals[memory.STEP] = m.integers[memory.ORDER] = 0

    def _use_complete_factors(self) -> None:
        """For the rest of this run."""
        if pattern := self._solver.structure.complete_pattern:
            self._complete = m = self._memory._replace(**linear_arrays(pattern, is_iterative=False))
            m.integers[memory.IS_ITERATIVE] = False
            m.integers[memory.WORK] = work_per_step(m)
            self._batch.table[:] = address_table(m)
