"""Observables as formulas of probes: in the whole system, in a complex, and round a molecule."""

import sympy

from kaimodels.compiler.rates import indicator
from kaimodels.compiler.sitegraph.pattern_graphs import graph_of
from kaimodels.compiler.sitegraph.probes import Probes
from kaimodels.errors import UnsupportedError
from kaimodels.model.components import Observable
from kaimodels.model.patterns import Complex
from simulators import symbols


def _contribution(observable: Observable, pattern: Complex, matches: sympy.Expr) -> sympy.Expr:
    """What a pattern with so many matches in a complex adds to its observable."""
    if pattern.match_once:
        matches = indicator(matches > 0)
    if pattern.quantifier:
        sign, number = pattern.quantifier
        return indicator(sympy.Rel(matches, number, sign))
    return indicator(matches > 0) if observable.once_per_complex else matches


def count_in_complex(observable: Observable, probes: Probes) -> sympy.Expr:
    return sympy.Add(
        *(
            _contribution(observable, each, probes.in_complex(graph_of(each)))
            for each in observable.patterns
        )
    )


def count_through_molecule(observable: Observable, monomer: str, probes: Probes) -> sympy.Expr:
    """An observable's value over the matches that include one molecule."""
    total = sympy.Integer(0)
    for pattern in observable.patterns:
        graph = graph_of(pattern)
        nodes = [node for node, name in enumerate(graph.monomers) if name == monomer]
        if nodes:
            if len(graph.parts) > 1:
                raise UnsupportedError(
                    f"{observable.place} is counted round one molecule, but its parts are joined "
                    "by no bond; state the bonds, or tag the whole complex"
                )
            nodes = [0] if observable.anchored and nodes[0] == 0 else nodes
            total += _contribution(observable, pattern, probes.through_molecule(graph, nodes))
    return total


def count_in_system(observable: Observable, probes: Probes, shares: list[sympy.Expr]) -> sympy.Expr:
    """An observable as a sum of the totals of probes and of shares.

    A *share* is a complex's contribution, where that is no sum over its molecules. Those that are
    needed are appended to `shares`.
    """
    total = sympy.Integer(0)
    for pattern in observable.patterns:
        graph = graph_of(pattern)
        is_once = observable.once_per_complex or pattern.match_once
        if len(graph.parts) == 1 and not (is_once or pattern.quantifier):
            probe, orders = probes.add_counted(graph)
            total += orders * symbols.reading(probe)
        else:
            shares.append(_contribution(observable, pattern, probes.in_complex(graph)))
            total += share_symbol(len(shares) - 1)
    return total


def share_symbol(number: int) -> sympy.Symbol:
    """Stands for a share's total until its place is known."""
    return sympy.Symbol(f"share[{number}]", real=True)
