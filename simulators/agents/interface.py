"""What the `agents` kernel needs from a model's generated source."""

from simulators.arrays import Floats, Ints
from simulators.native.jit import generated, generated_constant

WORDS = generated_constant(__name__, "WORDS")
ROW = generated_constant(__name__, "ROW")
ROWS = generated_constant(__name__, "ROWS")
RECORD = generated_constant(__name__, "RECORD")
POOLS = generated_constant(__name__, "POOLS")
INPUTS = generated_constant(__name__, "INPUTS")
STREAMS = generated_constant(__name__, "STREAMS")
GROUPS = generated_constant(__name__, "GROUPS")
CHANNELS = generated_constant(__name__, "CHANNELS")
OBSERVABLES = generated_constant(__name__, "OBSERVABLES")
PRIVATE_ENTRIES = generated_constant(__name__, "PRIVATE_ENTRIES")
HAS_PRIVATE_STREAM = generated_constant(__name__, "HAS_PRIVATE_STREAM")
ONE_AGENT_PER_EVENT = generated_constant(__name__, "ONE_AGENT_PER_EVENT")
AGENTS_MEET = generated_constant(__name__, "AGENTS_MEET")
AGENTS_COME_AND_GO = generated_constant(__name__, "AGENTS_COME_AND_GO")


@generated(is_inlined=False)
def weights(state: Ints, p: Floats, out: Floats) -> None:
    """Each entry's matches in one agent, times its local rate."""


@generated(is_inlined=True)
def propensities(
    p: Floats,
    constants: Floats,
    inputs: Floats,
    amount_per_molecule: float,
    pools: Floats,
    totals: Floats,
    factors: Floats,
    out: Floats,
) -> float:
    """A bound on each stream's propensity. Returns their sum, or NaN if one is negative."""
    raise NotImplementedError


@generated(is_inlined=True)
def count_inputs(state: Ints, sign: float, inputs: Floats) -> None:
    """Add or remove one agent's share in the observables that rates use."""


@generated(is_inlined=False)
def observe(state: Ints, agents: int, pools: Floats, out: Floats) -> None:
    """Every observable, summed over all agents and pools."""
