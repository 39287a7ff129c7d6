"""What kernels need and numba lacks. Arrays are pointers here, so no index wraps round."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

from simulators.native.bounds_checks import bare, bounded, element_at, moved, pointer_to
from simulators.native.memory import IS_CHECKED, element_types

LANES = 32
_I16, _I32, _I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_Emit = Callable[[Any, Any, Any, Any], Any]
_Typed = tuple[Any, _Emit]


class MemoryType(types.Opaque):
    """A table of addresses, whose attributes are the pointers that a NamedTuple lays out."""

    def __init__(self, layout: Any) -> None:
        self.layout = layout
        super().__init__(f"Memory({layout.__module__}.{layout.__name__})")


register_model(MemoryType)(models.OpaqueModel)


@templates.infer_getattr
class _MemoryAttribute(templates.AttributeTemplate):
    key = MemoryType

    def generic_resolve(self, memory: MemoryType, name: str) -> Any:
        return pointer_to(_element(memory, name))


def _element(memory: MemoryType, name: str) -> Any:
    dtype, row = element_types(memory.layout)[memory.layout._fields.index(name)]
    number = numba.from_dtype(dtype)
    return types.NamedUniTuple(number, len(row._fields), row) if row else number


@lower_getattr_generic(MemoryType)
def _load_pointer(context: Any, builder: Any, memory: MemoryType, table: Any, name: str) -> Any:
    def entry(kind: Any, index: int) -> Any:
        loaded = builder.load(builder.gep(builder.bitcast(table, kind.as_pointer()), [_I64(index)]))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    fields = memory.layout._fields
    index = fields.index(name)
    address = entry(context.get_value_type(_element(memory, name)).as_pointer(), index)
    if not IS_CHECKED:
        return address
    return bounded(builder, address, entry(_I64, index), entry(_I64, len(fields) + index))


@intrinsic
def offset(_: Any, pointer: Any, index: Any) -> _Typed:
    """As ``pointer[index:]``."""

    def emit(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        array, place = arguments
        return moved(builder, array, builder.gep(bare(builder, array), [place]))

    return pointer(pointer, types.int64), emit


@intrinsic
def as_floats(_: Any, pointer: Any) -> _Typed:
    return pointer_to(types.float64)(pointer), _reinterpret_array


@intrinsic
def as_shorts(_: Any, pointer: Any) -> _Typed:
    return pointer_to(types.int16)(pointer), _reinterpret_array


def _reinterpret_array(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = context.get_value_type(signature.return_type.dtype).as_pointer()
    return moved(builder, arguments[0], builder.bitcast(bare(builder, arguments[0]), kind))


@intrinsic
def bits_of(_: Any, value: Any) -> _Typed:
    return types.int64(types.float64), _reinterpret


@intrinsic
def float_of(_: Any, bits: Any) -> _Typed:
    return types.float64(types.int64), _reinterpret


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def stack_array(dtype: str, size: int) -> Any:
    """A function that gives `size` elements on the stack, which LLVM can keep in registers."""
    element = getattr(types, dtype)

    @intrinsic
    def allocate(_: Any) -> _Typed:
        def emit(context: Any, builder: Any, _s: Any, _a: Any) -> Any:
            first = cgutils.alloca_once(builder, context.get_value_type(element), max(size, 1))
            ends = (builder.ptrtoint(builder.gep(first, [_I64(n)]), _I64) for n in (0, size))
            return bounded(builder, first, *ends) if IS_CHECKED else first

        return pointer_to(element)(), emit

    return allocate


@intrinsic
def call_kernel(_: Any, address: Any, table: Any) -> _Typed:
    """Call another kernel, given its address."""

    def emit(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        addresses = bare(builder, arguments[1])
        function = ir.FunctionType(_I64, [addresses.type])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [addresses])

    return types.int64(types.int64, table), emit


@intrinsic
def prefetch(_: Any, pointer: Any) -> _Typed:
    def emit(context: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(bare(builder, arguments[0]), cgutils.voidptr_t)
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.void(pointer), emit


@intrinsic
def rarely(_: Any, condition: Any) -> _Typed:
    """The condition, with a hint that keeps its branch out of the hot path."""

    def emit(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        kind = ir.FunctionType(bit, [bit, bit])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(function, [arguments[0], bit(0)])

    return types.boolean(types.boolean), emit


@intrinsic
def count_below(_: Any, shorts: Any, length: Any, value: Any) -> _Typed:
    """How many of the first `length` shorts, up to LANES, are below `value`. Reads all LANES."""

    def emit(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        pointer, count, threshold = arguments
        loaded, spread = _load_and_spread(builder, pointer, builder.trunc(threshold, _I16))
        below = builder.zext(builder.bitcast(builder.icmp_signed("<", loaded, spread), _I32), _I64)
        wanted = builder.sub(builder.shl(_I64(1), count), _I64(1))
        return builder.ctpop(builder.and_(below, wanted))

    return types.int64(shorts, types.int64, types.int64), emit


@intrinsic
def lanes_below(_: Any, floats: Any, value: Any) -> _Typed:
    """A bit for each of the next LANES floats, set if that is below `value`."""

    def emit(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        loaded, spread = _load_and_spread(builder, *arguments)
        return builder.zext(builder.bitcast(builder.fcmp_ordered("<", loaded, spread), _I32), _I64)

    return types.int64(floats, types.float64), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> _Typed:
    """The position of the lowest set bit; there must be one."""
    return types.int64(types.int64), lambda _c, builder, _s, a: builder.cttz(a[0], cgutils.true_bit)


def _load_and_spread(builder: Any, pointer: Any, value: Any) -> tuple[Any, Any]:
    """Two vectors: the LANES elements at `pointer`, and as many copies of `value`."""
    vector = ir.VectorType(value.type, LANES)
    lanes = element_at(builder, pointer, _I64(0), LANES)
    loaded = builder.load(builder.bitcast(lanes, vector.as_pointer()), align=2)
    first = builder.insert_element(vector(None), value, _I32(0))
    return loaded, builder.shuffle_vector(first, first, ir.VectorType(_I32, LANES)([0] * LANES))
