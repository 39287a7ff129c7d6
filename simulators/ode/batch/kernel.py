"""Solves runs in turn. One that fails or takes long is left for `OdeEngine` to redo and report."""

from simulators.arrays import Floats
from simulators.engine import DONE, PAUSED
from simulators.native.intrinsics import call_kernel, offset
from simulators.native.jit import compiled
from simulators.ode.batch.memory import (
    BLOCK,
    FIRST_PARAMETER,
    NEXT_RUN,
    NODES,
    ODE_KERNEL,
    PARAMETERS,
    RUNS,
    SAMPLES,
    SEGMENTS,
    SPECIES,
    UNFINISHED,
    Memory,
)
from simulators.ode.memory import (
    ATOL,
    ELAPSED,
    END_SAMPLE,
    INTEGER_COUNT,
    LEAST_ATOL,
    NEXT_SAMPLE,
    ORDER,
    ORIGIN,
    RTOL,
    SPAN,
    STEP,
    STEPS,
    STOP,
    WORK_DONE,
)

_WORK_PER_CALL = 20_000_000


@compiled
def _copy(target: Floats, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


@compiled
def _solve(m: Memory, index: int) -> int:
    """The work that it took; −1 if it did not end."""
    species, count, work = m.sizes[SPECIES], m.sizes[PARAMETERS], 0
    for i in range(m.sizes[BLOCK]):
        m.block[i] = 0.0
    for i in range(INTEGER_COUNT):
        m.integers[i] = m.first_integers[i]
    _copy(m.values, m.first_values, m.sizes[NODES])
    _copy(m.state, offset(m.amounts, index * species), species)
    m.reals[RTOL] = m.first_reals[RTOL]
    for segment in range(m.sizes[SEGMENTS]):
        row = index * m.sizes[SEGMENTS] + segment
        for i in range(species):
            m.state[i] = m.state[i] * m.kept[segment * species + i] + m.given[segment * species + i]
        _copy(offset(m.values, m.sizes[FIRST_PARAMETER]), offset(m.parameters, row * count), count)
        m.reals[ATOL], m.reals[LEAST_ATOL] = m.tolerances[2 * row], m.tolerances[2 * row + 1]
        m.reals[ORIGIN], m.reals[STOP] = m.spans[2 * segment], m.spans[2 * segment + 1]
        m.reals[SPAN] = m.reals[STOP] - m.reals[ORIGIN]
        m.reals[ELAPSED], m.reals[STEP], m.integers[ORDER] = 0.0, 0.0, 0
        m.integers[NEXT_SAMPLE], m.integers[END_SAMPLE] = m.segments[segment]
        if call_kernel(m.sizes[ODE_KERNEL], m.table) != DONE:
            return -1
        work += m.integers[WORK_DONE]
    _copy(offset(m.amounts, index * species), m.state, species)
    _copy(offset(m.results, index * m.sizes[SAMPLES]), m.samples, m.sizes[SAMPLES])
    return work


@compiled
def run(m: Memory) -> int:
    work = 0
    while m.sizes[NEXT_RUN] < m.sizes[RUNS]:
        if work > _WORK_PER_CALL:
            return PAUSED
        index = m.sizes[NEXT_RUN]
        m.sizes[NEXT_RUN] += 1
        own = _solve(m, index)
        m.steps[index] = UNFINISHED if own < 0 else m.integers[STEPS]
        if own < 0:
            return DONE
        work += own
    return DONE
