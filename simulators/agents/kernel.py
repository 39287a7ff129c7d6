"""The event loop of the `agents` engine, compiled together with one model's generated source."""

import math
from collections.abc import Callable
from typing import Any

from simulators.agents import rate_table
from simulators.agents.bins import put_in, reorder, take_out, try_agent, unpack, weight_at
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
    NEEDS_ROOM,
    NEXT_SAMPLE,
    NOW,
    STATUS,
    STOP,
    TRIALS,
    VACANCIES,
    Memory,
)
from simulators.engine import DONE, PAUSED
from simulators.native.intrinsics import as_floats, bits_of, offset, prefetch, rarely, stack_array
from simulators.native.jit import compiled, inlined, run_generated
from simulators.native.memory import Bits
from simulators.native.random import (
    copy_generator,
    exponential,
    new_generator,
    random_bits,
    uniform,
)

_TRIALS_PER_CALL = 1 << 19
_TRIALS_PER_REORDER = 1 << 12


def specialise(model_source: str) -> Callable[[Any], int]:
    """The kernel for one model. Its sizes become constants, so LLVM drops what it does not use."""
    model = run_generated(model_source, weigh=rate_table.weigh)
    WORDS, RECORD, ROW, POOLS = model.WORDS, model.RECORD, model.ROW, model.POOLS
    STREAMS, GROUPS, CHANNELS = model.STREAMS, model.GROUPS, model.CHANNELS
    OBSERVABLES, HAS_PRIVATE_STREAM = model.OBSERVABLES, model.HAS_PRIVATE_STREAM
    ONE_AGENT_PER_EVENT, AGENTS_COME_AND_GO = model.ONE_AGENT_PER_EVENT, model.AGENTS_COME_AND_GO
    NEXT_ENTRY, PLACES = WORDS, WORDS + 1
    propensities, count_inputs, observe = model.propensities, model.count_inputs, model.observe
    rates = rate_table.specialise(model)
    place_of, row_of, draw_entry = rates.place_of, rates.row_of, rates.draw_entry
    new_state = stack_array("int64", WORDS)
    new_choice = stack_array("int64", model.MOST_AGENTS_PER_EVENT)

    @inlined
    def file_agent(table: Any, m: Memory, generator: Bits, agent: int, is_new: bool) -> None:
        """Bring the groups up to date with an agent's state."""
        record = offset(m.records, agent * RECORD)
        count_inputs(record, 1.0, m.inputs)
        row = row_of(table, m, record)
        for group in range(GROUPS):
            weight, replaced = as_floats(row)[WORDS + group], 0.0
            if not is_new:
                # With few groups, a wrong guess at this test costs more than it saves.
                if GROUPS > 3 and weight == weight_at(m, group, record[PLACES + group]):
                    continue
                replaced = take_out(m, group, offset(m.records, PLACES + group), RECORD, agent)
            record[PLACES + group] = put_in(table, m, group, agent, weight, replaced)
        if HAS_PRIVATE_STREAM:
            # Drawing the next private event now lets its row travel to the cache meanwhile.
            entry = draw_entry(table, m, row, 0, random_bits(generator))
            record[NEXT_ENTRY], upcoming = entry, new_state()
            for word in range(WORDS):
                upcoming[word] = record[word] + m.entry_change[entry * WORDS + word]
            prefetch(place_of(m, upcoming))
            prefetch(offset(place_of(m, upcoming), min(8, ROW - 1)))

    @inlined
    def note(m: Memory, now: float, agent: int, channel: int) -> None:
        """Log an agent's new state for those who follow single agents."""
        if m.settings[LOG_LIMIT]:
            line = offset(m.log, m.settings[LOGGED] * (LOG_STATE + WORDS))
            line[LOG_TIME], line[LOG_AGENT], line[LOG_CHANNEL] = bits_of(now), agent, channel
            for word in range(WORDS):
                line[LOG_STATE + word] = m.records[agent * RECORD + word]
            m.settings[LOGGED] += m.is_logged[channel]
            if rarely(m.settings[LOGGED] >= m.settings[LOG_LIMIT]):
                m.settings[STATUS] = m.settings[STATUS] or PAUSED

    @inlined
    def change_agent(table: Any, m: Memory, generator: Bits, agent: int, entry: int) -> None:
        record = offset(m.records, agent * RECORD)
        count_inputs(record, -1.0, m.inputs)
        for word in range(WORDS):
            record[word] += m.entry_change[entry * WORDS + word]
        if AGENTS_COME_AND_GO and m.entry_consumes[entry]:
            for word in range(WORDS):
                record[word] = 0
            m.vacancies[m.settings[VACANCIES]] = agent
            m.settings[VACANCIES] += 1
        file_agent(table, m, generator, agent, False)

    @compiled
    def create_agents(table: Any, generator: Bits, now: float, channel: int) -> None:
        m = unpack(table)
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
            for word in range(WORDS):
                m.records[agent * RECORD + word] = m.creations[creation * WORDS + word]
            file_agent(table, m, generator, agent, is_new)
            note(m, now, agent, channel)

    @inlined
    def try_event(table: Any, m: Memory, generator: Bits, now: float, total: float) -> bool:
        """Run one trial, and tell whether anything happened."""
        target, stream = uniform(generator) * total, 0
        while target >= m.propensities[stream]:
            target -= m.propensities[stream]
            stream += 1
            if rarely(stream == STREAMS):
                return False
        first = stream if ONE_AGENT_PER_EVENT else m.stream_groups[stream]
        roles = 1 if ONE_AGENT_PER_EVENT else m.stream_groups[stream + 1] - first
        is_private = HAS_PRIVATE_STREAM and stream == 0
        chosen = new_choice()
        for role in range(roles):
            if not is_private:
                target = uniform(generator) * m.totals[first + role]
            chosen[role] = try_agent(m, first + role, target, uniform(generator))
            if chosen[role] < 0:
                return False
            for other in range(role):
                if chosen[other] == chosen[role]:
                    return False
        channel = m.stream_channel[stream]
        for role in range(roles):
            record = offset(m.records, chosen[role] * RECORD)
            if is_private:
                entry = record[NEXT_ENTRY]
            else:
                row = row_of(table, m, record)
                entry = draw_entry(table, m, row, first + role, random_bits(generator))
            channel = m.entry_channel[entry]
            change_agent(table, m, generator, chosen[role], entry)
            note(m, now, chosen[role], channel)
        m.fired[channel] += 1
        for pool in range(POOLS):
            m.pools[pool] += m.pool_changes[channel * POOLS + pool]
        if AGENTS_COME_AND_GO:
            create_agents(table, generator, now, channel)
        return True

    @compiled
    def sample_before(table: Any, time: float) -> float:
        """Fill the samples before `time`, and return when the next is due."""
        m = unpack(table)
        while m.settings[NEXT_SAMPLE] < m.settings[END_SAMPLE]:
            if m.times[m.settings[NEXT_SAMPLE]] >= time:
                return m.times[m.settings[NEXT_SAMPLE]]
            row = offset(m.samples, m.settings[NEXT_SAMPLE] * m.settings[COLUMNS])
            observe(m.records, m.settings[AGENTS], m.pools, row)
            for channel in range(CHANNELS if m.settings[COLUMNS] > OBSERVABLES else 0):
                if m.column_of[channel] >= 0:
                    row[m.column_of[channel]] += m.fired[channel]
            m.settings[NEXT_SAMPLE] += 1
        return math.inf

    def run(table: Any) -> int:
        m = unpack(table)
        generator = new_generator()
        copy_generator(m.generator, generator)
        while m.settings[FILED] < m.settings[AGENTS] and not m.settings[STATUS]:
            file_agent(table, m, generator, m.settings[FILED], True)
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
                sample_before(table, math.inf)
                now = stop
                break
            if rarely(now > due):
                due = sample_before(table, now)
            has_changed = try_event(table, m, generator, now, total)
            trials += 1
            if rarely(trials % _TRIALS_PER_REORDER == 0):
                reorder(table, GROUPS)
                if trials % _TRIALS_PER_CALL == 0:
                    m.settings[STATUS], has_changed = m.settings[STATUS] or PAUSED, True
        m.clock[NOW], m.settings[TRIALS] = now, trials
        copy_generator(generator, m.generator)
        return m.settings[STATUS]

    return run
