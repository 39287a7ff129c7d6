"""The reproduction of the paper, and its resumable parts."""

from functools import partial
from pathlib import Path

import pandas as pd

import kaimodels as km
from kaimodels.reproduction.parts import Parts
from kaimodels.simulation.workers import Workers


def test_the_quick_paper(shell):
    shell("paper --quick --seed 1")
    claims = pd.read_csv("paper/claims.csv").set_index("claim")
    assert claims["verdict"]["vanzon: change of period"] == "agrees"
    assert (
        claims["verdict"]["vanzon: most KaiA sequestered, at an ATP fraction of 0.65"] == "agrees"
    )
    assert "undefined" not in set(claims["measured"])
    for number in range(1, 7):
        assert {each.suffix for each in Path("paper").glob(f"fig{number}*")} == {
            ".png",
            ".pdf",
            ".csv",
        }
    assert Path("paper/index.html").read_text(encoding="utf-8").count("<img") == 6


def test_a_part_is_reused_only_while_nothing_has_changed(tmp_path):
    copy = km.new(tmp_path / "mine.py", "rust")[0]

    def is_reused(until=5):
        parts = Parts(tmp_path / "parts", Workers())
        recipe = partial(km.simulate, model=km.load(copy), until=until, seed=parts.seed(None))
        assert parts.spread("trace", recipe).equals(recipe())
        return parts.reused == ["trace"]

    assert [is_reused(), is_reused(), is_reused(6), is_reused(6)] == [False, True, False, True]
    copy.write_bytes(copy.read_bytes().replace(b"D >> DB, kB", b"D >> SB, kB"))
    assert [is_reused(6), is_reused(6)] == [False, True]
    (tmp_path / "parts/trace.nc").write_text("cut short")
    assert not is_reused(6)
