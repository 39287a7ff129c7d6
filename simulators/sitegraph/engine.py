"""Setting up and driving the site-graph kernel."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from simulators import symbols
from simulators.agents.engine import MAX_AGENT_BYTES, LogReader
from simulators.agents.memory import LOG_STATE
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
    random_order,
)
from simulators.native.cache import load_kernel
from simulators.native.memory import address_table, aligned_zeros, int_zeros, next_capacity, pieces
from simulators.printing import vectorised
from simulators.sitegraph import codes, memory
from simulators.sitegraph.formulas.memory import Memory as FormulaMemory
from simulators.sitegraph.formulas.source import formula_source
from simulators.sitegraph.memory import FANOUT, Memory
from simulators.sitegraph.program import CREATE, NONE, SITES, TYPE, SiteGraphProgram

LOG_LINES = 1 << 13
_TABLES = (
    *("types", "ports", "bond_views", "steps", "patterns", "probes", "probes_by_type"),
    *("dependencies", "paths", "roles", "parts", "loads", "actions", "channels", "clamps"),
)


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
        rows, edges, _ = self._complexes()
        counts = Counter[bytes]()
        for piece in pieces(len(edges)):
            counts.update(codes.cut(rows, edges[piece]))
        return dict(counts)

    @property
    def events(self) -> int:
        return int(self._memory.fired[ints(self._rules) != NONE].sum())

    def _addresses(self) -> list[Ints]:
        return [self._memory.formula_table, self._memory.sizes[memory.FORMULAS :][:1]]

    def _records(self) -> SmallInts:
        records = self._memory.records.reshape(-1, self._program.record_words)
        return records[1 : self._memory.counters[memory.MOLECULES] + 1]

    def _complexes(self) -> tuple[SmallInts, SmallInts, Ints]:
        """The rows of all codes; for each complex that stays, its span of those and a molecule."""
        count = int(self._memory.counters[memory.MOLECULES])
        rows, sizes = np.zeros((count, self._width), np.int32), np.zeros(count + 1, np.int32)
        m = self._memory._replace(listed_rows=rows, listed_sizes=sizes)
        m.counters[memory.IS_LISTING] = True
        load_kernel("sitegraph")(address_table(m))
        molecules = np.flatnonzero(sizes > 0)
        edges = np.empty((len(molecules), 2), np.int32)
        np.cumsum(sizes := sizes[molecules], out=edges[:, 1])
        np.subtract(edges[:, 1], sizes, out=edges[:, 0])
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

    def _make_room(self, molecules: int) -> None:
        """Keep enough spare room that any one event fits."""
        m, arrays = self._memory, self._arrays
        old, spare = int(m.sizes[memory.CAPACITY]), int(m.sizes[memory.HEADROOM]) + 1
        if molecules + spare <= old:
            return
        tracked = self._tracker.bytes_per_agent if self._tracker else 0
        most = MAX_AGENT_BYTES // (arrays.bytes_per_molecule + tracked)
        if molecules > most:
            raise EngineError(
                f"The run needs {molecules:,} molecules, and the limit for this model is {most:,}. "
                "Use a smaller volume, fewer molecules or a shorter time."
            )
        capacity = next_capacity(molecules, old, most) + spare + 16
        # Each old array is let go before the next is made.
        for name, (count, kind) in arrays.per_molecule().items():
            larger = aligned_zeros(count * (capacity + (LOG_LINES if name == "log" else 0)), kind)
            if name == "lists":
                # Most of a list is never written, and then takes no memory.
                for row, size in enumerate(m.list_sizes.tolist()):
                    larger[row * capacity :][:size] = m.lists[row * old :][:size]
            else:
                larger[: len(getattr(m, name))] = getattr(m, name)
            m = self._memory = m._replace(**{name: larger})
        tree_levels = levels(capacity)
        trees = aligned_zeros(arrays.trees * tree_levels[-1], np.float64)
        m = m._replace(tree_levels=tree_levels, trees=trees)
        m.totals[len(m.totals) - arrays.trees :], m.tree_items[:] = 0, 0
        m.sizes[[memory.CAPACITY, memory.TREE_SIZE]] = capacity, tree_levels[-1]
        m.sizes[memory.TREE_DEPTH], m.counters[memory.IS_OUTDATED] = len(tree_levels) - 1, True
        self._memory, self._table = m, address_table(m)


@lru_cache(maxsize=32)
def _constants(program: SiteGraphProgram) -> Callable[..., list[Any]]:
    return vectorised([each.constant for each in program.rate_constants])


@lru_cache(maxsize=32)
def _formula_address(program: SiteGraphProgram, parameter_count: int) -> int:
    source = formula_source(program.formulas, parameter_count)
    return load_kernel("sitegraph.formulas", source).address if source else 0


class Allocation:
    """The kernel's memory: what a program fixes, and what grows with a run."""

    def __init__(self, program: SiteGraphProgram) -> None:
        self.program, formulas = program, program.formulas
        self.lists = sum(each.list != NONE for each in program.probes)
        self.columns = sum(each.column != NONE for each in program.probes)
        self.trees = len(formulas.complex_weights) + len(formulas.molecule_weights)
        self.totals = len(program.probes) + len(formulas.shares) + self.trees
        self.channel_words = len(program.channels) // 64 + 1
        self.channel_levels = levels(len(program.channels))
        self.max_sites = max(each.sites for each in program.types)
        self.code_width = 1 + 2 * self.max_sites
        tracked = program.tracked
        self.log_words = LOG_STATE + 1 + len(tracked.slots) + len(tracked.columns)
        self._constant = self._read_only()
        self._sizes = self._fixed_sizes()

    def fixed(self) -> dict[str, Any]:
        """The arrays whose size does not depend on the number of molecules."""
        program, formulas = self.program, self.program.formulas
        channels = len(program.channels)
        longest = max((p.steps for p in program.patterns), default=0) + 2
        actions = max((c.last_commit - c.first_attempt for c in program.channels), default=0) + 1
        roles = max((c.last_role - c.first_role for c in program.channels), default=0) + 1
        registers = max([roles, *(each.register for each in program.loads)]) + actions
        integers = {
            "counters": memory.COUNTERS,
            "list_sizes": self.lists,
            "draw_turns": self.lists,
            "maxima": len(program.probes),
            "tree_items": self.trees,
            "stale": self.channel_words,
            "exact": self.channel_words,
            "fired": channels,
            **dict.fromkeys(("nodes", "sites", "pinned_nodes", "pinned_sites"), longest),
            "centres": 3 * longest * (program.max_centres + 1),
            "cursors": 2 * roles,
            "stack": 2 * longest * (self.max_sites + 1),
            "registers": 2 * registers,
            "changes": memory.CHANGE_WORDS * actions * (self.max_sites + 1),
            "formula_kind": 1,
        }
        reals = {
            "reals": 3,
            "draws": self.lists * memory.DRAWS_AHEAD,
            "totals": self.totals,
            "bad_weights": self.trees,
            "propensities": self.channel_levels[-1],
            **dict.fromkeys(("constants", "valid_weights", "null_events"), channels),
            "clamped": len(program.clamps),
            "formula_counts": max(program.record_words, self.columns),
            "formula_values": len(formulas.factors) + len(formulas.shares) + self.trees,
        }
        return (
            self._constant
            | {name: np.zeros(size, dtype=np.int64) for name, size in integers.items()}
            | {name: np.zeros(size) for name, size in reals.items()}
            | {"sizes": self._sizes.copy(), "factors": np.ones(len(formulas.factors))}
            | {"cache": np.zeros(program.cache_words, dtype=np.int32)}
            | {"frontiers": np.zeros(self.lists * memory.DRAWS_AHEAD * memory.FRONTIER, np.int32)}
        )

    def per_molecule(self) -> dict[str, tuple[int, type]]:
        """How many elements each of the arrays that grow has for a molecule, and their type."""
        program, keeps = self.program, self.program.keeps_complexes
        is_tracking = program.tracked.type != NONE
        has_touches = bool(self.columns or self.trees or is_tracking)
        small = {
            "records": program.record_words,
            "lists": self.lists,
            **dict.fromkeys(("vacancies", "queue", "other_queue"), 1),
            "spare_labels": keeps,
            **dict.fromkeys(("touched_molecules", "touched_complexes"), has_touches),
            "touches": 2 if has_touches else 0,
            "agent_numbers": is_tracking,
        }
        return {name: (int(count), np.int32) for name, count in small.items()} | {
            "complexes": (memory.COMPLEX_HEAD + self.columns if keeps else 0, np.int64),
            "shares": (len(program.formulas.shares), np.float64),
            # One event can log every molecule as it was and as it is.
            "log": (2 * self.log_words if is_tracking else 0, np.int64),
        }

    @property
    def bytes_per_molecule(self) -> int:
        sizes = dict(
            self.per_molecule(), lists=(min(self.lists, self.program.record_words), np.int32)
        )
        return sum(n * np.dtype(kind).itemsize for n, kind in sizes.values()) + 10 * self.trees

    def _read_only(self) -> dict[str, Any]:
        program = self.program
        dependents = [set[int]() for _ in range(self.totals + len(program.formulas.factors))]
        for number, channel in enumerate(program.channels):
            dependents[self.totals + channel.factor].add(number)
            for role in program.roles[channel.first_role : channel.last_role]:
                dependents[role.total].add(number)
        terms = [
            [(index, total.coeff(symbols.reading(index))) for index in symbols.indices("r", total)]
            for total in program.formulas.observables
        ]
        return {name: ints(getattr(program, name)) for name in _TABLES} | {
            "dependents": self._bits(dependents),
            "disturbed": self._bits([range(len(program.channels)), *program.disturbed]),
            "channel_levels": self.channel_levels,
            "observable_starts": ints(np.cumsum([0, *map(len, terms)])),
            "observable_totals": ints([index for own in terms for index, _ in own]),
            "observable_weights": np.array([float(share) for own in terms for _, share in own]),
            "tracked_places": ints(program.tracked.slots + program.tracked.columns),
        }

    def _bits(self, sets: Sequence[Iterable[int]]) -> Ints:
        flags = np.zeros((len(sets), 64 * self.channel_words), dtype=bool)
        for row, members in zip(flags, sets, strict=True):
            row[list(members)] = True
        return np.packbits(flags, axis=1, bitorder="little").view("<i8").astype(np.int64)

    def _fixed_sizes(self) -> Ints:
        program, formulas, tracked = self.program, self.program.formulas, self.program.tracked
        attempts = (program.actions[c.first_attempt : c.first_commit] for c in program.channels)
        created = (sum(each.code == CREATE for each in attempt) for attempt in attempts)
        known = {
            memory.RECORD: program.record_words,
            memory.HEADROOM: max(created, default=0) + 1,
            memory.KEEPS_COMPLEXES: program.keeps_complexes,
            memory.CHANNELS: len(program.channels),
            memory.CHANNEL_WORDS: self.channel_words,
            memory.CHANNEL_DEPTH: len(self.channel_levels) - 1,
            memory.PORTS: len(program.ports),
            memory.PROBES: len(program.probes),
            memory.COLUMNS: self.columns,
            memory.SHARES: len(formulas.shares),
            memory.COMPLEX_TREES: len(formulas.complex_weights),
            memory.MOLECULE_TREES: len(formulas.molecule_weights),
            memory.FACTORS: len(formulas.factors),
            memory.FIRST_WEIGHT_INPUT: formulas.first_weight_input,
            memory.CLAMPS: len(program.clamps),
            memory.OBSERVABLES: len(formulas.observables),
            memory.TRACKED: tracked.type,
            memory.TRACKED_SLOTS: len(tracked.slots),
            memory.TRACKED_COLUMNS: len(tracked.columns),
            memory.CODE_WIDTH: self.code_width,
            memory.LOG_LIMIT: LOG_LINES,
        }
        sizes = int_zeros(memory.SIZES)
        sizes[list(known)] = list(known.values())
        return sizes


def levels(leaves: int) -> Ints:
    """Where each level of a sum tree begins, and where the last ends."""
    starts, groups = [0], leaves
    while len(starts) == 1 or groups > 1:
        groups = max(1, -(-groups // FANOUT))
        starts.append(starts[-1] + FANOUT * groups)
    return ints(starts)


@lru_cache(maxsize=32)
def allocation_of(program: SiteGraphProgram) -> Allocation:
    return Allocation(program)
