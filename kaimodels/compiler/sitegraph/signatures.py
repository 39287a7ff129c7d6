"""The monomers' signatures: the numbers by which the kernel knows them, their sites and states."""

import itertools
import math
import operator
from collections import Counter

import networkx as nx

from kaimodels.compiler.contacts import Contacts, End
from kaimodels.errors import UnsupportedError
from simulators.sitegraph.program import PORT_SHIFT, STATE_MASK

MAX_PORTS = (1 << (31 - PORT_SHIFT)) - 1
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
        self._copies: dict[End, range] = {}
        for name, monomer in monomers.items():
            self.first[name] = len(self.ends)
            for site, copies in Counter(monomer.sites).items():
                place = len(self.ends) - self.first[name]
                self._copies[name, site] = range(place, place + copies)
                self.ends += [(name, site)] * copies
                if len(monomer.states_of(site)) > STATE_MASK:
                    raise UnsupportedError(f"{name}({site}) has over {STATE_MASK:,} states")
        if len(self.ends) > MAX_PORTS:
            raise UnsupportedError(f"its monomers have over {MAX_PORTS:,} sites")
        self.partners = {end: contacts.partners.get(end, []) for end in self.ends}
        self.bindable = {
            name: [site for site in own if self.partners[name, site]]
            for name, own in self.sites.items()
        }
        bonds = nx.empty_graph(monomers)
        bonds.add_edges_from((one, other) for (one, _), (other, _) in contacts.bonds)
        families = enumerate(nx.connected_components(bonds))
        self.family = {name: number for number, names in families for name in names}
        """Equal for monomers that may be in one complex."""
        self.views: dict[str, int] = {}
        """How many views each monomer has; 0 if too many to cache by."""
        self.view_weights = [0]
        """By port."""
        for name, own in self.sites.items():
            conditions = [self._conditions((name, site)) for site in own]
            if math.prod(conditions) > _MAX_VIEWS:
                *weights, self.views[name] = [0] * (len(own) + 1)
            else:
                *weights, self.views[name] = itertools.accumulate([1, *conditions], operator.mul)
            self.view_weights += weights

    def copies(self, monomer: str, site: str) -> range:
        """The positions of a site's copies among the sites of its monomer."""
        return self._copies[monomer, site]

    def ports(self, monomer: str, site: str) -> range:
        copies = self.copies(monomer, site)
        return range(self.first[monomer] + copies.start, self.first[monomer] + copies.stop)

    def state(self, monomer: str, site: str, state: str) -> int:
        return self.monomers[monomer].state_numbers(site)[state]

    def bond_views(self, port: int) -> dict[int, int]:
        """What each port, as this one's partner, adds to the view; empty if there is none."""
        end, weight = self.ends[port], self.view_weights[port]
        return {
            other: number * self._states(end) * weight
            for number, partner in enumerate(self.partners[end] if weight else (), 1)
            for other in self.ports(*partner)
        }

    def _states(self, end: End) -> int:
        return len(self.monomers[end[0]].states_of(end[1])) or 1

    def _conditions(self, end: End) -> int:
        return self._states(end) * (1 + len(self.partners[end]))
