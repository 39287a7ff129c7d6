"""What the `ode` kernel works on."""

from typing import NamedTuple

from simulators.engine import BAD_RATE
from simulators.native.memory import Floats, Ints

MAX_ORDER = 5
STEP_TOO_SMALL = BAD_RATE + 1

# Places in `settings`
STATES, REACTIONS, FACTORS, INPUTS, COLUMNS, FACTOR_KERNEL = range(6)
NEXT_SAMPLE, END_SAMPLE, CULPRIT, ORDER, EQUAL_STEPS, STEPS = range(6, 12)
# Places in `clock`. Time runs from zero in each segment, so that a restart can take tiny steps.
ELAPSED, SPAN, ORIGIN, STEP, MAX_STEP, RTOL, ATOL, BAD_VALUE = range(8)


class Memory(NamedTuple):
    """The state holds the species, then the counted firings.

    Newton's matrix has a further row and column for each observable that rates use, which keeps
    it as sparse as the network.
    """

    settings: Ints
    clock: Floats
    constants: Floats
    factor_of: Ints
    reactant_starts: Ints
    reactants: Ints
    change_starts: Ints
    changed: Ints
    changes: Floats
    input_starts: Ints
    input_species: Ints
    input_shares: Floats
    slope_starts: Ints
    """Per factor, where its slopes lie among the factors' values."""
    factor_table: Ints
    factor_inputs: Floats
    factor_values: Floats
    factor_peaks: Floats
    column_starts: Ints
    column_states: Ints
    column_shares: Floats
    times: Floats
    samples: Floats
    slots: Ints
    """Where each term of the Jacobian goes in `matrix`, in the order in which they are computed."""
    pivots: Ints
    row_starts: Ints
    diagonal: Ints
    matrix_columns: Ints
    matrix: Floats
    differences: Floats
    """Backward differences of the solution, one state vector per order."""
    state: Floats
    correction: Floats
    history: Floats
    weights: Floats
    residual: Floats
    work: Floats
