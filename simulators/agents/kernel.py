"""The event loop of the `agents` engine.

Private events come from the agenda. All others share one clock, whose hazard is integrated
exactly between events, and find their agents through the bins.
"""

import math

from simulators.agents.clashes import new_choice, try_apart, without_clashes
from simulators.agents.composition_rejection import put_in, reorder, take_out, try_agent
from simulators.agents.event_queue import drop_soonest, due_time, schedule, soonest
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
    BAD_FACTOR,
    COLUMNS,
    END_SAMPLE,
    FILED,
    HAZARD,
    IS_CROWDED,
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
from simulators.native.intrinsics import (
    as_floats,
    bits_of,
    offset,
    rarely,
)
from simulators.native.jit import compiled, inlined
from simulators.native.random import (
    copy_generator,
    exponential,
    new_generator,
    random_bits,
    uniform,
)

# A faster agent's wait would be lost in the rounding of the time, so it goes in the bins instead.
_FASTEST_ON_THE_AGENDA = 2.0**30
_TRIALS_PER_CALL = 1 << 18
_TRIALS_PER_REORDER = 1 << 12
# About what a trial that avoids clashes costs, in plain trials.
_CROWDED_COST = 8.0


@inlined
def _file_agent(m: Memory, generator: Bits, now: float, agent: int, is_new: bool) -> None:
    """Bring the agenda and the bins up to date with an agent's state."""
    record = offset(m.records, agent * RECORD())
    count_inputs(record, 1.0, m.inputs)
    row = row_of(m, record)
    for group in range(GROUPS()):
        place, weight = WORDS() + 2 + 2 * group, as_floats(row)[WORDS() + group]
        if HAS_PRIVATE_STREAM() and group == 0:
            record[WORDS()] = draw_entry(m, row, 0, random_bits(generator))
            time = math.inf
            if weight > 0.0 and not rarely(weight * now > _FASTEST_ON_THE_AGENDA):
                time, weight = now + exponential(generator) / weight, 0.0
            schedule(m, agent, time)
        if is_new or weight != as_floats(record)[place + 1]:
            places = offset(m.records, place)
            replaced = 0.0 if is_new else take_out(m, group, places, RECORD(), agent)
            record[place] = put_in(m, group, agent, weight, replaced)
            as_floats(record)[place + 1] = weight


@inlined
def _note(m: Memory, now: float, agent: int, channel: int) -> None:
    """Log an agent's new state for those who follow single agents."""
    if m.settings[LOG_LIMIT]:
        line = offset(m.log, m.settings[LOGGED] * (LOG_STATE + WORDS()))
        line[LOG_TIME], line[LOG_AGENT], line[LOG_CHANNEL] = bits_of(now), agent, channel
        for word in range(WORDS()):
            line[LOG_STATE + word] = m.records[agent * RECORD() + word]
        m.settings[LOGGED] += m.is_logged[channel]
        if rarely(m.settings[LOGGED] >= m.settings[LOG_LIMIT]):
            m.settings[STATUS] = m.settings[STATUS] or PAUSED


@inlined
def _change_agent(m: Memory, generator: Bits, now: float, agent: int, entry: int) -> None:
    record = offset(m.records, agent * RECORD())
    count_inputs(record, -1.0, m.inputs)
    for word in range(WORDS()):
        record[word] += m.entry_change[entry * WORDS() + word]
    if AGENTS_COME_AND_GO() and m.entry_consumes[entry]:
        for word in range(WORDS()):
            record[word] = 0
        m.vacancies[m.settings[VACANCIES]] = agent
        m.settings[VACANCIES] += 1
    _file_agent(m, generator, now, agent, False)


@compiled
def _create_agents(m: Memory, generator: Bits, now: float, channel: int) -> None:
    for creation in range(m.creation_starts[channel], m.creation_starts[channel + 1]):
        is_new = m.settings[VACANCIES] == 0
        if is_new:
            agent = m.settings[AGENTS]
            m.settings[AGENTS], m.settings[FILED] = agent + 1, agent + 1
            if agent + 1 >= m.settings[AGENT_LIMIT]:
                m.settings[STATUS] = m.settings[STATUS] or NEEDS_ROOM
        else:
            m.settings[VACANCIES] -= 1
            agent = m.vacancies[m.settings[VACANCIES]]
        for word in range(WORDS()):
            m.records[agent * RECORD() + word] = m.creations[creation * WORDS() + word]
        _file_agent(m, generator, now, agent, is_new)
        _note(m, now, agent, channel)


@inlined
def _first_group(m: Memory, stream: int) -> int:
    return stream if ONE_AGENT_PER_EVENT() else m.stream_groups[stream]


@inlined
def _try_crowded(m: Memory, generator: Bits, stream: int, chosen: Ints) -> bool:
    """On copies, since what an outside function has seen cannot stay in registers."""
    choice = new_choice()
    copy_generator(generator, m.generator)
    succeeds = try_apart(m, m.generator, stream, choice)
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
        and rarely(m.settings[IS_CROWDED] != 0)
        and _first_group(m, stream + 1) > first + 1
    ):
        return stream if _try_crowded(m, generator, stream, chosen) else -1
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
        _note(m, now, chosen[role], channel)
    m.fired[channel] += 1
    for pool in range(POOLS()):
        m.pools[pool] += m.pool_changes[channel * POOLS() + pool]
    if AGENTS_COME_AND_GO():
        _create_agents(m, generator, now, channel)


@compiled
def _sample_before(m: Memory, time: float) -> float:
    """Fill the samples before `time`, and return when the next is due."""
    while m.settings[NEXT_SAMPLE] < m.settings[END_SAMPLE]:
        if m.times[m.settings[NEXT_SAMPLE]] >= time:
            return m.times[m.settings[NEXT_SAMPLE]]
        row = offset(m.samples, m.settings[NEXT_SAMPLE] * m.settings[COLUMNS])
        observe(m.records, m.settings[AGENTS], m.pools, row)
        for channel in range(CHANNELS() if m.settings[COLUMNS] > OBSERVABLES() else 0):
            if m.column_of[channel] >= 0:
                row[m.column_of[channel]] += m.fired[channel]
        m.settings[NEXT_SAMPLE] += 1
    return math.inf


@inlined
def _shared_total(m: Memory) -> float:
    scale = m.clock[AMOUNT_PER_MOLECULE]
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
def _file_newcomers(m: Memory) -> None:
    while m.settings[FILED] < m.settings[AGENTS] and not m.settings[STATUS]:
        _file_agent(m, m.generator, m.clock[NOW], m.settings[FILED], True)
        m.settings[FILED] += 1
    if m.clock[HAZARD] < 0.0:
        m.clock[HAZARD] = exponential(m.generator)


@compiled
def run(m: Memory) -> int:
    _file_newcomers(m)
    generator, chosen = new_generator(), new_choice()
    copy_generator(m.generator, generator)
    now, hazard, trials = m.clock[NOW], m.clock[HAZARD], m.settings[TRIALS]
    next_sample = -math.inf
    while not rarely(m.settings[STATUS] != DONE):
        total = _shared_total(m)
        if rarely(not total < math.inf):
            m.settings[STATUS] = BAD_FACTOR
            break
        if AGENTS_MEET() and rarely(m.settings[IS_CROWDED] != 0):
            total = without_clashes(m)
        agent = soonest(m, now) if HAS_PRIVATE_STREAM() else -1
        limit = min(due_time(m, agent), m.clock[STOP]) if agent >= 0 else m.clock[STOP]
        spent = (limit - now) * total
        if spent <= hazard:
            now, hazard = limit, hazard - spent
            if rarely(now == m.clock[STOP]):
                _sample_before(m, math.inf)
                break
            drop_soonest(m)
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
                m.settings[IS_CROWDED] = _shared_total(m) > _CROWDED_COST * without_clashes(m)
            if trials % _TRIALS_PER_CALL == 0:
                m.settings[STATUS] = m.settings[STATUS] or PAUSED
    m.clock[NOW], m.clock[HAZARD], m.settings[TRIALS] = now, hazard, trials
    copy_generator(generator, m.generator)
    return m.settings[STATUS]
