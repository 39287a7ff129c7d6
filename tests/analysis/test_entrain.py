"""Locking, against closed forms and against clocks that nothing drives."""

import numpy as np
import pytest
from helpers import BIRTH_AND_DEATH, BRUSSELATOR, model_of
from phase_oscillators import PULL, rates

import kaimodels as km
from kaimodels.report.measurements import summary_of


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


@pytest.mark.parametrize(("days", "ratio"), [(30, 0.992), (30, 1.008), (6, 0.96), (30, 2)])
def test_drift_that_mimics_the_shift_is_not_locking(days, ratio):
    period = ratio * km.scan("rust", atp_fraction=[0.9])["period"].item()
    found = km.entrain("rust", periods=[period], depths=[1e-9], days=days)
    assert not (found["locked"].item() or found["undecided"].item())


@pytest.mark.long
def test_the_edge_of_a_tongue_is_where_long_runs_put_it():
    """The phase creeps there for months, towards a lock or a slip."""
    periods, slips = np.arange(24.4, 25.9, 0.1), []
    for period in periods:
        drive = km.DayNight("atp_fraction", 0.9, 0.85, period)
        run = km.simulate("rust", 1500 * period, dt=period / 20, protocol=drive)
        days_of_run = run["phosphorylation"].values[:-1].reshape(1500, 20)[500:]
        slips.append(np.ptp(np.unwrap(np.angle(np.fft.rfft(days_of_run)[:, 1]))) > 1)
    assert 3 < sum(slips) < 12
    for days in (6, 30):
        found = km.entrain("rust", periods=periods, depths=[0.05], days=days).squeeze()
        assert (~found["locked"]).values.tolist() == slips


def test_a_clock_that_lingers_between_slips_is_not_locked():
    """A run of 2,000 days slips eight times."""
    assert not km.entrain("rust", periods=[23.5826], depths=[0.1], days=100)["locked"].item()


def test_a_clock_that_is_shifted_to_a_second_phase_is_locked():
    text = BRUSSELATOR.replace("X(), speed, speed)", 'X(), Parameter("a", 1), speed)')
    model = model_of(text).with_parameters(b=8)
    found = km.entrain(model, parameter="a", day=1, night=1.2, periods=[21], depths=[0.2])
    assert found["locked"].item()


def test_a_verdict_that_chance_could_give_is_undecided():
    options = {"method": "ssa", "volume": 0.3, "days": 6, "seed": 1}
    found = km.entrain("rust", depths=[0.2, 0.4], **options)
    assert found["undecided"].any() and not (found["undecided"] & found["locked"]).any()
    assert "more --days" in summary_of(found)[0].note


def test_two_cycles_in_a_day_are_not_locked_one_to_one():
    assert not km.entrain("rust", periods=[48], depths=[0.1])["locked"].item()


@pytest.mark.parametrize(("method", "period"), [("ode", 24), ("ode", 0.01), ("ssa", 24)])
def test_an_hourglass_follows_the_drive_and_peaks_at_dusk(method, period):
    model = model_of(BIRTH_AND_DEATH).with_parameters(k_death=5 / period)
    day = 1000 / period
    drive = {"parameter": "k_birth", "day": day, "night": 0, "depths": [1e-10 * day, day / 2]}
    found = km.entrain(model, **drive, periods=[period], method=method, seed=1).squeeze()
    assert found["locked"].values.tolist() == [False, True]
    assert found["phase"][1] == pytest.approx(period / 2, rel=0.1)
    assert np.isnan(found["free_period"])


def test_a_counter_or_a_total_does_not_pass_for_a_daily_rhythm():
    extra = """Monomer("N"), Observable("count", N()), Rule("tick", None >> N(), speed)
Expression("one", sympy.sin(x) ** 2 + sympy.cos(x) ** 2)"""
    drive = {"parameter": "b", "day": 3, "night": 4, "periods": [7], "depths": [1]}
    for output, locks in (("x", True), ("count", False), ("one", False)):
        found = km.entrain(model_of(BRUSSELATOR + extra), **drive, output=output)
        assert found["locked"].item() == locks, output


def test_the_rate_of_false_alarms_and_of_misses():
    """A small draw from the clocks of docs/validation.md."""
    undriven, driven = (rates(np.random.default_rng(0), pull, 50) for pull in (0, PULL))
    assert undriven["locked"] <= 0.02
    assert driven["locked"] >= 0.9 and driven["not locked"] <= 0.01


def test_a_noisy_clock_locks_to_a_drive_and_not_to_none():
    free = km.scan("rust", atp_fraction=[0.9])["period"].item()
    options = {"periods": [0.992 * free], "depths": [1e-9, 0.4], "method": "ssa", "volume": 3}
    for seed in range(3):
        found = km.entrain("rust", **options, seed=seed)
        assert found["locked"].values.ravel().tolist() == [False, True]


def test_an_hourglass_of_few_molecules_follows_although_some_days_stray():
    """It is linear, so its mean follows exactly. The drive moves it by about its own noise."""
    model = model_of(BIRTH_AND_DEATH + "defaults(period=24)").with_parameters(k_death=0.2)
    drive = {"parameter": "k_birth", "day": 20, "night": 16, "depths": [1e-9, 4], "periods": [24]}
    for seed, days in enumerate([30, 30, 30, 120]):
        found = km.entrain(model, **drive, days=days, method="ssa", seed=seed)
        assert found["locked"].values.ravel().tolist() == [False, True]


def test_a_noisy_clock_far_from_the_drive_is_not_locked_by_its_forced_response():
    """At 12 h and the deeper night it takes two days for a cycle; else it runs free."""
    options = {"method": "ssa", "volume": 3, "seed": 1}
    found = km.entrain("rust", periods=[12, 13, 60, 130], depths=[0.2, 0.6], **options)
    assert not (found["locked"] | found["undecided"]).any()
    assert not km.entrain("rust", periods=[32, 36], depths=[0.2], **options)["locked"].any()


def test_a_weak_drive_at_the_clocks_own_period_is_not_denied():
    """With no detuning any drive locks it in the end, here after some years."""
    period = km.scan("rust", atp_fraction=[0.9])["period"].item()
    found = km.entrain("rust", periods=[period], depths=[1e-5, 1e-4, 1e-3])
    assert (found["locked"] | found["undecided"]).all()


def test_loose_tolerances_change_no_verdict():
    found = km.entrain("rust", periods=[24, 32], depths=[0.2], rtol=1e-2, atol=1e-3)
    assert found["locked"].values.ravel().tolist() == [True, False]


@pytest.mark.parametrize("birth", [0.01, 0.05])
def test_flat_days_of_a_rare_molecule_are_no_evidence(birth):
    beside = 'Monomer("W"), Rule("other", None >> W(), Parameter("light", 1)), defaults(period=24)'
    model = model_of(BIRTH_AND_DEATH + beside).with_parameters(k_birth=birth, k_death=0.5)
    drive = {"parameter": "light", "day": 1, "night": 0, "periods": range(12, 30, 2)}
    assert not km.entrain(model, **drive, method="ssa", seed=1)["locked"].any()
