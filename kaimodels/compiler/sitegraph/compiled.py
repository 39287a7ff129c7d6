"""A model compiled for the site-graph kernel: its program, and the encoding of its species."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import sympy

from kaimodels.compiler.contacts import Contacts
from kaimodels.compiler.rates import Numbering, split_by_reactant, unknown_tag
from kaimodels.compiler.rewriting import Rewrite, check_concrete, read_rewrite, symmetry_factor
from kaimodels.compiler.sitegraph.pattern_graphs import graph_of
from kaimodels.compiler.sitegraph.probes import (
    Probes,
    count_in_system,
    in_molecule,
    offsets,
    share_symbol,
    times,
)
from kaimodels.compiler.sitegraph.records import RecordLayout
from kaimodels.compiler.sitegraph.rules import ReactantPlan, RuleActions, disturbed, plan_reactant
from kaimodels.compiler.sitegraph.signatures import Signatures
from kaimodels.errors import InputError, UnsupportedError
from kaimodels.model.components import Component, Rule
from kaimodels.model.formulas import local_calls
from kaimodels.model.initials import drawn_species
from kaimodels.model.patterns import Complex, Molecule, Site
from kaimodels.model.plain import PlainModel
from kaimodels.support.deadline import check_time
from simulators import symbols
from simulators.garbage import uncollected
from simulators.sitegraph import program as rows
from simulators.sitegraph.codes import rows_of
from simulators.sitegraph.program import NONE, PORT_SHIFT, STATE_MASK, SiteGraphProgram

_Weight = tuple[int, sympy.Expr, sympy.Expr]
"""A type of molecule, or 0 for complexes; the number of matches; and the local rate."""


class SiteGraphs:
    def __init__(self, model: PlainModel, rewrites: Sequence[Rewrite], contacts: Contacts) -> None:
        self.model, self.rewrites = model, rewrites
        self.signatures = Signatures(contacts)
        self._names = list(self.signatures.monomers)
        self.is_forest = _is_forest(model, rewrites)
        self.width = 1 + 2 * max(map(len, self.signatures.sites.values()), default=0)

    @cached_property
    @uncollected()
    def program(self) -> SiteGraphProgram:
        return ProgramBuilder(self).finish()

    def encode(self, species: Complex) -> bytes:
        """The code in which the engine takes and gives a complex."""
        signatures = self.signatures
        check_concrete(species, signatures.monomers)
        misfit = InputError(f"{species} is not a connected complex that this model can form.")
        graph, used, places = graph_of(species), Counter[tuple[int, str]](), []
        for node, site, state, *_ in graph.ends:
            monomer = signatures.monomers[graph.monomers[node]]
            is_known_state = state is None or state in monomer.state_numbers(site)
            if used[node, site] >= monomer.copies.get(site, 0) or not is_known_state:
                raise misfit
            places.append(signatures.copies(monomer.name, site)[used[node, site]])
            used[node, site] += 1
        if not (graph.is_tree if self.is_forest else len(graph.parts) == 1):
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
        names, molecules = self._names, []
        bonds: dict[frozenset[tuple[int, int]], int] = {}
        for number, (kind, *words) in enumerate(rows_of(code, self.width).tolist(), 1):
            name, sites = names[kind - 1], []
            for place, site in enumerate(signatures.sites[name]):
                partner, word = words[2 * place : 2 * place + 2]
                states, bond = signatures.monomers[name].states_of(site), None
                if partner:
                    ends = (number, signatures.first[name] + place), (partner, word >> PORT_SHIFT)
                    bond = bonds.setdefault(frozenset(ends), len(bonds) + 1)
                sites.append(Site(site, states[word & STATE_MASK] if states else None, bond))
            molecules.append(Molecule(name, tuple(sites)))
        return Complex(tuple(molecules))


@dataclass
class _PlannedRule:
    rewrite: Rewrite
    plans: list[ReactantPlan]
    constant: rows.RateConstant
    factor: int = 0


def _is_forest(model: PlainModel, rewrites: Sequence[Rewrite]) -> bool:
    """Whether no complex can ever hold a ring."""
    patterns = [each.pattern for each in model.initials]
    for direction in (each.direction for each in rewrites if each.formed):
        patterns += [*direction.reactants, *direction.products]
    return all(graph_of(each).is_tree for each in patterns)


class ProgramBuilder:
    """Compiles the rules and observables. Probes for tracking may be added before `finish`."""

    def __init__(self, graphs: SiteGraphs) -> None:
        model, signatures, self._is_forest = graphs.model, graphs.signatures, graphs.is_forest
        self.model, self.signatures, self.probes = model, signatures, Probes(signatures)
        self._observables, self._numbering = model.observables, Numbering(model)
        self._factors: dict[sympy.Expr, int] = {sympy.S.One: 0}
        self._shares: list[sympy.Expr] = []
        self._split = cache(split_by_reactant)
        self._channels = [self._rule(number, each) for number, each in enumerate(graphs.rewrites)]
        self._clamps = list(self._fixed_species())
        self._totals = []
        for observable in self._observables.values():
            with _located_in(observable):
                self._totals.append(count_in_system(observable, self.probes, self._shares))

    def finish(
        self,
        monomer: str = "",
        tracked: Sequence[sympy.Symbol] = (),
        credited: Collection[int] = (),
    ) -> SiteGraphProgram:
        """The tracked `monomer` is logged with the probes and then the columns in `tracked`."""
        probes, signatures = self.probes, self.signatures
        all_actions = [
            RuleActions(each.rewrite, each.plans, probes, is_forest=self._is_forest)
            for each in self._channels
        ]
        for channel, actions in zip(self._channels, all_actions, strict=True):
            if channel.constant.rule in credited:
                actions.credit(monomer)
        layout = RecordLayout(probes.entries, signatures, self._is_forest)
        probe_rows = layout.probes
        places = {in_molecule(i): symbols.counter(each.slot) for i, each in enumerate(probe_rows)}
        weights = self._weights()
        tables = _ChannelTables(probes, len(probe_rows) + len(self._shares), weights)
        for channel, actions in zip(self._channels, all_actions, strict=True):
            tables.add(channel, actions)
        port_rows, bond_views = self._ports()
        watched_types = {kind for kind, _, _ in weights} | {signatures.type_of.get(monomer)}
        types = [row._replace(is_watched=i in watched_types) for i, row in enumerate(layout.types)]
        patterns, steps = probes.patterns()
        centres = [each.search.max_matches for each in probes.entries if each.search.may_repeat]
        needs_complexes = any(each.needs_complexes for each in all_actions)
        return SiteGraphProgram(
            types=types,
            ports=port_rows,
            bond_views=bond_views,
            steps=steps,
            patterns=patterns,
            probes=probe_rows,
            probes_by_type=layout.probes_by_type,
            key_starts=layout.key_starts,
            dependencies=probes.dependencies.rows,
            paths=list(probes.dependencies.paths),
            roles=tables.roles,
            parts=tables.parts,
            loads=tables.loads,
            actions=tables.actions,
            channels=tables.channels,
            clamps=self._clamps,
            rate_constants=[each.constant for each in self._channels],
            disturbed=disturbed(all_actions, probes),
            formulas=self._formulas(weights, places),
            tracked=rows.TrackedValues(
                signatures.type_of.get(monomer, NONE),
                tuple(symbols.indices("n", places[each])[0] for each in tracked if each in places),
                tuple(symbols.indices("n", each)[0] for each in tracked if each not in places),
            ),
            rule_names=tuple(self.model.directions),
            record_words=layout.record_words,
            cache_words=layout.cache_words,
            max_centres=max(centres, default=0),
            keeps_complexes=bool(probes.columns) or needs_complexes,
        )

    def _rule(self, number: int, rewrite: Rewrite) -> _PlannedRule:
        check_time()
        direction, rule = rewrite.direction, rewrite.direction.rule
        rate = self._numbering.rate(direction)
        calls = local_calls(rate)
        tags = {each.tag for each in direction.reactants} | {m.tag for m in rewrite.before.values()}
        if unknown := {call.args[0].name for call in calls} - tags:
            raise unknown_tag(rule, min(unknown))
        with _located_in(rule):
            if calls and rule.total_rate:
                raise UnsupportedError("a total rate cannot depend on one reactant")
            split = self._split(rate)
            plans = [
                plan_reactant(rewrite, reactant, split.local, self._observables, self.probes)
                for reactant in range(len(direction.reactants))
            ]
        constant, order = split.constant, 0
        if not rule.total_rate:
            constant, order = times(symmetry_factor(rewrite), constant), len(plans)
        factor = self._factors.setdefault(split.factor, len(self._factors))
        return _PlannedRule(rewrite, plans, rows.RateConstant(number, constant, order), factor)

    def _fixed_species(self) -> Iterator[rows.Clamp]:
        """Each fixed species gets two channels, which fire only to restore its amount."""
        never = rows.RateConstant(NONE, sympy.S.Zero, 0)
        for initial in (each for each in self.model.initials if each.fixed):
            for species, _ in drawn_species(initial):
                directions = Rule(initial.name, (), (species,), "", "-").directions
                make, remove = (read_rewrite(each, self.signatures.monomers) for each in directions)
                plan = plan_reactant(remove, 0, {}, {}, self.probes, is_clamp=True)
                yield rows.Clamp(plan.probes[0], len(self._channels), len(self._channels) + 1)
                self._channels.append(_PlannedRule(make, [], never))
                self._channels.append(_PlannedRule(remove, [plan], never))

    def _weights(self) -> list[_Weight]:
        """One for each sum tree: those of complexes first, and then those of molecules."""
        plans = (plan for each in self._channels for plan in each.plans if plan.weight)
        distinct = dict.fromkeys(_weight_key(each, self.signatures) for each in plans)
        return sorted(distinct, key=lambda weight: weight[0])

    def _formulas(
        self, weights: list[_Weight], places: dict[sympy.Symbol, sympy.Symbol]
    ) -> rows.Formulas:
        first = len(self.probes.entries)
        shares = {share_symbol(i): symbols.reading(first + i) for i in range(len(self._shares))}
        in_weights = symbols.indices("o", *(rate for _, _, rate in weights))
        return rows.Formulas(
            tuple(each.xreplace(shares) for each in self._totals),
            (*self._factors, *map(symbols.observable, in_weights)),
            tuple(self._shares),
            tuple((ways, rate) for kind, ways, rate in weights if not kind),
            tuple(
                (k, ways.xreplace(places), rate.xreplace(places)) for k, ways, rate in weights if k
            ),
            len(self._factors),
        )

    def _ports(self) -> tuple[list[rows.Port], list[int]]:
        """And the bond views, which begin with zeros for all ports that have none."""
        signatures = self.signatures
        ports, views = [rows.Port(0, 0, 0, 0, 0)], [0] * len(signatures.ends)
        for port, (monomer, site) in enumerate(signatures.ends[1:], 1):
            own, start = signatures.bond_views(port), 0
            if own:
                start = len(views) - min(own)
                views += [own.get(other, 0) for other in range(min(own), max(own) + 1)]
            affected = self.probes.dependencies.of_site(monomer, site)
            place, weight = port - signatures.first[monomer], signatures.view_weights[port]
            ports.append(rows.Port(place, weight, start, affected.start, affected.stop))
        return ports, views


class _ChannelTables:
    """The rows that describe the channels."""

    def __init__(self, probes: Probes, first_tree: int, weights: list[_Weight]) -> None:
        self._probes, self._first_tree = probes, first_tree
        self._trees = {weight: number for number, weight in enumerate(weights)}
        self.channels: list[rows.RuleChannel] = []
        self.roles: list[rows.Role] = []
        self.parts: list[rows.ReactantPart] = []
        self.loads: list[rows.Load] = []
        self.actions: list[rows.Action] = []

    def add(self, channel: _PlannedRule, actions: RuleActions) -> None:
        first_role, first = len(self.roles), len(self.actions)
        for plan, loads in zip(channel.plans, actions.loads, strict=True):
            self._add_role(plan, loads)
        self.actions += actions.attempt + actions.commit
        bounds = (first, first + len(actions.attempt), len(self.actions))
        is_total = channel.rewrite.direction.rule.total_rate
        self.channels.append(
            rows.RuleChannel(first_role, len(self.roles), *bounds, channel.factor, is_total)
        )

    def _add_role(self, plan: ReactantPlan, loads: list[rows.Load]) -> None:
        tree = self._trees[_weight_key(plan, self._probes.signatures)] if plan.weight else NONE
        places = zip(plan.probes, offsets(plan.searches), strict=False)
        parts = [rows.ReactantPart(probe, *place) for probe, place in places]
        self.roles.append(
            rows.Role(
                plan.probes[0] if tree == NONE else self._first_tree + tree,
                tree,
                plan.is_complex,
                len(self.parts),
                len(self.parts) + len(parts),
                self._probes.add_whole(plan.searches) if len(plan.searches) > 1 else NONE,
                len(plan.searches) > len(parts),
                len(self.loads),
                len(self.loads) + len(loads),
            )
        )
        self.parts += parts
        self.loads += loads


def _weight_key(plan: ReactantPlan, signatures: Signatures) -> _Weight:
    assert plan.weight
    return 0 if plan.is_complex else signatures.type_of[plan.searches[0].root], *plan.weight


@contextmanager
def _located_in(part: Component) -> Iterator[None]:
    try:
        yield
    except UnsupportedError as error:
        raise UnsupportedError(f"in {part.place}, {error}") from None
