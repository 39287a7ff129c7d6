"""Which probes a change to one molecule can affect, and the paths from it to their roots."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from kaimodels.compiler.sitegraph.pattern_graphs import EITHER, FREE, SearchPlan
from kaimodels.compiler.sitegraph.signatures import Signatures
from kaimodels.model.patterns import Molecule
from simulators.sitegraph.program import NONE, Dependency, PathStep


@dataclass
class _Askers:
    """The nodes that ask something of one site. Each set has a bit for each node of its monomer."""

    anything: int = 0
    free: int = 0
    bound: int = 0
    any_state: int = 0
    state: dict[str, int] = field(default_factory=dict)


class Dependencies:
    """Changes that affect the same nodes share their rows."""

    def __init__(self, searches: Sequence[SearchPlan], signatures: Signatures) -> None:
        self.rows: list[Dependency] = []
        self.paths: dict[PathStep, int] = {}
        self._signatures = signatures
        self._nodes = defaultdict[str, list[Dependency]](list)
        self._askers = defaultdict[tuple[str, str], _Askers](_Askers)
        self._ranges: dict[tuple[str, int], range] = {}
        for probe, search in enumerate(searches):
            bits = []
            for node, name in enumerate(search.graph.monomers):
                bits.append(1 << len(self._nodes[name]))
                self._nodes[name].append(Dependency(probe, self._path_to_root(search, node)))
            for node, site, state, bond, _ in search.graph.ends:
                askers, bit = self._askers[search.graph.monomers[node], site], bits[node]
                askers.anything |= bit
                if bond == FREE:
                    askers.free |= bit
                elif bond != EITHER:
                    askers.bound |= bit
                if state:
                    askers.any_state |= bit
                    askers.state[state] = askers.state.get(state, 0) | bit

    def of_site(self, monomer: str, site: str) -> range:
        """The rows for any change to this site."""
        return self._rows_of(monomer, self._askers[monomer, site].anything)

    def of_change(
        self, before: Molecule, after: Molecule, states: Collection[str], bonds: Collection[str]
    ) -> range:
        """The rows for a rule that changes the states of some sites, and the bonds of some."""
        tested = 0
        for site in states:
            tested |= self._askers[before.name, site].any_state
        for site in bonds:
            tested |= self._askers[before.name, site].free | self._askers[before.name, site].bound
        return self._rows_of(before.name, tested & ~(self._misfits(before) & self._misfits(after)))

    def _misfits(self, molecule: Molecule) -> int:
        """Repeated sites are not judged: the copy that a pattern wants may be another."""
        nodes = 0
        for site in molecule.sites:
            if len(self._signatures.copies(molecule.name, site.name)) == 1:
                askers = self._askers[molecule.name, site.name]
                if site.bond != "?":
                    nodes |= askers.bound if site.bond is None else askers.free
                if site.state:
                    nodes |= askers.any_state & ~askers.state.get(site.state, 0)
        return nodes

    def _rows_of(self, monomer: str, nodes: int) -> range:
        if (monomer, nodes) not in self._ranges:
            first = len(self.rows)
            self.rows += dict.fromkeys(map(self._nodes[monomer].__getitem__, _set_bits(nodes)))
            self._ranges[monomer, nodes] = range(first, len(self.rows))
        return self._ranges[monomer, nodes]

    def _path_to_root(self, search: SearchPlan, node: int) -> int:
        if node not in search.entered_by:
            return NONE
        graph = search.graph
        here = graph.ends[search.entered_by[node]]
        there = graph.ends[here.bond]
        sites = self._signatures.copies(graph.monomers[node], here.site)
        ports = self._signatures.ports(graph.monomers[there.node], there.site)
        rest = self._path_to_root(search, there.node)
        step = PathStep(sites.start, sites.stop, ports.start, ports.stop, rest)
        return self.paths.setdefault(step, len(self.paths))


def _set_bits(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest
