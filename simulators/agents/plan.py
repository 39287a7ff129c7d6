"""An agent program arranged for the kernel.

Channels with one agent and the same global part form a *stream*, and share one *group*: the sum
over agents of their local rates. So a change in, say, a free ligand touches no agent. A channel
with several agents is a stream of its own, with a group for each. Kinds with few states are
*pooled*: the kernel keeps only a count of each species.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import sympy

from simulators import symbols
from simulators.agents.memory import CHANGES_POPULATION, FELT, MAX_AGENTS_PER_EVENT, UNFELT
from simulators.arrays import Ints
from simulators.printing import substitute
from simulators.program import (
    AgentProgram,
    Channel,
    Kind,
    Reactant,
    SiteGroup,
    Species,
    every_state,
)

_WORD_BITS = 63


@dataclass(frozen=True)
class PooledReactant(Reactant):
    """A molecule from one pool. It is used up, and what it becomes is created."""

    species: Species


def _species(program: AgentProgram, kind: int) -> list[Species]:
    return [Species(kind, counts) for counts in every_state(program.kinds[kind].sites)]


def _value_for(program: AgentProgram, species: Species, formula: sympy.Expr) -> sympy.Expr:
    """A formula of counters and readings, for one species."""
    counters = {symbols.counter(index): n for index, n in enumerate(species.counts)}
    readings = {
        symbols.reading(index): substitute(program.kinds[species.kind].readings[index], counters)
        for index in symbols.indices("r", formula)
    }
    return substitute(formula, counters | readings)


def _with_pools_split(program: AgentProgram) -> AgentProgram:
    """The same program, with a channel for each choice of the pooled reactants' species."""
    channels = (each for channel in program.channels for each in _split_channel(program, channel))
    return replace(program, channels=tuple(channels))


def _split_channel(program: AgentProgram, channel: Channel) -> Iterator[Channel]:
    for reactants in itertools.product(*(_options(program, each) for each in channel.reactants)):
        changed = (
            Species(new.kind, tuple(map(sum, zip(new.species.counts, old.change, strict=True))))
            for old, new in zip(channel.reactants, reactants, strict=True)
            if isinstance(new, PooledReactant) and old.change is not None
        )
        yield replace(channel, reactants=reactants, created=(*channel.created, *changed))


def _options(program: AgentProgram, reactant: Reactant) -> Iterator[Reactant]:
    if reactant.kind not in program.pooled:
        yield reactant
        return
    for species in _species(program, reactant.kind):
        matches = _value_for(program, species, reactant.matches)
        if matches != 0 and (rate := _value_for(program, species, reactant.rate)) != 0:
            yield PooledReactant(reactant.kind, matches, rate, None, species)


@dataclass(frozen=True)
class ChannelEntry:
    """One agent's part in one channel."""

    channel: int
    reactant: Reactant


@dataclass
class Stream:
    factor: sympy.Expr
    pools: tuple[Species, ...]
    """The pooled reactants."""
    groups: list[list[ChannelEntry]]
    channels: list[int] = field(default_factory=list)


class KernelPlan:
    def __init__(self, program: AgentProgram) -> None:
        self.program = _with_pools_split(program)
        """Its channels are the kernel's, and may be more than those of the program given."""
        self.packing = Packing(program.kinds)
        self.pools = [each for kind in sorted(program.pooled) for each in _species(program, kind)]
        self.agent_kinds = [i for i in range(len(program.kinds)) if i not in program.pooled]
        self.streams = self._streams()
        self.groups = [group for stream in self.streams for group in stream.groups]
        self.entries = [entry for group in self.groups for entry in group]
        self.inputs = symbols.indices("o", *(stream.factor for stream in self.streams))
        """The observables that rates use."""

    @property
    def has_private_stream(self) -> bool:
        """Whether stream 0 holds channels that depend on their one agent alone."""
        return bool(self.streams) and _is_private(self.streams[0])

    def pooled_shares(self, observable: int) -> list[sympy.Expr]:
        """What one molecule of each pool adds to an observable."""
        return [_value_for(self.program, each, symbols.reading(observable)) for each in self.pools]

    def pool_changes(self, index: int) -> list[int]:
        channel, fixed = self.program.channels[index], self.program.fixed
        used = [each.species for each in _pooled(channel)]
        return [0 if s in fixed else channel.created.count(s) - used.count(s) for s in self.pools]

    def effect(self, entry: ChannelEntry) -> int:
        """What a private entry does besides changing its agent and that agent's weights."""
        change, created = entry.reactant.change, self.program.channels[entry.channel].created
        if change is None or any(each.kind not in self.program.pooled for each in created):
            return CHANGES_POPULATION
        readings = self.program.kinds[entry.reactant.kind].readings
        read = symbols.indices("n", *(readings[index] for index in self.inputs))
        is_felt = any(self.pool_changes(entry.channel)) or any(change[each] for each in read)
        return FELT if is_felt else UNFELT

    def constant(self, index: int) -> sympy.Expr:
        """A channel's constant, with what its pooled reactants contribute."""
        channel = self.program.channels[index]
        shares = (each.matches * each.rate for each in _pooled(channel))
        return sympy.Mul(channel.symmetry, channel.constant, *shares)

    def _streams(self) -> list[Stream]:
        streams: dict[object, Stream] = {}
        for index, channel in enumerate(self.program.channels):
            agents = [each for each in channel.reactants if not isinstance(each, PooledReactant)]
            pools = tuple(sorted(each.species for each in _pooled(channel)))
            key = (channel.factor, pools) if len(agents) == 1 else index
            stream = streams.setdefault(key, Stream(channel.factor, pools, [[] for _ in agents]))
            stream.channels.append(index)
            for group, reactant in zip(stream.groups, agents, strict=True):
                group.append(ChannelEntry(index, reactant))
        return sorted(streams.values(), key=lambda stream: not _is_private(stream))


def _pooled(channel: Channel) -> list[PooledReactant]:
    return [each for each in channel.reactants if isinstance(each, PooledReactant)]


def _is_private(stream: Stream) -> bool:
    return stream.factor == 1 and not stream.pools and len(stream.groups) == 1


def too_many_agents(program: AgentProgram) -> str | None:
    """A rule with more reactants than the kernel can hold at once."""
    for channel in program.channels:
        agents = sum(each.kind not in program.pooled for each in channel.reactants)
        if agents > MAX_AGENTS_PER_EVENT:
            return program.rule_names[channel.rule]
    return None


@lru_cache(maxsize=32)
def plan_of(program: AgentProgram) -> KernelPlan:
    return KernelPlan(program)


@dataclass(frozen=True)
class Field:
    word: int
    shift: int
    width: int

    @property
    def source(self) -> str:
        return f"(w{self.word} >> {self.shift} & {(1 << self.width) - 1})"

    def read(self, words: Ints) -> Ints:
        return words[:, self.word] >> self.shift & (1 << self.width) - 1


class Packing:
    """A complex's state in the bits of a few words, such that a change of counters is one addition.

    The low bits hold the kind plus one, so that zero is a vacant place. A single site stores the
    number of its condition. Repeated sites store every counter but the first, which follows from
    the others.
    """

    def __init__(self, kinds: tuple[Kind, ...]) -> None:
        self.kinds = kinds
        self.kind_field = Field(0, 0, len(kinds).bit_length())
        self._fields = [self._place(kind) for kind in kinds]
        self.words = 1 + max((f.word for each in self._fields for f in each.values()), default=0)

    def state(self, species: Species) -> list[int]:
        words = self.change(species.kind, species.counts)
        words[0] += species.kind + 1
        return words

    def change(self, kind: int, counts: tuple[int, ...]) -> list[int]:
        words = [0] * self.words
        for group in self.kinds[kind].sites:
            for place, counter in enumerate(group.counters[1:], 1):
                field = self._fields[kind][counter]
                words[field.word] += (
                    counts[counter] * (place if group.copies == 1 else 1) << field.shift
                )
        return words

    def counters(self, kind: int, words: Ints) -> Ints:
        """One row of counters for each row of words."""
        counts = np.zeros((len(words), len(self.kinds[kind].counter_names)), dtype=np.int64)
        for group in self.kinds[kind].sites:
            for place, counter in enumerate(group.counters[1:], 1):
                value = self._fields[kind][counter].read(words)
                counts[:, counter] = value == place if group.copies == 1 else value
            counts[:, group.counters[0]] = group.copies - counts[:, group.counters].sum(axis=1)
        return counts

    def counter_source(self, kind: int, counter: int) -> str:
        """An expression of the words w0, w1, …"""
        group = next(each for each in self.kinds[kind].sites if counter in each.counters)
        fields, place = self._fields[kind], group.counters.index(counter)
        if len(group.counters) == 1:
            return str(group.copies)
        if group.copies == 1:
            return f"int({fields[group.counters[1]].source} == {place})"
        if place:
            return fields[counter].source
        return " - ".join([str(group.copies), *(fields[c].source for c in group.counters[1:])])

    def _place(self, kind: Kind) -> dict[int, Field]:
        fields: dict[int, Field] = {}
        last = self.kind_field
        for group in kind.sites:
            for width, counters in _field_widths(group):
                fits = last.shift + last.width + width <= _WORD_BITS
                last = (
                    Field(last.word, last.shift + last.width, width)
                    if fits
                    else Field(last.word + 1, 0, width)
                )
                fields |= dict.fromkeys(counters, last)
        return fields


def _field_widths(group: SiteGroup) -> list[tuple[int, range]]:
    """The width of each field, and the counters that it serves."""
    stored = group.counters[1:]
    if group.copies == 1:
        return [(len(stored).bit_length(), stored)]
    return [(group.copies.bit_length(), range(counter, counter + 1)) for counter in stored]
