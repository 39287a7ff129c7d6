"""Experiments as labs do them, from plain tables, against closed forms."""

import math
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from fit_problems import CHAIN, TRUTH, a_at, b_at, estimates, fitted
from helpers import PRELUDE, model_of
from scipy import optimize, stats

import kaimodels as km

TIMES = np.linspace(0.5, 8, 10)
NOISE = np.random.default_rng(0).standard_normal(10)
SCORE = {"starts": 0}
PARTS = (
    CHAIN.replace(', Rule("decay", B() >> None, k2)', "")
    + """
with mechanism("decay", "B is lost"):
    Rule("loss", B() >> None, k2)

@alternative("decay")
def back():
    "B returns."
    Rule("loss", B() >> A(), k2)

@alternative("decay")
def own():
    "B is lost at another rate."
    Rule("loss", B() >> None, parameter("k_own", 1))
"""
)


@pytest.fixture(scope="module")
def model():
    return model_of(PARTS).with_parameters(**TRUTH)


def same_again(result, tmp_path):
    km.save(result, tmp_path / "fit")
    stored = km.load_result(tmp_path / "fit/fit.nc")
    assert km.repeat(stored).equals(stored)


@pytest.mark.parametrize(
    ("columns", "errors"),
    [
        (lambda bars: {"a_sem": bars}, "bars"),
        (lambda bars: {"a SD": 2 * bars, "N": 4}, "a=bars"),
        (lambda bars: {"spread": bars}, "a=spread"),
    ],
)
def test_error_bars_weight_the_fit(model, tmp_path, columns, errors):
    bars = np.linspace(0.05, 0.005, 10)
    data = pd.DataFrame({"time": TIMES, "a": a_at(TIMES) + bars * NOISE, **columns(bars)})
    result = km.fit(model, data, "k1", errors=errors, starts=1, intervals="curvature", seed=1)
    (best,), ((variance,),) = optimize.curve_fit(a_at, TIMES, data["a"], [1], bars, True)
    ends = best * np.exp(np.array([0, -1.96, 1.96]) * variance**0.5 / best)
    assert estimates(result, ["k1"])[0] == pytest.approx(ends, rel=1e-3)
    likelihood = stats.norm.logpdf(data["a"], a_at(TIMES, best), bars).sum()
    assert (result.k.item(), result.log_likelihood.item()) == pytest.approx((1, likelihood))
    same_again(result, tmp_path)


def test_a_dict_of_columns_has_its_units_and_error_bars(model, tmp_path):
    data = {"experiment": ["e"] * 10, "time": TIMES, "a (nM)": a_at(TIMES) + 0.02 * NOISE}
    result = fitted(model, data, scale="a")
    assert result.unit.values.tolist() == [["", "nM", "nM"]]
    same_again(result, tmp_path)
    assert fitted(model, data | {"a_sem": 0 * TIMES + 0.02}, errors="bars").sigma[0, 0] == 0.02


def test_error_bars_that_are_unused_lacking_or_too_small_are_named(model):
    data = pd.DataFrame({"time": TIMES, "a": a_at(TIMES) + 0.02 * NOISE, "a_sem": 0.002})
    with pytest.warns(km.KaimodelsWarning, match="add --errors bars"):
        km.fit(model, data, **SCORE)
    with pytest.warns(km.KaimodelsWarning, match=r"misses the data by 7\.\d times their given"):
        km.fit(model, data, "k1", errors="bars", starts=1)
    data = data.assign(a_sem=np.where(TIMES < 4, 0.02, np.nan))
    with pytest.warns(km.KaimodelsWarning, match="5 of the values of a have no error bar"):
        result = km.fit(model, data, errors="bars", **SCORE)
    own = 0.02 * np.sqrt(np.mean(NOISE[5:] ** 2))
    assert result.sigma.values[0] == pytest.approx([0.02] * 5 + [own] * 5, rel=1e-4)


@pytest.mark.parametrize("errors", ["log", "a=log:0.1"])
def test_errors_on_a_log_scale_make_a_decay_a_straight_line(model, errors):
    data = {"time": TIMES, "a": 300 * a_at(TIMES) * np.exp(0.1 * NOISE)}
    result = fitted(model, data, "k1", errors=errors, scale="a")
    line = stats.linregress(TIMES, np.log(data["a"]))
    found = estimates(result, ["k1", "scale a"])
    assert found[:, 0] == pytest.approx([-line.slope, math.exp(line.intercept)], rel=1e-5)
    known = 1.96 * 0.1 / np.linalg.norm(TIMES - TIMES.mean())
    half_width = stats.t.ppf(0.975, 8) * line.stderr if errors == "log" else known
    assert np.ptp(found[0]) / 2 == pytest.approx(half_width, rel=0.01)
    likelihood = stats.lognorm.logpdf(data["a"], result.sigma[0], scale=result.predicted[0])
    assert result.log_likelihood.item() == pytest.approx(likelihood.sum())


@pytest.mark.parametrize(
    ("scale", "offset", "low", "high"),
    [
        ("a=positive", (), [0, -np.inf], [np.inf, np.inf]),
        ("a=-2:-1", (), [-2, -np.inf], [-1, np.inf]),
        ("a", "a=0:1", [-np.inf, 0], [np.inf, 1]),
        ("a=-1:1", "a=:1", [-1, -np.inf], [1, 1]),
        ({"a": (-9, math.inf)}, {"a": 0}, [-9, 0], [np.inf, 1e-12]),
        ("a=2", (), [2, -np.inf], [2 + 1e-12, np.inf]),
    ],
)
def test_a_scale_and_offset_keep_to_their_bounds(model, scale, offset, low, high):
    data = {"time": TIMES, "a": 4 - 3 * a_at(TIMES) + 0.02 * NOISE}
    design = np.column_stack([a_at(TIMES), np.ones(10)])
    best = optimize.lsq_linear(design, data["a"], (low, high), method="bvls").x
    result = fitted(model, data, scale=scale, offset=offset, **SCORE)
    assert result.predicted.values[0] == pytest.approx(design @ best, abs=1e-6)


def test_a_parameter_is_free_in_each_experiment(model, tmp_path):
    starts = {"x1": 0.5, "x2": 2, "y": 3, "z": 4}
    data = pd.concat(
        pd.DataFrame({"experiment": name, "time": TIMES, "b": b_at(TIMES, 0.6, start=start)})
        for name, start in starts.items()
    )
    result = fitted(model, data, "k1,A0@each", hold_out="z")
    names = ["k1", *(f"A0@{name}" for name in starts)]
    assert estimates(result, names)[:, 0] == pytest.approx([0.6, *starts.values()], rel=1e-4)
    assert result.flag.sel(name="A0@z") == "from held-out data"
    assert model.with_parameters(result["value"]).values["A0"] == 1
    same_again(result, tmp_path)
    result = fitted(model, data[data.experiment > "x1"], ["k1", "A0", "A0@y", "A0@z=1:9"])
    assert estimates(result, ["A0", "A0@y", "A0@z"])[:, 0] == pytest.approx([2, 3, 4], rel=1e-4)


@pytest.mark.parametrize("method", ["ode", "ssa", "agents"])
def test_additions_wash_outs_and_dilutions_act_before_the_sample(model, method):
    actions = {"time": [-1, 2, 4, 6], "add A": [1, 2, None, 1], "set_A": [None, None, 0.5, None]}
    actions = pd.DataFrame(
        actions | {"dilute": [None, None, None, 4], "k1": [0.8, None, 0.1, None]}
    )
    times = np.arange(-1.0, 9)
    level, expected = 1.0, []
    for time in times:
        level *= math.exp(-0.8 if time <= 4 else -0.1) if time > -1 else 1
        level = {-1: level + 1, 2: level + 2, 4: 0.5, 6: level / 4 + 1}.get(time, level)
        expected.append(level)
    data = [
        pd.DataFrame({"experiment": "e", "time": times, "a": 1.0}),
        actions.assign(experiment="e"),
    ]
    result = fitted(model, data, method=method, volume=100, runs=1, **SCORE)
    assert result.predicted.values[0] == pytest.approx(
        expected, abs=1e-6 if method == "ode" else 0.02
    )


@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_a_dilution_takes_amounts_that_are_parameters_until_they_are_given_anew(method):
    model = model_of(CHAIN.replace('parameter("v", 0)', 'parameter("v", 4, amount=True)'))
    data = {"time": [0, 1, 2, 3.0], "a": 1.0, "dilute": [2, 2, 2, None], "v": [None, None, 3, None]}
    model = model.with_parameters(k1=0, A0=2)
    result = fitted(model, pd.DataFrame(data), method=method, volume=500, **SCORE)
    assert result.predicted.values[0] == pytest.approx([1, 1.5, 1.25, 4.25], abs=0.01)


def test_an_experiment_lacks_a_mechanism_or_has_another(model, tmp_path):
    total, lost = 1 - np.exp(-1.05 * TIMES), 1 - a_at(TIMES)
    truths = {"wt": b_at(TIMES), "null": lost, "swap": total * 0.8 / 1.05, "none": 0 * TIMES}
    data = pd.concat(
        pd.DataFrame({"experiment": e, "time": TIMES, "b": b}) for e, b in truths.items()
    )
    edits = ["decay@swap=back", "A0@none=0"]
    start = model.with_parameters(k1=1, k2=0.2)
    result = fitted(start, data, [*TRUTH], edit=[*edits, "without@null=decay"])
    assert estimates(result)[:, 0] == pytest.approx([0.8, 0.25], rel=1e-5)
    same_again(result, tmp_path)
    marked = data.assign(decay=(data.experiment != "null").astype(int))
    assert fitted(model, marked, edit=edits, **SCORE).rmse < 1e-7


def test_an_edit_for_some_experiments_wins_and_an_alternative_has_its_own_parameters(model):
    rates = {"wt": 0.3, "x": 0.1, "y": 0.5, "z": 2}
    data = pd.concat(
        pd.DataFrame({"experiment": name, "time": TIMES, "b": b_at(TIMES, 0.8, rate), "decay": 7})
        for name, rate in rates.items()
    )
    edits = ["k2@x=0.1", "k2=0.3", "k_own@z=4*k_own", "decay@y,z=own"]
    result = fitted(model, data, "k_own", edit=edits)
    assert result.value[0, 0] == pytest.approx(0.5, rel=1e-5)
    assert result.rmse < 1e-6
    first = pd.DataFrame({"experiment": ["y", "z"], "time": 0.0, "k_own": [0.5, 2]})
    assert fitted(model, [data, first], edit=[*edits[:2], edits[3]], **SCORE).rmse < 1e-6


def test_doses_that_name_the_experiments_and_go_through_a_formula(model, tmp_path):
    wide = pd.DataFrame({"time": TIMES, **{f"{n}": a_at(TIMES, start=n / 2) for n in (1, 2.5)}})
    result = fitted(model, km.read_data(wide, wide="a"), dose="E", edit="A0=E/2", **SCORE)
    assert result.rmse < 1e-7
    same_again(result, tmp_path)
    data = {"time": [np.inf] * 3, "E": [1.0, 2, 4], "b": [2.0, 4, 8]}
    assert fitted(model, data, edit="v=E/2", **SCORE).rmse < 1e-5


def test_each_model_counts_a_column_in_its_own_way(model, tmp_path):
    data = pd.concat(
        pd.DataFrame({"experiment": f"r{n}", "time": [0, *TIMES], "added": n}).assign(
            left=lambda rows, n=n: 1 - a_at(rows.time, start=0.3 * n)
        )
        for n in (1, 2)
    )
    own = [{"edit": "A0=A0*added/2"}, {"edit": ["A0=A0*added/6"]}]
    result = km.fit(
        {"dimers": model, "hexamers": model}, data, "A0", edit="left=1-a", per_model=own, seed=1
    )
    assert result.value.sel(name="A0").values == pytest.approx([0.6, 1.8], rel=1e-5)
    same_again(result, tmp_path)


def test_a_column_of_totals_is_not_taken_for_an_observable_in_another_case(model):
    data = {"time": [0.0, 1], "A": [4.0, 4], "b": b_at(np.array([0, 1]), start=2)}
    with pytest.warns(km.KaimodelsWarning, match="--edit PARAMETER=A"):
        km.fit(model, data, **SCORE)
    assert fitted(model, data, edit="A0=A/2", **SCORE).rmse < 1e-7


def test_a_dose_response_at_steady_state_beside_a_time_course(model, tmp_path):
    doses = np.array([0.01, 0.1, 0.1, 1, 10])
    steady = km.read_data(pd.DataFrame({"v": doses, "b": doses / 0.4}), at="steady")
    course = pd.DataFrame({"time": TIMES, "b": b_at(TIMES, 0.6, 0.4)})
    result = fitted(model, [steady, course], [*TRUTH])
    assert estimates(result)[:, 0] == pytest.approx([0.6, 0.4], rel=1e-4)
    curve = result.isel(model=0, panel=0).dropna("step", subset=["curve"])
    assert curve.curve.values == pytest.approx(curve.curve_time.values / 0.4, rel=1e-4)
    first, second = km.plot(result).axes
    assert (first.get_xlabel(), first.get_xscale(), second.get_xscale()) == ("v", "log", "linear")
    same_again(result, tmp_path)
    assert pd.read_csv(tmp_path / "fit/residuals.csv")["dose"][:5].tolist() == list(doses)


def test_doses_at_one_time_at_several_and_after_a_steady_state(model):
    doses = np.array([1.0, 2, 3])
    data = pd.DataFrame({"time": 2.0, "A0": doses, "a": a_at(2, start=doses)})
    assert fitted(model, data, dose="A0", **SCORE).rmse < 1e-7
    data = pd.concat([data, data.assign(time=3.0, a=a_at(3, start=doses))])
    result = fitted(model, data, dose="A0", hold_out="A0=3", **SCORE)
    assert result.rmse + result.held_out_rmse < 1e-7
    assert fitted(model, data, "k1@A0=2", dose="A0").value.sel(name="k1@A0=2") == pytest.approx(0.8)
    assert result.experiment.values.tolist() == ["A0=1"] * 2 + ["A0=2"] * 2 + ["A0=3"] * 2
    data = {"time": [2.0] * 3, "v_before_0": doses, "a": a_at(2, start=doses / 0.8)}
    assert fitted(model, data, dose="v_before_0", incubation="*=steady", **SCORE).rmse < 1e-6


@pytest.mark.parametrize(
    "name",
    [
        "m.py:decay=back,k1=0.7,label=WT",
        "m.py --without decay",
        "m.py --swap decay=back",
        "m.py:decay=own --edit decay=back",
        "m.py --edit decay=own --edit k_own=k1/3",
        "m.py --edit without=decay --edit k1=k2*3",
    ],
)
def test_the_hint_for_params_works_as_printed(shell, write, tmp_path, name):
    write("m.py", PRELUDE + PARTS)
    pd.DataFrame({"time": TIMES, "b": b_at(TIMES)}).to_csv(tmp_path / "d.csv", index=False)
    said = shell(f"fit {name} --data d.csv --free A0 --starts 1 -o out").stderr
    (command,) = re.findall("kaimodels (run .*)", said)
    assert shlex.split(command)[-1] in (tmp_path / "out/index.html").read_text(encoding="utf-8")
    shell(f"{command} --until 8 -o run.csv")
    last = pd.read_csv(tmp_path / "out/residuals.csv")["predicted"].iloc[-1]
    assert pd.read_csv(tmp_path / "run.csv")["b"].iloc[-1] == pytest.approx(last, rel=1e-5)


def test_parameters_have_their_units_and_profiles(tmp_path):
    data = pd.DataFrame({"time (min)": 60 * TIMES, "phosphorylation": 0.6 + 0.05 * NOISE})
    result = fitted("rust", data, "kB,K_half", incubation="*=0:5")
    km.save(result, tmp_path / "fit")
    assert pd.read_csv(tmp_path / "fit/parameters.csv")["unit"][:3].tolist() == ["1/h", "µM", "h"]
    assert "Profile likelihoods" in (tmp_path / "fit/index.html").read_text(encoding="utf-8")


def test_a_profile_is_the_rise_of_the_cost_over_what_its_interval_allows(model):
    data = {"time": TIMES, "a": a_at(TIMES) + 0.02 * NOISE}
    own = fitted(model, data, "k1", errors="0.02").isel(model=0).sel(name="k1")
    squares = np.array(
        [np.sum((data["a"] - a_at(TIMES, k)) ** 2) for k in own.profile_value.values]
    )
    assert len(squares) >= 5
    assert own.profile.values == pytest.approx(
        (squares - squares.min()) / 0.02**2 / 3.841, abs=0.01
    )


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"errors": "bars"}, "no column of standard"),
        ({}, {"errors": "lgo"}, "Did you mean 'log'"),
        ({}, {"errors": "b=log"}, "Unknown measured series"),
        ({"k1": 1}, {"errors": "k1=log"}, "Unknown measured series"),
        ({}, {"errors": "a=0"}, "above zero"),
        ({"a_sem": 0.0}, {"errors": "bars"}, "error bar of a is not above zero"),
        ({"a": 0.0}, {"errors": "log"}, "has no log"),
        ({}, {"errors": "log", "scale": "a", "offset": "a=0:1"}, "no offset"),
        ({}, {"offset": "a=0"}, "--scale SERIES=1"),
        ({}, {"scale": "a=2:1"}, "must rise"),
        ({}, {"edit": "without=A"}, "'A0@EXPERIMENTS=0'"),
        ({}, {"edit": "decay=other.py"}, "Unknown alternative of decay"),
        ({}, {"edit": "A0=dose/2"}, "Unknown name in the formula"),
        ({}, {"edit": "A0"}, "NAME=VALUE"),
        ({}, {"edit": "A0=-1"}, "outside its range"),
        ({}, {"edit": "A0=2", "free": "A0"}, "A0 is free, but"),
        ({"decay": [0, 1] * 5}, {}, "must be 1 throughout"),
        ({"k1": 1}, {"edit": "k1=2"}, "both a column and edited"),
        ({}, {"edit": "a@data=2*a"}, "one formula for all"),
        ({"a": [1, *[None] * 9], "time": [1, *[2.0] * 9], "add A": 1}, {}, "given twice"),
        ({"dilute": 0.5}, {}, "1-fold or more"),
        ({"add A": -1}, {}, "above zero"),
        ({"time": 1.0, "A0": TIMES}, {}, "--dose A0"),
        ({}, {"dose": "A0"}, "Unknown column of conditions"),
        ({}, {"free": ["k1@each", "k1@data"]}, "a second time"),
    ],
)
def test_mistakes_are_named(model, columns, options, message):
    data = pd.DataFrame({"time": TIMES, "a": a_at(TIMES)}).assign(**columns)
    with pytest.raises(km.InputError, match=message):
        fitted(model, data, **options)


def test_a_stochastic_model_has_no_steady_state_to_solve_for(model):
    with pytest.raises(km.UnsupportedError, match="--method ode"):
        fitted(model, {"time": [np.inf], "a": [0.0]}, method="ssa")
