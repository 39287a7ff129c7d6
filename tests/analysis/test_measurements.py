"""Measurements, on clocks whose answers are known."""

from pathlib import Path

import numpy as np
import pysb
import pytest
from helpers import BRUSSELATOR, STUART_LANDAU, SWITCH, model_of
from scipy import signal
from scipy.integrate import solve_ivp

import kaimodels as km
from kaimodels.report.measurements import summary_of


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


@pytest.mark.parametrize(("rate", "speed"), [(0.02, 1), (0.002, 1), (0.02, 1e4)])
def test_the_lasting_advance_is_that_of_the_isochrons(rate, speed):
    model = model_of(STUART_LANDAU).with_parameters(rate=rate, speed=speed)
    onsets = np.array([0, 1, 2.5, 4])
    with pytest.warns(km.KaimodelsWarning, match="not yet back on its cycle"):
        found = km.prc(model, {"push": 5e4}, duration=1e-5 / speed, onsets=onsets / speed).squeeze()
    before = np.exp(1j * (np.pi + onsets))
    after = before + 0.5
    advance = np.angle(after / before * np.exp(-2j * np.log(abs(after))))
    np.testing.assert_allclose(found["lasting_advance"] * speed, advance, atol=2e-3)
    assert "lasting_advance is" in summary_of(found)[0].note


def test_a_pulse_that_leads_to_another_cycle_or_to_rest_has_no_lasting_advance():
    # With no pull on the radius every circle is a cycle; with this one, the centre attracts too.
    neutral = model_of(STUART_LANDAU).with_parameters(rate=0)
    bistable = model_of(STUART_LANDAU.replace("v**2)\n", "v**2) * (u**2 + v**2 - 0.5)\n"))
    for model in (neutral, bistable.with_parameters(rate=0.05)):
        with pytest.warns(km.KaimodelsWarning, match="is not seen to return to its cycle"):
            found = km.prc(model, {"push": 5e4}, duration=1e-5, onsets=[0])
        assert np.isnan(found["lasting_advance"].item())
        assert np.isfinite(found["phase_advance"].item()) and found["off_cycle"].item()


def test_a_clock_that_stops_at_once_is_reported_too(tmp_path):
    text = STUART_LANDAU.replace("v**2)\n", "v**2) * (u**2 + v**2 - 0.5)\n")
    options = {"to": {"push": 9e4}, "duration": 1e-5, "onsets": [0, 1.2]}
    with pytest.warns(km.KaimodelsWarning, match="return to its cycle after the pulse at onset 0,"):
        found = km.compare(
            model_of(text).with_parameters(rate=2, shear=0), over={"rate": [2, 3]}, **options
        )
    assert found.responses["off_cycle"].values.tolist() == [[True, False]]
    assert found.summary["note"].item() == "no return to the cycle after onset 0"
    km.save(found.responses, tmp_path / "prc.csv")
    assert len((tmp_path / "prc.csv").read_text().splitlines()) == 3
    assert km.plot(found.responses).axes[0].get_legend_handles_labels()[1] == [
        "no return to the cycle"
    ]


def test_a_slow_enzyme_that_only_sets_the_pace_is_waited_for():
    paced = STUART_LANDAU.replace(', Parameter("speed", 1)', "").replace("20 + push", "20")
    enzyme = """Monomer("E"), Parameter("dose", 0), Rule("give", None >> E(), dose)
Rule("clear", E() >> None, Parameter("loss", 0.01))
speed = 1 + Observable("e", E())"""
    with pytest.warns(km.KaimodelsWarning, match="not yet back"):
        found = km.prc(model_of(enzyme + paced), {"dose": 0.01}, duration=1, onsets=[1])
    assert found["lasting_advance"].item() == pytest.approx(0.01 / 0.01, abs=1e-3)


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
    assert noisy["lasting_advance"].isnull().all()


@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_a_model_with_no_rhythm_is_reported_not_refused(method):
    model = model_of(SWITCH)
    assert not km.scan(model, k_on=[1], output="on", method=method, seed=1)["oscillates"].any()
    assert not km.prc(model, {"k_on": 2}, output="on", method=method, seed=1)["oscillates"].any()


@pytest.mark.long
def test_the_search_for_a_time_scale_ends_although_a_counter_grows():
    model = model_of(SWITCH + 'Monomer("N"), Rule("tick", None >> N(), k_off)')
    found = km.scan(model, k_on=[1], output="on", method="ssa", seed=1)
    # It is cut off for the growth, and so cannot tell.
    assert found["too_short"].item() and not found["oscillates"].item()
