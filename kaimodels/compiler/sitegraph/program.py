"""Putting a model's site-graph program together."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import sympy

from kaimodels.compiler.rates import Numbering, split_by_reactant
from kaimodels.compiler.rewriting import Rewrite, read_rewrite
from kaimodels.compiler.sitegraph import observables as readings
from kaimodels.compiler.sitegraph.actions import Script
from kaimodels.compiler.sitegraph.pattern_graphs import shape_of
from kaimodels.compiler.sitegraph.probes import Probes, in_molecule, offsets
from kaimodels.compiler.sitegraph.reactants import Choice, choice_of
from kaimodels.compiler.sitegraph.signatures import Ports
from kaimodels.compiler.symmetry import symmetry_factor
from kaimodels.errors import InputError, UnsupportedError
from kaimodels.model.components import Component, Rule
from kaimodels.model.formulas import local_calls
from kaimodels.model.plain import PlainModel
from kaimodels.model.starts import drawn_species
from kaimodels.support.deadline import check_time
from simulators import symbols
from simulators.sitegraph import program as rows
from simulators.sitegraph.program import NONE, SiteGraphProgram


@dataclass
class _Channel:
    rewrite: Rewrite
    choices: list[Choice]
    law: rows.Law
    factor: int = 0


def is_forest(model: PlainModel, rewrites: Sequence[Rewrite]) -> bool:
    """Whether no complex can ever hold a ring."""
    patterns = [each.pattern for each in model.initials]
    for direction in (each.direction for each in rewrites if each.formed):
        patterns += [*direction.reactants, *direction.products]
    return all(shape_of(each).is_tree for each in patterns)


class Builder:
    """Takes the rules and observables at once, then anything to follow, and then `finish`es."""

    def __init__(self, model: PlainModel, rewrites: Sequence[Rewrite], ports: Ports) -> None:
        self.model, self.ports, self.probes = model, ports, Probes(ports)
        self._observables, self._numbering = model.observables, Numbering(model)
        self._factors: dict[sympy.Expr, int] = {sympy.S.One: 0}
        self._shares: list[sympy.Expr] = []
        self._channels = [self._rule(number, each) for number, each in enumerate(rewrites)]
        self._is_forest = is_forest(model, rewrites)
        self._clamps = list(self._fixed_species())
        self._totals = []
        for observable in self._observables.values():
            with _naming(observable):
                self._totals.append(readings.in_system(observable, self.probes, self._shares))

    def finish(
        self,
        monomer: str = "",
        followed: Sequence[sympy.Symbol] = (),
        credited: Collection[int] = (),
    ) -> SiteGraphProgram:
        """The tracked `monomer` is logged with the probes and then the columns in `followed`."""
        probes, ports = self.probes, self.ports
        scripts = [
            Script(each.rewrite, each.choices, probes, is_forest=self._is_forest)
            for each in self._channels
        ]
        for channel, script in zip(self._channels, scripts, strict=True):
            if channel.law.rule in credited:
                script.credit(monomer)
        probe_rows, record_words, memo_words = probes.rows(self._is_forest)
        places = {in_molecule(i): symbols.counter(each.slot) for i, each in enumerate(probe_rows)}
        weights = self._weights()
        tables = _Tables(probes, len(probe_rows) + len(self._shares), weights)
        for channel, script in zip(self._channels, scripts, strict=True):
            tables.add(channel, script)
        port_rows = [self._port(port) for port in range(len(ports.ends))]
        rooted = sorted(range(len(probe_rows)), key=lambda probe: probe_rows[probe].root)
        followed_types = {kind for kind, _, _ in weights} | {ports.type_of.get(monomer)}
        types = [rows.MoleculeType(0, 0, 0, 0, False)]
        for name, kind in ports.type_of.items():
            first = types[-1].last_probe
            last = first + sum(each.root == kind for each in probe_rows)
            sites = len(ports.sites[name])
            types.append(
                rows.MoleculeType(ports.first[name], sites, first, last, kind in followed_types)
            )
        patterns, steps = probes.patterns()
        return SiteGraphProgram(
            types=types,
            ports=port_rows,
            bond_faces=[
                ports.bond_faces(port) if port else [0] * len(port_rows)
                for port in range(len(port_rows))
            ],
            steps=steps,
            patterns=patterns,
            probes=probe_rows,
            rooted=rooted,
            watches=probes.watches,
            ways=probes.ways,
            roles=tables.roles,
            parts=tables.parts,
            takes=tables.takes,
            operations=tables.operations,
            channels=tables.channels,
            clamps=self._clamps,
            laws=[each.law for each in self._channels],
            disturbed=[self._disturbed(script, scripts) for script in scripts],
            formulas=self._formulas(weights, places),
            following=rows.Following(
                ports.type_of.get(monomer, NONE),
                tuple(symbols.indices("n", places[each])[0] for each in followed if each in places),
                tuple(symbols.indices("n", each)[0] for each in followed if each not in places),
            ),
            rule_names=tuple(self.model.directions),
            record_words=record_words,
            memo_words=memo_words,
            most_centres=max(
                (e.search.most for e in probes.entries if e.search.may_repeat), default=0
            ),
            keeps_complexes=bool(probes.columns) or any(each.needs_complexes for each in scripts),
        )

    def _rule(self, number: int, rewrite: Rewrite) -> _Channel:
        check_time()
        direction, rule = rewrite.direction, rewrite.direction.rule
        rate = self.model.expand(direction.rate)
        calls = local_calls(rate)
        self._numbering.numbered(rate, rule, dict.fromkeys(calls, symbols.reading(0)))
        tags = {each.tag for each in direction.reactants} | {m.tag for m in rewrite.before.values()}
        for tag in {call.args[0].name for call in calls} - tags:
            raise InputError(
                f"The rate of {rule.place} uses the tag {tag}, which no reactant carries."
            )
        with _naming(rule):
            if calls and rule.total_rate:
                raise UnsupportedError("a total rate cannot depend on one reactant")
            split = split_by_reactant(rate.xreplace(self._numbering.symbols))
            choices = [
                choice_of(rewrite, reactant, split.local, self._observables, self.probes)
                for reactant in range(len(direction.reactants))
            ]
        if rule.total_rate:
            law = rows.Law(number, split.constant, 0)
        else:
            law = rows.Law(number, symmetry_factor(rewrite) * split.constant, len(choices))
        return _Channel(
            rewrite, choices, law, self._factors.setdefault(split.factor, len(self._factors))
        )

    def _fixed_species(self) -> Iterator[rows.Clamp]:
        """Each gets two channels that fire only when another has changed its amount."""
        never = rows.Law(NONE, sympy.S.Zero, 0)
        for initial in (each for each in self.model.initials if each.fixed):
            for species, _ in drawn_species(initial):
                directions = Rule(initial.name, (), (species,), "", "-").directions
                make, remove = (read_rewrite(each, self.model.monomers) for each in directions)
                choice = choice_of(remove, 0, {}, {}, self.probes, is_clamp=True)
                yield rows.Clamp(choice.probes[0], len(self._channels), len(self._channels) + 1)
                self._channels += [_Channel(make, [], never), _Channel(remove, [choice], never)]

    def _weights(self) -> list[tuple[int, sympy.Expr, sympy.Expr]]:
        """One for each tree: those of complexes, whose type is 0, and then those of molecules."""
        choices = (choice for each in self._channels for choice in each.choices)
        distinct = dict.fromkeys(_weight_key(each, self.ports) for each in choices if each.weight)
        return sorted(distinct, key=lambda weight: weight[0])

    def _formulas(
        self,
        weights: list[tuple[int, sympy.Expr, sympy.Expr]],
        places: dict[sympy.Symbol, sympy.Symbol],
    ) -> rows.Formulas:
        first = len(self.probes.entries)
        shares = {readings.share(i): symbols.reading(first + i) for i in range(len(self._shares))}
        entangled = symbols.indices("o", *(rate for _, _, rate in weights))
        return rows.Formulas(
            tuple(each.xreplace(shares) for each in self._totals),
            (*self._factors, *map(symbols.observable, entangled)),
            tuple(self._shares),
            tuple((ways, rate) for kind, ways, rate in weights if not kind),
            tuple(
                (k, ways.xreplace(places), rate.xreplace(places)) for k, ways, rate in weights if k
            ),
            len(self._factors),
        )

    def _port(self, port: int) -> rows.Port:
        if not port:
            return rows.Port(0, 0, 0, 0)
        monomer, site = self.ports.ends[port]
        watches = self.probes.watch(monomer, lambda ends: any(each.site == site for each in ends))
        place = port - self.ports.first[monomer]
        return rows.Port(place, self.ports.face_weight(port), watches.start, watches.stop)

    @staticmethod
    def _disturbed(fired: Script, scripts: list[Script]) -> set[int]:
        return {
            number
            for number, other in enumerate(scripts)
            if fired.rewires
            or other.searches_complexes
            or any(
                len(c.searches) > 1 or not fired.watched.isdisjoint(c.probes) for c in other.choices
            )
        }


class _Tables:
    """The rows that describe the channels."""

    def __init__(
        self, probes: Probes, first_tree: int, weights: list[tuple[int, sympy.Expr, sympy.Expr]]
    ) -> None:
        self._probes, self._first_tree = probes, first_tree
        self._trees = {weight: number for number, weight in enumerate(weights)}
        self.channels: list[rows.Channel] = []
        self.roles: list[rows.Role] = []
        self.parts: list[rows.Part] = []
        self.takes: list[rows.Take] = []
        self.operations: list[rows.Operation] = []

    def add(self, channel: _Channel, script: Script) -> None:
        first_role, first = len(self.roles), len(self.operations)
        for choice, takes in zip(channel.choices, script.takes, strict=True):
            self._add_role(choice, takes)
        self.operations += script.attempt + script.commit
        bounds = (first, first + len(script.attempt), len(self.operations))
        is_total = channel.rewrite.direction.rule.total_rate
        self.channels.append(
            rows.Channel(first_role, len(self.roles), *bounds, channel.factor, is_total)
        )

    def _add_role(self, choice: Choice, takes: list[rows.Take]) -> None:
        tree = self._trees[_weight_key(choice, self._probes.ports)] if choice.weight else NONE
        places = zip(choice.probes, offsets(choice.searches), strict=False)
        parts = [rows.Part(probe, *place) for probe, place in places]
        self.roles.append(
            rows.Role(
                choice.probes[0] if tree == NONE else self._first_tree + tree,
                tree,
                choice.is_complex,
                len(self.parts),
                len(self.parts) + len(parts),
                self._probes.whole(choice.searches) if len(choice.searches) > 1 else NONE,
                len(choice.searches) > len(parts),
                len(self.takes),
                len(self.takes) + len(takes),
            )
        )
        self.parts += parts
        self.takes += takes


def _weight_key(choice: Choice, ports: Ports) -> tuple[int, sympy.Expr, sympy.Expr]:
    assert choice.weight
    return 0 if choice.is_complex else ports.type_of[choice.searches[0].root], *choice.weight


@contextmanager
def _naming(part: Component) -> Iterator[None]:
    try:
        yield
    except UnsupportedError as error:
        raise UnsupportedError(f"in {part.place}, {error}") from None
