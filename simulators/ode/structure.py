"""All that the `ode` kernel needs of a network, made once and shared by its runs."""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simulators.native.memory import Ints, ints, rows_of
from simulators.network import Network
from simulators.ode import memory as places
from simulators.ode.sparsity import lu_pattern
from simulators.ode.tape import Tape


class Structure:
    def __init__(self, network: Network, counted: tuple[int, ...]) -> None:
        self.network = network
        self.tape = tape = Tape(network.factors)
        self.size = size = max(1, network.species_count + len(counted))
        self.inputs = network.observables[tape.observables]
        tallies = sparse.csr_array(network.rule_of[:, None] == np.array(counted, dtype=int))
        changes = rows_of(sparse.hstack([network.stoichiometry, tallies]))
        columns = rows_of(sparse.block_diag([network.observables, sparse.eye_array(len(counted))]))
        shares = rows_of(self.inputs)
        operations = tape.steady + tape.varying
        switches = [each for each in tape.varying if places.POSITIVE <= each.code <= places.FLOOR]
        place = {each.node: index for index, each in enumerate(operations)}
        self._cones = [sorted(tape.cone([result]), reverse=True) for result in tape.results]
        reads = [[node for node in cone if node < len(tape.observables)] for cone in self._cones]
        cone_starts, cones = _flat([[place[n] for n in cone if n in place] for cone in self._cones])
        slope_starts, slope_inputs = _flat(reads)
        starts, changed = changes.starts.tolist(), changes.columns.tolist()
        entries = [
            (row, column)
            for index, reaction in enumerate(network.reactions)
            for column in (*sorted(reaction.reactants), *(size + n for n in reads[reaction.factor]))
            for row in changed[starts[index] : starts[index + 1]]
        ]
        for row, (first, last) in enumerate(itertools.pairwise(shares.starts), size):
            entries += [(row, column) for column in shares.columns[first:last].tolist()]
        pattern = lu_pattern(size + len(tape.observables), entries)
        self.arrays: dict[str, NDArray[Any]] = {
            "factor_of": network.factor_of,
            "reactant_starts": network.reactant_starts,
            "reactants": network.reactant_list,
            **dict(zip(("change_starts", "changed", "changes"), changes, strict=True)),
            **dict(zip(("input_starts", "input_species", "input_shares"), shares, strict=True)),
            **dict(zip(("column_starts", "column_states", "column_shares"), columns, strict=True)),
            "operations": ints(operations),
            "switches": ints(switches),
            "factor_nodes": ints(tape.results),
            "cone_starts": cone_starts,
            "cones": cones,
            "slope_starts": slope_starts,
            "slope_inputs": slope_inputs,
            "slots": pattern.slots,
            "pivots": pattern.pivots,
            "row_starts": pattern.row_starts,
            "diagonal": pattern.diagonal,
            "matrix_columns": pattern.columns,
        }
        settings = {
            places.STATES: size,
            places.REACTIONS: len(network.reactions),
            places.FACTORS: len(network.factors),
            places.INPUTS: len(tape.observables),
            places.COLUMNS: len(columns.starts) - 1,
            places.WORK: 50 + len(network.reactions) + len(pattern.columns) + 20 * len(operations),
            places.NODES: len(tape.values),
            places.FIRST_VARYING: len(tape.steady),
            places.OPERATIONS: len(operations),
            places.SWITCHES: len(switches),
            places.IS_WATCHED: any(map(tape.is_nonlinear, tape.varying)),
            places.CULPRIT: -1,
        }
        self.settings = ints([settings.get(each, 0) for each in range(places.SETTING_COUNT)])

    def rule_using(self, node: int) -> str:
        network = self.network
        user = next(each for each in network.reactions if node in self._cones[each.factor])
        return network.rule_names[user.rule]

    def signed_inputs(self, negative: Sequence[int]) -> NDArray[np.bool_]:
        """Which inputs can be below zero once these species are: their reactions run backwards."""
        signed, count = set(negative), 0
        while len(signed) > count:
            count = len(signed)
            for reaction in self.network.reactions:
                if not signed.isdisjoint(reaction.reactants):
                    signed.update(reaction.products)
        return np.asarray(self.inputs[:, sorted(signed)].sum(axis=1) != 0)


@lru_cache(maxsize=32)
def structure_of(network: Network, counted: tuple[int, ...]) -> Structure:
    return Structure(network, counted)


def _flat(rows: Sequence[Sequence[int]]) -> tuple[Ints, Ints]:
    return ints(np.cumsum([0, *map(len, rows)])), ints([each for row in rows for each in row])
