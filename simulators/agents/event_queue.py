"""The next-reaction queue of *private* events: those whose rates depend on one agent alone.

Each agent draws the time of its next one in advance. Time is cut into windows in which about an
eighth of the agents are due; one sweep collects and sorts those, at a constant cost per event. An
agent that falls due again within the window goes on a heap. As the order is known ahead, the memory
that will be needed is prefetched. Where the windows lie has no effect on the result.
"""

import math

from simulators.agents.interface import RECORD, WORDS
from simulators.agents.memory import (
    AGENTS,
    HEAP_SIZE,
    HEAP_SLACK,
    HORIZON,
    NEVER,
    QUEUE_LOOKAHEAD,
    QUEUE_POSITION,
    WINDOW,
    Memory,
)
from simulators.agents.rate_cache import prefetch_row
from simulators.native.intrinsics import (
    LANES,
    bits_of,
    float_of,
    lanes_below,
    lowest_bit,
    offset,
    prefetch,
    rarely,
)
from simulators.native.jit import compiled, inlined

_AGENTS_PER_DUE = 8
_FULLEST_BUCKET = 24


@inlined
def schedule(m: Memory, agent: int, time: float) -> None:
    """An entry with the agent's former time stays where it is, and is dropped when it comes up."""
    record = offset(m.records, agent * RECORD())
    # The sweep wants all times side by side; an event finds its own with the record.
    m.due[agent], record[WORDS() + 1] = time, bits_of(time)
    if time < m.reals[HORIZON]:
        prefetch_row(m, record, record[WORDS()])
        _push(m, bits_of(time), agent)


@inlined
def due_time(m: Memory, agent: int) -> float:
    return float_of(m.records[agent * RECORD() + WORDS() + 1])


@inlined
def next_due(m: Memory, now: float) -> int:
    """The agent that is due first, or -1."""
    while True:
        listed = offset(m.queue, 2 * m.integers[QUEUE_POSITION])
        # Times are positive, so their bits are in the same order.
        entry = m.heap if m.heap[0] < listed[0] else listed
        if rarely(entry[0] == NEVER):
            if m.reals[HORIZON] == math.inf or not _open_window(m, now):
                return -1
        elif rarely(entry[0] != bits_of(due_time(m, entry[1]))):
            drop_next_due(m)
        else:
            return entry[1]


@inlined
def drop_next_due(m: Memory) -> None:
    listed = offset(m.queue, 2 * m.integers[QUEUE_POSITION])
    if m.heap[0] < listed[0]:
        _pop(m)
        return
    m.integers[QUEUE_POSITION] += 1
    prefetch(offset(m.records, RECORD() * listed[2 * QUEUE_LOOKAHEAD + 1]))
    record = offset(m.records, RECORD() * listed[2 * (QUEUE_LOOKAHEAD // 2) + 1])
    prefetch_row(m, record, record[WORDS()])


@inlined
def _push(m: Memory, time: int, agent: int) -> None:
    hole = m.integers[HEAP_SIZE]
    if rarely(hole >= m.integers[AGENTS] + HEAP_SLACK):
        # Mostly outdated entries. Forget them all; the next window finds what is due.
        m.integers[HEAP_SIZE], m.heap[0], m.reals[HORIZON] = 0, NEVER, 0.0
        m.queue[2 * m.integers[QUEUE_POSITION]] = NEVER
        return
    m.integers[HEAP_SIZE] = hole + 1
    m.heap[2 * hole + 2] = NEVER
    while hole > 0 and m.heap[2 * ((hole - 1) >> 1)] > time:
        parent = (hole - 1) >> 1
        m.heap[2 * hole], m.heap[2 * hole + 1] = m.heap[2 * parent], m.heap[2 * parent + 1]
        hole = parent
    m.heap[2 * hole], m.heap[2 * hole + 1] = time, agent


@inlined
def _pop(m: Memory) -> None:
    size, hole = m.integers[HEAP_SIZE] - 1, 0
    m.integers[HEAP_SIZE] = size
    time, agent = m.heap[2 * size], m.heap[2 * size + 1]
    while 2 * hole + 1 < size:
        child = 2 * hole + 1 + (m.heap[4 * hole + 4] < m.heap[4 * hole + 2])
        if m.heap[2 * child] >= time:
            break
        m.heap[2 * hole], m.heap[2 * hole + 1] = m.heap[2 * child], m.heap[2 * child + 1]
        hole = child
    m.heap[2 * hole], m.heap[2 * hole + 1] = time, agent
    m.heap[2 * size] = NEVER


@compiled
def _open_window(m: Memory, now: float) -> bool:
    """List the agents that are due next; false if none ever is."""
    start, wanted = max(now, m.reals[HORIZON]), m.integers[AGENTS] // _AGENTS_PER_DUE + 16
    window, count, tries = m.reals[WINDOW], 0, 0
    while count == 0 or (count > 3 * wanted and tries < 50):
        if count:
            window *= wanted / count
        elif tries:
            first = math.inf
            for agent in range(m.integers[AGENTS]):
                first = min(first, m.due[agent])
            if first == math.inf:
                m.reals[HORIZON] = math.inf
                return False
            window = 2.0 * (window + first - start) + 1e-14 * first
        count, tries = _collect(m, start + window), tries + 1
    m.reals[HORIZON] = start + window
    m.reals[WINDOW] = min(1e300, window * min(2.0, (wanted + 64) / (count + 64)))
    _sort_window(m, count, start, window)
    return True


@inlined
def _collect(m: Memory, horizon: float) -> int:
    count = 0
    for first in range(0, m.integers[AGENTS], 2 * LANES):
        lanes = lanes_below(offset(m.due, first), horizon)
        lanes |= lanes_below(offset(m.due, first + LANES), horizon) << LANES
        while lanes:
            m.collected[count] = first + lowest_bit(lanes)
            count, lanes = count + 1, lanes & (lanes - 1)
    return count


@inlined
def _sort_window(m: Memory, count: int, start: float, window: float) -> None:
    """Bucket sort, with twice as many buckets as agents; an insertion sort then finishes it."""
    last, fullest, listed = 2 * count, 0, 0
    scale = last / window
    for bucket in range(last + 1):
        m.buckets[bucket] = 0
    for i in range(count):
        m.buckets[min(last, int((m.due[m.collected[i]] - start) * scale))] += 1
    for bucket in range(last + 1):
        size = m.buckets[bucket]
        m.buckets[bucket], listed, fullest = listed, listed + size, max(fullest, size)
    for i in range(count):
        agent = m.collected[i]
        bucket = min(last, int((m.due[agent] - start) * scale))
        place = m.buckets[bucket]
        m.buckets[bucket] = place + 1
        m.queue[2 * place], m.queue[2 * place + 1] = bits_of(m.due[agent]), agent
    if rarely(fullest > _FULLEST_BUCKET):
        for i in range(count):
            _push(m, m.queue[2 * i], m.queue[2 * i + 1])
        count = 0
    for i in range(1, count):
        time, agent = m.queue[2 * i], m.queue[2 * i + 1]
        while i > 0 and m.queue[2 * i - 2] > time:
            m.queue[2 * i], m.queue[2 * i + 1] = m.queue[2 * i - 2], m.queue[2 * i - 1]
            i -= 1
        m.queue[2 * i], m.queue[2 * i + 1] = time, agent
    m.queue[2 * count], m.integers[QUEUE_POSITION] = NEVER, 0
