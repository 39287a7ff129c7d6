"""The patterns that a program keeps count of, and which of them each change can affect."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy

from kaimodels.compiler.sitegraph.pattern_graphs import End, Shape, embeddings
from kaimodels.compiler.sitegraph.search_plans import Search, is_choice, plan_search
from kaimodels.compiler.sitegraph.signatures import Ports
from kaimodels.errors import UnsupportedError
from simulators import symbols
from simulators.sitegraph.program import NONE, SITES, Pattern, Probe, Step, Watch, Way

_MOST_MATCHES = 1 << 30
_MOST_CENTRES_COMPARED = 50_000

Concern = Callable[[list[End]], bool]
"""Whether a change can matter to what a pattern asks of a molecule."""


@dataclass
class Entry:
    search: Search
    is_listed: bool = False
    is_followed: bool = False
    column: int = NONE


def in_molecule(probe: int) -> sympy.Symbol:
    """Stands for a probe's value until the slots are known."""
    return sympy.Symbol(f"probe[{probe}]", real=True)


class Probes:
    def __init__(self, ports: Ports) -> None:
        self.ports = ports
        self.entries: list[Entry] = []
        self._wholes: list[Sequence[Search]] = []
        self.columns = 0
        self.watches: list[Watch] = []
        self.ways: list[Way] = []
        self._numbers: dict[tuple[object, ...], int] = {}
        self._way_numbers: dict[Way, int] = {}

    def number(self, search: Search) -> int:
        if search.most > (_MOST_CENTRES_COMPARED if search.may_repeat else _MOST_MATCHES):
            raise UnsupportedError(f"a pattern can match one {search.root} in too many ways")
        if not search.may_repeat:
            # Rules that change different sites of one pattern can then share its probe.
            steps = [each._replace(is_centre=0) for each in search.steps]
            choices = [i + 1 for i, each in enumerate(steps[: search.deciding]) if is_choice(each)]
            search = replace(search, steps=steps, deciding=max(choices, default=0))
        key = (search.root, tuple(search.steps), search.deciding, search.may_repeat)
        if key not in self._numbers:
            self._numbers[key] = len(self.entries)
            self.entries.append(Entry(search))
        return self._numbers[key]

    def counting(self, shape: Shape, root: int | None = None) -> tuple[int, int]:
        """The probe of a connected shape, and how many matches each of its own stands for."""
        search = plan_search(shape, best_root(shape) if root is None else root, self.ports)
        return self.number(search), search.orders

    def whole(self, searches: Sequence[Search]) -> int:
        """The number of a pattern that is only searched for, part after part. Probes come first."""
        self._wholes.append(searches)
        return len(self.entries) + len(self._wholes) - 1

    def column(self, probe: int) -> sympy.Symbol:
        """The probe's sum over a complex."""
        if self.entries[probe].column == NONE:
            self.entries[probe].column, self.columns = self.columns, self.columns + 1
        return symbols.counter(self.entries[probe].column)

    def in_complex(self, shape: Shape) -> sympy.Expr:
        def connected(part: Shape) -> sympy.Expr:
            probe, orders = self.counting(part)
            return orders * self.column(probe)

        return embeddings(shape, self.ports.monomers, connected)

    def through_molecule(self, shape: Shape, nodes: Iterable[int]) -> sympy.Expr:
        """The matches of a connected shape in which one molecule is any of these nodes."""
        total = sympy.Integer(0)
        for node in nodes:
            probe, orders = self.counting(shape, node)
            self.entries[probe].is_followed = True
            total += orders * in_molecule(probe)
        return total

    def watch(self, monomer: str, concerns: Concern) -> range:
        """The rows that say what to recount when such a molecule changes."""
        rows = dict.fromkeys(
            Watch(probe, self._way(search, node))
            for probe, search, node, ends in self._nodes.get(monomer, ())
            if concerns(ends)
        )
        self.watches += rows
        return range(len(self.watches) - len(rows), len(self.watches))

    def rows(self, is_forest: bool) -> tuple[list[Probe], int, int]:
        """The probes, the words of a record, and the words of all memos."""
        used = {name: SITES + 2 * len(sites) for name, sites in self.ports.sites.items()}
        rows, lists, memos = [], 0, 0
        for entry in self.entries:
            root = entry.search.root
            faces = self.ports.faces(root) * _face_decides(entry.search, is_forest)
            rows.append(
                Probe(
                    self.ports.type_of[root],
                    used[root],
                    lists if entry.is_listed else NONE,
                    entry.column,
                    memos if faces else NONE,
                    entry.is_followed,
                )
            )
            used[root] += 1 + entry.is_listed
            lists, memos = lists + entry.is_listed, memos + faces
        return rows, max(used.values(), default=SITES), memos

    def patterns(self) -> tuple[list[Pattern], list[Step]]:
        """Those of the probes, then the wholes."""
        patterns, steps = [], list[Step]()
        for search in (entry.search for entry in self.entries):
            patterns.append(
                Pattern(len(steps), len(search.steps), search.deciding, search.may_repeat)
            )
            steps += search.steps
        for searches in self._wholes:
            own = list(self._chained(searches))
            patterns.append(Pattern(len(steps), len(own), 0, False))
            steps += own
        return patterns, steps

    def _chained(self, searches: Sequence[Search]) -> Iterator[Step]:
        for search, (node, step) in zip(searches, offsets(searches), strict=True):
            kind = self.ports.type_of[search.root]
            yield Step(NONE, 0, 0, kind, 0, 0, node, True, NONE, NONE, False, 0)
            for each in search.steps:
                yield each._replace(
                    node=each.node + node,
                    target=each.target + node * (each.target != NONE),
                    led_by=each.led_by + step * (each.led_by != NONE),
                    rival=each.rival + step * (each.rival != NONE),
                )

    @cached_property
    def _nodes(self) -> dict[str, list[tuple[int, Search, int, list[End]]]]:
        """By monomer, every node of every probe. Asked for once all probes are known."""
        found: dict[str, list[tuple[int, Search, int, list[End]]]] = {}
        for probe, entry in enumerate(self.entries):
            shape = entry.search.shape
            for node, name in enumerate(shape.monomers):
                ends = [each for each in shape.ends if each.node == node]
                found.setdefault(name, []).append((probe, entry.search, node, ends))
        return found

    def _way(self, search: Search, node: int) -> int:
        if node not in search.entered_by:
            return NONE
        shape = search.shape
        here = shape.ends[search.entered_by[node]]
        there = shape.ends[here.bond]
        sites = self.ports.copies(shape.monomers[node], here.site)
        ports = self.ports.ports(shape.monomers[there.node], there.site)
        way = Way(sites.start, sites.stop, ports.start, ports.stop, self._way(search, there.node))
        if way not in self._way_numbers:
            self._way_numbers[way] = len(self.ways)
            self.ways.append(way)
        return self._way_numbers[way]


def best_root(shape: Shape, among: Sequence[int] = ()) -> int:
    """The molecule of which most is asked, since most searches then end at once."""
    asked = Counter(each.node for each in shape.ends for _ in range(1 + bool(each.state)))
    return max(among or range(len(shape.monomers)), key=asked.__getitem__)


def offsets(searches: Sequence[Search]) -> Iterator[tuple[int, int]]:
    """Where each part's nodes and steps begin in a whole pattern. One more step finds its root."""
    node = step = 0
    for search in searches:
        yield node, step + 1
        node, step = node + len(search.nodes), step + 1 + len(search.steps)


def _face_decides(search: Search, is_forest: bool) -> bool:
    """Whether nothing is asked of the other molecules but that they hold the root."""
    shape = search.shape
    outer = [each for each in shape.ends if each.node != search.nodes[0]]
    are_leaves = len(outer) == len(shape.monomers) - 1 and not any(each.state for each in outer)
    are_distinct = is_forest or len(set(shape.monomers)) == len(shape.monomers)
    return are_leaves and are_distinct and shape.is_tree and not search.may_repeat
