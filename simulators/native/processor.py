"""The processor that kernels are compiled for: the one that runs them."""

from typing import Any

import llvmlite.binding as llvm

NAME: str = llvm.get_host_cpu_name()
try:
    FEATURES: str = llvm.get_host_cpu_features().flatten()
except RuntimeError:
    FEATURES = ""
WIDTH = next((n for f, n in (("+avx512f", 8), ("+avx", 4)) if f in FEATURES.split(",")), 2)
"""How many floats one of its vectors holds."""


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(NAME, FEATURES, opt=3, codemodel="jitdefault", jit=True)
