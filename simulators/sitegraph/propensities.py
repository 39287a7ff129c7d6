"""Bringing weights, factors and propensities up to date with the counts, in trees of partial sums.

A sum is always taken anew from its eight parts, so none drifts, whatever the range of weights.
`levels` says where each level begins, from the leaves up.
"""

import math

from simulators.arrays import Floats, Ints
from simulators.native.intrinsics import call_kernel, lowest_bit, offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.sitegraph.complexes import complex_of, touch_complex
from simulators.sitegraph.formulas.memory import OF_COMPLEX, OF_SYSTEM
from simulators.sitegraph.match_counts import (
    CREDITED,
    TOUCHED,
    invalidate_dependents,
    log_molecule,
    touch_molecule,
    touch_tracked,
)
from simulators.sitegraph.matching import number_after, record_of
from simulators.sitegraph.memory import (
    ANY_EXACT,
    BAD_CHANNEL,
    BAD_VALUE,
    CHANNEL_DEPTH,
    CHANNEL_WORDS,
    CHANNELS,
    COLUMNS,
    COMPLEX_HEAD,
    COMPLEX_TREES,
    FACTORS,
    FANOUT,
    FIRST_WEIGHT_INPUT,
    FORMULAS,
    LABELS,
    MEMBER,
    MOLECULE_TREES,
    MOLECULES,
    PROBES,
    RECORD,
    SHARES,
    SIZE,
    TOUCHED_COMPLEXES,
    TOUCHED_MOLECULES,
    TRACKED,
    TRACKED_COLUMNS,
    TREE_DEPTH,
    TREE_SIZE,
    WORK,
    Memory,
)
from simulators.sitegraph.program import TYPE

_LARGEST_WEIGHT = 1e250


@inlined
def sum_of_group(w: Floats) -> float:
    return ((w[0] + w[1]) + (w[2] + w[3])) + ((w[4] + w[5]) + (w[6] + w[7]))


@inlined
def set_weight(tree: Floats, levels: Ints, depth: int, index: int, weight: float) -> None:
    """The top group is left to be summed by whoever needs the total."""
    for level in range(depth - 1):
        tree[levels[level] + index] = weight
        weight = sum_of_group(offset(tree, levels[level] + (index & -FANOUT)))
        index >>= 3
    tree[levels[depth - 1] + index] = weight


@inlined
def leaf_at(tree: Floats, levels: Ints, depth: int, target: float) -> int:
    """The leaf at `target` along the weights; -1 if rounding led past the end."""
    index = 0
    for level in range(depth - 1, -1, -1):
        group, child, running, below = offset(tree, levels[level] + FANOUT * index), 0, 0.0, 0.0
        for i in range(FANOUT):
            running += group[i]
            child += running <= target
            below = running if running <= target else below
        if child == FANOUT:
            return -1
        index, target = FANOUT * index + child, target - below
    return index


@compiled
def next_leaf(tree: Floats, levels: Ints, depth: int, index: int) -> int:
    """The first leaf from `index` on whose weight is not zero, or -1."""
    level = 0
    while levels[level] + index < levels[level + 1]:
        if tree[levels[level] + index] == 0.0:
            index += 1
            if index % FANOUT == 0 and level + 1 < depth:
                level, index = level + 1, index >> 3
        elif level:
            level, index = level - 1, index * FANOUT
        else:
            return index
    return -1


@inlined
def tree_of(m: Memory, number: int) -> Floats:
    return offset(m.trees, number * m.sizes[TREE_SIZE])


@compiled
def _evaluate(m: Memory, kind: int, values: int, is_present: bool) -> None:
    if is_present and values:
        m.formula_kind[0] = kind
        call_kernel(m.sizes[FORMULAS], m.formula_table)
    else:
        for i in range(values):
            m.formula_values[i] = 0.0


@compiled
def _weigh(m: Memory, number: int, item: int, weight: float) -> None:
    tree, depth = tree_of(m, number), m.sizes[TREE_DEPTH]
    if weight == tree[item]:
        return
    if rarely(not 0.0 <= weight < _LARGEST_WEIGHT):
        # It is an error only if it still stands when the event is over.
        m.bad_weights[number], weight = weight, math.nan
    m.tree_items[number] += int(weight != 0.0) - int(tree[item] != 0.0)
    set_weight(tree, m.tree_levels, depth, item, weight)
    total = m.sizes[PROBES] + m.sizes[SHARES] + number
    m.totals[total] = sum_of_group(offset(tree, m.tree_levels[depth - 1]))
    invalidate_dependents(m, total)


@compiled
def _weigh_touched(m: Memory, channel: int, is_logged: bool) -> None:
    shares, complex_trees = m.sizes[SHARES], m.sizes[COMPLEX_TREES]
    for turn in range(m.counters[TOUCHED_COMPLEXES]):
        label = m.touched_complexes[turn]
        own, m.touches[2 * label + 1] = complex_of(m, label), 0
        for column in range(m.sizes[COLUMNS]):
            m.formula_counts[column] = own[COMPLEX_HEAD + column]
        _evaluate(m, OF_COMPLEX, shares + complex_trees, own[SIZE] > 0)
        for i in range(shares):
            m.totals[m.sizes[PROBES] + i] += m.formula_values[i] - m.shares[label * shares + i]
            m.shares[label * shares + i] = m.formula_values[i]
        for i in range(complex_trees):
            _weigh(m, i, label, m.formula_values[shares + i])
        if m.sizes[TRACKED_COLUMNS] and own[SIZE] and is_logged:
            touch_tracked(m, own[MEMBER], TOUCHED)
    for turn in range(m.counters[TOUCHED_MOLECULES]):
        molecule = m.touched_molecules[turn]
        record, how = record_of(m, molecule), m.touches[2 * molecule]
        m.touches[2 * molecule] = 0
        if m.sizes[MOLECULE_TREES]:
            for word in range(m.sizes[RECORD] * m.types[record[TYPE]].span):
                m.formula_counts[word] = record[word]
            _evaluate(m, record[TYPE], m.sizes[MOLECULE_TREES], record[TYPE] > 0)
            for i in range(m.sizes[MOLECULE_TREES]):
                _weigh(m, complex_trees + i, molecule, m.formula_values[i])
        if record[TYPE] == m.sizes[TRACKED] and is_logged:
            # The channel after the last stands for a change that the molecule took no part in.
            is_own = how & CREDITED or channel < 0
            log_molecule(m, molecule, channel if is_own else m.sizes[CHANNELS], True)
    m.counters[TOUCHED_COMPLEXES], m.counters[TOUCHED_MOLECULES] = 0, 0


@compiled
def weigh_all(m: Memory) -> None:
    for label in range(1, m.counters[LABELS] + 1 if m.sizes[COLUMNS] else 0):
        touch_complex(m, label)
    molecule = 1
    while m.sizes[MOLECULE_TREES] and molecule <= m.counters[MOLECULES]:
        if record_of(m, molecule)[TYPE]:
            touch_molecule(m, molecule, TOUCHED)
        molecule = number_after(m, molecule)
    m.counters[WORK] += m.counters[MOLECULES] >> 2
    _weigh_touched(m, 0, False)


@compiled
def _update_factors(m: Memory) -> None:
    _evaluate(m, OF_SYSTEM, m.sizes[FACTORS], True)
    first = m.sizes[PROBES] + m.sizes[SHARES] + m.sizes[COMPLEX_TREES] + m.sizes[MOLECULE_TREES]
    outdates_weights = False
    for factor in range(1, m.sizes[FACTORS]):
        if m.formula_values[factor] != m.factors[factor]:
            m.factors[factor] = m.formula_values[factor]
            invalidate_dependents(m, first + factor)
            outdates_weights |= factor >= m.sizes[FIRST_WEIGHT_INPUT]
    if outdates_weights:
        weigh_all(m)


@compiled
def _report_bad_rate(m: Memory, number: int, propensity: float) -> None:
    channel = m.channels[number]
    m.counters[BAD_CHANNEL], m.reals[BAD_VALUE] = number, propensity
    if m.factors[channel.factor] < 0.0:
        m.reals[BAD_VALUE] = m.factors[channel.factor]
    for row in range(channel.first_role, channel.last_role):
        if math.isnan(m.totals[m.roles[row].total]):
            m.reals[BAD_VALUE] = m.bad_weights[m.roles[row].tree]


@inlined
def set_propensity(m: Memory, number: int, weight: float) -> None:
    """`weight` is that of all the channel's choices of reactants."""
    channel, value = m.channels[number], 0.0
    if weight != 0.0 and m.constants[number] != 0.0:
        value = m.constants[number] * m.factors[channel.factor]
        value *= 1.0 if channel.is_total else weight
        if rarely(not 0.0 <= value < math.inf):
            _report_bad_rate(m, number, value)
    set_weight(m.propensities, m.channel_levels, m.sizes[CHANNEL_DEPTH], number, value)


@inlined
def update_propensities(m: Memory, channel: int) -> None:
    """Update after an event of this channel; -1 stands for a change between calls."""
    if m.counters[TOUCHED_COMPLEXES] | m.counters[TOUCHED_MOLECULES]:
        _weigh_touched(m, channel, True)
    if m.sizes[FACTORS] > 1:
        _update_factors(m)
    words = m.sizes[CHANNEL_WORDS]
    if rarely(m.counters[ANY_EXACT] != 0):
        m.counters[ANY_EXACT] = 0
        for word in range(words):
            m.stale[word] |= m.exact[word] & m.disturbed[(channel + 1) * words + word]
            m.exact[word] &= ~m.stale[word]
            m.counters[ANY_EXACT] |= m.exact[word]
    for word in range(words):
        stale, m.stale[word] = m.stale[word], 0
        while stale:
            number, stale, weight = 64 * word + lowest_bit(stale), stale & (stale - 1), 1.0
            for row in range(m.channels[number].first_role, m.channels[number].last_role):
                total = m.totals[m.roles[row].total]
                weight = weight * total if weight != 0.0 and total != 0.0 else 0.0
            set_propensity(m, number, weight)
