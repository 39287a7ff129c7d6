"""Setting up and driving the site-graph kernel."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from simulators.agents.engine import MAX_AGENT_BYTES, LogReader
from simulators.arrays import Floats, SmallInts, floats, ints
from simulators.engine import (
    BAD_RATE,
    DONE,
    Engine,
    EngineError,
    Sampling,
    bad_rate,
    check_constants,
    generator_state,
    random_order,
)
from simulators.native.cache import load_kernel
from simulators.native.memory import address_table, int_zeros
from simulators.printing import vectorised
from simulators.sitegraph import codes, memory
from simulators.sitegraph.allocation import LOG_LINES, allocation_of, levels
from simulators.sitegraph.formulas.memory import Memory as FormulaMemory
from simulators.sitegraph.formulas.source import formula_source
from simulators.sitegraph.memory import Memory
from simulators.sitegraph.program import NONE, SITES, TYPE, SiteGraphProgram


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
            **{name: np.zeros(0, kind) for name, (_, kind) in self._arrays.per_molecule().items()},
            generator=generator_state(seed),
            trees=np.zeros(0),
            listed_rows=np.zeros(0, np.int32),
            listed_sizes=np.zeros(0, np.int32),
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
        gained = [code for code, n in amounts.items() if n > 0]
        copies = floats([amounts[code] for code in gained])
        first = int(self._memory.counters[memory.MOLECULES])
        last = first + int(copies @ codes.sizes_of(gained, self._width))
        self._make_room(last)
        rows = codes.joined(gained, ints(copies), self._width, first)
        self._memory.counters[[memory.MOLECULES, memory.IS_OUTDATED]] = last, True
        records = self._records()[first:]
        records[:, TYPE], records[:, SITES : SITES + self._width - 1] = rows[:, 0], rows[:, 1:]

    def advance(self, start: float, stop: float, parameters: Floats, samples: range) -> None:
        program = self._program
        self._make_room(int(self._memory.counters[memory.MOLECULES]))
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
                self._make_room(int(counters[memory.MOLECULES]))
            self._pause(reals[memory.NOW])

    def amounts(self) -> dict[bytes, float]:
        return dict(Counter(self._complexes()[0]))

    @property
    def events(self) -> int:
        return int(self._memory.fired[ints(self._rules) != NONE].sum())

    def _records(self) -> SmallInts:
        records = self._memory.records.reshape(-1, self._program.record_words)
        return records[1 : self._memory.counters[memory.MOLECULES] + 1]

    def _complexes(self) -> tuple[list[bytes], list[int]]:
        """The code and one molecule of each complex, except those about to be removed."""
        count = int(self._memory.counters[memory.MOLECULES])
        rows, sizes = np.zeros((count, self._width), np.int32), np.zeros(count + 1, np.int32)
        m = self._memory._replace(listed_rows=rows, listed_sizes=sizes)
        m.counters[memory.IS_LISTING] = True
        load_kernel("sitegraph")(address_table(m))
        molecules = np.flatnonzero(sizes > 0)
        found = codes.split(rows, ints(sizes[molecules]))
        if removals := m.counters[memory.REMOVALS]:
            stays = ~np.isin(molecules, m.other_queue[:removals])
            found, molecules = [found[i] for i in np.flatnonzero(stays)], molecules[stays]
        return found, molecules.tolist()

    def _mark_for_removal(self, wanted: Counter[bytes]) -> None:
        m = self._memory
        complexes = list(zip(*self._complexes(), strict=True))
        for code, molecule in map(complexes.__getitem__, random_order(len(complexes), m.generator)):
            if wanted[code] > 0:
                wanted[code] -= 1
                m.other_queue[m.counters[memory.REMOVALS]] = molecule
                m.counters[memory.REMOVALS] += 1

    def _make_room(self, molecules: int) -> None:
        """Keep enough spare room that any one event fits."""
        m, arrays = self._memory, self._arrays
        old, spare = int(m.sizes[memory.CAPACITY]), int(m.sizes[memory.HEADROOM]) + 1
        if molecules + spare <= old:
            return
        most = MAX_AGENT_BYTES // arrays.bytes_per_molecule
        if molecules > most:
            raise EngineError(
                f"The run needs {molecules:,} molecules, and the limit for this model is {most:,}. "
                "Use a smaller volume, fewer molecules or a shorter time."
            )
        capacity = max(molecules, min(2 * old, most)) + spare + 16
        larger: dict[str, Any] = {}
        for name, (count, kind) in arrays.per_molecule().items():
            rows = arrays.lists if name == "lists" else 1
            extra = LOG_LINES * count if name == "log" else 0
            larger[name] = _zeros(count * capacity + extra, kind)
            if count and old:
                kept = getattr(m, name).reshape(rows, -1)
                larger[name].reshape(rows, -1)[:, : kept.shape[1]] = kept
        tree_levels = levels(capacity)
        m = m._replace(
            **larger,
            tree_levels=tree_levels,
            trees=_zeros(arrays.trees * tree_levels[-1], np.float64),
        )
        m.totals[len(m.totals) - arrays.trees :], m.tree_items[:] = 0, 0
        m.sizes[[memory.CAPACITY, memory.TREE_SIZE]] = capacity, tree_levels[-1]
        m.sizes[memory.TREE_DEPTH], m.counters[memory.IS_OUTDATED] = len(tree_levels) - 1, True
        self._memory, self._table = m, address_table(m)


def _zeros(size: int, kind: type) -> Any:
    """Aligned to a cache line, so that a group of sums is one line."""
    return int_zeros(size * np.dtype(kind).itemsize // 8 + 1).view(kind)[:size]


@lru_cache(maxsize=32)
def _constants(program: SiteGraphProgram) -> Callable[..., list[Any]]:
    return vectorised([each.constant for each in program.rate_constants])


@lru_cache(maxsize=32)
def _formula_address(program: SiteGraphProgram, parameter_count: int) -> int:
    source = formula_source(program.formulas, parameter_count)
    return load_kernel("sitegraph.formulas", source).address if source else 0
