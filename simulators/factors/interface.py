"""What the kernel of factors needs from generated source."""

from simulators.native.jit import generated
from simulators.native.memory import Floats


@generated(is_inlined=True)
def evaluate(p: Floats, inputs: Floats, values: Floats) -> None:
    """Write every factor, and then any slopes."""
