"""Charts as SVG put each value where their axes say."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from kaimodels.display.charts import Chart, Trace, grid_html


def drawn(*series, look="points"):
    traces = (Trace(look, np.arange(len(y), dtype=float), np.array(y), "red") for y in series)
    markup = grid_html([Chart("a", [each], "shared", ()) for each in traces], "")
    return list(ElementTree.fromstring(f"<p>{markup}</p>").iter("svg"))


def ticks(svg):
    labels = [float(each.text.replace("−", "-")) for each in svg.find("g")]
    places = re.findall(r"M\d+ (\d+)h-", svg.find("path").get("d"))
    return dict(zip(map(int, places), labels, strict=True))


@pytest.mark.parametrize(
    "values", [[0.3, -0.2, 0.1], [1e6, 4e6], [-2e-9, 0.0], [5.0], [0.0, 0.0], [1000.0, 1000.001]]
)
def test_points_read_back_from_the_ticks(values):
    (svg,) = drawn(values)
    scale = ticks(svg)
    assert len(set(scale.values())) == len(scale) > 1
    line = np.polyfit(list(scale), list(scale.values()), 1)
    heights = [int(y) for y in re.findall(r" (\d+)h", svg.find("path[@class='points']").get("d"))]
    assert np.polyval(line, heights) == pytest.approx(values, rel=0, abs=2 * abs(line[0]))


def test_a_curve_breaks_at_what_is_not_finite():
    broken, empty = drawn([0, 1, np.nan, 1, 0, np.inf], [np.nan, np.nan], look="curve")
    assert broken.find("path[@class='curve']").get("d").count("M") == 2
    assert empty.find("path[@class='curve']") is None


def test_an_outlier_widens_only_its_own_scale():
    *usual, wild = drawn(*([0.0, 1 + each % 2] for each in range(40)), [0.0, 1e6])
    assert {max(ticks(each).values()) for each in usual} == {2}
    assert max(ticks(wild).values()) == 1e6
