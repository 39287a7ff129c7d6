"""The arrays that the ODE kernels work in. To allocate them is slow, so runs share a pool."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np

from simulators.arrays import Floats, Ints, floats, ints
from simulators.native.memory import address_table, aligned_zeros
from simulators.native.processor import WIDTH
from simulators.ode import memory
from simulators.ode.batch import memory as batch
from simulators.ode.memory import PER_NODE, PER_ROW, TERMS, Memory
from simulators.ode.structure import Structure, linear_arrays

_WORK_PER_CALL = 30_000_000


def work_per_step(m: Memory) -> int:
    """Roughly."""
    entries = len(m.matrix) * (4 if m.integers[memory.IS_ITERATIVE] else 1)
    return 50 + len(m.constants) + entries + 4 * m.operations.size


class Workspace:
    """`ode` is the memory of that kernel, and `batch` that of a batch with no runs yet."""

    def __init__(self, structure: Structure) -> None:
        block, self.ode = _ode_memory(structure)
        self.ode_table = address_table(self.ode)
        self.batch = _batch_memory(structure, self.ode, self.ode_table, block)
        self.batch_table, self.sizes = address_table(self.batch), self.batch.sizes.copy()
        self.batch.addresses[:] = self.batch_table[: len(batch.Memory._fields)]


@contextmanager
def workspace_for(structure: Structure) -> Iterator[Workspace]:
    try:
        workspace = structure.spare_workspaces.pop()
    except IndexError:
        workspace = Workspace(structure)
    workspace.batch.sizes[:] = workspace.sizes
    yield workspace
    structure.spare_workspaces.append(workspace)


def _ode_memory(structure: Structure) -> tuple[Floats, Memory]:
    """With the block that holds all that a new run must clear."""
    size, inputs = structure.size, len(structure.tape.observables)
    lengths = {
        "reals": memory.REAL_COUNT,
        **dict.fromkeys(("constants", "fluxes"), len(structure.network.reactions)),
        "differences": (memory.MAX_ORDER + 3) * size,
        "stages": memory.STAGES * size,
        "gradients": len(structure.arrays["gradient_inputs"]),
        "polynomials": inputs * TERMS,
        **dict.fromkeys(PER_ROW, size + inputs + 1),
        **dict.fromkeys(PER_NODE, len(structure.tape.values)),
        **dict.fromkeys(("times", "results"), 0),
    }
    (block, arrays), integers = _carved(lengths), structure.integers.copy()
    arrays |= linear_arrays(structure.pattern, is_iterative=integers[memory.IS_ITERATIVE])
    m = Memory(**structure.arrays, **arrays, integers=integers)
    m.integers[memory.WORK] = work_per_step(m)
    return block, m


def _batch_memory(structure: Structure, m: Memory, table: Ints, block: Floats) -> batch.Memory:
    tape, size, functions = structure.tape, structure.size, structure.functions
    sizes = {
        batch.STATES: size,
        batch.SPECIES: structure.network.species_count,
        batch.COLUMNS: m.integers[memory.COLUMNS],
        batch.SWITCHES: m.integers[memory.SWITCHES],
        batch.PARAMETERS: len(tape.parameters),
        batch.FIRST_PARAMETER: tape.parameter_nodes.start,
        batch.BLOCK: len(block),
        batch.NODES: len(tape.values),
        batch.TABLE_SIZE: len(table),
        batch.ROUNDS: _WORK_PER_CALL // m.integers[memory.WORK] + 1,
    }
    if functions:
        sizes[batch.REPORT] = functions.address
        sizes[batch.DERIVATIVES] = functions.address_of("derivatives") or functions.address
        sizes[batch.SET_CONSTANTS] = functions.address_of("set_constants")
        sizes[batch.INSPECT] = functions.address_of("inspect")
    vectors = {
        "reals": batch.REAL_COUNT,
        "values": len(tape.values),
        "constants": len(m.constants),
        "stages": memory.STAGES * size,
        "curves": batch.POINTS * size,
        "column_curves": batch.POINTS * sizes[batch.COLUMNS],
        **dict.fromkeys(batch.PER_STATE, size),
        **dict.fromkeys(batch.PER_SWITCH, sizes[batch.SWITCHES]),
    }
    _, arrays = _carved({name: WIDTH * n if functions else 0 for name, n in vectors.items()})
    arrays |= dict.fromkeys(("runs", "segments"), ints([]))
    arrays |= dict.fromkeys(
        ("states", "spans", "parameters", "doses", "times", "results"), floats([])
    )
    arrays |= {f"ode_{n}": getattr(m, n) for n in ("integers", "reals", "values", "peaks")}
    for name in ("atol_scales", "column_starts", "column_states", "column_coeffs"):
        arrays[name] = getattr(m, name)
    return batch.Memory(
        sizes=ints([sizes.get(each, 0) for each in range(batch.SIZE_COUNT)]),
        tolerances=np.zeros(2),
        table=table.copy(),
        block=block,
        ode_state=m.differences,
        first_table=table.copy(),
        first_integers=m.integers.copy(),
        first_values=floats(tape.values),
        addresses=ints([0] * len(batch.Memory._fields)),
        occupants=ints([0] * WIDTH),
        **arrays,
    )


def _carved(sizes: Mapping[str, int]) -> tuple[Floats, dict[str, Any]]:
    """One block of zeros, and its parts."""
    block, ends = aligned_zeros(sum(sizes.values()), float), accumulate(sizes.values())
    return block, {
        n: block[end - size : end] for (n, size), end in zip(sizes.items(), ends, strict=True)
    }
