"""The numerical differentiation formulas of orders 1 to 5, with a quasi-constant step.

Shampine and Reichelt, SIAM J. Sci. Comput. 18:1 (1997). SciPy's solvers would call back into
Python at every evaluation, and hold the interpreter lock.
"""

import math

import numpy as np

from simulators.engine import BAD_RATE, DONE, PAUSED
from simulators.native.intrinsics import offset, stack_array
from simulators.native.jit import compiled, inlined
from simulators.native.memory import Floats
from simulators.ode.memory import (
    ATOL,
    COLUMNS,
    CULPRIT,
    ELAPSED,
    END_SAMPLE,
    EQUAL_STEPS,
    MAX_ORDER,
    MAX_STEP,
    NEXT_SAMPLE,
    ORDER,
    ORIGIN,
    REACTIONS,
    RTOL,
    SPAN,
    STATES,
    STEP,
    STEP_TOO_SMALL,
    STEPS,
    Memory,
)
from simulators.ode.system import derivative, factorise, rates_are_valid, solve

_KAPPA = np.array([0, -0.185, -1 / 9, -0.0823, -0.0415, 0, 0])
_GAMMA = np.cumsum([0, *(1 / k for k in range(1, MAX_ORDER + 2))])
_ALPHA = (1 - _KAPPA) * _GAMMA
_ERROR = _KAPPA * _GAMMA + 1 / np.arange(1, MAX_ORDER + 3)
_NEWTON_ITERATIONS = 4
_NEWTON_TOLERANCE = 0.03
_SAFETY = 0.8
_WORK_PER_CALL = 2_000_000

_new_weights = stack_array("float64", (MAX_ORDER + 1) ** 2)


@inlined
def _difference(m: Memory, order: int) -> Floats:
    return offset(m.differences, order * m.settings[STATES])


@compiled
def _norm(vector: Floats, weights: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += (vector[i] * weights[i]) ** 2
    return math.sqrt(total / size)


@compiled
def _rescale(m: Memory, ratio: float) -> None:
    """Change the step, and the differences to those of the same polynomial at the new spacing."""
    order, side = m.settings[ORDER], MAX_ORDER + 1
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
    for k in range(1, order + 1):
        target = _difference(m, k)
        for i in range(m.settings[STATES]):
            value = 0.0
            for j in range(k, order + 1):
                value += basis[k * side + j] * _difference(m, j)[i]
            target[i] = value
    m.clock[STEP] *= ratio
    m.settings[EQUAL_STEPS] = 0


@inlined
def _predict(m: Memory) -> None:
    order = m.settings[ORDER]
    for i in range(m.settings[STATES]):
        value, history = m.differences[i], 0.0
        m.weights[i] = 1.0 / (m.clock[ATOL] + m.clock[RTOL] * abs(value))
        for k in range(1, order + 1):
            value += _difference(m, k)[i]
            history += _GAMMA[k] * _difference(m, k)[i]
        m.state[i], m.history[i], m.correction[i] = value, history / _ALPHA[order], 0.0


@inlined
def _correct(m: Memory, elapsed: float, gain: float) -> bool:
    """Newton's method on the implicit formula; whether it converged."""
    size, previous = m.settings[STATES], 0.0
    for iteration in range(_NEWTON_ITERATIONS):
        derivative(m, elapsed, m.residual)
        for i in range(size):
            m.residual[i] = gain * m.residual[i] - m.history[i] - m.correction[i]
        solve(m)
        change = _norm(m.residual, m.weights, size)
        for i in range(size):
            m.state[i] += m.residual[i]
            m.correction[i] += m.residual[i]
        if change < 1e-3 * _NEWTON_TOLERANCE:
            return True
        if iteration:
            rate = change / previous
            if not rate < 1.0:
                return change < _NEWTON_TOLERANCE
            if change * rate / (1.0 - rate) < _NEWTON_TOLERANCE:
                return True
        previous = change
    return False


@inlined
def _accept(m: Memory) -> None:
    order = m.settings[ORDER]
    for i in range(m.settings[STATES]):
        value = m.correction[i]
        _difference(m, order + 2)[i] = value - _difference(m, order + 1)[i]
        _difference(m, order + 1)[i] = value
        for k in range(order, -1, -1):
            value += _difference(m, k)[i]
            _difference(m, k)[i] = value
    m.settings[EQUAL_STEPS] += 1
    m.settings[STEPS] += 1


@inlined
def _choose_order(m: Memory) -> float:
    """Move to the neighbouring order that allows the longest step, and return by how much."""
    order, best = m.settings[ORDER], 0.0
    for k in range(max(1, order - 1), min(MAX_ORDER, order + 1) + 1):
        error = _ERROR[k] * _norm(_difference(m, k + 1), m.weights, m.settings[STATES])
        ratio = error ** (-1.0 / (k + 1))
        if ratio > best:
            best, m.settings[ORDER] = ratio, k
    return min(10.0, _SAFETY * best)


@compiled
def _sample(m: Memory) -> None:
    """Interpolate the samples up to the time reached."""
    while m.settings[NEXT_SAMPLE] < m.settings[END_SAMPLE]:
        back = m.times[m.settings[NEXT_SAMPLE]] - m.clock[ORIGIN] - m.clock[ELAPSED]
        if back > 0.0 and m.clock[ELAPSED] < m.clock[SPAN]:
            return
        for i in range(m.settings[STATES]):
            m.state[i] = m.differences[i]
        basis = 1.0
        for k in range(1, m.settings[ORDER] + 1):
            basis *= (back / m.clock[STEP] + k - 1) / k
            for i in range(m.settings[STATES]):
                m.state[i] += basis * _difference(m, k)[i]
        row = offset(m.samples, m.settings[NEXT_SAMPLE] * m.settings[COLUMNS])
        for column in range(m.settings[COLUMNS]):
            value = 0.0
            for i in range(m.column_starts[column], m.column_starts[column + 1]):
                value += m.column_shares[i] * m.state[m.column_states[i]]
            row[column] = value
        m.settings[NEXT_SAMPLE] += 1


@inlined
def _begin(m: Memory) -> bool:
    """Start at order one, with a step that moves no state by more than its tolerance."""
    _predict(m)
    slope = _difference(m, 1)
    derivative(m, 0.0, slope)
    if not rates_are_valid(m):
        return False
    speed = _norm(slope, m.weights, m.settings[STATES])
    m.clock[STEP] = min(1.0 / speed, 1e-4 * m.clock[SPAN], m.clock[MAX_STEP])
    for i in range(m.settings[STATES]):
        slope[i] *= m.clock[STEP]
    m.settings[ORDER], m.settings[EQUAL_STEPS] = 1, 0
    return True


@compiled
def run(m: Memory) -> int:
    size, ratio, is_factorised = m.settings[STATES], 1.0, False
    if m.settings[ORDER] == 0:
        _sample(m)
        if m.clock[SPAN] == 0.0:
            return DONE
        if not _begin(m):
            return BAD_RATE
    work = m.settings[REACTIONS] + m.row_starts[size] + 50
    for _ in range(1 + _WORK_PER_CALL // work):
        remaining = m.clock[SPAN] - m.clock[ELAPSED]
        ratio = min(ratio, m.clock[MAX_STEP] / m.clock[STEP])
        is_last = m.clock[STEP] * ratio * 1.001 >= remaining
        if is_last:
            ratio = remaining / m.clock[STEP]
        if ratio != 1.0:
            _rescale(m, ratio)
            ratio, is_factorised = 1.0, False
        step, order = m.clock[STEP], m.settings[ORDER]
        if not (is_last or step > 1e-15 * m.clock[ELAPSED] + 1e-200):
            return BAD_RATE if m.settings[CULPRIT] >= 0 else STEP_TOO_SMALL
        elapsed = m.clock[SPAN] if is_last else m.clock[ELAPSED] + step
        _predict(m)
        was_factorised, is_factorised = is_factorised, True
        if not was_factorised:
            factorise(m, elapsed, step / _ALPHA[order])
        converged = _correct(m, elapsed, step / _ALPHA[order])
        error = _ERROR[order] * _norm(m.correction, m.weights, size)
        if not rates_are_valid(m):
            # Shorter steps either avoid the bad rate or find when it begins.
            if step < 1e-7 * elapsed:
                return BAD_RATE
            ratio = 0.25
        elif not converged:
            ratio, is_factorised = 1.0 if was_factorised else 0.25, False
        elif error > 1.0:
            ratio = max(0.1, _SAFETY * error ** (-1.0 / (order + 1)))
        else:
            _accept(m)
            m.clock[ELAPSED], m.settings[CULPRIT] = elapsed, -1
            _sample(m)
            if is_last:
                return DONE
            if m.settings[EQUAL_STEPS] > order:
                ratio = _choose_order(m)
                is_factorised = False
    if ratio != 1.0:
        _rescale(m, ratio)
    return PAUSED
