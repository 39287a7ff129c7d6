"""What the tracking kernel works on."""

from typing import NamedTuple

from simulators.arrays import Floats, Ints
from simulators.engine import BAD_RATE

TOO_MANY_STRIDES, BAD_QUANTITY, NEEDS_STRIDE = range(BAD_RATE + 1, BAD_RATE + 4)
ROUNDING = 1e-6
"""A quantity may be this far from a whole number."""
MAX_STRIDES = 24
FROM_OUTSIDE = -1
"""The channel in the log line of an agent that was put in, not made."""

# Indices into `integers`
LINES, NEXT_SAMPLE, END_SAMPLE, SAMPLES, BINS, CELLS, CHOSEN, PASSAGES, STRIDES = range(9)
WHICH_QUANTITY, NEXT_NUMBER, FIRST_LINE, STRIDE_ROOM = range(9, 13)
# Words of an agent's record; its last cell at each switch, then its quantities' bins, follow
IS_TRACKED, CELL, AWAITED_MARK, HELD_CONDITIONS, NUMBER, SWITCH_CELLS = range(6)
# Words of a passage; the agent's last cell at each switch follows
PASSAGE_TIME, PASSAGE_AGENT, PASSAGE_MARK, PASSAGE_CELLS = range(4)


class Memory(NamedTuple):
    """A cell is a point of the plane. A stride is a difference between two cells' numbers."""

    integers: Ints
    parameters: Floats
    log: Ints
    times: Floats
    count_from: Floats
    lowest: Floats
    """Per quantity, the value of its first bin."""
    bin_starts: Ints
    """Where each quantity's bins begin in `histogram`; last, where they end."""
    cell_weights: Ints
    """Per quantity, what one more adds to the cell's number."""
    marks_of_channel: Ints
    switch_of_channel: Ints
    chosen: Ints
    """Numbers of agents. An engine gives a lost agent's place to the next, but not its number."""
    chosen_places: Ints
    records: Ints
    scratch: Floats
    histogram: Ints
    occupancy: Ints
    stride_slots: Ints
    passages: Ints
    switch_counts: Ints
    sampled_agents: Floats
    sampled_histograms: Ints
    sampled_occupancy: Ints
    net_moves: Ints
    """By stride, sample and lower cell: moves up minus moves down since the sample before."""
