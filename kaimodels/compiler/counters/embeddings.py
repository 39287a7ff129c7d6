"""Counting a pattern's embeddings in every complex of a kind at once.

The pattern is placed on the core and on the trees of ligands on its sites. The number of embeddings
of each placement is then a polynomial of the counters.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy

from kaimodels.compiler.contacts import BeyondCounters
from kaimodels.compiler.counters.layout import CORE_SITE, Condition, Core
from kaimodels.compiler.mixture import site_fits
from kaimodels.compiler.rewriting import Address, bonds_in
from kaimodels.model.patterns import Complex, Molecule, Site
from kaimodels.support.deadline import check_time
from simulators import symbols

MAX_TRIES = 50_000


@dataclass(frozen=True)
class SlotMatch:
    """One way to fill a slot: a counter, and where the pattern lands in its condition."""

    counter: int
    ligands: tuple[int, ...]
    """The ligand that each of the slot's molecules is mapped to."""
    sites: dict[Address, Address]


@dataclass(frozen=True)
class PatternSlot:
    """A site of the core that the pattern takes up, by naming it, or ligands on it, or both."""

    core_site: int | None
    molecules: tuple[int, ...]
    fits: tuple[SlotMatch, ...]


@dataclass(frozen=True)
class Placement:
    """Which molecule of the pattern, if any, is the core, and which others share a site."""

    core_molecule: int | None
    slots: tuple[PatternSlot, ...]


def placements(pattern: Complex, core: Core) -> Iterator[Placement]:
    check_time()
    candidates = [i for i, each in enumerate(pattern.molecules) if each.name == core.monomer.name]
    for root in (*candidates, None):
        yield from _PlacementSearch(pattern, core, root).placements()


class _PlacementSearch:
    def __init__(self, pattern: Complex, core: Core, root: int | None) -> None:
        """`root` is the molecule of the pattern that is taken to be the core, if any."""
        self.pattern, self.core, self.root = pattern, core, root
        self.edges = list(bonds_in(pattern))
        self.arcs = [arc for edge in map(sorted, self.edges) for arc in (edge, edge[::-1])]
        self._slots: dict[tuple[int | None, tuple[int, ...]], PatternSlot] = {}
        self._tries = 0

    def placements(self) -> Iterator[Placement]:
        placed, named, unbonded = {self.root}, [], []
        sites = () if self.root is None else self.pattern.molecules[self.root].sites
        for position in range(len(sites)):
            bonded = [there for here, (there, _) in self.arcs if here == (self.root, position)]
            if placed.intersection(bonded):
                return  # a ring
            named.append(self._slot(position, self._reached(bonded)))
            placed.update(named[-1].molecules)
        for index in range(len(self.pattern.molecules)):
            if index not in placed:
                unbonded.append(self._reached([index]))
                placed.update(unbonded[-1])
        if all(slot.fits for slot in named):
            yield from self._place_rest(tuple(named), unbonded)

    def _reached(self, start: list[int]) -> tuple[int, ...]:
        """The molecules connected to these by bonds that do not pass through the core."""
        found = list(dict.fromkeys(start))
        for index in found:  # grows while it is walked
            for (here, _), (there, _) in self.arcs:
                if here == index and there != self.root and there not in found:
                    found.append(there)
        return tuple(found)

    def _place_rest(
        self, slots: tuple[PatternSlot, ...], unbonded: list[tuple[int, ...]]
    ) -> Iterator[Placement]:
        """Place the parts with no bond to the core: on a site of their own, or on a taken one."""
        self._count_try()
        if not unbonded:
            yield Placement(self.root, slots)
            return
        if (own := self._slot(None, unbonded[0])).fits:
            if len(slots) < len(self.core.monomer.sites):
                yield from self._place_rest((*slots, own), unbonded[1:])
            for i, slot in enumerate(slots):
                if (shared := self._slot(slot.core_site, slot.molecules + unbonded[0])).fits:
                    yield from self._place_rest((*slots[:i], shared, *slots[i + 1 :]), unbonded[1:])

    def _slot(self, position: int | None, molecules: tuple[int, ...]) -> PatternSlot:
        if (position, molecules) not in self._slots:
            site, known = None, {}
            if self.root is not None and position is not None:
                site = self.pattern.molecules[self.root].sites[position]
                known = {(self.root, position): CORE_SITE}
            names = (self.pattern.molecules[index].name for index in molecules)
            fits = [
                fit
                for counter in self.core.candidates(site, names)
                if len((each := self.core.conditions[counter]).ligands) >= len(molecules)
                and (site is None or site_fits(site, each.site, each.state, not each.ligands))
                for fit in self._extend(SlotMatch(counter, (), known), molecules, each)
            ]
            self._slots[position, molecules] = PatternSlot(position, molecules, tuple(fits))
        return self._slots[position, molecules]

    def _extend(
        self, fit: SlotMatch, molecules: tuple[int, ...], condition: Condition
    ) -> Iterator[SlotMatch]:
        if not molecules:
            yield fit
            return
        wanted = self.pattern.molecules[molecules[0]]
        for number, actual in enumerate(condition.ligands):
            if actual.name != wanted.name or number in fit.ligands:
                continue
            for site_map in _site_maps(wanted.sites, actual):
                self._count_try()
                sites = fit.sites | {(molecules[0], i): (number, j) for i, j in enumerate(site_map)}
                known = (edge for edge in self.edges if edge <= sites.keys())
                if all(frozenset(sites[end] for end in edge) in condition.bonds for edge in known):
                    grown = SlotMatch(fit.counter, (*fit.ligands, number), sites)
                    yield from self._extend(grown, molecules[1:], condition)

    def _count_try(self) -> None:
        self._tries += 1
        if self._tries > MAX_TRIES:
            raise BeyondCounters(
                f"the pattern {self.pattern} can lie on a complex in too many ways"
            )


def _site_maps(
    wanted: tuple[Site, ...], actual: Molecule, used: tuple[int, ...] = ()
) -> Iterator[tuple[int, ...]]:
    if len(used) == len(wanted):
        yield used
        return
    for position, site in enumerate(actual.sites):
        fits = site_fits(wanted[len(used)], site.name, site.state, site.bond is None)
        if fits and position not in used:
            yield from _site_maps(wanted, actual, (*used, position))


def embeddings(
    slots: Sequence[PatternSlot], core: Core, taken: Mapping[int, int] | None = None
) -> sympy.Expr:
    """In how many ways the slots can take distinct sites, besides those already `taken`."""
    groups = _competing_groups([Counter(fit.counter for fit in slot.fits) for slot in slots])
    return sympy.Mul(*(_group_embeddings(group, core, taken or {}) for group in groups))


def embeddings_through(
    placement: Placement, core: Core, counter: int, ligand: int
) -> Iterator[sympy.Expr]:
    """Terms that count the embeddings which include one ligand on one site of this condition."""
    for index, slot in enumerate(placement.slots):
        if ways := sum(fit.counter == counter and ligand in fit.ligands for fit in slot.fits):
            others = placement.slots[:index] + placement.slots[index + 1 :]
            yield ways * embeddings(others, core, {counter: 1})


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


def _competing_groups(slots: list[Counter[int]]) -> list[list[Counter[int]]]:
    """Slots in groups that compete for the same counters."""
    groups: list[list[Counter[int]]] = []
    for slot in slots:
        overlapping = [g for g in groups if any(slot.keys() & other.keys() for other in g)]
        groups = [g for g in groups if g not in overlapping]
        groups.append([slot, *(other for group in overlapping for other in group)])
    return groups


def _group_embeddings(
    slots: list[Counter[int]], core: Core, taken: Mapping[int, int]
) -> sympy.Expr:
    # Counters that every slot treats alike act as one pool of sites.
    pools: dict[tuple[int, ...], list[int]] = {}
    for counter in sorted(set().union(*slots)):
        pools.setdefault(tuple(slot[counter] for slot in slots), []).append(counter)
    sizes = [_pool_size(counters, core, taken) for counters in pools.values()]
    uses = Counter({(0,) * len(pools): 1})
    for index in range(len(slots)):
        grown: Counter[tuple[int, ...]] = Counter()
        for used, ways in uses.items():
            for pool, fits in enumerate(pools):
                if fits[index]:
                    grown[(*used[:pool], used[pool] + 1, *used[pool + 1 :])] += ways * fits[index]
        uses = grown
    terms = []
    for used, ways in uses.items():
        falling = (
            size - k if k else size for size, n in zip(sizes, used, strict=True) for k in range(n)
        )
        terms.append(sympy.Mul(ways, *falling))
    return sympy.Add(*terms)


def _pool_size(counters: list[int], core: Core, taken: Mapping[int, int]) -> sympy.Expr:
    size = -sum(taken.get(counter, 0) for counter in counters)
    remaining = set(counters)
    for group in {core.groups[core.conditions[counter].site] for counter in counters}:
        if len(remaining) >= len(group.counters) and remaining.issuperset(group.counters):
            size += group.copies
            remaining -= set(group.counters)
    return sympy.Add(size, *map(symbols.counter, remaining))
