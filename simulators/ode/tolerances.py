"""How much error each state may have. A weight is the inverse of a tolerance."""

import math

from simulators.arrays import Floats
from simulators.native.jit import compiled, inlined
from simulators.ode.memory import ATOL, INPUTS, LEAST_ATOL, RTOL, STATES, STEP, Memory
from simulators.ode.system import has_undershot

_FINEST_ATOL = 1e-18


@compiled
def norm(vector: Floats, weights: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += (vector[i] * weights[i]) ** 2
    return math.sqrt(total / size)


@compiled
def weigh(m: Memory, looks_ahead: bool) -> None:
    """The absolute tolerance of each state follows its own size, between two bounds.

    With `looks_ahead`, that in `m.state` counts if it is larger.
    """
    rtol, least, most, step = m.clock[RTOL], m.clock[LEAST_ATOL], m.clock[ATOL], m.clock[STEP]
    for i in range(m.settings[STATES]):
        size = abs(m.differences[i])
        m.peaks[i] = max(m.peaks[i], size)
        own = rtol * min(1e-4 * m.peaks[i], 100.0 * size) + 10.0 * step * m.noise[i]
        size = max(size, abs(m.state[i])) if looks_ahead else size
        floor = least * m.depths[i] if m.peaks[i] > least and least < most else least
        m.weights[i] = 1.0 / (rtol * size + min(most, floor + own))
    for row in range(m.settings[INPUTS]):
        tolerance = 0.0
        for i in range(m.input_starts[row], m.input_starts[row + 1]):
            tolerance += m.input_shares[i] / m.weights[m.input_species[i]]
        m.weights[m.settings[STATES] + row] = 1.0 / max(tolerance, least)


@inlined
def note_seeds(m: Memory) -> None:
    """What is there at a start is followed, however little it is."""
    for i in range(m.settings[STATES]):
        if m.differences[i] > 0.0:
            m.peaks[i] = max(m.peaks[i], 2.0 * m.clock[LEAST_ATOL])


@inlined
def tightens(m: Memory, has_failed: bool) -> bool:
    """Lower a given `atol` if amounts that it leaves uncontrolled turn negative and do harm."""
    least = m.clock[LEAST_ATOL]
    if least > _FINEST_ATOL and has_undershot(m, 0.0 if has_failed else 100.0 * least):
        m.clock[LEAST_ATOL] *= 1e-3
    return m.clock[LEAST_ATOL] < least
