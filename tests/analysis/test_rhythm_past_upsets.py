"""Bursts, steps and sliding periods neither hide a wave nor make one."""

import numpy as np
import pytest
from upset_traces import NULLS, WAVES, upset

import kaimodels as km

TIMES = np.arange(0, 144, 1 / 6)


def measure(times, values):
    found = km.rhythm({"time": times, "signal": values}).squeeze()
    return found["verdict"].item(), float(found["period"])


def noise(size, count=TIMES.size):
    return np.random.default_rng(0).normal(0, size, count)


@pytest.mark.parametrize("kind", WAVES)
def test_each_kind_of_wave_has_its_verdict_and_period(kind):
    trace = upset(kind, np.random.default_rng(0))
    verdict, period = measure(trace.times, trace.values)
    assert verdict == trace.verdict and trace.has_period(period)


@pytest.mark.parametrize("kind", NULLS)
def test_no_upset_is_a_wave_by_itself(kind):
    trace = upset(kind, np.random.default_rng(0))
    assert measure(trace.times, trace.values)[0] in ("no rhythm", "too short to tell")


@pytest.mark.parametrize(("burst", "step"), [(0, 0), (1000, 0), (15000, 0), (0, 900), (3000, -400)])
def test_a_luminometers_record_is_damped_at_its_own_period(burst, step):
    wave = 150 * np.exp(-TIMES / 70) * np.cos(2 * np.pi * (TIMES - 6) / 24.7)
    baseline = 200 + burst * np.exp(-TIMES / 10) + step * (TIMES > 80)
    assert measure(TIMES, wave + baseline + noise(5)) == ("damped", pytest.approx(24.7, abs=0.1))


@pytest.mark.parametrize("periods", [(12, 30), (30, 12), (6, 12, 20, 12, 6)])
def test_a_sliding_period_is_the_time_over_the_turns(periods):
    times = np.arange(240.0)
    turns = np.cumsum(1 / np.interp(times, np.linspace(0, 240, len(periods)), periods))
    found = measure(times, np.cos(2 * np.pi * turns) + noise(0.1, 240))
    # The half cycle at each end is not followed.
    assert found == ("rhythm", pytest.approx(239 / np.ptp(turns), 0.06))


@pytest.mark.parametrize("samples", [6.5, 9.5, 19 / 3])
def test_samples_that_repeat_only_after_several_cycles_give_no_multiple(samples):
    times = np.arange(72) * 24 / samples
    values = np.sign(np.sin(2 * np.pi * times / 24 + 0.1)) + noise(0.05, 72)
    assert measure(times, values) == ("rhythm", pytest.approx(24, 0.02))


def test_a_long_record_that_fades_early_is_damped():
    times = np.arange(0, 2400, 2.0)
    values = np.exp(-times / 100) * np.cos(2 * np.pi * times / 24) + noise(0.02, len(times))
    assert measure(times, values) == ("damped", pytest.approx(24, 0.01))


@pytest.mark.parametrize("shift", [0.2, 0.4, 0.6, 0.8])
def test_a_wave_that_fresh_medium_restarts_keeps_its_own_period(shift):
    times = np.arange(0, 200, 1 / 6)
    ages = np.where(times < 110, times, times - 110)
    wave = np.exp(-ages / 60) * np.cos(2 * np.pi * (ages / 21 + shift * (times >= 110)))
    values = wave + 2 * np.exp(-ages / 90) + 8 * np.exp(-ages / 2) + noise(0.03, len(times))
    assert measure(times, values) == ("damped", pytest.approx(21, 0.01))


@pytest.mark.parametrize(("size", "sharpness"), [(10, 1), (100, 1), (30, 2), (30, 4)])
def test_a_burst_among_the_first_close_samples_hides_no_wave(size, sharpness):
    times = np.repeat([0, 1, 2, *range(4, 73, 4)], 3).astype(float)
    burst = size * (times * np.exp(1 - times)) ** sharpness
    values = np.cos(2 * np.pi * times / 22) + burst + noise(0.2, len(times))
    found = km.rhythm({"time": times, "signal": values}).squeeze()
    assert found["verdict"] == "rhythm"
    assert abs(found["period"] - 22) < 3 * found["period_se"] < 2.2


# In these draws a few large counts line up with a period of 1 h, or of 48 h.
@pytest.mark.parametrize("draw", [3, 33, 73])
def test_noise_that_comes_with_the_peaks_lends_them_no_other_period(draw):
    random, times = np.random.default_rng(0), np.arange(0, 120, 0.25)
    for _ in range(draw + 1):
        counts = random.poisson(np.where(times % 24 < 9, random.gamma(0.7, 40 / 0.7, 480), 1))
    assert measure(times, counts) == ("rhythm", pytest.approx(24, 0.05))
