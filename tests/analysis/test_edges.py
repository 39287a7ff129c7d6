"""Where a rhythm dies and how, against normal forms."""

import numpy as np
import pandas as pd
import pytest
from helpers import BRUSSELATOR, model_of

import kaimodels as km
from kaimodels.report.measurements import frames_of, summary_of


def plane(dx, dy):
    """Any equations in x, y and mu, moved by 5 so that amounts are positive."""
    return model_of(f"""
        Monomer("X"), Monomer("Y"), Monomer("M")
        Observable("n_x", X()), Observable("n_y", Y()), Observable("m", M())
        x, y = n_x - 5, n_y - 5
        r2 = x**2 + y**2
        mu = parameter("mu", 0, "", "", range=(-9, 9))
        Rule("x_up", None >> X(), Expression("x_gain", 50 + {dx}))
        Rule("y_up", None >> Y(), Expression("y_gain", 50 + {dy}))
        Rule("x_down", X() >> None, Expression("x_loss", 50 / n_x))
        Rule("y_down", Y() >> None, Expression("y_loss", 50 / n_y))
        Initial(X(), Parameter("X_0", 6.2)), Initial(Y(), Parameter("Y_0", 5))
        Initial(M(), Parameter("M_0", 1))
        defaults(rhythm="n_x")
    """)


# dr/dt = r (mu + r² − r⁴): rest is stable below 0, and the cycle lives from −¼, where r² = ½.
SUBCRITICAL = plane("x * (mu + r2 - r2**2) - y", "y * (mu + r2 - r2**2) + x")


def edges_of(model, **options):
    return frames_of(km.scan(model, edges=True, jobs=1, **options))["edges"]


def test_at_a_hopf_point_the_amplitude_fades(tmp_path):
    found = km.scan(model_of(BRUSSELATOR), b=[3, 1], speed=[1, 100], edges=True, jobs=1)
    km.save(found, tmp_path / "all")
    assert km.load_result(tmp_path / "all/scan.nc").identical(found)
    assert len(pd.read_csv(tmp_path / "all/scan.csv")) == 4
    edges = pd.read_csv(tmp_path / "all/edges.csv")
    np.testing.assert_allclose(edges["b"], 2, atol=3e-4)
    np.testing.assert_allclose(edges["period"] * edges["speed"], 2 * np.pi, rtol=2e-3)
    assert (edges["first_without"] < 2).all() and (edges["last_rhythm"] > 2).all()
    assert edges[["ending", "hysteresis"]].values.tolist() == [["fades", "no"]] * 2


def test_a_subcritical_cycle_drops_and_comes_back_elsewhere():
    # From so near rest, runs at −0.1 miss the cycle.
    (edge,) = edges_of(SUBCRITICAL.with_parameters(X_0=5.1), mu=[-0.5, -0.1, 0.4]).itertuples()
    assert (edge.ending, edge.hysteresis) == ("drops", "yes")
    assert edge.mu == pytest.approx(-0.25, abs=3e-5)
    assert edge.amplitude == pytest.approx(2 * 0.5**0.5, rel=0.01)
    assert edge.restarts == pytest.approx(0, abs=2e-3)


def test_a_cycle_that_only_the_start_misses_does_not_die():
    found = km.scan(SUBCRITICAL.with_parameters(mu=-0.1), X_0=[5.1, 6], edges=True, jobs=1)
    assert found["oscillates"].values.tolist() == [[False, True]]
    assert found["edge_ending"].item() == "persists"
    assert summary_of(found)[1].rows[0][1] == "beyond 5.1"


def test_at_a_saddle_node_on_the_cycle_it_stalls():
    """dθ/dt = m − sin θ, where m is a conserved total, which has to move with its parameter."""
    model = plane("x * (1 - r2) - y * (m - y)", "y * (1 - r2) + x * (m - y)")
    (edge,) = edges_of(model, M_0=[0.5, 1.5]).itertuples()
    assert (edge.ending, edge.hysteresis) == ("stalls", "no")
    assert pytest.approx(1, abs=1e-4) == edge.M_0
    assert edge.period == pytest.approx(2 * np.pi / (edge.last_rhythm**2 - 1) ** 0.5, rel=1e-3)


def test_at_a_saddle_it_stalls_too():
    """In the right well the energy settles at mu. The saddle has 0, and the left well friction."""
    friction = "(y**2 / 2 - x**2 / 2 + x**4 / 4 - mu + 3 * sympy.Max(0, -x))"
    (edge,) = edges_of(plane("y", f"x - x**3 - y * {friction}"), mu=[-0.1, 0.05]).itertuples()
    assert edge.ending == "stalls"
    assert edge.mu == pytest.approx(0, abs=2e-5)


def test_a_stochastic_edge_is_only_bracketed():
    found = km.scan("rust", atp_fraction=[0.1, 1], method="ssa", cycles=8, seed=1, edges=True)
    assert summary_of(found)[1].rows[0][1:4] == ["0.1 to 1", "above", "cannot tell"]
    assert found["edge_hysteresis"].item() == "cannot tell"


def test_no_edge_is_an_empty_table(tmp_path):
    found = km.scan(model_of(BRUSSELATOR), b=[3, 4], edges=True, jobs=1)
    km.save(found, tmp_path / "none.nc")
    assert "No rhythm borders" in summary_of(km.repeat(tmp_path / "none.nc"))[1].note
