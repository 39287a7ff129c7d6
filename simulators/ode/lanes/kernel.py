"""The step loop of the lanes. Each has its own time and step, and takes the next run when free.

No operation mixes lanes, so no result depends on which runs share a vector. A run that turns stiff,
slides along a threshold or has an invalid rate leaves its lane, and `ode` goes on with it.
"""

import math

from simulators.engine import DONE, PAUSED
from simulators.native.intrinsics import as_floats, call_kernel, lowest_bit, offset
from simulators.native.jit import compiled, inlined
from simulators.native.processor import WIDTH
from simulators.native.vector_types import copies, lanes_of, mask_of
from simulators.native.vectors import Mask, Vector, maximum, minimum, rough_inverse_root, where
from simulators.ode.batch.memory import (
    AMOUNTS,
    ATOL,
    ATTEMPTS,
    CALLED,
    DIRECTION,
    DUE,
    EITHER,
    ELAPSED,
    END,
    END_SEGMENT,
    EVIDENCE,
    FIRST_PARAMETER,
    FLIPS,
    FORWARD,
    GROWTH,
    INSPECT,
    IS_BEGUN,
    IS_SIGNED,
    IS_STIFF,
    LEAST_ATOL,
    LEAST_TOLERANCE,
    LEFT,
    LOWEST,
    MOST_TOLERANCE,
    NEW,
    NEXT_RUN,
    OCCUPIED,
    ORIGIN,
    PARAMETERS,
    REACHED,
    REAL_COUNT,
    ROUNDS,
    RTOL,
    RUNS,
    SEGMENT,
    SET_CONSTANTS,
    STATES,
    STEP,
    STEPS,
    SWITCHES,
    TAKEN,
    UNHELD,
    Memory,
)
from simulators.ode.batch.segments import begin_segment, row_of, state_of
from simulators.ode.implicit import SAFETY
from simulators.ode.lanes.stepping import (
    ENOUGH,
    STRONG,
    finish_step,
    note_next_sample,
    sample,
    stiffness,
    take_stages,
)
from simulators.ode.lanes.switches import first_flip, hold_switches
from simulators.ode.memory import STAGES
from simulators.ode.system import FINEST_ATOL

_MOST_GROWTH = 5.0
# Once a segment has taken many, and at that pace would take the most, `ode` judges if it can end.
_MANY_ATTEMPTS, _MOST_ATTEMPTS, _ATTEMPTS_PER_FLIP = 2e5, 2e7, 10.0
# Flips this early in their steps, one after another, are chatter.
_EARLY = 1e-3


@compiled
def _enter(m: Memory, lane: int) -> bool:
    """Put the next segment of its occupant in a lane, if that is fit for one."""
    run, size, count = m.occupants[lane], m.sizes[STATES], m.sizes[PARAMETERS]
    row, state = row_of(m, run), state_of(m, run)
    if row[SEGMENT] >= row[END_SEGMENT]:
        return False
    if not row[IS_BEGUN]:
        begin_segment(m, run)
    row[DIRECTION] = EITHER if row[DIRECTION] else FORWARD
    start, stop = state[REACHED], m.spans[row[SEGMENT]].stop
    if (row[IS_SIGNED] and not row[DIRECTION]) or not start < stop:
        m.sizes[LEFT] += 1
        return False
    reals, amounts = offset(as_floats(m.reals), lane), offset(as_floats(m.curves), lane)
    peaks, values = offset(as_floats(m.peaks), lane), offset(as_floats(m.values), lane)
    for i in range(size):
        amounts[i * WIDTH] = amount = state[AMOUNTS + i]
        # A species that is present at the start is resolved, however small its amount.
        least = 2.0 * state[LEAST_ATOL] if amount > 0.0 else 0.0
        peaks[i * WIDTH] = max(state[AMOUNTS + size + i], least)
    for i in range(count):
        values[(m.sizes[FIRST_PARAMETER] + i) * WIDTH] = m.parameters[row[SEGMENT] * count + i]
    for i in range(REAL_COUNT):
        reals[i * WIDTH] = 0.0
    reals[ORIGIN * WIDTH], reals[END * WIDTH] = start, stop - start
    reals[RTOL * WIDTH], reals[GROWTH * WIDTH] = m.tolerances[0], _MOST_GROWTH
    reals[MOST_TOLERANCE * WIDTH], reals[LEAST_TOLERANCE * WIDTH] = state[ATOL], state[LEAST_ATOL]
    reals[LOWEST * WIDTH] = -math.inf if row[DIRECTION] else 0.0
    note_next_sample(m, lane)
    m.sizes[NEW] |= 1 << lane
    return True


@compiled
def _fill(m: Memory, lane: int) -> None:
    m.sizes[OCCUPIED] &= ~(1 << lane)
    while m.sizes[NEXT_RUN] < m.sizes[RUNS]:
        m.occupants[lane] = m.sizes[NEXT_RUN]
        m.sizes[NEXT_RUN] += 1
        if _enter(m, lane):
            m.sizes[OCCUPIED] |= 1 << lane
            return


@compiled
def _leave(m: Memory, lanes: int, ended: int, stiff: int) -> None:
    """Put runs back in the batch. Those whose segment has `ended` come again for the next."""
    size = m.sizes[STATES]
    m.sizes[UNHELD] &= ~lanes
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        row, state = row_of(m, m.occupants[lane]), state_of(m, m.occupants[lane])
        reals = offset(as_floats(m.reals), lane)
        for i in range(size):
            state[AMOUNTS + i] = as_floats(m.curves)[i * WIDTH + lane]
            state[AMOUNTS + size + i] = as_floats(m.peaks)[i * WIDTH + lane]
        state[REACHED] = reals[ORIGIN * WIDTH] + reals[ELAPSED * WIDTH]
        row[STEPS] += int(reals[TAKEN * WIDTH])
        if ended >> lane & 1:
            row[SEGMENT], row[IS_BEGUN] = row[SEGMENT] + 1, False
            if _enter(m, lane):
                continue
        else:
            row[IS_STIFF] = stiff >> lane & 1
            m.sizes[LEFT] += 1
        _fill(m, lane)


@compiled
def _restart(m: Memory) -> None:
    """Set up the lanes that are new, or have met a switch."""
    new, lanes, failed = m.sizes[NEW], m.sizes[NEW] | m.sizes[UNHELD], 0
    m.sizes[NEW] = m.sizes[UNHELD] = 0
    m.sizes[CALLED] = new
    if new:
        failed = new & call_kernel(m.sizes[SET_CONSTANTS], m.addresses)
    m.sizes[CALLED] = lanes
    failed |= hold_switches(m, lanes)
    # The first step changes the amounts by a few per cent.
    amount, speed = copies(0.0), copies(1e-300)
    for i in range(m.sizes[STATES] if new else 0):
        amount, speed = maximum(amount, abs(m.curves[i])), maximum(speed, abs(m.stages[i]))
    first = minimum(where(amount > 0.0, 0.02 * amount / speed, math.inf), 0.01 * m.reals[END])
    m.reals[STEP] = where(mask_of(new), first, m.reals[STEP])
    _leave(m, failed, 0, 0)


@inlined
def _has_undershot(m: Memory) -> Mask:
    """So far that `ode` would lower a given `atol`."""
    lowest, least = copies(0.0), m.reals[LEAST_TOLERANCE]
    for i in range(m.sizes[STATES] if m.tolerances[1] > FINEST_ATOL else 0):
        lowest = minimum(m.state[i], lowest)
    return lowest < m.reals[LOWEST] - 100.0 * least


@inlined
def _accept(m: Memory, accepted: Mask, reached: Vector) -> None:
    size, due = m.sizes[STATES], lanes_of(accepted & (m.reals[DUE] <= reached))
    if due:
        sample(m, due, reached)
    for i in range(size):
        m.curves[i] = where(accepted, m.state[i], m.curves[i])
        m.stages[i] = where(accepted, m.stages[(STAGES - 1) * size + i], m.stages[i])
    m.reals[ELAPSED] = where(accepted, reached, m.reals[ELAPSED])
    m.reals[TAKEN] = m.reals[TAKEN] + where(accepted, 1.0, 0.0)


@inlined
def _adapt(m: Memory, accepted: Mask, error: Vector, stiff: Vector, theta: Vector) -> Mask:
    """Choose the next step, and add to the evidence against the lanes. Where it is of stiffness."""
    r, ratio, is_rough = m.reals, rough_inverse_root(error), error > 1.0
    is_first = r[GROWTH] > 1.0
    # A step that is still growing is no evidence; one that fails again and again is.
    stiff = where(0.9 * ratio < 2.0, stiff, -1.0)
    failed = where(is_first, 1.0, where(is_rough, 2.5 * STRONG, STRONG))
    evidence = where(theta < _EARLY, 4.0 * STRONG, where(accepted, stiff, failed))
    r[EVIDENCE] = maximum(r[EVIDENCE] + evidence, 0.0)
    shorter = where(is_rough, maximum(SAFETY * ratio, 0.1), where(is_first, 0.6, 0.3))
    r[STEP] = r[STEP] * where(accepted, minimum(0.9 * ratio, r[GROWTH]), shorter)
    # What called for a shorter step is likely to be near still.
    r[GROWTH] = where(accepted, minimum(1.1 * r[GROWTH] * r[GROWTH], _MOST_GROWTH), 1.0)
    return (accepted & (stiff > 0.0)) | is_rough


@inlined
def _step(m: Memory) -> None:
    r, occupied = m.reals, mask_of(m.sizes[OCCUPIED])
    elapsed, end = r[ELAPSED], r[END]
    reached = where(r[STEP] * 1.001 >= end - elapsed, end, elapsed + r[STEP])
    r[STEP] = step = where(occupied, reached - elapsed, 0.0)
    m.sizes[CALLED] = m.sizes[OCCUPIED]
    is_invalid = take_stages(m, reached)
    error = finish_step(m)
    is_doubtful = mask_of(call_kernel(m.sizes[INSPECT], m.addresses))
    flips, evidence, has_undershot = r[FLIPS] > 0.0, stiffness(m), _has_undershot(m)
    # A held branch may turn negative past its switch.
    is_doubtful = is_doubtful | (is_invalid & ~flips) | has_undershot
    accepted = occupied & (error <= 1.0) & ~is_doubtful
    flips, theta = flips & accepted, copies(1.0)
    for i in range(m.sizes[SWITCHES]):
        m.first_arguments[i] = where(accepted & ~flips, m.arguments[i], m.first_arguments[i])
    if lanes_of(flips):
        m.sizes[CALLED] = lanes_of(flips)
        theta = first_flip(m, lanes_of(flips))
        accepted = accepted & (theta <= 1.0)
        reached = where(theta < 1.0, minimum(elapsed + theta * step, reached), reached)
        m.sizes[UNHELD] = lanes_of(flips & accepted)
    _accept(m, accepted, reached)
    r[ATTEMPTS] = r[ATTEMPTS] + where(flips, _ATTEMPTS_PER_FLIP, 1.0)
    is_stiff = _adapt(m, accepted, error, evidence, theta)
    is_endless = (r[ATTEMPTS] > _MANY_ATTEMPTS) & (r[ATTEMPTS] * end > _MOST_ATTEMPTS * r[ELAPSED])
    is_unfit = is_endless | has_undershot | ~(r[STEP] > 1e-12 * r[ELAPSED])
    gives_up, ended = r[EVIDENCE] >= ENOUGH, accepted & (reached >= end)
    leaving = lanes_of(occupied & (ended | gives_up | is_unfit))
    if leaving:
        _leave(m, leaving, lanes_of(ended), lanes_of(gives_up & is_stiff))


@compiled
def run(m: Memory) -> int:
    for lane in range(0 if m.sizes[NEXT_RUN] else WIDTH):
        _fill(m, lane)
    for _ in range(m.sizes[ROUNDS]):
        if not m.sizes[OCCUPIED]:
            return DONE
        if m.sizes[NEW] | m.sizes[UNHELD]:
            _restart(m)
        else:
            _step(m)
    return PAUSED
