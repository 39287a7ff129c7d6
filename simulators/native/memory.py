"""A kernel's whole state is a NamedTuple of arrays, which it receives as a table of addresses."""

from functools import cache
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bits = NDArray[np.uint64]
_ELEMENTS = {Floats: "float64", Ints: "int64", Bits: "uint64"}


@cache
def element_types(layout: type) -> list[np.dtype[Any]]:
    return [np.dtype(_ELEMENTS[hint]) for hint in get_type_hints(layout).values()]


def address_table(memory: Any) -> Ints:
    """Kernels do not check what they are given, so this does. `memory` must outlive the table."""
    layout: Any = type(memory)
    for name, array, dtype in zip(memory._fields, memory, element_types(layout), strict=True):
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise TypeError(f"{name} must be a contiguous array of {dtype}")
    return np.array([array.ctypes.data for array in memory], dtype=np.int64)


def ints(values: Any) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int64)


def floats(values: Any) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float64)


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


def grown(array: NDArray[Any], size: int) -> NDArray[Any]:
    larger = int_zeros(size).view(array.dtype)
    larger[: array.size] = array
    return larger
