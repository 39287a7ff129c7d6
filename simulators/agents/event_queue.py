"""The order of *private* events: those whose rates depend on one agent alone.

Each agent draws the time of its next one in advance. Time is cut into windows. One sweep collects
the agents that are due in a window, their steps are drawn, and those that need an order are sorted,
at a constant cost for each. An event that is drawn later and falls in the window goes on a heap.
"""

import math

from simulators.agents.interface import RECORD
from simulators.agents.memory import (
    AGENTS,
    AGENTS_PER_STEP,
    END_OF_WINDOW,
    EXTRA_STEPS,
    HEAP_SIZE,
    HORIZON,
    NEVER,
    PUSHES,
    QUEUE_POSITION,
    STEP_AGENT,
    STEP_TIME,
    STEPS,
    TICKET_SHIFT,
    WINDOW,
    Memory,
)
from simulators.agents.steps import draw_steps, step_at, take_steps
from simulators.arrays import Ints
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

AGENT_MASK = (1 << TICKET_SHIFT) - 1
_FULLEST_BUCKET = 24
_LOOKAHEAD = 6
# A window is as busy with one event on the heap as with this many steps.
_STEPS_PER_PUSH = 32


@inlined
def schedule(m: Memory, agent: int, time: float) -> None:
    """A ticket with the agent's former time stays where it is, and is dropped when it comes up."""
    m.due[agent] = time
    if time < m.reals[HORIZON]:
        m.integers[PUSHES] += 1
        if rarely(m.integers[HEAP_SIZE] >= m.integers[AGENTS] + 4 * _wanted_steps(m)):
            _drop_outdated(m)
        _push(m, bits_of(time), agent)


@inlined
def _is_current(m: Memory, time: int, ticket: int) -> bool:
    if ticket > AGENT_MASK:
        return step_at(m, (ticket >> TICKET_SHIFT) - 1)[STEP_TIME] == time
    return bits_of(m.due[ticket]) == time


@inlined
def next_due(m: Memory) -> Ints:
    """The first time and its ticket. Times are positive, so their bits are in the same order."""
    listed = offset(m.queue, m.integers[QUEUE_POSITION])
    return m.heap if rarely(m.heap[0] < listed[0]) else listed


@inlined
def take_next_due(m: Memory) -> bool:
    """Remove the first ticket, and tell whether it still holds."""
    listed = offset(m.queue, m.integers[QUEUE_POSITION])
    time, ticket = listed[0], listed[1]
    if rarely(m.heap[0] < time):
        time, ticket = m.heap[0], m.heap[1]
        _pop(m)
    else:
        m.integers[QUEUE_POSITION] += 2
        later = listed[2 * _LOOKAHEAD + 1]
        prefetch(offset(m.records, RECORD() * (later & AGENT_MASK)))
        prefetch(step_at(m, (later >> TICKET_SHIFT) - 1))
    return _is_current(m, time, ticket)


@compiled
def _drop_outdated(m: Memory) -> None:
    """A push must follow, as the heap may be left empty without its mark."""
    size, m.integers[HEAP_SIZE] = m.integers[HEAP_SIZE], 0
    for i in range(size):
        if _is_current(m, m.heap[2 * i], m.heap[2 * i + 1]):
            _push(m, m.heap[2 * i], m.heap[2 * i + 1])


@compiled
def _push(m: Memory, time: int, ticket: int) -> None:
    hole = m.integers[HEAP_SIZE]
    m.integers[HEAP_SIZE] = hole + 1
    while hole > 0 and m.heap[2 * ((hole - 1) >> 1)] > time:
        parent = (hole - 1) >> 1
        m.heap[2 * hole], m.heap[2 * hole + 1] = m.heap[2 * parent], m.heap[2 * parent + 1]
        hole = parent
    m.heap[2 * hole], m.heap[2 * hole + 1] = time, ticket


@compiled
def _pop(m: Memory) -> None:
    size, hole = m.integers[HEAP_SIZE] - 1, 0
    m.integers[HEAP_SIZE] = size
    time, ticket = m.heap[2 * size], m.heap[2 * size + 1]
    while 2 * hole + 1 < size:
        child = 2 * hole + 1 + (m.heap[4 * hole + 4] < m.heap[4 * hole + 2])
        if m.heap[2 * child] >= time:
            break
        m.heap[2 * hole], m.heap[2 * hole + 1] = m.heap[2 * child], m.heap[2 * child + 1]
        hole = child
    m.heap[2 * hole], m.heap[2 * hole + 1] = time, ticket
    m.heap[2 * size] = NEVER


@inlined
def _wanted_steps(m: Memory) -> int:
    agents = m.integers[AGENTS]
    return agents // AGENTS_PER_STEP + min(agents // 2 + 16, EXTRA_STEPS)


@compiled
def open_window(m: Memory, now: float) -> None:
    """End the window that reaches to now. The next is longer or shorter by how busy that was."""
    take_steps(m, bits_of(now))
    wanted, work = _wanted_steps(m), max(m.integers[STEPS], _STEPS_PER_PUSH * m.integers[PUSHES])
    window = m.reals[WINDOW] * min(2.0, math.sqrt((wanted + 16) / (work + 16)))
    while True:
        window = min(1e300, max(window, 1e-14 * now, 1e-300))
        count = _collect(m, now + window)
        if count < 2 * wanted:
            break
        window *= wanted / count
    m.reals[WINDOW], m.reals[HORIZON], m.integers[PUSHES] = window, now + window, 0
    _sort_window(m, draw_steps(m, count, 2 * wanted), now, window)


@inlined
def _collect(m: Memory, horizon: float) -> int:
    count = 0
    for first in range(0, m.integers[AGENTS], 2 * LANES):
        lanes = lanes_below(offset(m.due, first), horizon)
        lanes |= lanes_below(offset(m.due, first + LANES), horizon) << LANES
        while lanes:
            m.collected[count] = first + lowest_bit(lanes)
            prefetch(offset(m.records, RECORD() * m.collected[count]))
            count, lanes = count + 1, lanes & (lanes - 1)
    return count


@inlined
def _sort_window(m: Memory, count: int, start: float, window: float) -> None:
    """Queue the listed steps. An insertion sort finishes a sort into twice as many buckets."""
    last, fullest, placed = 2 * count, 0, 0
    scale = last / window
    for bucket in range(last + 1):
        m.buckets[bucket] = 0
    for i in range(count):
        step = step_at(m, m.listed[i])
        time, ticket = step[STEP_TIME], m.listed[i] + 1 << TICKET_SHIFT | step[STEP_AGENT]
        if rarely(time == NEVER):  # It was left to be an ordinary event.
            time, ticket = bits_of(m.due[step[STEP_AGENT]]), step[STEP_AGENT]
        m.collected[i], m.listed[i] = time, ticket
        m.buckets[min(last, int((float_of(time) - start) * scale))] += 1
    for bucket in range(last + 1):
        size = m.buckets[bucket]
        m.buckets[bucket], placed, fullest = placed, placed + size, max(fullest, size)
    for i in range(count):
        bucket = min(last, int((float_of(m.collected[i]) - start) * scale))
        place = m.buckets[bucket]
        m.buckets[bucket] = place + 1
        m.queue[2 * place], m.queue[2 * place + 1] = m.collected[i], m.listed[i]
    if rarely(fullest > _FULLEST_BUCKET):
        for i in range(count):
            _push(m, m.queue[2 * i], m.queue[2 * i + 1])
        count = 0
    for i in range(1, count):
        time, ticket = m.queue[2 * i], m.queue[2 * i + 1]
        while i > 0 and m.queue[2 * i - 2] > time:
            m.queue[2 * i], m.queue[2 * i + 1] = m.queue[2 * i - 2], m.queue[2 * i - 1]
            i -= 1
        m.queue[2 * i], m.queue[2 * i + 1] = time, ticket
    m.queue[2 * count], m.queue[2 * count + 1] = bits_of(start + window), END_OF_WINDOW
    m.integers[QUEUE_POSITION] = 0
