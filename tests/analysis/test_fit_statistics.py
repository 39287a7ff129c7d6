"""What must not matter to a fit, on seeded random problems; and intervals against textbook ones."""

import math

import numpy as np
import pandas as pd
import pytest
from fit_problems import CHAIN, DESIGNS, TRUTH, a_at, b_at, chain, covered, estimates, fitted
from helpers import model_of, needs
from petab_problems import write_problem
from scipy import optimize, stats

import kaimodels as km

SEEDS = range(3)
KINDS = ["profile", "curvature"]


def random_data(seed):
    """Two experiments, with replicates, an early row and noise that differs between the series."""
    random, parts = np.random.default_rng(seed), []
    for name, start in (("one", 1.0), ("two", random.uniform(1.5, 3))):
        times = np.sort(random.uniform(0.1, 8, random.integers(4, 8))).repeat(2)
        noise = random.normal(0, [[0.03], [0.01]], (2, len(times)))
        values = {
            "a": a_at(times, start=start) + noise[0],
            "b": b_at(times, start=start) + noise[1],
        }
        rows = [pd.DataFrame({"time": [0.0], "A0": start}), pd.DataFrame({"time": times, **values})]
        parts.append(pd.concat(rows).assign(experiment=name))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("intervals", KINDS)
@pytest.mark.parametrize("seed", SEEDS)
def test_units_and_the_order_of_rows_do_not_matter(seed, intervals):
    data, random = random_data(seed), np.random.default_rng(seed)
    amount, time, readout = 10.0 ** random.uniform(-9, 9, 3)
    options = {"free": list(TRUTH), "scale": "b", "intervals": intervals}
    plain = fitted(chain(), data, **options)
    other = data.assign(time=data.time * time, A0=data.A0 * amount, a=data.a * amount)
    other = other.assign(b=readout * (50 - data.b)).sample(frac=1, random_state=seed)
    other = fitted(chain().with_parameters(k1=1 / time, k2=0.2 / time), other, **options)
    assert estimates(other) * time == pytest.approx(estimates(plain), rel=2e-3)
    assert other.inflation.item() == pytest.approx(plain.inflation.item(), rel=1e-3)
    scale = -estimates(other, ["scale b"])[0, [0, 2, 1]] * amount / readout
    assert scale == pytest.approx(estimates(plain, ["scale b"])[0], rel=2e-3)
    assert set(other.flag.values[0]) == {""}


@pytest.mark.parametrize("bounds", ["0:3", "0:10000", "0:1e12", "1e-9:1e9", "0.1:2"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_width_of_a_range_does_not_matter(seed, bounds):
    data = random_data(seed)
    result = fitted(chain(), data, dict.fromkeys(TRUTH, bounds), starts=3, generations=1)
    assert estimates(result) == pytest.approx(estimates(fitted(chain(), data, [*TRUTH])), rel=2e-3)
    assert set(result.flag.values[0]) == {""}


@needs("petab")
@pytest.mark.parametrize("intervals", KINDS)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_and_the_same_problem_in_petab_agree(tmp_path, seed, intervals):
    data = random_data(seed)
    data = pd.concat([data, pd.DataFrame({"experiment": ["two"], "time": 5.0, "v": 0.01})])
    long = data.melt(["experiment", "time"], ["a", "b"]).dropna()
    path = write_problem(
        tmp_path,
        model=CHAIN,
        parameter=["k1|true|1|0.1|10", "k2|true|0.2|0.02|2", "sa|true|1|0|9", "sb|true|1|0|9"],
        observable=["ya|a|sa", "yb|b|sb"],
        condition=[f"c|A0|{data['A0'].max()}", "feed|v|0.01"],
        experiment=["one|0|", "two|0|c", "two|5|feed"],
        measurement=[f"y{s}|{e}|{t}|{value}" for e, t, s, value in long.to_numpy()],
    )
    table = fitted(chain(), data, list(TRUTH), intervals=intervals)
    petab = fitted(path, None, intervals=intervals)
    assert petab.aic.item() == pytest.approx(table.aic.item(), abs=1e-4)
    expected = estimates(table, [*TRUTH, "sigma a", "sigma b"])
    assert estimates(petab, [*TRUTH, "sa", "sb"]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_no_fit_ends_worse_than_its_start(seed):
    random = np.random.default_rng(seed)
    model = chain().with_parameters(k1=10 ** random.uniform(-3, 3), k2=10 ** random.uniform(-3, 3))
    free = {name: (0, 10 ** random.uniform(3, 12)) for name in TRUTH}
    given, found = (
        fitted(model, random_data(seed), free, starts=n, intervals="none") for n in (0, 1)
    )
    assert found.log_likelihood >= given.log_likelihood


@pytest.mark.parametrize("intervals", KINDS)
def test_a_straight_line_has_the_intervals_of_linear_regression(intervals):
    times = np.arange(6.0)
    values = 2 + times + np.array([0.1, -0.12, 0.05, 0.08, -0.15, 0.06])
    design = np.column_stack([times, np.ones(6)])
    best, (squares,), *_ = np.linalg.lstsq(design, values)
    errors = np.sqrt(squares / 4 * np.diag(np.linalg.inv(design.T @ design)))
    model, free = chain().with_parameters(k1=0, v=0.5), {"v": (0, 5), "A0": (0, 5)}
    result = fitted(model, {"time": times, "a": values}, free, intervals=intervals)
    quantile = stats.t.ppf(0.975, 4)
    expected = best[:, None] + quantile * errors[:, None] * [0, -1, 1]
    assert estimates(result, free) == pytest.approx(expected, abs=1e-3)
    sigmas = np.sqrt(squares / stats.chi2.ppf([0.975, 0.025], 4))
    assert estimates(result, ["sigma a"])[0, 1:] == pytest.approx(sigmas, rel=1e-3)
    # The band of the mean
    along = np.column_stack([result.curve_time.squeeze(), np.ones(result.sizes["step"])])
    variances = squares / 4 * np.sum(along @ np.linalg.inv(design.T @ design) * along, axis=1)
    half_widths = (result.curve_high - result.curve_low).squeeze() / 2
    assert half_widths.values == pytest.approx(quantile * np.sqrt(variances), rel=0.02)


@needs("petab")
def test_a_laplace_scale_has_its_own_information(tmp_path):
    errors = np.random.default_rng(2).laplace(0, 0.2, 200)
    path = write_problem(
        tmp_path,
        parameter=["s|true|0.2|0|2"],
        observable=["y|4|s|laplace"],
        measurement=[f"y||{time}|{4 + error}" for time, error in enumerate(errors)],
    )
    ((value, low, high),) = estimates(fitted(path, None, intervals="curvature"), ["s"])
    assert (high - low) / 2 == pytest.approx(1.96 * value / math.sqrt(200), rel=0.02)


@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_cover_the_truth_about_as_often_as_they_say(design):
    found = np.ravel([covered(design, seed, KINDS[seed % 2]) for seed in range(10)])
    assert found.sum() >= stats.binom.ppf(0.001, len(found), 0.95)


def test_one_value_of_a_second_series_does_not_take_over():
    times = np.linspace(0.3, 8, 15)
    data = pd.DataFrame({"time": times, "a": a_at(times) + 0.03 * np.cos(40 * times)})
    alone = estimates(fitted(chain(), data, "k1"), ["k1"])[0]
    data.loc[2, "b"] = b_at(times[2], 0.95, 0.2)
    with pytest.warns(km.KaimodelsWarning, match="too few values of b"):
        both = estimates(km.fit(chain(), data, "k1", starts=1), ["k1"])[0]
    assert alone[0] < both[0] < alone[2]
    assert both[2] - both[1] > 0.8 * (alone[2] - alone[1])


@needs("petab")
def test_a_petab_sigma_that_can_collapse_is_named(tmp_path):
    path = write_problem(
        tmp_path,
        parameter=["k|true|0.5|0.01|10", "s|true|1|1e-6|9", "lone|true|1|1e-6|9"],
        observable=["y|x|s", "z|x|lone"],
        measurement=[*(f"y||{t}|{2 + t % 3 / 2}" for t in range(9)), "z||2|2.5"],
    )
    with pytest.warns(km.KaimodelsWarning, match="lone rests on so few"):
        km.fit(path, starts=1, intervals="none")


@pytest.mark.parametrize(("given", "high"), [(1e5, 1e6), (0, 1e9), (0, 1e7)])
def test_a_range_from_zero_does_not_depend_on_the_given_value(given, high):
    data, model = random_data(0), chain().with_parameters(k1=given, k2=given)
    result = fitted(model, data, dict.fromkeys(TRUTH, (0, high)), starts=8, generations=5)
    assert estimates(result) == pytest.approx(estimates(fitted(chain(), data, [*TRUTH])), rel=2e-3)
    assert set(result.flag.values[0]) == {""}


@pytest.mark.parametrize("series", ["a", "b"])
def test_one_value_with_no_error_bar_does_not_take_over(series):
    times = np.linspace(0.3, 6, 12)
    data = pd.DataFrame(
        {"time": times, "a": a_at(times) + 0.03 * np.cos(40 * times), "a_sem": 0.03}
    )
    alone = estimates(fitted(chain(), data, "k1", errors="bars"), ["k1"])[0]
    value = {"a": a_at(1, 0.9), "b": b_at(1, 0.9, 0.2)}[series]
    data = pd.concat([data, pd.DataFrame({"time": [1.0], series: value})])
    both = estimates(fitted(chain(), data, "k1", errors="bars"), ["k1"])[0]
    assert both == pytest.approx(alone, rel=0.04)


@pytest.mark.parametrize("value", [1e-5, 1e-4, 0.01])
def test_one_value_near_zero_does_not_pass_for_a_precise_one(value):
    times = np.linspace(0.3, 10, 12)
    data = pd.DataFrame({"time": times, "b": b_at(times, 0.8, 0.2) + 0.01 * np.cos(40 * times)})
    alone = estimates(fitted(chain(), data, "k1"), ["k1"])
    data.loc[11, "a"] = value
    assert estimates(fitted(chain(), data, "k1"), ["k1"]) == pytest.approx(alone, rel=0.01)


@pytest.mark.parametrize(("blanks", "copies"), [(1, 1), (4, 1), (1, 4)])
def test_blank_wells_say_little_of_the_precision_of_the_others(blanks, copies):
    times, random = np.array([0.5, 2, 8]), np.random.default_rng(0)
    wells = []
    for number, (start, count) in enumerate([(1, 1)] * 5 + [(0, copies)] * blanks):
        own = np.repeat(times, count)
        values = 10 * start * b_at(own) + random.normal(0, 0.1, len(own))
        well = {"time": [0, *own], "A0": start, "b": [np.nan, *values]}
        wells.append(pd.DataFrame(well).assign(experiment=f"w{number}"))
    options = {"scale": "b@each", "offset": "b=0"}
    without, both = (
        estimates(fitted(chain(), pd.concat(w), [*TRUTH], **options)) for w in (wells[:5], wells)
    )
    assert both == pytest.approx(without, rel=0.04)


def test_no_scale_magnifies_rounding():
    model = model_of(CHAIN + "output('total', a + b)")
    times, noise = np.linspace(0, 8, 15), np.random.default_rng(1).normal(0, 0.02, 15)
    data = {"time": times, "a": a_at(times) + noise, "total": 5 + 0.1 * times}
    result = fitted(model.with_parameters(k2=0), data, "k1", scale="total").isel(model=0)
    right = optimize.least_squares(lambda k: a_at(times, k) - data["a"], 1).x[0]
    assert result.value.sel(name="k1") == pytest.approx(right, rel=1e-4)
    assert result.predicted[result.series == "total"].values == pytest.approx(5.4)
    assert result.flag.sel(name="scale total") == "not determined"


@pytest.mark.parametrize("given", [0, 1e-9, 1])
def test_a_value_of_zero_is_at_its_bound_with_the_interval_of_a_half_line(given):
    times = np.linspace(0.3, 8, 15)
    data = {"time": times, "a": a_at(times, 1) - 0.004 + 0.02 * np.cos(40 * times)}
    ends = []
    for intervals in KINDS:
        result = fitted(chain().with_parameters(v=given), data, "v=0:100", intervals=intervals)
        assert result.flag.sel(name="v").item().startswith("at lower bound")
        ends.append(estimates(result, ["v"])[0])
    assert np.array(ends)[:, :2] == pytest.approx(0, abs=1e-9)
    assert 0.3 * ends[1][2] < ends[0][2] < ends[1][2] < 0.02


@pytest.mark.parametrize("incubation", [(), "*=2"])
def test_rates_see_the_time_of_the_table(incubation):
    model = model_of("""
        from pysb import time
        Monomer("A"), Initial(A(), Parameter("A0", 0)), Observable("a", A())
        Rule("infuse", None >> A(), Expression("rate", sympy.Piecewise((1, time > 2), (0, True))))
        """)
    times = np.arange(-1, 5.0)
    result = fitted(model, {"time": times, "a": times}, starts=0, incubation=incubation)
    assert result.predicted.values[0] == pytest.approx(np.maximum(times - 2, 0), abs=1e-7)


def test_a_time_course_is_worth_at_least_one_sample():
    times = np.linspace(0, 8, 5)
    data = pd.concat(
        pd.DataFrame({"experiment": f"e{n}", "time": times, "b": b_at(times) + (times > 0)})
        for n in range(6)
    )
    assert fitted(chain(), data, starts=0).inflation == 5


def test_replicates_that_share_a_misfit_count_for_fewer():
    times = np.linspace(0.3, 8, 8).repeat(6)
    shared = np.tile([0.03, -0.03], 4).repeat(6)
    noise = np.random.default_rng(0).normal(0, 0.003, 48)
    result = fitted(chain(), {"time": times, "a": a_at(times) + shared + noise}, "k1")
    assert result.inflation.item() == pytest.approx(6, rel=0.05)
