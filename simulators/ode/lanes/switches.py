"""Switches in the lanes: held through a step, located where one has flipped, and then set anew."""

import math

from simulators.native.jit import compiled
from simulators.native.vector_types import copies, lanes_of, mask_of
from simulators.native.vectors import Vector, maximum, minimum, where
from simulators.ode.batch.memory import (
    ELAPSED,
    ORIGIN,
    STATES,
    STEP,
    SWITCHES,
    Memory,
)
from simulators.ode.lanes.stepping import evaluate, interpolate

_MOST_TRIALS = 100


@compiled
def hold_switches(m: Memory, lanes: int) -> int:
    """As the start of the step has them, and set its first stage. Returns the lanes that fail."""
    chosen, changed, is_invalid = mask_of(lanes), lanes, mask_of(0)
    for i in range(m.sizes[STATES]):
        m.state[i] = m.curves[i]
    # One switch may depend on another.
    for _ in range(m.sizes[SWITCHES] + 1):
        is_invalid, changed = evaluate(m, m.reals[ELAPSED]), 0
        for i in range(m.sizes[SWITCHES]):
            changed |= lanes_of(chosen & ~(m.unheld[i] == m.held[i]))
            m.held[i] = where(chosen, m.unheld[i], m.held[i])
            m.first_arguments[i] = where(chosen, m.arguments[i], m.first_arguments[i])
        if not changed:
            break
    for i in range(m.sizes[STATES]):
        m.stages[i] = where(chosen, m.derivatives[i], m.stages[i])
    return changed | (lanes & lanes_of(is_invalid))


@compiled
def first_flip(m: Memory, lanes: int) -> Vector:
    """Its share of the step, at which `state` is left; NaN if it cannot be found.

    Each argument that crosses its threshold is monotonic, so the secant method finds the root. It
    goes on down to rounding, since a window of any width may begin there.
    """
    sought, step, elapsed = mask_of(lanes), m.reals[STEP], m.reals[ELAPSED]
    before, after, earlier, theta = copies(0.0), copies(1.0), copies(0.0), copies(1.0)
    finest = 2.0**-54 * ((abs(m.reals[ORIGIN]) + elapsed) / step + 0.01)
    nudge, has_flipped = 0.5 * finest, sought
    for i in range(m.sizes[SWITCHES]):
        m.last_arguments[i] = m.first_arguments[i]
    for _ in range(_MOST_TRIALS):
        root = copies(2.0)
        for i in range(m.sizes[SWITCHES]):
            now, last, m.last_arguments[i] = m.arguments[i], m.last_arguments[i], m.arguments[i]
            own = theta + (m.thresholds[i] - now) * (theta - earlier) / (now - last)
            root = minimum(own, root)
        is_open = after - before > maximum(finest, 2.0**-52 * after)
        sought = sought & is_open & ~(has_flipped & (abs(theta - root) <= finest))
        if not lanes_of(sought):
            break
        # Aim across the root, and further if rounding has hidden the last move.
        root = where(root < 2.0, root, theta)
        nudge = where(abs(root - theta) <= nudge, 3.0 * nudge, nudge)
        trial = where(has_flipped, root - nudge, root + nudge)
        trial = where((before < trial) & (trial < after), trial, 0.5 * (before + after))
        earlier, theta = theta, where(sought, trial, theta)
        interpolate(m, sought, theta)
        evaluate(m, elapsed + theta * step)
        has_flipped = mask_of(0)
        for i in range(m.sizes[SWITCHES]):
            is_watched = m.thresholds[i] == m.thresholds[i]
            has_flipped = has_flipped | (is_watched & ~(m.unheld[i] == m.held[i]))
        before = where(sought & ~has_flipped, theta, before)
        after = where(sought & has_flipped, theta, after)
    interpolate(m, mask_of(lanes) & ~(theta == after), after)
    return where(sought, math.nan, after)
