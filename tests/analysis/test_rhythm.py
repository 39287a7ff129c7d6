"""The rhythm of samples, on traces whose answers are known by construction."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import BRUSSELATOR, model_of
from scipy import signal
from synthetic_traces import OTHERS, RHYTHMS, synthetic

import kaimodels as km

pytestmark = pytest.mark.filterwarnings("ignore:The trace is too short")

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
    assert sum(km.rhythm(ringing(seed))["oscillates"] for seed in range(8)) < 2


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
        *(noise(seed, memory) for seed in range(2, 5) for memory in (0, 0.99, 0.999)),
    ],
)
def test_flat_damped_and_noisy_traces_have_no_rhythm(values):
    result = km.rhythm(trace(values))
    assert not result["oscillates"]
    assert np.isnan(result["period"])


@pytest.mark.long
def test_rates_of_misses_and_false_alarms():
    """A small draw from the traces of docs/validation.md, whose limits are 2% and 5%."""
    random, misses, covered = np.random.default_rng(0), 0, 0
    for kind in list(RHYTHMS) * 10:
        times, values, period = synthetic(kind, random)
        found = km.rhythm(trace(values, times))
        misses += not abs(found["period"] - period) < period / 10
        covered += abs(found["period"] - period) < 2 * found["period_se"]
    drawn = (synthetic(kind, random) for kind in list(OTHERS) * 7)
    alarms = sum(km.rhythm(trace(values, times))["oscillates"] for times, values, _ in drawn)
    assert misses <= 1 and alarms <= 2 and covered >= 40


DAYS = np.arange(0, 480.1, 0.5)
DAILY = 5 + np.cos(2 * np.pi * DAYS / 24)
SHUFFLED = np.random.default_rng(0).permutation(len(DAYS))


@pytest.mark.parametrize(
    "kept",
    [
        (DAYS < 280) | (DAYS > 352),
        (DAYS < 100) | (DAYS > 400),
        DAYS % 24 < 14,
        SHUFFLED,
        SHUFFLED[:60],
        np.tile(np.arange(0, 144, 8), 3),
    ],
    ids=["gap", "long gap", "no nights", "unordered", "uneven", "replicates"],
)
def test_any_times_will_do(kept):
    values = (DAILY + 0.01 * np.random.default_rng(0).normal(size=len(DAYS)))[kept]
    values[5] = np.nan
    found = km.rhythm(trace(values, DAYS[kept]))
    assert found["period"] == pytest.approx(24, abs=0.05)
    assert found["amplitude"] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("height", "lag"), [(0.2, 12), (0.8, 12), (1, 8), (1, 10)])
def test_a_second_peak_leaves_the_period_alone(height, lag):
    first, second = (np.exp(-((((DAYS - at) % 24 - 12) / 1.5) ** 2) / 2) for at in (0, lag))
    values = first + height * second + 0.03 * np.random.default_rng(0).normal(size=len(DAYS))
    assert km.rhythm(trace(values, DAYS))["period"] == pytest.approx(24, abs=0.02)


def test_a_phase_that_wanders_gives_the_mean_period_and_its_error():
    lengths = np.random.default_rng(0).normal(24, 1.6, 300)
    times = np.arange(0, lengths.sum(), 0.5)
    turns = np.interp(times, np.append(0, lengths.cumsum()), np.arange(301))
    found = km.rhythm(trace(np.cos(2 * np.pi * turns), times))
    assert found["period"] == pytest.approx(lengths.mean(), abs=0.02)
    assert 0.9 < found["period_se"] / (1.6 / 300**0.5) < 1.4  # It errs on the wide side.
    assert found["amplitude"] == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(
    "values",
    [
        DAILY + DAYS / 20,
        DAILY + 30 * np.exp(-DAYS / 20),
        (DAILY - 5) * (1 + 3 * np.exp(-DAYS / 50)),
    ],
    ids=["trend", "transient", "settling"],
)
def test_a_rhythm_is_found_past_a_trend_or_a_transient(values):
    found = km.rhythm(trace(values, DAYS))
    assert found["period"] == pytest.approx(24, abs=0.02)
    assert found["amplitude"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("hours", "step"), [(2, 4), (24, 4), (30, 0.5), (48, 0.5), (48, 3)])
def test_too_short_to_tell_is_said_so(hours, step):
    times = np.arange(0, hours, step)
    values = np.sin(2 * np.pi * times / 24) + 0.05 * np.random.default_rng(0).normal(
        size=len(times)
    )
    with pytest.warns(km.KaimodelsWarning, match="too short to tell"):
        found = km.rhythm(trace(values, times))
    assert (found["oscillates"], found["too_short"]) == (False, True)
    assert np.isnan(found["period"])


def test_tables_and_series_simply_work():
    times, values = DAYS[:200:4], DAILY[:200:4]
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(times, "h")
    for given in (
        pd.Series(values, times),
        pd.Series(values, dates, dtype="Float64"),
        pd.DataFrame({"Time (h)": times, "y": values, "note": "gel"}),
        pd.DataFrame({"y": values}, pd.Index(times, name="time")),
    ):
        assert km.rhythm(given)["period"] == pytest.approx(24, abs=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (DAILY, r"pandas.Series\(values, index=times\)"),
        ("trace.csv", "Cannot read trace.csv"),
        (xr.DataArray(DAILY), "coordinate 'time'"),
        (pd.DataFrame({"x": DAYS, "y": DAILY}), "which of 'x', 'y' is the time"),
        (pd.Series(1.0, pd.MultiIndex.from_product([[0, 1], DAYS])), "Name the level"),
        (pd.Series(["1", "n.d."]), "must hold numbers"),
        (pd.Series([np.nan, np.nan]), "No value"),
    ],
)
def test_what_is_no_trace_is_refused_with_a_way_out(given, message):
    with pytest.raises(km.InputError, match=message):
        km.rhythm(given)


@pytest.mark.parametrize("strays", [{20: 8}, {20: 15}, {0: -1e4}, {7: 9, 8: 12, 41: -30}])
def test_outliers_neither_hide_nor_bend_a_rhythm(strays):
    times = np.arange(0, 120, 2.0)
    values = np.cos(2 * np.pi * times / 24) + 0.1 * np.random.default_rng(0).normal(size=60)
    values[list(strays)] = list(strays.values())
    with pytest.warns(km.KaimodelsWarning, match=f"left out, at time {2 * min(strays)}"):
        found = km.rhythm(pd.Series(values, times))
    assert found["period"] == pytest.approx(24, abs=3 * found["period_se"])
    assert found["amplitude"] == pytest.approx(2, abs=3 * found["amplitude_se"])


@pytest.mark.parametrize("slope", [0.0013, -0.0004, 0.0091, 0.0212])
@pytest.mark.parametrize(("before", "after"), [(0, 0), (0.001, 0), (0, 0.001)])
def test_the_steps_of_a_rounded_line_are_no_rhythm(slope, before, after):
    times, jitter = np.arange(480.0), np.random.default_rng(0).normal(size=480)
    values = np.round(5 + slope * times + before * jitter, 2) + after * jitter
    assert not km.rhythm(pd.Series(values, times))["oscillates"]


@pytest.mark.parametrize(
    "values", [np.round(DAILY / 2 - 2), np.round(DAILY / 50 + DAYS / 700, 2), DAILY + DAYS / 12]
)
def test_a_coarse_rhythm_is_not_taken_for_rounding(values):
    assert km.rhythm(trace(values, DAYS))["period"] == pytest.approx(24, abs=0.1)


def test_the_rhythm_of_driven_odes_does_not_depend_on_dt():
    days = km.DayNight("atp_fraction", 1, 0.4)
    runs = [km.simulate("rust", 2400, dt=dt, protocol=days) for dt in (0.1, 24, 25)]
    for run in runs:
        assert km.rhythm(run)["period"] == pytest.approx(24, abs=0.01)
        swing = np.ptp(runs[0]["phosphorylation"].values[-240:])
        assert km.rhythm(run)["amplitude"] == pytest.approx(swing, rel=0.01)
    runs[1]["phosphorylation"] *= 2
    with pytest.warns(km.KaimodelsWarning, match="smaller dt"):
        assert km.rhythm(runs[1])["too_short"]


def test_a_series_may_have_several_levels():
    index = pd.MultiIndex.from_product([["a", "b"], DAYS[:200]], names=["strain", "time"])
    both = pd.Series(np.append(DAILY[:200], DAILY[:400:2]), index)
    assert km.rhythm(both)["period"].values.ravel() == pytest.approx([24, 12], abs=1e-3)
    assert km.rhythm(both.loc[["b"]])["period"] == pytest.approx(12, abs=1e-3)
