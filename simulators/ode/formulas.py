"""Interpreting the tape of the rate factors: for values, derivatives and interval bounds.

Over a part of a step, a node lies between `low` and `high`. It also lies within `slack` of the line
that passes `centre` and rises by `tilt` over half that part, so terms that move together cancel.

An operation is resolved if its argument moves by less than the distance over which the function
changes its shape. It is then analytic well beyond that part, and can hide nothing narrower.
`unresolved` bounds what operations that are not resolved can add to a node.
"""

import math

import numpy as np

from simulators.native.jit import compiled, inlined
from simulators.ode.memory import (
    ACOS,
    ADD,
    ASIN,
    ASINH,
    ATAN,
    ATANH,
    COS,
    DIVIDE,
    EXP,
    FACTORS,
    FIRST_VARYING,
    FLOOR,
    INPUTS,
    LOG,
    MULTIPLY,
    NOT_NEGATIVE,
    OPERATIONS,
    ORIGIN,
    POSITIVE,
    POWER,
    SELECT,
    SIN,
    SINH,
    SUBTRACT,
    SWITCHES,
    TANH,
    Memory,
)

_ROUNDING = 2.0**-52


@inlined
def switch_value(code: int, x: float) -> float:
    """The value of a switch whose argument is `x`."""
    if code == FLOOR:
        return np.floor(x)
    return 1.0 if x > 0.0 or (x == 0.0 and code == NOT_NEGATIVE) else 0.0


@compiled
def function(code: int, x: float, y: float) -> float:
    if code == POWER:
        return math.sqrt(x) if y == 0.5 else x**y
    if code == EXP:
        return math.exp(x)
    if code == SIN:
        return math.sin(x)
    if code == COS:
        return math.cos(x)
    if code == TANH:
        return math.tanh(x)
    if code == SINH:
        return math.sinh(x)
    if code == LOG:
        return math.log(x)
    if code == ATAN:
        return math.atan(x)
    if code == ASINH:
        return math.asinh(x)
    if code == ASIN:
        return math.asin(x)
    if code == ACOS:
        return math.acos(x)
    return math.atanh(x) if code == ATANH else math.acosh(x)


@inlined
def _derivative(code: int, x: float, y: float, value: float) -> float:
    """Of `function`, with respect to x."""
    if code == POWER:
        return y * function(POWER, x, y - 1.0)
    if code == EXP:
        return value
    if code == SIN:
        return math.cos(x)
    if code == COS:
        return -math.sin(x)
    if code == TANH:
        return 1.0 - value * value
    if code == SINH:
        return math.cosh(x)
    if code == LOG:
        return 1.0 / x
    square = 1.0 + x * x if code <= ASINH else abs(1.0 - x * x)
    if code in (ATAN, ATANH):
        return 1.0 / square
    return (-1.0 if code == ACOS else 1.0) / math.sqrt(square)


@compiled
def run_operations(m: Memory, first: int, last: int, is_held: bool) -> None:
    """Carry out some operations, with the switches as they are held or as their arguments say."""
    values = m.values
    for i in range(first, last):
        code, node, a, b, test = m.operations[i]
        x, y = values[a], values[b]
        if code == MULTIPLY:
            value = x * y
        elif code == ADD:
            value = x + y
        elif code == SUBTRACT:
            value = x - y
        elif code == DIVIDE:
            value = x / y
        elif code == SELECT:
            fraction = values[test]
            value = x if fraction == 1.0 else y if fraction == 0.0 else y + fraction * (x - y)
        elif code > FLOOR:
            value = function(code, x, y)
        elif not is_held:
            value = switch_value(code, x)
        else:
            value = m.held[node]
            if m.ramp_width[node] > 0.0:
                value += (x - m.threshold[node]) / m.ramp_width[node]
        values[node] = value


@inlined
def read_inputs(m: Memory, elapsed: float) -> None:
    """Compute the inputs from `m.state`. One that is negative only by solver error is zero."""
    for row in range(m.integers[INPUTS]):
        total = 0.0
        for i in range(m.input_starts[row], m.input_starts[row + 1]):
            total += m.input_coeffs[i] * m.state[m.input_species[i]]
        m.values[row] = max(total, m.lowest[row])
    m.values[m.integers[INPUTS]] = m.reals[ORIGIN] + elapsed


@inlined
def update_varying(m: Memory, is_held: bool) -> None:
    run_operations(m, m.integers[FIRST_VARYING], m.integers[OPERATIONS], is_held)


@compiled
def evaluate_factors(m: Memory, elapsed: float) -> None:
    read_inputs(m, elapsed)
    update_varying(m, True)
    total = 0.0
    for factor in range(m.integers[FACTORS] if m.integers[SWITCHES] else 0):
        total += m.values[m.factor_nodes[factor]]
    if not abs(total) < math.inf:
        # A branch may be undefined past its switch.
        update_varying(m, False)


@compiled
def differentiate(m: Memory) -> None:
    """The gradients and rounding errors of the factors as last evaluated, in reverse mode."""
    values, adjoints = m.values, m.adjoints
    for factor in range(1, m.integers[FACTORS]):
        result = m.factor_nodes[factor]
        for i in range(m.gradient_starts[factor], m.gradient_starts[factor + 1]):
            adjoints[m.gradient_inputs[i]] = 0.0
        adjoints[result], rounding = 1.0, 0.0
        for i in range(m.dependency_starts[factor], m.dependency_starts[factor + 1]):
            code, node, a, b, test = m.operations[m.dependencies[i]]
            weight, adjoints[node] = adjoints[node], 0.0
            if weight == 0.0:
                continue
            x, y, by_a, by_b = values[a], values[b], 1.0, 1.0
            if code == MULTIPLY:
                by_a, by_b = y, x
            elif code == SUBTRACT:
                by_b = -1.0
            elif code == DIVIDE:
                by_a, by_b = 1.0 / y, -values[node] / y
            elif code == SELECT:
                by_a, by_b = values[test], 1.0 - values[test]
                if abs(x - y) < math.inf:
                    adjoints[test] += weight * (x - y)
            elif code > FLOOR:
                by_a = _derivative(code, x, y, values[node])
                by_b = values[node] * math.log(x) if code == POWER and x > 0.0 else 0.0
            elif code >= POSITIVE:
                by_a, by_b = 1.0 / m.ramp_width[node] if m.ramp_width[node] > 0.0 else 0.0, 0.0
            if abs(weight * by_a) < math.inf:
                adjoints[a] += weight * by_a
            if abs(weight * by_b) < math.inf:
                adjoints[b] += weight * by_b
            if code <= SUBTRACT or code > FLOOR:
                rounding += abs(weight * by_a * x) + abs(weight * values[node])
        m.rounding[result] = _ROUNDING * rounding if rounding < math.inf else 0.0
        for i in range(m.gradient_starts[factor], m.gradient_starts[factor + 1]):
            source = m.gradient_inputs[i]
            m.gradients[i] = adjoints[source] if values[source] > m.lowest[source] else 0.0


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
