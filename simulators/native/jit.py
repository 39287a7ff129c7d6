"""Compiling kernels with numba, function by function, to LLVM code that stands alone.

numba's own decorators optimise and assemble every helper again inside each of its callers. Here it
only translates; LLVM optimises once, after an engine has been linked with a model's functions.
"""

import ast
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar, cast, get_type_hints

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import compiler, config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from simulators.arrays import Vectors
from simulators.garbage import uncollected
from simulators.native.intrinsics import VECTOR, MemoryType, pointer_to
from simulators.native.memory import ELEMENTS
from simulators.native.vector_types import MASK
from simulators.native.vectors import Mask, Vector
from simulators.printing import SCALAR_NAMES, hoist

_Function = TypeVar("_Function", bound=Callable[..., Any])
_TYPES = {
    int: types.int64,
    float: types.float64,
    bool: types.int64,  # numba cannot pass a boolean to or from an external function
    np.uint64: types.uint64,
    type(None): types.void,
    Vector: VECTOR,
    Mask: MASK,
    Vectors: pointer_to(VECTOR),
} | {hint: pointer_to(getattr(types, name)) for hint, name in ELEMENTS.items()}


@dataclass(frozen=True)
class _Part:
    function: Callable[..., Any] | None
    signature: Any
    is_inlined: bool


_PARTS: dict[str, _Part] = {}


def inlined(function: _Function) -> _Function:
    """A function on a kernel's hot path. Its annotations are its signature."""
    return _declare(function, _Part(function, _signature(function), True))


def compiled(function: _Function) -> _Function:
    """A function of a kernel that stays out of line."""
    return _declare(function, _Part(function, _signature(function), False))


def generated(*, is_inlined: bool) -> Callable[[_Function], _Function]:
    """Declare a function whose body comes from a model's generated source."""
    return lambda stub: _declare(stub, _Part(None, _signature(stub), is_inlined))


def generated_constant(module: str, name: str) -> Callable[[], int]:
    """A whole number from a model's generated source. LLVM folds it into the kernel."""
    return cast(Callable[[], int], types.ExternalFunction(f"{module}.{name}", types.int64()))


def translate(entry: Any) -> bytes:
    """LLVM bitcode for a function and all that it calls, but for what is generated."""
    return bytes(_translate({entry.symbol: _PARTS[entry.symbol]}).as_bitcode())


def translate_generated(source: str, interface: Any) -> bytes:
    """LLVM bitcode for source that defines what the module `interface` declares."""
    names = {**SCALAR_NAMES, "weigh": _weigh, "where": _where}
    tree = ast.parse(source)
    hoist(tree.body)
    exec(compile(tree, "<generated kernel>", "exec"), names)
    parts, constants = {}, ""
    for name, declared in vars(interface).items():
        if isinstance(declared, types.ExternalFunction) and name in names:
            if callable(names[name]):
                stub = _PARTS[declared.symbol]
                parts[declared.symbol] = _Part(names[name], stub.signature, stub.is_inlined)
            else:
                constants += f'define i64 @"{declared.symbol}"() {{ ret i64 {int(names[name])} }}\n'
    module = _translate(parts)
    module.link_in(llvm.parse_assembly(constants))
    return bytes(module.as_bitcode())


def _signature(function: Callable[..., Any]) -> Any:
    hints = get_type_hints(function)
    *arguments, result = (_TYPES.get(hint) or MemoryType(hint) for hint in hints.values())
    return result(*arguments)


def _declare(function: _Function, part: _Part) -> _Function:
    symbol = f"{function.__module__}.{function.__name__}"
    _PARTS[symbol] = part
    return cast(_Function, types.ExternalFunction(symbol, part.signature))


@inlined
def _weigh(ways: float, rate: float) -> float:
    """A rate may be undefined where nothing can react."""
    return ways * rate if ways > 0 else 0.0


@inlined
def _where(holds: bool, chosen: float, otherwise: float) -> float:
    return chosen if holds else otherwise


class _Collector(JITCodeLibrary):
    """Takes the place of numba's library, to receive the code before anything is done to it."""

    def __init__(self) -> None:
        super().__init__(cpu_target.target_context.codegen(), "kernel")
        self.module = llvm.parse_assembly(str(self.create_ir_module("kernel")))
        self.libraries: dict[Any, None] = {}

    def add_ir_module(self, ir_module: Any) -> None:
        self.module.link_in(llvm.parse_assembly(str(ir_module)))

    def add_linking_library(self, library: Any) -> None:
        self.libraries[library] = None

    def finalize(self) -> None:
        pass


def _translate(parts: dict[str, _Part]) -> Any:
    collector = _Collector()
    while parts:
        for symbol, part in parts.items():
            _add(collector, symbol, part)
        missing = (each.name for each in collector.module.functions if each.is_declaration)
        parts = {name: _PARTS[name] for name in missing if name in _PARTS and _PARTS[name].function}
    with global_compiler_lock:
        for library in collector.libraries:
            if library is not collector:
                collector.module.link_in(library._get_module_for_linking(), preserve=True)
    return collector.module


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging one's own functions; kernels cannot run as Python."""
    with global_compiler_lock, uncollected():
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled


def _add(collector: _Collector, symbol: str, part: _Part) -> None:
    """Translate one function, and wrap numba's calling convention in that of C."""
    context, signature = cpu_target.target_context, part.signature
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.forceinline, flags.error_model = True, "numpy"
    flags.no_rewrites = True  # They are for arrays and objects, and take a seventh of the time.
    arguments, returns = signature.args, signature.return_type
    with _jit_enabled():
        result = compiler.compile_extra(
            cpu_target.typing_context,
            context,
            part.function,
            arguments,
            returns,
            flags,
            {},
            collector,
        )
    module = collector.create_ir_module(symbol)
    kind = ir.FunctionType(context.get_value_type(returns), map(context.get_value_type, arguments))
    wrapper = ir.Function(module, kind, symbol)
    wrapper.attributes.add("alwaysinline" if part.is_inlined else "noinline")
    builder = ir.IRBuilder(wrapper.append_basic_block())
    inner = context.declare_function(module, result.fndesc)
    builder.ret(
        context.call_conv.call_function(builder, inner, returns, arguments, wrapper.args)[1]
    )
    collector.add_ir_module(module)
