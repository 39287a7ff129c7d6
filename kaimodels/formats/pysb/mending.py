"""A fault of PySB 1.17, mended for as long as kaimodels builds or reads a PySB model."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pysb
import pysb.pattern

PYSB_LOCK = threading.RLock()
"""Held while any global state of PySB is changed."""


@contextmanager
def counting_nested_bonds() -> Iterator[None]:
    """PySB misses the bond in ``MultiState("p", ("p", 1))``, and calls its other end dangling."""
    with PYSB_LOCK:
        original = pysb.pattern.get_half_bonds_in_pattern
        pysb.pattern.get_half_bonds_in_pattern = _half_bonds
        try:
            yield
        finally:
            pysb.pattern.get_half_bonds_in_pattern = original


def _half_bonds(part: Any) -> list[int]:
    if isinstance(part, pysb.ComplexPattern):
        part = part.monomer_patterns
    elif isinstance(part, pysb.MonomerPattern):
        part = list(part.site_conditions.values())
    if isinstance(part, list | tuple | pysb.MultiState):
        return [bond for each in part for bond in _half_bonds(each)]
    return [part] if isinstance(part, int) else []
