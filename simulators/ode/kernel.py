"""Stepping through a stretch of constant parameters: explicitly until it proves stiff.

SciPy's solvers would call back into Python at every evaluation, and hold the interpreter lock.
"""

import math

from simulators.engine import BAD_RATE, DONE, PAUSED
from simulators.native.intrinsics import offset
from simulators.native.jit import compiled, inlined
from simulators.ode.dense import bound_stretch, difference, interpolate, trace_inputs
from simulators.ode.explicit import DEGREE, explicit_step, first_step, hand_over, looks_stiff
from simulators.ode.formulas import update
from simulators.ode.implicit import SAFETY, choose_order, implicit_step, rescale
from simulators.ode.linear import add_multiple
from simulators.ode.memory import (
    ATTEMPTS,
    COLUMNS,
    CONTRACTION,
    CULPRIT,
    ELAPSED,
    END_SAMPLE,
    EQUAL_STEPS,
    IS_STIFF,
    IS_WATCHED,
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
    rates_are_resolved,
    rates_are_valid,
    set_constants,
)
from simulators.ode.tolerances import norm, note_seeds, tightens, weigh

_WORK_PER_CALL = 2_000_000
# Of the span: what is narrower is not searched for, so that a rate may start at a pole.
_NARROWEST_PULSE = 1e-13
_MOST_OVERSHOOT = 1e-4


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


@compiled
def _begin(m: Memory) -> bool:
    """Start with no past; whether the rates allow it."""
    size, is_new = m.settings[STATES], m.clock[STEP] == 0.0
    for i in range(size):
        m.state[i] = m.differences[i]
    if is_new:
        note_seeds(m)
    weigh(m, False)
    if is_new:
        hold_switches(m)
        if not set_constants(m):
            return False
    else:
        flip_switches(m)
    derivative(m, 0.0, m.stages)
    if not _can_be_rates(m):
        return False
    m.settings[IS_STIFF] |= is_sliding(m)
    if not m.settings[IS_STIFF]:
        m.settings[ORDER], m.clock[STEP] = DEGREE, first_step(m) if is_new else m.clock[STEP]
        return True
    speed, slope = norm(m.stages, m.weights, size), difference(m, 1)
    m.clock[STEP] = min(1e-4 * m.clock[SPAN], max(1e3 / speed, 1e-150))
    for i in range(size):
        slope[i] = m.stages[i] * m.clock[STEP]
    m.settings[ORDER], m.settings[EQUAL_STEPS], m.clock[CONTRACTION] = 1, 0, 1.0
    return True


@inlined
def _resize(m: Memory, ratio: float) -> None:
    if m.settings[IS_STIFF]:
        rescale(m, ratio)
    else:
        m.clock[STEP] *= ratio


@compiled
def _restart(m: Memory, place: float) -> None:
    """Forget the past, and all of the last step that lies beyond a place in it."""
    if place != 0.0:
        interpolate(m, place)
        for i in range(m.settings[STATES]):
            m.differences[i] = m.state[i]
    m.clock[ORIGIN] += m.clock[ELAPSED] + place * m.clock[STEP]
    m.clock[ELAPSED], m.settings[ORDER] = 0.0, 0
    # At the very start of a long step, its rounding can flip a switch straight back.
    m.clock[STEP] *= 1e-3 if place < -1.0 + 1e-9 and not m.settings[IS_STIFF] else 1.0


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
    ratio, is_factorised = 1.0, False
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
            _resize(m, ratio)
            ratio, is_factorised = 1.0, False
        step, order, is_stiff = m.clock[STEP], m.settings[ORDER], m.settings[IS_STIFF] > 0
        if is_stiff and not step > 1e-200:
            return BAD_RATE if m.settings[CULPRIT] >= 0 else STEP_TOO_SMALL
        if not is_last and step < 1e-14 * m.clock[ELAPSED]:
            _restart(m, 0.0)
            continue
        elapsed = end if is_last else m.clock[ELAPSED] + step
        if is_stiff:
            was_factorised, is_factorised = is_factorised, True
            error = implicit_step(m, elapsed, was_factorised)
            if not _can_be_rates(m):
                # Shorter steps either avoid the bad rate or find when it begins.
                if step < 1e-7 * elapsed + 1e-13 * abs(m.clock[ORIGIN]):
                    return BAD_RATE
                ratio = 0.25
                continue
            if tightens(m, error < 0.0 and not was_factorised) or error < 0.0:
                ratio, is_factorised = 1.0 if was_factorised else 0.25, False
                continue
        else:
            error = explicit_step(m, elapsed)
            if not (error <= 1.0 and _can_be_rates(m) and not tightens(m, False)):
                # Whatever cannot be passed in a few tries is for the implicit formulas to judge.
                if hand_over(m, 2):
                    _restart(m, 0.0)
                ratio = max(0.1, SAFETY * error**-0.2) if error > 1.0 else 0.25
                continue
        if error > 1.0:
            least = 0.1 if m.clock[ELAPSED] else 1e-4
            ratio = max(least, SAFETY * error ** (-1.0 / (order + 1)))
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
        if not is_stiff:
            ratio = min(5.0, 0.9 * error**-0.2)
            # A step that may yet grow shows nothing.
            if hand_over(m, 1 if looks_stiff(m) and ratio < 2.0 else -1):
                _restart(m, 0.0)
        elif m.settings[EQUAL_STEPS] > order:
            ratio = choose_order(m)
            is_factorised = False
    if ratio != 1.0 and m.settings[ORDER]:
        _resize(m, ratio)
    return PAUSED
