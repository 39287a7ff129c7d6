"""The kernel's memory for a network. To lay it out takes long, so runs reuse it."""

from itertools import accumulate
from typing import Any

import numpy as np

from simulators.arrays import Floats, Ints, floats, ints
from simulators.native.memory import address_table, readdressed
from simulators.ode import memory as places
from simulators.ode.memory import PER_NODE, PER_ROW, TERMS, Memory
from simulators.ode.sparsity import Pattern
from simulators.ode.structure import Structure


def linear_arrays(pattern: Pattern, *, is_iterative: bool) -> dict[str, Any]:
    entries, rows = len(pattern.matrix_columns), len(pattern.pivots)
    return pattern._asdict() | {
        "matrix": np.zeros(entries),
        "whole_matrix": np.zeros(entries * is_iterative),
        "krylov": np.zeros((places.KRYLOV_SIZE + 1) * rows * is_iterative),
    }


class Room:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._numbers, self.sources = floats(structure.tape.values), ints(structure.tape.parameters)
        inputs, nodes = len(structure.tape.observables), len(structure.tape.values)
        sizes = {
            "clock": places.CLOCK_COUNT,
            **dict.fromkeys(("constants", "fluxes"), len(structure.network.reactions)),
            "differences": (places.MAX_ORDER + 3) * structure.size,
            "stages": places.STAGES * structure.size,
            "slopes": len(structure.arrays["slope_inputs"]),
            "curves": inputs * TERMS,
            **dict.fromkeys(PER_ROW, structure.size + inputs + 1),
            **dict.fromkeys(PER_NODE, nodes),
        }
        ends = dict(zip(sizes, accumulate(sizes.values()), strict=True))
        self.block = np.zeros(sum(sizes.values()))
        arrays: dict[str, Any] = {n: self.block[end - sizes[n] : end] for n, end in ends.items()}
        is_iterative = structure.settings[places.IS_ITERATIVE]
        self._memory = Memory(
            **structure.arrays,
            **arrays,
            **linear_arrays(structure.pattern, is_iterative=is_iterative),
            settings=structure.settings.copy(),
            addresses=ints([0] * len(Memory._fields)),
            times=np.zeros(0),
            samples=np.zeros(0),
        )
        self._table = address_table(self._memory)
        self._memory.addresses[:] = self._table[: len(Memory._fields)]

    @classmethod
    def free_one(cls, structure: Structure) -> "Room":
        try:
            room: Room = structure.spare_rooms.pop()
        except IndexError:
            room = cls(structure)
        return room

    def give_back(self) -> None:
        self._structure.spare_rooms.append(self)

    def with_samples(self, times: Floats, samples: Floats) -> tuple[Memory, Ints]:
        return readdressed(self._memory, self._table, times=times, samples=samples)

    def clear(self) -> None:
        self.block.fill(0)
        self._memory.settings[:], self._memory.values[:] = self._structure.settings, self._numbers
