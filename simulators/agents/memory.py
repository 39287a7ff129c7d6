"""What the `agents` kernel works on."""

from typing import NamedTuple

from simulators.arrays import Bits, Floats, Ints
from simulators.engine import BAD_RATE

BAD_FACTOR, NEEDS_ROOM = BAD_RATE + 1, BAD_RATE + 2

MAX_AGENTS_PER_EVENT = 4

AGENTS_PER_STEP, EXTRA_STEPS = 8, 256
"""A window aims at a step for so many agents, and at most so many more. It may have twice that."""
DRAWS = 256
"""Random numbers for steps are made this many at a time."""
SLACK = 64
"""Spare places, for vector loads and for looking ahead."""
FASTEST_IN_QUEUE = 2.0**30
"""A faster agent's wait would be lost in the rounding of the time, so it goes in the bins."""
TICKET_SHIFT = 32
"""A ticket is an agent. For a step, its number plus one lies this many bits higher."""
END_OF_WINDOW = -1
"""A ticket too."""
UNFELT, FELT, CHANGES_POPULATION = range(3)
"""What an entry does besides changing its agent: nothing, a pool or input, or the set of agents."""
NEVER = 0x7FF << 52
"""The bits of infinity."""

BIN_SHIFT = 50
"""Dropping this many bits of a weight leaves its bin: its power of two, and two bits more."""
BINS = 1 << (63 - BIN_SHIFT)

# Indices into `integers`
AGENTS, INDEXED, VACANCIES, AGENT_LIMIT, ARENA_USED, ARENA_LIMIT = range(6)
NEXT_SAMPLE, END_SAMPLE, COLUMNS, LOGGED, LOG_LIMIT, TRIALS, BAD_ENTRY, STATUS = range(6, 14)
QUEUE_POSITION, HEAP_SIZE, PUSHES, STEPS, TAKEN_BEFORE, DRAWS_LEFT = range(14, 20)
REORDERS, AVOIDS_CLASHES, TALLIES_LEFT, INTEGERS = range(20, 24)
# Indices into `reals`
NOW, STOP, AMOUNT_PER_MOLECULE, BAD_VALUE, HAZARD, HORIZON, WINDOW = range(7)
# Words of a record, after the state. Then come the place and the weight in each group.
NEXT_ENTRY, FIRST_STEP, GROUP_WORDS = range(3)
# Words of a step. After the new state come its weights in the shared groups.
STEP_TIME, STEP_AGENT, STEP_ENTRY, STEP_NEXT, STEP_STATE = range(5)
# Words of a bin
MASS, COUNT, START, CAPACITY, HITS, BIN_WORDS = range(6)
# Words of a log entry; the agent's new state follows
LOG_TIME, LOG_AGENT, LOG_CHANNEL, LOG_STATE = range(4)


class Memory(NamedTuple):
    integers: Ints
    reals: Floats
    generator: Bits
    parameters: Floats
    channel_constants: Floats
    entry_constants: Floats

    stream_groups: Ints
    """Where each stream's groups begin."""
    stream_channel: Ints
    group_entries: Ints
    """Where each group's entries begin."""
    entry_channel: Ints
    entry_change: Ints
    entry_effect: Ints
    entry_consumes: Ints
    pool_changes: Floats
    creation_starts: Ints
    creations: Ints

    records: Ints
    vacancies: Ints
    pools: Floats
    inputs: Floats
    fired: Ints

    rows: Ints
    """A fixed-size cache of rates by state. A row is overwritten when others need its place."""
    scratch: Floats

    due: Floats
    """Per agent, the time of the private event after its steps; infinite in all spare places."""
    draws: Ints
    """DRAWS random shares, then as many exponential waits."""
    steps: Ints
    queue: Ints
    """Pairs of a time and a ticket, in order, up to the end of the window."""
    heap: Ints
    collected: Ints
    """The agents that are due in a new window; then the times of what is listed."""
    listed: Ints
    """The steps that need an order; then their tickets."""
    buckets: Ints

    bins: Ints
    arena: Ints
    """The members of all bins: for each an agent and its weight."""
    bin_order: Ints
    """Per group, the bins in use, the most often chosen first."""
    bin_counts: Ints
    totals: Floats
    exact_below: Floats
    """Per group, the total up to which sums of its bounds need no rounding."""
    factors: Floats
    propensities: Floats

    times: Floats
    samples: Floats
    tally: Floats
    """The agents' part of each observable; then room for one agent's."""
    empty_pools: Floats
    column_of: Ints
    log: Ints
    is_logged: Ints
