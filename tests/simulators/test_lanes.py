"""Runs in the lanes of vectors: none depends on its neighbours, or on the width of a vector."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from helpers import BRUSSELATOR, mild_network, model_of, network
from llvmlite import ir

import kaimodels as km
from simulators.arrays import ints
from simulators.native import vectors
from simulators.native.cache import load_functions
from simulators.native.memory import aligned_zeros
from simulators.native.processor import FEATURES, WIDTH

pytestmark = pytest.mark.filterwarnings("ignore::kaimodels.KaimodelsWarning")
SPECIAL = [0, 1, -1, 2, -2, 0.5, -2.5, 3, -3, 5e-324, 1e-310, 1e308, np.inf, np.nan]


def evaluated(name, *arguments):
    def write():
        module = ir.Module()
        kind = ir.FunctionType(ir.IntType(64), [vectors.FLOATS.as_pointer().as_pointer()])
        function = ir.Function(module, kind, "kernel")
        build = ir.IRBuilder(function.append_basic_block())
        places = [build.gep(build.load(function.args[0]), [ir.IntType(64)(i)]) for i in range(2)]
        given = [vectors.Vector(build, build.load(each)) for each in places[: len(arguments)]]
        build.store(getattr(vectors, name)(*given).value, places[0])
        build.ret(ir.IntType(64)(0))
        return module

    kernel, found = load_functions("native.vectors", name, write), []
    block = aligned_zeros(2 * WIDTH, float)
    for row in np.stack(np.broadcast_arrays(*arguments), -1).reshape(-1, len(arguments)):
        block[: WIDTH * len(row)] = np.repeat(row, WIDTH)
        kernel(ints([block.ctypes.data]))
        found.append(block[WIDTH - 1])
    return np.array(found)


@np.errstate(all="ignore")
def test_functions_of_vectors_agree_with_the_c_library():
    rng = np.random.default_rng(0)
    x = np.r_[SPECIAL, -np.inf, 709.7, -745, rng.uniform(-708, 708, 500), rng.normal(size=500)]
    np.testing.assert_allclose(evaluated("exp", x), np.exp(x), rtol=5e-16)
    x = np.r_[SPECIAL, 10 ** rng.uniform(-320, 308, 500), rng.uniform(0.5, 2, 500), 1 + 1e-15]
    np.testing.assert_allclose(evaluated("log", x), np.log(x), rtol=7e-16)
    x, y = np.r_[SPECIAL, 1e-9, 7.3][:, None], np.array([0, 1, 2, 3, -1, -2, 2.5, -0.5, 12])
    np.testing.assert_allclose(evaluated("power", x, y), np.ravel(x**y), rtol=2e-13, atol=1e-320)
    x = 10 ** rng.uniform(-30, 30, 500)
    np.testing.assert_allclose(evaluated("rough_inverse_root", x), x**-0.1, rtol=0.04)


# By its values, a set stays in its lane, turns stiff, slides, blows up or has a negative rate.
MIXED = network(
    [1, 0, 1, 1],
    [
        ((0,), (1,), 1.0),
        ((1,), (0,), 1.0),
        ((2, 2), (2, 2, 2), 0.0),
        ((), (3,), 0.0),
        ((3,), (), "Piecewise((3 * k3, x3 > 2), (0, True))"),
        ((), (1,), "Max(0, sin(time)) + exp(-x0) * (20 - time * start3) / 20"),
    ],
)
FATES = {
    "k0": [1, 1e7, 1, 1, 1, 2, 1],
    "k2": [0, 0, 0, 2, 0, 0.01, 0],
    "k3": [0, 0, 1, 0, 0, 0.1, 0],
    "start3": [1, 1, 1, 1, 6, 0, 1e-30],
}


@pytest.mark.parametrize("jobs", [1, 2])
def test_random_networks_of_sets_that_leave_do_no_harm_to_their_neighbours(jobs):
    rows = np.random.default_rng(jobs).integers(7, size=40)
    options = {"dt": 0.5, "protocol": [km.Pulse("k1", 3, 2, 1), km.Add("S0", 1, at=7)]}
    sets = {name: np.take(values, rows) for name, values in FATES.items()}
    together = km.simulate(MIXED, 10, parameter_sets=sets, jobs=jobs, **options)
    for fate in range(7):
        own = together.isel(set=rows == fate)
        model = MIXED.with_parameters({name: values[fate] for name, values in FATES.items()})
        if fate in (3, 4):
            with pytest.raises(km.SimulationError) as error:
                km.simulate(model, 10, **options)
            assert all(reason and reason in str(error.value) for reason in own["failure"].values)
            assert own["x0"].isnull().all()
        else:
            alone = km.simulate(model, 10, **options)
            assert all((own[name].values == alone[name].values).all() for name in model.observables)
    sliding = together["x3"].isel(set=rows == 2)
    np.testing.assert_allclose(sliding[0], np.minimum(1 + together["time"], 2), rtol=1e-6)


def test_a_run_that_turns_stiff_goes_on_from_where_it_was():
    model = network([1, 0], [((0,), (1,), 1.0), ((1,), (0,), 1.0)])
    protocol = [km.Step("k0", 1e8, at=1), km.Step("k1", 3e8, at=1)]
    result = km.simulate(model, 3, dt=0.25, protocol=protocol)
    truth = np.where(result["time"] <= 1, (1 + np.exp(-2 * result["time"])) / 2, 0.75)
    np.testing.assert_allclose(result["x0"], truth, rtol=1e-7)
    assert result.events < 1000


def test_a_narrow_triangle_is_met_at_its_corners():
    model = network([0], [((), (0,), "Max(0, 1 - abs(time - 50.3) / 1e-7) / 1e-7")])
    assert km.simulate(model, 100, rtol=1e-3)["x0"][-1] == pytest.approx(1, rel=1e-5)


def test_sets_of_many_segments_go_in_parts(monkeypatch):
    sets = {"k0": np.linspace(0.1, 1, 9), "start0": [1, 2, np.e] * 3}
    options = {"parameter_sets": sets, "jobs": 1, "protocol": km.Dilute(2, at=1)}
    whole = km.simulate(mild_network(0), 3, **options)
    monkeypatch.setattr("kaimodels.simulation.deterministic._MOST_VALUES", 100)
    assert km.simulate(mild_network(0), 3, **options).equals(whole)


NARROWER = """
import pickle, sys
import llvmlite.binding as llvm
features = llvm.get_host_cpu_features()
features.update({name: False for name in features if name.startswith(tuple(sys.argv[1:]))})
llvm.get_host_cpu_features, llvm.get_host_cpu_name = lambda: features, lambda: "x86-64"
import kaimodels as km
from simulators.native.processor import WIDTH
model, options = pickle.load(sys.stdin.buffer)
pickle.dump((WIDTH, km.simulate(model, 8, **options)["x0"].values), sys.stdout.buffer)
"""


@pytest.mark.long
@pytest.mark.skipif("+avx2" not in FEATURES.split(","), reason="needs an x86 processor with AVX2")
@pytest.mark.parametrize(("width", "off"), [(4, ["avx512", "avx10"]), (2, ["avx", "fma", "f16c"])])
def test_a_narrower_processor_agrees(width, off):
    model, options = mild_network(1), {"dt": 0.1, "parameter_sets": {"k0": np.linspace(0, 2, 11)}}
    off = [*off, *(["vaes", "vpclmul", "xop", "sha512", "sm3", "sm4"] if width == 2 else [])]
    command, given = [sys.executable, "-c", NARROWER, *off], pickle.dumps((model, options))
    done = subprocess.run(command, input=given, capture_output=True, env=os.environ, check=True)
    found, values = pickle.loads(done.stdout)
    assert found == width
    np.testing.assert_allclose(values, km.simulate(model, 8, **options)["x0"], rtol=1e-6, atol=1e-9)


def test_the_implicit_method_keeps_up_no_ripple_at_a_weak_focus():
    stiff = model_of(BRUSSELATOR + 'Monomer("F"), Rule("f", None | F(), Parameter("f1", 1e4), f1)')
    result = km.simulate(stiff.with_parameters(b=1.999), 1e6, dt=1e5)
    assert result["x"][-1] == pytest.approx(1, abs=1e-7)
    assert result.events < 300_000
