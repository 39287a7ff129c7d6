"""The monomers' signatures: the numbers by which the kernel knows them, their sites and states."""

import math
from collections import Counter

from kaimodels.compiler.contacts import Contacts, End
from kaimodels.errors import UnsupportedError

MAX_PORTS = 2000
_MAX_VIEWS = 1 << 14


class Signatures:
    """A *port* is one copy of one site of one monomer; copies have consecutive numbers.

    A molecule's *view* is one number for the states of its sites and the types of their partners.
    """

    def __init__(self, contacts: Contacts) -> None:
        self.monomers = monomers = contacts.monomers
        self.type_of = {name: number for number, name in enumerate(monomers, 1)}
        self.sites = {name: list(Counter(m.sites).elements()) for name, m in monomers.items()}
        self.ends: list[End] = [("", "")]
        """The monomer and site of each port; port 0 is none."""
        self.first: dict[str, int] = {}
        for name, sites in self.sites.items():
            self.first[name] = len(self.ends)
            self.ends += [(name, site) for site in sites]
        if len(self.ends) > MAX_PORTS:
            raise UnsupportedError(f"its monomers have over {MAX_PORTS:,} sites")
        self.partners = {end: contacts.partners.get(end, []) for end in self.ends}

    def copies(self, monomer: str, site: str) -> range:
        """The positions of a site's copies among the sites of its monomer."""
        first = self.sites[monomer].index(site)
        return range(first, first + self.sites[monomer].count(site))

    def ports(self, monomer: str, site: str) -> range:
        copies = self.copies(monomer, site)
        return range(self.first[monomer] + copies.start, self.first[monomer] + copies.stop)

    def state(self, monomer: str, site: str, state: str) -> int:
        return self.monomers[monomer].states_of(site).index(state)

    def views(self, monomer: str) -> int:
        """How many views a monomer has; 0 if too many to cache by."""
        count = math.prod(self._conditions((monomer, site)) for site in self.sites[monomer])
        return count if count <= _MAX_VIEWS else 0

    def view_weight(self, port: int) -> int:
        name = self.ends[port][0]
        if not (port and self.views(name)):
            return 0
        return math.prod(map(self._conditions, self.ends[self.first[name] : port]))

    def bond_views(self, port: int) -> list[int]:
        """What each port, as this one's partner, adds to the view."""
        row, end = [0] * len(self.ends), self.ends[port]
        for number, partner in enumerate(self.partners[end], 1):
            for other in self.ports(*partner):
                row[other] = number * self._states(end) * self.view_weight(port)
        return row

    def _states(self, end: End) -> int:
        return len(self.monomers[end[0]].states_of(end[1])) or 1

    def _conditions(self, end: End) -> int:
        return self._states(end) * (1 + len(self.partners[end]))
