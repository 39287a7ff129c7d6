"""Choosing a rule's reactants.

A propensity counts every choice, and one that cannot react, such as two matches in one complex, is
a trial that fails. Where failures have cost as much as going through all choices would, that is
done instead, and the propensity is *pinned* to those that can. So no rate makes the kernel spin.
"""

import math

from simulators.arrays import SmallInts
from simulators.native.intrinsics import offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.native.random import uniform
from simulators.sitegraph.actions import attempt, undo
from simulators.sitegraph.complexes import complex_of, label_of, members
from simulators.sitegraph.matching import count_matches, find_whole, record_of, unpin
from simulators.sitegraph.memory import (
    CAPACITY,
    COMPLEX_HEAD,
    MEMBER,
    MOLECULES,
    PINNED,
    SIZE,
    TREE_DEPTH,
    WORK,
    Memory,
)
from simulators.sitegraph.prefetching import draw_ahead
from simulators.sitegraph.program import LABEL, NONE, TYPE
from simulators.sitegraph.propensities import set_propensity, tree_of
from simulators.sitegraph.sum_tree import leaf_at, next_leaf

_FAILURES_ALWAYS_BORNE = 16
_LONG_LIST, _BEYOND_THE_CACHE = 2048, 50_000


@inlined
def _list_of(m: Memory, probe: int) -> SmallInts:
    return offset(m.lists, m.probes[probe].list * m.sizes[CAPACITY])


@inlined
def _find_anywhere(m: Memory, probe: int, label: int) -> int:
    """Find one of a probe's matches at random, in that complex unless `label` is 0."""
    size, slot = m.list_sizes[m.probes[probe].list], m.probes[probe].slot
    is_far = size >= _LONG_LIST and m.counters[MOLECULES] >= _BEYOND_THE_CACHE
    while True:
        spot = draw_ahead(m, probe, size) if rarely(is_far) else uniform(m.generator) * size
        if rarely(spot >= size):
            continue
        molecule = _list_of(m, probe)[int(spot)]
        match = int((spot - int(spot)) * m.peaks[probe])
        record = record_of(m, molecule)
        if match < record[slot] and (label == 0 or record[LABEL] == label):
            count_matches(m, probe, molecule, match)
            return molecule


@compiled
def _find_in_complex(m: Memory, number: int, label: int, match: int) -> None:
    """Find a probe's match of that number in a complex; for NONE, any at random."""
    probe, own = m.probes[number], complex_of(m, label)
    matches = own[COMPLEX_HEAD + probe.column]
    if match == NONE:
        if own[SIZE] * matches > m.totals[number]:
            _find_anywhere(m, number, label)
            return
        match = int(uniform(m.generator) * matches)
    for turn in range(members(m, own[MEMBER])):
        record = record_of(m, m.queue[turn])
        if record[TYPE] == probe.root:
            if match < record[probe.slot]:
                count_matches(m, number, m.queue[turn], match)
                return
            match -= record[probe.slot]


@inlined
def _take(m: Memory, row: int) -> None:
    for number in range(m.roles[row].first_take, m.roles[row].last_take):
        hand, node, step = m.takes[number]
        m.hands[2 * hand], m.hands[2 * hand + 1] = m.nodes[node], m.sites[step]


@compiled
def _ways(m: Memory, row: int, item: int) -> int:
    """How many choices a molecule or complex offers."""
    role, ways = m.roles[row], 1
    for number in range(role.first_part, role.last_part):
        probe = m.probes[m.parts[number].probe]
        if role.is_complex:
            ways *= complex_of(m, item)[COMPLEX_HEAD + probe.column]
        else:
            ways *= record_of(m, item)[probe.slot]
    return ways


@inlined
def _pin(m: Memory, whole: int, steps: int, first_node: int, first_step: int) -> None:
    """Hold the centre of the part just found, for the search that begins at row `whole`."""
    m.pinned_nodes[first_node] = m.nodes[0]
    for depth in range(steps):
        step = m.steps[whole + first_step + depth]
        if step.is_centre & 1:
            m.pinned_nodes[step.node] = m.nodes[step.node - first_node]
            m.pinned_sites[first_step + depth] = m.sites[depth]
        if step.is_centre & 2:
            m.pinned_nodes[step.target] = m.nodes[step.target - first_node]


@compiled
def _place(m: Memory, row: int, hand: int, item: int, way: int) -> bool:
    """Take a reactant in hand, in that way or for NONE at random. False if its parts overlap."""
    role = m.roles[row]
    m.hands[2 * hand] = complex_of(m, item)[MEMBER] if role.is_complex else item
    if role.whole != NONE:
        unpin(m, role.whole)
    for number in range(role.first_part, role.last_part):
        probe, first_node, first_step = m.parts[number]
        if role.is_complex:
            matches = complex_of(m, item)[COMPLEX_HEAD + m.probes[probe].column]
            _find_in_complex(m, probe, item, NONE if way == NONE else way % matches)
            way = NONE if way == NONE else way // matches
        else:
            way = int(uniform(m.generator) * _ways(m, row, item)) if way == NONE else way
            count_matches(m, probe, item, way)
        if role.whole != NONE:
            _pin(
                m,
                m.patterns[role.whole].first_step,
                m.patterns[probe].steps,
                first_node,
                first_step,
            )
    if role.whole != NONE:
        size = members(m, m.hands[2 * hand]) if role.has_context else 0
        if not find_whole(m, role.whole, size):
            return False
    _take(m, row)
    return True


@inlined
def choose(m: Memory, channel: int) -> bool:
    first = m.channels[channel].first_role
    for row in range(first, m.channels[channel].last_role):
        role = m.roles[row]
        if role.tree == NONE:
            m.hands[2 * (row - first)] = _find_anywhere(m, role.total, 0)
            _take(m, row)
            continue
        item = NONE
        while item == NONE:
            target = uniform(m.generator) * m.totals[role.total]
            item = leaf_at(tree_of(m, role.tree), m.tree_levels, m.sizes[TREE_DEPTH], target)
        if not _place(m, row, row - first, item, NONE):
            return False
    return True


@compiled
def _next_place(m: Memory, row: int, place: int) -> int:
    """The first place from this on in a role's list or tree that holds an item, or NONE."""
    role = m.roles[row]
    if role.tree == NONE:
        return place if place < m.list_sizes[m.probes[role.total].list] else NONE
    return next_leaf(tree_of(m, role.tree), m.tree_levels, m.sizes[TREE_DEPTH], place)


@inlined
def _item_at(m: Memory, row: int, place: int) -> int:
    return _list_of(m, m.roles[row].total)[place] if m.roles[row].tree == NONE else place


@compiled
def survey(m: Memory, channel: int, target: float) -> float:
    """Sum the weights of the choices that can react. At `target`, stop with that one attempted."""
    first = m.channels[channel].first_role
    roles, level, total = m.channels[channel].last_role - first, 0, 0.0
    # Each level has a place among its role's items, and a way.
    m.cursors[0], m.cursors[1] = NONE, 0
    while level >= 0:
        if level == roles:
            level, m.counters[WORK] = level - 1, m.counters[WORK] + 1
            if attempt(m, channel):
                weight = 1.0
                for i in range(roles):
                    tree, place = m.roles[first + i].tree, m.cursors[2 * i]
                    if tree != NONE:
                        weight *= tree_of(m, tree)[place] / _ways(m, first + i, place)
                total += weight
                if total > target:
                    break
                undo(m)
            continue
        row, place, way = first + level, m.cursors[2 * level], m.cursors[2 * level + 1] + 1
        if place == NONE or way == _ways(m, row, _item_at(m, row, place)):
            place, way = _next_place(m, row, place + 1), 0
        m.cursors[2 * level], m.cursors[2 * level + 1] = place, way
        if place == NONE:
            level -= 1
        elif _place(m, row, level, _item_at(m, row, place), way):
            level += 1
            m.cursors[2 * level] = NONE
    return total


@compiled
def _sole_complex(m: Memory, row: int) -> int:
    """The complex that holds all of a role's items, or 0."""
    sole, place = 0, _next_place(m, row, 0)
    while place != NONE:
        label = place if m.roles[row].is_complex else label_of(m, _item_at(m, row, place))
        if sole and label != sole:
            return 0
        sole, place = label, _next_place(m, row, place + 1)
    return sole


@compiled
def note_failure(m: Memory, channel: int) -> None:
    m.failures[channel] += 1
    failures = m.failures[channel] - _FAILURES_ALWAYS_BORNE
    if failures < 0:
        return
    first, last = m.channels[channel].first_role, m.channels[channel].last_role
    items, choices = 0, 1.0
    for row in range(first, last):
        role = m.roles[row]
        own = m.list_sizes[m.probes[role.total].list] if role.tree < 0 else m.tree_items[role.tree]
        items, choices = items + own, choices * own
        if role.is_complex:
            # Each way costs a walk through its complex. The one that just failed is typical.
            label = label_of(m, m.hands[2 * (row - first)])
            choices *= max(1.0, float(_ways(m, row, label)) * complex_of(m, label)[SIZE])
    is_stuck = False
    if failures == items and last - first > 1:
        # After gelation, one aggregate can hold more pairs than could ever be tried.
        sole = _sole_complex(m, first)
        is_stuck = sole != 0 and sole == _sole_complex(m, first + 1)
    if is_stuck or failures >= choices:
        m.valid_weights[channel] = 0.0 if is_stuck else survey(m, channel, math.inf)
        m.pinned[channel >> 6] |= 1 << (channel & 63)
        m.counters[PINNED], m.failures[channel] = 1, 0
        set_propensity(m, channel, m.valid_weights[channel])
