"""Measurements, on traces and clocks whose answers are known."""

import numpy as np
import pytest
import xarray as xr
from helpers import BRUSSELATOR, SWITCH, model_of
from scipy import signal
from scipy.integrate import solve_ivp

import kaimodels as km

TIMES = np.arange(0, 1200, 0.1)
WAVE = np.sin(2 * np.pi * TIMES / 24)


def trace(values, times=TIMES):
    return xr.DataArray(values, {"time": times})


def noise(seed, memory=0.0):
    values = signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=len(TIMES)))
    return values / values.std()


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_sawtooth_at_any_time_scale(scale):
    result = km.rhythm(trace(3 * signal.sawtooth(2 * np.pi * TIMES / 20, 0.3), TIMES * scale))
    assert result["oscillates"]
    assert result["amplitude"] == pytest.approx(6, rel=0.01)
    measured = [
        result[name] / scale for name in ("period", "t_phosphorylation", "t_dephosphorylation")
    ]
    assert measured == pytest.approx([20, 6, 14], abs=0.05)


def test_a_trace_is_read_at_the_output_that_its_model_declares():
    both = BRUSSELATOR + 'Observable("y", Y())\n'
    result = km.simulate(model_of(both + 'defaults(rhythm="y")'), 120, dt=0.01)
    assert km.rhythm(result)["amplitude"] == pytest.approx(np.ptp(result["y"].values[4000:]), 1e-3)
    assert km.rhythm(result[["x"]])["amplitude"] == km.rhythm(result, "x")["amplitude"]
    with pytest.raises(km.InputError, match="Say which output"):
        km.rhythm(km.simulate(model_of(both), 120))


def ringing(seed):
    """A damped oscillator of period 24 under white noise; it fades by a third per cycle."""
    pole = np.exp(0.1 * (-1 / 60 + 2j * np.pi / 24))
    values = signal.lfilter([1], [1, -pole], noise(seed)).real
    return xr.Dataset({"phosphorylation": trace(values)}, attrs={"method": "ssa"})


def test_noise_that_rings_a_damped_oscillator_is_mostly_no_rhythm():
    assert sum(km.rhythm(ringing(seed))["oscillates"] for seed in range(20)) < 5


def test_weak_cycles_of_a_noisy_rhythm_are_not_skipped():
    envelope = 1 + 0.85 * np.sin(2 * np.pi * TIMES / 170)
    result = km.rhythm(trace(envelope * WAVE + 0.15 * noise(1, 0.9)))
    # One cycle more or less among 31 would move the period by 0.75.
    assert result["period"] == pytest.approx(24, abs=0.75 / 2)


@pytest.mark.parametrize(
    "values",
    [
        0 * TIMES + 0.4,
        0 * TIMES,
        TIMES,
        np.exp(-TIMES / 100) * WAVE,
        np.exp(-TIMES / 5000) * WAVE,
        np.exp(-TIMES / 400) * WAVE + 0.02 * noise(0),
        *(noise(seed, memory) for seed in range(5) for memory in (0, 0.99, 0.999)),
    ],
)
def test_flat_damped_and_noisy_traces_have_no_rhythm(values):
    result = km.rhythm(trace(values))
    assert not result["oscillates"]
    assert np.isnan(result["period"])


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
    from test_other_models import EXAMPLES

    tyson = km.load(EXAMPLES / "tyson_oscillator.py")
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
