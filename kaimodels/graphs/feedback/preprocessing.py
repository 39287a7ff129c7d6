"""Before the analysis: splitting monomers by constant states, dropping dead rules, and rates."""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.rates import Numbering
from kaimodels.compiler.rewriting import Rewrite, read_rewrite
from kaimodels.model.components import Component, Expression, Initial, Monomer, Observable, Rule
from kaimodels.model.formulas import TIME, Formula, local_calls, names_in
from kaimodels.model.patterns import Complex, Molecule
from kaimodels.model.plain import PlainModel
from simulators import symbols
from simulators.arrays import Floats
from simulators.printing import vectorised
from simulators.unevaluated import parts_of

COPY = "#"
"""The copies of a rule are named `rule#1`, `rule#2`, …"""
_MOST_SUBTYPES = 6

Subtypes = dict[str, dict[str, dict[str, str]]]
"""By monomer, the names of its subtypes, each with the states that define it."""


def split_subtypes(model: PlainModel) -> PlainModel:
    """Make a monomer of each state that no rule changes: `Gene(id~a)` becomes `Gene[a]`."""
    subtypes = _subtypes(model)
    if not subtypes:
        return model
    parts = (copy for part in model.components.values() for copy in _copies(model, part, subtypes))
    return PlainModel(model.name, "", tuple(parts))


def _subtypes(model: PlainModel) -> Subtypes:
    rewrites = compiled(model).rewrites
    changed = {
        (r.before[i].name, r.before[i].sites[j].name) for r in rewrites for i, j in r.new_states
    }
    for initial in model.initials:
        changed |= {(initial.pattern.molecules[0].name, site) for site, _ in initial.draws}
    made = [m for each in model.initials for m in each.pattern.molecules]
    made += [each.after[index] for each in rewrites for index in each.created]
    subtypes: Subtypes = {}
    for molecule in made:
        name, sites = molecule.name, model.monomers[molecule.name].sites
        constant = {
            site.name: site.state
            for site in molecule.sites
            if site.state and sites.count(site.name) == 1 and (name, site.name) not in changed
        }
        subtypes.setdefault(name, {})[f"{name}[{','.join(constant.values())}]"] = constant
    return {name: own for name, own in subtypes.items() if 1 < len(own) <= _MOST_SUBTYPES}


def _copies(model: PlainModel, part: Component, subtypes: Subtypes) -> Iterator[Component]:
    if isinstance(part, Monomer):
        yield from (replace(part, name=name) for name in (part.name, *subtypes.get(part.name, ())))
    elif isinstance(part, Initial):
        yield replace(part, pattern=next(_patterns(part.pattern, subtypes)))
    elif isinstance(part, Observable):
        patterns = tuple(p for each in part.patterns for p in _patterns(each, subtypes))
        yield replace(part, patterns=patterns)
    elif isinstance(part, Rule):
        rewrite = read_rewrite(part.directions[0], model.monomers)
        molecules = rewrite.after | rewrite.before
        for number, names in enumerate(_namings(list(molecules.values()), subtypes), 1):
            name_of = dict(zip(molecules, names, strict=True))
            before, after = (map(name_of.__getitem__, s) for s in (rewrite.before, rewrite.after))
            yield replace(
                part,
                name=f"{part.name}{COPY}{number}",
                reactants=tuple(_renamed(each, before) for each in part.reactants),
                products=tuple(_renamed(each, after) for each in part.products),
            )
    else:
        yield part


def _namings(molecules: Sequence[Molecule], subtypes: Subtypes) -> Iterator[tuple[str, ...]]:
    def names(molecule: Molecule) -> Iterator[str]:
        for name, states in subtypes.get(molecule.name, {molecule.name: {}}).items():
            if all(s.state in (None, states.get(s.name, s.state)) for s in molecule.sites):
                yield name

    return itertools.product(*map(names, molecules))


def _patterns(pattern: Complex, subtypes: Subtypes) -> Iterator[Complex]:
    return (_renamed(pattern, iter(names)) for names in _namings(pattern.molecules, subtypes))


def _renamed(pattern: Complex, names: Iterator[str]) -> Complex:
    molecules = tuple(replace(each, name=next(names)) for each in pattern.molecules)
    return replace(pattern, molecules=molecules)


class LiveParts(NamedTuple):
    initials: list[tuple[Initial, float]]
    """Those that are not zero, with their amounts."""
    rewrites: list[Rewrite]
    """Those that can fire."""
    absent: set[str]


def live_parts(model: PlainModel, disabled: Collection[str]) -> LiveParts:
    """A molecule that starts at zero and is never made disables its rules, as in a knock-out.

    `disabled` names the directions whose rate constant is zero.
    """
    formulas = [Numbering(model).numbered(model.expand(e.amount), e) for e in model.initials]
    amounts = map(float, vectorised(formulas)(p=model.value_array))
    initials = [pair for pair in zip(model.initials, amounts, strict=True) if pair[1]]
    absent = model.monomers.keys() - {m.name for e, _ in initials for m in e.pattern.molecules}
    rewrites = [each for each in compiled(model).rewrites if each.direction.name not in disabled]
    rates = {each.direction.name: model.expand(each.direction.rate) for each in rewrites}
    while True:
        zero = {
            name
            for name, observable in model.observables.items()
            if all(needs_any(pattern, absent) for pattern in observable.patterns)
        }
        live = [
            each
            for each in rewrites
            if not any(needs_any(pattern, absent) for pattern in each.direction.reactants)
            if not _vanishes(rates[each.direction.name], zero, model)
        ]
        made = absent & {molecule.name for each in live for molecule in each.after.values()}
        if not made:
            return LiveParts(initials, live, absent)
        absent -= made


def needs_any(pattern: Complex, monomers: Collection[str]) -> bool:
    return any(molecule.name in monomers for molecule in pattern.molecules)


def _vanishes(formula: Formula, zero: Collection[str], model: PlainModel) -> bool:
    """Whether it is plainly zero when these observables are."""
    if isinstance(formula, sympy.Pow):
        power = model.values.get(str(formula.exp), formula.exp)
        return bool(sympy.sympify(power).is_positive) and _vanishes(formula.base, zero, model)
    if isinstance(formula, sympy.Mul | sympy.Add):
        parts = (_vanishes(each, zero, model) for each in formula.args)
        return any(parts) if formula.is_Mul else all(parts)
    return isinstance(formula, sympy.Symbol) and formula.name in zero


class Rates:
    """Rates as array functions. A formula that several share, such as a free amount, is a node."""

    def __init__(self, model: PlainModel) -> None:
        directions = model.directions
        whole = {name: model.expand(each.rate) for name, each in directions.items()}
        self.varying = {name for name, rate in whole.items() if _varies(model, rate)}
        self.shared = _shared_formulas(model)
        cut = _with_observables_for(model, self.shared)
        numbering = Numbering(cut)
        self._parameters, self._names = cut.value_array, list(cut.observables)
        rates = {name: cut.expand(each.rate) for name, each in directions.items()}
        shared = {name: cut.expand(model.expressions[name].formula) for name in self.shared}
        everything = sympy.Tuple(*rates.values(), *shared.values())
        self.calls = [(call.name, call.args[0].name) for call in local_calls(everything)]
        """The local observables, each with its tag."""
        readings = {call: symbols.reading(i) for i, call in enumerate(local_calls(everything))}
        numbers = (each for each in parts_of([everything]) if each.is_Number and each.is_finite)
        self.constants = [*map(float, numbers), *model.values.values()]
        self.observables = [name for name in model.observables if name in names_in(everything)]

        users = {**model.components, **{name: each.rule for name, each in directions.items()}}

        def function(formulas: Mapping[str, Formula]) -> Callable[..., list[Any]]:
            named = formulas.items()
            return vectorised([numbering.numbered(each, users[n], readings) for n, each in named])

        self._rates, self._directions = function(rates), list(directions)
        self._formulas = {name: function({name: formula}) for name, formula in shared.items()}
        nothing = dict.fromkeys(self._names, np.ones(1))
        at_rest = self.of_rules(nothing, [np.ones(1)] * len(self.calls), np.ones(1))
        self.disabled = {name for name, k in at_rest.items() if name not in self.varying and k == 0}

    def of_rules(
        self, values: Mapping[str, Floats], counts: list[Floats], time: Floats
    ) -> dict[str, Any]:
        rates = self._rates(p=self._parameters, o=self._listed(values), r=counts, t=time)
        return dict(zip(self._directions, rates, strict=True))

    def of_formula(self, name: str, values: Mapping[str, Floats], time: Floats) -> Floats:
        (value,) = self._formulas[name](p=self._parameters, o=self._listed(values), t=time)
        return value + 0 * time

    def _listed(self, values: Mapping[str, Floats]) -> list[Floats | None]:
        return [values.get(name) for name in self._names]


def _varies(model: PlainModel, formula: Formula) -> bool:
    return TIME in formula.free_symbols or bool(names_in(formula) & model.observables.keys())


def _shared_formulas(model: PlainModel) -> list[str]:
    """The expressions of observables that several rates use, each after those that it needs."""
    rates = dict.fromkeys(each.rate for each in model.directions.values())
    uses = [name for rate in rates for name in model.all_needed([rate])]
    expressions, observables = model.expressions, model.observables.keys()
    return [
        name
        for name in dict.fromkeys(uses)
        if name in expressions and name not in rates and uses.count(name) > 1
        if names_in(model.expand(name)) & observables and not local_calls(model.expand(name))
    ]


def _with_observables_for(model: PlainModel, formulas: list[str]) -> PlainModel:
    """The model with those formulas as unknowns."""
    parts = (
        Observable(name, ()) if name in formulas and isinstance(part, Expression) else part
        for name, part in model.components.items()
    )
    return PlainModel(model.name, "", tuple(replace(each, mechanism=None) for each in parts))
