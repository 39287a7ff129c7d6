"""Fits of made-up data, whose truth is a closed form."""

import html
import math
import re
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import BRUSSELATOR, model_of
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import kaimodels as km
from kaimodels.analysis.fit.likelihood import Likelihood
from kaimodels.analysis.fit.problem import Evaluation, Free, Problem
from kaimodels.analysis.fit.result import fit_problems
from kaimodels.analysis.fit.search import SearchOptions
from kaimodels.analysis.fit.tables import frames
from kaimodels.simulation.workers import Workers

LAMP = """
Monomer("A", ["s"], {"s": ["off", "on"]})
k_on, k_off = parameter("k_on", 1, "1/h"), parameter("k_off", 0.5, "1/h")
light = parameter("light", 1, "", range=(0, 1))
gain, idle = parameter("gain", 1), parameter("idle", 1)
Parameter("copies", 2, integer=True), parameter("zero", 0)
Rule("lit", A(s="off") >> A(s="on"), Expression("rate", gain * light * k_on))
with mechanism("decay", "It goes out"):
    Rule("out", A(s="on") >> A(s="off"), k_off)
Initial(A(s="off"), Parameter("A_0", 200))
output("share", Observable("on", A(s="on")) / Observable("total", A()))
"""
TIMES = np.linspace(0.25, 6, 12)
QUICK = {"starts": 1, "intervals": "none", "jobs": 1}


@pytest.fixture(scope="module")
def lamp():
    return model_of(LAMP)


def share(times, k_on=0.7, k_off=0.3, start=0.0):
    level = k_on / (k_on + k_off)
    return level + (start - level) * np.exp(-(k_on + k_off) * times)


def noisy(seed=0, sigma=0.02):
    noise = sigma * np.random.default_rng(seed).standard_normal(len(TIMES))
    return pd.DataFrame({"time": TIMES, "share": share(TIMES) + noise})


def estimates(result):
    return frames(result)["parameters"].set_index("name")


def test_no_starts_scores_the_values_as_given(lamp):
    data = noisy()
    result = km.fit(lamp, data, "k_on=2:3", starts=0).isel(model=0)
    errors = data["share"] - share(TIMES, 1, 0.5)
    rmse = math.sqrt(np.mean(errors**2))
    likelihood = stats.norm.logpdf(errors, scale=rmse).sum()
    assert (result.n, result.k, result.value.sel(name="k_on")) == (12, 2, 1)
    assert [result.rmse, result.log_likelihood, result.aic] == pytest.approx(
        [rmse, likelihood, 4 - 2 * likelihood], rel=1e-5
    )


def test_the_optimum_and_its_profile_agree_with_the_closed_form(lamp):
    data = noisy()
    found = estimates(km.fit(lamp, data, ["k_on", "k_off"], starts=3, generations=2, seed=1))

    def least(k_on):
        def squares(k_off):
            return np.sum((share(TIMES, k_on, k_off) - data["share"]) ** 2)

        return optimize.minimize_scalar(squares, bounds=(0.05, 5)).fun

    best = optimize.minimize_scalar(least, bounds=(0.1, 3))
    limit = best.fun * (1 + stats.f.ppf(0.95, 1, 10) / 10)
    ends = [optimize.brentq(lambda k: least(k) - limit, best.x, end) for end in (0.1, 3)]
    own = found.loc["k_on"]
    assert [own.value, own.low, own.high] == pytest.approx([best.x, *ends], rel=2e-3)
    assert set(found["flag"]) == {""}


class Line(Problem):
    """The closed form of the lamp, with a known sigma, at no cost for simulation."""

    label, description = "line", ""
    free = (Free("k_on", 0.0, math.inf, 1.0), Free("k_off", 0.01, 10.0, math.nan))

    def __init__(self, measured, is_laplace=False):
        self.measurements = pd.DataFrame(
            {"experiment": "a", "series": "share", "time": TIMES, "measured": measured}
        )
        no, sigma = np.zeros(12, bool), np.full(12, 0.02)
        self.likelihood = Likelihood(np.array(measured), no, no | is_laplace, sigma, ())
        self.is_least_squares = not is_laplace

    def evaluate(self, points, rtol, draw=0):
        predicted = share(TIMES, points[:, :1], points[:, 1:])
        sigma, z, _, cost = self.likelihood.score(self.likelihood.errors(predicted), rtol)
        return Evaluation(points, predicted, sigma, z, -cost, cost, [None] * len(z), 0 * cost)

    def grid(self):
        return pd.DataFrame()

    def curves(self, points, draw=0):
        return points[:, :0]

    def parameter_values(self, point):
        return {}


@pytest.mark.parametrize(
    ("rtol", "used"), [(1e-10, {1e-4, 1e-6, 1e-10}), (1e-5, {1e-4, 1e-5}), (1e-3, {1e-3})]
)
def test_no_stage_is_solved_more_tightly_than_it_needs_or_than_asked(rtol, used):
    seen = set()

    class Watched(Line):
        def evaluate(self, points, rtol, draw=0):
            seen.add(rtol)
            return super().evaluate(points, rtol, draw)

    problem = Watched(noisy()["share"])
    problem.rtol = rtol
    fit_problems([problem], [SearchOptions(starts=2, generations=1)], 1, Workers(1))
    assert seen == used


def test_tolerances_decide_the_scores_and_curves_and_are_recorded(lamp):
    def errors(**tolerances):
        result = km.fit(lamp, noisy(), starts=0, **tolerances)
        assert km.repeat(result).equals(result)
        pairs = ((result.predicted, result.time), (result.curve, result.curve_time))
        return np.array([abs(values - share(times, 1, 0.5)).max() for values, times in pairs])

    tight = errors(rtol=1e-12)
    assert (tight < 1e-10).all()
    assert (errors(rtol=1e-5) > 100 * tight).all()
    assert (errors(rtol=1e-12, atol=1e-2) > 100 * tight).all()
    with pytest.warns(km.KaimodelsWarning, match="sigma includes 10% of the size"):
        km.fit(lamp, noisy(), starts=0, rtol=1e-3)
    exact, loose = (
        km.fit(lamp, noisy(), starts=0, method="ssa", seed=1, rtol=each) for each in (1e-8, 0.1)
    )
    assert exact.equals(loose)


def test_a_likelihood_that_is_no_sum_of_squares():
    measured = share(TIMES)
    measured[5] += 0.5
    search = SearchOptions(starts=2, generations=2)
    found = estimates(fit_problems([Line(measured, is_laplace=True)], [search], 1, Workers(1)))
    # The least absolute error ignores an outlier.
    assert list(found["value"]) == pytest.approx([0.7, 0.3], rel=1e-3)
    assert (found["low"] < [0.69, 0.29]).all()
    assert (found["high"] < [0.9, 0.4]).all()


def test_intervals_cover_the_truth_as_often_as_they_say(lamp):
    truth, covered = {"k_on": 0.7, "k_off": 0.3, "sigma share": 0.02}, []
    for seed in range(25):
        found = km.fit(lamp, noisy(seed), "k_on,k_off", starts=1, jobs=1).sel(name=list(truth))
        low, high = found.low.values[0], found.high.values[0]
        covered += list((low <= list(truth.values())) & (list(truth.values()) <= high))
    assert sum(covered) >= stats.binom.ppf(0.001, len(covered), 0.95)
    assert not np.all(covered)


@pytest.mark.parametrize("intervals", ["profile", "curvature"])
def test_what_the_data_leave_open_is_flagged(lamp, intervals):
    free = "k_on=0.001:1000,gain=x3,idle,k_off"
    found = estimates(km.fit(lamp, noisy(), free, starts=1, intervals=intervals))
    open_ones = found.index[found["flag"].str.contains("not determined")]
    assert list(open_ones) == ["k_on", "gain", "idle"]
    assert list(found.loc["idle", ["low", "high"]]) == pytest.approx([0.1, 10])
    assert found.high["k_on"] / found.low["k_on"] > 9
    assert 0.2 < found.low["k_off"] < 0.3 < found.high["k_off"] < 0.4


def test_a_value_at_its_bound_is_flagged(lamp):
    found = estimates(km.fit(lamp, noisy(), {"k_on": (0.8, 2), "k_off": None}, starts=1))
    assert found.value["k_on"] == pytest.approx(0.8)
    assert found.flag["k_on"].startswith("at lower bound")


def test_correlated_residuals_widen_the_intervals(lamp):
    times = np.linspace(0.1, 6, 60)
    wave = 0.02 * np.sin(3 * times)
    widths = []
    for errors in (wave, np.random.default_rng(0).permutation(wave)):
        data = {"time": times, "share": share(times) + errors}
        found = estimates(km.fit(lamp, data, "k_on,k_off", starts=1, intervals="curvature"))
        widths.append(found.high["k_on"] - found.low["k_on"])
    assert widths[0] > 4 * widths[1]


def test_conditions_incubations_scales_and_held_out_experiments(lamp):
    def experiment(name, incubation, before, dusk):
        start = share(incubation, 0.7 * before)
        night = share(dusk, start=start) * np.exp(-0.3 * (TIMES - dusk))
        values = np.where(dusk > TIMES, share(TIMES, start=start), night)
        rows = pd.DataFrame({"time": TIMES, "share": 5 - 40 * values})
        steps = pd.DataFrame({"time": [0, dusk], "light": [1, 0], "light_before_0": before})
        return pd.concat([rows, steps]).assign(experiment=name)

    first = [experiment("a1", 1.5, 0.5, 2.1), experiment("a2", 1.5, 0.2, 4)]
    tables = [pd.concat([*first, experiment("b", 0, 1, 3)]), experiment("c", 0.8, 1, 1)]
    options = {"incubation": ["a*=0:5", "c=0:4"], "scale": "share", "hold_out": "c"}
    result = km.fit(lamp, tables, "k_on,k_off", **options, starts=1, seed=1)
    truth = {"k_on": 0.7, "k_off": 0.3, "incubation a*": 1.5, "incubation c": 0.8}
    truth |= {"scale share": -40, "offset share": 5}
    found = estimates(result)
    assert dict(found.value[list(truth)]) == pytest.approx(truth, rel=1e-4)
    assert found.low["scale share"] < -40 < found.high["scale share"] < -39
    assert (result.n, result.k, result.held_out_n) == (36, 6, 12)
    assert result.held_out_rmse < 1e-3
    assert list(result.night_start) == [2.1, 4, 3, 1]
    # A held-out experiment has no say in the fit.
    tables[1] = tables[1].assign(share=tables[1]["share"] + 9)
    other = km.fit(lamp, tables, "k_on,k_off", **options, **QUICK, seed=1)
    assert other.value.sel(name="k_on") == result.value.sel(name="k_on")
    assert other.held_out_rmse > 5


def test_each_series_has_its_sigma_and_a_condition_may_set_a_start(lamp):
    noise = np.random.default_rng(1).standard_normal((2, len(TIMES)))
    data = {"time_min": 60 * TIMES, "share": share(TIMES) + 0.01 * noise[0]}
    data = pd.DataFrame(data | {"on": 50 * share(TIMES) + 3 * noise[1]})
    data = pd.concat([pd.DataFrame({"time_min": [0], "A_0": [50]}), data])
    result = km.fit(lamp, data, "k_on,k_off", **QUICK)

    def cost(rates):
        curve = share(TIMES, *rates)
        errors = [data["share"][1:] - curve, data["on"][1:] - 50 * curve]
        return sum(6 * np.log(2 * np.pi * np.e * np.mean(each**2)) for each in errors)

    best = optimize.minimize(cost, [0.7, 0.3], method="Nelder-Mead", tol=1e-8)
    assert list(estimates(result).value[:2]) == pytest.approx(best.x, rel=1e-3)
    assert result.aic.item() == pytest.approx(8 + 2 * best.fun, abs=1e-3)


def test_an_oscillator_is_recovered_from_far_away_whatever_the_workers():
    def derivatives(_, state):
        x, y = state
        return 2.2 * (1 - 5 * x + x * x * y), 2.2 * (4 * x - x * x * y)

    times = np.linspace(0.2, 14, 40)
    data = {
        "time": times,
        "x": solve_ivp(derivatives, (0, 14), [1, 0], t_eval=times, rtol=1e-8).y[0],
    }
    model, free = model_of(BRUSSELATOR).with_parameters(speed=4.5), "speed=0.3:5,b=1:6"
    assert km.fit(model, data, free, **QUICK).rmse > 0.5
    options = {"intervals": "none", "seed": 1, "generations": 10}
    result = km.fit(model, data, free, jobs=1, **options)
    assert list(estimates(result).value[:2]) == pytest.approx([2.2, 4], rel=1e-4)
    with ThreadPoolExecutor(2) as executor:
        assert km.fit(model, data, free, executor=executor, **options).identical(result)


def test_an_incubation_is_not_left_whole_periods_off():
    """The swing dies away, so only the true cycle has the right amplitude."""

    def derivatives(_, state):
        x, y = state
        return 1 - 2.9 * x + x * x * y, 1.9 * x - x * x * y

    times = np.linspace(0, 12, 20)
    x = solve_ivp(derivatives, (0, 21), [1, 0], t_eval=times + 9, rtol=1e-8).y[0]
    model, data = model_of(BRUSSELATOR).with_parameters(b=1.9), {"time": times, "x": x}
    options = {"incubation": "*=0:60", "generations": 0, "intervals": "none", "starts": 2}
    for seed in range(3):
        found = km.fit(model, data, **options, seed=seed).value.sel(name="incubation *")
        assert found.item() == pytest.approx(9, rel=1e-3)


def test_values_that_cannot_be_simulated_do_not_end_the_fit():
    model = model_of(LAMP.replace("gain * light * k_on", "k_on - gain"))
    data = pd.DataFrame({"time": TIMES, "share": share(TIMES, 0.7, 0.5)})
    result = km.fit(model.with_parameters(k_on=0.5), data, "k_on=0.1:3", generations=2, seed=1)
    assert result.value.sel(name="k_on").item() == pytest.approx(1.7, rel=1e-4)
    assert result.failures > 0
    with pytest.raises(km.SimulationError, match="'lit'"):
        km.fit(model, data, "k_on=0.1:0.9", starts=2, generations=1)


def test_a_stochastic_model_has_errors_on_its_scores(lamp):
    options = {"method": "ssa", "runs": 2, "seed": 1, "jobs": 1}
    result = km.fit(lamp, noisy(), "k_on=x3,k_off=x3", starts=2, generations=2, **options)
    found = estimates(result)
    assert found.low["k_on"] < 0.7 < found.high["k_on"]
    assert not found.flag["k_on"]
    # The data's noise, and that of the mean of two binomial samples of 200.
    assert result.rmse.item() == pytest.approx(math.hypot(0.02, (0.2 / 400) ** 0.5), rel=0.3)
    assert 0 < result.rmse_se < 0.004
    assert 0 < result.aic_se < 4
    twins = km.fit([lamp, lamp], noisy(), starts=0, **options)
    assert twins.rmse[0] == twins.rmse[1]


class Impatient(Executor):
    def __init__(self, calls):
        self.calls = calls

    def submit(self, function, *arguments):
        self.calls -= 1
        if self.calls == 0:
            raise KeyboardInterrupt
        (future := Future()).set_result(function(*arguments))
        return future


def test_ctrl_c_keeps_the_best_so_far(lamp):
    models = [lamp, lamp.with_parameters(gain=2)]
    with pytest.warns(km.KaimodelsWarning, match="Interrupted"):
        tables, options = [noisy(), noisy(1)], {"hold_out": "data 2", "seed": 1}
        result = km.fit(models, tables, "k_on,k_off", **options, executor=Impatient(8))
    assert result.attrs["interrupted"]
    assert list(result.state) == ["interrupted", "not begun"]
    assert result["rank"][1].isnull()
    assert result.held_out_rmse[0] < 0.05
    assert result.rmse[0] < km.fit(lamp, noisy(), starts=0).rmse[0]


def test_the_command_ranks_and_writes_a_report(shell, write, tmp_path):
    write("a<b>.py", "from pysb import *\nfrom kaimodels.declare import *\nModel()\n" + LAMP)
    noisy().assign(experiment="<i>$x").to_csv(tmp_path / "one.csv", index=False)
    noisy(1).assign(gel=3).to_csv(tmp_path / "two.csv", index=False)
    models = "a<b>.py:without=decay,starts=1 a<b>.py:gain=2,free=k_off=0.1:2"
    said = shell(
        f"fit {models} --data one.csv --data two.csv --hold-out data --free k_on --starts 2 "
        "--generations 1 --seed 1 --rtol 1e-7 -o fit.1"
    )
    assert "are not used, as they are named like no output" in said.stderr
    scores = pd.read_csv(tmp_path / "fit.1/scores.csv")
    assert scores[["k", "rank", "held_out_rank", "starts"]].values.tolist() == [
        [3, 1, 1, 2],
        [2, 2, 2, 1],
    ]
    page = (tmp_path / "fit.1/index.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    shell("fit a<b>.py --params fit.1/a-b.toml --data one.csv --starts 0 -o again.csv")
    assert pd.read_csv(tmp_path / "again.csv")["rmse"][0] == pytest.approx(scores["rmse"][0])
    for name in ("a<b>.py", "one.csv", "two.csv"):
        (tmp_path / name).unlink()
    assert km.repeat(tmp_path / "fit.1/fit.nc").equals(km.load_result(tmp_path / "fit.1/fit.nc"))


def test_the_page_of_many_experiments_has_them_all(lamp, tmp_path):
    names = [f"<well {each}>" for each in range(40)]
    data = pd.concat(noisy(seed).assign(experiment=name) for seed, name in enumerate(names))
    result = km.fit(lamp, data, starts=0, hold_out=names[-1])
    km.save(result, tmp_path / "fit")
    page = (tmp_path / "fit/index.html").read_text(encoding="utf-8")
    titles = [html.unescape(each) for each in re.findall("<div>([^<]*)<svg", page)]
    assert titles == 2 * [*names[:-1], f"{names[-1]} (held out)"]
    assert km.plot(result).get_supxlabel().endswith("panels 1 to 36 of 40")
    (axes,) = km.plot(result.isel(measurement=result["experiment"] == names[38])).axes
    assert axes.get_title("left") == names[38]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"share": 100 * share(TIMES)}, {}, "fraction.*--percent share"),
        ({"light": 50}, {}, "outside its range.*--percent light"),
        ({"A_0": TIMES}, {}, "A_0 changes after the start"),
        ({"time": 0, "k_on": 1}, {"free": "k_on"}, "k_on is free, but the data give"),
        ({"time": 1, "light": TIMES / 10}, {}, "light is both"),
        ({"share": None, "signal": 1}, {}, r"No column of the data \(signal\)"),
        ({}, {"free": "k_of"}, "Did you mean 'k_off'"),
        ({}, {"free": "light=0.5:2"}, "outside its range"),
        ({}, {"free": "k_on=2:1"}, "must rise"),
        ({}, {"free": "k_on=2"}, "LOW:HIGH"),
        ({}, {"free": "copies"}, "whole number"),
        ({}, {"free": "zero"}, "suggests no range"),
        ({}, {"hold_out": "*"}, "leaves none"),
        ({}, {"hold_out": "other"}, "Unknown experiment"),
        ({}, {"incubation": "*"}, "a range of times"),
        ({}, {"incubation": ["*=1", "data=2"]}, "data is in both"),
        ({}, {"incubation": "*=0:5", "starts": 0}, "its time"),
        ({}, {"scale": "on"}, "Unknown measured series"),
        ({}, {"rtol": 2}, "rtol must lie"),
        ({}, {"starts": -1}, "starts must be"),
        ({}, {"free": "k_on", "method": "ssa", "intervals": "profile"}, "too rough"),
    ],
)
def test_mistakes_are_named(lamp, columns, options, message):
    with pytest.raises(km.InputError, match=message):
        km.fit(lamp, noisy().assign(**columns).dropna(axis=1), **options)
