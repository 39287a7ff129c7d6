"""The *code* of a complex: as bytes, each molecule's type and then its sites as in a record.

Links count from 1 within the complex. Codes are not canonical: one species can have several.
"""

from collections.abc import Sequence

import numpy as np

from simulators.arrays import Ints, SmallInts, ints

LINKS, WORDS = slice(1, None, 2), slice(2, None, 2)
"""Columns of a code's rows."""


def rows_of(code: bytes, width: int) -> SmallInts:
    return np.frombuffer(code, dtype=np.int32).reshape(-1, width)


def sizes_of(codes: Sequence[bytes], width: int) -> Ints:
    return ints([len(each) for each in codes]) // (4 * width)


def split(rows: SmallInts, sizes: Ints) -> list[bytes]:
    """The codes of complexes whose rows follow each other."""
    content, edges = rows.tobytes(), (np.append(0, np.cumsum(sizes)) * 4 * rows.shape[1]).tolist()
    return list(map(content.__getitem__, map(slice, edges, edges[1:])))


def cut(rows: SmallInts, edges: Ints | SmallInts) -> list[bytes]:
    """The codes that lie from each first row up to each end."""
    sizes = ints(edges[:, 1] - edges[:, 0])
    places = np.arange(sizes.sum()) + np.repeat(edges[:, 1] - np.cumsum(sizes), sizes)
    return split(rows.take(places, axis=0), sizes)
