"""Choosing a rule's reactants.

A propensity counts every choice, and one that cannot react, such as two matches in one complex, is
a null event. Once null events have cost as much as enumerating all choices would, that is done
instead, and the propensity is made exact. So no rate makes the kernel spin.
"""

import math

from simulators.arrays import SmallInts
from simulators.native.intrinsics import offset, prefetch, rarely
from simulators.native.jit import compiled, inlined
from simulators.native.random import uniform
from simulators.sitegraph.actions import attempt, undo
from simulators.sitegraph.complexes import complex_of, label_of, members
from simulators.sitegraph.matching import count_matches, find_whole, key_of, record_of, unpin
from simulators.sitegraph.memory import (
    ANY_EXACT,
    COLUMNS,
    COMPLEX_HEAD,
    COMPLEX_TREES,
    DRAWS_AHEAD,
    FANOUT,
    FRONTIER,
    KEEPS_COMPLEXES,
    MEMBER,
    MOLECULES,
    PREFETCHED,
    SHARES,
    SIZE,
    TREE_DEPTH,
    WORK,
    Memory,
)
from simulators.sitegraph.program import CACHE_LINE_WORDS, LABEL, NONE, SITES, TYPE
from simulators.sitegraph.propensities import leaf_at, next_leaf, set_propensity, tree_of

_TOLERATED_NULL_EVENTS = 16
_LONG_LIST, _MANY_MOLECULES = 2048, 50_000


@inlined
def _prefetch_molecule(m: Memory, molecule: int) -> None:
    record = record_of(m, molecule)
    prefetch(record)
    prefetch(offset(record, min(m.sizes[PREFETCHED], CACHE_LINE_WORDS)))
    prefetch(offset(record, m.sizes[PREFETCHED]))


@inlined
def _prefetch_complex(m: Memory, label: int) -> None:
    prefetch(complex_of(m, label))
    if m.sizes[COLUMNS]:
        prefetch(offset(complex_of(m, label + 1), -1))
        prefetch(offset(m.touches, 2 * label))
        prefetch(offset(m.shares, label * m.sizes[SHARES]))
        for number in range(m.sizes[COMPLEX_TREES]):
            prefetch(offset(tree_of(m, number), label))
            prefetch(offset(tree_of(m, number), m.tree_levels[1] + label // FANOUT))


@inlined
def _prefetch_neighbours(m: Memory, frontier: SmallInts) -> None:
    """A frontier holds where its last ring begins and ends, and then pairs: molecule, parent."""
    end = frontier[1]
    for place in range(frontier[0], frontier[1], 2):
        molecule, parent = frontier[place], frontier[place + 1]
        record = record_of(m, molecule)
        if m.sizes[KEEPS_COMPLEXES] and not parent:
            _prefetch_complex(m, record[LABEL])
        for site in range(m.types[record[TYPE]].sites):
            partner = record[SITES + 2 * site]
            frontier[end], frontier[end + 1] = partner, molecule
            end += 2 * ((partner != 0) & (partner != parent) & (end < FRONTIER - 2))
    for place in range(frontier[1], end, 2):
        _prefetch_molecule(m, frontier[place])
    frontier[0], frontier[1] = frontier[1], end


@compiled
def _draw_ahead(m: Memory, probe: int, size: int) -> float:
    """A uniform number up to a bound that is at least `size`, and seldom changes.

    The random numbers for a long list's next draws are known ahead. As each draw comes nearer, its
    entry is prefetched, then that molecule, and then ring after ring of its neighbours. Nothing but
    speed depends on those guesses.
    """
    number, slot = m.probes[probe].list, m.probes[probe].slot
    grain = 256
    while 32 * grain < size:
        grain *= 2
    bound, listed = (size + grain - 1) & -grain, offset(m.lists, m.list_starts[number])
    draws, turn = offset(m.draws, number * DRAWS_AHEAD), m.draw_turns[number]
    for place in range(DRAWS_AHEAD if turn == 0 else 0):
        draws[place] = uniform(m.generator)
    m.draw_turns[number] = turn + 1
    draw, draws[turn % DRAWS_AHEAD] = draws[turn % DRAWS_AHEAD] * bound, uniform(m.generator)
    prefetch(offset(listed, int(draws[turn % DRAWS_AHEAD] * bound)))
    # Searches for the end of a complex go further than patterns do.
    for ring in range(5 if m.sizes[KEEPS_COMPLEXES] else 3):
        place = (turn + DRAWS_AHEAD - 2 - ring) % DRAWS_AHEAD
        frontier = offset(m.frontiers, (number * DRAWS_AHEAD + place) * FRONTIER)
        guess = draws[place] * bound
        if ring == 0:
            frontier[0], frontier[1], frontier[3] = 2, 4, 0
            frontier[2] = listed[min(int(guess), size - 1)]
            _prefetch_molecule(m, frontier[2])
        elif (
            ring == 1 and (guess - int(guess)) * m.maxima[probe] >= record_of(m, frontier[2])[slot]
        ):
            frontier[0] = frontier[1]
        else:
            _prefetch_neighbours(m, frontier)
    return draw


@inlined
def _list_of(m: Memory, probe: int) -> SmallInts:
    return offset(m.lists, m.list_starts[m.probes[probe].list])


@inlined
def _find_anywhere(m: Memory, probe: int, label: int) -> int:
    """Find one of a probe's matches at random, in that complex unless `label` is 0."""
    size, slot = m.list_sizes[m.probes[probe].list], m.probes[probe].slot
    prefetches = size >= _LONG_LIST and m.counters[MOLECULES] >= _MANY_MOLECULES
    while True:
        draw = _draw_ahead(m, probe, size) if rarely(prefetches) else uniform(m.generator) * size
        if rarely(draw >= size):
            continue
        molecule = _list_of(m, probe)[int(draw)]
        match = int((draw - int(draw)) * m.maxima[probe])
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
    for i in range(members(m, own[MEMBER])):
        record = record_of(m, m.queue[i])
        if record[TYPE] == probe.root and (probe.key < 0 or probe.key == key_of(m, m.queue[i])[0]):
            if match < record[probe.slot]:
                count_matches(m, number, m.queue[i], match)
                return
            match -= record[probe.slot]


@inlined
def _load_registers(m: Memory, row: int) -> None:
    for number in range(m.roles[row].first_load, m.roles[row].last_load):
        register, node, step = m.loads[number]
        m.registers[2 * register], m.registers[2 * register + 1] = m.nodes[node], m.sites[step]


@compiled
def _choice_count(m: Memory, row: int, item: int) -> int:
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
    """Pin the centre of the part just found, for the search that begins at row `whole`."""
    m.pinned_nodes[first_node] = m.nodes[0]
    for depth in range(steps):
        step = m.steps[whole + first_step + depth]
        if step.is_centre & 1:
            m.pinned_nodes[step.node] = m.nodes[step.node - first_node]
            m.pinned_sites[first_step + depth] = m.sites[depth]
        if step.is_centre & 2:
            m.pinned_nodes[step.target] = m.nodes[step.target - first_node]


@compiled
def _load_reactant(m: Memory, row: int, register: int, item: int, way: int) -> bool:
    """Load a reactant's match of that number, or for NONE any. False if its parts overlap."""
    role = m.roles[row]
    m.registers[2 * register] = complex_of(m, item)[MEMBER] if role.is_complex else item
    if role.whole != NONE:
        unpin(m, role.whole)
    for number in range(role.first_part, role.last_part):
        probe, first_node, first_step = m.parts[number]
        if role.is_complex:
            matches = complex_of(m, item)[COMPLEX_HEAD + m.probes[probe].column]
            _find_in_complex(m, probe, item, NONE if way == NONE else way % matches)
            way = NONE if way == NONE else way // matches
        else:
            way = int(uniform(m.generator) * _choice_count(m, row, item)) if way == NONE else way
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
        size = members(m, m.registers[2 * register]) if role.has_context else 0
        if not find_whole(m, role.whole, size):
            return False
    _load_registers(m, row)
    return True


@inlined
def choose(m: Memory, channel: int) -> bool:
    first = m.channels[channel].first_role
    for row in range(first, m.channels[channel].last_role):
        role = m.roles[row]
        if role.tree == NONE:
            m.registers[2 * (row - first)] = _find_anywhere(m, role.total, 0)
            _load_registers(m, row)
            continue
        item = NONE
        while item == NONE:
            target = uniform(m.generator) * m.totals[role.total]
            item = leaf_at(tree_of(m, role.tree), m.tree_levels, m.sizes[TREE_DEPTH], target)
        if not _load_reactant(m, row, row - first, item, NONE):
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
def enumerate_choices(m: Memory, channel: int, target: float) -> float:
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
                        weight *= tree_of(m, tree)[place] / _choice_count(m, first + i, place)
                total += weight
                if total > target:
                    break
                undo(m)
            continue
        row, place, way = first + level, m.cursors[2 * level], m.cursors[2 * level + 1] + 1
        if place == NONE or way == _choice_count(m, row, _item_at(m, row, place)):
            place, way = _next_place(m, row, place + 1), 0
        m.cursors[2 * level], m.cursors[2 * level + 1] = place, way
        if place == NONE:
            level -= 1
        elif _load_reactant(m, row, level, _item_at(m, row, place), way):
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
def count_null_event(m: Memory, channel: int) -> None:
    m.null_events[channel] += 1
    null_events = m.null_events[channel] - _TOLERATED_NULL_EVENTS
    if null_events < 0:
        return
    first, last = m.channels[channel].first_role, m.channels[channel].last_role
    items, choices = 0, 1.0
    for row in range(first, last):
        role = m.roles[row]
        own = m.list_sizes[m.probes[role.total].list] if role.tree < 0 else m.tree_items[role.tree]
        items, choices = items + own, choices * own
        if role.is_complex:
            # Each way costs a walk through its complex. The one that just failed is typical.
            label = label_of(m, m.registers[2 * (row - first)])
            choices *= max(1.0, float(_choice_count(m, row, label)) * complex_of(m, label)[SIZE])
    is_stuck = False
    if null_events == items and last - first > 1:
        # After gelation, one aggregate can hold more pairs than could ever be tried.
        sole = _sole_complex(m, first)
        is_stuck = sole != 0 and sole == _sole_complex(m, first + 1)
    if is_stuck or null_events >= choices:
        m.valid_weights[channel] = 0.0 if is_stuck else enumerate_choices(m, channel, math.inf)
        m.exact[channel >> 6] |= 1 << (channel & 63)
        m.counters[ANY_EXACT], m.null_events[channel] = 1, 0
        set_propensity(m, channel, m.valid_weights[channel])
