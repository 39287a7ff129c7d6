"""Whether a network has more species than BioNetGen could list in a few minutes.

It takes far less time to come across that many, by applying rules at random, than to list them.
"""

import random
from collections.abc import Hashable, Sequence

from kaimodels.compiler.mixture import LinkedComplex, find, linked, outline, react
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.model.plain import PlainModel
from kaimodels.model.starts import drawn_species

MANY_SPECIES = 5000
_TRIES, _LEAST_NEW = 3000, 60
"""The search gives up after a batch of so many tries that finds fewer new species."""
_PARTNERS_KEPT = 20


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
