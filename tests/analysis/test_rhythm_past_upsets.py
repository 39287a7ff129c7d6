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


@pytest.mark.parametrize("seed", [1, 7, 8])
def test_a_change_of_medium_alone_is_no_wave(seed):
    times = np.arange(0, 192, 0.5)
    values = 1000 * np.exp(-(times % 96) / 120) + 500 * np.exp(-(times % 96) / 2)
    values += np.random.default_rng(seed).normal(0, 10, len(times))
    assert measure(times, values)[0] in ("no rhythm", "too short to tell")


def test_a_restart_with_no_leap_is_not_taken_for_the_ringing_of_noise():
    times = np.arange(0, 288, 0.5)
    is_late, ages = times >= 150, times % 150
    wave = 400 * np.exp(-ages / 70) * np.cos(2 * np.pi * ages / 24 + 11 * is_late)
    values = np.where(is_late, 0.75, 1) * (1000 * np.exp(-ages / 300) + wave)
    assert measure(times, values + noise(10, len(times))) == ("damped", pytest.approx(24, 0.01))


def test_two_cycles_after_a_ragged_burst_are_too_short_to_tell():
    random, times = np.random.default_rng(0), np.repeat([0, 0.5, 1, 2, *range(4, 49, 4)], 3)
    for phase in np.arange(0, 6, 0.25):
        values = 1 + np.cos(2 * np.pi * times / 24 + phase) / 2 + 8 * times * np.exp(1 - times)
        assert measure(times, values * random.lognormal(0, 0.15, 48))[0] == "too short to tell"


def test_the_search_for_the_fundamental_ends():
    """Among these few times, the fit of a harmonic slides back to the period that it came from."""
    times = np.repeat([0, 0.5, 1, 2, *range(4, 49, 4)], 3)
    values = """122 135 151 472 553 604 625 687 597 471 505 434 263 242 217 135 130 120 69 74 64 46
    55 51 81 75 84 111 134 131 165 172 147 135 159 150 96 79 103 55 57 46 63 51 66 106 108 98"""
    assert measure(times, np.array(values.split(), float))[0] == "too short to tell"
