"""When two fully specified complexes are the same species."""

from functools import cached_property

import networkx as nx

from kaimodels.model.patterns import Complex

# The hash only sorts species roughly, so it need not see across a large one.
_MOST_ROUNDS = 12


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
        rounds = min(3 * len(self.species.molecules), _MOST_ROUNDS)
        digest = nx.weisfeiler_lehman_graph_hash(
            self._graph(), node_attr="label", iterations=rounds, digest_size=7
        )
        return int(digest, 16)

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
