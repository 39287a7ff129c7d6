"""The command line, as a user types it."""

import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import BRUSSELATOR, PRELUDE, reference


def test_run_prints_a_summary_or_writes_a_table(shell):
    assert "phosphorylation" in shell("run rust").stdout
    line = (
        "run rust --until 1e+1 --dt 1 --runs 2 --pulse atp_fraction=0.4@1e+0+2 --step kB=0@5 --add "
        "KaiC=1@2"
    )
    assert shell(f"{line} --day-night K_half=1/2@4 --count U_to_T -o trace.csv").stdout == ""
    table = pd.read_csv("trace.csv")
    assert list(table)[:4] == ["run", "time", "phosphorylation", "inactive"]
    assert (len(table), table["kaiC"].iloc[-1]) == (22, pytest.approx(4.4))


def test_editing_one_rule_of_a_copy_changes_the_result(shell):
    shell("new mine.py --from rust")
    text = Path("mine.py").read_text(encoding="utf-8")
    Path("mine.py").write_text(text.replace("D >> DB, kB", "D >> SB, kB"), encoding="utf-8")
    shell("scan rust mine.py rust:kaiB_binding=instant --over atp_fraction=1 -o scan.csv")
    table = pd.read_csv("scan.csv")
    assert list(table)[:9] == [
        "model",
        "atp_fraction",
        "period",
        "amplitude",
        "t_phosphorylation",
        "t_dephosphorylation",
        "flux",
        "t_sequestered",
        "oscillates",
    ]
    assert list(table["model"]) == ["rust", "mine", "rust:kaiB_binding=instant"]
    assert abs(table["period"][1] - table["period"][0]) > 1
    assert "D_binds_kaiB" in shell("diff rust mine.py -o diff.svg").stdout


def test_prc_and_exact_cycles_have_their_columns(shell):
    shell("prc rust vanzon -o prc.csv")
    table = pd.read_csv("prc.csv")
    assert list(table)[:3] == ["model", "onset", "phase_advance"]
    assert table.groupby("model").size().to_dict() == {"rust": 27, "vanzon": 24}
    shell("cycles antagonism --exact --set atp_fraction=0.5 -o exact.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv("exact.csv"),
        reference("minimal_exact").iloc[[5]].reset_index(drop=True),
        atol=0.01,
    )


@pytest.mark.long
def test_compare_shows_a_model_that_stops(shell):
    said = shell(
        "compare rust rust:kaiB_binding=instant rust:without=kaiB_binding --over "
        "atp_fraction=1,0.5,0.1 -o out"
    ).stdout
    assert "no rhythm at" in said
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert (page.count("<img"), page.count('alt="Feedback')) == (4 + 3 + 3 + 2, 3)
    assert {each.name for each in Path("out").glob("*.png")} == {
        "courses.png",
        "rhythm.png",
        "prc.png",
        "tradeoff.png",
    }
    assert pd.read_csv("out/summary.csv")["largest_advance"][0] == pytest.approx(9.56, abs=0.1)


def test_compare_takes_any_clock_and_keeps_its_words_as_text(shell, write):
    write("<i>.py", '"""<script>alert(1)</script>"""\n' + PRELUDE + BRUSSELATOR)
    shell("compare <i>.py --over b=3,4 --to b=2")
    page = Path("comparison/index.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "<i>" not in page


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("list", "kaiB_binding | instant"),
        ("show rust --swap kaiB_binding=instant", "held_by_S"),
        ("show rust --odes", "d[U]/dt"),
        ("show rust --latex", r"\frac{d"),
        ("show paijmans --kernel", "# 'kaiA_binds_CII'"),
        ("show rust --kernel", "# 'U_to_T'"),
        ("check rust", "No errors or warnings"),
        ("diff rust --without positive_feedback", "SB_to_DB"),
        ("graph vanzon --view contact", "KaiC.B1"),
        ("export rust", "begin reaction rules"),
        ("scan rust --over atp_fraction=1,0.1", "no rhythm"),
        ("prc rust --onsets 4", "9.56"),
        ("cycles fixed_cycle --exact", "18.189"),
        ("cycles paijmans --until 300 --volume 1 --seed 1", "the last before halfway"),
        ("entrain rust --periods 24 --depths 0.6", "days to recover"),
    ],
)
def test_a_command_prints_its_answer(line, expected, shell):
    assert expected in shell(line).stdout


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("run rsut", "Did you mean 'rust'"),
        ("run rust --set atp_fraction=50", "outside its range"),
        ("run rust --set atp_fraction=nan", "finite number"),
        ("run rust --set atp_fraction", "NAME=VALUE"),
        ("run rust --set kB=1 --set kB=2", "both"),
        ("run rust --until inf", "finite number"),
        ("run rust --pulse atp_fraction=0.4@5", "NAME=VALUE@START+DURATION"),
        ("run rust --pulse kB=1@1+2 --pulse kB=2@2+2", "contradicts"),
        ("run rust --swap kaiB_binding=instant --without kaiB_binding", "both"),
        ("run rust --jobs 0", "jobs"),
        ("run paijmans --until 1e9 --dt 1e6 -o missing/trace.csv", "no folder missing"),
        ("run paijmans --until 1e9 --dt 1e6 -o trace.xlsx", "must end in"),
        ("compare -o broken.py/out", "is a file"),
        ("paper -o broken.py", "is a file"),
        ("scan rust --over atp=1", "Unknown parameter"),
        ("prc rust --onsets=-1", "negative"),
        ("cycles rust", "which agents"),
        ("graph rust --view specie", "Did you mean 'species'"),
        ("graph paijmans --view species", "'agents'"),
        ("graph rust --sites from", "Did you mean 'form'"),
        ("check broken.py", "broken.py:1"),
        ("new broken.py --from rust", "exists already"),
        ("export rust --format sbml -o rust.bngl", "format"),
    ],
)
def test_a_mistake_gets_one_message(line, expected, shell, write):
    write("broken.py", "1 +")
    result = shell(line, status=2)
    assert expected in result.stderr
    assert result.stderr.count("\n") == 1
    assert [each.name for each in Path().iterdir()] == ["broken.py"]
