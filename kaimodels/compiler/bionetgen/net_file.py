"""Reading the network that BioNetGen wrote."""

import re
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import sympy
from scipy import sparse

from kaimodels.compiler.bionetgen.rate_laws import Sums, fading_amount
from kaimodels.compiler.rates import Numbering
from kaimodels.errors import UnsupportedError
from kaimodels.formats.bngl.expressions import parse_formula
from kaimodels.model.components import Compartment
from kaimodels.model.patterns import Complex, parse_complex
from kaimodels.model.plain import PlainModel
from simulators import symbols
from simulators.network import Network, Reaction
from simulators.printing import vectorised

_REACTION = re.compile(
    r"\d+ (?P<reactants>\S+) (?P<products>\S+) (?:(?P<times>[\d.e+-]+)\*)?(?P<rate>[^#]+) "
    r"#(?P<reverse>_reverse_)?R(?P<rule>\d+)\S*(?: unit_conversion=(?P<conversion>\S+))?"
)


class _Listed(NamedTuple):
    rule: int
    reactants: tuple[int, ...]
    products: tuple[int, ...]
    times: Fraction
    rate: str
    conversion: str


def read_net(
    text: str, model: PlainModel, meanings: Mapping[str, sympy.Expr]
) -> tuple[list[Complex], Network]:
    """`meanings` gives the formula behind each placeholder that BioNetGen was handed."""
    names = [line.split()[1] for line in _block(text, "species")]
    listed = [_listed(line) for line in _block(text, "reactions")]
    rates = _Rates(text, model, meanings, listed)
    reactions = tuple(
        Reaction(
            each.rule,
            tuple(sorted(each.reactants)),
            tuple(sorted(each.products)),
            float(each.times),
            *rates.numbers(each),
        )
        for each in listed
    )
    groups = _block(text, "groups")[: len(model.observables)]
    rows = [*map(_weights, groups), *rates.sums.rows]
    shares = sparse.dok_array((len(rows), len(names)))
    for row, weights in enumerate(rows):
        for species, weight in weights:
            shares[row, species] = float(weight)
    network = Network(
        len(names),
        reactions,
        tuple(rates.constants),
        tuple(rates.factors),
        sparse.csr_array(shares),
        tuple(model.directions),
        frozenset(index for index, name in enumerate(names) if "$" in name),
        tuple(rates.whole_factors.items()),
    )
    return [parse_complex(name) for name in names], network


class _Rates:
    def __init__(
        self,
        text: str,
        model: PlainModel,
        meanings: Mapping[str, sympy.Expr],
        listed: list[_Listed],
    ) -> None:
        self.constants: dict[sympy.Expr, int] = {}
        self.factors: dict[sympy.Expr, int] = {sympy.Integer(1): 0}
        self.whole_factors: dict[int, sympy.Expr] = {}
        self.sums = Sums(len(model.observables))
        self._model, self._numbering, self._listed = model, Numbering(model), listed
        self._directions = list(model.directions.values())
        self._values = dict(meanings)
        lines = _block(text, "parameters") + _block(text, "functions")
        self._derived = dict(line.split()[1:3] for line in lines)
        self._known: dict[object, tuple[int, int]] = {}

    def numbers(self, reaction: _Listed) -> tuple[int, int]:
        """Of its constant and of its factor."""
        direction = self._directions[reaction.rule]
        is_total = direction.rule.total_rate
        key = (
            reaction.rate,
            reaction.conversion * (not is_total),
            reaction.reactants * bool(direction.law),
        )
        if key not in self._known:
            self._known[key] = self._total(reaction) if is_total else self._plain(reaction)
        return self._known[key]

    def _plain(self, reaction: _Listed) -> tuple[int, int]:
        rate, *constants = self._arguments(reaction)
        rate *= self._value(reaction.conversion)
        place = next(iter(self._model.all_of(Compartment).values()), None)
        if place and place.number_per_unit and len(reaction.reactants) > 1:
            number = self._numbering.numbered(self._model.expand(place.number_per_unit), place)
            rate /= number ** (len(reaction.reactants) - 1)
        if law := self._directions[reaction.rule].law:
            return self._split(rate, self.sums.saturation(law.kind, constants, reaction.reactants))
        return self._split(rate, sympy.Integer(1))

    def _total(self, reaction: _Listed) -> tuple[int, int]:
        terms: dict[tuple[int, ...], Fraction] = defaultdict(Fraction)
        for each in self._listed:
            if each.rule == reaction.rule:
                terms[each.reactants] += each.times
        amounts = [
            self._numbering.numbered(self._model.expand(each.amount), each)
            for each in self._model.initials
        ]
        values = vectorised(amounts)(p=self._model.value_array)
        starts = dict(zip(amounts, map(float, values), strict=True))
        rate = self._arguments(reaction)[0]
        constant, factor = self._split(rate, 1 / self.sums.matches(terms, fading_amount(starts)))
        if reaction.reactants:
            varying = rate if _varies(rate) else 1
            self.whole_factors[factor] = varying / self.sums.whole_matches(terms)
        return constant, factor

    def _split(self, rate: sympy.Expr, factor: sympy.Expr) -> tuple[int, int]:
        constant, factor = (sympy.Integer(1), rate * factor) if _varies(rate) else (rate, factor)
        return (
            self.constants.setdefault(constant, len(self.constants)),
            self.factors.setdefault(factor, len(self.factors)),
        )

    def _arguments(self, reaction: _Listed) -> list[sympy.Expr]:
        words = reaction.rate.split()
        return [self._value(each) for each in words[1:] or words]

    def _value(self, text: str) -> sympy.Expr:
        if text not in self._values:
            named = self._derived.get(text) or self._derived.get(f"{text}()") or text
            self._values[text] = parse_formula(named, lambda name, _: self._value(name))
        return self._values[text]


def _varies(formula: sympy.Expr) -> bool:
    return symbols.TIME in formula.free_symbols or bool(symbols.indices("o", formula))


def _listed(line: str) -> _Listed:
    if not (found := _REACTION.fullmatch(" ".join(line.split()))):
        raise UnsupportedError(f"BioNetGen wrote a reaction that kaimodels cannot read: {line}")
    reactants, products = (
        tuple(int(n) - 1 for n in found[side].split(",") if n != "0")
        for side in ("reactants", "products")
    )
    rule, times = int(found["rule"]) + bool(found["reverse"]), _fraction(found["times"] or "1")
    return _Listed(rule, reactants, products, times, found["rate"], found["conversion"] or "1")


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
