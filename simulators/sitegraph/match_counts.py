"""Keeping every probe's value up to date, and with it the lists, sums and totals."""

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
from simulators.sitegraph.program import FACE, LABEL, NONE, PORT_SHIFT, SITES, TYPE

TOUCHED, CREDITED = 1, 2


@inlined
def touch_molecule(m: Memory, molecule: int, how: int) -> None:
    if not m.touches[2 * molecule]:
        m.touched_molecules[m.counters[TOUCHED_MOLECULES]] = molecule
        m.counters[TOUCHED_MOLECULES] += 1
    m.touches[2 * molecule] |= how


@inlined
def outdate_users(m: Memory, total: int) -> None:
    words = m.sizes[CHANNEL_WORDS]
    m.stale[0] |= m.users[total * words]
    word = 1
    while rarely(word < words):
        m.stale[word] |= m.users[total * words + word]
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
        outdate_users(m, number)
        listed, size = offset(m.lists, probe.list * m.sizes[CAPACITY]), m.list_sizes[probe.list]
        m.peaks[number] = max(m.peaks[number], value)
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
    if probe.is_followed:
        touch_molecule(m, molecule, TOUCHED)


@inlined
def _recount(m: Memory, molecule: int, number: int) -> None:
    memo = m.probes[number].memo
    if memo == NONE:
        value = count_matches(m, number, molecule, ALL)
    else:
        memo += record_of(m, molecule)[FACE]
        if rarely(m.memo[memo] == 0):
            m.memo[memo] = 1 + count_matches(m, number, molecule, ALL)
        value = m.memo[memo] - 1
    set_value(m, molecule, number, value)


@compiled
def watch(m: Memory, changed: int, first: int, last: int) -> None:
    """Recount these probes at every root from which they could reach a changed molecule."""
    for row in range(first, last):
        probe, way = m.watches[row]
        molecule, pending = changed, 0
        while True:
            if way == NONE:
                _recount(m, molecule, probe)
            else:
                back, record = m.ways[way], record_of(m, molecule)
                for site in range(back.first_site, back.last_site):
                    if (
                        back.first_port
                        <= record[SITES + 2 * site + 1] >> PORT_SHIFT
                        < back.last_port
                    ):
                        m.trail[pending], m.trail[pending + 1] = (
                            record[SITES + 2 * site],
                            back.onward,
                        )
                        pending += 2
            if not pending:
                break
            pending -= 2
            molecule, way = m.trail[pending], m.trail[pending + 1]


@compiled
def count_all(m: Memory, molecule: int, is_present: bool) -> None:
    """Every probe of a molecule that comes or goes."""
    kind = m.types[record_of(m, molecule)[TYPE]]
    for place in range(kind.first_probe, kind.last_probe):
        if is_present:
            _recount(m, molecule, m.rooted[place])
        else:
            set_value(m, molecule, m.rooted[place], 0)
    if kind.is_followed:
        touch_molecule(m, molecule, TOUCHED)
