"""A step of Dormand and Prince in every lane, each of its own length, and the samples within it."""

import math

from simulators.native.intrinsics import as_floats, call_kernel, lowest_bit, offset, prefetch
from simulators.native.jit import compiled, inlined
from simulators.native.processor import WIDTH
from simulators.native.vector_types import copies, lanes_of, mask_of, read_lanes, write_lanes
from simulators.native.vectors import Mask, Vector, maximum, minimum, where
from simulators.ode.batch.memory import (
    COLUMNS,
    DERIVATIVES,
    DUE,
    ELAPSED,
    FIRST_RESULT,
    LEAST_TOLERANCE,
    MOST_TOLERANCE,
    NEXT_SAMPLE,
    ORIGIN,
    POINTS,
    REPORT,
    RTOL,
    SEGMENT,
    STATES,
    STEP,
    STRIDE,
    TIME,
    Memory,
)
from simulators.ode.batch.segments import row_of
from simulators.ode.explicit import AT_REST, BULGE, ERROR, NODES, STIFF_RATE_TIMES_STEP, TABLEAU
from simulators.ode.memory import STAGES

# With so small a sixth difference, in tolerances, the implicit formulas could take six times the
# step, which is about what theirs cost.
_SMOOTH = 3e-5
# A path that turns by more radians in a step allows them no longer one, though stability limits it.
# At a weakly damped focus they would even keep up a ripple of their own.
_MOST_BEND = 0.1
# Evidence adds up until a run leaves its lane. A brief stiffness costs less than that would.
STRONG, ENOUGH = 5.0, 100.0


@inlined
def evaluate(m: Memory, elapsed: Vector) -> Mask:
    """Set `derivatives` and the switches' arguments from `state`; where a rate is invalid."""
    m.reals[TIME] = m.reals[ORIGIN] + elapsed
    return mask_of(call_kernel(m.sizes[REPORT], m.addresses))


@inlined
def _differentiate(m: Memory, elapsed: Vector) -> None:
    m.reals[TIME] = m.reals[ORIGIN] + elapsed
    call_kernel(m.sizes[DERIVATIVES], m.addresses)


@inlined
def _set_stage(m: Memory, index: int) -> None:
    """Called with each index in turn, so that its coefficients become constants."""
    size, step = m.sizes[STATES], m.reals[STEP]
    for i in range(size):
        if index > 1:
            m.stages[(index - 1) * size + i] = m.derivatives[i]
        total = TABLEAU[index, 0] * m.stages[i]
        for k in range(1, index):
            total = total + TABLEAU[index, k] * m.stages[k * size + i]
        change = step * total
        m.state[i] = m.curves[i] + change
        if index == STAGES - 2:
            m.last_change[i] = change
        if index == STAGES - 1:
            m.curves[(POINTS - 1) * size + i] = change


@inlined
def take_stages(m: Memory, reached: Vector) -> Mask:
    """Stage 0 is y′ at the start. Returns where a rate is invalid at the end."""
    elapsed, step = m.reals[ELAPSED], m.reals[STEP]
    _set_stage(m, 1)
    _differentiate(m, elapsed + NODES[1] * step)
    _set_stage(m, 2)
    _differentiate(m, elapsed + NODES[2] * step)
    _set_stage(m, 3)
    _differentiate(m, elapsed + NODES[3] * step)
    _set_stage(m, 4)
    _differentiate(m, elapsed + NODES[4] * step)
    _set_stage(m, 5)
    _differentiate(m, reached)
    _set_stage(m, 6)
    return evaluate(m, reached)


@inlined
def _weight(m: Memory, i: int) -> Vector:
    """As `system.set_weights` has it."""
    rtol, least, most = m.reals[RTOL], m.reals[LEAST_TOLERANCE], m.reals[MOST_TOLERANCE]
    size = abs(m.curves[i])
    m.peaks[i] = peak = maximum(m.peaks[i], size)
    floor = where((peak > least) & (least < most), least * m.atol_scales[i], least)
    own = minimum(most, floor + rtol * minimum(1e-4 * peak, 100.0 * size))
    return 1.0 / (rtol * maximum(size, abs(m.state[i])) + own)


@inlined
def finish_step(m: Memory) -> Vector:
    """Set the step's curves and the weights. Returns the square of its error, in tolerances."""
    size, step, total = m.sizes[STATES], m.reals[STEP], copies(0.0)
    for i in range(size):
        m.stages[(STAGES - 1) * size + i] = last = m.derivatives[i]
        first, chord = m.stages[i], m.curves[(POINTS - 1) * size + i]
        error, bulge = ERROR[0] * first, (1.0 + BULGE[0]) * first - last
        for k in range(2, STAGES):
            error = error + ERROR[k] * m.stages[k * size + i]
            bulge = bulge + BULGE[k] * m.stages[k * size + i]
        m.curves[size + i] = 0.25 * step * first
        m.curves[2 * size + i] = 0.5 * chord + (1 / 6) * step * bulge
        m.curves[3 * size + i] = chord - 0.25 * step * last
        m.weights[i] = weight = _weight(m, i)
        error = step * error * weight
        total = total + error * error
    return total * (1.0 / size)


@inlined
def stiffness(m: Memory) -> Vector:
    """The evidence in a step, by the tests of `explicit.looks_stiff` in squares; −1 for none."""
    size, step = m.sizes[STATES], m.reals[STEP]
    rise = gap = first = second = copies(0.0)
    for i in range(size):
        weight, last, chord = m.weights[i], m.derivatives[i], m.curves[(POINTS - 1) * size + i]
        a = (last - m.stages[(STAGES - 2) * size + i]) * step * weight
        b = (chord - m.last_change[i]) * weight
        c, d = chord * weight, (last - m.stages[i]) * step * weight
        rise, gap, first, second = rise + a * a, gap + b * b, first + c * c, second + d * d
    bend = second / first
    is_smooth = second * (bend * bend) * (bend * bend) < _SMOOTH**2 * size
    is_limited = (rise > STIFF_RATE_TIMES_STEP**2 * gap) & (bend < _MOST_BEND**2)
    return where(first <= AT_REST**2 * size, STRONG, where(is_limited | is_smooth, 1.0, -1.0))


@inlined
def _bezier(theta: Vector, start: Vector, a: Vector, b: Vector, c: Vector, chord: Vector) -> Vector:
    rest, square = 1.0 - theta, theta * theta
    early, late = 4.0 * theta * rest * (rest * rest), 4.0 * theta * rest * square
    return start + (
        early * a + 6.0 * square * (rest * rest) * b + late * c + square * square * chord
    )


@inlined
def interpolate(m: Memory, lanes: Mask, theta: Vector) -> None:
    """Set `state` to the solution at that share of the step."""
    size = m.sizes[STATES]
    for i in range(size):
        c = offset(m.curves, i)
        found = _bezier(theta, c[0], c[size], c[2 * size], c[3 * size], c[4 * size])
        m.state[i] = where(lanes, found, m.state[i])


@inlined
def note_next_sample(m: Memory, lane: int) -> None:
    row, reals = row_of(m, m.occupants[lane]), offset(as_floats(m.reals), lane)
    is_due = row[NEXT_SAMPLE] < m.segments[row[SEGMENT]].end_sample
    reals[DUE * WIDTH] = m.times[row[NEXT_SAMPLE]] - reals[ORIGIN * WIDTH] if is_due else math.inf


@compiled
def sample(m: Memory, lanes: int, reached: Vector) -> None:
    """Up to an elapsed time. Here a vector holds the next samples of one run."""
    size, columns = m.sizes[STATES], m.sizes[COLUMNS]
    for column in range(columns):
        own = offset(m.column_curves, column * POINTS)
        start = a = b = c = chord = copies(0.0)
        for i in range(m.column_starts[column], m.column_starts[column + 1]):
            curve, weight = offset(m.curves, m.column_states[i]), m.column_coeffs[i]
            start, a = start + weight * curve[0], a + weight * curve[size]
            b, c = b + weight * curve[2 * size], c + weight * curve[3 * size]
            chord = chord + weight * curve[4 * size]
        own[0], own[1], own[2], own[3], own[4] = start, a, b, c, chord
    m.reals[TIME] = reached
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        row, reals = row_of(m, m.occupants[lane]), offset(as_floats(m.reals), lane)
        first, end, count = row[NEXT_SAMPLE], m.segments[row[SEGMENT]].end_sample, WIDTH
        while count == WIDTH:
            due = read_lanes(m.times, first) - reals[ORIGIN * WIDTH]
            count = min(lowest_bit(~lanes_of(due <= reals[TIME * WIDTH])), end - first)
            if not count:
                break
            theta = (due - reals[ELAPSED * WIDTH]) / reals[STEP * WIDTH]
            place, stride = row[FIRST_RESULT] + first, row[STRIDE]
            for column in range(columns):
                p = offset(as_floats(offset(m.column_curves, column * POINTS)), lane)
                a, b, c = copies(p[WIDTH]), copies(p[2 * WIDTH]), copies(p[3 * WIDTH])
                values = _bezier(theta, copies(p[0]), a, b, c, copies(p[4 * WIDTH]))
                write_lanes(m.results, place + column * stride, values, count)
                prefetch(offset(m.results, place + column * stride + 2 * WIDTH))
            first += count
        row[NEXT_SAMPLE] = first
        note_next_sample(m, lane)
