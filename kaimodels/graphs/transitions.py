"""The changes of state of one kind of complex, as far as some of its counters show them."""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.errors import UnsupportedError
from kaimodels.graphs import fluxes
from kaimodels.graphs.edges import Flux
from kaimodels.loading.model import Model
from kaimodels.model.components import Direction
from simulators import symbols
from simulators.arrays import Ints
from simulators.printing import vectorised
from simulators.program import Kind, Species

_MOST_STATES = 500_000


class Transitions(NamedTuple):
    """Rows of counters before and after one direction of a rule."""

    by: Direction
    before: Ints
    after: Ints
    flux: Flux = None


def transitions(
    model: Model, kind: int, counters: Collection[int], over: fluxes.Averaging | None
) -> Iterator[Transitions]:
    """From the network if there is one; otherwise from every state that the sites could be in."""
    if compiled(model).small_network():
        return _from_network(model, kind, over)
    return _from_channels(model, kind, counters)


def _from_network(model: Model, kind: int, over: fluxes.Averaging | None) -> Iterator[Transitions]:
    expanded, directions = compiled(model).expanded(), list(model.directions.values())
    rates = fluxes.by_reaction(model, over) if over else None
    counts = {
        i: s.counts
        for i, s in enumerate(expanded.keys)
        if isinstance(s, Species) and s.kind == kind
    }
    for index, reaction in expanded.network.live_reactions(model.value_array):
        before, after = ([i for i in side if i in counts] for side in reaction[1:3])
        for catalyst in [each for each in before if each in after]:
            if catalyst in after:
                before.remove(catalyst)
                after.remove(catalyst)
        for old, new in zip(before, after, strict=False):
            flux = None if rates is None else rates[index]
            yield Transitions(
                directions[reaction.rule], np.array([counts[old]]), np.array([counts[new]]), flux
            )


def _from_channels(model: Model, kind: int, counters: Collection[int]) -> Iterator[Transitions]:
    program, directions = compiled(model).program, list(model.directions.values())
    absent = sorted(_absent(compiled(model))[kind])
    for channel in program.channels:
        for reactant in channel.reactants:
            change = reactant.change
            if reactant.kind == kind and change and any(change[each] for each in counters):
                needed = {*counters, *symbols.indices("n", reactant.matches)}
                states = _states(program.kinds[kind], needed)
                ways = vectorised([reactant.matches])(n=states.T)[0] + 0 * states[:, 0]
                before = states[(ways > 0) & ~states[:, absent].any(axis=1)]
                before = before[~(before + change)[:, absent].any(axis=1)]
                yield Transitions(directions[channel.rule], before, before + change)


def _absent(forms: Compiled) -> list[set[int]]:
    """Per kind, the counters of conditions that no initial has and no rule can lead to."""
    absent = [set(range(len(kind.counter_names))) for kind in forms.program.kinds]
    found = [key for start in forms.starts for key in start.keys if isinstance(key, Species)]
    waiting = set(forms.program.channels)
    while True:
        for kind, counts in found:
            absent[kind] -= {counter for counter, n in enumerate(counts) if n > 0}
        able = {
            channel
            for channel in waiting
            if not any(
                r.change[c] < 0 for r in channel.reactants if r.change for c in absent[r.kind]
            )
        }
        if not able:
            return absent
        waiting -= able
        found = [each for channel in able for each in channel.created]
        found += [Species(r.kind, r.change) for c in able for r in c.reactants if r.change]


def _states(kind: Kind, counters: set[int]) -> Ints:
    """Every combination over the sites that own these counters; other counters are left at 0."""
    groups = [group for group in kind.sites if counters & set(group.counters)]
    if (
        math.prod(math.comb(g.copies + len(g.counters) - 1, g.copies) for g in groups)
        > _MOST_STATES
    ):
        raise UnsupportedError(f"These sites of {kind.name} have too many states. Choose fewer.")
    size = len(kind.counter_names)
    states = np.zeros((1, size), dtype=np.int64)
    for group in groups:
        choices = itertools.combinations_with_replacement(group.counters, group.copies)
        own = np.array([np.bincount(choice, minlength=size) for choice in choices])
        states = (states[:, None] + own).reshape(-1, size)
    return states
