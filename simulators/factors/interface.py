"""What the kernel of factors needs from generated source."""

from simulators.arrays import Floats
from simulators.native.jit import generated


@generated(is_inlined=True)
def evaluate(p: Floats, inputs: Floats, values: Floats) -> None:
    """Write every factor."""
