"""The solution between steps. A place runs from −1, where the last step began, to 0 at its end."""

import numpy as np

from simulators.arrays import Floats
from simulators.native.intrinsics import offset, stack_array
from simulators.native.jit import compiled, inlined
from simulators.ode.memory import INPUTS, MAX_ORDER, ORDER, ORIGIN, STATES, STEP, TERMS, Memory
from simulators.ode.ranges import bound_nodes, set_line, set_range

# Row k: the polynomial that multiplies the k-th backward difference, from its constant term up.
_BASIS = np.zeros((TERMS, TERMS))
_BASIS[0, 0] = 1
for _k in range(1, TERMS):
    _BASIS[_k] = np.convolve(_BASIS[_k - 1], [(_k - 1) / _k, 1 / _k])[:TERMS]

_new_terms = stack_array("float64", TERMS)


@inlined
def difference(m: Memory, order: int) -> Floats:
    return offset(m.differences, order * m.settings[STATES])


@compiled
def interpolate(m: Memory, place: float) -> None:
    """Set `m.state`."""
    size, state = m.settings[STATES], m.state
    for i in range(size):
        state[i] = m.differences[i]
    basis = 1.0
    for k in range(1, m.settings[ORDER] + 1):
        basis *= (place + k - 1) / k
        term = difference(m, k)
        for i in range(size):
            state[i] += basis * term[i]


@inlined
def trace_inputs(m: Memory) -> None:
    """Set `m.curves`, for a step that is corrected but not yet accepted."""
    order = m.settings[ORDER]
    for row in range(m.settings[INPUTS]):
        curve, total = offset(m.curves, row * TERMS), 0.0
        for j in range(TERMS):
            curve[j] = 0.0
        for k in range(order + 1, -1, -1):
            term = difference(m, k) if k <= order else m.correction
            for i in range(m.input_starts[row], m.input_starts[row + 1]):
                total += m.input_shares[i] * term[m.input_species[i]]
            if k <= order:
                for j in range(TERMS):
                    curve[j] += total * _BASIS[k, j]


@compiled
def bound_stretch(m: Memory, elapsed: float, first: float, last: float) -> None:
    """Bound every node between two places of the step that ends at `elapsed`."""
    middle, reach = 0.5 * (first + last), 0.5 * (last - first)
    terms = _new_terms()
    for row in range(m.settings[INPUTS]):
        for j in range(TERMS):
            terms[j] = m.curves[row * TERMS + j]
        for k in range(MAX_ORDER):
            for j in range(MAX_ORDER - 1, k - 1, -1):
                terms[j] += middle * terms[j + 1]
        slack = 0.0
        for j in range(MAX_ORDER, 1, -1):
            slack = (slack + abs(terms[j])) * reach
        set_line(m, row, terms[0], terms[1] * reach, slack * reach)
        if m.low[row] < m.lowest[row]:
            set_range(m, row, m.lowest[row], max(m.high[row], m.lowest[row]))
    time = m.clock[ORIGIN] + (elapsed + middle * m.clock[STEP])
    set_line(m, m.settings[INPUTS], time, reach * m.clock[STEP], 0.0)
    bound_nodes(m)
