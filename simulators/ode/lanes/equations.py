"""A small network's equations as straight machine code on vectors, which is quick to compile.

Each function returns a bit for each lane in which something is amiss.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce
from operator import add, mul, or_, sub, truediv
from typing import Any

from llvmlite import ir

from simulators.native import vectors
from simulators.native.vectors import Mask, Real, Vector, maximum, minimum, where
from simulators.ode import memory as codes
from simulators.ode.batch import memory
from simulators.ode.lanes.enclosures import Ball, Enclosure
from simulators.ode.lanes.system import Reaction, System, Terms
from simulators.ode.memory import FLOOR, NOT_NEGATIVE, POWER, SELECT, TapeOperation
from simulators.ode.tape import CODES

_INT = ir.IntType(64)
_ARITHMETIC = {codes.ADD: add, codes.SUBTRACT: sub, codes.MULTIPLY: mul, codes.DIVIDE: truediv}
_NAMES = {code: name for name, code in CODES.items()} | {POWER: "pow"}
_MOST_MULTIPLIED = 16


class _Function:
    """One that is being written. It reads each element of the memory once."""

    def __init__(self, module: Any, name: str, system: System) -> None:
        table = _INT.as_pointer().as_pointer()
        function = ir.Function(module, ir.FunctionType(_INT, [table]), name)
        self._build, self._table = ir.IRBuilder(function.append_basic_block()), function.args[0]
        self._system, self._known = system, dict[Any, Any]()
        self.nodes: dict[int, Vector] = {}
        self.called = Mask.of_bits(self._build, self._build.load(self._at("sizes", memory.CALLED)))
        self.zero = Vector(self._build, None).like(0)
        self.none = self.zero > 0
        self.lowest = self.read("reals", memory.LOWEST)
        """Of rates and amounts: zero, unless rates may run backwards."""

    def _at(self, array: str, index: int, kind: Any = _INT) -> Any:
        build = self._build
        if array not in self._known:
            entry = build.gep(self._table, [_INT(memory.Memory._fields.index(array))])
            self._known[array] = build.bitcast(build.load(entry), kind.as_pointer())
        return build.gep(self._known[array], [_INT(index)])

    def read(self, array: str, index: int) -> Vector:
        if (array, index) not in self._known:
            loaded = self._build.load(self._at(array, index, vectors.FLOATS))
            self._known[array, index] = Vector(self._build, loaded)
        found: Vector = self._known[array, index]
        return found

    def write(self, array: str, index: int, value: Real) -> None:
        self._build.store(self.zero.like(value).value, self._at(array, index, vectors.FLOATS))

    def end(self, amiss: Iterable[Mask]) -> None:
        self._build.ret(reduce(or_, amiss, self.none).bits())

    def node(self, node: int) -> Vector:
        if node in self._system.numbers:
            return self.zero.like(self._system.numbers[node])
        return self.nodes[node] if node in self.nodes else self.read("values", node)

    def is_invalid(self, rate: Vector) -> Mask:
        return ~((rate >= self.lowest) & (abs(rate) < math.inf))

    def factor(self, reaction: Reaction) -> Real:
        return 1 if reaction.factor is None else self.node(reaction.factor)

    def row(self, array: str, first: int = 0) -> Callable[[int], Vector]:
        return lambda index: self.read(array, first + index)

    def total(self, terms: Terms, term: Callable[[int], Vector]) -> Vector:
        total: Real = 0
        for index, weight in terms:
            total = total - term(index) if weight == -1 else total + term(index) * weight
        return self.zero.like(total)

    def result(self, operation: TapeOperation) -> Vector:
        code, _, a, b, test = operation
        x, y = self.node(a), self.node(b)
        if code in _ARITHMETIC:
            found: Vector = _ARITHMETIC[code](x, y)
            return found
        if code == SELECT:
            return where(self.node(test) == 0, y, x)
        return _switch_value(code, x) if code <= FLOOR else self.function(operation, x)

    def function(self, operation: TapeOperation, x: Vector) -> Vector:
        y = self.node(operation.b)
        code, exponent = operation.code, self._system.numbers.get(operation.b, math.nan)
        if code == POWER and exponent == 0.5:
            return vectors.sqrt(x)
        if code == POWER and exponent in range(2, _MOST_MULTIPLIED + 1):
            return _whole_power(x, int(exponent))
        # A threshold can be met exactly, as 2ⁿ meets 8, so what decides one has to be as exact.
        if operation.node not in self._system.exact:
            if code == POWER:
                return vectors.power(x, y)
            if code in (codes.EXP, codes.LOG):
                return vectors.exp(x) if code == codes.EXP else vectors.log(x)
        return vectors.lane_by_lane(_NAMES[code], self.called, *((x, y) if code == POWER else (x,)))


def functions_of(system: System) -> Any:
    module = ir.Module()
    _set_constants(_Function(module, "set_constants", system), system)
    _rhs(_Function(module, "kernel", system), system, reports=True)
    if system.switches:
        _rhs(_Function(module, "derivatives", system), system, reports=False)
    _inspect(_Function(module, "inspect", system), system)
    return module


def _set_constants(f: _Function, system: System) -> None:
    """From the parameters, in the lanes that are called for. Amiss is an invalid rate constant."""
    for operation in system.constant:
        f.nodes[operation.node] = f.result(operation)
    for node, value in f.nodes.items():
        f.write("values", node, where(f.called, value, f.read("values", node)))
    constants = [f.node(node) * multiplicity for node, multiplicity in system.constants]
    for index, value in enumerate(constants):
        f.write("constants", index, where(f.called, value, f.read("constants", index)))
    f.end(map(f.is_invalid, constants))


def _rhs(f: _Function, system: System, *, reports: bool) -> None:
    """The derivatives at `state` and the time, with the switches held.

    If it `reports`, it also writes the factors and the switches. Amiss is then an invalid rate.
    """
    for node, terms in enumerate(system.inputs):
        # One that is negative only by solver error is zero.
        f.nodes[node] = maximum(f.lowest, f.total(terms, f.row("state")))
    f.nodes[len(system.inputs)] = f.read("reals", memory.TIME)
    for operation in system.varying:
        f.nodes[operation.node] = f.result(operation)
        if (index := system.switches.get(operation)) is not None:
            if reports:
                f.write("arguments", index, f.node(operation.a))
                f.write("unheld", index, f.nodes[operation.node])
            f.nodes[operation.node] = f.read("held", index)
    fluxes = [_mass_action(f, each) * f.factor(each) for each in system.reactions]
    for row, terms in enumerate(system.changes):
        f.write("derivatives", row, f.total(terms, fluxes.__getitem__))
    factors = sorted({r.factor for r in system.reactions if reports and r.factor is not None})
    for node in filter(f.nodes.__contains__, factors):
        f.write("values", node, f.node(node))
    f.end(f.is_invalid(f.node(node)) for node in factors)


def _mass_action(f: _Function, reaction: Reaction) -> Vector:
    """Reactants that the solver's error has left below zero must not sink further."""
    constant = f.read("constants", reaction.constant)
    if not (amounts := [f.read("state", each) for each in reaction.reactants]):
        return constant
    product = reduce(mul, amounts)
    if amounts[1:]:
        product = where(reduce(minimum, amounts) < f.lowest, -abs(product), product)
    return constant * product


def _inspect(f: _Function, system: System) -> None:
    """Find the thresholds that the step crosses. Amiss is a step that could hide more than that."""
    enclosed, doubts = _enclosures(f, system), []
    watched, flips = _watched(f, system), f.none
    for (code, node, a, _, _), index in system.switches.items():
        held, value, slope = f.read("held", index), enclosed(a).value, enclosed(a).slope
        first, last = f.read("first_arguments", index), f.read("arguments", index)
        has_flipped = watched[node] & ~(f.read("unheld", index) == held)
        lowest, highest = _switch_value(code, value.low), _switch_value(code, value.high)
        is_clear = (lowest == held) & (highest == held)
        # To reach a threshold and come back would take more speed than it has.
        is_far = _margin(code, held, first) + _margin(code, held, last) > slope.size
        is_monotonic = f.zero.like(abs(slope.centre)) >= slope.radius
        doubts.append(watched[node] & ~(is_monotonic | (~has_flipped & (is_clear | is_far))))
        threshold = where(last > first, held + 1, held) if code == FLOOR else 0
        f.write("thresholds", index, where(has_flipped, threshold, math.nan))
        flips |= has_flipped
    f.write("reals", memory.FLIPS, where(flips, 1, 0))
    step, rtol = f.read("reals", memory.STEP), f.read("reals", memory.RTOL)
    for reaction in system.reactions:
        if reaction.factor is None or not reaction.changed:
            continue
        if isinstance(hidden := enclosed(reaction.factor).hidden, Vector):
            weight = reduce(maximum, (f.read("weights", each) for each in reaction.changed))
            is_small = hidden <= rtol * abs(f.node(reaction.factor))
            effect = hidden * step * abs(_mass_action(f, reaction)) * weight
            doubts.append(~(is_small | (effect <= 1)))
    f.end(doubts)


def _enclosures(f: _Function, system: System) -> Callable[[int], Enclosure]:
    """Of each node over the step, with the switches held."""
    found, size = dict[int, Enclosure](), len(system.changes)

    def enclosed(node: int) -> Enclosure:
        return found.get(node) or Enclosure(Ball(f.node(node)))

    for node, terms in enumerate(system.inputs):
        start, *points = (f.total(terms, f.row("curves", k * size)) for k in range(memory.POINTS))
        found[node] = Enclosure.of_curve(start, points, f.lowest)
    step = f.read("reals", memory.STEP)
    time = Ball(f.read("reals", memory.TIME) - step * 0.5, step * 0.5)
    found[len(system.inputs)] = Enclosure(time, Ball(step))
    for operation in system.varying:
        code, node, a, b, test = operation
        if operation in system.switches:
            f.nodes[node] = f.read("held", system.switches[operation])
        elif not found.keys() & {a, b}:
            f.nodes[node] = f.result(operation)
        elif code in _ARITHMETIC:
            found[node] = _ARITHMETIC[code](enclosed(a), enclosed(b))
        elif code == SELECT:
            found[node] = enclosed(b).where(f.node(test) == 0, enclosed(a))
        elif b in found:
            logarithm = enclosed(a).through(codes.LOG, vectors.log)
            found[node] = (logarithm * enclosed(b)).through(codes.EXP, vectors.exp)
        else:
            found[node] = enclosed(a).through(code, partial(f.function, operation), f.node(b))
    return enclosed


def _watched(f: _Function, system: System) -> dict[int, Mask]:
    """Where each node bears on a rate. A switch within a branch that is not taken does not."""
    found = {each.factor: ~f.none for each in system.reactions if each.factor is not None}
    for code, node, a, b, test in reversed(system.varying) if system.switches else ():
        own = found[node]
        is_other = f.node(test) == 0
        takes = (own & ~is_other, own & is_other) if code == SELECT else (own, own)
        for source, lanes in zip((a, b, test), (*takes, own), strict=True):
            found[source] = found[source] | lanes if source in found else lanes
    return found


def _switch_value(code: int, x: Vector) -> Vector:
    if code == FLOOR:
        return vectors.floor(x)
    return where(x >= 0 if code == NOT_NEGATIVE else x > 0, 1, 0)


def _margin(code: int, held: Vector, x: Vector) -> Vector:
    return minimum(x - held, held + 1 - x) if code == FLOOR else abs(x)


def _whole_power(x: Vector, exponent: int) -> Vector:
    if exponent == 1:
        return x
    root = _whole_power(x * x, exponent // 2)
    return root * x if exponent % 2 else root
