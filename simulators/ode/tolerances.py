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
def set_weights(m: Memory, looks_ahead: bool) -> None:
    """The absolute tolerance of each state follows its own size, between two bounds.

    With `looks_ahead`, that in `m.state` counts if it is larger.
    """
    rtol, least, most, step = m.reals[RTOL], m.reals[LEAST_ATOL], m.reals[ATOL], m.reals[STEP]
    for i in range(m.integers[STATES]):
        size = abs(m.differences[i])
        m.peaks[i] = max(m.peaks[i], size)
        own = rtol * min(1e-4 * m.peaks[i], 100.0 * size) + 10.0 * step * m.noise[i]
        size = max(size, abs(m.state[i])) if looks_ahead else size
        floor = least * m.atol_scales[i] if m.peaks[i] > least and least < most else least
        m.weights[i] = 1.0 / (rtol * size + min(most, floor + own))
    for row in range(m.integers[INPUTS]):
        tolerance = 0.0
        for i in range(m.input_starts[row], m.input_starts[row + 1]):
            tolerance += m.input_coeffs[i] / m.weights[m.input_species[i]]
        m.weights[m.integers[STATES] + row] = 1.0 / max(tolerance, least)


@inlined
def track_initial_amounts(m: Memory) -> None:
    """A species that is present at the start is resolved, however small its amount."""
    for i in range(m.integers[STATES]):
        if m.differences[i] > 0.0:
            m.peaks[i] = max(m.peaks[i], 2.0 * m.reals[LEAST_ATOL])


@inlined
def tighten_atol(m: Memory, has_failed: bool) -> bool:
    """Lower a given `atol` if amounts that it leaves uncontrolled turn negative and do harm."""
    least = m.reals[LEAST_ATOL]
    if least > _FINEST_ATOL and has_undershot(m, 0.0 if has_failed else 100.0 * least):
        m.reals[LEAST_ATOL] *= 1e-3
    return m.reals[LEAST_ATOL] < least
