"""A kernel's whole state is a NamedTuple of arrays, which it receives as a table of addresses."""

import os
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import DTypeLike, NDArray

from simulators.arrays import Bits, Floats, Ints, SmallInts, Vectors, floats, ints

IS_CHECKED = os.environ.get("KAIMODELS_CHECKED", "0") not in ("", "0")
"""Whether this process uses the build that checks every index."""

ELEMENTS = {Floats: "float64", Ints: "int64", SmallInts: "int32", Bits: "uint64"}
_PIECE = 1 << 16
Snapshot = dict[str, tuple[tuple[int, ...], NDArray[Any]]]
"""The shape and the values of each array of a memory."""


@cache
def element_types(layout: type) -> list[tuple[np.dtype[Any], Any]]:
    """Each field's dtype and row type. A kernel reads ``Annotated[Ints, Row]`` as such tuples."""
    hints = list(get_type_hints(layout, include_extras=True).values())
    hints = [Annotated[Floats, Vectors] if hint is Vectors else hint for hint in hints]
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


def readdressed(memory: Any, table: Ints, **arrays: NDArray[Any]) -> tuple[Any, Ints]:
    """Copies of both, with some arrays replaced."""
    table = table.copy()
    for name, array in arrays.items():
        place, address = memory._fields.index(name), array.ctypes.data
        if array.dtype != memory[place].dtype or not array.flags.c_contiguous:
            raise TypeError(f"{name} must be a contiguous array of {memory[place].dtype}")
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


def snapshot_of(memory: Any, *left_out: str) -> Snapshot:
    """Views, not copies. Arrays mostly fill from the front, so their last zeros are dropped."""
    snapshot = {}
    for name, array in memory._asdict().items():
        if name not in left_out:
            is_set = array.reshape(-1).view(f"u{array.itemsize}")[::-1] != 0
            length = array.size - int(is_set.argmax()) if is_set.any() else 0
            snapshot[name] = array.shape, array.reshape(-1)[:length]
    return snapshot


def restored(memory: Any, snapshot: Snapshot) -> Any:
    """Arrays that have not grown stay in place, as others refer to them."""
    for name, (shape, values) in snapshot.items():
        own = getattr(memory, name)
        if own.shape != shape:
            own = np.zeros(shape, own.dtype) if shape[1:] else aligned_zeros(shape[0], own.dtype)
            memory = memory._replace(**{name: own})
        whole = np.pad(values, (0, own.size - len(values))).reshape(shape)
        if not np.array_equal(own, whole):  # Some are read-only, and shared between threads.
            own[...] = whole
    return memory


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
