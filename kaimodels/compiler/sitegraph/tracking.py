"""Tracking single molecules of one monomer.

A pattern that mentions the monomer counts the matches that include the tracked molecule. Any other
counts in that molecule's complex. For a core with ligands, both are the count in its complex.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy

from kaimodels.compiler.contacts import End
from kaimodels.compiler.sitegraph.compiled import ProgramBuilder, SiteGraphs
from kaimodels.compiler.sitegraph.pattern_graphs import graph_of
from kaimodels.compiler.sitegraph.probes import (
    Probes,
    count_in_complex,
    count_through_molecule,
    in_molecule,
)
from kaimodels.compiler.sitegraph.signatures import Signatures
from kaimodels.errors import InputError, UnsupportedError
from kaimodels.model.components import Observable
from simulators import symbols
from simulators.arrays import Floats
from simulators.printing import source, vectorised
from simulators.sitegraph.program import NONE, SiteGraphProgram
from simulators.tracking.request import MAX_ENUMERATED_STATES, LogFormat, TrackingRequest

MAX_COUNT = 255
"""Taken as the bound of a count in a complex that has none."""


@lru_cache(maxsize=32)
def with_tracking(
    graphs: SiteGraphs, request: TrackingRequest
) -> tuple[SiteGraphProgram, LogFormat]:
    """The program that logs what is tracked. The request's counters number the observables."""
    assert graphs.model.tracking
    builder, monomer = ProgramBuilder(graphs), graphs.model.tracking.monomer
    observables, probes = list(graphs.model.observables.values()), builder.probes
    counts = {
        index: _count(observables[index], monomer, probes)
        for index in symbols.indices("n", *request.formulas)
    }
    used = set().union(*(each.free_symbols for each in counts.values()))
    bounds = {symbol: most for symbol, most in _bounds(probes, monomer).items() if symbol in used}
    program = builder.finish(monomer, list(bounds), request.rules)
    words = {symbol: sympy.Symbol(f"state[{word}]") for word, symbol in enumerate(bounds, 1)}
    unpacking = ["if not state[0]:", "    return -1"]
    unpacking += [f"n{i} = 1.0 * ({source(each.xreplace(words))})" for i, each in counts.items()]
    largest = {index: _largest(each, bounds) for index, each in counts.items()}
    if refusal := request.precision_problem(lambda what, formula: _values(what, formula, largest)):
        raise UnsupportedError(refusal)
    channel_rules = (*(each.rule for each in program.rate_constants), NONE)
    return program, LogFormat(
        1 + len(words),
        tuple(unpacking),
        tuple(_value_range(name, formula, largest) for name, formula in request.quantities),
        channel_rules,
        (True,) * len(channel_rules),
    )


def _count(observable: Observable, monomer: str, probes: Probes) -> sympy.Expr:
    total = sympy.Integer(0)
    for pattern in observable.patterns:
        graph, alone = graph_of(pattern), replace(observable, patterns=(pattern,))
        if monomer in graph.monomers and len(graph.parts) == 1 and not pattern.quantifier:
            total += count_through_molecule(alone, monomer, probes)
        else:
            total += count_in_complex(alone, probes)
    return total


def _bounds(probes: Probes, monomer: str) -> dict[sympy.Symbol, int]:
    """Upper bounds of every probe at one molecule, and then of every column."""
    bounds = {in_molecule(i): entry.search.max_matches for i, entry in enumerate(probes.entries)}
    for entry in (each for each in probes.entries if each.column != NONE):
        molecules = _most_in_complex(probes.signatures, monomer, entry.search.root)
        bounds[symbols.counter(entry.column)] = min(MAX_COUNT, molecules * entry.search.max_matches)
    return bounds


def _most_in_complex(signatures: Signatures, monomer: str, counted: str) -> int:
    """The most `counted` molecules in a complex of `monomer`, by the contact map alone."""
    beyond = dict.fromkeys(signatures.ends[1:], 0)

    def around(name: str) -> int:
        return (name == counted) + sum(beyond[name, site] for site in signatures.sites[name])

    def behind(end: End) -> int:
        counts = (around(name) - beyond[name, site] for name, site in signatures.partners[end])
        return min(MAX_COUNT, max(counts, default=0))

    while True:
        grown = {end: behind(end) for end in beyond}
        if grown == beyond:
            return around(monomer)
        beyond = grown


def _largest(count: sympy.Expr, bounds: dict[sympy.Symbol, int]) -> int:
    tests = dict.fromkeys(count.atoms(sympy.Piecewise), sympy.S.One)
    terms = sympy.Add.make_args(sympy.sympify(count.xreplace(tests)))
    return sum(max(0, int(each.xreplace(bounds))) for each in terms)


def _value_range(name: str, formula: sympy.Expr, largest: dict[int, int]) -> range:
    if symbols.indices("p", formula):
        raise InputError(f"The tracked quantity '{name}' must not depend on parameters.")
    values = _values(f"tracked quantity '{name}'", formula, largest)
    # Not all of these cases can occur, so only the run can tell whether each is a whole number.
    finite = values[np.isfinite(values)].tolist() or [0]
    return range(round(min(finite)), round(max(finite)) + 1)


def _values(what: str, formula: sympy.Expr, largest: dict[int, int]) -> Floats:
    used = symbols.indices("n", formula)
    sizes = [largest[index] + 1 for index in used]
    if math.prod(sizes) > MAX_ENUMERATED_STATES:
        raise UnsupportedError(f"The {what} has too many cases; split it up.")
    cases = dict(zip(used, np.indices(sizes, dtype=float), strict=True))
    return np.asarray(vectorised([formula])(n=cases)[0], dtype=float)
