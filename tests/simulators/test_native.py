"""The builds of the kernels."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from simulators.native.formulas import load_formulas

STRAY = """
import sys
import numpy as np
from scipy import sparse
from sympy import S
from simulators.engine import Sampling
from simulators.network import Network, Reaction
from simulators.ssa.engine import SsaEngine

decay = Reaction(0, (0,), (), 1.0, 0, 0)
network = Network(3, (decay,), (S.One,), (S.One,), sparse.csr_array((0, 3)), ("decay",))
for index in (2, int(sys.argv[1])):
    engine = SsaEngine(network, Sampling(np.zeros(1)), 0, 1.0, np.random.SeedSequence(1))
    engine.add({2: 7})
    engine._memory.reactants[0] = index
    engine.advance(0.0, 0.0, np.zeros(0), range(1))
    print(engine.amounts()[2], flush=True)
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


def test_threads_that_race_share_one_copy_of_formulas():
    # A copy that is not kept would be freed under the kernel that calls it.
    source = "def evaluate(p, values):\n" + "    values[0] = exp(p[0]) / 7.0\n" * 500
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(load_formulas, [source] * 4))) == 1


def test_another_process_can_fill_the_cache(tmp_path, monkeypatch):
    from simulators.native import cache

    monkeypatch.setenv("KAIMODELS_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_LOADED", {})
    monkeypatch.setattr(cache, "_ASIDE", {})
    monkeypatch.setattr(cache, "_assemble", None)
    cache.compile_in_background("ssa")
    assert cache.load_kernel("ssa").address
