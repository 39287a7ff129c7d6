"""The factors of a network's rates as one list of elementary operations, each stated once.

The kernel interprets the list for values, derivatives and bounds, so no model needs compiling.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import sympy
from sympy.core.relational import Relational

from simulators import symbols
from simulators.functions import FUNCTIONS
from simulators.ode import memory as codes
from simulators.ode.memory import (
    ADD,
    DIVIDE,
    EXP,
    FLOOR,
    MULTIPLY,
    NOT_NEGATIVE,
    POSITIVE,
    POWER,
    SELECT,
    SUBTRACT,
    TapeOperation,
)
from simulators.printing import UnknownFunction
from simulators.unevaluated import Sealed, parts_of

CODES = {name: getattr(codes, name.upper()) for name in FUNCTIONS if hasattr(codes, name.upper())}
"""The functions that the kernel has an operation for."""


class Tape:
    """The first nodes are the inputs, then the time. A condition has the value 1 or 0."""

    def __init__(self, formulas: Sequence[sympy.Basic]) -> None:
        parts = parts_of(formulas)
        leaves = [part for part in parts if part.is_Symbol]
        self.observables = symbols.indices("o", *leaves)
        self.parameters = symbols.indices("p", *leaves)
        varying = [*map(symbols.observable, self.observables), symbols.TIME]
        given = [*varying, *map(symbols.parameter, self.parameters)]
        self.values = [0.0] * len(given)
        """Per node; those of numbers are filled in."""
        self.parameter_nodes = slice(len(varying), len(given))
        self._varying = set(range(len(varying)))
        self._numbers: dict[float, int] = {}
        self._known: dict[tuple[int, ...], TapeOperation] = {}
        self._zero, self._one = self._number(0), self._number(1)
        self._nodes: dict[Any, int] = {symbol: node for node, symbol in enumerate(given)}
        self._add(parts)
        self.results = [self._nodes[formula] for formula in formulas]
        self._made_by = {each.node: each for each in self._known.values()}
        needed = self.ancestors(self.results, varying_only=False)
        used = [each for each in self._known.values() if each.node in needed]
        self.constant = [each for each in used if each.node not in self._varying]
        self.varying = [each for each in used if each.node in self._varying]

    @property
    def numbers(self) -> dict[int, float]:
        """By node."""
        return {node: float(value) for value, node in self._numbers.items()}

    def ancestors(self, nodes: Sequence[int], *, varying_only: bool = True) -> set[int]:
        """These nodes, and all that they are computed from."""
        found, waiting = set(), list(nodes)
        while waiting:
            node = waiting.pop()
            if node not in found and (node in self._varying or not varying_only):
                found.add(node)
                waiting += self._made_by[node][2:] if node in self._made_by else ()
        return found

    def is_nonlinear(self, operation: TapeOperation) -> bool:
        """Whether it can turn a smooth input into a narrow feature."""
        return operation.code > SELECT or (
            operation.code == DIVIDE and operation.b in self._varying
        )

    def _add(self, parts: Sequence[Any]) -> None:
        for part in parts:
            if not part.is_Symbol:
                self._nodes[part] = self._lower(part)

    def _number(self, value: float) -> int:
        if value not in self._numbers:
            self._numbers[value] = len(self.values)
            self.values.append(value)
        return self._numbers[value]

    def _apply(self, code: int, a: int, b: int | None = None, test: int | None = None) -> int:
        if (code, b) in ((SUBTRACT, self._zero), (MULTIPLY, self._one), (POWER, self._one)):
            return a
        arguments = (a, *(self._zero if each is None else each for each in (b, test)))
        if (code, *arguments) not in self._known:
            if not self._varying.isdisjoint(arguments):
                self._varying.add(len(self.values))
            self._known[code, *arguments] = TapeOperation(code, len(self.values), *arguments)
            self.values.append(0.0)
        return self._known[code, *arguments].node

    def _lower(self, part: Any) -> int:
        if part is sympy.true or part is sympy.false:
            return self._number(float(bool(part)))
        if part.is_Number or part.is_NumberSymbol:
            return self._number(float(part))
        if part is sympy.zoo or part is sympy.I:
            return self._number(math.nan)
        if isinstance(part, Sealed):
            return self._nodes[part.body]
        if isinstance(part, sympy.Piecewise):
            return self._choice([(self._nodes[a], self._nodes[b]) for a, b in part.args])
        if part.is_Mul:
            return self._product(part.args)
        if part.is_Pow:
            return self._product([part])
        arguments = [self._nodes[each] for each in part.args]
        if isinstance(part, Relational):
            return self._comparison(part.rel_op, *arguments)
        return self._call(type(part).__name__, arguments)

    def _product(self, factors: Sequence[Any]) -> int:
        above, below = [], []
        for factor in factors:
            if not factor.is_Pow:
                above.append(self._nodes[factor])
            elif factor.exp.is_Number and factor.exp < 0:
                exponent = self._number(-float(factor.exp))
                below.append(self._power(self._nodes[factor.base], exponent))
            else:
                above.append(self._power(self._nodes[factor.base], self._nodes[factor.exp]))
        # The constant factors are multiplied first, to be computed once.
        product = self._gather(MULTIPLY, [n for n in above if n in self._varying] or [self._one])
        constants = [n for n in above if n not in self._varying]
        constant = self._gather(MULTIPLY, constants or [self._one])
        if product == self._one:
            return reduce(partial(self._apply, DIVIDE), below, constant)
        return self._apply(MULTIPLY, reduce(partial(self._apply, DIVIDE), below, product), constant)

    def _gather(self, code: int, nodes: Sequence[int]) -> int:
        return reduce(partial(self._apply, code), sorted(nodes, key=self._varying.__contains__))

    def _power(self, base: int, exponent: int) -> int:
        if exponent == self._number(2):
            return self._apply(MULTIPLY, base, base)
        return self._apply(POWER, base, exponent)

    def _choice(self, branches: Sequence[tuple[int, int]]) -> int:
        result = self._number(math.nan)
        for value, test in reversed(branches):
            result = value if test == self._one else self._apply(SELECT, value, result, test)
        return result

    def _comparison(self, relation: str, left: int, right: int) -> int:
        if relation == "!=":
            return self._apply(SUBTRACT, self._one, self._comparison("==", left, right))
        if relation == "==":
            return self._call("And", [self._comparison(each, left, right) for each in ("<=", ">=")])
        gap = self._apply(SUBTRACT, *((left, right) if ">" in relation else (right, left)))
        return self._apply(NOT_NEGATIVE if "=" in relation else POSITIVE, gap)

    def _call(self, name: str, nodes: list[int]) -> int:
        apply, compare, zero, one = self._apply, self._comparison, self._zero, self._one
        x, y = nodes[0], nodes[-1]
        negated = partial(apply, SUBTRACT, zero)
        if name in CODES:
            return apply(CODES[name], x)
        if name in ("Max", "Min"):
            beats = partial(compare, ">" if name == "Max" else "<")
            return reduce(lambda a, b: apply(SELECT, b, a, beats(b, a)), nodes)
        forms = {
            "Add": lambda: self._gather(ADD, nodes),
            "And": lambda: reduce(lambda a, b: apply(SELECT, b, zero, a), nodes),
            "Or": lambda: reduce(lambda a, b: apply(SELECT, one, b, a), nodes),
            "Not": lambda: apply(SUBTRACT, one, x),
            "ITE": lambda: apply(SELECT, nodes[1], y, x),
            "Abs": lambda: apply(SELECT, negated(x), x, compare("<", x, zero)),
            "sign": lambda: apply(SUBTRACT, compare(">", x, zero), compare("<", x, zero)),
            "ceiling": lambda: negated(apply(FLOOR, negated(x))),
            "Mod": lambda: apply(
                SUBTRACT, x, apply(MULTIPLY, y, apply(FLOOR, apply(DIVIDE, x, y)))
            ),
            "cosh": lambda: apply(
                DIVIDE, apply(ADD, apply(EXP, x), apply(EXP, negated(x))), self._number(2)
            ),
        }
        if name in forms:
            return forms[name]()
        if name not in FUNCTIONS or not (definition := FUNCTIONS[name].definition):
            raise UnknownFunction(name)
        placeholders = [sympy.Dummy(real=True) for _ in nodes]
        self._nodes.update(zip(placeholders, nodes, strict=True))
        self._add(parts_of([formula := definition(*placeholders)]))
        return self._nodes[formula]
