"""How many complexes there are of each size, in molecules."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kaimodels.compiler.compiled import Compiled
from kaimodels.simulation.state import State
from simulators.arrays import Floats, ints
from simulators.sitegraph import codes

SIZE, COMPLEXES = "complex_size", "complexes_of_size"


def size_distributions(states: Sequence[State], forms: Compiled) -> Floats:
    """By state, and by size from 1 to the largest in any."""
    sizes = [_sizes(list(state.amounts), forms) for state in states]
    largest = max(each.max(initial=1) for each in sizes)
    counts = [
        np.bincount(own, list(state.amounts.values()), largest + 1)[1:]
        for own, state in zip(sizes, states, strict=True)
    ]
    return np.array(counts, dtype=float)


def _sizes(keys: list[Any], forms: Compiled) -> np.ndarray:
    if keys and isinstance(keys[0], bytes):
        return codes.sizes_of(keys, forms.site_graphs.width)
    return ints([len(forms.complex(key).molecules) for key in keys])
