"""Reading the network that BioNetGen wrote."""

import re
from collections.abc import Mapping
from fractions import Fraction
from functools import cache

import numpy as np
import sympy
from scipy import sparse

from kaimodels.errors import UnsupportedError
from kaimodels.formats.bngl.expressions import parse_formula
from kaimodels.model.patterns import Complex, parse_complex
from kaimodels.model.plain import PlainModel
from simulators import symbols
from simulators.network import Network, Reaction

_REACTION = re.compile(
    r"\d+ (?P<reactants>\S+) (?P<products>\S+) (?:(?P<times>[\d.e+-]+)\*)?(?P<rate>\S+) "
    r"#(?P<reverse>_reverse_)?R(?P<rule>\d+)\S*(?: unit_conversion=(?P<conversion>\S+))?"
)


def read_net(
    text: str, model: PlainModel, meanings: Mapping[str, sympy.Expr]
) -> tuple[list[Complex], Network]:
    """`meanings` gives the formula behind each placeholder that BioNetGen was handed."""
    derived = dict(
        line.split()[1:3] for line in _block(text, "parameters") + _block(text, "functions")
    )

    @cache
    def value(formula: str) -> sympy.Expr:
        if formula in meanings:
            return meanings[formula]
        if (named := derived.get(formula) or derived.get(f"{formula}()")) is not None:
            return value(named)
        return parse_formula(formula, lambda name, _: value(name))

    names = [line.split()[1] for line in _block(text, "species")]
    constants: dict[sympy.Expr, int] = {}
    factors: dict[sympy.Expr, int] = {sympy.Integer(1): 0}

    @cache
    def law(rate: str, conversion: str | None) -> tuple[int, int]:
        whole = value(rate) * value(conversion or "1")
        varies = symbols.TIME in whole.free_symbols or symbols.indices("o", whole)
        constant, factor = (sympy.Integer(1), whole) if varies else (whole, sympy.Integer(1))
        return constants.setdefault(constant, len(constants)), factors.setdefault(
            factor, len(factors)
        )

    reactions = []
    for line in _block(text, "reactions"):
        if not (found := _REACTION.fullmatch(" ".join(line.split()))):
            raise UnsupportedError(f"BioNetGen wrote a reaction that kaimodels cannot read: {line}")
        sides = [
            tuple(sorted(int(n) - 1 for n in found[side].split(",") if n != "0"))
            for side in ("reactants", "products")
        ]
        # BioNetGen prints factors such as 1/6 to eight digits.
        times = float(Fraction(found["times"] or 1).limit_denominator(5040))
        rule = int(found["rule"]) + bool(found["reverse"])
        reactions.append(
            Reaction(rule, sides[0], sides[1], times, *law(found["rate"], found["conversion"]))
        )
    shares = np.zeros((len(model.observables), len(names)))
    for row, line in zip(shares, _block(text, "groups"), strict=True):
        for term in "".join(line.split()[2:]).split(","):
            if term:
                times_text, _, species = term.rpartition("*")
                row[int(species) - 1] = float(times_text or 1)
    fixed = frozenset(index for index, name in enumerate(names) if "$" in name)
    network = Network(
        len(names),
        tuple(reactions),
        tuple(constants),
        tuple(factors),
        sparse.csr_array(shares),
        tuple(model.directions),
        fixed,
    )
    return [parse_complex(name) for name in names], network


def _block(text: str, name: str) -> list[str]:
    found = re.search(rf"^begin {name}\n(.*?)^end {name}", text, re.DOTALL | re.MULTILINE)
    return [line.strip() for line in found[1].splitlines()] if found else []
