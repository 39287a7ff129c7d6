"""Setting up and driving the site-graph kernel."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from simulators.agents.engine import MAX_AGENT_BYTES, LogReader
from simulators.arrays import Floats, Ints, SmallInts, floats, ints
from simulators.engine import (
    BAD_RATE,
    DONE,
    Engine,
    EngineError,
    Sampling,
    bad_rate,
    check_constants,
    generator_state,
    most_agents,
    random_order,
)
from simulators.native.cache import load_kernel
from simulators.native.formulas import load_formulas
from simulators.native.memory import address_table, aligned_zeros, next_capacity, pieces
from simulators.printing import vectorised
from simulators.sitegraph import codes, memory
from simulators.sitegraph.allocation import allocation_of, levels
from simulators.sitegraph.formulas.memory import Memory as FormulaMemory
from simulators.sitegraph.formulas.source import formula_source
from simulators.sitegraph.memory import Memory
from simulators.sitegraph.program import NONE, SiteGraphProgram

_WAY_OUT = "Use a smaller volume, fewer molecules or a shorter time."
# Links are words of 32 bits.
_MOST_NUMBERS = 2_000_000_000


class SiteGraphEngine(Engine[bytes]):
    """Its species are `codes`."""

    def __init__(
        self,
        program: SiteGraphProgram,
        sampling: Sampling,
        parameter_count: int,
        molecules_per_amount: float,
        seed: np.random.SeedSequence,
        tracker: LogReader | None = None,
    ) -> None:
        super().__init__(sampling, len(program.formulas.observables))
        self._program, self._arrays, self._tracker = program, allocation_of(program), tracker
        self._rules = [each.rule for each in program.rate_constants]
        self._volume_factors = floats(
            [molecules_per_amount ** (1 - k.order) for k in program.rate_constants]
        )
        self._width = self._arrays.code_width
        fixed = self._arrays.fixed()
        self._formulas = FormulaMemory(
            fixed["formula_kind"],
            np.append(np.full(parameter_count, np.nan), 1 / molecules_per_amount),
            fixed["totals"],
            fixed["formula_counts"],
            fixed["formula_values"],
        )
        self._memory = m = Memory(
            **fixed,
            **{name: np.zeros(0, kind) for name, (_, kind) in self._arrays.growing(0, 0).items()},
            **_listing(),
            lists=np.zeros(0, np.int32),
            generator=generator_state(seed),
            trees=np.zeros(0),
            tree_levels=levels(0),
            formula_table=address_table(self._formulas),
            column_of=self._columns(self._rules),
            times=sampling.times,
            samples=self.samples,
        )
        m.sizes[memory.SAMPLE_COLUMNS] = self.samples.shape[1]
        m.counters[[memory.RETRIED, memory.BAD_CHANNEL, memory.IS_OUTDATED]] = NONE, NONE, True

    def add(self, amounts: Mapping[bytes, float]) -> None:
        if lost := Counter({code: -n for code, n in amounts.items() if n < 0}):
            self._mark_for_removal(lost)
        gained = {code: n for code, n in amounts.items() if n > 0}
        self._make_room(self._by_type(gained))
        rows, copies = codes.rows_of(b"".join(gained), self._width), ints(list(gained.values()))
        # A size of 0 ends them.
        sizes = np.append(codes.sizes_of(list(gained), self._width), 0).astype(np.int32)
        self._call(memory.PLACE, listed_rows=rows, listed_sizes=sizes, listed_copies=copies)
        self._memory.counters[memory.IS_OUTDATED] = True

    def advance(self, start: float, stop: float, parameters: Floats, samples: range) -> None:
        program = self._program
        self._make_room()
        counters, reals = self._memory.counters, self._memory.reals
        constants = floats(_constants(program)(p=parameters))
        check_constants(constants, self._rules, program.rule_names, start)
        self._memory.constants[:] = constants * self._volume_factors
        if not np.array_equal(self._formulas.parameters[:-1], parameters):
            counters[memory.IS_OUTDATED] = True
        self._formulas.parameters[:-1] = parameters
        self._memory.sizes[memory.FORMULAS] = _formula_address(program, len(parameters))
        reals[[memory.NOW, memory.STOP]] = start, stop
        counters[[memory.NEXT_SAMPLE, memory.END_SAMPLE]] = samples.start, samples.stop
        kernel, status = load_kernel("sitegraph"), None
        while status != DONE:
            counters[memory.LOGGED] = 0
            status = kernel(self._table)
            if status == BAD_RATE:
                rule = program.rule_names[self._rules[counters[memory.BAD_CHANNEL]]]
                raise bad_rate(rule, reals[memory.BAD_VALUE], reals[memory.NOW])
            if self._tracker:
                counts = counters[[memory.LOGGED, memory.AGENTS, memory.NEXT_SAMPLE]].tolist()
                self._tracker.read(self._memory.log, *counts)
            if status == memory.NEEDS_ROOM:
                self._make_room()
            self._pause(reals[memory.NOW])

    def amounts(self) -> dict[bytes, float]:
        rows, edges, _ = self._complexes()
        copies = np.bincount(edges[:, 0])
        ends = np.zeros(len(copies), np.int32)
        ends[edges[:, 0]] = edges[:, 1]
        starts, counts = np.flatnonzero(copies), dict[bytes, float]()
        for own in map(starts.__getitem__, pieces(len(starts))):
            found = codes.cut(rows, np.column_stack([own, ends[own]]))
            for code, count in zip(found, copies[own].tolist(), strict=True):
                counts[code] = counts.get(code, 0) + count
        return counts

    @property
    def events(self) -> int:
        return int(self._memory.fired[ints(self._rules) != NONE].sum())

    def census(self, added: Mapping[bytes, float]) -> tuple[Floats, float]:
        """With these added, the molecules of each monomer, and the bytes that all would need."""
        populations, numbers = self._population_with(self._by_type(added))
        return populations[1:], self._arrays.bytes_for(populations, numbers)

    @property
    def position(self) -> tuple[float, int] | None:
        """The time and the next sample; None if a fixed species has yet to be restored."""
        m = self._memory
        if (m.totals[[each.probe for each in self._program.clamps]] != m.clamped).any():
            return None
        return float(m.reals[memory.NOW]), int(m.counters[memory.NEXT_SAMPLE])

    def counts(self) -> Floats:
        """The firings so far, as a row of samples."""
        m, is_counted = self._memory, self._memory.column_of >= 0
        return floats(
            np.bincount(m.column_of[is_counted], m.fired[is_counted], self.samples.shape[1])
        )

    def _addresses(self) -> list[Ints]:
        return [self._memory.formula_table, self._memory.sizes[memory.FORMULAS :][:1]]

    def _call(self, task: int, **listing: Any) -> None:
        m = self._memory._replace(**listing)
        m.counters[memory.TASK] = task
        try:
            load_kernel("sitegraph")(address_table(m))
        finally:
            m.counters[memory.TASK] = memory.SIMULATE

    def _complexes(self) -> tuple[SmallInts, SmallInts, Ints]:
        """The rows of all codes; for each complex that stays, its span of those and a molecule."""
        m = self._memory
        listing = _listing(int(m.counters[memory.MOLECULES]) + 1)
        rows = np.zeros((m.populations.sum(), self._width), np.int32)
        self._call(memory.LIST, **listing | {"listed_rows": rows})
        molecules = np.flatnonzero(listing["listed_sizes"] > 0)
        starts = listing["listed_starts"][molecules]
        edges = np.column_stack([starts, starts + listing["listed_sizes"][molecules]])
        if removals := m.counters[memory.REMOVALS]:
            stays = ~np.isin(molecules, m.other_queue[:removals])
            edges, molecules = edges[stays], molecules[stays]
        return rows, edges, molecules

    def _mark_for_removal(self, wanted: Counter[bytes]) -> None:
        m, (rows, edges, molecules) = self._memory, self._complexes()
        order = random_order(len(edges), m.generator)
        for own in map(order.__getitem__, pieces(len(order))):
            found = codes.cut(rows, edges[own])
            for code, molecule in zip(found, molecules[own].tolist(), strict=True):
                if wanted[code] > 0:
                    wanted[code] -= 1
                    m.other_queue[m.counters[memory.REMOVALS]] = molecule
                    m.counters[memory.REMOVALS] += 1

    def _by_type(self, amounts: Mapping[bytes, float]) -> Floats:
        """The molecules in so many of each code."""
        types = codes.rows_of(b"".join(amounts), self._width)[:, 0]
        copies = np.repeat(
            floats(list(amounts.values())), codes.sizes_of(list(amounts), self._width)
        )
        return floats(np.bincount(types, copies, len(self._program.types)))

    def _population_with(self, added: Floats | int) -> tuple[Floats, int]:
        """The molecules of each type, and the highest number among them."""
        m = self._memory
        numbers = m.counters[memory.MOLECULES] + np.sum(self._arrays.spans * added)
        return floats(m.populations + added), int(numbers)

    def _make_room(self, added: Floats | int = 0) -> None:
        """For so many more molecules of each type, with enough to spare that any one event fits."""
        m, arrays = self._memory, self._arrays
        old, spare = int(m.sizes[memory.CAPACITY]), int(m.sizes[memory.HEADROOM]) + 1
        populations, numbers = self._population_with(added)
        capacity, m.counters[memory.IS_CRAMPED] = old, False
        if numbers + spare > old:
            molecules = max(1, int(populations.sum()))
            tracked = self._tracker.bytes_per_agent if self._tracker else 0
            size = arrays.bytes_for(populations, numbers) / molecules + tracked
            most = most_agents(molecules, size, "molecules", _WAY_OUT, MAX_AGENT_BYTES)
            if numbers > _MOST_NUMBERS:
                raise EngineError(f"No run can hold {molecules:,} of these molecules. {_WAY_OUT}")
            most = min(most * max(1, numbers) // molecules, _MOST_NUMBERS)
            capacity = next_capacity(numbers, old, most) + spare + 16
        elif (populations + arrays.is_created * spare <= m.rooms).all():
            return
        rooms = arrays.rooms(ints(populations), m.rooms, capacity, spare)
        count = min(capacity, int(rooms.sum()) + spare + 16)
        # Each old array is let go before the next is made.
        for name, (size, kind) in arrays.growing(capacity, count).items():
            if size > len(getattr(m, name)):
                larger = aligned_zeros(size, kind)
                larger[: len(getattr(m, name))] = getattr(m, name)
                m = self._memory = m._replace(**{name: larger})
        starts = np.cumsum([0, *rooms[arrays.list_types].tolist()])
        lists = aligned_zeros(starts[-1], np.int32)
        for row in np.flatnonzero(m.list_sizes).tolist():
            listed = m.lists[m.list_starts[row] :][: m.list_sizes[row]]
            lists[starts[row] :][: len(listed)] = listed
        m.rooms[:], m.list_starts[:], m.sizes[memory.CAPACITY] = rooms, starts[:-1], capacity
        m = m._replace(lists=lists)
        tree_levels = levels(capacity if self._program.formulas.molecule_weights else count)
        if tree_levels[-1] != m.sizes[memory.TREE_SIZE]:
            trees = aligned_zeros(arrays.trees * tree_levels[-1], np.float64)
            m = m._replace(tree_levels=tree_levels, trees=trees)
            m.totals[len(m.totals) - arrays.trees :], m.tree_items[:] = 0, 0
            m.sizes[[memory.TREE_SIZE, memory.TREE_DEPTH]] = tree_levels[-1], len(tree_levels) - 1
            m.counters[memory.IS_OUTDATED] |= bool(arrays.trees)
        self._memory, self._table = m, address_table(m)


def _listing(numbers: int = 0) -> dict[str, Any]:
    """The arrays through which complexes are listed and placed."""
    small = {"rows": 0, "sizes": numbers, "starts": numbers}
    small["hashes"] = memory.LISTED_HASHES if numbers else 0
    arrays = {f"listed_{name}": np.zeros(size, np.int32) for name, size in small.items()}
    return arrays | {"listed_copies": np.zeros(0, np.int64)}


@lru_cache(maxsize=32)
def _constants(program: SiteGraphProgram) -> Callable[..., list[Any]]:
    return vectorised([each.constant for each in program.rate_constants])


@lru_cache(maxsize=32)
def _formula_address(program: SiteGraphProgram, parameter_count: int) -> int:
    source = formula_source(program.formulas, parameter_count)
    return load_formulas(source).address if source else 0
