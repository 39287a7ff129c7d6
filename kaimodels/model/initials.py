"""Initial molecules whose sites are drawn independently."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import sympy

from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Initial
from kaimodels.model.formulas import Formula
from kaimodels.model.patterns import Complex

MAX_DRAWN_SPECIES = 100_000


def drawn_species(initial: Initial) -> Iterator[tuple[Complex, Formula]]:
    """Each species that an initial can give, with its probability. Draws are on molecule one."""
    first, *others = initial.pattern.molecules
    copies = Counter(site.name for site in first.sites)
    sizes = [math.comb(copies[site] + len(odds) - 1, copies[site]) for site, odds in initial.draws]
    if math.prod(sizes) > MAX_DRAWN_SPECIES:
        raise UnsupportedError(
            f"The drawn sites of {initial.place} give over {MAX_DRAWN_SPECIES:,} species. "
            "Draw fewer sites or states."
        )
    per_site = [list(_multinomial(dict(odds), copies[site])) for site, odds in initial.draws]
    names = [site for site, _ in initial.draws]
    for outcome in itertools.product(*per_site):
        drawn = dict(zip(names, (iter(states) for states, _ in outcome), strict=True))
        sites = tuple(
            replace(site, state=next(drawn[site.name])) if site.name in drawn else site
            for site in first.sites
        )
        pattern = replace(initial.pattern, molecules=(replace(first, sites=sites), *others))
        yield pattern, sympy.Mul(*(chance for _, chance in outcome))


def _multinomial(
    chances: dict[str, Formula], copies: int
) -> Iterator[tuple[tuple[str, ...], Formula]]:
    for states in itertools.combinations_with_replacement(chances, copies):
        counts = Counter(states)
        ways = math.factorial(copies) // math.prod(map(math.factorial, counts.values()))
        yield states, sympy.Mul(ways, *(chances[state] ** n for state, n in counts.items()))
