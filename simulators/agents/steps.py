"""Private events, drawn ahead for a whole window of time as *steps*.

An agent's private events depend on no other agent, so they can be drawn in any order, in a loop
that hardly branches. A step is *felt* if it changes a pool, an input of a rate, or a weight in a
shared group; only those need to be put in order. Steps are *taken* at once, so records run ahead of
the clock. They are taken back, and again, to show the agents at the time of a sample.

A shared event cancels the later steps of its agents. That is exact, as waits have no memory and
the chance of that event does not depend on those steps.
"""

from simulators.agents.event_log import log_state
from simulators.agents.interface import AGENTS_COME_AND_GO, GROUPS, RECORD, WORDS
from simulators.agents.memory import (
    CHANGES_POPULATION,
    DRAWS,
    DRAWS_LEFT,
    FASTEST_IN_QUEUE,
    FIRST_STEP,
    GROUP_WORDS,
    HORIZON,
    LOG_LIMIT,
    NEVER,
    NEXT_ENTRY,
    STATUS,
    STEP_AGENT,
    STEP_ENTRY,
    STEP_NEXT,
    STEP_STATE,
    STEP_TIME,
    STEPS,
    TAKEN_BEFORE,
    TALLIES_LEFT,
    Memory,
)
from simulators.agents.rate_cache import SHARE_BITS, draw_entry, prefetch_row, row_of
from simulators.agents.tally import is_tallying, tally
from simulators.arrays import Ints
from simulators.engine import DONE
from simulators.native.intrinsics import as_floats, bits_of, float_of, offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.native.random import exponential_of, random_bits, split_bits

_LOOKAHEAD = 28


@inlined
def step_at(m: Memory, number: int) -> Ints:
    return offset(m.steps, number * (STEP_STATE + WORDS() + GROUPS() - 1))


@inlined
def _begin_step(m: Memory, step: Ints, time: int, agent: int, entry: int, state: Ints) -> None:
    step[STEP_TIME], step[STEP_AGENT], step[STEP_ENTRY] = time, agent, entry
    for word in range(WORDS()):
        step[STEP_STATE + word] = state[word] + m.entry_change[entry * WORDS() + word]


@inlined
def draw_steps(m: Memory, count: int, most: int) -> int:
    """Follow the collected agents up to the horizon, and return how many steps are listed."""
    for number in range(count):
        agent, step = m.collected[number], step_at(m, number)
        record = offset(m.records, agent * RECORD())
        _begin_step(m, step, bits_of(m.due[agent]), agent, record[WORDS() + NEXT_ENTRY], record)
        for group in range(1, GROUPS()):
            step[STEP_STATE + WORDS() + group - 1] = record[WORDS() + GROUP_WORDS + 2 * group + 1]
        record[WORDS() + FIRST_STEP] = number
    status, listed, first = m.integers[STATUS], 0, 0
    m.integers[STATUS], m.integers[STEPS] = DONE, count
    if count:
        # So no step is ever taken back while there is a tally.
        m.integers[TALLIES_LEFT] = 0
    while first < m.integers[STEPS]:
        if m.integers[DRAWS_LEFT] == 0:
            seed, m.integers[DRAWS_LEFT] = random_bits(m.generator), DRAWS
            for i in range(DRAWS):
                bits = split_bits(seed, i)
                m.draws[i] = bits & (1 << SHARE_BITS) - 1
                as_floats(m.draws)[DRAWS + i] = exponential_of(bits)
        size = min(m.integers[DRAWS_LEFT], m.integers[STEPS] - first)
        m.integers[DRAWS_LEFT] -= size
        has_room = m.integers[STEPS] + size <= most
        fastest = FASTEST_IN_QUEUE / m.reals[HORIZON] if has_room else -1.0
        first, listed = first + size, _finish_steps(m, first, size, listed, fastest)
    m.integers[STATUS], m.integers[TAKEN_BEFORE] = status, bits_of(m.reals[HORIZON])
    if m.integers[LOG_LIMIT]:
        # A step is logged when it is taken again, by which time it is certain.
        take_steps(m, 0)
    return listed


@compiled
def _finish_steps(m: Memory, first: int, size: int, listed: int, fastest: float) -> int:
    """Take some steps that have been begun, list those that are felt, and begin their successors.

    A step is left to be an ordinary event if it makes or ends an agent, or leads to a rate that is
    over `fastest` or bad. A bad rate is an error only if that event comes to pass.
    """
    count, draws = m.integers[STEPS], offset(m.draws, m.integers[DRAWS_LEFT])
    for number in range(first, first + min(size, _LOOKAHEAD)):
        ahead = offset(step_at(m, number), STEP_STATE)
        prefetch_row(m, ahead, ahead, 0)
    for i in range(size):
        step, ahead = step_at(m, first + i), offset(step_at(m, first + i + _LOOKAHEAD), STEP_STATE)
        prefetch_row(m, ahead, ahead, 0)
        state = offset(step, STEP_STATE)
        row = row_of(m, state)
        now, agent, effect = step[STEP_TIME], step[STEP_AGENT], m.entry_effect[step[STEP_ENTRY]]
        weight = as_floats(row)[WORDS()]
        step[STEP_NEXT], m.listed[listed] = count, first + i
        if (
            (AGENTS_COME_AND_GO() and effect == CHANGES_POPULATION)
            or rarely(weight > fastest)
            or rarely(m.integers[STATUS] != DONE)
        ):
            if m.integers[STATUS] != DONE:
                m.integers[STATUS], row[0] = DONE, -1
            step[STEP_TIME], listed = NEVER, listed + 1
            continue
        entry = draw_entry(m, row, 0, draws[i])
        # No two of an agent's steps share a time, so that sorting keeps their order.
        time = max(now + 1, bits_of(float_of(now) + as_floats(draws)[DRAWS + i] / weight))
        record, successor = offset(m.records, agent * RECORD()), step_at(m, count)
        m.due[agent], record[WORDS() + NEXT_ENTRY] = float_of(time), entry
        for word in range(WORDS()):
            record[word] = state[word]
        m.fired[m.entry_channel[step[STEP_ENTRY]]] += 1
        _begin_step(m, successor, time, agent, entry, state)
        for group in range(1, GROUPS()):
            place, bits = STEP_STATE + WORDS() + group - 1, row[WORDS() + group]
            effect |= step[place] ^ bits
            step[place], successor[place] = bits, bits
        # Both were written anyway, to save branches.
        listed += effect != 0
        count += time < bits_of(m.reals[HORIZON])
    m.integers[STEPS] = count
    return listed


@inlined
def _take(m: Memory, step: Ints, end: int) -> None:
    """Take it, take it back, or leave it, without a branch. A cancelled step's time is NEVER."""
    time, agent, entry = step[STEP_TIME], step[STEP_AGENT], step[STEP_ENTRY]
    sign = (time - m.integers[TAKEN_BEFORE] >> 63) - (time - end >> 63)
    record, channel = offset(m.records, agent * RECORD()), m.entry_channel[entry]
    for word in range(WORDS()):
        record[word] += sign * m.entry_change[entry * WORDS() + word]
    m.fired[channel] += sign
    log_state(m, time, agent, channel, record, int(sign > 0))


@compiled
def _take_and_tally(m: Memory, end: int) -> None:
    for number in range(m.integers[STEPS]):
        step = step_at(m, number)
        if m.integers[TAKEN_BEFORE] <= step[STEP_TIME] < end:
            record = offset(m.records, step[STEP_AGENT] * RECORD())
            tally(m, record, -1)
            _take(m, step, end)
            tally(m, record, 1)


@compiled
def take_steps(m: Memory, end: int) -> None:
    """Have just those taken that lie before the time whose bits are `end`."""
    if end != m.integers[TAKEN_BEFORE]:
        if rarely(is_tallying(m)):
            _take_and_tally(m, end)
        else:
            for number in range(m.integers[STEPS]):
                _take(m, step_at(m, number), end)
        m.integers[TAKEN_BEFORE] = end


@inlined
def catch_up(m: Memory, agent: int, now: float) -> None:
    """Bring an agent's record to the present for good, and cancel its later steps."""
    number = m.records[agent * RECORD() + WORDS() + FIRST_STEP]
    # A link that is out of date leads past the last step, or to one of another agent.
    while number < m.integers[STEPS] and step_at(m, number)[STEP_AGENT] == agent:
        step = step_at(m, number)
        _take(m, step, bits_of(now) + 1)
        step[STEP_TIME], number = NEVER, step[STEP_NEXT]
