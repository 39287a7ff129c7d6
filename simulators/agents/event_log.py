"""The log that tracking reads. Its lines are in order for each agent, and between samples."""

from simulators.agents.interface import WORDS
from simulators.agents.memory import (
    LOG_AGENT,
    LOG_CHANNEL,
    LOG_LIMIT,
    LOG_STATE,
    LOG_TIME,
    LOGGED,
    STATUS,
    Memory,
)
from simulators.arrays import Ints
from simulators.engine import PAUSED
from simulators.native.intrinsics import offset, rarely
from simulators.native.jit import inlined


@inlined
def log_state(m: Memory, time: int, agent: int, channel: int, state: Ints, is_real: int) -> None:
    """Log an agent's new state, if `is_real` is 1. It may be 0, to save a branch."""
    if m.integers[LOG_LIMIT]:
        line = offset(m.log, m.integers[LOGGED] * (LOG_STATE + WORDS()))
        line[LOG_TIME], line[LOG_AGENT], line[LOG_CHANNEL] = time, agent, channel
        for word in range(WORDS()):
            line[LOG_STATE + word] = state[word]
        m.integers[LOGGED] += m.is_logged[channel] & is_real
        if rarely(m.integers[LOGGED] >= m.integers[LOG_LIMIT]):
            m.integers[STATUS] = m.integers[STATUS] or PAUSED
