"""What a comparison shows."""

import re

import numpy as np
import pytest

import kaimodels as km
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
