"""What a model, a result or a parameter file hands out is taken back where it fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import model_of

import kaimodels as km

BINDING = "kaiB_binding"


@pytest.fixture(scope="module")
def rust():
    return km.load("rust")


def marking(rate):
    return model_of(f"""
        Monomer("A", ["s"], {{"s": ["u", "p"]}}), Initial(A(s="u"), Parameter("A_0", 1))
        Parameter("k_{rate}", {rate})
        with mechanism("marking"):
            Rule("mark", A(s="u") >> A(s="p"), k_{rate})

        @alternative("marking")
        def reversible(A, k_{rate}):
            Rule("mark", A(s="u") | A(s="p"), k_{rate}, k_{rate})
    """)


def test_a_models_own_mechanisms_and_alternatives(rust):
    mechanism = rust.mechanisms[BINDING]
    alternative = mechanism.alternatives[0]
    variant, bare = rust.swap(kaiB_binding=alternative.name), rust.without("positive_feedback")
    assert rust.swap(kaiB_binding=alternative) == rust.swap(alternative) == variant
    assert rust.swap(variant.mechanisms) == rust.swap(**variant.mechanisms) == variant
    assert variant.swap(kaiB_binding=mechanism) == variant.swap(mechanism) == rust
    assert variant.swap(kaiB_binding=mechanism.chosen) == rust
    feedback = rust.mechanisms["positive_feedback"]
    assert rust.without(feedback) == rust.without([feedback]) == bare
    assert rust.swap(bare.mechanisms) == rust.swap(positive_feedback=None) == bare
    assert pickle.loads(pickle.dumps(rust.swap(alternative))) == variant


def test_those_of_another_model_bring_what_they_need(rust):
    host, donor = marking(1), marking(2)
    mechanism = donor.mechanisms["marking"]
    assert host.swap(marking=mechanism) == host.swap(marking=donor)
    rule = host.swap(marking=mechanism.alternatives[0]).rules["mark"]
    assert (rule.rate, rule.reverse_rate) == ("k_2", "k_2")
    assert not host.without(mechanism).rules


def test_values_in_every_form(rust, write):
    other = rust.with_parameters(kB=0.25)
    parameter, array = other.parameters["kB"], xr.DataArray([0.25], {"set": [0]})
    for value in (parameter, other.to_pysb().parameters["kB"], np.float32(0.25), array, array[0]):
        assert rust.with_parameters(kB=value) == other
    series = pd.Series(other.values)
    for values in (
        *(other.values, other.parameters, other.parameters.values(), parameter),
        *(series, series.to_xarray(), series.to_xarray().expand_dims(model=["rust"])),
        *(other.to_pysb().parameters, xr.Dataset({"kB": 0.25})),
        km.read_parameters(km.read_parameters(write("p.toml", "kB = 0.25"))),
    ):
        assert rust.with_parameters(values).values == other.values


def test_the_values_of_a_fit(rust):
    data = pd.DataFrame({"time": [0, 5, 10], "phosphorylation": [0, 0.6, 0.8]})
    result = km.fit(rust, data, free="kB", starts=1, intervals="none", jobs=1, progress=False)
    fitted = result["value"].sel(name="kB")
    assert rust.with_parameters(result["value"]) == rust.with_parameters(kB=fitted)
    with pytest.raises(km.InputError, match=r"result\['value'\]"):
        rust.with_parameters(result)


def test_refusals_name_a_way_out(rust, write):
    alternative = rust.mechanisms[BINDING].alternatives[0]
    rule = next(each for each in rust.rules.values() if each.mechanism == BINDING)
    for call, way_out in [
        (lambda: rust.swap(positive_feedback=alternative), f"Swap it in for '{BINDING}'"),
        (lambda: rust.without(alternative), f"Name a mechanism: {BINDING}"),
        (lambda: rust.without(rule), f"Name that: '{BINDING}'"),
        (lambda: rust.with_parameters(kB=rust.parameters["K_half"]), "Convert its `value`"),
        (lambda: rust.with_parameters(kB=xr.DataArray([1, 2])), "Select one"),
        (lambda: rust.with_parameters(rust), "another model's `values`"),
        (lambda: rust.with_parameters(rust.values | {"x": 1, "y": 2}), "leave out x, y"),
        (lambda: km.read_parameters(rust.values), "with_parameters"),
        (lambda: km.load(km.read_parameters(write("p.toml", "kB = 1"))), "with_parameters"),
        (lambda: km.load(km.export(rust, format="bngl")), "Save it as a .bngl file"),
        (lambda: km.load(km.simulate(rust, 1)), "kaimodels.repeat"),
    ]:
        with pytest.raises(km.InputError, match=way_out):
            call()


@pytest.mark.parametrize("name", ["rust", "vanzon"])
def test_a_model_comes_back_from_pysb(name):
    model = km.load(name)
    back = km.load(model.to_pysb())
    for member in ("name", "parameters", "rules", "outputs", "mechanisms", "defaults", "flux"):
        assert getattr(back, member) == getattr(model, member)
