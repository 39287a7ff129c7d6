"""The checked build, in which an index out of bounds stops the process.

It is for tests, and for finding the cause of a crash: set KAIMODELS_CHECKED=1.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

from simulators.native.memory import IS_CHECKED

_I32, _I64 = ir.IntType(32), ir.IntType(64)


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
