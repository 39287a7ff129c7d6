"""All that the `ode` kernel needs of a network, made once."""

import heapq
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from simulators.arrays import Ints, ints
from simulators.native.cache import Kernel, load_functions
from simulators.native.memory import Rows, rows_of
from simulators.network import Network
from simulators.ode import memory
from simulators.ode.lanes.system import System, is_small
from simulators.ode.tape import Tape

MAX_ENTRIES = 4_000_000
# What is left is taken as dense once a pivot would touch this share of it.
_DENSE_FRACTION, _LEAST_DENSE = 0.4, 32
# Complete factors are used if they take about as long as GMRES would.
_WORK_PER_ENTRY, _LEAST_WORK = 10, 50_000
# Errors are squared in units of the tolerance, which leaves about this much of a float's range.
_TINY_SCALE = 1e-100


class SparsityPattern(NamedTuple):
    """Of LU factors, with fixed pivots. Row and column k belong to the unknown `pivots[k]`."""

    slots: Ints
    """Where each of the given entries lies."""
    pivots: Ints
    row_starts: Ints
    diagonal: Ints
    matrix_columns: Ints


def incomplete_pattern(size: int, rows: Ints, columns: Ints) -> SparsityPattern:
    """Of factors that leave out all fill. Unknowns with the most neighbours come last."""
    degrees = np.bincount(rows, minlength=size) * np.bincount(columns, minlength=size)
    return _pattern(np.argsort(degrees, kind="stable"), rows, columns, len(rows))


def complete_pattern(
    size: int, rows: Ints, columns: Ints, most_work: float
) -> SparsityPattern | None:
    """Pivots of least degree come first, which keeps the fill small.

    None if the factors would be too large, or take over `most_work` multiplications.
    """
    # Each line of the matrix is a set of bits.
    across, down = [0] * size, [0] * size
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if row != column:
            across[row] |= 1 << column
            down[column] |= 1 << row

    def cost(index: int) -> int:
        return across[index].bit_count() * down[index].bit_count()

    queue = sorted((cost(index), index) for index in range(size))
    left, pivots, work = set(range(size)), [], 0
    filled_rows: list[int] = []
    filled_columns: list[int] = []
    while left:
        price, pivot = heapq.heappop(queue)
        if pivot not in left or price != cost(pivot):
            continue
        if len(left) >= _LEAST_DENSE and price >= _DENSE_FRACTION * len(left) ** 2:
            break
        work += price
        if work > most_work or len(filled_rows) + price > MAX_ENTRIES:
            return None
        left.remove(pivot)
        pivots.append(pivot)
        below, beside = list(_members(down[pivot])), list(_members(across[pivot]))
        filled_rows += below + [pivot] * len(beside)
        filled_columns += [pivot] * len(below) + beside
        for lines, touched in ((across, below), (down, beside)):
            for index in touched:
                lines[index] = (lines[index] | lines[pivot]) & ~(1 << index | 1 << pivot)
        for index in {*below, *beside}:
            heapq.heappush(queue, (cost(index), index))
    # A dense block runs about four times as fast.
    if work + len(left) ** 3 / 12 > most_work or len(filled_rows) + len(left) ** 2 > MAX_ENTRIES:
        return None
    dense = ints(sorted(left))
    return _pattern(
        np.concatenate([ints(pivots), dense]),
        np.concatenate([rows, ints(filled_rows), np.repeat(dense, len(dense))]),
        np.concatenate([columns, ints(filled_columns), np.tile(dense, len(dense))]),
        len(rows),
    )


def _pattern(pivots: Ints, rows: Ints, columns: Ints, given: int) -> SparsityPattern:
    size, rank = len(pivots), np.argsort(pivots)
    positions = np.concatenate([rank[rows] * size + rank[columns], np.arange(size) * (size + 1)])
    entries, slots = np.unique(positions, return_inverse=True)
    starts = np.searchsorted(entries, np.arange(size + 1) * size)
    return SparsityPattern(
        *map(ints, (slots[:given], pivots, starts, slots[-size:], entries % size))
    )


def _members(bits: int) -> Iterator[int]:
    while bits:
        index = bits.bit_length() - 1
        yield index
        bits ^= 1 << index


class Structure:
    def __init__(self, network: Network, counted: tuple[int, ...]) -> None:
        self.network = network
        self.spare_workspaces: list[Any] = []
        self.tape = tape = Tape([*network.factors, *network.constants])
        self.parameter_indices = ints(tape.parameters)
        factors, constants = np.split(ints(tape.results), [len(network.factors)])
        self.size = size = max(1, network.species_count + len(counted))
        self.inputs = network.observables[tape.observables]
        tallies = sparse.csr_array(network.rule_of[:, None] == np.array(counted, dtype=int))
        effects = sparse.hstack([network.stoichiometry, tallies], format="csr")
        effects.resize((len(network.reactions), size))
        changes, terms = rows_of(effects), rows_of(effects.T)
        columns = rows_of(sparse.block_diag([network.observables, sparse.eye_array(len(counted))]))
        summands = rows_of(self.inputs)
        operations = tape.constant + tape.varying
        switches = [each for each in tape.varying if memory.POSITIVE <= each.code <= memory.FLOOR]
        position = {each.node: index for index, each in enumerate(operations)}
        needs = [sorted(tape.ancestors([result]), reverse=True) for result in factors.tolist()]
        self._nodes_of_factor = needs
        reads = [[node for node in nodes if node < len(tape.observables)] for nodes in needs]
        steps = [[position[node] for node in nodes if node in position] for nodes in needs]
        dependency_starts, dependencies = _flat(steps)
        gradient_starts, gradient_inputs = _flat(reads)
        self._entries = _jacobian_entries(network, changes, summands, reads, size)
        self._rows = size + len(tape.observables)
        most_work = _WORK_PER_ENTRY * len(self._entries[0]) + _LEAST_WORK
        cheap = complete_pattern(self._rows, *self._entries, most_work)
        self.pattern = cheap or incomplete_pattern(self._rows, *self._entries)
        orders = np.diff(network.reactant_starts)
        pairs = [(*sorted(each.reactants), size, size)[:2] for each in network.reactions]
        can_regrow = _can_regrow(network, self.inputs, reads, size)
        self.arrays: dict[str, NDArray[Any]] = {
            "atol_scales": np.where(can_regrow, _TINY_SCALE, 1.0),
            "factor_of": network.factor_of,
            "constant_nodes": constants[network.constant_of],
            "multiplicities": network.multiplicities,
            "reactant_starts": network.reactant_starts,
            "reactants": network.reactant_list,
            "pairs": ints(pairs),
            "higher_order": ints(np.flatnonzero(orders > 2)),
            **dict(zip(("term_starts", "term_reactions", "term_changes"), terms, strict=True)),
            **dict(zip(("change_starts", "changed", "changes"), changes, strict=True)),
            **dict(zip(("input_starts", "input_species", "input_coeffs"), summands, strict=True)),
            **dict(zip(("column_starts", "column_states", "column_coeffs"), columns, strict=True)),
            "operations": ints(operations),
            "switches": ints(switches),
            "factor_nodes": factors,
            "dependency_starts": dependency_starts,
            "dependencies": dependencies,
            "gradient_starts": gradient_starts,
            "gradient_inputs": gradient_inputs,
        }
        self.functions: Kernel | None = None
        """For the lanes, if the network is small enough."""
        if is_small(tape, summands, terms):
            self.functions = _compiled(System.of(network, tape, summands, terms, changes))
        integers = {
            memory.STATES: size,
            memory.REACTIONS: len(network.reactions),
            memory.FACTORS: len(network.factors),
            memory.INPUTS: len(tape.observables),
            memory.COLUMNS: len(columns.starts) - 1,
            memory.HIGHER_ORDER: np.count_nonzero(orders > 2),
            memory.IS_ITERATIVE: cheap is None,
            memory.NODES: len(tape.values),
            memory.FIRST_VARYING: len(tape.constant),
            memory.OPERATIONS: len(operations),
            memory.SWITCHES: len(switches),
            memory.MAY_PULSE: any(map(tape.is_nonlinear, tape.varying)),
            memory.READS_TIME: any(len(tape.observables) in nodes for nodes in needs),
            memory.BAD_REACTION: -1,
        }
        self.integers = ints([integers.get(each, 0) for each in range(memory.INTEGER_COUNT)])

    @cached_property
    def complete_pattern(self) -> SparsityPattern | None:
        """For a run that is too stiff for GMRES."""
        return complete_pattern(self._rows, *self._entries, math.inf)

    def rule_using(self, node: int) -> str:
        network = self.network
        user = next(r for r in network.reactions if node in self._nodes_of_factor[r.factor])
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


def _compiled(system: System) -> Kernel:
    def write() -> Any:
        from simulators.ode.lanes.equations import functions_of  # A warm start does without it.

        return functions_of(system)

    return load_functions("ode.lanes.equations", repr(system), write)


def _can_regrow(
    network: Network, inputs: Any, reads: Sequence[Sequence[int]], size: int
) -> NDArray[np.bool_]:
    """The species on a cycle that multiplies: one makes two of another, or is not used up."""
    steps: list[tuple[int, int, bool]] = []
    for reaction in network.reactions:
        sources = reaction.reactants
        if not sources:
            rows = (inputs.indptr[node : node + 2] for node in reads[reaction.factor])
            sources = tuple(each for first, last in rows for each in inputs.indices[first:last])
        for source in sources:
            stays = source in reaction.products or not reaction.reactants
            steps += [
                (source, each, stays or reaction.products.count(each) > 1)
                for each in reaction.products
                if reaction.products.count(each) > reaction.reactants.count(each)
            ]
    first, second, multiplies = np.array(steps, dtype=np.int32).reshape(-1, 3).T
    if not multiplies.any():  # `csgraph` is slow to load.
        return np.zeros(size, dtype=bool)
    graph = sparse.csr_array((np.ones(len(steps)), (first, second)), shape=(size, size))
    graph.sum_duplicates()  # SciPy 1.13 keeps them, and then never ends its search.
    _, cycle = sparse.csgraph.connected_components(graph, connection="strong")
    return np.isin(cycle, cycle[first[(multiplies > 0) & (cycle[first] == cycle[second])]])


def _jacobian_entries(
    network: Network, changes: Rows, summands: Rows, reads: Sequence[Sequence[int]], size: int
) -> tuple[Ints, Ints]:
    """The row and column of each term, in the order in which the kernel computes them."""
    inputs = [[size + node for node in each] for each in reads]
    starts, columns = _flat([sorted(r.reactants) + inputs[r.factor] for r in network.reactions])
    reactions = np.repeat(np.arange(len(network.reactions)), np.diff(starts))
    lengths = np.diff(changes.starts)[reactions]
    skips = np.repeat(changes.starts[reactions] - (np.cumsum(lengths) - lengths), lengths)
    input_rows = size + np.repeat(np.arange(len(summands.starts) - 1), np.diff(summands.starts))
    return (
        np.concatenate([changes.columns[skips + np.arange(len(skips))], input_rows]),
        np.concatenate([np.repeat(columns, lengths), summands.columns]),
    )


def _flat(rows: Sequence[Sequence[int]]) -> tuple[Ints, Ints]:
    return ints(np.cumsum([0, *map(len, rows)])), ints([each for row in rows for each in row])


def linear_arrays(pattern: SparsityPattern, *, is_iterative: bool) -> dict[str, Any]:
    entries, rows = len(pattern.matrix_columns), len(pattern.pivots)
    return pattern._asdict() | {
        "matrix": np.zeros(entries),
        "unfactored_matrix": np.zeros(entries if is_iterative else 0),
        "krylov": np.zeros((memory.KRYLOV_SIZE + 1) * rows if is_iterative else 0),
    }
