"""How fast each step runs, in many random states at once."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kaimodels.graphs.feedback.amounts import free_name, total_name
from kaimodels.graphs.feedback.rates import Rates
from kaimodels.graphs.feedback.scheme import Scheme
from kaimodels.graphs.feedback.steps import Factor, Quorum, Step
from simulators.arrays import Floats

SAMPLES = 2000
"""A sign that holds in one state of a hundred is missed with a chance of 2 in a billion."""
_DECADES = 3
_TRICKLE = 1e-9

Values = dict[str, Floats]


class Speed(NamedTuple):
    supply: Any
    """The part that comes from what the step uses up."""
    drive: Any


class Kinetics:
    """`values` holds amounts in the system, and `counts`, by tag, those within one complex."""

    def __init__(self, scheme: Scheme, rates: Rates) -> None:
        self.scheme, self.rates, self._amounts = scheme, rates, scheme.amounts
        self._random = np.random.default_rng(0)
        self._time = self._any_size([])
        self._totals = self._draw_totals()
        self._unknown = {
            step: 10 ** self._random.uniform(-_DECADES, _DECADES, SAMPLES)
            for step in scheme.steps
            if step.later or step.direction.law or step.direction.rule.total_rate
        }
        self.most = {state: each.copies for state, each in self._amounts.variable_of.items()} | {
            bond: max(map(self._amounts.reach.copies, ends))
            for bond, ends in self._amounts.bonds.items()
        }
        """The greatest count within one complex."""
        self.counts = {tag: self._draw_counts() for tag in dict.fromkeys(t for _, t in rates.calls)}
        self._bounded = {
            state
            for state, each in self._amounts.variable_of.items()
            if each.monomer in scheme.conserved
        }.difference(*scheme.ladders)
        self.values = self._draw_amounts()
        for name in (*map(free_name, scheme.pools), *rates.shared):
            self.values[name] = self.derived(name, self.values)

    def derived(self, name: str, values: Values) -> Floats:
        """A free site or a formula, which follows other amounts at once."""
        for end, bonds in self.scheme.pools.items():
            if name == free_name(end):
                sites = self._amounts.reach.copies(end) * self._total(end[0], values)
                return np.asarray(sites - sum(values[each] for each in bonds))
        return self.rates.of_formula(name, self._observed(values), self._time)

    def leeway(self, name: str) -> Floats:
        """How far an amount can move, without leaving the states that the model can be in."""
        rooms = [abs(self.values[name])]
        if name in self.rates.shared:
            rooms.append(np.nanmax(self.values[name]) - self.values[name])
        if (variable := self._amounts.variable_of.get(name)) and name in self._bounded:
            rooms += [self.values[state] for state in variable.states]
        for end in self._amounts.bonds.get(name, ()):
            taken = sum(self.values[each] for each in self._amounts.bonds_at(end))
            rooms.append(self._amounts.reach.copies(end) * self._totals[end[0]] - taken)
        return np.asarray(np.min(rooms, axis=0))

    def speeds(self, values: Values, counts: Mapping[str, Values]) -> list[Speed]:
        local = [self._count(name, counts[tag]) for name, tag in self.rates.calls]
        rates = self.rates.of_rules(self._observed(values), local, self._time)
        for lump in self.scheme.lumps:
            values = values | self._balanced(lump, values, rates)
        shares: dict[Factor, Floats] = {}
        return [self._speed(step, values, rates, shares) for step in self.scheme.steps]

    def count_of(self, factor: Factor, counts: Values) -> Any:
        held = sum(counts[each] for each in factor.amounts if each in counts)
        if factor.free:
            return np.maximum(0, self._amounts.reach.copies(factor.free) - held)
        return held if factor.amounts else 1

    def _speed(
        self, step: Step, values: Values, rates: dict[str, Any], shares: dict[Factor, Floats]
    ) -> Speed:
        parts = [1.0, rates[step.direction.name] * self._unknown.get(step, 1.0)]
        if not step.direction.rule.total_rate:
            for root in step.roots:
                parts[1] = parts[1] * self._totals[root]
            pooled = {each.monomer for each in step.factors if self.scheme.is_pool(each)}
            for factor in (f for f in step.factors if f.amounts or f.monomer not in pooled):
                if factor not in shares:
                    shares[factor] = self._share(factor, values)
                parts[not factor.is_spent] = parts[not factor.is_spent] * shares[factor]
        return Speed(*parts)

    def _share(self, factor: Factor, values: Values) -> Floats:
        if factor.quorum:
            return _chance(factor.quorum, self._share(factor._replace(quorum=None), values))
        total = self._totals[factor.monomer]
        if not factor.amounts:
            return self._total(factor.monomer, values) / total
        if factor.free and self.scheme.is_pool(factor):
            return values[free_name(factor.free)] / total
        share = np.asarray(sum(values[each] for each in factor.amounts) / total)
        return self._amounts.reach.copies(factor.free) - share if factor.free else share

    def _total(self, monomer: str, values: Values) -> Floats:
        if monomer in self.scheme.conserved:
            return self._totals[monomer]
        parts = self._amounts.parts_of_total(monomer)
        return np.asarray(sum(values[each] for each in parts) / self.most.get(parts[0], 1))

    def _observed(self, values: Values) -> Values:
        return values | {
            name: sum(
                (
                    self._totals[root] * np.prod([self._share(f, values) for f in factors], axis=0)
                    for root, factors in matches
                ),
                np.zeros(SAMPLES),
            )
            for name, matches in self.scheme.observed.items()
        }

    def _count(self, observable: str, counts: Values) -> Floats:
        found = np.zeros(SAMPLES)
        for root, factors in self.scheme.observed[observable]:
            ways = np.ones(SAMPLES)
            for factor in factors:
                ways = ways * self.count_of(factor, counts)
            if not any(each.amounts for each in factors):  # bonds bring further molecules
                bonds = (b for b in self._amounts.bonds if root in self._amounts.monomers_in(b))
                ways = ways + sum(counts[each] for each in bonds)
            found += ways
        return found

    def _balanced(self, lump: list[str], values: Values, rates: dict[str, Any]) -> Values:
        """A lump's states, as the steps among them alone would share it out."""
        size, ones = len(lump), values | dict.fromkeys(lump, np.ones(SAMPLES))
        flow = np.zeros((SAMPLES, size, size))
        for step in self.scheme.steps:
            moved = sorted((n, lump.index(s)) for s, n in step.changes.items() if s in lump)
            if [n for n, _ in moved] == [-1, 1]:
                supply, drive = self._speed(step, ones, rates, {})
                flow[:, moved[1][1], moved[0][1]] += np.nan_to_num(supply * drive, posinf=0)
        # A trickle between all states makes the balance unique.
        flow = flow / np.maximum(flow.max(axis=(1, 2), keepdims=True), 1e-300) + _TRICKLE
        flow -= np.eye(size) * flow.sum(axis=1, keepdims=True)
        flow[:, 0] = 1
        shares = np.linalg.solve(flow, np.eye(size)[None, :, :1])[..., 0]
        whole = sum(values[each] for each in lump)
        return {state: whole * shares[:, index] for index, state in enumerate(lump)}

    def _any_size(self, known: list[float]) -> Floats:
        """Amounts from far below every constant of the model to far above."""
        sizes = np.log10([1.0, *(abs(k) for k in (*known, *self.rates.constants) if k)])
        sizes = sizes[np.isfinite(sizes)]
        near = self._random.choice(sizes, SAMPLES) + self._random.normal(0, 0.5, SAMPLES)
        wide = self._random.uniform(sizes.min() - _DECADES, sizes.max() + _DECADES, SAMPLES)
        return 10 ** np.where(self._random.random(SAMPLES) < 0.5, near, wide)

    def _draw_totals(self) -> Values:
        given = dict.fromkeys(self.scheme.model.monomers, 0.0)
        for initial, amount in self.scheme.presence.initials:
            for molecule in initial.pattern.molecules:
                given[molecule.name] += amount
        return {
            name: np.full(SAMPLES, amount)
            if amount and name in self.scheme.conserved
            else self._any_size([amount])
            for name, amount in given.items()
        }

    def _draw_shares(self, count: int) -> Floats:
        """From nearly even to nearly all in one."""
        spread = self._random.uniform(0, _DECADES, SAMPLES)
        weights = 10 ** (spread * self._random.uniform(-1, 1, (count, SAMPLES)))
        return np.asarray(weights / weights.sum(axis=0))

    def _draw_amounts(self) -> Values:
        values = {total_name(name): total for name, total in self._totals.items()}
        for variable in self._amounts.variables:
            sites = variable.copies * self._totals[variable.monomer]
            shares = self._draw_shares(len(variable.states))
            values |= dict(zip(variable.states, sites * shares, strict=True))
        for end in dict.fromkeys(end for ends in self._amounts.bonds.values() for end in ends):
            bonds, copies = self._amounts.bonds_at(end), self._amounts.reach.copies(end)
            for bond, share in zip(bonds, self._draw_shares(len(bonds) + 1), strict=False):
                room = copies * self._totals[end[0]] * share
                values[bond] = np.minimum(values.get(bond, np.inf), room)
        return values

    def _draw_counts(self) -> Values:
        counts = {
            bond: self._random.integers(0, self.most[bond] + 1, SAMPLES).astype(float)
            for bond in self._amounts.bonds
        }
        for variable in self._amounts.variables:
            drawn = self._random.multinomial(
                variable.copies, self._draw_shares(len(variable.states)).T
            )
            counts |= dict(zip(variable.states, drawn.T.astype(float), strict=True))
        return counts


def _chance(quorum: Quorum, per_molecule: Floats) -> Floats:
    """That enough copies of a site meet a condition, if each does so independently."""
    k, n, p = quorum.needed, quorum.among, np.minimum(1, per_molecule / quorum.copies)
    if quorum.is_exact:  # its part of a multinomial
        return np.asarray(p**k / math.factorial(k) * math.factorial(n) ** (k / n))
    return np.asarray(sum(math.comb(n, i) * p**i * (1 - p) ** (n - i) for i in range(k, n + 1)))
