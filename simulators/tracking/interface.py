"""What the tracking kernel needs from generated source."""

from simulators.arrays import Floats, Ints
from simulators.native.jit import generated, generated_constant

WORDS = generated_constant(__name__, "WORDS")
QUANTITIES = generated_constant(__name__, "QUANTITIES")
MARKS = generated_constant(__name__, "MARKS")
SWITCHES = generated_constant(__name__, "SWITCHES")
RULELESS_MARKS = generated_constant(__name__, "RULELESS_MARKS")


@generated(is_inlined=True)
def describe(state: Ints, p: Floats, out: Floats) -> int:
    """Write the quantities. Return a bit for each mark's condition, or -1 for another kind."""
    raise NotImplementedError
