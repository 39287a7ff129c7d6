"""The right-hand side of a small network unrolled into machine code, which is quick to compile.

The explicit method spends most of its time here. It covers the ordinary case, in which
no amount is negative and all is finite, and returns 1 where `system.derivative` has to take over.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from llvmlite import ir

from simulators.native.cache import Kernel, load_function
from simulators.network import Network
from simulators.ode import memory as codes
from simulators.ode.memory import FLOOR, POWER, SELECT, Memory, TapeOperation
from simulators.ode.tape import CODES, Tape

# Beyond so many operations and terms, to compile takes longer than runs are likely to save.
_MOST_WORK = 1500
_FLOAT, _INT = ir.DoubleType(), ir.IntType(64)
_FUNCTIONS = {code: name for name, code in CODES.items()} | {POWER: "pow"}
_ARITHMETIC = {
    codes.ADD: "fadd",
    codes.SUBTRACT: "fsub",
    codes.MULTIPLY: "fmul",
    codes.DIVIDE: "fdiv",
}


def unrolled_rhs(network: Network, tape: Tape, inputs: Any, terms: Any) -> Kernel | None:
    """It reads `state` and the time's node, and sets the varying nodes and `residual`.

    `inputs` and `terms` are sparse rows: of each input's species, and of each state's reactions.
    """
    if len(tape.varying) + len(inputs.columns) + len(terms.columns) > _MOST_WORK:
        return None
    writer = _IrWriter()
    build, state = writer.build, writer.reader("state")
    for node, total in enumerate(writer.sums(inputs, state)):
        writer.set_node(node, total)
    for operation in tape.varying:
        writer.set_node(operation.node, writer.result(operation))
    constant, fluxes = writer.reader("constants"), []
    for index, reaction in enumerate(network.reactions):
        factors = [constant(index), *map(state, sorted(reaction.reactants))]
        if reaction.factor:
            factors.append(writer.node(tape.results[reaction.factor]))
        fluxes.append(reduce(build.fmul, factors))
    derivatives = writer.sums(terms, fluxes.__getitem__)
    for row, derivative in enumerate(derivatives):
        build.store(derivative, writer.address("residual", row))
    total, zero = reduce(build.fadd, derivatives), _FLOAT(0)
    needs_fallback = [build.fcmp_unordered("!=", build.fsub(total, total), zero)]
    needs_fallback += [
        build.fcmp_ordered("<", state(row), zero) for row in range(network.species_count)
    ]
    build.ret(build.zext(reduce(build.or_, needs_fallback), _INT))
    return load_function(writer.module)


class _IrWriter:
    def __init__(self) -> None:
        self.module = ir.Module()
        table = _FLOAT.as_pointer().as_pointer()
        function = ir.Function(self.module, ir.FunctionType(_INT, [table]), "kernel")
        self.build = ir.IRBuilder(function.append_basic_block())
        self._table = function.args[0]
        self._arrays: dict[str, Any] = {}
        self._nodes: dict[int, Any] = {}
        self._stored_node, self._held = self.reader("values"), self.reader("held")

    def address(self, array: str, index: int) -> Any:
        if array not in self._arrays:
            entry = self.build.gep(self._table, [_INT(Memory._fields.index(array))])
            self._arrays[array] = self.build.load(entry)
        return self.build.gep(self._arrays[array], [_INT(int(index))])

    def reader(self, array: str) -> Callable[[int], Any]:
        loaded: dict[int, Any] = {}

        def read(index: int) -> Any:
            if index not in loaded:
                loaded[index] = self.build.load(self.address(array, index))
            return loaded[index]

        return read

    def node(self, node: int) -> Any:
        return self._nodes[node] if node in self._nodes else self._stored_node(node)

    def set_node(self, node: int, value: Any) -> None:
        self._nodes[node] = value
        self.build.store(value, self.address("values", node))

    def sums(self, rows: Any, term: Callable[[int], Any]) -> Sequence[Any]:
        pairs = list(zip(rows.columns.tolist(), rows.values.tolist(), strict=True))
        products = [self.build.fmul(_FLOAT(weight), term(column)) for column, weight in pairs]
        spans = zip(rows.starts[:-1], rows.starts[1:], strict=True)
        return [reduce(self.build.fadd, products[a:b] or [_FLOAT(0)]) for a, b in spans]

    def result(self, operation: TapeOperation) -> Any:
        code, node, a, b, test = operation
        if SELECT < code <= FLOOR:
            return self._held(node)
        build, x, y = self.build, self.node(a), self.node(b)
        if code in _ARITHMETIC:
            return getattr(build, _ARITHMETIC[code])(x, y)
        if code == SELECT:
            condition = self.node(test)
            other = build.select(
                build.fcmp_ordered("==", condition, _FLOAT(0)), y, _FLOAT(float("nan"))
            )
            return build.select(build.fcmp_ordered("==", condition, _FLOAT(1)), x, other)
        name, arguments = _FUNCTIONS[code], [x, y] if code == POWER else [x]
        kind = ir.FunctionType(_FLOAT, [_FLOAT] * len(arguments))
        function = self.module.globals.get(name) or ir.Function(self.module, kind, name)
        return build.call(function, arguments)
