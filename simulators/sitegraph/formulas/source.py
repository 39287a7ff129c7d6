"""Generating a model's formulas: its factors, a complex's shares and weights, or a molecule's."""

from collections.abc import Iterable, Iterator

import sympy

from simulators import symbols
from simulators.printing import function_source, local_names, source
from simulators.sitegraph.formulas.memory import OF_COMPLEX, OF_SYSTEM
from simulators.sitegraph.program import Formulas


def formula_source(formulas: Formulas, parameter_count: int) -> str:
    """Empty if the model needs none."""

    def branch(kind: int, values: dict[int, tuple[sympy.Expr, sympy.Expr]]) -> Iterator[str]:
        used = [each for pair in values.values() for each in pair]
        inputs = {index: formulas.observables[index] for index in symbols.indices("o", *used)}
        yield f"if kind[0] == {kind}:"
        for array in "pnr":
            indices = symbols.indices(array, *used, *inputs.values())
            yield from (f"    {array}{index} = {array}[{index}]" for index in indices)
        for index, total in inputs.items():
            yield f"    o{index} = ({_text(total)}) * p[{parameter_count}]"
        for index, (ways, rate) in values.items():
            value = (
                _text(ways * rate) if 1 in (ways, rate) else f"weigh({_text(ways)}, {_text(rate)})"
            )
            yield f"    values[{index}] = {value}"

    def plain(values: Iterable[sympy.Expr]) -> list[tuple[sympy.Expr, sympy.Expr]]:
        return [(each, sympy.S.One) for each in values]

    kinds = {
        OF_SYSTEM: dict(list(enumerate(plain(formulas.factors)))[1:]),
        OF_COMPLEX: dict(enumerate([*plain(formulas.shares), *formulas.complex_weights])),
    }
    for index, (kind, ways, rate) in enumerate(formulas.molecule_weights):
        kinds.setdefault(kind, {})[index] = (ways, rate)
    lines = [line for kind, values in kinds.items() if values for line in branch(kind, values)]
    if not lines:
        return ""
    lines[:0] = [f"values[{index}] = 0.0" for index in range(len(formulas.molecule_weights))]
    return function_source("evaluate(kind, p, r, n, values)", lines)


def _text(formula: sympy.Expr) -> str:
    return local_names(source(formula))
