"""An agent's local rates, cached by state, so that an event evaluates no formula.

A row holds the state, its total weight in each group, and each entry's cumulative share of that
total to 15 bits. Those decide a draw unless it ties with one; then the exact weights do.
"""

import numpy as np

from simulators.agents.interface import GROUPS, PRIVATE_ENTRIES, ROW, ROWS, WORDS, weights
from simulators.agents.memory import BAD_ENTRY, BAD_VALUE, STATUS, Memory
from simulators.arrays import Ints
from simulators.engine import BAD_RATE
from simulators.native.intrinsics import (
    LANES,
    as_floats,
    as_shorts,
    count_below,
    offset,
    prefetch,
    rarely,
)
from simulators.native.jit import compiled, inlined
from simulators.native.random import random_bits, uniform

SHARE_BITS = 15
_LARGEST_WEIGHT = 1e250
_FEW_ENTRIES = 4
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _place_of(state: Ints, change: Ints, times: int) -> int:
    mixed = np.uint64(0)
    for word in range(WORDS()):
        mixed = (mixed ^ np.uint64(state[word] + times * change[word])) * _HASH_MULTIPLIER
    return int(np.int64(mixed >> 32)) * ROWS() >> 32


@inlined
def prefetch_row(m: Memory, state: Ints, change: Ints, times: int) -> None:
    """Start to fetch the row of a state, after so many times a change."""
    row = offset(m.rows, _place_of(state, change, times) * ROW())
    prefetch(row)
    if ROW() > 8:
        prefetch(offset(row, 8))


@inlined
def prefetch_outcomes(m: Memory, state: Ints, group: int) -> None:
    """The rows that a draw can lead to, if they are few."""
    if m.group_entries[group + 1] - m.group_entries[group] <= _FEW_ENTRIES:
        for entry in range(m.group_entries[group], m.group_entries[group + 1]):
            prefetch_row(m, state, offset(m.entry_change, entry * WORDS()), 1)


@inlined
def random_share(m: Memory) -> int:
    return int(np.int64(random_bits(m.generator) >> 64 - SHARE_BITS))


@inlined
def _accumulate(m: Memory, group: int) -> float:
    """Turn a group's weights in `scratch` into running sums, and return their total."""
    total = 0.0
    for entry in range(m.group_entries[group], m.group_entries[group + 1]):
        weight = m.scratch[entry] * m.entry_constants[entry]
        if rarely(not 0.0 <= weight < _LARGEST_WEIGHT):
            m.integers[STATUS], m.integers[BAD_ENTRY] = BAD_RATE, entry
            m.reals[BAD_VALUE], weight = m.scratch[entry], 0.0
        total += weight
        m.scratch[entry] = total
    return total


@inlined
def _fill(m: Memory, state: Ints, row: Ints) -> None:
    weights(state, m.parameters, m.scratch)
    for word in range(WORDS()):
        row[word] = state[word]
    shares = as_shorts(offset(row, WORDS() + GROUPS()))
    for group in range(GROUPS()):
        total = _accumulate(m, group)
        as_floats(row)[WORDS() + group] = total
        scale = (1 << SHARE_BITS) / total if total > 1e-300 else 0.0
        for entry in range(m.group_entries[group], m.group_entries[group + 1]):
            shares[entry] = min(int(m.scratch[entry] * scale), (1 << SHARE_BITS) - 1)


@inlined
def _holds(row: Ints, state: Ints) -> bool:
    differs = 0
    for word in range(WORDS()):
        differs |= row[word] ^ state[word]
    return differs == 0


@compiled
def _bring_in(m: Memory, state: Ints, place: int) -> None:
    """The row that is in the way moves next door, where the wanted one may have gone before."""
    row, other = offset(m.rows, place * ROW()), offset(m.rows, (place ^ 1) * ROW())
    if row[0] != 0:
        for word in range(ROW()):
            row[word], other[word] = other[word], row[word]
    if not _holds(row, state):
        _fill(m, state, row)


@inlined
def row_of(m: Memory, state: Ints) -> Ints:
    place = _place_of(state, state, 0)
    row = offset(m.rows, place * ROW())
    if rarely(not _holds(row, state)):
        _bring_in(m, state, place)
    return row


@compiled
def _draw_exactly(m: Memory, state: Ints, group: int, coarse: int) -> int:
    weights(state, m.parameters, m.scratch)
    target = _accumulate(m, group) * (coarse + uniform(m.generator)) / (1 << SHARE_BITS)
    entry = m.group_entries[group]
    while entry + 1 < m.group_entries[group + 1] and m.scratch[entry] <= target:
        entry += 1
    return entry


@inlined
def draw_entry(m: Memory, row: Ints, group: int, coarse: int) -> int:
    """One of the group's entries, in proportion to its weight, given SHARE_BITS random bits."""
    shares = as_shorts(offset(row, WORDS() + GROUPS()))
    first, last = m.group_entries[group], m.group_entries[group + 1] - 1
    if PRIVATE_ENTRIES() and group == 0:
        first, last = 0, PRIVATE_ENTRIES() - 1
    # The vector begins early if it would else reach into the next row, which is not at hand.
    early = max(0, min(first, first + LANES - 4 * (ROW() - WORDS() - GROUPS())))
    lanes = offset(shares, first - early)
    entry = first + count_below(lanes, early + min(LANES, last - first), coarse)
    entry -= count_below(lanes, early, coarse)
    while rarely(first + LANES < last):
        first += LANES
        entry += count_below(offset(shares, first), min(LANES, last - first), coarse)
    if rarely(shares[entry] == coarse):
        return _draw_exactly(m, row, group, coarse)
    return entry
