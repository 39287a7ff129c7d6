"""The rhythm of each series in a table, on made-up gels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize
from synthetic_traces import RHYTHMS

import kaimodels as km


def gel(period=22.0, peak=5.0, hours=76, seed=0, noise=0.02):
    """Four-hourly, uneven and noisy, with a swing of 0.4."""
    random = np.random.default_rng(seed)
    times = np.arange(0, hours, 4) + random.uniform(0, 1, hours // 4)
    values = 0.5 + 0.2 * np.cos(2 * np.pi * (times - peak) / period)
    return pd.DataFrame({"time": times, "P": values + noise * random.normal(size=len(times))})


def gels(**tables):
    return pd.concat([each.assign(experiment=name) for name, each in tables.items()])


@pytest.mark.parametrize("hours", [44, 76])
def test_errors_are_honest_whether_or_not_the_rhythm_is_sure(hours):
    result = km.rhythm(gels(**{f"g{seed}": gel(hours=hours, seed=seed) for seed in range(20)}))
    assert result["oscillates" if hours > 66 else "too_short"].all()
    for name, truth in {"period": 22, "amplitude": 0.4, "peak_time": 5}.items():
        scores = (result[name] - truth) / result[f"{name}_se"]
        # Of 20 scores with about ten degrees of freedom, at three standard errors
        assert 0.5 < np.sqrt((scores**2).mean(skipna=False)) < 1.8, name


def test_each_verdict_is_its_own():
    times = np.arange(0, 240, 2.0)
    wave, noise = np.cos(2 * np.pi * times / 24), np.random.default_rng(1).normal(size=120)
    columns = {"steady": wave, "fading": wave * np.exp(-times / 80), "flat": noise}
    result = km.rhythm(
        pd.DataFrame({"time": times, **columns, "few": np.where(times < 6, wave, np.nan)})
    )
    assert list(result["verdict"][0]) == ["rhythm", "damped", "no rhythm", "too short to tell"]
    np.testing.assert_allclose(result["period"][0], [24, 24, np.nan, np.nan], atol=0.01)


def test_a_known_period_gives_the_least_squares_sinusoid():
    table = gel(period=24, peak=9)
    late = table[table["time"] >= 48]
    fit, covariance = optimize.curve_fit(
        lambda t, level, swing, peak: level + swing / 2 * np.cos(2 * np.pi * (t - peak) / 24),
        *(late["time"], late["P"], [0.5, 0.4, 9]),
    )
    found = km.rhythm(table, after=48, period=24).squeeze(["experiment", "series"])
    assert [found["amplitude"], found["peak_time"]] == pytest.approx(fit[1:], abs=1e-5)
    assert 0.999 < found["peak_time_se"] / covariance[2, 2] ** 0.5 < 2
    with pytest.warns(km.KaimodelsWarning, match="not 30 throughout"):
        km.rhythm(table, period=30)


def test_the_command_leaves_conditions_alone_and_its_result_keeps(shell, write):
    stepped = pd.concat([gel(peak=16, hours=20), gel(hours=120).iloc[5:]])
    gels(control=gel(), step=stepped).assign(dose=3).to_csv(write("gels.csv", ""), index=False)
    write("light.csv", "experiment,time,light\ncontrol,0,1\nstep,0,1\nstep,9,0.5\nstep,16,0.2")
    said = shell("rhythm gels.csv --conditions light.csv --settle 4 -o out")
    assert "'dose': taken for conditions" in said.stderr
    table = pd.read_csv("out/rhythm.csv")
    assert table[["experiment", "series", "oscillates", "n"]].to_numpy().tolist() == [
        ["control", "P", True, 18],
        ["step", "P", True, 25],
    ]
    assert (abs(table["period"] - 22) < 3 * table["period_se"]).all()
    result = km.load_result("out/rhythm.nc")
    xr.testing.assert_equal(km.repeat(result), result)
    (axes,) = km.plot(result.sel(experiment="step", series="P")).axes
    assert [each.get_x() for each in axes.patches] == [9]
    times, curve = max((each.get_data() for each in axes.lines), key=lambda each: len(each[0]))
    assert curve == pytest.approx(0.5 + 0.2 * np.cos(2 * np.pi * (times - 5) / 22), abs=0.04)
    assert "Did you mean 'P'" in shell("rhythm gels.csv --read p", status=2).stderr


def test_a_steep_first_sample_counts_and_an_outlier_does_not():
    times = np.arange(2.0, 25, 2)
    values = np.array([20.0, 48, 52, 49, 41, 33, 27, 20, 14, 10, 6, 3])
    assert km.rhythm(pd.Series(values, times), period=24)["n"].item() == 12
    values[5] = 900
    assert km.rhythm(pd.Series(values, times), period=24)["n"].item() == 11


def lumicycle(extra):
    """A damped wave of 24 h, read every 10 min for a week."""
    times = np.arange(0, 168, 1 / 6)
    wave = 150 * np.exp(-times / 90) * np.cos(2 * np.pi * times / 24)
    return times, wave + extra(times) + np.random.default_rng(0).normal(0, 5, len(times))


@pytest.mark.parametrize(
    "extra",
    [
        lambda t: -700 * (t > 70) - 900 * (t > 82),
        lambda t: 800 * ((t > 91) & (t < 95)),
        lambda t: 700 * t * np.exp(-t / 3) + 750 * (t > 71) * np.exp(-np.abs(t - 71) / 3),
        lambda t: 3000 * np.exp(-t / 5) + 2000 * np.tanh(t / 28 - 3),
    ],
)
def test_breaks_and_bends_neither_hide_a_wave_nor_multiply_its_period(extra):
    times, values = lumicycle(extra)
    found = km.rhythm({"time": times, "signal": values}).squeeze()
    assert found["verdict"] == "damped" and found["period"] == pytest.approx(24, abs=0.3)


@pytest.mark.parametrize("late", [240, 1000, 5000])
def test_one_late_sample_does_not_undo_four_cycles(late):
    times = np.arange(0.0, 96, 2)
    table = {"time": [*times, late], "signal": [*np.cos(2 * np.pi * times / 24), 0]}
    found = km.rhythm(table).squeeze()
    assert found["verdict"] == "rhythm" and found["period"] == pytest.approx(24, abs=0.3)


@pytest.mark.parametrize("form", ["spikes", "sawtooth"])
def test_a_sharp_wave_may_slide(form):
    times, random = np.arange(0, 160, 1 / 6), np.random.default_rng(0)
    turns = times / 24 * (1.2 - 0.2 * times / 160)
    values = RHYTHMS[form](turns, random) + random.normal(0, 0.05, len(times))
    found = km.rhythm({"time": times, "signal": values}).squeeze()
    assert found["verdict"] == "rhythm" and 20 < found["period"] < 30
