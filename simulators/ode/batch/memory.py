"""The arrays of the kernel that solves a batch of runs."""

from typing import Annotated, NamedTuple

from simulators.arrays import Floats, Ints

# Indices into `sizes`
RUNS, SEGMENTS, SPECIES, PARAMETERS, FIRST_PARAMETER, BLOCK, NODES, SAMPLES = range(8)
ODE_KERNEL, NEXT_RUN = range(8, 10)
UNFINISHED = -1


class SampleRange(NamedTuple):
    first_sample: int
    end_sample: int


class Memory(NamedTuple):
    sizes: Ints

    # Of the `ode` kernel, and what they hold before a run
    table: Ints
    block: Floats
    integers: Ints
    reals: Floats
    values: Floats
    state: Floats
    samples: Floats
    first_integers: Ints
    first_reals: Floats
    first_values: Floats

    # Per segment: its samples, its start and stop, and what happens to each species as it begins
    segments: Annotated[Ints, SampleRange]
    spans: Floats
    kept: Floats
    given: Floats

    # Per run and segment
    parameters: Floats
    tolerances: Floats

    # Per run
    amounts: Floats
    """At the start, and then at the end."""
    results: Floats
    steps: Ints
