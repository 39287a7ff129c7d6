"""The builds of the kernels."""

import os
import subprocess
import sys

STRAY = """
import sys
import numpy as np
from simulators.native.cache import load_kernel
from simulators.native.memory import address_table
from simulators.factors.memory import Memory

source = "def evaluate(p, inputs, values):\\n    values[int(p[0])] = max(inputs[0], 7.0)"
memory = Memory(*(np.zeros(3) for _ in Memory._fields))
for index in (2, int(sys.argv[1])):
    memory.parameters[0] = index
    load_kernel("factors", source)(address_table(memory))
    print(memory.values[index], flush=True)
"""


def test_the_checked_build_stops_at_a_stray_index_even_with_numbas_jit_off(tmp_path):
    settings = {"KAIMODELS_CHECKED": "1", "NUMBA_DISABLE_JIT": "1", "KAIMODELS_CACHE": tmp_path}
    for index in ("3", "-1", str(2**61)):
        done = subprocess.run(
            [sys.executable, "-c", STRAY, index],
            env=os.environ | settings,
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.stdout == "7.0\n", done.stderr
        assert "out of bounds" in done.stderr


def test_another_process_can_fill_the_cache(tmp_path, monkeypatch):
    from simulators.native import cache

    monkeypatch.setenv("KAIMODELS_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_LOADED", {})
    monkeypatch.setattr(cache, "_ASIDE", {})
    monkeypatch.setattr(cache, "_assemble", None)
    cache.compile_in_background("ssa")
    assert cache.load_kernel("ssa").address
