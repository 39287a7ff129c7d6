"""A complex seen through a few of its sites or tracked quantities, with all else summed out.

That is read from its counters; where it has none, as in a polymer, from the rules.
"""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from kaimodels.compiler.compiled import Compiled, compiled
from kaimodels.compiler.contacts import freed_sites
from kaimodels.compiler.counters.layout import Core
from kaimodels.compiler.rewriting import Address, Edge, Rewrite
from kaimodels.errors import InputError, UnsupportedError, unknown_name
from kaimodels.graphs.fluxes import Averaging, Flux, add_step, by_reaction, by_rule, on_plane, plain
from kaimodels.loading.model import Model
from kaimodels.model.components import Direction
from kaimodels.model.kinetics import counted
from kaimodels.model.patterns import Molecule
from simulators import symbols
from simulators.arrays import Ints
from simulators.printing import vectorised
from simulators.program import Kind, Species

Point = tuple[int, ...]
_MOST_STATES = 500_000


class _SiteCondition(NamedTuple):
    site: str
    state: str | None
    partner: str | None


def projection(model: Model, names: Sequence[str], averaging: Averaging | None) -> nx.MultiDiGraph:
    """Of a repeated site, the view follows one copy. ``Monomer.site`` settles whose site it is."""
    quantities = dict(model.tracking.quantities) if model.tracking else {}
    obstacle, monomers = compiled(model).obstacle, model.monomers
    if not obstacle and all(name in quantities for name in names):
        return _on_quantities(model, names, averaging)
    spellings = {m: {*e.sites, *(f"{m}.{site}" for site in e.sites)} for m, e in monomers.items()}
    known = [site for each in monomers.values() for site in each.sites]
    for name in (each for each in names if not any(each in own for own in spellings.values())):
        if name not in quantities:
            kind, tracked = ("site", {}) if obstacle else ("site or tracked quantity", quantities)
            raise unknown_name(kind, name, [*known, *tracked], model.label)
        if obstacle:
            raise UnsupportedError(
                f"Tracked quantities of {model.label} cannot be drawn from its rules, as "
                f"{obstacle}. Project on sites."
            )
    owners = [monomer for monomer, own in spellings.items() if own.issuperset(names)]
    if len(owners) != 1:
        wanted = "sites" if obstacle else "all tracked quantities, or all sites"
        raise InputError(
            f"{', '.join(names)} must be {wanted} of one monomer. Where monomers share a site's "
            "name, write Monomer.site."
        )
    project = _from_rules if obstacle else _from_counters
    return project(model, owners[0], [name.rpartition(".")[2] for name in names], averaging)


def site_panels(model: Model, averaging: Averaging | None) -> nx.MultiDiGraph:
    """One panel for each site that some rule changes."""
    project = _from_rules if compiled(model).obstacle else _from_counters
    result = nx.MultiDiGraph()
    for name, monomer in model.monomers.items():
        for site, copies in Counter(monomer.sites).items():
            panel = project(model, name, [site], averaging)
            title = f"{name}: {site}" + (f" ×{copies}" if copies > 1 else "")
            nx.set_node_attributes(panel, title, "panel")
            result.update(panel)
    return result


def _from_counters(
    model: Model, monomer: str, sites: list[str], averaging: Averaging | None
) -> nx.MultiDiGraph:
    core = compiled(model).layout.core_named[monomer]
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
        _add_rule_fluxes(graph, model, averaging)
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
    own = [core.conditions[counter] for counter in point]
    node = f"{core.monomer.name}({','.join(map(str, own))})"
    rest = [_SiteCondition(c.site, c.state, "·".join(map(_with_states, c.ligands))) for c in own]
    label = _words([rest.pop(widest)], names_sites=False)
    graph.add_node(node, label=label, kind="state", order=min(point))
    if rest:
        graph.add_node(node, column=point[widest], row=_words(rest, names_sites=len(rest) > 1))
    return node


def _with_states(ligand: Molecule) -> str:
    states = counted([site.state for site in ligand.sites if site.state], " ")
    return ligand.name + (f"({states})" if states else "")


def _add_rule_fluxes(graph: nx.MultiDiGraph, model: Model, averaging: Averaging) -> None:
    edges = [edge for _, _, edge in graph.edges(data=True)]
    for rule, uses in Counter(rule for edge in edges for rule in edge["rules"].split()).items():
        if uses > 1:
            raise UnsupportedError(
                f"Without a network, the firings of rule '{rule}' cannot be split among its {uses} "
                "edges. Use the view 'influence', or draw this one without flux."
            )
    rates = by_rule(model, averaging)
    for edge in edges:
        edge["flux"] = plain(sum(rates[rule] for rule in edge["rules"].split()))


def _on_quantities(
    model: Model, names: Sequence[str], averaging: Averaging | None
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
        ranges, edges, net = on_plane(replace(model, declared=declared_parts), averaging)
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
    model: Model, kind: int, counters: Collection[int], averaging: Averaging | None
) -> Iterator[_Transitions]:
    """The changes of state of one kind of complex, as far as these counters show them.

    They come from the network if there is one, and otherwise from all states of the sites.
    """
    if compiled(model).small_network():
        return _from_network(model, kind, averaging)
    return _from_channels(model, kind, counters)


def _from_network(model: Model, kind: int, averaging: Averaging | None) -> Iterator[_Transitions]:
    expanded, directions = compiled(model).expanded(), list(model.directions.values())
    rates = by_reaction(model, averaging) if averaging else None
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
        blocked = {
            channel
            for channel in waiting
            if any(r.change[c] < 0 for r in channel.reactants if r.change for c in absent[r.kind])
        }
        able, waiting = waiting - blocked, blocked
        if not able:
            return absent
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


def _from_rules(
    model: Model, monomer: str, sites: list[str], averaging: Averaging | None
) -> nx.MultiDiGraph:
    """Read from each rule alone, so it may show a state that no molecule reaches."""
    graph, options = nx.MultiDiGraph(), [_conditions(model, monomer, site) for site in sites]
    widest = max(range(len(sites)), key=lambda index: len(options[index]))

    def node(point: Sequence[_SiteCondition]) -> str:
        name = f"{monomer}({','.join(map(_notation, point))})"
        column = options[widest].index(point[widest])
        label = _words([point[widest]], names_sites=len(point) > 1)
        graph.add_node(name, label=label, kind="state", order=column)
        if len(point) > 1:
            row = _words([*point[:widest], *point[widest + 1 :]], names_sites=True)
            graph.add_node(name, column=column, row=row)
        return name

    copies = model.monomers[monomer].sites.count
    for rewrite in compiled(model).rewrites:
        for (name, site), lost in freed_sites(rewrite, compiled(model).contacts):
            for point in itertools.product(*options) if name == monomer and site in sites else ():
                freed = [
                    c._replace(partner=None) if (c.site, c.partner) == (site, lost) else c
                    for c in point
                ]
                if freed != list(point):
                    add_step(graph, node(point), node(freed), rewrite.direction)
        for index in sorted(rewrite.before.keys() & rewrite.after.keys()):
            if rewrite.before[index].name == monomer:
                moves = (_rule_moves(rewrite, index, o, copies(o[0].site) > 1) for o in options)
                for move in itertools.product(*moves):
                    before, after = zip(*move, strict=True)
                    if before != after:
                        add_step(graph, node(before), node(after), rewrite.direction)
    if averaging:
        _add_rule_fluxes(graph, model, averaging)
    return graph


def _conditions(model: Model, monomer: str, site: str) -> list[_SiteCondition]:
    partners = dict(compiled(model).contacts.partners.get((monomer, site), ()))
    states = model.monomers[monomer].states_of(site) or (None,)
    return [_SiteCondition(site, state, bound) for bound in (None, *partners) for state in states]


def _rule_moves(
    rewrite: Rewrite, index: int, options: list[_SiteCondition], is_repeated: bool
) -> list[tuple[_SiteCondition, _SiteCondition]]:
    """Of a repeated site, the copies that change are followed."""
    shown = []
    for position, site in enumerate(rewrite.before[index].sites):
        if site.name == options[0].site:
            was = _partner((index, position), rewrite.bonds_before, rewrite.before)
            now = _partner((index, position), rewrite.bonds_after, rewrite.after)
            state = rewrite.after[index].sites[position].state
            for old in options:
                has_bond = bool(old.partner) if site.bond == "+" else old.partner == was
                if site.state in (None, old.state) and (has_bond or site.bond == "?"):
                    partner = old.partner if was == now else now
                    shown.append((old, _SiteCondition(site.name, state or old.state, partner)))
    changing = [move for move in shown if move[0] != move[1]]
    return changing or (shown if shown and not is_repeated else [(each, each) for each in options])


def _partner(address: Address, bonds: frozenset[Edge], side: dict[int, Molecule]) -> str | None:
    others = (end for edge in bonds if address in edge for end in edge - {address})
    return next((side[index].name for index, _ in others), None)


def _notation(each: _SiteCondition) -> str:
    state = f"~{each.state}" if each.state else ""
    return each.site + state + (f"!{each.partner}" if each.partner else "")


def _words(conditions: Sequence[_SiteCondition], names_sites: bool) -> str:
    words = [each.state.lstrip("_").replace("_", "·") for each in conditions if each.state]
    words += [
        f"{c.partner} on {c.site}" if names_sites else c.partner for c in conditions if c.partner
    ]
    return ", ".join(words) or "free"
