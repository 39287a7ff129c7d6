"""What the kernel of factors works on."""

from typing import NamedTuple

from simulators.arrays import Floats


class Memory(NamedTuple):
    parameters: Floats
    inputs: Floats
    """The observables that rates use, then the time."""
    values: Floats
