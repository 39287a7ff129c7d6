"""Which complex each molecule is in.

Joining two relabels the smaller. After a bond breaks, two searches start from its ends and take
turns, so that this too costs no more than the smaller piece, however large the other is.
"""

from simulators.arrays import Ints, SmallInts
from simulators.native.intrinsics import offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.sitegraph.matching import key_of, record_of
from simulators.sitegraph.memory import (
    COLUMNS,
    COMPLEX_HEAD,
    COMPLEXES,
    KEEPS_COMPLEXES,
    LABELS,
    MEMBER,
    SIZE,
    SPARE_LABELS,
    TOUCHED_COMPLEXES,
    WORK,
    Memory,
)
from simulators.sitegraph.program import LABEL, SITES, TYPE

_SEEN, _SEEN_FROM_OTHER_END = -1, -2


@inlined
def complex_of(m: Memory, label: int) -> Ints:
    return offset(m.complexes, label * (COMPLEX_HEAD + m.sizes[COLUMNS]))


@inlined
def label_of(m: Memory, molecule: int) -> int:
    """Without labels, only lone molecules are ever compared with others."""
    return record_of(m, molecule)[LABEL] if m.sizes[KEEPS_COMPLEXES] else molecule


@inlined
def touch_complex(m: Memory, label: int) -> None:
    if not m.touches[2 * label + 1]:
        m.touches[2 * label + 1] = 1
        m.touched_complexes[m.counters[TOUCHED_COMPLEXES]] = label
        m.counters[TOUCHED_COMPLEXES] += 1


@inlined
def new_label(m: Memory) -> int:
    """The label freed last, so that undoing a change restores every label."""
    m.counters[COMPLEXES] += 1
    if m.counters[SPARE_LABELS]:
        m.counters[SPARE_LABELS] -= 1
        return m.spare_labels[m.counters[SPARE_LABELS]]
    m.counters[LABELS] += 1
    return m.counters[LABELS]


@inlined
def free_label(m: Memory, label: int) -> None:
    m.spare_labels[m.counters[SPARE_LABELS]] = label
    m.counters[SPARE_LABELS] += 1
    m.counters[COMPLEXES] -= 1
    complex_of(m, label)[SIZE] = 0


@inlined
def _visit_neighbours(m: Memory, queue: SmallInts, i: int, size: int, mark: int) -> int:
    """Queue a molecule's unseen neighbours. The size comes back negated if two searches meet."""
    record = record_of(m, queue[i])
    for site in range(m.types[record[TYPE]].sites):
        partner = record[SITES + 2 * site]
        if partner:
            neighbour = record_of(m, partner)
            if neighbour[LABEL] >= 0:
                neighbour[LABEL], queue[size] = mark, partner
                size += 1
            elif neighbour[LABEL] != mark:
                return -size
    return size


@inlined
def _relabel(m: Memory, queue: SmallInts, size: int, label: int) -> None:
    for i in range(size):
        record_of(m, queue[i])[LABEL] = label
    m.counters[WORK] += size >> 3


@compiled
def gather(m: Memory, start: int, label: int) -> int:
    """Put all that is bonded to a molecule in `queue`, give it a label, and return its size."""
    record_of(m, start)[LABEL], m.queue[0] = _SEEN, start
    i, size = 0, 1
    while i < size:
        i, size = i + 1, _visit_neighbours(m, m.queue, i, size, _SEEN)
    _relabel(m, m.queue, size, label)
    return size


@inlined
def members(m: Memory, molecule: int) -> int:
    return gather(m, molecule, record_of(m, molecule)[LABEL])


@inlined
def _move_values(m: Memory, molecule: int, first: int, last: int, old: int, new: int) -> None:
    record, source, target = record_of(m, molecule), complex_of(m, old), complex_of(m, new)
    for place in range(first, last):
        probe = m.probes[m.probes_by_type[place]]
        if probe.column >= 0:
            source[COMPLEX_HEAD + probe.column] -= record[probe.slot]
            target[COMPLEX_HEAD + probe.column] += record[probe.slot]


@compiled
def _move_columns(m: Memory, queue: SmallInts, size: int, old: int, new: int) -> None:
    for i in range(size):
        kind = m.types[record_of(m, queue[i])[TYPE]]
        _move_values(m, queue[i], kind.first_probe, kind.last_probe, old, new)
        if rarely(kind.key_site >= 0):
            starts = offset(m.key_starts, kind.first_key + key_of(m, queue[i])[0])
            _move_values(m, queue[i], starts[0], starts[1], old, new)
    touch_complex(m, old)
    touch_complex(m, new)


@inlined
def _transfer_sums(m: Memory, queue: SmallInts, size: int, old: int, new: int) -> None:
    complex_of(m, old)[SIZE] -= size
    complex_of(m, new)[SIZE] += size
    if m.sizes[COLUMNS]:
        _move_columns(m, queue, size, old, new)


@compiled
def move_to_complex(m: Memory, molecule: int, new: int) -> None:
    """Move all that is bonded to a molecule to another complex."""
    old = record_of(m, molecule)[LABEL]
    _transfer_sums(m, m.queue, gather(m, molecule, new), old, new)
    if complex_of(m, old)[SIZE] == 0:
        free_label(m, old)


@compiled
def split_complex(m: Memory, one: int, other: int) -> int:
    """Relabel after a bond broke. Returns a molecule of the new complex; 0 if a ring opened."""
    label = record_of(m, one)[LABEL]
    record_of(m, one)[LABEL], m.queue[0] = _SEEN, one
    record_of(m, other)[LABEL], m.other_queue[0] = _SEEN_FROM_OTHER_END, other
    i, size, other_size = 0, 1, 1
    while True:
        size = _visit_neighbours(m, m.queue, i, size, _SEEN)
        if size <= i + 1:
            queue, rest, rest_size = m.queue, m.other_queue, other_size
            break
        other_size = _visit_neighbours(m, m.other_queue, i, other_size, _SEEN_FROM_OTHER_END)
        if other_size <= i + 1:
            queue, size, rest, rest_size = m.other_queue, other_size, m.queue, size
            break
        i += 1
    _relabel(m, rest, rest_size, label)
    if size < 0:
        _relabel(m, queue, -size, label)
        return 0
    new = new_label(m)
    _relabel(m, queue, size, new)
    _transfer_sums(m, queue, size, label, new)
    complex_of(m, label)[MEMBER], complex_of(m, new)[MEMBER] = rest[0], queue[0]
    return queue[0]
