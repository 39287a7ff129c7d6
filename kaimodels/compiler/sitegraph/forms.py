"""A model's compiled forms for the site-graph kernel."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import networkx as nx
import numpy as np

from kaimodels.compiler.contacts import Contacts
from kaimodels.compiler.rewriting import Rewrite, is_concrete
from kaimodels.compiler.sitegraph.pattern_graphs import shape_of
from kaimodels.compiler.sitegraph.program import Builder, is_forest
from kaimodels.compiler.sitegraph.signatures import Ports
from kaimodels.errors import InputError
from kaimodels.model.patterns import Complex, Molecule, Site
from kaimodels.model.plain import PlainModel
from simulators.sitegraph.codes import rows_of
from simulators.sitegraph.program import PORT_SHIFT, STATE_MASK, SiteGraphProgram


class SiteGraphs:
    def __init__(self, model: PlainModel, rewrites: Sequence[Rewrite], contacts: Contacts) -> None:
        self.model, self.rewrites = model, rewrites
        self.ports = Ports(model.monomers, contacts.bonds)
        self.is_forest = is_forest(model, rewrites)
        self.width = code_width(self.ports)

    def builder(self) -> Builder:
        return Builder(self.model, self.rewrites, self.ports)

    @cached_property
    def program(self) -> SiteGraphProgram:
        return self.builder().finish()

    def encode(self, pattern: Complex) -> bytes:
        return encode(pattern, self.ports, is_forest=self.is_forest)

    def decode(self, code: bytes) -> Complex:
        return decode(code, self.ports)


def code_width(ports: Ports) -> int:
    return 1 + 2 * max(map(len, ports.sites.values()), default=0)


def encode(species: Complex, ports: Ports, *, is_forest: bool) -> bytes:
    molecules = species.molecules
    if not all(is_concrete(each, ports.monomers[each.name]) for each in molecules):
        raise InputError(f"{species} is not one species: give the state of every site.")
    misfit = InputError(f"{species} is not a connected complex that this model can form.")
    shape, used, places = shape_of(species), Counter[tuple[int, str]](), []
    for node, site, state, *_ in shape.ends:
        monomer = ports.monomers[shape.monomers[node]]
        if used[node, site] >= monomer.sites.count(site) or state not in (
            None,
            *monomer.states_of(site),
        ):
            raise misfit
        places.append(ports.copies(monomer.name, site)[used[node, site]])
        used[node, site] += 1
    if not (shape.is_tree if is_forest else nx.is_connected(shape.graph)):
        raise misfit
    rows = np.zeros((len(molecules), code_width(ports)), dtype=np.int32)
    rows[:, 0] = [ports.type_of[name] for name in shape.monomers]
    for end, place in zip(shape.ends, places, strict=True):
        name = shape.monomers[end.node]
        rows[end.node, 2 + 2 * place] = ports.state(name, end.site, end.state) if end.state else 0
        if end.bond >= 0:
            other = shape.ends[end.bond]
            partner = shape.monomers[other.node]
            if (partner, other.site) not in ports.partners[name, end.site]:
                raise misfit
            rows[end.node, 1 + 2 * place] = other.node + 1
            rows[end.node, 2 + 2 * place] += ports.first[partner] + places[end.bond] << PORT_SHIFT
    return rows.tobytes()


def decode(code: bytes, ports: Ports) -> Complex:
    names, molecules = list(ports.monomers), []
    bonds: dict[frozenset[tuple[int, int]], int] = {}
    for number, (kind, *words) in enumerate(rows_of(code, code_width(ports)).tolist(), 1):
        name, sites = names[kind - 1], []
        for place, site in enumerate(ports.sites[name]):
            partner, word = words[2 * place : 2 * place + 2]
            states, bond = ports.monomers[name].states_of(site), None
            if partner:
                ends = frozenset(
                    [(number, ports.first[name] + place), (partner, word >> PORT_SHIFT)]
                )
                bond = bonds.setdefault(ends, len(bonds) + 1)
            sites.append(Site(site, states[word & STATE_MASK] if states else None, bond))
        molecules.append(Molecule(name, tuple(sites)))
    return Complex(tuple(molecules))
