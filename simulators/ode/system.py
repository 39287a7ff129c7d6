"""The right-hand side, its analytic Jacobian, and how much error each state may have."""

import math

from simulators.arrays import Floats
from simulators.native.jit import compiled, inlined
from simulators.ode.formulas import differentiate, evaluate_factors
from simulators.ode.linear import lu_factorise
from simulators.ode.memory import (
    ATOL,
    BAD_REACTION,
    BAD_VALUE,
    FACTORS,
    HIGHER_ORDER,
    INPUTS,
    IS_SIGNED,
    LEAST_ATOL,
    REACTIONS,
    RTOL,
    RUNS_BACKWARDS,
    SPAN,
    STATES,
    STEP,
    Memory,
)

# A factor may dip this far below zero, relative to its peak, through the solver's own error.
_NEGATIVE_SLACK = 1e-6
FINEST_ATOL = 1e-18


@inlined
def _factor_node(m: Memory, reaction: int) -> int:
    return m.factor_nodes[m.factor_of[reaction]]


@inlined
def _mass_action(m: Memory, reaction: int, skipped: int) -> float:
    value = m.constants[reaction]
    for i in range(m.reactant_starts[reaction], m.reactant_starts[reaction + 1]):
        if i != skipped:
            value *= m.state[m.reactants[i]]
    return value


@inlined
def _direction(m: Memory, reaction: int) -> float:
    """−1 if the solver's error has left two reactants below zero, which must not sink further."""
    count = 0
    for i in range(m.reactant_starts[reaction], m.reactant_starts[reaction + 1]):
        count += m.state[m.reactants[i]] < 0.0
    return -1.0 if count and count % 2 == 0 else 1.0


@compiled
def has_undershot(m: Memory, depth: float) -> bool:
    count = 0
    for i in range(m.integers[STATES]):
        count += m.state[i] < -depth
    return count > 0 and not m.integers[IS_SIGNED]


@compiled
def derivative(m: Memory, elapsed: float, out: Floats) -> None:
    """Write the time derivative of `m.state` to `out`."""
    if m.integers[FACTORS] > 1:
        evaluate_factors(m, elapsed)
    state, fluxes, size = m.state, m.fluxes, m.integers[STATES]
    state[size] = 1.0
    for reaction in range(m.integers[REACTIONS]):
        first, second = m.pairs[reaction]
        fluxes[reaction] = m.constants[reaction] * state[first] * state[second]
    for i in range(m.integers[HIGHER_ORDER]):
        fluxes[m.higher_order[i]] = _mass_action(m, m.higher_order[i], -1)
    for reaction in range(m.integers[REACTIONS] if m.integers[FACTORS] > 1 else 0):
        factor = m.values[_factor_node(m, reaction)]
        # A factor may have a pole where its reactant runs out, as in removal of order one half.
        has_run_out = fluxes[reaction] == 0.0 or (fluxes[reaction] < 0.0 and factor == math.inf)
        fluxes[reaction] = 0.0 if has_run_out else fluxes[reaction] * factor
    for reaction in range(m.integers[REACTIONS] if has_undershot(m, 0.0) else 0):
        fluxes[reaction] *= _direction(m, reaction)
    for row in range(size):
        total = 0.0
        for i in range(m.term_starts[row], m.term_starts[row + 1]):
            total += m.term_changes[i] * fluxes[m.term_reactions[i]]
        out[row] = total


@inlined
def _may_run_backwards(m: Memory, rate: float) -> bool:
    return m.integers[RUNS_BACKWARDS] > 0 and abs(rate) < math.inf


@inlined
def set_constants(m: Memory) -> bool:
    """From the constant nodes; whether all are valid. If not, the reaction at fault is noted."""
    for reaction in range(m.integers[REACTIONS]):
        value = m.multiplicities[reaction] * m.values[m.constant_nodes[reaction]]
        m.constants[reaction] = value
        if not (0.0 <= value < math.inf or _may_run_backwards(m, value)):
            m.integers[BAD_REACTION], m.reals[BAD_VALUE] = reaction, value
            return False
    return True


@compiled
def rates_are_valid(m: Memory) -> bool:
    """Check the factors as last evaluated, and record the reaction at fault."""
    suspect = False
    for factor in range(1, m.integers[FACTORS]):
        node = m.factor_nodes[factor]
        if not -_NEGATIVE_SLACK * m.factor_peaks[node] <= m.values[node] < math.inf:
            suspect = True
        elif m.values[node] > m.factor_peaks[node]:
            m.factor_peaks[node] = m.values[node]
    for reaction in range(m.integers[REACTIONS] if suspect else 0):
        value = m.values[_factor_node(m, reaction)]
        if not -_NEGATIVE_SLACK * m.factor_peaks[_factor_node(m, reaction)] <= value < math.inf:
            mass_action = _mass_action(m, reaction, -1)
            negligible = abs(mass_action * value) * m.reals[SPAN] <= 100.0 * m.reals[ATOL]
            has_run_out = mass_action == 0.0 or (mass_action < 0.0 and value == math.inf)
            if not (has_run_out or negligible or _may_run_backwards(m, value)):
                m.integers[BAD_REACTION] = reaction
                m.reals[BAD_VALUE] = value
                return False
    return True


@inlined
def rates_are_resolved(m: Memory) -> bool:
    """Whether all that the factors could hide within the step lies within the tolerance."""
    total = 0.0
    for factor in range(1, m.integers[FACTORS]):
        total += m.unresolved[m.factor_nodes[factor]]
    for reaction in range(m.integers[REACTIONS] if total != 0.0 else 0):
        node = _factor_node(m, reaction)
        if m.unresolved[node] > m.reals[RTOL] * abs(m.values[node]):
            hidden = m.unresolved[node] * abs(_mass_action(m, reaction, -1)) * m.reals[STEP]
            for i in range(m.change_starts[reaction], m.change_starts[reaction + 1]):
                if hidden * m.weights[m.changed[i]] > 1.0:
                    return False
    return True


@inlined
def _add_column(m: Memory, reaction: int, value: float, term: int) -> int:
    for i in range(m.change_starts[reaction], m.change_starts[reaction + 1]):
        if abs(value) < math.inf:
            m.matrix[m.slots[term]] -= value * m.changes[i]
        term += 1
    return term


@compiled
def factorise(m: Memory, elapsed: float, gamma: float) -> None:
    """Form I − gamma·J at `m.state`, and replace it by its LU factors."""
    size = m.integers[STATES] + m.integers[INPUTS]
    evaluate_factors(m, elapsed)
    differentiate(m)
    for i in range(m.row_starts[size]):
        m.matrix[i] = 0.0
    for row in range(size):
        m.matrix[m.diagonal[row]], m.noise[row] = 1.0, 0.0
    term, is_under = 0, has_undershot(m, 0.0)
    for reaction in range(m.integers[REACTIONS]):
        factor, node = m.factor_of[reaction], _factor_node(m, reaction)
        scale = gamma * _direction(m, reaction) if is_under else gamma
        for i in range(m.reactant_starts[reaction], m.reactant_starts[reaction + 1]):
            partial = _mass_action(m, reaction, i) * m.values[node]
            term = _add_column(m, reaction, scale * partial, term)
        if factor:
            mass_action = _mass_action(m, reaction, -1)
            for i in range(m.gradient_starts[factor], m.gradient_starts[factor + 1]):
                term = _add_column(m, reaction, scale * mass_action * m.gradients[i], term)
            for i in range(m.change_starts[reaction], m.change_starts[reaction + 1]):
                m.noise[m.changed[i]] += abs(m.changes[i] * mass_action) * m.rounding[node]
    for i in range(m.input_starts[m.integers[INPUTS]]):
        m.matrix[m.slots[term + i]] -= m.input_coeffs[i]
    lu_factorise(m)


@compiled
def norm(vector: Floats, weights: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += (vector[i] * weights[i]) ** 2
    return math.sqrt(total / size)


@compiled
def set_weights(m: Memory, looks_ahead: bool) -> None:
    """The absolute tolerance of each state follows its own size, between two bounds.

    A weight is the inverse of a tolerance. With `looks_ahead`, the size in `m.state` counts if it
    is larger.
    """
    rtol, least, most, step = m.reals[RTOL], m.reals[LEAST_ATOL], m.reals[ATOL], m.reals[STEP]
    for i in range(m.integers[STATES]):
        size = abs(m.differences[i])
        m.peaks[i] = max(m.peaks[i], size)
        own = rtol * min(1e-4 * m.peaks[i], 100.0 * size) + 10.0 * step * m.noise[i]
        size = max(size, abs(m.state[i])) if looks_ahead else size
        floor = least * m.atol_scales[i] if m.peaks[i] > least and least < most else least
        m.weights[i] = 1.0 / (rtol * size + min(most, floor + own))
    for row in range(m.integers[INPUTS]):
        tolerance = 0.0
        for i in range(m.input_starts[row], m.input_starts[row + 1]):
            tolerance += m.input_coeffs[i] / m.weights[m.input_species[i]]
        m.weights[m.integers[STATES] + row] = 1.0 / max(tolerance, least)


@inlined
def track_initial_amounts(m: Memory) -> None:
    """A species that is present at the start is resolved, however small its amount."""
    for i in range(m.integers[STATES]):
        if m.differences[i] > 0.0:
            m.peaks[i] = max(m.peaks[i], 2.0 * m.reals[LEAST_ATOL])


@inlined
def tighten_atol(m: Memory, has_failed: bool) -> bool:
    """Lower a given `atol` if amounts that it leaves uncontrolled turn negative and do harm."""
    least = m.reals[LEAST_ATOL]
    if least > FINEST_ATOL and has_undershot(m, 0.0 if has_failed else 100.0 * least):
        m.reals[LEAST_ATOL] *= 1e-3
    return m.reals[LEAST_ATOL] < least
