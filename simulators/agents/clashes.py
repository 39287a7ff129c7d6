"""Choosing several agents where most trials would *clash*: choose the same agent twice.

That happens to a lone molecule under a fast `A + A` rule, or to a heavy agent among light ones.
Then each role of a rule with n agents picks one of its n heaviest, or "the rest", and choices that
name one agent twice are left out of the propensity. A clash with one of the rest still fails, but
that role could have had an unused, heavier agent, so a fixed share of the trials succeeds.
"""

import math

from simulators.agents.composition_rejection import bin_at, bound, try_member
from simulators.agents.interface import STREAMS
from simulators.agents.memory import BINS, COUNT, MAX_AGENTS_PER_EVENT, START, Memory
from simulators.arrays import Bits, Ints
from simulators.native.intrinsics import as_floats, offset, stack_array
from simulators.native.jit import compiled, inlined
from simulators.native.random import uniform

# Words of a role: a pair of an agent and its weight for each option, with -1 for the rest. The
# rest are the bins up to _LAST_BIN, but for the first _TAKEN members of that one.
_LAST_BIN, _TAKEN, _ROLE_WORDS = (2 * (MAX_AGENTS_PER_EVENT + 1) + i for i in range(3))
new_choice = stack_array("int64", MAX_AGENTS_PER_EVENT)
_new_roles = stack_array("int64", MAX_AGENTS_PER_EVENT * _ROLE_WORDS)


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
def _try_the_rest(m: Memory, generator: Bits, group: int, role: Ints, mass: float) -> int:
    order, target = offset(m.bin_order, group * BINS), uniform(generator) * mass
    for i in range(m.bin_counts[group]):
        left = _left_in(m, group, order[i], role)
        target -= left * bound(order[i])
        if target < 0.0:
            return try_member(m, generator, group, order[i], left)
    return -1


@compiled
def try_distinct(m: Memory, generator: Bits, stream: int, chosen: Ints) -> bool:
    """Run one trial of a stream with several agents, and write those chosen."""
    roles, first = _new_roles(), m.stream_groups[stream]
    count = m.stream_groups[stream + 1] - first
    target = uniform(generator) * _stream_total(m, stream, roles, chosen)
    if _add_choices(roles, count, target, chosen) <= target:
        return False
    for index in range(count):
        role = offset(roles, index * _ROLE_WORDS)
        if chosen[index] < 0:
            mass = as_floats(role)[2 * count + 1]
            chosen[index] = _try_the_rest(m, generator, first + index, role, mass)
        if chosen[index] < 0:
            return False
        for other in range(index):
            if chosen[other] == chosen[index]:
                return False
    return True
