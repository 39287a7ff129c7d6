"""Rates that are not mass action, as factors that multiply mass action.

They depend on sums of species, which become further observables of the network, after the model's.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy

from simulators import symbols
from simulators.network import ONE_MOLECULE
from simulators.unevaluated import Min, Piecewise

Terms = Mapping[tuple[int, ...], Fraction]
"""A polynomial: the weight of each ordered product of species."""

_FADING = 1e-10
_TINY = 1e-100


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
        return sympy.Add(
            *(
                (self.symbol(weights) + floor) * self.matches(dict(shape), floor)
                for shape, weights in groups.items()
            )
        )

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
