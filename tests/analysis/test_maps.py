"""Scans over several parameters, ranges from the shell, and points that fail."""

import numpy as np
import pandas as pd
import pytest
from helpers import BRUSSELATOR, model_of

import kaimodels as km
from kaimodels.cli.options import numbers
from kaimodels.report.measurements import frames_of, summary_of

# The clock is untouched by the last rule, whose rate turns negative if X passes `limit`.
FRAIL = model_of(
    BRUSSELATOR
    + """
Monomer("Z")
Parameter("limit", 100)
Rule("sense", None >> Z(), Expression("sensing", limit - x))
defaults(rhythm="x")
"""
)


def legend_of(result):
    return [each.get_text() for each in km.plot(result).legends[0].get_texts()]


def test_a_map_has_every_combination_and_survives_storage(tmp_path):
    found = km.scan(FRAIL, speed=[10, 0.1, 1], b=[3, 1], jobs=1)
    assert found["period"].dims == ("model", "speed", "b")
    np.testing.assert_allclose((found["period"] * found["speed"]).sel(b=3), 7.15692, rtol=1e-5)
    assert not found["oscillates"].sel(b=1).any()
    assert "failure" not in found
    figure = km.plot(found)
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "linear")
    assert {"0.1", "1", "10"} <= {each.get_text() for each in figure.axes[0].get_xticklabels()}
    assert km.plot(found.sel(b=3)).axes[0].get_xlabel() == "speed"
    km.save(found, tmp_path / "map.nc")
    assert km.repeat(tmp_path / "map.nc").identical(found)


def test_ranges_from_the_shell(shell):
    shell("scan rust --over atp_fraction=0.2:1:2 --over kB=0.1,0.2 -o map.csv")
    table = pd.read_csv("map.csv")
    assert list(table)[:4] == ["model", "atp_fraction", "kB", "period"]
    assert table["oscillates"].tolist() == [False, False, True, True]
    assert numbers("-0.3:0.3:7") == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert numbers("0, 100:0.01:5:log") == [0, 100, 10, 1, 0.1, 0.01]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scan rust --over kB=0:1:0.1", "not their step"),
        ("scan rust --over kB=0:1", "FIRST:LAST:COUNT"),
        ("scan rust --over kB=0:1:5:log", "cannot reach zero"),
        ("scan rust --over kB=0:1:99999999999", "the limit is 100,000"),
        ("scan rust --over kB=0:1:400 --over K_half=1:2:400", "400 of kB × 400 of K_half"),
        ("scan rust --over kB=1 --over kB=2", "as both"),
        ("scan rust --over kB=1 --over atp_fraction=0:2:3", "outside its range"),
        ("scan rust --over kB=1 --edges", "has only one"),
        ("scan rust --over kB=1,2 --edges --steady", "leave out edges"),
        ("scan rust --over kB=1 --method ssa --cycles 1000000000", "cannot hold"),
        ("prc rust --method ssa --runs 100000", "the limit is 100,000"),
        ("entrain rust --periods 20:30:400 --depths 0.1:0.5:400", "the limit is 100,000"),
        ("entrain rust --days 100000000", "cannot hold"),
    ],
)
def test_a_bad_request_is_refused_before_it_starts(line, message, shell):
    assert message in shell(line, status=2).stderr


def test_a_point_that_fails_is_marked_and_the_scan_goes_on(tmp_path):
    with pytest.warns(km.KaimodelsWarning, match="1 of 4 points failed.*'sense'"):
        found = km.scan(FRAIL, b=[1, 3], limit=[2, 100], jobs=1)
    assert [row[3] for row in summary_of(found)[0].rows] == [
        "no rhythm",
        "no rhythm",
        "failed",
        "7.157",
    ]
    lost = found.sel(b=3, limit=2)
    assert "'sense'" in lost["failure"].item()
    assert lost["too_short"].item()  # So that no reader takes it for "no rhythm".
    assert legend_of(found) == ["no rhythm", "failed"]
    km.save(found, tmp_path / "map.nc")
    assert km.load_result(tmp_path / "map.nc").identical(found)
    with pytest.raises(km.SimulationError, match="'sense'"):
        km.scan(FRAIL, limit=[1.5, 2], jobs=1)


def test_a_pulse_that_fails_spares_the_other_onsets_and_models():
    models = [FRAIL, FRAIL.with_parameters(limit=2)]
    # From its trough, X stays below 2 for four units of time, and then spikes.
    with pytest.warns(km.KaimodelsWarning, match="points failed"):
        found = km.prc(models, {"limit": 2}, duration=1, onsets=[1, 4], jobs=1)
    assert (found["failure"] != "").values.tolist() == [[False, True], [True, True]]
    np.testing.assert_allclose(found["phase_advance"][0], [0, np.nan], atol=1e-4)
    assert summary_of(found)[0].rows[1][1:] == ("failed", "", "failed")
    assert "no rhythm" not in summary_of(found)[0].note
    assert len(frames_of(found)["prc"]) == 4
    assert km.plot(found).axes[1].texts[0].get_text() == "failed"


def test_a_drive_that_fails_spares_the_others():
    drive = {"parameter": "b", "day": 3, "night": 9, "depths": [0.3, 6], "periods": [7.3]}
    with pytest.warns(km.KaimodelsWarning, match="1 of 2 points failed"):
        found = km.entrain(FRAIL.with_parameters(limit=6), **drive, jobs=1)
    assert (found["failure"] != "").values.ravel().tolist() == [False, True]
    assert found["locked"].values.ravel().tolist() == [True, False]
    assert summary_of(found)[0].rows[1][3:6] == ("", "", "7.3")
    assert "failed" in km.plot(found).get_suptitle()


@pytest.mark.parametrize("name", ["rtol", "atol"])
def test_a_parameter_may_be_named_as_a_tolerance(name):
    model = model_of(f"""
Monomer("A"), Observable("a", A())
Rule("turnover", None | A(), Parameter("{name}", 1), Parameter("loss", 2))
""")
    result = km.scan(model, steady=True, **{name: [1, 3]})
    assert result["a"].values[0] == pytest.approx([0.5, 1.5])
