"""The event loop of the counter kernel.

Private events are drawn ahead as steps, and those that others feel come from the event queue. All
other events share one exponential clock, whose hazard is integrated exactly between events, and
choose their agents by composition and rejection.
"""

import math

from simulators.agents.composition_rejection import (
    insert,
    new_choice,
    remove,
    reorder,
    try_agent,
    try_distinct,
    without_clashes,
)
from simulators.agents.event_log import log_state
from simulators.agents.event_queue import (
    AGENT_MASK,
    next_due,
    open_window,
    schedule,
    take_next_due,
)
from simulators.agents.interface import (
    AGENTS_COME_AND_GO,
    AGENTS_MEET,
    CHANNELS,
    GROUPS,
    HAS_PRIVATE_STREAM,
    INPUTS,
    OBSERVABLES,
    ONE_AGENT_PER_EVENT,
    POOLS,
    RECORD,
    STREAMS,
    WORDS,
    count_inputs,
    propensities,
)
from simulators.agents.memory import (
    AGENT_LIMIT,
    AGENTS,
    AMOUNT_PER_MOLECULE,
    AVOIDS_CLASHES,
    BAD_FACTOR,
    COLUMNS,
    END_OF_WINDOW,
    END_SAMPLE,
    FASTEST_IN_QUEUE,
    GROUP_WORDS,
    HAZARD,
    INDEXED,
    NEEDS_ROOM,
    NEXT_ENTRY,
    NEXT_SAMPLE,
    NOW,
    REORDERS,
    STATUS,
    STEP_ENTRY,
    STEP_STATE,
    STEPS,
    STOP,
    TICKET_SHIFT,
    TRIALS,
    VACANCIES,
    Memory,
)
from simulators.agents.rate_cache import draw_entry, prefetch_outcomes, random_share, row_of
from simulators.agents.steps import catch_up, step_at, take_steps
from simulators.agents.tally import observe_all, tally
from simulators.arrays import Ints
from simulators.engine import DONE, PAUSED
from simulators.native.intrinsics import as_floats, bits_of, float_of, offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.native.random import exponential, uniform

_TRIALS_PER_REORDER = 1 << 12
_REORDERS_PER_CALL = 1 << 6
# About what a trial that avoids clashes costs, in plain trials.
_AVOIDANCE_COST = 8.0


@inlined
def _reweigh(m: Memory, agent: int, group: int, weight: float, is_new: bool) -> None:
    record, place = offset(m.records, agent * RECORD()), WORDS() + GROUP_WORDS + 2 * group
    if is_new or weight != as_floats(record)[place + 1]:
        places = offset(m.records, place)
        replaced = 0.0 if is_new else remove(m, group, places, RECORD(), agent)
        record[place] = insert(m, group, agent, weight, replaced)
        as_floats(record)[place + 1] = weight


@compiled
def _index_agent(m: Memory, now: float, agent: int, is_new: bool) -> None:
    """Bring the event queue and the bins up to date with an agent's state."""
    record = offset(m.records, agent * RECORD())
    count_inputs(record, 1.0, m.inputs)
    tally(m, record, 1)
    row = row_of(m, record)
    for group in range(GROUPS()):
        weight = as_floats(row)[WORDS() + group]
        if HAS_PRIVATE_STREAM() and group == 0:
            record[WORDS() + NEXT_ENTRY] = draw_entry(m, row, 0, random_share(m))
            time = math.inf
            if weight > 0.0 and not rarely(weight * now > FASTEST_IN_QUEUE):
                time, weight = now + exponential(m.generator) / weight, 0.0
            schedule(m, agent, time)
        _reweigh(m, agent, group, weight, is_new)


@inlined
def _change_agent(m: Memory, now: float, agent: int, entry: int) -> None:
    record = offset(m.records, agent * RECORD())
    count_inputs(record, -1.0, m.inputs)
    for word in range(WORDS()):
        record[word] += m.entry_change[entry * WORDS() + word]
    if AGENTS_COME_AND_GO() and m.entry_consumes[entry]:
        for word in range(WORDS()):
            record[word] = 0
        m.vacancies[m.integers[VACANCIES]] = agent
        m.integers[VACANCIES] += 1
    _index_agent(m, now, agent, False)
    log_state(m, bits_of(now), agent, m.entry_channel[entry], record, 1)


@inlined
def _create_agents(m: Memory, now: float, channel: int) -> None:
    for creation in range(m.creation_starts[channel], m.creation_starts[channel + 1]):
        is_new = m.integers[VACANCIES] == 0
        if is_new:
            agent = m.integers[AGENTS]
            m.integers[AGENTS], m.integers[INDEXED] = agent + 1, agent + 1
            if agent + 1 >= m.integers[AGENT_LIMIT]:
                m.integers[STATUS] = m.integers[STATUS] or NEEDS_ROOM
        else:
            m.integers[VACANCIES] -= 1
            agent = m.vacancies[m.integers[VACANCIES]]
        record = offset(m.records, agent * RECORD())
        for word in range(WORDS()):
            record[word] = m.creations[creation * WORDS() + word]
        _index_agent(m, now, agent, is_new)
        log_state(m, bits_of(now), agent, channel, record, 1)


@inlined
def _first_group(m: Memory, stream: int) -> int:
    return stream if ONE_AGENT_PER_EVENT() else m.stream_groups[stream]


@inlined
def _try_stream(m: Memory, total: float, chosen: Ints) -> int:
    """Run one trial. If it succeeds, return the stream and write the chosen agents; else -1."""
    target, stream = uniform(m.generator) * total, 0
    while target >= m.propensities[stream]:
        target -= m.propensities[stream]
        stream += 1
        if rarely(stream == STREAMS()):
            return -1
    first = _first_group(m, stream)
    if (
        AGENTS_MEET()
        and rarely(m.integers[AVOIDS_CLASHES] != 0)
        and _first_group(m, stream + 1) > first + 1
    ):
        return stream if try_distinct(m, stream, chosen) else -1
    for role in range(_first_group(m, stream + 1) - first):
        chosen[role] = try_agent(m, first + role)
        if chosen[role] < 0:
            return -1
        for other in range(role):
            if chosen[other] == chosen[role]:
                return -1
    return stream


@inlined
def _change_pools(m: Memory, channel: int) -> None:
    for pool in range(POOLS()):
        m.pools[pool] += m.pool_changes[channel * POOLS() + pool]


@inlined
def _fire(m: Memory, now: float, stream: int, chosen: Ints) -> None:
    first, channel = _first_group(m, stream), m.stream_channel[stream]
    for role in range(_first_group(m, stream + 1) - first):
        record = offset(m.records, chosen[role] * RECORD())
        tally(m, record, -1)
        if HAS_PRIVATE_STREAM():
            catch_up(m, chosen[role], now)
        if HAS_PRIVATE_STREAM() and stream == 0:
            entry = record[WORDS() + NEXT_ENTRY]
        else:
            prefetch_outcomes(m, record, first + role)
            entry = draw_entry(m, row_of(m, record), first + role, random_share(m))
        channel = m.entry_channel[entry]
        _change_agent(m, now, chosen[role], entry)
    m.fired[channel] += 1
    _change_pools(m, channel)
    if AGENTS_COME_AND_GO():
        _create_agents(m, now, channel)


@inlined
def _feel(m: Memory, ticket: int) -> None:
    """Do what a step does to others, now that its time has come."""
    step = step_at(m, (ticket >> TICKET_SHIFT) - 1)
    state, entry = offset(step, STEP_STATE), step[STEP_ENTRY]
    for group in range(1, GROUPS()):
        _reweigh(m, ticket & AGENT_MASK, group, float_of(state[WORDS() + group - 1]), False)
    _change_pools(m, m.entry_channel[entry])
    if INPUTS():
        count_inputs(state, 1.0, m.inputs)
        for word in range(WORDS()):
            state[word] -= m.entry_change[entry * WORDS() + word]
        count_inputs(state, -1.0, m.inputs)


@compiled
def _sample_before(m: Memory, time: float) -> float:
    """Fill the samples before `time`, and return when the next is due."""
    while m.integers[NEXT_SAMPLE] < m.integers[END_SAMPLE]:
        if m.times[m.integers[NEXT_SAMPLE]] >= time:
            return m.times[m.integers[NEXT_SAMPLE]]
        take_steps(m, min(bits_of(m.times[m.integers[NEXT_SAMPLE]]) + 1, bits_of(m.reals[STOP])))
        row = offset(m.samples, m.integers[NEXT_SAMPLE] * m.integers[COLUMNS])
        observe_all(m, row)
        for channel in range(CHANNELS() if m.integers[COLUMNS] > OBSERVABLES() else 0):
            if m.column_of[channel] >= 0:
                row[m.column_of[channel]] += m.fired[channel]
        m.integers[NEXT_SAMPLE] += 1
    return math.inf


@inlined
def _shared_total(m: Memory) -> float:
    scale = m.reals[AMOUNT_PER_MOLECULE]
    return propensities(
        m.parameters,
        m.channel_constants,
        m.inputs,
        scale,
        m.pools,
        m.totals,
        m.factors,
        m.propensities,
    )


@inlined
def _index_new_agents(m: Memory) -> None:
    while m.integers[INDEXED] < m.integers[AGENTS] and not m.integers[STATUS]:
        _index_agent(m, m.reals[NOW], m.integers[INDEXED], True)
        m.integers[INDEXED] += 1
    if m.reals[HAZARD] < 0.0:
        m.reals[HAZARD] = exponential(m.generator)


@compiled
def run(m: Memory) -> int:
    _index_new_agents(m)
    now, hazard, trials = m.reals[NOW], m.reals[HAZARD], m.integers[TRIALS]
    chosen, next_sample = new_choice(), -math.inf
    while not rarely(m.integers[STATUS] != DONE):
        total = _shared_total(m)
        if rarely(not total < math.inf):
            m.integers[STATUS] = BAD_FACTOR
            break
        if AGENTS_MEET() and rarely(m.integers[AVOIDS_CLASHES] != 0):
            total = without_clashes(m)
        limit, ticket, stream = m.reals[STOP], 0, -1
        if HAS_PRIVATE_STREAM():
            first = next_due(m)
            limit, ticket = min(float_of(first[0]), limit), first[1]
        spent = (limit - now) * total
        if spent > hazard:
            # Strictly before the limit, so that every step up to now has been felt.
            now = min(float_of(bits_of(limit) - 1), now + hazard / total)
            hazard = exponential(m.generator)
            stream = _try_stream(m, total, chosen)
        else:
            now, hazard = limit, hazard - spent
            if not HAS_PRIVATE_STREAM() or rarely(now == m.reals[STOP]):
                _sample_before(m, math.inf)
                take_steps(m, bits_of(now))
                break
            if rarely(now > next_sample):
                next_sample = _sample_before(m, now)
            if rarely(ticket == END_OF_WINDOW):
                open_window(m, now)
                trials += m.integers[STEPS]
            elif take_next_due(m):
                if ticket > AGENT_MASK:
                    _feel(m, ticket)
                else:
                    chosen[0], stream = ticket, 0
        if stream >= 0:
            if rarely(now > next_sample):
                next_sample = _sample_before(m, now)
            _fire(m, now, stream, chosen)
        trials += 1
        if rarely(trials >= _TRIALS_PER_REORDER):
            reorder(m)
            if AGENTS_MEET():
                m.integers[AVOIDS_CLASHES] = _shared_total(m) > _AVOIDANCE_COST * without_clashes(m)
            m.integers[REORDERS] += trials // _TRIALS_PER_REORDER
            trials = 0
            if m.integers[REORDERS] >= _REORDERS_PER_CALL:
                m.integers[STATUS], m.integers[REORDERS] = m.integers[STATUS] or PAUSED, 0
    m.reals[NOW], m.reals[HAZARD], m.integers[TRIALS] = now, hazard, trials
    return m.integers[STATUS]
