"""Switches in the lanes: held through a step, located where one has flipped, and then set anew."""

import math

from simulators.native.jit import compiled
from simulators.native.vector_types import copies, lanes_of, mask_of
from simulators.native.vectors import Vector, maximum, minimum, where
from simulators.ode.batch.memory import (
    ELAPSED,
    ORIGIN,
    RTOL,
    STATES,
    STEP,
    SWITCHES,
    Memory,
)
from simulators.ode.lanes.stepping import evaluate, interpolate

# Of `rtol`: how far beyond a flip a step may end, as a share of its length
_OVERSHOOT = 1e-4
_MOST_TRIALS = 24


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
    """The share of the step just past it, where `state` is left; NaN if it cannot be found.

    Each argument that crosses its threshold is monotonic, so the secant method finds the root.
    """
    sought, step, elapsed = mask_of(lanes), m.reals[STEP], m.reals[ELAPSED]
    earlier, theta, has_flipped = copies(0.0), copies(1.0), sought
    nudge = _OVERSHOOT * m.reals[RTOL] + 2.0**-52 * (abs(m.reals[ORIGIN]) + elapsed + step) / step
    for i in range(m.sizes[SWITCHES]):
        m.last_arguments[i] = m.first_arguments[i]
    for _ in range(_MOST_TRIALS):
        root = copies(2.0)
        for i in range(m.sizes[SWITCHES]):
            now, before, m.last_arguments[i] = m.arguments[i], m.last_arguments[i], m.arguments[i]
            root = minimum(
                theta + (m.thresholds[i] - now) * (theta - earlier) / (now - before), root
            )
        # If the argument has not moved, or should have crossed by now, rounding is to blame.
        root = where((root < 2.0) & (root > -1.0), root, theta)
        sought = sought & ~(has_flipped & (theta - root <= 2.0 * nudge))
        if not lanes_of(sought):
            return theta
        nudge = where(sought & ~has_flipped & (root <= theta), 4.0 * nudge, nudge)
        earlier, theta = theta, where(sought, minimum(maximum(root, 0.0) + nudge, 1.0), theta)
        interpolate(m, sought, theta)
        evaluate(m, elapsed + theta * step)
        has_flipped = mask_of(0)
        for i in range(m.sizes[SWITCHES]):
            is_watched = m.thresholds[i] == m.thresholds[i]
            has_flipped = has_flipped | (is_watched & ~(m.unheld[i] == m.held[i]))
    return where(sought, math.nan, theta)
