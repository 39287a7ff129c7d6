"""Machine code for a model's formulas, with llvmlite alone.

numba would take a second to start, and then longer than in proportion to the formulas. The source
is one function of arrays of floats: assignments of printed formulas, and `if` round some.
"""

import ast
import itertools
import math
import struct
import threading

from simulators.native.cache import Kernel, load_functions

_OPERATIONS: dict[type, str] = {
    **{ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"},
    **{ast.Eq: "fcmp oeq", ast.NotEq: "fcmp une", ast.Lt: "fcmp olt", ast.LtE: "fcmp ole"},
    **{ast.Gt: "fcmp ogt", ast.GtE: "fcmp oge", ast.BitAnd: "and", ast.BitOr: "or"},
}
_INTRINSICS = ("sqrt", "fabs", "floor", "ceil")
# LLVM's time for a block grows faster than its length.
_LONGEST_BLOCK = 300
_LOCK = threading.Lock()
_LOADED: dict[str, Kernel] = {}


def load_formulas(source: str) -> Kernel:
    """Its table holds the addresses of the arguments. It is never freed, as kernels call it."""
    with _LOCK:
        if source not in _LOADED:
            _LOADED[source] = load_functions("native.formulas", source, lambda: _assembly(source))
        return _LOADED[source]


def _assembly(source: str) -> str:
    (function,) = ast.parse(source).body
    assert isinstance(function, ast.FunctionDef)
    writer = _Writer()
    for place, array in enumerate(each.arg for each in function.args.args):
        writer.lines += [f"%at.{array} = getelementptr ptr, ptr %table, i64 {place}"]
        writer.lines += [f"%in.{array} = load ptr, ptr %at.{array}"]
    writer.block(function.body)
    head = "define i64 @kernel(ptr %table) {"
    return "\n".join([*writer.declared, head, *writer.lines, "ret i64 0 }"])


def _constant(value: float) -> str:
    return f"0x{struct.pack('>d', value).hex()}"


_ZERO, _ONE = _constant(0), _constant(1)


class _Writer:
    """A value is the name of a double, or of a condition if it begins with %is."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declared: dict[str, None] = {}
        self._numbers = itertools.count()
        self._variables: dict[str, str | ast.expr] = {
            "nan": _constant(math.nan),
            "inf": _constant(math.inf),
        }
        self._known: dict[str, str] = {}

    def block(self, statements: list[ast.stmt]) -> None:
        began = len(self.lines)
        for statement in statements:
            match statement:
                case ast.If(test, body):
                    variables, known = dict(self._variables), dict(self._known)
                    after = self._branch(self._condition(self._value(test)))
                    self.block(body)
                    self.lines += [f"br label %{after}", f"{after}:"]
                    self._variables, self._known = variables, known
                case ast.Assign([ast.Name(name)], ast.Subscript(ast.Name()) as element):
                    self._variables[name] = element  # read where it is used
                case ast.Assign([ast.Name(name)], formula):
                    self._variables[name] = self._value(formula)
                case ast.Assign([ast.Subscript(ast.Name(array), ast.Constant(index))], formula):
                    value, address = self._float(self._value(formula)), self._address(array, index)
                    self.lines.append(f"store double {value}, ptr {address}")
                case _:
                    raise SyntaxError(ast.unparse(statement))
            if len(self.lines) > began + _LONGEST_BLOCK:
                # A test that never holds, but that LLVM cannot drop, ends the block.
                self._known, began = {}, len(self.lines)
                after = self._branch(self._emit("icmp eq ptr %table, null"))
                self.lines += ["ret i64 0", f"{after}:"]

    def _branch(self, condition: str) -> str:
        """Begin a block that runs on that condition, and return the label to put after it."""
        number = next(self._numbers)
        self.lines += [f"br i1 {condition}, label %if{number}, label %end{number}", f"if{number}:"]
        return f"end{number}"

    def _value(self, formula: ast.expr) -> str:
        # A long sum is a deep tree, so its left side is walked in a loop.
        chain = []
        while isinstance(formula, ast.BinOp):
            chain.append(formula)
            formula = formula.left
        value = self._operand(formula)
        for each in reversed(chain):
            value = self._binary(type(each.op), value, self._value(each.right))
        return value

    def _operand(self, formula: ast.expr) -> str:
        match formula:
            case ast.Constant(int() | float() as number):
                return _constant(number)
            case ast.Name(name):
                held = self._variables[name]
                return held if isinstance(held, str) else self._operand(held)
            case ast.Subscript(ast.Name(array), ast.Constant(index)):
                return self._emit(f"load double, ptr {self._address(array, index)}")
            case ast.Subscript(ast.Tuple(parts)):
                return list(map(self._value, parts))[-1]
            case ast.NamedExpr(ast.Name(name), definition):
                if name not in self._variables:
                    self._variables[name] = self._value(definition)
                return self._operand(formula.target)
            case ast.UnaryOp(ast.USub(), operand):
                return self._emit(f"fneg double {self._float(self._value(operand))}")
            case ast.Compare(left, [relation], [right]):
                return self._binary(type(relation), self._value(left), self._value(right))
            case ast.IfExp(test, chosen, otherwise):
                return self._select(*map(self._value, (test, chosen, otherwise)))
            case ast.Call(ast.Name(name), arguments):
                return self._call(name, *map(self._value, arguments))
        raise SyntaxError(ast.unparse(formula))

    def _binary(self, kind: type, a: str, b: str) -> str:
        if kind in (ast.BitAnd, ast.BitOr):
            return self._emit(f"{_OPERATIONS[kind]} i1 {self._condition(a)}, {self._condition(b)}")
        if kind is ast.Pow:
            return self._binary(ast.Mult, a, a) if b == _constant(2) else self._call("pow", a, b)
        if kind is ast.Mod:
            # Python's remainder has the sign of the divisor.
            rest = self._call("fmod", a, b)
            signs = self._binary(ast.Mult, rest, self._call("sign", b))
            is_opposed = self._binary(ast.Lt, signs, _ZERO)
            return self._select(is_opposed, self._binary(ast.Add, rest, b), rest)
        return self._emit(f"{_OPERATIONS[kind]} double {self._float(a)}, {self._float(b)}")

    def _call(self, name: str, *values: str) -> str:
        a, b = values[0], values[-1]
        if name == "where":
            return self._select(*values)
        if name == "weigh":
            return self._select(self._binary(ast.Gt, a, _ZERO), self._binary(ast.Mult, a, b), _ZERO)
        if name in ("min", "max"):
            return self._select(self._binary(ast.Lt if name == "min" else ast.Gt, b, a), b, a)
        if name == "sign":
            rest = self._select(self._binary(ast.Lt, a, _ZERO), _constant(-1), a)
            return self._select(self._binary(ast.Gt, a, _ZERO), _ONE, rest)
        name = f"llvm.{name}.f64" if name in _INTRINSICS else name
        self.declared[f"declare double @{name}({', '.join('double' for _ in values)})"] = None
        arguments = ", ".join(f"double {self._float(each)}" for each in values)
        return self._emit(f"call double @{name}({arguments})")

    def _select(self, test: str, chosen: str, otherwise: str) -> str:
        values = f"double {self._float(chosen)}, double {self._float(otherwise)}"
        return self._emit(f"select i1 {self._condition(test)}, {values}")

    def _address(self, array: str, index: object) -> str:
        return self._emit(f"getelementptr double, ptr %in.{array}, i64 {index}")

    def _float(self, value: str) -> str:
        return self._emit(f"uitofp i1 {value} to double") if value.startswith("%is") else value

    def _condition(self, value: str) -> str:
        return value if value.startswith("%is") else self._binary(ast.NotEq, value, _ZERO)

    def _emit(self, instruction: str) -> str:
        if instruction not in self._known:
            is_condition = instruction.startswith(("fcmp", "icmp", "and", "or"))
            name = self._known[instruction] = f"%{'is' if is_condition else 'x'}{len(self.lines)}"
            self.lines.append(f"{name} = {instruction}")
        return self._known[instruction]
