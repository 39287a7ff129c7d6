"""The values and derivatives of the rate factors, by interpreting their tape."""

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
