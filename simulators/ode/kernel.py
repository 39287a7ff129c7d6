"""The step loop over a segment of constant parameters: explicit until the system proves stiff.

SciPy's solvers would call back into Python at every evaluation, and hold the interpreter lock.
"""

import math

from simulators.engine import BAD_RATE, DONE, PAUSED
from simulators.native.jit import compiled, inlined
from simulators.ode.dense_output import (
    bound_interval,
    difference,
    interpolate,
    set_input_polynomials,
)
from simulators.ode.explicit import (
    DEGREE,
    explicit_step,
    first_step,
    looks_stiff,
    switch_to_implicit,
)
from simulators.ode.formulas import update_varying
from simulators.ode.implicit import SAFETY, choose_order, implicit_step, rescale
from simulators.ode.linear import add_multiple
from simulators.ode.memory import (
    ATTEMPTS,
    BAD_REACTION,
    COLUMNS,
    CONTRACTION,
    ELAPSED,
    END_SAMPLE,
    EQUAL_STEPS,
    FIRST_RESULT,
    IS_STIFF,
    MAY_PULSE,
    NEXT_SAMPLE,
    ORDER,
    ORIGIN,
    READS_TIME,
    SPAN,
    STATES,
    STEP,
    STEP_TOO_SMALL,
    STEPS,
    STOP,
    STRIDE,
    SWITCHES,
    WORK,
    WORK_DONE,
    Memory,
)
from simulators.ode.switches import (
    NO_FLIP,
    first_flip,
    flip_switches,
    hold_switches,
    is_sliding,
    overshoot,
)
from simulators.ode.system import (
    derivative,
    norm,
    rates_are_resolved,
    rates_are_valid,
    set_constants,
    set_weights,
    tighten_atol,
    track_initial_amounts,
)

_WORK_PER_CALL = 2_000_000
# Of the span: what is narrower is not searched for, so that a rate may start at a pole.
_NARROWEST_PULSE = 1e-13
_MOST_OVERSHOOT = 1e-4
# In tolerances. Not much less is lost in the rounding of the amounts.
_NO_MOVE = 0.1


@inlined
def _accept(m: Memory) -> None:
    order, size = m.integers[ORDER], m.integers[STATES]
    newest, beyond = difference(m, order + 1), difference(m, order + 2)
    for i in range(size):
        beyond[i], newest[i] = m.correction[i] - newest[i], m.correction[i]
    for k in range(order, -1, -1):
        add_multiple(difference(m, k), 1.0, difference(m, k + 1), size)
    m.integers[EQUAL_STEPS] += 1
    m.integers[STEPS] += 1


@compiled
def _sample(m: Memory, reached: float) -> None:
    """Interpolate the samples up to an elapsed time."""
    while m.integers[NEXT_SAMPLE] < m.integers[END_SAMPLE]:
        due = m.times[m.integers[NEXT_SAMPLE]] - m.reals[ORIGIN]
        if due > reached:
            return
        interpolate(m, (due - m.reals[ELAPSED]) / m.reals[STEP])
        first = m.integers[FIRST_RESULT] + m.integers[NEXT_SAMPLE]
        for column in range(m.integers[COLUMNS]):
            value = 0.0
            for i in range(m.column_starts[column], m.column_starts[column + 1]):
                value += m.column_coeffs[i] * m.state[m.column_states[i]]
            m.results[first + column * m.integers[STRIDE]] = value
        m.integers[NEXT_SAMPLE] += 1


@compiled
def _initialise(m: Memory) -> bool:
    """Choose the first step, with no history. False if a rate is invalid."""
    size, is_new = m.integers[STATES], m.reals[STEP] == 0.0
    for i in range(size):
        m.state[i] = m.differences[i]
    if is_new:
        track_initial_amounts(m)
    set_weights(m, False)
    if is_new:
        hold_switches(m)
        if not set_constants(m):
            return False
    else:
        flip_switches(m)
    derivative(m, 0.0, m.stages)
    if not _has_valid_rates(m):
        return False
    m.integers[IS_STIFF] |= is_sliding(m)
    if not m.integers[IS_STIFF]:
        m.integers[ORDER], m.reals[STEP] = DEGREE, first_step(m) if is_new else m.reals[STEP]
        return True
    speed, first_difference = norm(m.stages, m.weights, size), difference(m, 1)
    m.reals[STEP] = min(1e-4 * m.reals[SPAN], max(1e3 / speed, 1e-150))
    for i in range(size):
        first_difference[i] = m.stages[i] * m.reals[STEP]
    m.integers[ORDER], m.integers[EQUAL_STEPS], m.reals[CONTRACTION] = 1, 0, 1.0
    return True


@inlined
def _resize(m: Memory, ratio: float) -> None:
    if m.integers[IS_STIFF]:
        rescale(m, ratio)
    else:
        m.reals[STEP] *= ratio


@compiled
def _restart(m: Memory, theta: float) -> None:
    """Restart at `theta` in the last step, discarding the history and the rest of that step."""
    if theta != 0.0:
        interpolate(m, theta)
        for i in range(m.integers[STATES]):
            m.differences[i] = m.state[i]
    m.reals[ORIGIN] += m.reals[ELAPSED] + theta * m.reals[STEP]
    m.reals[ELAPSED], m.integers[ORDER] = 0.0, 0
    # At the very start of a long step, its rounding can flip a switch straight back.
    m.reals[STEP] *= 1e-3 if theta < -1.0 + 1e-9 and not m.integers[IS_STIFF] else 1.0


@compiled
def _has_valid_rates(m: Memory) -> bool:
    """A held branch may turn negative past its switch; the formula itself may not."""
    if rates_are_valid(m):
        return True
    update_varying(m, False)
    m.integers[BAD_REACTION] = -1
    return rates_are_valid(m)


@inlined
def _is_at_bad_rate(m: Memory, elapsed: float) -> bool:
    """Whether the step that met one is so short, or moves so little, that none could get nearer."""
    step, time = m.reals[STEP], abs(m.reals[ORIGIN])
    if norm(difference(m, 1), m.weights, m.integers[STATES]) > _NO_MOVE:
        return step < 1e-7 * elapsed + 1e-13 * time
    return not m.integers[READS_TIME] or step < 1e-7 * (time + elapsed) + 1e-13 * m.reals[SPAN]


@inlined
def _resolves_pulses(m: Memory, elapsed: float) -> bool:
    if not m.integers[MAY_PULSE]:
        return True
    set_input_polynomials(m)
    bound_interval(m, elapsed, -1.0, 0.0)
    return rates_are_resolved(m) or m.reals[STEP] < _NARROWEST_PULSE * m.reals[SPAN]


@compiled
def run(m: Memory) -> int:
    ratio, is_factorised = 1.0, False
    m.integers[WORK_DONE] = 0
    while m.integers[WORK_DONE] < _WORK_PER_CALL:
        m.integers[WORK_DONE] += m.integers[WORK]
        m.integers[ATTEMPTS] += 1
        end = m.reals[STOP] - m.reals[ORIGIN]
        if m.integers[ORDER] == 0:
            _sample(m, 0.0 if end > 0.0 else math.inf)
            if end <= 0.0:
                return DONE
            if not _initialise(m):
                return BAD_RATE
            ratio, is_factorised = 1.0, False
        is_last = m.reals[STEP] * ratio * 1.001 >= end - m.reals[ELAPSED]
        if is_last:
            ratio = (end - m.reals[ELAPSED]) / m.reals[STEP]
        if ratio != 1.0:
            _resize(m, ratio)
            ratio, is_factorised = 1.0, False
        step, order, is_stiff = m.reals[STEP], m.integers[ORDER], m.integers[IS_STIFF] > 0
        if is_stiff and not step > 1e-200:
            return BAD_RATE if m.integers[BAD_REACTION] >= 0 else STEP_TOO_SMALL
        if not is_last and step < 1e-14 * m.reals[ELAPSED]:
            _restart(m, 0.0)
            continue
        elapsed = end if is_last else m.reals[ELAPSED] + step
        if is_stiff:
            was_factorised, is_factorised = is_factorised, True
            error = implicit_step(m, elapsed, was_factorised)
            if not _has_valid_rates(m):
                # Shorter steps either avoid the bad rate or find when it begins.
                if _is_at_bad_rate(m, elapsed):
                    return BAD_RATE
                ratio = 0.25
                continue
            if tighten_atol(m, error < 0.0 and not was_factorised) or error < 0.0:
                ratio, is_factorised = 1.0 if was_factorised else 0.25, False
                continue
        else:
            error = explicit_step(m, elapsed)
            if not (error <= 1.0 and _has_valid_rates(m) and not tighten_atol(m, False)):
                # After several rejected steps, the implicit method takes over.
                if switch_to_implicit(m, 2):
                    _restart(m, 0.0)
                ratio = max(0.1, SAFETY * error**-0.2) if error > 1.0 else 0.25
                continue
        if error > 1.0:
            least = 0.1 if m.reals[ELAPSED] else 1e-4
            ratio = max(least, SAFETY * error ** (-1.0 / (order + 1)))
            continue
        off_ramp = overshoot(m, elapsed) if m.integers[SWITCHES] else 0.0
        if off_ramp > _MOST_OVERSHOOT or not _resolves_pulses(m, elapsed):
            ratio = 0.4
            continue
        _accept(m)
        m.reals[ELAPSED], m.integers[BAD_REACTION] = elapsed, -1
        theta = first_flip(m) if m.integers[SWITCHES] else NO_FLIP
        if theta != NO_FLIP or off_ramp > 0.0:
            _sample(m, elapsed + min(theta, 0.0) * step)
            _restart(m, min(theta, 0.0))
            continue
        _sample(m, math.inf if is_last else elapsed)
        if is_last:
            return DONE
        if not is_stiff:
            ratio = min(5.0, 0.9 * error**-0.2)
            # A step that is still growing is no evidence of stiffness.
            if switch_to_implicit(m, 1 if looks_stiff(m) and ratio < 2.0 else -1):
                _restart(m, 0.0)
        elif m.integers[EQUAL_STEPS] > order:
            ratio = choose_order(m)
            is_factorised = False
    if ratio != 1.0 and m.integers[ORDER]:
        _resize(m, ratio)
    return PAUSED
