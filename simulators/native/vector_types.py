"""`Vector` and `Mask` as types of numba, so that a kernel can compute with them."""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

from simulators.native import vectors
from simulators.native.intrinsics import VECTOR, element_at
from simulators.native.processor import WIDTH
from simulators.native.vectors import FLAGS, FLOATS, Mask, Vector, spread

_Typed = tuple[Any, Callable[..., Any]]


class _MaskType(types.Type):
    pass


MASK = _MaskType("Mask")
register_model(type(VECTOR))(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLAGS))


def _wrapped(builder: Any, kind: Any, value: Any) -> Vector | Mask:
    if kind == MASK:
        return Mask(builder, value)
    return Vector(builder, value if kind == VECTOR else spread(builder, value), fuses=True)


def _offer(function: Callable[..., Any], returns: Any, *takes: Any) -> None:
    """A float may stand for a vector of it, where another argument has lanes."""
    choices = product(*((VECTOR, types.float64) if each == VECTOR else (each,) for each in takes))
    cases = [each for each in choices if {VECTOR, MASK} & set(each)]

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, args: Any, _: Any) -> Any:
            return returns(*args) if args in cases else None

    def emit(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return function(*map(_wrapped, [builder] * len(takes), signature.args, arguments)).value

    templates.infer_global(function)(Template)
    for case in cases:
        lower_builtin(function, *case)(emit)


for _each in (operator.add, operator.sub, operator.mul, operator.truediv):
    _offer(_each, VECTOR, VECTOR, VECTOR)
for _each in (operator.lt, operator.le, operator.gt, operator.ge, operator.eq):
    _offer(_each, MASK, VECTOR, VECTOR)
for _each in (operator.and_, operator.or_):
    _offer(_each, MASK, MASK, MASK)
for _unary in (abs, vectors.floor, vectors.rough_inverse_root):
    _offer(_unary, VECTOR, VECTOR)
for _binary in (vectors.minimum, vectors.maximum):
    _offer(_binary, VECTOR, VECTOR, VECTOR)
_offer(operator.invert, MASK, MASK)
_offer(vectors.where, VECTOR, MASK, VECTOR, VECTOR)


@intrinsic
def copies(_: Any, value: Any) -> _Typed:
    return VECTOR(types.float64), lambda _c, builder, _s, a: spread(builder, a[0])


@intrinsic
def lanes_of(_: Any, mask: Any) -> _Typed:
    """A bit for each lane in which it holds."""
    return types.int64(MASK), lambda _c, builder, _s, a: Mask(builder, a[0]).bits()


@intrinsic
def mask_of(_: Any, lanes: Any) -> _Typed:
    return MASK(types.int64), lambda _c, builder, _s, a: Mask.of_bits(builder, a[0]).value


@intrinsic
def read_lanes(_: Any, floats: Any, index: Any) -> _Typed:
    """The WIDTH floats from `index` on."""

    def emit(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        first = element_at(builder, arguments[0], arguments[1], WIDTH)
        return builder.load(builder.bitcast(first, FLOATS.as_pointer()), align=8)

    return VECTOR(floats, types.int64), emit


@intrinsic
def write_lanes(_: Any, floats: Any, index: Any, vector: Any, count: Any) -> _Typed:
    """Put the first `count` lanes, at least one, at `index` and after."""

    def emit(context: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        array, place, values, number = arguments
        element_at(builder, array, builder.add(place, builder.sub(number, number.type(1))))
        first = builder.bitcast(element_at(builder, array, place), FLOATS.as_pointer())
        order = ir.VectorType(number.type, WIDTH)(list(range(WIDTH)))
        wanted = builder.icmp_signed("<", order, spread(builder, number))
        name, alignment = f"llvm.masked.store.v{WIDTH}f64.p0", ir.IntType(32)(8)
        vectors.call(builder, name, ir.VoidType(), values, first, alignment, wanted)
        return context.get_dummy_value()

    return types.void(floats, types.int64, VECTOR, types.int64), emit
