"""A complex as bytes: for each molecule its type, and then its sites as in a record.

Links count from 1 within the complex. Equal codes are one species, but so can different ones be.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from simulators.native.memory import Ints, SmallInts, ints

LINKS, WORDS = slice(1, None, 2), slice(2, None, 2)
"""Columns of a code's rows."""


def rows_of(code: bytes, width: int) -> SmallInts:
    return np.frombuffer(code, dtype=np.int32).reshape(-1, width)


def sizes_of(codes: Sequence[bytes], width: int) -> Ints:
    return ints([len(each) for each in codes]) // (4 * width)


def joined(codes: Sequence[bytes], copies: Ints, width: int, first: int = 0) -> SmallInts:
    """The rows of so many copies of each, as molecules that are numbered on from `first`."""
    sizes = sizes_of(codes, width)
    sources, each_size = np.repeat(np.cumsum(sizes) - sizes, copies), np.repeat(sizes, copies)
    starts = np.repeat(np.cumsum(each_size) - each_size, each_size)
    rows = rows_of(b"".join(codes), width)[
        np.repeat(sources, each_size) + np.arange(len(starts)) - starts
    ]
    rows[:, LINKS] += (rows[:, LINKS] > 0) * (first + starts[:, None]).astype(np.int32)
    return rows


def parted(rows: SmallInts) -> tuple[list[bytes], Ints]:
    """The code of every complex among molecules numbered from 1, and one molecule of each.

    Rows of type 0 are left out.
    """
    links = rows[:, LINKS] * (rows[:, :1] > 0)
    starts = np.append(0, np.cumsum(np.count_nonzero(links, axis=1)))
    partners = links[links > 0] - 1
    bonds = sparse.csr_array((np.ones(len(partners)), partners, starts), shape=(len(rows),) * 2)
    # This search needs no transpose, as bonds are listed both ways; but it hangs on duplicates.
    bonds.sum_duplicates()
    labels = csgraph.connected_components(bonds, connection="strong")[1]
    present = np.flatnonzero(rows[:, 0])
    order = present[np.argsort(ints(labels[present]) * len(rows) + present)]
    firsts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    bounds = np.append(firsts, len(order))
    within = np.zeros(len(rows) + 1, dtype=np.int32)
    within[order + 1] = np.arange(1, len(order) + 1) - np.repeat(firsts, np.diff(bounds))
    ordered = rows[order]
    ordered[:, LINKS] = within[ordered[:, LINKS]]
    return split(ordered, np.diff(bounds)), order[firsts] + 1


def split(rows: SmallInts, sizes: Ints) -> list[bytes]:
    """The codes of complexes whose rows follow each other."""
    content, edges = rows.tobytes(), (np.append(0, np.cumsum(sizes)) * 4 * rows.shape[1]).tolist()
    return list(map(content.__getitem__, map(slice, edges, edges[1:])))
