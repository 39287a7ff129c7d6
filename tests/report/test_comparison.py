"""What a comparison shows."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from helpers import BRUSSELATOR, model_of

import kaimodels as km
from kaimodels.analysis.compare.answer import answer_of
from kaimodels.analysis.compare.figure import draw_tradeoff
from kaimodels.display import style
from kaimodels.report.comparison import page_of

PICTURES = ("courses", "tradeoff", "rhythm", "prc")
VARIANT = "rust:kaiB_binding=instant,without=positive_feedback"


@pytest.fixture(scope="module")
def comparison():
    return km.compare(["rust", VARIANT], over={"atp_fraction": [1, 0.5]}, onsets=[3, 15], jobs=1)


def test_time_courses_start_at_a_trough_and_have_the_measured_rhythm(comparison):
    for level, course in comparison.courses.query("model == 'rust'").groupby("level"):
        measured = comparison.rhythms.sel(model="rust", atp_fraction=level)
        later = np.interp(measured["period"], course["time"], course["value"])
        assert np.ptp(course["value"]) == pytest.approx(measured["amplitude"].item(), rel=0.01)
        assert [course["value"].iloc[0], later] == pytest.approx([course["value"].min()] * 2, 0.02)
    assert len(comparison.courses.groupby(["model", "level"])) == 4


def test_the_tradeoff_gives_the_sign_and_keeps_its_legend_off_the_plot(comparison):
    figure = draw_tradeoff(comparison.summary, comparison.rhythms)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.get_xlabel().startswith("size of")
    assert axes.texts[0].get_text() == "−21%"
    assert axes.lines[0].get_color() == style.model_colours(["rust"])["rust"]
    legend = axes.get_legend().get_window_extent()
    assert axes.bbox.x1 < legend.x0 < legend.x1 <= figure.bbox.x1


def test_the_page_opens_with_time_courses_and_outlives_its_graphs(comparison, monkeypatch):
    monkeypatch.setattr("kaimodels.report.comparison.graph", lambda *_: 1 / 0)
    monkeypatch.setitem(vars(comparison), "_pictures", dict.fromkeys(PICTURES, bytes(24)))
    page = page_of(comparison)
    assert re.search(r'<table|alt="[^"]*"', page)[0] == 'alt="Time courses"'
    assert "Feedback in rust: left out. division by zero" in page


def answer_for(*rows, gaps=None):
    """Each row is a name, a change of period, a span of shifts, and the error of both."""
    summary = pd.DataFrame(
        {
            "period": 24,
            "period_se": error if math.isnan(error) else 0.1,
            "period_change": change,
            "period_change_se": error,
            **dict.fromkeys(["largest_advance", "largest_delay"], span / 2),
            **dict.fromkeys(["largest_advance_se", "largest_delay_se"], error / 2**0.5),
        }
        for _, change, span, error in rows
    )
    names, gaps = [each[0] for each in rows], gaps or [("", "")] * len(rows)
    return answer_of(summary, names, gaps, "k falls", "a pulse", " h")


def test_the_answer_goes_by_the_numbers_and_their_errors():
    exact = math.nan
    assert answer_for(("A", -20, 14, exact), ("B", 2, 5, 0.5)) == (
        "As k falls, B keeps its period best: it changes by +2.0 ± 0.5%, against −20% in A. "
        "After a pulse, A shifts most: its advances and delays span 14 h, against 5.0 ± 0.5 h in "
        "B. So none is best at both."
    )
    assert "So A is best at both" in answer_for(("A", -1, 14, exact), ("B", 2, 5, exact))
    close = answer_for(("A", 1, 6, 0.5), ("B", -2, 5, 0.5), ("C", 20, 1, exact))
    assert close.count("the errors leave open which") == 2 and "at both" not in close
    assert "no single one keeps" in answer_for(("A", 3, 6, exact), ("B", -3, 5, exact))
    lost = answer_for(
        ("A", 0.1, 6, exact), ("B", 9, 5, exact), gaps=[("no rhythm at 0.7", ""), ("", "")]
    )
    assert "the period of B changes by +9%" in lost and "A (no rhythm at 0.7)" in lost
    assert "at both" not in lost
    three = ("A", 1, 9, exact), ("B", 9, 5, exact), ("C", exact, exact, exact)
    for gap, is_said in ((("no rhythm",) * 2, True), (("too short to tell",) * 2, False)):
        found = answer_for(*three, gaps=[("", ""), ("", ""), gap])
        assert ("So A is best at both" in found) == is_said and f"Not ranked: C ({gap[0]})" in found


def test_what_a_comparison_cannot_rank_is_said():
    over = {"kB": [0.133, 0.2], "kaiB_binding": "all"}
    with pytest.warns(km.KaimodelsWarning, match="overrides the choice"):
        found = km.compare("rust:kaiB_binding=instant", over=over, onsets=[4])
    assert found.summary["model"].tolist() == ["rust", "rust"]
    assert "Not ranked by period: rust:kaiB_binding=instant (does not use kB)" in found.answer
    clocks = [model_of(BRUSSELATOR + f"defaults(time_unit='{unit}')") for unit in ("h", "min")]
    with pytest.warns(km.KaimodelsWarning, match="count time in h and min"):
        found = km.compare(clocks, over={"b": [3, 3.2]}, to={"b": 3.1}, onsets=[1])
    assert "shifts most" not in found.answer and "cannot be set against" in found.answer
    found = km.compare(
        "rust", over={"atp_fraction": [1, 0.8]}, parameter_sets={"kB": [0.1, 0.15]}, onsets=[4]
    )
    assert "rust:set=1" in found.answer and km.repeat(found).summary.equals(found.summary)


def test_named_variants_along_a_mechanism_open_the_page_with_the_answer(tmp_path):
    over = {"kaiB_binding": "all", "atp_fraction": [1, 0.8]}
    found = km.compare({"WT": "rust"}, over=over, onsets=[0, 4])
    own = km.compare("rust:kaiB_binding=instant", over={"atp_fraction": [1, 0.8]}, onsets=[0, 4])
    assert found.summary[["model", "kaiB_binding"]].values.tolist() == [
        ["WT", "default"],
        ["WT", "instant"],
    ]
    assert found.summary.iloc[1, 2:].equals(own.summary.iloc[0, 1:])
    assert "WT:kaiB_binding=instant keeps its period best" in found.answer
    page = found.save(tmp_path).read_text(encoding="utf-8")
    assert page.index(found.answer) < page.index("<img")
    for name in ("summary", "rhythm", "prc", "courses"):
        assert set(pd.read_csv(tmp_path / f"{name}.csv")["kaiB_binding"]) == {"default", "instant"}
    assert km.repeat(found).summary.equals(found.summary)
    with pytest.raises(km.InputError, match="one pulse"):
        km.compare("rust", duration=[3, 6])


def test_a_name_in_the_answer_says_all_that_was_changed():
    over = {"atp_fraction": [1, 0.8], "kaiB_binding": "all"}
    with pytest.warns(km.KaimodelsWarning, match="overrides the choice"):
        found = km.compare("rust:kaiB_binding=instant,label=2007", over=over, onsets=[4])
    assert "2007 keeps its period best" in found.answer
    assert "in 2007:kaiB_binding=default" in found.answer
    found = km.compare("rust:atp_fraction=0.7", over={"atp_fraction": [1, 0.8]}, onsets=[4])
    assert "the shifts of rust:atp_fraction=0.7 span" in found.answer
    found = km.compare("rust:kaiB_binding=instant", to={"kB": 1}, onsets=[4])
    assert "(does not use kB)" in found.answer


@pytest.mark.filterwarnings("ignore:.*back on its cycle")
def test_two_strong_resettings_tie():
    pulse = {"to": {"atp_fraction": 0.1}, "duration": 12}
    found = km.compare(["rust", "rust:kB=0.2"], over={"atp_fraction": [1, 0.8]}, **pulse)
    assert "no single one shifts most" in found.answer and "resetting is strong" in found.answer
