"""Allocating the site-graph kernel's memory: what a program fixes, and what grows with a run."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from simulators import symbols
from simulators.agents.memory import LOG_STATE
from simulators.arrays import Ints, ints
from simulators.native.memory import int_zeros
from simulators.sitegraph import memory
from simulators.sitegraph.memory import FANOUT
from simulators.sitegraph.program import CREATE, NONE, SiteGraphProgram

LOG_LINES = 1 << 13
_TABLES = (
    *("types", "ports", "bond_views", "steps", "patterns", "probes", "probes_by_type"),
    *("dependencies", "paths", "roles", "parts", "loads", "actions", "channels", "clamps"),
)


class Allocation:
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
