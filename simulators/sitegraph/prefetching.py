"""Drawing from a long list without waiting for memory.

The random numbers for a list's next draws are known ahead. As each draw comes nearer, its entry
is fetched, then that molecule, and then ring after ring of its neighbours. Nothing but speed
depends on those guesses.
"""

from simulators.arrays import SmallInts
from simulators.native.intrinsics import offset, prefetch
from simulators.native.jit import compiled, inlined
from simulators.native.random import uniform
from simulators.sitegraph.complexes import complex_of
from simulators.sitegraph.matching import record_of
from simulators.sitegraph.memory import (
    CAPACITY,
    COLUMNS,
    COMPLEX_TREES,
    DRAWS_AHEAD,
    FANOUT,
    FRONTIER,
    KEEPS_COMPLEXES,
    RECORD,
    SHARES,
    Memory,
)
from simulators.sitegraph.program import LABEL, SITES, TYPE
from simulators.sitegraph.propensities import tree_of

_LINE_WORDS = 16


@inlined
def _fetch(m: Memory, molecule: int) -> None:
    record = record_of(m, molecule)
    prefetch(record)
    prefetch(offset(record, min(m.sizes[RECORD] - 1, _LINE_WORDS)))
    prefetch(offset(record, m.sizes[RECORD] - 1))


@inlined
def _fetch_complex(m: Memory, label: int) -> None:
    prefetch(complex_of(m, label))
    if m.sizes[COLUMNS]:
        prefetch(offset(complex_of(m, label + 1), -1))
        prefetch(offset(m.touches, 2 * label))
        prefetch(offset(m.shares, label * m.sizes[SHARES]))
        for number in range(m.sizes[COMPLEX_TREES]):
            prefetch(offset(tree_of(m, number), label))
            prefetch(offset(tree_of(m, number), m.tree_levels[1] + label // FANOUT))


@inlined
def _widen(m: Memory, frontier: SmallInts) -> None:
    """A frontier holds where its last ring begins and ends, and then pairs: molecule, parent."""
    end = frontier[1]
    for place in range(frontier[0], frontier[1], 2):
        molecule, parent = frontier[place], frontier[place + 1]
        record = record_of(m, molecule)
        if m.sizes[KEEPS_COMPLEXES] and not parent:
            _fetch_complex(m, record[LABEL])
        for site in range(m.types[record[TYPE]].sites):
            partner = record[SITES + 2 * site]
            frontier[end], frontier[end + 1] = partner, molecule
            end += 2 * ((partner != 0) & (partner != parent) & (end < FRONTIER - 2))
    for place in range(frontier[1], end, 2):
        _fetch(m, frontier[place])
    frontier[0], frontier[1] = frontier[1], end


@compiled
def draw_ahead(m: Memory, probe: int, size: int) -> float:
    """A uniform number up to a bound that is at least `size`, and seldom changes."""
    number, slot = m.probes[probe].list, m.probes[probe].slot
    grain = 256
    while 32 * grain < size:
        grain *= 2
    bound, listed = (size + grain - 1) & -grain, offset(m.lists, number * m.sizes[CAPACITY])
    draws, turn = offset(m.draws, number * DRAWS_AHEAD), m.draw_turns[number]
    for place in range(DRAWS_AHEAD if turn == 0 else 0):
        draws[place] = uniform(m.generator)
    m.draw_turns[number] = turn + 1
    spot, draws[turn % DRAWS_AHEAD] = draws[turn % DRAWS_AHEAD] * bound, uniform(m.generator)
    prefetch(offset(listed, int(draws[turn % DRAWS_AHEAD] * bound)))
    # Searches for the end of a complex go further than patterns do.
    for ring in range(5 if m.sizes[KEEPS_COMPLEXES] else 3):
        place = (turn + DRAWS_AHEAD - 2 - ring) % DRAWS_AHEAD
        frontier = offset(m.frontiers, (number * DRAWS_AHEAD + place) * FRONTIER)
        guess = draws[place] * bound
        if ring == 0:
            frontier[0], frontier[1], frontier[3] = 2, 4, 0
            frontier[2] = listed[min(int(guess), size - 1)]
            _fetch(m, frontier[2])
        elif ring == 1 and (guess - int(guess)) * m.peaks[probe] >= record_of(m, frontier[2])[slot]:
            frontier[0] = frontier[1]
        else:
            _widen(m, frontier)
    return spot
