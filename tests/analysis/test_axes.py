"""Every measurement takes every kind of axis, and each point equals a call of its own."""

import itertools
import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import BRUSSELATOR, PRELUDE, SWITCH, model_of

import kaimodels as km
from kaimodels.report.measurements import frames_of, summary_of

CLOCK = """
Monomer("X"), Monomer("Y")
Parameter("speed", 1), Parameter("b", 3)
Rule("feed", None | X(), speed, speed)
with mechanism("pace"):
    Expression("conversion", b * speed)
Rule("convert", X() >> Y(), conversion)
with mechanism("feedback"):
    Rule("amplify", X() + X() + Y() >> X() + X() + X(), Expression("amplification", 2 * speed))
Initial(X(), Parameter("X_0", 1))
Observable("x", X())
defaults(period=7, rhythm="x")

@alternative("pace")
def quick(b, speed):
    Expression("conversion", Parameter("gain", 1.2) * b * speed)
"""
MEASUREMENTS = {
    "simulate": lambda models, **more: km.simulate(models, 20, dt=2, **more),
    "scan": lambda models, **more: km.scan(models, cycles=20, **more),
    "prc": lambda models, **more: km.prc(
        models, {"b": 3.3}, duration=1, onsets=[1, 3], runs=2, **more
    ),
    "entrain": lambda models, **more: km.entrain(
        models, parameter="speed", day=1.3, night=0.7, periods=[7.5], depths=[0.6], days=12, **more
    ),
    "sensitivity": lambda models, **more: km.sensitivity(models, names="feed", cycles=20, **more),
}
every_measurement = pytest.mark.parametrize("measure", MEASUREMENTS.values(), ids=MEASUREMENTS)
pytestmark = pytest.mark.filterwarnings("ignore:.*back on its cycle")


@pytest.fixture(scope="module")
def clock():
    return model_of(CLOCK)


def assert_is_own_call(point, own):
    assert any(own[name].notnull().any() for name in own if own[name].dtype.kind == "f")
    for name in own:
        found, expected = np.ravel(point[name]), np.ravel(own[name])
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(found, expected, rtol=1e-6, err_msg=name)
        else:
            assert found.tolist() == expected.tolist()


@every_measurement
def test_parameters_mechanisms_and_sets_together(measure, clock, tmp_path):
    over, sets = {"b": [3, 3.5], "pace": "all"}, {"X_0": [1, 2]}
    result = measure({"WT": clock}, over=over, parameter_sets=sets, seed=1)
    assert result["pace"].values.tolist() == ["default", "quick"]
    for b, pace, row in itertools.product([3, 3.5], ["default", "quick"], [0, 1]):
        own = measure(clock.swap(pace=pace).with_parameters(b=b, X_0=sets["X_0"][row]), seed=1)
        assert_is_own_call(result.sel(model="WT", b=b, pace=pace, set=row), own)
    km.save(result, tmp_path / "all")
    table = next(iter(frames_of(result).values()))
    assert list(table)[:5] == ["model", "b", "pace", "set", "X_0"]
    (path,) = (tmp_path / "all").glob("*.nc")
    xr.testing.assert_equal(km.repeat(path), result)
    for place in ({"pace": "quick"}, {"model": "WT", "b": 3, "pace": "quick", "set": 1}):
        selected = km.load_result(path).sel(place)
        assert km.plot(selected).axes and summary_of(selected)
        assert set(next(iter(frames_of(selected).values()))["pace"]) == {"quick"}


@every_measurement
def test_a_stochastic_point_has_the_seed_of_its_own_call(measure, clock):
    result = measure([clock], over={"volume": [0.5, 1], "b": [3.2, 3]}, method="ssa", seed=2)
    own = measure(clock, volume=1, method="ssa", seed=2)
    assert_is_own_call(result.sel(volume=1, b=3), own)


@every_measurement
def test_what_cannot_be_built_is_marked_with_its_reason(measure, clock, tmp_path):
    with pytest.warns(km.KaimodelsWarning, match="Cannot be built: 'conversion' is undefined"):
        result = measure([clock], over={"pace": ["none", "default"]}, seed=1)
    assert_is_own_call(result.sel(pace="default"), measure(clock, seed=1))
    table = next(iter(frames_of(result).values())).groupby("pace")["failure"].max()
    assert table["default"] == "" and "The mechanism 'pace' defines it" in table["none"]
    assert "annot be built" in "".join(each.text(200) for each in summary_of(result))
    km.save(result, tmp_path / "marked")


@every_measurement
@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"paec": "all"}, "Did you mean 'pace'"),
        ({"pace": ["quik"]}, "Did you mean 'quick'"),
        ({"pace": [1, 2]}, "Unknown alternative '1'"),
        ({"pace": []}, "at least one value"),
        ({"pace": "none"}, "'conversion' is undefined"),
        ({"b": "all"}, "must be numbers"),
        ({"volume": [1, 0]}, "above zero"),
        ({"b": range(2000), "X_0": range(2000)}, "and the limit is"),
    ],
)
def test_a_bad_axis_is_refused(measure, clock, over, message):
    with pytest.raises(km.InputError, match=message):
        measure(clock, over=over)


def test_a_parameter_of_one_alternative_is_missing_from_the_others(clock):
    with pytest.warns(km.KaimodelsWarning, match="Unknown parameter 'gain'"):
        result = km.scan(clock, pace="all", gain=[1, 1.1]).squeeze()
    assert result["oscillates"].values.tolist() == [[False, False], [True, True]]
    assert result["too_short"].sel(pace="default").all()  # It is not known to have no rhythm.
    assert result["period"].sel(pace="quick", gain=1) == pytest.approx(
        km.scan(clock)["period"].item()
    )


def test_an_alternative_from_a_file_is_stored_and_a_stored_name_opens_no_file(
    clock, write, tmp_path
):
    text = 'from pysb import *\nfrom kaimodels.declare import *\n@alternative("pace")\n'
    path = write("mine.py", text + 'def slow(b):\n    Expression("conversion", 0.9 * b)\n')
    result = km.scan(clock, pace=["default", path])
    assert result["pace"].values.tolist() == ["default", "slow"]
    assert result["period"][0, 1] == pytest.approx(km.scan(clock, b=[2.7])["period"].item())
    other = write("other.py", text + 'def slow(b):\n    Expression("conversion", 0.8 * b)\n')
    with pytest.raises(km.InputError, match="Two alternatives for pace are called 'slow'"):
        km.scan(clock, pace=[path, other])
    path.write_text("raise SystemExit")
    xr.testing.assert_equal(km.repeat(result), result)
    arguments = json.loads(result.attrs["arguments"])
    for altered in ({"over": {"pace": [str(path)]}}, {"over": {}, "pace": [str(path)]}):
        with pytest.raises(km.InputError, match="damaged or was altered"):
            km.repeat(result.assign_attrs(arguments=json.dumps(arguments | altered)))


def test_models_are_named_by_an_edit_or_a_dict(shell):
    shell("scan rust:label=WT rust:kaiB_binding=instant,label=2007 -o rows.csv")
    table = pd.read_csv("rows.csv", dtype={"model": str})
    assert table["model"].tolist() == ["WT", "2007"]
    assert table["period"].tolist() == pytest.approx([26.05, 20.71], abs=0.01)
    named = km.load("rust:label=WT")
    assert pickle.loads(pickle.dumps(named)).label == named.with_parameters(kB=1).label == "WT"
    assert named != km.load("rust") and named.structure == km.load("rust")
    with pytest.raises(km.InputError, match="one line of text"):
        km.scan({3: "rust"})


def test_parameters_called_label_and_volume_keep_their_meaning(write):
    path = write("m.py", PRELUDE + BRUSSELATOR.replace("speed", "volume").replace("X_0", "label"))
    assert km.load(f"{path}:label=2").values["label"] == 2
    slow, quick = km.scan(path, volume=[1, 2])["period"].values[0]
    assert slow == pytest.approx(2 * quick)


def test_the_volume_is_given_once_and_does_nothing_to_odes(clock):
    with pytest.raises(km.InputError, match="given twice"):
        km.scan(clock, {"volume": [1, 2]}, volume=3)
    with pytest.warns(km.KaimodelsWarning, match="same in every volume"):
        km.scan(clock, volume=[1, 2])


def test_a_mechanism_may_have_the_name_of_an_output():
    over = {"phosphorylation": ["default", "none"]}
    with pytest.warns(km.KaimodelsWarning, match="flux"):
        runs, rows = km.simulate("rust", 9, over=over), km.scan("rust", over)
    assert runs["phosphorylation"].sel(phosphorylation_mechanism="none").max() == 0
    assert rows["oscillates"].values.tolist() == [[True, False]]
    with pytest.warns(km.KaimodelsWarning, match="flux"):
        assert km.rhythm(runs)["oscillates"].values.tolist() == [True, False]


def test_awkward_names_of_mechanisms_and_alternatives():
    runs = km.simulate(model_of(CLOCK.replace('"pace"', '"model"')), 30, over={"model": "all"})
    assert km.rhythm(runs)["period"].dims == ("model_mechanism",)
    runs = km.simulate(model_of(CLOCK.replace('"pace"', '"period"')), 30, over={"period": "all"})
    assert km.repeat(km.rhythm(runs))["period"].dims == ("period_mechanism",)
    with pytest.raises(km.InputError, match="Rename that alternative"):
        km.scan(model_of(CLOCK.replace("def quick", "def none")), pace="all")


def test_steady_states_and_edges_along_mechanisms(clock):
    steady = km.scan(clock, {"pace": "all", "b": [1, 1.5]}, steady=True)
    np.testing.assert_allclose(steady["x"], np.ones((1, 2, 2)), rtol=1e-5)
    # The Hopf point is where the conversion is 2.
    found = km.scan(clock, {"pace": "all", "b": [1.2, 3]}, edges=True)
    assert found["edge_pace"].values.tolist() == ["default", "quick"]
    np.testing.assert_allclose(found["edge_value"], [2, 2 / 1.2], rtol=3e-3)
    assert km.plot(steady).axes and km.plot(found).axes


def test_the_matrix_names_each_mechanism_once_and_has_no_legend(clock):
    with pytest.warns(km.KaimodelsWarning, match="failed"):
        figure = km.plot(km.scan(clock, pace=["all", "none"], feedback=["default", "none"]))
    texts = [each.get_text() for axes in figure.axes for each in axes.texts]
    assert texts.count("pace") == texts.count("feedback") == 1 and not figure.legends
    assert texts.count("quick") == texts.count("no rhythm") == texts.count("cannot be built") == 2


def test_several_models_run_side_by_side_with_their_own_series_and_methods(clock):
    switch = model_of(SWITCH + 'defaults(method="ssa")')
    result = km.simulate({"clock": clock, "switch": switch}, 60, dt=0.5, runs=2, seed=1)
    assert result["x"].dims == ("model", "run", "time") and result.attrs["method"] == "ode, ssa"
    assert result["x"].sel(model="switch").isnull().all()
    own = km.simulate(switch, 60, dt=0.5, runs=2, seed=1)
    assert_is_own_call(result.sel(model="switch"), own)
    xr.testing.assert_equal(km.repeat(result), result)
    assert [axes.get_ylabel().split()[0] for axes in km.plot(result).axes[:2]] == ["x", "on"]
    with pytest.raises(km.InputError, match="Unknown output 'x' in switch"):
        km.rhythm(result.sel(model="switch", run=0), "x")
    assert km.rhythm(result.sel(model="clock", run=0))["period"] == pytest.approx(7.157, abs=1e-3)
    with pytest.raises(km.InputError, match="in a call of its own"):
        km.simulate([switch, switch], 70, runs=2, start=own)


def test_the_rhythm_of_each_run_is_that_of_the_run_alone(tmp_path):
    fragile = model_of(CLOCK.replace("b * speed)", "(b - 0.1) * speed)"))
    options = {"method": "ssa", "volume": 1, "runs": 2, "seed": 1, "dt": 0.1}
    with pytest.warns(km.KaimodelsWarning, match="2 of 6 runs failed"):
        runs = km.simulate(fragile, 200, parameter_sets={"b": [3, 0, 3.5]}, **options)
    with pytest.warns(km.KaimodelsWarning, match="2 of 6 points failed"):
        result = km.rhythm(runs)
        km.save(result, tmp_path / "rhythms")
        xr.testing.assert_equal(km.repeat(tmp_path / "rhythms" / "rhythm.nc"), result)
    assert result["period"].dims == ("set", "run") and result["b"].values.tolist() == [3, 0, 3.5]
    for place in ({"set": 0, "run": 1}, {"set": 2, "run": 0}):
        assert_is_own_call(result.sel(place), xr.Dataset(km.rhythm(runs.sel(place))))
    table = pd.read_csv(tmp_path / "rhythms" / "rhythm.csv")
    assert list(table)[:4] == ["set", "b", "run", "period"] and table["failure"].count() == 2
    with pytest.warns(km.KaimodelsWarning, match="has no values"):
        fitted = km.rhythm(runs, period=7.5)
    assert fitted["experiment"].values.tolist()[:2] == ["set = 0, run = 0", "set = 0, run = 1"]


def test_the_rhythm_of_any_array_with_further_dimensions():
    times, periods = np.arange(0, 200, 0.5), xr.DataArray([20, 24], dims="well")
    waves = np.cos(2 * np.pi * xr.DataArray(times, {"time": times}) / periods)
    result = km.rhythm(waves)
    np.testing.assert_allclose(result["period"], periods, rtol=1e-4)
    xr.testing.assert_equal(km.repeat(result), result)


@pytest.mark.long
@every_measurement
def test_other_processes_give_the_same(measure, clock):
    options = {"over": {"pace": "all", "volume": [1]}, "method": "ssa", "seed": 1}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = measure({"WT": clock}, executor=pool, **options)
    xr.testing.assert_equal(result, measure({"WT": clock}, jobs=1, **options))


@pytest.mark.parametrize("command", ["run", "scan", "prc --onsets 2", "sensitivity --name kDS_0"])
def test_the_same_options_from_the_shell(command, shell, write):
    write("sets.csv", "K_half\n0.43\n0.4\n")
    axes = (
        "--over kaiB_binding=default,instant --over kaiA_total=1.3:1.4:2 --parameter-sets sets.csv"
    )
    shell(f"{command} rust:label=WT rust:label=again {axes} -o found.csv")
    table = pd.read_csv("found.csv")
    assert len(table.groupby(["model", "kaiB_binding", "kaiA_total", "K_half"])) == 16
