"""Setting up and driving the `ssa` kernel."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from simulators.engine import (
    BAD_RATE,
    DONE,
    Engine,
    Sampling,
    bad_rate,
    check_constants,
    generator_state,
)
from simulators.factors.source import factors_of
from simulators.native.cache import load_kernel
from simulators.native.memory import Floats, Ints, address_table, floats, int_zeros, ints, rows_of
from simulators.network import Network
from simulators.ssa import memory as places
from simulators.ssa.memory import Memory


class SsaEngine(Engine[int]):
    def __init__(
        self,
        network: Network,
        sampling: Sampling,
        parameter_count: int,
        molecules_per_amount: float,
        seed: np.random.SeedSequence,
    ) -> None:
        super().__init__(sampling, network.observables.shape[0])
        self._network = network
        self._kernel = load_kernel("ssa")
        factors = factors_of(network)
        self._factors, factor_table = factors.new_memory(parameter_count)
        self._inputs = network.observables[factors.observables]
        size = len(network.reactions)
        shift = max(2, size.bit_length() // 2)
        blocks = (size >> shift) + 1
        orders = np.diff(network.reactant_starts)
        reaction_of = np.repeat(np.arange(size), orders)
        self._volume_factors = molecules_per_amount ** (1.0 - orders)
        settings = [size, shift, len(network.factors), len(factors.observables)]
        settings += [self._observable_count, self.samples.shape[1]]
        settings += [factors.address(with_slopes=False), 0, 0, -1]
        self._memory = Memory(
            ints(settings),
            floats([0, 0, 1 / molecules_per_amount, 0]),
            generator_state(seed),
            np.zeros(network.species_count),
            np.zeros(size),
            network.factor_of,
            network.reactant_starts,
            network.reactant_list,
            _repeats(network),
            *rows_of(network.stoichiometry),
            *_members(network.reactant_list, reaction_of, network.species_count, size),
            *_members(network.factor_of, np.arange(size), len(network.factors), size),
            *rows_of(network.stoichiometry @ self._inputs.T),
            np.zeros(len(factors.observables)),
            factor_table,
            self._factors.inputs,
            self._factors.values,
            np.zeros(len(network.factors)),
            np.zeros(blocks << shift),
            np.zeros(blocks),
            int_zeros(blocks),
            int_zeros(size),
            self._columns(network.rule_of),
            *rows_of(network.observables),
            sampling.times,
            self.samples,
        )
        self._table = address_table(self._memory)

    def add(self, amounts: Mapping[int, float]) -> None:
        for species, count in amounts.items():
            self._memory.counts[species] += count

    def advance(self, start: float, stop: float, parameters: Floats, samples: range) -> None:
        m, network = self._memory, self._network
        constants = network.rate_constants(parameters)
        check_constants(constants, network.rule_of, network.rule_names, start)
        m.constants[:] = constants * self._volume_factors
        m.input_counts[:] = self._inputs @ m.counts
        self._factors.parameters[:] = parameters
        m.clock[[places.NOW, places.STOP]] = start, stop
        m.settings[[places.NEXT_SAMPLE, places.END_SAMPLE]] = samples.start, samples.stop
        while (status := self._kernel(self._table)) != DONE:
            if status == BAD_RATE:
                rule = network.rule_names[network.rule_of[m.settings[places.CULPRIT]]]
                raise bad_rate(rule, m.clock[places.BAD_VALUE], m.clock[places.NOW])
            self._pause(m.clock[places.NOW])
        self._pause(stop)

    def amounts(self) -> dict[int, float]:
        return {
            int(each): self._memory.counts[each] for each in np.flatnonzero(self._memory.counts)
        }

    @property
    def events(self) -> int:
        return int(self._memory.fired.sum())


def _repeats(network: Network) -> Floats:
    sides = (sorted(reaction.reactants) for reaction in network.reactions)
    return floats([side[:i].count(species) for side in sides for i, species in enumerate(side)])


def _members(groups: Ints, members: Ints, group_count: int, member_count: int) -> tuple[Ints, Ints]:
    """The distinct members of each group, as starts and a list."""
    shape = (group_count, member_count)
    return rows_of(sparse.csr_array((np.ones(len(groups)), (groups, members)), shape=shape))[:2]
