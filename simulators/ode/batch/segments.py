"""How a run of a batch begins a segment: with its dose, and tolerances to suit its amounts."""

from simulators.arrays import Floats, Ints
from simulators.native.intrinsics import offset
from simulators.native.jit import compiled, inlined
from simulators.ode.batch.memory import (
    AMOUNTS,
    ATOL,
    IS_BEGUN,
    IS_SIGNED,
    LARGEST,
    LEAST_ATOL,
    NOISE,
    REACHED,
    RUN_SIZE,
    SEGMENT,
    SPECIES,
    STATES,
    Memory,
)


@inlined
def row_of(m: Memory, run: int) -> Ints:
    return offset(m.runs, run * RUN_SIZE)


@inlined
def state_of(m: Memory, run: int) -> Floats:
    return offset(m.states, run * (AMOUNTS + 2 * m.sizes[STATES]))


@compiled
def begin_segment(m: Memory, run: int) -> None:
    row, state, species = row_of(m, run), state_of(m, run), m.sizes[SPECIES]
    dose, lowest = m.segments[row[SEGMENT]].dose, 0.0
    # LARGEST is negative until the amounts at the start have been counted.
    is_first, largest = state[LARGEST] < 0.0, max(state[LARGEST], 0.0)
    for i in range(species if is_first or dose >= 0 else 0):
        own = state[AMOUNTS + i] if is_first else 0.0
        given = m.doses[(2 * dose + 1) * species + i] if dose >= 0 else 0.0
        kept = m.doses[2 * dose * species + i] if dose >= 0 else 1.0
        state[AMOUNTS + i] = state[AMOUNTS + i] * kept + given
        largest = max(largest, abs(own), abs(given))
        lowest = min(lowest, state[AMOUNTS + i] if own < 0.0 or given < 0.0 else 0.0)
    # A run that goes on from one in which all has decayed must not chase it into underflow.
    scale, atol = max(largest if largest else 1.0, 1e-100), m.tolerances[1]
    state[ATOL] = atol if atol else max(1e-12 * min(1.0, scale), 1e-20 * scale)
    state[LEAST_ATOL] = atol if atol else min(1e-18, 1e-27 * scale)
    state[REACHED], state[LARGEST] = m.spans[row[SEGMENT]].start, largest
    row[IS_BEGUN], row[IS_SIGNED] = True, lowest < -NOISE * state[ATOL]
