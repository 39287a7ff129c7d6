"""The probes of a program, and observables in their terms.

A *probe* is a connected pattern with a root. Each molecule counts the matches rooted at it.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import sympy

from kaimodels.compiler.sitegraph.dependencies import Dependencies
from kaimodels.compiler.sitegraph.pattern_graphs import (
    PatternGraph,
    SearchPlan,
    embeddings,
    graph_of,
    is_choice,
    plan_search,
)
from kaimodels.compiler.sitegraph.records import ProbeEntry
from kaimodels.compiler.sitegraph.signatures import Signatures
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Observable
from kaimodels.model.patterns import COMPARISONS, Complex
from simulators import symbols
from simulators.sitegraph.program import NONE, SearchPattern, SearchStep
from simulators.unevaluated import Piecewise

_MAX_MATCHES = 1 << 30
_MAX_CENTRES_COMPARED = 50_000


def in_molecule(probe: int) -> sympy.Symbol:
    """Stands for a probe's value until the slots are known."""
    return sympy.Symbol(f"probe[{probe}]", real=True)


class Probes:
    def __init__(self, signatures: Signatures) -> None:
        self.signatures = signatures
        self.entries: list[ProbeEntry] = []
        self._wholes: list[Sequence[SearchPlan]] = []
        self.columns = 0
        self._numbers: dict[tuple[object, ...], int] = {}

    def number(self, search: SearchPlan) -> int:
        if search.max_matches > (_MAX_CENTRES_COMPARED if search.may_repeat else _MAX_MATCHES):
            raise UnsupportedError(f"a pattern can match one {search.root} in too many ways")
        if not search.may_repeat:
            # Rules that change different sites of one pattern can then share its probe.
            steps = [each._replace(is_centre=0) for each in search.steps]
            choices = [i + 1 for i, each in enumerate(steps[: search.deciding]) if is_choice(each)]
            search = replace(search, steps=steps, deciding=max(choices, default=0))
        key = (search.root, tuple(search.steps), search.deciding, search.may_repeat)
        if key not in self._numbers:
            self._numbers[key] = len(self.entries)
            self.entries.append(ProbeEntry(search))
        return self._numbers[key]

    def add_counted(self, graph: PatternGraph, root: int | None = None) -> tuple[int, int]:
        """The probe of a connected pattern, and how many matches each of its own stands for."""
        search = plan_search(graph, best_root(graph) if root is None else root, self.signatures)
        return self.number(search), search.orders

    def add_whole(self, searches: Sequence[SearchPlan]) -> int:
        """Add a pattern that is searched for but not counted. Its number follows the probes'."""
        self._wholes.append(searches)
        return len(self.entries) + len(self._wholes) - 1

    def column(self, probe: int) -> sympy.Symbol:
        """The probe's sum over a complex."""
        if self.entries[probe].column == NONE:
            self.entries[probe].column, self.columns = self.columns, self.columns + 1
        return symbols.counter(self.entries[probe].column)

    def in_complex(self, graph: PatternGraph) -> sympy.Expr:
        def connected(part: PatternGraph) -> sympy.Expr:
            probe, orders = self.add_counted(part)
            return times(orders, self.column(probe))

        return embeddings(graph, self.signatures.monomers, connected)

    def through_molecule(self, graph: PatternGraph, nodes: Iterable[int]) -> sympy.Expr:
        """The matches of a connected pattern in which one molecule is any of these nodes."""
        total = sympy.Integer(0)
        for node in nodes:
            probe, orders = self.add_counted(graph, node)
            self.entries[probe].is_watched = True
            total += orders * in_molecule(probe)
        return total

    @cached_property
    def dependencies(self) -> Dependencies:
        """Asked for once all probes are known."""
        return Dependencies([each.search for each in self.entries], self.signatures)

    def patterns(self) -> tuple[list[SearchPattern], list[SearchStep]]:
        """The search patterns of the probes, then those of the whole patterns, and their steps."""
        patterns, steps = [], list[SearchStep]()
        for search in (entry.search for entry in self.entries):
            patterns.append(
                SearchPattern(len(steps), len(search.steps), search.deciding, search.may_repeat)
            )
            steps += search.steps
        for searches in self._wholes:
            own = list(self._chained(searches))
            patterns.append(SearchPattern(len(steps), len(own), 0, False))
            steps += own
        return patterns, steps

    def _chained(self, searches: Sequence[SearchPlan]) -> Iterator[SearchStep]:
        for search, (node, step) in zip(searches, offsets(searches), strict=True):
            kind = self.signatures.type_of[search.root]
            yield SearchStep(NONE, 0, 0, kind, 0, 0, node, True, NONE, NONE, False, 0)
            for each in search.steps:
                yield each._replace(
                    node=each.node + node,
                    target=_shifted(each.target, node),
                    led_by=_shifted(each.led_by, step),
                    competitor=_shifted(each.competitor, step),
                )


def times(number: float, formula: sympy.Expr) -> sympy.Expr:
    return formula if number == 1 else number * formula


def best_root(graph: PatternGraph, among: Sequence[int] = ()) -> int:
    """The most constrained molecule, since most searches from it fail at once."""
    asked = Counter(each.node for each in graph.ends for _ in range(1 + bool(each.state)))
    return max(among or range(len(graph.monomers)), key=asked.__getitem__)


def offsets(searches: Sequence[SearchPlan]) -> Iterator[tuple[int, int]]:
    """Where each part's nodes and steps begin in a whole pattern. One more step finds its root."""
    node = step = 0
    for search in searches:
        yield node, step + 1
        node, step = node + len(search.nodes), step + 1 + len(search.steps)


def _shifted(index: int, by: int) -> int:
    return NONE if index == NONE else index + by


def compared(count: sympy.Expr, sign: str, number: int) -> sympy.Expr:
    """1 or 0. sympy would be long in finding that it cannot tell."""
    if count.is_Number:
        return sympy.Integer(int(COMPARISONS[sign](int(count), number)))
    return Piecewise((1, sympy.Rel(count, number, sign, evaluate=False)), (0, True))


def _contribution(observable: Observable, pattern: Complex, matches: sympy.Expr) -> sympy.Expr:
    """What a pattern with so many matches in a complex adds to its observable."""
    if pattern.match_once:
        matches = compared(matches, ">", 0)
    if pattern.quantifier:
        sign, number = pattern.quantifier
        return compared(matches, sign, number)
    return compared(matches, ">", 0) if observable.once_per_complex else matches


def count_in_complex(observable: Observable, probes: Probes) -> sympy.Expr:
    counts = ((each, probes.in_complex(graph_of(each))) for each in observable.patterns)
    return sympy.Add(*(_contribution(observable, each, count) for each, count in counts))


def count_through_molecule(observable: Observable, monomer: str, probes: Probes) -> sympy.Expr:
    """An observable's value over the matches that include one molecule."""
    total = sympy.Integer(0)
    for pattern in observable.patterns:
        graph = graph_of(pattern)
        nodes = [node for node, name in enumerate(graph.monomers) if name == monomer]
        if nodes:
            if len(graph.parts) > 1:
                raise UnsupportedError(
                    f"{observable.place} is counted round one molecule, but its parts are joined "
                    "by no bond; state the bonds, or tag the whole complex"
                )
            nodes = [0] if observable.anchored and nodes[0] == 0 else nodes
            total += _contribution(observable, pattern, probes.through_molecule(graph, nodes))
    return total


def count_in_system(observable: Observable, probes: Probes, shares: list[sympy.Expr]) -> sympy.Expr:
    """An observable as a sum of the totals of probes and of shares.

    A *share* is a complex's contribution, where that is no sum over its molecules. Those that are
    needed are appended to `shares`.
    """
    terms = []
    for pattern in observable.patterns:
        graph = graph_of(pattern)
        is_once = observable.once_per_complex or pattern.match_once
        if len(graph.parts) == 1 and not (is_once or pattern.quantifier):
            probe, orders = probes.add_counted(graph)
            terms.append(times(orders, symbols.reading(probe)))
        else:
            shares.append(_contribution(observable, pattern, probes.in_complex(graph)))
            terms.append(share_symbol(len(shares) - 1))
    return sympy.Add(*terms)


def share_symbol(number: int) -> sympy.Symbol:
    """Stands for a share's total until its place is known."""
    return sympy.Symbol(f"share[{number}]", real=True)
