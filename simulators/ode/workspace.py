"""The arrays that the ODE kernels work in. To allocate them is slow, so runs share a pool."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, cast

import numpy as np

from simulators.arrays import Floats, floats, ints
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
        tape, size = structure.tape, structure.size
        inputs, nodes = len(tape.observables), len(tape.values)
        block, arrays = _carved(
            {
                "reals": memory.REAL_COUNT,
                **dict.fromkeys(("constants", "fluxes"), len(structure.network.reactions)),
                "differences": (memory.MAX_ORDER + 3) * size,
                "stages": memory.STAGES * size,
                "gradients": len(structure.arrays["gradient_inputs"]),
                "polynomials": inputs * TERMS,
                **dict.fromkeys(PER_ROW, size + inputs + 1),
                **dict.fromkeys(PER_NODE, nodes),
                **dict.fromkeys(("times", "results"), 0),
            }
        )
        linear = linear_arrays(
            structure.pattern, is_iterative=structure.integers[memory.IS_ITERATIVE]
        )
        self.ode = m = Memory(
            **structure.arrays, **arrays, **linear, integers=structure.integers.copy()
        )
        m.integers[memory.WORK] = work_per_step(m)
        self.ode_table = address_table(m)
        sizes = {
            batch.STATES: size,
            batch.SPECIES: structure.network.species_count,
            batch.COLUMNS: m.integers[memory.COLUMNS],
            batch.SWITCHES: m.integers[memory.SWITCHES],
            batch.PARAMETERS: len(tape.parameters),
            batch.FIRST_PARAMETER: tape.parameter_nodes.start,
            batch.BLOCK: len(block),
            batch.NODES: nodes,
            batch.TABLE_SIZE: len(self.ode_table),
            batch.ROUNDS: _WORK_PER_CALL // m.integers[memory.WORK] + 1,
        }
        lengths = {
            "reals": batch.REAL_COUNT,
            "values": nodes,
            "constants": len(m.constants),
            "stages": memory.STAGES * size,
            "curves": batch.POINTS * size,
            "column_curves": batch.POINTS * sizes[batch.COLUMNS],
            **dict.fromkeys(batch.PER_STATE, size),
            **dict.fromkeys(batch.PER_SWITCH, sizes[batch.SWITCHES]),
        }
        if structure.functions:
            sizes[batch.DERIVATIVES] = structure.functions.address
            sizes[batch.SET_CONSTANTS] = structure.functions.address_of("set_constants")
            sizes[batch.REPORT] = structure.functions.address_of("report")
            sizes[batch.INSPECT] = structure.functions.address_of("inspect")
        width = WIDTH if structure.functions else 0
        shared = ("atol_scales", "column_starts", "column_states", "column_coeffs")
        none, no_ints = cast(tuple[Any, Any], (floats([]), ints([])))
        self.sizes = ints([sizes.get(each, 0) for each in range(batch.SIZE_COUNT)])
        self.batch = batch.Memory(
            sizes=self.sizes.copy(),
            tolerances=np.zeros(2),
            **dict.fromkeys(("runs", "segments"), no_ints),
            **dict.fromkeys(("states", "spans", "parameters", "doses", "times", "results"), none),
            table=self.ode_table.copy(),
            block=block,
            **{
                f"ode_{name}": getattr(m, name) for name in ("integers", "reals", "values", "peaks")
            },
            ode_state=m.differences,
            first_table=self.ode_table.copy(),
            first_integers=m.integers.copy(),
            first_values=floats(tape.values),
            addresses=ints([0] * len(batch.Memory._fields)),
            occupants=ints([0] * WIDTH),
            **{name: getattr(m, name) for name in shared},
            **_carved({name: width * length for name, length in lengths.items()})[1],
        )
        self.batch_table = address_table(self.batch)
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


def _carved(sizes: Mapping[str, int]) -> tuple[Floats, dict[str, Any]]:
    """One block of zeros, and its parts."""
    block, ends = aligned_zeros(sum(sizes.values()), float), accumulate(sizes.values())
    return block, {
        n: block[end - size : end] for (n, size), end in zip(sizes.items(), ends, strict=True)
    }
