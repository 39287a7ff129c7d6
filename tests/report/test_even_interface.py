"""Every result can be drawn and saved, what is handed out is taken back, and options agree."""

import inspect
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import kaimodels as km
from kaimodels.report.measurements import frames_of, summary_of

RUN_OPTIONS = ("method", "volume", "seed", "rtol", "atol", "jobs", "executor", "progress")
TIMES = np.arange(0, 96.0, 2)
TABLE = {"time": TIMES.tolist(), **{n: np.cos(TIMES / p).tolist() for n, p in (("a", 4), ("b", 3))}}
PAIR = ["rust", "rust:kB=0.12"]
MEASUREMENTS = {
    "simulate": lambda **o: km.simulate(
        "rust", 48, dt=1, runs=2, parameter_sets={"kB": [0.1, 0.2]}, **o
    ),
    "scan": lambda **o: km.scan(PAIR, atp_fraction=[0.3, 1], kB=[0.1, 0.12], **o),
    "steady": lambda **o: km.scan(PAIR, atp_fraction=[0.2, 0.3], steady=True, **o),
    "prc": lambda **o: km.prc(PAIR, onsets=[4, 12], **o),
    "entrain": lambda **o: km.entrain(PAIR, periods=[24, 26], depths=[0.3, 0.6], days=9, **o),
    "sensitivity": lambda **o: km.sensitivity(PAIR, names=["kB", "kaiB_binding"], **o),
}


@pytest.mark.parametrize(
    "name", ["scan", "prc", "entrain", "compare", "sensitivity", "cycles", "fit"]
)
def test_every_measurement_has_the_run_options_of_simulate(name, shell):
    wanted, own = (inspect.signature(getattr(km, each)).parameters for each in ("simulate", name))
    assert {n: own[n].default for n in RUN_OPTIONS} == {n: wanted[n].default for n in RUN_OPTIONS}
    assert all(f"--{n}" in shell(f"{name} --help").output for n in RUN_OPTIONS[:-2])


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_tolerances_are_checked_used_and_recorded(name):
    with pytest.raises(km.InputError, match="rtol"):
        MEASUREMENTS[name](rtol=2)
    usual, tight = MEASUREMENTS[name](seed=1), MEASUREMENTS[name](seed=1, rtol=1e-11, atol=1e-16)
    assert km.repeat(tight).identical(tight)
    # A phase of entrainment is one of the sampled times.
    assert name == "entrain" or not tight.equals(usual)
    for variable in (each for each in usual if usual[each].dtype.kind == "f"):
        np.testing.assert_allclose(tight[variable], usual[variable], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", [*MEASUREMENTS, "rhythm"])
def test_any_selection_is_shown_like_the_list_of_that_one_value(name):
    result = km.rhythm(TABLE) if name == "rhythm" else MEASUREMENTS[name](seed=1)
    axes = [each for each in result.dims if each in result.coords]
    for chosen in [*itertools.combinations(axes, 1), [each for each in axes if each != "time"]]:
        one, listed = (result.isel(dict.fromkeys(chosen, at)) for at in (-1, [-1]))
        first, second = (next(iter(frames_of(each).values())) for each in (one, listed))
        pd.testing.assert_frame_equal(*(e.reset_index(drop=True) for e in (first, second)))
        assert summary_of(one) and isinstance(km.plot(one), Figure)


def test_results_that_are_no_datasets(tmp_path):
    comparison = km.compare("rust", over={"atp_fraction": [1, 0.8]}, onsets=[0, 6], seed=1)
    run, difference = km.simulate("rust", 100), km.diff("rust", "rust:kaiB_binding=instant")
    drawn = [comparison, km.rhythm(run), run["U"], difference, km.graph("rust", "contact")]
    tables = [
        km.check("rust"),
        km.show("rust"),
        km.list_models(),
        km.read_data(pd.DataFrame(TABLE)),
    ]
    for number, result in enumerate(drawn):
        km.save(result, tmp_path / f"{number}.svg")
        assert (tmp_path / f"{number}.svg").read_text().count("<path") > 3
    for number, result in enumerate([*drawn[:-1], *tables]):
        km.save(result, tmp_path / f"{number}.csv")
        assert len(pd.read_csv(tmp_path / f"{number}.csv"))
    with pytest.raises(km.InputError, match=r"save it as \.csv"):
        km.plot(tables[0])
    with pytest.raises(km.InputError, match="as a folder"):
        km.save(comparison, tmp_path / "all.nc")
    pd.testing.assert_frame_equal(km.repeat(comparison).summary, comparison.summary)


@pytest.mark.parametrize("is_run", [True, False])
def test_the_rhythm_of_one_trace_is_stored_and_repeated(is_run, tmp_path):
    sets = km.simulate("rust", 600, dt=20, parameter_sets={"atp_fraction": [1, 0.8]})
    found = km.rhythm(sets.sel(set=1) if is_run else pd.Series(TABLE["a"], TIMES))
    assert isinstance(found, dict)
    km.save(found, tmp_path / "rhythm.nc")
    stored = km.load_result(tmp_path / "rhythm.nc")
    assert stored["period"].item() == found["period"]
    assert km.repeat(stored).equals(stored)


def test_numbers_from_a_result_serve_as_arguments():
    scanned = km.scan("rust", atp_fraction=[1, 0.8])
    period, level = scanned["period"][0, 1], scanned["atp_fraction"][1]
    assert km.scan("rust", atp_fraction=scanned["atp_fraction"]).equals(scanned)
    assert km.scan("rust", {"atp_fraction": level})["period"].item() == period
    run = km.simulate(
        "rust", 2 * period, dt=period, protocol=km.Pulse("atp_fraction", level, 1, period)
    )
    assert km.repeat(run).identical(run) and run.sizes["time"] == 3
    assert km.simulate("rust", times=run["time"])["time"].equals(run["time"])
    curve = km.prc("rust", {"atp_fraction": level}, duration=period / 4, onsets=[period / 2])
    assert km.prc("rust", onsets=curve["onset"])["onset"].equals(curve["onset"])
    assert km.entrain("rust", periods=scanned["period"], depths=[0.6])["locked"].all()


def test_a_models_own_parts_serve_for_their_names():
    model = km.load("rust")
    atp, rule = model.parameters["atp_fraction"], next(iter(model.rules.values()))
    by_parts = km.scan(model, {atp: [1]}, output=model.outputs["U"], seed=1)
    assert by_parts.identical(km.scan(model, atp_fraction=[1], output="U", seed=1))
    assert model.with_parameters({atp: 0.5}).values[atp.name] == 0.5
    assert km.simulate(model, 1, parameter_sets=[{atp: 0.5}])[atp.name].item() == 0.5
    assert km.Pulse(atp, 0.4, 1, 2) == km.Pulse("atp_fraction", 0.4, 1, 2)
    assert km.Add(model.monomers["KaiC"], 1, 2) == km.Add("KaiC", 1, 2)
    assert km.prc(model, {atp: 0.4}, onsets=[0]).attrs["parameter"] == atp.name
    assert km.entrain(model, parameter=atp, periods=[24], depths=[0.6])["locked"].item()
    run = km.simulate(model, 1, parameter_sets={atp: [1]}, count=[rule])
    assert f"fired_{rule.name}" in run
    found = km.sensitivity(model, names=model.mechanisms.values(), kinds="mechanism")
    assert set(found["name"].values) <= set(model.mechanisms)


def test_one_series_repeats_its_run():
    run = km.simulate("rust", 10)
    assert km.repeat(run["U"]).identical(run)


def test_one_model_of_a_fit_and_one_interval_of_cycles_are_shown_like_their_lists(tmp_path):
    data = km.simulate("rust", 20, dt=4)["phosphorylation"].to_dataframe().reset_index()
    fitted, tracked = km.fit(PAIR, data, "kB", starts=0), km.cycles("paijmans", 300, volume=0.2)
    cases = [(fitted, "model"), (fitted, "name"), (tracked, "interval"), (tracked, "switch")]
    for result, axis in (*cases, (tracked, "mark")):
        one, listed = (result.isel({axis: at}) for at in (-1, [-1]))
        for first, second in zip(frames_of(one).values(), frames_of(listed).values(), strict=True):
            pd.testing.assert_frame_equal(first[second.columns], second)
        assert len(km.plot(one).axes) == len(km.plot(listed).axes)
    km.save(fitted.isel(model=0), tmp_path / "one")
    assert (tmp_path / "one" / "index.html").exists()
    with pytest.raises(km.InputError, match="use a list"):
        km.plot(fitted.isel(measurement=0))
    assert km.plot(fitted.isel(measurement=[0])).axes


@pytest.mark.parametrize("several", [{"runs": 2}, {"parameter_sets": {"kB": [0.1, 0.2]}}])
def test_a_single_time_is_drawn_as_points(several):
    figure = km.plot(km.simulate("rust", 5, **several).isel(time=-1))
    assert {line.get_marker() for line in figure.axes[0].lines} == {"o"}


def test_pysbs_parts_and_a_results_names_serve_as_names():
    made = km.load("rust").to_pysb()
    assert km.Step(made.parameters["kB"], 1, 2) == km.Step("kB", 1, 2)
    assert f"fired_{made.rules[0].name}" in km.simulate("rust", 1, count=[made.rules[0]])
    found = km.sensitivity("rust", names=["kB", "K_half"], seed=1)
    assert km.sensitivity("rust", names=found["name"], seed=1).equals(found)
