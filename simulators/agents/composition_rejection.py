"""Choosing an agent by its weight, by composition and rejection, at a constant cost.

Each weight is rounded up to three significant bits, its *bound*, and kept in that bound's bin. A
trial picks a bin by its mass and a member uniformly, and succeeds with probability weight / bound.
Failed trials still take their time, so the method is exact. Sums of such bounds do not round, so no
total drifts; where their range is too wide for that, the total is summed anew.

Of several agents, most trials may *clash*: choose the same one twice. That happens to a lone
molecule under a fast `A + A` rule, or to a heavy agent among light ones. Then each role of a rule
with n agents picks one of its n heaviest, or "the rest", and choices that name one agent twice are
left out of the propensity. A clash with one of the rest still fails, but that role could have had
an unused, heavier agent, so a fixed share of the trials succeeds.
"""

import math

from simulators.agents.interface import GROUPS, STREAMS
from simulators.agents.memory import (
    ARENA_LIMIT,
    ARENA_USED,
    BIN_SHIFT,
    BIN_WORDS,
    BINS,
    CAPACITY,
    COUNT,
    HITS,
    MASS,
    MAX_AGENTS_PER_EVENT,
    NEEDS_ROOM,
    START,
    STATUS,
    Memory,
)
from simulators.arrays import Ints
from simulators.native.intrinsics import as_floats, bits_of, float_of, offset, rarely, stack_array
from simulators.native.jit import compiled, inlined
from simulators.native.random import uniform

_POSITION_BITS = 32
_POSITION_MASK = (1 << _POSITION_BITS) - 1
# Words of a role: a pair of an agent and its weight for each option, with -1 for the rest. The
# rest are the bins up to _LAST_BIN, but for the first _TAKEN members of that one.
_LAST_BIN, _TAKEN, _ROLE_WORDS = (2 * (MAX_AGENTS_PER_EVENT + 1) + i for i in range(3))
new_choice = stack_array("int64", MAX_AGENTS_PER_EVENT)
_new_roles = stack_array("int64", MAX_AGENTS_PER_EVENT * _ROLE_WORDS)


@inlined
def _bin_of(weight: float) -> int:
    return max(bits_of(weight) - 1, 0) >> BIN_SHIFT


@inlined
def bound(number: int) -> float:
    return float_of((number + (number > 0)) << BIN_SHIFT)


@inlined
def bin_at(m: Memory, group: int, number: int) -> Ints:
    return offset(m.bins, (group * BINS + number) * BIN_WORDS)


@compiled
def _enlarge(m: Memory, group: int, number: int) -> None:
    bin_ = bin_at(m, group, number)
    if bin_[CAPACITY] == 0 and number > 0:
        m.bin_order[group * BINS + m.bin_counts[group]] = number
        m.bin_counts[group] += 1
        m.exact_below[group] = min(m.exact_below[group], bound(number) * 2.0 ** (BIN_SHIFT - 1))
    start = m.integers[ARENA_USED]
    for word in range(2 * bin_[COUNT]):
        m.arena[start + word] = m.arena[bin_[START] + word]
    bin_[START], bin_[CAPACITY] = start, max(8, 2 * bin_[CAPACITY])
    m.integers[ARENA_USED] += 2 * bin_[CAPACITY]
    if m.integers[ARENA_USED] > m.integers[ARENA_LIMIT]:
        m.integers[STATUS] = m.integers[STATUS] or NEEDS_ROOM


@compiled
def _sum_anew(m: Memory, group: int) -> float:
    total = 0.0
    for i in range(m.bin_counts[group]):
        total += as_floats(bin_at(m, group, m.bin_order[group * BINS + i]))[MASS]
    return total


@inlined
def remove(m: Memory, group: int, places: Ints, stride: int, agent: int) -> float:
    """Remove an agent, whose place is `places[agent * stride]`, and return its bound."""
    place = places[agent * stride]
    number = place >> _POSITION_BITS
    bin_ = bin_at(m, group, number)
    count, start = bin_[COUNT] - 1, bin_[START]
    bin_[COUNT] = count
    as_floats(bin_)[MASS] -= bound(number)
    moved, weight = m.arena[start + 2 * count], m.arena[start + 2 * count + 1]
    hole = start + 2 * (place & _POSITION_MASK)
    m.arena[hole], m.arena[hole + 1] = moved, weight
    places[moved * stride] = place
    return bound(number)


@inlined
def insert(m: Memory, group: int, agent: int, weight: float, replaced: float) -> int:
    """Insert an agent and return its place. `replaced` is the bound that it had before."""
    number = _bin_of(weight)
    bin_ = bin_at(m, group, number)
    count = bin_[COUNT]
    if rarely(count == bin_[CAPACITY]):
        _enlarge(m, group, number)
    member = bin_[START] + 2 * count
    bin_[COUNT] = count + 1
    as_floats(bin_)[MASS] += bound(number)
    m.arena[member], m.arena[member + 1] = agent, bits_of(weight)
    before = m.totals[group]
    total = (before - replaced) + bound(number)
    if rarely(before + bound(number) > m.exact_below[group]):
        total = _sum_anew(m, group)
    m.totals[group] = total
    return number << _POSITION_BITS | count


@inlined
def try_member(m: Memory, group: int, number: int, among: int) -> int:
    """One of the last `among` members of a bin, or -1 if the trial fails."""
    bin_, draw = bin_at(m, group, number), uniform(m.generator) * among
    position = int(draw)
    member = bin_[START] + 2 * (bin_[COUNT] - among + position)
    succeeds = (draw - position) * bound(number) < float_of(m.arena[member + 1])
    return m.arena[member] if succeeds else -1


@inlined
def try_agent(m: Memory, group: int) -> int:
    """An agent of the group, or -1 if the trial fails."""
    order, target = offset(m.bin_order, group * BINS), uniform(m.generator) * m.totals[group]
    for i in range(m.bin_counts[group]):
        number = order[i]
        bin_ = bin_at(m, group, number)
        if target < as_floats(bin_)[MASS]:
            bin_[HITS] += 1
            return try_member(m, group, number, bin_[COUNT])
        target -= as_floats(bin_)[MASS]
    return -1


@compiled
def reorder(m: Memory) -> None:
    """Put first the bins that were chosen most of late, so that the search is short."""
    for group in range(GROUPS()):
        order = offset(m.bin_order, group * BINS)
        for i in range(1, m.bin_counts[group]):
            hits = bin_at(m, group, order[i])[HITS]
            while i > 0 and hits > bin_at(m, group, order[i - 1])[HITS]:
                order[i], order[i - 1] = order[i - 1], order[i]
                i -= 1
        for i in range(m.bin_counts[group]):
            bin_at(m, group, order[i])[HITS] >>= 1


@inlined
def _left_in(m: Memory, group: int, number: int, role: Ints) -> int:
    if number > role[_LAST_BIN]:
        return 0
    return bin_at(m, group, number)[COUNT] - (role[_TAKEN] if number == role[_LAST_BIN] else 0)


@compiled
def _list_options(m: Memory, group: int, heavy: int, role: Ints) -> None:
    order = offset(m.bin_order, group * BINS)
    role[_LAST_BIN], role[_TAKEN] = BINS, 0
    for option in range(heavy + 1):
        highest, rest = 0, 0.0
        for i in range(m.bin_counts[group]):
            left = _left_in(m, group, order[i], role)
            if left:
                highest, rest = max(highest, order[i]), rest + left * bound(order[i])
        role[2 * option], as_floats(role)[2 * option + 1] = -1, rest
        if highest and option < heavy:
            taken = role[_TAKEN] if highest == role[_LAST_BIN] else 0
            member = bin_at(m, group, highest)[START] + 2 * taken
            role[2 * option], role[2 * option + 1] = m.arena[member], m.arena[member + 1]
            role[_LAST_BIN], role[_TAKEN] = highest, taken + 1


@compiled
def _add_choices(roles: Ints, count: int, target: float, chosen: Ints) -> float:
    """Sum the weights of the choices in turn, and stop at the one that passes the target."""
    total, choices = 0.0, 1
    for _ in range(count):
        choices *= count + 1
    for choice in range(choices):
        weight, digits = 1.0, choice
        for role in range(count):
            option = role * _ROLE_WORDS + 2 * (digits % (count + 1))
            chosen[role], digits = roles[option], digits // (count + 1)
            weight *= as_floats(roles)[option + 1]
            for other in range(role):
                weight *= chosen[other] != chosen[role] or chosen[role] < 0
        total += weight
        if total > target:
            break
    return total


@compiled
def _stream_total(m: Memory, stream: int, roles: Ints, chosen: Ints) -> float:
    first = m.stream_groups[stream]
    count = m.stream_groups[stream + 1] - first
    for role in range(count):
        _list_options(m, first + role, count, offset(roles, role * _ROLE_WORDS))
    return _add_choices(roles, count, math.inf, chosen)


@compiled
def without_clashes(m: Memory) -> float:
    """Lower the streams' propensities to those of `try_distinct`, and return their sum."""
    roles, chosen, total = _new_roles(), new_choice(), 0.0
    for stream in range(STREAMS()):
        first, end = m.stream_groups[stream], m.stream_groups[stream + 1]
        if end - first > 1 and m.propensities[stream] > 0.0:
            share = _stream_total(m, stream, roles, chosen)
            for group in range(first, end):
                share /= m.totals[group]
            m.propensities[stream] *= share
        total += m.propensities[stream]
    return total


@compiled
def _try_the_rest(m: Memory, group: int, role: Ints, mass: float) -> int:
    order, target = offset(m.bin_order, group * BINS), uniform(m.generator) * mass
    for i in range(m.bin_counts[group]):
        left = _left_in(m, group, order[i], role)
        target -= left * bound(order[i])
        if target < 0.0:
            return try_member(m, group, order[i], left)
    return -1


@compiled
def try_distinct(m: Memory, stream: int, chosen: Ints) -> bool:
    """Run one trial of a stream with several agents, and write those chosen."""
    roles, first = _new_roles(), m.stream_groups[stream]
    count = m.stream_groups[stream + 1] - first
    target = uniform(m.generator) * _stream_total(m, stream, roles, chosen)
    if _add_choices(roles, count, target, chosen) <= target:
        return False
    for index in range(count):
        role = offset(roles, index * _ROLE_WORDS)
        if chosen[index] < 0:
            mass = as_floats(role)[2 * count + 1]
            chosen[index] = _try_the_rest(m, first + index, role, mass)
        if chosen[index] < 0:
            return False
        for other in range(index):
            if chosen[other] == chosen[index]:
                return False
    return True
