"""A model's ODEs and conserved quantities, in sympy."""

from fractions import Fraction

import numpy as np
import sympy
from scipy import sparse
from sympy.polys.matrices import DomainMatrix

from kaimodels.compiler.compiled import compiled
from kaimodels.compiler.contacts import open_sites
from kaimodels.loading.model import Model
from kaimodels.loading.sources import ModelSource, load
from kaimodels.model import formulas
from kaimodels.model.components import Rule
from kaimodels.model.initials import drawn_species
from kaimodels.model.kinetics import Kinetics, ReactionTerms, SpeciesTerms, short_names
from simulators import symbols
from simulators.network import Reaction

_MOST_SPECIES_FOR_ALGEBRA = 150


def odes(model: ModelSource, *, expand: bool = True) -> dict[sympy.Symbol, sympy.Expr]:
    """The time derivative of each species, which is a symbol such as ``[U]``.

    With `expand`, they hold species and parameters only; without, rates keep their names.
    """
    return kinetics(load(model), expand=expand).derivatives


def kinetics(model: Model, *, expand: bool = False) -> Kinetics:
    forms, species = compiled(model), species_symbols(model)
    expanded, totals = forms.expanded(), observable_sums(model)
    network, amounts = expanded.network, [sympy.Integer(0)] * len(species)
    for start in forms.starts:
        for key, (_, chance) in zip(start.keys, drawn_species(start.initial), strict=True):
            amounts[expanded.number_of[key]] += formulas.symbol(start.initial.amount) * chance
    described = (
        SpeciesTerms(symbol, expanded.complexes[index], amounts[index], index in network.fixed)
        for index, symbol in enumerate(species)
    )
    reactions = (
        ReactionTerms(
            network.rule_names[each.rule],
            tuple(species[index] for index in each.reactants),
            tuple(species[index] for index in each.products),
            _rate_law(model, each, species, expand=expand).xreplace(totals if expand else {}),
        )
        for each in network.reactions
    )
    return Kinetics(tuple(described), tuple(reactions), totals)


def conserved(model: ModelSource) -> dict[str, sympy.Expr]:
    """Sums of species that no reaction changes: each monomer's total, then any further ones.

    A network too large to list gives the monomers' totals alone, as symbols.
    """
    model = load(model)
    expanded = compiled(model).small_network()
    if expanded is None:
        kept = model.monomers.keys() - rules_changing_totals(model).keys()
        return {f"total {n}": sympy.Symbol(f"[{n}()]") for n in model.monomers if n in kept}
    species, changes = species_symbols(model), expanded.network.stoichiometry
    contents = [[molecule.name for molecule in each.molecules] for each in expanded.complexes]
    sums = {f"total {name}": [each.count(name) for each in contents] for name in model.monomers}
    sums = {name: row for name, row in sums.items() if any(row) and not (changes @ row).any()}
    if 0 < len(species) <= _MOST_SPECIES_FOR_ALGEBRA:
        distinct = {tuple(row) for row in changes.toarray().astype(int).tolist()}
        basis = DomainMatrix.from_Matrix(sympy.Matrix([[0] * len(species), *sorted(distinct)]))
        for vector in basis.to_field().nullspace().to_Matrix().tolist():
            known = np.array([*sums.values(), vector], dtype=float)
            if np.linalg.matrix_rank(known) > (np.linalg.matrix_rank(known[:-1]) if sums else 0):
                sums[f"invariant {len(sums) + 1}"] = vector
    return {name: sympy.Add(*map(sympy.Mul, row, species)) for name, row in sums.items()}


def rules_changing_totals(model: Model) -> dict[str, list[Rule]]:
    """For each monomer whose total can change, the rules that change it."""
    forms, found = compiled(model), dict[str, dict[Rule, None]]()
    for rewrite in forms.rewrites:
        changed = set(rewrite.net_change)
        # A complex that vanishes whole takes with it whatever else may be bound in it.
        for index in rewrite.before.keys() - rewrite.after.keys() - rewrite.deleted:
            molecule = rewrite.before[index]
            sites = open_sites(molecule, model.monomers[molecule.name])
            changed |= forms.contacts.reached((molecule.name, site) for site in sites)
        for name in sorted(changed):
            found.setdefault(name, {})[rewrite.direction.rule] = None
    return {name: list(rules) for name, rules in found.items()}


def species_symbols(model: Model) -> list[sympy.Symbol]:
    names = short_names(compiled(model).expanded().complexes, model.monomers)
    return [sympy.Symbol(f"[{name}]", real=True) for name in names]


def observable_sums(model: Model) -> dict[sympy.Symbol, sympy.Expr]:
    shares, species = compiled(model).expanded().network.observables, species_symbols(model)
    return {
        formulas.symbol(name): _sum(shares, row, species)
        for row, name in enumerate(model.observables)
    }


def _sum(shares: sparse.csr_array, row: int, species: list[sympy.Symbol]) -> sympy.Expr:
    weights = shares[[row]]
    terms = zip(weights.data, weights.indices, strict=True)
    return sympy.Add(*(_rational(weight) * species[index] for weight, index in terms))


def _rational(number: float) -> sympy.Expr:
    return sympy.Rational(Fraction(number).limit_denominator(10**6))


def _rate_law(
    model: Model, reaction: Reaction, species: list[sympy.Symbol], *, expand: bool
) -> sympy.Expr:
    forms = compiled(model)
    network = forms.expanded().network
    numbered = network.constants[reaction.constant] * network.factors[reaction.factor]
    rate = forms.numbering.named(numbered)
    # What is left unnamed are the sums of species behind saturating and total rates.
    rows = symbols.indices("o", rate)
    sums = {symbols.observable(i): _sum(network.observables, i, species) for i in rows}
    rate = rate.xreplace(sums)
    name = forms.directions[reaction.rule].rate
    if not expand and rate == model.expand(name):
        rate = formulas.symbol(name)
    multiplicity = _rational(reaction.multiplicity)
    return sympy.Mul(multiplicity, rate, *(species[index] for index in reaction.reactants))
