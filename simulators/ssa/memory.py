"""What the `ssa` kernel works on."""

from typing import NamedTuple

from simulators.arrays import Bits, Floats, Ints

# Indices into `integers`
REACTIONS, BLOCK_SHIFT, FACTORS, INPUTS, OBSERVABLES, COLUMNS, FACTOR_KERNEL = range(7)
NEXT_SAMPLE, END_SAMPLE, BAD_REACTION = range(7, 10)
# Indices into `reals`
NOW, STOP, AMOUNT_PER_MOLECULE, BAD_VALUE = range(4)


class Memory(NamedTuple):
    """Each pair of `…_starts` and its list holds one row per reaction, species or observable."""

    integers: Ints
    reals: Floats
    generator: Bits
    counts: Floats
    constants: Floats
    factor_of: Ints
    reactant_starts: Ints
    reactants: Ints
    repeats: Floats
    """How many equal reactants come before this one in its reaction."""
    change_starts: Ints
    changed_species: Ints
    changes: Floats
    dependent_starts: Ints
    dependents: Ints
    """The dependency graph: per species, the reactions that it is a reactant of."""
    factor_user_starts: Ints
    factor_users: Ints
    input_starts: Ints
    changed_inputs: Ints
    input_changes: Floats
    """Per reaction, its effect on the observables that rates use."""
    input_counts: Floats
    factor_table: Ints
    factor_inputs: Floats
    factor_values: Floats
    factors_in_use: Floats
    propensities: Floats
    block_sums: Floats
    stale_blocks: Ints
    fired: Ints
    column_of: Ints
    observable_starts: Ints
    observable_species: Ints
    observable_weights: Floats
    times: Floats
    samples: Floats
