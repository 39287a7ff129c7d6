"""Event location: a switch is held through a step, its flip is located, and the solver restarts.

A switch that the flow pushes back from both sides slides: a ramp, a little wider than the solver's
tolerance, stands in for it until the flow leaves the ramp. That gives Filippov's solution.
"""

import math

from simulators.native.jit import compiled, inlined
from simulators.ode.dense_output import bound_interval, interpolate
from simulators.ode.formulas import (
    bound_nodes,
    evaluate_factors,
    read_inputs,
    run_operations,
    set_line,
    set_range,
    switch_value,
    update_varying,
)
from simulators.ode.memory import (
    ELAPSED,
    FACTORS,
    FIRST_VARYING,
    FLIPS,
    FLOOR,
    INPUTS,
    LAST_FLIPPED,
    NODES,
    OPERATIONS,
    POSITIVE,
    SELECT,
    STATES,
    STEP,
    SWITCHES,
    TRIES,
    UNCERTAIN_FRACTION,
    WORK_DONE,
    Memory,
)

NO_FLIP = 1.0
_RAMP_IN_TOLERANCES = 10.0
# A narrow window, or rounding at a threshold, gives a few flips close together; more are chatter.
_BOUNCES_TO_SLIDE = 12
_FINEST, _MOST_NARROWING = 2.0**-52, 2.0**-12
# How many intervals may be bounded: between two flips, and on top of that for each step
_PATIENCE, _TRIES_PER_STEP = 20_000, 50


@compiled
def hold_switches(m: Memory) -> None:
    """At the start of a run, when the parameters are new and `m.state` is set."""
    read_inputs(m, 0.0)
    run_operations(m, 0, m.integers[OPERATIONS], False)
    for node in range(m.integers[NODES]):
        set_range(m, node, m.values[node], m.values[node])
        m.held[node] = m.values[node]
        m.ramp_width[node] = m.bounces[node] = m.unresolved[node] = 0.0
    _mark_needed(m)


@compiled
def flip_switches(m: Memory) -> None:
    """Set each switch as `m.state` has it, at a restart."""
    read_inputs(m, 0.0)
    for row in range(m.integers[INPUTS] + 1):
        is_time = row == m.integers[INPUTS]
        tolerance = 0.0 if is_time else 1.0 / m.weights[m.integers[STATES] + row]
        set_line(m, row, m.values[row], 0.0, tolerance)
    bound_nodes(m)
    for i in range(m.integers[FIRST_VARYING], m.integers[OPERATIONS]):
        code, node, a, _, _ = m.operations[i]
        if POSITIVE <= code <= FLOOR:
            _flip(m, code, node, a)
        run_operations(m, i, i + 1, True)
    _mark_needed(m)


@inlined
def _flip(m: Memory, code: int, node: int, a: int) -> None:
    old, new = m.held[node], switch_value(code, m.values[a])
    if m.ramp_width[node] > 0.0:
        if _overshoot(m, code, node, a) > 0.0:
            m.held[node], m.ramp_width[node], m.bounces[node] = new, 0.0, 0.0
        return
    m.held[node] = new
    if new == old or not m.is_needed[node]:
        return
    m.integers[FLIPS] += 1
    m.integers[LAST_FLIPPED] = node
    threshold = max(old, new) if code == FLOOR else 0.0
    ramp_width = 0.5 * _RAMP_IN_TOLERANCES * (m.high[a] - m.low[a])
    is_close = max(m.excursion[node], abs(m.values[a] - threshold)) < ramp_width < math.inf
    m.bounces[node] = m.bounces[node] + 1 if is_close and threshold == m.threshold[node] else 0.0
    m.threshold[node], m.excursion[node] = threshold, 0.0
    # The ramp begins with the value that the switch has on the threshold itself.
    if m.bounces[node] >= _BOUNCES_TO_SLIDE and old == switch_value(code, threshold):
        m.held[node], m.ramp_width[node] = old, ramp_width


@compiled
def _mark_needed(m: Memory) -> None:
    """A switch within a branch that is not taken is not watched."""
    slides = is_sliding(m)
    for node in range(m.integers[NODES]):
        m.is_needed[node] = 0.0
    for factor in range(m.integers[FACTORS]):
        m.is_needed[m.factor_nodes[factor]] = 1.0
    for i in range(m.integers[OPERATIONS] - 1, m.integers[FIRST_VARYING] - 1, -1):
        code, node, a, b, test = m.operations[i]
        if m.is_needed[node]:
            m.is_needed[test] = 1.0
            takes_both = code != SELECT or slides
            if takes_both or m.values[test] != 0.0:
                m.is_needed[a] = 1.0
            if takes_both or m.values[test] != 1.0:
                m.is_needed[b] = 1.0


@inlined
def is_sliding(m: Memory) -> bool:
    widths = 0.0
    for i in range(m.integers[SWITCHES]):
        widths += m.ramp_width[m.switches[i].node]
    return widths > 0.0


@inlined
def _overshoot(m: Memory, code: int, node: int, a: int) -> float:
    """How far a sliding switch is off its ramp, in widths of that."""
    fraction = (m.values[a] - m.threshold[node]) / m.ramp_width[node]
    return abs(fraction - (0.5 if code == POSITIVE else -0.5)) - 0.5


@compiled
def overshoot(m: Memory, elapsed: float) -> float:
    """The most by which a sliding switch has left its ramp at `m.state`."""
    if not is_sliding(m):
        return 0.0
    evaluate_factors(m, elapsed)
    most = 0.0
    for i in range(m.integers[SWITCHES]):
        code, node, a, _, _ = m.switches[i]
        if m.ramp_width[node] > 0.0:
            most = max(most, _overshoot(m, code, node, a))
    return most


@inlined
def _may_flip(m: Memory, switch: int) -> bool:
    code, node, a, _, _ = m.switches[switch]
    low, high = switch_value(code, m.low[a]), switch_value(code, m.high[a])
    is_sure = (low == m.held[node] == high) or math.isnan(m.held[node])
    return not is_sure and m.is_needed[node] > 0.0 and m.ramp_width[node] == 0.0


@inlined
def _finest_resolution(m: Memory) -> float:
    """Among the switches that the bounds let flip; infinite if there is none."""
    finest = math.inf
    for i in range(m.integers[SWITCHES]):
        if _may_flip(m, i):
            finest = min(finest, m.resolution[m.switches[i].node])
    return finest


@inlined
def _flip_free_fraction(m: Memory) -> float:
    """The fraction of the interval before a switch may flip. Also sets UNCERTAIN_FRACTION."""
    early = late = 1.0
    for i in range(m.integers[SWITCHES]):
        if _may_flip(m, i):
            code, node, a, _, _ = m.switches[i]
            held, tilt = m.held[node], m.tilt[a]
            low = held if code == FLOOR else 0.0 if held else -math.inf
            high = held + 1.0 if code == FLOOR else math.inf if held else 0.0
            # From the line's start to the threshold that it leaves, and to the one that it nears
            start, slack = m.centre[a] - tilt, m.slack[a]
            behind, ahead = (
                (start - low, high - start) if tilt > 0.0 else (high - start, start - low)
            )
            if behind > slack:
                own, sure = (ahead - slack) / abs(2.0 * tilt), (ahead + slack) / abs(2.0 * tilt)
            else:
                own, sure = 0.0, (slack - behind) / abs(2.0 * tilt)
            # Rounding must not carry past the threshold.
            own = min(own, 1.0) - 0.25 * _MOST_NARROWING if own > 0.0 else 0.0
            if own < early:
                early, late = own, sure + 0.25 * _MOST_NARROWING if 0.0 < sure < 1.0 else 1.0
    m.reals[UNCERTAIN_FRACTION] = late - max(early, 0.0)
    return max(early, 0.0)


@compiled
def _coarsen(m: Memory, resolution: float) -> None:
    for i in range(m.integers[SWITCHES]):
        if _may_flip(m, i):
            m.resolution[m.switches[i].node] = max(m.resolution[m.switches[i].node], resolution)


@compiled
def _has_flipped(m: Memory, theta: float) -> bool:
    """Computed exactly as the restart will compute it."""
    interpolate(m, theta)
    read_inputs(m, m.reals[ELAPSED] + theta * m.reals[STEP])
    update_varying(m, True)
    for i in range(m.integers[SWITCHES]):
        code, node, a, _, _ = m.switches[i]
        differs = abs(switch_value(code, m.values[a]) - m.held[node]) > 0.0
        if differs and m.is_needed[node] and m.ramp_width[node] == 0.0:
            return True
    return False


@inlined
def _bisect(m: Memory, before: float, after: float) -> float:
    while after - before > _FINEST:
        middle = 0.5 * (before + after)
        if _has_flipped(m, middle):
            after = middle
        else:
            before = middle
    return after


@compiled
def first_flip(m: Memory) -> float:
    """The first theta in the accepted step, whose bounds are set, at which a switch has flipped.

    An interval in which one may flip is narrowed, down to the switch's resolution. That starts at
    the rounding of time, and grows where the bounds cannot decide, or have been tried too often.
    """
    m.integers[TRIES] = max(0, m.integers[TRIES] - _TRIES_PER_STEP)
    if _finest_resolution(m) < math.inf:
        for i in range(m.integers[SWITCHES]):
            m.resolution[m.switches[i].node] *= (
                0.0 if m.integers[TRIES] < _PATIENCE // 2 else 1 / 16
            )
        first, width, growth = -1.0, 1.0, 2.0
        while first < 0.0:
            last = min(first + width, 0.0)
            bound_interval(m, m.reals[ELAPSED], first, last)
            m.integers[WORK_DONE] += 10 * m.integers[OPERATIONS]
            m.integers[TRIES] += 1
            resolution = _finest_resolution(m)
            if width > max(resolution, _FINEST):
                if m.integers[TRIES] > _PATIENCE:
                    m.integers[TRIES] = _PATIENCE - 10
                    _coarsen(m, 4.0 * width)
                first += _flip_free_fraction(m) * (last - first)
                width, growth = (
                    width * min(0.5, max(m.reals[UNCERTAIN_FRACTION], _MOST_NARROWING)),
                    2.0,
                )
                continue
            if resolution < math.inf:
                if _has_flipped(m, last):
                    m.integers[TRIES] = 0
                    return _bisect(m, first, last)
                _coarsen(m, 2.0 * width)
            _note_excursions(m)
            first, width = last, min(growth * width, -last)
            growth = 2.0 * growth if resolution == math.inf else 2.0
    _note_excursions(m)
    return NO_FLIP


@inlined
def _note_excursions(m: Memory) -> None:
    for i in range(m.integers[SWITCHES]):
        _, node, a, _, _ = m.switches[i]
        m.excursion[node] = max(m.excursion[node], abs(m.centre[a] - m.threshold[node]))
