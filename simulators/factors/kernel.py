"""The entry through which `ssa` calls a model's factors."""

from simulators.engine import DONE
from simulators.factors.interface import evaluate
from simulators.factors.memory import Memory
from simulators.native.jit import compiled


@compiled
def run(m: Memory) -> int:
    evaluate(m.parameters, m.inputs, m.values)
    return DONE
