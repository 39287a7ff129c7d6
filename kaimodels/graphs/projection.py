"""A complex seen through a few of its sites or tracked quantities, with all else summed out."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.compiler.counters.layout import Condition, Core
from kaimodels.errors import InputError, UnsupportedError, unknown_name
from kaimodels.graphs import fluxes
from kaimodels.graphs.fluxes import Flux, add_step, plain
from kaimodels.loading.model import Model
from kaimodels.model.components import Direction, Monomer
from kaimodels.model.patterns import Molecule
from kaimodels.model.species_names import counted
from simulators import symbols
from simulators.arrays import Ints
from simulators.printing import vectorised
from simulators.program import Kind, Species

Point = tuple[int, ...]
SiteGraph = tuple[Monomer, str, nx.MultiDiGraph]
"""A monomer, one of its sites, and the projection on that site."""
_MOST_STATES = 500_000


def projection(
    model: Model, names: Sequence[str], averaging: fluxes.Averaging | None
) -> nx.MultiDiGraph:
    """Of a repeated site, the view follows one copy. ``Monomer.site`` settles whose site it is."""
    quantities = dict(model.tracking.quantities) if model.tracking else {}
    if all(name in quantities for name in names):
        return _on_quantities(model, names, averaging)
    cores = compiled(model).layout.cores
    owners = {name: [c for c in cores if _site_of(c, name) in c.groups] for name in names}
    for name in names:
        if not owners[name] and name not in quantities:
            sites = [site for core in cores for site in core.groups]
            raise unknown_name("site or tracked quantity", name, [*sites, *quantities], model.label)
    shared = [core for core in cores if all(core in own for own in owners.values())]
    if len(shared) != 1:
        raise InputError(
            f"{', '.join(names)} must be all tracked quantities, or all sites of one monomer. "
            "Where monomers share a site's name, write Monomer.site."
        )
    return _on_sites(model, shared[0], [_site_of(shared[0], name) for name in names], averaging)


def site_graphs(model: Model, averaging: fluxes.Averaging | None) -> Iterator[SiteGraph]:
    for core in compiled(model).layout.cores:
        for site in core.groups:
            yield core.monomer, site, _on_sites(model, core, [site], averaging)


def _site_of(core: Core, name: str) -> str:
    return name.removeprefix(f"{core.monomer.name}.")


def _on_sites(
    model: Model, core: Core, sites: list[str], averaging: fluxes.Averaging | None
) -> nx.MultiDiGraph:
    groups = [core.groups[site] for site in sites]
    if sum(group.copies > 1 for group in groups) > 1:
        raise InputError(f"Of {', '.join(sites)}, at most one may be a repeated site.")
    graph = nx.MultiDiGraph()
    widest = max(range(len(groups)), key=lambda index: len(groups[index].counters))
    for step in _transitions(model, core.index, {c for g in groups for c in g.counters}, averaging):
        moves = {
            move: None
            for before, after in zip(step.before, step.after, strict=True)
            for move in _site_moves([group.counters for group in groups], before, after)
        }
        for move in moves:
            source, target = (_add_site_node(graph, core, point, widest) for point in move)
            flux = None if step.flux is None else step.flux / len(moves)
            add_step(graph, source, target, step.by, flux)
    if averaging and not compiled(model).small_network():
        add_rule_fluxes(graph, model, averaging)
    return graph


def _site_moves(groups: list[range], before: Ints, after: Ints) -> Iterator[tuple[Point, Point]]:
    """The conditions of these sites before and after, for each choice of one copy of each."""
    moves: list[tuple[Point, Point]] = [((), ())]
    for counters in groups:
        old, new = (Counter({c: int(state[c]) for c in counters}) for state in (before, after))
        pairs = list(zip((old - new).elements(), (new - old).elements(), strict=True))
        pairs = pairs or [(counter, counter) for counter in +old]
        moves = [((*source, a), (*target, b)) for source, target in moves for a, b in pairs]
    return (move for move in moves if move[0] != move[1])


def _add_site_node(graph: nx.MultiDiGraph, core: Core, point: Point, widest: int) -> str:
    conditions = [core.conditions[counter] for counter in point]
    node = f"{core.monomer.name}({','.join(map(str, conditions))})"
    graph.add_node(node, label=_describe([conditions[widest]]), kind="state", order=min(point))
    if len(point) > 1:
        rest = conditions[:widest] + conditions[widest + 1 :]
        graph.add_node(node, column=point[widest], row=_describe(rest))
    return node


def _describe(conditions: list[Condition]) -> str:
    words = [each.state.replace("_", "·") for each in conditions if each.state]
    for each in conditions:
        if each.ligands:
            ligand = "·".join(map(_with_states, each.ligands))
            words.append(f"{ligand} on {each.site}" if len(conditions) > 1 else ligand)
    return ", ".join(words) or "free"


def _with_states(ligand: Molecule) -> str:
    states = counted([site.state for site in ligand.sites if site.state], " ")
    return ligand.name + (f"({states})" if states else "")


def add_rule_fluxes(graph: nx.MultiDiGraph, model: Model, averaging: fluxes.Averaging) -> None:
    edges = [edge for _, _, edge in graph.edges(data=True)]
    for rule, uses in Counter(rule for edge in edges for rule in edge["rules"].split()).items():
        if uses > 1:
            raise UnsupportedError(
                f"Without a network, the firings of rule '{rule}' cannot be split among its {uses} "
                "edges. Use the view 'influence', or draw this one without flux."
            )
    rates = fluxes.by_rule(model, averaging)
    for edge in edges:
        edge["flux"] = plain(sum(rates[rule] for rule in edge["rules"].split()))


def _on_quantities(
    model: Model, names: Sequence[str], averaging: fluxes.Averaging | None
) -> nx.MultiDiGraph:
    tracking, forms = model.tracking, compiled(model)
    assert tracking
    declared = dict(tracking.quantities)
    formulas = [forms.local_formula(declared[name], tracking.monomer, tracking) for name in names]
    read, kind = vectorised(formulas), forms.layout.core_named[tracking.monomer].index
    graph = nx.MultiDiGraph(column_title=names[0], row_title=", ".join(names[1:]))

    def node(point: Sequence[int]) -> str:
        name = ",".join(f"{name}={value}" for name, value in zip(names, point, strict=True))
        row = ", ".join(map(str, point[1:]))
        label = ",".join(map(str, point))
        graph.add_node(name, label=label, kind="point", column=int(point[0]), row=row)
        return name

    for step in _transitions(model, kind, symbols.indices("n", *formulas), averaging):
        ends = [value + 0 * step.before[:, 0] for side in step[1:3] for value in read(n=side.T)]
        for row in np.unique(np.array(ends, dtype=int).T, axis=0).tolist():
            source, target = row[: len(names)], row[len(names) :]
            if source != target:
                add_step(graph, node(source), node(target), step.by, step.flux)
    if averaging and not forms.small_network():
        declared_parts = tuple(
            replace(part, plane=tuple(names)) if part is tracking else part
            for part in model.declared
        )
        ranges, edges, net = fluxes.on_plane(replace(model, declared=declared_parts), averaging)
        graph.graph["flux_of"] = "moves of one agent"
        axes = [ranges[list(declared).index(name)] for name in names]
        for cells, flux in zip(edges, net, strict=True):
            places = np.array(np.unravel_index(cells, [len(each) for each in axes])).T
            pair = [node(p + [each.start for each in axes]) for p in places]
            for sign in (1, -1):
                for edge in (parallel := graph.get_edge_data(*pair[::sign], default={})).values():
                    edge["flux"] = plain(np.maximum(0, sign * flux) / len(parallel))
    return graph


class _Transitions(NamedTuple):
    """Rows of counters before and after one direction of a rule."""

    by: Direction
    before: Ints
    after: Ints
    flux: Flux = None


def _transitions(
    model: Model, kind: int, counters: Collection[int], averaging: fluxes.Averaging | None
) -> Iterator[_Transitions]:
    """The changes of state of one kind of complex, as far as these counters show them.

    They come from the network if there is one, and otherwise from all states of the sites.
    """
    if compiled(model).small_network():
        return _from_network(model, kind, averaging)
    return _from_channels(model, kind, counters)


def _from_network(
    model: Model, kind: int, averaging: fluxes.Averaging | None
) -> Iterator[_Transitions]:
    expanded, directions = compiled(model).expanded(), list(model.directions.values())
    rates = fluxes.by_reaction(model, averaging) if averaging else None
    counts = {
        i: s.counts
        for i, s in enumerate(expanded.keys)
        if isinstance(s, Species) and s.kind == kind
    }
    for index, reaction in expanded.network.live_reactions(model.value_array):
        before, after = ([i for i in side if i in counts] for side in reaction[1:3])
        for catalyst in [each for each in before if each in after]:
            if catalyst in after:
                before.remove(catalyst)
                after.remove(catalyst)
        for old, new in zip(before, after, strict=False):
            flux = None if rates is None else rates[index]
            rows = np.array([counts[old]]), np.array([counts[new]])
            yield _Transitions(directions[reaction.rule], *rows, flux)


def _from_channels(model: Model, kind: int, counters: Collection[int]) -> Iterator[_Transitions]:
    program, directions = compiled(model).program, list(model.directions.values())
    absent = sorted(_absent(compiled(model))[kind])
    for channel in program.channels:
        for reactant in channel.reactants:
            change = reactant.change
            if reactant.kind == kind and change and any(change[each] for each in counters):
                needed = {*counters, *symbols.indices("n", reactant.matches)}
                states = _states(program.kinds[kind], needed)
                ways = vectorised([reactant.matches])(n=states.T)[0] + 0 * states[:, 0]
                before = states[(ways > 0) & ~states[:, absent].any(axis=1)]
                before = before[~(before + change)[:, absent].any(axis=1)]
                yield _Transitions(directions[channel.rule], before, before + change)


def _absent(forms: Compiled) -> list[set[int]]:
    """Per kind, the counters of conditions that no initial has and no rule can lead to."""
    absent = [set(range(len(kind.counter_names))) for kind in forms.program.kinds]
    found = [key for start in forms.starts for key in start.keys if isinstance(key, Species)]
    waiting = set(forms.program.channels)
    while True:
        for kind, counts in found:
            absent[kind] -= {counter for counter, n in enumerate(counts) if n > 0}
        able = {
            channel
            for channel in waiting
            if not any(
                r.change[c] < 0 for r in channel.reactants if r.change for c in absent[r.kind]
            )
        }
        if not able:
            return absent
        waiting -= able
        found = [each for channel in able for each in channel.created]
        found += [Species(r.kind, r.change) for c in able for r in c.reactants if r.change]


def _states(kind: Kind, counters: set[int]) -> Ints:
    """Every combination over the sites that own these counters; other counters are left at 0."""
    groups = [group for group in kind.sites if counters & set(group.counters)]
    count = math.prod(math.comb(g.copies + len(g.counters) - 1, g.copies) for g in groups)
    if count > _MOST_STATES:
        raise UnsupportedError(f"These sites of {kind.name} have too many states. Choose fewer.")
    size = len(kind.counter_names)
    states = np.zeros((1, size), dtype=np.int64)
    for group in groups:
        choices = itertools.combinations_with_replacement(group.counters, group.copies)
        own = np.array([np.bincount(choice, minlength=size) for choice in choices])
        states = (states[:, None] + own).reshape(-1, size)
    return states
