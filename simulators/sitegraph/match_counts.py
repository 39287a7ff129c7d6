"""Keeping every probe's number of matches up to date, and with it the lists, sums and totals."""

from simulators.native.intrinsics import offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.sitegraph.complexes import complex_of, touch_complex
from simulators.sitegraph.matching import ALL, count_matches, record_of
from simulators.sitegraph.memory import (
    CAPACITY,
    CHANNEL_WORDS,
    COMPLEX_HEAD,
    TOUCHED_MOLECULES,
    Memory,
)
from simulators.sitegraph.program import LABEL, NONE, PORT_SHIFT, SITES, TYPE, VIEW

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
def set_value(m: Memory, molecule: int, number: int, value: int) -> None:
    probe, record = m.probes[number], record_of(m, molecule)
    old = record[probe.slot]
    if value == old:
        return
    record[probe.slot] = value
    m.totals[number] += value - old
    if probe.list >= 0:
        invalidate_dependents(m, number)
        listed, size = offset(m.lists, probe.list * m.sizes[CAPACITY]), m.list_sizes[probe.list]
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


@inlined
def _recount(m: Memory, molecule: int, number: int) -> None:
    cache = m.probes[number].cache
    if cache == NONE:
        value = count_matches(m, number, molecule, ALL)
    else:
        cache += record_of(m, molecule)[VIEW]
        if rarely(m.cache[cache] == 0):
            m.cache[cache] = 1 + count_matches(m, number, molecule, ALL)
        value = m.cache[cache] - 1
    set_value(m, molecule, number, value)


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
            set_value(m, molecule, m.probes_by_type[place], 0)
    if kind.is_watched:
        touch_molecule(m, molecule, TOUCHED)
