"""Gillespie's direct method.

Propensities lie in blocks of about √M. An event recomputes those that it can change, and their
blocks' sums from scratch, so that no total drifts.
"""

import math

from simulators.engine import BAD_RATE, DONE, PAUSED
from simulators.native.intrinsics import call_kernel, offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.native.random import copy_generator, exponential, new_generator, uniform
from simulators.ssa.memory import (
    AMOUNT_PER_MOLECULE,
    BAD_REACTION,
    BAD_VALUE,
    BLOCK_SHIFT,
    COLUMNS,
    END_SAMPLE,
    FACTOR_KERNEL,
    FACTORS,
    INPUTS,
    NEXT_SAMPLE,
    NOW,
    OBSERVABLES,
    REACTIONS,
    STOP,
    Memory,
)

_EVENTS_PER_CALL = 1 << 18


@inlined
def _update(m: Memory, reaction: int) -> None:
    value = m.constants[reaction]
    for i in range(m.reactant_starts[reaction], m.reactant_starts[reaction + 1]):
        value *= m.counts[m.reactants[i]] - m.repeats[i]
    factor = m.factor_values[m.factor_of[reaction]]
    value = value * factor if value > 0.0 else 0.0
    if rarely(not 0.0 <= value < math.inf):
        m.integers[BAD_REACTION] = reaction
        m.reals[BAD_VALUE] = factor if factor < 0.0 else value
    m.propensities[reaction] = value
    m.stale_blocks[reaction >> m.integers[BLOCK_SHIFT]] = 1


@inlined
def _evaluate_factors(m: Memory) -> None:
    for i in range(m.integers[INPUTS]):
        m.factor_inputs[i] = m.input_counts[i] * m.reals[AMOUNT_PER_MOLECULE]
    call_kernel(m.integers[FACTOR_KERNEL], m.factor_table)


@inlined
def _fire(m: Memory, reaction: int) -> None:
    m.fired[reaction] += 1
    first, last = m.change_starts[reaction], m.change_starts[reaction + 1]
    for i in range(first, last):
        m.counts[m.changed_species[i]] += m.changes[i]
    if m.input_starts[reaction] < m.input_starts[reaction + 1]:
        for i in range(m.input_starts[reaction], m.input_starts[reaction + 1]):
            m.input_counts[m.changed_inputs[i]] += m.input_changes[i]
        _evaluate_factors(m)
        for factor in range(1, m.integers[FACTORS]):
            if m.factor_values[factor] != m.factors_in_use[factor]:
                m.factors_in_use[factor] = m.factor_values[factor]
                for j in range(m.factor_user_starts[factor], m.factor_user_starts[factor + 1]):
                    _update(m, m.factor_users[j])
    for i in range(first, last):
        species = m.changed_species[i]
        for j in range(m.dependent_starts[species], m.dependent_starts[species + 1]):
            _update(m, m.dependents[j])


@inlined
def _total(m: Memory, blocks: int, shift: int) -> float:
    total = 0.0
    for block in range(blocks):
        if m.stale_blocks[block]:
            m.stale_blocks[block] = 0
            values = offset(m.propensities, block << shift)
            subtotal = 0.0
            for i in range(0, 1 << shift, 4):
                subtotal += (values[i] + values[i + 1]) + (values[i + 2] + values[i + 3])
            m.block_sums[block] = subtotal
        total += m.block_sums[block]
    return total


@inlined
def _choose(m: Memory, target: float, blocks: int, shift: int) -> int:
    """The reaction at `target` along the propensities; -1 if rounding led past the end."""
    for block in range(blocks):
        if target < m.block_sums[block]:
            for reaction in range(block << shift, (block + 1) << shift):
                if target < m.propensities[reaction]:
                    return reaction
                target -= m.propensities[reaction]
            break
        target -= m.block_sums[block]
    return -1


@compiled
def _sample_before(m: Memory, time: float) -> float:
    """Fill the samples before `time`, and return when the next is due."""
    while m.integers[NEXT_SAMPLE] < m.integers[END_SAMPLE]:
        if m.times[m.integers[NEXT_SAMPLE]] >= time:
            return m.times[m.integers[NEXT_SAMPLE]]
        row = offset(m.samples, m.integers[NEXT_SAMPLE] * m.integers[COLUMNS])
        for observable in range(m.integers[OBSERVABLES]):
            for i in range(m.observable_starts[observable], m.observable_starts[observable + 1]):
                row[observable] += m.observable_weights[i] * m.counts[m.observable_species[i]]
        if m.integers[COLUMNS] > m.integers[OBSERVABLES]:
            for reaction in range(m.integers[REACTIONS]):
                if m.column_of[reaction] >= 0:
                    row[m.column_of[reaction]] += m.fired[reaction]
        m.integers[NEXT_SAMPLE] += 1
    return math.inf


@compiled
def run(m: Memory) -> int:
    generator = new_generator()
    copy_generator(m.generator, generator)
    shift = m.integers[BLOCK_SHIFT]
    blocks = (m.integers[REACTIONS] + (1 << shift) - 1) >> shift
    if m.integers[FACTOR_KERNEL]:
        _evaluate_factors(m)
    for factor in range(m.integers[FACTORS]):
        m.factors_in_use[factor] = m.factor_values[factor]
    for reaction in range(m.integers[REACTIONS]):
        _update(m, reaction)
    now, stop, due, status = m.reals[NOW], m.reals[STOP], -math.inf, PAUSED
    for _ in range(_EVENTS_PER_CALL * 4 // (3 + blocks)):
        if rarely(m.integers[BAD_REACTION] >= 0):
            status = BAD_RATE
            break
        total = _total(m, blocks, shift)
        now += exponential(generator) / total
        if rarely(not now < stop):
            _sample_before(m, math.inf)
            now, status = stop, DONE
            break
        if rarely(now > due):
            due = _sample_before(m, now)
        reaction = _choose(m, uniform(generator) * total, blocks, shift)
        if reaction >= 0:
            _fire(m, reaction)
    m.reals[NOW] = now
    copy_generator(generator, m.generator)
    return status
