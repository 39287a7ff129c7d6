"""A pattern's matches in every complex of a kind at once, as a polynomial of its counters."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import sympy

from kaimodels.compiler.layout import Core
from kaimodels.compiler.placing import Placement, Slot
from simulators import symbols


def embeddings(
    slots: Sequence[Slot], core: Core, taken: Mapping[int, int] | None = None
) -> sympy.Expr:
    """In how many ways the slots can take distinct sites, besides those already `taken`."""
    ways = [Counter(fit.counter for fit in slot.fits) for slot in slots]
    return sympy.Mul(*(_rival_embeddings(group, core, taken or {}) for group in _rivals(ways)))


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
