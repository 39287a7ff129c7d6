"""What the kernel of formulas needs from generated source."""

from simulators.arrays import Floats
from simulators.native.jit import generated


@generated(is_inlined=True)
def evaluate(kind: int, p: Floats, r: Floats, n: Floats, values: Floats) -> None:
    """Write the factors, a complex's shares and weights, or a molecule's weights."""
