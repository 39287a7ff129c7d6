"""PEtab problems, against likelihoods in closed form."""

import json
import math
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import needs
from petab_problems import MODEL, log_normal_density, write_problem, x_at

import kaimodels as km
from kaimodels.analysis.fit.petab.problem import PetabFit
from kaimodels.simulation.settings import Settings

pytestmark = needs("petab")


def problem_of(folder, **tables):
    from kaimodels.formats.petab.reading import read_problem

    return PetabFit(
        read_problem(write_problem(folder, **tables), km.load), Settings("ode", None, 0)
    )


def nominal(folder, **tables):
    problem = problem_of(folder, **tables)
    return problem.evaluate(np.array([[each.start for each in problem.free]]), 1e-9)


def at(*times, series="y", experiment="e"):
    return [f"{series}|{experiment}|{time}|1" for time in times]


def test_each_noise_distribution_has_its_density(tmp_path):
    kinds = ["normal", "log-normal", "laplace", "log-laplace"]
    y, m, s = x_at(2), 2.5, 0.3
    scored = nominal(
        tmp_path,
        observable=[f"y{i}|x|{s}|{kind}" for i, kind in enumerate(kinds)],
        measurement=[f"y{i}||2|{m}" for i in range(4)],
    )
    expected = (
        log_normal_density(m, y, s)
        + (log_normal_density(math.log(m), math.log(y), s) - math.log(m))
        + (-math.log(2 * s) - abs(m - y) / s)
        + (-math.log(2 * s * m) - abs(math.log(m / y)) / s)
    )
    assert scored.log_likelihood == pytest.approx([expected], rel=1e-6)


def test_the_command_takes_and_records_tolerances(shell, tmp_path):
    path, errors = write_problem(tmp_path, measurement=at(2, experiment="")), []
    for options in ("--rtol 1e-11", "--rtol 1e-3", "--rtol 1e-11 --atol 0.1"):
        shell(f"fit {path.name} --starts 0 {options} -o fit.nc")
        result = km.load_result("fit.nc")
        assert km.repeat(result).equals(result)
        errors.append(abs(result.predicted.item() - x_at(2)))
    assert errors[0] < 1e-9 < min(errors[1:])


def test_placeholders_take_numbers_and_parameters(tmp_path):
    scored = nominal(
        tmp_path,
        parameter=["gain|true|3|1|9", "floor|false|0.2"],
        observable=["y|a * x + b + level * time|c + y / (10 * a)||a;b|c"],
        measurement=["y||2|7|gain;1|floor", "y||0|1|2;floor|0.4", "y||2|8|gain;5|floor"],
    )
    means = np.array([3 * x_at(2) + 1 + 8, 2.2, 3 * x_at(2) + 5 + 8])
    assert scored.predicted[0] == pytest.approx(means)
    assert scored.sigma[0] == pytest.approx([0.2, 0.4, 0.2] + means / [30, 20, 30])


def test_periods_follow_each_other_from_a_negative_time(tmp_path):
    scored = nominal(
        tmp_path,
        mapping=["pool|X()"],
        condition=["first|x0|10 * k", "dose|pool|pool + made * time", "dose|made|x", "late|x0|9"],
        experiment=["e|3|dose", "e|-2|first", "e|4|late", "e|9|first"],
        measurement=at(-2, 0, 3, 5, "inf", 4),
    )
    before = x_at(5, start=5)
    after = [x_at(time, before + 6, made=before) for time in (2, 1)]
    expected = [5, x_at(2, 5), before + 6, after[0], before / 0.5, after[1]]
    assert scored.predicted[0] == pytest.approx(expected, rel=1e-6)


def test_pre_equilibration_is_shared_and_not_changed_by_what_follows(tmp_path):
    scored = nominal(
        tmp_path,
        mapping=["pool|X()"],
        condition=["rich|made|5", "poor|made|1", "wash|pool|0"],
        experiment=["a|-inf|rich", "a|1|wash", "b|-inf|rich", "b|0|poor", "c|-inf|poor"],
        measurement=[*at(3, experiment="a"), *at(0, 2, experiment="b"), *at(1, experiment="c")],
    )
    expected = [x_at(2, 0, made=5), 10, x_at(2, 10, made=1), 2]
    assert scored.predicted[0] == pytest.approx(expected, rel=1e-6)


def test_a_condition_puts_in_a_species_that_the_model_never_makes(tmp_path):
    scored = nominal(
        tmp_path,
        mapping=["pair|D(b=1, s='p') % D(s='u', b=1)", "free_D|D(b=None, s='p')"],
        model=MODEL + "Expression('all_free', free_D * 1.5)",
        condition=["add|pair|4"],
        experiment=["e|0|", "e|1|add"],
        observable=["y|pair|1", "z|free_D|1", "w|all_free|1"],
        measurement=[*at(0.5, 3), *at(3, series="z"), *at(3, series="w")],
    )
    left = 4 * math.exp(-1)
    assert scored.predicted[0] == pytest.approx([0, left, 4 - left, 3 * (4 - left)], rel=1e-6)


def test_a_fixed_species_is_set_by_its_name_and_not_by_its_initial_parameter(tmp_path):
    scored = nominal(
        tmp_path,
        model=MODEL.replace("Initial(X(), x0)", "Initial(X(), x0, fixed=True)"),
        mapping=["pool|X()"],
        condition=["idle|x0|7", "set|pool|3"],
        experiment=["e|0|", "e|1|idle", "e|2|set"],
        measurement=at(1.5, 3, "inf"),
    )
    assert scored.predicted[0] == pytest.approx([1, 3, 3])


def test_rates_see_the_time_of_the_experiment(tmp_path):
    timed = "Expression('pulse', sympy.Piecewise((made, time < 5), (0, True)))\n"
    model = MODEL.replace(
        'Rule("birth", None >> X(), made)', timed + "Rule('b', None >> X(), pulse)"
    )
    scored = nominal(
        tmp_path,
        model="from pysb import time\n" + model,
        parameter=["k|false|0"],
        experiment=["e|2|"],
        measurement=at(4, "inf"),
    )
    assert scored.predicted[0] == pytest.approx([5, 7], rel=1e-6)


@needs("bionetgen")
def test_a_compartments_size_slows_what_meets_in_it(tmp_path):
    model = """
Compartment("cell"); Monomer("X"); Parameter("x0", 1); Parameter("k", 1)
Rule("meet", X() ** cell + X() ** cell >> None, k)
Initial(X() ** cell, x0); Observable("x", X())
"""
    scored = nominal(
        tmp_path,
        model=model,
        condition=["large|cell|4"],
        experiment=["e|0|large"],
        observable=["y|x / cell|1"],
        measurement=[*at(2), *at(2, experiment="")],
    )
    assert scored.predicted[0] == pytest.approx([1 / (1 + 1 / 4) / 4, 1 / 2], rel=1e-6)


def test_a_point_that_fails_says_why_and_spares_the_others(tmp_path):
    problem = problem_of(
        tmp_path,
        parameter=["k|true|0.5|0|1", "s|true|1|-1|1"],
        observable=["y|x|s"],
        experiment=["e|-inf|"],
        measurement=at(0),
    )
    scored = pickle.loads(pickle.dumps(problem)).evaluate(
        np.array([[0, 1], [0.5, 1], [1, -1]]), 1e-8
    )
    assert np.isnan(scored.cost[[0, 2]]).all()
    assert scored.log_likelihood[1] == pytest.approx(log_normal_density(1, 4, 1))
    assert "pre-equilibration: no steady state was reached" in scored.failures[0]
    assert "noiseFormula gives -1" in scored.failures[2]


def test_priors_count_in_the_cost_and_not_in_the_likelihood(tmp_path):
    scored = nominal(tmp_path, parameter=["k|true|0.5|0|inf|exponential|2", "made|true|2|1|5"])
    likelihood = log_normal_density(1.2, 1, 0.5) + log_normal_density(2.5, x_at(2), 0.5)
    assert scored.log_likelihood == pytest.approx([likelihood], rel=1e-6)
    assert scored.cost == pytest.approx([-likelihood + 0.25 + math.log(2) + math.log(4)])


def test_curves_cover_each_series_whose_placeholders_stay(tmp_path):
    problem = problem_of(
        tmp_path,
        observable=["y|x|1", "z|a * x|1||a"],
        measurement=["y||2|1", "y||inf|4", "z||1|1|2", "z||2|1|3"],
    )
    grid, (values,) = problem.grid(), problem.curves(np.array([[0.5]]))
    times = grid["time"].tolist()
    assert (set(grid["series"]), times[0], times[-1]) == ({"y"}, 0, 2)
    assert values == pytest.approx(list(map(x_at, times)), rel=1e-6)


def test_the_command_scores_the_nominal_values(tmp_path, shell):
    write_problem(tmp_path, parameter=["k|true|0.25|0.01|10", "made|false|3"])
    shell("fit problem.yaml --starts 0 -o out")
    ((_, scores),) = pd.read_csv(tmp_path / "out/scores.csv").iterrows()
    expected = log_normal_density(1.2, 1, 0.5) + log_normal_density(2.5, x_at(2, 1, 3, 0.25), 0.5)
    assert (scores["model"], scores["n"]) == ("turnover", 2)
    assert scores["log_likelihood"] == pytest.approx(expected, rel=1e-6)
    assert scores["aic"] == pytest.approx(2 - 2 * expected, rel=1e-6)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit problem.yaml --set k=1", "does not take '--set'"),
        ("fit problem.yaml --data table.csv", "does not take '--data'"),
        ("fit problem.yaml rust", "by itself"),
        ("fit problem.yaml --method ssa", "solved as ODEs"),
        ("fit problem.yaml --starts 0", "k has no nominalValue"),
        ("show problem.yaml", "is a PEtab problem"),
    ],
)
def test_what_does_not_go_with_a_problem_is_refused(tmp_path, shell, line, words):
    write_problem(tmp_path, parameter=["k|true||0.01|10"])
    assert words in shell(line, status=2).output


def test_the_estimates_are_those_of_the_closed_form(tmp_path):
    """Replicates of x0 give their mean and spread; a normal prior draws the gain halfway."""
    path = write_problem(
        tmp_path,
        parameter=["x0|true||0|inf", "s|true|3|0.01|10", "gain|true|1|-9|9|normal|0;1"],
        observable=["y|x|s", "z|gain|1"],
        measurement=[*(f"y||0|{value}" for value in (1, 2, 4, 5)), "z||0|3"],
    )
    result = km.fit(path, starts=2, generations=0, intervals="none", seed=1, jobs=1)
    assert result["value"].values[0] == pytest.approx([3, 2.5**0.5, 1.5], rel=1e-3)


def test_a_steady_state_is_drawn_at_a_tick_of_its_own(tmp_path):
    path = write_problem(tmp_path, measurement=["y||2|2.5", "y||inf|4.5"])
    (axes,) = km.plot(km.fit(path, starts=0)).axes
    assert axes.get_xticklabels()[-1].get_text() == "∞"
    points = [each.get_xydata()[-1].tolist() for each in axes.lines]
    assert pytest.approx([axes.get_xticks()[-1], 4]) in points


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("petab")
    path = write_problem(
        folder,
        mapping=["pool|X()"],
        condition=["wash|pool|piecewise(0, pool > 2, 1)"],
        experiment=["e|-inf|", "e|0|wash"],
        measurement=[f"y|e|{time}|{x_at(time, 0, k=0.4)}" for time in (1, 2, 4)],
    )
    result = km.fit(path, starts=1, intervals="curvature", seed=1, jobs=1)
    km.save(result, folder / "fit.nc")
    for each in set(folder.iterdir()) - {folder / "fit.nc"}:
        each.unlink()
    return folder / "fit.nc"


def test_a_stored_fit_repeats_without_its_files_or_the_library(stored, monkeypatch):
    for name in ("petab", "kaimodels.formats.petab.reading"):
        monkeypatch.setitem(sys.modules, name, None)
    result = km.load_result(stored)
    assert result["value"].item() == pytest.approx(0.4, rel=1e-4)
    assert km.repeat(stored).equals(result)
    with pytest.raises(km.UnsupportedError, match=r"kaimodels\[petab\]"):
        km.fit("problem.yaml")


@pytest.mark.parametrize(
    "edit",
    [
        lambda problem: problem["observables"][0]["formula"].update(tree="print(1)"),
        lambda problem: problem["observables"][0].update(noise="1 + x"),
        lambda problem: problem["measurements"][0].update(experiment="other"),
        lambda problem: problem["experiments"][0].update(periods=[]),
        lambda problem: problem.update(model="model.py"),
        lambda problem: problem.update(name="../out"),
    ],
)
def test_a_stored_problem_is_checked(stored, edit):
    result = km.load_result(stored)
    arguments = json.loads(result.attrs["arguments"])
    edit(arguments["models"][0])
    with pytest.raises(km.InputError, match="record of how it was made"):
        km.repeat(result.assign_attrs(arguments=json.dumps(arguments)))
