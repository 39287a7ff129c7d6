"""When two fully specified complexes are the same species."""

import itertools
from collections import defaultdict
from functools import cached_property
from zlib import crc32

import networkx as nx

from kaimodels.model.patterns import Complex

# The hash only sorts species roughly, so it need not see across a large one.
_MOST_ROUNDS = 6


class Identity:
    """Equal for equal species, in whatever order molecules, sites and bonds are written."""

    def __init__(self, species: Complex) -> None:
        self.species = species

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Identity) or self._hash != other._hash:
            return False
        # Different rings can look alike from every molecule, and so share any such hash.
        return self.species == other.species or bool(
            nx.vf2pp_is_isomorphic(self._graph(), other._graph(), node_label="label")
        )

    def __repr__(self) -> str:
        return f"Identity({self.species})"

    @cached_property
    def _hash(self) -> int:
        """By colour refinement, and in whole numbers, which hash alike in every process."""
        colours, ends = [], defaultdict(list)
        for index, molecule in enumerate(self.species.molecules):
            sites = [crc32(f"{each.name}~{each.state}".encode()) for each in molecule.sites]
            name = f"{molecule.name}@{molecule.compartment or self.species.compartment}"
            colours.append(hash((crc32(name.encode()), *sorted(sites))))
            for site, label in zip(molecule.sites, sites, strict=True):
                for number in site.bond_numbers:
                    ends[number].append((index, label))
        links = [pair for each in ends.values() for pair in itertools.permutations(each, 2)]
        for _ in range(min(len(colours), _MOST_ROUNDS)):
            seen: list[list[tuple[int, ...]]] = [[] for _ in colours]
            for (index, label), (other, other_label) in links:
                seen[index].append((label, other_label, colours[other]))
            colours = [hash((own, *sorted(near))) for own, near in zip(colours, seen, strict=True)]
        return hash(tuple(sorted(colours)))

    def _graph(self) -> nx.Graph:
        graph, open_ends = nx.Graph(), dict[int, tuple[int, int]]()
        for index, molecule in enumerate(self.species.molecules):
            place = molecule.compartment or self.species.compartment
            graph.add_node(index, label=f"{molecule.name}@{place}")
            for position, site in enumerate(molecule.sites):
                label = f"{site.name}~{site.state}!{len(site.bond_numbers)}"
                graph.add_node((index, position), label=label)
                graph.add_edge(index, (index, position))
                for number in site.bond_numbers:
                    if number in open_ends:
                        graph.add_edge(open_ends.pop(number), (index, position))
                    else:
                        open_ends[number] = (index, position)
        return graph
