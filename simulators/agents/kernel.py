"""The event loop of the `agents` engine, compiled together with one model's generated source."""

import math

from simulators.agents.bins import put_in, reorder, take_out, try_agent
from simulators.agents.interface import (
    AGENTS_COME_AND_GO,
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
from simulators.agents.rate_table import draw_entry, prefetch_row, row_of
from simulators.engine import DONE, PAUSED
from simulators.native.intrinsics import (
    as_floats,
    bits_of,
    offset,
    rarely,
    stack_array,
)
from simulators.native.jit import compiled, inlined
from simulators.native.memory import Bits
from simulators.native.random import (
    copy_generator,
    exponential,
    new_generator,
    random_bits,
    uniform,
)

_new_choice = stack_array("int64", MAX_AGENTS_PER_EVENT)
_TRIALS_PER_CALL = 1 << 19
_TRIALS_PER_REORDER = 1 << 12


@inlined
def _file_agent(m: Memory, generator: Bits, agent: int, is_new: bool) -> None:
    """Bring the groups up to date with an agent's state."""
    record = offset(m.records, agent * RECORD())
    count_inputs(record, 1.0, m.inputs)
    row = row_of(m, record)
    for group in range(GROUPS()):
        place = WORDS() + 1 + 2 * group
        weight, replaced = as_floats(row)[WORDS() + group], 0.0
        if not is_new:
            if (group > 0 or not HAS_PRIVATE_STREAM()) and weight == as_floats(record)[place + 1]:
                continue
            replaced = take_out(m, group, offset(m.records, place), RECORD(), agent)
        as_floats(record)[place + 1] = weight
        record[place] = put_in(m, group, agent, weight, replaced)
    if HAS_PRIVATE_STREAM():
        # Drawing the next private event now lets its row travel to the cache meanwhile.
        entry = draw_entry(m, row, 0, random_bits(generator))
        record[WORDS()] = entry
        prefetch_row(m, record, entry)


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
def _change_agent(m: Memory, generator: Bits, agent: int, entry: int) -> None:
    record = offset(m.records, agent * RECORD())
    count_inputs(record, -1.0, m.inputs)
    for word in range(WORDS()):
        record[word] += m.entry_change[entry * WORDS() + word]
    if AGENTS_COME_AND_GO() and m.entry_consumes[entry]:
        for word in range(WORDS()):
            record[word] = 0
        m.vacancies[m.settings[VACANCIES]] = agent
        m.settings[VACANCIES] += 1
    _file_agent(m, generator, agent, False)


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
        _file_agent(m, generator, agent, is_new)
        _note(m, now, agent, channel)


@inlined
def _try_event(m: Memory, generator: Bits, now: float, total: float) -> bool:
    """Run one trial, and tell whether anything happened."""
    target, stream = uniform(generator) * total, 0
    while target >= m.propensities[stream]:
        target -= m.propensities[stream]
        stream += 1
        if rarely(stream == STREAMS()):
            return False
    first = stream if ONE_AGENT_PER_EVENT() else m.stream_groups[stream]
    roles = 1 if ONE_AGENT_PER_EVENT() else m.stream_groups[stream + 1] - first
    is_private = HAS_PRIVATE_STREAM() and stream == 0
    chosen = _new_choice()
    for role in range(roles):
        if not is_private:
            target = uniform(generator) * m.totals[first + role]
        chosen[role] = try_agent(m, generator, first + role, target)
        if chosen[role] < 0:
            return False
        for other in range(role):
            if chosen[other] == chosen[role]:
                return False
    channel = m.stream_channel[stream]
    for role in range(roles):
        record = offset(m.records, chosen[role] * RECORD())
        if is_private:
            entry = record[WORDS()]
        else:
            row = row_of(m, record)
            entry = draw_entry(m, row, first + role, random_bits(generator))
        channel = m.entry_channel[entry]
        _change_agent(m, generator, chosen[role], entry)
        _note(m, now, chosen[role], channel)
    m.fired[channel] += 1
    for pool in range(POOLS()):
        m.pools[pool] += m.pool_changes[channel * POOLS() + pool]
    if AGENTS_COME_AND_GO():
        _create_agents(m, generator, now, channel)
    return True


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


@compiled
def run(m: Memory) -> int:
    generator = new_generator()
    copy_generator(m.generator, generator)
    while m.settings[FILED] < m.settings[AGENTS] and not m.settings[STATUS]:
        _file_agent(m, generator, m.settings[FILED], True)
        m.settings[FILED] += 1
    now, stop, trials = m.clock[NOW], m.clock[STOP], m.settings[TRIALS]
    due, total, has_changed = -math.inf, 0.0, True
    while True:
        if has_changed:
            if rarely(m.settings[STATUS] != DONE):
                break
            total = propensities(
                m.parameters,
                m.channel_constants,
                m.inputs,
                m.clock[AMOUNT_PER_MOLECULE],
                m.pools,
                m.totals,
                m.factors,
                m.propensities,
            )
            if rarely(not total < math.inf):
                m.settings[STATUS] = BAD_FACTOR
                break
        now += exponential(generator) / total
        if rarely(not now < stop):
            _sample_before(m, math.inf)
            now = stop
            break
        if rarely(now > due):
            due = _sample_before(m, now)
        has_changed = _try_event(m, generator, now, total)
        trials += 1
        if rarely(trials % _TRIALS_PER_REORDER == 0):
            reorder(m)
            if trials % _TRIALS_PER_CALL == 0:
                m.settings[STATUS], has_changed = m.settings[STATUS] or PAUSED, True
    m.clock[NOW], m.settings[TRIALS] = now, trials
    copy_generator(generator, m.generator)
    return m.settings[STATUS]
