"""Setting up and driving the `ssa` kernel."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from simulators.arrays import Floats, Ints, floats, ints
from simulators.engine import (
    BAD_RATE,
    DONE,
    Engine,
    Sampling,
    bad_rate,
    check_constants,
    generator_state,
)
from simulators.factors.memory import Memory as FactorMemory
from simulators.factors.source import factor_address
from simulators.native.cache import load_kernel
from simulators.native.memory import Rows, address_table, int_zeros, rows_of
from simulators.network import Network
from simulators.ssa import memory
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
        self._network = network = network.discrete(1 / molecules_per_amount)
        self._kernel = load_kernel("ssa")
        inputs, factors = np.zeros(len(network.inputs) + 1), np.ones(len(network.factors))
        self._factors = FactorMemory(np.zeros(parameter_count), inputs, factors)
        self._inputs = network.observables[network.inputs]
        size = len(network.reactions)
        shift = max(2, size.bit_length() // 2)
        blocks = (size >> shift) + 1
        orders = np.diff(network.reactant_starts)
        reaction_of = np.repeat(np.arange(size), orders)
        self._volume_factors = molecules_per_amount ** (1.0 - orders)
        integers = [size, shift, len(network.factors), len(network.inputs)]
        integers += [self._observable_count, self.samples.shape[1]]
        integers += [factor_address(network), 0, 0, -1]
        changes, observables = rows_of(network.stoichiometry), rows_of(network.observables)
        dependents = _members(network.reactant_list, reaction_of, network.species_count, size)
        factor_users = _members(network.factor_of, np.arange(size), len(network.factors), size)
        input_changes = rows_of(network.stoichiometry @ self._inputs.T)
        self._memory = Memory(
            integers=ints(integers),
            reals=floats([0, 0, 1 / molecules_per_amount, 0]),
            generator=generator_state(seed),
            counts=np.zeros(network.species_count),
            constants=np.zeros(size),
            factor_of=network.factor_of,
            reactant_starts=network.reactant_starts,
            reactants=network.reactant_list,
            repeats=_repeats(network),
            change_starts=changes.starts,
            changed_species=changes.columns,
            changes=changes.values,
            dependent_starts=dependents.starts,
            dependents=dependents.columns,
            factor_user_starts=factor_users.starts,
            factor_users=factor_users.columns,
            input_starts=input_changes.starts,
            changed_inputs=input_changes.columns,
            input_changes=input_changes.values,
            input_counts=np.zeros(len(network.inputs)),
            factor_table=address_table(self._factors),
            factor_inputs=self._factors.inputs,
            factor_values=self._factors.values,
            factors_in_use=np.zeros(len(network.factors)),
            propensities=np.zeros(blocks << shift),
            block_sums=np.zeros(blocks),
            stale_blocks=int_zeros(blocks),
            fired=int_zeros(size),
            column_of=self._columns(network.rule_of),
            observable_starts=observables.starts,
            observable_species=observables.columns,
            observable_weights=observables.values,
            times=sampling.times,
            samples=self.samples,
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
        m.reals[[memory.NOW, memory.STOP]] = start, stop
        m.integers[[memory.NEXT_SAMPLE, memory.END_SAMPLE]] = samples.start, samples.stop
        while (status := self._kernel(self._table)) != DONE:
            if status == BAD_RATE:
                rule = network.rule_names[network.rule_of[m.integers[memory.BAD_REACTION]]]
                raise bad_rate(rule, m.reals[memory.BAD_VALUE], m.reals[memory.NOW])
            self._pause(m.reals[memory.NOW])
        self._pause(stop)

    def amounts(self) -> dict[int, float]:
        return {
            int(each): self._memory.counts[each] for each in np.flatnonzero(self._memory.counts)
        }

    @property
    def events(self) -> int:
        return int(self._memory.fired.sum())

    def _addresses(self) -> list[Ints]:
        return [self._memory.factor_table, self._memory.integers[memory.FACTOR_KERNEL :][:1]]


def _repeats(network: Network) -> Floats:
    sides = (sorted(reaction.reactants) for reaction in network.reactions)
    return floats([side[:i].count(species) for side in sides for i, species in enumerate(side)])


def _members(groups: Ints, members: Ints, group_count: int, member_count: int) -> Rows:
    """The distinct members of each group."""
    shape = (group_count, member_count)
    return rows_of(sparse.csr_array((np.ones(len(groups)), (groups, members)), shape=shape))
