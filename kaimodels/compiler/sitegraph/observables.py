"""Observables as formulas of probes: in the whole system, in a complex, and round a molecule."""

import sympy

from kaimodels.compiler.sitegraph.pattern_graphs import shape_of
from kaimodels.compiler.sitegraph.probes import Probes
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Observable
from kaimodels.model.patterns import Complex
from simulators import symbols


def whether(condition: sympy.Basic) -> sympy.Expr:
    return sympy.Piecewise((1, condition), (0, True))


def as_counted(observable: Observable, pattern: Complex, matches: sympy.Expr) -> sympy.Expr:
    """What a pattern with so many matches in a complex adds to its observable."""
    if pattern.match_once:
        matches = whether(matches > 0)
    if pattern.quantifier:
        sign, number = pattern.quantifier
        return whether(sympy.Rel(matches, number, sign))
    return whether(matches > 0) if observable.once_per_complex else matches


def in_complex(observable: Observable, probes: Probes) -> sympy.Expr:
    return sympy.Add(
        *(
            as_counted(observable, each, probes.in_complex(shape_of(each)))
            for each in observable.patterns
        )
    )


def through_molecule(observable: Observable, monomer: str, probes: Probes) -> sympy.Expr:
    """Of the matches that include one molecule."""
    total = sympy.Integer(0)
    for pattern in observable.patterns:
        shape = shape_of(pattern)
        nodes = [node for node, name in enumerate(shape.monomers) if name == monomer]
        if nodes:
            if len(shape.parts) > 1:
                raise UnsupportedError(
                    f"{observable.place} is counted round one molecule, but its parts are joined "
                    "by no bond; state the bonds, or tag the whole complex"
                )
            nodes = [0] if observable.anchored and nodes[0] == 0 else nodes
            total += as_counted(observable, pattern, probes.through_molecule(shape, nodes))
    return total


def in_system(observable: Observable, probes: Probes, shares: list[sympy.Expr]) -> sympy.Expr:
    """Linear in the totals of probes, and of `shares`, to which it adds what it needs."""
    total = sympy.Integer(0)
    for pattern in observable.patterns:
        shape = shape_of(pattern)
        is_once = observable.once_per_complex or pattern.match_once
        if len(shape.parts) == 1 and not (is_once or pattern.quantifier):
            probe, orders = probes.counting(shape)
            total += orders * symbols.reading(probe)
        else:
            shares.append(as_counted(observable, pattern, probes.in_complex(shape)))
            total += share(len(shares) - 1)
    return total


def share(number: int) -> sympy.Symbol:
    """Stands for a total of shares until its place is known."""
    return sympy.Symbol(f"share[{number}]", real=True)
