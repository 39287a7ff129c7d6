"""The types of arrays, and conversions to them."""

from typing import Any, NewType

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
SmallInts = NDArray[np.int32]
Bits = NDArray[np.uint64]
Vectors = NewType("Vectors", NDArray[Any])
"""Floats that a kernel reads as vectors, with a lane for each of several runs."""


def ints(values: Any) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int64)


def floats(values: Any) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float64)
