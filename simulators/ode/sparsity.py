"""The pattern of a sparse LU factorisation with a fixed order of pivots."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simulators.arrays import Ints, ints

MAX_ENTRIES = 4_000_000
# What is left is taken as dense once a pivot would touch this share of it.
_DENSE_FRACTION, _LEAST_DENSE = 0.4, 32


class SparsityPattern(NamedTuple):
    """Row k of the factors belongs to unknown `pivots[k]`; columns are in pivot order too."""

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
