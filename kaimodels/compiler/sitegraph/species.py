"""Between complexes and the codes in which the site-graph engine takes and gives them."""

from collections import Counter

import networkx as nx
import numpy as np

from kaimodels.compiler.rewriting import is_concrete
from kaimodels.compiler.sitegraph.ports import Ports
from kaimodels.compiler.sitegraph.shapes import shape_of
from kaimodels.errors import InputError
from kaimodels.model.patterns import Complex, Molecule, Site
from simulators.sitegraph.codes import rows_of
from simulators.sitegraph.program import PORT_SHIFT, STATE_MASK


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
