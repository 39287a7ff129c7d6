"""Setting up and driving the `agents` kernel."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from simulators.agents import memory
from simulators.agents.memory import Memory
from simulators.agents.plan import KernelPlan, plan_of
from simulators.agents.source import model_source, record_words, row_count, row_words, step_words
from simulators.arrays import Floats, Ints, floats, ints
from simulators.engine import (
    BAD_RATE,
    DONE,
    Engine,
    EngineError,
    Sampling,
    bad_rate,
    check_constants,
    generator_state,
    most_agents,
    random_order,
)
from simulators.native.cache import load_kernel
from simulators.native.memory import address_table, grown, int_zeros, next_capacity, pieces
from simulators.printing import vectorised
from simulators.program import AgentProgram, Species

MAX_AGENT_BYTES = 2 << 30
_LOG_LINES = 1 << 13
# Per agent and group: up to 2.5 words when packed, 4 that one event may take, and room to grow.
_ARENA_WORDS = 8
_SPARE_WORDS = 4096
# A smaller arena is not worth the time that packing takes.
_PACKED_FROM_WORDS = 1 << 20


class LogReader(Protocol):
    """Reads the log of agents' changes."""

    channels: Ints
    """1 for each channel that must be logged."""
    bytes_per_agent: int

    def add_agents(self, first: int, states: Ints) -> None:
        """Take in agents that were added or removed between calls, numbered from `first`."""

    def read(self, log: Ints, lines: int, agents: int, end_sample: int) -> None:
        """Take in logged events, and fill the samples before `end_sample`."""


class AgentEngine(Engine[Species]):
    def __init__(
        self,
        program: AgentProgram,
        sampling: Sampling,
        parameter_count: int,
        molecules_per_amount: float,
        seed: np.random.SeedSequence,
        tracker: LogReader | None = None,
    ) -> None:
        super().__init__(sampling, program.observable_count)
        self._plan = plan = plan_of(program)
        program = plan.program
        self._tracker, self._has_begun, self._is_indexed = tracker, False, False
        self._reuses_places = False
        self._kernel = load_kernel("agents", model_source(plan))
        channels, groups = program.channels, len(plan.groups)
        self._rules = [channel.rule for channel in channels]
        self._volume_factors = floats(
            [molecules_per_amount ** (1 - len(c.reactants)) for c in channels]
        )
        # No event touches or makes more agents than this.
        self._headroom = max((len(c.reactants) + len(c.created) for c in channels), default=0) + 1
        integers = int_zeros(memory.INTEGERS)
        integers[memory.COLUMNS] = self.samples.shape[1]
        integers[memory.LOG_LIMIT] = _LOG_LINES if tracker else 0
        grown_later: dict[str, Any] = {name: int_zeros(0) for name in self._queue_sizes(0)}
        self._memory = Memory(
            integers=integers,
            reals=floats([0, 0, 1 / molecules_per_amount, 0, -1, 0, 1]),
            generator=generator_state(seed),
            parameters=np.zeros(parameter_count),
            channel_constants=np.zeros(len(channels)),
            entry_constants=np.zeros(len(plan.entries)),
            **_tables(plan),
            records=int_zeros(0),
            vacancies=int_zeros(0),
            pools=np.zeros(len(plan.pools)),
            inputs=np.zeros(len(plan.inputs)),
            fired=int_zeros(len(channels)),
            # The spare words are for vector loads that run past the last row.
            rows=int_zeros(row_words(plan) * row_count(plan) + 16),
            scratch=np.zeros(len(plan.entries)),
            **grown_later,
            due=np.zeros(0),
            draws=int_zeros(2 * memory.DRAWS),
            bins=int_zeros(groups * memory.BINS * memory.BIN_WORDS),
            arena=int_zeros(0),
            bin_order=int_zeros(groups * memory.BINS),
            bin_counts=int_zeros(groups),
            totals=np.zeros(groups),
            exact_below=np.full(groups, np.inf),
            factors=np.ones(len(plan.streams)),
            propensities=np.zeros(len(plan.streams)),
            times=sampling.times,
            samples=self.samples,
            tally=np.zeros(2 * program.observable_count),
            empty_pools=np.zeros(len(plan.pools)),
            column_of=self._columns(self._rules),
            is_logged=tracker.channels if tracker else int_zeros(len(channels)),
        )
        self._make_room(0)

    def add(self, amounts: Mapping[Species, float]) -> None:
        plan = self._plan
        agents = {each: n for each, n in amounts.items() if each.kind not in plan.program.pooled}
        for species in amounts.keys() - agents.keys():
            self._memory.pools[plan.pools.index(species)] += amounts[species]
        if lost := {each: -int(n) for each, n in agents.items() if n < 0}:
            self._remove(lost)
            agents = {each: n for each, n in agents.items() if n > 0}
        first = int(self._memory.integers[memory.AGENTS])
        self._make_room(first + int(sum(agents.values())))
        states = ints([plan.packing.state(each) for each in agents]).reshape(-1, plan.packing.words)
        states = np.repeat(states, ints(list(agents.values())), axis=0)
        if self._reuses_places:
            states = self._fill_vacancies(states)
        self._memory.integers[memory.AGENTS] += len(states)
        self._states()[first:] = states
        if self._tracker:
            self._tracker.add_agents(first, states)

    def advance(self, start: float, stop: float, parameters: Floats, samples: range) -> None:
        if not (self._is_indexed and np.array_equal(parameters, self._memory.parameters)):
            self._set_parameters(parameters, start)
        integers, reals = self._memory.integers, self._memory.reals
        reals[[memory.NOW, memory.STOP]] = start, stop
        integers[[memory.NEXT_SAMPLE, memory.END_SAMPLE]] = samples.start, samples.stop
        status = None
        while status != DONE:
            integers[[memory.STATUS, memory.LOGGED]] = DONE, 0
            status = self._kernel(self._table)
            if status in (BAD_RATE, memory.BAD_FACTOR):
                raise self._rate_error(status)
            if self._tracker:
                counts = integers[[memory.LOGGED, memory.AGENTS, memory.NEXT_SAMPLE]].tolist()
                self._tracker.read(self._memory.log, *counts)
            self._make_room(int(integers[memory.AGENTS]))
            self._pause(reals[memory.NOW])

    def amounts(self) -> dict[Species, float]:
        plan, packing = self._plan, self._plan.packing
        amounts = {each: n for each, n in zip(plan.pools, self._memory.pools, strict=True) if n}
        states, counts = _distinct(self._states())
        for kind in plan.agent_kinds:
            own = packing.kind_field.read(states) == kind + 1
            rows = packing.counters(kind, states[own]).tolist()
            species = (Species(kind, tuple(row)) for row in rows)
            amounts.update(zip(species, counts[own].tolist(), strict=True))
        return amounts

    @property
    def events(self) -> int:
        return int(self._memory.fired.sum())

    def _states(self) -> Ints:
        records = self._memory.records.reshape(-1, record_words(self._plan))
        return records[: self._memory.integers[memory.AGENTS], : self._plan.packing.words]

    def _remove(self, counts: Mapping[Species, int]) -> None:
        states = self._states()
        left = {tuple(ints(self._plan.packing.state(s)).tolist()): n for s, n in counts.items()}
        order = random_order(len(states), self._memory.generator)
        for places in map(order.__getitem__, pieces(len(order))):
            found = map(tuple, states[places].tolist())
            for place, state in zip(places.tolist(), found, strict=True):
                if left.get(state):
                    left[state] -= 1
                    states[place] = 0
        self._reuses_places = True
        self._invalidate()

    def _fill_vacancies(self, states: Ints) -> Ints:
        """Return the states left over. Repeated wash-outs would otherwise leave ever more gaps."""
        m = self._memory
        vacant = m.vacancies[: min(m.integers[memory.VACANCIES], len(states))]
        self._states()[vacant] = states[: len(vacant)]
        if len(vacant):
            self._invalidate()
        return states[len(vacant) :]

    def _invalidate(self) -> None:
        """Called after agents were changed in place. All others keep their numbers."""
        m, states = self._memory, self._states()
        vacant = np.flatnonzero(~states.any(axis=1))
        m.vacancies[: len(vacant)], m.integers[memory.VACANCIES] = vacant, len(vacant)
        self._is_indexed = False
        if self._tracker:
            self._tracker.add_agents(0, states)

    def _set_parameters(self, parameters: Floats, time: float) -> None:
        """Forget all that was derived from the old values; the kernel then indexes every agent."""
        m, plan = self._memory, self._plan
        constants = floats(_constants(plan)(p=parameters))
        check_constants(constants, self._rules, plan.program.rule_names, time)
        if self._has_begun:
            m.rows[:] = 0
            bins = m.bins.reshape(-1, memory.BINS, memory.BIN_WORDS)
            orders = m.bin_order.reshape(-1, memory.BINS)
            for own, order, count in zip(bins, orders, m.bin_counts, strict=True):
                own[0] = own[order[:count]] = 0
        self._has_begun = self._is_indexed = True
        m.parameters[:] = parameters
        m.channel_constants[:] = constants * self._volume_factors
        leads = np.diff(m.entry_channel, prepend=-1) != 0
        m.entry_constants[:] = np.where(leads, m.channel_constants[m.entry_channel], 1.0)
        for array in (m.bin_counts, m.totals, m.inputs):
            array[:] = 0
        m.exact_below[:], m.due[:] = np.inf, np.inf
        # An empty window that ends at once.
        m.queue[:2] = floats(time).view(np.int64).item(), memory.END_OF_WINDOW
        m.heap[0], m.reals[memory.HORIZON] = memory.NEVER, time
        m.integers[[memory.QUEUE_POSITION, memory.HEAP_SIZE, memory.STEPS]] = 0
        m.integers[[memory.INDEXED, memory.ARENA_USED, memory.TALLIES_LEFT]] = 0

    def _make_room(self, agents: int) -> None:
        """Keep enough spare room that any one event fits."""
        headroom = self._headroom
        if agents + headroom >= len(self._memory.vacancies):
            self._grow(agents)
        integers, capacity = self._memory.integers, len(self._memory.vacancies)
        # A full bin moves to twice its size, at two words a member. No agent is in two of a group.
        members = min(capacity * headroom, capacity + 4 * headroom + _SPARE_WORDS)
        reserve = 4 * members * len(self._plan.groups)
        if integers[memory.ARENA_USED] + reserve >= len(self._memory.arena):
            self._renew_arena(reserve)
        integers[memory.ARENA_LIMIT] = len(self._memory.arena) - reserve

    def _renew_arena(self, reserve: int) -> None:
        m, growth = self._memory, 2.0
        if m.integers[memory.ARENA_USED] > _PACKED_FROM_WORDS:
            _pack_bins(m)
            growth = (_ARENA_WORDS - 4) / 2.5
        used = int(m.integers[memory.ARENA_USED])
        m = self._memory = m._replace(arena=m.arena[:used].copy())
        arena = grown(m.arena, int(growth * used) + reserve + _SPARE_WORDS)
        self._memory = m._replace(arena=arena)
        self._table = address_table(self._memory)

    def _grow(self, agents: int) -> None:
        record, size = record_words(self._plan), bytes_per_agent(self._plan)
        size += self._tracker.bytes_per_agent if self._tracker else 0
        way_out = "Use a smaller volume or fewer molecules, or the method 'ssa' or 'ode'."
        most = most_agents(agents, size, "agents", way_out, MAX_AGENT_BYTES)
        capacity = next_capacity(agents, len(self._memory.vacancies), most)
        capacity += 2 * self._headroom + 16
        sizes = {"records": capacity * record, "vacancies": capacity} | self._queue_sizes(capacity)
        # Old arrays are let go as the new are made.
        for name, size in sizes.items():
            self._memory = self._memory._replace(**{name: grown(getattr(self._memory, name), size)})
        m = self._memory
        m = self._memory = m._replace(
            due=np.append(m.due, np.full(capacity + memory.SLACK - len(m.due), np.inf))
        )
        m.integers[memory.AGENT_LIMIT] = capacity - self._headroom
        self._table = address_table(m)

    def _queue_sizes(self, agents: int) -> dict[str, int]:
        """The words that windows need. Any of their steps may be logged at once."""
        steps = 2 * (agents // memory.AGENTS_PER_STEP + memory.EXTRA_STEPS) + memory.SLACK
        lines = _LOG_LINES + self._headroom + steps if self._tracker else 0
        return dict.fromkeys(("queue", "listed", "buckets"), 2 * steps) | {
            "steps": steps * step_words(self._plan),
            "heap": 2 * (agents + 2 * steps),
            "collected": agents + steps,
            "log": lines * (memory.LOG_STATE + self._plan.packing.words),
        }

    def _rate_error(self, status: int) -> EngineError:
        m = self._memory
        if status == BAD_RATE:
            channel = m.entry_channel[m.integers[memory.BAD_ENTRY]]
            value = m.reals[memory.BAD_VALUE]
        else:
            stream = int(np.argmin(np.isfinite(m.propensities) & (m.propensities >= 0)))
            channel = m.stream_channel[stream]
            value = m.factors[stream] if m.factors[stream] < 0 else m.propensities[stream]
        return bad_rate(
            self._plan.program.rule_names[self._rules[channel]], value, m.reals[memory.NOW]
        )


def bytes_per_agent(plan: KernelPlan) -> int:
    return 8 * (record_words(plan) + _ARENA_WORDS * len(plan.groups) + 8 + step_words(plan) // 4)


def _distinct(states: Ints) -> tuple[Ints, Ints]:
    """The distinct rows in order, and their counts. `np.unique` is far slower on rows."""
    states = states[np.lexsort(states.T[::-1])]
    firsts = np.flatnonzero(np.diff(states, axis=0, prepend=-1).any(axis=1))
    return states[firsts], np.diff(firsts, append=len(states))


def _pack_bins(m: Memory) -> None:
    """Close the gaps that bins left as they moved or emptied. Members keep their order."""
    bins, used = m.bins.reshape(-1, memory.BIN_WORDS), 0
    waiting = int(m.integers[memory.AGENTS] - m.integers[memory.INDEXED])
    filled = np.flatnonzero(bins[:, memory.CAPACITY])
    for own in map(bins.__getitem__, filled[np.argsort(bins[filled, memory.START])]):
        start, count, capacity = own[[memory.START, memory.COUNT, memory.CAPACITY]].tolist()
        m.arena[used : used + 2 * count] = m.arena[start : start + 2 * count]
        capacity = min(capacity, count + max(count // 4 + 8, waiting))
        own[[memory.START, memory.CAPACITY]] = used, capacity
        used += 2 * capacity
    m.integers[memory.ARENA_USED] = used


@lru_cache(maxsize=32)
def _constants(plan: KernelPlan) -> Callable[..., list[Any]]:
    return vectorised([plan.constant(index) for index in range(len(plan.program.channels))])


@lru_cache(maxsize=32)
def _tables(plan: KernelPlan) -> dict[str, Any]:
    """The parts of the kernel's memory that it only reads."""
    channels, packing = plan.program.channels, plan.packing
    reactants = [entry.reactant for entry in plan.entries]
    created = [
        [each for each in c.created if each.kind not in plan.program.pooled] for c in channels
    ]
    unchanged = [0] * packing.words
    return {
        "stream_groups": ints(np.cumsum([0, *(len(stream.groups) for stream in plan.streams)])),
        "stream_channel": ints([stream.channels[0] for stream in plan.streams]),
        "group_entries": ints(np.cumsum([0, *map(len, plan.groups)])),
        "entry_channel": ints([entry.channel for entry in plan.entries]),
        "entry_change": ints(
            [packing.change(r.kind, r.change) if r.change else unchanged for r in reactants]
        ),
        "entry_effect": ints([plan.effect(entry) for entry in plan.entries]),
        "entry_consumes": ints([reactant.change is None for reactant in reactants]),
        "pool_changes": floats([plan.pool_changes(index) for index in range(len(channels))]),
        "creation_starts": ints(np.cumsum([0, *map(len, created)])),
        "creations": ints([packing.state(each) for made in created for each in made]),
    }
