"""From records to the rows of codes, and back."""

from simulators.arrays import SmallInts
from simulators.native.intrinsics import offset
from simulators.native.jit import compiled, inlined
from simulators.sitegraph.complexes import gather
from simulators.sitegraph.matching import number_after, record_of
from simulators.sitegraph.memory import CODE_WIDTH, LISTED_HASHES, MOLECULES, Memory
from simulators.sitegraph.program import LABEL, SITES, TYPE


@inlined
def _row(m: Memory, number: int) -> SmallInts:
    return offset(m.listed_rows, number * m.sizes[CODE_WIDTH])


@compiled
def place_complexes(m: Memory) -> None:
    """Make records for `listed_copies` of each code, of `listed_sizes` rows each."""
    code, first = 0, 0
    while m.listed_sizes[code]:
        size = m.listed_sizes[code]
        for _ in range(m.listed_copies[code]):
            for i in range(size):
                kind = _row(m, first + i)[0]
                m.queue[i] = m.counters[MOLECULES] + 1
                m.counters[MOLECULES] += m.types[kind].span
                m.populations[kind] += 1
            for i in range(size):
                record, row = record_of(m, m.queue[i]), _row(m, first + i)
                record[TYPE] = row[0]
                for site in range(m.types[row[0]].sites):
                    link = row[1 + 2 * site]
                    record[SITES + 2 * site] = m.queue[link - 1] if link else 0
                    record[SITES + 2 * site + 1] = row[2 + 2 * site]
        code, first = code + 1, first + size


@compiled
def _write_code(m: Memory, first: int, size: int) -> int:
    """Write the complex in `queue` from that row on, and return a hash of it."""
    label, hashed = record_of(m, m.queue[0])[LABEL], 0
    # Temporarily, a label is the molecule's number within its complex.
    for i in range(size):
        record_of(m, m.queue[i])[LABEL], m.listed_sizes[m.queue[i]] = i + 1, -1
    for i in range(size):
        record, row = record_of(m, m.queue[i]), _row(m, first + i)
        row[0], sites = record[TYPE], m.types[record[TYPE]].sites
        hashed = (31 * hashed + row[0]) & 0xFFFFFFFF
        for site in range(sites):
            row[1 + 2 * site] = record_of(m, record[SITES + 2 * site])[LABEL]
            row[2 + 2 * site] = record[SITES + 2 * site + 1]
            hashed = (31 * hashed + row[2 + 2 * site]) & 0xFFFFFFFF
        for word in range(1 + 2 * sites, m.sizes[CODE_WIDTH]):
            row[word] = 0
    for i in range(size):
        record_of(m, m.queue[i])[LABEL] = label
    return (hashed ^ (hashed >> 13)) % LISTED_HASHES


@inlined
def _are_equal(m: Memory, one: int, other: int, size: int) -> bool:
    left, right, differs = _row(m, one), _row(m, other), 0
    for word in range(size * m.sizes[CODE_WIDTH]):
        differs |= left[word] ^ right[word]
    return differs == 0


@compiled
def list_complexes(m: Memory) -> None:
    """Give one molecule of each complex its size, and its start in `listed_rows`.

    A complex shares the rows of the last with its hash if they are equal, as most are.
    """
    rows, molecule = 0, 1
    while molecule <= m.counters[MOLECULES]:
        if record_of(m, molecule)[TYPE] and not m.listed_sizes[molecule]:
            size = gather(m, molecule, record_of(m, molecule)[LABEL])
            hashed = _write_code(m, rows, size)
            like = m.listed_hashes[hashed]
            m.listed_sizes[molecule], m.listed_starts[molecule] = size, m.listed_starts[like]
            if not (
                m.listed_sizes[like] == size and _are_equal(m, m.listed_starts[like], rows, size)
            ):
                m.listed_starts[molecule], m.listed_hashes[hashed] = rows, molecule
                rows += size
        molecule = number_after(m, molecule)
