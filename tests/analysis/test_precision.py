"""The spread of the period and the correlation time, against closed forms and the reference."""

import numpy as np
import pandas as pd
import pytest
import ring_clocks
from helpers import model_of, reference
from scipy import signal

import kaimodels as km

RING = """
states = [f"s{i}" for i in range(80)]
Monomer("Hand", ["at"], {"at": states})
Parameter("k", 80 / 24)
for state, following in zip(states, states[1:] + states[:1]):
    Rule(f"leave_{state}", Hand(at=state) >> Hand(at=following), k)
Initial(Hand(at="s0"), Parameter("one", 1))
height = sum(
    Observable(f"in_{state}", Hand(at=state)) * float(sympy.cos(2 * sympy.pi * i / 80))
    for i, state in enumerate(states)
)
Expression("wave", height)
defaults(method="ssa", period=24, rhythm="wave")
"""


def assert_near(found, name, true, error=0.0):
    own = float(np.squeeze(found[f"{name}_se"]))
    assert own < 0.15 * true
    assert abs(float(np.squeeze(found[name])) - true) < 4 * np.hypot(own, error)


def test_a_molecule_on_a_ring_of_states():
    found = km.scan(model_of(RING), cycles=1000, seed=1)
    for name, true in ring_clocks.truth(80).items():
        assert_near(found, name, true)


@pytest.mark.parametrize("options", [{"form": "sawtooth"}, {"form": "square"}, {"noise": 0.5}])
def test_neither_the_wave_form_nor_noise_that_hides_the_peaks_matters(options):
    found = km.rhythm(ring_clocks.trace(150, 800, 1, **options))
    for name, true in ring_clocks.truth(150).items():
        assert_near(found, name, true)


def test_units_do_not_matter():
    trace = ring_clocks.trace(150, 60, 2)
    hours, seconds = km.rhythm(trace), km.rhythm(pd.Series(1e-6 * trace.values, 3600 * trace.index))
    for name in ("period_sd", "period_sd_se", "correlation_time", "correlation_time_se"):
        assert seconds[name] == pytest.approx(3600 * hours[name], rel=1e-4)


def test_the_errors_hold_the_truth_about_as_often_as_they_say():
    for given, ratio, covered in ring_clocks.scores(200, 50, 40).values():
        assert given > 0.9 and 0.8 < ratio < 1.2 and covered >= 0.8


@pytest.mark.parametrize("seed", range(4))
def test_a_phase_that_does_not_wander_has_no_correlation_time(seed):
    times = np.arange(0, 24 * 300, 0.5)
    values = np.cos(2 * np.pi * times / 24) + np.random.default_rng(seed).normal(0, 0.3, len(times))
    found = km.rhythm(pd.Series(values, times))
    assert found["oscillates"] and np.isnan(found["correlation_time"])


def test_the_noise_of_sparse_measurements_is_told_from_the_clocks():
    trace = ring_clocks.trace(2500, 400, 1, noise=0.3)[::8]
    assert_near(km.rhythm(trace), "period_sd", ring_clocks.truth(2500)["period_sd"])


def test_a_period_that_itself_wanders_shortens_it():
    # The frequency is red noise, whose integral has a known variance.
    size, spread, memory = 3000 * 24, 0.02, 10.0
    kept, kicks = np.exp(-1 / 24 / memory), np.random.default_rng(1).normal(size=size)
    rates = 1 + signal.lfilter([spread * np.sqrt(1 - kept**2)], [1, -kept], kicks)
    found = km.rhythm(
        pd.Series(np.cos(2 * np.pi * rates.cumsum() / 24), np.arange(size, dtype=float))
    )
    lags = np.arange(0, 100, 0.01)
    variances = 2 * (spread * memory) ** 2 * (lags / memory - 1 + np.exp(-lags / memory))
    true = 24 * lags[np.argmax(2 * np.pi**2 * variances > 1)]
    assert found["correlation_time"] == pytest.approx(true, rel=0.3)


def test_a_little_noise_gives_a_perfect_clock_no_spread():
    times = np.arange(240.0)
    for noise in np.random.default_rng(2).normal(0, 0.05, (4, 240)):
        assert np.isnan(
            km.rhythm(pd.Series(np.cos(2 * np.pi * times / 24) + noise, times))["period_sd"]
        )


def test_odes_and_a_few_cycles_have_none():
    assert km.scan("rust")[["period_sd", "correlation_time"]].to_array().isnull().all()
    assert np.isnan(km.rhythm(ring_clocks.trace(200, 10, 1))["correlation_time"])


def test_rust_against_the_reference():
    # 136 h, from the Hilbert phase of one run of 150,000 h; six such runs spread by 7%.
    found = km.scan("rust", {"volume": [0.5, 2]}, method="ssa", cycles=1000, seed=1)
    for volume in (0.5, 2):
        assert_near(found.sel(volume=volume), "correlation_time", 272 * volume, 19 * volume)


@pytest.mark.long
def test_paijmans_against_the_authors_program():
    expected = reference("paijmans_metrics").set_index("atp_fraction")["period_sd"]
    found = km.scan("paijmans", atp_fraction=[1, 0.5], cycles=400, seed=1)
    for level in (1, 0.5):
        own = found.sel(atp_fraction=level)
        assert_near(own, "period_sd", expected[level], own["period_sd_se"].item())


def test_an_output_that_is_never_a_number_is_a_failure():
    with pytest.raises(km.SimulationError, match="phosphorylation is not a finite number"):
        km.scan("paijmans:without=start", cycles=5)


@pytest.mark.parametrize("memory", [1, 2, 4])
def test_long_ringing_is_no_clock_however_even_its_gaps(memory):
    pole = np.exp((2j * np.pi - 1 / memory) / 48)
    for seed in range(4):
        kicks = np.random.default_rng(seed).normal(size=48 * 400)
        values = signal.lfilter([1], [1, -0.8], signal.lfilter([1], [1, -pole], kicks).real)
        assert not km.rhythm(pd.Series(values, np.arange(len(values)) / 2), after=0)["oscillates"]
