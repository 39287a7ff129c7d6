"""Applying a rule's actions to the molecules in the registers.

Whether it may fire can depend on its products, as when breaking a bond only opens a ring. So it is
first attempted, on bonds, states and labels alone, and then undone or committed.
"""

from simulators.arrays import Ints
from simulators.native.intrinsics import offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.sitegraph.complexes import (
    complex_of,
    free_label,
    label_of,
    members,
    move_to_complex,
    new_label,
    split_complex,
    touch_complex,
)
from simulators.sitegraph.match_counts import credit, log_molecule, recount_all, recount_dependents
from simulators.sitegraph.matching import find_whole, record_of, unpin
from simulators.sitegraph.memory import (
    CHANGE_WORDS,
    CHANGES,
    CODE,
    COLUMNS,
    COMPLEXES,
    HEADROOM,
    INDEXED,
    IS_CRAMPED,
    KEEPS_COMPLEXES,
    MEMBER,
    MOLECULE,
    MOLECULES,
    MOVED,
    OLD_MEMBER,
    OTHER,
    OTHER_SITE,
    RECORD,
    SITE,
    SIZE,
    TRACKED,
    Memory,
)
from simulators.sitegraph.program import (
    APART,
    BIND,
    CREATE,
    GAINED,
    ISOLATE,
    LABEL,
    POINT,
    PORT_SHIFT,
    RECOUNT,
    RECOUNT_REST,
    REMOVE,
    SET_STATE,
    SITES,
    STATE_MASK,
    TOGETHER,
    TYPE,
    UNBIND,
    VIEW,
)


@inlined
def _log_change(
    m: Memory, code: int, molecule: int, site: int, other: int, other_site: int
) -> Ints:
    change = offset(m.changes, m.counters[CHANGES] * CHANGE_WORDS)
    m.counters[CHANGES] += 1
    change[CODE], change[MOLECULE], change[SITE] = code, molecule, site
    change[OTHER], change[OTHER_SITE], change[MOVED] = other, other_site, 0
    return change


@inlined
def _port(m: Memory, molecule: int, site: int) -> int:
    return m.types[record_of(m, molecule)[TYPE]].first_port + site


@inlined
def _set_state(m: Memory, molecule: int, site: int, state: int) -> int:
    record = record_of(m, molecule)
    old = record[SITES + 2 * site + 1] & STATE_MASK
    record[SITES + 2 * site + 1] += state - old
    record[VIEW] += (state - old) * m.ports[_port(m, molecule, site)].view_weight
    return old


@inlined
def _link(m: Memory, one: int, site: int, other: int, other_site: int, sign: int) -> None:
    """Make a bond if `sign` is 1, or break it if that is -1."""
    port, other_port = _port(m, one, site), _port(m, other, other_site)
    left, right = record_of(m, one), record_of(m, other)
    left[SITES + 2 * site] += sign * other
    left[SITES + 2 * site + 1] += sign * (other_port << PORT_SHIFT)
    left[VIEW] += sign * m.bond_views[m.ports[port].bond_views + other_port]
    right[SITES + 2 * other_site] += sign * one
    right[SITES + 2 * other_site + 1] += sign * (port << PORT_SHIFT)
    right[VIEW] += sign * m.bond_views[m.ports[other_port].bond_views + port]


@compiled
def _unbind(m: Memory, one: int, site: int) -> None:
    record = record_of(m, one)
    other = record[SITES + 2 * site]
    if other:
        other_site = m.ports[record[SITES + 2 * site + 1] >> PORT_SHIFT].site
        change = _log_change(m, UNBIND, one, site, other, other_site)
        _link(m, one, site, other, other_site, -1)
        if m.sizes[KEEPS_COMPLEXES] and one != other:
            change[OLD_MEMBER] = complex_of(m, record[LABEL])[MEMBER]
            change[MOVED] = split_complex(m, one, other)


@inlined
def _bind(m: Memory, one: int, site: int, other: int, other_site: int) -> None:
    change = _log_change(m, BIND, one, site, other, other_site)
    label, other_label = record_of(m, one)[LABEL], record_of(m, other)[LABEL]
    if m.sizes[KEEPS_COMPLEXES] and label != other_label:
        is_smaller = complex_of(m, label)[SIZE] < complex_of(m, other_label)[SIZE]
        change[MOVED] = one if is_smaller else other
        change[OLD_MEMBER] = complex_of(m, label if is_smaller else other_label)[MEMBER]
        move_to_complex(m, change[MOVED], other_label if is_smaller else label)
    _link(m, one, site, other, other_site, 1)


@compiled
def _create(m: Memory, kind: int) -> int:
    span = m.types[kind].span
    molecule = m.vacancies[span]
    if molecule:
        m.vacancies[span] = record_of(m, molecule)[VIEW]
    else:
        molecule = m.counters[MOLECULES] + 1
        m.counters[MOLECULES] += span
        m.counters[INDEXED] += span
    m.populations[kind] += 1
    m.counters[IS_CRAMPED] |= int(m.populations[kind] + m.sizes[HEADROOM] > m.rooms[kind])
    record = record_of(m, molecule)
    for word in range(span * m.sizes[RECORD]):
        record[word] = 0
    record[TYPE] = kind
    if m.sizes[KEEPS_COMPLEXES]:
        record[LABEL] = new_label(m)
        complex_of(m, record[LABEL])[SIZE], complex_of(m, record[LABEL])[MEMBER] = 1, molecule
    _log_change(m, CREATE, molecule, 0, 0, 0)
    return molecule


@inlined
def _vacate(m: Memory, molecule: int) -> None:
    record = record_of(m, molecule)
    span = m.types[record[TYPE]].span
    m.populations[record[TYPE]] -= 1
    record[TYPE], record[VIEW], record[LABEL] = 0, m.vacancies[span], span
    m.vacancies[span] = molecule


@compiled
def remove_complex(m: Memory, molecule: int, channel: int) -> None:
    label = record_of(m, molecule)[LABEL]
    for i in range(members(m, molecule)):
        member = m.queue[i]
        recount_all(m, member, False)
        if record_of(m, member)[TYPE] == m.sizes[TRACKED]:
            log_molecule(m, member, channel, False)
        _vacate(m, member)
    if m.sizes[KEEPS_COMPLEXES]:
        free_label(m, label)
        if m.sizes[COLUMNS]:
            touch_complex(m, label)


@compiled
def _matches_any(m: Memory, molecule: int, first: int, last: int) -> bool:
    size = members(m, molecule)
    for pattern in range(first, last):
        unpin(m, pattern)
        if find_whole(m, pattern, size):
            return True
    return False


@compiled
def undo(m: Memory) -> None:
    while m.counters[CHANGES]:
        m.counters[CHANGES] -= 1
        change = offset(m.changes, m.counters[CHANGES] * CHANGE_WORDS)
        one, site, other, moved = change[MOLECULE], change[SITE], change[OTHER], change[MOVED]
        if change[CODE] == SET_STATE:
            _set_state(m, one, site, other)
        elif change[CODE] == CREATE:
            if m.sizes[KEEPS_COMPLEXES]:
                free_label(m, record_of(m, one)[LABEL])
            _vacate(m, one)
        else:
            label = 0
            if change[CODE] == UNBIND and moved:
                label = record_of(m, one + other - moved)[LABEL]
                move_to_complex(m, moved, label)
            _link(m, one, site, other, change[OTHER_SITE], 1 if change[CODE] == UNBIND else -1)
            if change[CODE] == BIND and moved:
                label = new_label(m)
                move_to_complex(m, moved, label)
            if moved:
                complex_of(m, label)[MEMBER] = change[OLD_MEMBER]


@compiled
def attempt(m: Memory, channel: int) -> bool:
    """Whether the rule can fire. If not, nothing has changed."""
    m.counters[CHANGES], complexes = 0, m.counters[COMPLEXES]
    for row in range(m.channels[channel].first_attempt, m.channels[channel].first_commit):
        code, a, b, c, d = m.actions[row]
        holds, held = True, offset(m.registers, 2 * a)
        if code == APART:
            holds = label_of(m, held[0]) != label_of(m, m.registers[2 * b])
        elif code == SET_STATE:
            _log_change(m, SET_STATE, held[0], held[1], _set_state(m, held[0], held[1], b), 0)
        elif code == UNBIND:
            _unbind(m, held[0], held[1])
        elif code == BIND:
            _bind(m, held[0], held[1], m.registers[2 * b], m.registers[2 * b + 1])
        elif code == TOGETHER:
            holds = label_of(m, held[0]) == label_of(m, m.registers[2 * b])
        elif code == GAINED:
            holds = m.counters[COMPLEXES] - complexes == b
        elif code == ISOLATE:
            for site in range(m.types[record_of(m, held[0])[TYPE]].sites):
                _unbind(m, held[0], site)
        elif code == CREATE:
            held[0] = _create(m, b)
        elif code == POINT:
            held[0], held[1] = m.registers[2 * b], c
        else:
            holds = _matches_any(m, held[0], b, c) == d
        if not holds:
            if rarely(m.counters[CHANGES] != 0):
                undo(m)
            return False
    return True


@compiled
def _count_after_changes(m: Memory) -> None:
    """Recount what the rule does not show: new molecules, and those that lost a partner."""
    for number in range(m.counters[CHANGES]):
        change = offset(m.changes, number * CHANGE_WORDS)
        if change[CODE] == CREATE:
            recount_all(m, change[MOLECULE], True)
        elif change[CODE] == UNBIND and record_of(m, change[OTHER])[TYPE]:
            port = m.ports[_port(m, change[OTHER], change[OTHER_SITE])]
            recount_dependents(m, change[OTHER], port.first_dependency, port.last_dependency)


@inlined
def commit(m: Memory, channel: int) -> None:
    for row in range(m.channels[channel].first_commit, m.channels[channel].last_commit):
        code, a, b, c, _ = m.actions[row]
        if code == RECOUNT:
            recount_dependents(m, m.registers[2 * a], b, c)
        elif code == RECOUNT_REST:
            _count_after_changes(m)
        elif code == REMOVE:
            remove_complex(m, m.registers[2 * a], channel)
        else:
            credit(m, m.registers[2 * a], b)
