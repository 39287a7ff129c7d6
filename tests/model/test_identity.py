"""Species are told apart by their graphs, not by a hash of them."""

import itertools
import random

from kaimodels.model.identity import Identity
from kaimodels.model.patterns import parse_complex


def linked(successors, partners, order):
    """Molecule i binds `successors[i]` by r and l, and `partners[i]` by s."""
    return ".".join(f"A(l!{successors.index(i)},r!{i},s!{20 + min(i, partners[i])})" for i in order)


def test_rings_that_look_alike_from_every_molecule_differ():
    across, order = [3, 4, 5, 0, 1, 2], list(range(6))
    shapes = [[1, 2, 3, 4, 5, 0], [1, 2, 0, 4, 5, 3], [1, 2, 0, 5, 3, 4]]
    species = [Identity(parse_complex(linked(each, across, order))) for each in shapes]
    assert len({hash(each) for each in species}) == 1
    assert all(a != b for a, b in itertools.combinations(species, 2))
    for shape, known in zip(shapes, species, strict=True):
        random.Random(1).shuffle(order)
        assert Identity(parse_complex(linked(shape, across, order))) == known
