"""The arrays of the `ode` kernel, and the indices into them."""

from typing import Annotated, NamedTuple

from simulators.arrays import Floats, Ints
from simulators.engine import BAD_RATE

MAX_ORDER = 5
TERMS = MAX_ORDER + 1
STAGES = 7
KRYLOV_SIZE = 30
STEP_TOO_SMALL = BAD_RATE + 1

# Indices into `integers`
STATES, REACTIONS, HIGHER_ORDER, FACTORS, INPUTS, COLUMNS, WORK, IS_ITERATIVE = range(8)
NODES, FIRST_VARYING, OPERATIONS, SWITCHES, MAY_PULSE, IS_SIGNED = range(8, 14)
NEXT_SAMPLE, END_SAMPLE, BAD_REACTION, ORDER, EQUAL_STEPS = range(14, 19)
STEPS, ATTEMPTS, ITERATIONS, FLIPS, LAST_FLIPPED, TRIES, WORK_DONE = range(19, 26)
IS_STIFF, STIFF_STEPS, RUNS_BACKWARDS, FIRST_RESULT, STRIDE, READS_TIME = range(26, 32)
INTEGER_COUNT = 32
# Indices into `reals`. Time runs from zero at each restart, so that steps can be tiny there.
ELAPSED, ORIGIN, STOP, SPAN, STEP, RTOL, ATOL, LEAST_ATOL, CONTRACTION, BAD_VALUE = range(10)
UNCERTAIN_FRACTION, REAL_COUNT = 10, 11

# The codes of operations. Those that jump are called switches.
ADD, SUBTRACT, MULTIPLY, DIVIDE, SELECT = range(5)
POSITIVE, NOT_NEGATIVE, FLOOR = range(5, 8)
POWER, EXP, SIN, COS, TANH, SINH, LOG, ATAN, ASINH, ASIN, ACOS, ATANH, ACOSH = range(8, 21)


class TapeOperation(NamedTuple):
    """Gives a node its value from earlier nodes. SELECT takes `a` if `test` is 1, and `b` if 0."""

    code: int
    node: int
    a: int
    b: int
    test: int


class ReactantPair(NamedTuple):
    """A reaction's first two reactants. A missing one is the slot after the states, which is 1."""

    first: int
    second: int


class Memory(NamedTuple):
    """The state holds the species, then the counted firings.

    Newton's matrix has a further row and column for each input, which is an observable that rates
    use. That keeps it as sparse as the network.
    """

    # What depends on the network alone
    atol_scales: Floats
    """Per state, a factor on the least absolute tolerance; tiny if it can regrow from a trace."""
    factor_of: Ints
    constant_nodes: Ints
    multiplicities: Floats
    reactant_starts: Ints
    reactants: Ints
    pairs: Annotated[Ints, ReactantPair]
    higher_order: Ints
    """The reactions with more reactants than two."""
    term_starts: Ints
    term_reactions: Ints
    term_changes: Floats
    """Per state, the reactions that change it."""
    change_starts: Ints
    changed: Ints
    changes: Floats
    input_starts: Ints
    input_species: Ints
    input_coeffs: Floats
    column_starts: Ints
    column_states: Ints
    column_coeffs: Floats
    operations: Annotated[Ints, TapeOperation]
    switches: Annotated[Ints, TapeOperation]
    factor_nodes: Ints
    dependency_starts: Ints
    dependencies: Ints
    """Per factor, the varying operations that lead to it, last first."""
    gradient_starts: Ints
    gradient_inputs: Ints
    """Per factor, the inputs that it depends on."""
    slots: Ints
    """Where each term of the Jacobian goes in `matrix`, in the order in which they are computed."""
    pivots: Ints
    row_starts: Ints
    diagonal: Ints
    matrix_columns: Ints

    integers: Ints
    reals: Floats
    times: Floats
    results: Floats
    """Sample i of column c is at FIRST_RESULT + c · STRIDE + i."""
    constants: Floats
    fluxes: Floats
    matrix: Floats
    unfactored_matrix: Floats
    krylov: Floats
    differences: Floats
    """Backward differences of the solution, one state vector per order."""
    stages: Floats
    """The derivatives within a step of the explicit method."""
    gradients: Floats
    """Of each factor, by its inputs."""
    polynomials: Floats
    """Per input, its polynomial over the step."""

    # Per row of Newton's matrix, and one more
    state: Floats
    correction: Floats
    history: Floats
    weights: Floats
    residual: Floats
    work: Floats
    scales: Floats
    peaks: Floats
    noise: Floats
    """How much of the derivative can be rounding in formulas."""

    # Per node
    values: Floats
    lowest: Floats
    """Of an input: zero, unless it can truly be negative."""
    factor_peaks: Floats
    rounding: Floats
    adjoints: Floats
    low: Floats
    high: Floats
    centre: Floats
    tilt: Floats
    slack: Floats
    unresolved: Floats
    is_needed: Floats
    held: Floats
    """The value that a switch keeps until the next restart."""
    threshold: Floats
    """The threshold that its argument last crossed."""
    excursion: Floats
    """How far from that the argument has been since."""
    bounces: Floats
    ramp_width: Floats
    """The width of the ramp that stands in for a sliding switch; 0 for any other."""
    resolution: Floats
    """The shortest part of a step in which a flip is searched for."""


PER_ROW = Memory._fields[Memory._fields.index("state") : Memory._fields.index("values")]
PER_NODE = Memory._fields[Memory._fields.index("values") :]
