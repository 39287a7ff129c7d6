"""Generating a reaction network from the seed species, and cutting it at a model's limits."""

import itertools
import math
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import sympy
from scipy import sparse

from kaimodels.errors import UnsupportedError, warn
from kaimodels.model.components import Limits
from kaimodels.model.patterns import Complex
from kaimodels.model.plain import PlainModel
from kaimodels.support.deadline import check_time
from simulators import symbols
from simulators.arrays import ints
from simulators.garbage import uncollected
from simulators.network import Network, Reaction
from simulators.printing import scalar_function, substitute
from simulators.program import AgentProgram, Species, not_zero

MAX_SPECIES = 20_000
MAX_REACTIONS = 500_000


class NetworkTooLarge(UnsupportedError):
    """The model has too many species or reactions to list."""


@uncollected()
def expand(
    program: AgentProgram, seeds: Iterable[Species], canonical: Callable[[Species], Species]
) -> tuple[list[Species], Network]:
    search = _SpeciesSearch(program, canonical)
    for seed in seeds:
        search.number(seed)
    search.run()
    read = [_SparseFormulas(kind.readings) for kind in program.kinds]
    readings = [
        {index: round(value) for index, value in read[kind].values(counts)}
        for kind, counts in search.species
    ]
    laws = _RateLaws(program, readings)
    merged: dict[Reaction, float] = {}
    for index, reactants, products, ways in search.found:
        check_time()
        channel = program.channels[index]
        if (law := laws.of(index, reactants)) is not None:
            key = Reaction(channel.rule, tuple(sorted(reactants)), products, 1.0, *law)
            merged[key] = merged.get(key, 0.0) + ways * channel.symmetry
    entries = [
        (index, species, weight)
        for species, own in enumerate(readings)
        for index, weight in own.items()
        if index < program.observable_count
    ]
    rows, columns, weights = np.array(entries, dtype=float).reshape(-1, 3).T
    places, shape = (ints(rows), ints(columns)), (program.observable_count, len(readings))
    network = Network(
        len(search.species),
        tuple(key._replace(multiplicity=merged[key]) for key in sorted(merged)),
        tuple(laws.constants),
        tuple(laws.factors),
        sparse.csr_array((weights, places), shape=shape),
        program.rule_names,
        frozenset(search.numbers[each] for each in program.fixed),
    )
    return search.species, network


class _SparseFormulas:
    """Formulas of counters. One with a counter for a factor is tried only where that is not 0."""

    def __init__(self, formulas: Sequence[sympy.Expr]) -> None:
        places = defaultdict[int | None, list[int]](list)
        is_used = map(operator.is_not, formulas, itertools.repeat(sympy.S.Zero))
        for place in itertools.compress(itertools.count(), is_used):
            factors = (each for each in sympy.Mul.make_args(formulas[place]) if each.is_Symbol)
            counters = symbols.indices("n", *factors)
            places[min(counters, key=lambda each: len(places[each]), default=None)].append(place)
        self._groups = {
            counter: (own, scalar_function([formulas[place] for place in own], "n"))
            for counter, own in places.items()
            if own
        }

    def values(self, counts: tuple[int, ...]) -> list[tuple[int, float]]:
        """Those that are not 0, each after its place."""
        found: list[tuple[int, float]] = []
        for group in map(self._groups.get, (None, *not_zero(counts)) if self._groups else ()):
            if group:
                values = group[1](counts)
                found += itertools.compress(zip(group[0], values, strict=True), values)
        return sorted(found)


class _SpeciesSearch:
    def __init__(self, program: AgentProgram, canonical: Callable[[Species], Species]) -> None:
        self.program, self.canonical = program, canonical
        self.species: list[Species] = []
        self.numbers: dict[Species, int] = {}
        self.found: list[tuple[int, tuple[int, ...], tuple[int, ...], float]] = []
        # Per channel and reactant: (species, matches) for those seen so far that can take part.
        self.matching: list[list[list[tuple[int, float]]]] = [
            [[] for _ in channel.reactants] for channel in program.channels
        ]
        self._changed = [
            [not_zero(each.change or ()) for each in channel.reactants]
            for channel in program.channels
        ]

    def number(self, species: Species) -> int:
        if (number := self.numbers.get(species)) is None:
            canonical = self.canonical(species)
            number = self.numbers.setdefault(canonical, len(self.species))
            if number == len(self.species):
                self.species.append(canonical)
                if len(self.species) > MAX_SPECIES:
                    raise self._too_large(f"{MAX_SPECIES:,} species")
            if canonical is not species:
                self.numbers[species] = number
        return number

    def run(self) -> None:
        channels = self.program.channels
        roles: list[list[tuple[int, int]]] = [[] for _ in self.program.kinds]
        for index, channel in enumerate(channels):
            for role, reactant in enumerate(channel.reactants):
                roles[reactant.kind].append((index, role))
            if not channel.reactants:
                self._react(index, ())
        match = [
            _SparseFormulas([channels[index].reactants[role].matches for index, role in each])
            for each in roles
        ]
        # The list grows while it is walked.
        for number, (kind, counts) in enumerate(self.species):
            check_time()
            for place, ways in match[kind].values(counts):
                self._combine(*roles[kind][place], (number, ways))

    def _combine(self, index: int, role: int, newcomer: tuple[int, float]) -> None:
        """React a species with every combination of the partners seen so far."""
        self.matching[index][role].append(newcomer)
        partners = [
            [newcomer] if i == role else each for i, each in enumerate(self.matching[index])
        ]
        if len(self.found) + math.prod(map(len, partners)) > MAX_REACTIONS:
            raise self._too_large(f"{MAX_REACTIONS:,} reactions")
        for choice in itertools.product(*partners):
            self._react(index, choice)

    def _react(self, index: int, choice: tuple[tuple[int, float], ...]) -> None:
        channel = self.program.channels[index]
        products = list(channel.created)
        for reactant, (number, _), changed in zip(
            channel.reactants, choice, self._changed[index], strict=True
        ):
            if reactant.change is not None:
                counts = list(self.species[number].counts)
                for counter in changed:
                    counts[counter] += reactant.change[counter]
                products.append(Species(reactant.kind, tuple(counts)))
        numbers = tuple(sorted(map(self.number, products)))
        reactants = tuple(number for number, _ in choice)
        self.found.append((index, reactants, numbers, math.prod(ways for _, ways in choice)))

    def _too_large(self, limit: str) -> NetworkTooLarge:
        busiest = Counter(self.program.channels[each[0]].rule for each in self.found).most_common(1)
        cause = "".join(f", most from rule '{self.program.rule_names[i]}'" for i, _ in busiest)
        states = sum(kind.state_count for kind in self.program.kinds)
        return NetworkTooLarge(
            f"The reaction network has over {limit}{cause}; complexes have up to {states:,} states."
        )


class RateTable:
    """The distinct constants and factors of a network's reactions, each with its number."""

    def __init__(self) -> None:
        self.constants: dict[sympy.Expr, int] = {}
        self.factors: dict[sympy.Expr, int] = {sympy.Integer(1): 0}

    def numbers(self, constant: sympy.Expr, factor: sympy.Expr) -> tuple[int, int]:
        self.constants.setdefault(constant, len(self.constants))
        return self.constants[constant], self.factors.setdefault(factor, len(self.factors))


class _RateLaws(RateTable):
    def __init__(self, program: AgentProgram, readings: list[dict[int, int]]) -> None:
        super().__init__()
        self.program, self.readings = program, readings
        self._used = [
            [symbols.indices("r", reactant.rate) for reactant in channel.reactants]
            for channel in program.channels
        ]
        self._known: dict[tuple[object, ...], tuple[int, int] | None] = {}

    def of(self, index: int, reactants: tuple[int, ...]) -> tuple[int, int] | None:
        """The numbers of a reaction's constant and factor; None if its rate is always zero."""
        values = tuple(
            tuple((reading, self.readings[species].get(reading, 0)) for reading in used)
            for species, used in zip(reactants, self._used[index], strict=True)
        )
        if (index, values) not in self._known:
            channel = self.program.channels[index]
            constant = channel.constant
            for reactant, own in zip(channel.reactants, values, strict=True):
                if reactant.rate != 1:
                    constant *= substitute(reactant.rate, {symbols.reading(i): n for i, n in own})
            law = None if constant == 0 else self.numbers(constant, channel.factor)
            self._known[index, values] = law
        return self._known[index, values]


def within_limits(
    model: PlainModel, network: Network, complexes: Sequence[Complex], seeds: Iterable[int]
) -> tuple[list[int], Network]:
    """Cut a whole network as BioNetGen's generate_network would. Also returns the species kept."""
    limits = model.limits or Limits("")
    exceeded_by = [_exceeded_limits(each, limits) for each in complexes]
    present, waiting, kept, cuts = set(seeds), list(network.reactions), [], set[str]()
    for iteration in itertools.count():
        ready = [each for each in waiting if present.issuperset(each.reactants)]
        if not ready:
            break
        if iteration == limits.max_iter:
            cuts.add("max_iter")
            break
        waiting = [each for each in waiting if not present.issuperset(each.reactants)]
        for reaction in ready:
            if broken := {name for each in reaction.products for name in exceeded_by[each]}:
                cuts |= broken
            else:
                kept.append(reaction)
                present.update(reaction.products)
    warn_of_cuts(model, cuts)
    species = sorted(present)
    number = {old: new for new, old in enumerate(species)}.__getitem__
    reactions = tuple(
        each._replace(
            reactants=tuple(map(number, each.reactants)),
            products=tuple(map(number, each.products)),
        )
        for each in kept
    )
    return species, replace(
        network,
        species_count=len(species),
        reactions=reactions,
        observables=network.observables[:, species],
        fixed=frozenset(map(number, network.fixed & present)),
    )


def warn_of_cuts(model: PlainModel, cuts: Iterable[str]) -> None:
    if model.limits and (names := sorted(set(cuts))):
        warn(
            f"The network of {model.label} is cut short by {' and '.join(names)} "
            f"({model.limits.origin or 'in its file'}), as in BioNetGen, so some reactions are "
            "left out. The method 'agents' has no such limit."
        )


def _exceeded_limits(species: Complex, limits: Limits) -> list[str]:
    counts = Counter(each.name for each in species.molecules)
    exceeded = []
    if limits.max_agg is not None and counts.total() > limits.max_agg:
        exceeded.append("max_agg")
    if any(counts[name] > most for name, most in limits.max_stoich):
        exceeded.append("max_stoich")
    return exceeded
