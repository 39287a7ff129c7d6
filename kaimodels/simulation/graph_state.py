"""The stored form of complexes of any shape: arrays with a row for each molecule.

A run can end with millions of them, so they are never handled one by one.
"""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from kaimodels.compiler.sitegraph.compiled import SiteGraphs
from kaimodels.errors import InputError
from kaimodels.model.plain import PlainModel
from simulators.arrays import Ints, ints
from simulators.sitegraph import codes
from simulators.sitegraph.codes import LINKS, WORDS
from simulators.sitegraph.program import PORT_SHIFT, STATE_MASK


def store_graphs(amounts: Mapping[bytes, float], graphs: SiteGraphs) -> dict[str, Any]:
    """Types, partners (within a complex) and the partners' sites count from 1; 0 is none."""
    signatures, rows = graphs.signatures, codes.rows_of(b"".join(amounts), graphs.width)
    places = (place for own in signatures.sites.values() for place in range(1, len(own) + 1))
    columns = {
        "sizes": codes.sizes_of(list(amounts), graphs.width),
        "types": rows[:, 0],
        "states": rows[:, WORDS] & STATE_MASK,
        "partners": rows[:, LINKS],
        "partner_sites": np.array([0, *places], np.int16)[rows[:, WORDS] >> PORT_SHIFT],
    }
    return {
        "monomers": [
            [name, [[site, signatures.monomers[name].states_of(site)] for site in own]]
            for name, own in signatures.sites.items()
        ],
        "amounts": list(map(float, amounts.values())),
        **{name: _packed(column) for name, column in columns.items()},
    }


def restore_graphs(content: Mapping[str, Any], graphs: SiteGraphs) -> dict[bytes, float]:
    """The kernel follows these numbers unchecked, so every one is checked here."""
    monomers, signatures = content["monomers"], graphs.signatures
    most = max((len(sites) for _, sites in monomers), default=0)
    sizes, types = _unpacked(content["sizes"]), _unpacked(content["types"])
    states, partners, partner_sites = (
        _unpacked(content[name]).reshape(len(types), most)
        for name in ("states", "partners", "partner_sites")
    )
    if sizes.sum() != len(types):
        raise ValueError("the complexes do not add up to the molecules")
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    if (partners > np.repeat(sizes, sizes)[:, None]).any():
        raise ValueError("a bond leaves its complex")
    rows = np.zeros((len(types), graphs.width), dtype=np.int32)
    port_of = np.zeros((len(monomers) + 1, most + 1), dtype=np.int64)
    for kind in np.unique(types).tolist():
        name, sites = monomers[kind - 1]
        if name not in signatures.sites:
            raise misfit(graphs.model, name)
        site_names = [site for site, _ in sites]
        if not kind or sorted(site_names) != sorted(signatures.sites[name]):
            raise misfit(graphs.model, f"a {name} with other sites")
        own, places = types == kind, _places(site_names, signatures.sites[name])
        rows[own, 0] = signatures.type_of[name]
        for stored, ((site, names), place) in enumerate(zip(sites, places, strict=True)):
            known = signatures.monomers[name].states_of(site)
            found = [known.index(each) if each in known else -1 for each in names]
            numbers = ints(found or [-bool(known)])[states[own, stored]]
            if (numbers < 0).any():
                raise misfit(graphs.model, f"a {name} with another state of {site}")
            rows[own, 1 + 2 * place], rows[own, 2 + 2 * place] = partners[own, stored], numbers
            port_of[kind, stored + 1] = signatures.first[name] + place
    molecule, site = np.nonzero(partners)
    other = starts[molecule] + partners[molecule, site] - 1
    other_site = partner_sites[molecule, site]
    here, there = port_of[types[molecule], site + 1], port_of[types[other], other_site]
    leads_back = starts[other] + partners[other, other_site - 1] - 1 == molecule
    leads_back &= partner_sites[other, other_site - 1] == site + 1
    is_loop = (other == molecule) & (here == there)
    if not (leads_back & ~is_loop & (here > 0) & (there > 0)).all():
        raise ValueError("a bond has one end")
    for pair in np.unique(here * len(signatures.ends) + there).tolist():
        one, two = (signatures.ends[port] for port in divmod(pair, len(signatures.ends)))
        if two not in signatures.partners[one]:
            raise misfit(graphs.model, f"a bond from {one[0]}({one[1]}) to {two[0]}({two[1]})")
    first_port = ints([0, *signatures.first.values()])[rows[molecule, 0]]
    rows[molecule, 2 + 2 * (here - first_port)] += (there << PORT_SHIFT).astype(np.int32)
    if graphs.is_forest and len(molecule) != 2 * (len(types) - len(sizes)):
        raise misfit(graphs.model, "a ring")
    bonds = sparse.coo_array((np.ones(len(other)), (molecule, other)), shape=(len(types),) * 2)
    if (
        sparse.csgraph.connected_components(bonds, directed=False)[0] != len(sizes)
        or not sizes.all()
    ):
        raise ValueError("a complex is in pieces")
    amounts: dict[bytes, float] = {}
    for code, amount in zip(codes.split(rows, sizes), content["amounts"], strict=True):
        amounts[code] = amounts.get(code, 0.0) + amount
    return amounts


def _places(stored: list[str], sites: list[str]) -> list[int]:
    return [sites.index(site) + stored[:index].count(site) for index, site in enumerate(stored)]


def _packed(numbers: np.ndarray) -> list[Any]:
    """The bytes of a number, and all numbers from their low byte up, in base64."""
    size = np.min_scalar_type(int(numbers.max(initial=0))).itemsize
    return [size, base64.b64encode(numbers.astype(f"<u{size}").tobytes()).decode()]


def _unpacked(packed: list[Any]) -> Ints:
    kind = {1: "<u1", 2: "<u2", 4: "<u4"}[packed[0]]
    return ints(np.frombuffer(base64.b64decode(packed[1]), kind))


def misfit(model: PlainModel, what: str) -> InputError:
    return InputError(f"The saved state holds {what}, which {model.label} cannot form.")
