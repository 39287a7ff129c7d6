"""Uneven samples, dilution, mixing and many parameter sets, against closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ENGINES, model_of

import kaimodels as km

every_engine = pytest.mark.parametrize("method", ENGINES)
DECAY = """
Monomer("A"), Monomer("B"), Monomer("S")
Observable("a", A()), Observable("b", B()), Observable("s", S())
Initial(A(), Parameter("A_0", 10_000)), Initial(S(), Parameter("S_0", 5), fixed=True)
enzyme = parameter("enzyme", 1, amount=True)
Rule("convert", A() >> B(), Expression("rate", parameter("k", 0.1, range=(-1, 9)) * enzyme))
"""


@pytest.fixture(scope="module")
def decay():
    return model_of(DECAY)


def close(values, truth, method):
    """Counts of independent molecules vary by less than the root of their mean."""
    slack = 1e-6 * np.abs(truth) if method == "ode" else 4.5 * np.sqrt(truth)
    assert (np.abs(np.asarray(values) - truth) <= slack).all(), (values, truth)


@every_engine
def test_uneven_times_sample_the_same_run(decay, method):
    options = {"method": method, "seed": 3, "protocol": km.Step("k", 0.3, 4)}
    uneven = km.simulate(decay, times=[7, 0.5, 4, 4], **options)
    even = km.simulate(decay, 7, dt=0.5, **options)
    assert uneven["time"].values.tolist() == [0.5, 4, 7]
    np.testing.assert_array_equal(uneven["a"], even["a"].sel(time=uneven["time"]))
    close(uneven["a"], 1e4 * np.exp([-0.05, -0.4, -1.3]), method)
    xr.testing.assert_identical(km.repeat(uneven), uneven)
    assert km.simulate(decay, times=[8], start=uneven, method=method)["a"] < uneven["a"][-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": []}, "empty"),
        ({"times": [-1, 2]}, "before the run starts"),
        ({"times": np.array([1, np.nan])}, "finite"),
        ({"times": ["a"]}, "number"),
        ({"times": [1, 5], "until": 3}, "beyond until"),
        ({"times": [1], "dt": 1}, "not both"),
        ({"parameter_sets": {"k": [1, 2], "A_0": [1]}}, "2 of k, 1 of A_0"),
        ({"parameter_sets": {"k": [1, 10]}}, "In set 1: k = 10 is outside"),
        ({"parameter_sets": {"k": [1, np.nan]}}, "In set 1"),
        ({"parameter_sets": {"k": [1, "x"]}}, "In set 1"),
        ({"parameter_sets": {"kk": [1]}}, "Unknown parameter"),
        ({"parameter_sets": {"k": 1}}, "a value for each set"),
        ({"parameter_sets": []}, "empty"),
        ({"parameter_sets": {"k": np.ones(2000)}, "dt": 1e-3}, "limit"),
    ],
)
def test_bad_requests_are_named(decay, options, message):
    with pytest.raises(km.InputError, match=message):
        km.simulate(decay, **options)


@every_engine
def test_a_dilution_thins_molecules_and_amount_parameters_but_not_a_clamp(decay, method):
    options = {"method": method, "seed": 1}
    result = km.simulate(decay, times=[2, 6], protocol=km.Dilute(4, at=2), **options)
    close(result["a"], 2500 * np.exp([-0.2, -0.3]), method)
    close(result["a"] + result["b"], 2500, method)
    assert (result["s"] == 5).all()
    later = km.simulate(decay, times=[46], start=result, **options)
    close(later["a"], 2500 * np.exp(-1.3), method)


def test_a_step_of_an_amount_is_diluted_only_by_what_follows(decay):
    protocol = [km.Dilute(2, 1), km.Step("enzyme", 3, 2), km.Dilute(3, 3)]
    result = km.simulate(decay, times=[5], protocol=protocol)
    close(result["a"], 1e4 / 6 * np.exp(-0.1 * (1 + 0.5 + 3 + 2)), "ode")


def test_a_total_that_is_not_declared_is_not_diluted_silently():
    model = model_of(DECAY.replace('"enzyme", 1, amount=True', '"E_total", 1'))
    with pytest.warns(km.KaimodelsWarning, match="leaves E_total unchanged"):
        km.simulate(model, 2, protocol=km.Dilute(2, 1))
    with pytest.raises(km.InputError, match="2 halves"):
        km.Dilute(0.5, 1)


@every_engine
def test_a_mixture_is_the_mean_of_its_samples_by_share(decay, method, tmp_path):
    young, old = (km.simulate(decay, until, method=method, seed=until) for until in (1, 20))
    mixed = km.mix([young, old], [1, 3])
    assert mixed["a"].item() == pytest.approx((young["a"][-1] + 3 * old["a"][-1]).item() / 4, abs=1)
    assert (mixed["a"] + mixed["b"]).item() == pytest.approx(1e4, abs=1)
    km.save(mixed, tmp_path / "mixed.nc")
    xr.testing.assert_equal(km.repeat(tmp_path / "mixed.nc"), mixed)
    later = km.simulate(decay, 5, start=km.load_result(tmp_path / "mixed.nc"), method=method)
    assert later["time"][0] == 0
    close(later["a"][-1], mixed["a"].item() * np.exp(-0.5), method)


def test_mixing_says_what_it_cannot_do(decay):
    one, richer = (km.simulate(decay.with_parameters(enzyme=each), 1) for each in (1, 3))
    with pytest.warns(km.KaimodelsWarning, match="differ in enzyme.* set it to 2"):
        km.mix([one, richer])
    for samples, shares in ([one, one], [1]), ([one, one], [1, -1]), (one, None), ([one * 2], None):
        with pytest.raises(km.InputError):
            km.mix(
                [each.drop_attrs() for each in samples] if len(samples) == 1 else samples, shares
            )


@every_engine
def test_each_set_has_its_own_rates_starts_and_clamps(decay, method):
    sets = pd.DataFrame({"k": [0.1, 0.2, 0.3], "A_0": [1e4, 1e4, 3e4], "S_0": [1, 2, 2]})
    # The pulse has the model's own value, which is not that of the other sets.
    options = {"times": [1, 4], "protocol": km.Pulse("k", 0.1, 1, 2), "method": method, "seed": 1}
    result = km.simulate(decay, parameter_sets=sets, count="convert", **options)
    k, start = sets["k"].values[:, None], sets["A_0"].values[:, None]
    close(result["a"], start * np.exp(-k * [1, 2] - [0, 0.2]), method)
    np.testing.assert_allclose(result["fired_convert"], result["b"])
    assert result["s"].values[:, 1].tolist() == [1, 2, 2]
    assert result["k"].dims == ("set",)
    with ThreadPoolExecutor(2) as pool:
        rows = sets.to_dict("records")
        again = km.simulate(decay, parameter_sets=rows, count="convert", executor=pool, **options)
    xr.testing.assert_identical(again, result)


@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_a_set_that_fails_is_marked_and_the_result_is_like_any_other(decay, method, tmp_path):
    with pytest.warns(km.KaimodelsWarning, match="2 of 6 runs failed"):
        sets = {"k": [0.1, -1, 0.2]}
        result = km.simulate(decay, 2, dt=1, parameter_sets=sets, runs=2, method=method, seed=1)
    assert result["a"].isnull().any(["time", "run"]).values.tolist() == [False, True, False]
    assert "rule 'convert' is -1" in result["failure"].values[1, 0]
    km.save(result, tmp_path / "sets")
    table = pd.read_csv(tmp_path / "sets" / "trace.csv")
    assert list(table)[:4] == ["set", "k", "run", "time"]
    assert len(table) == 18
    with pytest.warns(km.KaimodelsWarning, match="failed"):
        xr.testing.assert_equal(km.repeat(tmp_path / "sets" / "simulate.nc"), result)
    with pytest.raises(km.InputError, match="result of parameter_sets"):
        km.simulate(decay, 3, start=result)


def test_results_that_share_their_labels_share_nothing_else(decay):
    first = km.simulate(decay, 1)
    first["a"].attrs["units"], first["time"].attrs["units"] = "spoons", "ages"
    first["a"][:] = 0
    second = km.simulate(decay, 1)
    assert second["a"].attrs["units"] == "molecules"
    assert second["a"][0] == 1e4
    assert "units" not in second["time"].attrs


def test_the_shell_dilutes_mixes_and_takes_sets(shell, write):
    shell("run rust --times 0,3 --dilute 2@1 -o one.nc")
    shell("run rust --until 12 -o other.nc")
    shell("run rust --mix one.nc=3 --mix other.nc --times 0 -o mixed.csv")
    assert pd.read_csv("mixed.csv")["kaiC"].item() == pytest.approx(3.4 * (0.75 / 2 + 0.25))
    write("sets.csv", "kaiC_total;kB\n1,5;0,1\n2;0,2\n")
    shell("run rust --parameter-sets sets.csv --times 5 -o sets_out.csv")
    assert pd.read_csv("sets_out.csv")["kaiC"].tolist() == pytest.approx([1.5, 2])
    shell("run rust --parameter-sets sets.csv --until 5")


def test_a_set_gives_what_it_gives_alone_whatever_its_company():
    protocol = [km.Step("atp_fraction", 0.4, 30), km.Dilute(1.2, 40), km.Add("KaiC", 1, 50)]
    options = {"times": [0, 30, 45, 75], "protocol": protocol}
    rust = km.load("rust")
    for sets in {"kB": np.linspace(0.1, 0.2, 9)}, {"kaiC_total": np.linspace(3, 4, 9)}:
        ((name, values),) = sets.items()
        together = km.simulate(rust, parameter_sets=sets, jobs=1, **options)
        for index in (0, 4):
            alone = km.simulate(rust.with_parameters({name: values[index]}), **options)
            np.testing.assert_array_equal(together["kaiC_DB"][index], alone["kaiC_DB"])
