"""Laying out the site-graph kernel's memory: what a program fixes, and what grows with a run."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from simulators import symbols
from simulators.agents.memory import LOG_STATE
from simulators.arrays import Ints, ints
from simulators.native.memory import int_zeros
from simulators.sitegraph import memory as places
from simulators.sitegraph.memory import FANOUT
from simulators.sitegraph.program import CREATE, NONE, SiteGraphProgram

LOG_LINES = 1 << 13
_TABLES = (
    *("types", "ports", "bond_faces", "steps", "patterns", "probes", "rooted", "watches", "ways"),
    *("roles", "parts", "takes", "operations", "channels", "clamps"),
)


class Arrays:
    def __init__(self, program: SiteGraphProgram) -> None:
        self.program, formulas = program, program.formulas
        self.lists = sum(each.list != NONE for each in program.probes)
        self.columns = sum(each.column != NONE for each in program.probes)
        self.trees = len(formulas.complex_weights) + len(formulas.molecule_weights)
        self.totals = len(program.probes) + len(formulas.shares) + self.trees
        self.channel_words = len(program.channels) // 64 + 1
        self.channel_levels = levels(len(program.channels))
        self.most_sites = max(each.sites for each in program.types)
        self.code_width = 1 + 2 * self.most_sites
        following = program.following
        self.log_words = LOG_STATE + 1 + len(following.slots) + len(following.columns)
        self._constant = self._read_only()
        self._sizes = self._fixed_sizes()

    def fixed(self) -> dict[str, Any]:
        """All whose size does not depend on the number of molecules."""
        program, formulas = self.program, self.program.formulas
        channels, longest = (
            len(program.channels),
            max((p.steps for p in program.patterns), default=0) + 2,
        )
        script = max((c.last_commit - c.first_attempt for c in program.channels), default=0) + 1
        roles = max((c.last_role - c.first_role for c in program.channels), default=0) + 1
        hands = (
            max((max(each.hand for each in program.takes) if program.takes else 0), roles) + script
        )
        whole = {
            "counters": places.COUNTERS,
            "list_sizes": self.lists,
            "draw_turns": self.lists,
            "peaks": len(program.probes),
            "tree_items": self.trees,
            "stale": self.channel_words,
            "pinned": self.channel_words,
            "fired": channels,
            **dict.fromkeys(("nodes", "sites", "pinned_nodes", "pinned_sites"), longest),
            "centres": 3 * longest * (program.most_centres + 1),
            "cursors": 2 * roles,
            "trail": 2 * longest * (self.most_sites + 1),
            "hands": 2 * hands,
            "changes": places.CHANGE_WORDS * script * (self.most_sites + 1),
            "formula_kind": 1,
        }
        real = {
            "clock": 3,
            "draws": self.lists * places.DRAWS_AHEAD,
            "totals": self.totals,
            "bad_weights": self.trees,
            "propensities": self.channel_levels[-1],
            **dict.fromkeys(("constants", "valid_weights", "failures"), channels),
            "clamped": len(program.clamps),
            "formula_counts": max(program.record_words, self.columns),
            "formula_values": len(formulas.factors) + len(formulas.shares) + self.trees,
        }
        return (
            self._constant
            | {name: np.zeros(size, dtype=np.int64) for name, size in whole.items()}
            | {name: np.zeros(size) for name, size in real.items()}
            | {"sizes": self._sizes.copy(), "factors": np.ones(len(formulas.factors))}
            | {"memo": np.zeros(program.memo_words, dtype=np.int32)}
            | {"frontiers": np.zeros(self.lists * places.DRAWS_AHEAD * places.FRONTIER, np.int32)}
        )

    def per_molecule(self) -> dict[str, tuple[int, type]]:
        """How many elements each of the arrays that grow has for a molecule, and their type."""
        program, keeps = self.program, self.program.keeps_complexes
        is_tracking = program.following.type != NONE
        has_touches = bool(self.columns or self.trees or is_tracking)
        small = {
            "records": program.record_words,
            "lists": self.lists,
            **dict.fromkeys(("vacancies", "queue", "other_queue"), 1),
            "spare_labels": keeps,
            **dict.fromkeys(("touched_molecules", "touched_complexes"), has_touches),
            "touches": 2 * has_touches,
            "agent_numbers": is_tracking,
        }
        return {name: (int(count), np.int32) for name, count in small.items()} | {
            "complexes": (keeps * (places.COMPLEX_HEAD + self.columns), np.int64),
            "shares": (len(program.formulas.shares), np.float64),
            # One event can log every molecule as it was and as it is.
            "log": (2 * is_tracking * self.log_words, np.int64),
        }

    @property
    def bytes_per_molecule(self) -> int:
        sizes = dict(
            self.per_molecule(), lists=(min(self.lists, self.program.record_words), np.int32)
        )
        return sum(n * np.dtype(kind).itemsize for n, kind in sizes.values()) + 10 * self.trees

    def _read_only(self) -> dict[str, Any]:
        program = self.program
        users: list[set[int]] = [set() for _ in range(self.totals + len(program.formulas.factors))]
        for number, channel in enumerate(program.channels):
            users[self.totals + channel.factor].add(number)
            for role in program.roles[channel.first_role : channel.last_role]:
                users[role.total].add(number)
        terms = [
            [(index, total.coeff(symbols.reading(index))) for index in symbols.indices("r", total)]
            for total in program.formulas.observables
        ]
        return {name: ints(getattr(program, name)) for name in _TABLES} | {
            "users": self._bits(users),
            "disturbed": self._bits([range(len(program.channels)), *program.disturbed]),
            "channel_levels": self.channel_levels,
            "observable_starts": ints(np.cumsum([0, *map(len, terms)])),
            "observable_totals": ints([index for own in terms for index, _ in own]),
            "observable_shares": np.array([float(share) for own in terms for _, share in own]),
            "tracked_places": ints(program.following.slots + program.following.columns),
        }

    def _bits(self, sets: Sequence[Iterable[int]]) -> Ints:
        flags = np.zeros((len(sets), 64 * self.channel_words), dtype=bool)
        for row, members in zip(flags, sets, strict=True):
            row[list(members)] = True
        return np.packbits(flags, axis=1, bitorder="little").view("<i8").astype(np.int64)

    def _fixed_sizes(self) -> Ints:
        program, formulas, following = self.program, self.program.formulas, self.program.following
        created = (
            sum(
                each.code == CREATE for each in program.operations[c.first_attempt : c.first_commit]
            )
            for c in program.channels
        )
        known = {
            places.RECORD: program.record_words,
            places.BURST: max(created, default=0) + 1,
            places.KEEPS_COMPLEXES: program.keeps_complexes,
            places.CHANNELS: len(program.channels),
            places.CHANNEL_WORDS: self.channel_words,
            places.CHANNEL_DEPTH: len(self.channel_levels) - 1,
            places.PORTS: len(program.ports),
            places.PROBES: len(program.probes),
            places.COLUMNS: self.columns,
            places.SHARES: len(formulas.shares),
            places.COMPLEX_TREES: len(formulas.complex_weights),
            places.MOLECULE_TREES: len(formulas.molecule_weights),
            places.FACTORS: len(formulas.factors),
            places.FIRST_ENTANGLED: formulas.first_entangled,
            places.CLAMPS: len(program.clamps),
            places.OBSERVABLES: len(formulas.observables),
            places.TRACKED: following.type,
            places.TRACKED_SLOTS: len(following.slots),
            places.TRACKED_COLUMNS: len(following.columns),
            places.CODE_WIDTH: self.code_width,
            places.LOG_LIMIT: LOG_LINES,
        }
        sizes = int_zeros(places.SIZES)
        sizes[list(known)] = list(known.values())
        return sizes


def levels(leaves: int) -> Ints:
    """Where each level of a tree of sums begins, and where the last ends."""
    starts, groups = [0], leaves
    while len(starts) == 1 or groups > 1:
        groups = max(1, -(-groups // FANOUT))
        starts.append(starts[-1] + FANOUT * groups)
    return ints(starts)


@lru_cache(maxsize=32)
def arrays_of(program: SiteGraphProgram) -> Arrays:
    return Arrays(program)
