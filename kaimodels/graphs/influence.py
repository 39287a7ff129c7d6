"""The influence map: which rule can change the rate of which other, from the rules alone."""

import itertools
from collections.abc import Iterator

import networkx as nx

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.contacts import Contacts, freed_sites
from kaimodels.compiler.mixture import connected, linked
from kaimodels.compiler.rewriting import Rewrite
from kaimodels.graphs import fluxes
from kaimodels.loading.model import Model
from kaimodels.model.components import Monomer
from kaimodels.model.formulas import names_in
from kaimodels.model.patterns import Molecule, Site
from kaimodels.model.validity import molecules_in
from simulators import symbols
from simulators.program import AgentProgram

FEEDS, DEPLETES, MODULATES = "feeds", "depletes", "modulates"


def rule_influence(model: Model, averaging: fluxes.Averaging | None) -> nx.MultiDiGraph:
    """A rule feeds or depletes the reactants of another, or modulates an observable in its rate."""
    graph, rewrites = nx.MultiDiGraph(), compiled(model).rewrites
    rates = fluxes.by_rule(model, averaging) if averaging else None
    for name, rule in model.rules.items():
        names = " ".join(each.name for each in rule.directions)
        graph.add_node(name, label=name, kind="rule", mechanism=rule.mechanism or "", rules=names)
    monomers, contacts = model.monomers, compiled(model).contacts
    changed = [_changed_observables(model, index) for index in range(len(rewrites))]
    for target in rewrites:
        read = {n for each in target.direction.rate_inputs for n in names_in(model.expand(each))}
        for source, changes in zip(rewrites, changed, strict=True):
            if source.direction.rule is target.direction.rule:
                continue
            kinds = {k for m in target.before.values() for k in _effects(source, m, monomers)}
            kinds |= set(_side_effects(source, target, contacts))
            if read & changes:
                kinds.add(MODULATES)
            rule = source.direction.rule
            attrs: dict[str, object] = {"mechanism": rule.mechanism or "", "rules": rule.name}
            if kinds and rates is not None:
                attrs["flux"] = sum(rates[each.name] for each in rule.directions)
            for kind in sorted(kinds):
                graph.add_edge(rule.name, target.direction.rule.name, kind, kind=kind, **attrs)
    return graph


def mechanism_influence(model: Model, averaging: fluxes.Averaging | None) -> nx.MultiDiGraph:
    """The same between mechanisms. A rule outside every mechanism stands for itself."""
    rules, graph = rule_influence(model, averaging), nx.MultiDiGraph(layout="circle")
    owner = {name: rule.mechanism or name for name, rule in model.rules.items()}
    in_force = [name for name, each in model.mechanisms.items() if each.chosen]
    # A mechanism may hold no rule, only formulas that the rules of others use.
    definitions = [
        (part.mechanism, owner[name], name)
        for name in model.rules
        for part in map(model.components.__getitem__, model.all_needed([name]))
        if part.mechanism in in_force
        and part.mechanism != owner[name]
        and part.name in model.expressions
    ]
    for name in dict.fromkeys([*owner.values(), *(source for source, _, _ in definitions)]):
        directions = " ".join(rules.nodes[rule]["rules"] for rule in owner if owner[rule] == name)
        mechanism = name if name in in_force else ""
        graph.add_node(name, label=name, kind="rule", mechanism=mechanism, rules=directions)
    links = [(owner[a], owner[b], edge) for a, b, edge in rules.edges(data=True)]
    links += [(a, b, {"kind": MODULATES, "rules": rule}) for a, b, rule in definitions]
    for source, target, edge in links:
        kind = MODULATES if edge["kind"] == MODULATES else "supplies"
        if source != target:
            mechanism = graph.nodes[source]["mechanism"]
            graph.add_edge(source, target, kind, kind=kind, mechanism=mechanism)
            joint = graph.edges[source, target, kind]
            listed = joint.get("rules", "").split()
            if edge["rules"] not in listed:
                joint["rules"] = " ".join([*listed, edge["rules"]])
                if "flux" in edge:
                    joint["flux"] = joint.get("flux", 0.0) + edge["flux"]
    return graph


def _changed_observables(model: Model, rule: int) -> set[str]:
    forms, monomers = compiled(model), model.monomers
    return {
        name
        for index, (name, observable) in enumerate(model.observables.items())
        if any(any(_effects(forms.rewrites[rule], m, monomers)) for m in molecules_in(observable))
        and (forms.obstacle or not _conserves(forms.program, rule, index))
    }


def _conserves(program: AgentProgram, rule: int, observable: int) -> bool:
    """Whether the rule leaves the observable unchanged, as when a loss cancels a gain.

    This is read from the counters, which are exact where patterns are not.
    """
    for channel in (each for each in program.channels if each.rule == rule):
        for reactant in channel.reactants:
            before = program.kinds[reactant.kind].readings[observable]
            steps = enumerate(reactant.change or ())
            moved = {symbols.counter(i): symbols.counter(i) + step for i, step in steps}
            after = 0 if reactant.change is None else before.xreplace(moved)
            if (after - before).expand() != 0:
                return False
        if any(program.kinds[each.kind].readings[observable] != 0 for each in channel.created):
            return False
    return True


def _effects(rewrite: Rewrite, pattern: Molecule, monomers: dict[str, Monomer]) -> Iterator[str]:
    """Whether the rule can make, or destroy, a molecule that matches `pattern`."""
    for index in rewrite.before.keys() | rewrite.after.keys():
        old, new = rewrite.before.get(index), rewrite.after.get(index)
        for kind, here, there in ((FEEDS, new, old), (DEPLETES, old, new)):
            if here and _may_match(here, pattern, monomers[here.name]):
                sites = zip(here.sites, there.sites, strict=True) if there else ()
                pairs = itertools.product(sites, pattern.sites)
                if there is None or any(_changes_match(a, b, wanted) for (a, b), wanted in pairs):
                    yield kind


def _side_effects(source: Rewrite, target: Rewrite, contacts: Contacts) -> Iterator[str]:
    """Through sites that a deletion frees, and on reactants whose parts no bond joins."""
    sites = [(m.name, site) for m in target.before.values() for site in m.sites if site.bond != "?"]
    for end, _ in freed_sites(source, contacts):
        yield from (DEPLETES if s.bond else FEEDS for name, s in sites if (name, s.name) == end)
    can_bond = nx.Graph([(one[0], other[0]) for one, other in contacts.bonds])
    for pattern in target.direction.reactants:
        name = pattern.molecules[0].name
        if name in can_bond and len(connected(linked(pattern)[0])) < len(pattern.molecules):
            connected_to = nx.node_connected_component(can_bond, name)
            formed = {source.after[index].name for edge in source.formed for index, _ in edge}
            lost = {index for edge in source.broken for index, _ in edge} | source.deleted
            if connected_to & formed:
                yield FEEDS
            if any(source.before[index].name in connected_to for index in lost):
                yield DEPLETES


def _may_match(molecule: Molecule, pattern: Molecule, monomer: Monomer) -> bool:
    return molecule.name == pattern.name and not any(
        _conflicts(site, wanted)
        for site, wanted in itertools.product(molecule.sites, pattern.sites)
        if site.name == wanted.name and monomer.sites.count(site.name) == 1
    )


def _changes_match(fitting: Site, other: Site, wanted: Site) -> bool:
    """Whether the site matches the pattern on one side of the rule, but maybe not on the other."""
    is_freed = wanted.state is not None and other.state is None and fitting.state is not None
    differs = _conflicts(other, wanted) or is_freed
    return fitting.name == wanted.name and not _conflicts(fitting, wanted) and differs


def _conflicts(site: Site, wanted: Site) -> bool:
    states_differ = bool(site.state and wanted.state and site.state != wanted.state)
    bonds_differ = (site.bond is None) != (wanted.bond is None)
    return states_differ or (bonds_differ and "?" not in (site.bond, wanted.bond))
