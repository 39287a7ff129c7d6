"""Whether a network has more species than BioNetGen could list in a few minutes.

It takes far less time to come across that many, by applying rules at random, than to list them.
"""

import random
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from kaimodels.compiler.contacts import Contacts
from kaimodels.compiler.mixture import LinkedComplex, find, linked, outline, react
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.model.components import Rule
from kaimodels.model.plain import PlainModel
from kaimodels.model.starts import drawn_species
from kaimodels.support.deadline import check_time

_LEAST_SIZE = 48
# In molecules looked at, and not in seconds, so that the answer is the same on every machine.
_WORK = 600_000
_WORK_PER_TRY = 10
MANY_SPECIES = 5000
_TRIES, _LEAST_NEW = 3000, 60
"""The search gives up after a batch of so many tries that finds fewer new species."""
_PARTNERS_KEPT = 20


class Growth(NamedTuple):
    rule: Rule
    size: int

    def __str__(self) -> str:
        return f"{self.rule.place} can polymerise, to complexes of over {self.size} molecules"


def find_growth(
    model: PlainModel, rewrites: Sequence[Rewrite], contacts: Contacts
) -> Growth | None:
    """None if no witness was found, which proves nothing unless no bond could form a chain."""
    written = [each.pattern for each in model.initials]
    written += [p for r in model.rules.values() for p in (*r.reactants, *r.products)]
    has_double_bonds = any(
        len(s.bond_numbers) > 1 for p in written for m in p.molecules for s in m.sites
    )
    if has_double_bonds or not contacts.chain_makers():
        return None
    # A model can stop growth by showing the whole complex, or by counting in a site's states.
    states = max((len(s) for m in model.monomers.values() for _, s in m.states), default=0)
    size = max(_LEAST_SIZE, 2 * max(len(each.molecules) for each in written), 4 * states)
    search = _Search(rewrites)
    for initial in model.initials:
        search.note(linked(next(drawn_species(initial))[0]))
    for rewrite, body in search.products():
        if len(body) > size:
            return Growth(rewrite.direction.rule, size)
    return None


class _Search:
    def __init__(self, rewrites: Sequence[Rewrite]) -> None:
        self.rewrites, self.generator, self.work = rewrites, random.Random(0), 0
        self.seen: set[Hashable] = set()
        self.waiting: list[LinkedComplex] = []
        self.able: list[list[list[LinkedComplex]]] = [
            [[] for _ in r.direction.reactants] for r in rewrites
        ]
        """Per rule and reactant, the smallest and the largest complex known to match."""

    def note(self, body: LinkedComplex) -> None:
        if (key := outline(body)) not in self.seen:
            self.seen.add(key)
            self.waiting.append(body)

    def products(self) -> Iterator[tuple[Rewrite, LinkedComplex]]:
        for rewrite in (each for each in self.rewrites if not each.direction.reactants):
            yield from self._react(rewrite, [])
        while self.waiting and self.work < _WORK:
            # Growth of the largest may wait for a step that only a small one can take.
            places = range(len(self.waiting) - 1, -1, -1)
            pick = self.generator.choice((max, max, min, None))
            place = (
                pick(places, key=lambda i: len(self.waiting[i]))
                if pick
                else self.generator.choice(places)
            )
            self.work += len(places) // 50
            yield from self._meet(self.waiting.pop(place))

    def _meet(self, body: LinkedComplex) -> Iterator[tuple[Rewrite, LinkedComplex]]:
        check_time()
        for rewrite, able in zip(self.rewrites, self.able, strict=True):
            for role, pattern in enumerate(rewrite.direction.reactants):
                self.work += len(body) + _WORK_PER_TRY
                if find(pattern, body, self.generator):
                    known = [body, *able[role]]
                    able[role] = [min(known, key=len), max(known, key=len)]
                    for end in range(min(2, len(able)) * all(able)):
                        partners = [body if i == role else each[end] for i, each in enumerate(able)]
                        yield from self._react(rewrite, partners)

    def _react(
        self, rewrite: Rewrite, reactants: list[LinkedComplex]
    ) -> Iterator[tuple[Rewrite, LinkedComplex]]:
        self.work += 4 * (sum(map(len, reactants)) + _WORK_PER_TRY)
        for body in react(rewrite, reactants, self.generator):
            self.note(body)
            yield rewrite, body


def has_many_species(model: PlainModel, rewrites: Sequence[Rewrite]) -> bool:
    """True is certain; false only says that the search found no more."""
    generator = random.Random(0)
    roles = [
        (rule, i) for rule, r in enumerate(rewrites) for i in range(len(r.direction.reactants))
    ]
    able: list[list[list[LinkedComplex]]] = [
        [[] for _ in each.direction.reactants] for each in rewrites
    ]
    seen: set[Hashable] = set()
    pool: list[LinkedComplex] = []

    def note(bodies: list[LinkedComplex]) -> None:
        for body in bodies:
            if (key := outline(body)) not in seen:
                seen.add(key)
                pool.append(body)

    def attempt(body: LinkedComplex, rule: int, role: int) -> None:
        if find(rewrites[rule].direction.reactants[role], body, generator):
            known = able[rule][role]
            known.insert(generator.randint(0, len(known)), body)
            del known[_PARTNERS_KEPT:]
            if all(able[rule]):
                bodies = [generator.choice(each) for each in able[rule]]
                bodies[role] = body
                note(react(rewrites[rule], bodies, generator))

    note([linked(next(drawn_species(each))[0]) for each in model.initials])
    for rewrite in (each for each in rewrites if not each.direction.reactants):
        note(react(rewrite, [], generator))
    # The seeds are few among the rest, yet are the partners that most rules need.
    for body in list(pool):
        for role in roles:
            attempt(body, *role)
    before = -_LEAST_NEW
    while roles and pool and before + _LEAST_NEW <= len(pool) <= MANY_SPECIES:
        before = len(pool)
        for _ in range(_TRIES):
            # The latest species have the most neighbours that are still unknown.
            attempt(pool[int(len(pool) * generator.random() ** 0.25)], *generator.choice(roles))
    return len(pool) > MANY_SPECIES
