"""The log of tracked molecules, in the form that the tracker reads."""

from simulators.agents.memory import LOG_AGENT, LOG_CHANNEL, LOG_STATE, LOG_TIME
from simulators.native.intrinsics import bits_of, offset
from simulators.native.jit import compiled
from simulators.sitegraph.complexes import complex_of, members
from simulators.sitegraph.match_counts import CREDITED, touch_molecule
from simulators.sitegraph.matching import record_of
from simulators.sitegraph.memory import (
    AGENTS,
    COMPLEX_HEAD,
    LOGGED,
    NOW,
    TRACKED,
    TRACKED_COLUMNS,
    TRACKED_SLOTS,
    Memory,
)
from simulators.sitegraph.program import LABEL, TYPE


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
