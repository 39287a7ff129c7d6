"""The loop that turns logged events into passages, occupancies and fluxes."""

import math

import numpy as np

from simulators.agents.memory import LOG_AGENT, LOG_CHANNEL, LOG_STATE, LOG_TIME
from simulators.arrays import Ints
from simulators.engine import DONE
from simulators.native.intrinsics import bits_of, float_of, offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.tracking.interface import (
    MARKS,
    QUANTITIES,
    RULELESS_MARKS,
    SWITCHES,
    WORDS,
    describe,
)
from simulators.tracking.memory import (
    AWAITED_MARK,
    BAD_QUANTITY,
    BINS,
    CELL,
    CELLS,
    CHOSEN,
    END_SAMPLE,
    FIRST_LINE,
    FROM_OUTSIDE,
    HELD_CONDITIONS,
    IS_TRACKED,
    LINES,
    MAX_STRIDES,
    NEEDS_STRIDE,
    NEXT_NUMBER,
    NEXT_SAMPLE,
    NUMBER,
    PASSAGE_AGENT,
    PASSAGE_CELLS,
    PASSAGE_MARK,
    PASSAGE_TIME,
    PASSAGES,
    ROUNDING,
    SAMPLES,
    STRIDE_ROOM,
    STRIDES,
    SWITCH_CELLS,
    TOO_MANY_STRIDES,
    WHICH_QUANTITY,
    Memory,
)

# Added to this, a float is rounded to a whole number, which its last bits then hold.
_ROUNDER = 1.5 * 2.0**52


@inlined
def _record(m: Memory, agent: int) -> Ints:
    return offset(m.records, agent * (SWITCH_CELLS + SWITCHES() + QUANTITIES()))


@inlined
def _bins(record: Ints) -> Ints:
    return offset(record, SWITCH_CELLS + SWITCHES())


@compiled
def _sample_before(m: Memory, time: float) -> float:
    while m.integers[NEXT_SAMPLE] < m.integers[END_SAMPLE]:
        sample = m.integers[NEXT_SAMPLE]
        if m.times[sample] >= time:
            return m.times[sample]
        for i in range(m.integers[BINS]):
            m.sampled_histograms[sample * m.integers[BINS] + i] = m.histogram[i]
        for i in range(m.integers[CELLS]):
            m.sampled_occupancy[sample * m.integers[CELLS] + i] = m.occupancy[i]
        for i in range(m.integers[CHOSEN]):
            record = _record(m, m.chosen_places[i])
            if m.chosen_places[i] >= 0 and record[IS_TRACKED] and record[NUMBER] == m.chosen[i]:
                row = (sample * m.integers[CHOSEN] + i) * QUANTITIES()
                for quantity in range(QUANTITIES()):
                    m.sampled_agents[row + quantity] = m.lowest[quantity] + _bins(record)[quantity]
        m.integers[NEXT_SAMPLE] += 1
    return math.inf


@compiled
def _assign_number(m: Memory, place: int) -> None:
    """A newcomer's number is its place, unless that number may have been used."""
    number = max(place, m.integers[NEXT_NUMBER])
    _record(m, place)[NUMBER], m.integers[NEXT_NUMBER] = number, number + 1
    for i in range(m.integers[CHOSEN]):
        if m.chosen[i] == number:
            m.chosen_places[i] = place


@inlined
def _bin_of(m: Memory, quantity: int, value: float) -> int:
    """-1 if the value has none. All that a formula indexes comes through here."""
    above = value - m.lowest[quantity]
    bin_ = bits_of(above + _ROUNDER) - bits_of(_ROUNDER)
    is_whole = abs(above + _ROUNDER - _ROUNDER - above) <= ROUNDING
    is_within = np.uint64(bin_) < np.uint64(m.bin_starts[quantity + 1] - m.bin_starts[quantity])
    return bin_ if is_whole & is_within else -1


@inlined
def _tally(m: Memory, record: Ints, sign: int) -> None:
    m.occupancy[record[CELL]] += sign
    for quantity in range(QUANTITIES()):
        m.histogram[m.bin_starts[quantity] + _bins(record)[quantity]] += sign


@inlined
def _is_unchanged(m: Memory, record: Ints) -> bool:
    changes = 0
    for quantity in range(QUANTITIES()):
        changes += m.scratch[quantity] != m.lowest[quantity] + _bins(record)[quantity]
    return changes == 0


@inlined
def _count_agent(m: Memory, record: Ints) -> bool:
    """Count an agent by the quantities in `m.scratch`; whether they allow it."""
    cell = 0
    for quantity in range(QUANTITIES()):
        bin_ = _bin_of(m, quantity, m.scratch[quantity])
        if rarely(bin_ < 0):
            m.integers[WHICH_QUANTITY] = quantity
            return False
        _bins(record)[quantity] = bin_
        cell += bin_ * m.cell_weights[quantity]
    record[CELL] = cell
    _tally(m, record, 1)
    return True


@inlined
def _move(m: Memory, source: int, target: int) -> bool:
    stride = abs(target - source)
    if rarely(m.stride_slots[stride] < 0):
        if m.integers[STRIDES] == MAX_STRIDES:
            return False
        m.stride_slots[stride] = m.integers[STRIDES]
        m.integers[STRIDES] += 1
    row = m.stride_slots[stride] * m.integers[SAMPLES] + m.integers[NEXT_SAMPLE]
    m.net_moves[row * m.integers[CELLS] + min(source, target)] += 1 if target > source else -1
    return True


@inlined
def _pass_marks(m: Memory, line: Ints, record: Ints, held: int) -> None:
    newly_held = held & ~record[HELD_CONDITIONS] & RULELESS_MARKS()
    passable = (held & m.marks_of_channel[line[LOG_CHANNEL]]) | newly_held
    for _ in range(MARKS()):
        mark = record[AWAITED_MARK]
        if not rarely(passable >> mark & 1 == 1):
            return
        passage = offset(m.passages, m.integers[PASSAGES] * (PASSAGE_CELLS + SWITCHES()))
        m.integers[PASSAGES] += 1
        passage[PASSAGE_TIME], passage[PASSAGE_AGENT] = line[LOG_TIME], record[NUMBER]
        passage[PASSAGE_MARK] = mark
        for switch in range(SWITCHES()):
            passage[PASSAGE_CELLS + switch] = record[SWITCH_CELLS + switch]
        record[AWAITED_MARK] = mark + 1 if mark + 1 < MARKS() else 0
        passable = held & RULELESS_MARKS()


@compiled
def run(m: Memory) -> int:
    values, due = m.scratch, -math.inf
    for number in range(m.integers[FIRST_LINE], m.integers[LINES]):
        if rarely(m.integers[STRIDES] == m.integers[STRIDE_ROOM]):
            m.integers[FIRST_LINE] = number
            return NEEDS_STRIDE
        line = offset(m.log, number * (LOG_STATE + WORDS()))
        time, channel = float_of(line[LOG_TIME]), line[LOG_CHANNEL]
        if rarely(time > due):
            due = _sample_before(m, time)
        record = _record(m, line[LOG_AGENT])
        was_tracked, source = record[IS_TRACKED] == 1, record[CELL]
        held = describe(offset(line, LOG_STATE), m.parameters, values)
        record[IS_TRACKED] = held >= 0
        # Most events change no quantity.
        if not (was_tracked and held >= 0 and _is_unchanged(m, record)):
            if was_tracked:
                _tally(m, record, -1)
            if held < 0:
                continue
            if rarely(not _count_agent(m, record)):
                return BAD_QUANTITY
        cell = record[CELL]
        if not was_tracked:
            _assign_number(m, line[LOG_AGENT])
            record[AWAITED_MARK], record[HELD_CONDITIONS] = 0, 0
            for switch in range(SWITCHES()):
                record[SWITCH_CELLS + switch] = -1
        elif cell != source and not _move(m, source, cell):
            return TOO_MANY_STRIDES
        if channel != FROM_OUTSIDE:
            switch = m.switch_of_channel[channel]
            if switch >= 0:
                record[SWITCH_CELLS + switch] = cell
                m.switch_counts[switch * m.integers[CELLS] + cell] += time >= m.count_from[0]
            _pass_marks(m, line, record, held)
        record[HELD_CONDITIONS] = held
    _sample_before(m, math.inf)
    return DONE
