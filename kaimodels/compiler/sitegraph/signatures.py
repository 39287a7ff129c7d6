"""The numbers by which the kernel knows monomers, sites and states."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

from kaimodels.compiler.contacts import End
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Monomer

MAX_PORTS = 2000
_MOST_FACES = 1 << 14


class Ports:
    """A port is one copy of one site of one monomer. Copies are neighbours."""

    def __init__(self, monomers: Mapping[str, Monomer], bonds: Iterable[tuple[End, End]]) -> None:
        self.monomers = monomers
        self.type_of = {name: number for number, name in enumerate(monomers, 1)}
        self.sites = {name: list(Counter(m.sites).elements()) for name, m in monomers.items()}
        self.ends: list[End] = [("", "")]
        """By port; 0 is none."""
        self.first: dict[str, int] = {}
        for name, sites in self.sites.items():
            self.first[name] = len(self.ends)
            self.ends += [(name, site) for site in sites]
        if len(self.ends) > MAX_PORTS:
            raise UnsupportedError(f"its monomers have over {MAX_PORTS:,} sites")
        self.partners: dict[End, list[End]] = {end: [] for end in self.ends}
        for bond in bonds:
            for here, there in dict.fromkeys((bond, bond[::-1])):
                self.partners[here].append(there)

    def copies(self, monomer: str, site: str) -> range:
        """Among the sites of that monomer."""
        first = self.sites[monomer].index(site)
        return range(first, first + self.sites[monomer].count(site))

    def ports(self, monomer: str, site: str) -> range:
        copies = self.copies(monomer, site)
        return range(self.first[monomer] + copies.start, self.first[monomer] + copies.stop)

    def state(self, monomer: str, site: str, state: str) -> int:
        return self.monomers[monomer].states_of(site).index(state)

    def faces(self, monomer: str) -> int:
        """How many it has; 0 if too many to remember anything by."""
        count = math.prod(self._conditions((monomer, site)) for site in self.sites[monomer])
        return count if count <= _MOST_FACES else 0

    def face_weight(self, port: int) -> int:
        name = self.ends[port][0]
        if not (port and self.faces(name)):
            return 0
        return math.prod(map(self._conditions, self.ends[self.first[name] : port]))

    def bond_faces(self, port: int) -> list[int]:
        """What each port, as this one's partner, adds to the face."""
        row, end = [0] * len(self.ends), self.ends[port]
        for number, partner in enumerate(self.partners[end], 1):
            for other in self.ports(*partner):
                row[other] = number * self._states(end) * self.face_weight(port)
        return row

    def _states(self, end: End) -> int:
        return len(self.monomers[end[0]].states_of(end[1])) or 1

    def _conditions(self, end: End) -> int:
        return self._states(end) * (1 + len(self.partners[end]))
