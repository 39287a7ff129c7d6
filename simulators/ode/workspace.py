"""The kernel's arrays for one network. Allocating them is slow, so runs reuse them from a pool."""

from itertools import accumulate
from typing import Any

import numpy as np

from simulators.arrays import Floats, Ints, floats, ints
from simulators.native.memory import address_table, readdressed
from simulators.ode import memory
from simulators.ode.memory import PER_NODE, PER_ROW, TERMS, Memory
from simulators.ode.sparsity import SparsityPattern
from simulators.ode.structure import Structure


def linear_arrays(pattern: SparsityPattern, *, is_iterative: bool) -> dict[str, Any]:
    entries, rows = len(pattern.matrix_columns), len(pattern.pivots)
    return pattern._asdict() | {
        "matrix": np.zeros(entries),
        "unfactored_matrix": np.zeros(entries if is_iterative else 0),
        "krylov": np.zeros((memory.KRYLOV_SIZE + 1) * rows if is_iterative else 0),
    }


class Workspace:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._numbers, self.parameter_indices = (
            floats(structure.tape.values),
            ints(structure.tape.parameters),
        )
        inputs, nodes = len(structure.tape.observables), len(structure.tape.values)
        sizes = {
            "reals": memory.REAL_COUNT,
            **dict.fromkeys(("constants", "fluxes"), len(structure.network.reactions)),
            "differences": (memory.MAX_ORDER + 3) * structure.size,
            "stages": memory.STAGES * structure.size,
            "gradients": len(structure.arrays["gradient_inputs"]),
            "polynomials": inputs * TERMS,
            **dict.fromkeys(PER_ROW, structure.size + inputs + 1),
            **dict.fromkeys(PER_NODE, nodes),
        }
        ends = dict(zip(sizes, accumulate(sizes.values()), strict=True))
        self.block = np.zeros(sum(sizes.values()))
        arrays: dict[str, Any] = {n: self.block[end - sizes[n] : end] for n, end in ends.items()}
        is_iterative = structure.integers[memory.IS_ITERATIVE]
        self._memory = Memory(
            **structure.arrays,
            **arrays,
            **linear_arrays(structure.pattern, is_iterative=is_iterative),
            integers=structure.integers.copy(),
            addresses=ints([0] * len(Memory._fields)),
            times=np.zeros(0),
            samples=np.zeros(0),
        )
        self._table = address_table(self._memory)
        self._memory.addresses[:] = self._table[: len(Memory._fields)]

    @classmethod
    def acquire(cls, structure: Structure) -> "Workspace":
        try:
            workspace: Workspace = structure.spare_workspaces.pop()
        except IndexError:
            workspace = cls(structure)
        return workspace

    def release(self) -> None:
        self._structure.spare_workspaces.append(self)

    def with_samples(self, times: Floats, samples: Floats) -> tuple[Memory, Ints]:
        return readdressed(self._memory, self._table, times=times, samples=samples)

    def clear(self) -> None:
        self.block.fill(0)
        self._memory.integers[:], self._memory.values[:] = self._structure.integers, self._numbers
