"""The reproduction of the paper, and its resumable parts."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kaimodels as km
from kaimodels.reproduction.checkpoints import Checkpoints
from kaimodels.reproduction.verdicts import Estimate, about
from kaimodels.simulation.workers import Workers

MODE = "change of the cycle time's mode"
# The claims that rest on ODEs, formulas or exact Markov chains alone, each with the figure
# that docs/validation.md quotes. All agree with the paper.
UNSAMPLED = {
    "vanzon: change of period": "18.0",
    "rust: change of period": "−20.6",
    "vanzon: change of t_phosphorylation": "33",
    "rust: change of t_phosphorylation": "16",
    "vanzon: change of t_dephosphorylation": "6",
    "rust: change of t_dephosphorylation": "−41",
    "vanzon: change of flux": "−17",
    "rust: change of flux": "−66",
    "paijmans: change of ATP in a CII pocket, with KaiA bound": "−18.6",
    "vanzon: change of t_sequestered": "−6.3",
    "rust: change of t_sequestered": "−9.1",
    "vanzon: most KaiA sequestered, at an ATP fraction of 0.65": "100",
    "vanzon: largest advance": "4.0",
    "vanzon: largest delay": "4.3",
    "rust: largest advance": "9.6",
    "rust: largest delay": "4.2",
    "vanzon at K = 0.19: largest advance": "0.7",
    "vanzon at K = 0.19: largest delay": "1.5",
    "rust at K = 0.19: largest delay": "1.0",
    "vanzon: start of the dead zone": "13",
    "rust: start of the dead zone": "10",
    f"antagonism: {MODE}": "−1.5",
    f"fixed_cycle: {MODE}": "2.5",
    "fixed_cycle: size of that change, less antagonism's": "0.9",
}


@pytest.mark.long
def test_the_quick_paper(shell):
    shell("paper --quick --seed 1")
    claims = pd.read_csv("paper/claims.csv").set_index("claim")
    manual = (Path(__file__).parents[2] / "docs/validation.md").read_text(encoding="utf-8")
    cells = re.findall(r"\| ([^|\n]*) \| agrees \|", manual)
    quoted = re.findall(r"−?\d+(?:\.\d+)?", " ".join(cells))
    for claim, figure in UNSAMPLED.items():
        assert figure in quoted, claim
        value, places = float(figure.replace("−", "-")), len(figure.partition(".")[2])
        measured = float(claims["measured"][claim].lstrip("'").split()[0])
        # The file rounds to three digits, and the manual may round those again.
        assert measured == pytest.approx(value, abs=0.55 * 10**-places), claim
        assert claims["verdict"][claim] == "agrees", claim
    is_sampled = claims["measured"].str.contains("±") | claims["verdict"].eq("undecided")
    assert set(claims.index[~is_sampled]) == set(UNSAMPLED)
    assert claims["note"]["antagonism: " + MODE].startswith("From 17.3 h to 15.8 h")
    assert claims["note"]["fixed_cycle: " + MODE].startswith("From 18.2 h to 20.6 h")
    scans = pd.read_csv("paper/fig2_A-F.csv").set_index(["model", "atp_fraction"])
    sequestered = scans["t_sequestered"]["vanzon"][[1.0, 0.5]]
    assert list(sequestered) == pytest.approx([6.3, 0], abs=0.05)
    # Two runs per pulse can settle nothing about a phase shift; an ODE needs no second run.
    shifts = claims["verdict"].filter(regex="largest|dead zone")
    assert list(shifts == "undecided") == [name.startswith("paijmans") for name in shifts.index]
    assert "undefined" not in set(claims["measured"])
    for number in range(1, 7):
        assert {each.suffix for each in Path("paper").glob(f"fig{number}*")} == {
            ".png",
            ".pdf",
            ".csv",
        }
    page = Path("paper/index.html").read_text(encoding="utf-8")
    assert page.count("<img") == 6
    assert page.index(" agree, ") < page.index("<img") < page.rindex("<img") < page.index("<table")
    resumed = km.paper("paper", quick=True)
    km.save(resumed, "again.csv")
    assert Path("again.csv").read_bytes() == Path("paper/claims.csv").read_bytes()
    assert len(km.plot(resumed).axes) >= 6


@pytest.mark.parametrize(
    ("measured", "verdict"),
    [
        (Estimate(3.01), "agrees"),
        (Estimate(2.99), "differs"),
        (Estimate(np.nan), "differs"),
        (Estimate(3.35, 0.1, 400), "agrees"),
        (Estimate(3.35, 0.1, 10), "undecided"),
        (Estimate(2.75, 0.1, 400), "undecided"),
        (Estimate(2.65, 0.1, 400), "differs"),
        (Estimate(4, 1, 400), "undecided"),
        (Estimate(4, np.nan, 10), "undecided"),
        (Estimate(5).minus(Estimate(1.65, 0.1, 10)), "undecided"),
    ],
)
def test_a_verdict_needs_the_whole_interval_on_one_side(measured, verdict):
    assert about("a shift", measured, 4, "h", 1).verdict == verdict


def test_a_value_on_the_limit_is_hardly_ever_decided():
    samples = np.random.default_rng(1).normal(3, 0.2, (2000, 10))
    estimates = (Estimate(each.mean(), each.std(ddof=1) / np.sqrt(10), 10) for each in samples)
    verdicts = [about("a shift", each, 4, "h", 1).verdict for each in estimates]
    assert verdicts.count("undecided") > 0.99 * len(verdicts)


def test_a_part_is_reused_only_while_nothing_has_changed(tmp_path):
    copy = km.new(tmp_path / "mine.py", "rust")[0]

    def is_reused(until=5):
        parts = Checkpoints(tmp_path / "parts", Workers())
        recipe = partial(km.simulate, model=km.load(copy), until=until, seed=parts.seed(None))
        assert parts.run("trace", recipe).equals(recipe())
        return parts.reused == ["trace"]

    assert [is_reused(), is_reused(), is_reused(6), is_reused(6)] == [False, True, False, True]
    copy.write_bytes(copy.read_bytes().replace(b"D >> DB, kB", b"D >> SB, kB"))
    assert [is_reused(6), is_reused(6)] == [False, True]
    (tmp_path / "parts/trace.nc").write_text("cut short")
    assert not is_reused(6)
