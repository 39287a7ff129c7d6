"""Building the agent program: a channel for each outcome of each rule."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import sympy

from kaimodels.compiler.contacts import BeyondCounters
from kaimodels.compiler.counters.embeddings import (
    at_most_one,
    embeddings,
    embeddings_through,
    placements,
    upper_bound,
)
from kaimodels.compiler.counters.layout import Core, CounterLayout
from kaimodels.compiler.counters.outcomes import ChangedSite, Location, RuleOutcome, outcomes
from kaimodels.compiler.rates import Numbering, SplitRate, indicator, split_rate, unknown_tag
from kaimodels.compiler.rewriting import Rewrite, symmetry_factor
from kaimodels.model.components import Observable
from kaimodels.model.formulas import local_calls
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel
from simulators import symbols
from simulators.garbage import uncollected
from simulators.program import AgentProgram, Channel, Kind, Reactant

MAX_NESTED_CHANNELS = 3000
MAX_POOLED_STATES = 16


@uncollected()
def build_program(
    model: PlainModel, layout: CounterLayout, rewrites: list[Rewrite]
) -> AgentProgram:
    builder = _ChannelBuilder(model, layout)
    channels = []
    for rule, rewrite in enumerate(rewrites):
        for channel in builder.channels(rule, rewrite):
            channels.append(channel)
            if layout.is_nested and len(channels) > MAX_NESTED_CHANNELS:
                raise BeyondCounters(
                    f"its rules, up to {rewrite.direction.rule.place}, have over "
                    f"{MAX_NESTED_CHANNELS:,} distinct outcomes"
                )
    kinds = [
        Kind(
            core.monomer.name,
            tuple(core.groups.values()),
            tuple(map(str, core.conditions)),
            tuple(builder.readings[core.index]),
        )
        for core in layout.cores
    ]
    return AgentProgram(
        tuple(kinds),
        tuple(channels),
        tuple(model.directions),
        len(model.observables),
        frozenset(layout.species(each.pattern) for each in model.initials if each.fixed),
        frozenset(index for index, kind in enumerate(kinds) if _is_pooled(kind, layout)),
    )


def channels_of(
    model: PlainModel, layout: CounterLayout, rewrites: Sequence[Rewrite]
) -> Iterator[Channel]:
    """One by one, for a caller that may not want them all."""
    builder = _ChannelBuilder(model, layout)
    return (each for pair in enumerate(rewrites) for each in builder.channels(*pair))


def _is_pooled(kind: Kind, layout: CounterLayout) -> bool:
    """Whether a kind is kept as a count of each species, and not as agents.

    A free ligand that is an agent needs a group for each of its states that can bind. Without
    nesting those are seldom many, and stored seeds rely on such ligands being agents.
    """
    is_ligand = layout.is_nested and kind.name in layout.ligand_names
    return kind.state_count <= (MAX_POOLED_STATES if is_ligand else 1)


def _count_in(
    observable: Observable, patterns: Iterable[Complex], core: Core, *through: Location | None
) -> sympy.Expr:
    """An observable's value in one complex, or only over the matches that include one molecule."""
    counts = []
    for pattern in patterns:
        found = placements(pattern, core)
        match through:
            case [Location(ChangedSite(counter), ligand)]:
                terms = [n for p in found for n in embeddings_through(p, core, counter, ligand)]
            case [None]:
                terms = [embeddings(p.slots, core) for p in found if p.core_molecule is not None]
            case _:
                terms = [embeddings(p.slots, core) for p in found]
        count = sympy.Add(*terms)
        once = observable.once_per_complex or pattern.match_once
        counts.append(at_most_one(count, core) if once else count)
    return sympy.Add(*counts)


class _ChannelBuilder:
    def __init__(self, model: PlainModel, layout: CounterLayout) -> None:
        self.layout, self.numbering = layout, Numbering(model)
        self.observables = model.observables
        self.readings = [[sympy.S.Zero] * len(self.observables) for _ in layout.cores]
        for index, each in enumerate(self.observables.values()):
            held = defaultdict[int, list[Complex]](list)
            for pattern in each.patterns:
                for core in layout.cores_holding(pattern):
                    held[core.index].append(pattern)
            for kind, patterns in held.items():
                self.readings[kind][index] = _count_in(each, patterns, layout.cores[kind])
        self._places = {name: index for index, name in enumerate(self.observables)}
        self._splits: dict[tuple[object, ...], list[SplitRate]] = {}
        self._through: dict[tuple[str, int, Location | None], int] = {}

    def channels(self, rule: int, rewrite: Rewrite) -> Iterator[Channel]:
        direction = rewrite.direction
        rate = self.numbering.rate(direction)
        calls = local_calls(rate)
        symmetry, splits = symmetry_factor(rewrite), self._splits
        for outcome in outcomes(rewrite, self.layout):
            located = {call: self._locate(call, rewrite, outcome) for call in calls}
            largest = {
                call: upper_bound(self._reading(outcome, *where), outcome.matches[where[0]].core)
                for call, where in located.items()
            }
            if (key := (rate, *largest.values())) not in splits:
                splits[key] = list(split_rate(rate, largest, direction.rule))
            for split in splits[key]:
                reactants = self._reactants(outcome, split, located)
                if all(each.matches != 0 for each in reactants):
                    yield Channel(
                        rule, reactants, outcome.created, symmetry, split.constant, split.factor
                    )

    def _reactants(
        self, outcome: RuleOutcome, split: SplitRate, located: dict[sympy.Expr, tuple[int, int]]
    ) -> tuple[Reactant, ...]:
        reactants = [
            Reactant(match.core.index, match.count, sympy.Integer(1), change)
            for match, change in zip(outcome.matches, outcome.changes, strict=True)
        ]
        as_readings = {call: symbols.reading(index) for call, (_, index) in located.items()}
        for part in split.local.values():
            role = located[local_calls(part)[0]][0]
            rate = reactants[role].rate * part.xreplace(as_readings)
            reactants[role] = replace(reactants[role], rate=rate)
        for call, value in split.case.items():
            role = located[call][0]
            holds = sympy.Eq(self._reading(outcome, *located[call]), value)
            matches = reactants[role].matches * indicator(holds)
            reactants[role] = replace(reactants[role], matches=matches)
        return tuple(reactants)

    def _reading(self, outcome: RuleOutcome, role: int, index: int) -> sympy.Expr:
        return self.readings[outcome.matches[role].core.index][index]

    def _locate(self, call: sympy.Expr, rewrite: Rewrite, outcome: RuleOutcome) -> tuple[int, int]:
        """The reactant that a local observable counts in, and the reading that does it."""
        tag, rule = call.args[0].name, rewrite.direction.rule
        for role, pattern in enumerate(rewrite.direction.reactants):
            if pattern.tag == tag:
                return role, self._places[call.name]
        tagged = [index for index, molecule in rewrite.before.items() if molecule.tag == tag]
        if not tagged:
            raise unknown_tag(rule, tag)
        role = rewrite.reactant_of[tagged[0]]
        core = outcome.matches[role].core
        where, *others = {each[tagged[0]] for each in outcome.matches[role].locations}
        if others or (where and not isinstance(where.site, ChangedSite)):
            raise BeyondCounters(
                f"the tag {tag} in {rule.place} marks a ligand on a site where the rule changes "
                "nothing"
            )
        key = call.name, core.index, where
        if key not in self._through:
            observable = self.observables[call.name]
            reading = _count_in(observable, observable.patterns, core, where)
            if reading not in self.readings[core.index]:
                self.readings[core.index].append(reading)
            self._through[key] = self.readings[core.index].index(reading)
        return role, self._through[key]
