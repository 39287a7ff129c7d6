"""The right-hand side, its analytic Jacobian, and the linear algebra of Newton's method."""

import math

from simulators.native.intrinsics import call_kernel
from simulators.native.jit import compiled, inlined
from simulators.native.memory import Floats
from simulators.ode.memory import (
    ATOL,
    BAD_VALUE,
    CULPRIT,
    FACTOR_KERNEL,
    FACTORS,
    INPUTS,
    ORIGIN,
    REACTIONS,
    SPAN,
    STATES,
    Memory,
)

# A factor may dip this far below zero, relative to its peak, through the solver's own error.
_NEGATIVE_SLACK = 1e-6


@inlined
def _evaluate_factors(m: Memory, elapsed: float) -> None:
    kernel = m.settings[FACTOR_KERNEL]
    if kernel:
        for row in range(m.settings[INPUTS]):
            total = 0.0
            for i in range(m.input_starts[row], m.input_starts[row + 1]):
                total += m.input_shares[i] * m.state[m.input_species[i]]
            m.factor_inputs[row] = total if total > 0.0 else 0.0
        m.factor_inputs[m.settings[INPUTS]] = m.clock[ORIGIN] + elapsed
        call_kernel(kernel, m.factor_table)


@inlined
def _mass_action(m: Memory, reaction: int, skipped: int) -> float:
    value = m.constants[reaction]
    for i in range(m.reactant_starts[reaction], m.reactant_starts[reaction + 1]):
        if i != skipped:
            value *= m.state[m.reactants[i]]
    return value


@compiled
def derivative(m: Memory, elapsed: float, out: Floats) -> None:
    """Of `m.state`."""
    _evaluate_factors(m, elapsed)
    for i in range(m.settings[STATES]):
        out[i] = 0.0
    for reaction in range(m.settings[REACTIONS]):
        flux = _mass_action(m, reaction, -1)
        if flux != 0.0:
            flux *= m.factor_values[m.factor_of[reaction]]
            for i in range(m.change_starts[reaction], m.change_starts[reaction + 1]):
                out[m.changed[i]] += m.changes[i] * flux


@compiled
def rates_are_valid(m: Memory) -> bool:
    """Judge the factors as last evaluated, and note the reaction at fault."""
    suspect = False
    for factor in range(1, m.settings[FACTORS]):
        value = m.factor_values[factor]
        if not -_NEGATIVE_SLACK * m.factor_peaks[factor] <= value < math.inf:
            suspect = True
        elif value > m.factor_peaks[factor]:
            m.factor_peaks[factor] = value
    for reaction in range(m.settings[REACTIONS] if suspect else 0):
        value = m.factor_values[m.factor_of[reaction]]
        if not -_NEGATIVE_SLACK * m.factor_peaks[m.factor_of[reaction]] <= value < math.inf:
            drive = _mass_action(m, reaction, -1)
            negligible = abs(drive * value) * m.clock[SPAN] <= 100.0 * m.clock[ATOL]
            if drive != 0.0 and not negligible:
                m.settings[CULPRIT] = reaction
                m.clock[BAD_VALUE] = value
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
def factorise(m: Memory, elapsed: float, gain: float) -> None:
    """Form I − gain·J at `m.state`, and replace it by its LU factors.

    There is no pivoting. Chemistry makes the diagonal heavy, and where it does not, Newton's
    method fails and the shorter step that follows does.
    """
    size = m.settings[STATES] + m.settings[INPUTS]
    _evaluate_factors(m, elapsed)
    for i in range(m.row_starts[size]):
        m.matrix[i] = 0.0
    for row in range(size):
        m.matrix[m.diagonal[row]] = 1.0
    term = 0
    for reaction in range(m.settings[REACTIONS]):
        factor = m.factor_of[reaction]
        for i in range(m.reactant_starts[reaction], m.reactant_starts[reaction + 1]):
            slope = _mass_action(m, reaction, i) * m.factor_values[factor]
            term = _add_column(m, reaction, gain * slope, term)
        for i in range(m.slope_starts[factor], m.slope_starts[factor + 1]):
            slope = _mass_action(m, reaction, -1) * m.factor_values[i]
            term = _add_column(m, reaction, gain * slope, term)
    for i in range(m.input_starts[m.settings[INPUTS]]):
        m.matrix[m.slots[term + i]] -= m.input_shares[i]
    for row in range(size):
        for i in range(m.row_starts[row], m.row_starts[row + 1]):
            m.work[m.matrix_columns[i]] = m.matrix[i]
        for i in range(m.row_starts[row], m.diagonal[row]):
            pivot = m.matrix_columns[i]
            ratio = m.work[pivot] * m.matrix[m.diagonal[pivot]]
            m.work[pivot] = ratio
            for j in range(m.diagonal[pivot] + 1, m.row_starts[pivot + 1]):
                m.work[m.matrix_columns[j]] -= ratio * m.matrix[j]
        m.work[row] = 1.0 / m.work[row]
        for i in range(m.row_starts[row], m.row_starts[row + 1]):
            m.matrix[i] = m.work[m.matrix_columns[i]]


@inlined
def solve(m: Memory) -> None:
    """Replace `m.residual` by the solution of the factorised system."""
    states = m.settings[STATES]
    size = states + m.settings[INPUTS]
    for row in range(size):
        value = m.residual[m.pivots[row]] if m.pivots[row] < states else 0.0
        for i in range(m.row_starts[row], m.diagonal[row]):
            value -= m.matrix[i] * m.work[m.matrix_columns[i]]
        m.work[row] = value
    for row in range(size - 1, -1, -1):
        value = m.work[row]
        for i in range(m.diagonal[row] + 1, m.row_starts[row + 1]):
            value -= m.matrix[i] * m.work[m.matrix_columns[i]]
        m.work[row] = value * m.matrix[m.diagonal[row]]
        m.residual[m.pivots[row]] = m.work[row]
