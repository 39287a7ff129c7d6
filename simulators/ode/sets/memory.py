"""What the kernel for many runs works on."""

from typing import Annotated, NamedTuple

from simulators.arrays import Floats, Ints

# Places in `sizes`
RUNS, SEGMENTS, SPECIES, PARAMETERS, FIRST_PARAMETER, BLOCK, NODES, SAMPLES = range(8)
ODE_KERNEL, NEXT_RUN = range(8, 10)
UNFINISHED = -1


class Segment(NamedTuple):
    first_sample: int
    end_sample: int


class Memory(NamedTuple):
    sizes: Ints

    # Of the `ode` kernel, and what they hold before a run
    table: Ints
    block: Floats
    settings: Ints
    clock: Floats
    values: Floats
    state: Floats
    samples: Floats
    first_settings: Ints
    first_clock: Floats
    first_values: Floats

    # Per segment: its samples, its start and stop, and what happens to each species as it begins
    segments: Annotated[Ints, Segment]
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
