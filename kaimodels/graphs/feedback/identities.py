"""A state that no rule changes says what a molecule is: `Gene(id~a)` becomes `Gene[a]`."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.rewriting import read_rewrite
from kaimodels.model.components import Component, Initial, Monomer, Observable, Rule
from kaimodels.model.patterns import Complex, Molecule
from kaimodels.model.plain import PlainModel

COPY = "#"
"""The copies of a rule are named `rule#1`, `rule#2`, …"""
_MOST_KINDS = 6

Kinds = dict[str, dict[str, dict[str, str]]]
"""By monomer, the names of its kinds, each with the states that make it so."""


def with_kinds_apart(model: PlainModel) -> PlainModel:
    kinds = _kinds(model)
    if not kinds:
        return model
    parts = (copy for part in model.components.values() for copy in _copies(model, part, kinds))
    return PlainModel(model.name, "", tuple(parts))


def _kinds(model: PlainModel) -> Kinds:
    rewrites = compiled(model).rewrites
    changed = {
        (r.before[i].name, r.before[i].sites[j].name) for r in rewrites for i, j in r.new_states
    }
    changed |= {
        (each.pattern.molecules[0].name, s) for each in model.initials for s, _ in each.draws
    }
    made = [m for each in model.initials for m in each.pattern.molecules]
    made += [each.after[index] for each in rewrites for index in each.created]
    kinds: Kinds = {}
    for molecule in made:
        name, sites = molecule.name, model.monomers[molecule.name].sites
        lasting = {
            site.name: site.state
            for site in molecule.sites
            if site.state and sites.count(site.name) == 1 and (name, site.name) not in changed
        }
        kinds.setdefault(name, {})[f"{name}[{','.join(lasting.values())}]"] = lasting
    return {name: own for name, own in kinds.items() if 1 < len(own) <= _MOST_KINDS}


def _copies(model: PlainModel, part: Component, kinds: Kinds) -> Iterator[Component]:
    if isinstance(part, Monomer):
        yield from (replace(part, name=name) for name in (part.name, *kinds.get(part.name, ())))
    elif isinstance(part, Initial):
        yield replace(part, pattern=next(_patterns(part.pattern, kinds)))
    elif isinstance(part, Observable):
        yield replace(
            part, patterns=tuple(p for each in part.patterns for p in _patterns(each, kinds))
        )
    elif isinstance(part, Rule):
        rewrite = read_rewrite(part.directions[0], model.monomers)
        molecules = rewrite.after | rewrite.before
        for number, names in enumerate(_namings(list(molecules.values()), kinds), 1):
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


def _namings(molecules: Sequence[Molecule], kinds: Kinds) -> Iterator[tuple[str, ...]]:
    def names(molecule: Molecule) -> Iterator[str]:
        for name, states in kinds.get(molecule.name, {molecule.name: {}}).items():
            if all(s.state in (None, states.get(s.name, s.state)) for s in molecule.sites):
                yield name

    return itertools.product(*map(names, molecules))


def _patterns(pattern: Complex, kinds: Kinds) -> Iterator[Complex]:
    return (_renamed(pattern, iter(names)) for names in _namings(pattern.molecules, kinds))


def _renamed(pattern: Complex, names: Iterator[str]) -> Complex:
    return replace(
        pattern, molecules=tuple(replace(m, name=next(names)) for m in pattern.molecules)
    )
