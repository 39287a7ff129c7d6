"""A model compiled for the site-graph kernel: its program, and the encoding of its species."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import networkx as nx
import numpy as np

from kaimodels.compiler.contacts import Contacts
from kaimodels.compiler.rewriting import Rewrite, check_concrete
from kaimodels.compiler.sitegraph.pattern_graphs import graph_of
from kaimodels.compiler.sitegraph.program import ProgramBuilder, is_forest
from kaimodels.compiler.sitegraph.signatures import Signatures
from kaimodels.errors import InputError
from kaimodels.model.patterns import Complex, Molecule, Site
from kaimodels.model.plain import PlainModel
from simulators.sitegraph.codes import rows_of
from simulators.sitegraph.program import PORT_SHIFT, STATE_MASK, SiteGraphProgram


class SiteGraphs:
    def __init__(self, model: PlainModel, rewrites: Sequence[Rewrite], contacts: Contacts) -> None:
        self.model, self.rewrites = model, rewrites
        self.signatures = Signatures(contacts)
        self.is_forest = is_forest(model, rewrites)
        self.width = 1 + 2 * max(map(len, self.signatures.sites.values()), default=0)

    def builder(self) -> ProgramBuilder:
        return ProgramBuilder(self.model, self.rewrites, self.signatures)

    @cached_property
    def program(self) -> SiteGraphProgram:
        return self.builder().finish()

    def encode(self, species: Complex) -> bytes:
        """The code in which the engine takes and gives a complex."""
        signatures = self.signatures
        check_concrete(species, signatures.monomers)
        misfit = InputError(f"{species} is not a connected complex that this model can form.")
        graph, used, places = graph_of(species), Counter[tuple[int, str]](), []
        for node, site, state, *_ in graph.ends:
            monomer = signatures.monomers[graph.monomers[node]]
            is_known_state = state is None or state in monomer.states_of(site)
            if used[node, site] >= monomer.sites.count(site) or not is_known_state:
                raise misfit
            places.append(signatures.copies(monomer.name, site)[used[node, site]])
            used[node, site] += 1
        if not (graph.is_tree if self.is_forest else nx.is_connected(graph.multigraph)):
            raise misfit
        rows = np.zeros((len(species.molecules), self.width), dtype=np.int32)
        rows[:, 0] = [signatures.type_of[name] for name in graph.monomers]
        for end, place in zip(graph.ends, places, strict=True):
            name = graph.monomers[end.node]
            if end.state:
                rows[end.node, 2 + 2 * place] = signatures.state(name, end.site, end.state)
            if end.bond >= 0:
                other = graph.ends[end.bond]
                partner = graph.monomers[other.node]
                if (partner, other.site) not in signatures.partners[name, end.site]:
                    raise misfit
                port = signatures.first[partner] + places[end.bond]
                rows[end.node, 1 + 2 * place] = other.node + 1
                rows[end.node, 2 + 2 * place] += port << PORT_SHIFT
        return rows.tobytes()

    def decode(self, code: bytes) -> Complex:
        signatures = self.signatures
        names, molecules = list(signatures.monomers), []
        bonds: dict[frozenset[tuple[int, int]], int] = {}
        for number, (kind, *words) in enumerate(rows_of(code, self.width).tolist(), 1):
            name, sites = names[kind - 1], []
            for place, site in enumerate(signatures.sites[name]):
                partner, word = words[2 * place : 2 * place + 2]
                states, bond = signatures.monomers[name].states_of(site), None
                if partner:
                    here, there = (
                        (number, signatures.first[name] + place),
                        (partner, word >> PORT_SHIFT),
                    )
                    bond = bonds.setdefault(frozenset((here, there)), len(bonds) + 1)
                sites.append(Site(site, states[word & STATE_MASK] if states else None, bond))
            molecules.append(Molecule(name, tuple(sites)))
        return Complex(tuple(molecules))
