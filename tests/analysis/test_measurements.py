"""Measurements, on clocks whose answers are known."""

from pathlib import Path

import numpy as np
import pysb
import pytest
from helpers import BRUSSELATOR, SWITCH, model_of
from scipy import signal
from scipy.integrate import solve_ivp

import kaimodels as km


def brusselator_troughs(pulse_at=np.inf):
    def slopes(time, y):
        b = 3.5 if pulse_at <= time < pulse_at + 1 else 3
        return [1 - (b + 1) * y[0] + y[0] ** 2 * y[1], b * y[0] - y[0] ** 2 * y[1]]

    def trough(time, y):
        return slopes(time, y)[0]

    trough.direction = 1
    return solve_ivp(
        slopes, (0, 90), [1, 0], rtol=1e-9, atol=1e-11, max_step=0.05, events=trough
    ).t_events[0]


@pytest.mark.parametrize("speed", [1e-5, 1, 1e4])
def test_scan_finds_the_time_scale_by_itself(speed):
    result = km.scan(model_of(BRUSSELATOR).with_parameters(speed=speed), b=[1, 1.95, 3]).squeeze()
    assert list(result["oscillates"]) == [False, False, True]
    assert result["period"][-1] * speed == pytest.approx(
        np.diff(brusselator_troughs())[-1], rel=1e-4
    )


def test_prc_of_another_oscillator():
    control = brusselator_troughs()
    perturbed = brusselator_troughs(control[-4] + 4)
    advance = control[-2] - perturbed[np.abs(perturbed - control[-2]).argmin()]
    result = km.prc(model_of(BRUSSELATOR), {"b": 3.5}, duration=1, onsets=[4])
    assert abs(advance) > 0.1
    assert result["phase_advance"].item() == pytest.approx(advance, abs=0.005)


def test_scan_and_prc_of_pysbs_tyson_oscillator():
    tyson = km.load(Path(pysb.__file__).parent / "examples" / "tyson_oscillator.py")
    values = km.simulate(tyson, 500, dt=0.01)["YT"].values
    period = 0.01 * np.diff(signal.find_peaks(values, prominence=100)[0])[-1]
    result = km.scan(tyson, k6=[1, 5], output="YT").squeeze()
    assert result["period"][0] == pytest.approx(period, abs=0.02)
    assert not result["oscillates"][1]
    assert np.ptp(km.prc(tyson, {"k6": 2}, duration=2, output="YT")["phase_advance"].values) > 5
    with pytest.raises(km.InputError, match="which output"):
        km.scan(tyson, k6=[1])


def test_a_stochastic_prc_approaches_the_deterministic_one():
    onsets = [1, 6, 15]
    noisy = km.prc("rust", onsets=onsets, method="ssa", volume=5, runs=10, seed=1)
    gaps = abs(noisy["phase_advance"] - km.prc("rust", onsets=onsets)["phase_advance"])
    assert (gaps <= 4.5 * noisy["phase_advance_se"] + 0.01).all()
    assert (noisy["phase_advance_se"] < 1).all()


@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_a_model_with_no_rhythm_is_reported_not_refused(method):
    model = model_of(SWITCH)
    assert not km.scan(model, k_on=[1], output="on", method=method, seed=1)["oscillates"].any()
    assert not km.prc(model, {"k_on": 2}, output="on", method=method, seed=1)["oscillates"].any()


def test_the_arnold_tongue_widens_with_depth():
    result = km.entrain("rust", periods=[18, 24, 32], depths=[0.02, 0.2, 0.6]).isel(model=0)
    assert result["locked"].values.tolist() == [[False] * 3, [False, True, False], [True] * 3]
    driven = km.simulate("rust", 24 * 40, dt=0.05, protocol=km.DayNight("atp_fraction", 0.9, 0.3))
    peak = driven["phosphorylation"].sel(time=slice(24 * 39, None)).idxmax() - 24 * 39
    locked = result.sel(depth=0.6, drive_period=24)
    assert locked["phase"] == pytest.approx(peak.item(), abs=0.15)
    assert 0 < locked["recovery_days"] < 10


def test_a_clock_that_only_shares_the_drives_period_is_not_locked():
    period = km.scan("rust", atp_fraction=[0.9])["period"].item()
    assert not km.entrain("rust", periods=[period], depths=[1e-6])["locked"].any()
