"""A complex seen through a few of its sites or tracked quantities, with all else summed out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.layout import Condition, Core
from kaimodels.errors import InputError, UnsupportedError, unknown_name
from kaimodels.graphs import fluxes
from kaimodels.graphs.edges import add_step, plain
from kaimodels.graphs.transitions import transitions
from kaimodels.loading.model import Model
from kaimodels.model.patterns import Molecule
from kaimodels.model.species_names import counted
from simulators import symbols
from simulators.arrays import Ints
from simulators.printing import vectorised

Point = tuple[int, ...]


def projection(
    model: Model, names: Sequence[str], over: fluxes.Averaging | None
) -> nx.MultiDiGraph:
    """Of a repeated site, the view follows one copy. ``Monomer.site`` settles whose site it is."""
    quantities = dict(model.tracking.quantities) if model.tracking else {}
    if all(name in quantities for name in names):
        return _on_quantities(model, names, over)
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
    return _on_sites(model, shared[0], [_site_of(shared[0], name) for name in names], over)


def every_site(model: Model, over: fluxes.Averaging | None) -> nx.MultiDiGraph:
    """One panel for each site that some rule changes."""
    graph = nx.MultiDiGraph()
    for core in compiled(model).layout.cores:
        for site, group in core.groups.items():
            panel = _on_sites(model, core, [site], over)
            title = f"{core.monomer.name}: {site}" + (
                f" ×{group.copies}" if group.copies > 1 else ""
            )
            nx.set_node_attributes(panel, title, "panel")
            graph.update(panel)
    return graph


def _site_of(core: Core, name: str) -> str:
    return name.removeprefix(f"{core.monomer.name}.")


def _on_sites(
    model: Model, core: Core, sites: list[str], over: fluxes.Averaging | None
) -> nx.MultiDiGraph:
    groups = [core.groups[site] for site in sites]
    if sum(group.copies > 1 for group in groups) > 1:
        raise InputError(f"Of {', '.join(sites)}, at most one may be a repeated site.")
    graph = nx.MultiDiGraph()
    widest = max(range(len(groups)), key=lambda index: len(groups[index].counters))
    for step in transitions(model, core.index, {c for g in groups for c in g.counters}, over):
        moves = {
            move: None
            for before, after in zip(step.before, step.after, strict=True)
            for move in _site_moves([group.counters for group in groups], before, after)
        }
        for move in moves:
            ends = [_add_site_node(graph, core, point, widest) for point in move]
            add_step(
                graph,
                ends[0],
                ends[1],
                step.by,
                None if step.flux is None else step.flux / len(moves),
            )
    if over and not compiled(model).small_network():
        weigh_by_rule(graph, model, over)
    return graph


def _site_moves(groups: list[range], before: Ints, after: Ints) -> Iterator[tuple[Point, Point]]:
    """A site that keeps its condition moves along with the others."""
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


def weigh_by_rule(graph: nx.MultiDiGraph, model: Model, over: fluxes.Averaging) -> None:
    edges = [edge for _, _, edge in graph.edges(data=True)]
    for rule, uses in Counter(rule for edge in edges for rule in edge["rules"].split()).items():
        if uses > 1:
            raise UnsupportedError(
                f"Without a network, the firings of rule '{rule}' cannot be split among its {uses} "
                "edges. Use the view 'influence', or draw this one without flux."
            )
    rates = fluxes.by_rule(model, over)
    for edge in edges:
        edge["flux"] = plain(sum(rates[rule] for rule in edge["rules"].split()))


def _on_quantities(
    model: Model, names: Sequence[str], over: fluxes.Averaging | None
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

    for step in transitions(model, kind, symbols.indices("n", *formulas), over):
        ends = [value + 0 * step.before[:, 0] for side in step[1:3] for value in read(n=side.T)]
        for row in np.unique(np.array(ends, dtype=int).T, axis=0).tolist():
            if row[: len(names)] != row[len(names) :]:
                add_step(
                    graph, node(row[: len(names)]), node(row[len(names) :]), step.by, step.flux
                )
    if over and not forms.small_network():
        declared_parts = tuple(
            replace(part, plane=tuple(names)) if part is tracking else part
            for part in model.declared
        )
        ranges, edges, net = fluxes.on_plane(replace(model, declared=declared_parts), over)
        graph.graph["flux_of"] = "moves of one agent"
        axes = [ranges[list(declared).index(name)] for name in names]
        for cells, flux in zip(edges, net, strict=True):
            places = np.array(np.unravel_index(cells, [len(each) for each in axes])).T
            pair = [node(p + [each.start for each in axes]) for p in places]
            for sign in (1, -1):
                for edge in (parallel := graph.get_edge_data(*pair[::sign], default={})).values():
                    edge["flux"] = plain(np.maximum(0, sign * flux) / len(parallel))
    return graph
