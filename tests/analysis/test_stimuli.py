"""Families of pulses, additions, steps and day lengths, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import BIRTH_AND_DEATH, STUART_LANDAU, model_of

import kaimodels as km
from kaimodels.analysis.prc.resetting import resetting
from kaimodels.report.measurements import frames_of, summary_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(back on its cycle|more curves)")
MOVABLE = STUART_LANDAU.replace("u, v = x - 3", 'u, v = x - Parameter("centre", 3)')


@pytest.fixture(scope="module")
def circle():
    return model_of(MOVABLE).with_parameters(rate=1, shear=0.5)


def advance_after(move, onsets):
    """Of a clock whose x is moved, by its isochrons. The period is 2π."""
    before = np.exp(1j * (np.pi + onsets))
    after = before + move
    return np.angle(after / before * np.exp(-0.5j * np.log(abs(after))))


def assert_advance(found, expected, within=3e-3):
    assert np.abs(np.angle(np.exp(1j * (found - expected)).values)).max() < within
    assert found.notnull().all()


def test_every_strength_is_combined_with_every_duration(circle, tmp_path):
    result = km.prc(circle, {"push": [2e4, 6e4]}, duration=[1e-5, 2e-5]).squeeze()
    assert result["lasting_advance"].dims == ("to", "duration", "onset")
    for push, duration in ((2e4, 1e-5), (2e4, 2e-5), (6e4, 1e-5), (6e4, 2e-5)):
        curve = result.sel(to=push, duration=duration)
        assert_advance(
            curve["lasting_advance"], advance_after(push * duration, result["onset"].values)
        )
    # Resetting is strong once the moved circle no longer holds the centre.
    assert result["resetting"].values.tolist() == [["weak", "weak"], ["weak", "strong"]]
    assert "weak to strong between push = 20000 and 60000" in summary_of(result)[-1].note
    km.save(result, tmp_path / "family")
    table = pd.read_csv(tmp_path / "family" / "prc.csv")
    assert len(table.groupby(["to", "duration", "onset"])) == len(table) == result["off_cycle"].size
    xr.testing.assert_equal(km.repeat(tmp_path / "family" / "prc.nc").squeeze(), result)
    assert set(frames_of(result.sel(to=6e4, duration=1e-5))["prc"]["to"]) == {6e4}


@pytest.mark.parametrize("amount", [0.97, 1.03])
def test_an_addition_near_the_singularity(circle, amount):
    result = km.prc(circle, add={"X": amount}).squeeze()
    assert_advance(result["lasting_advance"], advance_after(amount, result["onset"].values), 0.02)
    assert result["resetting"] == ("weak" if amount < 1 else "strong")
    assert result["period_after"] == pytest.approx(2 * np.pi, rel=1e-5)


def test_no_line_crosses_the_wrap(circle):
    result = km.prc(circle, add={"X": [0.5, 1.5]})
    figure = km.plot(result)
    curves = [each.get_ydata() for each in figure.axes[0].lines if len(each.get_ydata()) > 10]
    assert [int(np.isnan(np.asarray(each, float)).sum()) for each in curves] == [0, 1]
    assert all(np.nanmax(np.abs(np.diff(np.asarray(each, float)))) < np.pi for each in curves)
    many = km.prc(circle, add={"X": np.linspace(0, 1.8, 10)}, onsets=np.arange(0.1, 6, 0.5))
    assert len(km.plot(many).axes[0].collections) >= 10  # a map


def test_a_step_of_two_parameters_is_read_on_the_new_cycle(circle):
    onsets = np.array([0, 1, 2.5, 4, 6])
    to = {"speed": 2, "centre": [3, 2.5]}
    result = km.prc(circle, to, duration=math.inf, onsets=onsets).squeeze()
    np.testing.assert_allclose(result["period_after"], np.pi, rtol=1e-5)
    for name in ("phase_advance", "lasting_advance"):
        assert_advance(result[name].sel(to=3), 0)
        assert_advance(result[name].sel(to=2.5), advance_after(0.5, onsets), 0.01)
    assert (
        result["to_speed"] == 2 and "a step of centre and speed = 2" in summary_of(result)[0].title
    )


def test_a_stochastic_step_agrees_with_the_odes():
    options = {"to": {"atp_fraction": 0.6}, "duration": math.inf, "onsets": [3, 10]}
    exact = km.prc("rust", **options)
    noisy = km.prc("rust", method="ssa", volume=30, runs=6, seed=1, **options)
    gaps = abs(noisy["phase_advance"] - exact["lasting_advance"])
    assert (gaps < 4.5 * noisy["phase_advance_se"] + 0.2).all() and np.ptp(
        exact["phase_advance"].values
    ) > 5
    assert noisy["period_after"].item() == pytest.approx(exact["period_after"].item(), rel=0.02)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_step_that_changes_nothing_shifts_a_noisy_clock_by_nothing(seed):
    options = {"method": "ssa", "volume": 0.5, "runs": 60, "seed": seed}
    found = km.prc("rust", {"atp_fraction": 1}, duration=math.inf, onsets=[22], **options)
    assert abs(found["phase_advance"]) < 3.5 * found["phase_advance_se"]
    assert abs(found["period_after"] - found["period"]) < 0.4


def test_a_map_leaves_failed_onsets_blank_and_names_them(circle):
    result = km.prc(circle, add={"X": np.linspace(0, 0.8, 9)}, onsets=[0, 1, 2, 3])
    is_lost = (result["onset"] == 1) & (result["add"] == 0.8)
    result["failure"] = xr.where(is_lost, "why", "").broadcast_like(result["phase_advance"])
    figure = km.plot(result.assign(phase_advance=result["phase_advance"].where(~is_lost)))
    assert figure.axes[0].collections[-1].get_array().mask.tolist() == [[False, True, False, False]]
    assert "failed" in [each.get_text() for each in figure.legends[0].get_texts()]


def test_a_step_that_ends_the_rhythm_leaves_no_phase():
    with pytest.warns(km.KaimodelsWarning, match="has no rhythm after the stimulus"):
        result = km.prc("rust", {"atp_fraction": 0.2}, duration=math.inf, onsets=[0, 9])
    assert result["off_cycle"].all() and result["phase_advance"].isnull().all()
    assert len(frames_of(result)["prc"]) == 2 and km.plot(result).axes


def test_resetting_is_not_guessed():
    onsets = np.arange(12) / 12
    assert resetting(onsets, 0 * onsets, 0 * onsets) == "weak"
    assert resetting(onsets, -onsets, 0 * onsets) == "strong"
    assert resetting(onsets[:6], 0 * onsets[:6], 0 * onsets[:6]) == "cannot tell"
    assert resetting(onsets, 0 * onsets, 0 * onsets + 0.1) == "cannot tell"
    assert (
        resetting(onsets, np.where(onsets < 0.5, onsets, onsets - 1) * 0.6, 0 * onsets)
        == "cannot tell"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"add": {"X": 1}, "duration": 2}, "An addition takes no time"),
        ({"add": {"Z": 1}}, "Unknown monomer 'Z'"),
        ({"add": {"X": [1, -1]}}, "cannot be negative"),
        ({"to": {"push": []}}, "at least one value"),
        ({"to": {"push": 1}, "duration": [1, 0]}, "above zero"),
        ({"to": {"push": range(200)}, "duration": range(1, 200)}, "and the limit is 100,000"),
        ({"to": {"X_0": 2}, "duration": math.inf}, "only sets an initial amount"),
    ],
)
def test_a_bad_stimulus_is_refused(circle, arguments, message):
    with pytest.raises(km.InputError, match=message):
        km.prc(circle, **arguments)


def test_stimuli_from_the_shell(shell):
    stimuli = "--to atp_fraction=0.6,0.8 --to kB=0.2 --add KaiC=0.1 --duration 3,inf"
    shell(f"prc rust {stimuli} --onsets 4 -o a.csv")
    table = pd.read_csv("a.csv")
    assert table[["to", "duration", "to_kB", "add"]].values.tolist() == [
        [to, duration, 0.2, 0.1] for to in (0.6, 0.8) for duration in (3, math.inf)
    ]
    shell("prc rust --onsets 4 -o b.csv")
    assert pd.read_csv("b.csv")[["to", "duration"]].values.tolist() == [[0.4, 6]]


def test_a_follower_peaks_at_dusk_and_its_cosinor_tracks_midday(tmp_path):
    follower = model_of(BIRTH_AND_DEATH).with_parameters(k_death=0.3)
    drive = {"parameter": "k_birth", "day": 2, "night": 1, "depths": [1], "periods": [20]}
    result = km.entrain(follower, day_fraction=[0.25, 0.5, 0.75], **drive)
    days, frequency = np.array([5, 10, 15]), 2 * np.pi / 20
    np.testing.assert_allclose(result["phase"].squeeze(), days)
    lag = np.arctan(frequency / 0.3) / frequency
    np.testing.assert_allclose(result["acrophase"].squeeze(), days / 2 + lag, atol=1e-3)
    assert result["phase_slope"].item() == pytest.approx(1)
    assert result["acrophase_slope"].item() == pytest.approx(0.5, abs=1e-3)
    assert summary_of(result)[1].rows[0][-2:] == ["1", "0.5"]
    far = km.entrain(follower, day_fraction=[0.1, 0.9], **drive)
    assert far["phase_slope"].item() == pytest.approx(1)
    drawn = km.plot(far).axes[1].containers[0].lines[0].get_ydata()
    np.testing.assert_allclose(np.asarray(drawn, float), far["acrophase"].squeeze())
    unsure = far.assign(
        locked=far["locked"] & False, undecided=far["locked"], phase=far["phase"] * np.nan
    )
    keys = [each.get_text() for each in km.plot(unsure).legends[0].get_texts()]
    assert "undecided" in keys and "not locked" not in "".join(keys)
    own = km.entrain(follower, day_fraction=0.25, **drive)
    assert own["acrophase"].item() == result["acrophase"].sel(day_fraction=0.25).item()
    km.save(result, tmp_path / "seasons")
    xr.testing.assert_equal(km.repeat(tmp_path / "seasons" / "entrain.nc"), result)
    for each in (own, result.sel(day_fraction=0.25)):
        assert frames_of(each)["entrain"]["day_fraction"].tolist() == [0.25] and km.plot(each).axes
    with pytest.raises(km.InputError, match="between 0 and 1"):
        km.entrain(follower, day_fraction=[6, 12], **drive)
    with pytest.raises(km.InputError, match="cannot be an axis too"):
        km.entrain(follower, over={"k_birth": [1, 2]}, **drive)
