"""The signs of the Jacobian, by finite differences in many random states."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kaimodels.graphs.feedback.amounts import free_name, total_name
from kaimodels.graphs.feedback.preprocessing import Rates
from kaimodels.graphs.feedback.reduction import Node, Scheme
from kaimodels.graphs.feedback.steps import CopyThreshold, Factor, ReactionStep
from simulators.arrays import Floats

SAMPLES = 2000
"""A sign that holds in one state of a hundred is missed with a chance of 2 in a billion."""
_DECADES = 3
_LEAK = 1e-9

Values = dict[str, Floats]
_STEP_SIZES = np.resize([1e-3, 0.9], SAMPLES)
"""As fractions of the largest possible. The large one crosses any jump in a rate."""
_ROUNDING = 1e-11
"""A change below this fraction of the rates behind it is taken for rounding error."""


class StepRate(NamedTuple):
    """A step's rate, as two factors: that of what it consumes, and all the rest."""

    substrates: Floats
    modifiers: Floats

    @property
    def total(self) -> Floats:
        return self.substrates * self.modifiers


class SampledKinetics:
    """The steps' rates in many random states at once.

    `values` holds amounts in the system, and `counts`, by tag, those within one complex.
    """

    def __init__(self, scheme: Scheme, rates: Rates) -> None:
        self.scheme, self.rates, self._amounts = scheme, rates, scheme.amounts
        self._random = np.random.default_rng(0)
        self._time = self._draw_magnitudes([])
        self._totals = self._draw_totals()
        self._unknown = {
            step: 10 ** self._random.uniform(-_DECADES, _DECADES, SAMPLES)
            for step in scheme.steps
            if step.later or step.direction.law or step.direction.rule.total_rate
        }
        self.max_count = {state: each.copies for state, each in self._amounts.variable_of.items()}
        """The greatest count within one complex."""
        for bond, ends in self._amounts.bonds.items():
            self.max_count[bond] = max(map(self._amounts.reach.copies, ends))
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
        """The value of a free site or a formula, which are functions of the other amounts."""
        for end, bonds in self.scheme.pools.items():
            if name == free_name(end):
                sites = self._amounts.reach.copies(end) * self._total(end[0], values)
                return np.asarray(sites - sum(values[each] for each in bonds))
        return self.rates.of_formula(name, self._observed(values), self._time)

    def largest_change(self, name: str) -> Floats:
        """How far an amount can move, without leaving the states that the model can be in."""
        limits = [abs(self.values[name])]
        if name in self.rates.shared:
            limits.append(np.nanmax(self.values[name]) - self.values[name])
        if (variable := self._amounts.variable_of.get(name)) and name in self._bounded:
            limits += [self.values[state] for state in variable.states]
        for end in self._amounts.bonds.get(name, ()):
            taken = sum(self.values[each] for each in self._amounts.bonds_at(end))
            limits.append(self._amounts.reach.copies(end) * self._totals[end[0]] - taken)
        return np.asarray(np.min(limits, axis=0))

    def step_rates(self, values: Values, counts: Mapping[str, Values]) -> list[StepRate]:
        local = [self._count(name, counts[tag]) for name, tag in self.rates.calls]
        rates = self.rates.of_rules(self._observed(values), local, self._time)
        for lump in self.scheme.lumps:
            values = values | self._steady_state(lump, values, rates)
        cache: dict[Factor, Floats] = {}
        return [self._step_rate(step, values, rates, cache) for step in self.scheme.steps]

    def count_of(self, factor: Factor, counts: Values) -> Floats | float:
        held = sum(counts[each] for each in factor.amounts if each in counts)
        if factor.free:
            return np.maximum(0, self._amounts.reach.copies(factor.free) - held)
        return held if factor.amounts else 1

    def _step_rate(
        self, step: ReactionStep, values: Values, rates: Values, cache: dict[Factor, Floats]
    ) -> StepRate:
        parts: list[Any] = [1.0, rates[step.direction.name] * self._unknown.get(step, 1.0)]
        if not step.direction.rule.total_rate:
            for root in step.roots:
                parts[1] = parts[1] * self._totals[root]
            pooled = {each.monomer for each in step.factors if self.scheme.is_pool(each)}
            for factor in (f for f in step.factors if f.amounts or f.monomer not in pooled):
                if factor not in cache:
                    cache[factor] = self._fraction(factor, values)
                parts[not factor.is_consumed] = parts[not factor.is_consumed] * cache[factor]
        return StepRate(*parts)

    def _fraction(self, factor: Factor, values: Values) -> Floats:
        if factor.threshold:
            per_molecule = self._fraction(factor._replace(threshold=None), values)
            return _probability(factor.threshold, per_molecule)
        total = self._totals[factor.monomer]
        if not factor.amounts:
            return self._total(factor.monomer, values) / total
        if factor.free and self.scheme.is_pool(factor):
            return values[free_name(factor.free)] / total
        fraction = np.asarray(sum(values[each] for each in factor.amounts) / total)
        return self._amounts.reach.copies(factor.free) - fraction if factor.free else fraction

    def _total(self, monomer: str, values: Values) -> Floats:
        if monomer in self.scheme.conserved:
            return self._totals[monomer]
        parts = self._amounts.parts_of_total(monomer)
        return np.asarray(sum(values[each] for each in parts) / self.max_count.get(parts[0], 1))

    def _observed(self, values: Values) -> Values:
        observed = {name: np.zeros(SAMPLES) for name in self.scheme.observed}
        for name, matches in self.scheme.observed.items():
            for root, factors in matches:
                fraction = np.prod([self._fraction(each, values) for each in factors], axis=0)
                observed[name] += self._totals[root] * fraction
        return values | observed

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

    def _steady_state(self, lump: list[str], values: Values, rates: dict[str, Any]) -> Values:
        """A lump's states, at the steady state of the steps among them alone."""
        size, ones = len(lump), values | dict.fromkeys(lump, np.ones(SAMPLES))
        flow = np.zeros((SAMPLES, size, size))
        for step in self.scheme.steps:
            moved = sorted((n, lump.index(s)) for s, n in step.changes.items() if s in lump)
            if [n for n, _ in moved] == [-1, 1]:
                rate = self._step_rate(step, ones, rates, {}).total
                flow[:, moved[1][1], moved[0][1]] += np.nan_to_num(rate, posinf=0)
        # A small leak between all states makes the steady state unique.
        flow = flow / np.maximum(flow.max(axis=(1, 2), keepdims=True), 1e-300) + _LEAK
        flow -= np.eye(size) * flow.sum(axis=1, keepdims=True)
        flow[:, 0] = 1
        fractions = np.linalg.solve(flow, np.eye(size)[None, :, :1])[..., 0]
        whole = sum(values[each] for each in lump)
        return {state: whole * fractions[:, index] for index, state in enumerate(lump)}

    def _draw_magnitudes(self, known: list[float]) -> Floats:
        """Random amounts, from far below every constant of the model to far above."""
        sizes = np.log10([1.0, *(abs(k) for k in (*known, *self.rates.constants) if k)])
        sizes = sizes[np.isfinite(sizes)]
        near = self._random.choice(sizes, SAMPLES) + self._random.normal(0, 0.5, SAMPLES)
        wide = self._random.uniform(sizes.min() - _DECADES, sizes.max() + _DECADES, SAMPLES)
        return 10 ** np.where(self._random.random(SAMPLES) < 0.5, near, wide)

    def _draw_totals(self) -> Values:
        given = dict.fromkeys(self.scheme.model.monomers, 0.0)
        for initial, amount in self.scheme.live.initials:
            for molecule in initial.pattern.molecules:
                given[molecule.name] += amount
        return {
            name: np.full(SAMPLES, amount)
            if amount and name in self.scheme.conserved
            else self._draw_magnitudes([amount])
            for name, amount in given.items()
        }

    def _draw_fractions(self, count: int) -> Floats:
        """Random fractions that sum to 1, from nearly equal to nearly all in one."""
        spread = self._random.uniform(0, _DECADES, SAMPLES)
        weights = 10 ** (spread * self._random.uniform(-1, 1, (count, SAMPLES)))
        return np.asarray(weights / weights.sum(axis=0))

    def _draw_amounts(self) -> Values:
        values = {total_name(name): total for name, total in self._totals.items()}
        for variable in self._amounts.variables:
            sites = variable.copies * self._totals[variable.monomer]
            fractions = self._draw_fractions(len(variable.states))
            values |= dict(zip(variable.states, sites * fractions, strict=True))
        for end in dict.fromkeys(end for ends in self._amounts.bonds.values() for end in ends):
            bonds, copies = self._amounts.bonds_at(end), self._amounts.reach.copies(end)
            for bond, fraction in zip(bonds, self._draw_fractions(len(bonds) + 1), strict=False):
                room = copies * self._totals[end[0]] * fraction
                values[bond] = np.minimum(values.get(bond, np.inf), room)
        return values

    def _draw_counts(self) -> Values:
        counts = {
            bond: self._random.integers(0, self.max_count[bond] + 1, SAMPLES).astype(float)
            for bond in self._amounts.bonds
        }
        for variable in self._amounts.variables:
            fractions = self._draw_fractions(len(variable.states))
            drawn = self._random.multinomial(variable.copies, fractions.T)
            counts |= dict(zip(variable.states, drawn.T.astype(float), strict=True))
        return counts


def _probability(threshold: CopyThreshold, per_molecule: Floats) -> Floats:
    """The probability that enough copies of a site meet a condition, each independently."""
    k, n, p = threshold.needed, threshold.among, np.minimum(1, per_molecule / threshold.copies)
    if threshold.is_exact:  # its part of a multinomial
        return np.asarray(p**k / math.factorial(k) * math.factorial(n) ** (k / n))
    return np.asarray(sum(math.comb(n, i) * p**i * (1 - p) ** (n - i) for i in range(k, n + 1)))


@dataclass
class Influence:
    signs: set[int] = field(default_factory=set)
    steps: dict[ReactionStep, set[int]] = field(default_factory=dict)
    """The steps that carry it, each with the signs of the change in its rate."""
    slope: float = 0.0
    """The largest derivative seen, if the target is a free site or a formula."""

    @property
    def sign(self) -> int:
        return sum(self.signs)


class _Trial(NamedTuple):
    """The sampled states after one perturbation."""

    values: Values
    tag: str | None
    counts: Values
    is_valid: Any
    size: Any


def influences(kinetics: SampledKinetics, nodes: list[Node]) -> dict[tuple[Node, Node], Influence]:
    steps = kinetics.scheme.steps
    found: dict[tuple[Node, Node], Influence] = {}
    changed = {step: [(n, c) for n in nodes if (c := n.change_by(step))] for step in steps}
    with np.errstate(all="ignore"):
        base = kinetics.step_rates(kinetics.values, kinetics.counts)
        for source in nodes:
            own = {target: Influence() for target in nodes}
            for trial in _trials(kinetics, source):
                counts = kinetics.counts | ({trial.tag: trial.counts} if trial.tag else {})
                terms: dict[Node, list[tuple[ReactionStep, Floats, Floats, int]]] = {}
                after = kinetics.step_rates(trial.values, counts)
                for step, old, new in zip(steps, base, after, strict=True):
                    for target, change in changed[step]:
                        pair = old.total, new.total
                        if target is source:
                            pair = _self_regulation(kinetics, source, trial, step, old, new)
                        gain = np.where(trial.is_valid, pair[1] - pair[0], 0)
                        if _signs(gain, size := np.where(gain != 0, abs(pair[0]), 0)):
                            terms.setdefault(target, []).append((step, gain, size, change))
                for target, listed in terms.items():
                    _add(own[target], listed)
                for target in (each for each in nodes if not each.weights and not trial.tag):
                    if target is not source:
                        _add_algebraic(own[target], kinetics, target.name, trial)
            found |= {(source, target): each for target, each in own.items() if each.signs}
    return found


def _trials(kinetics: SampledKinetics, node: Node) -> Iterator[_Trial]:
    """Each move, made in the system as a whole and within each tagged complex."""
    values = kinetics.values
    for move in node.moves:
        size = _STEP_SIZES * np.min([kinetics.largest_change(name) for name in move], axis=0)
        size = np.where(size > 0, size, 1e-6 * (np.nanmax(size) or 1))
        moved = {name: values[name] + n * size for name, n in move.items()}
        yield _Trial(values | moved, None, {}, np.ones(SAMPLES, bool), size)
        for tag, counts in kinetics.counts.items():
            if moved := {name: counts[name] + n for name, n in move.items() if name in counts}:
                fits = [(n >= 0) & (n <= kinetics.max_count[name]) for name, n in moved.items()]
                yield _Trial(values, tag, counts | moved, np.all(fits, axis=0), 1)


def _signs(gain: Floats, size: Floats) -> set[int]:
    return {sign for sign in (1, -1) if np.any((sign * gain > _ROUNDING * size) & (size < np.inf))}


def _add(influence: Influence, terms: list[tuple[ReactionStep, Floats, Floats, int]]) -> None:
    total = np.sum([change * gain for _, gain, _, change in terms], axis=0)
    if signs := _signs(total, np.sum([size for _, _, size, _ in terms], axis=0)):
        influence.signs |= signs
        for step, gain, size, _ in terms:
            influence.steps.setdefault(step, set()).update(_signs(gain, size))


def _add_algebraic(
    influence: Influence, kinetics: SampledKinetics, name: str, trial: _Trial
) -> None:
    old = kinetics.values[name]
    gain = kinetics.derived(name, trial.values) - old
    if signs := _signs(gain, abs(old)):
        influence.signs |= signs
        influence.slope = max(influence.slope, np.nanmax(abs(gain) / trial.size))


def _self_regulation(
    kinetics: SampledKinetics,
    node: Node,
    trial: _Trial,
    step: ReactionStep,
    old: StepRate,
    new: StepRate,
) -> tuple[Floats, Floats]:
    """A step's rate before and after, as far as a node regulates itself through it.

    That more of a substrate is consumed faster is not feedback, even where the rate saturates.
    """
    consumed = [
        f for f in step.factors if f.is_consumed and node.amounts & {*kinetics.scheme.read_by(f)}
    ]
    before, after = old.total, new.total
    if not consumed:
        return before, after
    regulated = before, old.substrates * new.modifiers
    if step.direction.name not in kinetics.rates.varying:
        return regulated
    for factor in consumed if trial.tag else ():
        before = before * kinetics.count_of(factor, kinetics.counts[trial.tag or ""])
        after = after * kinetics.count_of(factor, trial.counts)

    def raises(was: Floats, now: Floats) -> bool:
        gain = np.where(trial.is_valid, node.change_by(step) * (now - was), 0)
        return 1 in _signs(gain, abs(was))

    is_turnover = node.change_by(step) < 0 or raises(*regulated)
    return (before, before) if is_turnover and not raises(before, after) else regulated
