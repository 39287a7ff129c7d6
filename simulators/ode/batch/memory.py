"""The arrays of a batch of runs. The lanes take each as far as they can, and `ode` the rest."""

from typing import Annotated, NamedTuple

from simulators.arrays import Floats, Ints, Vectors
from simulators.ode.memory import STEP_TOO_SMALL

IS_NEGATIVE, BETWEEN_SEGMENTS = STEP_TOO_SMALL + 1, STEP_TOO_SMALL + 2

# Indices into `sizes`; the second line is of functions, by their addresses.
RUNS, STATES, SPECIES, COLUMNS, SWITCHES, PARAMETERS, FIRST_PARAMETER, BLOCK, NODES = range(9)
ODE_KERNEL, SET_CONSTANTS, DERIVATIVES, REPORT, INSPECT = range(9, 14)
TABLE_SIZE, ROUNDS, NEXT_RUN, LEFT, IS_LOADED = range(14, 19)
# Each of these has a bit for each lane.
OCCUPIED, NEW, UNHELD, CALLED = range(19, 23)
SIZE_COUNT = 23

# Indices into a row of `runs`. Sample i of column c is result FIRST_RESULT + c · STRIDE + i.
SEGMENT, END_SEGMENT, NEXT_SAMPLE, FIRST_RESULT, STRIDE = range(5)
STEPS, IS_BEGUN, IS_SIGNED, IS_STIFF, DIRECTION, RUN_SIZE = range(5, 11)
# Of DIRECTION. A run whose rate has just turned backwards waits to enter the lanes again.
FORWARD, TURNED, EITHER = range(3)
# Indices into a row of `states`. The amounts follow, and then their peaks.
REACHED, LARGEST, ATOL, LEAST_ATOL, AMOUNTS = range(5)

# Indices into `reals`. Time runs from zero in each segment.
TIME, ORIGIN, ELAPSED, END, DUE, STEP, GROWTH, MOST_TOLERANCE, LEAST_TOLERANCE = range(9)
RTOL, TAKEN, ATTEMPTS, EVIDENCE, FLIPS, LOWEST, REAL_COUNT = range(9, 16)
# A step's curve is the start, and how far each other Bézier point of a quartic is from that.
POINTS = 5
# An amount less far below zero, in tolerances, is an earlier run's error in what has vanished.
NOISE = 100.0


class Span(NamedTuple):
    start: float
    stop: float


class Segment(NamedTuple):
    end_sample: int
    dose: int
    """Negative for none."""


class Memory(NamedTuple):
    sizes: Ints
    tolerances: Floats
    """`rtol`, and `atol` or zero."""

    # Per run; per run and segment; per dose, the shares kept and then the amounts given
    runs: Ints
    states: Floats
    segments: Annotated[Ints, Segment]
    spans: Annotated[Floats, Span]
    parameters: Floats
    doses: Floats
    times: Floats
    """With a vector's width to spare."""
    results: Floats

    # Of the `ode` kernel, and what they hold before a run
    table: Ints
    block: Floats
    ode_integers: Ints
    ode_reals: Floats
    ode_values: Floats
    ode_state: Floats
    ode_peaks: Floats
    first_table: Ints
    first_integers: Ints
    first_values: Floats

    # Of the lanes
    addresses: Ints
    """Of the arrays here, for the model's functions."""
    occupants: Ints
    atol_scales: Floats
    column_starts: Ints
    column_states: Ints
    column_coeffs: Floats
    reals: Vectors
    values: Vectors
    """Per node of the tape, where it is a parameter, a constant or a factor."""
    constants: Vectors
    stages: Vectors
    curves: Vectors
    column_curves: Vectors

    # Per state
    state: Vectors
    derivatives: Vectors
    peaks: Vectors
    weights: Vectors
    last_change: Vectors
    """Of the last stage but one."""

    # Per switch
    held: Vectors
    unheld: Vectors
    """The value that its argument gives it."""
    arguments: Vectors
    first_arguments: Vectors
    """At the start of the step."""
    last_arguments: Vectors
    thresholds: Vectors
    """That which it crosses in the step; NaN for none."""


PER_STATE = Memory._fields[Memory._fields.index("state") : Memory._fields.index("held")]
PER_SWITCH = Memory._fields[Memory._fields.index("held") :]
