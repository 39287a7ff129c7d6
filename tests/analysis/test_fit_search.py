"""Searches that must find a rhythm, and stochastic models against a test tube."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from fit_problems import TRUTH, a_at, b_at, chain, estimates, fitted
from helpers import BRUSSELATOR, model_of
from scipy.integrate import solve_ivp

import kaimodels as km
from kaimodels.analysis.fit.rhythms import Cycles

TIMES = np.linspace(0, 30, 60)
FREE = "speed=0.2:5,b=1:6"


def brusselator(speed=1.3, b=3.2, lead=11.0, sigma=0.1):
    def derivatives(_, state):
        x, y = state
        return speed * (1 - (1 + b) * x + x * x * y), speed * (b * x - x * x * y)

    x = solve_ivp(derivatives, (-lead, 30), [1, 0], t_eval=TIMES, rtol=1e-8).y[0]
    return pd.DataFrame({"time": TIMES, "x": x + np.random.default_rng(0).normal(0, sigma, 60)})


def cycles_of(values, times=TIMES):
    return Cycles.of(
        pd.DataFrame({"experiment": "e", "series": "x", "time": times, "measured": values})
    )


def test_the_features_of_a_rhythm_ignore_its_phase_but_not_its_period_amplitude_or_level():
    def wave(period=6.0, phase=0.0, size=1.0, level=0.0):
        return level + size * np.cos(2 * np.pi * TIMES / period + phase)

    others = [wave(), wave(phase=2.5), wave(period=6.3), wave(size=0), wave(level=1)]
    first, *rest = cycles_of(wave() + 0.01 * np.cos(40 * TIMES)).features(np.array(others))
    shifted, slower, flat, raised = (np.sum((each - first) ** 2) for each in rest)
    assert shifted < 1e-3 < 1 < slower < flat
    assert raised == pytest.approx(60)


def test_a_decay_and_noise_have_no_cycles():
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(0, 0.02, 60)
        assert cycles_of(noise + b_at(TIMES) * (seed % 2)) is None


@pytest.mark.parametrize("scale", [(), "x", "x=positive"])
def test_a_rhythm_is_found_from_values_that_have_none(scale):
    model = model_of(BRUSSELATOR).with_parameters(speed=4, b=1.2)
    options = {"incubation": "*=8:30", "scale": scale, "intervals": "none", "generations": 5}
    for seed in range(2):
        result = fitted(model, brusselator(), FREE, starts=10, **options, seed=seed)
        assert estimates(result, ["speed", "b"])[:, 0] == pytest.approx([1.3, 3.2], rel=0.1)
        assert result.rmse < 0.1
        assert result.doubts == ""


@pytest.mark.parametrize("starts", [0, 1])
def test_a_fit_without_the_rhythm_of_the_data_warns(starts):
    model = model_of(BRUSSELATOR).with_parameters(b=1.2)
    with pytest.warns(km.KaimodelsWarning, match="have a rhythm that model lacks"):
        km.fit(model, brusselator(), "b=1:1.5", starts=starts)


def test_a_drift_is_no_rhythm():
    values = 0.05 * TIMES + np.cos(TIMES) + np.random.default_rng(0).normal(0, 0.1, 60)
    assert cycles_of(values).lost(values, 0.15 * TIMES) == ["e"]
    assert cycles_of(values).lost(values, 0.3 * np.sin(1.1 * TIMES)) == []


def test_under_three_samples_a_cycle_can_show_a_rhythm():
    times = np.arange(40) * 9.0
    values = np.cos(2 * np.pi * times / 25) + np.random.default_rng(0).normal(0, 0.1, 40)
    assert cycles_of(values, times).lost(values, 0 * values) == ["e"]


@pytest.mark.long
def test_a_stochastic_oscillator_is_fitted_as_a_test_tube():
    model = model_of("defaults(volume=0.01, method='ssa')" + BRUSSELATOR)
    data = brusselator(speed=0.7, b=3, lead=0, sigma=0.5)
    exact = fitted(model, data, "speed=0.6:0.8", method="ode")
    options = {"starts": 2, "generations": 4, "intervals": "none", "seed": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("error", km.KaimodelsWarning)
        result = km.fit(model.with_parameters(speed=0.4), data, "speed=x3", **options)
    assert result.volume > 5
    assert result.value[0, 0].item() == pytest.approx(0.7, rel=0.02)
    assert result.rmse.item() == pytest.approx(exact.rmse.item(), rel=0.04)


def tube_data():
    times, noise = np.linspace(0.3, 8, 10), np.random.default_rng(0).normal(0, 0.02, (2, 10))
    return {"time": times, "a": a_at(times) + noise[0], "b": b_at(times) + noise[1]}


@pytest.mark.parametrize("method", ["ssa", "agents"])
def test_a_test_tube_has_the_estimates_and_scores_of_its_odes_whatever_the_workers(method):
    model = chain("defaults(volume=0.01)")
    exact = fitted(model, tube_data(), [*TRUTH], intervals="curvature")
    result = fitted(model, tube_data(), [*TRUTH], method=method)
    assert estimates(result)[:, 0] == pytest.approx(estimates(exact)[:, 0], rel=0.03)
    # Its intervals also hold what the search left undone.
    ratios = np.ptp(estimates(result), axis=1) / np.ptp(estimates(exact), axis=1)
    assert ((ratios > 0.8) & (ratios < 2)).all()
    assert result.rmse.item() == pytest.approx(exact.rmse.item(), rel=0.03)
    widths = [(each.curve_high - each.curve_low).mean().item() for each in (result, exact)]
    assert widths[0] == pytest.approx(widths[1], rel=0.3)
    with ThreadPoolExecutor(2) as executor:
        assert fitted(model, tube_data(), [*TRUTH], method=method, executor=executor).identical(
            result
        )


@pytest.mark.parametrize("amount", [1, 1e-5])
def test_exact_data_get_a_volume_that_suits_their_amounts_and_is_finite(amount):
    times = np.linspace(0, 4, 9)
    data = {"time": times, "A0": [amount] * 9, "a": a_at(times, start=amount)}
    with pytest.warns(km.KaimodelsWarning, match="where molecular noise is still"):
        result = km.fit(chain("defaults(volume=1)"), data, "k1", method="ssa", starts=1, seed=1)
    assert result.value[0, 0] == pytest.approx(0.8, rel=0.01)
    assert 1e4 < 602 * amount * result.volume < 1e6


@pytest.mark.parametrize("runs", [1, 30])
def test_a_given_volume_is_kept_with_a_warning_if_its_noise_decides(runs):
    options = {"method": "ssa", "starts": 0, "seed": 1, "runs": runs}
    model = chain().with_parameters(**TRUTH)
    with pytest.warns(km.KaimodelsWarning, match="noise decides the result .* leave out --volume"):
        assert km.fit(model, tube_data(), volume=0.1, **options).volume == 0.1
    assert km.fit(model, tube_data(), volume=50, **options).doubts == ""
