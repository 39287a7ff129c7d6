"""What the `agents` kernel works on."""

from typing import NamedTuple

from simulators.arrays import Bits, Floats, Ints
from simulators.engine import BAD_RATE

BAD_FACTOR, NEEDS_ROOM = BAD_RATE + 1, BAD_RATE + 2

MAX_AGENTS_PER_EVENT = 4

QUEUE_LOOKAHEAD, HEAP_SLACK = 8, 64
NEVER = 0x7FF << 52
"""The bits of infinity."""

BIN_SHIFT = 52
"""Dropping this many bits of a weight leaves its bin: its power of two."""
BINS = 1 << (63 - BIN_SHIFT)

# Indices into `integers`
AGENTS, INDEXED, VACANCIES, AGENT_LIMIT, ARENA_USED, ARENA_LIMIT = range(6)
NEXT_SAMPLE, END_SAMPLE, COLUMNS, LOGGED, LOG_LIMIT, TRIALS, BAD_ENTRY, STATUS = range(6, 14)
QUEUE_POSITION, HEAP_SIZE, AVOIDS_CLASHES, INTEGERS = range(14, 18)
# Indices into `reals`
NOW, STOP, AMOUNT_PER_MOLECULE, BAD_VALUE, HAZARD, HORIZON, WINDOW = range(7)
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
    """A fixed-size cache of rates by state. A state has one of two neighbouring rows."""
    scratch: Floats

    due: Floats
    """Per agent, the time of its next private event; infinite in all spare places."""
    queue: Ints
    """Pairs of a time and an agent, in order, up to one whose time is NEVER."""
    heap: Ints
    collected: Ints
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
    column_of: Ints
    log: Ints
    is_logged: Ints
