"""Reading the network that BioNetGen wrote."""

import re
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import sympy
from scipy import sparse

from kaimodels.compiler.bionetgen.rate_laws import SpeciesSums, fading_amount
from kaimodels.compiler.rates import Numbering, is_global
from kaimodels.errors import UnsupportedError
from kaimodels.formats.bngl.expressions import parse_formula
from kaimodels.model.components import Compartment
from kaimodels.model.patterns import Complex, parse_complex
from kaimodels.model.plain import PlainModel
from simulators.network import Network, Reaction
from simulators.printing import vectorised

_REACTION = re.compile(
    r"\d+ (?P<reactants>\S+) (?P<products>\S+) (?:(?P<times>[\d.e+-]+)\*)?(?P<rate>[^#]+) "
    r"#(?P<reverse>_reverse_)?R(?P<rule>\d+)\S*(?: unit_conversion=(?P<conversion>\S+))?"
)


class _NetReaction(NamedTuple):
    rule: int
    reactants: tuple[int, ...]
    products: tuple[int, ...]
    multiplicity: Fraction
    rate: str
    conversion: str


def read_net(
    text: str, model: PlainModel, placeholders: Mapping[str, sympy.Expr]
) -> tuple[list[Complex], Network]:
    """`placeholders` gives the formula behind each name that BioNetGen was handed."""
    names = [line.split()[1] for line in _block(text, "species")]
    parsed = [_parse_reaction(line) for line in _block(text, "reactions")]
    rates = _NetRates(text, model, placeholders, parsed)
    reactions = tuple(
        Reaction(
            each.rule,
            tuple(sorted(each.reactants)),
            tuple(sorted(each.products)),
            float(each.multiplicity),
            *rates.numbers(each),
        )
        for each in parsed
    )
    groups = _block(text, "groups")[: len(model.observables)]
    rows = [*map(_weights, groups), *rates.sums.rows]
    matrix = sparse.dok_array((len(rows), len(names)))
    for row, weights in enumerate(rows):
        for species, weight in weights:
            matrix[row, species] = float(weight)
    network = Network(
        len(names),
        reactions,
        tuple(rates.constants),
        tuple(rates.factors),
        sparse.csr_array(matrix),
        tuple(model.directions),
        frozenset(index for index, name in enumerate(names) if "$" in name),
        tuple(rates.discrete_factors.items()),
    )
    return [parse_complex(name) for name in names], network


class _NetRates:
    def __init__(
        self,
        text: str,
        model: PlainModel,
        placeholders: Mapping[str, sympy.Expr],
        parsed: list[_NetReaction],
    ) -> None:
        self.constants: dict[sympy.Expr, int] = {}
        self.factors: dict[sympy.Expr, int] = {sympy.Integer(1): 0}
        self.discrete_factors: dict[int, sympy.Expr] = {}
        self.sums = SpeciesSums(len(model.observables))
        self._model, self._numbering, self._reactions = model, Numbering(model), parsed
        self._directions = list(model.directions.values())
        self._values = dict(placeholders)
        lines = _block(text, "parameters") + _block(text, "functions")
        self._derived = dict(line.split()[1:3] for line in lines)
        self._known: dict[object, tuple[int, int]] = {}

    def numbers(self, reaction: _NetReaction) -> tuple[int, int]:
        """The numbers of a reaction's constant and factor."""
        direction = self._directions[reaction.rule]
        is_total = direction.rule.total_rate
        key = (
            reaction.rate,
            None if is_total else reaction.conversion,
            reaction.reactants if direction.law else None,
        )
        if key not in self._known:
            self._known[key] = self._total(reaction) if is_total else self._per_match(reaction)
        return self._known[key]

    def _per_match(self, reaction: _NetReaction) -> tuple[int, int]:
        rate, *constants = self._arguments(reaction)
        rate *= self._value(reaction.conversion)
        compartment = next(iter(self._model.all_of(Compartment).values()), None)
        if compartment and compartment.number_per_unit and len(reaction.reactants) > 1:
            per_unit = self._model.expand(compartment.number_per_unit)
            rate /= self._numbering.numbered(per_unit, compartment) ** (len(reaction.reactants) - 1)
        if law := self._directions[reaction.rule].law:
            return self._split(rate, self.sums.saturation(law.kind, constants, reaction.reactants))
        return self._split(rate, sympy.Integer(1))

    def _total(self, reaction: _NetReaction) -> tuple[int, int]:
        terms: dict[tuple[int, ...], Fraction] = defaultdict(Fraction)
        for each in self._reactions:
            if each.rule == reaction.rule:
                terms[each.reactants] += each.multiplicity
        amounts = [
            self._numbering.numbered(self._model.expand(each.amount), each)
            for each in self._model.initials
        ]
        values = vectorised(amounts)(p=self._model.value_array)
        starts = dict(zip(amounts, map(float, values), strict=True))
        rate = self._arguments(reaction)[0]
        constant, factor = self._split(rate, 1 / self.sums.matches(terms, fading_amount(starts)))
        if reaction.reactants:
            varying = rate if is_global(rate) else 1
            self.discrete_factors[factor] = varying / self.sums.discrete_matches(terms)
        return constant, factor

    def _split(self, rate: sympy.Expr, factor: sympy.Expr) -> tuple[int, int]:
        if is_global(rate):
            rate, factor = sympy.Integer(1), rate * factor
        return (
            self.constants.setdefault(rate, len(self.constants)),
            self.factors.setdefault(factor, len(self.factors)),
        )

    def _arguments(self, reaction: _NetReaction) -> list[sympy.Expr]:
        words = reaction.rate.split()
        return [self._value(each) for each in words[1:] or words]

    def _value(self, text: str) -> sympy.Expr:
        if text not in self._values:
            named = self._derived.get(text) or self._derived.get(f"{text}()") or text
            self._values[text] = parse_formula(named, lambda name, _: self._value(name))
        return self._values[text]


def _parse_reaction(line: str) -> _NetReaction:
    if not (found := _REACTION.fullmatch(" ".join(line.split()))):
        raise UnsupportedError(f"BioNetGen wrote a reaction that kaimodels cannot read: {line}")
    reactants, products = (
        tuple(int(n) - 1 for n in found[side].split(",") if n != "0")
        for side in ("reactants", "products")
    )
    rule, times = int(found["rule"]) + bool(found["reverse"]), _fraction(found["times"] or "1")
    return _NetReaction(rule, reactants, products, times, found["rate"], found["conversion"] or "1")


@cache
def _fraction(text: str) -> Fraction:
    """BioNetGen prints factors such as 1/6 to eight digits."""
    return Fraction(text).limit_denominator(5040)


def _weights(group: str) -> tuple[tuple[int, Fraction], ...]:
    terms = (each.rpartition("*") for each in "".join(group.split()[2:]).split(",") if each)
    return tuple((int(species) - 1, _fraction(times or "1")) for times, _, species in terms)


def _block(text: str, name: str) -> list[str]:
    found = re.search(rf"^begin {name}\n(.*?)^end {name}", text, re.DOTALL | re.MULTILINE)
    return [line.strip() for line in found[1].splitlines()] if found else []
