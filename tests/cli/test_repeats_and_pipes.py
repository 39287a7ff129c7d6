"""Options given twice, and what reaches the terminal or a pipe."""

import os
import subprocess
import sys

import pandas as pd
import pytest
from helpers import PRELUDE, SWITCH


@pytest.mark.parametrize(
    "line",
    [
        "run rust --until 1 --until=2",
        "run rust -o a.csv --output b.csv",
        "prc rust --to kB=1 --to kB=0.5",
        "compare rust --over kB=1,2 --over kB=1,3",
        "paper --use rust=vanzon --use rust=paijmans",
        "show rust:kB=1,kB=2",
        "show rust:kaiB_binding=instant,without=kaiB_binding",
    ],
)
def test_a_value_is_never_dropped_for_a_later_one(line, shell):
    said = shell(line, status=2).stderr
    assert "takes one value" in said or "as both" in said


def test_an_amount_is_set_before_it_is_added_to(write, shell):
    write("m.py", PRELUDE + SWITCH)
    actions = "--add A=2@1 --set-amount A=5@1 --set k_on=0"
    shell(f"run m.py --until 2 --until 2 --dt 1 {actions} -o a.csv")
    assert pd.read_csv("a.csv")["total"].tolist() == pytest.approx([200, 7, 7])


def test_run_prints_the_observables_of_a_model_without_outputs(write, shell):
    write("m.py", f'{PRELUDE}{SWITCH}Expression("rate_law", 2 * on)')
    table = shell("run m.py --until 1 --count flip").stdout
    assert "rate_law" not in table
    assert all(name in table for name in ("total", "fired_flip"))


def test_a_pipe_gets_every_symbol_whatever_its_code_page():
    done = subprocess.run(
        [sys.executable, "-m", "kaimodels", "show", "rust", "--only", "parameters"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert "U → T" in done.stdout.decode()
