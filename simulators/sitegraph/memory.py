"""What the site-graph kernel works on."""

from typing import Annotated, NamedTuple

from simulators.arrays import Bits, Floats, Ints, SmallInts
from simulators.engine import BAD_RATE
from simulators.sitegraph import program as rows

NEEDS_ROOM = BAD_RATE + 1
FANOUT = 8
LISTED_HASHES = 1 << 14
DRAWS_AHEAD, FRONTIER = 8, 32

# Indices into `sizes`, which change only between calls
RECORD, CAPACITY, HEADROOM, KEEPS_COMPLEXES, CHANNELS, CHANNEL_WORDS, CHANNEL_DEPTH = range(7)
PREFETCHED, PROBES, COLUMNS, SHARES, COMPLEX_TREES, MOLECULE_TREES, TREE_SIZE, TREE_DEPTH = range(
    7, 15
)
FACTORS, FIRST_WEIGHT_INPUT, FORMULAS, CLAMPS, OBSERVABLES, SAMPLE_COLUMNS = range(15, 21)
TRACKED, TRACKED_SLOTS, TRACKED_COLUMNS, LOG_LIMIT, CODE_WIDTH, SIZES = range(21, 27)
# Indices into `counters`
MOLECULES, INDEXED, IS_CRAMPED, LABELS, SPARE_LABELS, COMPLEXES, IS_OUTDATED = range(7)
TOUCHED_MOLECULES, TOUCHED_COMPLEXES, CHANGES, ANY_EXACT, RETRIED, REMOVALS = range(7, 13)
NEXT_SAMPLE, END_SAMPLE, LOGGED, AGENTS, BAD_CHANNEL, WORK, TASK, COUNTERS = range(13, 21)
# Tasks of a call
SIMULATE, LIST, PLACE = range(3)
# Indices into `reals`
NOW, STOP, BAD_VALUE = range(3)
# Words of a complex; its columns follow
SIZE, MEMBER, COMPLEX_HEAD = range(3)
# Words of a change, as recorded for undoing it
CODE, MOLECULE, SITE, OTHER, OTHER_SITE, MOVED, OLD_MEMBER, CHANGE_WORDS = range(8)


class Memory(NamedTuple):
    sizes: Ints
    counters: Ints
    reals: Floats
    generator: Bits

    types: Annotated[Ints, rows.MoleculeType]
    ports: Annotated[Ints, rows.Port]
    bond_views: Ints
    steps: Annotated[Ints, rows.SearchStep]
    patterns: Annotated[Ints, rows.SearchPattern]
    probes: Annotated[Ints, rows.Probe]
    probes_by_type: Ints
    key_starts: Ints
    dependencies: Annotated[Ints, rows.Dependency]
    paths: Annotated[Ints, rows.PathStep]
    roles: Annotated[Ints, rows.Role]
    parts: Annotated[Ints, rows.ReactantPart]
    loads: Annotated[Ints, rows.Load]
    actions: Annotated[Ints, rows.Action]
    channels: Annotated[Ints, rows.RuleChannel]
    clamps: Annotated[Ints, rows.Clamp]
    dependents: Ints
    """Per total and then per factor, a bit for each channel whose propensity it enters."""
    disturbed: Ints

    records: SmallInts
    vacancies: Ints
    """By span, the record vacated last. Its VIEW is the one before, and its LABEL the span."""
    rooms: Ints
    """By type, how many molecules its lists can hold."""
    populations: Ints
    cache: SmallInts
    lists: SmallInts
    """For each probe that reactants are chosen by, the molecules that it matches."""
    list_starts: Ints
    list_sizes: Ints
    draws: Floats
    draw_turns: Ints
    frontiers: SmallInts
    maxima: Ints
    """Per probe, the largest value so far."""
    totals: Floats
    complexes: Ints
    spare_labels: SmallInts
    shares: Floats
    trees: Floats
    tree_levels: Ints
    tree_items: Ints
    """Per tree, how many weights are not zero."""
    bad_weights: Floats
    touched_molecules: SmallInts
    touched_complexes: SmallInts
    touches: SmallInts
    """Two flags for each number: as a molecule, and as a complex."""

    constants: Floats
    factors: Floats
    propensities: Floats
    channel_levels: Ints
    stale: Ints
    exact: Ints
    """A bit for each channel whose propensity is exact, as its choices have been enumerated."""
    valid_weights: Floats
    null_events: Floats
    clamped: Floats
    fired: Ints

    nodes: Ints
    sites: Ints
    pinned_nodes: Ints
    pinned_sites: Ints
    centres: Ints
    cursors: Ints
    stack: Ints
    registers: Ints
    changes: Ints
    queue: SmallInts
    other_queue: SmallInts

    formula_table: Ints
    formula_kind: Floats
    formula_counts: Floats
    formula_values: Floats

    observable_starts: Ints
    observable_totals: Ints
    observable_weights: Floats
    column_of: Ints
    times: Floats
    samples: Floats

    listed_rows: SmallInts
    listed_sizes: SmallInts
    listed_starts: SmallInts
    listed_copies: Ints
    listed_hashes: SmallInts

    tracked_places: Ints
    agent_numbers: SmallInts
    log: Ints
