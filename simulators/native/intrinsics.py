"""What kernels need and numba lacks. Arrays are pointers here, so no index wraps round.

In the checked build, an index out of bounds stops the process. It is for tests, and for finding the
cause of a crash: set KAIMODELS_CHECKED=1.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model

from simulators.arrays import Vectors
from simulators.native.memory import IS_CHECKED, element_types
from simulators.native.vectors import spread

LANES = 32
_I16, _I32, _I64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_Emit = Callable[[Any, Any, Any, Any], Any]
_Typed = tuple[Any, _Emit]


class _Span(types.Type):
    """A pointer, with the addresses at which its array begins and ends."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Span({dtype})")


@register_model(_Span)
class _SpanModel(models.PrimitiveModel):
    def __init__(self, manager: Any, span: _Span) -> None:
        pointer = manager.lookup(span.dtype).get_data_type().as_pointer()
        super().__init__(manager, span, ir.LiteralStructType([pointer, _I64, _I64]))


class _VectorType(types.Type):
    """vector_types.py gives it its operations."""


VECTOR = _VectorType("Vector")


def pointer_to(dtype: Any) -> Any:
    """The type of a kernel's arrays in this build."""
    return _Span(dtype) if IS_CHECKED else types.CPointer(dtype)


def bounded(builder: Any, address: Any, begin: Any, end: Any) -> Any:
    """An array's value, from a bare pointer into it and its bounds."""
    return cgutils.make_anonymous_struct(builder, [address, begin, end]) if IS_CHECKED else address


def bare(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, 0) if IS_CHECKED else array


def moved(builder: Any, array: Any, address: Any) -> Any:
    """Another pointer into the same array."""
    if not IS_CHECKED:
        return address
    return bounded(builder, address, *(builder.extract_value(array, i) for i in (1, 2)))


def element_at(builder: Any, array: Any, index: Any, count: int = 1) -> Any:
    """A bare pointer to `count` elements from `index` on."""
    first = builder.gep(bare(builder, array), [index])
    if IS_CHECKED:
        low, high = (builder.ptrtoint(builder.gep(first, [_I64(n)]), _I64) for n in (0, count))
        is_outside = builder.or_(
            builder.icmp_unsigned("<", low, builder.extract_value(array, 1)),
            builder.icmp_unsigned(">", high, builder.extract_value(array, 2)),
        )
        # An index can be so large that its address wraps round into the array.
        is_huge = builder.icmp_unsigned(">", builder.add(index, _I64(1 << 48)), _I64(1 << 49))
        with cgutils.if_unlikely(builder, builder.or_(is_outside, is_huge)):
            _abort(builder, f"A kernel's index is out of bounds in {builder.function.name}\n")
    return first


def _abort(builder: Any, message: str) -> None:
    module, text = builder.module, cgutils.make_bytearray(message.encode())
    constant = builder.bitcast(cgutils.global_constant(module, "stray", text), cgutils.voidptr_t)
    write = ir.FunctionType(_I64, [_I32, cgutils.voidptr_t, _I64])
    arguments = [_I32(2), constant, _I64(text.type.count)]
    builder.call(cgutils.get_or_insert_function(module, write, "write"), arguments)
    abort = cgutils.get_or_insert_function(module, ir.FunctionType(ir.VoidType(), []), "abort")
    builder.call(abort, [])


@templates.infer_global(operator.getitem)
class _Read(templates.AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        return args[0].dtype(args[0], types.int64) if isinstance(args[0], _Span) else None


@templates.infer_global(operator.setitem)
class _Write(templates.AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        is_span = isinstance(args[0], _Span)
        return types.none(args[0], types.int64, args[0].dtype) if is_span else None


@lower_builtin(operator.getitem, _Span, types.int64)
def _read(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
    return builder.load(element_at(builder, *arguments))


@lower_builtin(operator.setitem, _Span, types.int64, types.Any)
def _write(context: Any, builder: Any, _s: Any, arguments: Any) -> Any:
    builder.store(arguments[2], element_at(builder, *arguments[:2]))
    return context.get_dummy_value()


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
    if row is Vectors:
        return VECTOR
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
        loaded, copies = _load_and_spread(builder, pointer, builder.trunc(threshold, _I16))
        below = builder.zext(builder.bitcast(builder.icmp_signed("<", loaded, copies), _I32), _I64)
        wanted = builder.sub(builder.shl(_I64(1), count), _I64(1))
        return builder.ctpop(builder.and_(below, wanted))

    return types.int64(shorts, types.int64, types.int64), emit


@intrinsic
def lanes_below(_: Any, floats: Any, value: Any) -> _Typed:
    """A bit for each of the next LANES floats, set if that is below `value`."""

    def emit(_c: Any, builder: Any, _s: Any, arguments: Any) -> Any:
        loaded, copies = _load_and_spread(builder, *arguments)
        return builder.zext(builder.bitcast(builder.fcmp_ordered("<", loaded, copies), _I32), _I64)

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
    return loaded, spread(builder, value, LANES)
