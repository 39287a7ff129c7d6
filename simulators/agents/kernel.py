"""The event loop of the counter kernel.

Private events come from the event queue. All others share one exponential clock, whose hazard is
integrated exactly between events, and choose their agents by composition and rejection.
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
from simulators.agents.event_queue import drop_next_due, due_time, next_due, schedule
from simulators.agents.interface import (
    AGENTS_COME_AND_GO,
    AGENTS_MEET,
    CHANNELS,
    GROUPS,
    HAS_PRIVATE_STREAM,
    OBSERVABLES,
    ONE_AGENT_PER_EVENT,
    POOLS,
    RECORD,
    STREAMS,
    WORDS,
    count_inputs,
    observe,
    propensities,
)
from simulators.agents.memory import (
    AGENT_LIMIT,
    AGENTS,
    AMOUNT_PER_MOLECULE,
    AVOIDS_CLASHES,
    BAD_FACTOR,
    COLUMNS,
    END_SAMPLE,
    HAZARD,
    INDEXED,
    LOG_AGENT,
    LOG_CHANNEL,
    LOG_LIMIT,
    LOG_STATE,
    LOG_TIME,
    LOGGED,
    MAX_AGENTS_PER_EVENT,
    NEEDS_ROOM,
    NEXT_SAMPLE,
    NOW,
    STATUS,
    STOP,
    TRIALS,
    VACANCIES,
    Memory,
)
from simulators.agents.rate_cache import draw_entry, row_of
from simulators.arrays import Bits, Ints
from simulators.engine import DONE, PAUSED
from simulators.native.intrinsics import as_floats, bits_of, offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.native.random import (
    copy_generator,
    exponential,
    new_generator,
    random_bits,
    uniform,
)

# A faster agent's wait would be lost in the rounding of the time, so it goes in the bins instead.
_FASTEST_IN_QUEUE = 2.0**30
_TRIALS_PER_CALL = 1 << 18
_TRIALS_PER_REORDER = 1 << 12
# About what a trial that avoids clashes costs, in plain trials.
_AVOIDANCE_COST = 8.0


@inlined
def _index_agent(m: Memory, generator: Bits, now: float, agent: int, is_new: bool) -> None:
    """Bring the event queue and the bins up to date with an agent's state."""
    record = offset(m.records, agent * RECORD())
    count_inputs(record, 1.0, m.inputs)
    row = row_of(m, record)
    for group in range(GROUPS()):
        place, weight = WORDS() + 2 + 2 * group, as_floats(row)[WORDS() + group]
        if HAS_PRIVATE_STREAM() and group == 0:
            record[WORDS()] = draw_entry(m, row, 0, random_bits(generator))
            time = math.inf
            if weight > 0.0 and not rarely(weight * now > _FASTEST_IN_QUEUE):
                time, weight = now + exponential(generator) / weight, 0.0
            schedule(m, agent, time)
        if is_new or weight != as_floats(record)[place + 1]:
            places = offset(m.records, place)
            replaced = 0.0 if is_new else remove(m, group, places, RECORD(), agent)
            record[place] = insert(m, group, agent, weight, replaced)
            as_floats(record)[place + 1] = weight


@inlined
def _log_agent(m: Memory, now: float, agent: int, channel: int) -> None:
    """Log an agent's new state for the tracker."""
    if m.integers[LOG_LIMIT]:
        line = offset(m.log, m.integers[LOGGED] * (LOG_STATE + WORDS()))
        line[LOG_TIME], line[LOG_AGENT], line[LOG_CHANNEL] = bits_of(now), agent, channel
        for word in range(WORDS()):
            line[LOG_STATE + word] = m.records[agent * RECORD() + word]
        m.integers[LOGGED] += m.is_logged[channel]
        if rarely(m.integers[LOGGED] >= m.integers[LOG_LIMIT]):
            m.integers[STATUS] = m.integers[STATUS] or PAUSED


@inlined
def _change_agent(m: Memory, generator: Bits, now: float, agent: int, entry: int) -> None:
    record = offset(m.records, agent * RECORD())
    count_inputs(record, -1.0, m.inputs)
    for word in range(WORDS()):
        record[word] += m.entry_change[entry * WORDS() + word]
    if AGENTS_COME_AND_GO() and m.entry_consumes[entry]:
        for word in range(WORDS()):
            record[word] = 0
        m.vacancies[m.integers[VACANCIES]] = agent
        m.integers[VACANCIES] += 1
    _index_agent(m, generator, now, agent, False)


@compiled
def _create_agents(m: Memory, generator: Bits, now: float, channel: int) -> None:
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
        for word in range(WORDS()):
            m.records[agent * RECORD() + word] = m.creations[creation * WORDS() + word]
        _index_agent(m, generator, now, agent, is_new)
        _log_agent(m, now, agent, channel)


@inlined
def _first_group(m: Memory, stream: int) -> int:
    return stream if ONE_AGENT_PER_EVENT() else m.stream_groups[stream]


@inlined
def _try_avoiding_clashes(m: Memory, generator: Bits, stream: int, chosen: Ints) -> bool:
    """Works on copies, since what is passed to an out-of-line function cannot stay in registers."""
    choice = new_choice()
    copy_generator(generator, m.generator)
    succeeds = try_distinct(m, m.generator, stream, choice)
    copy_generator(m.generator, generator)
    for role in range(MAX_AGENTS_PER_EVENT):
        chosen[role] = choice[role]
    return succeeds


@inlined
def _try_stream(m: Memory, generator: Bits, total: float, chosen: Ints) -> int:
    """Run one trial. If it succeeds, return the stream and write the chosen agents; else -1."""
    target, stream = uniform(generator) * total, 0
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
        return stream if _try_avoiding_clashes(m, generator, stream, chosen) else -1
    for role in range(_first_group(m, stream + 1) - first):
        chosen[role] = try_agent(m, generator, first + role)
        if chosen[role] < 0:
            return -1
        for other in range(role):
            if chosen[other] == chosen[role]:
                return -1
    return stream


@inlined
def _fire(m: Memory, generator: Bits, now: float, stream: int, chosen: Ints) -> None:
    first, channel = _first_group(m, stream), m.stream_channel[stream]
    for role in range(_first_group(m, stream + 1) - first):
        record = offset(m.records, chosen[role] * RECORD())
        if HAS_PRIVATE_STREAM() and stream == 0:
            entry = record[WORDS()]
        else:
            entry = draw_entry(m, row_of(m, record), first + role, random_bits(generator))
        channel = m.entry_channel[entry]
        _change_agent(m, generator, now, chosen[role], entry)
        _log_agent(m, now, chosen[role], channel)
    m.fired[channel] += 1
    for pool in range(POOLS()):
        m.pools[pool] += m.pool_changes[channel * POOLS() + pool]
    if AGENTS_COME_AND_GO():
        _create_agents(m, generator, now, channel)


@compiled
def _sample_before(m: Memory, time: float) -> float:
    """Fill the samples before `time`, and return when the next is due."""
    while m.integers[NEXT_SAMPLE] < m.integers[END_SAMPLE]:
        if m.times[m.integers[NEXT_SAMPLE]] >= time:
            return m.times[m.integers[NEXT_SAMPLE]]
        row = offset(m.samples, m.integers[NEXT_SAMPLE] * m.integers[COLUMNS])
        observe(m.records, m.integers[AGENTS], m.pools, row)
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


@compiled
def _index_new_agents(m: Memory) -> None:
    while m.integers[INDEXED] < m.integers[AGENTS] and not m.integers[STATUS]:
        _index_agent(m, m.generator, m.reals[NOW], m.integers[INDEXED], True)
        m.integers[INDEXED] += 1
    if m.reals[HAZARD] < 0.0:
        m.reals[HAZARD] = exponential(m.generator)


@compiled
def run(m: Memory) -> int:
    _index_new_agents(m)
    generator, chosen = new_generator(), new_choice()
    copy_generator(m.generator, generator)
    now, hazard, trials = m.reals[NOW], m.reals[HAZARD], m.integers[TRIALS]
    next_sample = -math.inf
    while not rarely(m.integers[STATUS] != DONE):
        total = _shared_total(m)
        if rarely(not total < math.inf):
            m.integers[STATUS] = BAD_FACTOR
            break
        if AGENTS_MEET() and rarely(m.integers[AVOIDS_CLASHES] != 0):
            total = without_clashes(m)
        agent = next_due(m, now) if HAS_PRIVATE_STREAM() else -1
        limit = min(due_time(m, agent), m.reals[STOP]) if agent >= 0 else m.reals[STOP]
        spent = (limit - now) * total
        if spent <= hazard:
            now, hazard = limit, hazard - spent
            if rarely(now == m.reals[STOP]):
                _sample_before(m, math.inf)
                break
            drop_next_due(m)
            chosen[0], stream = agent, 0
        else:
            now, hazard = min(limit, now + hazard / total), exponential(generator)
            stream = _try_stream(m, generator, total, chosen)
        if rarely(now > next_sample):
            next_sample = _sample_before(m, now)
        if stream >= 0:
            _fire(m, generator, now, stream, chosen)
        trials += 1
        if rarely(trials % _TRIALS_PER_REORDER == 0):
            reorder(m)
            if AGENTS_MEET():
                m.integers[AVOIDS_CLASHES] = _shared_total(m) > _AVOIDANCE_COST * without_clashes(m)
            if trials % _TRIALS_PER_CALL == 0:
                m.integers[STATUS] = m.integers[STATUS] or PAUSED
    m.reals[NOW], m.reals[HAZARD], m.integers[TRIALS] = now, hazard, trials
    copy_generator(generator, m.generator)
    return m.integers[STATUS]
