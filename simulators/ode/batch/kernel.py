"""Gives the runs that are not finished to the `ode` kernel in turn, segment by segment.

If that returns early, so does this, and the caller sees the segment to its end.
"""

from simulators.arrays import Floats
from simulators.engine import DONE
from simulators.native.intrinsics import call_kernel, offset
from simulators.native.jit import compiled
from simulators.ode import memory as ode
from simulators.ode.batch.memory import (
    AMOUNTS,
    ATOL,
    BETWEEN_SEGMENTS,
    BLOCK,
    DIRECTION,
    END_SEGMENT,
    FIRST_PARAMETER,
    FIRST_RESULT,
    IS_BEGUN,
    IS_LOADED,
    IS_NEGATIVE,
    IS_SIGNED,
    IS_STIFF,
    LEAST_ATOL,
    NEXT_RUN,
    NEXT_SAMPLE,
    NODES,
    ODE_KERNEL,
    PARAMETERS,
    REACHED,
    RUNS,
    SEGMENT,
    STATES,
    STEPS,
    STRIDE,
    TABLE_SIZE,
    TURNED,
    Memory,
)
from simulators.ode.batch.segments import begin_segment, row_of, state_of

_WORK_PER_CALL = 20_000_000


@compiled
def _copy(target: Floats, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


@compiled
def _load(m: Memory, run: int) -> None:
    row, size, integers = row_of(m, run), m.sizes[STATES], m.ode_integers
    for i in range(m.sizes[BLOCK]):
        m.block[i] = 0.0
    for i in range(m.sizes[TABLE_SIZE]):
        m.table[i] = m.first_table[i]
    for i in range(ode.INTEGER_COUNT):
        integers[i] = m.first_integers[i]
    _copy(m.ode_values, m.first_values, m.sizes[NODES])
    _copy(m.ode_peaks, offset(state_of(m, run), AMOUNTS + size), size)
    m.ode_reals[ode.RTOL], integers[ode.IS_STIFF] = m.tolerances[0], row[IS_STIFF]
    integers[ode.STEPS], integers[ode.NEXT_SAMPLE] = row[STEPS], row[NEXT_SAMPLE]
    integers[ode.FIRST_RESULT], integers[ode.STRIDE] = row[FIRST_RESULT], row[STRIDE]


@compiled
def _set_segment(m: Memory, run: int) -> None:
    row, state, count, reals = row_of(m, run), state_of(m, run), m.sizes[PARAMETERS], m.ode_reals
    if not row[IS_BEGUN]:
        begin_segment(m, run)
    start, stop = m.spans[row[SEGMENT]]
    parameters = offset(m.parameters, row[SEGMENT] * count)
    _copy(m.ode_state, offset(state, AMOUNTS), m.sizes[STATES])
    _copy(offset(m.ode_values, m.sizes[FIRST_PARAMETER]), parameters, count)
    reals[ode.ATOL], reals[ode.LEAST_ATOL] = state[ATOL], state[LEAST_ATOL]
    reals[ode.ORIGIN], reals[ode.STOP], reals[ode.SPAN] = state[REACHED], stop, stop - start
    reals[ode.ELAPSED], reals[ode.STEP], m.ode_integers[ode.ORDER] = 0.0, 0.0, 0
    m.ode_integers[ode.END_SAMPLE] = m.segments[row[SEGMENT]].end_sample


@compiled
def run(m: Memory) -> int:
    work = 0
    while m.sizes[NEXT_RUN] < m.sizes[RUNS]:
        index = m.sizes[NEXT_RUN]
        row = row_of(m, index)
        if row[DIRECTION] == TURNED:
            m.sizes[NEXT_RUN], m.sizes[IS_LOADED] = index + 1, False
            continue
        if m.sizes[IS_LOADED]:  # Its segment has ended.
            _copy(offset(state_of(m, index), AMOUNTS), m.ode_state, m.sizes[STATES])
            row[SEGMENT], row[IS_BEGUN] = row[SEGMENT] + 1, False
            row[STEPS] = m.ode_integers[ode.STEPS]
        if row[SEGMENT] >= row[END_SEGMENT]:
            m.sizes[NEXT_RUN], m.sizes[IS_LOADED] = index + 1, False
            continue
        if not m.sizes[IS_LOADED]:
            _load(m, index)
        _set_segment(m, index)
        m.sizes[IS_LOADED] = True
        if row[IS_SIGNED] or row[DIRECTION]:
            return IS_NEGATIVE
        status = call_kernel(m.sizes[ODE_KERNEL], m.table)
        work += m.ode_integers[ode.WORK_DONE]
        if status != DONE or work > _WORK_PER_CALL:
            return BETWEEN_SEGMENTS if status == DONE else status
    return DONE
