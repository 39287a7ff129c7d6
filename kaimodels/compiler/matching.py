"""Matching a pattern against every complex of a kind at once, as a polynomial of its counters."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy

from kaimodels.compiler.contacts import BeyondCoreAndLigand
from kaimodels.compiler.layout import Condition, Core
from kaimodels.compiler.rewriting import bonds_in
from kaimodels.model.patterns import Complex, Molecule, Site
from simulators import symbols


@dataclass(frozen=True)
class Fit:
    """One way to fill a slot: a counter, and where each site of the pattern's ligand lands."""

    counter: int
    ligand_sites: tuple[int, ...] = ()


@dataclass(frozen=True)
class Slot:
    """A site of the core that the pattern takes up, by naming it, or a ligand on it, or both."""

    core_site: int | None
    ligand: int | None
    fits: tuple[Fit, ...]


@dataclass(frozen=True)
class Placement:
    """One choice of which molecule of the pattern, if any, is the core."""

    core_molecule: int | None
    slots: tuple[Slot, ...]


def placements(pattern: Complex, core: Core) -> Iterator[Placement]:
    molecules = pattern.molecules
    partner = {a: b for edge in bonds_in(pattern) for a, b in itertools.permutations(edge)}
    candidates = [i for i, each in enumerate(molecules) if each.name == core.monomer.name]
    for middle in (*candidates, None):
        ligand_ends = [index for index, _ in partner if index != middle]
        if 2 * len(set(ligand_ends)) != len(partner) or any(
            middle not in (a[0], b[0]) for a, b in partner.items()
        ):
            continue
        slots = []
        for position, site in enumerate(() if middle is None else molecules[middle].sites):
            end = None if middle is None else partner.get((middle, position))
            slots.append(_slot(core, pattern, position, site, None if end is None else end[0]))
        loose = [
            _slot(core, pattern, None, None, index)
            for index in range(len(molecules))
            if index != middle and index not in ligand_ends
        ]
        if all(slot.fits for slot in slots + loose):
            _refuse_overlap(pattern, slots, loose)
            yield Placement(middle, (*slots, *loose))


def embeddings(
    slots: Sequence[Slot], core: Core, taken: Mapping[int, int] | None = None
) -> sympy.Expr:
    """In how many ways the slots can take distinct sites, besides those already `taken`."""
    ways = [Counter(fit.counter for fit in slot.fits) for slot in slots]
    return sympy.Mul(*(_rival_embeddings(group, core, taken or {}) for group in _rivals(ways)))


def at_most_one(count: sympy.Expr, core: Core) -> sympy.Expr:
    """Whether a number of matches is above zero, as 1 or 0."""
    if count.is_Number:
        return sympy.Integer(1 if count > 0 else 0)
    if upper_bound(count, core) <= 1:
        return count
    return sympy.Min(1, count, evaluate=False)


def upper_bound(count: sympy.Expr, core: Core) -> int:
    """No complex has a larger value of this count."""
    if count.is_Number:
        return int(count)
    if count.is_Symbol:
        return core.copies(symbols.indices("n", count)[0])
    if count.is_Add and all(term.is_Symbol for term in count.args):
        sites = {core.conditions[counter].site for counter in symbols.indices("n", count)}
        return sum(core.groups[site].copies for site in sites)
    return int(count.func(*(max(0, upper_bound(each, core)) for each in count.args)))


def _slot(
    core: Core, pattern: Complex, position: int | None, site: Site | None, ligand: int | None
) -> Slot:
    fits = []
    for counter, condition in enumerate(core.conditions):
        if site is not None and not _site_fits(site, _as_site(condition)):
            continue
        if ligand is None:
            fits.append(Fit(counter))
        elif condition.ligand:
            maps = _site_maps(pattern.molecules[ligand], condition.ligand)
            fits += [Fit(counter, landing) for landing in maps]
    return Slot(position, ligand, tuple(fits))


def _as_site(condition: Condition) -> Site:
    return Site(condition.site, condition.state, 1 if condition.ligand else None)


def _site_fits(wanted: Site, actual: Site) -> bool:
    return (
        wanted.name == actual.name
        and wanted.state in (None, actual.state)
        and (wanted.bond == "?" or (wanted.bond is None) == (actual.bond is None))
    )


def _site_maps(wanted: Molecule, actual: Molecule) -> Iterator[tuple[int, ...]]:
    if wanted.name == actual.name:
        options = [
            [position for position, each in enumerate(actual.sites) if _site_fits(site, each)]
            for site in wanted.sites
        ]
        yield from (each for each in itertools.product(*options) if len(set(each)) == len(each))


def _refuse_overlap(pattern: Complex, named: list[Slot], loose: list[Slot]) -> None:
    """A ligand with no stated bond could sit on a site that the pattern also names."""
    open_counters = {fit.counter for slot in named if slot.ligand is None for fit in slot.fits}
    if any(fit.counter in open_counters for slot in loose for fit in slot.fits):
        raise BeyondCoreAndLigand(
            f"the pattern {pattern} leaves open whether a wildcard bond holds one of its molecules"
        )


def _rivals(slots: list[Counter[int]]) -> list[list[Counter[int]]]:
    """Slots in groups that compete for the same counters."""
    groups: list[list[Counter[int]]] = []
    for slot in slots:
        overlapping = [g for g in groups if any(slot.keys() & other.keys() for other in g)]
        groups = [g for g in groups if g not in overlapping]
        groups.append([slot, *(other for group in overlapping for other in group)])
    return groups


def _rival_embeddings(
    slots: list[Counter[int]], core: Core, taken: Mapping[int, int]
) -> sympy.Expr:
    # Counters that every slot treats alike act as one pool of sites.
    pools: dict[tuple[int, ...], list[int]] = {}
    for counter in sorted(set().union(*slots)):
        pools.setdefault(tuple(slot[counter] for slot in slots), []).append(counter)
    sizes = [_pool_size(counters, core, taken) for counters in pools.values()]
    uses = Counter({(0,) * len(pools): 1})
    for turn in range(len(slots)):
        grown: Counter[tuple[int, ...]] = Counter()
        for used, ways in uses.items():
            for pool, fits in enumerate(pools):
                if fits[turn]:
                    grown[(*used[:pool], used[pool] + 1, *used[pool + 1 :])] += ways * fits[turn]
        uses = grown
    return sympy.Add(
        *(
            sympy.Mul(
                ways, *(size - k for size, n in zip(sizes, used, strict=True) for k in range(n))
            )
            for used, ways in uses.items()
        )
    )


def _pool_size(counters: list[int], core: Core, taken: Mapping[int, int]) -> sympy.Expr:
    size = sympy.Integer(-sum(taken.get(counter, 0) for counter in counters))
    remaining = set(counters)
    for group in core.groups.values():
        if remaining.issuperset(group.counters):
            size += group.copies
            remaining -= set(group.counters)
    return sympy.Add(size, *map(symbols.counter, remaining))
