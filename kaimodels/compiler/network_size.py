"""Estimating a network's size by applying rules at random, without generating it."""

import random
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from kaimodels.compiler.contacts import Contacts
from kaimodels.compiler.expansion import MAX_SPECIES
from kaimodels.compiler.mixture import LinkedComplex, find, linked, react, species_hash
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.model.components import Rule
from kaimodels.model.initials import drawn_species
from kaimodels.model.plain import PlainModel
from kaimodels.support.deadline import check_time
from simulators.garbage import uncollected

_MIN_POLYMER_SIZE = 48
# In molecules looked at, and not in seconds, so that the answer is the same on every machine.
_MAX_WORK = 600_000
_WORK_PER_TRY = 10

MANY_SPECIES = 5000
_TRIES, _MIN_NEW_SPECIES = 3000, 60
"""The search gives up after a batch of so many tries that finds fewer new species."""
_PARTNERS_KEPT = 20


class Growth(NamedTuple):
    rule: Rule
    size: int

    def __str__(self) -> str:
        return f"{self.rule.place} can polymerise, to complexes of over {self.size} molecules"


@uncollected()
def find_growth(
    model: PlainModel, rewrites: Sequence[Rewrite], contacts: Contacts
) -> Growth | None:
    """Evidence that complexes grow without end, so that there is no finite network.

    No method can decide that for every model. This one applies the rules to the largest complexes
    found so far, until one is far larger than anything in the model could count. So None proves
    nothing, unless no bond could form a chain.
    """
    written = [each.pattern for each in model.initials]
    written += [p for r in model.rules.values() for p in (*r.reactants, *r.products)]
    sites = (site for each in written for molecule in each.molecules for site in molecule.sites)
    has_double_bonds = any(len(site.bond_numbers) > 1 for site in sites)
    if has_double_bonds or not contacts.can_form_chains():
        return None
    # A model can stop growth by showing the whole complex, or by counting in a site's states.
    states = max((len(s) for m in model.monomers.values() for _, s in m.states), default=0)
    size = max(_MIN_POLYMER_SIZE, 2 * max(len(each.molecules) for each in written), 4 * states)
    search = _GrowthSearch(rewrites)
    for initial in model.initials:
        search.add(linked(next(drawn_species(initial))[0]))
    for rewrite, complex_ in search.products():
        if len(complex_) > size:
            return Growth(rewrite.direction.rule, size)
    return None


class _GrowthSearch:
    def __init__(self, rewrites: Sequence[Rewrite]) -> None:
        self.rewrites, self.generator, self.work = rewrites, random.Random(0), 0
        self.seen: set[Hashable] = set()
        self.waiting: list[LinkedComplex] = []
        self.matching: list[list[list[LinkedComplex]]] = [
            [[] for _ in r.direction.reactants] for r in rewrites
        ]
        """Per rule and reactant, the smallest and the largest complex known to match."""

    def add(self, complex_: LinkedComplex) -> None:
        if (key := species_hash(complex_)) not in self.seen:
            self.seen.add(key)
            self.waiting.append(complex_)

    def products(self) -> Iterator[tuple[Rewrite, LinkedComplex]]:
        for rewrite in (each for each in self.rewrites if not each.direction.reactants):
            yield from self._react(rewrite, [])
        while self.waiting and self.work < _MAX_WORK:
            # Growth of the largest may wait for a step that only a small one can take.
            places = range(len(self.waiting) - 1, -1, -1)
            if pick := self.generator.choice((max, max, min, None)):
                place = pick(places, key=lambda i: len(self.waiting[i]))
            else:
                place = self.generator.choice(places)
            self.work += len(places) // 50
            yield from self._apply_rules(self.waiting.pop(place))

    def _apply_rules(self, complex_: LinkedComplex) -> Iterator[tuple[Rewrite, LinkedComplex]]:
        check_time()
        for rewrite, matching in zip(self.rewrites, self.matching, strict=True):
            for role, pattern in enumerate(rewrite.direction.reactants):
                self.work += len(complex_) + _WORK_PER_TRY
                if find(pattern, complex_, self.generator):
                    known = [complex_, *matching[role]]
                    matching[role] = [min(known, key=len), max(known, key=len)]
                    if not all(matching):
                        continue
                    for end in range(min(2, len(matching))):
                        partners = [each[end] for each in matching]
                        partners[role] = complex_
                        yield from self._react(rewrite, partners)

    def _react(
        self, rewrite: Rewrite, reactants: list[LinkedComplex]
    ) -> Iterator[tuple[Rewrite, LinkedComplex]]:
        self.work += 4 * (sum(map(len, reactants)) + _WORK_PER_TRY)
        for complex_ in react(rewrite, reactants, self.generator):
            self.add(complex_)
            yield rewrite, complex_


@uncollected()
def has_many_species(model: PlainModel, rewrites: Sequence[Rewrite]) -> bool:
    """Whether there are more species than BioNetGen could list in a few minutes.

    It takes far less time to come across that many at random. True is certain; false only says that
    the search found no more.
    """
    # The keener search would take `ode` from networks that can be listed, so it needs the limit.
    return _finds_over(MANY_SPECIES, model, rewrites, is_aimed=False) or _finds_over(
        MAX_SPECIES, model, rewrites, is_aimed=True
    )


def _finds_over(most: int, model: PlainModel, rewrites: Sequence[Rewrite], is_aimed: bool) -> bool:
    """An aimed search tries on a complex only the patterns whose molecules it has."""
    generator = random.Random(0)
    roles = [
        (rule, i) for rule, r in enumerate(rewrites) for i in range(len(r.direction.reactants))
    ]
    matching: list[list[list[LinkedComplex]]] = [
        [[] for _ in each.direction.reactants] for each in rewrites
    ]
    seen: set[Hashable] = set()
    species: list[LinkedComplex] = []
    needs = [{m.name for m in rewrites[rule].direction.reactants[i].molecules} for rule, i in roles]

    @cache
    def roles_within(names: frozenset[str]) -> list[tuple[int, int]]:
        return [role for role, needed in zip(roles, needs, strict=True) if needed <= names]

    def roles_for(complex_: LinkedComplex) -> list[tuple[int, int]]:
        return roles_within(frozenset(each.name for each in complex_)) if is_aimed else roles

    def add(complexes: list[LinkedComplex]) -> None:
        for complex_ in complexes:
            if (key := species_hash(complex_)) not in seen:
                seen.add(key)
                species.append(complex_)

    def attempt(complex_: LinkedComplex, rule: int, role: int) -> None:
        if find(rewrites[rule].direction.reactants[role], complex_, generator):
            known = matching[rule][role]
            known.insert(generator.randint(0, len(known)), complex_)
            del known[_PARTNERS_KEPT:]
            if all(matching[rule]):
                complexes = [generator.choice(each) for each in matching[rule]]
                complexes[role] = complex_
                add(react(rewrites[rule], complexes, generator))

    add([linked(next(drawn_species(each))[0]) for each in model.initials])
    for rewrite in (each for each in rewrites if not each.direction.reactants):
        add(react(rewrite, [], generator))
    # The seeds are few among the rest, yet are the partners that most rules need.
    for complex_ in list(species):
        for role in roles_for(complex_):
            attempt(complex_, *role)
    before = -_MIN_NEW_SPECIES
    while species and before + _MIN_NEW_SPECIES <= len(species) <= most:
        before = len(species)
        for _ in range(_TRIES):
            # The latest species have the most neighbours that are still unknown.
            recent = species[int(len(species) * generator.random() ** 0.25)]
            if options := roles_for(recent):
                attempt(recent, *generator.choice(options))
    return len(species) > most
