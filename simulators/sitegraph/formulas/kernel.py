"""The entry through which the site-graph kernel calls a model's formulas."""

from simulators.engine import DONE
from simulators.native.jit import compiled
from simulators.sitegraph.formulas.interface import evaluate
from simulators.sitegraph.formulas.memory import Memory


@compiled
def run(m: Memory) -> int:
    evaluate(m.kind[0], m.parameters, m.totals, m.counts, m.values)
    return DONE
