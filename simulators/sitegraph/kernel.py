"""The event loop of the site-graph kernel: Gillespie's direct method, over rules."""

import math

from simulators.engine import BAD_RATE, DONE, PAUSED
from simulators.native.intrinsics import offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.native.random import exponential, uniform
from simulators.sitegraph.actions import attempt, commit, remove_complex
from simulators.sitegraph.complexes import complex_of, gather, new_label
from simulators.sitegraph.listing import list_complexes, place_complexes
from simulators.sitegraph.match_counts import recount_all
from simulators.sitegraph.matching import number_after, record_of
from simulators.sitegraph.memory import (
    BAD_CHANNEL,
    CAPACITY,
    CHANNEL_DEPTH,
    CHANNELS,
    CLAMPS,
    END_SAMPLE,
    HEADROOM,
    INDEXED,
    IS_CRAMPED,
    IS_OUTDATED,
    KEEPS_COMPLEXES,
    LIST,
    LOG_LIMIT,
    LOGGED,
    MEMBER,
    MOLECULES,
    NEEDS_ROOM,
    NEXT_SAMPLE,
    NOW,
    OBSERVABLES,
    PLACE,
    REMOVALS,
    RETRIED,
    SAMPLE_COLUMNS,
    SIZE,
    STOP,
    TASK,
    WORK,
    Memory,
)
from simulators.sitegraph.program import LABEL, NONE, PORT_SHIFT, SITES, STATE_MASK, TYPE, VIEW
from simulators.sitegraph.propensities import leaf_at, sum_of_group, update_propensities, weigh_all
from simulators.sitegraph.selection import choose, count_null_event, enumerate_choices

_WORK_PER_CALL = 1 << 17


@compiled
def _sample_before(m: Memory, time: float) -> float:
    """Fill the samples before `time`, and return when the next is due."""
    while m.counters[NEXT_SAMPLE] < m.counters[END_SAMPLE]:
        if m.times[m.counters[NEXT_SAMPLE]] >= time:
            return m.times[m.counters[NEXT_SAMPLE]]
        row = offset(m.samples, m.counters[NEXT_SAMPLE] * m.sizes[SAMPLE_COLUMNS])
        for observable in range(m.sizes[OBSERVABLES]):
            for i in range(m.observable_starts[observable], m.observable_starts[observable + 1]):
                row[observable] += m.observable_weights[i] * m.totals[m.observable_totals[i]]
        for channel in range(m.sizes[CHANNELS] * (m.sizes[SAMPLE_COLUMNS] > m.sizes[OBSERVABLES])):
            if m.column_of[channel] >= 0:
                row[m.column_of[channel]] += m.fired[channel]
        m.counters[NEXT_SAMPLE] += 1
    return math.inf


@compiled
def _apply_outside_changes(m: Memory) -> None:
    """Take in molecules that were added or removed between calls, and any new parameters."""
    molecule = m.counters[INDEXED] + 1
    while molecule <= m.counters[MOLECULES]:
        record = record_of(m, molecule)
        kind = m.types[record[TYPE]]
        for site in range(kind.sites):
            word, port = record[SITES + 2 * site + 1], m.ports[kind.first_port + site]
            record[VIEW] += (word & STATE_MASK) * port.view_weight
            if word >> PORT_SHIFT:
                record[VIEW] += m.bond_views[port.bond_views + (word >> PORT_SHIFT)]
        if m.sizes[KEEPS_COMPLEXES] and record[LABEL] == 0:
            label = new_label(m)
            complex_of(m, label)[SIZE] = gather(m, molecule, label)
            complex_of(m, label)[MEMBER] = molecule
        recount_all(m, molecule, True)
        molecule = number_after(m, molecule)
    # `other_queue` names a molecule of each complex to remove.
    for i in range(m.counters[REMOVALS]):
        remove_complex(m, m.other_queue[i], NONE)
    if m.counters[REMOVALS] or m.counters[INDEXED] < m.counters[MOLECULES]:
        for number in range(m.sizes[CLAMPS]):
            m.clamped[number] = m.totals[m.clamps[number].probe]
    m.counters[REMOVALS], m.counters[INDEXED], m.counters[IS_OUTDATED] = 0, m.counters[MOLECULES], 0


@inlined
def _pending_channel(m: Memory) -> int:
    """A channel that must fire before time goes on: a clamp's, or a total rate's retry."""
    for number in range(m.sizes[CLAMPS]):
        probe, make, remove = m.clamps[number]
        if m.totals[probe] != m.clamped[number]:
            return make if m.totals[probe] < m.clamped[number] else remove
    return m.counters[RETRIED]


@inlined
def _try(m: Memory, channel: int) -> bool:
    m.counters[RETRIED] = NONE
    if rarely(m.exact[channel >> 6] >> (channel & 63) & 1 == 1):
        target = uniform(m.generator) * m.valid_weights[channel]
        return enumerate_choices(m, channel, target) > target
    if choose(m, channel) and attempt(m, channel):
        m.null_events[channel] = 0
        return True
    count_null_event(m, channel)
    # A total rate does not depend on how many choices can react, so a null event takes no time.
    if m.channels[channel].is_total and m.propensities[channel] > 0.0:
        m.counters[RETRIED] = channel
    return False


@compiled
def run(m: Memory) -> int:
    if m.counters[TASK] == LIST:
        list_complexes(m)
        return DONE
    if m.counters[TASK] == PLACE:
        place_complexes(m)
        return DONE
    channel, due, m.counters[WORK] = NONE, -math.inf, 0
    has_changed, is_outdated = m.counters[IS_OUTDATED] != 0, m.counters[IS_OUTDATED] != 0
    if is_outdated:
        _apply_outside_changes(m)
    while True:
        while has_changed:
            update_propensities(m, channel)
            # Only once the new molecules are logged are all weights taken anew.
            has_changed, is_outdated = is_outdated, False
            if rarely(has_changed):
                m.counters[BAD_CHANNEL] = NONE
                weigh_all(m)
                for number in range(m.sizes[CHANNELS]):
                    m.stale[number >> 6] |= 1 << (number & 63)
        if rarely(m.counters[BAD_CHANNEL] != NONE):
            return BAD_RATE
        is_full = m.counters[MOLECULES] + m.sizes[HEADROOM] >= m.sizes[CAPACITY]
        if rarely(is_full | (m.counters[IS_CRAMPED] != 0)):
            return NEEDS_ROOM
        m.counters[WORK] += 1
        if rarely(m.counters[WORK] > _WORK_PER_CALL or m.counters[LOGGED] > m.sizes[LOG_LIMIT]):
            return PAUSED
        channel = _pending_channel(m)
        if channel == NONE:
            depth = m.sizes[CHANNEL_DEPTH]
            total = sum_of_group(offset(m.propensities, m.channel_levels[depth - 1]))
            now = m.reals[NOW] + exponential(m.generator) / total
            if rarely(not now < m.reals[STOP]):
                _sample_before(m, math.inf)
                m.reals[NOW] = m.reals[STOP]
                return DONE
            if rarely(now > due):
                due = _sample_before(m, now)
            m.reals[NOW] = now
            channel = leaf_at(m.propensities, m.channel_levels, depth, uniform(m.generator) * total)
        if channel != NONE and _try(m, channel):
            commit(m, channel)
            m.fired[channel] += 1
            has_changed = True
