"""Observables at a sample, at a cost in proportion to what has changed since the last.

A sample counts every agent once, and the changes that follow are added to that *tally*. It is given
up after so many that counting anew is quicker. Counts are whole, so both ways give the same digits.
"""

from simulators.agents.interface import OBSERVABLES, observe
from simulators.agents.memory import AGENTS, TALLIES_LEFT, Memory
from simulators.arrays import Floats, Ints
from simulators.native.intrinsics import offset, rarely
from simulators.native.jit import compiled, inlined

_AGENTS_PER_TALLY, _FEW_AGENTS = 32, 2048


@inlined
def is_tallying(m: Memory) -> bool:
    return m.integers[TALLIES_LEFT] > 0


@compiled
def _add_share(m: Memory, state: Ints, sign: int) -> None:
    share = offset(m.tally, OBSERVABLES())
    observe(state, 1, m.empty_pools, share)
    for index in range(OBSERVABLES()):
        m.tally[index] += sign * share[index]
    m.integers[TALLIES_LEFT] -= 1


@inlined
def tally(m: Memory, state: Ints, sign: int) -> None:
    """Remove an agent's share before it changes, or add it afterwards."""
    if rarely(is_tallying(m)):
        _add_share(m, state, sign)


@inlined
def observe_all(m: Memory, row: Floats) -> None:
    if not is_tallying(m):
        observe(m.records, m.integers[AGENTS], m.empty_pools, m.tally)
    m.integers[TALLIES_LEFT] = (m.integers[AGENTS] - _FEW_AGENTS) // _AGENTS_PER_TALLY
    observe(m.records, 0, m.pools, row)
    for index in range(OBSERVABLES()):
        row[index] += m.tally[index]
