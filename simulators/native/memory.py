"""A kernel's whole state is a NamedTuple of arrays, which it receives as a table of addresses."""

import os
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import DTypeLike, NDArray

from simulators.arrays import Bits, Floats, Ints, SmallInts, floats, ints

IS_CHECKED = os.environ.get("KAIMODELS_CHECKED", "0") not in ("", "0")
"""Whether this process uses the build that checks every index."""

ELEMENTS = {Floats: "float64", Ints: "int64", SmallInts: "int32", Bits: "uint64"}
_PIECE = 1 << 16


@cache
def element_types(layout: type) -> list[tuple[np.dtype[Any], Any]]:
    """Each field's dtype and row type. A kernel reads ``Annotated[Ints, Row]`` as such tuples."""
    hints = get_type_hints(layout, include_extras=True).values()
    parts = (get_args(hint) if get_origin(hint) is Annotated else (hint, None) for hint in hints)
    return [(np.dtype(ELEMENTS[hint]), row) for hint, row in parts]


def address_table(memory: Any) -> Ints:
    """Kernels do not check what they are given, so this does. `memory` must outlive the table."""
    layout: Any = type(memory)
    for name, array, (dtype, _) in zip(memory._fields, memory, element_types(layout), strict=True):
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise TypeError(f"{name} must be a contiguous array of {dtype}")
    addresses = [array.ctypes.data for array in memory]
    if IS_CHECKED:
        addresses += [array.ctypes.data + array.nbytes for array in memory]
    return np.array(addresses, dtype=np.int64)


def readdressed(memory: Any, table: Ints, **arrays: Floats) -> tuple[Any, Ints]:
    """Copies of both, with some arrays of floats replaced."""
    table = table.copy()
    for name, array in arrays.items():
        if array.dtype != np.float64 or not array.flags.c_contiguous:
            raise TypeError(f"{name} must be a contiguous array of float64")
        place, address = memory._fields.index(name), array.ctypes.data
        table[place :: len(memory)] = (address, address + array.nbytes)[: 1 + IS_CHECKED]
    return memory._replace(**arrays), table


class Rows(NamedTuple):
    """A sparse matrix, row after row."""

    starts: Ints
    columns: Ints
    values: Floats


def rows_of(matrix: Any) -> Rows:
    rows = matrix.tocsr(copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return Rows(ints(rows.indptr), ints(rows.indices), floats(rows.data))


def int_zeros(size: int) -> Ints:
    """Zeros that start on a cache line."""
    padded = np.zeros(size + 8, dtype=np.int64)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + size]


def aligned_zeros(size: int, kind: DTypeLike) -> NDArray[Any]:
    """As `int_zeros`, of any type."""
    return int_zeros(size * np.dtype(kind).itemsize // 8 + 1).view(kind)[:size]


def restored(memory: Any, saved: Any) -> Any:
    """With the contents of `saved`. Arrays that are as large stay in place: others share them."""
    larger = {}
    for name, own, kept in zip(memory._fields, memory, saved, strict=True):
        if own.shape != kept.shape:
            is_flat = kept.ndim == 1
            own = aligned_zeros(kept.size, kept.dtype) if is_flat else np.zeros_like(kept)
            larger[name] = own
        if own.tobytes() != kept.tobytes():
            own[...] = kept
    return memory._replace(**larger)


def next_capacity(needed: int, old: int, most: int) -> int:
    """Twice the old, or all there is: a last small step would hold two large copies at once."""
    return max(needed, most if 4 * old > most else 2 * old)


def pieces(count: int) -> Iterator[slice]:
    """For work on each of millions of agents, whose scratch would outweigh the agents."""
    return (slice(first, first + _PIECE) for first in range(0, count, _PIECE))


def grown(array: NDArray[Any], size: int) -> NDArray[Any]:
    larger = int_zeros(size).view(array.dtype)
    larger[: array.size] = array
    return larger
