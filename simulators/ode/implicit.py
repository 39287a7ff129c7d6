"""The numerical differentiation formulas of orders 1 to 5, with a quasi-constant step.

Shampine and Reichelt, SIAM J. Sci. Comput. 18:1 (1997).
"""

import numpy as np

from simulators.native.intrinsics import stack_array
from simulators.native.jit import compiled, inlined
from simulators.ode.dense_output import difference
from simulators.ode.linear import add_multiple, solve
from simulators.ode.memory import (
    CONTRACTION,
    EQUAL_STEPS,
    MAX_ORDER,
    ORDER,
    RTOL,
    STATES,
    STEP,
    Memory,
)
from simulators.ode.system import derivative, factorise, norm, set_weights

_KAPPA = np.array([0, -0.185, -1 / 9, -0.0823, -0.0415, 0, 0])
_GAMMA = np.cumsum([0, *(1 / k for k in range(1, MAX_ORDER + 2))])
_ALPHA = (1 - _KAPPA) * _GAMMA
_ERROR = _KAPPA * _GAMMA + 1 / np.arange(1, MAX_ORDER + 3)
_NEWTON_ITERATIONS = 4
_NEWTON_TOLERANCE = 0.03
SAFETY = 0.8
# Higher orders are unstable at a weakly damped focus, where they keep up a ripple of their own that
# holds the step down for ever. So they are not used while a step moves by so few tolerances.
_ALWAYS_STABLE, _AT_REST = 2, 100.0
# Nor while the path circles within this share of the amounts, and so many tolerances.
_RIPPLE, _MOST_RIPPLE = 1e-4, 3e4

_new_weights = stack_array("float64", (MAX_ORDER + 1) ** 2)


@compiled
def rescale(m: Memory, ratio: float) -> None:
    """Change the step, and the differences to those of the same polynomial at the new spacing."""
    order, side = m.integers[ORDER], MAX_ORDER + 1
    # Entry (k, j) starts as the j-th Newton basis polynomial k new steps back; then is differenced.
    basis = _new_weights()
    for k in range(order + 1):
        basis[k * side] = 1.0
        for j in range(1, order + 1):
            basis[k * side + j] = basis[k * side + j - 1] * (j - 1 - k * ratio) / j
    for level in range(1, order + 1):
        for k in range(order, level - 1, -1):
            for j in range(order + 1):
                basis[k * side + j] = basis[(k - 1) * side + j] - basis[k * side + j]
    size = m.integers[STATES]
    for k in range(1, order + 1):
        target = difference(m, k)
        for i in range(size):
            target[i] *= basis[k * side + k]
        for j in range(k + 1, order + 1):
            add_multiple(target, basis[k * side + j], difference(m, j), size)
    m.reals[STEP] *= ratio
    m.integers[EQUAL_STEPS] = 0


@compiled
def _predict(m: Memory) -> None:
    order, size, state, history = m.integers[ORDER], m.integers[STATES], m.state, m.history
    for i in range(size):
        state[i], history[i], m.correction[i] = m.differences[i], 0.0, 0.0
    for k in range(1, order + 1):
        term, coefficient = difference(m, k), _GAMMA[k] / _ALPHA[order]
        for i in range(size):
            state[i] += term[i]
            history[i] += coefficient * term[i]


@inlined
def _correct(m: Memory, elapsed: float, gamma: float) -> bool:
    """Newton's method on the implicit formula; whether it converged."""
    size, previous = m.integers[STATES], 0.0
    tolerance = _NEWTON_TOLERANCE / _ERROR[m.integers[ORDER]]
    for iteration in range(_NEWTON_ITERATIONS):
        derivative(m, elapsed, m.residual)
        for i in range(size):
            m.residual[i] = gamma * m.residual[i] - m.history[i] - m.correction[i]
        if not solve(m):
            return False
        change = norm(m.residual, m.weights, size)
        for i in range(size):
            m.state[i] += m.residual[i]
            m.correction[i] += m.residual[i]
        if change < 1e-3 * _NEWTON_TOLERANCE:
            return True
        # A contraction that is not measured afresh is trusted less with every step.
        contraction = change / previous if iteration else 1.5 * m.reals[CONTRACTION]
        m.reals[CONTRACTION] = min(1.0, max(contraction, 0.3 * m.reals[CONTRACTION], 0.005))
        if iteration and not contraction < 1.0:
            return change < _NEWTON_TOLERANCE
        if change * contraction < tolerance * (1.0 - contraction):
            return True
        previous = change
    return False


@compiled
def implicit_step(m: Memory, elapsed: float, is_factorised: bool) -> float:
    """The error, in tolerances, of the step to `elapsed`; −1 if Newton's method fails."""
    order = m.integers[ORDER]
    _predict(m)
    if not is_factorised:
        factorise(m, elapsed, m.reals[STEP] / _ALPHA[order])
    set_weights(m, False)
    if not _correct(m, elapsed, m.reals[STEP] / _ALPHA[order]):
        return -1.0
    return _ERROR[order] * norm(m.correction, m.weights, m.integers[STATES])


@inlined
def _is_at_rest(m: Memory) -> bool:
    size, first, third = m.integers[STATES], difference(m, 1), difference(m, 3)
    speed, turn = norm(first, m.weights, size), norm(difference(m, 2), m.weights, size)
    is_small = max(speed**2 / turn, 10.0 * turn) < min(_MOST_RIPPLE, _RIPPLE / m.reals[RTOL])
    along = 0.0
    for i in range(size if is_small else 0):
        along += first[i] * m.weights[i] * third[i] * m.weights[i]
    # On a circle the third difference opposes the first; in a decay it does not.
    return speed < _AT_REST or along < 0.0


@compiled
def choose_order(m: Memory) -> float:
    """Move to the neighbouring order that allows the longest step, and return by how much."""
    order, best = m.integers[ORDER], 0.0
    highest = min(_ALWAYS_STABLE if _is_at_rest(m) else MAX_ORDER, order + 1)
    for k in range(max(1, min(order - 1, highest)), highest + 1):
        error = _ERROR[k] * norm(difference(m, k + 1), m.weights, m.integers[STATES])
        ratio = error ** (-1.0 / (k + 1))
        if ratio > best:
            best, m.integers[ORDER] = ratio, k
    return min(10.0 if m.integers[ORDER] > 1 else 1e3, SAFETY * best)
