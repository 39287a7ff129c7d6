"""The solution between steps. `theta` runs from −1, where the last step began, to 0 at its end."""

import numpy as np

from simulators.arrays import Floats
from simulators.native.intrinsics import offset, stack_array
from simulators.native.jit import compiled, inlined
from simulators.ode.formulas import bound_nodes, set_line, set_range
from simulators.ode.memory import INPUTS, MAX_ORDER, ORDER, ORIGIN, STATES, STEP, TERMS, Memory

# Row k: the polynomial that multiplies the k-th backward difference, from its constant term up.
_BASIS = np.zeros((TERMS, TERMS))
_BASIS[0, 0] = 1
for _k in range(1, TERMS):
    _BASIS[_k] = np.convolve(_BASIS[_k - 1], [(_k - 1) / _k, 1 / _k])[:TERMS]

_new_terms = stack_array("float64", TERMS)


@inlined
def difference(m: Memory, order: int) -> Floats:
    return offset(m.differences, order * m.integers[STATES])


@compiled
def interpolate(m: Memory, theta: float) -> None:
    """Set `m.state` to the solution at `theta`."""
    size, state = m.integers[STATES], m.state
    for i in range(size):
        state[i] = m.differences[i]
    basis = 1.0
    for k in range(1, m.integers[ORDER] + 1):
        basis *= (theta + k - 1) / k
        term = difference(m, k)
        for i in range(size):
            state[i] += basis * term[i]


@inlined
def set_input_polynomials(m: Memory) -> None:
    """Set `m.polynomials`, for a step that is corrected but not yet accepted."""
    order = m.integers[ORDER]
    for row in range(m.integers[INPUTS]):
        polynomial, total = offset(m.polynomials, row * TERMS), 0.0
        for j in range(TERMS):
            polynomial[j] = 0.0
        for k in range(order + 1, -1, -1):
            term = difference(m, k) if k <= order else m.correction
            for i in range(m.input_starts[row], m.input_starts[row + 1]):
                total += m.input_coeffs[i] * term[m.input_species[i]]
            if k <= order:
                for j in range(TERMS):
                    polynomial[j] += total * _BASIS[k, j]


@compiled
def bound_interval(m: Memory, elapsed: float, first: float, last: float) -> None:
    """Bound every node between two values of theta, in the step that ends at `elapsed`."""
    middle, reach = 0.5 * (first + last), 0.5 * (last - first)
    terms = _new_terms()
    for row in range(m.integers[INPUTS]):
        for j in range(TERMS):
            terms[j] = m.polynomials[row * TERMS + j]
        for k in range(MAX_ORDER):
            for j in range(MAX_ORDER - 1, k - 1, -1):
                terms[j] += middle * terms[j + 1]
        slack = 0.0
        for j in range(MAX_ORDER, 1, -1):
            slack = (slack + abs(terms[j])) * reach
        set_line(m, row, terms[0], terms[1] * reach, slack * reach)
        if m.low[row] < m.lowest[row]:
            set_range(m, row, m.lowest[row], max(m.high[row], m.lowest[row]))
    time = m.reals[ORIGIN] + (elapsed + middle * m.reals[STEP])
    set_line(m, m.integers[INPUTS], time, reach * m.reals[STEP], 0.0)
    bound_nodes(m)
