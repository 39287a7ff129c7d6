"""However a run was made, sampled, selected or stored, its rhythm is the same."""

import numpy as np
import pandas as pd
import pytest
from helpers import BIRTH_AND_DEATH, BRUSSELATOR, model_of
from scipy import signal

import kaimodels as km
from kaimodels.report.measurements import summary_of

LOW = "rust:atp_fraction=0.8"
SETS = {"atp_fraction": [1, 0.8]}


def stored(result, folder):
    km.save(result, folder / "run.nc")
    return km.load_result(folder / "run.nc")


def test_free_odes_have_the_rhythm_of_their_scan(tmp_path):
    sets = km.simulate("rust", 2400, dt=20, parameter_sets=SETS)
    both = km.simulate("rust", 2400, dt=20, parameter_sets=SETS, runs=2)
    first = km.simulate(LOW, 100, dt=50)
    traces = [
        km.simulate(LOW, 2400, dt=20),
        km.simulate(LOW, times=[3, 700], rtol=1e-3),
        km.simulate("rust", 2400, dt=20, protocol=km.Step("atp_fraction", 0.8, 100)),
        km.simulate("rust", 2400, dt=20, start=first, parameter_sets=SETS).sel(set=1),
        km.simulate(LOW, 240, dt=20, protocol=km.Pulse("atp_fraction", 0.3, 200, 6)),
        km.mix([first, first]),
        sets.sel(set=1),
        sets.isel(set=[1]),
        sets.sel(set=1, drop=True),
        sets.sel(set=1, time=slice(0, 1000, 3)),
        sets["phosphorylation"].sel(set=1),
        sets.swap_dims(set="atp_fraction").sel(atp_fraction=0.8),
        both.sel(set=1, run=1),
        stored(sets, tmp_path).sel(set=1)["phosphorylation"],
    ]
    wanted = km.scan(LOW, atp_fraction=[0.8]).squeeze()
    for trace in traces:
        found = km.rhythm(trace)
        for name in ("period", "amplitude", "t_phosphorylation", "flux"):
            assert found[name] == pytest.approx(wanted[name].item(), rel=1e-4)


def test_a_diluted_run_has_the_rhythm_of_its_thinner_mixture():
    run = km.simulate("rust", 300, dt=20, protocol=km.Dilute(1.5, 40))
    wanted = km.scan(f"rust:kaiC_total={3.4 / 1.5}", kaiA_total=[1.3 / 1.5])
    assert km.rhythm(run)["period"] == pytest.approx(wanted["period"].item(), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "volume", "until", "sparse"),
    [("rust", 2, 1200, 20), (model_of(BRUSSELATOR).with_parameters(b=3), 1, 240, 6)],
)
def test_a_sparse_stochastic_run_is_sampled_again(model, volume, until, sparse):
    options = {"method": "ssa", "volume": volume, "seed": 1, "runs": 2}
    sets = {name: [value] * 2 for name, value in list(km.load(model).values.items())[:1]}
    fine, coarse = (
        km.simulate(model, until, dt=dt, parameter_sets=sets, **options).sel(set=1, run=1)
        for dt in (sparse / 200, sparse)
    )
    wanted, found = km.rhythm(fine), km.rhythm(coarse)
    assert found["period"] == pytest.approx(wanted["period"], abs=wanted["period_se"] / 2)
    assert found["amplitude"] == pytest.approx(wanted["amplitude"], rel=0.02)


def test_samples_that_are_sparse_and_not_the_runs_own_cannot_tell():
    sets = km.simulate("rust", 2400, dt=20, parameter_sets=SETS)
    noisy = km.simulate("rust", 2400, dt=20, method="ssa", volume=1, runs=2, seed=1)
    for trace in (
        100 * sets["phosphorylation"].sel(set=1),
        sets.mean("set"),
        sets.sel(set=1).assign_coords(time=sets["time"] / 24),
        noisy.mean("run"),
    ):
        with pytest.warns(km.KaimodelsWarning, match="smaller dt"):
            assert km.rhythm(trace)["too_short"]


def test_a_run_that_is_read_as_a_table_gives_no_alias():
    runs = km.simulate(LOW, 960, dt=20, runs=2)
    found = km.rhythm(runs, ["phosphorylation", "U"])
    assert found["period"].values == pytest.approx(24.05, abs=0.01)


def test_a_stored_run_is_taken_by_its_path(tmp_path, shell):
    km.save(km.simulate(LOW, 30), path := tmp_path / "run.nc")
    found = km.rhythm(path)
    assert found["period"] == pytest.approx(24.05, abs=0.01)
    assert "24.05" in summary_of(found)[0].rows[0]
    assert "24.05" in shell(f"rhythm {path} --read U").stdout


@pytest.mark.parametrize("before", ["", 'simulate({method=>"ode",t_end=>5,n_steps=>1})\n'])
def test_the_run_of_an_action_has_the_rhythm_of_its_scan(before):
    last = f'simulate({{method=>"ode",t_end=>90,n_steps=>5,continue=>{int(bool(before))}}})'
    result = km.run_actions(model_of(km.export(LOW, format="bngl") + before + last, "clock.bngl"))
    name = next(iter(result))
    for found in (km.rhythm(result, name), km.rhythm(result[name])):
        assert found["period"] == pytest.approx(24.05, abs=0.01)
    assert km.plot(result[name]).axes and km.repeat(result[name]).equals(result)


@pytest.mark.parametrize("window", [(457, 467), (460, 470), (470, 479)])
def test_part_of_a_day_is_not_taken_for_constant_conditions(window):
    run = km.simulate("rust", 480, protocol=km.DayNight("atp_fraction", 0.9, 0.3))
    with pytest.warns(km.KaimodelsWarning, match="too short"):
        assert km.rhythm(run.sel(time=slice(*window)))["too_short"]


def test_a_train_of_pulses_is_a_drive():
    nights = [km.Pulse("atp_fraction", 0.3, 23 * day, 11) for day in range(20)]
    run = km.simulate("rust", 460, protocol=nights)
    for window in (slice(None), slice(300, 366)):
        assert km.rhythm(run.sel(time=window))["period"] == pytest.approx(23, 1e-3)
    with pytest.warns(km.KaimodelsWarning, match="too short"):
        assert km.rhythm(run.sel(time=slice(312, 320)))["too_short"]


@pytest.mark.parametrize("dt", [0.01, 0.9])
@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_spikes_keep_their_height(method, dt):
    options = {"method": method, "volume": 1, "seed": 1}
    options["protocol"] = km.DayNight("b", 8, 8.001) if method == "ode" else ()
    model = model_of(BRUSSELATOR).with_parameters(b=8)
    x = km.simulate(model, 400, dt=0.002, **options)["x"].values[30_000:]
    peaks = signal.find_peaks(x, prominence=np.ptp(x) / 2)[0]
    found = km.rhythm(km.simulate(model, 400, dt=dt, **options), "x")
    assert found["amplitude"] == pytest.approx(x[peaks].mean() - x.min(), rel=0.1)


def test_noise_that_lingers_is_not_taken_for_spikes():
    times, random = np.arange(0, 240, 0.25), np.random.default_rng(0)
    noise = signal.lfilter([0.06], [1, -0.8], random.normal(size=len(times)))
    trace = pd.Series(np.cos(2 * np.pi * times / 24) / 2 + noise, times)
    assert km.rhythm(trace)["amplitude"] == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize("until", [310, 600])
@pytest.mark.parametrize(
    "change",
    [km.Step("atp_fraction", 0.8, 300), km.DayNight("atp_fraction", 0.8, 0.3, 20, stop=300)],
)
def test_the_rhythms_before_and_after_a_change_are_not_blended(change, until):
    run = km.simulate("rust" if isinstance(change, km.Step) else LOW, until, protocol=change)
    with pytest.warns(km.KaimodelsWarning, match="Conditions change at time 300"):
        assert km.rhythm(run)["period"] == pytest.approx(24.05, abs=0.01)
    before = km.rhythm(run.sel(time=slice(300)))["period"]
    assert before == pytest.approx(getattr(change, "period", 26.05), abs=0.01)


def test_nor_are_they_in_a_stochastic_run_or_a_table():
    options = {"protocol": km.Step("speed", 2, 100), "method": "ssa", "volume": 1, "seed": 1}
    run = km.simulate(model_of(BRUSSELATOR), 200, dt=0.02, **options)
    for output in ("x", ["x"]):
        with pytest.warns(km.KaimodelsWarning, match="Conditions change at time 100"):
            assert float(np.squeeze(km.rhythm(run, output)["period"])) == pytest.approx(3.6, 0.07)


def test_repeated_additions_are_a_drive():
    model = model_of(BRUSSELATOR).with_parameters(b=1)
    run = km.simulate(model, 200, protocol=[km.Add("X", 1, 10 * day) for day in range(20)])
    assert km.rhythm(run)["period"] == pytest.approx(10, 1e-3)
    with pytest.warns(km.KaimodelsWarning, match="too short"):
        assert km.rhythm(run.sel(time=slice(151, 158)))["too_short"]


def test_one_sample_of_a_driven_run_cannot_tell():
    run = km.simulate("rust", 240, dt=25, protocol=km.DayNight("atp_fraction", 0.4, 0.2))
    with pytest.warns(km.KaimodelsWarning, match="too short"):
        assert km.rhythm(run.sel(time=[100]))["too_short"]


def test_part_of_a_noisy_cycle_cannot_tell_although_no_period_is_declared():
    model, options = model_of(BRUSSELATOR), {"dt": 0.1, "method": "ssa", "volume": 1, "seed": 1}
    run = km.simulate(model, 110, **options)
    windows = [run.sel(time=slice(t, t + span)) for t in range(96, 103, 2) for span in (1, 5)]
    for trace in (*windows, km.simulate(model, 4, **options)):
        with pytest.warns(km.KaimodelsWarning, match="too short"):
            assert km.rhythm(trace)["too_short"]


def test_a_rough_run_is_known_although_another_solver_erred_otherwise():
    run = km.simulate("rust", 48, rtol=1e-4)
    run["phosphorylation"] += 2e-3 * np.sin(run["time"])
    assert km.rhythm(run)["period"] == pytest.approx(26.054, 1e-4)


def nights(*times):
    return [km.Pulse("atp_fraction", 0.3, time, 11) for each in times for time in each]


@pytest.mark.parametrize(
    ("protocol", "since", "period"),
    [
        (km.Pulse("atp_fraction", 0.8, 600, 1000), 600, 24.05),
        (km.Pulse("atp_fraction", 0.8, 400, 300), 700, 26.05),
        (nights(range(2, 590, 26), range(600, 900, 22)), 600, 22),
        (nights([10], range(600, 900, 22)), 600, 22),
        (nights(range(2, 550, 22), [700]), 711, 26.05),
        ([km.Step("atp_fraction", 0.8, time) for time in (500, 600, 700)], 500, 24.05),
    ],
)
def test_the_last_regime_goes_by_what_happens_however_it_is_written(protocol, since, period):
    run = km.simulate("rust", 900, dt=0.5, protocol=protocol)
    for output in ("phosphorylation", ["phosphorylation"]):
        with pytest.warns(km.KaimodelsWarning, match=f"Conditions change at time {since},"):
            found = km.rhythm(run, output)["period"]
        assert float(np.squeeze(found)) == pytest.approx(period, abs=0.15)


def test_the_time_is_no_output():
    with pytest.raises(km.InputError, match="Unknown output 'time'"):
        km.rhythm(km.simulate("rust", 10), "time")


@pytest.mark.parametrize(("step", "is_regular"), [(1, True), (3, True), (2.9, False)])
def test_a_drive_that_is_made_of_steps_is_one(step, is_regular, recwarn):
    times = np.arange(0, 480, step)
    levels = 0.7 + 0.3 * np.cos(2 * np.pi * times / 24)
    steps = [km.Step("atp_fraction", *each) for each in zip(levels, times, strict=True)]
    assert km.rhythm(km.simulate("rust", 480, protocol=steps))["period"] == pytest.approx(24, 2e-3)
    assert any("irregularly" in str(each.message) for each in recwarn) != is_regular


def test_a_brief_pulse_at_the_end_is_no_regime_and_one_that_overrides_a_drive_is():
    cut_short = km.simulate("rust", 240, protocol=km.Pulse("atp_fraction", 0.4, 237, 6))
    assert km.rhythm(cut_short)["period"] == pytest.approx(26.054, 1e-4)
    release = [km.DayNight("atp_fraction", 1, 0.4), km.Pulse("atp_fraction", 1, 480, 240)]
    with pytest.warns(km.KaimodelsWarning, match="Conditions change at time 480"):
        found = km.rhythm(km.simulate("rust", 720, protocol=release))
    assert found["period"] == pytest.approx(26.054, 1e-4)


@pytest.mark.filterwarnings("ignore:The trace is too short")
def test_a_wave_that_daily_dilution_weakens_a_little_is_not_denied():
    dilutions = [km.Dilute(1.01, time) for time in range(24, 600, 24)]
    found = km.rhythm(km.simulate("rust", 600, protocol=dilutions))
    assert found["oscillates"] or found["too_short"]


def test_nor_are_the_rhythms_of_two_actions_blended():
    run = 'simulate({{method=>"ode",t_end=>{},n_steps=>300,continue=>{}}})\n'
    actions = run.format(300, 0) + 'setParameter("atp_fraction",0.8)\n' + run.format(600, 1)
    result = km.run_actions(model_of(km.export("rust", format="bngl") + actions, "clock.bngl"))
    name = next(iter(result))
    with pytest.warns(km.KaimodelsWarning, match="last action"):
        assert km.rhythm(result, name)["period"] == pytest.approx(24.05, abs=0.01)
    with pytest.warns(km.KaimodelsWarning, match="read as one run.*give after"):
        assert km.rhythm(result, [name], after=300)["period"] == pytest.approx(24.05, abs=0.03)


HOURGLASS = model_of(BIRTH_AND_DEATH).with_parameters(k_birth=1, k_death=0.3, A_0=1)
JITTERED = np.cumsum(
    [7, 23, 25, 21, 27, 25, 22, 22, 28, 23, 22, 26, 25, 21, 26, 24, 22, 24, 27, 21]
)


@pytest.mark.parametrize(
    ("model", "until", "protocol"),
    [
        ("rust", 480, km.DayNight("atp_fraction", 1, 0.6, 168)),
        ("rust", 480, [km.Pulse("atp_fraction", 0.4, time, 8) for time in JITTERED]),
        (HOURGLASS, 480, [km.Add("A", 2, time) for time in JITTERED]),
        (model_of(BRUSSELATOR), 570, km.DayNight("b", 3, 2.2, 71.57)),
    ],
)
def test_unlike_cycles_give_the_gap_between_their_peaks(model, until, protocol):
    run = km.simulate(model, until, dt=0.05, protocol=protocol)
    values = run["phosphorylation" if model == "rust" else next(iter(run))].values
    gap = 0.05 * np.diff(signal.find_peaks(values, prominence=np.ptp(values) / 10)[0]).mean()
    with pytest.warns(km.KaimodelsWarning) as said:
        found = km.rhythm(run)
    assert "the cycles may differ" in str(said[0].message)
    assert found["period"] == pytest.approx(gap, 0.1)
    table = pd.Series(values, run["time"].values)
    assert km.rhythm(table)["period"] == pytest.approx(gap, 0.1)


@pytest.mark.parametrize(("start", "decay", "days"), [(1, 0.01, 4), (1, 0.01, 12), (60, 0.1, 8)])
def test_a_trend_or_a_transient_does_not_hide_a_driven_rhythm(start, decay, days):
    model = HOURGLASS.with_parameters(A_0=start, k_death=decay)
    run = km.simulate(model, 24 * days, protocol=km.DayNight("k_birth", 1, 0))
    assert km.rhythm(run)["period"] == pytest.approx(24, 0.01)


def test_doses_on_three_days_of_the_week_have_a_weekly_rhythm():
    doses = [km.Add("A", 2, 168 * week + hour) for week in range(5) for hour in (8, 56, 104)]
    found = km.rhythm(km.simulate(HOURGLASS, 840, protocol=doses))
    assert found["period"] == pytest.approx(168, 0.01)


@pytest.mark.parametrize("day", [41, 53])
def test_a_rate_that_drifts_with_time_gives_the_mean_period(day):
    speed = f'Expression("speed", 1 + 0.4 * sympy.sin(6.2832 * time / {day}))'
    rules = BRUSSELATOR.replace('Parameter("speed", 1)', speed)
    model = model_of("import sympy\nfrom pysb import time" + rules)
    found = km.rhythm(km.simulate(model, 7 * day))
    assert found["period"] == pytest.approx(7.16, 0.1)


@pytest.mark.filterwarnings("ignore:The trace is too short")
@pytest.mark.parametrize("seed", range(3))
def test_a_pulse_or_two_neither_make_a_noisy_rhythm_nor_hide_one(seed):
    pulses = [km.Pulse("k_birth", 3, time, 6) for time in (200, 400)]
    run = km.simulate(HOURGLASS, 480, protocol=pulses, method="ssa", volume=3, seed=seed)
    assert not km.rhythm(run)["oscillates"]
    pulse = km.Pulse("atp_fraction", 0.4, 200, 6)
    run = km.simulate("rust", 480, protocol=pulse, method="ssa", volume=0.1, seed=seed)
    found = km.rhythm(run)
    assert found["period"] == pytest.approx(26.05, abs=3 * found["period_se"])


def test_part_of_a_cycle_under_a_quick_drive_cannot_tell():
    burst = [km.Pulse("b", 2.2, 141 + 0.7 * turn, 0.35) for turn in range(3)]
    run = km.simulate(model_of(BRUSSELATOR), 143.1, protocol=burst)
    ripple = km.simulate(model_of(BRUSSELATOR), 2.86, protocol=km.DayNight("b", 3, 2.2, 0.6))
    for trace in (run, ripple):
        with pytest.warns(km.KaimodelsWarning, match="too short|Conditions change"):
            assert km.rhythm(trace)["too_short"]


GOODWIN = """
Monomer("M"), Monomer("P"), Monomer("R"), Parameter("k", 0.1)
Observable("m", M()), Observable("r", R()), Initial(M(), Parameter("M_0", 0.1))
Rule("transcribe", None >> M(), Expression("open_gene", 1 / (1 + r**12)))
Rule("translate", M() >> M() + P(), k), Rule("activate", P() >> P() + R(), k)
for each in (M, P, R):
    Rule(f"lose_{each.name}", each() >> None, k)
defaults(volume=1, period=40, rhythm="m")
"""


@pytest.mark.parametrize(("until", "volume"), [(600, 1), (400, 3)])
def test_the_overshoot_of_a_noisy_clock_is_not_taken_for_damping(until, volume):
    runs = km.simulate(model_of(GOODWIN), until, method="ssa", volume=volume, runs=20, seed=1)
    with pytest.warns(km.KaimodelsWarning, match="too short to tell"):
        found = km.rhythm(runs)
    assert (found["oscillates"] | found["too_short"]).all() and found["oscillates"].sum() >= 10
