"""What the kernel of formulas works on."""

from typing import NamedTuple

from simulators.arrays import Floats

OF_SYSTEM, OF_COMPLEX = -1, 0
"""Which formulas are wanted. A positive number asks for those of a molecule of that type."""


class Memory(NamedTuple):
    kind: Floats
    parameters: Floats
    """And last, the amount of one molecule."""
    totals: Floats
    counts: Floats
    values: Floats
