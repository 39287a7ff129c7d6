"""Reading the network that BioNetGen wrote.

A rate that is not mass action becomes a factor that multiplies mass action. It depends on sums of
species, which become further observables of the network, after the model's.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import sympy
from scipy import sparse

from kaimodels.compiler.expansion import RateTable
from kaimodels.compiler.rates import Numbering, is_global
from kaimodels.errors import UnsupportedError
from kaimodels.formats.bngl.expressions import parse_formula
from kaimodels.model.components import Compartment
from kaimodels.model.patterns import Complex, parse_complex
from kaimodels.model.plain import PlainModel
from simulators import symbols
from simulators.network import ONE_MOLECULE, Network, Reaction
from simulators.printing import vectorised
from simulators.unevaluated import Min, Piecewise

_REACTION = re.compile(
    r"\d+ (?P<reactants>\S+) (?P<products>\S+) (?:(?P<times>[\d.e+-]+)\*)?(?P<rate>[^#]+) "
    r"#(?P<reverse>_reverse_)?R(?P<rule>\d+)\S*(?: unit_conversion=(?P<conversion>\S+))?"
)
Terms = Mapping[tuple[int, ...], Fraction]
"""A polynomial: the weight of each ordered product of species."""

_FADING = 1e-10
_TINY = 1e-100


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
            *rates.of(each),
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


class _NetRates(RateTable):
    def __init__(
        self,
        text: str,
        model: PlainModel,
        placeholders: Mapping[str, sympy.Expr],
        parsed: list[_NetReaction],
    ) -> None:
        super().__init__()
        self.discrete_factors: dict[int, sympy.Expr] = {}
        self.sums = SpeciesSums(len(model.observables))
        self._model, self._numbering, self._reactions = model, Numbering(model), parsed
        self._directions = list(model.directions.values())
        self._values = dict(placeholders)
        lines = _block(text, "parameters") + _block(text, "functions")
        self._derived = dict(line.split()[1:3] for line in lines)
        self._known: dict[object, tuple[int, int]] = {}

    def of(self, reaction: _NetReaction) -> tuple[int, int]:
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
        return self.numbers(rate, factor)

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


class SpeciesSums:
    def __init__(self, first: int) -> None:
        self.rows: dict[tuple[tuple[int, Fraction], ...], int] = {}
        """The number of each observable, by its species and their weights."""
        self._first = first

    def symbol(self, weights: Mapping[int, Fraction]) -> sympy.Expr:
        key = tuple(sorted(weights.items()))
        return symbols.observable(self.rows.setdefault(key, self._first + len(self.rows)))

    def saturation(
        self, kind: str, constants: Sequence[sympy.Expr], reactants: Sequence[int]
    ) -> sympy.Expr:
        """As in BioNetGen's run_network, of the reactants in the order of the rule."""
        used = reactants[: {"Sat": len(constants), "MM": 2, "Hill": 1}[kind]]
        amounts = [self.symbol({each: Fraction(1)}) for each in used]
        if kind == "Sat":
            return sympy.Mul(*(1 / (k + x) for k, x in zip(constants, amounts, strict=True)))
        if kind == "Hill":
            # Without the nudge, a power below 1 would give 0 times infinity at zero.
            (half, power), amount = constants, amounts[0] + _TINY
            return amount ** (power - 1) / (half**power + amount**power)
        # The amounts are totals: each includes the complex, which is in equilibrium.
        (half,), (substrate, enzyme) = constants, amounts
        root = sympy.sqrt((substrate - half - enzyme) ** 2 + 4 * substrate * half)
        return 2 / (substrate + enzyme + half + root)

    def matches(self, terms: Terms, floor: sympy.Expr) -> sympy.Expr:
        """The polynomial as products of sums, with `floor` added to each sum."""
        if not terms or () in terms:
            return sympy.Rational(terms.get((), 0))
        rests: dict[int, dict[tuple[int, ...], Fraction]] = defaultdict(dict)
        for (first, *rest), weight in sorted(terms.items()):
            rests[first][tuple(rest)] = weight
        # Species whose partners are in the same proportions share one product.
        groups: dict[tuple[tuple[tuple[int, ...], Fraction], ...], dict[int, Fraction]] = {}
        for first, partners in rests.items():
            scale = next(iter(partners.values()))
            shape = tuple((rest, weight / scale) for rest, weight in partners.items())
            groups.setdefault(shape, {})[first] = scale
        sums = ((self.symbol(weights) + floor, dict(shape)) for shape, weights in groups.items())
        return sympy.Add(*(own * self.matches(others, floor) for own, others in sums))

    def discrete_matches(self, terms: Terms) -> sympy.Expr:
        """The same for whole molecules, of which none can react with itself."""
        by_power: dict[int, dict[tuple[int, ...], Fraction]] = {}
        for reactants, weight in terms.items():
            earlier = [reactants[:i].count(each) for i, each in enumerate(reactants)]
            for taken in itertools.product(*([0, -n] if n else [0] for n in earlier)):
                rest = tuple(each for each, n in zip(reactants, taken, strict=True) if not n)
                part = by_power.setdefault(len(reactants) - len(rest), defaultdict(Fraction))
                part[rest] += weight * math.prod(filter(None, taken))
        zero = sympy.Integer(0)
        return sympy.Add(*(ONE_MOLECULE**n * self.matches(p, zero) for n, p in by_power.items()))


def fading_amount(starts: Mapping[sympy.Expr, float]) -> sympy.Expr:
    """Below this amount of a reactant, a total rate fades out, as an ODE cannot stop at once.

    It is a tiny share of the smallest start amount. `starts` has each with its declared value.
    """
    least = min((each for each in starts.values() if each > 0), default=1.0)
    changed = (Piecewise((each, each > 0), (least, True)) for each in starts)
    return _FADING * (Min(least, *changed) if starts else sympy.Float(least))
