"""The Runge–Kutta pair of Dormand and Prince, with Shampine's interpolant, while nothing is stiff.

It needs no Jacobian or history, so it takes long steps and restarts at no cost. A step is stored
as the backward differences of its interpolant, the form that the rest of the solver uses.
"""

import math

import numpy as np

from simulators.arrays import Floats
from simulators.native.intrinsics import offset
from simulators.native.jit import compiled, inlined
from simulators.ode.dense_output import difference
from simulators.ode.memory import (
    ELAPSED,
    IS_STIFF,
    SPAN,
    STAGES,
    STATES,
    STEP,
    STIFF_STEPS,
    Memory,
)
from simulators.ode.system import derivative, norm, set_weights

DEGREE = 4
NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# The interpolant is the cubic Hermite polynomial of the step, plus this times (x (1 − x))².
BULGE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)

# Beyond two thirds of the method's bound of stability, it is that which limits the step.
STIFF_RATE_TIMES_STEP = 2.2
# With so small a sixth difference, in tolerances, the implicit formulas could take twice the step.
_SMOOTH = 0.025
# A step that cannot grow, yet moves by so few tolerances, follows nothing but its own errors.
AT_REST = 100.0
PATIENCE = 20


@inlined
def stage(m: Memory, index: int) -> Floats:
    return offset(m.stages, index * m.integers[STATES])


@inlined
def first_step(m: Memory) -> float:
    """A step that changes the amounts by a few per cent."""
    amount, speed = 0.0, 1e-300
    for i in range(m.integers[STATES]):
        amount, speed = max(amount, abs(m.differences[i])), max(speed, abs(m.stages[i]))
    return min(0.02 * amount / speed if amount > 0.0 else math.inf, 0.01 * m.reals[SPAN])


@inlined
def _take_stage(m: Memory, index: int, elapsed: float) -> None:
    """Called with each index in turn, so that its coefficients become constants."""
    size, step = m.integers[STATES], m.reals[STEP]
    for i in range(size):
        total = 0.0
        for k in range(index):
            total += TABLEAU[index, k] * m.stages[k * size + i]
        m.state[i] = m.differences[i] + step * total
        if index >= STAGES - 2:
            # `history` keeps the change from the stage before, for `looks_stiff`.
            m.history[i], m.work[i] = step * total - m.work[i], step * total
    derivative(m, elapsed, stage(m, index))


@compiled
def explicit_step(m: Memory, elapsed: float) -> float:
    """The error, in tolerances, of the step to `elapsed`. Stage 0 is y′ at its start."""
    size, step, stages = m.integers[STATES], m.reals[STEP], m.stages
    _take_stage(m, 1, m.reals[ELAPSED] + NODES[1] * step)
    _take_stage(m, 2, m.reals[ELAPSED] + NODES[2] * step)
    _take_stage(m, 3, m.reals[ELAPSED] + NODES[3] * step)
    _take_stage(m, 4, m.reals[ELAPSED] + NODES[4] * step)
    _take_stage(m, 5, elapsed)
    _take_stage(m, 6, elapsed)
    for i in range(size):
        error = bulge = 0.0
        for k in range(STAGES):
            error += ERROR[k] * stages[k * size + i]
            bulge += BULGE[k] * stages[k * size + i]
        m.residual[i], m.correction[i] = step * error, 0.0
        # How far each end's slope is off the chord; from these, the differences about the start.
        chord, bulge = m.work[i], step * bulge
        early, late = step * stages[i] - chord, step * stages[(STAGES - 1) * size + i] - chord
        second = 28.0 * bulge - 10.0 * early - 8.0 * late
        third = 6.0 * (early + late) - 48.0 * bulge
        fourth = 24.0 * bulge
        m.differences[size + i] = chord - second - third - fourth
        m.differences[2 * size + i], m.differences[3 * size + i] = second, third
        m.differences[4 * size + i] = fourth
    set_weights(m, True)
    return norm(m.residual, m.weights, size)


@inlined
def switch_to_implicit(m: Memory, evidence: int) -> bool:
    """Add to the evidence of stiffness. True once there is enough for the implicit method."""
    m.integers[STIFF_STEPS] = max(0, m.integers[STIFF_STEPS] + evidence)
    m.integers[IS_STIFF] = m.integers[STIFF_STEPS] >= PATIENCE
    return m.integers[IS_STIFF] > 0


@compiled
def looks_stiff(m: Memory) -> bool:
    """Test the step just accepted. Its last stage becomes the first of the next (FSAL)."""
    size, before, last = m.integers[STATES], stage(m, STAGES - 2), stage(m, STAGES - 1)
    for i in range(size):
        m.residual[i], m.stages[i] = last[i] - before[i], last[i]
    # The last two stages are at one time, so their difference estimates the Jacobian's norm.
    rate = norm(m.residual, m.weights, size) / norm(m.history, m.weights, size)
    first, second = norm(difference(m, 1), m.weights, size), norm(difference(m, 2), m.weights, size)
    if not first > AT_REST:
        return True
    return rate * m.reals[STEP] > STIFF_RATE_TIMES_STEP or second * (second / first) ** 4 < _SMOOTH
