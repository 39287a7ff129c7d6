"""Floats in the lanes of the processor's vectors. Each operation on them writes LLVM code.

So plain Python that computes with them, run once, leaves straight machine code for one model. numba
lowers a kernel's operations on vectors through the same classes.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir

from simulators.native.processor import WIDTH

_I32, _I64, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
FLOATS, FLAGS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(ir.IntType(1), WIDTH)
_WORDS = ir.VectorType(_I64, WIDTH)


def spread(build: Any, value: Any, count: int = WIDTH) -> Any:
    """An LLVM vector of copies."""
    first = build.insert_element(ir.VectorType(value.type, count)(None), value, _I32(0))
    return build.shuffle_vector(first, first, ir.VectorType(_I32, count)([0] * count))


def call(build: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [each.type for each in arguments])
    function = build.module.globals.get(name) or ir.Function(build.module, kind, name)
    return build.call(function, arguments)


class Mask:
    """True or false in each lane."""

    def __init__(self, build: Any, value: Any) -> None:
        self.build, self.value = build, value

    @classmethod
    def of_bits(cls, build: Any, bits: Any) -> "Mask":
        return cls(build, build.bitcast(build.trunc(bits, ir.IntType(WIDTH)), FLAGS))

    def bits(self) -> Any:
        return self.build.zext(self.build.bitcast(self.value, ir.IntType(WIDTH)), _I64)

    def __and__(self, other: "Mask") -> "Mask":
        return Mask(self.build, self.build.and_(self.value, other.value))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.build, self.build.or_(self.value, other.value))

    def __invert__(self) -> "Mask":
        return Mask(self.build, self.build.xor(self.value, FLAGS(True)))


class Vector:
    """A float in each lane. With `fuses`, a product and a sum may be rounded as one."""

    def __init__(self, build: Any, value: Any, fuses: bool = False) -> None:
        self.build, self.value, self._flags = build, value, ("contract",) if fuses else ()

    def like(self, other: "Real") -> "Vector":
        return other if isinstance(other, Vector) else Vector(self.build, FLOATS(float(other)))

    def _apply(self, instruction: str, other: "Real") -> "Vector":
        emit = getattr(self.build, instruction)
        result = emit(self.value, self.like(other).value, flags=self._flags)
        return Vector(self.build, result, bool(self._flags))

    def _compare(self, relation: str, other: "Real") -> Mask:
        return Mask(
            self.build, self.build.fcmp_ordered(relation, self.value, self.like(other).value)
        )

    def intrinsic(self, name: str) -> "Vector":
        return Vector(self.build, call(self.build, f"llvm.{name}.v{WIDTH}f64", FLOATS, self.value))

    # The numbers 0 and 1 stand for terms and factors that are absent, and write no code.
    def __add__(self, other: "Real") -> "Vector":
        return self if is_number(other, 0) else self._apply("fadd", other)

    def __sub__(self, other: "Real") -> "Vector":
        return self if is_number(other, 0) else self._apply("fsub", other)

    def __mul__(self, other: "Real") -> "Vector":
        return self if is_number(other, 1) else self._apply("fmul", other)

    def __truediv__(self, other: "Real") -> "Vector":
        return self._apply("fdiv", other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> "Vector":
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> "Vector":
        return self.like(other) / self

    def __neg__(self) -> "Vector":
        return Vector(self.build, self.build.fneg(self.value))

    def __abs__(self) -> "Vector":
        return self.intrinsic("fabs")

    def __lt__(self, other: "Real") -> Mask:
        return self._compare("<", other)

    def __le__(self, other: "Real") -> Mask:
        return self._compare("<=", other)

    def __gt__(self, other: "Real") -> Mask:
        return self._compare(">", other)

    def __ge__(self, other: "Real") -> Mask:
        return self._compare(">=", other)

    def __eq__(self, other: "Real") -> Mask:  # type: ignore[override]
        return self._compare("==", other)


Real: TypeAlias = Vector | float


def is_number(value: Real, number: float) -> bool:
    return not isinstance(value, Vector) and value == number


def where(holds: Mask, chosen: Real, otherwise: Real) -> Vector:
    like = Vector(holds.build, None).like
    return Vector(
        holds.build, holds.build.select(holds.value, like(chosen).value, like(otherwise).value)
    )


def minimum(a: Vector, b: Real) -> Vector:
    """`b` if either is NaN."""
    return where(a < b, a, b)


def maximum(a: Vector, b: Real) -> Vector:
    """`b` if either is NaN."""
    return where(a > b, a, b)


def sqrt(x: Vector) -> Vector:
    return x.intrinsic("sqrt")


def floor(x: Vector) -> Vector:
    return x.intrinsic("floor")


# Adding this rounds a float to a whole number, which its last bits then hold.
_ROUNDER = 1.5 * 2.0**52
# ln 2 in two parts, of which the first times any exponent is exact
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = -4.2009150726810846e-11


def exp(x: Vector) -> Vector:
    """To about one rounding: 2ⁿ times a Taylor series of what is left."""
    x = minimum(x.like(710), maximum(x.like(-746), x))
    n = x * (1 / math.log(2)) + _ROUNDER - _ROUNDER
    rest = x - n * _LN2_HIGH - n * _LN2_LOW
    tail = _polynomial(rest, [1 / math.factorial(k) for k in range(2, 14)])
    series = 1 + (rest + rest * rest * tail)
    # 2ⁿ itself may be out of range.
    half = n * 0.5 + _ROUNDER - _ROUNDER
    return series * _two_to(half) * _two_to(n - half)


def log(x: Vector) -> Vector:
    """To about one rounding: x is 2ⁿ (1 + s) / (1 − s), with a small s."""
    build, is_tiny = x.build, x < 2.0**-1000
    scaled = where(is_tiny, x * 2.0**100, x)
    biased = _on_bits(scaled * math.sqrt(0.5), lambda bits: build.lshr(bits, _WORDS(52)))
    n = _on_bits(biased, lambda bits: build.or_(bits, _WORDS(0x433 << 52))) - (2.0**52 + 1022)
    exponent = build.bitcast(_shifted(n).value, _WORDS)
    mantissa = _on_bits(scaled, lambda bits: build.sub(bits, exponent))
    s = (mantissa - 1) / (mantissa + 1)
    square, n = s * s, n - where(is_tiny, 100, 0)
    tail = s * square * _polynomial(square, [2 / k for k in range(3, 23, 2)])
    result = n * _LN2_HIGH + (2 * s + (tail + n * _LN2_LOW))
    special = where(x == 0, -math.inf, where(x > 0, x, math.nan))
    return where((x > 0) & (x < math.inf), result, special)


def power(x: Vector, y: Vector) -> Vector:
    size = where((y == 0) | (abs(x) == 1), 1, exp(y * log(abs(x))))
    sign = where(floor(y) == y, where(2 * floor(y * 0.5) == y, 1, -1), math.nan)
    return where(x < 0, sign * size, size)


def rough_inverse_root(x: Vector) -> Vector:
    """x to the power −1/10, within 4%. A float's bits are nearly its logarithm."""
    build, one = x.build, 1023 << 52

    def change(bits: Any) -> Any:
        tenth = build.mul(build.lshr(bits, _WORDS(32)), _WORDS(round(2**32 / 10)))
        return build.sub(_WORDS(one + one // 10 - (1 << 52) // 20), tenth)

    return _on_bits(x, change)


def lane_by_lane(name: str, lanes: Mask, *arguments: Vector) -> Vector:
    """A function of the C library, in some lanes. The others keep the first argument."""
    build, key = lanes.build, f"each.{name}"
    if key not in build.module.globals:
        kind = ir.FunctionType(FLOATS, [_I64, *[FLOATS] * len(arguments)])
        _write_loop(ir.Function(build.module, kind, key), name)
    return Vector(build, call(build, key, FLOATS, lanes.bits(), *(a.value for a in arguments)))


def _write_loop(function: Any, name: str) -> None:
    function.linkage, (wanted, *arguments) = "internal", function.args
    entry, test, body, end = (function.append_basic_block() for _ in range(4))
    build = ir.IRBuilder(entry)
    build.branch(test)
    build.position_at_end(test)
    left, result = build.phi(_I64), build.phi(FLOATS)
    build.cbranch(build.icmp_unsigned("!=", left, _I64(0)), body, end)
    build.position_at_end(body)
    lane = build.cttz(left, ir.IntType(1)(1))
    value = call(build, name, _DOUBLE, *(build.extract_element(each, lane) for each in arguments))
    left.add_incoming(wanted, entry)
    left.add_incoming(build.and_(left, build.sub(left, _I64(1))), body)
    result.add_incoming(arguments[0], entry)
    result.add_incoming(build.insert_element(result, value, lane), body)
    build.branch(test)
    build.position_at_end(end)
    build.ret(result)


def _polynomial(x: Vector, coefficients: list[float]) -> Vector:
    """Even and odd terms apart, so that fewer operations wait for each other."""
    x = Vector(x.build, x.value, fuses=True)
    square = x * x
    even = odd = x.like(0)
    for first, second in zip(coefficients[-2::-2], coefficients[::-2], strict=True):
        even, odd = square * even + first, square * odd + second
    return Vector(x.build, (x * odd + even).value)


def _on_bits(x: Vector, change: Callable[[Any], Any]) -> Vector:
    return Vector(x.build, x.build.bitcast(change(x.build.bitcast(x.value, _WORDS)), FLOATS))


def _shifted(n: Vector) -> Vector:
    """A whole number, moved into the bits of the exponent."""
    return _on_bits(n + _ROUNDER, lambda bits: n.build.shl(bits, _WORDS(52)))


def _two_to(n: Vector) -> Vector:
    return _shifted(n + 1023)
