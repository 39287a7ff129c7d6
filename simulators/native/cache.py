"""Compiled kernels, kept on disk as object code.

A warm start needs only llvmlite, not numba, which saves a second in every process.
"""

import ctypes
import hashlib
import os
import re
import secrets
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import platformdirs

from simulators.arrays import Ints
from simulators.native.memory import IS_CHECKED
from simulators.native.processor import FEATURES, NAME, target_machine

_ENTRY = "kernel"
_FOREIGN = ("numba_", "NRT_", "Py", "_ZN", "simulators.")
_IMPORT = re.compile(rb"from simulators\.([\w.]+) import")
_DIGEST_SIZE = hashlib.sha256().digest_size
_LOCK = threading.Lock()
_LOADED: dict[tuple[str, str], "Kernel"] = {}
_ASIDE: dict[str, threading.Thread] = {}


class Kernel:
    """A function from a table of addresses to a status."""

    def __init__(self, code: bytes) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = self.address_of(_ENTRY)
        self._function = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(self.address)

    def address_of(self, function: str) -> int:
        """0 if there is none of that name."""
        return int(self._engine.get_function_address(function))

    def __call__(self, table: Ints) -> int:
        return int(self._function(table.ctypes.data))


def load_kernel(engine: str, generated_source: str = "") -> Kernel:
    """The kernel `run` of ``simulators.<engine>.kernel``, from memory, from disk, or compiled.

    The source defines what ``simulators.<engine>.interface`` declares. The engine's own code is
    translated once for all models.
    """

    def translated_engine() -> bytes:
        from simulators.native.jit import translate

        return translate(import_module(f"simulators.{engine}.kernel").run)

    def object_code() -> bytes:
        parts = [_cached(engine, "bitcode", "", translated_engine)]
        if generated_source:
            from simulators.native.jit import translate_generated

            interface = import_module(f"simulators.{engine}.interface")
            parts.append(translate_generated(generated_source, interface))
        return _assemble(parts, f"simulators.{engine}.kernel.run")

    if engine in _ASIDE:
        _ASIDE[engine].join()
    with _LOCK:
        if (engine, generated_source) not in _LOADED:
            code = _cached(engine, "kernel", generated_source, object_code)
            _LOADED[engine, generated_source] = Kernel(code)
        return _LOADED[engine, generated_source]


def compile_in_background(engine: str) -> None:
    """Have another process put an engine's one kernel in the cache, while this one does other work.

    numba holds the interpreter lock, so a thread would not do. If it fails, `load_kernel` compiles.
    """
    path = _path(_inputs(engine, "kernel", ""), f"{engine}.kernel")[1]
    if path.exists() or engine in _ASIDE or (engine, "") in _LOADED:
        return
    if not os.access(next(p for p in path.absolute().parents if p.exists()), os.W_OK):
        return
    script = (
        f"import sys; sys.path = sys.argv[2:]; import {__name__} as c; c.load_kernel(sys.argv[1])"
    )

    def run() -> None:
        with suppress(OSError):
            subprocess.run([sys.executable, "-c", script, engine, *sys.path], capture_output=True)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    _ASIDE[engine] = thread


def load_functions(writer: str, inputs: str, write: Callable[[], Any]) -> Kernel:
    """The functions of an LLVM module, or of its text, which needs no optimising.

    What `write` gives must depend only on `inputs` and on the source of ``simulators.<writer>``.
    """

    def object_code() -> bytes:
        return bytes(target_machine().emit_object(llvm.parse_assembly(str(write()))))

    with _LOCK:
        return Kernel(kept_on_disk(f"{_toolchain(writer)}\0{inputs}", writer, object_code))


def _assemble(parts: list[bytes], entry: str) -> bytes:
    machine = target_machine()
    module, *others = map(llvm.parse_bitcode, parts)
    for other in others:
        module.link_in(other)
    for each in (*module.functions, *module.global_variables):
        if each.name == entry:
            each.name = _ENTRY
        elif not each.is_declaration:
            each.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    for each in module.functions:
        if each.is_declaration and each.name.startswith(_FOREIGN):
            raise RuntimeError(f"A kernel must stand alone, but needs {each.name}")
    return bytes(machine.emit_object(module))


def _cached(engine: str, kind: str, source: str, make: Callable[[], bytes]) -> bytes:
    return kept_on_disk(_inputs(engine, kind, source), f"{engine}.{kind}", make)


def _inputs(engine: str, kind: str, source: str) -> str:
    return "\0".join([_toolchain(f"{engine}.kernel"), kind, source])


def _path(inputs: str, suffix: str) -> tuple[str, Path]:
    key = hashlib.sha256(inputs.encode()).hexdigest()
    return key, cache_folder() / f"{key[:32]}.{suffix}"


def kept_on_disk(inputs: str, suffix: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, which must depend on `inputs` alone. A damaged file is made anew."""
    key, path = _path(inputs, suffix)
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_DIGEST_SIZE] == _checksum(key, stored[_DIGEST_SIZE:]):
            return stored[_DIGEST_SIZE:]
    content = make()
    _write(path, key, content)
    return content


def cache_folder() -> Path:
    return Path(os.environ.get("KAIMODELS_CACHE") or platformdirs.user_cache_dir("kaimodels"))


@cache
def _toolchain(root: str) -> str:
    """All that machine code depends on besides the model: the processor and a module's source."""
    digest = hashlib.sha256(
        repr((llvmlite.__version__, llvm.get_process_triple(), NAME, FEATURES, IS_CHECKED)).encode()
    )
    modules = [root, "native.jit"]
    for module in modules:  # grows while it is walked
        path = Path(__file__).parents[1].joinpath(*module.split("."))
        files = sorted(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]
        for source in (each.read_bytes() for each in files):
            digest.update(source)
            imported = dict.fromkeys(each.decode() for each in _IMPORT.findall(source))
            modules += [each for each in imported if each not in modules]
    return digest.hexdigest()


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _write(path: Path, key: str, code: bytes) -> None:
    """Atomic, so that processes may race. A cache that cannot be written only costs time."""
    temporary = path.with_suffix(f".{secrets.token_hex(6)}.tmp")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            temporary.write_bytes(_checksum(key, code) + code)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
