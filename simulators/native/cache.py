"""Compiled kernels, kept on disk as object code.

A warm start needs only llvmlite, not numba, which saves a second in every process.
"""

import ctypes
import hashlib
import os
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import platformdirs

from simulators.native.memory import Ints

ENTRY = "kernel"
_DIGEST_SIZE = hashlib.sha256().digest_size
_LOCK = threading.Lock()
_LOADED: dict[str, "Kernel"] = {}


class Kernel:
    """A function from a table of addresses to a status."""

    def __init__(self, code: bytes) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(ENTRY)
        self._function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(self.address)

    def __call__(self, table: Ints) -> int:
        return int(self._function(table.ctypes.data))


def load_kernel(name: str, generated_source: str, define: Callable[[], Any]) -> Kernel:
    """The kernel for this source, from memory, from disk, or compiled from what `define` gives."""
    key = hashlib.sha256(f"{_toolchain()}\0{name}\0{generated_source}".encode()).hexdigest()
    with _LOCK:
        if key not in _LOADED:
            path = cache_folder() / f"{name}-{key[:32]}.kernel"
            code = _read(path, key)
            if code is None:
                from simulators.native.jit import object_code

                code = object_code(define())
                _write(path, key, code)
            _LOADED[key] = Kernel(code)
        return _LOADED[key]


def cache_folder() -> Path:
    return Path(os.environ.get("KAIMODELS_CACHE") or platformdirs.user_cache_dir("kaimodels"))


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    cpu, features = _processor()
    return target.create_target_machine(cpu, features, opt=3, codemodel="jitdefault", jit=True)


@cache
def _processor() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


@cache
def _toolchain() -> str:
    """All that machine code depends on besides the model: the processor and the engines' source."""
    digest = hashlib.sha256(
        repr((llvmlite.__version__, llvm.get_process_triple(), _processor())).encode()
    )
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _read(path: Path, key: str) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_DIGEST_SIZE] == _seal(key, stored[_DIGEST_SIZE:]):
            return stored[_DIGEST_SIZE:]
    return None


def _write(path: Path, key: str, code: bytes) -> None:
    """Atomic, so that processes may race. A cache that cannot be written only costs time."""
    scratch = path.with_suffix(f".{secrets.token_hex(6)}.tmp")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            scratch.write_bytes(_seal(key, code) + code)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
