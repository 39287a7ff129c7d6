"""The pattern of a sparse LU factorisation with a fixed order of pivots."""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simulators.engine import EngineError
from simulators.native.memory import Ints, ints

MAX_ENTRIES = 4_000_000


class Pattern(NamedTuple):
    """Row k of the factors belongs to unknown `pivots[k]`; columns are in pivot order too."""

    slots: Ints
    """Where each of the given entries lies."""
    pivots: Ints
    row_starts: Ints
    diagonal: Ints
    columns: Ints


def lu_pattern(size: int, entries: list[tuple[int, int]]) -> Pattern:
    """Pivots of least degree come first, which keeps the fill small."""
    rows: list[set[int]] = [set() for _ in range(size)]
    columns: list[set[int]] = [set() for _ in range(size)]
    for row, column in entries:
        if row != column:
            rows[row].add(column)
            columns[column].add(row)
    filled = [{index} for index in range(size)]
    queue = [(len(rows[index]) * len(columns[index]), index) for index in range(size)]
    heapq.heapify(queue)
    rank: dict[int, int] = {}
    count = 0
    while queue:
        cost, pivot = heapq.heappop(queue)
        if pivot in rank or cost != len(rows[pivot]) * len(columns[pivot]):
            continue
        rank[pivot] = len(rank)
        count += len(rows[pivot]) + len(columns[pivot])
        if count + cost > MAX_ENTRIES:
            raise EngineError(
                f"The Jacobian's factors would hold over {MAX_ENTRIES:,} entries. "
                "Use the method 'ssa' or 'agents'."
            )
        filled[pivot] |= rows[pivot]
        for row in columns[pivot]:
            filled[row].add(pivot)
        _eliminate(pivot, rows, columns[pivot], rows[pivot])
        _eliminate(pivot, columns, rows[pivot], columns[pivot])
        for index in rows[pivot] | columns[pivot]:
            heapq.heappush(queue, (len(rows[index]) * len(columns[index]), index))
    ordered = [sorted(rank[column] for column in filled[pivot]) for pivot in rank]
    flat = [(row, column) for row, each in enumerate(ordered) for column in each]
    place = {entry: slot for slot, entry in enumerate(flat)}
    return Pattern(
        ints([place[rank[row], rank[column]] for row, column in entries]),
        ints(list(rank)),
        ints(np.cumsum([0, *map(len, ordered)])),
        ints([place[index, index] for index in range(size)]),
        ints([column for _, column in flat]),
    )


def _eliminate(pivot: int, lines: list[set[int]], touched: Iterable[int], fill: set[int]) -> None:
    for index in touched:
        lines[index] |= fill
        lines[index] -= {index, pivot}
