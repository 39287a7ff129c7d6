"""A model as a few nodes, and the steps between them."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

from kaimodels.compiler.contacts import End
from kaimodels.graphs.feedback import simplifying
from kaimodels.graphs.feedback.amounts import Amounts, free_name, total_name
from kaimodels.graphs.feedback.presence import needs_any, presence_in
from kaimodels.graphs.feedback.rates import Rates
from kaimodels.graphs.feedback.reach import Reach, mentions
from kaimodels.graphs.feedback.simplifying import A_DOZEN
from kaimodels.graphs.feedback.steps import Factor, Match, Step, match_of, steps_of
from kaimodels.model.plain import PlainModel


@dataclass(frozen=True, eq=False)
class Node:
    name: str
    kind: str
    """One of total, state, level, bond, free and formula."""
    weights: dict[str, int]
    """Its value is this sum of amounts."""
    moves: tuple[dict[str, int], ...]
    """The ways to raise it by one."""

    def change_by(self, step: Step) -> int:
        return sum(n * self.weights.get(amount, 0) for amount, n in step.changes.items())

    @property
    def amounts(self) -> set[str]:
        return set(self.weights).union(*self.moves)


class Scheme:
    def __init__(self, model: PlainModel, rates: Rates, unfolded: Collection[str] = ()) -> None:
        """`unfolded` names levels whose states are to be nodes, and free sites that are to be."""
        self.model = model
        self.presence = presence_in(model, rates.never)
        _, rewrites, absent = self.presence
        read = [each for name in rates.observables for each in model.observables[name].patterns]
        self.amounts = amounts = Amounts(Reach(model, self.presence, read))
        self._fixed = self._fixed_amounts()
        steps = [self._unfixed(step) for each in rewrites for step in steps_of(amounts, each)]
        observed = {
            name: [
                match
                for p in observable.patterns
                if not needs_any(p, absent) and (match := match_of(amounts, p))
            ]
            for name, observable in model.observables.items()
        }
        found = (simplifying.ladder_of(amounts, each, steps) for each in amounts.variables)
        self.ladders = [each for each in found if each and _level_name(each) not in unfolded]
        steps = [replace(each, factors=self._widened(each.factors)) for each in steps]
        in_rates = [f for name in rates.observables for m in observed[name] for f in m.factors]
        named = {amount for each in in_rates if not each.free for amount in each.amounts}
        self.hidden = simplifying.enzyme_complexes(amounts, steps, named, rates.varying)
        self.steps = list(simplifying.as_catalysts(amounts, steps, self.hidden))
        self.conserved = {
            name
            for name in model.monomers
            if simplifying.is_conserved(amounts.parts_of_total(name), self.steps)
        }
        self.observed = {
            name: [
                Match(root, simplifying.without_bonds(self._widened(factors), self.hidden))
                for root, factors in observed[name]
            ]
            for name in rates.observables
        }
        self.pools = self._shared_sites(unfolded)
        self.lumps: list[list[str]] = []
        self.nodes = list(self._nodes())
        readers = [
            {a for m in each for f in m.factors for a in f.amounts} for each in observed.values()
        ]
        for variable in sorted(amounts.variables, key=lambda each: -len(each.states)):
            is_ladder = any(each[0] in variable.states for each in self.ladders)
            if len(self.nodes) >= A_DOZEN and len(variable.states) > A_DOZEN / 2 and not is_ladder:
                self.lumps += simplifying.lumps_of(variable, self.steps, readers)
                self.nodes = list(self._nodes())

    def is_pool(self, factor: Factor) -> bool:
        """Whether the factor is a free site that has a node of its own."""
        return bool(factor.free) and factor.amounts == self.pools.get(factor.free or ("", ""))

    def read_by(self, factor: Factor) -> Collection[str]:
        if factor.free and self.is_pool(factor):
            return [free_name(factor.free)]
        return factor.amounts or self.amounts.parts_of_total(factor.monomer)

    def _widened(self, factors: Iterable[Factor]) -> tuple[Factor, ...]:
        return tuple(simplifying.widened(each, self.ladders) for each in factors)

    def _fixed_amounts(self) -> set[str]:
        fixed = set()
        for initial in self.model.initials:
            if initial.fixed and len(initial.pattern.molecules) == 1:
                (mention,) = mentions(initial.pattern)
                view = {slot: value for site in mention.sites for slot, value in site.items()}
                own = self.amounts.variables_of(mention.monomer)
                fixed |= {total_name(mention.monomer)} | {free_name(slot.end) for slot in view}
                fixed |= {own[0].name(view)} if len(own) == 1 else set()
        return fixed

    def _unfixed(self, step: Step) -> Step:
        """Nothing changes a fixed species, and no bond depletes it."""
        return replace(
            step,
            factors=tuple(
                f for f in step.factors if not (f.free and free_name(f.free) in self._fixed)
            ),
            changes={name: n for name, n in step.changes.items() if name not in self._fixed},
        )

    def _shared_sites(self, unfolded: Collection[str]) -> dict[End, tuple[str, ...]]:
        """The sites for which several bonds compete, with those bonds."""
        matches = [each for own in self.observed.values() for each in own]
        return {
            factor.free: factor.amounts
            for factors in (*(s.factors for s in self.steps), *(m.factors for m in matches))
            for factor in factors
            if factor.free and (len(set(factor.amounts)) > 1 or free_name(factor.free) in unfolded)
            if set(factor.amounts) == set(self.amounts.bonds_at(factor.free)) - self.hidden
        }

    def _nodes(self) -> Iterator[Node]:
        """Amounts that every step changes alike are one node."""
        alike: dict[object, Node] = {}
        for node in self._candidates():
            if any(changes := tuple(map(node.change_by, self.steps))):
                key = changes if len(node.moves) == 1 else node.name
                twin = alike.get(key)
                alike[key] = replace(twin, moves=(twin.moves[0] | node.moves[0],)) if twin else node
        yield from alike.values()
        for end in self.pools:
            yield Node(free_name(end), "free", {}, ({free_name(end): 1},))

    def _acting(self) -> set[str]:
        """The amounts that are read by a rate, or by a step that leaves them as they are."""
        factors = [f for step in self.steps for f in step.factors if not f.is_spent]
        factors += [f for own in self.observed.values() for match in own for f in match.factors]
        return {amount for each in factors for amount in self.read_by(each)}

    def _candidates(self) -> Iterator[Node]:
        def plain(name: str, kind: str) -> Node:
            return Node(name, kind, {name: 1}, ({name: 1},))

        totals = [total_name(monomer) for monomer in self.model.monomers]
        other_form = dict(simplifying.two_forms(totals, self.steps, self._acting()))
        for name in totals:
            if name in other_form:
                yield Node(name, "total", {name: 1}, ({name: 1, other_form[name]: -1},))
            elif name not in other_form.values():
                yield plain(name, "total")
        yield from (plain(bond, "bond") for bond in self.amounts.bonds)
        for ladder in self.ladders:
            rungs = tuple({low: -1, high: 1} for low, high in itertools.pairwise(ladder))
            weights = {state: height for height, state in enumerate(ladder)}
            yield Node(_level_name(ladder), "level" if len(rungs) > 1 else "state", weights, rungs)
        for lump in self.lumps:
            yield Node(" + ".join(lump), "state", dict.fromkeys(lump, 1), ({lump[0]: 1},))
        grouped = {state for group in (*self.ladders, *self.lumps) for state in group}
        yield from (plain(s, "state") for s in self.amounts.variable_of if s not in grouped)


def _level_name(ladder: list[str]) -> str:
    return ladder[1] if len(ladder) == 2 else f"{ladder[0]} … {ladder[-1]}"
