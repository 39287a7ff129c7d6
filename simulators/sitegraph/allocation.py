"""The arrays of the site-graph kernel: their sizes, and the tables that never change."""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from simulators import symbols
from simulators.agents.memory import LOG_STATE
from simulators.arrays import Floats, Ints, ints
from simulators.native.memory import int_zeros
from simulators.sitegraph import memory
from simulators.sitegraph.memory import FANOUT
from simulators.sitegraph.program import CACHE_LINE_WORDS, CREATE, NONE, SiteGraphProgram

LOG_LINES = 1 << 13
_TABLES = (
    *("types", "ports", "bond_views", "steps", "patterns", "probes", "probes_by_type"),
    "key_starts",
    *("dependencies", "paths", "roles", "parts", "loads", "actions", "channels", "clamps"),
)
# So many entries of lists cost too little to be worth rationing.
_FREE_ENTRIES = 1 << 22


class Allocation:
    """The kernel's memory: what a program fixes, and what grows with a run."""

    def __init__(self, program: SiteGraphProgram) -> None:
        self.program, formulas = program, program.formulas
        self.list_types = ints([each.root for each in program.probes if each.list != NONE])
        self.lists, self.spans = len(self.list_types), ints([each.span for each in program.types])
        self.is_created = np.zeros(len(program.types), dtype=bool)
        self.is_created[[each.b for each in program.actions if each.code == CREATE]] = True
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
            "vacancies": self.spans.max() + 1,
            **dict.fromkeys(("rooms", "populations"), len(program.types)),
            **dict.fromkeys(("list_starts", "list_sizes", "draw_turns"), self.lists),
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
        }
        reals = {
            "reals": 3,
            "formula_kind": 1,
            "draws": self.lists * memory.DRAWS_AHEAD,
            "totals": self.totals,
            "bad_weights": self.trees,
            "propensities": self.channel_levels[-1],
            **dict.fromkeys(("constants", "valid_weights", "null_events"), channels),
            "clamped": len(program.clamps),
            "formula_counts": max(program.record_words * self.spans.max(), self.columns),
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

    def growing(self, numbers: int, molecules: int) -> dict[str, tuple[int, type]]:
        """The length and type of each array that grows, but for the lists and trees."""
        program, keeps = self.program, self.program.keeps_complexes
        is_tracking = program.tracked.type != NONE
        has_touches = bool(self.columns or self.trees or is_tracking)
        small = {
            "records": program.record_words * numbers,
            "touches": 2 * has_touches * numbers,
            "agent_numbers": is_tracking * numbers,
            **dict.fromkeys(("queue", "other_queue"), molecules),
            "spare_labels": keeps * molecules,
            "touched_molecules": has_touches * numbers,
            "touched_complexes": has_touches * molecules,
        }
        # One event can log every molecule as it was and as it is.
        lines = 2 * (molecules + LOG_LINES) if is_tracking and molecules else 0
        return {name: (size, np.int32) for name, size in small.items()} | {
            "complexes": (keeps * (memory.COMPLEX_HEAD + self.columns) * molecules, np.int64),
            "shares": (len(program.formulas.shares) * molecules, np.float64),
            "log": (self.log_words * lines, np.int64),
        }

    def bytes_for(self, populations: Floats, numbers: int) -> float:
        """With these molecules of each type, in records up to that number."""
        molecules = int(populations.sum())
        sizes = self.growing(numbers, molecules).values()
        leaves = numbers if self.program.formulas.molecule_weights else molecules
        others = 4 * populations[self.list_types].sum() + 10 * self.trees * leaves
        return float(sum(size * np.dtype(kind).itemsize for size, kind in sizes) + others)

    def rooms(self, populations: Ints, old: Ints, capacity: int, spare: int) -> Ints:
        """How many molecules of each type its lists are to hold. Only created ones need more."""
        share = max(_FREE_ENTRIES // (1 + self.lists), 4 * capacity // len(self.spans))
        ample = np.minimum(np.maximum(2 * populations, share), capacity // self.spans.clip(1))
        topped_up = np.where(populations > old, np.maximum(populations, 2 * old), old)
        return ints(np.where(self.is_created, np.maximum(old, ample + spare), topped_up))

    def _read_only(self) -> dict[str, Any]:
        program = self.program
        dependents = [0] * (self.totals + len(program.formulas.factors))
        for number, channel in enumerate(program.channels):
            dependents[self.totals + channel.factor] |= 1 << number
            for role in program.roles[channel.first_role : channel.last_role]:
                dependents[role.total] |= 1 << number
        terms = [
            sorted(
                (*symbols.indices("r", of), n)
                for of, n in each.as_coefficients_dict().items()
                if n and of.is_Symbol
            )
            for each in program.formulas.observables
        ]
        return {name: _table(getattr(program, name)) for name in _TABLES} | {
            "dependents": self._bits(dependents),
            "disturbed": self._bits([(1 << len(program.channels)) - 1, *program.disturbed]),
            "channel_levels": self.channel_levels,
            "observable_starts": ints(np.cumsum([0, *map(len, terms)])),
            "observable_totals": ints([index for own in terms for index, _ in own]),
            "observable_weights": np.array([float(share) for own in terms for _, share in own]),
            "tracked_places": ints(program.tracked.slots + program.tracked.columns),
        }

    def _bits(self, sets: Sequence[int]) -> Ints:
        content = b"".join(each.to_bytes(8 * self.channel_words, "little") for each in sets)
        return np.frombuffer(content, "<i8").astype(np.int64)

    def _fixed_sizes(self) -> Ints:
        program, formulas, tracked = self.program, self.program.formulas, self.program.tracked
        attempts = (program.actions[c.first_attempt : c.first_commit] for c in program.channels)
        created = (sum(self.spans[a.b] for a in own if a.code == CREATE) for own in attempts)
        largest = program.record_words * self.spans.max()
        known = {
            memory.RECORD: program.record_words,
            memory.HEADROOM: max(created, default=0) + 1,
            memory.KEEPS_COMPLEXES: program.keeps_complexes,
            memory.CHANNELS: len(program.channels),
            memory.CHANNEL_WORDS: self.channel_words,
            memory.CHANNEL_DEPTH: len(self.channel_levels) - 1,
            memory.PREFETCHED: min(largest, 3 * CACHE_LINE_WORDS) - 1,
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


def _table(rows: list[Any]) -> Ints:
    """numpy is slow to read named tuples."""
    is_nested = rows and isinstance(rows[0], tuple)
    return np.fromiter(itertools.chain.from_iterable(rows) if is_nested else rows, np.int64)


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
