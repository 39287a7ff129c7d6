"""Bounds on every node of the formulas over a part of a step, by interval arithmetic.

A node lies between `low` and `high`. It also lies within `slack` of the line that passes `centre`
and rises by `tilt` over half that part, which lets terms that move together cancel.

An operation is resolved if its argument moves by less than the distance over which the function
changes its shape. It is then analytic well beyond that part, and can hide nothing narrower.
`unresolved` bounds what operations that are not resolved can add to a node.
"""

import math

import numpy as np

from simulators.native.jit import compiled, inlined
from simulators.ode.formulas import function
from simulators.ode.memory import (
    ADD,
    ASINH,
    COS,
    DIVIDE,
    EXP,
    FIRST_VARYING,
    FLOOR,
    LOG,
    MULTIPLY,
    OPERATIONS,
    POWER,
    SELECT,
    SIN,
    SINH,
    SUBTRACT,
    Memory,
)


@inlined
def set_line(m: Memory, node: int, centre: float, tilt: float, slack: float) -> None:
    m.centre[node], m.tilt[node], m.slack[node] = centre, tilt, slack
    m.low[node], m.high[node] = centre - abs(tilt) - slack, centre + abs(tilt) + slack


@inlined
def set_range(m: Memory, node: int, low: float, high: float) -> None:
    m.centre[node], m.tilt[node], m.slack[node] = 0.5 * (low + high), 0.0, 0.5 * (high - low)
    m.low[node], m.high[node] = low, high


@inlined
def _narrow(m: Memory, node: int, low: float, high: float) -> None:
    m.low[node] = m.low[node] if m.low[node] > low else low
    m.high[node] = m.high[node] if m.high[node] < high else high


@inlined
def _size(m: Memory, node: int) -> float:
    return max(-m.low[node], m.high[node])


@inlined
def _multiply(m: Memory, node: int, a: int, b: int) -> None:
    p, q = m.low[a] * m.low[b], m.low[a] * m.high[b]
    r, s = m.high[a] * m.low[b], m.high[a] * m.high[b]
    low, high = min(min(p, q), min(r, s)), max(max(p, q), max(r, s))
    size_a, size_b = _size(m, a), _size(m, b)
    unresolved = 0.0
    if m.unresolved[a] + m.unresolved[b] != 0.0 and size_a != 0.0 and size_b != 0.0:
        unresolved = m.unresolved[a] * size_b if m.unresolved[a] else 0.0
        unresolved += m.unresolved[b] * size_a if m.unresolved[b] else 0.0
    x, y, bend = m.centre[a], m.centre[b], 0.5 * m.tilt[a] * m.tilt[b]
    slack = abs(bend) + m.slack[a] * size_b + m.slack[b] * (abs(x) + abs(m.tilt[a]))
    set_line(m, node, x * y + bend, x * m.tilt[b] + y * m.tilt[a], slack)
    _narrow(m, node, max(low, 0.0) if a == b else low, high)
    m.unresolved[node] = unresolved


@inlined
def _invert(m: Memory, node: int, b: int) -> None:
    low, high = m.low[b], m.high[b]
    if low <= 0.0 <= high:
        set_range(m, node, 1.0 / high if low == 0.0 else -math.inf, math.inf)
        m.unresolved[node] = math.inf if low < high else 0.0
        return
    set_range(m, node, 1.0 / high, 1.0 / low)
    is_resolved = high - low <= 0.5 * min(abs(low), abs(high))
    m.unresolved[node] = (
        m.unresolved[b] * _size(m, node) ** 2 if is_resolved else 2.0 * m.slack[node]
    )


@inlined
def _passes(low: float, high: float, phase: float) -> bool:
    turn = 2.0 * math.pi
    return np.floor((high - phase) / turn) >= np.ceil((low - phase) / turn)


@inlined
def _follow_chord(m: Memory, code: int, node: int, a: int, b: int, p: float, q: float) -> None:
    """Give a function the line through its ends, p and q, if it is known how far it can stray."""
    low, high, width = m.low[node], m.high[node], m.high[a] - m.low[a]
    middle = 0.5 * (m.low[a] + m.high[a])
    if SIN <= code <= COS:
        stray = 0.125 * width * width
    elif code <= EXP or code == LOG:
        # It is curved one way only.
        stray = 2.0 * abs(function(code, middle, m.low[b]) - 0.5 * (p + q))
    else:
        return
    slope = (q - p) / width
    centre = 0.5 * (p + q) + slope * (m.centre[a] - middle)
    slack = stray + abs(slope) * m.slack[a]
    if slack < high - low:
        set_line(m, node, centre, slope * m.tilt[a], slack)
        _narrow(m, node, low, high)


@compiled
def _bound_function(m: Memory, code: int, node: int, a: int, b: int) -> None:
    first, last = m.low[a], m.high[a]
    width, distance = last - first, max(first, -last, 0.0)
    # Bounds may overshoot the function's domain where its argument does not.
    if code == LOG or (code == POWER and m.low[b] != np.floor(m.high[b])):
        first = max(first, min(last, 0.0))
    p, q = function(code, first, m.low[b]), function(code, last, m.low[b])
    low, high = min(p, q), max(p, q)
    if math.isnan(p + q):
        low, high = -math.inf, math.inf
    if code == POWER:
        if m.low[b] < m.high[b]:
            p, q = function(code, first, m.high[b]), function(code, last, m.high[b])
            low, high = min(low, p, q), max(high, p, q)
        if first < 0.0 < last:
            low, high = (min(low, 0.0), high) if m.low[b] > 0.0 else (-math.inf, math.inf)
        is_resolved = width <= 0.5 * distance and high - low <= 2.0 * max(low, -high)
    elif code <= SINH:
        if SIN <= code <= COS:
            crest = 0.5 * math.pi if code == SIN else 0.0
            high = 1.0 if _passes(first, last, crest) else high
            low = -1.0 if _passes(first, last, crest + math.pi) else low
        is_resolved = width <= 1.0
    elif code <= ASINH:
        is_resolved = width <= 0.5 * (distance if code == LOG else max(distance, 1.0))
    else:
        is_resolved = width <= 0.5 * max(1.0 - _size(m, a), first - 1.0)
    set_range(m, node, low, high)
    if is_resolved and m.low[b] == m.high[b] and first < last and math.isfinite(p + q):
        _follow_chord(m, code, node, a, b, p, q)
    fraction = 1.0
    if is_resolved and m.unresolved[b] == 0.0:
        fraction = min(1.0, m.unresolved[a] / width) if m.unresolved[a] else 0.0
    m.unresolved[node] = (
        fraction * (high - low) if fraction and m.high[b] - m.low[b] + width else 0.0
    )


@compiled
def bound_nodes(m: Memory) -> None:
    """From the bounds of the inputs and the time, with the switches held."""
    for i in range(m.integers[FIRST_VARYING], m.integers[OPERATIONS]):
        code, node, a, b, test = m.operations[i]
        if code <= SUBTRACT:
            sign = 1.0 if code == ADD else -1.0
            low = m.low[a] + (m.low[b] if code == ADD else -m.high[b])
            high = m.high[a] + (m.high[b] if code == ADD else -m.low[b])
            centre, tilt = m.centre[a] + sign * m.centre[b], m.tilt[a] + sign * m.tilt[b]
            set_line(m, node, centre, tilt, m.slack[a] + m.slack[b])
            _narrow(m, node, low, high)
            m.unresolved[node] = m.unresolved[a] + m.unresolved[b]
        elif code == MULTIPLY and 0.0 < m.low[b] == m.high[b]:
            scale = m.low[b]
            m.centre[node], m.tilt[node] = scale * m.centre[a], scale * m.tilt[a]
            m.low[node], m.high[node] = scale * m.low[a], scale * m.high[a]
            m.slack[node], m.unresolved[node] = scale * m.slack[a], scale * m.unresolved[a]
        elif code <= DIVIDE:
            if code == DIVIDE:
                _invert(m, node, b)
            _multiply(m, node, a, b if code == MULTIPLY else node)
        elif code == SELECT:
            fraction = m.centre[test]
            if fraction == 1.0 or fraction == 0.0:
                chosen = a if fraction else b
                m.centre[node], m.tilt[node] = m.centre[chosen], m.tilt[chosen]
                m.low[node], m.high[node] = m.low[chosen], m.high[chosen]
                m.slack[node], m.unresolved[node] = m.slack[chosen], m.unresolved[chosen]
            else:
                low = m.low[b] + fraction * (m.low[a] - m.low[b])
                set_range(m, node, low, m.high[b] + fraction * (m.high[a] - m.high[b]))
                m.unresolved[node] = m.unresolved[a] + m.unresolved[b]
        elif code > FLOOR:
            _bound_function(m, code, node, a, b)
        else:
            value = m.values[node] if m.ramp_width[node] > 0.0 else m.held[node]
            set_range(m, node, value, value)
