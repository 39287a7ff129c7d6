"""Keeping every probe's matches, lists and sums up to date, and logging tracked molecules."""

from simulators.agents.memory import LOG_AGENT, LOG_CHANNEL, LOG_STATE, LOG_TIME
from simulators.native.intrinsics import bits_of, offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.sitegraph.complexes import complex_of, members, touch_complex
from simulators.sitegraph.matching import ALL, count_matches, key_of, record_of
from simulators.sitegraph.memory import (
    AGENTS,
    CHANNEL_WORDS,
    COMPLEX_HEAD,
    LOGGED,
    NOW,
    TOUCHED_MOLECULES,
    TRACKED,
    TRACKED_COLUMNS,
    TRACKED_SLOTS,
    Memory,
)
from simulators.sitegraph.program import LABEL, NONE, PORT_SHIFT, SITES, STATE_MASK, TYPE, VIEW

TOUCHED, CREDITED = 1, 2


@inlined
def touch_molecule(m: Memory, molecule: int, how: int) -> None:
    if not m.touches[2 * molecule]:
        m.touched_molecules[m.counters[TOUCHED_MOLECULES]] = molecule
        m.counters[TOUCHED_MOLECULES] += 1
    m.touches[2 * molecule] |= how


@inlined
def invalidate_dependents(m: Memory, total: int) -> None:
    words = m.sizes[CHANNEL_WORDS]
    m.stale[0] |= m.dependents[total * words]
    word = 1
    while rarely(word < words):
        m.stale[word] |= m.dependents[total * words + word]
        word += 1


@inlined
def _store(m: Memory, molecule: int, number: int, value: int) -> None:
    probe, record = m.probes[number], record_of(m, molecule)
    old = record[probe.slot]
    if value == old:
        return
    record[probe.slot] = value
    m.totals[number] += value - old
    if probe.list >= 0:
        invalidate_dependents(m, number)
        listed, size = offset(m.lists, m.list_starts[probe.list]), m.list_sizes[probe.list]
        m.maxima[number] = max(m.maxima[number], value)
        if old == 0:
            listed[size], record[probe.slot + 1] = molecule, size
            m.list_sizes[probe.list] = size + 1
        elif value == 0:
            hole, last = record[probe.slot + 1], listed[size - 1]
            listed[hole], record_of(m, last)[probe.slot + 1] = last, hole
            m.list_sizes[probe.list] = size - 1
    if probe.column >= 0:
        complex_of(m, record[LABEL])[COMPLEX_HEAD + probe.column] += value - old
        touch_complex(m, record[LABEL])
    if probe.is_watched:
        touch_molecule(m, molecule, TOUCHED)


@compiled
def _change_key(m: Memory, molecule: int, key: int) -> None:
    """Clear the shared words, and leave them to the probes of this state."""
    record, held = record_of(m, molecule), key_of(m, molecule)
    starts = offset(m.key_starts, m.types[record[TYPE]].first_key + held[0])
    for place in range(starts[0], starts[1]):
        number = m.probes_by_type[place]
        _store(m, molecule, number, 0)
        if m.probes[number].list >= 0:
            record[m.probes[number].slot + 1] = 0
    held[0] = key


@inlined
def _recount(m: Memory, molecule: int, number: int) -> None:
    cache = m.probes[number].cache
    if cache == NONE:
        value, key = count_matches(m, number, molecule, ALL), m.probes[number].key
        if rarely(key != NONE) and key != key_of(m, molecule)[0]:
            if not value:
                return
            _change_key(m, molecule, key)
    else:
        cache += record_of(m, molecule)[VIEW]
        if rarely(m.cache[cache] == 0):
            m.cache[cache] = 1 + count_matches(m, number, molecule, ALL)
        value = m.cache[cache] - 1
    _store(m, molecule, number, value)


@compiled
def recount_dependents(m: Memory, changed: int, first: int, last: int) -> None:
    """Recount these probes at every root from which they could reach a changed molecule."""
    for row in range(first, last):
        probe, path = m.dependencies[row]
        molecule, pending = changed, 0
        while True:
            if path == NONE:
                _recount(m, molecule, probe)
            else:
                back, record = m.paths[path], record_of(m, molecule)
                for site in range(back.first_site, back.last_site):
                    port = record[SITES + 2 * site + 1] >> PORT_SHIFT
                    if back.first_port <= port < back.last_port:
                        partner = record[SITES + 2 * site]
                        m.stack[pending], m.stack[pending + 1] = partner, back.onward
                        pending += 2
            if not pending:
                break
            pending -= 2
            molecule, path = m.stack[pending], m.stack[pending + 1]


@compiled
def recount_all(m: Memory, molecule: int, is_present: bool) -> None:
    """Recount every probe of a molecule that is created or removed."""
    kind = m.types[record_of(m, molecule)[TYPE]]
    for place in range(kind.first_probe, kind.last_probe):
        if is_present:
            _recount(m, molecule, m.probes_by_type[place])
        else:
            _store(m, molecule, m.probes_by_type[place], 0)
    if rarely(kind.key_site != NONE):
        state = record_of(m, molecule)[SITES + 2 * kind.key_site + 1] & STATE_MASK
        _change_key(m, molecule, state)
        starts = offset(m.key_starts, kind.first_key + state)
        for place in range(starts[0], starts[1] if is_present else 0):
            _recount(m, molecule, m.probes_by_type[place])
    if kind.is_watched:
        touch_molecule(m, molecule, TOUCHED)


@compiled
def log_molecule(m: Memory, molecule: int, channel: int, is_present: bool) -> None:
    if not m.agent_numbers[molecule]:
        m.counters[AGENTS] += 1
        m.agent_numbers[molecule] = m.counters[AGENTS]
    slots, columns = m.sizes[TRACKED_SLOTS], m.sizes[TRACKED_COLUMNS]
    record = record_of(m, molecule)
    line = offset(m.log, m.counters[LOGGED] * (LOG_STATE + 1 + slots + columns))
    m.counters[LOGGED] += 1
    line[LOG_TIME], line[LOG_AGENT] = bits_of(m.reals[NOW]), m.agent_numbers[molecule] - 1
    line[LOG_CHANNEL], line[LOG_STATE] = channel, is_present
    for word in range(slots):
        line[LOG_STATE + 1 + word] = record[m.tracked_places[word]]
    for word in range(slots, slots + columns):
        own = complex_of(m, record[LABEL])
        line[LOG_STATE + 1 + word] = own[COMPLEX_HEAD + m.tracked_places[word]]


@compiled
def touch_tracked(m: Memory, molecule: int, how: int) -> None:
    """Touch all tracked molecules in a molecule's complex."""
    for i in range(members(m, molecule)):
        if record_of(m, m.queue[i])[TYPE] == m.sizes[TRACKED]:
            touch_molecule(m, m.queue[i], how)


@compiled
def credit(m: Memory, molecule: int, whole_complex: bool) -> None:
    """Note that a molecule, or its complex, took part in the event."""
    if record_of(m, molecule)[TYPE]:
        if whole_complex:
            touch_tracked(m, molecule, CREDITED)
        else:
            touch_molecule(m, molecule, CREDITED)
