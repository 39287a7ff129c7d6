"""Writing out every complex as its code."""

from simulators.native.intrinsics import offset
from simulators.native.jit import compiled
from simulators.sitegraph.complexes import gather
from simulators.sitegraph.matching import record_of
from simulators.sitegraph.memory import CODE_WIDTH, MOLECULES, Memory
from simulators.sitegraph.program import LABEL, SITES, TYPE


@compiled
def list_complexes(m: Memory) -> None:
    """Fill `listed_rows`, and give one molecule of each complex its size in `listed_sizes`."""
    rows = 0
    for first in range(1, m.counters[MOLECULES] + 1):
        label = record_of(m, first)[LABEL]
        if m.listed_sizes[first] or not record_of(m, first)[TYPE]:
            continue
        size = gather(m, first, label)
        # For the while, a label is the molecule's number within its complex.
        for turn in range(size):
            record_of(m, m.queue[turn])[LABEL], m.listed_sizes[m.queue[turn]] = turn + 1, -1
        for turn in range(size):
            record = record_of(m, m.queue[turn])
            row = offset(m.listed_rows, (rows + turn) * m.sizes[CODE_WIDTH])
            row[0] = record[TYPE]
            for site in range(m.types[record[TYPE]].sites):
                row[1 + 2 * site] = record_of(m, record[SITES + 2 * site])[LABEL]
                row[2 + 2 * site] = record[SITES + 2 * site + 1]
        for turn in range(size):
            record_of(m, m.queue[turn])[LABEL] = label
        rows, m.listed_sizes[first] = rows + size, size
