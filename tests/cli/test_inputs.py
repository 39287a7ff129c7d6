"""No output replaces an input, and nothing that was given is overridden without a word."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import PRELUDE, needs
from petab_problems import write_problem

import kaimodels as km
from kaimodels.analysis.fit.tables import finding

DECAY = """
Monomer("A")
Rule("out", A() >> None, Expression("rate", Parameter("k", 0.5) * Parameter("dose", 1)))
Initial(A(), Parameter("A_0", 2))
Observable("left", A())
"""
SCORE = "--starts 0 --jobs 1"


@pytest.fixture(autouse=True)
def _files(shell, monkeypatch):
    Path("m.py").write_text(PRELUDE + DECAY)
    Path("out").mkdir()
    for name in ("d.csv", "out/residuals.csv", "out/samples.csv"):
        Path(name).write_text("time,left\n" + "".join(f"{t},{2 * 0.6**t}\n" for t in range(9)))
    Path("k.csv").write_text("k,0.9\n")
    Path("sets.csv").write_text("k\n0.9\n")
    Path("c.csv").write_text("time,dose\n0,1\n")
    Path("out/m.toml").write_text("k = 0.9\n")
    # Pictures take most of the time, and have their own tests.
    monkeypatch.setattr("kaimodels.display.style.render", lambda *_: bytes(24))


@pytest.mark.parametrize(
    "line",
    [
        "rhythm d.csv -o out/../d.csv",
        "rhythm d.csv --conditions c.csv -o c.csv",
        "rhythm out/samples.csv -o out",
        "fit m.py --data d.csv --free k -o d.csv",
        "fit m.py --data out/residuals.csv --free k -o out",
        "fit m.py --data d.csv --params out/m.toml --free k -o out",
        "run m.py --params k.csv -o k.csv",
        "run m.py --parameter-sets sets.csv -o sets.csv",
        "export m.bngl -o m.bngl",
    ],
)
def test_an_output_that_is_an_input_is_refused_and_nothing_is_written(shell, line):
    if "bngl" in line:
        km.export("m.py", "m.bngl")

    def contents():
        return {each: each.read_bytes() for each in Path().rglob("*") if each.is_file()}

    before = contents()
    assert "of this command. Give another -o" in shell(line, 2).stderr
    assert contents() == before


def test_a_run_and_a_fit_go_on_in_place(shell):
    shell("run m.py --until 1 -o a.nc")
    shell("run m.py --until 2 --start a.nc -o a.nc")
    assert km.load_result("a.nc").time[-1] >= 2
    Path("out/m.toml").write_text('# For the model "m": fitted.\nk = 0.9\n')
    shell(f"fit m.py --params out/m.toml --set dose=2 --data d.csv {SCORE} -o out")
    assert km.read_parameters("out/m.toml").values == {"k": 0.9, "dose": 2}
    assert "scored as given" in Path("out/index.html").read_text(encoding="utf-8")


def test_options_override_edits_with_a_warning_but_not_in_a_fit(shell):
    said = shell("run m.py:k=0.2,dose=1 --params k.csv --set dose=1 -o a.nc").stderr
    assert "--params k.csv overrides the edit in m.py:k=0.2,dose=1: k is 0.9" in said
    assert said.count("Warning") == 1
    shell(f"fit m.py:k=0.2 m.py --params k.csv --data d.csv {SCORE} -o a.nc")
    values = km.load_result("a.nc")["parameter_values"].values.tolist()
    assert values == ['{"k": 0.2}', '{"k": 0.9}']


def test_headings_match_in_any_case_and_a_late_first_condition_is_mentioned(shell):
    Path("late.csv").write_text("time (min),Dose,Left (%)\n240,2,27\n360,2,4\n")
    said = shell(f"fit m.py --data late.csv {SCORE} -o a.nc").stderr
    assert "dose is 2 only from time 4 on, and until then 1" in said
    assert "converted from the unit that they state to hours" in said
    assert km.load_result("a.nc")["series"].values.tolist() == ["left"] * 2
    Path("late.csv").write_text("time,dose,left\n4,1,0.3\n6,2,0.1\n")
    assert "Warning" not in shell(f"fit m.py --data late.csv {SCORE} -o a.nc").stderr


@pytest.mark.parametrize(
    ("lead", "inflation", "words"),
    [
        (338, 1, "is clearly nearest to the data, with a typical error of"),
        (338, 45, "is probably nearest"),
        (60, 45, "The data do not tell m and m:k=0.1 apart. This allows for"),
    ],
)
def test_the_headline_says_what_was_not_fitted_and_how_sure_the_ranking_is(lead, inflation, words):
    result = km.fit(["m.py", "m.py:k=0.1"], "d.csv", starts=0, jobs=1)
    result = result.assign(delta_aic=("model", [0, lead]), inflation=("model", [1, inflation]))
    assert finding(result).startswith("The values were scored as given, not fitted.")
    assert words in finding(result)


@needs("petab")
def test_a_petab_fit_writes_a_table_that_its_problem_takes(shell):
    rows = ["k|true|0.5|0.01|10|normal|0.5;1", "sd|true|1|0.001|10", "made|false|2"]
    measured = ["y||0|1.2", "y||2|2.5", "y||4|3.6"]
    path = write_problem(Path(), parameter=rows, observable=["y|x|sd"], measurement=measured)
    shell("fit problem.yaml --starts 1 --intervals none --jobs 1 -o out")
    assert "list estimates.tsv under" in Path("out/index.html").read_text(encoding="utf-8")
    path.write_text(path.read_text().replace("parameters.tsv", "out/estimates.tsv"))
    shell(f"fit problem.yaml {SCORE} -o again.csv")
    fitted, again = (pd.read_csv(each)["aic"][0] for each in ("out/scores.csv", "again.csv"))
    assert again == pytest.approx(fitted)
    assert "an input" in shell("fit problem.yaml -o out", 2).stderr
