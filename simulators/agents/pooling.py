"""Kinds with few states are *pooled*: a count of each species is all that the kernel keeps."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy

from simulators import symbols
from simulators.printing import substitute
from simulators.program import AgentProgram, Channel, Reactant, Species, every_state


@dataclass(frozen=True)
class Pooled(Reactant):
    """A molecule from one pool. It is used up, and what it becomes is created."""

    species: Species


def species_of(program: AgentProgram, kind: int) -> list[Species]:
    return [Species(kind, counts) for counts in every_state(program.kinds[kind].sites)]


def value_for(program: AgentProgram, species: Species, formula: sympy.Expr) -> sympy.Expr:
    """A formula of counters and readings, for one species."""
    counters = {symbols.counter(index): n for index, n in enumerate(species.counts)}
    readings = {
        symbols.reading(index): substitute(program.kinds[species.kind].readings[index], counters)
        for index in symbols.indices("r", formula)
    }
    return substitute(formula, counters | readings)


def by_species(program: AgentProgram) -> AgentProgram:
    """The same program, with a channel for each choice of the pooled reactants' species."""
    channels = (each for channel in program.channels for each in _split(program, channel))
    return replace(program, channels=tuple(channels))


def _split(program: AgentProgram, channel: Channel) -> Iterator[Channel]:
    for reactants in itertools.product(*(_options(program, each) for each in channel.reactants)):
        changed = (
            Species(new.kind, tuple(map(sum, zip(new.species.counts, old.change, strict=True))))
            for old, new in zip(channel.reactants, reactants, strict=True)
            if isinstance(new, Pooled) and old.change is not None
        )
        yield replace(channel, reactants=reactants, created=(*channel.created, *changed))


def _options(program: AgentProgram, reactant: Reactant) -> Iterator[Reactant]:
    if reactant.kind not in program.pooled:
        yield reactant
        return
    for species in species_of(program, reactant.kind):
        matches = value_for(program, species, reactant.matches)
        if matches != 0 and (rate := value_for(program, species, reactant.rate)) != 0:
            yield Pooled(reactant.kind, matches, rate, None, species)
