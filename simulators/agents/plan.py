"""An agent program arranged for the kernel.

Molecules that have only one state are *pooled*: a count is all there is to know of them.
Channels with one agent and the same global part form a *stream*, and share one *group*: the sum
over agents of their local rates. So a change in, say, a free ligand touches no agent.
A channel with several agents is a stream of its own, with a group for each.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import sympy

from simulators import symbols
from simulators.agents.memory import MAX_AGENTS_PER_EVENT
from simulators.agents.packing import Packing
from simulators.program import AgentProgram, Reactant, Species


@dataclass(frozen=True)
class Entry:
    """One agent's part in one channel."""

    channel: int
    reactant: Reactant


@dataclass
class Stream:
    factor: sympy.Expr
    pools: tuple[int, ...]
    """The pooled reactants."""
    groups: list[list[Entry]]
    channels: list[int] = field(default_factory=list)


class Plan:
    def __init__(self, program: AgentProgram) -> None:
        self.program = program
        self.packing = Packing(program.kinds)
        self.pools = [index for index, kind in enumerate(program.kinds) if kind.state_count == 1]
        self.agent_kinds = [i for i in range(len(program.kinds)) if i not in self.pools]
        self.streams = self._streams()
        self.groups = [group for stream in self.streams for group in stream.groups]
        self.entries = [entry for group in self.groups for entry in group]
        self.inputs = symbols.indices("o", *(stream.factor for stream in self.streams))
        """The observables that rates use."""

    @property
    def has_private_stream(self) -> bool:
        """Whether stream 0 holds channels that depend on their one agent alone."""
        return bool(self.streams) and _is_private(self.streams[0])

    def pooled_species(self, kind: int) -> Species:
        return Species(kind, tuple(group.copies for group in self.program.kinds[kind].sites))

    def in_pool(self, kind: int, formula: sympy.Expr) -> sympy.Expr:
        """A formula of counters and readings, for a pooled molecule."""
        counts = self.pooled_species(kind).counts
        counters = {symbols.counter(index): sympy.Integer(n) for index, n in enumerate(counts)}
        readings = {
            symbols.reading(index): self.program.kinds[kind].readings[index].xreplace(counters)
            for index in symbols.indices("r", formula)
        }
        return sympy.sympify(formula.xreplace(counters | readings))

    def pool_changes(self, index: int) -> list[int]:
        channel, fixed = self.program.channels[index], self.program.fixed
        return [
            sum(each.kind == kind for each in channel.created)
            - sum(each.kind == kind and each.change is None for each in channel.reactants)
            if self.pooled_species(kind) not in fixed
            else 0
            for kind in self.pools
        ]

    def constant(self, index: int) -> sympy.Expr:
        """A channel's constant, with what its pooled reactants contribute."""
        channel = self.program.channels[index]
        pooled = [each for each in channel.reactants if each.kind in self.pools]
        shares = (self.in_pool(each.kind, each.matches * each.rate) for each in pooled)
        return sympy.Mul(channel.symmetry, channel.constant, *shares)

    def _streams(self) -> list[Stream]:
        streams: dict[object, Stream] = {}
        for index, channel in enumerate(self.program.channels):
            agents = [each for each in channel.reactants if each.kind not in self.pools]
            pools = tuple(sorted(r.kind for r in channel.reactants if r.kind in self.pools))
            key = (channel.factor, pools) if len(agents) == 1 else index
            stream = streams.setdefault(key, Stream(channel.factor, pools, [[] for _ in agents]))
            stream.channels.append(index)
            for group, reactant in zip(stream.groups, agents, strict=True):
                group.append(Entry(index, reactant))
        return sorted(streams.values(), key=lambda stream: not _is_private(stream))


def _is_private(stream: Stream) -> bool:
    return stream.factor == 1 and not stream.pools and len(stream.groups) == 1


def too_many_agents(program: AgentProgram) -> str | None:
    """A rule with more reactants than the kernel can hold at once."""
    for channel in program.channels:
        agents = sum(program.kinds[each.kind].state_count > 1 for each in channel.reactants)
        if agents > MAX_AGENTS_PER_EVENT:
            return program.rule_names[channel.rule]
    return None


@lru_cache(maxsize=32)
def plan_of(program: AgentProgram) -> Plan:
    return Plan(program)
