"""What the lanes need to know of a network, as plain data that keys its machine code."""

from itertools import pairwise
from typing import NamedTuple

from simulators.native.memory import Rows
from simulators.network import Network
from simulators.ode.memory import FLOOR, POSITIVE, TapeOperation
from simulators.ode.tape import Tape

Terms = list[tuple[int, float]]
"""The indices and weights of a sum."""

# Beyond so many terms, to compile takes longer than runs are likely to save.
_MOST_TERMS, _TERMS_PER_OPERATION, _TERMS_PER_FUNCTION = 1500, 3, 20


class Reaction(NamedTuple):
    constant: int
    reactants: list[int]
    factor: int | None
    """Its node, if it has one."""
    changed: list[int]


class System(NamedTuple):
    inputs: list[Terms]
    changes: list[Terms]
    """Of each state, by reaction."""
    reactions: list[Reaction]
    constants: list[tuple[int, float]]
    """The node and the multiplicity of each."""
    numbers: dict[int, float]
    constant: list[TapeOperation]
    varying: list[TapeOperation]
    switches: dict[TapeOperation, int]
    exact: list[int]
    """The nodes that are constant, or on which a switch depends."""

    @classmethod
    def of(cls, network: Network, tape: Tape, inputs: Rows, terms: Rows, changes: Rows) -> "System":
        switches = [each for each in tape.varying if POSITIVE <= each.code <= FLOOR]
        exact = tape.ancestors([each.a for each in switches]) | {e.node for e in tape.constant}
        constants, reactions = dict[tuple[int, float], int](), []
        for each, changed in zip(network.reactions, _sums(changes), strict=True):
            key = tape.results[len(network.factors) + each.constant], float(each.multiplicity)
            factor = tape.results[each.factor] if each.factor else None
            constant, states = constants.setdefault(key, len(constants)), [i for i, _ in changed]
            reactions.append(Reaction(constant, sorted(map(int, each.reactants)), factor, states))
        return cls(
            *(_sums(inputs), _sums(terms), reactions, list(constants), tape.numbers),
            *(tape.constant, tape.varying, {e: i for i, e in enumerate(switches)}, sorted(exact)),
        )


def is_small(tape: Tape, inputs: Rows, terms: Rows) -> bool:
    functions = sum(each.code > FLOOR for each in tape.varying)
    formulas = _TERMS_PER_OPERATION * len(tape.varying) + _TERMS_PER_FUNCTION * functions
    sums = len(inputs.columns) + len(terms.columns) + len(terms.starts)
    return formulas + len(tape.constant) + sums <= _MOST_TERMS


def _sums(rows: Rows) -> list[Terms]:
    pairs = list(zip(rows.columns.tolist(), rows.values.tolist(), strict=True))
    return [pairs[first:last] for first, last in pairwise(rows.starts.tolist())]
