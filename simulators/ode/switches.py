"""Switches: held through a step, found within it, and set again at the restart that follows.

A switch that the flow pushes back from both sides slides: a ramp, a little wider than the solver's
tolerance, stands in for it until the flow leaves the ramp. That gives Filippov's solution.
"""

import math

from simulators.native.jit import compiled, inlined
from simulators.ode.dense import bound_stretch, interpolate
from simulators.ode.formulas import evaluate_factors, level, operate, read_inputs, update
from simulators.ode.memory import (
    ELAPSED,
    FACTORS,
    FIRST_VARYING,
    FLIPS,
    FLOOR,
    IN_DOUBT,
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
    WORK_DONE,
    Memory,
)
from simulators.ode.ranges import bound_nodes, set_line, set_range

NO_FLIP = 1.0
_LAYER_IN_TOLERANCES = 10.0
# A narrow window, or rounding at a threshold, gives a few flips close together; more are chatter.
_BOUNCES_TO_SLIDE = 12
_FINEST, _MOST_NARROWING = 2.0**-52, 2.0**-12
# How many stretches may be bounded: between two flips, and on top of that for each step
_PATIENCE, _TRIES_PER_STEP = 20_000, 50


@compiled
def hold_switches(m: Memory) -> None:
    """At the start of a run, when the parameters are new and `m.state` is set."""
    read_inputs(m, 0.0)
    operate(m, 0, m.settings[OPERATIONS], False)
    for node in range(m.settings[NODES]):
        set_range(m, node, m.values[node], m.values[node])
        m.held[node] = m.values[node]
        m.layer[node] = m.bounces[node] = m.doubt[node] = 0.0
    _mark_needed(m)


@compiled
def flip_switches(m: Memory) -> None:
    """Set each switch as `m.state` has it, at a restart."""
    read_inputs(m, 0.0)
    for row in range(m.settings[INPUTS] + 1):
        is_time = row == m.settings[INPUTS]
        tolerance = 0.0 if is_time else 1.0 / m.weights[m.settings[STATES] + row]
        set_line(m, row, m.values[row], 0.0, tolerance)
    bound_nodes(m)
    for i in range(m.settings[FIRST_VARYING], m.settings[OPERATIONS]):
        code, node, a, _, _ = m.operations[i]
        if POSITIVE <= code <= FLOOR:
            _flip(m, code, node, a)
        operate(m, i, i + 1, True)
    _mark_needed(m)


@inlined
def _flip(m: Memory, code: int, node: int, a: int) -> None:
    old, new = m.held[node], level(code, m.values[a])
    if m.layer[node] > 0.0:
        if _overshoot(m, code, node, a) > 0.0:
            m.held[node], m.layer[node], m.bounces[node] = new, 0.0, 0.0
        return
    m.held[node] = new
    if new == old or not m.is_needed[node]:
        return
    m.settings[FLIPS] += 1
    m.settings[LAST_FLIPPED] = node
    edge = max(old, new) if code == FLOOR else 0.0
    layer = 0.5 * _LAYER_IN_TOLERANCES * (m.high[a] - m.low[a])
    is_close = max(m.excursion[node], abs(m.values[a] - edge)) < layer < math.inf
    m.bounces[node] = m.bounces[node] + 1 if is_close and edge == m.edge[node] else 0.0
    m.edge[node], m.excursion[node] = edge, 0.0
    # The ramp begins with the value that the switch has on the threshold itself.
    if m.bounces[node] >= _BOUNCES_TO_SLIDE and old == level(code, edge):
        m.held[node], m.layer[node] = old, layer


@compiled
def _mark_needed(m: Memory) -> None:
    """A switch within a branch that is not taken is not watched."""
    slides = is_sliding(m)
    for node in range(m.settings[NODES]):
        m.is_needed[node] = 0.0
    for factor in range(m.settings[FACTORS]):
        m.is_needed[m.factor_nodes[factor]] = 1.0
    for i in range(m.settings[OPERATIONS] - 1, m.settings[FIRST_VARYING] - 1, -1):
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
    for i in range(m.settings[SWITCHES]):
        widths += m.layer[m.switches[i].node]
    return widths > 0.0


@inlined
def _overshoot(m: Memory, code: int, node: int, a: int) -> float:
    """How far a sliding switch is off its ramp, in widths of that."""
    share = (m.values[a] - m.edge[node]) / m.layer[node]
    return abs(share - (0.5 if code == POSITIVE else -0.5)) - 0.5


@compiled
def overshoot(m: Memory, elapsed: float) -> float:
    """The most by which a sliding switch has left its ramp at `m.state`."""
    if not is_sliding(m):
        return 0.0
    evaluate_factors(m, elapsed)
    most = 0.0
    for i in range(m.settings[SWITCHES]):
        code, node, a, _, _ = m.switches[i]
        if m.layer[node] > 0.0:
            most = max(most, _overshoot(m, code, node, a))
    return most


@inlined
def _may_flip(m: Memory, switch: int) -> bool:
    code, node, a, _, _ = m.switches[switch]
    low, high = level(code, m.low[a]), level(code, m.high[a])
    is_sure = (low == m.held[node] == high) or math.isnan(m.held[node])
    return not is_sure and m.is_needed[node] > 0.0 and m.layer[node] == 0.0


@inlined
def _finest_grain(m: Memory) -> float:
    """Among the switches that the bounds let flip; infinite if there is none."""
    finest = math.inf
    for i in range(m.settings[SWITCHES]):
        if _may_flip(m, i):
            finest = min(finest, m.grain[m.switches[i].node])
    return finest


@inlined
def _clear_share(m: Memory) -> float:
    """Of the bounded stretch, before a switch may flip. The share in doubt is left in `m.clock`."""
    early = late = 1.0
    for i in range(m.settings[SWITCHES]):
        if _may_flip(m, i):
            code, node, a, _, _ = m.switches[i]
            held, tilt = m.held[node], m.tilt[a]
            low = held if code == FLOOR else 0.0 if held else -math.inf
            high = held + 1.0 if code == FLOOR else math.inf if held else 0.0
            # From the start of the line to the edge that it leaves, and to the one that it nears
            start, slack = m.centre[a] - tilt, m.slack[a]
            behind, ahead = (
                (start - low, high - start) if tilt > 0.0 else (high - start, start - low)
            )
            if behind > slack:
                own, sure = (ahead - slack) / abs(2.0 * tilt), (ahead + slack) / abs(2.0 * tilt)
            else:
                own, sure = 0.0, (slack - behind) / abs(2.0 * tilt)
            # Rounding must not carry past the edge.
            own = min(own, 1.0) - 0.25 * _MOST_NARROWING if own > 0.0 else 0.0
            if own < early:
                early, late = own, sure + 0.25 * _MOST_NARROWING if 0.0 < sure < 1.0 else 1.0
    m.clock[IN_DOUBT] = late - max(early, 0.0)
    return max(early, 0.0)


@compiled
def _coarsen(m: Memory, grain: float) -> None:
    for i in range(m.settings[SWITCHES]):
        if _may_flip(m, i):
            m.grain[m.switches[i].node] = max(m.grain[m.switches[i].node], grain)


@compiled
def _has_flipped(m: Memory, place: float) -> bool:
    """Computed exactly as the restart will compute it."""
    interpolate(m, place)
    read_inputs(m, m.clock[ELAPSED] + place * m.clock[STEP])
    update(m, True)
    for i in range(m.settings[SWITCHES]):
        code, node, a, _, _ = m.switches[i]
        differs = abs(level(code, m.values[a]) - m.held[node]) > 0.0
        if differs and m.is_needed[node] and m.layer[node] == 0.0:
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
    """The first place in the accepted step, whose bounds are set, at which a switch has flipped.

    A stretch in which one may flip is narrowed, down to the switch's grain. The grain starts at the
    rounding of time, and grows where the bounds cannot decide, or have been tried too often.
    """
    m.settings[TRIES] = max(0, m.settings[TRIES] - _TRIES_PER_STEP)
    if _finest_grain(m) < math.inf:
        for i in range(m.settings[SWITCHES]):
            m.grain[m.switches[i].node] *= 0.0 if m.settings[TRIES] < _PATIENCE // 2 else 1 / 16
        first, width, growth = -1.0, 1.0, 2.0
        while first < 0.0:
            last = min(first + width, 0.0)
            bound_stretch(m, m.clock[ELAPSED], first, last)
            m.settings[WORK_DONE] += 10 * m.settings[OPERATIONS]
            m.settings[TRIES] += 1
            grain = _finest_grain(m)
            if width > max(grain, _FINEST):
                if m.settings[TRIES] > _PATIENCE:
                    m.settings[TRIES] = _PATIENCE - 10
                    _coarsen(m, 4.0 * width)
                first += _clear_share(m) * (last - first)
                width, growth = width * min(0.5, max(m.clock[IN_DOUBT], _MOST_NARROWING)), 2.0
                continue
            if grain < math.inf:
                if _has_flipped(m, last):
                    m.settings[TRIES] = 0
                    return _bisect(m, first, last)
                _coarsen(m, 2.0 * width)
            _note_excursions(m)
            first, width = last, min(growth * width, -last)
            growth = 2.0 * growth if grain == math.inf else 2.0
    _note_excursions(m)
    return NO_FLIP


@inlined
def _note_excursions(m: Memory) -> None:
    for i in range(m.settings[SWITCHES]):
        _, node, a, _, _ = m.switches[i]
        m.excursion[node] = max(m.excursion[node], abs(m.centre[a] - m.edge[node]))
