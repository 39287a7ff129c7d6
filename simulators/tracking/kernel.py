"""The loop that turns logged events into passages, occupancies and fluxes."""

import math
from collections.abc import Callable
from typing import Any

from simulators.agents.memory import LOG_AGENT, LOG_CHANNEL, LOG_STATE, LOG_TIME
from simulators.engine import DONE
from simulators.native.intrinsics import float_of, offset, rarely, stack_array, unpacker
from simulators.native.jit import compiled, inlined, run_generated
from simulators.native.memory import Ints
from simulators.tracking.memory import (
    AGENTS,
    AWAITED_MARK,
    BINS,
    CELL,
    CELLS,
    CHOSEN,
    END_SAMPLE,
    FROM_OUTSIDE,
    HELD_CONDITIONS,
    IS_TRACKED,
    LINES,
    MAX_STRIDES,
    NEXT_SAMPLE,
    PASSAGE_AGENT,
    PASSAGE_CELLS,
    PASSAGE_MARK,
    PASSAGE_TIME,
    PASSAGES,
    SAMPLES,
    STRIDES,
    SWITCH_CELLS,
    TOO_MANY_STRIDES,
    Memory,
)

_unpack = unpacker(Memory)


def specialise(generated_source: str) -> Callable[[Any], int]:
    generated = run_generated(generated_source)
    WORDS, QUANTITIES, MARKS = generated.WORDS, generated.QUANTITIES, generated.MARKS
    SWITCHES, RULELESS_MARKS = generated.SWITCHES, generated.RULELESS_MARKS
    VALUES = SWITCH_CELLS + SWITCHES
    RECORD = VALUES + QUANTITIES
    describe, new_values = generated.describe, stack_array("int64", QUANTITIES)

    @compiled
    def sample_before(table: Any, time: float) -> float:
        m = _unpack(table)
        while m.settings[NEXT_SAMPLE] < m.settings[END_SAMPLE]:
            sample = m.settings[NEXT_SAMPLE]
            if m.times[sample] >= time:
                return m.times[sample]
            for i in range(m.settings[BINS]):
                m.sampled_histograms[sample * m.settings[BINS] + i] = m.histogram[i]
            for i in range(m.settings[CELLS]):
                m.sampled_occupancy[sample * m.settings[CELLS] + i] = m.occupancy[i]
            for i in range(m.settings[CHOSEN]):
                record = offset(m.records, m.chosen[i] * RECORD)
                if m.chosen[i] < m.settings[AGENTS] and record[IS_TRACKED]:
                    row = (sample * m.settings[CHOSEN] + i) * QUANTITIES
                    for quantity in range(QUANTITIES):
                        m.sampled_agents[row + quantity] = record[VALUES + quantity]
            m.settings[NEXT_SAMPLE] += 1
        return math.inf

    @inlined
    def tally(m: Memory, record: Ints, sign: int) -> None:
        m.occupancy[record[CELL]] += sign
        for quantity in range(QUANTITIES):
            m.histogram[m.bin_offsets[quantity] + record[VALUES + quantity]] += sign

    @inlined
    def move(m: Memory, source: int, target: int) -> bool:
        stride = abs(target - source)
        if rarely(m.stride_slots[stride] < 0):
            if m.settings[STRIDES] == MAX_STRIDES:
                return False
            m.stride_slots[stride] = m.settings[STRIDES]
            m.settings[STRIDES] += 1
        row = m.stride_slots[stride] * m.settings[SAMPLES] + m.settings[NEXT_SAMPLE]
        m.net_moves[row * m.settings[CELLS] + min(source, target)] += 1 if target > source else -1
        return True

    @inlined
    def pass_marks(m: Memory, line: Ints, record: Ints, held: int) -> None:
        newly_held = held & ~record[HELD_CONDITIONS] & RULELESS_MARKS
        passable = (held & m.marks_of_channel[line[LOG_CHANNEL]]) | newly_held
        for _ in range(MARKS):
            mark = record[AWAITED_MARK]
            if not rarely(passable >> mark & 1 == 1):
                return
            passage = offset(m.passages, m.settings[PASSAGES] * (PASSAGE_CELLS + SWITCHES))
            m.settings[PASSAGES] += 1
            passage[PASSAGE_TIME], passage[PASSAGE_AGENT] = line[LOG_TIME], line[LOG_AGENT]
            passage[PASSAGE_MARK] = mark
            for switch in range(SWITCHES):
                passage[PASSAGE_CELLS + switch] = record[SWITCH_CELLS + switch]
            record[AWAITED_MARK] = mark + 1 if mark + 1 < MARKS else 0
            passable = held & RULELESS_MARKS

    def run(table: Any) -> int:
        m = _unpack(table)
        values, due = new_values(), -math.inf
        for number in range(m.settings[LINES]):
            line = offset(m.log, number * (LOG_STATE + WORDS))
            time, channel = float_of(line[LOG_TIME]), line[LOG_CHANNEL]
            if rarely(time > due):
                due = sample_before(table, time)
            record = offset(m.records, line[LOG_AGENT] * RECORD)
            was_tracked, source = record[IS_TRACKED] == 1, record[CELL]
            if was_tracked:
                tally(m, record, -1)
            held = describe(offset(line, LOG_STATE), m.parameters, values)
            record[IS_TRACKED] = held >= 0
            if held < 0:
                continue
            cell = m.cell_weights[QUANTITIES]
            for quantity in range(QUANTITIES):
                record[VALUES + quantity] = values[quantity]
                cell += values[quantity] * m.cell_weights[quantity]
            record[CELL] = cell
            tally(m, record, 1)
            if not was_tracked:
                record[AWAITED_MARK], record[HELD_CONDITIONS] = 0, 0
                for switch in range(SWITCHES):
                    record[SWITCH_CELLS + switch] = -1
            elif cell != source and not move(m, source, cell):
                return TOO_MANY_STRIDES
            if channel != FROM_OUTSIDE:
                switch = m.switch_of_channel[channel]
                if switch >= 0:
                    record[SWITCH_CELLS + switch] = cell
                    m.switch_counts[switch * m.settings[CELLS] + cell] += time >= m.count_from[0]
                pass_marks(m, line, record, held)
            record[HELD_CONDITIONS] = held
        sample_before(table, math.inf)
        return DONE

    return run
