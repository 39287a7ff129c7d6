"""Which of two bonded molecules holds the other, such that every complex is a tree round a core.

Monomers get levels. If no molecule can ever have two bonds to its own level or higher, then a
complex has no ring, and hangs from its highest molecule, or from either half of a homodimer.
"""

import math
from collections.abc import Collection

from kaimodels.compiler.contacts import BeyondCoreAndLigand, Contacts

MAX_LIGAND_STATES = 512


def levels(contacts: Contacts) -> dict[str, int]:
    """From the leaves inward, and the simplest first, so that the most intricate is the core."""
    for molecule, _ in contacts.binders:
        if any(isinstance(site.bond, tuple) for site in molecule.sites):
            raise BeyondCoreAndLigand(f"{molecule} has two bonds on one site")
    sizes: dict[str, int] = {}
    while rest := contacts.monomers.keys() - sizes.keys():
        leaves = {name: _size(contacts, name, sizes) for name in rest - contacts.joining(rest)}
        if not leaves:
            raise _no_tree(contacts, rest)
        name = min(
            leaves, key=lambda n: (leaves[n] > MAX_LIGAND_STATES, n in contacts.hubs, leaves[n], n)
        )
        sizes[name] = leaves[name]
    return {name: level for level, name in enumerate(sizes)}


def _size(contacts: Contacts, name: str, lower: dict[str, int]) -> int:
    """Roughly how many states it has as a ligand."""
    monomer, held = contacts.monomers[name], lower if name in contacts.hubs else {}
    return math.prod(
        (len(monomer.states_of(site)) or 1)
        * (1 + sum(held.get(other, 0) for other, _ in contacts.partners.get((name, site), ())))
        for site in monomer.sites
    )


def _no_tree(contacts: Contacts, tangled: Collection[str]) -> BeyondCoreAndLigand:
    left, right, maker = next(
        (left, right, makers[0])
        for ((left, _), (right, _)), makers in contacts.bonds.items()
        if left in tangled and right in tangled
    )
    return BeyondCoreAndLigand(
        f"{maker.place} bonds {left} to {right}, and both can hold further bonds of the kind that "
        "make chains or rings, so complexes may not be trees round one core"
    )
