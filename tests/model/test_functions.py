"""Every function in the table has its value in every engine, and survives every format."""

import math
import pickle

import numpy as np
import pytest
from helpers import ENGINES, assert_mean, model_of, needs, read_table, run_bionetgen

import kaimodels as km
from simulators.functions import FUNCTIONS

REFERENCE = vars(math) | {
    "cot": lambda x: 1 / math.tan(x),
    "Abs": abs,
    "sign": np.sign,
    "Heaviside": lambda x: np.heaviside(x, 0.5),
    "ceiling": math.ceil,
    "Mod": lambda x, y: x % y,
    "Min": min,
    "Max": max,
}
PAIRS = [(0.7, 0.3), (-0.7, 0.3), (0.7, -0.3), (-0.7, -0.3)]
ARGUMENTS = {
    **dict.fromkeys(["Abs", "sign", "Heaviside", "floor", "ceiling"], ((0.7,), (-1.5,), (0,))),
    **dict.fromkeys(["log", "acosh"], ((1.7,),)),
    **dict.fromkeys(["Min", "Max"], ((0.7, -0.3, 0.2),)),
    "Mod": PAIRS,
    "atan2": [*PAIRS, (0.7, 0), (0, -0.3)],
}
CALLS = [(name, each) for name in FUNCTIONS for each in ARGUMENTS.get(name, [(0.7,), (-0.3,)])]
EXPECTED = {f"f{i}": REFERENCE[name](*each) for i, (name, each) in enumerate(CALLS)}


@pytest.fixture(scope="module")
def model():
    """Each call is an output, and sets a rate. Its arguments depend on an amount, which is 2."""
    lines = ['Monomer("A"), Initial(A(), Parameter("A_0", 2)), Observable("a", A())']
    for i, (name, arguments) in enumerate(CALLS):
        texts = [f"a + {each - 2!r} + {j} * (a - 2) ** 2" for j, each in enumerate(arguments)]
        lines += [
            f"f = output('f{i}', sympy.{name}({', '.join(texts)}))",
            f"Monomer('B{i}'), Observable('b{i}', B{i}())",
            f"Rule('make{i}', None >> B{i}(), Expression('rate{i}', 4 + f))",
        ]
    return model_of("\n".join(lines))


def assert_values(values):
    assert {name: float(np.ravel(values[name])[-1]) for name in EXPECTED} == pytest.approx(EXPECTED)


@pytest.mark.parametrize("method", ENGINES)
def test_engines(model, method):
    until = 1 if method == "ode" else 20_000
    result = km.simulate(model, until, dt=until / 50, method=method, seed=None if until == 1 else 1)
    assert_values(result)
    made = np.diff([result[f"b{i}"].values.ravel() for i in range(len(CALLS))]).T * 50 / until
    assert_mean(made, 4 + np.array(list(EXPECTED.values())), floor=1e-6)


def test_stored_results_and_pickles(model, tmp_path):
    km.save(km.simulate(model, 1, method="ode"), tmp_path / "result.nc")
    assert_values(km.repeat(km.load_result(tmp_path / "result.nc")))
    assert pickle.loads(pickle.dumps(model)) == model


def test_bngl_reads_back(model):
    exported = model_of(km.export(model, format="bngl"), "model.bngl")
    assert_values(km.simulate(exported, 1, method="ode"))


@needs("bionetgen")
def test_bngl_in_bionetgen(model, tmp_path):
    actions = 'generate_network({overwrite=>1})\nsimulate({method=>"ode",t_end=>1,n_steps=>1})'
    stem = run_bionetgen(km.export(model, format="bngl"), actions, tmp_path)
    table = read_table(stem.with_suffix(".gdat"))
    assert_values({name: table[f"b{name[1:]}"] - 4 for name in EXPECTED})


@needs("libsbml", "roadrunner")
def test_sbml_in_roadrunner(model):
    import roadrunner

    peer = roadrunner.RoadRunner(km.export(model, format="sbml"))
    assert_values({name: peer[name] for name in EXPECTED})


def test_latex_knows_each_as_a_function(model):
    text = km.export(model, format="latex")
    assert [name for name in FUNCTIONS if rf"\text{{{name}}}" in text] == []
    assert r"\sinh" in text


@needs("libsbml", "roadrunner")
def test_a_piecewise_with_no_last_resort():
    import roadrunner

    model = model_of("""
        Monomer("A"), Initial(A(), Parameter("A_0", 2)), Observable("a", A())
        Rule("decay", A() >> None, output("k", sympy.Piecewise((3, a > 1))))
    """)
    assert roadrunner.RoadRunner(km.export(model, format="sbml"))["k"] == 3
    with pytest.raises(km.UnsupportedError, match=r"with \(value, True\)"):
        km.export(model, format="bngl")
