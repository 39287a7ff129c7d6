"""The numerical differentiation formulas of orders 1 to 5, with a quasi-constant step.

Shampine and Reichelt, SIAM J. Sci. Comput. 18:1 (1997). SciPy's solvers would call back into
Python at every evaluation, and hold the interpreter lock.
"""

import math

import numpy as np

from simulators.engine import BAD_RATE, DONE, PAUSED
from simulators.native.intrinsics import offset, stack_array
from simulators.native.jit import compiled, inlined
from simulators.ode.dense import bound_stretch, difference, interpolate, trace_inputs
from simulators.ode.formulas import update
from simulators.ode.linear import add_multiple, solve
from simulators.ode.memory import (
    ATTEMPTS,
    COLUMNS,
    CONTRACTION,
    CULPRIT,
    ELAPSED,
    END_SAMPLE,
    EQUAL_STEPS,
    IS_WATCHED,
    MAX_ORDER,
    NEXT_SAMPLE,
    ORDER,
    ORIGIN,
    SPAN,
    STATES,
    STEP,
    STEP_TOO_SMALL,
    STEPS,
    STOP,
    SWITCHES,
    WORK,
    WORK_DONE,
    Memory,
)
from simulators.ode.switches import NO_FLIP, first_flip, flip_switches, hold_switches, overshoot
from simulators.ode.system import (
    derivative,
    factorise,
    rates_are_resolved,
    rates_are_valid,
)
from simulators.ode.tolerances import norm, tightens, weigh

_KAPPA = np.array([0, -0.185, -1 / 9, -0.0823, -0.0415, 0, 0])
_GAMMA = np.cumsum([0, *(1 / k for k in range(1, MAX_ORDER + 2))])
_ALPHA = (1 - _KAPPA) * _GAMMA
_ERROR = _KAPPA * _GAMMA + 1 / np.arange(1, MAX_ORDER + 3)
_NEWTON_ITERATIONS = 4
_NEWTON_TOLERANCE = 0.03
_SAFETY = 0.8
_WORK_PER_CALL = 2_000_000
# Of the span: what is narrower is not searched for, so that a rate may start at a pole.
_NARROWEST_PULSE = 1e-13
_MOST_OVERSHOOT = 1e-4

_new_weights = stack_array("float64", (MAX_ORDER + 1) ** 2)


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
    size = m.settings[STATES]
    for k in range(1, order + 1):
        target = difference(m, k)
        for i in range(size):
            target[i] *= basis[k * side + k]
        for j in range(k + 1, order + 1):
            add_multiple(target, basis[k * side + j], difference(m, j), size)
    m.clock[STEP] *= ratio
    m.settings[EQUAL_STEPS] = 0


@compiled
def _predict(m: Memory) -> None:
    order, size, state, history = m.settings[ORDER], m.settings[STATES], m.state, m.history
    for i in range(size):
        state[i], history[i], m.correction[i] = m.differences[i], 0.0, 0.0
    for k in range(1, order + 1):
        term, share = difference(m, k), _GAMMA[k] / _ALPHA[order]
        for i in range(size):
            state[i] += term[i]
            history[i] += share * term[i]


@inlined
def _correct(m: Memory, elapsed: float, gain: float) -> bool:
    """Newton's method on the implicit formula; whether it converged."""
    size, previous = m.settings[STATES], 0.0
    tolerance = _NEWTON_TOLERANCE / _ERROR[m.settings[ORDER]]
    for iteration in range(_NEWTON_ITERATIONS):
        derivative(m, elapsed, m.residual)
        for i in range(size):
            m.residual[i] = gain * m.residual[i] - m.history[i] - m.correction[i]
        if not solve(m):
            return False
        change = norm(m.residual, m.weights, size)
        for i in range(size):
            m.state[i] += m.residual[i]
            m.correction[i] += m.residual[i]
        if change < 1e-3 * _NEWTON_TOLERANCE:
            return True
        # A contraction that is not measured afresh is trusted less with every step.
        contraction = change / previous if iteration else 1.5 * m.clock[CONTRACTION]
        m.clock[CONTRACTION] = min(1.0, max(contraction, 0.3 * m.clock[CONTRACTION], 0.005))
        if iteration and not contraction < 1.0:
            return change < _NEWTON_TOLERANCE
        if change * contraction < tolerance * (1.0 - contraction):
            return True
        previous = change
    return False


@inlined
def _accept(m: Memory) -> None:
    order, size = m.settings[ORDER], m.settings[STATES]
    newest, beyond = difference(m, order + 1), difference(m, order + 2)
    for i in range(size):
        beyond[i], newest[i] = m.correction[i] - newest[i], m.correction[i]
    for k in range(order, -1, -1):
        add_multiple(difference(m, k), 1.0, difference(m, k + 1), size)
    m.settings[EQUAL_STEPS] += 1
    m.settings[STEPS] += 1


@inlined
def _choose_order(m: Memory) -> float:
    """Move to the neighbouring order that allows the longest step, and return by how much."""
    order, best = m.settings[ORDER], 0.0
    for k in range(max(1, order - 1), min(MAX_ORDER, order + 1) + 1):
        error = _ERROR[k] * norm(difference(m, k + 1), m.weights, m.settings[STATES])
        ratio = error ** (-1.0 / (k + 1))
        if ratio > best:
            best, m.settings[ORDER] = ratio, k
    return min(10.0 if m.settings[ORDER] > 1 else 1e3, _SAFETY * best)


@compiled
def _sample(m: Memory, reached: float) -> None:
    """Interpolate the samples up to an elapsed time."""
    while m.settings[NEXT_SAMPLE] < m.settings[END_SAMPLE]:
        due = m.times[m.settings[NEXT_SAMPLE]] - m.clock[ORIGIN]
        if due > reached:
            return
        interpolate(m, (due - m.clock[ELAPSED]) / m.clock[STEP])
        row = offset(m.samples, m.settings[NEXT_SAMPLE] * m.settings[COLUMNS])
        for column in range(m.settings[COLUMNS]):
            value = 0.0
            for i in range(m.column_starts[column], m.column_starts[column + 1]):
                value += m.column_shares[i] * m.state[m.column_states[i]]
            row[column] = value
        m.settings[NEXT_SAMPLE] += 1


@inlined
def _begin(m: Memory) -> bool:
    """Start at order one; whether the rates allow it."""
    _predict(m)
    weigh(m)
    if m.clock[STEP] == 0.0:
        hold_switches(m)
    else:
        flip_switches(m)
    slope = difference(m, 1)
    derivative(m, 0.0, slope)
    if not _can_be_rates(m):
        return False
    speed = norm(slope, m.weights, m.settings[STATES])
    m.clock[STEP] = min(1e-4 * m.clock[SPAN], max(1e3 / speed, 1e-150))
    for i in range(m.settings[STATES]):
        slope[i] *= m.clock[STEP]
    m.settings[ORDER], m.settings[EQUAL_STEPS], m.clock[CONTRACTION] = 1, 0, 1.0
    return True


@compiled
def _restart(m: Memory, place: float) -> None:
    """Forget the past, and all of the last step that lies beyond a place in it."""
    interpolate(m, place)
    for i in range(m.settings[STATES]):
        m.differences[i] = m.state[i]
    m.clock[ORIGIN] += m.clock[ELAPSED] + place * m.clock[STEP]
    m.clock[ELAPSED], m.settings[ORDER] = 0.0, 0


@compiled
def _can_be_rates(m: Memory) -> bool:
    """A held branch may turn negative past its switch; the formula itself may not."""
    if rates_are_valid(m):
        return True
    update(m, False)
    m.settings[CULPRIT] = -1
    return rates_are_valid(m)


@inlined
def _hides_nothing(m: Memory, elapsed: float) -> bool:
    if not m.settings[IS_WATCHED]:
        return True
    trace_inputs(m)
    bound_stretch(m, elapsed, -1.0, 0.0)
    return rates_are_resolved(m) or m.clock[STEP] < _NARROWEST_PULSE * m.clock[SPAN]


@compiled
def run(m: Memory) -> int:
    size, ratio, is_factorised = m.settings[STATES], 1.0, False
    m.settings[WORK_DONE] = 0
    while m.settings[WORK_DONE] < _WORK_PER_CALL:
        m.settings[WORK_DONE] += m.settings[WORK]
        m.settings[ATTEMPTS] += 1
        end = m.clock[STOP] - m.clock[ORIGIN]
        if m.settings[ORDER] == 0:
            _sample(m, 0.0 if end > 0.0 else math.inf)
            if end <= 0.0:
                return DONE
            if not _begin(m):
                return BAD_RATE
            ratio, is_factorised = 1.0, False
        is_last = m.clock[STEP] * ratio * 1.001 >= end - m.clock[ELAPSED]
        if is_last:
            ratio = (end - m.clock[ELAPSED]) / m.clock[STEP]
        if ratio != 1.0:
            _rescale(m, ratio)
            ratio, is_factorised = 1.0, False
        step, order = m.clock[STEP], m.settings[ORDER]
        if not step > 1e-200:
            return BAD_RATE if m.settings[CULPRIT] >= 0 else STEP_TOO_SMALL
        if not is_last and step < 1e-14 * m.clock[ELAPSED]:
            _restart(m, 0.0)
            continue
        elapsed = end if is_last else m.clock[ELAPSED] + step
        _predict(m)
        was_factorised, is_factorised = is_factorised, True
        if not was_factorised:
            factorise(m, elapsed, step / _ALPHA[order])
        weigh(m)
        converged = _correct(m, elapsed, step / _ALPHA[order])
        error = _ERROR[order] * norm(m.correction, m.weights, size)
        if not _can_be_rates(m):
            # Shorter steps either avoid the bad rate or find when it begins.
            if step < 1e-7 * elapsed:
                return BAD_RATE
            ratio = 0.25
            continue
        if tightens(m, not (converged or was_factorised)) or not converged:
            ratio, is_factorised = 1.0 if was_factorised else 0.25, False
            continue
        if error > 1.0:
            least = 0.1 if m.clock[ELAPSED] else 1e-4
            ratio = max(least, _SAFETY * error ** (-1.0 / (order + 1)))
            continue
        off_ramp = overshoot(m, elapsed) if m.settings[SWITCHES] else 0.0
        if off_ramp > _MOST_OVERSHOOT or not _hides_nothing(m, elapsed):
            ratio = 0.4
            continue
        _accept(m)
        m.clock[ELAPSED], m.settings[CULPRIT] = elapsed, -1
        place = first_flip(m) if m.settings[SWITCHES] else NO_FLIP
        if place != NO_FLIP or off_ramp > 0.0:
            _sample(m, elapsed + min(place, 0.0) * step)
            _restart(m, min(place, 0.0))
            continue
        _sample(m, math.inf if is_last else elapsed)
        if is_last:
            return DONE
        if m.settings[EQUAL_STEPS] > order:
            ratio = _choose_order(m)
            is_factorised = False
    if ratio != 1.0 and m.settings[ORDER]:
        _rescale(m, ratio)
    return PAUSED
