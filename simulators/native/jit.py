"""Compiling with numba to object code that stands alone: no runtime, no exceptions."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba

from simulators.native.cache import ENTRY, target_machine
from simulators.printing import SCALAR_NAMES

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_HELPER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inlined(function: _Function) -> _Function:
    """Compile a part of a kernel's hot path."""
    return cast(_Function, numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


def compiled(function: _Function) -> _Function:
    """Compile a part of a kernel, and leave it to LLVM whether to inline it."""
    return cast(_Function, numba.njit(**_HELPER_OPTIONS)(function))


def run_generated(source: str, **names: Any) -> SimpleNamespace:
    """The constants and functions that generated source defines."""
    namespace = {**SCALAR_NAMES, "inlined": inlined, "compiled": compiled, **names}
    exec(compile(source, "<generated kernel>", "exec"), namespace)
    return SimpleNamespace(**namespace)


def object_code(entry: Callable[[Any], int]) -> bytes:
    function = numba.cfunc(numba.int64(numba.types.voidptr), **_OPTIONS)(entry)
    module = llvm.parse_assembly(function.inspect_llvm())
    for each in (*module.functions, *module.global_variables):
        if each.name == function.native_name:
            each.name = ENTRY
        elif not each.is_declaration:
            each.linkage = "internal"
    machine = target_machine()
    # With all else internal, LLVM sees that nothing raises and drops the calls into Python.
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)
    for each in module.functions:
        if each.is_declaration and each.name.startswith(("numba_", "NRT_", "Py", "_Py")):
            raise RuntimeError(f"A kernel must not need the runtime's {each.name}")
    return bytes(machine.emit_object(module))
